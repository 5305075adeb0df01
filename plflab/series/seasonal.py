"""The trend-and-harmonics model for load and temperature (Prusty 2019, eq. 2.14), and its rivals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.types import Floats
from plflab._core.values import is_whole, short_repr
from plflab.errors import PlflabError, suggest
from plflab.series import seasonal_terms, week
from plflab.series.days import YEAR, as_daily, is_leap_day
from plflab.series.regression import Fit, least_squares
from plflab.series.seasonal_terms import Harmonics, SeasonalTerms, is_long

M2_TERMS = {"load": (3, (1, 2, 3, 4, 5)), "temperature": (2, (1,))}  # the trend's order, and the harmonics
_HIGHEST = YEAR // 2  # a daily series cannot show a faster wave
_MOST_LEAP_DAYS = 3  # each puts the waves a day further from the calendar

_Asked = tuple[int | None, Harmonics]  # the trend order and the harmonics, as the user gave them


class SeasonalFit(Fit):
    """A trend and yearly harmonics, fitted to a daily series. ``fit_seasonal`` returns it.

    Attributes
    ----------
    observed, fitted, residuals : pandas.Series
        The data, its predictable part and its uncertain part, with observed = fitted + residuals. A day
        without a measurement has a fitted value, and NaN as its residual.
    ols : statsmodels.regression.linear_model.RegressionResults
        The fit as statsmodels reports it, for standard errors and diagnostics.
    trend_order : int
        The degree of the polynomial trend, t0 of eq. 2.14.
    harmonics : list of int
        The waves per year, H of eq. 2.14, with the most dominant first.
    scores : pandas.DataFrame
        The BIC of every candidate, by trend order (rows) and number of harmonics (columns).
        It is infinite where the record cannot support the terms.

    Examples
    --------
    >>> import plflab
    >>> noon = plflab.datasets.load("temperature").frame["stockholm"].at_time("12:00")
    >>> fit = plflab.fit_seasonal(noon, trend_order=1, harmonics=[1, 2])
    >>> list(fit.ols.params.index)
    ['constant', 'trend 1', 'sin 1', 'cos 1', 'sin 2', 'cos 2']
    """

    def __init__(
        self, observed: pd.Series, regressors: pd.DataFrame, ols: Any, terms: SeasonalTerms, asked: _Asked
    ) -> None:
        super().__init__(observed, regressors, ols)
        self.trend_order, self.harmonics, self._weekdays, self.scores = terms
        self._terms, self._asked = terms, asked

    def _design(self, index: pd.Index, days: Floats, trend_days: Floats) -> pd.DataFrame:
        return seasonal_terms.seasonal_regressors(self.observed, self._terms, (index, days, trend_days))

    def _refit(self, asked: _Asked, weekdays: bool | None, may_shorten: bool = False) -> SeasonalFit:
        """The same days with other terms. With ``may_shorten``, a list of harmonics may be cut short."""
        observed, keep_all = self.observed, isinstance(asked[1], list) and not may_shorten
        ranked = seasonal_terms.candidate_harmonics(observed, asked[1], weekdays)
        terms = seasonal_terms.select_by_bic(observed, asked[0], ranked, weekdays, keep_all)
        regressors = seasonal_terms.seasonal_regressors(observed, terms)
        return SeasonalFit(observed, regressors, least_squares(observed, regressors), terms, asked)

    @cached_property
    def _with_week(self) -> SeasonalFit:
        """If the record has a week, the fit with weekdays in place of the harmonics that mimic them."""
        yearly = [each for each in self.harmonics if not week.is_weekly(each)]
        order, harmonics = self._asked
        mimicked, listed = yearly != self.harmonics, isinstance(harmonics, list)
        if self._weekdays is not None or (listed and not mimicked) or self.ols.df_resid < week.WEEK:
            return self
        # Harmonic 52 is cheaper than six weekdays, so it must fit clearly better to stay.
        allowance = mimicked * (week.WEEK - 1) * np.log(self.ols.nobs)
        if self._refit((self.trend_order, yearly), True).bic >= self.bic + allowance:
            return self
        return self._refit((order, yearly if listed else harmonics), True)

    @cached_property
    def _forecaster(self) -> SeasonalFit:
        fit = self._with_week
        if is_long(self._days, self._known) or fit._can_forecast():
            return fit
        # Harmonics chosen beside too high a trend are chosen afresh. Of a list, the fastest go first.
        harmonics = sorted(fit.harmonics) if isinstance(self._asked[1], list) else self._asked[1]
        return self._refit((None, harmonics), fit._weekdays, may_shorten=True)

    def _leverage(self, rows: Floats) -> float:
        # The weekdays are never extrapolated, so their part is left out.
        is_yearly = np.arange(rows.shape[1]) <= self.trend_order + 2 * len(self.harmonics)
        return super()._leverage(rows * is_yearly)

    def _extends_badly(self, rows: Floats) -> bool:
        if self._asked[0] is not None and is_long(self._days, self._known):
            # The user chose this polynomial, so it only matters whether the seasons have leaked into it.
            rows = self._regressors * (np.arange(rows.shape[1]) <= self.trend_order)
        return super()._extends_badly(rows)

    def _doubts(self, index: pd.Index, days: Floats) -> list[str]:
        doubts, used, asked = super()._doubts(index, days), self._forecaster, self._with_week
        if (used.trend_order, set(used.harmonics)) != (asked.trend_order, set(asked.harmonics)):
            doubts.append(
                "The record is too short, or its gaps too long, to tell all the terms apart, so the forecast "
                f"uses trend_order={used.trend_order} and harmonics={used.harmonics}; give these, or a "
                "longer record."
            )
        if not np.isin(week.weekday(index, days), week.measured_weekdays(self.observed)).all():
            doubts.append(
                "The forecast has days of the week that were never measured, and takes them to be like the "
                "others; leave those days out, or give a record of whole weeks."
            )
        if isinstance(self.observed.index, pd.DatetimeIndex):
            if (leap_days := is_leap_day(self.observed.index).sum()) > _MOST_LEAP_DAYS:
                doubts.append(
                    f"The record has 29 February {leap_days} times and the model's year has {YEAR} days, so "
                    f"the forecast's seasons come about {leap_days // 2} days early; drop those days, as "
                    "plflab.series.clean does."
                )
        elif used._weekdays and week.slips(self.observed, self._days):
            doubts.append(
                "The weekly pattern slips by a day within the record, as where 29 February is left out, so "
                "the forecast may have it on the wrong days; give a Series with its dates."
            )
        return doubts

    def __repr__(self) -> str:
        return (
            f"<SeasonalFit: trend order {self.trend_order}, harmonics {self.harmonics}, "
            f"{'weekdays, ' if self._weekdays else ''}CV {self.cv_percent:.2f} %, BIC {self.bic:.1f}>"
        )


def fit_seasonal(
    daily: pd.Series | ArrayLike,
    trend_order: int | None = None,
    harmonics: Sequence[int] | Literal["dominant", "consecutive"] | None = None,
    *,
    weekdays: bool | None = None,
) -> SeasonalFit:
    """Split a daily series into a polynomial trend, yearly harmonics and a residual.

    For the day number d, the trend order t0 and the set H of harmonics, the model is::

        Y = c + sum over t = 1..t0 of a[t] d^t
              + sum over h in H of (bs[h] sin(2 pi h d / 365) + bc[h] cos(2 pi h d / 365))
              + residual                                                                     (2.14)

    Its parameters are found by least squares. If t0 or H is not given, it is chosen among the terms that
    the record can tell apart, by the lowest Bayesian information criterion. For n days, m parameters and
    the residual sum of squares RS, that is::

        BIC = n (ln(2 pi RS / n) + 1) + m ln(n)                                              (2.19)

    Parameters
    ----------
    daily : pandas.Series or array_like
        One value a day, such as the load or the temperature at noon. NaN marks a gap.
    trend_order : int, optional
        t0, from 0 to 30. By default the best from 1 to 10, or from 0 to 1 if less than two years were
        measured.
    harmonics : list of int or {"dominant", "consecutive"}, optional
        H as a list of waves per year, or how to choose it. ``"dominant"`` (the default, model M4) takes a
        leading part of ``dominant_frequencies``, and ``"consecutive"`` (M3) one of 1, 2, 3, ...
        A record of less than a year cannot be ranked, and gets the consecutive ones by default.
    weekdays : bool, optional
        By default the fit has the week only as harmonic 52, as in the thesis, and ``forecast`` puts a true
        week in its place. True gives the fit a level for each weekday too, so that no week is left in the
        residuals. False keeps to the harmonics in both.

    Returns
    -------
    SeasonalFit
        The ``fitted`` part, the ``residuals``, the chosen terms and a ``forecast``.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Section 2.2.2.4.

    Examples
    --------
    >>> import plflab
    >>> noon = plflab.datasets.load("temperature").frame["stockholm"].at_time("12:00")
    >>> fit = plflab.fit_seasonal(noon)
    >>> fit.harmonics[0]  # the strongest wave comes once a year
    1
    >>> print(f"{noon.std():.0f} °C before, {fit.residuals.std():.0f} °C after")
    9 °C before, 4 °C after
    """
    observed = as_daily(daily)
    if trend_order is not None and not (is_whole(trend_order) and 0 <= trend_order <= 30):
        raise PlflabError(f"trend_order is {trend_order!r}; give a whole number from 0 to 30, or None.")
    if weekdays is not None and not isinstance(weekdays, bool | np.bool_):
        raise PlflabError(f"weekdays is {short_repr(weekdays)}; give True, False or None.")
    asked = harmonics if harmonics is None or isinstance(harmonics, str) else _checked(harmonics)
    keep_all = isinstance(asked, list)

    ranked = seasonal_terms.candidate_harmonics(observed, asked, weekdays)  # the dominant frequencies
    terms = seasonal_terms.select_by_bic(observed, trend_order, ranked, weekdays, keep_all)  # eqs 2.15-2.19
    regressors = seasonal_terms.seasonal_regressors(observed, terms)  # eq. 2.14
    ols = least_squares(observed, regressors)  # eqs 2.2 and 2.3
    fit = SeasonalFit(observed, regressors, ols, terms, (trend_order, asked))  # the residuals, as in eq. 2.13

    fit._check_gaps()
    return fit


def seasonal_models(
    daily: pd.Series | ArrayLike, quantity: Literal["load", "temperature"] = "load"
) -> dict[str, SeasonalFit]:
    """Fit the four models of load or temperature that the thesis compares. All have the form of eq. 2.14.

    - M1 has a straight trend and one wave a year. The thesis says only that it has seasonal and annual
      variation, so these terms are our reading.
    - M2 has fixed terms: a cubic trend and harmonics 1 to 5 for load, and a quadratic trend and harmonic 1
      for temperature.
    - M3 chooses by the BIC among the consecutive harmonics 1, 2, 3, ...
    - M4, the thesis's own model, chooses by the BIC among the dominant frequencies.

    Parameters
    ----------
    daily : pandas.Series or array_like
        One value a day, such as the load or the temperature at noon. NaN marks a gap.
    quantity : {"load", "temperature"}, default "load"
        What the values are. This sets the terms of M2.

    Returns
    -------
    dict of str to SeasonalFit
        The fits under the keys ``"M1"`` to ``"M4"``.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Section 2.2.3.

    Examples
    --------
    >>> import plflab
    >>> noon = plflab.datasets.load("temperature").frame["stockholm"].at_time("12:00")
    >>> fits = plflab.series.seasonal_models(noon, "temperature")
    >>> fits["M4"].bic < fits["M1"].bic
    True
    """
    if not isinstance(quantity, str) or quantity not in M2_TERMS:
        raise PlflabError(f"M2 is not defined for the quantity {quantity!r}; {suggest(quantity, M2_TERMS)}")
    return {
        "M1": fit_seasonal(daily, 1, [1]),
        "M2": fit_seasonal(daily, *M2_TERMS[quantity]),
        "M3": fit_seasonal(daily, harmonics="consecutive"),
        "M4": fit_seasonal(daily, harmonics="dominant"),
    }


def _checked(harmonics: Any) -> list[int]:
    listed: list[Any] = list(harmonics) if np.iterable(harmonics) else [None]
    if not all(is_whole(each) and 1 <= each <= _HIGHEST for each in listed) or len(set(listed)) < len(listed):
        raise PlflabError(
            f"harmonics is {short_repr(harmonics)}; "
            f"give a list of different whole numbers from 1 to {_HIGHEST}."
        )
    return [int(each) for each in listed]
