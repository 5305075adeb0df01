"""Common random numbers: several joint distributions, drawn so that inputs of one name move together."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from plflab._core.types import Floats, Ints
from plflab.uncertainty.joint import Joint, mixed

_PILOT = 256  # samples that show whether two inputs get the same numbers
_EQUAL = 1e-4  # in standard deviations
_TIE = 1e-8

_Hidden = tuple[Hashable, frozenset[str]]  # which score of a link or a state it is, and the inputs it joins


@dataclass(frozen=True)
class Draw:
    """How one joint distribution takes its independent scores from a pool that all share.

    It takes each row of the pool once at most, and turns some by a matrix with orthonormal rows. So its
    scores are independent and standard normal, and the pairing never changes its distribution.
    """

    names: list[str]
    joint: Joint
    rows: Ints  # of the pool
    turn: tuple[Ints, Ints, Floats] | None = None  # some of its own scores, their sources, and the matrix

    def scores(self, pool: Floats) -> Floats:
        own = pool[self.rows]
        if self.turn is not None:
            own[self.turn[0]] = self.turn[2] @ pool[self.turn[1]]
        return own

    def values(self, pool: Floats) -> Floats:
        return self.joint.transform(self.scores(pool))

    def shared_with(self, other: "Draw") -> dict[str, tuple[int, int]]:
        """The inputs that vary in both, with their numbers in this one and in the other."""
        own, others = (
            {name: row for row, name in enumerate(each.names) if not each.joint.marginals[row].constant}
            for each in (self, other)
        )
        return {name: (row, others[name]) for name, row in own.items() if name in others}

    def unpaired_with(self, first: "Draw") -> list[str]:
        """The shared inputs whose scores, after the dependence has mixed them, are not the first one's."""
        pool = np.random.default_rng(0).standard_normal((np.r_[self.rows, first.rows, 0].max() + 1, _PILOT))
        own, others = (mixed(each.joint.links, each.scores(pool), len(each.names)) for each in (self, first))
        return [
            name
            for name, (row, other) in self.shared_with(first).items()
            if abs(own[row] - others[other]).max() > _EQUAL or self._state(row) != first._state(other)
        ]

    def _state(self, row: int) -> int | None:
        """The row of the pool that picks an input's time frame."""
        state = self.joint.marginals[row].latent_state
        return None if state is None else int(self.rows[self.joint._state_rows[state]])


def paired(inputs: Sequence[tuple[list[str], Joint]]) -> tuple[list[Draw], int]:
    """A draw for each list of names and its joint distribution, and the number of rows of their pool.

    The pool starts with the first one's own scores. The score of an input goes by its name, and a hidden
    score by the inputs that it joins.
    """
    pool: dict[str | _Hidden, int] = {}
    draws: list[Draw] = []
    for names, joint in inputs:
        rows = [pool.setdefault(name, len(pool)) for name in names]
        free = [key for key in pool if isinstance(key, tuple)]
        for kind, members in _hidden(names, joint):
            alike = [key for key in free if key[0] == kind and key[1] & members]
            key = max(alike, key=lambda each: len(each[1] & members), default=None)
            if key is None:
                rows.append(len(pool))
                pool[(kind, members) if (kind, members) not in pool else (len(pool), members)] = len(pool)
            else:
                rows.append(pool[key])
                free.remove(key)
        draw = Draw(names, joint, np.array(rows, np.int64))
        draws.append(_turned(draw, draws[0]) if draws and draw.unpaired_with(draws[0]) else draw)
    return draws, len(pool)


def _hidden(names: list[str], joint: Joint) -> Iterator[_Hidden]:
    for link in joint.links:
        members = frozenset(names[each] for each in link.members)
        yield from ((("link", number), members) for number in range(link.hidden))
    for state in joint._state_rows:
        pairs = zip(names, joint.marginals, strict=True)
        yield "state", frozenset(name for name, each in pairs if each.latent_state == state)


def _turned(draw: Draw, first: Draw) -> Draw:
    """Bring the scores that normal copulas mix as near to the first one's as they can be.

    The shared inputs have the scores A u in the first, and B Q u here. The Q with orthonormal rows that makes
    them most alike is U Vᵀ, where U S Vᵀ = Bᵀ A (the orthogonal Procrustes problem). It makes them equal if
    their correlations are the same in both, whatever other inputs the copulas join.
    """
    (own, fixed), (others, others_fixed) = _linked_rows(draw), _linked_rows(first)
    sources = np.array(sorted({*own, *others} - {*fixed, *others_fixed}), np.int64)
    turned = np.flatnonzero(np.isin(draw.rows, sources))
    shared = np.array(list(draw.shared_with(first).values()))
    if not (shared := shared[np.isin(shared[:, 0], turned)]).size:
        return draw
    b, a = (
        mixed(each.joint.links, (each.rows[:, None] == sources) * 1.0, len(each.names))
        for each in (draw, first)
    )
    as_taken = draw.rows[turned, None] == sources  # what no shared input decides stays near to this
    product = as_taken @ (b[shared[:, 0]].T @ a[shared[:, 1]])
    left, _, right = np.linalg.svd(product + _TIE * as_taken, full_matrices=False)
    return Draw(draw.names, draw.joint, draw.rows, (turned, sources, left @ right))


def _linked_rows(draw: Draw) -> tuple[list[int], list[int]]:
    """The rows of the pool that its normal copulas take, and those that its other links take."""
    normal, others, start = list[int](), list[int](), len(draw.names)
    for link in draw.joint.links:
        rows = draw.rows[np.r_[link.members, start : (start := start + link.hidden)]]
        (others if link.rho is None else normal).extend(rows.tolist())
    return normal, others
