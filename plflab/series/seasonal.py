"""The trend-and-harmonics model for load and temperature (Prusty 2019, eq. 2.14), and its rivals."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from plflab._core.types import Floats
from plflab._core.values import is_whole, short_repr
from plflab.errors import PlflabError, suggest
from plflab.series import seasonal_terms as terms
from plflab.series import week
from plflab.series.days import YEAR, as_daily, day_numbers, is_leap_day
from plflab.series.regression import Fit

M2_TERMS = {"load": (3, (1, 2, 3, 4, 5)), "temperature": (2, (1,))}  # the trend's order, and the harmonics
_HIGHEST = YEAR // 2  # a daily series cannot show a faster wave
_MOST_LEAP_DAYS = 3  # each puts the waves a day further from the calendar


class SeasonalFit(Fit):
    """What ``fit_seasonal`` returns: a ``Fit`` that also has these.

    Attributes
    ----------
    trend_order
        The degree of the polynomial trend.
    harmonics
        Waves per year, the most dominant first.
    scores
        The BIC of every candidate, by trend order (rows) and number of harmonics (columns).
        It is infinite where the record cannot support the terms.
    """

    def __init__(
        self,
        observed: pd.Series,
        trend_order: int | None,
        harmonics: list[int] | str | None,
        weekdays: bool | None,
        *,
        keep_all: bool = True,
    ) -> None:
        """The arguments are those of ``fit_seasonal``. Without ``keep_all``, a list may be cut short."""
        self._asked, self._weekdays, days = (trend_order, harmonics), weekdays, day_numbers(observed.index)
        self._measured_weekdays = week.weekday(observed.index, days)[observed.notna().to_numpy()]
        if not isinstance(harmonics, list):
            harmonics, keep_all = terms.candidates(observed, harmonics, bool(weekdays)), False
        self.trend_order, self.harmonics, self.scores = terms.search(
            observed, trend_order, harmonics, keep_all, self._week(observed.index, days)
        )
        super().__init__(observed)

    def _week(self, index: pd.Index, days: Floats) -> Floats:
        if not self._weekdays:
            return np.empty((days.size, 0))
        return week.contrasts(week.weekday(index, days), self._measured_weekdays)

    def _design(self, index: pd.Index, days: Floats, trend_days: Floats) -> pd.DataFrame:
        trend, weekly = terms.trend(trend_days, self._days[-1], self.trend_order), self._week(index, days)
        names = ["constant", *(f"trend {order}" for order in range(1, self.trend_order + 1))]
        names += [f"{wave} {harmonic}" for harmonic in self.harmonics for wave in ("sin", "cos")]
        names += [f"weekday {day}" for day in np.unique(self._measured_weekdays)[1:][: weekly.shape[1]]]
        return pd.DataFrame(np.hstack([trend, terms.waves(days, self.harmonics), weekly]), index, names)

    @cached_property
    def _with_week(self) -> "SeasonalFit":
        """If the record has a week, the fit with weekdays in place of the harmonics that mimic them."""
        yearly = [each for each in self.harmonics if not week.is_weekly(each)]
        order, harmonics = self._asked
        mimicked, listed = yearly != self.harmonics, isinstance(harmonics, list)
        if self._weekdays is not None or (listed and not mimicked) or self.ols.df_resid < week.WEEK:
            return self
        # Harmonic 52 is cheaper than six weekdays, so it must fit clearly better to stay.
        allowance = mimicked * (week.WEEK - 1) * np.log(self.ols.nobs)
        if SeasonalFit(self.observed, self.trend_order, yearly, True).bic >= self.bic + allowance:
            return self
        return SeasonalFit(self.observed, order, yearly if listed else harmonics, True)

    @cached_property
    def _forecaster(self) -> "SeasonalFit":
        fit = self._with_week
        if terms.is_long(self._days, self._known) or fit._can_forecast():
            return fit
        # Harmonics chosen beside too high a trend are chosen afresh. Of a list, the fastest go first.
        harmonics = sorted(fit.harmonics) if isinstance(self._asked[1], list) else self._asked[1]
        return SeasonalFit(self.observed, None, harmonics, fit._weekdays, keep_all=False)

    def _leverage(self, rows: Floats) -> float:
        # The weekdays are never extrapolated, so their part is left out.
        return super()._leverage(
            rows * (np.arange(rows.shape[1]) <= self.trend_order + 2 * len(self.harmonics))
        )

    def _extends_badly(self, rows: Floats) -> bool:
        if self._asked[0] is not None and terms.is_long(self._days, self._known):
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
        if not np.isin(week.weekday(index, days), self._measured_weekdays).all():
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
    daily: Any,
    trend_order: int | None = None,
    harmonics: Sequence[int] | Literal["dominant", "consecutive"] | None = None,
    *,
    weekdays: bool | None = None,
) -> SeasonalFit:
    """Split a daily series into a polynomial trend, yearly harmonics and a residual.

    What is not given is chosen by the lowest BIC, among the terms that the record can tell apart.

    Parameters
    ----------
    daily
        One value a day, as a Series or an array. NaN marks a gap.
    trend_order
        By default the best from 1 to 10, or from 0 to 1 if less than two years were measured.
    harmonics
        A list of waves per year, or how to choose them: ``"dominant"`` (the default, model M4) takes a
        leading part of ``dominant_frequencies``, and ``"consecutive"`` (M3) one of 1, 2, 3, ...
        Less than a year cannot be ranked, and gets the consecutive ones by default.
    weekdays
        By default the fit has the week only as harmonic 52, as in the thesis, and ``forecast`` puts a true
        week in its place. True gives the fit a level for each weekday too, so that no week is left in the
        residuals. False keeps to the harmonics in both.
    """
    observed = as_daily(daily)
    if trend_order is not None and not (is_whole(trend_order) and 0 <= trend_order <= 30):
        raise PlflabError(f"trend_order is {trend_order!r}; give a whole number from 0 to 30, or None.")
    if weekdays is not None and not isinstance(weekdays, bool | np.bool_):
        raise PlflabError(f"weekdays is {short_repr(weekdays)}; give True, False or None.")
    chosen = harmonics if harmonics is None or isinstance(harmonics, str) else _checked(harmonics)
    fit = SeasonalFit(observed, trend_order, chosen, weekdays)
    fit._check_gaps()
    return fit


def seasonal_models(daily: Any, quantity: Literal["load", "temperature"] = "load") -> dict[str, SeasonalFit]:
    """The four models that Prusty (2019) compares in section 2.2.3, as "M1" to "M4".

    M1 is described there only as having seasonal and annual variation. We read that as steady growth
    from year to year, and one wave a year. M2's terms are fixed too, and depend on the quantity.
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
            f"harmonics is {short_repr(harmonics)}; give a list of different whole numbers from 1 to {_HIGHEST}."
        )
    return [int(each) for each in listed]
