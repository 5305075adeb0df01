"""The methods of ``Study.run``. Each is one function from a ``Problem`` to a ``Result``."""

import inspect
from collections.abc import Callable
from typing import Any

from plflab._core.values import is_whole
from plflab.errors import PlflabError, noting, suggest
from plflab.methods.chaos import polynomial_chaos
from plflab.methods.clustered import clustered_cumulant
from plflab.methods.linearised import cumulant, linear, point_estimate
from plflab.methods.mixtures import ccgma
from plflab.methods.rare_events import cross_entropy
from plflab.methods.sampling import monte_carlo
from plflab.methods.sequences import ccsot, convolution
from plflab.results._sources.analytic import Analytic
from plflab.results.result import Result
from plflab.study.problem import Problem

METHODS: dict[str, Callable[..., Result]] = {
    "monte-carlo": monte_carlo.run,
    "linear": linear.run,
    "point-estimate": point_estimate.run,
    "cumulant": cumulant.run,
    "ccgma": ccgma.run,
    "ccsot": ccsot.run,
    "convolution": convolution.run,
    "clustered-cumulant": clustered_cumulant.run,
    "polynomial-chaos": polynomial_chaos.run,
    "cross-entropy": cross_entropy.run,
}


def run(name: str, problem: Problem, options: dict[str, Any]) -> Result:
    if not isinstance(name, str) or name not in METHODS:
        raise PlflabError(f"There is no method {name!r}; {suggest(name, METHODS)}")
    known = list(inspect.signature(METHODS[name]).parameters)[1:]
    for option in options.keys() - known:
        raise PlflabError(f"The method {name!r} has no option {option!r}; {suggest(option, known)}")
    with noting([]) as notes:
        result = METHODS[name](problem, **options)
        if result._source.uses_fitted_joint:
            problem.warn_of_fitted_joint()
    problem.review()
    result.solver, result._notes = problem.solver.name, [*problem.notes, *notes]
    return result
