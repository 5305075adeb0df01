"""Each cluster's linear model and cumulants, and their combination (Le et al. 2021, section 4, steps 4-6)."""

from math import comb

import numpy as np
import scipy

from plflab._core.types import Bools, Floats
from plflab.methods.linearised.cumulant import cumulants_from
from plflab.methods.linearised.expansions import expand
from plflab.powerflow.batch import wrapped
from plflab.results._sources.piecewise import ClusterMixture
from plflab.results.analytic_distributions import Folded, Shifted
from plflab.results.distributions import Distributions
from plflab.study.linear_model import Linear
from plflab.study.problem import Problem
from plflab.study.sensitivities import Sensitivities
from plflab.uncertainty.marginals import Normal


class _Recentred(Sensitivities):
    """The tangent at a cluster's mean, moved by its mean gap to the load flows of a few of the samples.

    A result that bends stays on one side of its tangent, and clusters cannot be narrow in every direction.
    Le et al. have no such step.
    """

    def __init__(self, problem: Problem, values: Floats, count: int) -> None:
        super().__init__(problem, around=values)
        self._tried = values[:, :count]
        self._exact = problem.solve(self._tried) if count else None
        self.failed = 0 if self._exact is None else int((~self._exact.converged).sum())

    def _tangent(self, variable: str) -> Linear:
        if variable not in self._known:
            tangent = super()._tangent(variable)
            if self._exact is not None and (solved := self._exact.converged).any():
                straight = tangent.at(self._tried[:, solved] - self._centre[:, None])
                gap = wrapped(self._exact[variable][solved].T - straight, variable)
                shift = np.where(tangent.varies, gap.mean(axis=1), 0)
                self._known[variable] = Linear(tangent.base + shift, tangent.matrix)
        return self._known[variable]


class Cluster:
    """The plain cumulant method on one cluster's samples, given as (inputs, samples)."""

    def __init__(self, problem: Problem, values: Floats, order: int, recentre: int) -> None:
        self.size, self.model = values.shape[1], _Recentred(problem, values, recentre)
        not_normal = np.array([not isinstance(each, Normal) for each in problem.wiring.marginals], bool)
        self.factor, parts = decorrelated(values, not_normal)
        moments, power = [np.ones(len(parts))], np.ones(parts.shape)
        for _ in range(order):
            power *= parts
            moments.append(power.mean(axis=1))
        self.of_parts = cumulants_from(np.array(moments))

    def cumulants(self, linear: Linear) -> Floats:
        """κ_0 = 0, κ_1 = 0, κ_2, ... of each row's deviation. Uncorrelated parts count as independent."""
        matrix = np.nan_to_num(linear.matrix)
        weights = matrix @ self.factor
        # Perfectly correlated inputs can cancel, and leave a row without any spread.
        weights[(weights**2).sum(axis=1) <= 1e-14 * (matrix**2 @ (self.factor**2).sum(axis=1))] = 0
        found, power = np.zeros((len(self.of_parts), len(matrix))), weights.copy()
        for k in range(2, len(found)):
            power *= weights
            found[k] = power @ self.of_parts[k]
        return found


class TotalProbability:
    """The clusters together, each weighted by its share p_c of the samples.

    A mixture takes ``F(y) = Σ p_c F_c(y)``. One series takes the raw moments ``E[Y^n] = Σ p_c E[Y^n | c]``.
    """

    def __init__(self, clusters: list[Cluster], expansion: str) -> None:
        self.clusters, self.expansion = clusters, expansion
        sizes = np.array([each.size for each in clusters])
        self.weights = sizes / sizes.sum()
        self._known: dict[str, tuple[Linear, Distributions | None]] = {}
        self._pieces: dict[str, list[Linear]] = {}  # of the latest variable

    def pieces(self, variable: str) -> list[Linear]:
        if variable not in self._pieces:
            self._pieces = {variable: [each.model._linear(variable) for each in self.clusters]}
        return self._pieces[variable]

    def summary(self, variable: str) -> Linear:
        if variable not in self._known:
            self._known[variable] = self._combined(self.pieces(variable))
        return self._known[variable][0]

    def deviations(self, variable: str) -> Distributions:
        self.summary(variable)
        distribution = self._known[variable][1]
        assert distribution is not None
        return distribution

    def _combined(self, pieces: list[Linear]) -> tuple[Linear, Distributions | None]:
        own = np.array([each.cumulants(piece) for each, piece in zip(self.clusters, pieces, strict=True)])
        bases = np.array(
            [each.base if each.floor is None else np.hypot(each.base, each.floor) for each in pieces]
        )
        # About the first cluster, so that a constant keeps exactly its value.
        origin = bases[0] + self.weights @ (bases - bases[0])
        rounding = 1e-7 * np.nanmax(abs(origin), initial=0)
        varies = np.isfinite(origin) & (own[:, 2].any(axis=0) | (np.ptp(bases, axis=0) > rounding))
        if not varies.any():
            return Linear(origin, np.zeros((origin.size, 1))), None
        own = own[:, :, varies]
        distribution: Distributions
        # One series cannot keep a current above zero, so a length is always a mixture.
        if self.expansion == "mixture" or pieces[0].floor is not None:
            parts = [
                _own_distribution(piece.select(varies), each) for piece, each in zip(pieces, own, strict=True)
            ]
            distribution = ClusterMixture(self.weights, parts, origin[varies])
        else:
            own[:, 1] = (bases - origin)[:, varies]
            distribution = expand(total_cumulants(self.weights, own)[1:].T, "cornish-fisher")
        spread = np.zeros((origin.size, 1))
        spread[varies, 0] = distribution.std()
        return Linear(origin, spread), distribution


def decorrelated(values: Floats, first: Bools) -> tuple[Floats, Floats]:
    """L and uncorrelated parts z of unit variance, with values - their means = L z (Cai et al. 2012).

    Cholesky's factor is pivoted, since a small cluster or a correlation of 1 makes the matrix singular.
    The inputs marked ``first`` lead it: chance correlations with earlier inputs would dilute their shape.
    """
    moving = np.flatnonzero(np.ptp(values, axis=1) > 0)
    if not moving.size:
        return np.zeros((len(values), 0)), values[:0]
    spread = values[moving].std(axis=1, keepdims=True)
    spread[first[moving]] /= 30  # the pivot is the largest variance that is left
    standard = (values[moving] - values[moving].mean(axis=1, keepdims=True)) / spread
    covariance = standard @ standard.T / values.shape[1]
    lower, pivots, rank, _ = scipy.linalg.lapack.dpstrf(covariance, tol=1e-9, lower=True)
    lower, pivots = np.tril(lower)[:, :rank], pivots - 1
    factor = np.zeros((len(values), rank))
    factor[moving[pivots]] = spread[pivots] * lower
    return factor, scipy.linalg.solve_triangular(lower[:rank], standard[pivots[:rank]], lower=True)


def total_cumulants(weights: Floats, cumulants: Floats) -> Floats:
    """From each cluster's κ_0, κ_1, ... as (clusters, orders, rows) to those of the whole.

    Raw moments are expectations, so they average over the clusters. Cumulants do not.
    """
    moments = np.ones_like(cumulants)
    for n in range(1, cumulants.shape[1]):
        moments[:, n] = sum(comb(n - 1, k - 1) * cumulants[:, k] * moments[:, n - k] for k in range(1, n + 1))
    return cumulants_from(np.tensordot(weights, moments, 1))


def _own_distribution(piece: Linear, cumulants: Floats) -> Distributions:
    varies = cumulants[2] > 0
    series = expand(cumulants[1:, varies].T, "cornish-fisher") if varies.any() else None
    distribution = Shifted(piece.base, varies, series)
    return distribution if piece.floor is None else Folded(distribution, piece.floor)
