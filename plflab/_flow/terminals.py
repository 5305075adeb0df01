"""Power and current at branch ends and buses, from solved voltages."""

import numpy as np

from plflab._flow.compiler import entry, inline
from plflab._flow.grid import Ends, Grid, State
from plflab._flow.heat import Pair, admittance, extra_admittance, pair, times, times_conjugate
from plflab._flow.lanes import WIDE, Rows, aligned, allocate, fill, load, read, sqrt, write
from plflab._flow.ordering import Indices, indices
from plflab._flow.system import Heating, interleaved, pack_heating
from plflab._types import Floats

REAL_POWER, REACTIVE_POWER, APPARENT_POWER, CURRENT = range(4)


def at_terminals(grid: Grid, state: State, ends: Ends, part: int, scale: Floats | float) -> Floats:
    """One part of what enters each of these ends, in per unit times ``scale``, as (ends, samples)."""
    out = aligned(ends.node.size * state.array.shape[1]).reshape(ends.node.size, state.array.shape[1])
    matrix = (
        indices(ends.admittance.indptr),
        indices(ends.admittance.indices),
        interleaved(ends.admittance.data),
    )
    heating = pack_heating(grid.conductors, np.arange(grid.size))
    node, scales = indices(np.maximum(ends.node, 0)), np.full(ends.node.size, scale, dtype=float)
    _evaluate(state.array, grid.size, heating, *matrix, node, part, scales, allocate(1, WIDE), out)
    return out[:, : state.samples]


@inline
def _voltage(state: Floats, n: int, i: int, samples: int, like: Rows) -> Pair:
    return read(state, n + i, samples, like), read(state, 2 * n + i, samples, like)


@entry
def _evaluate(
    state: Floats,
    n: int,
    heating: Heating,
    starts: Indices,
    columns: Indices,
    weights: Floats,
    node: Indices,
    part: int,
    scale: Floats,
    like: Rows,
    out: Floats,
) -> None:
    for row in range(node.size):
        for samples in range(0, state.shape[1], WIDE):
            real = imag = fill(like, 0.0)
            for k in range(load(starts, row), load(starts, row + 1)):
                j = load(columns, k)
                if j < n:
                    term = _voltage(state, n, j, samples, like)
                else:  # the extra current of a warm conductor
                    b = j - n
                    first = _voltage(state, n, load(heating.from_bus, b), samples, like)
                    first = times(first, pair(heating.inverse_tap, b))
                    second = _voltage(state, n, load(heating.to_bus, b), samples, like)
                    y = admittance(heating, b, read(state, 3 * n + b, samples, like))
                    term = times(
                        extra_admittance(heating, b, y), (first[0] - second[0], first[1] - second[1])
                    )
                term = times(term, pair(weights, k))
                real, imag = real + term[0], imag + term[1]
            p, q = times_conjugate(_voltage(state, n, load(node, row), samples, like), (real, imag))
            if part == REAL_POWER:
                value = p
            elif part == REACTIVE_POWER:
                value = q
            elif part == APPARENT_POWER:
                value = sqrt(p * p + q * q)
            else:
                value = sqrt(real * real + imag * imag)
            write(out, row, samples, value * load(scale, row))
