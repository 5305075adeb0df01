"""Where to solve the load flows that fix an expansion (Palahalli 2023, sections 2.4.2 and 5.2.1)."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import scipy

from plflab._core.types import Floats
from plflab.methods.chaos.polynomials import Polynomials, Term, design

_WELL_APART = 0.05  # the share of a testing point's row that must be new
_PATIENCE = 40  # blocks of nodes in a row that may bring nothing new
_RARE = 0.05  # the weight of a node that a pool may hold too seldom


def testing_points(families: Sequence[Polynomials], terms: Sequence[Term]) -> Floats:
    """One Gauss node for each term: the heaviest that keep ``M c = V`` (eq. 2.36) well conditioned."""
    rules = [family.gauss() for family in families]
    chosen: list[Floats] = []
    spanned = np.zeros((len(terms), len(terms)))
    nodes, idle = _heaviest_first(rules), 0
    while idle < _PATIENCE and len(block := np.array(list(islice(nodes, 128)))):
        rows, idle = design(families, terms, block.T).T, idle + 1
        least = _WELL_APART * np.linalg.norm(rows, axis=1)
        rows = rows - (rows @ spanned[: len(chosen)].T) @ spanned[: len(chosen)]
        while (fresh := np.flatnonzero(np.linalg.norm(rows, axis=1) > least)).size:
            spanned[len(chosen)] = new = rows[fresh[0]] / np.linalg.norm(rows[fresh[0]])
            rows, idle = rows - np.outer(rows @ new, new), 0
            chosen.append(block[fresh[0]])
            if len(chosen) == len(terms):
                return np.array(chosen).T
    # A light node can lie behind millions of heavier ones. Nodes ranked as the terms' degrees always do.
    points = np.array([[nodes[0]] * len(terms) for nodes, _ in rules])
    for column, term in enumerate(terms):
        for number, power in term:
            points[number, column] = rules[number][0][power]
    return points


def with_rare_values(families: Sequence[Polynomials], terms: Sequence[Term], pool: Floats) -> Floats:
    """The pool, with the rare values of discrete inputs, such as outages, put in for each term in turn."""
    rules = {number: family.gauss() for number, family in enumerate(families) if family.values is not None}
    rare = {number: nodes for number, (nodes, weights) in rules.items() if weights.min() < _RARE}
    pool, stride = pool.copy(), len(terms) | 1  # Sobol points at an even stride huddle together
    for column, term in enumerate(terms):
        for number, power in term:
            if number in rare:
                pool[number, column::stride] = rare[number][power]
    return pool


def spread_out(families: Sequence[Polynomials], terms: Sequence[Term], pool: Floats, count: int) -> Floats:
    """Of a pool's points, first those that fix the terms best, and then evenly spread ones."""
    best = scipy.linalg.qr(design(families, terms, pool), mode="r", pivoting=True)[1][: len(terms)]
    return pool[:, np.r_[best, np.setdiff1d(np.arange(pool.shape[1]), best)][:count]]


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
