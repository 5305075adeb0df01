"""The public function: its arguments, and the way from a path to a frame."""

import os
from collections.abc import Iterable, Mapping
from datetime import tzinfo
from numbers import Real
from typing import Literal

import pandas as pd

from plflab.errors import PlflabError, suggest, warn
from plflab.io._files.limits import reading
from plflab.io._tabular import frames, zones
from plflab.io._tabular.context import Hints, Log, check, check_layout, paths_of, several
from plflab.io._tabular.layout import holds_series
from plflab.io._tabular.opening import open_grid, report_guessed_encoding
from plflab.io.timeseries.assemble import assemble
from plflab.io.timeseries.join import join

_Path = str | os.PathLike[str]


def read_timeseries(
    path: _Path | Iterable[_Path],
    tz: str | tzinfo | None = None,
    *,
    stamps: Literal["start", "end"] | None = None,
    day_first: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    duplicates: Literal["first", "last", "mean"] | None = None,
    time: str | Iterable[str] | None = None,
    columns: str | Iterable[str] | None = None,
    by: str | Iterable[str] | None = None,
    rename: Mapping[str, str] | None = None,
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
) -> pd.DataFrame:
    """Read measurements from a CSV, text, Excel or Parquet file, or join those of several files.

    The layout is found from the content. Where a file can be read in two ways, the error names the
    argument that settles it, so start with none.

    Parameters
    ----------
    path
        A file, which may be compressed, or a list of files.
    tz
        The zone of stamps that have none: ``"America/Chicago"`` for clock time, ``"UTC-06:00"`` for
        standard time all year. A file that has its own zone is converted to this one.
    stamps
        Whether a stamp marks the start or the end of its interval.
    day_first
        Whether 01/02/2020 is 1 February.
    decimal
        The decimal mark.
    missing
        Further texts or numbers that mark a missing value.
    duplicates
        Which value to take where a time comes more than once.
    time, columns, by
        The columns that hold the time, the values to read, and the site that a row belongs to.
    rename
        New names for columns, applied before files are joined.
    header
        The line with the column names, counted from 1, or 0 if there is none.
    separator, encoding
        Of a text file. A space stands for any run of blanks.
    sheet, member
        The sheet of a workbook (its name, or its position from 0), and the file in a zip archive.

    Returns
    -------
    DataFrame
        Floats in the file's units, on a sorted time-zone-aware index of interval starts. ``attrs`` tells
        how the stamps were read and what was skipped.
    """
    check("stamps", stamps, stamps in ("start", "end"), "'start' or 'end'")
    check("duplicates", duplicates, duplicates in ("first", "last", "mean"), "'first' or 'last' or 'mean'")
    check_layout(day_first, decimal, separator, header, encoding)
    check("rename", rename, isinstance(rename, Mapping), "a dict from old names to new ones")
    hints = Hints(
        tz=zones.from_argument(tz),
        stamps=stamps,
        day_first=day_first,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        member=member,
        header=header,
        time=several("time", time, str, "column names"),
        columns=several("columns", columns, str, "column names"),
        by=several("by", by, str, "column names"),
        missing=several("missing", missing, str | Real, "texts or numbers"),
        duplicates=duplicates,
    )

    parts = [_read_one(each, hints) for each in paths_of(path)]
    _rename(parts, rename or {})
    if len(parts) == 1:
        return parts[0]
    log = Log(f"{len(parts)} files")
    with reading(log.source):
        joined = join(parts, duplicates, log)
    for message in log.warnings:
        warn(message)
    joined.attrs = log.attrs()
    return joined


def _read_one(path: _Path, hints: Hints) -> pd.DataFrame:
    log = Log(str(path))
    with reading(path):
        grid, guessed = open_grid(path, hints, log, own_format=frames.through_pvlib, suits=holds_series)
        frame = assemble(grid, hints, log)
    if guessed:
        report_guessed_encoding(frame.columns, log)
    log.announce()
    log.forget_folder(path)
    frame.attrs = log.attrs()
    return frame


def _rename(parts: list[pd.DataFrame], names: Mapping[str, str]) -> None:
    present = dict.fromkeys(name for part in parts for name in part.columns)
    for name in names:
        if name not in present:
            raise PlflabError(f"There is no column {name!r} to rename; {suggest(name, present)}")
    for part in parts:
        part.columns = pd.Index([str(names.get(name, name)) for name in part.columns])
        part.attrs["units"] = {names.get(name, name): unit for name, unit in part.attrs["units"].items()}
        for name in part.columns[part.columns.duplicated()]:
            raise PlflabError(f"{part.attrs['source']} would have two columns {name!r}; correct rename=.")
