"""The public function: its arguments, and the way from a path to a frame."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import tzinfo
from numbers import Real
from typing import Literal

import pandas as pd

from plflab.errors import PlflabError, suggest, warn
from plflab.io._files.limits import reading
from plflab.io._files.paths import FilePath
from plflab.io._tabular import frames, zones
from plflab.io._tabular.context import Hints, Log, check, check_layout, paths_of, several
from plflab.io._tabular.layout import holds_series
from plflab.io._tabular.opening import open_grid, report_guessed_encoding
from plflab.io.timeseries.assemble import assemble
from plflab.io.timeseries.join import join


def read_timeseries(
    path: FilePath | Iterable[FilePath],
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

    The layout is found from the content, so start with no options. If a file can be read in two ways, the
    error names the option that settles it.

    Parameters
    ----------
    path : str, path or list of them
        A file, which may be compressed, or a list of files.
    tz : str or datetime.tzinfo, optional
        The zone of time stamps that have none: ``"America/Chicago"`` for clock time, or ``"UTC-06:00"``
        for standard time all year. A file that has its own zone is converted to this one.
    stamps : {"start", "end"}, optional
        Whether a time stamp marks the start or the end of its interval.
    day_first : bool, optional
        Whether 01/02/2020 is 1 February.
    decimal : {".", ","}, optional
        The decimal mark.
    missing : str, float or list of them, optional
        Further texts or numbers that mark a missing value.
    duplicates : {"first", "last", "mean"}, optional
        Which value to take if a time comes more than once. By default, values that differ are an error.
    time : str or list of str, optional
        The columns that hold the date and the time.
    columns : str or list of str, optional
        The columns of values to read.
    by : str or list of str, optional
        The columns that say which site a row belongs to. Each site then gets its own columns.
    rename : dict of str to str, optional
        New names for columns. They are applied before files are joined.
    header : int, optional
        The line with the column names, counted from 1, or 0 if there is none.
    separator : str, optional
        The character between the cells of a text file. A space stands for any run of blanks.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1252"``.
    sheet : str or int, optional
        The sheet of a workbook, by its name or by its position from 0.
    member : str, optional
        The name of the file to read in a zip archive.

    Returns
    -------
    pandas.DataFrame
        Floats in the file's units, on a sorted index of interval starts with a time zone. Its ``attrs``
        tell how the time stamps were read and what was skipped.

    Examples
    --------
    >>> from pathlib import Path
    >>> import plflab
    >>> lines = ["time;load_kw", "2024-06-01 10:00;3,5", "2024-06-01 11:00;4,25", "2024-06-01 12:00;4"]
    >>> _ = Path("meter.csv").write_text("\\n".join(lines))
    >>> frame = plflab.read_timeseries("meter.csv", tz="Europe/Berlin")
    >>> print(frame.index[0], frame["load_kw"].tolist())
    2024-06-01 10:00:00+02:00 [3.5, 4.25, 4.0]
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


def _read_one(path: FilePath, hints: Hints) -> pd.DataFrame:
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
        if twice := part.columns[part.columns.duplicated()].tolist():
            raise PlflabError(f"{part.attrs['source']} would have two columns {twice[0]!r}; correct rename=.")
