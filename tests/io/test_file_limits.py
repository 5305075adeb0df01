"""What all readers share: regular files only, stated limits, and the free memory."""

import gzip
import io
import json
import os
import sys
import tracemalloc
import zipfile
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pandas as pd
import psutil
import pytest
import scipy.io
import scipy.sparse
from pypower.api import case9

import plflab
from plflab import PlflabError
from plflab.io._files import limits
from plflab.lesson.uploads import Upload

READERS = {
    "a.csv": partial(plflab.read_timeseries, tz="UTC"),
    "log.csv": partial(plflab.read_sessions, tz="UTC"),
    **{f"grid.{ending}": plflab.load_network for ending in ("json", "xlsx", "m", "mat")},
    "study.toml": plflab.load_study,
    "result.zip": plflab.load_result,
}
posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes and files with holes")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's caps on memory")


def study():
    net = plflab.load_network("case9")
    return plflab.Study(net, plflab.uncertain_loads(net, 0.05), threads=1)


def named_by_a_study(path):
    (file := path.with_name("names.toml")).write_text(f'version = 1\nnetwork = "{path.name}"\n')
    return plflab.load_study(file)


@contextmanager
def refused(message, megabytes=20):
    """The refusal comes before much memory is taken."""
    with pytest.raises(PlflabError, match=message):
        tracemalloc.start()
        try:
            yield
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
    assert peak < megabytes * 1e6


def rewritten(path, member, change, packing=zipfile.ZIP_DEFLATED, declared=None):
    """A copy of an archive with one member changed."""
    copy = path.with_stem("changed")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name), packing, 1)
        if declared:
            new.getinfo(member).file_size = declared
    return copy


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    study().run(samples=20, seed=1).save(path := tmp_path_factory.mktemp("saved") / "result.zip")
    return path


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    pp.to_excel(plflab.load_network("case9"), str(path := tmp_path_factory.mktemp("book") / "grid.xlsx"))
    return path


@posix
@pytest.mark.parametrize(
    ("name", "reader"),
    [
        *READERS.items(),
        ("named.json", named_by_a_study),
        ("checkpoint.zip", lambda path: study().run(samples=9, checkpoint=path)),
    ],
)
def test_only_regular_files_are_read(tmp_path, name, reader):
    path = tmp_path / name
    os.mkfifo(path)
    with pytest.raises(PlflabError, match="a pipe, not a regular file"):
        reader(path)
    path.unlink()
    path.symlink_to(os.devnull)
    with pytest.raises(PlflabError, match="a device, not a regular file"):
        reader(path)
    path.unlink()
    path.mkdir()
    with pytest.raises(PlflabError, match="a folder, not a regular file"):
        reader(path)


@posix
def test_saving_does_not_replace_a_pipe(tmp_path, saved):
    os.mkfifo(path := tmp_path / "pipe")
    with pytest.raises(PlflabError, match="a pipe"):
        plflab.load_result(saved).save(path)
    assert path.is_fifo()


@posix
@pytest.mark.parametrize(("name", "reader"), [*READERS.items(), ("named.json", named_by_a_study)])
def test_a_huge_file_is_refused_unread(tmp_path, name, reader):
    with (tmp_path / name).open("wb") as stream:
        stream.truncate(10**10)
    with refused("not a saved result" if name == "result.zip" else "size limit"):
        reader(tmp_path / name)


def test_the_limits_can_be_raised(tmp_path, monkeypatch):
    (path := tmp_path / "long.toml").write_text(
        f'version = 1\nnetwork = "case9"\n[loads]\ncv = 0.1\n#{"." * 4_000_000}'
    )
    with pytest.raises(PlflabError, match=r"4,000,000 bytes.*PLFLAB_SIZE_FACTOR, to 2 or more"):
        plflab.load_study(path)
    monkeypatch.setenv("PLFLAB_SIZE_FACTOR", "2")
    assert len(plflab.load_study(path).study.inputs) == len(study().inputs)
    for wrong in ("much", "0", "nan", "inf"):
        monkeypatch.setenv("PLFLAB_SIZE_FACTOR", wrong)
        with pytest.raises(PlflabError, match="give a positive number"):
            plflab.load_study(path)


def test_an_upload_has_the_limit(tmp_path, monkeypatch):
    monkeypatch.setenv("PLFLAB_SIZE_FACTOR", "1e-6")
    with pytest.raises(PlflabError, match="size limit of 256 bytes"):
        Upload(tmp_path, "feeder.json", True)._save("large.json", bytes(300))
    assert not (tmp_path / "large.json").exists()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", lambda: gzip.compress(b"2020-01-01 00:00,1\n" * 300_000, 1)),
        ("log.csv", lambda: b"[" + b"{}," * 10**6 + b"{}]"),
        ("grid.json", lambda: b'{"bus": [' + b"[]," * 10**6 + b"0]}"),
        ("grid.m", lambda: b"x = [" + b"1 1;" * 500_000 + b"]"),
    ],
)
def test_what_the_memory_cannot_hold_is_not_parsed(tmp_path, monkeypatch, name, content):
    monkeypatch.setattr(limits, "free_memory", lambda: 30_000_000)
    (tmp_path / name).write_bytes(content())
    with refused("takes about .* MB and 30 MB are free", 30):
        READERS[name](tmp_path / name)


@linux
def test_the_cap_of_a_container_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_CONTROL_GROUPS", tmp_path)
    (tmp_path / "memory.max").write_text("max\n")
    assert limits.free_memory() > 0
    (tmp_path / "memory.max").write_text("1000000\n")
    assert limits.free_memory() == 0


@linux
def test_the_cap_of_ulimit_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=2**60))
    process = psutil.Process()
    before, cap = process.rlimit(psutil.RLIMIT_AS), process.memory_info().vms + 10**8
    process.rlimit(psutil.RLIMIT_AS, (cap, before[1]))
    try:
        assert 0 < limits.free_memory() < cap
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)


def test_a_lack_of_memory_that_was_not_foreseen(saved, monkeypatch):
    monkeypatch.setattr(np.lib.format, "read_array", lambda *_, **__: np.empty(2**58))
    with pytest.raises(PlflabError, match="free memory"):
        plflab.load_result(saved)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("study.toml", "a." * 100_000 + "a = 1"),
        ("study.toml", "[" + '"a".' * 100_000 + "a]"),
        ("study.toml", "a = " + "{ a.a.a = " * 20 + "1" + " }" * 20),
        ("study.toml", "a = " + "[" * 10_000),
        ("grid.json", "[" * 100_000),
        ("grid.m", "x = " + "(" * 10_000 + "1" + ")" * 10_000),
        ("log.csv", '[{"a": ' * 100_000),
    ],
    ids=range(7),
)
def test_deep_nesting(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    with refused("nested too deeply"):
        READERS[name](tmp_path / name)


def test_a_line_without_end(tmp_path):
    (path := tmp_path / "a.csv").write_text("time v\n" + "1 " * 2_000_001)
    with refused("characters in a line"):
        plflab.read_timeseries(path)


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("member", "change", "options", "message"),
    [
        ("converged.npy", lambda old: old + bytes(30_000_000), {}, "do not fit its shape"),
        ("converged.npy", lambda _: npy(np.zeros(40_000_000, bool)), {}, "size limit"),
        ("inputs.npy", lambda _: npy(np.zeros(4_000_000)), {}, "of the shape"),
        ("inputs.npy", bytes, {"declared": 10**15}, "free memory"),
        ("manifest.json", bytes, {"declared": 10**9}, "size limit"),
        ("manifest.json", lambda _: b"[" * 100_000, {}, "nested too deeply"),
        ("manifest.json", lambda _: bytes(30_000_000), {"declared": 9}, "damaged"),
        (
            "manifest.json",
            lambda _: bytes(30_000_000),
            {"declared": 9, "packing": zipfile.ZIP_BZIP2},
            "larger",
        ),
    ],
)
def test_a_saved_result_that_expands(saved, member, change, options, message):
    path = rewritten(saved, member, change, **options)
    with refused(message):
        plflab.load_result(path)


@pytest.mark.parametrize("packing", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_saved_result_that_was_packed_again_opens(saved, packing):
    again = plflab.load_result(rewritten(saved, None, None, packing))
    pd.testing.assert_frame_equal(again.inputs, plflab.load_result(saved).inputs)


@pytest.mark.parametrize(
    ("member", "mark", "added", "message"),
    [
        ("worksheets/sheet2", b"</sheetData>", b'<row r="999"><c r="XFD999"><v>1</v></c></row>', "cells"),
        ("worksheets/sheet2", b"</sheetData>", b"<row></row>" * 1_100_000, "1,048,576 rows"),
        ("worksheets/sheet2", b"</row>", b"<c/>" * 600_000, "XML tags"),
        ("styles", b"</cellXfs>", b"<xf/>" * 600_000, "XML tags"),
    ],
    ids=["corner", "rows", "row", "styles"],
)
def test_a_workbook_that_expands(workbook, member, mark, added, message):
    path = rewritten(workbook, f"xl/{member}.xml", lambda old: old.replace(mark, added + mark, 1))
    with refused(message):
        plflab.load_network(path)


def test_many_empty_rows_are_no_reason_to_refuse(workbook, monkeypatch):
    monkeypatch.setenv("PLFLAB_SIZE_FACTOR", "0.02")
    end, rows = b"</sheetData>", b'<row ht="15"/>' * 20_000
    path = rewritten(workbook, "xl/worksheets/sheet2.xml", lambda old: old.replace(end, rows + end))
    assert len(plflab.load_network(path).bus) == 9


def test_a_workbook_that_understates_its_size(workbook):
    path = rewritten(workbook, "xl/styles.xml", lambda old: old + b" " * 30_000_000, declared=99)
    for reader in (plflab.load_network, plflab.read_timeseries):
        with refused("styles.xml"):
            reader(path)


LABELS = list(range(7000))
FRAME = {"_module": "pandas", "_class": "DataFrame"}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (FRAME | {"_object": json.dumps({"columns": LABELS, "index": LABELS, "data": []})}, "cells"),
        (FRAME | {"_object": json.dumps({n: {n: 1} for n in LABELS}), "orient": "columns"}, "cells"),
        ({"_module": "numpy", "_class": "array", "_object": ["a"], "dtype": "U99999999"}, "the type"),
    ],
)
def test_a_pandapower_file_that_expands(tmp_path, entry, message):
    (path := tmp_path / "grid.json").write_text(json.dumps({"bus": entry}))
    with refused(message):
        plflab.load_network(path)


@pytest.mark.parametrize(
    "source",
    [f"a = 1; i = [{'1 ' * 4000}]; b = a(i, i);", "".join(f"x{n} = 1;" for n in range(101))],
    ids=["indices", "variables"],
)
def test_a_matpower_script_that_expands(tmp_path, monkeypatch, source):
    monkeypatch.setenv("PLFLAB_SIZE_FACTOR", "0.1")
    (path := tmp_path / "grid.m").write_text(source)
    with refused("size limit"):
        plflab.load_network(path)


def test_a_mat_file_is_read_without_what_no_case_needs(tmp_path):
    path, huge = tmp_path / "workspace.mat", scipy.sparse.identity(100_000, format="csc")
    for variables in ({"mpc": case9() | {"Ybus": huge}}, {"solved": case9()}, case9()):
        scipy.io.savemat(path, variables | {"B": huge})
        assert len(plflab.load_network(path).bus) == 9
    scipy.io.savemat(path, case9() | {"bus": huge})
    with refused("10,000,000 numbers"):
        plflab.load_network(path)


@linux
def test_a_mat_file_that_expands(tmp_path, monkeypatch):
    monkeypatch.setenv("PLFLAB_SIZE_FACTOR", "0.02")
    path = tmp_path / "grid.mat"
    scipy.io.savemat(path, {"mpc": case9() | {"zeros": np.zeros(4_000_000)}}, do_compression=True)
    with refused("when unpacked"):
        plflab.load_network(path)
