"""Clustering by a particle swarm (van der Merwe and Engelbrecht 2003), and by k-means."""

import numpy as np

from plflab._core.types import Floats
from plflab._methods.clusters import thread_pools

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
