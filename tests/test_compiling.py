"""The cache of compiled code may be missing, damaged or full, and the answer is the same."""

import errno
import runpy
from pathlib import Path

import numba
import pytest
from numba.core.caching import CacheImpl, IndexDataCacheFile

import plflab
from plflab._core import compiling

SOURCE = """
from plflab._core.compiling import compiled

@compiled()
def triple(x):
    return 3 * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """The function as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loops.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    compiling._say_that_nothing_is_kept.cache_clear()
    return lambda: runpy.run_path(str(tmp_path / "loops.py"), run_name=__name__.partition(".")[0])["triple"]


def with_spoilt_machine_code(content):
    """A block of zeros, as a crash can leave. The file still unpickles."""
    start = max(content.find(b"\x7fELF"), 0) + 64
    return content[:start] + bytes(100) + content[start + 100 :]


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda old: old[: len(old) // 2], lambda old: old[::-1], with_spoilt_machine_code],
)
def test_a_damaged_cache_is_replaced(fresh, tmp_path, ending, damage):
    assert fresh()(2) == 6
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        triple = fresh()
        assert (triple(5), triple.stats.cache_hits.total()) == (15, hits)


def test_without_a_folder_it_compiles_and_says_so_once(fresh, monkeypatch, caplog):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    assert (fresh()(2), fresh()(0.5)) == (6, 1.5)
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1


def test_a_full_disk_costs_only_the_cache(fresh, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert fresh()(2) == 6
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_nothing_uses_the_cache_of_numba_directly():
    sources = Path(plflab.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "cache=True" in path.read_text("utf-8")] == ["compiling.py"]
