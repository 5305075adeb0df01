"""Polynomials that are orthonormal under any distribution, and their products (Palahalli 2023, 2.4)."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np
import scipy

from plflab._core.types import Floats
from plflab.uncertainty.marginals import Marginal, Steps

# A product of polynomials, as pairs of a variable's number and its degree. The constant has none.
Term: TypeAlias = tuple[tuple[int, int], ...]

_SCORES = np.linspace(-12, 12, 1537)


@dataclass(frozen=True)
class Polynomials:
    """q_0 = 1, and b_(i+1) q_(i+1) = (x - a_i) q_i - b_i q_(i-1): eqs. 2.39 and 2.41, with b = √β."""

    a: Floats
    b: Floats
    values: Floats | None = None  # of a discrete distribution

    @classmethod
    def of(cls, distribution: Marginal, order: int) -> "Polynomials":
        """The polynomials of an input, with ``∫ q_i q_j f dx = δ_ij`` (eq. 2.38) for its density f."""
        if isinstance(distribution, Steps):
            values = distribution.values
            return replace(cls.of_values(values, distribution.probabilities, order), values=values)
        return cls.of_values(distribution.from_scores(_SCORES), np.exp(-(_SCORES**2) / 2), order)

    @classmethod
    def of_values(cls, x: Floats, weights: Floats, order: int) -> "Polynomials":
        """Darboux's formula (eq. 2.40): ``a_i = E[x q_i²]``, and b_(i+1) gives q_(i+1) the norm 1.

        A distribution with n values has no polynomial of degree n, so it stops there.
        """
        weights = weights / weights.sum()
        a, b, before, q = [], [0.0], np.zeros(x.size), np.ones(x.size)
        for degree in range(order + 1):
            a.append(weights @ (x * q**2))
            following = (x - a[-1]) * q - b[-1] * before
            norm = np.sqrt(weights @ following**2)
            if degree == order or norm <= 1e-10 * np.sqrt(weights @ (x * q) ** 2):
                break
            b.append(norm)
            before, q = q, following / norm
        return cls(np.array(a), np.array(b))

    @property
    def degree(self) -> int:
        return len(self.a) - 1

    def __call__(self, x: Floats) -> Floats:
        """(degrees from 0, points)."""
        q = np.zeros((self.degree + 2, x.size))  # the last row is q_(-1)
        q[0] = 1
        for i in range(self.degree):
            q[i + 1] = ((x - self.a[i]) * q[i] - self.b[i] * q[i - 1]) / self.b[i + 1]
        return q[:-1]

    def gauss(self) -> tuple[Floats, Floats]:
        """The nodes and weights of eq. 2.44, by Golub and Welsch, the heaviest first.

        A discrete distribution's nodes move to its nearest values, since a switch has no others.
        """
        nodes, vectors = scipy.linalg.eigh_tridiagonal(self.a, self.b[1:])
        if self.values is not None:
            nodes = self.values[scipy.optimize.linear_sum_assignment((nodes[:, None] - self.values) ** 2)[1]]
        order = np.argsort(-(vectors[0] ** 2).round(12), kind="stable")
        return nodes[order], vectors[0, order] ** 2


def total_degree(families: Sequence[Polynomials], order: int, first: int = 0) -> Iterator[Term]:
    """The terms of eq. 2.32, the lowest first, in the variables from number ``first`` on."""
    varying = [number for number in range(first, len(families)) if families[number].degree]
    for degree in range(order + 1):
        for factors in combinations_with_replacement(varying, degree):
            term = tuple(Counter(factors).items())
            if all(power <= families[number].degree for number, power in term):
                yield term


def powers(families: Sequence[Polynomials]) -> list[Term]:
    """The terms in one variable each."""
    return [((number, k),) for number, each in enumerate(families) for k in range(1, each.degree + 1)]


def design(families: Sequence[Polynomials], terms: Sequence[Term], points: Floats) -> Floats:
    """``Ψ_i(x_j)`` of eq. 5.7, as (terms, points), at points given as (variables, points)."""
    tables = [family(row) for family, row in zip(families, points, strict=True)]
    matrix = np.ones((len(terms), points.shape[1]))
    for row, term in zip(matrix, terms, strict=True):
        for number, power in term:
            row *= tables[number][power]
    return matrix
