"""From a raw record to whole days of hourly values in standard time (Prusty 2019, section 2.2.2.1)."""

from __future__ import annotations

from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab._core.values import is_real, is_whole, short_repr
from plflab.errors import PlflabError, first_few, warn
from plflab.series import clock, outliers
from plflab.series.bounds import Bounds, read_bounds
from plflab.series.cleaned import Changes, Cleaned
from plflab.series.clock import DAY, HOUR
from plflab.series.days import is_leap_day


def in_short_gap(values: Floats, longest: int) -> Bools:
    """Which values are missing in a run of at most ``longest``."""
    missing = np.isnan(values)
    run = np.cumsum(~missing)
    return missing & (np.bincount(run, weights=missing)[run] <= longest)


def without_gaps(values: Floats, per_day: int, short_gap: int) -> Floats:
    """Short gaps take the previous value (Prusty 2019, section 2.2.2.1); long ones that of the day before.

    The previous value would keep a PV array at its noon output, or at zero, for days. Where nothing comes
    before a gap, what follows it is used in the same way.
    """
    previous = pd.Series(values).ffill().bfill().to_numpy()
    days = np.where(in_short_gap(values, short_gap), previous, values).reshape(-1, per_day)
    same_hour = pd.DataFrame(days).ffill().bfill().to_numpy().ravel()
    # An hour that no day has can only take the previous value.
    return np.where(np.isnan(same_hour), previous, same_hour)


_MUCH = 0.05  # of a column. The thesis fills less than 0.02.
_ROUNDS = 50


def clean(
    data: pd.DataFrame | pd.Series,
    *,
    tz: str | tzinfo | None = None,
    energy: bool = False,
    bounds: Bounds = None,
    spike: float | None = 5,
    fill: bool = True,
    short_gap: int = 3,
) -> Cleaned:
    """Turn a raw record into whole days of hourly values in standard time, without gaps or outliers.

    The shift of daylight saving time is removed, readings within an hour are joined, and 29 February is
    left out. A missing value or an outlier takes the previous value, x[t] = x[t - 1], as in the thesis.
    In a long gap it takes the value of the day before, x[t] = x[t - 24]. Every change is reported.

    Parameters
    ----------
    data : pandas.DataFrame or pandas.Series
        Numbers on an index of interval starts, one or more an hour or one a day. It is not changed.
    tz : str or datetime.tzinfo, optional
        The zone whose standard time is wanted, by default that of the index. For data in UTC, give the
        zone of the site.
    energy : bool, default False
        Whether the values are energies per interval. Those within an hour are then summed, not averaged.
    bounds : (low, high), optional
        The lowest and highest possible reading, in the unit of the data.
        Each is None, one number, or one for each column, by position or by name.
    spike : float or None, default 5
        A value is a spike if it differs from its neighbours by this many times the record's large hourly
        changes (their 99th percentile), or lies this many times the usual range outside that range.
        None turns the test off.
    fill : bool, default True
        False leaves gaps and outliers as NaN.
    short_gap : int, default 3
        The longest gap, in hours, that takes the previous value.

    Returns
    -------
    Cleaned
        The values as ``hourly`` and ``daily(hour)``, and the changes as ``report`` and ``summary``.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Section 2.2.2.1.

    Examples
    --------
    >>> from plflab import datasets, series
    >>> raw = datasets.load("load").frame.iloc[:240].copy()
    >>> raw.iloc[100] = -9999  # a logger's mark for "no reading"
    >>> cleaned = series.clean(raw)
    >>> cleaned.report[["kind", "old"]].to_numpy().tolist()
    [['spike', -9999.0]]
    """
    readings = _as_frame(data)
    low, high = read_bounds(bounds, readings.columns)
    _check_options(energy, spike, fill, short_gap)
    changes = Changes()
    daily = clock.is_daily(readings.index)
    per_day = 1 if daily else 24

    readings, zone = remove_daylight_saving(readings, tz, daily, changes)
    readings = remove_duplicates(readings, changes)
    if not daily and (clock.spacing(readings.index) < HOUR).any():
        # Outliers go first: the mean of a -9999 and three good readings no longer looks like a mark.
        readings = remove_outliers(readings, low, high, spike, changes)
        readings = to_hourly(readings, energy, changes)
        low, high = read_bounds(None, readings.columns)
    record = to_whole_days(readings, per_day, short_gap, changes)
    values = replace_outliers_and_gaps(record, low, high, spike, fill, per_day, short_gap, changes)

    report = changes.table()
    report["time"] = pd.DatetimeIndex(report["time"]).tz_localize(zone)
    values.index = values.index.tz_localize(zone).as_unit(data.index.unit).rename(data.index.name)
    return Cleaned(values, report, per_day, energy)


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise PlflabError(
            f"clean got a {type(data).__name__}; pass plflab.read_timeseries(path), or a Dataset's .frame."
        )
    if not isinstance(data.index, pd.DatetimeIndex):
        raise PlflabError("The index does not hold times; use plflab.read_timeseries, or set_index on them.")
    if data.index.hasnans:
        raise PlflabError(f"Row {data.index.isna().argmax()} has no time; give it one or remove it.")
    if twice := data.columns[data.columns.duplicated()].tolist():
        raise PlflabError(f"Two columns are named {twice[0]!r}; rename one.")
    if not data.notna().any(axis=None):
        raise PlflabError("The data holds no value; give at least one whole day.")
    for name, column in data.infer_objects().items():
        if column.dtype.kind not in "fiub" and column.notna().any():
            raise PlflabError(
                f"Column {name!r} holds {short_repr(column.dropna().iloc[0])}; "
                "drop it or convert it to numbers."
            )
    values = np.column_stack([column.to_numpy(float, na_value=np.nan) for _, column in data.items()])
    return pd.DataFrame(values, data.index.as_unit("us"), data.columns)


def _check_options(energy: Any, spike: Any, fill: Any, short_gap: Any) -> None:
    for name, value in (("energy", energy), ("fill", fill)):
        if not isinstance(value, bool | np.bool_):
            raise PlflabError(f"{name} is {short_repr(value)}; give True or False.")
    if spike is not None and not (is_real(spike) and spike >= 1):
        raise PlflabError(
            f"spike is {short_repr(spike)}; give a factor of 1 or more, or None for no spike test."
        )
    if not (is_whole(short_gap) and short_gap >= 0):
        raise PlflabError(f"short_gap is {short_repr(short_gap)}; give a whole number of hours, 0 or more.")


def remove_daylight_saving(
    readings: pd.DataFrame, tz: Any, daily: bool, changes: Changes
) -> tuple[pd.DataFrame, tzinfo]:
    """Remove the daylight time shift (section 2.2.2.1): t_standard = t_UTC + the zone's winter offset.

    Returns the readings in order, on an index of standard time without a zone; and that zone.
    """
    given = readings.index
    local = clock.in_zone(given, tz)
    zone = clock.standard_zone(local)
    if daily:
        # Midnights are dates, and a date is the same in every zone.
        on_clock = given.tz_localize(None)
        dated = given if (on_clock == on_clock.normalize()).all() else local
        readings = readings.set_axis(dated.tz_localize(None)).sort_index(kind="stable")
        regular = clock.on_days(readings.index)
    else:
        readings = readings.set_axis(local.tz_convert(zone).tz_localize(None)).sort_index(kind="stable")
        regular = clock.on_hours(readings.index)
    moved = readings.set_axis(regular)
    changes.add("moved", (regular != readings.index)[:, None] & moved.notna().to_numpy(), moved, moved)
    return moved.sort_index(kind="stable"), zone


def remove_duplicates(readings: pd.DataFrame, changes: Changes) -> pd.DataFrame:
    """Of several values for one time, the first is kept."""
    if readings.index.is_unique:
        return readings
    kept = readings.groupby(level=0).first()
    later = readings.notna() & (readings.notna().groupby(level=0).cumsum() > 1)
    changes.add("duplicate", later, readings, kept.reindex(readings.index))
    return kept


def _bounded(record: pd.DataFrame, low: Floats, high: Floats) -> tuple[Floats, Bools, Bools]:
    """The values within their bounds, which of them were clipped, and which were removed."""
    old = record.to_numpy()
    new = np.column_stack([outliers.within(*each) for each in zip(old.T, low, high, strict=True)])
    return new, ~np.isnan(new) & (new != old), np.isnan(new) & ~np.isnan(old)


def remove_outliers(
    readings: pd.DataFrame, low: Floats, high: Floats, spike: float | None, changes: Changes
) -> pd.DataFrame:
    """Set readings that are beyond the bounds, or are spikes, to NaN, before they are averaged."""
    values, clipped, removed = _bounded(readings, low, high)
    changes.add("clipped", clipped, readings, values)
    changes.add("out of bounds", removed, readings)
    if spike is not None:
        per_hour = round(HOUR / clock.spacing(readings.index).median())
        found = np.column_stack([outliers.spikes(column, spike, per_hour) for column in values.T])
        changes.add("spike", found, readings)
        values[found] = np.nan
    return pd.DataFrame(values, readings.index, readings.columns)


def to_hourly(readings: pd.DataFrame, energy: bool, changes: Changes) -> pd.DataFrame:
    """The mean of the readings in each hour. Energies are summed, and a partial hour is scaled up."""
    steps = clock.spacing(readings.index)
    # The tenth of a step keeps a stamp such as 00:59:59.997 in the hour that it is meant to start.
    starts = (readings.index + steps / 10).floor("h").as_unit("us")
    hours = readings.groupby(starts)
    counts = hours.count().to_numpy()
    expected = pd.Series(HOUR / steps).groupby(starts).median().round().to_numpy()[:, None]
    # Rounding must not take a mean past the readings, and so past a bound.
    values = hours.mean().clip(hours.min(), hours.max())
    if energy:
        values = hours.sum(min_count=1).where(counts >= expected, values * expected)
    unknown = values * np.nan
    changes.add("summed" if energy else "averaged", (counts >= expected) & (counts > 1), unknown, values)
    changes.add("partial hour", (counts > 0) & (counts < expected), unknown, values)
    return values


def to_whole_days(readings: pd.DataFrame, per_day: int, short_gap: int, changes: Changes) -> pd.DataFrame:
    """A row for every hour (or day), with NaN where there is no reading.

    29 February is left out, so that every year has the 365 days of eq. 2.14.
    """
    first, last = readings.index[[0, -1]]
    if (last - first) / DAY * per_day > 100 * len(readings) + 1000:
        raise PlflabError(
            f"There are only {len(readings)} times between {first} and {last}; correct or remove stray dates."
        )
    if per_day == 24:
        # A first or last day that lacks no more than a short gap is completed; others are dropped.
        slack = min(short_gap, 23) * HOUR
        first, last = (first - slack).ceil("D"), (last + HOUR + slack).floor("D") - HOUR
    grid = pd.date_range(first, last, freq=DAY / per_day, unit="us")
    kept = grid[~is_leap_day(grid)]
    if kept.empty:
        raise PlflabError(
            f"The data from {readings.index[0]} to {readings.index[-1]} (standard time) holds no whole day "
            "other than 29 February; give a longer record."
        )
    present = readings.notna().to_numpy()
    on_grid = readings.index.isin(grid)
    changes.add("partial day", present & ~on_grid[:, None], readings)
    changes.add("leap day", present & (on_grid & ~readings.index.isin(kept))[:, None], readings)
    return readings.reindex(kept)


def replace_outliers_and_gaps(
    record: pd.DataFrame,
    low: Floats,
    high: Floats,
    spike: float | None,
    fill: bool,
    per_day: int,
    short_gap: int,
    changes: Changes,
) -> pd.DataFrame:
    """Remove outliers and fill missing values, column by column (section 2.2.2.1).

    In a short gap x[t] = x[t - 1], as in the thesis. In a long gap x[t] = x[t - 24].
    """
    longest = short_gap if per_day == 24 else 1
    values, clipped, removed = _bounded(record, low, high)
    spiky, short = np.zeros((2, *values.shape), bool)
    for at, column in enumerate(values.T):
        spiky[:, at] = _remove_spikes(column, spike)
        short[:, at] = in_short_gap(column, longest)
        # Filling changes what is usual in the record, so the test is repeated until it finds nothing.
        for _ in range(_ROUNDS if fill else 0):
            if not np.isnan(column).any():
                break
            column[:] = without_gaps(column, per_day, longest)
            found = _remove_spikes(column, spike)
            spiky[:, at] |= found
            if not found.any():
                break

    missing = record.isna().to_numpy()
    filled = missing & ~np.isnan(values)
    changes.add("clipped", clipped & ~spiky, record, values)
    changes.add("out of bounds", removed, record, values)
    changes.add("spike", spiky & ~missing & ~removed, record, values)
    changes.add("short gap", filled & short, record, values)
    changes.add("long gap", filled & ~short, record, values)
    repaired = pd.DataFrame(values, record.index, record.columns)
    _warn_of_losses(repaired, (filled | removed | spiky).mean(axis=0), fill)
    return repaired


def _remove_spikes(column: Floats, spike: float | None) -> Bools:
    """Set spikes to NaN in place, large ones first since they can hide smaller ones, and say which."""
    removed = np.zeros(len(column), bool)
    while spike is not None and (found := outliers.spikes(column, spike)).any():
        column[found] = np.nan
        removed |= found
    return removed


def _warn_of_losses(repaired: pd.DataFrame, shares: Floats, fill: bool) -> None:
    empty = repaired.isna().all()
    if empty.any():
        warn(f"No usable value is in {first_few(map(repr, empty.index[empty]))}; drop it, or check bounds.")
    much = [
        f"{share:.0%} of {name!r}"
        for name, share in zip(repaired.columns, shares, strict=True)
        if share > _MUCH and not empty[name]
    ]
    if much and fill:
        warn(
            f"Cleaning filled {first_few(much)} with copies of other values, which distorts spreads and "
            "correlations; see .report, and cut the record or pass fill=False."
        )
    elif much:
        warn(f"Cleaning removed {first_few(much)} as outliers; see .report, and check bounds and spike.")
