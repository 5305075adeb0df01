"""From cumulants to a distribution, by the series of Gram-Charlier, Edgeworth or Cornish-Fisher.

All three correct a normal distribution with Hermite polynomials He_n, weighted by the standardised cumulants
λ_k = κ_k / σ^k. Cut short, none of them need be a distribution.
"""

from math import factorial
from typing import Annotated, Literal, Protocol

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from plflab._core.types import Floats
from plflab.methods.linearised.score_table import GRID, ScoreTable, normal_scores
from plflab.methods.options import whole
from plflab.results.analytic_distributions import FromTail
from plflab.results.distributions import Distributions

HIGHEST_ORDER = 6
SeriesName = Literal["gram-charlier", "edgeworth", "cornish-fisher"]
Order = Annotated[int, whole(2, HIGHEST_ORDER)]

_HARMLESS = 1e-9  # an expansion that misplaces less probability than this counts as valid

# Abramowitz and Stegun (1964), 26.2.51. Each term has its λ_k, the weights of He_n, and a divisor.
_CORNISH_FISHER: list[tuple[tuple[int, ...], dict[int, int], int]] = [
    ((3,), {2: 1}, 6),
    ((4,), {3: 1}, 24),
    ((3, 3), {3: 2, 1: 1}, -36),
    ((5,), {4: 1}, 120),
    ((3, 4), {4: 1, 2: 1}, -24),
    ((3, 3, 3), {4: 12, 2: 19}, 324),
    ((6,), {5: 1}, 720),
    ((4, 4), {5: 3, 3: 6, 1: 2}, -384),
    ((3, 5), {5: 2, 3: 3}, -180),
    ((3, 3, 4), {5: 14, 3: 37, 1: 8}, 288),
    ((3, 3, 3, 3), {5: 252, 3: 832, 1: 227}, -7776),
]


class Diagnosed(Distributions, Protocol):
    diagnostics: dict[str, np.ndarray]  # by row, for ``Result.diagnostics``


def expand(cumulants: Floats, expansion: str, raw: bool = False) -> Diagnosed:
    """The distribution of each row of ``cumulants``, which holds κ_1, κ_2 > 0, ... up to the order wanted.

    With x standardised, Gram-Charlier and Edgeworth give the density ``φ(x) Σ c_n He_n(x)``, and
    Cornish-Fisher gives the quantile ``Σ c_n He_n(z)`` at the normal quantile z.

    Where the series is no distribution it is rearranged into one (Chernozhukov, Fernández-Val and
    Galichon 2010), unless ``raw``. The mean and standard deviation are always the cumulants' own.
    """
    mean, std = cumulants[:, 0], np.sqrt(cumulants[:, 1])
    shape = {k: cumulants[:, k - 1] / std**k for k in range(3, cumulants.shape[1] + 1)}
    distribution: _Series | _Rising
    if expansion == "cornish-fisher":
        weights = cornish_fisher(shape, mean.size)
        quantiles = weights @ hermite_e.hermevander(GRID, weights.shape[1] - 1).T
        falls = quantiles[:, 1:] <= quantiles[:, :-1]
        bent, misplaced = np.flatnonzero(falls.any(axis=1)), np.zeros(mean.size)
        misplaced[bent] = falls[bent] @ np.diff(special.ndtr(GRID))
        table = ScoreTable.of_quantiles(quantiles, bent)
        distribution = _RawQuantiles(mean, std, table, weights) if raw else _Rising(mean, std, table)
    else:
        weights = (gram_charlier if expansion == "gram-charlier" else edgeworth)(shape, mean.size)
        terms = hermite_e.hermevander(GRID, weights.shape[1] - 2).T * _bell(GRID)
        cdf = special.ndtr(GRID) - weights[:, 1:] @ terms
        misplaced = np.maximum(-np.diff(cdf), 0).sum(axis=1)
        distribution = _Series(mean, std, weights) if raw else _Rising(mean, std, ScoreTable.of_cdf(cdf))
    named = {name: shape[k] for k, name in ((3, "skewness"), (4, "excess_kurtosis")) if k in shape}
    distribution.diagnostics = {"valid": misplaced < _HARMLESS, "invalid_mass": misplaced} | named
    return distribution


def gram_charlier(shape: dict[int, Floats], rows: int) -> Floats:
    """The c_n of the density φ(x) Σ c_n He_n(x): Edgeworth's, cut at the degree of the last cumulant."""
    return edgeworth(shape, rows)[:, : len(shape) + 3]


def edgeworth(shape: dict[int, Floats], rows: int) -> Floats:
    """The c_n of the density φ(x) Σ c_n He_n(x).

    They are the coefficients of t^n in exp(Σ λ_k t^k ε^(k-2) / k!), expanded in ε as far as the cumulants
    go. For a sum of N like terms, ε stands for 1/√N.
    """
    size = 3 * len(shape) + 3
    by_power = [np.tile(np.eye(1, size), (rows, 1))]
    for power in range(1, len(shape) + 1):
        term = np.zeros((rows, size))
        for k in range(3, power + 3):
            term[:, k:] += (k - 2) / factorial(k) * shape[k][:, None] * by_power[power - k + 2][:, :-k]
        by_power.append(term / power)
    return np.sum(by_power, axis=0)


def cornish_fisher(shape: dict[int, Floats], rows: int) -> Floats:
    """The c_n of the quantile Σ c_n He_n(z), where z is the normal distribution's."""
    weights = np.tile(np.eye(1, HIGHEST_ORDER, 1), (rows, 1))
    for factors, polynomials, divisor in _CORNISH_FISHER:
        if sum(k - 2 for k in factors) <= len(shape):
            for degree, weight in polynomials.items():
                weights[:, degree] += weight / divisor * np.prod([shape[k] for k in factors], axis=0)
    return weights


class _Standardised(FromTail):
    diagnostics: dict[str, np.ndarray]

    def __init__(self, mean: Floats, std: Floats) -> None:
        self._mean, self._std = mean[:, None], std[:, None]

    def mean(self) -> Floats:
        return self._mean[:, 0]

    def std(self) -> Floats:
        return self._std[:, 0]

    def _standard(self, x: Floats) -> Floats:
        return (x - self._mean) / self._std


class _Series(_Standardised):
    """The density φ(x) Σ c_n He_n(x) as it stands, negative parts and all."""

    def __init__(self, mean: Floats, std: Floats, weights: Floats) -> None:
        super().__init__(mean, std)
        self._weights = weights

    def above(self, x: Floats) -> Floats:
        x = self._standard(x).clip(-40, 40)
        return special.ndtr(-x) + _bell(x) * _hermite(x, self._weights[:, 1:])

    def pdf(self, x: Floats) -> Floats:
        x = self._standard(x).clip(-40, 40)
        return _bell(x) * _hermite(x, self._weights) / self._std


class _Rising(_Standardised):
    """A series that has been rearranged into a distribution."""

    def __init__(self, mean: Floats, std: Floats, table: ScoreTable) -> None:
        super().__init__(mean, std)
        self._table = table

    def above(self, x: Floats) -> Floats:
        return self._table.above(self._standard(x))

    def below(self, x: Floats) -> Floats:
        return self._table.below(self._standard(x))

    def pdf(self, x: Floats) -> Floats:
        step = (GRID[1] - GRID[0]) / 2 * self._std
        return (self.below(x + step) - self.below(x - step)) / (2 * step)

    def quantile(self, probability: Floats) -> Floats:
        return self._mean + self._std * self._table.quantile(probability)


class _RawQuantiles(_Rising):
    """Cornish and Fisher's polynomial as it stands. It may have no inverse, so only quantiles are raw."""

    def __init__(self, mean: Floats, std: Floats, table: ScoreTable, weights: Floats) -> None:
        super().__init__(mean, std, table)
        self._weights = weights

    def quantile(self, probability: Floats) -> Floats:
        return self._mean + self._std * _hermite(normal_scores(probability), self._weights)


def _hermite(x: Floats, weights: Floats) -> Floats:
    """Σ c_n He_n(x), with each row's own c_n."""
    return np.asarray(hermite_e.hermeval(x, weights.T[:, :, None], tensor=False), dtype=float)


def _bell(x: Floats) -> Floats:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
