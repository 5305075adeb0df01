"""From a log's columns of dates and times to instants."""

from dataclasses import dataclass, fields
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa

from plflab._core.types import Bools, Floats, Ints
from plflab.io._tabular import zones
from plflab.io._tabular.clock import NEVER, readings, says_winter_time, warn_of_clock_time
from plflab.io._tabular.context import Hints, Log, shown
from plflab.io._tabular.grid import CellTable, Texts, is_empty, matches, pc
from plflab.io._tabular.numbers import is_missing, plain_numbers
from plflab.io._tabular.stamps import DAY, HOUR, SECOND, Stamps, parse
from plflab.io._tabular.timing import column_kind, from_counter, order_in
from plflab.io.charging_logs import place, swaps
from plflab.io.charging_logs.columns import Moment, Roles


@dataclass
class Times:
    """Microseconds from 1970 in UTC by role, NEVER where a row has none."""

    instants: dict[str, Ints]
    skipped: dict[str, Bools]  # the time is written well, but the clock never showed it
    zone: tzinfo

    def hours_until(self, role: str) -> Floats:
        start = self.instants["start"]
        end = self.instants.get(role, np.full(len(start), NEVER))
        return np.where((start == NEVER) | (end == NEVER), np.nan, (end - start) / HOUR)


@dataclass
class _UtcStamps:
    early: Ints
    late: Ints  # differs from ``early`` in the hour that the clock repeats
    named: set[tzinfo]
    local_offsets: Floats


def read_times(table: CellTable, roles: Roles, own: tzinfo | None, hints: Hints, log: Log) -> Times:
    """``own`` is the zone that a title declares, or that of a typed file."""
    moments = roles.moments
    stamps = _stamps(table, moments, hints.day_first, log)
    start = stamps["start"]
    if not start.found.any():
        cells = " ".join(str(table[name][0]) for name in moments["start"].names)
        raise log.error(
            f"the start {shown(cells)} is not a date and time in a known form; "
            "name its columns with start=, or write it as 2020-12-31 23:00.",
            table.lines[0],
        )
    dated = [role for role in moments if _dates_only(table, moments[role], stamps[role], role)]
    for role in dated:
        name, argument = moments[role].stamp, "start" if role == "start" else "end"
        if role == "start" or (len(dated) == len(moments) - 1 and not roles.spans.keys() - {"idle"}):
            raise log.error(
                f"column {name!r} has dates but no times of day; give {argument}=({name!r}, 'its time')."
            )
        stamps[role].found[:] = False
        log.notes.append(f"Column {name!r} has dates but no times of day, and was not used.")

    read, year = {}, pd.Timestamp(start.date[start.found][0], unit="us").year
    for role, moment in moments.items():
        declared = _declared([*moment.names, *moments["start"].names], hints.tz, year, log) or own
        read[role] = _reading(table, moment, stamps[role], declared, hints.tz, log)
    begin = read["start"].early
    instants = {role: np.where(each.early < begin, each.late, each.early) for role, each in read.items()}
    if twice := np.count_nonzero(begin != read["start"].late):
        log.notes.append(f"{twice} start(s) in the hour that the clock repeats were read as the earlier one.")
    known = begin != NEVER
    zone = hints.tz or place.local_zone(
        read["start"].named, begin[known], read["start"].local_offsets[known], log
    )
    return Times(instants, {role: stamps[role].found & (instants[role] == NEVER) for role in read}, zone)


def _stamps(
    table: CellTable, moments: dict[str, Moment], day_first: bool | None, log: Log
) -> dict[str, Stamps]:
    """The stamps as written. All dates are parsed together, so that any settles day or month first."""
    names = [moment.stamp for moment in moments.values() if moment.stamp]
    size = len(table.lines)
    day_first = order_in(names[0]) if day_first is None else day_first
    counted = [name for name in names if column_kind(name, table[name], True) == "number"]
    texts = pa.concat_arrays([pa.repeat("", size) if name in counted else table[name] for name in names])
    parsed = parse(texts, np.tile(table.lines, len(names)), day_first, log, strict=False)
    dates = {name: parsed.take(np.arange(size) + size * number) for number, name in enumerate(names)}
    for name, date in dates.items():
        # A spreadsheet may have turned just some of a column's stamps into day numbers.
        numbered = matches(table[name], r"[4-7]\d{4}(?:[.,]\d+)?") | (name in counted)
        if np.isfinite(plain_numbers(table[name].filter(numbered))).any():
            counts = from_counter(pc.if_else(numbered, table[name], ""), name, log)
            for field in fields(Stamps):
                getattr(date, field.name)[numbered] = getattr(counts, field.name)[numbered]
    swaps.repair([(date, table[name]) for name, date in dates.items()], table.lines, log)

    stamps: dict[str, Stamps] = {}
    for role, moment in moments.items():
        date = dates[moment.stamp or names[0]].take(np.arange(size))
        if moment.clock and not (moment.stamp and _has_times(date)):
            clock = _clock(table[moment.clock], table.lines, log)
            clock.found &= date.found
            clock.date = date.date
            if not moment.stamp:
                # An end with no date of its own is the next time that the clock shows it.
                clock.date = clock.date + DAY * (clock.time < stamps["start"].time)
            date = clock
        stamps[role] = date
    return stamps


def _dates_only(table: CellTable, moment: Moment, stamps: Stamps, role: str) -> bool:
    if moment.clock or not stamps.found.any() or stamps.time[stamps.found].any():
        return False
    cells = table[str(moment.stamp)]
    # As a spreadsheet's day number, an end at midnight looks like a date. Several in a row are dates.
    midnight = role != "start" and stamps.found.sum() == 1 and np.isfinite(plain_numbers(cells)).any()
    return not (midnight or matches(cells, r".*\d:\d.*").any())


def _has_times(date: Stamps) -> bool:
    return 2 * np.count_nonzero(date.time[date.found]) > date.found.sum()


def _clock(cells: Texts, lines: Ints, log: Log) -> Stamps:
    fraction = plain_numbers(cells)
    of_day = (fraction >= 0) & (fraction <= 1)
    clock = parse(pc.binary_join_element_wise("1970-01-01", cells, " "), lines, None, log, strict=False)
    clock.found = clock.found & ~is_empty(cells) | of_day
    clock.time[of_day] = np.round(fraction[of_day] * 86_400) * SECOND
    return clock


def _declared(names: list[str], tz: tzinfo | None, year: int, log: Log) -> tzinfo | None:
    """The zone in the first column's name that has one."""
    for name in names:
        if tz is not None and says_winter_time([name], tz, year):
            warn_of_clock_time(tz, year, log)
            return tz
        if zone := zones.in_name(name):
            return zone
    return None


def _reading(
    table: CellTable, moment: Moment, stamps: Stamps, declared: tzinfo | None, tz: tzinfo | None, log: Log
) -> _UtcStamps:
    """An offset in a stamp fixes the instant. Any other word on the zone also tells the local time."""
    wall, size = np.where(stamps.found, stamps.date + stamps.time, 0), len(table.lines)
    said = stamps.label.astype(object)
    if moment.zone:
        column = np.array(table[moment.zone].to_pylist(), object)
        said = np.where(is_missing(table[moment.zone]), said, column)
    codes, words = pd.factorize(np.where(stamps.found, said, ""))
    fixed = np.where(np.isin(stamps.label, ("Z", "UT", "UTC", "GMT")), 0.0, np.nan)
    fixed = np.where(np.isnan(stamps.offset), fixed, stamps.offset)
    clock = place.clock_of({word.upper() for word in words})

    result = _UtcStamps(np.full(size, NEVER), np.full(size, NEVER), set(), np.nan_to_num(fixed))
    for code, word in enumerate(words):
        rows = np.flatnonzero((codes == code) & stamps.found)
        if not len(rows):
            continue
        hours = zones.label_hours(word.upper(), tz, pd.Timestamp(wall[rows[0]], unit="us").year)
        zone = clock[0] if clock and word.upper() in clock[1] else _zone_of(word, hours, tz)
        offset = zone.utcoffset(None) if zone else None
        if offset is not None:
            result.local_offsets[rows] = offset.total_seconds() * SECOND
        # UTC tells nothing of the local time.
        if not offset and (own := zone if zone and offset is None else declared):
            result.named.add(own)

        bare = rows[np.isnan(fixed[rows])]
        if not len(bare):
            continue
        if declared is UTC or zone is None:
            # "Start (UTC)" beside a column with the station's zone is in UTC.
            zone = declared or tz or (clock[0] if clock else None)
        if zone is None:
            cells = " ".join(str(table[name][bare[0]]) for name in moment.names)
            raise log.error(
                f"the stamp {shown(cells)} has no known time zone; give the chargers' with tz=, "
                "such as tz='Europe/London'.",
                table.lines[bare[0]],
            )
        result.early[bare], result.late[bare] = readings(wall[bare], zone)
        if hours is not None and zone.utcoffset(None) is None:
            _by_label(result, bare, wall[bare] - int(hours * HOUR), word, table.lines, log)
    given = stamps.found & np.isfinite(fixed)
    result.early[given] = result.late[given] = wall[given] - fixed[given].astype(np.int64)
    return result


def _zone_of(word: str, hours: float | None, tz: tzinfo | None) -> tzinfo | None:
    # CST is also the time of China and of Cuba.
    if not word or (word.upper() == "CST" and tz is None):
        return None
    return zones.fixed(hours) if hours is not None else zones.named_zone(word) or zones.in_name(word)


def _by_label(result: _UtcStamps, rows: Ints, labelled: Ints, word: str, lines: Ints, log: Log) -> None:
    """An abbreviation tells the two passes through autumn's hour apart. Some logs say MDT all year."""
    early, late = result.early[rows], result.late[rows]
    agrees = (labelled == early) | (labelled == late) | (early == NEVER)
    result.early[rows[agrees]] = result.late[rows[agrees]] = labelled[agrees]
    if not agrees.all() and not any(f"say {word}" in each for each in log.warnings):
        log.warnings.append(
            f"Some stamps say {word} in a season when the clock does not, first on "
            f"{log.at(lines[rows[~agrees][0]])}; they were read as clock time."
        )
