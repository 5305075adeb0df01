"""The power of generators and external grids: what their nodes need, shared out as ``runpp`` shares it."""

import numpy as np

from plflab._core.types import Bools, Floats, Ints
from plflab.powerflow._kernel.iterations import TOLERANCE
from plflab.powerflow._kernel.terminals import REACTIVE_POWER, REAL_POWER, at_terminals
from plflab.powerflow._model.changeable import running_units
from plflab.powerflow._model.grid import DEMAND_SIGN, Grid, State, power_columns
from plflab.powerflow._model.injections import is_scaled, scheduled, scheduled_power
from plflab.powerflow.inputs import Inputs


def real_power(grid: Grid, inputs: Inputs, state: State) -> Floats:
    """MW of every unit, as (units, samples)."""
    units = grid.units
    power = np.repeat(units.p_mw[:, None], state.samples, axis=1)
    running = grid.unit["gen"] >= 0
    power[grid.unit["gen"][running]] = scheduled(grid, inputs, "gen.p_mw")[running]
    takes_part = units.is_reference.copy()
    if grid.slack_share is not None:
        takes_part |= units.slack_weight != 0
        wards = grid.unit["xward"][grid.unit["xward"] >= 0]  # their shares enter at a load bus
        takes_part[wards] = False
        shares = units.slack_weight[wards] / units.slack_weight.sum()
        power[wards] = np.outer(shares, state.slack_power * grid.base_mva)

    nodes, runs = np.unique(units.node[takes_part]), _running(grid, inputs, state)
    for node, total in zip(nodes, _generated(grid, inputs, state, nodes, REAL_POWER), strict=True):
        here = units.node == node
        balancing = here & takes_part
        weight = units.slack_weight[balancing, None] * runs[balancing]
        by_weight = power[balancing] + weight / weight.sum(axis=0) * (total - power[here].sum(axis=0))
        equally = (total - power[here & ~balancing].sum(axis=0)) / runs[balancing].sum(axis=0)
        power[balancing] = np.where(weight.sum(axis=0) > 0, by_weight, equally)
    return power if runs.all() else np.where(runs, power, 0)


def _running(grid: Grid, inputs: Inputs, state: State) -> Bools:
    """As (units, samples), or as (units, 1) if no sample can stop one."""
    if state.changes is None:
        return np.ones((grid.units.node.size, 1), bool)
    return running_units(grid, inputs, state)


def reactive_power(grid: Grid, inputs: Inputs, state: State) -> Floats:
    """Mvar of every unit, as (units, samples)."""
    units = grid.units
    nodes, place, count = np.unique(units.node, return_inverse=True, return_counts=True)
    total = _generated(grid, inputs, state, nodes, REACTIVE_POWER)
    power, runs = total[place], _running(grid, inputs, state)
    low, high = units.q_min_mvar[:, None], units.q_max_mvar[:, None]
    bound = (grid.enforce_q_lims & ~units.is_reference)[:, None]
    for shared in np.flatnonzero(count > 1):
        here = place == shared
        sharing = np.ones(state.samples, bool) & runs[here]
        share = _share(total[shared], low[here], high[here], sharing)
        # At a reference bus, a unit that reaches its limit leaves the rest to the slack.
        while units.is_reference[here].any():
            kept = np.where(bound[here] & runs[here], share.clip(low[here], high[here]), share)
            if not (reached := sharing & (abs(kept - share) > 0)).any():
                break
            sharing &= ~reached
            rest = total[shared] - np.where(sharing | ~runs[here], 0, kept).sum(axis=0)
            share = np.where(sharing, _share(rest, low[here], high[here], sharing), kept)
        power[here] = share
    if grid.enforce_q_lims:
        # A unit at its limit reads exactly that, or the mismatch would decide whether it counts as over.
        slop = 2 * TOLERANCE * grid.base_mva
        power = np.where(
            bound & (power > high - slop), high, np.where(bound & (power < low + slop), low, power)
        )
    return power if runs.all() else np.where(runs, power, 0)


def _share(total: Floats, low: Floats, high: Floats, sharing: np.ndarray) -> Floats:
    """Put all sharing units at the same point of their ranges, or share equally if none has a range."""
    middle, span = (low + high) / 2 * sharing, (high - low) * sharing
    whole = span.sum(axis=0)
    by_range = middle + (total - middle.sum(axis=0)) * span / np.where(whole == 0, 1, whole)
    return np.where(whole == 0, total / sharing.sum(axis=0), by_range)


def _generated(grid: Grid, inputs: Inputs, state: State, nodes: Ints, part: int) -> Floats:
    """What the units of each of these sorted nodes produce: the flow out, plus the nominal demand."""
    total = at_terminals(grid, state, grid.node_ends[nodes], part, grid.base_mva)
    letter, base = ("p", grid.demand.real) if part == REAL_POWER else ("q", grid.demand.imag)
    total += base[nodes, None] * grid.base_mva
    for table, sign in DEMAND_SIGN.items():
        rows = np.flatnonzero(np.isin(grid.node[table], nodes))
        varies = inputs.layout.positions.keys() & power_columns(table, letter) or is_scaled(
            table, inputs.layout
        )
        if rows.size and varies:
            now, before = (scheduled_power(grid, each, table, letter) for each in (inputs, Inputs.nothing()))
            for row, at in zip(rows, np.searchsorted(nodes, grid.node[table][rows]), strict=True):
                total[at] += sign * (now[row] - before[row])
    return total
