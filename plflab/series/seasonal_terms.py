"""The terms of the trend-and-harmonics model, and the search among them (Prusty 2019, section 2.2.2.4)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from plflab._core.types import Bools, Floats
from plflab.errors import PlflabError, suggest
from plflab.series import regression, week
from plflab.series.days import YEAR, as_daily, day_numbers

_TREND_ORDERS = range(1, 11)
_STRONGEST = 30  # frequencies taken from each year, and the most consecutive harmonics tried
_FEWEST_DAYS = 3 * week.WEEK

Harmonics: TypeAlias = list[int] | str | None  # a list, or the rule to choose them by


class SeasonalTerms(NamedTuple):
    """t0 and H of eq. 2.14, whether each weekday has a level too, and the BIC of every candidate."""

    trend_order: int
    harmonics: list[int]
    weekdays: bool | None
    scores: pd.DataFrame


def dominant_frequencies(daily: pd.Series | ArrayLike) -> pd.DataFrame:
    """Rank the frequencies of a daily series, in waves per year, by how strong they are in each year.

    The series is cut into years of 365 days, and the fast Fourier transform gives each year's amplitudes.
    A frequency counts if it is among the 30 strongest in two of the years, or in the only one.

    Parameters
    ----------
    daily : pandas.Series or array_like
        One value a day, for a year or more. NaN marks a gap, which is bridged by a straight line.

    Returns
    -------
    pandas.DataFrame
        One row for each frequency, with its place in each year (0 if it is not among the 30), the number
        of ``years`` in which it has a place, and the ``sum_of_places``. The rows with the most years come
        first, and among them those with the lowest sum.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Section 2.2.2.4, steps 1 to 5.

    Examples
    --------
    >>> import numpy as np
    >>> from plflab import series
    >>> year = 2 * np.pi * np.arange(730) / 365
    >>> series.dominant_frequencies(10 * np.sin(year) + 3 * np.cos(52 * year)).index[:2].tolist()
    [1, 52]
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
    # Step 1: the years.
    by_year = np.interp(np.arange(1, years * YEAR + 1), days[known], observed[known]).reshape(years, YEAR)
    # Step 2: their amplitude spectra, and the place of each frequency among the strongest (step 4).
    amplitudes = np.abs(np.fft.rfft(by_year))[:, 1:]  # without the mean
    places = np.argsort(np.argsort(-amplitudes, kind="stable"), kind="stable") + 1
    places[places > _STRONGEST] = 0
    # Step 5: the ranking, of the frequencies that two years have in common (step 3).
    counts, sums = (places > 0).sum(axis=0), places.sum(axis=0)
    order = np.lexsort((sums, -counts))
    order = order[counts[order] >= min(2, years)]
    return pd.DataFrame(
        np.vstack([places, counts, sums]).T[order],
        pd.Index(order + 1, name="waves per year"),
        [*(f"year {year + 1}" for year in range(years)), "years", "sum_of_places"],
    )


def candidate_harmonics(observed: pd.Series, rule: Harmonics, weekdays: bool | None) -> list[int]:
    """The harmonics to try, in order: by default the set S of section 2.2.2.4, the dominant frequencies.

    Beside weekdays, those that only mimic the week are left out.
    """
    if isinstance(rule, list):
        return rule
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


def select_by_bic(
    observed: pd.Series, trend_order: int | None, ranked: list[int], weekdays: bool | None, keep_all: bool
) -> SeasonalTerms:
    """The trend order and the leading part of the harmonics that have the lowest BIC.

    BIC = -2 ln(likelihood) + m ln(n) for m parameters and n days (eq. 2.15). With independent normal
    residuals whose sum of squares is RS (eqs 2.16 to 2.18), this is n (ln(2 pi RS / n) + 1) + m ln(n)
    (eq. 2.19).

    Over a single year, or beside a long gap, a polynomial and a sum of waves can draw the same curve. Least
    squares then makes both huge, and they cancel only on the measured days. Such candidates are ruled out.
    """
    days, known = day_numbers(observed.index), observed.notna().to_numpy()
    weekly = week.contrasts(observed, observed.index, days, weekdays).to_numpy(float)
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
    return SeasonalTerms(int(orders[row]), ranked[: counts[column]], weekdays, scores)


def seasonal_regressors(
    observed: pd.Series, terms: SeasonalTerms, later: tuple[pd.Index, Floats, Floats] | None = None
) -> pd.DataFrame:
    """The regressors of eq. 2.14: 1, a polynomial in the day d, and sin and cos of 2 pi h d / 365 for each h.

    They are those of the record's own days, unless ``later`` gives the labels and numbers of other days,
    and the days at which their trend is taken.
    """
    own = day_numbers(observed.index)
    index, days, trend_days = later or (observed.index, own, own)
    weekly = week.contrasts(observed, index, days, terms.weekdays)
    names = ["constant", *(f"trend {order}" for order in range(1, terms.trend_order + 1))]
    names += [f"{wave} {harmonic}" for harmonic in terms.harmonics for wave in ("sin", "cos")]
    parts = [trend(trend_days, own.max(initial=0), terms.trend_order), waves(days, terms.harmonics), weekly]
    return pd.DataFrame(np.hstack(parts), index, [*names, *weekly.columns])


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
    whole = np.linalg.qr(np.column_stack([weekly[known], polynomials, waves(days, ranked), y]), "r")
    # A perfect fit leaves only rounding errors, which must not decide between the candidates.
    floor = max(1e-24 * (y @ y), np.finfo(float).tiny)
    for row, order in enumerate(orders):
        kept = np.delete(whole, np.s_[first + order : first + highest], axis=1)
        last = np.asarray(np.linalg.qr(kept, "r"))[:, -1]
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
    gaps = np.setdiff1d(every_day, days[known])
    trend_at = partial(trend, last_day=days[-1], order=max(orders))
    trends = np.vstack([trend_at(gaps), regression.ahead(trend_at, days[known], later), trend_at(every_day)])
    seasons = np.pad(waves(np.r_[gaps, later], ranked), [(0, every_day.size), (0, 0)])
    table = []
    for order in orders:
        measured = np.hstack([weekly, trend_at(days)[:, : order + 1], waves(days, ranked)])[known]
        wanted = np.hstack([np.zeros((len(trends), weekly.shape[1])), trends[:, : order + 1], seasons])
        table.append(regression.leverages(measured, wanted)[weekly.shape[1] + order :: 2])
    return np.array(table)
