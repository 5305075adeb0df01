"""The linearised load flow X = X0 + S ΔY (Banerjee 2017, eq. 3.23), in closed form or sampled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from plflab._core.types import Bools, Floats, Seed
from plflab._core.values import seed_or_new
from plflab.errors import PlflabError
from plflab.methods.linearised.expansions import expand
from plflab.methods.linearised.propagation import linearised
from plflab.methods.options import Count, Model, Sampler
from plflab.methods.running import method
from plflab.results._sources.sampled import SampledLinear
from plflab.results.distributions import Distributions
from plflab.results.result import Result
from plflab.study.linear_model import Linear
from plflab.study.problem import Problem
from plflab.study.sensitivities import Sensitivities
from plflab.study.study import Study
from plflab.uncertainty.joint import GaussianJoint
from plflab.uncertainty.marginals import Normal


@method
def linear(
    study: Study,
    *,
    samples: Count | None = None,
    sampler: Sampler = "random",
    model: Model = "modified",
    seed: Seed = None,
) -> Result:
    """A normal distribution with the linear model's mean and variance, or ``samples`` draws of that model."""
    problem = study._problem
    seed = seed_or_new(seed)
    if samples is not None:
        return _sampled(problem, samples, sampler, model, seed)
    if sampler != "random":
        raise PlflabError(f"sampler is {sampler!r}, but the closed form draws nothing; give samples= too.")
    distributions = problem.gaussian.marginals
    other = np.array(
        [not isinstance(distribution, Normal) and distribution.std > 0 for distribution in distributions],
        dtype=bool,
    )
    distribution = (
        f"normal, though {other.sum()} of the {other.size} inputs are not" if other.any() else "normal"
    )
    propagate = partial(_normal, problem.covariance, other)
    return linearised("linear", problem, propagate, model=model, seed=seed, distribution=distribution)


def _normal(covariance: Floats, not_normal: Bools, matrix: Floats) -> Distributions:
    variance = np.einsum("ri,ri->r", matrix @ covariance, matrix)
    distribution = expand(np.column_stack([np.zeros(len(matrix)), variance]), "gram-charlier", raw=True)
    terms = matrix**2 * covariance.diagonal()
    distribution.diagnostics = {"non_normal_share": terms @ not_normal / terms.sum(axis=1)}
    return distribution


def _sampled(problem: Problem, samples: int, sampler: str, model: str, seed: int) -> Result:
    """Steps 7 to 11 of the thesis's section 3.3."""
    inputs = problem.draw(sampler, samples, seed)
    deviations = inputs - problem.centre[:, None]
    spreads = [distribution.std for distribution in problem.wiring.marginals]
    if not (isinstance(problem.joint, GaussianJoint) and np.isfinite(spreads).all()):
        # Currents are projected on the direction in which they vary most, which only the draws can tell here.
        problem = replace(problem, sampled_covariance=deviations @ deviations.T / samples)
    found = Sensitivities(problem, model)
    source = SampledLinear(
        found._batch.variables,
        problem.wiring.names,
        [inputs],
        np.ones(samples, dtype=bool),
        partial(_values, found._linear, deviations),
        linear=found._linear,
        problem=problem,
    )
    settings = {"model": model, "samples": int(samples), "sampler": sampler, "seed": seed}
    return Result("linear", settings | problem.described(), problem.elements, source)


def _values(linear: Callable[[str], Linear], deviations: Floats, variable: str) -> Floats:
    return linear(variable).at(deviations)
