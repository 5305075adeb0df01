"""A marginal as a series of Hermite polynomials in its normal score.

With h_k the orthonormal polynomials, the standardised variable is Σ a_k h_k(z), and Σ a_k² = 1.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy

from plflab._core.types import Floats
from plflab.uncertainty.marginals import Marginal, Steps

TERMS = 128

_LARGE_JUMPS = 8
_FURTHEST_SCORE = 8


@dataclass(frozen=True, eq=False)
class HermiteSeries:
    """The coefficients a_1 ... a_TERMS, and the standardised marginal as a table of steps."""

    coefficients: Floats
    values: Floats
    probabilities: Floats
    thresholds: Floats

    @cached_property
    def remainder(self) -> float:
        """The share of the variance that the series leaves out."""
        return max(0.0, 1 - float(self.coefficients @ self.coefficients))

    @cached_property
    def large_jumps(self) -> tuple[Floats, Floats, Floats]:
        """The thresholds and heights of the few jumps that slow the series most, and their own series."""
        heights = np.diff(self.values)
        largest = np.argsort(-heights * np.exp(-(self.thresholds**2) / 4), kind="stable")[:_LARGE_JUMPS]
        thresholds, heights = self.thresholds[largest], heights[largest]
        return thresholds, heights, _of_jumps(thresholds, heights)

    @cached_property
    def cumulative(self) -> tuple[Floats, Floats]:
        """The probability u below each step, and the integral of the quantile function up to u."""
        return (
            np.append(0, np.cumsum(self.probabilities)),
            np.append(0, np.cumsum(self.probabilities * self.values)),
        )


def expand(marginal: Marginal) -> HermiteSeries:
    """The series of the variable itself, for Pearson's correlation."""
    if isinstance(marginal, Steps):
        return _stepped(marginal.values, marginal.probabilities, marginal.thresholds)
    z, weights, middles = _grid(32)
    smooth = _smooth(marginal.from_scores(z))
    if smooth.remainder < 1e-5:
        return smooth
    # A histogram's kinks or a gap between two modes call for a finer grid.
    z, weights, middles = _grid(512)
    return _stepped(marginal.from_scores(z), weights, middles)


def expand_ranks(marginal: Marginal) -> HermiteSeries:
    """The series of the variable's rank, for Spearman's correlation. Ties share their middle rank."""
    if isinstance(marginal, Steps):
        p = marginal.probabilities
        return _stepped(np.cumsum(p) - p / 2, p, marginal.thresholds)
    return _smooth(scipy.special.ndtr(_grid(32)[0]))


def _stepped(values: Floats, probabilities: Floats, thresholds: Floats) -> HermiteSeries:
    values = _standardised(values, probabilities)
    return HermiteSeries(_of_jumps(thresholds, np.diff(values)), values, probabilities, thresholds)


def _smooth(values: Floats) -> HermiteSeries:
    """a_k = E[x(z) h_k(z)] by the trapezoidal rule, which converges exponentially for a smooth marginal."""
    _, weights, middles = _grid(32)
    values = _standardised(values, weights)
    return HermiteSeries(_polynomials_on_grid() @ (weights * values), values, weights, middles)


def _of_jumps(thresholds: Floats, heights: Floats) -> Floats:
    """A jump of height d at the score t adds exactly d φ(t) h_{k-1}(t) / √k to a_k."""
    weights = heights * np.exp(-(thresholds**2) / 2) / np.sqrt(2 * np.pi)
    blocks = [slice(start, start + 16384) for start in range(0, len(heights), 16384)]
    sums = sum(_polynomials(thresholds[block])[:-1] @ weights[block] for block in blocks)
    return sums / np.sqrt(np.arange(1, TERMS + 1))


def _standardised(values: Floats, probabilities: Floats) -> Floats:
    centred = values - probabilities @ values
    return centred / np.sqrt(probabilities @ centred**2)


def _polynomials(z: Floats) -> Floats:
    """h_0 ... h_TERMS at each score, by their recurrence."""
    h = np.empty((TERMS + 1, len(z)))
    h[0], h[1] = 1, z
    for k in range(1, TERMS):
        h[k + 1] = (z * h[k] - k**0.5 * h[k - 1]) * (k + 1) ** -0.5
    return h


@cache
def _polynomials_on_grid() -> Floats:
    return _polynomials(_grid(32)[0])[1:]


@cache
def _grid(per_unit: int) -> tuple[Floats, Floats, Floats]:
    """Evenly spaced scores, their probabilities, and the scores halfway between them."""
    z = np.linspace(-_FURTHEST_SCORE, _FURTHEST_SCORE, 2 * _FURTHEST_SCORE * per_unit + 1)
    density = np.exp(-(z**2) / 2)
    return z, density / density.sum(), (z[1:] + z[:-1]) / 2
