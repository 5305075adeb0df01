"""What the regression models share: a daily series, split into a predictable part and a residual."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from plflab._core.types import Floats
from plflab._core.values import as_floats, is_whole
from plflab.errors import PlflabError, warn
from plflab.series.days import YEAR, day_numbers, days_after

MONTH = 30  # days
# The most leverage that a prediction may have: it is then as sure as the mean of four measurements.
MOST_LEVERAGE = 0.25


def ahead(design: Callable[[Floats], Floats], measured: Floats, days: Floats) -> Floats:
    """The regressors of later days, from a function that gives them with the trend taken at other days.

    The trend of the last measured year repeats, and the step back to its start fades within about a month.
    The step spans exactly a year, so it is the same however a fit divides the seasons between its terms.
    A shorter record has no year to repeat, and its trend stays where it ended.
    """
    last = np.full(days.size, measured[-1])
    if measured[-1] - measured[0] < YEAR - MONTH:
        return design(last)
    into_year = (days - last - 1) % YEAR + 1
    step_back = design(last) - design(last - YEAR)
    return design(last - YEAR + into_year) + step_back * np.exp(-into_year / MONTH)[:, None]


def leverages(known: Floats, wanted: Floats) -> Floats:
    """The largest leverage among the rows ``wanted``, for each leading part of the regressors ``known``.

    A row's leverage is the variance of its prediction over that of a measurement.
    """
    # The added rows give a huge leverage, and no error, where the record leaves a term open altogether.
    triangle = np.linalg.qr(np.vstack([known, 1e-9 * np.eye(known.shape[1])]), "r")
    parts = solve_triangular(triangle, wanted.T, trans="T") ** 2
    return np.asarray(parts.cumsum(axis=0).max(axis=1, initial=0))


def days_from_record(measured: Floats, days: Floats) -> Floats:
    """How far each day is from a time of year that was measured, in any year."""
    seen = np.unique(measured % YEAR)
    apart = np.abs((np.arange(YEAR)[:, None] - seen + YEAR // 2) % YEAR - YEAR // 2)
    return np.asarray(apart.min(axis=1)[days.astype(int) % YEAR])


def least_squares(observed: pd.Series, regressors: pd.DataFrame) -> Any:
    """The parameters that minimise the residual sum of squares, as a result of statsmodels.

    RS = sum over the measured days k of (y[k] - fitted[k])^2 (Prusty 2019, eq. 2.2). At its minimum the
    derivative of RS by each parameter is zero (eq. 2.3).
    """
    from statsmodels.regression.linear_model import OLS

    known = observed.notna().to_numpy()
    if known.sum() <= regressors.shape[1]:
        raise PlflabError(
            f"The series has {known.sum()} measured days, too few for the model; give a longer one, "
            "or fewer terms."
        )
    return OLS(observed[known], regressors[known], hasconst=True).fit()


class Fit:
    """A daily series split into its predictable part and residuals = observed - fitted (eq. 2.13)."""

    def __init__(self, observed: pd.Series, regressors: pd.DataFrame, ols: Any) -> None:
        self.observed, self.ols = observed, ols
        self.fitted = (regressors @ ols.params).rename(observed.name)
        self.residuals = observed - self.fitted
        self._days, self._known = day_numbers(observed.index), observed.notna().to_numpy()
        self._regressors = regressors.to_numpy()

    def _design(self, index: pd.Index, days: Floats, trend_days: Floats) -> pd.DataFrame:
        """The regressors of later days. The trend's terms are taken at ``trend_days``."""
        raise NotImplementedError

    @property
    def bic(self) -> float:
        """The Bayesian information criterion (Prusty 2019, eq. 2.19). Lower is better."""
        with np.errstate(divide="ignore"):
            return float(self.ols.bic)

    @property
    def cv_percent(self) -> float:
        """The residuals' standard deviation as a percentage of the observed mean (Prusty 2019, eq. 2.20)."""
        mean = self.observed.mean()
        return float(100 * self.residuals.std() / mean) if mean else np.nan

    def density(self, x: ArrayLike) -> Floats:
        """Estimate the probability density of the residuals with a Gaussian kernel.

        For N residuals r[i] with the standard deviation s, and the standard normal density phi::

            f(x) = sum(phi((x - r[i]) / h)) / (N h)        (B.1)
            h = (4 s^5 / (3 N))^(1/5)                      (B.2)

        Parameters
        ----------
        x : float or array_like
            The residuals at which the density is wanted, in the unit of the data.

        Returns
        -------
        numpy.ndarray
            The density at each point, in the shape of ``x``.

        References
        ----------
        Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
        Generations. Appendix B.

        Examples
        --------
        >>> import plflab
        >>> noon = plflab.datasets.load("temperature").frame["stockholm"].at_time("12:00")
        >>> plflab.fit_seasonal(noon, 1, [1]).density([-5, 0, 5]).round(2)
        array([0.04, 0.1 , 0.05])
        """
        from scipy.stats import gaussian_kde

        if not self.residuals.std() > 1e-12 * self.observed.abs().max():
            raise PlflabError(
                "The residuals are all zero, so they have no density; choose a series that varies."
            )
        points = as_floats(x, "x")
        if not np.isfinite(points).all():
            raise PlflabError(f"x holds {points[~np.isfinite(points)][0]}; give finite numbers.")
        return gaussian_kde(self.residuals.dropna(), "silverman")(points.ravel()).reshape(points.shape)

    def forecast(self, steps: int, *, extend_trend: bool = False) -> pd.Series:
        """Forecast the predictable part of the days after the record.

        A warning tells of terms that the record cannot support, and of seasons that it does not cover.

        Parameters
        ----------
        steps : int
            The number of days. 29 February is left out.
        extend_trend : bool, default False
            Whether to continue the polynomial trend, which soon grows without bound outside the fitted years.
            By default the trend of the last year repeats, and the jump back to its start is spread over
            about a month.

        Returns
        -------
        pandas.Series
            The forecast in the unit of the data, on labels that continue the record's index.

        Examples
        --------
        >>> import plflab
        >>> noon = plflab.datasets.load("temperature").frame["stockholm"].at_time("12:00")
        >>> forecast = plflab.fit_seasonal(noon, 1, [1]).forecast(365)
        >>> print(forecast.index[0].date(), forecast.idxmax().month_name())
        2026-01-01 July
        """
        if not is_whole(steps) or steps < 1:
            raise PlflabError(f"steps is {steps!r}; give a whole number of days from 1.")
        model = self._forecaster
        index, days, rows = model._ahead(steps, extend_trend)
        doubts = self._doubts(index, days)
        if extend_trend and model._extends_badly(rows):
            doubts.append(
                "The record says too little about where its trend leads, so the extended forecast may be far "
                "off; leave extend_trend out, or fit a straight trend to two years or more."
            )
        for doubt in doubts:
            self._warn(doubt)
        return pd.Series(rows @ model.ols.params.to_numpy(), index, name=self.observed.name)

    @cached_property
    def _forecaster(self) -> Fit:
        """The fit that forecasts: this one, or another to the same days whose terms hold beyond them."""
        return self

    def _ahead(self, steps: int, extend_trend: bool = False) -> tuple[pd.Index, Floats, Floats]:
        """The labels, numbers and regressors of the next days."""
        index, days = days_after(self.observed.index, steps), self._days[-1] + np.arange(1, steps + 1)

        def design(trend_days: Floats) -> Floats:
            return self._design(index, days, trend_days).to_numpy()

        return index, days, design(days) if extend_trend else ahead(design, self._days[self._known], days)

    def _leverage(self, rows: Floats) -> float:
        return float(leverages(self._regressors[self._known], rows)[-1])

    def _can_forecast(self) -> bool:
        return self._leverage(self._ahead(YEAR)[2]) <= MOST_LEVERAGE

    def _extends_badly(self, rows: Floats) -> bool:
        return self._leverage(rows) > MOST_LEVERAGE

    def _doubts(self, index: pd.Index, days: Floats) -> list[str]:
        """What the user should know about a forecast of these days."""
        unseen = days_from_record(self._days[self._known], days) > MONTH
        if not unseen.any():
            return []
        return [
            f"{unseen.sum()} days of the forecast, the first at {index[unseen][0]}, are more than a month "
            "from any time of year that was measured, so their season is a guess; give a record of a whole "
            "year, or forecast fewer days."
        ]

    def _check_gaps(self) -> None:
        if not self._known.all() and self._leverage(self._regressors[~self._known]) > 1:
            self._warn(
                "The record does not fix so many terms across its gaps, so the fitted values of days without "
                "a measurement may be far off; give fewer terms, or drop those days."
            )

    def _warn(self, message: str) -> None:
        warn(message if self.observed.name is None else f"Column {self.observed.name!r}: {message}")
