"""Hong's (1998) 2m+1 point estimates: full load flows at the means, and at two points for each input."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg

from plflab._core.types import Floats, Seed
from plflab._core.values import seed_or_new
from plflab.errors import NoSolutionError, PlflabError, first_few, warn
from plflab.methods.linearised.cumulant import cumulants_from, shape_of
from plflab.methods.linearised.expansions import Diagnosed, SeriesName, expand
from plflab.methods.linearised.propagation import JointDraws, independent_groups
from plflab.methods.running import method
from plflab.powerflow.batch import Batch, wrapped
from plflab.results._sources.analytic import Analytic
from plflab.results.distributions import Distributions
from plflab.results.result import Result
from plflab.study.linear_model import Linear
from plflab.study.problem import Problem
from plflab.study.sensitivities import LENGTHS
from plflab.study.study import Study
from plflab.uncertainty.marginals import Normal

_DETERMINED = 1e-6  # an input with less of its variance left by the earlier ones needs no points of its own
_SHAPE_POINTS = 16_384
_FAR_SCORE = 8.0  # its quantiles stand for the ends of a distribution's range


@method
def point_estimate(study: Study, *, expansion: SeriesName = "gram-charlier", seed: Seed = None) -> Result:
    """Hong's 2m+1 point estimates: the moments of the results from a few full load flows.

    Correlated inputs are first written as ``means + A u``, with m uncorrelated variables u of unit variance.
    Each u is replaced by its mean and two more points, which together have its skewness λ_3 and kurtosis
    λ_4::

        ξ_1, ξ_2 = λ_3 / 2 ± √(λ_4 - 3 λ_3² / 4),     w_k = 1 / (|ξ_k| (ξ_1 - ξ_2))

    If a result changes by Δ_k between the means and the point ξ_k, its moments along that u are::

        E[Δ^n] = w_1 Δ_1^n + w_2 Δ_2^n

    The cumulants of all u are added, and a series turns the first four into a distribution. The mean is exact
    for any quadratic result. The series cannot follow a distribution with several modes.

    Parameters
    ----------
    study : Study
        The network and its uncertain inputs. Their variances must be finite, and their dependence
        a normal copula. No input may switch an element.
    expansion : {"gram-charlier", "edgeworth", "cornish-fisher"}, default "gram-charlier"
        The series that turns the cumulants into a distribution.
    seed : int or numpy.random.Generator, optional
        Fixes the draws in which ``risk`` counts whether any element breaks a limit.
        By default a new seed is drawn. ``result.settings`` records it.

    Returns
    -------
    Result
        Its ``settings`` give the number of ``load_flows``, and in ``outside`` the inputs that have a point
        beyond their range. Its ``diagnostics`` are those of ``cumulant``, and ``raw_moment_std``, the
        standard deviation by Hong's own sum of raw moments.

    References
    ----------
    Hong, H. P. (1998). An efficient point estimate method for probabilistic analysis.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> result = plflab.methods.point_estimate(study)
    >>> len(study.inputs), result.settings["load_flows"]
    (3, 7)
    >>> float(result.std("res_ext_grid.p_mw")[0].round(1))  # in MW
    9.2
    """
    problem, seed = study._problem, seed_or_new(seed)
    if problem.switching.any():
        raise PlflabError(
            f"Input {problem.wiring.names[problem.switching.argmax()]!r} switches or counts something, so it "
            "has no points between its values; use 'monte-carlo'."
        )
    problem.check_topology()
    axes, leaders = uncorrelated_axes(problem)
    locations, weights = concentrations(*skewness_and_kurtosis(problem, axes, leaders))
    points = input_points(problem, axes, locations)
    outside = _outside(problem, points)
    batch = solve_points(problem, points, leaders)
    parts = MomentEstimates(batch, axes, locations, weights, expansion)
    draws = JointDraws(problem, seed)
    source = Analytic(batch.variables, problem.wiring.names, parts.linear, parts.deviations, draws, problem)
    settings = {"expansion": expansion, "load_flows": len(batch), "outside": outside, "seed": seed}
    return Result("point-estimate", settings | problem.described(), problem.elements, source)


def concentrations(skewness: Floats, kurtosis: Floats) -> tuple[Floats, Floats]:
    """The two standard locations ξ of each axis and their weights w, as (2, m). The mean takes the rest.

    For the skewness λ_3 and the kurtosis λ_4::

        ξ_1, ξ_2 = λ_3 / 2 ± √(λ_4 - 3 λ_3² / 4),   w_k = 1 / (|ξ_k| (ξ_1 - ξ_2))
    """
    half_width = np.sqrt(kurtosis - 0.75 * skewness**2)
    locations = skewness / 2 + np.array([half_width, -half_width])
    return locations, 1 / (np.abs(locations) * 2 * half_width)


def uncorrelated_axes(problem: Problem) -> tuple[Floats, list[int]]:
    """A in ``inputs = means + A u``, as (inputs, m), and the input that leads each axis.

    ``A Aᵀ`` is the inputs' covariance, so the u are uncorrelated and have unit variance. A is a Cholesky
    factor that allows a singular matrix.
    """
    distributions, left = problem.gaussian.marginals, problem.covariance.copy()
    columns, leaders = [], []
    # The first input of a group keeps its own shape, so the normal ones come last.
    for i in sorted(range(len(distributions)), key=lambda number: isinstance(distributions[number], Normal)):
        if left[i, i] > _DETERMINED * distributions[i].std ** 2:
            column = left[:, i] / np.sqrt(left[i, i])
            moved = np.flatnonzero(column)
            left[np.ix_(moved, moved)] -= np.outer(column[moved], column[moved])
            left[i, :] = left[:, i] = 0
            columns.append(column)
            leaders.append(i)
    return np.reshape(columns, (len(leaders), len(distributions))).T, leaders


def skewness_and_kurtosis(problem: Problem, axes: Floats, leaders: list[int]) -> tuple[Floats, Floats]:
    """Each u's skewness and kurtosis. They are exact unless it is a mix of inputs that are not all normal."""
    joint, shapes = problem.gaussian, np.zeros((len(leaders), 2))
    for axis, number in enumerate(leaders):
        name = problem.wiring.names[number]
        try:
            shapes[axis] = shape_of(joint.marginals[number], 4, name)
        except PlflabError as error:
            raise PlflabError(
                f"The tail of input {name!r} is too heavy for a kurtosis; "
                "truncate its distribution, or use 'ccgma'."
            ) from error
    mixed = np.count_nonzero(axes[leaders], axis=1) > 1
    for group in independent_groups(joint):
        if all(isinstance(joint.marginals[number], Normal) for number in group):
            mixed &= ~np.isin(leaders, group)
    if mixed.any():
        # The same quasi-random points for every seed, so that the estimates do not depend on it.
        deviations = problem.draw_deviations("sobol", _SHAPE_POINTS, 0)
        u = linalg.solve_triangular(axes[leaders], deviations[leaders], lower=True)[mixed]
        u = (u - u.mean(axis=1, keepdims=True)) / u.std(axis=1, keepdims=True).clip(1e-12)
        skewness = (u**3).mean(axis=1)
        shapes[mixed] = np.column_stack([skewness, np.maximum((u**4).mean(axis=1), 1 + skewness**2) - 3])
    return shapes[:, 0], shapes[:, 1] + 3


def input_points(problem: Problem, axes: Floats, locations: Floats) -> Floats:
    """The means, and then ``mean + A_i ξ`` for both locations ξ of each axis A_i, as (inputs, 2m + 1)."""
    steps = [np.zeros((len(axes), 1)), axes * locations[0], axes * locations[1]]
    return problem.centre[:, None] + np.hstack(steps)


def solve_points(problem: Problem, points: Floats, leaders: list[int]) -> Batch:
    """The full load flow at every point. The scheme cannot do without any of them."""
    batch = problem.solve(points)
    if not batch.converged.all():
        point = batch.converged.argmin()
        number = leaders[(point - 1) % len(leaders)]
        raise NoSolutionError(
            f"The point with input {problem.wiring.names[number]!r} at {points[number, point]:.6g} has no "
            f"load-flow solution, and the scheme needs all {len(batch)}; use 'monte-carlo', which counts "
            "such cases."
        )
    return batch


def _outside(problem: Problem, points: Floats) -> list[str]:
    """The inputs with a point beyond their range. Moving such a point would spoil the moments."""
    found = {}
    for name, marginal, values in zip(problem.wiring.names, problem.gaussian.marginals, points, strict=True):
        low, high = marginal.from_scores(np.array([-_FAR_SCORE, _FAR_SCORE]))
        beyond = np.maximum(low - values, values - high)
        if marginal.std > 0 and not isinstance(marginal, Normal) and beyond.max() > 1e-6 * marginal.std:
            found[name] = f"{name!r} at {values[beyond.argmax()]:.4g}"
    if found:
        warn(
            f"Some points lie outside their input's range: {first_few(found.values(), 3)}. They are solved "
            "as they stand, which keeps the moments; result.check() shows whether that does harm."
        )
    return list(found)


@dataclass
class MomentEstimates:
    """The moments of each result, from its changes Δ between the means and the points.

    Along one axis, ``E[Δ^n] = w_1 Δ_1^n + w_2 Δ_2^n``. These moments give the axis's cumulants, the
    cumulants of all axes add, and a series turns the first four into a distribution.
    """

    batch: Batch
    axes: Floats
    locations: Floats
    weights: Floats
    expansion: str
    _known: dict[str, Linear] = field(default_factory=dict)

    def changes(self, variable: str) -> tuple[Floats, Floats]:
        """The value at the means, and its change at each point as (rows, 2, m)."""
        values = self.batch[variable].T
        base, change = values[:, 0], wrapped(values[:, 1:] - values[:, :1], variable)
        # What the solver's tolerance leaves of a constant must not pass for a spread.
        noise = 1e-8 * np.nanmax(abs(values), initial=0)
        change[~(abs(change).max(axis=1, initial=0) > noise)] = 0
        return base, change.reshape(len(base), *self.weights.shape)

    def linear(self, variable: str) -> Linear:
        """The estimated mean, and the line through it that fits the points best. Joint risks use it."""
        if variable not in self._known:
            base, change = self.changes(variable)
            matrix = (change * self.weights * self.locations).sum(axis=1) @ self._to_axes
            # A row at the top of a parabola has no slope, but must still count as varying.
            matrix[change.any(axis=(1, 2)) & ~matrix.any(axis=1)] = np.finfo(float).tiny
            self._known[variable] = Linear(base + (change * self.weights).sum(axis=(1, 2)), matrix)
        return self._known[variable]

    def deviations(self, variable: str) -> Distributions:
        linear = self.linear(variable)
        change = self.changes(variable)[1][linear.varies]
        moments = np.array([(change**k * self.weights).sum(axis=1) for k in range(5)])
        moments[0] = 1
        # The axes' cumulants add. Adding their raw moments instead, as Hong does, drops the products
        # between axes: a sum of normal inputs then gets a kurtosis below 3, and a variance can go negative.
        cumulants = cumulants_from(moments).sum(axis=2)[1:].T
        raw_variance = moments[2].sum(axis=1) - cumulants[:, 0] ** 2
        cumulants[:, 0] = 0
        distribution = expand(cumulants, self.expansion)
        distribution.diagnostics["raw_moment_std"] = np.sqrt(np.where(raw_variance < 0, np.nan, raw_variance))
        is_length = LENGTHS.fullmatch(variable)
        return _AtLeast(distribution, -linear.base[linear.varies]) if is_length else distribution

    @cached_property
    def _to_axes(self) -> Floats:
        """From the inputs' deviations to u. Standardising first keeps their units out of the rank."""
        spread = np.linalg.norm(self.axes, axis=1)
        spread[spread == 0] = 1
        return np.linalg.pinv(self.axes / spread[:, None]) / spread


class _AtLeast:
    """Moves the probability below a bound onto that bound, since a current cannot be negative."""

    def __init__(self, distribution: Diagnosed, bound: Floats) -> None:
        self._distribution, self._bound = distribution, bound[:, None]
        self.diagnostics = distribution.diagnostics | {"mass_at_zero": distribution.below(self._bound)[:, 0]}

    def mean(self) -> Floats:
        return self._distribution.mean()

    def std(self) -> Floats:
        return self._distribution.std()

    def quantile(self, probability: Floats) -> Floats:
        return np.maximum(self._distribution.quantile(probability), self._bound)

    def above(self, x: Floats) -> Floats:
        return np.where(x < self._bound, 1, self._distribution.above(x))

    def below(self, x: Floats) -> Floats:
        return np.where(x <= self._bound, 0, self._distribution.below(x))

    def pdf(self, x: Floats) -> Floats:
        return np.where(x < self._bound, 0, self._distribution.pdf(x))
