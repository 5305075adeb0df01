"""Power and current at branch ends and buses, from solved voltages."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from plflab._core.types import Floats
from plflab.powerflow._kernel.compiler import entry, inline
from plflab.powerflow._kernel.heat import Pair, admittance, minus, pair, times, times_conjugate
from plflab.powerflow._kernel.lanes import (
    WIDE,
    Rows,
    aligned,
    allocate,
    fill,
    larger_size,
    load,
    read,
    sqrt,
    write,
)
from plflab.powerflow._kernel.ordering import Indices, indices
from plflab.powerflow._kernel.system import Heating, interleaved, pack_heating
from plflab.powerflow._model.grid import Ends, Grid, State
from plflab.powerflow.changed_flows import ChangedFlows

REAL_POWER, REACTIVE_POWER, APPARENT_POWER, CURRENT = range(4)


def at_terminals(grid: Grid, state: State, ends: Ends, part: int, scale: Floats | float) -> Floats:
    """One part of what enters each of these ends, in per unit times ``scale``, as (ends, samples)."""
    return largest_at_terminals(grid, state, [(ends, scale)], part)


def largest_at_terminals(
    grid: Grid, state: State, sides: Sequence[tuple[Ends, Floats | float]], part: int
) -> Floats:
    """The largest such size among the sides of each branch, which are given with their scales."""
    if state.changes is None:
        return _as_modelled(grid, state, sides, part)
    return reduce(np.maximum, (_with_changes(grid, state, *side, part) for side in sides))


def _with_changes(grid: Grid, state: State, ends: Ends, scale: Floats | float, part: int) -> Floats:
    """The ends are in rising order. Those of whole nodes have only real and reactive power."""
    values, changed = _as_modelled(grid, state, [(ends, scale)], part), ChangedFlows.at(grid, state, ends)
    scale = np.broadcast_to(scale, len(values))
    if ends.side is None:
        here = np.isin(changed.node, ends.node).T  # by entry first, so that each sample has its own order
        rows = np.searchsorted(ends.node, changed.node.T[here])
        more = (np.real if part == REAL_POWER else np.imag)(changed.more_power.T[here]) * scale[rows]
        np.add.at(values, (rows, changed.sample[here.nonzero()[0]]), more)
        return values
    voltage, current = (each[ends.side] for each in changed.actual)
    if part == CURRENT:
        values[state.is_cut_off(ends.node)] = np.nan
        found = np.where(voltage == 0, np.nan, abs(current))
    else:
        power = voltage * current.conj()
        found = power.real if part == REAL_POWER else power.imag if part == REACTIVE_POWER else abs(power)
    rows = np.searchsorted(ends.branch, changed.element)
    values[rows, changed.sample] = found * scale[rows]
    return values


def _as_modelled(grid: Grid, state: State, sides: Sequence[tuple[Ends, Floats | float]], part: int) -> Floats:
    rows, width = sides[0][0].node.size, state.array.shape[1]
    out = aligned(rows * width).reshape(rows, width)
    weights = sparse.vstack([ends.admittance for ends, _ in sides], "csr")
    matrix = indices(weights.indptr), indices(weights.indices), interleaved(weights.data)
    heating = pack_heating(grid.conductors, np.arange(grid.size))
    node = indices(np.concatenate([ends.node for ends, _ in sides]).clip(0))
    scales = np.concatenate([np.full(rows, scale, dtype=float) for _, scale in sides])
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
    for row in range(len(out)):
        for samples in range(0, state.shape[1], WIDE):
            found = fill(like, 0.0)
            for end in range(row, node.size, len(out)):
                real = imag = fill(like, 0.0)
                for k in range(load(starts, end), load(starts, end + 1)):
                    j = load(columns, k)
                    if j < n:
                        term = _voltage(state, n, j, samples, like)
                    else:  # the extra current of a warm conductor
                        b = j - n
                        first = _voltage(state, n, load(heating.from_bus, b), samples, like)
                        first = times(first, pair(heating.inverse_tap, b))
                        second = _voltage(state, n, load(heating.to_bus, b), samples, like)
                        factor = read(state, 3 * n + b, samples, like)
                        y = admittance(pair(heating.impedance, b), pair(heating.per_factor, b), factor)
                        term = times(minus(y, pair(heating.admittance, b)), minus(first, second))
                    term = times(term, pair(weights, k))
                    real, imag = real + term[0], imag + term[1]
                p, q = times_conjugate(_voltage(state, n, load(node, end), samples, like), (real, imag))
                if part == REAL_POWER:
                    value = p
                elif part == REACTIVE_POWER:
                    value = q
                elif part == APPARENT_POWER:
                    value = sqrt(p * p + q * q)
                else:
                    value = sqrt(real * real + imag * imag)
                value *= load(scale, end)
                found = value if end == row else larger_size(larger_size(fill(like, 0.0), found), value)
            write(out, row, samples, found)
