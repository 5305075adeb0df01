"""The distribution of a sum of terms by sequence operations, and the step that it is worked on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Annotated, Any, NamedTuple

import numpy as np
import scipy

from plflab._core.types import Floats, Ints
from plflab.errors import PlflabError, warn
from plflab.methods.linearised.propagation import independent_groups
from plflab.methods.options import POSITIVE, whole
from plflab.methods.sequences.copula_addition import add_dependent
from plflab.methods.sequences.operations import ProbabilitySequences, TabulatedCdf, add
from plflab.results.analytic_distributions import Gridded
from plflab.results.distributions import Distributions
from plflab.study.problem import Problem
from plflab.uncertainty.marginals import Marginal, Normal, Steps

_FEW_VALUES = 32  # a distribution with more than these, such as a measured one, counts as continuous


@dataclass(frozen=True)
class Summand:
    """Σ K_j (x_j - mean) over ``inputs``: one input of any distribution, or several normal ones."""

    inputs: Ints
    table: TabulatedCdf

    def factor(self, matrix: Floats, covariance: Floats) -> Floats:
        """What multiplies the table in each row: the term's standard deviation, with its sign."""
        own = matrix[:, self.inputs]
        variance = ((own @ covariance[np.ix_(self.inputs, self.inputs)]) * own).sum(axis=1)
        return np.copysign(np.sqrt(variance.clip(0)), own[:, 0])


# Terms that depend on each other, in parts. Each part is summed on its own, and then the parts are.
Group = list[list[Summand]]


def separate_inputs(problem: Problem) -> list[list[Ints]]:
    """The parts of ``Y = Y_NG ± Y_G ± Y_D ± Y_0`` (eq. 4.7), for each independent group of inputs.

    They are the non-Gaussian, the Gaussian and the discrete inputs, in the order in which they are added.
    Discrete inputs come last, since a sum with jumps is the least like a normal score.
    """
    kinds = np.array([_kind(each) for each in problem.gaussian.marginals])
    return [
        [group[kinds[group] == kind] for kind in ("non-Gaussian", "Gaussian", "discrete")]
        for group in independent_groups(problem.gaussian)
    ]


def discretise(problem: Problem, inputs: Ints) -> list[Summand]:
    """A term for each input, which becomes a sequence a with ``Σ a(i) = 1`` (eq. 4.16).

    The sequence multiplication of eq. 4.17 then scales it by the input's sensitivity.
    """
    return [
        Summand(np.array([number]), TabulatedCdf(problem.gaussian.marginals[number])) for number in inputs
    ]


def _kind(distribution: Marginal) -> str:
    if isinstance(distribution, Normal):
        return "Gaussian"
    is_discrete = isinstance(distribution, Steps) and len(distribution.values) <= _FEW_VALUES
    return "discrete" if is_discrete else "non-Gaussian"


_DRAWS = 16_384  # of the linear model, to notice when adding in pairs fails; they change no result
_CELLS_PER_STD = 24
_HEAVIEST = 0.02  # a chosen step is refined until no cell holds more probability than this
# The longest sequences: of a whole sum, and of strongly correlated terms, whose cells go in pairs.
_CHOSEN_LENGTHS, _GIVEN_LENGTHS = (2**14, 2**11), (2**20, 2**13)
_MOST_CELLS = 2**25  # of all rows together
_BATCH_CELLS = 2**16  # rows are worked on together up to this size, which stays in the cache


class _Partial(NamedTuple):
    """The distribution of weights @ (these inputs - their means)."""

    sequences: ProbabilitySequences
    inputs: Ints
    weights: Floats


class SequenceResult(Gridded):
    diagnostics: dict[str, Floats]

    def pdf(self, x: Floats) -> Floats:
        """Straight between the cells' middles, so that a smooth density is not drawn as stairs."""
        step = self.step[:, None]
        return (self.below(x + step / 2) - self.below(x - step / 2)).clip(0) / step


Step = Annotated[float, replace(POSITIVE, expected="a positive number, in the unit of the result variable")]
Points = Annotated[int, whole(2, _GIVEN_LENGTHS[0])]


def checked_grid(step: float | None, points: int | None) -> dict[str, Any]:
    if step is not None and points is not None:
        raise PlflabError(f"Both step={step!r} and points={points!r} set the grid; give one of them.")
    return {"step": None if step is None else float(step), "points": points}


@dataclass
class SequenceSum:
    """Adds the terms of each group under the copula, and then the groups as independent variables.

    The sum u of two sequences a and b is::

        u(i) = Σ CD(i_a, i_b) a(i_a) b(i_b),   over all i_a + i_b = i     (4.17)

    CD is the density of the Gaussian copula (eqs 4.18 and 4.23), and is 1 for independent terms. The
    correlation of two partial sums follows from the inputs' covariance (eqs 4.10 and 4.11).
    """

    problem: Problem
    groups: list[Group]
    seed: int
    step: float | None
    points: int | None

    def __post_init__(self) -> None:
        self.groups = [[part for part in group if part] for group in self.groups]

    def __call__(self, matrix: Floats) -> Distributions:
        std = np.sqrt(((matrix @ self.problem.covariance) * matrix).sum(axis=1))
        span, paired_span = self._spans(matrix, std)
        most_cells = _MOST_CELLS / max(len(matrix), 1)
        if self.step or self.points:
            step = finest = np.full(len(matrix), self.step) if self.step else span / (self.points or 1)
            allowed = np.maximum(span / min(_GIVEN_LENGTHS[0], most_cells), paired_span / _GIVEN_LENGTHS[1])
            self._refuse_if_finer(step, allowed, span)
        else:
            finest = np.maximum(span / min(_CHOSEN_LENGTHS[0], most_cells), paired_span / _CHOSEN_LENGTHS[1])
            # Every term's rounding adds about a sixth of a squared step to the variance.
            terms = sum(len(part) for group in self.groups for part in group)
            step = np.maximum(std / max(_CELLS_PER_STD, 6 * terms**0.5), finest)

        found: list[tuple[Ints, ProbabilitySequences]] = []
        rows = np.arange(len(matrix))
        while len(rows):
            again = []
            for batch in _batches(rows, span / step):
                total = self._sum(matrix[batch] / step[batch, None])
                excess = total.cells.max(axis=1) / _HEAVIEST
                coarse = (excess > 1) & (step[batch] > 1.5 * finest[batch])
                found.append((batch[~coarse], total.rows(~coarse)))
                step[batch[coarse]] = np.maximum(step[batch] / (2 * excess), finest[batch])[coarse]
                again.append(batch[coarse])
            rows = np.concatenate(again)
        result = _gridded(found, step, std)
        self._warn_if_coarse(result)
        if any(self._approximate(group) for group in self.groups):
            self._compare_with_draws(result, matrix)
        return result

    def _sum(self, matrix: Floats) -> ProbabilitySequences:
        sums = (reduce(self._joined, (self._part(part, matrix) for part in group)) for group in self.groups)
        return reduce(add, (each.sequences for each in sums))

    def _part(self, terms: list[Summand], matrix: Floats) -> _Partial:
        """Terms that rise together are summed first, and what cancels is subtracted once, at the end.

        A sum whose terms cancel no longer follows their common cause, as a Gaussian copula needs it to.
        """
        sides = [matrix]
        if self._approximate([terms]):
            inputs = [term.inputs[0] for term in terms]
            direction = np.ones(matrix.shape[1])
            correlation = self.problem.gaussian.score_correlation[np.ix_(inputs, inputs)]
            direction[inputs] = np.linalg.eigh(correlation)[1][:, -1]  # how each follows the main cause
            rising = matrix * direction >= 0
            sides = [matrix * rising, matrix * ~rising]
        sums = (reduce(self._joined, (self._term(term, side) for term in terms)) for side in sides)
        return reduce(self._joined, sums)

    def _term(self, term: Summand, matrix: Floats) -> _Partial:
        sequences = term.table.times(term.factor(matrix, self.problem.covariance))
        return _Partial(sequences, term.inputs, matrix[:, term.inputs])

    def _joined(self, a: _Partial, b: _Partial) -> _Partial:
        """The covariance of the two follows from the inputs' (eqs. 4.9-4.11 and Fig. 4.6)."""
        between = ((a.weights @ self.problem.covariance[np.ix_(a.inputs, b.inputs)]) * b.weights).sum(axis=1)
        sequences = add_dependent(a.sequences, b.sequences, between)
        return _Partial(sequences, np.append(a.inputs, b.inputs), np.hstack([a.weights, b.weights]))

    def _spans(self, matrix: Floats, std: Floats) -> tuple[Floats, Floats]:
        """About how wide each row's sum is, and its strongly correlated terms that fill every cell."""
        every, paired = np.zeros((2, len(matrix)))
        for group in self.groups:
            terms = [term for part in group for term in part]
            squares = sum((t.table.span * t.factor(matrix, self.problem.covariance)) ** 2 for t in terms)
            every += squares
            inputs = np.concatenate([term.inputs for term in terms])
            lowest = np.linalg.eigvalsh(self.problem.gaussian.score_correlation[np.ix_(inputs, inputs)])[0]
            # Two sums of the inputs are no more correlated than about 1 less the lowest eigenvalue.
            is_dense = math.prod(float(term.table.values) for term in terms) > 1000
            if len(terms) > 1 and lowest < 0.2 and is_dense:
                paired = np.maximum(paired, squares)
        return np.maximum(np.sqrt(every), 2 * std), np.sqrt(paired)

    def _refuse_if_finer(self, step: Floats, allowed: Floats, span: Floats) -> None:
        if (step * (1 + 1e-9) >= allowed).all():
            return
        if self.step:
            raise PlflabError(
                f"step={self.step:g} is too fine for {len(span)} rows that span up to {span.max():.3g}, "
                f"whose sequences would exhaust memory or time; give at least {1.06 * allowed.max():.2g}, "
                "or leave it out."
            )
        raise PlflabError(
            f"points={self.points:,} is too many for {len(span)} rows, whose sequences would exhaust memory "
            f"or time; give at most {int((span / allowed).min()):,}, or leave it out."
        )

    def _warn_if_coarse(self, result: SequenceResult) -> None:
        widened = result.diagnostics["grid_std_error_percent"]
        if self.step and self.step > result.std().max():
            warn(
                f"step={self.step:g} is above the standard deviation of every row of this variable, at most "
                f"{result.std().max():.3g}; give a step in this variable's unit, or leave it out."
            )
        elif not (self.step or self.points) and widened.max() > 5:
            warn(
                f"The finest grid widens {(widened > 5).sum()} of {len(widened)} rows by up to "
                f"{widened.max():.0f} %, since their inputs nearly cancel or have very long tails; "
                "see Result.diagnostics, or use 'monte-carlo'."
            )

    def _approximate(self, group: Group) -> bool:
        """Two terms have a Gaussian copula. A sum of two and a third has one only if all are normal."""
        distributions, terms = self.problem.gaussian.marginals, [term for part in group for term in part]
        return len(terms) > 2 and not all(isinstance(distributions[term.inputs[0]], Normal) for term in terms)

    def _compare_with_draws(self, result: SequenceResult, matrix: Floats) -> None:
        gap, cells = np.zeros(len(matrix)), result.cdf.shape[1] - 1
        for row, weights in enumerate(matrix):
            places = ((weights @ self._draws - result.start[row]) / result.step[row]).clip(0, cells - 1)
            drawn = np.bincount(places.astype(np.int64), minlength=cells) / _DRAWS
            # Beside a jump of the CDF, the gap would only measure the rounding.
            smooth = scipy.ndimage.maximum_filter1d(drawn, 9) < 1.25 * _HEAVIEST
            gap[row] = abs(drawn.cumsum() - result.cdf[row, 1:])[smooth].max(initial=0)
        result.diagnostics["sampled_gap"] = gap
        if (off := gap > 0.035).any():  # sampling alone gives 0.015 once in a thousand times
            warn(
                f"Adding correlated inputs in pairs puts the CDF of {off.sum()} of {len(gap)} rows off by "
                f"up to {gap[off].max():.2f}; see Result.diagnostics, or use 'monte-carlo'."
            )

    @cached_property
    def _draws(self) -> Floats:
        return self.problem.draw_deviations("random", _DRAWS, self.seed)


def _batches(rows: Ints, lengths: Floats) -> list[Ints]:
    """Rows of like length, since each is padded to the longest."""
    sizes = 512 * 4 ** np.ceil(np.log2(lengths[rows].clip(512) / 512) / 2)
    batches = []
    for size in np.unique(sizes):
        alike = rows[sizes == size]
        batches += np.array_split(alike, min(len(alike), math.ceil(len(alike) * size / _BATCH_CELLS)))
    return batches


def _gridded(found: list[tuple[Ints, ProbabilitySequences]], step: Floats, std: Floats) -> SequenceResult:
    """Each cell's probability spread over its step. The moments are the exact ones."""
    cdf = np.ones((len(step), max((part.length for _, part in found), default=1) + 1))
    start, heaviest, grid_std = np.zeros((3, len(step)))
    cdf[:, 0] = 0
    for rows, part in found:
        running = part.cells.cumsum(axis=1)
        cdf[rows, 1 : part.length + 1] = running / running[:, -1:]
        start[rows], heaviest[rows] = part.offset - 0.5, part.cells.max(axis=1)
        grid_std[rows] = np.sqrt(part.variance() + 1 / 12)
    result = SequenceResult(start * step, step, cdf, (np.zeros(len(step)), std))
    result.diagnostics = {
        "step": step,
        "heaviest_cell": heaviest,
        "grid_std_error_percent": 100 * (grid_std * step / std - 1),
    }
    return result
