"""A polynomial fitted to a few load flows, and sampled in their place (Palahalli 2023, chapter 5)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Annotated, Literal

import numpy as np
import scipy

from plflab._core.types import Floats, Seed
from plflab._core.values import seed_or_new
from plflab.errors import FailedSamplesWarning, NoSolutionError, PlflabError, first_few, warn
from plflab.methods.chaos import sparse_basis
from plflab.methods.chaos.expansion import ChaosExpansion
from plflab.methods.chaos.points import spread_out, testing_points, with_rare_values
from plflab.methods.chaos.polynomials import Polynomials, Term, design, powers, total_degree
from plflab.methods.options import Count, Flag, Sampler, whole
from plflab.methods.running import method
from plflab.powerflow.batch import Batch
from plflab.results._sources.sampled import Surrogate, solved
from plflab.results.accuracy import chosen_variables
from plflab.results.guard import gaps
from plflab.results.result import Result
from plflab.study.problem import Problem
from plflab.study.study import Study
from plflab.study.unserved import UNSERVED, demand_mw
from plflab.uncertainty.marginals import Normal
from plflab.uncertainty.samplers import scores

_DENSE_TERMS = 300  # above this the basis is sparse, unless the user says otherwise
_MOST_TERMS = 3_000
_POOR = 0.1  # a held-out error, in standard deviations, that earns a warning
_SPREAD_SAMPLES = 1_024  # draws of the expansion, for the standard deviations that its errors are measured in


@method
def polynomial_chaos(
    study: Study,
    *,
    order: Annotated[int, whole(1, 10)] = 2,
    basis: Literal["physical", "hermite"] = "physical",
    fit: Literal["least-squares", "stochastic-testing"] = "least-squares",
    sparse: Flag | None = None,
    points: Count | None = None,
    held_out: Annotated[int, whole(0)] = 20,
    samples: Count = 10_000,
    sampler: Sampler = "random",
    seed: Seed = None,
) -> Result:
    """Polynomial chaos: fit a polynomial to a few load flows, and sample it in their place.

    Each result y is a sum of products of polynomials ψ, which are orthonormal under the distribution of their
    own input x_k (eqs 2.38 to 2.41)::

        y ≈ Σ c_i Ψ_i(x),     Ψ_i(x) = Π ψ_ik(x_k)                        (5.5)

    The load flows y_j at some points x_j give the coefficients c by least squares::

        Mᵀ M c = Mᵀ y,     M_ji = Ψ_i(x_j)                                (5.7, 5.8)

    The method pays where a load flow is expensive, as with three phases. A polynomial cannot follow a kink,
    such as that of a reactive limit, and it gives a value even where the load flow has no solution.

    Parameters
    ----------
    study : Study
        The network and its uncertain inputs. Their variances must be finite. They may have any dependence.
    order : int, default 2
        The total degree of the polynomial, from 1 to 10.
    basis : {"physical", "hermite"}, default "physical"
        Polynomials in the inputs themselves, or Hermite polynomials in their independent normal scores.
    fit : {"least-squares", "stochastic-testing"}, default "least-squares"
        Fit to more points than terms, or solve for exactly one Gauss node for each term (eq. 2.36).
    sparse : bool, optional
        Keep the linear terms, and only the higher ones that improve the fit most. By default, a least-squares
        basis is sparse if it would have more than 300 terms.
    points : int, optional
        The number of load flows for the fit: 1 or more, and no fewer than there are terms. By default it is
        twice the number of terms, or about ten for each input if the basis is sparse.
    held_out : int, default 20
        The number of further load flows that only test the fit, 0 or more.
    samples : int, default 10000
        The number of draws of the polynomial, 1 or more. All statistics come from these.
    sampler : {"random", "latin-hypercube", "sobol"}, default "random"
        How the inputs are drawn. The last two cover their range more evenly than random draws.
    seed : int or numpy.random.Generator, optional
        Fixes the points and the draws.
        By default a new seed is drawn. ``result.settings`` records it.

    Returns
    -------
    Result
        It has ``values`` and ``inputs``, as in Monte Carlo. Its ``diagnostics`` give each row's
        ``held_out_error`` in standard deviations, and its ``settings`` the number of ``terms`` and
        ``points``.

    References
    ----------
    Palahalli, H. (2023). Data-driven quantification of PV generation and EV demand uncertainties to study
    their impact on the power system network. PhD thesis, sections 2.4 and 5.2.1.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> result = plflab.methods.polynomial_chaos(study, order=2, samples=500, seed=1)
    >>> result.settings["terms"], result.settings["points"]
    (10, 20)
    >>> result.settings["voltage_error"] < 0.01  # as a share of the voltages' spread
    True
    """
    problem, seed = study._problem, seed_or_new(seed)
    problem.check_variances()
    drawn = _scores(problem, sampler, samples, seed)  # step 1
    inputs = problem.joint.transform(drawn)

    # Step 2. The expansion's variables come from the independent scores, and give the inputs.
    physical = basis == "physical"
    of_scores = problem.joint.transform if physical else np.asarray
    to_inputs = np.asarray if physical else problem.joint.transform
    marginals = problem.wiring.marginals if physical else [Normal(0, 1)] * problem.joint.dimensions
    families = [Polynomials.of(each, order) for each in marginals]  # eqs 2.39-2.41
    terms, sparse = basis_terms(families, order, fit, sparse)  # step 3, eq. 5.5
    count = _checked_count(points, len(terms), sparse, fit)
    if fit == "stochastic-testing":
        at = testing_points(families, terms)
    else:
        at = least_squares_points(problem, of_scores, families, terms, count, sparse, seed + 1)

    # Step 4: the load flows that fix the coefficients by eq. 5.8, and some more that test them
    batch = problem.solve(to_inputs(at))
    at = at[:, batch.converged]
    tried = _scores(problem, "latin-hypercube", held_out, seed + 2) if held_out else drawn[:, :0]
    exact = problem.solve(problem.joint.transform(tried)) if held_out else None
    _report_failures(batch, exact, len(terms))
    _report_unseen(problem.wiring.names, to_inputs(at), inputs)
    directions = np.zeros((0, len(at)))
    if sparse:
        families, directions, terms = sparse_basis.choose(families, order, at, _standardised(batch))
    expansion = ChaosExpansion(batch, partial(_terms_at, families, directions, terms), at, of_scores, order)

    # Step 5: the polynomial takes the place of the load flow in all samples.
    predict = partial(_predicted, problem, expansion)
    source = Surrogate(
        batch.variables,
        problem.wiring.names,
        [inputs],
        np.ones(samples, dtype=bool),
        partial(predict, drawn),
        predict=predict,
        problem=problem,
    )
    settings: dict[str, object] = {"order": order, "basis": basis, "fit": fit, "sparse": sparse}
    settings |= {"terms": len(terms), "points": count, "held_out": held_out}
    settings |= {"samples": samples, "sampler": sampler, "seed": seed}
    if exact is not None and exact.converged.any():
        typical = _scores(problem, "sobol", _SPREAD_SAMPLES, seed + 3)
        test = partial(_tested, expansion, typical, tried[:, exact.converged], exact)
        source.report = partial(_errors, test)
        settings["voltage_error"] = _voltage_error(test, batch.variables)
    return Result("polynomial-chaos", settings | problem.described(), problem.elements, source)


def basis_terms(
    families: list[Polynomials], order: int, fit: str, sparse: bool | None
) -> tuple[list[Term], bool]:
    """The products ``Ψ_i(x) = Π ψ_ik(x_k)`` (eq. 5.5b), and whether the basis is sparse.

    A full basis of order β in l variables has ``N_b = (β + l)! / (β! l!)`` terms (eq. 2.33). A sparse one
    starts with the linear terms, and gets the others once the load flows are known.
    """
    terms = list(islice(total_degree(families, order), _MOST_TERMS + 1))
    if sparse is None:
        sparse = fit == "least-squares" and order > 1 and len(terms) > _DENSE_TERMS
    if sparse:
        return list(total_degree(families, 1)), True
    if len(terms) > _MOST_TERMS:
        raise PlflabError(
            f"Order {order} in {len(families)} variables has over {_MOST_TERMS:,} terms; "
            "lower the order, or use sparse=True with fit='least-squares'."
        )
    return terms, False


def least_squares_points(
    problem: Problem,
    of_scores: Callable[[Floats], Floats],
    families: list[Polynomials],
    terms: list[Term],
    count: int,
    sparse: bool,
    seed: int,
) -> Floats:
    """The points x_j of the matrix ``M_ji = Ψ_i(x_j)`` (eq. 5.7), from a pool of Sobol points."""
    pool = of_scores(_scores(problem, "sobol", count if sparse else max(4 * count, 512), seed))
    if sparse:
        return with_rare_values(families, [(), *powers(families)], pool)
    return spread_out(families, terms, with_rare_values(families, terms, pool), count)


def _predicted(problem: Problem, expansion: ChaosExpansion, scores: Floats, variable: str) -> Floats:
    """Unserved load is no polynomial: it is the demand of the buses that the expansion finds cut off."""
    if problem.to_serve is None or not variable.endswith(UNSERVED):
        return expansion.at_scores(scores, variable)
    dead = np.isnan(expansion.at_scores(scores, variable.replace(UNSERVED, "vm_pu")))
    demand = demand_mw(problem.net, problem.inputs(problem.joint.transform(scores)))
    return demand * (dead & problem.to_serve[:, None])


def _terms_at(families: list[Polynomials], directions: Floats, terms: list[Term], points: Floats) -> Floats:
    return design(families, terms, np.vstack([points, directions @ points]))


def _scores(problem: Problem, sampler: str, samples: int, seed: int) -> Floats:
    return np.hstack(list(scores(sampler, problem.joint.dimensions, samples, seed)))


def _standardised(batch: Batch) -> Floats:
    rows = []
    for variable in chosen_variables(None, batch.variables):
        values = solved(batch, variable)
        values = values[np.isfinite(values).all(axis=1)]
        rows.append(scipy.stats.zscore(values[values.std(axis=1) > _noise(values)], axis=1))
    return np.vstack(rows)


def _noise(values: Floats) -> float:
    """The spread that the solver's tolerance leaves in a constant row."""
    return 1e-6 * max(abs(values).max(initial=0), 1e-3)


def _tested(
    expansion: ChaosExpansion, typical: Floats, tried: Floats, exact: Batch, variable: str
) -> tuple[Floats, Floats]:
    """The gaps to the held-out load flows, and each row's standard deviation, which is 0 for a constant."""
    ours, theirs = expansion.at_scores(tried, variable), solved(exact, variable)
    gap = gaps(ours, theirs, variable)
    # With the held-out values, in case the expansion takes a row for constant that is not
    values = np.ma.masked_invalid(np.hstack([expansion.at_scores(typical, variable), theirs]))
    spread = values.std(axis=1).filled(0)
    gap[np.ma.getmaskarray(values).all(axis=1)] = np.nan
    return gap, np.where(spread > _noise(values.filled(0)), spread, 0)


def _errors(test: Callable[[str], tuple[Floats, Floats]], variable: str) -> dict[str, Floats]:
    gap, spread = test(variable)
    return {
        "held_out_error": np.sqrt((gap**2).mean(axis=1)) / np.where(spread > 0, spread, np.nan),
        "largest_error": abs(gap).max(axis=1),
    }


def _voltage_error(test: Callable[[str], tuple[Floats, Floats]], variables: tuple[str, ...]) -> float:
    """The held-out error of all voltages together, over their spread."""
    tests = [test(name) for name in chosen_variables(None, variables) if ".vm_" in name]
    gap, spread = (np.concatenate(each) for each in zip(*tests, strict=True))
    squares = (gap[spread > 0] ** 2).mean(axis=1).sum()
    error = float(np.sqrt(squares / (spread @ spread))) if spread.any() else 0.0
    if error > _POOR:
        warn(
            f"On the held-out load flows the expansion misses the voltages by {error:.0%} of their spread; "
            "change its order or points, or use 'monte-carlo'."
        )
    return float(f"{error:.3g}")


def _report_failures(batch: Batch, exact: Batch | None, terms: int) -> None:
    if (left := int(batch.converged.sum())) < terms:
        raise NoSolutionError(
            f"Only {left} of the {len(batch)} points have a load-flow solution, too few for {terms} terms; "
            "raise points= with fit='least-squares', or use 'monte-carlo'."
        )
    converged = np.r_[batch.converged, exact.converged if exact is not None else []]
    if failed := int((converged == 0).sum()):
        warn(
            f"{failed} of the expansion's {converged.size} load flows have no solution. It is fitted to the "
            "others, and gives a value even where there is none; use 'monte-carlo' to count those.",
            FailedSamplesWarning,
        )


def _report_unseen(names: list[str], fitted: Floats, drawn: Floats) -> None:
    unseen = (np.ptp(fitted, axis=1) == 0) & (drawn != fitted[:, :1]).any(axis=1)
    if unseen.any():
        warn(
            f"The expansion ignores {first_few(np.array(names)[unseen].tolist())}, which varies in the "
            "samples but in none of its solved load flows; use basis='physical' with more points, "
            "or 'monte-carlo'."
        )


def _checked_count(points: int | None, terms: int, sparse: bool, fit: str) -> int:
    if fit == "stochastic-testing":
        if sparse or points not in (None, terms):
            raise PlflabError(
                f"Stochastic testing takes one point for each of the {terms} terms of a full basis; "
                "leave out points= and sparse=, or use fit='least-squares'."
            )
        return terms
    if points is not None and points < terms:
        raise PlflabError(f"{points} points cannot fix {terms} terms; give at least that many, better twice.")
    return int(points or (max(10 * terms, 100) if sparse else 2 * terms))
