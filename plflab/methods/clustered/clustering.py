"""Clustering the inputs' principal components by a particle swarm or k-means (Le et al. 2021, section 3)."""

import numpy as np

from plflab._core.types import Floats, Ints
from plflab.methods.mixtures.component_count import thread_pools
from plflab.results.accuracy import chosen_variables
from plflab.study.problem import Problem
from plflab.study.sensitivities import Sensitivities

PILOT = 256  # load flows that show which results bend
_SEARCHED = 2048  # samples among which the centres are sought; all samples then join the nearest
_SHARE = 0.8  # of the variance, that the components keep unless their number is given


def principal_components(
    problem: Problem, deviations: Floats, scaling: str, components: int | None
) -> Floats:
    """The matrix (components, inputs) that takes deviations of the inputs to their leading components.

    With the eigenvalues λ of the scaled covariance, component i has the share ``v_i = λ_i / Σ λ_j`` of the
    variance (eq. 5). By default, the first k are kept that make ``C_k = v_1 + ... + v_k`` (eq. 6) 80 %.
    """
    spread = deviations.std(axis=1)
    spread = np.where(np.ptp(deviations, axis=1) > 0, spread, np.inf)
    scale = np.diag(np.isfinite(spread) * 1.0 if scaling == "covariance" else 1 / spread)
    if scaling == "curvature" and (bent := _curvature(problem, deviations[:, :PILOT])).any():
        scale = bent  # else no result has a tangent, so no direction is preferred
    covariance = deviations @ deviations.T / deviations.shape[1]
    variances, axes = np.linalg.eigh(scale @ covariance @ scale.T)
    variances, axes = variances[::-1], axes[:, ::-1]
    if components is None:  # eq. 6
        components = int(np.searchsorted(np.cumsum(variances), _SHARE * variances.sum())) + 1
    kept = np.flatnonzero(variances > 1e-12 * variances.max(initial=0))[:components]
    return axes[:, kept].T @ scale


def _curvature(problem: Problem, deviations: Floats) -> Floats:
    """A scaling under which the directions that bend the results are the long ones.

    A result that one straight line fits needs no clusters. So each result's own direction among the inputs
    is weighted by how far a few full load flows are from its tangent, in its standard deviations.
    """
    model, batch = Sensitivities(problem), problem.solve(problem.centre[:, None] + deviations)
    deviations, rows = deviations[:, batch.converged], [np.zeros((0, len(deviations)))]
    variables = chosen_variables(None, model.variables)
    if problem.options.enforce_q_lims:  # a held voltage has no tangent; its generator's output shows the kink
        variables.append("res_gen.q_mvar")
    for variable in variables if batch.converged.any() else []:
        linear, exact = model._linear(variable), batch[variable][batch.converged].T
        straight = linear.at(deviations)
        used = linear.varies & (exact.std(axis=1) > 0) & (straight.std(axis=1) > 0)
        error = np.sqrt(((exact - straight)[used] ** 2).mean(axis=1)) / exact[used].std(axis=1)
        rows.append(linear.matrix[used] * ((error + 1e-6) / straight[used].std(axis=1))[:, None])
    return np.asarray(np.linalg.qr(np.vstack(rows), mode="r"))


# Le et al. give no settings. These are the usual ones, with which a swarm is known to settle.
_PARTICLES, _STEPS = 10, 60
_INERTIA, _PULL = 0.72, 1.49


def nearest(points: Floats, centres: Floats) -> np.ndarray:
    """For each of (points, dimensions), the number of the nearest of (centres, dimensions)."""
    return ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)


def scatter(points: Floats, centres: Floats) -> float:
    """The mean squared distance to the nearest centre, which both searches try to make small."""
    gaps = -2 * centres @ points.T
    gaps += (centres**2).sum(axis=1)[:, None]
    return float(gaps.min(axis=0).mean() + np.vdot(points, points) / len(points))


def swarm(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Each particle is a whole set of centres, pulled towards its own best set and the swarm's."""
    place = np.array([rng.choice(points, count, replace=False) for _ in range(_PARTICLES)])
    speed, best = np.zeros(place.shape), place.copy()
    lowest = np.array([scatter(points, each) for each in place])
    for _ in range(_STEPS):
        own, shared = _PULL * rng.random((2, *place.shape))
        speed = _INERTIA * speed + own * (best - place) + shared * (best[lowest.argmin()] - place)
        place = place + speed
        found = np.array([scatter(points, each) for each in place])
        better = found < lowest
        best[better], lowest[better] = place[better], found[better]
    return np.asarray(best[lowest.argmin()])


def k_means(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    from sklearn.cluster import KMeans

    with thread_pools().limit(limits=1):
        fit = KMeans(count, n_init=1, random_state=int(rng.integers(2**31))).fit(points)
    return np.asarray(fit.cluster_centers_)


SEARCHES = {"swarm": swarm, "k-means": k_means}


def find_clusters(points: Floats, most: int, search: str, seed: int) -> tuple[Floats, Ints]:
    """The centres c that make ``Σ min |point - c|²`` small, and the number of each point's nearest centre."""
    searched = np.ascontiguousarray(points[: max(_SEARCHED, 20 * most)])
    count = min(most, len(np.unique(searched.round(9), axis=0))) if points.shape[1] else 1
    centres = SEARCHES[search](searched, count, np.random.default_rng(seed)) if count > 1 else points[:1]
    return centres, nearest(points, centres)
