"""The time zone in which the chargers stand."""

from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from plflab._core.types import Floats, Ints
from plflab.errors import first_few
from plflab.io._tabular import zones
from plflab.io._tabular.context import Log
from plflab.io._tabular.grid import spread
from plflab.io._tabular.stamps import HOUR

# A zone for each pair of abbreviations, winter's and summer's.
_PLACES = {
    "America/Los_Angeles": ("PST", "PDT"),
    "America/Denver": ("MST", "MDT"),
    "America/Chicago": ("CST", "CDT"),
    "America/New_York": ("EST", "EDT"),
    "America/Anchorage": ("AKST", "AKDT"),
    "Europe/London": ("GMT", "BST"),
    "Europe/Lisbon": ("WET", "WEST"),
    "Europe/Brussels": ("CET", "CEST", "MEZ", "MESZ"),
    "Europe/Athens": ("EET", "EEST"),
    "Australia/Sydney": ("AEST", "AEDT"),
}


def clock_of(labels: set[str]) -> tuple[tzinfo, tuple[str, ...]] | None:
    """The zone whose summer time is among the abbreviations, and all that it uses.

    MST alone names none, as it may be Denver in winter or Phoenix all year.
    """
    found = [name for name, own in _PLACES.items() if labels & set(own[1::2])]
    return (ZoneInfo(found[0]), _PLACES[found[0]]) if len(found) == 1 else None


def local_zone(named: set[tzinfo], instants: Ints, offsets: Floats, log: Log) -> tzinfo:
    """The zone that the file names, or else one whose clock shows the file's local times."""
    named = {zone for zone in named if zone is not UTC}
    if len(named) > 1:
        raise log.error(
            f"it has the time zones {first_few(sorted(map(str, named)))}; "
            "split it by zone, or give one as tz=."
        )
    if named:
        return named.pop()
    if not offsets.any():
        raise log.error(
            "its stamps are in UTC and do not tell the local time; give the chargers' zone with tz=, "
            "such as tz='Europe/Amsterdam', or tz='UTC' if that is local."
        )
    if (offsets == offsets[0]).all():
        return zones.fixed(offsets[0] / HOUR)

    def fits(name: str, rows: Ints | slice) -> bool:
        times = pd.DatetimeIndex(instants[rows].astype("M8[us]"), tz="UTC").tz_convert(name)
        return np.array_equal(times.tz_localize(None).asi8 - instants[rows], offsets[rows])

    few = spread(len(instants), 40)
    for name in _PLACES:
        if fits(name, slice(None)):
            break
    else:
        cities = sorted(name for name in available_timezones() if "/" in name)
        name = next((name for name in cities if fits(name, few) and fits(name, slice(None))), "")
    if not name:
        raise log.error("its offsets from UTC fit no single time zone; give the chargers' zone with tz=.")
    log.notes.append(f"The offsets from UTC are those of {name}, which was taken as the local zone.")
    return ZoneInfo(name)
