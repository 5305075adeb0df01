"""The terms of the trend-and-harmonics model, and the search among them (Prusty 2019, section 2.2.2.4)."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from plflab._core.types import Bools, Floats
from plflab.errors import PlflabError, suggest
from plflab.series import regression, week
from plflab.series.days import YEAR, as_daily, day_numbers

_TREND_ORDERS = range(1, 11)
_STRONGEST = 30  # frequencies taken from each year, and the most consecutive harmonics tried
_FEWEST_DAYS = 3 * week.WEEK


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
            "give a longer one, or fit no seasons, with harmonics=[] and weekdays=True."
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


def candidates(observed: pd.Series, rule: str | None, weekdays: bool) -> list[int]:
    """The harmonics to try, in order. Beside weekdays, those that only mimic the week are left out."""
    days, known = day_numbers(observed.index), observed.notna().to_numpy()
    if rule == "consecutive" or (rule is None and known.sum() >= _FEWEST_DAYS and days[-1] < YEAR):
        return list(range(1, _STRONGEST + 1))
    if rule not in (None, "dominant"):
        raise PlflabError(
            f"harmonics is {rule!r}; give a list, or {suggest(rule, ['dominant', 'consecutive'])}"
        )
    if not weekdays:
        return dominant_frequencies(observed).index.tolist()
    rest = observed - observed.groupby(week.weekday(observed.index, days)).transform("mean")
    return [each for each in dominant_frequencies(rest).index.tolist() if not week.is_weekly(each)]


def search(
    observed: pd.Series, trend_order: int | None, ranked: list[int], keep_all: bool, weekly: Floats
) -> tuple[int, list[int], pd.DataFrame]:
    """The best trend order and leading part of the harmonics, and the scores of all candidates.

    Over a single year, or beside a long gap, a polynomial and a sum of waves can draw the same curve. Least
    squares then makes both huge, and they cancel only on the measured days. Such candidates are ruled out.
    """
    days, known = day_numbers(observed.index), observed.notna().to_numpy()
    counts = range(len(ranked) if keep_all else 0, len(ranked) + 1)
    orders = _TREND_ORDERS if trend_order is None else [trend_order]
    guarded = trend_order is None and known.any() and not is_long(days, known)
    if guarded:  # until the seasons have come twice, a bend in the trend may as well be one of them
        orders = range(2 if known.sum() < 2 * YEAR else _TREND_ORDERS.stop)
    bic = _bic_table(observed, orders, ranked, weekly)[:, counts]
    if guarded:
        unsure = _leverage_table(days, known, orders, ranked, weekly)[:, counts] > regression.MOST_LEVERAGE
        unsure[0, 0] = False  # there is nothing simpler
        bic[unsure] = np.inf
    row, column = divmod(int(bic.argmin()), len(counts))
    scores = pd.DataFrame(bic, pd.Index(orders, name="trend order"), pd.Index(counts, name="harmonics"))
    return int(orders[row]), ranked[: counts[column]], scores


def is_long(days: Floats, known: Bools) -> bool:
    """Whether there are two years, with few gaps and none of over a week, as the thesis assumes."""
    longest_gap = np.diff(np.r_[0, days[known], days[-1] + 1]).max() - 1
    return bool(days[-1] >= 2 * YEAR and longest_gap <= week.WEEK and known.sum() > 0.9 * days[-1])


def trend(days: Floats, last_day: float, order: int) -> Floats:
    """Legendre polynomials. They span what powers of the day number span, which are too ill-conditioned."""
    return np.asarray(legendre.legvander(2 * days / (last_day + 1) - 1, order), dtype=float)


def waves(days: Floats, harmonics: list[int]) -> Floats:
    phase = 2 * np.pi / YEAR * np.outer(days, harmonics)
    return np.stack([np.sin(phase), np.cos(phase)], axis=2).reshape(len(days), 2 * len(harmonics))


def _triangle(matrix: Floats) -> Floats:
    """The R of a QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, "r"))


def _bic_table(observed: pd.Series, orders: Sequence[int], ranked: list[int], weekly: Floats) -> Floats:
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
    polynomials, first = trend(days, every_day[-1], highest), weekly.shape[1] + 1
    whole = _triangle(np.column_stack([weekly[known], polynomials, waves(days, ranked), y]))
    # A perfect fit leaves only rounding errors, which must not decide between the candidates.
    floor = max(1e-24 * (y @ y), np.finfo(float).tiny)
    for row, order in enumerate(orders):
        last = _triangle(np.delete(whole, np.s_[first + order : first + highest], axis=1))[:, -1]
        parameters = first + order + 2 * np.arange(len(ranked) + 1)
        # With as many terms as days any series is matched, and the criterion means nothing.
        parameters = parameters[parameters <= y.size // 2]
        squares = np.maximum(np.cumsum(last[::-1] ** 2)[::-1][parameters], floor)
        bic = y.size * (np.log(2 * np.pi * squares / y.size) + 1) + parameters * np.log(y.size)
        table[row, : parameters.size] = bic
    return table


def _leverage_table(
    days: Floats, known: Bools, orders: Sequence[int], ranked: list[int], weekly: Floats
) -> Floats:
    """Each candidate's largest leverage: in the gaps, in a year's forecast, and of its trend alone."""
    later, every_day = days[-1] + np.arange(1, YEAR + 1), np.arange(1, days[-1] + 1)
    gaps, trend_at = (
        np.setdiff1d(every_day, days[known]),
        partial(trend, last_day=days[-1], order=max(orders)),
    )
    trends = np.vstack([trend_at(gaps), regression.ahead(trend_at, days[known], later), trend_at(every_day)])
    seasons = np.pad(waves(np.r_[gaps, later], ranked), [(0, every_day.size), (0, 0)])
    table = []
    for order in orders:
        measured = np.hstack([weekly, trend_at(days)[:, : order + 1], waves(days, ranked)])[known]
        wanted = np.hstack([np.zeros((len(trends), weekly.shape[1])), trends[:, : order + 1], seasons])
        table.append(regression.leverages(measured, wanted)[weekly.shape[1] + order :: 2])
    return np.array(table)
