"""Putting readings on standard time and on whole hours."""

from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from plflab.errors import PlflabError, warn

HOUR = pd.Timedelta("1h")
DAY = pd.Timedelta("24h")


def in_zone(times: pd.DatetimeIndex, tz: Any) -> pd.DatetimeIndex:
    """The same instants in the zone ``tz``. Times without a zone are read as its clock times."""
    if tz is None:
        if times.tz is None:
            raise PlflabError("The times have no time zone; name it, as in tz='Europe/Berlin' or tz='UTC'.")
        return times
    try:
        zone = pd.Timestamp("2000-01-15", tz=tz).tzinfo if isinstance(tz, str | tzinfo) else None
    except (KeyError, ValueError, TypeError, IndexError):
        zone = None
    if zone is None:
        raise PlflabError(f"tz is {tz!r}; give a zone such as 'Europe/Berlin', 'UTC' or '-06:00'.")
    if times.tz is not None:
        return times.tz_convert(tz)
    # Of a clock time that comes twice in autumn, the first is summer time.
    local = times.tz_localize(tz, ambiguous=~times.duplicated(), nonexistent="NaT")
    skipped = local.isna()
    if (times[skipped] == times[skipped].normalize()).all():
        # Some zones skip midnight itself, which must not cost a table of dates its day.
        return times.tz_localize(tz, ambiguous=~times.duplicated(), nonexistent="shift_forward")
    raise PlflabError(
        f"The clocks of {tz} skip {times[skipped][0]}; if the data is in standard time all year, "
        "give its offset, as in tz='+01:00'."
    )


def standard_zone(times: pd.DatetimeIndex) -> tzinfo:
    """The zone's winter offset, as a fixed zone. If the law changed it, the one that most readings have.

    Winter's is the lower of January's and July's. That holds in both hemispheres, and in Ireland, whose law
    calls summer time standard, so that ``dst()`` would mislead.
    """
    zone = times.tz
    if zone.utcoffset(None) is not None:
        return zone
    votes: dict[timedelta, int] = {}
    for year, count in times.year.value_counts().sort_index().items():
        offset = min(pd.Timestamp(year, month, 15, tz="UTC").tz_convert(zone).utcoffset() for month in (1, 7))
        votes[offset] = votes.get(offset, 0) + count
    return timezone(max(votes, key=votes.__getitem__))


def is_daily(times: pd.DatetimeIndex) -> bool:
    """Whether there is one value a day, rather than one or more an hour. Any other spacing is refused."""
    steps = times.unique().sort_values().to_series().diff().dropna()
    if steps.empty:
        raise PlflabError(f"The only time in the data is {times[0]}; give at least one whole day.")
    # Missing rows only lengthen steps, so a low quantile is the spacing even of a patchy record.
    step = steps.quantile(0.25, interpolation="lower")
    if step > 1.5 * HOUR and abs(step - DAY) > 4 * HOUR:
        raise PlflabError(
            f"The values are {step / HOUR:g} hours apart; give one a day or at least one an hour, for "
            "example with frame.resample('1h').interpolate()."
        )
    return bool(step > 1.5 * HOUR)


def on_days(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Each reading's date on its own clock, at the most common time of day, without a zone."""
    clock = times.tz_localize(None).round("min")
    return clock.normalize() + (clock - clock.normalize()).to_series().mode().iloc[0]


def spacing(times: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """How long each of these sorted readings lasts, an hour at most. A meter's interval can change midway."""
    distinct = times.unique()
    seconds = np.append(np.minimum((distinct[1:] - distinct[:-1]).total_seconds(), 3600), np.nan)
    usual = pd.Series(seconds).rolling(25, center=True, min_periods=1).median().to_numpy()
    lasting = np.round(1e9 * np.where(usual < 2700, usual, 3600)).astype("timedelta64[ns]")
    return pd.TimedeltaIndex(lasting[distinct.searchsorted(times)])


def on_hours(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Hourly readings at the nearest whole hour, and at the earlier one from half past. Others stay."""
    nearest = (times - HOUR / 2).ceil("h")
    moved = times.where(spacing(times) < HOUR, nearest)
    minutes = np.median(abs(moved - times) / pd.Timedelta("1min"))
    if minutes > 15:
        warn(
            f"The hourly values start {minutes:.0f} minutes off the hours of standard time and were moved "
            "onto them; to keep their true times, pass as tz a fixed offset in which they start on the hour."
        )
    return moved
