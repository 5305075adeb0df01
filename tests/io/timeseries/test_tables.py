"""Layouts and numbers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from plflab import PlflabError, PlflabWarning

ROWS = "2021-01-01 00:00,1.5,10\n2021-01-01 01:00,2.5,20\n2021-01-01 02:00,3.5,30\n"
PLAIN = "time,a,b\n" + ROWS
VALUES = {"a": [1.5, 2.5, 3.5], "b": [10, 20, 30]}
SHARED_FILE = settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])


def column(*cells, separator=";"):
    return f"time{separator}v\n" + "".join(f"2021-01-{n:02}{separator}{c}\n" for n, c in enumerate(cells, 1))


@pytest.mark.parametrize(
    "text",
    [
        "Report\nExported:,2021-02-01\nSite,7\n\n" + PLAIN + "\nSource: a meter\n",
        "2021-02-01\n" + PLAIN,
        '"A title with a stray quote\n' + PLAIN,
        "sep=,\n" + PLAIN.replace("\n", ",,\r\n,,\r\n"),
        "# " + PLAIN,
        "time,a,b\n,[kW],[°C]\n" + ROWS,
        PLAIN.replace("2021-01-01 02", "time,a,b\n2021-01-01 02"),
        PLAIN.replace("time", ""),
        PLAIN + ",,\n" * 5000,
        "".join(f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(PLAIN.splitlines())),
        PLAIN.replace(",", " | "),
        PLAIN.replace(",", "    "),
        "".join(f'"{line}"\n' for line in PLAIN.splitlines()),
        "time,a,b,note\n" + ROWS.replace("0\n", '0,"two\nlines, ""quoted"""\n'),
    ],
)
def test_the_table_is_found(read, text):
    frame = read(text)
    assert frame.to_dict("list") == VALUES
    assert list(frame.index.hour) == [0, 1, 2]


def test_what_was_skipped_is_recorded(read):
    frame = read("Title\ntime,a,b,note\n,kW,°C\n" + ROWS.replace("0\n", "0,ok\n") + "The end\n")
    assert frame.attrs["skipped"] == [
        "line 1: 'Title'",
        "line 3: ',kW,°C'",
        "line 7: 'The end'",
        "column 'note': text such as 'ok'",
    ]
    assert frame.attrs["units"] == {"a": "kW", "b": "°C"}


def test_headers(read):
    assert list(read(ROWS)) == ["column 2", "column 3"]
    assert list(read("time,101,102\n" + ROWS)) == ["101", "102"]
    assert list(read(",north,south\ntime,load,load\n" + ROWS)) == ["north load", "south load"]
    assert list(read("x,p,q\ntime,a,b\n" + ROWS, header=1)) == ["p", "q"]
    with pytest.warns(PlflabWarning, match="Several columns"):
        assert list(read("time,a,a\n" + ROWS)) == ["a", "a (2)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "Total,7.5,60\n", "no time.*line 5"),
        (PLAIN.replace("2021-01-01 01:00", ""), "no time.*line 3"),
        (PLAIN.replace("2021-01-01 00:00", "2021-01-0x"), "no time.*line 2"),
        (PLAIN + "2021-01-01 03:00;4.5;40\n", "no time.*line 5"),
        (PLAIN + "2021-01-01 03:00,4\n", "too few cells.*line 5"),
        (PLAIN.replace("10", "off").replace(",20\n", ",off\n"), "'b' was left out.*line 4"),
        (PLAIN.replace("2.5", "-9999"), r"missing=\[-9999\]"),
    ],
)
def test_no_number_is_lost_without_a_warning(read, text, message):
    with pytest.warns(PlflabWarning, match=message):
        assert read(text).attrs["warnings"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("2.5", "2,5"), "line 3.*4 cells for 3"),
        (PLAIN + "time,b,a\n2021-01-02 00:00,1,2\n", "line 5.*second table"),
        (column("1", "offline", "3"), r"line 3.*'offline'.*missing=\['offline'\]"),
        (column("1", "1e999", "3"), "line 3.*'1e999'"),
        (column("1.5", "2,5", "3.5"), "line 3.*'2,5'.*decimal="),
        (column("1 kW", "2 MW", "3 kW"), "line 3.*'2 MW'"),
        (column("999", "1.234"), r"line 3.*'1\.234'.*decimal="),
        (column('"1,234"', separator=","), "line 2.*'1,234'.*decimal="),
        (column("low", "high"), "no column.*holds numbers"),
        ("bus,p\n1,20\n2,30\n", "no row has a date"),
        ("time,a\n", "no row has a date"),
        ("<!DOCTYPE html><html>", "web page"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, text, message):
    with pytest.raises(PlflabError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("cells", "hints", "values"),
    [
        (["1.234,5", "1.234", "-0,5"], {}, [1234.5, 1234, -0.5]),
        (["1,234.5", "12,34,567", "1e3"], {}, [1234.5, 1234567, 1000]),
        (["1 234,5", "1'234", "1\u202f234"], {}, [1234.5, 1234, 1234]),
        (["0.123", "1.234"], {}, [0.123, 1.234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1.234"], {"decimal": "."}, [1.234]),
        (["−1", "(2)", "3-", "+4", "５"], {}, [-1, -2, -3, 4, 5]),
        (["1", "", "NA", "#N/A", "-", "null"], {}, [1, *[np.nan] * 5]),
        (["1", "Off", "-99,0"], {"missing": ["off", -99]}, [1, np.nan, np.nan]),
    ],
)
def test_numbers(read, cells, hints, values):
    np.testing.assert_array_equal(read(column(*cells), **hints)["v"], values)


def test_a_long_table_becomes_a_column_for_each_site(read):
    text = "time,name,sky,kW\n" + "".join(
        f"2021-01-0{day},{site},{'wet' if day % 2 else 'dry'},{day * size}\n"
        for day in (1, 2, 3)
        for site, size in [("roof", 1), ("barn", 10)]
    )
    assert read(text).to_dict("list") == {"roof": [1, 2, 3], "barn": [10, 20, 30]}


def test_numbered_columns_are_hours_only_beside_a_bare_date(read):
    head, values = "date," + ",".join(map(str, range(1, 25))), ",".join(["5"] * 24)
    assert read(f"{head}\n2021-01-01 00:00,{values}\n2021-01-01 01:00,{values}\n").shape == (2, 24)
    with pytest.warns(PlflabWarning, match="hours of each day"):
        assert read(f"{head}\n2021-01-01,{values}\n").shape == (24, 1)


@pytest.mark.parametrize(
    "hints",
    [{"stamps": "middle"}, {"decimal": ";"}, {"header": -1}, {"time": "tim"}, {"columns": 3}, {"tz": 1}],
)
def test_a_wrong_argument_is_refused(read, hints):
    with pytest.raises(PlflabError, match=str(next(iter(hints)))):
        read(PLAIN, **hints)


@SHARED_FILE
@given(
    values=st.lists(
        st.floats(allow_infinity=False).filter(lambda x: not str(abs(x)).startswith("99")),
        min_size=1,
        max_size=20,
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Zählerstand; 2021, März\n\n"]),
)
def test_what_pandas_writes_comes_back_exactly(read, values, marks, encoding, newline, title):
    index = pd.date_range("2021-10-31", periods=len(values), freq="h", tz="Europe/Rome", name="time")
    frame = pd.DataFrame({"Süd; 1,2": values, "half": 0.5}, index)
    text = title + frame.to_csv(sep=marks[0], decimal=marks[1], lineterminator="\n")
    back = read(text.replace("\n", newline).encode(encoding), "Europe/Rome")
    pd.testing.assert_frame_equal(back, frame, check_exact=True, check_freq=False)


@pytest.mark.filterwarnings("ignore::plflab.PlflabWarning")
@settings(SHARED_FILE, max_examples=150)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 120), st.integers(0, 30), st.text('0129-:,;."\n /eTZ#é', max_size=5)),
        max_size=4,
    ),
    text=st.sampled_from(
        [PLAIN, "year,month,day,hour,v\n2021,3,28,0,1\n2021,3,28,1,2\n", "time v\n44269.5 1\n44270 2\n"]
    ),
)
def test_a_damaged_file_gives_a_sound_frame_or_a_message(read, edits, text):
    for place, length, new in edits:
        text = text[:place] + new + text[place + length :]
    try:
        frame = read(text, "Europe/Rome")
    except PlflabError as error:
        assert "data.csv" in str(error)
    else:
        assert frame.index.is_monotonic_increasing and frame.index.is_unique and frame.size
        assert not np.isinf(frame.to_numpy()).any()
