"""Between the correlation of two inputs and the correlation of their normal scores (the Nataf model).

If the scores have correlation ρ, Mehler's formula gives the inputs' as r(ρ) = Σ a_k b_k ρ^k, from the
Hermite coefficients of the two marginals. r rises with ρ, and r(-1) and r(1) are the extremes that any
dependence at all can give them.
"""

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import numpy as np
import scipy

from plflab._core.types import Bools, Floats, Ints
from plflab.uncertainty.hermite import TERMS, HermiteSeries, expand, expand_ranks
from plflab.uncertainty.marginals import Marginal, Normal, Steps

Measure: TypeAlias = Literal["pearson", "spearman"]

# r(ρ) for the pairs with the given numbers.
Curve: TypeAlias = Callable[[Floats, Ints], Floats]

_SERIES_TOLERANCE = 1e-6


class Nataf:
    """The map between the two correlation matrices, for marginals of which none is constant."""

    def __init__(self, marginals: Sequence[Marginal], measure: Measure) -> None:
        self.measure = measure
        pearson = measure == "pearson"
        series_of = expand if pearson else expand_ranks
        # A pair has a closed form if both are normal (Pearson), or if neither has ties (Spearman).
        self._closed_form = np.array(
            [isinstance(m, Normal) if pearson else not isinstance(m, Steps) for m in marginals]
        )
        # Marginals that differ only in location and scale are of one kind, and share their work.
        self._kinds = np.zeros(len(marginals), dtype=np.int64)
        self._expansions: list[HermiteSeries] = []
        seen: dict[bytes, int] = {}
        for number in np.flatnonzero(~self._closed_form).tolist():
            series = series_of(marginals[number])
            key = (series.coefficients.round(11) + 0.0).tobytes()
            if key not in seen:
                seen[key] = len(self._expansions)
                self._expansions.append(series)
            self._kinds[number] = seen[key]
        self._kinds[self._closed_form] = len(self._expansions)
        self._expansions.append(series_of(Normal(0, 1)))
        self._coefficients = np.column_stack([each.coefficients for each in self._expansions])
        self._remainders = np.array([each.remainder for each in self._expansions])

    def to_scores(self, wanted: Floats) -> tuple[Floats, Floats]:
        """The scores' correlations, and what they give: ``wanted``, or the extreme that falls short of it."""
        pearson = self.measure == "pearson"
        if self._closed_form.all():  # spares several passes over a matrix that may have thousands of rows
            return wanted if pearson else normal_correlation(wanted), wanted
        rho = wanted.copy() if pearson else normal_correlation(wanted)
        i, j, copies, a, b, target = self._distinct_pairs(wanted)
        if not len(i):
            return rho, wanted
        roots, reached = _invert(self._series(a, b), target)
        if (slow := self._converges_slowly(a, b, roots)).any():
            roots[slow], reached[slow] = _invert(self._completed(a[slow], b[slow]), target[slow])
        attained = wanted.copy()
        rho[i, j] = rho[j, i] = roots[copies]
        attained[i, j] = attained[j, i] = reached[copies]
        return rho, attained

    def from_scores(self, rho: Floats) -> Floats:
        """The inputs' correlations, when their scores have the correlations ``rho``."""
        attained = rho.copy() if self.measure == "pearson" else spearman_of_normal(rho)
        np.fill_diagonal(attained, 1)
        i, j, copies, a, b, given = self._distinct_pairs(rho)
        if len(i):
            r = self._series(a, b)(given, np.arange(len(a)))
            if (slow := self._converges_slowly(a, b, given)).any():
                r[slow] = self._completed(a[slow], b[slow])(given[slow], np.arange(slow.sum()))
            attained[i, j] = attained[j, i] = r[copies]
        return attained

    def _distinct_pairs(self, matrix: Floats) -> tuple[Ints, Ints, Ints, Ints, Ints, Floats]:
        """The entries (i, j) that need the series, and for each the number of its problem (a, b, value)."""
        i, j = np.nonzero(np.triu((matrix != 0) & ~np.outer(self._closed_form, self._closed_form), 1))
        a, b = np.sort([self._kinds[i], self._kinds[j]], axis=0)
        # A complex number is a pair that numpy sorts quickly.
        problems = a * len(self._expansions) + b + 1j * matrix[i, j]
        _, first, copies = np.unique(problems, return_index=True, return_inverse=True)
        return i, j, copies, a[first], b[first], matrix[i[first], j[first]]

    def _converges_slowly(self, a: Ints, b: Ints, rho: Floats) -> Bools:
        """The terms left out are at most this large, by the Cauchy-Schwarz inequality."""
        bound = np.sqrt(self._remainders[a] * self._remainders[b]) * np.abs(rho) ** (TERMS + 1)
        return bound > _SERIES_TOLERANCE

    def _series(self, a: Ints, b: Ints) -> Curve:
        return lambda rho, pairs: _mehler(self._coefficients, a[pairs], b[pairs], rho)

    def _completed(self, a: Ints, b: Ints) -> Curve:
        """The series with its missing terms, which matter for two marginals with jumps and ρ near ±1.

        The large jumps' part is exact. The little that is then missing is known exactly at ρ = ±1, and
        fades from there as the terms of a jump do, like k^(-3/2) ρ^k.
        """
        thresholds, heights, coefficients = zip(*(each.large_jumps for each in self._expansions), strict=True)
        of_jumps = np.column_stack(coefficients)
        counts = np.array([len(each) for each in heights])
        at, height = _padded(thresholds), _padded(heights)

        def with_jumps(rho: Floats, pairs: Ints) -> Floats:
            x, y = a[pairs], b[pairs]
            r = _mehler(self._coefficients, x, y, rho) - _mehler(of_jumps, x, y, rho)
            for m, n in np.ndindex(counts[x].max(initial=0), counts[y].max(initial=0)):
                r += height[x, m] * height[y, n] * step_covariance(at[x, m], at[y, n], rho)
            return r

        every = np.arange(len(a))
        missing = np.zeros((2, len(a)))
        # Nothing is missing for two marginals whose jumps are all large.
        partly = np.array([len(each.thresholds) for each in self._expansions]) > counts
        inexact = every[partly[a] | partly[b]]
        for side, sign in enumerate((-1, 1)):
            exact = [_extreme(self._expansions[a[pair]], self._expansions[b[pair]], sign) for pair in inexact]
            missing[side, inexact] = exact - with_jumps(np.full(len(inexact), float(sign)), inexact)

        def curve(rho: Floats, pairs: Ints) -> Floats:
            x = -TERMS * np.log(np.maximum(np.abs(rho), 1e-3))
            fading = np.exp(-x) - np.sqrt(np.pi * x) * scipy.special.erfc(np.sqrt(x))
            return with_jumps(rho, pairs) + missing[(rho > 0).astype(int), pairs] * fading

        return curve


def normal_correlation(spearman: Floats | float) -> Floats:
    """The correlation of normal scores that have this rank correlation (Papaefthymiou 2007, eq. 4.1)."""
    return np.where(np.abs(spearman) == 1, spearman, 2 * np.sin(np.pi / 6 * spearman))


def spearman_of_normal(rho: Floats) -> Floats:
    """The rank correlation of normal scores that have this correlation."""
    return 6 / np.pi * np.arcsin(rho / 2)


def _mehler(coefficients: Floats, a: Ints, b: Ints, rho: Floats) -> Floats:
    """Σ a_k b_k ρ^k by Horner's rule, without the terms that are too small to count."""
    sizes = np.abs(coefficients).max(axis=1) ** 2 * np.abs(rho).max(initial=0) ** np.arange(TERMS)
    r = np.zeros(len(rho))
    for row in coefficients[np.flatnonzero(sizes > 1e-14).max(initial=0) :: -1]:
        r += row[a] * row[b]
        r *= rho
    return r


def _invert(curve: Curve, target: Floats) -> tuple[Floats, Floats]:
    """The ρ that gives each target, or else ±1, and the correlation that it gives."""
    from scipy.optimize.elementwise import find_root

    rho = np.sign(target)
    extreme = curve(rho, np.arange(len(target)))
    inside = np.flatnonzero(np.abs(target) < rho * extreme - 1e-9)
    if len(inside):
        rho[inside] = find_root(
            lambda x, pairs: curve(x, pairs.astype(int)) - target[pairs.astype(int)],
            (np.minimum(rho[inside], 0), np.maximum(rho[inside], 0)),
            args=(inside,),
            tolerances={"fatol": 1e-11},
        ).x
        extreme[inside] = target[inside]
    return rho, extreme


def step_covariance(s: Floats, t: Floats, rho: Floats) -> Floats:
    """The covariance of the events z1 > s and z2 > t, through Owen's T function."""
    # The formula divides by s, t and √(1 - ρ²), and is continuous where they vanish.
    s, t = np.where(s == 0, 1e-30, s), np.where(t == 0, 1e-30, t)
    root = np.maximum(np.sqrt((1 - rho) * (1 + rho)), 1e-100)
    below_s, below_t = scipy.special.ndtr(s), scipy.special.ndtr(t)
    both_below = (
        (below_s + below_t - (s * t < 0)) / 2
        - scipy.special.owens_t(s, (t - rho * s) / (s * root))
        - scipy.special.owens_t(t, (s - rho * t) / (t * root))
    )
    return both_below - below_s * below_t


def _extreme(x: HermiteSeries, y: HermiteSeries, sign: int) -> float:
    """The correlation when y rises (+1) or falls (-1) with x: ∫ X(u) Y(u) du, or with Y(1 - u)."""
    edges = x.cumulative[0] if sign > 0 else 1 - x.cumulative[0]
    return sign * float(x.values @ np.diff(np.interp(edges, *y.cumulative)))


def _padded(rows: Sequence[Floats]) -> Floats:
    table = np.zeros((len(rows), max(len(row) for row in rows)))
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table
