"""A group of correlated inputs as a Gaussian mixture (Prusty 2019, section 4.3.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
from scipy import special

from plflab._core.types import Floats
from plflab.methods.mixtures.component_count import memberships, misfit, moments
from plflab.methods.mixtures.gaussian_mixtures import Mixtures
from plflab.uncertainty.marginals import Marginal, Normal, Steps
from plflab.uncertainty.samplers import scores

MOST_IMPULSES = 64  # an input with more values than this is fitted, like a continuous one

_POINTS = 2048
_COUNTING_POINTS = 32_768
_MOST_OUTCOMES = 1024


@dataclass
class InputMixture:
    """The standardised inputs are ``loading @ u`` plus an independent normal part, and u is a mixture.

    Only the inputs that are not normal are fitted. A normal one is exactly a linear function of their
    normal scores plus independent noise, so u holds their values and then, if needed, those scores.
    """

    weights: Floats
    means: Floats  # (components, u)
    covariances: Floats  # (components, u, u)
    loading: Floats
    noise: Floats  # the covariance of the independent part
    count: int  # of components in theory; the univariate product may be more than are held
    misfit: float = 0.0

    def along(self, matrix: Floats) -> Mixtures:
        """The mixture of each row of ``matrix @ inputs``: two cumulants for each component (eq. 4.19)."""
        a = matrix @ self.loading
        variances = np.array([np.vecdot(a @ covariance, a) for covariance in self.covariances]).T
        variances += np.vecdot(matrix @ self.noise, matrix)[:, None]
        return Mixtures(np.tile(self.weights, (len(a), 1)), a @ self.means.T, np.maximum(variances, 0))


def multivariate(
    distributions: Sequence[Marginal], rho: Floats, pearson: Floats, components: int | str
) -> InputMixture:
    """One mixture for the whole group: ``f(y) = Σ w_k N(y; μ_k, Σ_k)`` (eqs 4.14 and 4.15).

    ``rho`` is the correlation of the normal scores.
    """
    if found := _impulses(distributions, rho, pearson):
        return found
    shaped, loading, noise = _split(distributions, rho)
    z = _design(rho[np.ix_(shaped, shaped)], _POINTS)
    points = _standardised([distributions[i] for i in shaped], z)
    shares = memberships(points, components)
    weights, means, covariances = moments(np.hstack([points, z])[:, : loading.shape[1]], shares)
    return InputMixture(weights, means, covariances, loading, noise, weights.size, misfit(points, shares))


def univariate(
    distributions: Sequence[Marginal], rho: Floats, pearson: Floats, components: int | str
) -> InputMixture:
    """``f(y_j) = Σ w_jk N(y_j; μ_jk, σ_jk²)`` (eq. 4.12) for each input, and all combinations of components.

    As in the thesis, components combine as if independent, and have the inputs' correlation within each
    combination. That loses the part of the covariance which lies between components.
    """
    if found := _impulses(distributions, rho, pearson):
        return found
    shaped, loading, noise = _split(distributions, pearson)
    singles = [multivariate([distributions[i]], np.eye(1), np.eye(1), components) for i in shaped]
    size = loading.shape[1]
    picks, weights = _combinations([single.weights for single in singles], 4_000_000 // size**2)
    means, stds = np.zeros((weights.size, size)), np.ones((weights.size, size))
    for i, (single, pick) in enumerate(zip(singles, picks, strict=True)):
        means[:, i], stds[:, i] = single.means[pick, 0], np.sqrt(single.covariances[pick, 0, 0])
    twice = np.tile(shaped, 2)[:size]
    covariances = stds[:, :, None] * pearson[np.ix_(twice, twice)] * stds[:, None]
    count, worst = prod(single.count for single in singles), max(single.misfit for single in singles)
    return InputMixture(weights, means, covariances, loading, noise, count, worst)


def _split(distributions: Sequence[Marginal], correlation: Floats) -> tuple[np.ndarray, Floats, Floats]:
    """The positions of the inputs that are not normal, the loading, and the noise."""
    normal = np.array([isinstance(each, Normal) for each in distributions])
    shaped = np.flatnonzero(~normal)
    loading = np.eye(len(distributions))[:, shaped]
    inverse = np.linalg.pinv(correlation[np.ix_(shaped, shaped)], rcond=1e-10, hermitian=True)
    slopes = normal[:, None] * correlation[:, shaped] @ inverse
    noise = (correlation - slopes @ correlation[shaped]) * np.outer(normal, normal)
    return shaped, np.hstack([loading, slopes]) if normal.any() else loading, noise


def _design(rho: Floats, count: int) -> Floats:
    """Quasi-random normal scores, as (points, inputs). They are the same in every run."""
    values, vectors = np.linalg.eigh(rho)
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-10][:, ::-1]
    z = np.hstack(list(scores("sobol", root.shape[1], count, 0))).T @ root.T
    # Each input gets the middle of every one of ``count`` equally likely slices of its distribution.
    return special.ndtri((z.argsort(axis=0).argsort(axis=0) + 0.5) / count)


def _standardised(distributions: Sequence[Marginal], z: Floats) -> Floats:
    pairs = zip(distributions, z.T, strict=True)
    return np.column_stack([(each.from_scores(row) - each.mean) / each.std for each, row in pairs])


def _impulses(distributions: Sequence[Marginal], rho: Floats, pearson: Floats) -> InputMixture | None:
    """``f(y) = Σ w_k N(y; d_k, 0)`` (eq. 4.13) over the joint outcomes d_k, unless there are too many."""
    if not all(isinstance(each, Steps) and each.values.size <= MOST_IMPULSES for each in distributions):
        return None
    size, first = len(distributions), distributions[0]
    if size == 1 and isinstance(first, Steps):
        outcomes, weights = (first.values[:, None] - first.mean) / first.std, first.probabilities
    else:
        points = _standardised(distributions, _design(rho, _COUNTING_POINTS))
        outcomes, counts = np.unique(points, axis=0, return_counts=True)
        if counts.size > _MOST_OUTCOMES or size > MOST_IMPULSES:
            return None
        weights = _calibrated(counts / counts.sum(), outcomes, pearson)
    none = np.zeros((size, size))
    flat = np.broadcast_to(none, (weights.size, size, size))
    return InputMixture(weights, outcomes, flat, np.eye(size), none, weights.size)


def _calibrated(weights: Floats, outcomes: Floats, pearson: Floats) -> Floats:
    """The nearest weights that give the exact means and covariances, so that no impulse has to move."""
    i, j = np.triu_indices(len(pearson))
    features = np.column_stack([np.ones(weights.size), outcomes, outcomes[:, i] * outcomes[:, j]]).T
    wanted = np.concatenate([[1], np.zeros(len(pearson)), pearson[i, j]])
    change = np.linalg.lstsq(features * np.sqrt(weights), wanted - features @ weights, rcond=1e-9)[0]
    found = weights + np.sqrt(weights) * change
    return found / found.sum() if (found > 0).all() else weights


def _combinations(weights: list[Floats], room: int) -> tuple[np.ndarray, Floats]:
    """Each input's component in each combination, and its weight. Of too many, a quasi-random choice."""
    sizes, most = [each.size for each in weights], max(MOST_IMPULSES, min(room, _MOST_OUTCOMES))
    if prod(sizes) <= most:
        picks = np.array(list(product(*map(range, sizes)))).T
        return picks, np.prod([each[pick] for each, pick in zip(weights, picks, strict=True)], axis=0)
    levels = special.ndtr(np.hstack(list(scores("sobol", len(sizes), most, 0))))
    chosen = [
        np.searchsorted(np.cumsum(each)[:-1], level) for each, level in zip(weights, levels, strict=True)
    ]
    return np.array(chosen), np.full(most, 1 / most)
