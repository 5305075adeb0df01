"""Advice for rows that do not fit the clock. Each remedy is tried on the rows before it is proposed."""

from dataclasses import replace
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from plflab._core.types import Ints
from plflab.io._tabular import clock, zones
from plflab.io._tabular.context import Log
from plflab.io._tabular.grid import CellTable, matches
from plflab.io._tabular.stamps import DAY, HOUR
from plflab.io.timeseries.own_zone import Timeline
from plflab.io.timeseries.reshape import number_series


def check_clock(timeline: Timeline, starts: Ints, zone: tzinfo, lines: Ints, log: Log) -> None:
    """Refuse a value at a time that the clock skipped, and warn of clock time read with a fixed offset."""
    if (bad := np.flatnonzero((starts == clock.NEVER) & timeline.filled)).size:
        moment = pd.Timestamp(timeline.spans.wall[bad[0]], unit="us")
        winter, side = (
            clock.standard_time(zone, moment.year),
            "ending" if timeline.spans.at_end else "starting",
        )
        remedy = _other_clock(timeline, zone, log) or (
            f"if the file keeps standard time, {clock.way_to_say(winter, log)}, "
            f"and if it is in UTC, {clock.way_to_say('UTC', log)}"
        )
        raise log.error(
            f"the interval {side} {moment:%Y-%m-%d %H:%M} does not "
            f"exist in {zone}, whose clocks change that day; {remedy}.",
            lines[bad[0]],
        )
    if zone.utcoffset(None) is not None and (other := _other_clock(timeline, zone, log)):
        log.warnings.append(f"The stamps were read in {zone} all year, but {other}.")


def _other_clock(timeline: Timeline, zone: tzinfo, log: Log) -> str | None:
    """The zone or the end of the interval that explains the hours which the rows skip and repeat."""
    places = [zone]
    if zone.utcoffset(None) is not None:
        known = map(ZoneInfo, zones.CLOCK_PLACES)
        places = [place for place in known if clock.standard_time(place, timeline.year) == zone]
    readings = [(timeline, "")]
    if not timeline.spans.at_end and timeline.spans.elapsed is None:
        readings.append((replace(timeline, spans=replace(timeline.spans, at_end=True)), "give stamps='end'"))
    for place in places:
        for reading, side in readings:
            steps = [clock.way_to_say(place, log)] * (place is not zone) + [side] * bool(side)
            if steps and reading.follows(place):
                what = "the ends of intervals" if reading.spans.at_end else "times"
                own = " (or the site's own zone)" * (place is not zone)
                return (
                    f"the rows skip or repeat an hour as {what} do in {place}{own}, so {' and '.join(steps)}"
                )
    return None


def for_repeats(
    timeline: Timeline, zone: tzinfo, table: CellTable, time: list[str], keys: list[str], log: Log
) -> str | None:
    """What tells apart the rows that have one time, or None if they really repeat."""
    wall = timeline.spans.wall
    rows = pd.DataFrame({"series": timeline.series, "wall": wall})
    repeats = rows.duplicated().sum()
    if repeats < len(wall) / 2 or repeats < 4:
        return _other_clock(timeline, zone, log)
    # Most rows repeat, so a part of the time or the site has been missed.
    for name in [name for name in table.names if name not in time + keys][:20]:
        codes, labels = number_series(table, [name])
        # Measured values tell rows apart too, but do not count up in whole numbers within each time.
        if (
            not matches(table[name], r"\d{1,9}").all()
            or rows.assign(code=codes).duplicated().sum() > repeats / 50
        ):
            continue
        moves = np.diff(np.array(labels, np.int64)[codes])[np.diff(wall) == 0]
        if (moves > 0).all():
            site = f"by={[*keys, name]!r} if it names the site"
            if (wall % HOUR).any() or len(labels) > DAY // HOUR * 60 + 1:
                return f"give {site}"
            return f"give time={[*time, name]!r} if column {name!r} is part of the time, or {site}"
    return None
