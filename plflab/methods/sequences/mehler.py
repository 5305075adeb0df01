"""Mehler's series for the probability of a pair of cells under a Gaussian copula.

That is Σ ρ^k a_k(i) b_k(j), where a_k(i) is the integral of the k-th Hermite function φ h_k over the normal
scores of cell i, and a_0(i) the cell's probability. So a dependent sum is a short series of convolutions.
"""

import math

import numpy as np
import scipy

from plflab._core.compiling import compiled
from plflab._core.types import Bools, Floats, Ints
from plflab.methods.sequences.operations import ProbabilitySequences

_TOLERANCE = 1e-6  # the smallest ρ^k that counts
_SHORT = 256  # if either sequence is no longer, plain sums are quicker than Fourier transforms


def fitted_correlation(
    a: ProbabilitySequences, b: ProbabilitySequences, covariance: Floats, rows: Ints, terms: int
) -> tuple[Floats, Bools]:
    """Solves covariance = Σ α_k β_k ρ^k in some rows, and says where the terms left out may matter."""
    alpha, beta = (_coefficients(each.edges, each.lengths, rows, terms) for each in (a, b))
    rho = _bisected(alpha * beta, covariance[rows])
    # Cauchy and Schwarz bound the rest, which is set against the variance of the sum.
    of_a, of_b = a.variance()[rows], b.variance()[rows]
    rest = np.sqrt(abs((of_a - (alpha**2).sum(axis=1)) * (of_b - (beta**2).sum(axis=1))))
    return rho, rest * abs(rho) ** (terms + 1) > 1e-4 + 2e-4 * (of_a + of_b + 2 * covariance[rows])


def covariance_series(a: ProbabilitySequences, b: ProbabilitySequences, row: int, terms: int) -> Floats:
    """The coefficients of ρ, ρ², ... in the covariance of one row of each."""
    alpha, beta = (_coefficients(each.edges, each.lengths, np.array([row]), terms)[0] for each in (a, b))
    return alpha * beta


def series_sum(a: ProbabilitySequences, b: ProbabilitySequences, row: int, rho: float, out: Floats) -> None:
    """Puts the cells of one row of a + b into ``out``, which starts as zeros."""
    m, n = sorted((int(a.lengths[row]), int(b.lengths[row])))
    short, long = (a, b) if a.lengths[row] == m else (b, a)
    terms = math.ceil(math.log(_TOLERANCE) / math.log(max(abs(rho), _TOLERANCE))) - 1
    (_by_sums if m <= _SHORT else _by_transforms)(
        short.cells[row, :m],
        long.cells[row, :n],
        short.edges[row, : m + 1],
        long.edges[row, : n + 1],
        rho,
        terms,
        out[: m + n - 1],
    )


@compiled()
def _start(edges: Floats) -> Floats:
    """The state of the Hermite recurrence: the scores, φ h_(k-2) and φ h_(k-1), for k = 1."""
    state = np.zeros((3, edges.size))
    for i in range(edges.size):
        state[0, i], state[2, i] = edges[i], math.exp(-(edges[i] ** 2) / 2) / math.sqrt(2 * math.pi)
    return state


@compiled()
def _advance(state: Floats, k: int) -> Floats:
    """Returns √k times the integral of φ h_k from each edge upward, which is φ h_(k-1). Call it in turn."""
    edges, before, now = state[0], state[1], state[2]
    back, scale = math.sqrt(k - 1), 1 / math.sqrt(k)
    for i in range(edges.size):
        before[i], now[i] = now[i], (edges[i] * now[i] - back * before[i]) * scale
    return before


@compiled(fastmath={"reassoc"})
def _coefficients(edges: Floats, lengths: Ints, rows: Ints, terms: int) -> Floats:
    """Of some rows as Hermite series in their scores, as (rows, terms). Each rises by one at every edge."""
    found = np.empty((rows.size, terms))
    for place in range(rows.size):
        state = _start(edges[rows[place], : lengths[rows[place]] + 1])
        for k in range(1, terms + 1):
            integrals, total = _advance(state, k), 0.0
            for i in range(integrals.size):
                total += integrals[i]
            found[place, k - 1] = total / math.sqrt(k)
    return found


@compiled()
def _bisected(weights: Floats, wanted: Floats) -> Floats:
    """For each row, the ρ from -1 to 1 at which Σ weights[k - 1] ρ^k is as wanted."""
    rho = np.zeros(wanted.size)
    for row in range(wanted.size):
        for halving in range(1, 25):
            total = 0.0
            for k in range(weights.shape[1] - 1, -1, -1):
                total = (total + weights[row, k]) * rho[row]
            rho[row] += np.sign(wanted[row] - total) / 2**halving
    return rho


@compiled(fastmath={"contract"})
def _by_sums(
    a: Floats, b: Floats, edges_a: Floats, edges_b: Floats, rho: float, terms: int, out: Floats
) -> None:
    of_a, of_b, x, y = _start(edges_a), _start(edges_b), a.copy(), b.copy()
    for k in range(terms + 1):
        if k:
            s, t, weight = _advance(of_a, k), _advance(of_b, k), rho**k / k
            for i in range(x.size):
                x[i] = weight * (s[i + 1] - s[i])
            for j in range(y.size):
                y[j] = t[j + 1] - t[j]
        for i in range(x.size):
            factor, shifted = x[i], out[i:]
            for j in range(y.size if factor else 0):
                shifted[j] += factor * y[j]


def _by_transforms(
    a: Floats, b: Floats, edges_a: Floats, edges_b: Floats, rho: float, terms: int, out: Floats
) -> None:
    size, of_a, of_b = scipy.fft.next_fast_len(out.size, real=True), _start(edges_a), _start(edges_b)
    spectrum = scipy.fft.rfft(a, size) * scipy.fft.rfft(b, size)
    for k in range(1, terms + 1):
        x, y = rho**k / k * np.diff(_advance(of_a, k)), np.diff(_advance(of_b, k))
        spectrum += scipy.fft.rfft(x, size) * scipy.fft.rfft(y, size)
    out[:] = scipy.fft.irfft(spectrum, size)[: out.size]
