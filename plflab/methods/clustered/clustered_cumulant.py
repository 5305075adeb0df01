"""The cumulant method, once for each cluster of the inputs (Le, Ngo, Nguyen and Huynh 2021, section 4)."""

from functools import partial

import numpy as np

from plflab._core.types import Floats, Seed
from plflab._core.values import is_whole, seed_or_new
from plflab.errors import FailedSamplesWarning, NoSolutionError, PlflabError, suggest, warn
from plflab.methods.clustered.cluster_models import Cluster, Total
from plflab.methods.clustered.clustering import PILOT, SCALINGS, SEARCHES, nearest, projection
from plflab.methods.linearised.expansions import check_options
from plflab.results._sources.piecewise import Piecewise
from plflab.results.result import Result
from plflab.study.problem import Problem

EXPANSIONS = ("mixture", "cornish-fisher")
_SEARCHED = 2048  # samples among which the centres are sought; all samples then join the nearest


def run(
    problem: Problem,
    *,
    clusters: int = 64,
    components: int | None = None,
    clustering: str = "swarm",
    scaling: str = "curvature",
    expansion: str = "mixture",
    order: int = 4,
    recentre: int = 64,
    samples: int = 32_768,
    sampler: str = "sobol",
    seed: Seed = None,
) -> Result:
    """Cluster samples of the inputs, linearise at each cluster's mean, and combine by total probability."""
    _check(problem, clusters, components, clustering, scaling, expansion, order)
    if not is_whole(recentre) or recentre < 0:
        raise PlflabError(f"recentre is {recentre!r}; give a number of load flows for each cluster, or 0.")
    seed = seed_or_new(seed)
    draws = problem.draw_deviations(sampler, samples, seed)  # step 2

    project = projection(problem, draws, scaling, components)  # step 3
    points = (project @ draws).T
    searched = np.ascontiguousarray(points[: max(_SEARCHED, 20 * clusters)])
    count = min(int(clusters), len(np.unique(searched.round(9), axis=0))) if len(project) else 1
    seats = SEARCHES[clustering](searched, count, np.random.default_rng(seed)) if count > 1 else points[:1]
    found = nearest(points, seats)

    solved: list[Cluster] = []  # step 4
    labels, kept = np.full(found.size, -1, np.int64), []
    for number in np.unique(found):
        values = problem.centre[:, None] + draws[:, found == number]
        if problem.solve(values.mean(axis=1, keepdims=True)).converged[0]:
            labels[found == number] = len(solved)
            solved.append(Cluster(problem, values, int(order), int(recentre)))
            kept.append(number)
    formed = np.unique(found).size
    _report_unsolved(labels, formed, len(solved), sum(each.model.failed for each in solved))

    total = Total(solved, expansion)  # steps 5 and 6, for each variable when it is first asked for
    source = Piecewise(
        solved[0].model._batch.variables,
        problem.wiring.names,
        total.summary,
        total.deviations,
        draws.view,
        problem,
        pieces=total.pieces,
        centres=np.array([each.model._centre - problem.centre for each in solved]),
        labels=labels,
        nearest=partial(_nearest, project, seats[kept]),
    )
    settings = {
        "clusters": formed,
        "components": len(project),
        "clustering": clustering,
        "scaling": scaling,
        "expansion": expansion,
        "order": int(order),
        "recentre": int(recentre),
        "load_flows": _load_flows(problem, scaling, int(samples), formed, solved, int(recentre)),
        "samples": int(samples),
        "sampler": sampler,
        "seed": seed,
    }
    return Result("clustered-cumulant", settings | problem.described(), problem.elements, source)


def _load_flows(
    problem: Problem, scaling: str, samples: int, formed: int, solved: list[Cluster], recentre: int
) -> int:
    """The pilot and its tangent, a trial of each cluster's mean, and each tangent with its recentring."""
    by_jacobian = problem.solver.has_jacobian
    tangent = 1 if by_jacobian else 1 + 2 * len(problem.wiring.names)
    pilot = tangent + min(PILOT, samples) if scaling == "curvature" else 0
    return pilot + formed + sum(tangent + min(recentre, each.size) for each in solved)


def _nearest(project: Floats, seats: Floats, deviations: Floats) -> np.ndarray:
    return nearest((project @ deviations).T, seats)


def _report_unsolved(labels: np.ndarray, clusters: int, solved: int, strays: int) -> None:
    if not solved:
        raise NoSolutionError(
            f"None of the {clusters} clusters has a load-flow solution at its mean; "
            "check the spread and the units of the inputs."
        )
    if solved < clusters:
        warn(
            f"{clusters - solved} of {clusters} clusters, with {(labels < 0).mean():.2%} of the probability, "
            "have no load-flow solution at their means. Statistics describe the others; "
            "result.risk() bounds the effect.",
            FailedSamplesWarning,
        )
    elif strays:
        warn(
            f"Every cluster has a load-flow solution at its mean, but {strays} of the samples tried around "
            "those have none, which the linear models cannot see; run 'monte-carlo' to count them.",
            FailedSamplesWarning,
        )


def _check(
    problem: Problem,
    clusters: int,
    components: int | None,
    clustering: str,
    scaling: str,
    expansion: str,
    order: int,
) -> None:
    for name, number in (("clusters", clusters), ("components", 1 if components is None else components)):
        if not is_whole(number) or number < 1:
            raise PlflabError(f"{name} is {number!r}; give a whole number of at least 1.")
    for name, given, known in (
        ("clustering", clustering, tuple(SEARCHES)),
        ("scaling", scaling, SCALINGS),
        ("expansion", expansion, EXPANSIONS),
    ):
        if not isinstance(given, str) or given not in known:
            raise PlflabError(f"There is no {name} {given!r}; {suggest(given, known)}")
    check_options("cornish-fisher", order, False)
    for number in np.flatnonzero(problem.switching)[:1]:
        raise PlflabError(
            f"Input {problem.wiring.names[number]!r} switches or counts something, which has no derivative; "
            "use 'monte-carlo'."
        )
    problem.check_variances()
