"""The addition of two dependent sequences under a Gaussian copula (Prusty 2019, eqs. 4.17, 4.18 and 4.23).

The thesis weights a pair of cells by the copula's density at their upper edges, which is infinite in the last
cell and at a correlation of ±1. Here a pair has the copula's probability of its whole rectangle. Mehler's
series gives that quickly. Near ±1 it is slow, and the rectangles come from the bivariate normal CDF.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from plflab._core.types import Floats, Ints
from plflab.methods.sequences.mehler import covariance_series, fitted_correlation, series_sum
from plflab.methods.sequences.operations import ProbabilitySequences, edge_scores
from plflab.uncertainty.nataf import step_covariance

_STRONG = 0.95  # the largest |ρ| for the series
_VERY_STRONG, _MANY_TERMS = 0.99, 3000  # up to this |ρ|, so many terms give a covariance to rounding
_BLOCK = 2**18  # rectangles held at once


def add_dependent(
    a: ProbabilitySequences, b: ProbabilitySequences, covariance: Floats
) -> ProbabilitySequences:
    """a + b, under the Gaussian copula that gives each row its covariance, or comes nearest to it."""
    rho = score_correlation(a, b, covariance)
    cells = np.zeros((len(rho), a.length + b.length - 1))
    rectangles = np.count_nonzero(a.cells, axis=1) * np.count_nonzero(b.cells, axis=1)
    direct = (abs(rho) > _STRONG) | ((rectangles < cells.shape[1]) & (rho != 0))
    for row in np.flatnonzero(direct).tolist():
        for i, j, probability in _rectangles(a.cells[row], b.cells[row], rho[row]):
            cells[row] += np.bincount(np.add.outer(i, j).ravel(), probability.ravel(), cells.shape[1])
    for row in np.flatnonzero(~direct).tolist():
        series_sum(a, b, row, rho[row], cells[row])
    return ProbabilitySequences(a.offset + b.offset, cells).trimmed()


def score_correlation(a: ProbabilitySequences, b: ProbabilitySequences, covariance: Floats) -> Floats:
    """The copula's ρ. The thesis takes the variables' own correlation, which it equals for normal ones."""
    rho, doubtful = np.zeros(len(covariance)), np.flatnonzero(covariance)
    for terms in (8, 32, 128):  # jumps need more terms, and ρ near ±1 more than any series has
        if len(doubtful):
            rho[doubtful], doubt = fitted_correlation(a, b, covariance, doubtful, terms)
            doubtful = doubtful[doubt]
    for row in doubtful[abs(rho[doubtful]) > _STRONG].tolist():
        series = covariance_series(a, b, row, _MANY_TERMS)
        rho[row] = _exact_correlation(a.cells[row], b.cells[row], series, covariance[row])
    return rho


def _rectangles(a: Floats, b: Floats, rho: float) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For one row, block by block: the cells i of a and j of b, and the probability of each pair."""
    i, j = np.flatnonzero(a), np.flatnonzero(b)
    if rho < 0:
        j, rho = j[::-1], -rho
    edges, t = edge_scores(a[i]), edge_scores(b[j])
    block = max(_BLOCK // len(j), 1)
    for start in range(0, len(i), block):
        s = edges[start : start + block + 1]
        below_s, below_t = scipy.special.ndtr(s), scipy.special.ndtr(t)
        # Away from the diagonal, one score being below its edge implies that the other is.
        cdf = np.minimum.outer(below_s, below_t)
        m, n = np.nonzero(np.add.outer(s**2, t**2) - 2 * rho * np.outer(s, t) < 50 * (1 - rho**2))
        cdf[m, n] = below_s[m] * below_t[n] + step_covariance(s[m], t[n], np.array(rho))
        yield i[start : start + block], j, np.diff(np.diff(cdf, axis=0), axis=1)


def _exact_correlation(a: Floats, b: Floats, series: Floats, covariance: float) -> float:
    mean_a, mean_b, sign = a @ np.arange(len(a)), b @ np.arange(len(b)), np.copysign(1, covariance)

    def excess(angle: float) -> float:
        """In the angle of ρ, the covariance of two jumps has a finite slope at ±1."""
        rho = sign * np.sin(angle)
        if abs(rho) <= _VERY_STRONG:
            return sign * (series @ np.full(series.size, rho).cumprod() - covariance)
        pairs = _rectangles(a, b, rho)
        return sign * (sum((i - mean_a) @ p @ (j - mean_b) for i, j, p in pairs) - covariance)

    if excess(np.pi / 2) <= 1e-4 * abs(covariance):
        return sign
    return sign * np.sin(scipy.optimize.brentq(excess, -0.1, np.pi / 2, xtol=1e-4))
