"""A polynomial fitted to a few load flows, and sampled in their place (Palahalli 2023, chapter 5)."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice

import numpy as np
import scipy

from plflab._errors import FailedSamplesWarning, NoSolutionError, PlflabError, suggest, warn
from plflab._flow.batch import Batch
from plflab._flow.three_phase.sequences import PHASES, UNIT
from plflab._flow.three_phase.tables import EXTREMES
from plflab._methods import sparse_basis
from plflab._methods.polynomials import Polynomials, Term, design, testing_points, total_degree
from plflab._results.accuracy import chosen_variables
from plflab._results.result import Result
from plflab._results.sampled import Surrogate, solved
from plflab._study.problem import Problem
from plflab._types import Floats
from plflab._uncertainty.laws import Normal
from plflab._uncertainty.samplers import scores, seed_or_new
from plflab._uncertainty.values import is_whole

_BASES, _FITS = ("physical", "hermite"), ("least-squares", "stochastic-testing")
_DENSE_TERMS = 300  # above this the basis is sparse, unless the user says otherwise
_MOST_TERMS = 3_000
_POOR = 0.1  # a held-out error, in standard deviations, that earns a warning
_MAGNITUDE = re.compile(r"\.(i_|s_|loading)")


def run(
    problem: Problem,
    *,
    order: int = 2,
    basis: str = "physical",
    fit: str = "least-squares",
    sparse: bool | None = None,
    points: int | None = None,
    held_out: int = 20,
    samples: int = 10_000,
    sampler: str = "random",
    seed: int | None = None,
) -> Result:
    """Fit the expansion to ``points`` load flows, test it on ``held_out`` more, and draw
    ``samples`` from it.
    """
    _check(problem, order, basis, fit, sparse, points, held_out)
    seed = seed_or_new(seed)
    drawn = _scores(problem, sampler, samples, seed)
    physical = basis == "physical"
    # The expansion's variables, from the independent scores; and the inputs, from its variables
    of_scores, to_inputs = (problem.joint.transform, np.asarray)[:: 1 if physical else -1]
    laws = problem.wiring.marginals if physical else [Normal(0, 1)] * problem.joint.dimensions
    families = [Polynomials.of(law, order) for law in laws]
    terms = list(islice(total_degree(families, order), _MOST_TERMS + 1))
    if sparse is None:
        sparse = fit == "least-squares" and order > 1 and len(terms) > _DENSE_TERMS
    if len(terms) > _MOST_TERMS and not sparse:
        raise PlflabError(
            f"Order {order} in {len(families)} variables has over {_MOST_TERMS:,} terms; "
            "lower the order, or use sparse=True with fit='least-squares'."
        )
    if sparse:
        terms = list(total_degree(families, 1))
    count = _checked_count(points, len(terms), bool(sparse), fit)
    if fit == "stochastic-testing":
        at = testing_points(families, terms)
    else:
        pool = of_scores(_scores(problem, "sobol", count if sparse else max(4 * count, 512), seed + 1))
        at = pool if sparse else pool[:, _spread_out(design(families, terms, pool), count)]

    batch = problem.solve(to_inputs(at))
    at = at[:, batch.converged]
    tried = _scores(problem, "latin-hypercube", held_out, seed + 2) if held_out else drawn[:, :0]
    exact = problem.solve(problem.joint.transform(tried)) if held_out else None
    _report_failures(batch, exact, len(terms))
    directions = np.zeros((0, len(at)))
    if sparse:
        families, directions, terms = sparse_basis.choose(families, order, at, _standardised(batch))
    expansion = Expansion(batch, partial(_terms_at, families, directions, terms), at, of_scores)

    source = Surrogate(
        batch.variables,
        problem.wiring.names,
        problem.joint.transform(drawn),
        np.ones(samples, dtype=bool),
        partial(expansion.at_scores, drawn),
        predict=expansion.at_scores,
        problem=problem,
    )
    settings = {"order": int(order), "basis": basis, "fit": fit, "sparse": bool(sparse), "terms": len(terms)}
    settings |= {
        "points": count,
        "held_out": int(held_out),
        "samples": int(samples),
        "sampler": sampler,
        "seed": seed,
    }
    if exact is not None and exact.converged.any():
        source.report = partial(_errors, source, tried[:, exact.converged], exact)
        settings["voltage_error"] = _voltage_error(source)
    return Result("polynomial-chaos", settings | problem.described(), problem.elements, source)


@dataclass
class Expansion:
    """Each result's coefficients are found when it is asked for."""

    batch: Batch
    terms_at: Callable[[Floats], Floats]
    points: Floats
    of_scores: Callable[[Floats], Floats]
    _designs: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    @cached_property
    def _fit(self) -> tuple[Floats, Floats]:
        """From results at the points to the coefficients (eq. 5.8), and to the leave-one-out errors."""
        matrix = self.terms_at(self.points)
        inverse = np.linalg.pinv(matrix, 1e-10).astype(float)
        miss = np.eye(len(inverse)) - inverse @ matrix
        return inverse, miss / miss.diagonal().clip(1e-6)

    def at_scores(self, scores: Floats, variable: str) -> Floats:
        if id(scores) not in self._designs:
            self._designs[id(scores)] = scores, self.terms_at(self.of_scores(scores))
        if variable in EXTREMES:
            pick, parts = EXTREMES[variable]
            return pick.reduce([self.at_scores(scores, part) for part in parts])
        if variable == "res_bus_3ph.unbalance_percent":  # from the phasors, which unlike it are smooth
            vm, va = (
                np.array([self.at_scores(scores, f"res_bus_3ph.{name.format(x)}") for x in PHASES])
                for name in ("vm_{}_pu", "va_{}_degree")
            )
            positive, negative = abs(np.tensordot(UNIT[1:].conj(), vm * np.exp(1j * np.radians(va)), 1))
            return 100 * negative / positive
        (inverse, miss), matrix = self._fit, self._designs[id(scores)][1]
        known = solved(self.batch, variable)
        first = known[:, :1]
        with np.errstate(invalid="ignore"):
            change = known - first  # so that a constant stays exactly constant
        change[np.isinf(first[:, 0])] = 0
        if variable.endswith("_degree"):
            change -= 360 * np.round(change / 360)
        if not _MAGNITUDE.search(variable):
            return first + change @ inverse @ matrix
        # A magnitude has a kink where its flow turns round, and its square has none. The better fit is taken.
        squares = change * (known + first)
        by_squares = (squares @ miss / (known + known.mean(axis=1, keepdims=True) + 1e-300)).var(axis=1)
        squared = by_squares < (change @ miss).var(axis=1)
        values = np.where(squared[:, None], squares, change) @ inverse @ matrix
        values += np.where(squared[:, None], first**2, first)
        return np.sqrt(np.maximum(values, 0, out=values), out=values, where=squared[:, None])


def _terms_at(families: list[Polynomials], directions: Floats, terms: list[Term], points: Floats) -> Floats:
    return design(families, terms, np.vstack([points, directions @ points]))


def _scores(problem: Problem, sampler: str, samples: int, seed: int) -> Floats:
    return np.hstack(list(scores(sampler, problem.joint.dimensions, samples, seed)))


def _spread_out(matrix: Floats, count: int) -> np.ndarray:
    """Of a pool's points, first those that fix the terms best, and then evenly spread ones."""
    best = scipy.linalg.qr(matrix, mode="r", pivoting=True)[1][: len(matrix)]
    return np.r_[best, np.setdiff1d(np.arange(matrix.shape[1]), best)][:count]


def _standardised(batch: Batch) -> Floats:
    rows = []
    for variable in chosen_variables(None, batch.variables):
        values = solved(batch, variable)
        rows.append(scipy.stats.zscore(values[_varies(values)], axis=1))
    return np.vstack(rows)


def _varies(values: Floats) -> np.ndarray:
    """Whether a row's spread is more than the solver's tolerance leaves in a constant."""
    finite = np.where(np.isfinite(values), values, 0)
    return finite.std(axis=1) > 1e-6 * max(abs(finite).max(initial=0), 1e-3)


def _errors(source: Surrogate, tried: Floats, exact: Batch, variable: str) -> dict[str, Floats]:
    values = source.distributions(variable).values
    with np.errstate(invalid="ignore"):
        gap = source.predict(tried, variable) - solved(exact, variable)
        if variable.endswith("_degree"):
            gap -= 360 * np.round(gap / 360)
        spread = np.where(_varies(values), values.std(axis=1), np.nan)
        return {
            "held_out_error": np.sqrt((gap**2).mean(axis=1)) / spread,
            "largest_error": abs(gap).max(axis=1),
        }


def _voltage_error(source: Surrogate) -> float:
    """The held-out error of all voltages together, over their spread."""
    names = [name for name in chosen_variables(None, source.variables) if ".vm_" in name]
    errors = np.concatenate([source.report(name)["held_out_error"] for name in names])
    variances = np.concatenate([source.distributions(name).values.var(axis=1) for name in names])
    used = np.isfinite(errors)
    error = float(np.sqrt(np.average(errors[used] ** 2, weights=variances[used]))) if used.any() else 0.0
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


def _check(
    problem: Problem, order: int, basis: str, fit: str, sparse: bool | None, points: int | None, held_out: int
) -> None:
    for name, given, known in (("basis", basis, _BASES), ("fit", fit, _FITS)):
        if given not in known:
            raise PlflabError(f"There is no {name} {given!r}; {suggest(given, known)}")
    if not (is_whole(order) and 1 <= order <= 10):
        raise PlflabError(f"order is {order!r}; give a whole number from 1 to 10.")
    for name, count in (("points", 1 if points is None else points), ("held_out", held_out)):
        if not (is_whole(count) and count >= (name == "points")):
            raise PlflabError(f"{name} is {count!r}; give a whole number of load flows.")
    if sparse not in (None, True, False):
        raise PlflabError(f"sparse is {sparse!r}; give True, False or None.")
    for name, law in zip(problem.wiring.names, problem.wiring.marginals, strict=True):
        if not np.isfinite(law.std):
            raise PlflabError(
                f"Input {name!r} has no finite variance; truncate its law, or use 'monte-carlo'."
            )
