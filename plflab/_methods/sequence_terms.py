"""A result variable's inputs, sorted into the terms that the sequence methods add (Prusty 2019, eq. 4.7)."""

from dataclasses import dataclass

import numpy as np

from plflab._core.types import Floats, Ints
from plflab._methods.groups import independent_groups
from plflab._methods.sequences import Table
from plflab.study.problem import Problem
from plflab.uncertainty.marginals import Marginal, Normal, Steps

_FEW_VALUES = 32  # a law with more than these, such as a measured one, counts as continuous


@dataclass(frozen=True)
class Term:
    """Σ K_j (x_j - mean) over ``inputs``: one input of any law, or several normal ones."""

    inputs: Ints
    table: Table

    def factor(self, matrix: Floats, covariance: Floats) -> Floats:
        """What multiplies the table's law in each row: the term's standard deviation, with its sign."""
        own = matrix[:, self.inputs]
        variance = ((own @ covariance[np.ix_(self.inputs, self.inputs)]) * own).sum(axis=1)
        return np.copysign(np.sqrt(variance.clip(0)), own[:, 0])


# Terms that depend on each other, in parts. Each part is summed on its own, and then the parts are.
Group = list[list[Term]]


def dependent_groups(problem: Problem) -> list[tuple[Ints, Ints, Ints]]:
    """The inputs that vary, in groups that are independent of each other.

    Each is split into (non-Gaussian, Gaussian, discrete), the order in which they are added. Discrete inputs
    come last, since a sum with jumps is the least like a normal score.
    """
    kinds = np.array([_kind(law) for law in problem.gaussian.marginals])
    return [
        (
            group[kinds[group] == "non-Gaussian"],
            group[kinds[group] == "Gaussian"],
            group[kinds[group] == "discrete"],
        )
        for group in independent_groups(problem.gaussian)
    ]


def one_by_one(problem: Problem, inputs: Ints) -> list[Term]:
    return [Term(np.array([number]), Table(problem.gaussian.marginals[number])) for number in inputs]


def _kind(law: Marginal) -> str:
    if isinstance(law, Normal):
        return "Gaussian"
    return "discrete" if isinstance(law, Steps) and len(law.values) <= _FEW_VALUES else "non-Gaussian"
