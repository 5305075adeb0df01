"""How many Gaussian components a set of points needs, and which points belong to each."""

import warnings
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from plflab._core.types import Floats
from plflab.methods.mixtures.gaussian_mixtures import Mixtures

MOST_COMPONENTS = 256
# Gaps between CDFs: "auto" aims at the first, and with many components it settles for the second.
GOOD_FIT, FAIR_FIT = 0.008, 0.02

_MOST_BY_PHAM, _MOST_BY_BIC, _MANY = 6, 12, 64
_FEW_INPUTS = 16  # in more dimensions, EM with hundreds of components takes many seconds
_PHAM_POINTS = 512
_LEVELS = np.linspace(0.005, 0.995, 45)


def memberships(points: Floats, components: int | str) -> Floats:
    """Each point's share in each component, as (points, components), for standardised points."""
    distinct = len(np.unique(points, axis=0))
    # Threads only wait for each other on so few points, and for seconds if the machine is busy.
    with thread_pools().limit(limits=1), warnings.catch_warnings():
        # What counts is the misfit, which is measured and reported.
        warnings.filterwarnings("ignore", "Best performing initialization|Number of distinct clusters")
        if not isinstance(components, str):
            return _shares(points, min(components, distinct))
        if components == "bic":
            fits = (_fitted(points, count) for count in range(1, min(_MOST_BY_BIC, distinct) + 1))
            return min(fits, key=lambda fit: fit.bic(points)).predict_proba(points)
        count = int(np.argmin(pham(points[:_PHAM_POINTS], min(_MOST_BY_PHAM, distinct)))) + 1
        shares = _shares(points, count)
        # Pham's function looks for separate clusters, and a skewed or flat distribution has none.
        most = min(MOST_COMPONENTS if points.shape[1] <= _FEW_INPUTS else _MANY, distinct)
        while components == "auto" and count < most:
            if misfit(points, shares) <= (GOOD_FIT if count < _MANY else FAIR_FIT):
                break
            count *= 2 if points.shape[1] == 1 or count > _MANY // 4 else 4
            count = min(count, most)
            shares = _shares(points, count)
        return shares


def pham(points: Floats, most: int) -> Floats:
    """f(1) ... f(most) of Pham, Dimov and Nguyen (2005). The smallest marks the best count.

    With I_j the distortion of cluster j, and N_d dimensions::

        S_g = I_1 + ... + I_g                                          (4.20)
        f(1) = 1,   f(g) = S_g / (α_g S_(g-1))                         (4.21)
        α_2 = 1 - 3 / (4 N_d),   α_g = α_(g-1) + (1 - α_(g-1)) / 6     (4.22)

    Eq. 4.22 is stated for more than one dimension. In one it gives α₂ = 1/4, which is just what
    halving a uniform distribution does to its distortion, so it serves there too.
    """
    from sklearn.cluster import KMeans

    fits = (KMeans(count, n_init=1, random_state=0).fit(points) for count in range(1, most + 1))
    distortions = [fit.inertia_ for fit in fits]  # eq. 4.20
    found, alpha = np.ones(most), 1 - 3 / (4 * points.shape[1])
    for g in range(1, most):
        if distortions[g - 1] > 1e-12 * distortions[0]:
            found[g] = distortions[g] / (alpha * distortions[g - 1])  # eq. 4.21
        alpha += (1 - alpha) / 6  # eq. 4.22
    return found


def moments(points: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """The components' weights, means and covariances. Together they have the points' own moments."""
    shares = shares[:, shares.sum(axis=0) > 1e-9]
    within = (shares / shares.sum(axis=0)).T
    means = within @ points
    covariances = [
        (each * (points - mean).T) @ (points - mean) for each, mean in zip(within, means, strict=True)
    ]
    return shares.sum(axis=0) / shares.sum(), means, np.array(covariances)


def misfit(points: Floats, shares: Floats) -> float:
    """The largest gap between the CDFs of the mixture and the points, along each axis and their sum."""
    along = np.column_stack([points, points.sum(axis=1)])
    along = along[:, along.std(axis=0) > 1e-6]
    if not along.size:
        return 0.0
    weights, means, covariances = moments(along, shares)
    distribution = Mixtures(np.tile(weights, (along.shape[1], 1)), means.T, np.einsum("cii->ic", covariances))
    # A little to the side of each quantile, since no CDF has one value at an impulse.
    x = np.quantile(along, _LEVELS, axis=0).T + 0.02 * np.sign(special.ndtri(_LEVELS) + 1e-9)
    counted = [np.searchsorted(column, at) for column, at in zip(np.sort(along.T), x, strict=True)]
    return float(np.abs(distribution.below(x) - np.array(counted) / len(points)).max())


def _shares(points: Floats, count: int) -> Floats:
    """The least normal axes are stretched, so that k-means cuts them most. To EM the scales are all one."""
    levels = (np.arange(len(points))[:, None] + 0.5) / len(points)
    gaps = np.abs(special.ndtr(np.sort(points, axis=0)) - levels).max(axis=0) + GOOD_FIT
    scaled = points * (gaps / gaps.max())
    return _fitted(scaled, count).predict_proba(scaled)


def _fitted(points: Floats, count: int) -> Any:
    """Expectation-maximisation from a k-means start. Many components need few steps to fit the CDF."""
    from sklearn.mixture import GaussianMixture

    steps = 100 if count < 8 else 10
    return GaussianMixture(count, init_params="kmeans", max_iter=steps, random_state=0).fit(points)


@cache
def thread_pools() -> Any:
    import sklearn.mixture  # noqa: F401  (the controller sees only the libraries that are loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
