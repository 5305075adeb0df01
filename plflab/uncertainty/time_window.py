"""The marginal of an input in a window of the day, whose steps several inputs pass through together."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from plflab._core.types import Floats, Ints
from plflab._core.values import as_floats, short_repr
from plflab.errors import PlflabError
from plflab.uncertainty.marginals import Marginal, Steps

STEPS = 96  # of a day
STEPS_AN_HOUR = STEPS // 24


def window_steps(hours: Any) -> Ints:
    """The steps of the day from the first hour up to the second, through midnight if that is earlier."""
    edges = np.zeros(0)
    with suppress(PlflabError):  # for times given as text, the message below says more
        edges = as_floats(hours, "hours") * STEPS_AN_HOUR
    if not (edges.shape == (2,) and np.isin(edges, np.arange(STEPS + 1)).all() and edges[0] != edges[1]):
        raise PlflabError(
            f"hours is {short_repr(hours)}; give two different quarter hours from 0 to 24, "
            "such as (7.5, 11.5) for 07:30 to 11:30."
        )
    first, last = edges.astype(np.int64)
    return (first + np.arange((last - first) % STEPS or STEPS)) % STEPS


class _WindowStep(Steps):
    """Which step of a window a sample is in. Equal windows are one latent state, whoever made them."""

    def __init__(self, steps: Ints) -> None:
        super().__init__(np.arange(len(steps), dtype=float), np.ones(len(steps)))
        self._steps = tuple(steps.tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _WindowStep) and self._steps == other._steps

    def __hash__(self) -> int:
        return hash(self._steps)


def pooled(values: Floats) -> Steps:
    return Steps(values.ravel(), np.ones(values.size))


class InWindow(Marginal):
    """``values`` has a row for each of the window's ``steps``, with equally likely values in it."""

    def __init__(self, values: Floats, steps: Ints) -> None:
        self._table, self.latent_state = np.sort(values, axis=1), _WindowStep(steps)

    @cached_property
    def moments(self) -> tuple[float, float]:
        return float(self._table.mean()), float(self._table.std())

    @cached_property
    def _pooled(self) -> Steps:
        return pooled(self._table)

    def from_scores(self, z: Floats) -> Floats:
        return self._pooled.from_scores(z)

    def sampled(self, z: Floats, state: Ints | None = None) -> Floats:
        assert state is not None
        count = self._table.shape[1]
        return self._table[state, np.minimum((scipy.special.ndtr(z) * count).astype(np.int64), count - 1)]
