"""The cumulant method, once for each cluster of the inputs (Le, Ngo, Nguyen and Huynh 2021, section 4)."""

from __future__ import annotations

from functools import partial
from typing import Annotated, Literal

import numpy as np

from plflab._core.types import Floats, Ints, Seed
from plflab._core.values import seed_or_new
from plflab.errors import FailedSamplesWarning, NoSolutionError, PlflabError, warn
from plflab.methods.clustered.cluster_models import Cluster, TotalProbability
from plflab.methods.clustered.clustering import PILOT, find_clusters, nearest, principal_components
from plflab.methods.linearised.expansions import Order
from plflab.methods.options import Count, Sampler, whole
from plflab.methods.running import method
from plflab.results._sources.piecewise import Piecewise
from plflab.results.result import Result
from plflab.study.problem import Problem
from plflab.study.study import Study


@method
def clustered_cumulant(
    study: Study,
    *,
    clusters: Count = 64,
    components: Count | None = None,
    clustering: Literal["swarm", "k-means"] = "swarm",
    scaling: Literal["curvature", "covariance", "correlation"] = "curvature",
    expansion: Literal["mixture", "cornish-fisher"] = "mixture",
    order: Order = 4,
    recentre: Annotated[int, whole(0)] = 64,
    samples: Count = 32_768,
    sampler: Sampler = "sobol",
    seed: Seed = None,
) -> Result:
    """The cumulant method, once for each cluster of the inputs, for inputs with a wide range.

    One linearisation is poor far from the inputs' means. So the inputs are drawn, reduced to their principal
    components, and clustered. With the eigenvalues λ, the first k components keep this share of the
    variance::

        C_k = v_1 + ... + v_k,     v_i = λ_i / Σ λ_j                      (5, 6)

    The load flow is linearised at the mean of each cluster c, and the cumulant method gives the distribution
    F_c there. The clusters are combined by total probability, with their shares p_c of the samples::

        F(y) = Σ p_c F_c(y),     or     E[Y^n] = Σ p_c E[Y^n | c]

    The defaults are more accurate than the paper's own steps. For those, give ``scaling="covariance"``,
    ``expansion="cornish-fisher"``, ``recentre=0``, ``samples=10_000`` and ``sampler="random"``.

    Parameters
    ----------
    study : Study
        The network and its uncertain inputs. Their variances must be finite. They may have any dependence,
        but no input may switch an element.
    clusters : int, default 64
        The most clusters to form, 1 or more.
    components : int, optional
        The number k of principal components, 1 or more. By default, as many as keep 80 % of the variance.
    clustering : {"swarm", "k-means"}, default "swarm"
        How the centres are found: by particle swarm optimisation, as in the paper, or by k-means.
    scaling : {"curvature", "covariance", "correlation"}, default "curvature"
        How the inputs are scaled before the principal components are found. "curvature" stretches the
        directions in which 256 load flows are least linear. "covariance" keeps the inputs' own units, and
        "correlation" gives each input the variance 1.
    expansion : {"mixture", "cornish-fisher"}, default "mixture"
        Mix the clusters' own Cornish-Fisher distributions, or take one series from the combined moments.
        Currents and loadings are always mixtures.
    order : int, default 4
        The highest cumulant, from 2 to 6.
    recentre : int, default 64
        Shift each cluster's linear model by its mean error in this many load flows, 0 or more.
    samples : int, default 32768
        The number of draws that are clustered, 1 or more. They need no load flows.
    sampler : {"random", "latin-hypercube", "sobol"}, default "sobol"
        How the inputs are drawn. The last two cover their range more evenly than random draws.
    seed : int or numpy.random.Generator, optional
        Fixes the draws and the clustering.
        By default a new seed is drawn. ``result.settings`` records it.

    Returns
    -------
    Result
        Its ``settings`` give the number of ``clusters``, ``components`` and ``load_flows`` that were used.
        ``failed`` counts the samples of clusters whose mean has no load-flow solution.

    References
    ----------
    Le, D. D., Ngo, V. D., Nguyen, N. T. A. and Huynh, V. K. (2021). Probabilistic assessment of power systems
    with renewable energy sources based on an improved analytical approach, sections 3 and 4.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> result = plflab.methods.clustered_cumulant(study, clusters=4, samples=512, seed=1)
    >>> result.settings["clusters"]
    4
    >>> float(result.mean("res_ext_grid.p_mw")[0].round())  # in MW
    72.0
    """
    problem, seed = study._problem, seed_or_new(seed)
    _refuse_inputs_without_tangent(problem)
    draws = problem.draw_deviations(sampler, samples, seed)  # step 2

    project = principal_components(problem, draws, scaling, components)  # step 3, with eqs 5 and 6
    centres, found = find_clusters((project @ draws).T, clusters, clustering, seed)
    formed = np.unique(found).size

    solved, kept, labels = cumulants_by_cluster(problem, draws, found, order, recentre)  # step 4
    _report_unsolved(labels, formed, len(solved), sum(each.model.failed for each in solved))

    total = TotalProbability(solved, expansion)  # steps 5 and 6, for each variable when it is first asked for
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
        nearest=partial(_nearest, project, centres[kept]),
    )
    settings = {
        "clusters": formed,
        "components": len(project),
        "clustering": clustering,
        "scaling": scaling,
        "expansion": expansion,
        "order": order,
        "recentre": recentre,
        "load_flows": _load_flows(problem, scaling, samples, formed, solved, recentre),
        "samples": samples,
        "sampler": sampler,
        "seed": seed,
    }
    return Result("clustered-cumulant", settings | problem.described(), problem.elements, source)


def cumulants_by_cluster(
    problem: Problem, draws: Floats, found: Ints, order: int, recentre: int
) -> tuple[list[Cluster], list[int], Ints]:
    """The cumulant method at each cluster's mean: ``κ_k(Y) = Σ_j (K L)_j^k κ_k(z_j)``.

    K is the cluster's own sensitivity, and L z are its inputs, with uncorrelated z. Returns the clusters that
    have a load-flow solution, their numbers in ``found``, and each sample's place among them, or -1.
    """
    solved: list[Cluster] = []
    kept, labels = [], np.full(found.size, -1, np.int64)
    for number in np.unique(found):
        values = problem.centre[:, None] + draws[:, found == number]
        if problem.solve(values.mean(axis=1, keepdims=True)).converged[0]:
            labels[found == number] = len(solved)
            solved.append(Cluster(problem, values, order, recentre))
            kept.append(number)
    return solved, kept, labels


def _load_flows(
    problem: Problem, scaling: str, samples: int, formed: int, solved: list[Cluster], recentre: int
) -> int:
    """The pilot and its tangent, a trial of each cluster's mean, and each tangent with its recentring."""
    by_jacobian = problem.solver.has_jacobian
    tangent = 1 if by_jacobian else 1 + 2 * len(problem.wiring.names)
    pilot = tangent + min(PILOT, samples) if scaling == "curvature" else 0
    return pilot + formed + sum(tangent + min(recentre, each.size) for each in solved)


def _nearest(project: Floats, centres: Floats, deviations: Floats) -> np.ndarray:
    return nearest((project @ deviations).T, centres)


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


def _refuse_inputs_without_tangent(problem: Problem) -> None:
    if problem.switching.any():
        raise PlflabError(
            f"Input {problem.wiring.names[problem.switching.argmax()]!r} switches or counts something, "
            "which has no derivative; use 'monte-carlo'."
        )
    problem.check_topology()
    problem.check_variances()
