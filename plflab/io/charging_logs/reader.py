"""The public function: its arguments, and the way from paths to a frame."""

import os
from collections import defaultdict
from collections.abc import Iterable
from datetime import tzinfo
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from plflab.errors import PlflabError, first_few
from plflab.io._files.limits import reading
from plflab.io._tabular import zones
from plflab.io._tabular.context import Hints, Log, check, check_layout, paths_of, several
from plflab.io._tabular.opening import open_grid, report_guessed_encoding
from plflab.io._tabular.words import MISSING
from plflab.io.charging_logs import amounts, records
from plflab.io.charging_logs.assemble import Wishes, assemble
from plflab.io.charging_logs.columns import header_row


class Discard(NamedTuple):
    source: str
    line: int
    reason: str


class Discards(tuple[Discard, ...]):
    """pandas copies ``attrs`` deeply in every operation, which a record that cannot change may skip."""

    def __deepcopy__(self, memo: Any) -> "Discards":
        return self


def summary(discards: Discards, line_word: str) -> str:
    lines = defaultdict(list)
    for each in discards:
        lines[each.reason].append(each.line)
    return ", ".join(
        f"{len(found)} with {reason} ({line_word} {first_few(found, 3)})" for reason, found in lines.items()
    )


_Path = str | os.PathLike[str]


def read_sessions(
    path: _Path | Iterable[_Path],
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
    """Read a log of EV charging sessions from CSV, JSON, Excel or Parquet, or join several.

    The columns are found by their names and content. Where a file can be read in two ways, the error names
    the argument that settles it, so start with none.

    Parameters
    ----------
    path
        A file, which may be compressed, or a list of files.
    tz
        The chargers' time zone, if the file does not tell it. Stamps without a zone are read in it, and all
        others are converted to it.
    start, end
        The column of each, or its columns of the date and the time of day.
    duration, energy, station
        The columns of the charging time, the energy delivered, and the charger's name.
    energy_unit, duration_unit
        The units of plain numbers, in place of those that the file gives.
    max_kw, max_hours
        A session with a higher mean power or a longer duration is discarded as faulty.
    day_first, decimal, header, separator, encoding, sheet, member
        As for ``read_timeseries``.

    Returns
    -------
    DataFrame
        A row for each session, in order of time: ``start`` in local time, ``duration_h`` (of charging, or
        else of being plugged in), ``energy_kwh``, ``connected_h`` and, if the file has it, ``station``.
        ``attrs["discarded"]`` has the source, line and reason of every row that was left out.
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
    wishes = Wishes(chosen, energy_unit, duration_unit, float(max_kw), float(max_hours))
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
    parts, logs = zip(*(_read_one(each, hints, wishes) for each in paths_of(path)), strict=True)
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


def _read_one(path: _Path, hints: Hints, wishes: Wishes) -> tuple[pd.DataFrame, Log]:
    log = Log(str(path))
    with reading(path):
        grid, guessed = open_grid(
            path,
            hints,
            log,
            own_format=records.read,
            suits=lambda sheet: header_row(sheet, wishes.chosen) is not None,
        )
        rows = assemble(grid, hints, wishes, log)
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
