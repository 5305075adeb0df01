"""The linearised load flow X = X0 + S ΔY (Banerjee 2017, eq. 3.23), in closed form or sampled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from plflab._core.released import RELEASED
from plflab._core.types import Bools, Floats, Seed
from plflab._core.values import seed_or_new
from plflab.errors import PlflabError
from plflab.methods.linearised.expansions import expand
from plflab.methods.linearised.propagation import Linearisation, variance_of_sum
from plflab.methods.options import Count, Sampler, SensitivityModel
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
    model: SensitivityModel = "modified",
    seed: Seed = None,
) -> Result:
    """The linearised load flow, in closed form or sampled.

    One load flow at the inputs' means gives the results X_0 and their sensitivities S. For a deviation ΔY of
    the inputs from their means::

        X = X_0 + S ΔY                                                    (3.23)

    In closed form, each result is taken as normal, with the mean X_0 and the variance ``S Σ Sᵀ``, where Σ is
    the covariance of the inputs. With ``samples``, the inputs are drawn and put through eq. 3.23, which keeps
    the shape of their distributions.

    Parameters
    ----------
    study : Study
        The network and its uncertain inputs. The closed form needs finite variances, and a
        normal copula as their dependence.
    samples : int, optional
        The number of draws of the linear model, 1 or more. By default, the closed form is used.
    sampler : {"random", "latin-hypercube", "sobol"}, default "random"
        How the inputs are drawn, if ``samples`` is given.
    model : {"modified", "traditional"}, default "modified"
        In the modified model, the generators hold their voltage. In the traditional one, they hold their
        reactive power.
    seed : int or numpy.random.Generator, optional
        Fixes the samples, or in closed form the draws in which ``risk`` counts joint violations.
        By default a new seed is drawn. ``result.settings`` records it.

    Returns
    -------
    Result
        In closed form, its ``diagnostics`` give each row's ``non_normal_share``: the part of the variance
        that comes from inputs that are not normal. A sampled result has ``values`` and ``inputs``.

    References
    ----------
    Banerjee (2017). Probabilistic load flow analysis through linearized equations. Master's dissertation,
    section 3.3.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> result = plflab.methods.linear(study)
    >>> float(result.std("res_ext_grid.p_mw")[0].round(1))  # in MW
    9.2
    """
    problem, seed = study._problem, seed_or_new(seed)
    if samples is not None:
        return sample_linear_model(problem, samples, sampler, model, seed)
    if sampler != "random":
        raise PlflabError(f"sampler is {sampler!r}, but the closed form draws nothing; give samples= too.")
    marginals = problem.gaussian.marginals
    other = np.array([not isinstance(each, Normal) and each.std > 0 for each in marginals], dtype=bool)
    shape = f"normal, though {other.sum()} of the {other.size} inputs are not" if other.any() else "normal"
    steps = [partial(normal_distribution, problem.covariance, other)]
    settings = dict.fromkeys(["distribution", RELEASED["distribution"]], shape)
    return Linearisation(problem, model).result("linear", steps, seed=seed, **settings)


def normal_distribution(covariance: Floats, not_normal: Bools, matrix: Floats) -> Distributions:
    """The normal distribution of ``X - X_0 = S ΔY`` (eq. 3.23), whose variance is ``S Σ Sᵀ``."""
    variance = variance_of_sum(matrix, covariance)
    distribution = expand(np.column_stack([np.zeros(len(matrix)), variance]), "gram-charlier", raw=True)
    terms = matrix**2 * covariance.diagonal()
    distribution.diagnostics = {"non_normal_share": terms @ not_normal / terms.sum(axis=1)}
    return distribution


def sample_linear_model(problem: Problem, samples: int, sampler: str, model: str, seed: int) -> Result:
    """Draw the inputs Y, and take ``X = X_0 + S ΔY`` (eq. 3.23) for each: steps 7 to 11 of section 3.3."""
    inputs = problem.draw(sampler, samples, seed)
    deviations = inputs - problem.centre[:, None]
    spreads = [each.std for each in problem.wiring.marginals]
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
