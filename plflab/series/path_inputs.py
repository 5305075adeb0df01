"""Checks of the records and the times that users pass to the model of hourly paths."""

from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.values import short_repr
from plflab.errors import PlflabError, warn
from plflab.series import outliers
from plflab.series.cleaning import _as_frame
from plflab.series.clock import DAY, HOUR, in_zone


def as_hourly(given: Any) -> pd.DataFrame:
    """Floats with a row for every hour, in order. A missing row becomes NaN."""
    if not isinstance(given, pd.DataFrame | pd.Series):
        raise PlflabError(
            f"The records are a {type(given).__name__}; give a DataFrame with times as its index, such as "
            "plflab.read_timeseries(path) or a Dataset's .frame."
        )
    records = _as_frame(given).sort_index()
    if records.index.has_duplicates:
        raise PlflabError(
            f"The records have {records.index[records.index.duplicated()][0]} twice; use "
            "plflab.series.clean(records, tz=..., fill=False).hourly, which also reads a clock change."
        )
    if (odd := (records.index - records.index[0]) % HOUR != pd.Timedelta(0)).any():
        raise PlflabError(
            f"The records have {records.index[odd][0]}, which is not a whole number of hours after their "
            "first time; give hourly values, such as records.resample('h').mean()."
        )
    records = records.asfreq("h")
    for name, column in records.items():
        if column.isna().all() or np.isinf(column).any():
            raise PlflabError(f"Column {name!r} is empty or has infinite values; give numbers, or drop it.")
        if (found := outliers.spikes(column.to_numpy(), 5)).any():
            warn(
                f"Column {name!r} is {column[found].iloc[0]:g} at {column.index[found][0]}, which looks like "
                f"a fault ({found.sum()} such values in all) and widens the paths; if so, set it to NaN."
            )
    return records


def as_times(given: Any, last: pd.Timestamp) -> pd.DatetimeIndex:
    """The hours to simulate, for a record whose last row is at ``last``."""
    if isinstance(given, str | timedelta) and not str(given).isdigit():
        with suppress(ValueError):
            if (length := pd.Timedelta(given)) >= HOUR and not length % HOUR:
                first = last + HOUR
                end = first + length
                if first.tz is not None and not length % DAY:  # whole days are those of the calendar
                    end += first.utcoffset() - end.utcoffset()
                return pd.date_range(first, end - HOUR, freq="h", unit="ns")
    if not isinstance(given, pd.DatetimeIndex) or given.empty or given.hasnans:
        raise PlflabError(
            f"times is {short_repr(given)}; give whole hours or days such as '48h' or '31D', or a "
            "DatetimeIndex such as pandas.date_range(start, end, freq='h', tz=...)."
        )
    if last.tz is None and given.tz is not None:
        raise PlflabError("The times have a time zone and the records had none; give both one, or neither.")
    times = in_zone(given, last.tz) if given.tz is None and last.tz is not None else given
    if not (times.is_monotonic_increasing and times.is_unique):
        raise PlflabError("The times are out of order or repeat; sort them, and give each time once.")
    if (odd := (times - last) % HOUR != pd.Timedelta(0)).any():
        raise PlflabError(
            f"The times have {times[odd][0]}, which lies between the hours of the records; give hourly times "
            "like theirs, and interpolate the paths if you need finer steps."
        )
    return times
