"""A file's bytes, unpacked and within the size limit."""

import io
import os
from functools import partial
from pathlib import PurePosixPath

from plflab.errors import first_few, suggest
from plflab.io._files.archives import DAMAGE, Archive, decompressed, read_within
from plflab.io._files.limits import MOST_BYTES, check_limit, check_memory
from plflab.io._files.paths import opened
from plflab.io._tabular.context import Log

MOST_CELLS = 40_000_000
MOST_COLUMNS = 20_000

_TABLES = {".csv", ".tsv", ".txt", ".dat", ".epw", ".tm2", ".xls", ".xlsx", ".xlsm", ".parquet", ".gz"}


def check_size(log: Log, *, size: int = 0, cells: int = 0, columns: int = 0) -> None:
    """Refuse what is beyond the limits, before the memory for it is taken."""
    remedy = "split it, by year or by site, and give the parts as a list"
    for count, most, what in [
        (size, MOST_BYTES, "bytes when unpacked"),
        (cells, MOST_CELLS, "cells"),
        (columns, MOST_COLUMNS, "columns"),
    ]:
        if count:
            check_limit(log.source, count, most, what, remedy)
    if size > 2_000_000_000:
        raise log.error(f"it is beyond the size limit of 2 GB, which cannot be raised; {remedy}.")


def load(path: str | os.PathLike[str], member: str | None, log: Log) -> bytes:
    """The content of a file, or of the table that a compressed file holds."""
    try:
        with opened(path) as stream:
            check_size(log, size=os.fstat(stream.fileno()).st_size)
            data = read_within(stream, partial(_check_bytes, log))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise log.error(f"it cannot be read ({reason}); check the path.") from error
    try:
        for _ in range(3):
            inner = _unpack(data, member, log)
            if inner is None:
                return data
            data = inner
    except DAMAGE as error:
        raise log.error(f"it cannot be unpacked ({error}); download or save it again.") from error
    raise log.error("it holds archives within archives; unpack it first.")


def _check_bytes(log: Log, size: int) -> None:
    check_size(log, size=size)
    check_memory(log.source, size)


def _unpack(data: bytes, member: str | None, log: Log) -> bytes | None:
    if not data.startswith(b"PK\x03\x04"):
        return decompressed(data, partial(_check_bytes, log))
    with Archive(io.BytesIO(data), log.source) as archive:
        names = archive.namelist()
        if "xl/workbook.bin" in names or "content.xml" in names:
            raise log.error("this kind of workbook is not read; save it as .xlsx or CSV.")
        if "[Content_Types].xml" in names:
            return None
        chosen = _choose(names, member, log)
        check_size(log, size=archive.getinfo(chosen).file_size)
        log.source += f" ({chosen})"
        with archive.open(chosen) as packed:
            return read_within(packed, partial(_check_bytes, log))


def _choose(names: list[str], member: str | None, log: Log) -> str:
    files = [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX")]
    if member is not None:
        found = [name for name in files if member in (name, PurePosixPath(name).name)]
        if not found:
            raise log.error(f"it holds no file {member!r}; {suggest(member, files)}")
    else:
        tables = [name for name in files if PurePosixPath(name).suffix.lower() in _TABLES]
        tables = [name for name in tables if "readme" not in name.lower()] or files
        # The German weather service packs its one table, produkt_*, with many that describe the station.
        found = [name for name in tables if name.startswith("produkt_")] or tables
    if len(found) != 1:
        raise log.error(f"it holds {len(found)} tables ({first_few(found)}); choose one with member=.")
    if len(files) > 1:
        log.skipped.append(f"other files in the archive: {first_few(f for f in files if f != found[0])}")
    return found[0]
