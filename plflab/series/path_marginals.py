"""One column's distribution at each hour of the year: the map between its values and normal scores."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.special import ndtri

from plflab._core.types import Bools, Floats, Ints
from plflab.errors import PlflabError
from plflab.series.clock import standard_zone
from plflab.series.days import YEAR

_HARMONICS = 4
_SEASONS, _WINDOW = 24, 60  # each season takes its quantiles from the days within 60 of its middle
_GRID = np.linspace(-5, 5, 101)  # the normal scores at which quantiles are tabulated
_WEEKLY = 2.5  # the F statistic from which weekdays are kept
_DARK = 0.01  # of the highest value


class Calendar(NamedTuple):
    """The day of the year from 0 to 364, the hour of the day, and the regressors of some times."""

    day: Ints
    hour: Ints
    regressors: Floats


def calendar(times: pd.DatetimeIndex, zone: tzinfo | None) -> Calendar:
    """The regressors are a constant, the yearly harmonics, and last the six days from Tuesday to Sunday."""
    times = times if zone is None else times.tz_convert(zone)
    share = ((times.dayofyear - 0.5) / (YEAR + times.is_leap_year)).to_numpy()
    angles = 2 * np.pi * np.outer(share, np.arange(1, _HARMONICS + 1))
    weekdays = times.weekday.to_numpy()[:, None] == np.arange(1, 7)
    regressors = np.column_stack([np.ones(len(times)), np.sin(angles), np.cos(angles), weekdays])
    return Calendar((share * YEAR).astype(np.int64), times.hour.to_numpy(np.int64), regressors)


class HourlyMarginal:
    """x = m + s F^-1(Phi(z)), where the mean m, the spread s and the CDF F depend on the hour and the date.

    ``scores`` holds the z of the record, and ``widened`` those of its residuals with the error of m added.
    Both are NaN in gaps, and where the value is certain, as PV's is at night.
    """

    def __init__(self, column: pd.Series) -> None:
        known = column.dropna()
        x, times = known.to_numpy(), known.index
        # People follow the wall clock, and the sun follows standard time. The better fit decides.
        zones = [times.tz and standard_zone(times), times.tz]
        clocks = [calendar(times, zone) for zone in zones]
        errors = [_regress(x, each, weekly=True)[1].var() for each in clocks]
        self.wall_clock = bool(np.ptp(x) and errors[1] < errors[0])
        self._zone = zones[self.wall_clock]
        at, error, rounding = clocks[self.wall_clock], errors[self.wall_clock], 1e-9 * np.abs(x).max()
        self._find_bounds(x, at, column.name)

        gain = _regress(x, at, weekly=False)[1].var() - error
        self.weekly = bool(gain / 6 > _WEEKLY * error / (x.size / 24) + rounding**2)
        self._weights, residuals = _regress(x, at, self.weekly)
        years = ((times[-1] - times).days // YEAR).to_numpy()
        levels = pd.Series(residuals).groupby(years).transform("mean").to_numpy()
        self.between_years = levels.var() / residuals.var() if residuals.std() > rounding else 0.0

        wide, free = residuals + _error_of_mean(residuals, at, years), (self._low < self._high)[at[:2]]
        self._spread = np.sqrt(_smoothed(free * wide**2, at) / _smoothed(free, at).clip(1e-12))
        self._certain = (self._low == self._high) | (self._spread <= rounding)
        spread = np.where(self._certain, np.nan, self._spread)[at[:2]]
        scores = self._tabulate(np.column_stack([residuals / spread, wide / spread]), at)
        self.scores, self.widened = pd.DataFrame(scores, times).reindex(column.index).to_numpy().T

    def hours(self, times: pd.DatetimeIndex) -> tuple[Ints, Bools]:
        """The hour of the day on this column's clock, and whether the value is certain."""
        day, hour, _ = calendar(times, self._zone)
        return hour, self._certain[day, hour]

    def values(self, scores: Floats, times: pd.DatetimeIndex) -> Floats:
        """From (times, paths) of normal scores to values."""
        day, hour, regressors = calendar(times, self._zone)
        mean = (regressors * self._weights[hour]).sum(axis=1, keepdims=True)
        day, hour = day[:, None], hour[:, None]
        place = (scores.clip(_GRID[0], _GRID[-1] - 1e-9) - _GRID[0]) / (_GRID[1] - _GRID[0])
        season, below = day * _SEASONS // YEAR, place.astype(np.int64)
        lower, upper = self._quantiles[season, hour, below], self._quantiles[season, hour, below + 1]
        residuals = self._spread[day, hour] * (lower + (place - below) * (upper - lower))
        return (mean + residuals).clip(self._low[day, hour], self._high[day, hour])

    def _find_bounds(self, x: Floats, at: Calendar, name: object) -> None:
        """Each hour's recorded range in the month around each date, with a margin that is small for PV."""
        low, high = -_highest(-x, at, 31), _highest(x, at, 31)
        if np.isinf(high).any():
            day, hour = np.argwhere(np.isinf(high))[0]
            date = pd.Timestamp("2001-01-01") + pd.Timedelta(days=day)
            raise PlflabError(
                f"Column {name!r} has no value at {hour:02}:00 within 15 days of {date.day} {date:%B} in any "
                "year; give a whole year or more of hourly values, with zeros for PV at night."
            )
        # Sunrise moves quickly, so the night's window is shorter.
        near = _highest(np.abs(x), at, 15)
        dark = np.where(np.isinf(near), np.maximum(high, -low), near) < _DARK * np.abs(x).max()
        self.has_nights = bool(dark.mean() > 0.15)
        local, overall = (0.03, 0.03) if self.has_nights else (0.5, 0.15)
        floor = np.clip(x.min() - overall * np.ptp(x), 0 if x.min() >= 0 else -np.inf, None)
        ceiling = np.clip(x.max() + overall * np.ptp(x), None, 0 if x.max() <= 0 else np.inf)
        self._low = np.where(dark & self.has_nights, 0, (low - local * (high - low)).clip(floor))
        self._high = np.where(dark & self.has_nights, 0, (high + local * (high - low)).clip(None, ceiling))

    def _tabulate(self, residuals: Floats, at: Calendar) -> Floats:
        """Keep F^-1(Phi(z)) of the last column for each season and hour. Return the scores of all columns."""
        self._quantiles, scores = np.zeros((_SEASONS, 24, _GRID.size)), np.full(residuals.shape, np.nan)
        for hour in range(24):
            rows = np.flatnonzero((at.hour == hour) & ~np.isnan(residuals[:, -1]))
            for season in range(_SEASONS):
                away = (at.day[rows] - (season + 0.5) * YEAR / _SEASONS + YEAR / 2) % YEAR - YEAR / 2
                pool = np.sort(residuals[rows[np.abs(away) <= _WINDOW], -1])
                if pool.size < 2:
                    continue
                z = ndtri((np.arange(pool.size) + 0.5) / pool.size)
                own = rows[at.day[rows] * _SEASONS // YEAR == season]
                scores[own] = np.interp(residuals[own], pool, z)
                # Beyond the recorded extremes, each tail goes on with the slope of its outer half.
                slopes = (pool[[0, -1]] - np.interp(z[[0, -1]] / 2, z, pool)) / (z[[0, -1]] / 2)
                beyond = (_GRID - _GRID.clip(z[0], z[-1])) * np.where(_GRID < 0, *slopes)
                self._quantiles[season, hour] = np.interp(_GRID, z, pool) + beyond
        return scores


def _regress(x: Floats, at: Calendar, weekly: bool) -> tuple[Floats, Floats]:
    """Eq. 2.14 without its trend, for each hour of the day: the (24, regressors) weights, and residuals."""
    regressors = at.regressors.copy()
    regressors[:, -6:] *= weekly
    hours = [at.hour == hour for hour in range(24)]
    weights = np.array([np.linalg.lstsq(regressors[rows], x[rows], rcond=1e-9)[0] for rows in hours])
    return weights, x - (regressors * weights[at.hour]).sum(axis=1)


def _error_of_mean(residuals: Floats, at: Calendar, years: Ints) -> Floats:
    """What to add to the residuals so that they are as wide as those of a year that was not fitted.

    If the seasonal curves of n years scatter with the variance V, the residuals hold V (n - 1) / n of it. A
    new year differs from the fitted mean by V (n + 1) / n. So each year's own curve is stretched.
    """
    n, curves = max(2, residuals.size / 24 / YEAR), np.zeros(residuals.size)
    for hour in range(24):
        rows = np.flatnonzero(at.hour == hour)
        basis = np.linalg.qr(at.regressors[rows, :-6])[0]
        for year in np.unique(years[rows]):
            own = years[rows] == year
            curves[rows[own]] = n * basis[own] @ (basis[own].T @ residuals[rows[own]])
    return (np.sqrt((n + 1) / (n - 1)) - 1) * curves


def _highest(x: Floats, at: Calendar, days: int) -> Floats:
    """(365, 24): the highest value at each hour, in a window of days around each date of all years."""
    table = np.full((YEAR, 24), -np.inf)
    np.maximum.at(table, (at.day, at.hour), x)
    return maximum_filter1d(table, days, axis=0, mode="wrap")


def _smoothed(x: Floats | Bools, at: Calendar) -> Floats:
    """(365, 24): the sum at each hour and date of all years, smoothed over about a month."""
    table = np.bincount(24 * at.day + at.hour, x, 24 * YEAR).reshape(YEAR, 24)
    return gaussian_filter1d(table, 15, axis=0, mode="wrap")
