"""What the regression models share: a daily series, split into a predictable part and a residual."""

from typing import Any

import numpy as np
import pandas as pd

from plflab._errors import PlflabError
from plflab._series.days import YEAR, day_numbers, days_after
from plflab._types import Floats
from plflab._values import as_floats, is_whole

_FADE_DAYS = 30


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
        if not np.isfinite(points).all():
            raise PlflabError(f"x holds {points[~np.isfinite(points)][0]}; give finite numbers.")
        return gaussian_kde(self.residuals.dropna(), "silverman")(points.ravel()).reshape(points.shape)

    def forecast(self, steps: int, *, extend_trend: bool = False) -> pd.Series:
        """The predictable part of the days after the last, without 29 February.

        A polynomial soon explodes outside the years that it was fitted to. So the trend of the last year
        repeats, unless ``extend_trend`` is set. The step back to its start is spread over about a month.
        """
        if not is_whole(steps) or steps < 1:
            raise PlflabError(f"steps is {steps!r}; give a whole number of days from 1.")
        days = self._days[-1] + np.arange(1, steps + 1)
        index = days_after(self.observed.index, steps)

        def predicted(trend_days: Floats) -> pd.Series:
            return (self._design(index, days, trend_days) @ self.ols.params).rename(self.observed.name)

        if extend_trend:
            return predicted(days)
        end = np.full(steps, self._days[-1])
        into_year = np.arange(steps) % YEAR + 1
        step_back = predicted(end) - predicted(np.maximum(end - YEAR, 1))
        return predicted(np.maximum(end - YEAR + into_year, 1)) + step_back * np.exp(-into_year / _FADE_DAYS)
