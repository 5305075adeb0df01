"""What the methods on the linearised load flow share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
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
    """The positions of the inputs, in groups that are independent of each other. Constants are in none."""
    varying = np.flatnonzero([not marginal.constant and marginal.std > 0 for marginal in joint.marginals])
    linked = joint.score_correlation[np.ix_(varying, varying)] != 0
    count, labels = scipy.sparse.csgraph.connected_components(scipy.sparse.csr_array(linked), directed=False)
    return [varying[labels == label] for label in range(count)]


class Linearisation:
    """The load flow, linearised at the inputs' means (Prusty 2019, eqs 4.4 and 4.5).

    Each row of a result variable becomes ``Y = Y_0 + Σ K_j (x_j - mean of x_j)``, where Y_0 is its value in
    the base case and K_j its sensitivity to the input x_j.
    """

    def __init__(self, problem: Problem, model: str) -> None:
        self.problem, self.model, self.sensitivities = problem, model, Sensitivities(problem, model)
        self._known: dict[str, Linear] = {}

    def linear(self, variable: str) -> Linear:
        if variable not in self._known:
            found, covariance = self.sensitivities._linear(variable), self.problem.covariance
            matrix = found.matrix * (covariance.diagonal() > 0)
            # Perfectly correlated inputs can cancel, and leave a row without any spread.
            cancelled = variance_of_sum(matrix, covariance) <= 1e-14 * (matrix**2 @ covariance.diagonal())
            self._known[variable] = replace(found, matrix=np.where(cancelled[:, None], 0, matrix))
        return self._known[variable]

    def result(self, method: str, steps: Sequence[Any], *, seed: int, **settings: Any) -> Result:
        """The result of a method. Each variable goes through ``steps`` when it is first asked for.

        The first step takes K as (rows, inputs), in which every row has a spread and the columns of constant
        inputs are zero. The last gives the ``Distributions`` of ``Y - Y_0``. These may have ``diagnostics``,
        a dict of arrays by row, for ``Result.diagnostics``.
        """
        problem = self.problem
        source = Analytic(
            self.sensitivities._batch.variables,
            problem.wiring.names,
            self.linear,
            partial(self._deviations, steps),
            JointDraws(problem, seed),
            problem,
        )
        described = {"model": self.model, **settings, "seed": seed, **problem.described()}
        return Result(method, described, problem.elements, source)

    def _deviations(self, steps: Sequence[Any], variable: str) -> Distributions:
        linear = self.linear(variable)
        found: Any = linear.matrix[linear.varies]
        for step in steps:
            found = step(found)
        return found


def variance_of_sum(matrix: Floats, covariance: Floats) -> Floats:
    """``σ² = K Σ Kᵀ`` for each row K of the matrix, where Σ is the covariance of the inputs."""
    return np.einsum("ri,ri->r", matrix @ covariance, matrix)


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
