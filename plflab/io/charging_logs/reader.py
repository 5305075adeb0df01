"""The public function: its arguments, and the way from paths to a frame."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from datetime import tzinfo
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from plflab.errors import PlflabError, first_few
from plflab.io._files.limits import reading
from plflab.io._files.paths import FilePath
from plflab.io._tabular import zones
from plflab.io._tabular.context import Hints, Log, check, check_layout, paths_of, several
from plflab.io._tabular.opening import open_grid, report_guessed_encoding
from plflab.io._tabular.words import MISSING
from plflab.io.charging_logs import amounts, records
from plflab.io.charging_logs.assemble import LogOptions, assemble
from plflab.io.charging_logs.columns import header_row


class Discard(NamedTuple):
    source: str
    line: int
    reason: str


class Discards(tuple[Discard, ...]):
    """pandas copies ``attrs`` deeply in every operation, which a record that cannot change may skip."""

    def __deepcopy__(self, memo: Any) -> Discards:
        return self


def summary(discards: Discards, line_word: str) -> str:
    lines = defaultdict(list)
    for each in discards:
        lines[each.reason].append(each.line)
    return ", ".join(
        f"{len(found)} with {reason} ({line_word} {first_few(found, 3)})" for reason, found in lines.items()
    )


def read_sessions(
    path: FilePath | Iterable[FilePath],
    tz: str | tzinfo | None = None,
    *,
    start: str | tuple[str, str] | None = None,
    end: str | tuple[str, str] | None = None,
    duration: str | None = None,
    energy: str | None = None,
    station: str | None = None,
    energy_unit: Literal["Wh", "kWh", "MWh"] | None = None,
    duration_unit: Literal["days", "h", "min", "s"] | None = None,
    max_kw: float = 400,
    max_hours: float = 168,
    day_first: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
) -> pd.DataFrame:
    """Read a log of EV charging sessions from a CSV, JSON, Excel or Parquet file, or join several logs.

    The columns are found by their names and content, so start with no options. If a file can be read in
    two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str, path or list of them
        A file, which may be compressed, or a list of files.
    tz : str or datetime.tzinfo, optional
        The chargers' time zone, if the file does not tell it. Time stamps without a zone are read in it,
        and all others are converted to it.
    start, end : str or (str, str), optional
        The column with the start or the end of a session, or its two columns of date and time of day.
    duration, energy, station : str, optional
        The columns with the charging time, the energy delivered, and the charger's name.
    energy_unit : {"Wh", "kWh", "MWh"}, optional
        The unit of the energy, in place of the one that the file gives.
    duration_unit : {"days", "h", "min", "s"}, optional
        The unit of a duration that is a plain number, in place of the one that the file gives.
    max_kw : float, default 400
        A session with a higher mean power, in kW, is discarded as faulty.
    max_hours : float, default 168
        A session that lasts longer, in hours, is discarded as faulty.
    day_first : bool, optional
        Whether 01/02/2020 is 1 February.
    decimal : {".", ","}, optional
        The decimal mark.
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
        One row for each session, in order of time. The columns are ``start`` in local time,
        ``duration_h`` (of charging, or else of being plugged in), ``energy_kwh``, ``connected_h`` and, if
        the file has it, ``station``. ``attrs["discarded"]`` has the source, line and reason of every row
        that was left out, and ``attrs["repaired"]`` the lines in which a swapped day and month were put back.

    Examples
    --------
    >>> from pathlib import Path
    >>> import plflab
    >>> _ = Path("log.csv").write_text(
    ...     "start,end,energy (kWh)\\n"
    ...     "2024-06-03 08:00,2024-06-03 10:30,14.5\\n"
    ...     "2024-06-03 17:15,2024-06-03 18:15,7.2\\n"
    ... )
    >>> sessions = plflab.read_sessions("log.csv", tz="Europe/Berlin")
    >>> sessions[["duration_h", "energy_kwh"]].to_numpy().tolist()
    [[2.5, 14.5], [1.0, 7.2]]
    """
    check_layout(day_first, decimal, separator, header, encoding)
    for name, unit, known in [
        ("energy_unit", energy_unit, list(amounts.KWH)),
        ("duration_unit", duration_unit, list(amounts.HOURS)),
    ]:
        check(name, unit, unit in known, " or ".join(map(repr, known)))
    for name, most in [("max_kw", max_kw), ("max_hours", max_hours)]:
        if not (isinstance(most, Real) and most > 0):
            raise PlflabError(
                f"{name}={most!r} is not understood; give a positive number, or inf for no bound."
            )
    chosen = _chosen(start=start, end=end, duration=duration, energy=energy, station=station)
    options = LogOptions(chosen, energy_unit, duration_unit, float(max_kw), float(max_hours))
    hints = Hints(
        tz=zones.from_argument(tz),
        day_first=day_first,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        member=member,
        header=header,
    )
    parts, logs = zip(*(_read_one(each, hints, options) for each in paths_of(path)), strict=True)
    rows = _joined(parts, logs)
    discards = [_report(rows[rows["file"] == number], log) for number, log in enumerate(logs)]

    frame = rows[rows["reason"] == ""].drop(columns=["file", "line", "reason"])
    frame = frame.sort_values("start", kind="stable", ignore_index=True)
    accounts = [{key: value for key, value in log.attrs().items() if key != "units"} for log in logs]
    frame.attrs = accounts[0] if len(logs) == 1 else {"source": f"{len(logs)} files", "files": accounts}
    frame.attrs["discarded"] = Discards(each for part in discards for each in part)
    return frame


def _chosen(**given: Any) -> dict[str, tuple[str, ...]]:
    chosen = {}
    for role, value in given.items():
        most = 2 if role in ("start", "end") else 1
        expected = "a column's name" + ", or those of a date and a time" * (most - 1)
        names = several(role, value, str, expected)
        check(role, value, 1 <= len(names) <= most, expected)
        if names:
            chosen[role] = names
    return chosen


def _read_one(path: FilePath, hints: Hints, options: LogOptions) -> tuple[pd.DataFrame, Log]:
    log = Log(str(path))
    with reading(path):
        grid, guessed = open_grid(
            path,
            hints,
            log,
            own_format=records.read,
            suits=lambda sheet: header_row(sheet, options.chosen) is not None,
        )
        rows = assemble(grid, hints, options, log)
    if (rows["reason"] != "").all():
        raise log.error(
            f"none of its rows is a usable session, with {summary(_discards(rows, log), log.line_word)}; "
            "check the columns and their units, or name them with start=, end=, duration= and energy=."
        )
    if guessed:
        report_guessed_encoding(rows.get("station", ()), log)
    if grid.cut_line is not None:
        cut = {"line": grid.cut_line, "reason": "a record that is cut off"}
        rows = rows.reindex(range(len(rows) + 1)).fillna(cut)
    log.forget_folder(path)
    return rows, log


def _joined(parts: tuple[pd.DataFrame, ...], logs: tuple[Log, ...]) -> pd.DataFrame:
    """All rows in the first file's zone, with the sessions that come again marked."""
    zone = parts[0]["start"].dt.tz
    for number, (part, log) in enumerate(zip(parts, logs, strict=True)):
        start = part["start"].dt.tz_convert(zone)
        if not start.dt.tz_localize(None).equals(part["start"].dt.tz_localize(None)):
            raise log.error(
                f"its local time is {part['start'].dt.tz}, but that of {logs[0].source} is {zone}; "
                "give tz=, or read them apart."
            )
        part["start"], part["file"] = start, number
    rows = pd.concat(parts, ignore_index=True)
    if "station" in rows:
        rows["station"] = rows["station"].fillna("")
        # Two cars can be alike at unnamed chargers, and so can two failed attempts at one.
        sure = rows[
            (rows["reason"] == "") & ~rows["station"].str.lower().isin(MISSING) & (rows["energy_kwh"] > 0)
        ]
        again = sure.duplicated(["station", "start", "duration_h", "energy_kwh"])
        rows.loc[again.index[again], "reason"] = "the same session as an earlier row"
    return rows


def _discards(rows: pd.DataFrame, log: Log) -> Discards:
    bad = rows[rows["reason"] != ""]
    return Discards(
        Discard(log.source, int(n), why) for n, why in zip(bad["line"], bad["reason"], strict=True)
    )


def _report(rows: pd.DataFrame, log: Log) -> Discards:
    discards = _discards(rows, log)
    if empty := np.count_nonzero((rows["energy_kwh"] == 0) & (rows["reason"] == "")):
        log.notes.append(f"{empty} session(s) delivered no energy, and were kept.")
    if discards:
        log.warnings.append(
            f"{len(discards)} of {len(rows)} rows were discarded: {summary(discards, log.line_word)}; "
            "attrs['discarded'] lists each."
        )
    log.announce()
    return discards
