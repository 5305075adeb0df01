"""Workbooks, Parquet, archives, lists of files and the size limit."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from plflab import PlflabError, PlflabWarning
from plflab.io._tabular import source
from plflab.io.timeseries import read_timeseries

TEXT = "time,v\n2021-01-01 00:00,1.5\n2021-01-01 01:00,2.5\n"
ROWS = [["time", "v"], [dt.datetime(2021, 1, 1), 1.234], [dt.datetime(2021, 1, 1, 0, 59, 59, 997000), 2.5e-7]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def archive(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in files.items():
            packed.writestr(name, content)
    return stream.getvalue()


def test_the_sheet_with_data_is_found(read, starts):
    frame = read(workbook(notes=[["Made on", dt.date(2021, 2, 1)]], data=[["Title"], [], *ROWS]))
    assert starts(frame) == ["2021-01-01 00:00", "2021-01-01 01:00"]
    assert list(frame["v"]) == [1.234, 2.5e-7]


def test_one_of_several_sheets_must_be_chosen(read):
    book = workbook(north=ROWS, south=[["time", "w"], *ROWS[1:]])
    with pytest.raises(PlflabError, match=r"'north', 'south'.*sheet="):
        read(book)
    assert list(read(book, sheet="south")) == list(read(book, sheet=2)) == ["w"]


def test_cells_of_time_and_numbers_typed_as_text(read, starts):
    day = dt.date(2021, 1, 1)
    frame = read(
        workbook(a=[["date", "time", "v"], [day, dt.time(23), 1.234], [day, dt.timedelta(1), "2,5"]])
    )
    assert starts(frame) == ["2021-01-01 22:00", "2021-01-01 23:00"]
    assert list(frame["v"]) == [1.234, 2.5]


def test_lines_of_text_in_one_column(read):
    assert list(read(workbook(a=[[line] for line in TEXT.splitlines()]))["v"]) == [1.5, 2.5]


def test_a_formula_without_a_result_is_pointed_out(read):
    with pytest.warns(PlflabWarning, match="formulas"):
        read(workbook(a=[*ROWS, [dt.datetime(2021, 1, 1, 2), "=B2*2"]]))


@pytest.mark.parametrize("name", ["time", None])
def test_parquet_keeps_its_zone_and_every_bit(read, name):
    index = pd.date_range("2021-10-31", periods=6, freq="h", tz="Europe/Rome", name=name)
    frame = pd.DataFrame({"a": np.random.default_rng(1).normal(size=6), "b": [1.234, np.nan] * 3}, index)
    back = read(frame.assign(note="ok").to_parquet(), None)
    pd.testing.assert_frame_equal(back, frame.rename_axis("time"), check_exact=True, check_freq=False)
    assert pd.read_parquet(io.BytesIO(back.to_parquet())).attrs == back.attrs


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda d: archive({"a/b.csv": d})]
)
def test_compressed_files(read, pack):
    packed = pack(TEXT.encode())
    assert list(read(packed)["v"]) == [1.5, 2.5]
    with pytest.raises(PlflabError, match="cannot be unpacked"):
        read(packed[:-12])


def test_one_of_several_members_must_be_chosen(read):
    packed = archive({"a.csv": TEXT, "b.xlsx": workbook(a=ROWS)})
    with pytest.raises(PlflabError, match="member="):
        read(packed)
    assert read(packed, member="b.xlsx")["v"].iloc[0] == 1.234


@pytest.mark.parametrize(
    "content", [b"", b"PAR1 cut", b"\xd0\xcf\x11\xe0 cut", b"\x89PNG\0\0\1", b'{"a": 1}']
)
def test_a_file_of_another_kind_is_refused(read, content):
    with pytest.raises(PlflabError, match=r"data\.csv"):
        read(content)


def test_a_legacy_code_page(read):
    content = TEXT.replace("v", "мощность").encode("cp1251")
    with pytest.warns(PlflabWarning, match="encoding="):
        read(content)
    assert list(read(content, encoding="cp1251")) == ["мощность"]


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(source.MOST_BYTES + 1)
    with pytest.raises(PlflabError, match="size limit of 256,000,000 bytes"):
        read_timeseries(path)


def test_the_limit_applies_to_the_unpacked_size(read, monkeypatch):
    monkeypatch.setenv("PLFLAB_SIZE_FACTOR", str(50_000 / source.MOST_BYTES))
    text = TEXT * 2000
    for content in [
        gzip.compress(text.encode()),
        archive({"a.csv": text}),
        workbook(a=ROWS * 500),
        workbook(a=[["x" * 10_000]] * 10),
        pd.DataFrame({"a": ["x" * 1000] * 1000}).to_parquet(),
    ]:
        assert len(content) < 50_000
        with pytest.raises(PlflabError, match="size limit"):
            read(content)


def test_files_are_joined_in_time_and_side_by_side(write):
    later = write(TEXT.replace("2021", "2022"), "later.csv")
    frame = read_timeseries([later, write(TEXT)], "UTC")
    assert list(frame.index.year) == [2021, 2021, 2022, 2022]
    assert [each["source"] for each in frame.attrs["files"]] == ["later.csv", "data.csv"]
    beside = read_timeseries([write(TEXT), write(TEXT.replace("v", "w"), "w.csv")], "UTC")
    assert beside.to_dict("list") == {"v": [1.5, 2.5], "w": [1.5, 2.5]}


def test_overlaps_are_reported(write):
    paths = [write(TEXT), write(TEXT.replace("2.5", "3.5"), "revised.csv")]
    with pytest.warns(PlflabWarning, match="overlap at 2.*differ at 1"):
        assert list(read_timeseries(paths, "UTC")["v"]) == [1.5, 2.5]
    assert list(read_timeseries(paths, "UTC", duplicates="last")["v"]) == [1.5, 3.5]


def test_renamed_columns_are_reported(write):
    def paths(name):
        return [write(TEXT), write(TEXT.replace("2021", "2022").replace("v", name), "later.csv")]

    with pytest.warns(PlflabWarning, match="'V' with 'v'"):
        assert read_timeseries(paths("V"), "UTC").shape == (4, 1)
    with pytest.warns(PlflabWarning, match="rename="):
        assert read_timeseries(paths("volts"), "UTC").shape == (4, 2)
    assert read_timeseries(paths("volts"), "UTC", rename={"volts": "v"}).shape == (4, 1)


def test_paths_that_lead_nowhere(tmp_path):
    for path, message in [
        ([], "No file"),
        (tmp_path / "absent.csv", "check the path"),
        (io.StringIO(), "path"),
    ]:
        with pytest.raises(PlflabError, match=message):
            read_timeseries(path)
