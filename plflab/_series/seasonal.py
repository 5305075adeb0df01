"""The trend-and-harmonics model for load and temperature (Prusty 2019, eq. 2.14), and its rivals."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from plflab._errors import PlflabError, suggest
from plflab._series.days import YEAR, as_daily, day_numbers
from plflab._series.regression import Fit
from plflab._types import Floats
from plflab._values import brief, is_whole

M2_TERMS = {"load": (3, (1, 2, 3, 4, 5)), "temperature": (2, (1,))}  # the trend's order, and the harmonics
_TREND_ORDERS = range(1, 11)
_STRONGEST = 30  # frequencies taken from each year, and the most consecutive harmonics tried
_HIGHEST = YEAR // 2  # a daily series cannot show a faster wave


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
    """

    def __init__(
        self, observed: pd.Series, trend_order: int, harmonics: list[int], scores: pd.DataFrame
    ) -> None:
        self.trend_order, self.harmonics, self.scores = trend_order, harmonics, scores
        super().__init__(observed)

    def _design(self, index: pd.Index, days: Floats, trend_days: Floats) -> pd.DataFrame:
        names = ["constant", *(f"trend {order}" for order in range(1, self.trend_order + 1))]
        names += [f"{wave} {harmonic}" for harmonic in self.harmonics for wave in ("sin", "cos")]
        columns = [_trend(trend_days, self._days[-1], self.trend_order), _waves(days, self.harmonics)]
        return pd.DataFrame(np.hstack(columns), index, names)

    def __repr__(self) -> str:
        return (
            f"<SeasonalFit: trend order {self.trend_order}, harmonics {self.harmonics}, "
            f"CV {self.cv_percent:.2f} %, BIC {self.bic:.1f}>"
        )


def fit_seasonal(
    daily: Any,
    trend_order: int | None = None,
    harmonics: Sequence[int] | Literal["dominant", "consecutive"] | None = None,
) -> SeasonalFit:
    """Split a daily series into a polynomial trend, yearly harmonics and a residual.

    What is not given is chosen by the lowest BIC.

    Parameters
    ----------
    daily
        One value a day, as a Series or an array. NaN marks a gap.
    trend_order
        By default the best from 1 to 10.
    harmonics
        A list of waves per year, or how to choose them: ``"dominant"`` (the default, model M4) takes a
        leading part of ``dominant_frequencies``, and ``"consecutive"`` (M3) one of 1, 2, 3, ...
    """
    observed = as_daily(daily)
    if trend_order is not None and not (is_whole(trend_order) and 0 <= trend_order <= 30):
        raise PlflabError(f"trend_order is {trend_order!r}; give a whole number from 0 to 30, or None.")
    if harmonics is None or isinstance(harmonics, str):
        ranked = _ranked(observed, "dominant" if harmonics is None else harmonics)
        counts = range(len(ranked) + 1)
    else:
        ranked = _checked(harmonics)
        counts = range(len(ranked), len(ranked) + 1)
    orders = _TREND_ORDERS if trend_order is None else [trend_order]
    bic = _bic_table(observed, orders, ranked)[:, counts]
    row, column = divmod(int(bic.argmin()), len(counts))
    scores = pd.DataFrame(bic, pd.Index(orders, name="trend order"), pd.Index(counts, name="harmonics"))
    return SeasonalFit(observed, int(orders[row]), ranked[: counts[column]], scores)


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
        "M4": fit_seasonal(daily),
    }


def dominant_frequencies(daily: Any) -> pd.DataFrame:
    """Rank the waves per year by how strong they are in each year (Prusty 2019, section 2.2.2.4).

    The series is cut into years of 365 days. A frequency counts if it is among the 30 strongest in two of
    them, or in the only one. The table gives its place in each year (0 if it is not among the 30), and is
    ordered by the number of such years, then by the sum of the places. Gaps are bridged by straight lines.
    """
    observed = as_daily(daily)
    known = observed.notna().to_numpy()
    days = day_numbers(observed.index)
    years = int(days[-1] // YEAR) if known.any() else 0
    if years == 0:
        raise PlflabError(
            f"The series has {known.sum()} measured days, and ranking frequencies takes a year of {YEAR}; "
            "give a longer one, or fix the terms, as in harmonics=[1]."
        )
    by_year = np.interp(np.arange(1, years * YEAR + 1), days[known], observed[known]).reshape(years, YEAR)
    amplitudes = np.abs(np.fft.rfft(by_year))[:, 1:]  # without the mean
    places = np.argsort(np.argsort(-amplitudes, kind="stable"), kind="stable") + 1
    places[places > _STRONGEST] = 0
    counts, sums = (places > 0).sum(axis=0), places.sum(axis=0)
    order = np.lexsort((sums, -counts))
    order = order[counts[order] >= min(2, years)]
    return pd.DataFrame(
        np.vstack([places, counts, sums]).T[order],
        pd.Index(order + 1, name="waves per year"),
        [*(f"year {year + 1}" for year in range(years)), "years", "sum_of_places"],
    )


def _ranked(observed: pd.Series, rule: str) -> list[int]:
    if rule == "dominant":
        return dominant_frequencies(observed).index.tolist()
    if rule == "consecutive":
        return list(range(1, _STRONGEST + 1))
    raise PlflabError(f"harmonics is {rule!r}; give a list, or {suggest(rule, ['dominant', 'consecutive'])}")


def _checked(harmonics: Any) -> list[int]:
    listed: list[Any] = list(harmonics) if np.iterable(harmonics) else [None]
    if not all(is_whole(each) and 1 <= each <= _HIGHEST for each in listed) or len(set(listed)) < len(listed):
        raise PlflabError(
            f"harmonics is {brief(harmonics)}; give a list of different whole numbers from 1 to {_HIGHEST}."
        )
    return [int(each) for each in listed]


def _trend(days: Floats, last_day: float, order: int) -> Floats:
    """Legendre polynomials. They span what powers of the day number span, which are too ill-conditioned."""
    return np.asarray(legendre.legvander(2 * days / (last_day + 1) - 1, order), dtype=float)


def _waves(days: Floats, harmonics: list[int]) -> Floats:
    phase = 2 * np.pi / YEAR * np.outer(days, harmonics)
    return np.stack([np.sin(phase), np.cos(phase)], axis=2).reshape(len(days), 2 * len(harmonics))


def _triangle(matrix: Floats) -> Floats:
    """The R of a QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, "r"))


def _bic_table(observed: pd.Series, orders: Sequence[int], ranked: list[int]) -> Floats:
    """Eq. 2.19 for each trend order with each leading part of the harmonics, without fitting any of them.

    In the QR factorisation of [X y], the squares of R's last column from row k on add up to the residual
    sum of squares of y on the first k columns of X. So one factorisation serves all leading parts, and R
    itself can stand in for the data when columns are left out.
    """
    known = observed.notna().to_numpy()
    every_day, y = day_numbers(observed.index), observed.to_numpy()[known]
    table = np.full((len(orders), len(ranked) + 1), np.inf)
    if not y.size:
        return table
    days, highest = every_day[known], max(orders)
    whole = _triangle(np.column_stack([_trend(days, every_day[-1], highest), _waves(days, ranked), y]))
    # A perfect fit leaves only rounding errors, which must not decide between the candidates.
    floor = max(1e-24 * (y @ y), np.finfo(float).tiny)
    for row, order in enumerate(orders):
        last = _triangle(np.delete(whole, np.s_[order + 1 : highest + 1], axis=1))[:, -1]
        parameters = order + 1 + 2 * np.arange(len(ranked) + 1)
        # With as many terms as days any series is matched, and the criterion means nothing.
        parameters = parameters[parameters <= y.size // 2]
        squares = np.maximum(np.cumsum(last[::-1] ** 2)[::-1][parameters], floor)
        bic = y.size * (np.log(2 * np.pi * squares / y.size) + 1) + parameters * np.log(y.size)
        table[row, : parameters.size] = bic
    return table
