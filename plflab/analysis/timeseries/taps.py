"""Taps that start each step where the step before left them, without solving one step at a time.

Many steps are solved at once from guessed starts. A walk through time then takes each step's start from the
end of the one before, and the steps whose start has changed are solved again. The rounds stop when every step
has been solved from its true start. So the guesses change only the time that it takes, and never the answer.
"""

from collections.abc import Callable

import numpy as np

from plflab._core.compiling import compiled
from plflab._core.types import Bools, Floats, Ints

_FEWEST = 64  # steps in a round, which cost little more than one

# From some steps and their starts to their ends, both as (taps, steps), and whether each has a solution
Settle = Callable[[Ints, Floats], tuple[Floats, Bools]]


def carried(
    settle: Settle, before: Floats, own: Floats, fresh: Bools, idle: Bools, same: Floats
) -> tuple[Floats, Floats]:
    """Where the taps start and end in each step, as (taps, steps).

    They come from ``before``, and go back to the network's ``own`` positions at the ``fresh`` steps, which
    begin a path. They stay as they are through an ``idle`` step, and through one without a solution.
    Starts that differ by at most ``same`` count as one.
    """
    shape = before.size, fresh.size
    start, tried, ended = np.full((3, *shape), np.nan)
    low, high = np.full(shape, -np.inf), np.full(shape, np.inf)  # what each step is known to push a tap into
    most, left = fresh.size, np.inf
    while (
        wrong := np.flatnonzero(_walk(before, own, same, fresh, tried, ended, low, high, start) & ~idle)
    ).size:
        if left < np.inf:  # where the guesses are poor, looking far ahead is wasted
            most = (
                min(2 * most, fresh.size)
                if left - wrong.size > min(most, left) / 8
                else max(most // 2, _FEWEST)
            )
        left, steps = wrong.size, wrong[:most]
        first = start[:, steps]
        last, solved = settle(steps, first)
        tried[:, steps], ended[:, steps] = first, (last := np.where(solved, last, first))
        low[:, steps] = np.where(last > first, last, np.minimum(low[:, steps], last))
        high[:, steps] = np.where(last < first, last, np.maximum(high[:, steps], last))
        smooth = (last % 1 != 0) & (last != first)  # what does not move in whole steps forgets its start
        low[:, steps], high[:, steps] = (np.where(smooth, last, each[:, steps]) for each in (low, high))
    tried[:, idle] = ended[:, idle] = start[:, idle]
    return tried, ended


@compiled()
def _walk(
    before: Floats,
    own: Floats,
    same: Floats,
    fresh: Bools,
    tried: Floats,
    ended: Floats,
    low: Floats,
    high: Floats,
    start: Floats,
) -> Bools:
    """Fill ``start``, and return the steps that have not been solved from it."""
    now, wrong = before.copy(), np.zeros(fresh.size, np.bool_)
    for step in range(fresh.size):
        for tap in range(now.size):
            start[tap, step] = own[tap] if fresh[step] else now[tap]
            wrong[step] |= not abs(start[tap, step] - tried[tap, step]) <= same[tap]
        for tap in range(now.size):
            guess = min(max(start[tap, step], low[tap, step]), high[tap, step])
            now[tap] = guess if wrong[step] else ended[tap, step]
    return wrong
