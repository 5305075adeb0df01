"""From a grid of cells to the frame of one file."""

from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from plflab._core.types import Floats, Ints
from plflab.io._tabular import clock, intervals, rows, zones
from plflab.io._tabular.context import Hints, Log, shown
from plflab.io._tabular.grid import CellGrid, CellTable, Texts
from plflab.io._tabular.layout import find_table
from plflab.io._tabular.numbers import plain_numbers, point_is_decimal, read_values
from plflab.io._tabular.stamps import MINUTE
from plflab.io._tabular.timing import Timing, read_time
from plflab.io._tabular.words import names_place
from plflab.io.timeseries import publishers, remedies, reshape, statements, tables
from plflab.io.timeseries.own_zone import Timeline, own_zone

_CHOOSE = (
    "give by= if a column names the site, tz= a zone with summer time if the clock changed then, "
    "or else duplicates='first', 'last' or 'mean'"
)


def zone_of_stamps(
    own: tzinfo | None, offsets: Floats, hints: Hints, table: CellTable, timing: Timing, log: Log
) -> tzinfo:
    """The zone that the file's stamps are in."""
    bare = np.flatnonzero(np.isnan(offsets))
    if not len(bare):
        return own or clock.zone_of(offsets, log)
    zone = own or hints.tz
    stamp = shown(" ".join(str(table[name][bare[0]]) for name in timing.names))
    if zone is None:
        raise log.error(
            f"the stamp {stamp} has no time zone; give the file's with tz=, such as tz='America/Chicago' for "
            "clock time or tz='UTC-06:00' for standard time all year.",
            table.lines[bare[0]],
        )
    if own is None and (timing.stamps.label[bare] == "").all() and np.isfinite(timing.stamps.offset).any():
        log.warnings.append(
            f"Other stamps give their offset, but {stamp} on {log.at(table.lines[bare[0]])} does not; "
            f"it was read in {zone}."
        )
    return zone


def assemble(grid: CellGrid, hints: Hints, log: Log) -> pd.DataFrame:
    grid, hints = tables.choose(grid, hints, log)
    table, titles = find_table(grid, hints, log)
    known = publishers.recognise(grid, table, titles, log)
    given, hints = hints, _with_format(hints, known, log)
    stacked = reshape.stack_hours(table, hints, log)
    if stacked is not table and hints.time:
        hints = replace(hints, time=(*hints.time, stacked.names[-2]))
    table = stacked

    declared = known.zone or zones.in_titles(titles) or zones.in_file_name(log.file_name)
    timing = read_time(table, hints, bool(declared), log)
    said = statements.gather(grid, table, titles, timing, log)
    table = _timed_rows(grid, table, timing, log)
    if known.typical_year:
        publishers.into_one_year(timing.stamps, log)
    named = statements.side(said, given.stamps, log)
    spans = intervals.find(timing, table, hints.stamps, named, log)
    intervals.check_ends(timing, table, spans, log)

    names = [name for name in table.names if name not in {*timing.names, *timing.spare}]
    keys = reshape.find_keys(table, names, spans.wall, hints, log)
    keys, numbers = (keys, []) if hints.by else reshape.by_name(table, keys, names)
    log.skipped += [f"column {name!r}: the numbers of the sites" for name in numbers]
    series, labels = reshape.number_series(table, keys)
    values = _values(grid, table, timing, [name for name in names if name not in keys + numbers], hints, log)
    if known.adjust:
        known.adjust(values, log)
    frame = pd.DataFrame(values)

    filled = frame.notna().any(axis=1).to_numpy()
    timeline = Timeline(spans, series, filled)
    own = own_zone(said, known, timing, timeline, hints.tz, log)
    offsets = clock.written_offsets(timing.stamps, own or hints.tz, table.lines, log)
    zone = zone_of_stamps(own, offsets, hints, table, timing, log)
    starts = clock.instants(spans, offsets, zone, series, filled, table.lines, log)
    if np.isnan(offsets).all():
        remedies.check_clock(timeline, starts, zone, table.lines, log)
    elif (bad := np.flatnonzero((starts == clock.NEVER) & filled)).size:
        raise log.error(f"this time does not exist in {zone}; add its offset to it.", table.lines[bad[0]])
    real = starts != clock.NEVER
    frame.index = pd.MultiIndex.from_arrays([series, starts]) if keys else pd.Index(starts)
    frame = frame[real]
    if frame.index.has_duplicates:
        remedy = remedies.for_repeats(timeline, zone, table, timing.names, keys, log)
        frame = _without_duplicates(frame, table.lines[real], hints, zone, remedy, log)
    if keys:
        log.notes.append(f"The rows were spread into columns by {' and '.join(map(repr, keys))}.")
        frame = reshape.widen(frame, labels, log)
    if not frame.index.is_monotonic_increasing:
        log.notes.append("The rows were sorted by time.")
        frame = frame.sort_index()
    frame.index = _index(frame.index.to_numpy(), hints.tz or zone)
    log.facts |= {
        "time_columns": timing.names,
        "stamps": "end" if spans.at_end else "start",
        "step_minutes": spans.step / MINUTE or None,
        "file_zone": str(zone),
    }
    return frame


def _with_format(hints: Hints, known: publishers.Format, log: Log) -> Hints:
    if known.name:
        log.facts["publisher"] = known.name
    if known.site:
        log.facts["site"] = known.site
    return replace(
        hints,
        stamps=hints.stamps or known.stamps,
        day_first=known.day_first if hints.day_first is None else hints.day_first,
        decimal=hints.decimal or known.decimal,
        time=hints.time or known.time,
        missing=hints.missing + known.missing,
    )


def _timed_rows(grid: CellGrid, table: CellTable, timing: Timing, log: Log) -> CellTable:
    """Keep the rows that have a time, in the table and in ``timing``."""
    timed = timing.stamps.found
    rows.account_for_untimed(grid, table, timed, timing.names, log)
    if not timed.all():
        kept = np.flatnonzero(timed)
        table, timing.stamps = table.take(kept), timing.stamps.take(kept)
        timing.count = None if timing.count is None else timing.count[kept]
    rows.check_lengths(grid, table, log)
    return table


def _values(
    grid: CellGrid, table: CellTable, timing: Timing, names: list[str], hints: Hints, log: Log
) -> dict[str, Floats]:
    log.skipped += [f"column {name!r}: other dates or times" for name in timing.spare]
    constant = [name for name in names if names_place(name) and len(table[name].unique()) == 1]
    counters = [name for name in names[:1] if name == "column 1" and _numbers_the_rows(table[name])]
    wanted = table.find(hints.columns, log) or [name for name in names if name not in constant + counters]
    log.skipped += [f"column {name!r}: row numbers" for name in counters if name not in wanted]
    log.skipped += [f"column {n!r}: always {shown(table[n][0])}" for n in constant if n not in wanted]
    values = read_values(table, wanted, hints, point_is_decimal(grid, table[timing.names[0]]), log)
    if not values:
        example = f" ({names[0]!r} has {shown(table[names[0]][0])})" if names else ""
        raise log.error(
            f"no column beside the time holds numbers{example}; check it, or give separator= or missing=.",
            table.lines[0],
        )
    return values


def _numbers_the_rows(cells: Texts) -> bool:
    numbers = plain_numbers(cells)
    return numbers[0] in (0, 1) and len(numbers) > 1 and bool((np.diff(numbers) == 1).all())


def _without_duplicates(
    frame: pd.DataFrame, lines: Ints, hints: Hints, zone: tzinfo, remedy: str | None, log: Log
) -> pd.DataFrame:
    """``remedy`` is what would tell the rows apart, if anything does."""
    again = frame.index.duplicated()
    groups = frame.groupby(level=list(range(frame.index.nlevels)), sort=False)
    if hints.duplicates:
        if remedy:
            log.warnings.append(f"duplicates= merged {again.sum()} row(s) that can be told apart; {remedy}.")
        log.notes.append(f"{again.sum()} row(s) repeat a time; the {hints.duplicates} value was taken.")
        return groups.agg(hints.duplicates)
    differs = ((frame - groups.transform("first")).abs() > 0).any(axis=1).to_numpy()
    if differs.any():
        row, number = differs.argmax(), groups.ngroup().to_numpy()
        moment = _index(frame.index.get_level_values(-1).to_numpy()[[row]], zone)[0]
        raise log.error(
            f"the interval from {moment} is also on {log.at(lines[number == number[row]][0])}, with other "
            f"values; {remedy or _CHOOSE}.",
            lines[row],
        )
    log.warnings.append(
        f"{again.sum()} row(s) repeat an earlier one and were merged, first {log.at(lines[again][0])}."
    )
    return groups.first()


def _index(starts: Ints, zone: tzinfo) -> pd.DatetimeIndex:
    utc = pd.DatetimeIndex(starts.astype("M8[us]").astype("M8[ns]"), tz="UTC", name="time")
    return utc.tz_convert(zones.for_pandas(zone))
