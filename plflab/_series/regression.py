"""What the regression models share: a daily series, split into a predictable part and a residual."""

from typing import Any

import numpy as np
import pandas as pd

from plflab._errors import PlflabError
from plflab._types import Floats
from plflab._values import as_floats, is_whole

YEAR = 365  # days, with 29 February left out
_FADE_DAYS = 30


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
    index = _as_dates(daily.index) if isinstance(daily, pd.Series) else None
    series = pd.Series(values, index, name=getattr(daily, "name", None), copy=True)
    for label, value in series[np.isinf(values)].items():
        raise PlflabError(f"The daily value at {label} is {value}; give a finite number, or NaN for a gap.")
    return series


def _as_dates(index: pd.Index) -> pd.Index:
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
    if index.dtype.kind == "i" and len(index) > 1 and index.is_monotonic_increasing and index.is_unique:
        # Row numbers, perhaps with gaps, and perhaps every 24th of an hourly table
        since_first = (index - index[0]).to_numpy()
        return since_first // np.gcd.reduce(since_first) + 1.0
    if not isinstance(index, pd.DatetimeIndex) or index.empty:
        return np.arange(1.0, len(index) + 1)
    dates = index.tz_localize(None).normalize()
    for position in np.flatnonzero(~(np.diff(dates) > np.timedelta64(0)))[:1]:
        raise PlflabError(
            f"{index[position + 1]} follows {index[position]}, but the series must have one value a day, "
            "in order; "
            "plflab.series.clean(frame).daily(hour) makes such a series from hourly data."
        )
    calendar = pd.date_range(dates[0], dates[-1])
    counted = calendar[~_is_leap_day(calendar) | calendar.isin(dates)]
    return counted.get_indexer(dates) + 1.0


def _is_leap_day(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((dates.month == 2) & (dates.day == 29))


class Fit:
    """A least-squares fit to a daily series.

    Attributes
    ----------
    observed, fitted, residuals
        Series on the same days, with observed = fitted + residuals. A day without a measurement has a fitted
        value, and NaN as its residual.
    ols
        The fit as statsmodels reports it, for standard errors and diagnostics.
    """

    def __init__(self, observed: pd.Series) -> None:
        from statsmodels.regression.linear_model import OLS

        self.observed, self._days = observed, day_numbers(observed.index)
        known = observed.notna().to_numpy()
        design = self._design(observed.index, self._days, self._days) if known.any() else pd.DataFrame()
        if known.sum() <= design.shape[1]:
            raise PlflabError(
                f"The series has {known.sum()} measured days, too few for the model; give a longer one, "
                "or fewer terms."
            )
        self.ols = OLS(observed[known], design[known], hasconst=True).fit()
        self.fitted = (design @ self.ols.params).rename(observed.name)
        self.residuals = observed - self.fitted

    def _design(self, index: pd.Index, days: Floats, trend_days: Floats) -> pd.DataFrame:
        """The regressors of these days. The trend's terms are taken at ``trend_days``."""
        raise NotImplementedError

    @property
    def bic(self) -> float:
        """The Bayesian information criterion (Prusty 2019, eq. 2.19). Lower is better."""
        with np.errstate(divide="ignore"):
            return float(self.ols.bic)

    @property
    def cv_percent(self) -> float:
        """The residuals' standard deviation as a percentage of the observed mean (eq. 2.20)."""
        mean = self.observed.mean()
        return float(100 * self.residuals.std() / mean) if mean else np.nan

    def density(self, x: Any) -> Floats:
        """The residuals' Gaussian kernel density, with Silverman's bandwidth (eqs B.1 to B.3)."""
        from scipy.stats import gaussian_kde

        if not self.residuals.std() > 1e-12 * self.observed.abs().max():
            raise PlflabError(
                "The residuals are all zero, so they have no density; choose a series that varies."
            )
        points = as_floats(x, "x")
        return gaussian_kde(self.residuals.dropna(), "silverman")(points.ravel()).reshape(points.shape)

    def forecast(self, steps: int, *, extend_trend: bool = False) -> pd.Series:
        """The predictable part of the days after the last, without 29 February.

        A polynomial soon explodes outside the years that it was fitted to. So the trend of the last year
        repeats, unless ``extend_trend`` is set. The step back to its start is spread over about a month.
        """
        if not is_whole(steps) or steps < 1:
            raise PlflabError(f"steps is {steps!r}; give a whole number of days from 1.")
        days = self._days[-1] + np.arange(1, steps + 1)
        past = self.observed.index
        if isinstance(past, pd.DatetimeIndex):
            dates = pd.date_range(past[-1], periods=steps + steps // YEAR + 2, freq="24h")[1:]
            index: pd.Index = dates[~_is_leap_day(dates)][:steps].rename(past.name)
        else:
            index = pd.RangeIndex(len(past), len(past) + steps)

        def predicted(trend_days: Floats) -> pd.Series:
            return (self._design(index, days, trend_days) @ self.ols.params).rename(self.observed.name)

        if extend_trend:
            return predicted(days)
        end = np.full(steps, self._days[-1])
        into_year = np.arange(steps) % YEAR + 1
        step_back = predicted(end) - predicted(np.maximum(end - YEAR, 1))
        return predicted(np.maximum(end - YEAR + into_year, 1)) + step_back * np.exp(-into_year / _FADE_DAYS)
