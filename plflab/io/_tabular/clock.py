"""From clock times to instants, across the days of 23 and 25 hours."""

import re
from datetime import UTC, datetime, timezone, tzinfo

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats, Ints
from plflab.io._tabular import zones
from plflab.io._tabular.context import Log
from plflab.io._tabular.intervals import Intervals
from plflab.io._tabular.stamps import DAY, HOUR, Stamps
from plflab.io._tabular.words import words

# The integer that stands for "not a time".
NEVER = np.iinfo(np.int64).min


def written_offsets(stamps: Stamps, zone: tzinfo | None, lines: Ints, log: Log) -> Floats:
    """The offsets from UTC that stamps give in figures or by an abbreviation, NaN elsewhere."""
    offsets = stamps.offset.copy()
    labelled = np.isnan(offsets) & (stamps.label != "") & (stamps.label != "DST")
    labels = np.unique(stamps.label[labelled]).tolist()
    for label in labels:
        rows = labelled & (stamps.label == label)
        hours = zones.label_hours(label, zone, pd.Timestamp(stamps.date[rows][0], unit="us").year)
        # CST is also the time of China and of Cuba.
        if hours is None or (labels == ["CST"] and zone is None):
            raise log.error(
                f"{label!r} does not name one time zone; give a zone that uses it with tz=.", lines[rows][0]
            )
        offsets[rows] = hours * HOUR
    return offsets


def zone_of(offsets: Floats, log: Log) -> tzinfo:
    """The zone for stamps that all give their offset."""
    if (offsets == offsets[0]).all():
        return zones.fixed(offsets[0] / HOUR)
    log.notes.append("The stamps have several offsets, so the index is in UTC; tz= gives local time.")
    return UTC


def instants(
    intervals: Intervals, offsets: Floats, zone: tzinfo, series: Ints, filled: Bools, lines: Ints, log: Log
) -> Ints:
    """Each row's start in UTC, or NEVER for a row at a time that the clock skipped.

    ``series`` numbers the stations of a long table, and ``filled`` says which rows have a value.
    """
    back = intervals.step if intervals.at_end else 0
    wall, given = intervals.wall - back, np.isfinite(offsets)
    if given.all():
        return wall - offsets.astype(np.int64)
    if intervals.elapsed is not None:
        midnight = wall - intervals.elapsed
        starts = _day_start(midnight, zone) + intervals.elapsed
        starts[starts >= _day_start(midnight + DAY, zone)] = NEVER
    elif not (wall % DAY).any():
        starts = _day_start(wall, zone)
    else:
        starts, late = readings(wall, zone)
        if back:
            _by_the_clock_at_the_end(intervals, starts, late, zone, series, filled)
        twice = np.flatnonzero((starts != late) & ~given)
        _repeated_hour(starts, late, twice, wall, series, lines, zone, log)
    starts[given] = wall[given] - offsets[given].astype(np.int64)
    for line in lines[starts == NEVER][:100]:
        log.skipped.append(f"{log.at(line)}: no values, at a time that the clock skipped")
    return starts


def way_to_say(zone: tzinfo | str, log: Log) -> str:
    """How the user has the stamps read in a zone. If the file states one, ``tz`` would only convert."""
    if "zone_from" in log.facts:
        return f"write ({zone}) after the name of the time column, in place of any other zone"
    return f"give tz='{zone}'"


def shows_changes(zone: tzinfo, intervals: Intervals, series: Ints, filled: Bools) -> bool:
    """Whether the rows skip or repeat an hour just where the zone's clock does, and nowhere against it."""
    wall, step = intervals.wall, intervals.step
    # Without a gap or a repeat there is nothing to explain.
    moves = np.diff(np.sort(wall[filled & (series == series[0])]))
    if not 0 < step <= HOUR or not np.isin(moves, (0, step + HOUR)).any():
        return False
    starts = instants(intervals, np.full(len(wall), np.nan), zone, series, filled, series, Log(""))
    rows = np.flatnonzero(filled & (series == series[0]))
    rows = rows[np.argsort(starts[rows], kind="stable")]
    if starts[rows[0]] == NEVER:
        return False
    passed, changes = np.diff(starts[rows]), np.diff(wall[rows] - starts[rows]) != 0
    return bool((passed[changes] == step).sum() > (passed[changes] != step).sum() / 2)


def clock_or_standard(zone: tzinfo, intervals: Intervals, filled: Bools, log: Log) -> tzinfo:
    """People write CET for the clock and for standard time. Values in the hour that clocks skip tell."""
    wall = intervals.wall[filled]
    edges = [wall, wall - intervals.step * intervals.at_end]
    if intervals.elapsed is None and all((readings(each, zone)[0] == NEVER).any() for each in edges):
        log.notes.append(f"The file has values in the hour that {zone} skips, so it keeps standard time.")
        return standard_time(zone, pd.Timestamp(wall[0], unit="us").year)
    return zone


def says_winter_time(names: list[str], tz: tzinfo, year: int) -> bool:
    """Whether a header has the EST or PST of ``tz``, which is often said loosely of its clock."""
    winter = datetime(year, 1, 15, tzinfo=tz).tzname() or ""
    return bool(re.fullmatch("[ECMP]ST", winter)) and winter.lower() in words(" ".join(names))


def warn_of_clock_time(tz: tzinfo, year: int, log: Log, where: str = "the header") -> None:
    """Say that such a header was taken for the clock, if the zone has summer time."""
    standard = standard_time(tz, year)
    message = (
        f"{where[0].upper()}{where[1:]} says {datetime(year, 1, 15, tzinfo=tz).tzname()}, "
        "but the stamps were read as clock time "
        f"in {tz}; give tz='{standard}' if they keep standard time."
    )
    if (
        standard.utcoffset(None) != datetime(year, 7, 15, tzinfo=tz).utcoffset()
        and message not in log.warnings
    ):
        log.warnings.append(message)


def standard_time(zone: tzinfo, year: int) -> tzinfo:
    """The zone's winter offset, kept all year."""
    return timezone(min(pd.Timestamp(year, month, 15).tz_localize(zone).utcoffset() for month in (1, 7)))


def readings(wall: Ints, zone: tzinfo, skipped: str = "NaT") -> tuple[Ints, Ints]:
    """The earlier and the later instant at which the clock shows each time. They differ in autumn."""
    naive = pd.DatetimeIndex(wall.astype("M8[us]"))
    one, other = (
        naive.tz_localize(
            zones.for_pandas(zone), ambiguous=np.full(len(wall), summer), nonexistent=skipped
        ).asi8
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def _day_start(midnight: Ints, zone: tzinfo) -> Ints:
    return readings(midnight, zone, "shift_forward")[0]


def _by_the_clock_at_the_end(
    intervals: Intervals, early: Ints, late: Ints, zone: tzinfo, series: Ints, filled: Bools
) -> None:
    """Correct the rows whose end is given by the clock after it has changed.

    The hour that ends as clocks go from 02:00 to 03:00 is stamped with either, and likewise in autumn.
    Publishers mix the two habits, even in one file, so each change is judged alone.
    """
    wall, step = intervals.wall, intervals.step
    end_early, end_late = readings(wall, zone)
    spring = (early == NEVER) & (end_early != NEVER) & filled
    if spring.any():
        taken = pd.MultiIndex.from_arrays([series[filled], early[filled]])
        spring[spring] = ~pd.MultiIndex.from_arrays([series[spring], end_early[spring] - step]).isin(taken)
        replaced = pd.MultiIndex.from_arrays([series[spring], end_early[spring] - step])
        unused = pd.MultiIndex.from_arrays([series, early]).isin(replaced)
        early[unused] = late[unused] = NEVER

    doubtful = np.flatnonzero((end_early != end_late) & (early == late))
    twice = doubtful[pd.MultiIndex.from_arrays([series[doubtful], wall[doubtful]]).duplicated()]
    autumn = np.isin(wall // DAY, wall[twice] // DAY)
    rows = spring | autumn
    early[rows], late[rows] = end_early[rows] - step, end_late[rows] - step


def _repeated_hour(
    starts: Ints, late: Ints, rows: Ints, wall: Ints, series: Ints, lines: Ints, zone: tzinfo, log: Log
) -> None:
    """Tell the two passes through autumn's repeated hour apart by the order of the rows."""
    if not len(rows):
        return
    by_series = np.argsort(series, kind="stable")
    moves = np.sign(np.diff(wall[by_series]))[np.diff(series[by_series]) == 0]
    forward, backward = (moves > 0).sum(), (moves < 0).sum()
    rows = rows if forward >= backward else rows[::-1]
    hour = pd.DataFrame({"series": series[rows], "day": starts[rows] // DAY, "wall": wall[rows]})
    again = hour.duplicated().to_numpy()
    repeats = hour.duplicated(keep=False).to_numpy()
    changes = [hour["series"], hour["day"]]
    turned = (hour.groupby(changes)["wall"].diff() <= 0).groupby(changes)
    second = np.where(repeats, again, turned.cummax())
    starts[rows[second]] = late[rows[second]]

    once = rows[~turned.transform("any").to_numpy()]
    if len(once):
        log.warnings.append(
            f"The hour that the clock repeats comes only once, first on {log.at(lines[once[0]])}, and was "
            "read as the earlier one; if the file keeps standard time, "
            f"{way_to_say(standard_time(zone, pd.Timestamp(wall[0], unit='us').year), log)}."
        )
    if repeats.any() and min(forward, backward) > max(0.2 * len(moves), 2 * again.sum()):
        log.warnings.append(
            f"The rows are not in order of time, so the two rows for the hour that the clock repeats "
            f"({log.at(lines[rows[again][0]])}) may be swapped; sort the file or add offsets to its stamps."
        )
    elif repeats.any():
        log.notes.append("The hour that the clock repeats was told apart by the order of the rows.")
