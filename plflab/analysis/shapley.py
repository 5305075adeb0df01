"""Shapley values over the inputs: what each explains, on average over the orders in which they become known.

With jointly normal scores, a Cholesky factor in one such order gives what each adds to those before it.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import scipy

from plflab._core.types import Floats, Ints
from plflab._core.values import names_of, short_repr
from plflab.errors import FailedSamplesWarning, NoSolutionError, PlflabError, first_few, warn
from plflab.study.problem import Problem
from plflab.uncertainty.dependence.model import positions
from plflab.uncertainty.joint import Joint, mixed

_MOST_GROUPS = 300
_ROUNDS = 10  # independent estimates, whose scatter gives the errors
_ORDERS = 4_000
_ALL_ORDERS = 6  # with no more groups, every order can be taken
_JITTER = 1e-9  # lets inputs that move as one be factorised


class InputGroups:
    """What gets a share, and the scores that belong to each. An input on its own is a group of one."""

    def __init__(self, problem: Problem, groups: Any) -> None:
        joint, names = problem.joint, problem.wiring.names
        if not isinstance(groups, Mapping | None):
            raise PlflabError(
                f"groups is {short_repr(groups)}; write it like {{'wind': ['park 1', 'park 2']}}."
            )
        labels: list[Any] = list(names)
        members = {group: names_of(each) for group, each in (groups or {}).items()}
        grouped = names_of([name for each in members.values() for name in each])
        for group, each in members.items():
            if group in set(names) - set(grouped):
                raise PlflabError(f"The group {group!r} has the name of another input; rename it.")
            for place in positions(each, names, f"The group {group!r}"):
                labels[place] = group
        self._normal = [link for link in joint.links if link.rho is not None]
        others = [link for link in joint.links if link.rho is None]
        for link in others:
            if len(owners := {labels[member] for member in link.members}) > 1:
                raise PlflabError(
                    f"Shares inside a dependence that is no normal copula cannot be told apart; put "
                    f"{first_few([names[member] for member in link.members], 4)} into one of groups=."
                )
            labels += [*owners] * link.hidden
        shared = joint.dimensions - len(labels)
        labels += ["shared time" + (f" {number + 1}" if shared > 1 else "") for number in range(shared)]
        constant = [each.constant for each in joint.marginals] + [False] * (joint.dimensions - len(names))
        varying = [label for label, fixed in zip(labels, constant, strict=True) if not fixed]
        self.all, self.names = list(dict.fromkeys(labels)), list(dict.fromkeys(varying))
        if not self.names:
            raise PlflabError(
                "No input of the study varies, so none has a share; give one of them a distribution."
            )
        if len(self.names) > _MOST_GROUPS:
            raise PlflabError(
                f"{len(self.names)} inputs vary; the most is {_MOST_GROUPS}, so join some with groups=."
            )
        number = {name: place for place, name in enumerate(self.names)}
        self.owner = np.array([number.get(label, 0) for label in labels])
        # From the dependent scores on, only the other links remain to be applied.
        self.joint = Joint(joint.marginals, others)
        self._linked = np.concatenate([link.members for link in self._normal] or [np.zeros(0, int)])

    def dependent(self, scores: Floats) -> Floats:
        return mixed(self._normal, scores, len(scores))

    def orders(self, cycles: int, rng: np.random.Generator) -> list[Ints]:
        """Each group's place in some orders. In a cycle, each takes every place, forwards and backwards."""
        size = len(self.names)
        if size <= _ALL_ORDERS and 4 * size * cycles >= math.factorial(size):
            return [np.array(order) for order in permutations(range(size))]
        firsts = [rng.permutation(size) for _ in range(cycles)]
        return [(sign * first + turn) % size for first in firsts for sign in (1, -1) for turn in range(size)]

    def factor(self, order: Ints) -> tuple[Ints, np.ndarray]:
        """The correlated scores in this order, and their Cholesky factor. All others stand alone."""
        inside = np.argsort(order[self.owner[self._linked]], kind="stable")
        return self._linked[inside], np.linalg.cholesky(self._rho.take(inside, 0).take(inside, 1))

    def covariance_with(self, slope: Floats) -> Floats:
        """Of the dependent scores with a linear function of them."""
        result = slope.copy()
        result[self._linked] = self._rho @ slope[self._linked]
        return result

    @cached_property
    def _rho(self) -> Floats:
        blocks = [link.rho for link in self._normal]
        return scipy.linalg.block_diag(*blocks, np.eye(0)) + _JITTER * np.eye(self._linked.size)


def of_shifts(groups: InputGroups, first: Floats, second: Floats, rng: np.random.Generator) -> Floats:
    """Shapley values of Σ first' R⁻¹ second over the failure modes, as (rounds, folds, groups).

    The two are (dimensions, folds, modes). For a column R a in both, these are the Shapley effects of the
    linear function a' z.
    """
    found, known = np.zeros((_ROUNDS, first.shape[1], len(groups.names))), {}
    ownership = np.eye(len(groups.names))[groups.owner]
    for total in found:
        orders = groups.orders(max(_ORDERS // (2 * len(groups.names) * _ROUNDS), 1), rng)
        for order in orders:
            if (key := order.tobytes()) not in known:
                linked, factor = groups.factor(order)
                both = np.hstack([first, second]).reshape(len(first), -1)
                both[linked] = scipy.linalg.solve_triangular(
                    factor, both[linked], lower=True, check_finite=False
                )
                known[key] = both.reshape(-1, 2, *first.shape[1:]).prod(axis=1).sum(axis=2).T @ ownership
            total += known[key] / len(orders)
    return found


def of_variable(
    problem: Problem, groups: InputGroups, variable: str, row: int, samples: int, rng: np.random.Generator
) -> Floats:
    """Shapley effects on one result, as (rounds, groups), by the estimator of Goda (2021).

    In each order, one sample turns into another group by group, through full load flows. The regression
    line's own effects are known without noise, so the load flows only correct them.
    """
    size, dimensions, lost, chains = len(groups.names), groups.owner.size, 0, 0

    def result(scores: Floats) -> Floats:
        return problem.solve(groups.joint.transform(scores))[variable][:, row]

    pilot = groups.dependent(rng.standard_normal((dimensions, max(min(samples // 10, 4000), 4 * dimensions))))
    values = result(pilot)
    if not (known := np.isfinite(values)).sum() > 1:
        raise NoSolutionError(f"{variable} has no value in that row; choose one that is energised.")
    if np.ptp(values[known]) <= 1e-7 * max(abs(values[known]).max(), 1e-3):
        raise PlflabError(f"{variable} does not vary in that row, so nothing causes it; choose another.")
    centred = pilot[:, known] - pilot[:, known].mean(axis=1, keepdims=True)
    slope = np.linalg.lstsq(centred.T, values[known] - values[known].mean(), rcond=1e-6)[0]

    shift = groups.covariance_with(slope)[:, None, None]
    found, per_order = of_shifts(groups, shift, shift, rng)[:, 0], samples // (_ROUNDS * (size + 1))
    for total in found:
        orders = np.array(groups.orders(max(min(per_order, 60) // (2 * size), 1), rng))
        orders = orders[rng.permutation(len(orders))[: max(per_order, 1)]]
        pairs = max(per_order // len(orders), 1)
        at_a_time = max((1 << 21) // ((size + 1) * pairs * max(dimensions, len(problem.net.bus))), 1)
        for part in np.array_split(orders, -(-len(orders) // at_a_time)):
            scores = np.stack([_chain(groups, order, pairs, rng) for order in part], axis=1)
            exact = result(scores.reshape(dimensions, -1)).reshape(scores.shape[1:])
            whole = np.isfinite(exact).all(axis=1, keepdims=True)
            lost, chains = lost + int((~whole).sum()), chains + whole.size
            extra = np.where(whole, _gains(exact) - _gains(np.tensordot(slope, scores, 1)), 0).mean(axis=2)
            total += np.take_along_axis(extra, part, 1).sum(axis=0) / len(orders)
    if lost:
        warn(
            f"{lost:,} of {chains:,} chains of load flows have one without a solution, and "
            "count by the regression line instead.",
            FailedSamplesWarning,
        )
    return found


def _chain(groups: InputGroups, order: Ints, pairs: int, rng: np.random.Generator) -> Floats:
    """Dependent scores as (dimensions, steps, pairs).

    Each step takes one more group from the sample itself.
    """
    linked, factor = groups.factor(order)
    own, other = rng.standard_normal((2, groups.owner.size, 1, pairs))
    chain = np.where((order[groups.owner, None] < np.arange(order.size + 1))[..., None], own, other)
    chain[linked] = np.tensordot(factor, chain[linked], 1)
    return chain


def _gains(chains: Floats) -> Floats:
    """What each step adds to the explained variance. The last step of a chain is the sample itself."""
    return -np.diff((chains - chains[:, -1:]) ** 2, axis=1) / 2
