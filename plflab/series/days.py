"""Series of one value a day, and their calendar, in which a year has 365 days."""

from typing import Any

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab._core.values import as_floats
from plflab.errors import PlflabError

YEAR = 365  # days, with 29 February left out


def as_daily(daily: Any) -> pd.Series:
    """One float a day. NaN marks a day without a measurement."""
    if isinstance(daily, pd.DataFrame):
        if daily.shape[1] != 1:
            raise PlflabError(
                f"The daily values have {daily.shape[1]} columns; pick one, "
                "or use plflab.series.by_hour for all."
            )
        daily = daily.iloc[:, 0]
    values = as_floats(daily, "The daily values")
    if values.ndim != 1:
        raise PlflabError(f"The daily values have the shape {values.shape}; give one number a day.")
    index = as_dates(daily.index) if isinstance(daily, pd.Series) else None
    series = pd.Series(values, index, name=getattr(daily, "name", None), copy=True)
    if len(bad := series[np.isinf(values)]):
        raise PlflabError(
            f"The daily value at {bad.index[0]} is {bad.iloc[0]}; give a finite number, or NaN for a gap."
        )
    return series


def as_dates(index: pd.Index) -> pd.Index:
    """Days given as periods, ``datetime.date`` or ISO text become times, so that gaps between them count."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("date", "datetime", "string"):
        try:
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except (TypeError, ValueError):
            raise PlflabError(
                f"The index, which starts with {index[0]!r}, is not dates such as '2020-01-31'; "
                "convert it with pandas.to_datetime, or pass .to_numpy() for consecutive days."
            ) from None
    return index


def day_numbers(index: pd.Index) -> Floats:
    """1 for the first day, running on through the years. 29 February counts if it is in the index."""
    if step := _rows_a_day(index):
        return (index - index[0]).to_numpy() // step + 1.0
    if not isinstance(index, pd.DatetimeIndex) or index.empty:
        return np.arange(1.0, len(index) + 1)
    dates = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    if (bad := np.flatnonzero(~(np.diff(dates) > np.timedelta64(0)))).size:
        raise PlflabError(
            f"{index[bad[0] + 1]} follows {index[bad[0]]}, but the series must have one value a day, in "
            "order; plflab.series.clean(frame).daily(hour) makes such a series from hourly data."
        )
    places = (dates - dates[0]).astype(np.int64)
    counted = ~is_leap_day(pd.DatetimeIndex(np.arange(dates[0], dates[-1] + 1)))
    counted[places] = True
    return counted.cumsum(dtype=float)[places]


def days_after(index: pd.Index, steps: int) -> pd.Index:
    """The labels of the days that follow these, without 29 February."""
    if step := _rows_a_day(index):
        return pd.RangeIndex(index[-1] + step, index[-1] + step * (steps + 1), step, name=index.name)
    if not isinstance(index, pd.DatetimeIndex):
        return pd.RangeIndex(len(index), len(index) + steps)
    count, clock = steps + steps // YEAR + 2, index.tz_localize(None)
    if (clock - clock.normalize()).nunique() == 1:
        # Days at one time on the clock stay at it when the clocks change.
        dates = pd.date_range(clock[-1], periods=count).tz_localize(
            index.tz, ambiguous=np.ones(count, bool), nonexistent="shift_forward"
        )
    else:
        dates = pd.date_range(index[-1], periods=count, freq="24h")
    return dates[1:][~is_leap_day(dates[1:])][:steps].rename(index.name)


def is_leap_day(dates: pd.DatetimeIndex) -> Bools:
    return np.asarray((dates.month == 2) & (dates.day == 29))


def _rows_a_day(index: pd.Index) -> int:
    """Of rising row numbers, which may have gaps or be every 24th of an hourly table. Otherwise 0."""
    if index.dtype.kind == "i" and len(index) > 1 and index.is_monotonic_increasing and index.is_unique:
        return int(np.gcd.reduce((index - index[0]).to_numpy()))
    return 0
