"""What the methods on the linearised load flow share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from plflab._core.types import Floats, Ints
from plflab.results._sources.analytic import JOINT_DRAWS, Analytic
from plflab.results.distributions import Distributions
from plflab.results.result import Result
from plflab.study.linear_model import Linear
from plflab.study.problem import Problem
from plflab.study.sensitivities import Sensitivities
from plflab.uncertainty.joint import GaussianJoint


def independent_groups(joint: GaussianJoint) -> list[Ints]:
    """The positions of each group's inputs. Constants are in none."""
    varying = np.flatnonzero([not marginal.constant and marginal.std > 0 for marginal in joint.marginals])
    linked = joint.score_correlation[np.ix_(varying, varying)] != 0
    count, labels = scipy.sparse.csgraph.connected_components(scipy.sparse.csr_array(linked), directed=False)
    return [varying[labels == label] for label in range(count)]


# From a matrix K of (rows, inputs) to the distribution of each row of K @ (inputs - their means).
# Every row has a spread, and the columns of constant inputs are zero.
# The answer may have ``diagnostics``, a dict of arrays by row, for ``Result.diagnostics``.
Propagate = Callable[[Floats], Distributions]


def linearised(
    method: str, problem: Problem, propagate: Propagate, *, model: str, seed: int, **settings: Any
) -> Result:
    """The result of a method. Each variable goes through ``propagate`` when it is first asked for."""
    parts = _Parts(problem, Sensitivities(problem, model), propagate)
    source = Analytic(
        parts.model._batch.variables,
        problem.wiring.names,
        parts.linear,
        parts.deviations,
        JointDraws(problem, seed),
        problem,
    )
    described = {"model": model, **settings, "seed": seed, **problem.described()}
    return Result(method, described, problem.elements, source)


@dataclass
class JointDraws:
    """The deviations of the inputs in which joint risks are counted. They are drawn at the first call."""

    problem: Problem
    seed: int

    def __call__(self) -> Floats:
        return self._drawn

    @cached_property
    def _drawn(self) -> Floats:
        return self.problem.draw_deviations("random", JOINT_DRAWS, self.seed)


class _Parts:
    def __init__(self, problem: Problem, model: Sensitivities, propagate: Propagate) -> None:
        self.problem, self.model, self.propagate = problem, model, propagate
        self._known: dict[str, Linear] = {}

    def linear(self, variable: str) -> Linear:
        if variable not in self._known:
            found, covariance = self.model._linear(variable), self.problem.covariance
            matrix = found.matrix * (covariance.diagonal() > 0)
            # Perfectly correlated inputs can cancel, and leave a row without any spread.
            variance = np.einsum("ri,ri->r", matrix @ covariance, matrix)
            cancelled = variance <= 1e-14 * (matrix**2 @ covariance.diagonal())
            self._known[variable] = replace(found, matrix=np.where(cancelled[:, None], 0, matrix))
        return self._known[variable]

    def deviations(self, variable: str) -> Distributions:
        linear = self.linear(variable)
        return self.propagate(linear.matrix[linear.varies])
