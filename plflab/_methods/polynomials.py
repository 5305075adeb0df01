"""Polynomials that are orthonormal under any law, and products of them (Palahalli 2023, section 2.4)."""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, islice
from typing import TypeAlias

import numpy as np
import scipy

from plflab._errors import PlflabError
from plflab._types import Floats
from plflab._uncertainty.laws import Marginal, Steps

# A product of polynomials, as pairs of a variable's number and its degree. The constant has none.
Term: TypeAlias = tuple[tuple[int, int], ...]

_SCORES = np.linspace(-12, 12, 1537)
_WELL_APART = 0.05  # the share of a testing point's row that must be new


@dataclass(frozen=True)
class Polynomials:
    """q_0 = 1, and b_(i+1) q_(i+1) = (x - a_i) q_i - b_i q_(i-1): eqs. 2.39 and 2.41, with b = √β."""

    a: Floats
    b: Floats

    @classmethod
    def of(cls, law: Marginal, order: int) -> "Polynomials":
        if isinstance(law, Steps):
            return cls.of_values(law.values, law.probabilities, order)
        return cls.of_values(law.from_scores(_SCORES), np.exp(-(_SCORES**2) / 2), order)

    @classmethod
    def of_values(cls, x: Floats, weights: Floats, order: int) -> "Polynomials":
        """Darboux's formula (eq. 2.40).

        A law with n values has no polynomial of degree n, so it stops there.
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
        """The nodes and weights of eq. 2.44, by Golub and Welsch, the heaviest first."""
        nodes, vectors = scipy.linalg.eigh_tridiagonal(self.a, self.b[1:])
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


def design(families: Sequence[Polynomials], terms: Sequence[Term], points: Floats) -> Floats:
    """Eq. 5.7, as (terms, points), at points given as (variables, points)."""
    tables = [family(row) for family, row in zip(families, points, strict=True)]
    matrix = np.ones((len(terms), points.shape[1]))
    for row, term in zip(matrix, terms, strict=True):
        for number, power in term:
            row *= tables[number][power]
    return matrix


def testing_points(families: Sequence[Polynomials], terms: Sequence[Term]) -> Floats:
    """One Gauss node for each term: the heaviest that keep the matrix of eq. 2.37 well conditioned."""
    chosen: list[Floats] = []
    spanned = np.zeros((len(terms), len(terms)))
    nodes = _heaviest_first([family.gauss() for family in families])
    for _ in range(max(len(terms), 200)):
        if not len(block := np.array(list(islice(nodes, 128)))):
            break
        for point, row in zip(block, design(families, terms, block.T).T, strict=True):
            new = row - (spanned @ row) @ spanned
            if np.linalg.norm(new) > _WELL_APART * np.linalg.norm(row):
                spanned[len(chosen)] = new / np.linalg.norm(new)
                chosen.append(point)
                if len(chosen) == len(terms):
                    return np.array(chosen).T
    raise PlflabError(
        f"Stochastic testing found only {len(chosen)} well-conditioned points for {len(terms)} terms; "
        "lower the order, or use fit='least-squares'."
    )


def _heaviest_first(rules: list[tuple[Floats, Floats]]) -> Iterator[list[float]]:
    """The nodes of the tensor grid, which is far too large to list. Each has one heavier parent."""
    costs = [-np.log(weights.clip(1e-300)) for _, weights in rules]
    heap = [(0.0, (0,) * len(rules), 0)]
    while heap:
        cost, place, last = heapq.heappop(heap)
        yield [nodes[k] for (nodes, _), k in zip(rules, place, strict=True)]
        for axis in range(last, len(rules)):
            if (k := place[axis] + 1) < len(costs[axis]):
                moved = (*place[:axis], k, *place[axis + 1 :])
                heapq.heappush(heap, (cost + costs[axis][k] - costs[axis][k - 1], moved, axis))
