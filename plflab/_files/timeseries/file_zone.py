"""Which zone a file's stamps are in: its own word goes before the user's."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab._files.timeseries import clock, intervals, publishers, zones
from plflab._files.timeseries.context import Hints, Log, shown
from plflab._files.timeseries.grid import Table
from plflab._files.timeseries.timing import Timing


def own_zone(
    known: publishers.Format,
    declared: tzinfo | None,
    timing: Timing,
    spans: intervals.Intervals,
    filled: Bools,
    tz: tzinfo | None,
    log: Log,
) -> tzinfo | None:
    """The zone that the file states in its column names or titles, or that its format implies."""
    if known.time and timing.names[0] != known.time[0]:
        # The format's zone is that of its own time column, and the user chose another.
        declared = None
    own = next((zone for name in timing.names if (zone := zones.in_name(name))), declared)
    if known.name is not None or np.isfinite(timing.stamps.offset).all():
        return own
    year = pd.Timestamp(spans.wall[0], unit="us").year
    if tz is not None and clock.says_winter_time(timing.names, tz, year):
        zone = clock.clock_or_standard(tz, spans, filled, log)
        if zone is tz:
            clock.warn_of_clock_time(tz, year, log)
        return zone
    return own and clock.clock_or_standard(own, spans, filled, log)


def zone_of_stamps(
    own: tzinfo | None, offsets: Floats, hints: Hints, table: Table, timing: Timing, log: Log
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
