"""Warnings for what ``runpp`` leaves out or models otherwise than a user would expect."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from plflab._core.types import Bools, Floats, Ints, Net
from plflab.errors import first_few, warn
from plflab.powerflow._model.grid import AT_A_BUS, LOAD_SHARES, NO_LIMIT
from plflab.powerflow._model.stored_options import stored_options
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.options import Options

# For each "table.column", the positions of some of its rows
Cells = Mapping[str, Ints]

_NONE = np.zeros(0, np.int64)


def changed_cells(net: Net, inputs: Inputs) -> dict[str, Ints]:
    """The rows whose value in some sample is not the network's own."""
    found = {}
    for column in inputs.layout.positions if inputs.samples else ():
        if "." in column:
            values, own = inputs.column(net, column), Inputs.nothing().column(net, column)[:, 0]
            differs = values[:, 0] != own  # which settles most rows at once
            for row in np.flatnonzero(~differs):
                differs[row] = (values[row] != own[row]).any()
            found[column] = np.flatnonzero(differs)
    return found


def active_controllers(net: Net) -> list[str]:
    if not len(controllers := net.get("controller", ())):
        return []
    return [
        f"{type(each).__name__} {row}"
        for row, each in controllers.object[controllers.in_service.eq(True)].items()
    ]


def warn_of_surprises(net: Net, cells: Cells, options: Options) -> dict[str, Ints]:
    """``cells`` are what the inputs set. Return those of them that were named as having no effect."""
    named = active_controllers(net)
    if named and not options.run_control:
        warn(
            f"The network's controllers are not run ({first_few(named, 4)}), so what they set keeps its "
            "value in every sample. run_control=True runs them in each sample; to accept the present values, "
            'set net.controller["in_service"] = False.'
        )
    elif profiles := [name for name in named if name.startswith("ConstControl ")]:
        warn(
            f"The profiles of {first_few(profiles, 4)} are not read, as in runpp; give them as inputs, and "
            "take these controllers out of service."
        )
    if not options.three_phase and (buses := _mixed_buses(net, cells)):
        warn(
            f"A voltage-dependent load shares bus {first_few(buses)} with other elements. As in runpp, the "
            "bus's whole power then follows its loads' average dependence, and the result tables do not "
            "balance; give that load a bus of its own, behind a short line."
        )
    return warn_of_idle_cells(net, cells)


def warn_of_idle_cells(net: Net, cells: Cells) -> dict[str, Ints]:
    return _unscaled(net, cells) | dict(_idle_taps(net, cells))


def warn_of_idle_options(net: Net, options: Options) -> None:
    if options.run_control and not active_controllers(net):
        warn("run_control has no effect, since no controller is in service; add one from pandapower.control.")
    gen = net.gen[net.gen.in_service]
    if not len(gen):
        return
    has_weights = np.any(gen.get("slack_weight", 1)) if options.distributed_slack else True
    if not has_weights and net.ext_grid.in_service.sum() == 1:
        warn("distributed_slack has no effect, since no generator has a slack_weight; give them weights.")
    limits = gen.reindex(columns=["min_q_mvar", "max_q_mvar"]).astype(float)
    has_limits = (limits.abs() < NO_LIMIT).any(axis=None) or "q_capability_characteristic" in net
    if options.enforce_q_lims and not has_limits:
        warn("enforce_q_lims limits no generator; give them min_q_mvar and max_q_mvar.")


def warn_of_dead_buses(net: Net, cells: Cells, dead: Bools) -> dict[str, Ints]:
    """The same for elements in service whose bus is ``dead``: in service, but cut off from every slack."""
    buses = net.bus.index[dead & net.bus.in_service.to_numpy(bool)]
    idle = {
        column: rows[(frame.bus.isin(buses) & frame.in_service.astype(bool)).to_numpy()[rows]]
        for column, rows in (cells.items() if len(buses) else ())
        if (table := column.partition(".")[0]) in AT_A_BUS and len(frame := net[table])
    }
    if names := _names(net, idle):
        warn(
            f"Inputs have no effect on what is cut off from every slack ({names}); "
            "connect its bus, or leave it out of the inputs."
        )
    return idle


def _names(net: Net, cells: Cells) -> str:
    tables = [(column.partition(".")[0], rows) for column, rows in cells.items() if rows.size]
    names = (f"{table} {row}" for table, rows in tables for row in net[table].index[rows])
    return first_few(dict.fromkeys(names))


def _unscaled(net: Net, cells: Cells) -> dict[str, Ints]:
    idle = {}
    for column, rows in cells.items():
        table, _, name = column.partition(".")
        if name.startswith(("p", "q")) and name.endswith(("_mw", "_mvar")) and "scaling" in net[table]:
            zero = (net[table].scaling.to_numpy() == 0) & net[table].in_service.to_numpy(bool)
            zero[cells.get(f"{table}.scaling", _NONE)] = False
            idle[column] = rows[zero[rows]]
    if names := _names(net, idle):
        warn(
            f"Inputs have no effect on a power that is multiplied by scaling = 0 ({names}); "
            "set the scaling to 1, or leave these out of the inputs."
        )
    return idle


def _idle_taps(net: Net, cells: Cells) -> Iterator[tuple[str, Ints]]:
    for table, tap in product(("trafo", "trafo3w"), ("tap", "tap2")):
        frame, column = net[table], f"{table}.{tap}_pos"
        # With a phase_shifter column in place of the type, pandapower follows its older rules.
        is_old = f"{tap}_phase_shifter" in frame and f"{tap}_changer_type" not in frame
        if not len(frame) or f"{tap}_pos" not in frame or is_old:
            continue
        moved = abs(_numbers(frame, f"{tap}_pos") - np.nan_to_num(_numbers(frame, f"{tap}_neutral"))) > 0
        moved[cells.get(column, _NONE)] = True
        moved &= frame.in_service.to_numpy(bool)
        lacking = _lacking(frame, tap) if moved.any() else {}
        if missing := [name for name, rows in lacking.items() if rows[moved].any()]:
            idle = np.flatnonzero(moved & np.any(list(lacking.values()), axis=0))
            warn(
                f"The {tap}_pos of {table} {first_few(frame.index[idle])} has no effect, as in runpp; "
                f"give the transformer a usable {' and '.join(missing)}."
            )
            yield column, idle


def _lacking(frame: pd.DataFrame, tap: str) -> dict[str, Bools]:
    """For each column that a tap changer needs, the rows that have no usable value."""

    def among(name: str, *values: object) -> Bools:
        column = frame.get(f"{tap}_{name}")
        return np.zeros(len(frame), bool) if column is None else column.isin(values).to_numpy(bool)

    neutral, percent, degree = (
        _numbers(frame, f"{tap}_{name}") for name in ("neutral", "step_percent", "step_degree")
    )
    by_steps = ~among("dependency_table", True)
    has_step = (abs(percent) > 0) | (among("changer_type", "Ideal") & (abs(degree) > 0))
    return {
        f'{tap}_changer_type (such as "Ratio")': by_steps
        & ~among("changer_type", "Ratio", "Symmetrical", "Ideal"),
        f"{tap}_side": ~among("side", "hv", "lv", *(["mv"] if "mv_bus" in frame else [])),
        f"{tap}_neutral": by_steps & np.isnan(neutral),
        f"{tap}_step_percent": by_steps & ~has_step,
        f"{tap}_step_degree (such as 0)": by_steps & among("at_star_point", True) & np.isnan(degree),
    }


def _numbers(frame: pd.DataFrame, name: str) -> Floats:
    return frame[name].to_numpy(float, na_value=np.nan) if name in frame else np.full(len(frame), np.nan)


def _mixed_buses(net: Net, cells: Cells) -> list[int]:
    """The buses of voltage-dependent loads that are joined to a power of another kind."""
    load = net.load
    if not any(load[n].to_numpy().any() or f"load.{n}" in cells for n in LOAD_SHARES if n in load):
        return []
    if not stored_options(net).get("voltage_depend_loads", True):
        return []
    place = net.bus.index.get_indexer
    switch = net.switch[(net.switch.et == "b") & net.switch.closed & ~(net.switch.z_ohm > 0)]
    ends = place(switch.bus), place(switch.element)
    node = connected_components(sparse.coo_array((np.ones(len(switch)), ends), (len(net.bus),) * 2))[1]

    def running(table: str) -> Bools:
        found = net[table].in_service.to_numpy(bool, copy=True)
        found[cells.get(f"{table}.in_service", _NONE)] = True
        return found

    shares = load[LOAD_SHARES].to_numpy(float, na_value=0, copy=True)
    for number, name in enumerate(LOAD_SHARES):  # a share that varies is unlike any other
        rows = cells.get(f"load.{name}", _NONE)
        shares[rows, number] = -1 - rows
    shares, buses = shares[running("load")], load.bus.to_numpy()[running("load")]
    at = node[place(buses)]
    # A shunt is an admittance, which the loads do not affect.
    others = [net[table].bus[running(table)] for table in AT_A_BUS if table not in ("load", "shunt")]
    kinds = np.unique(np.column_stack([at, shares]), axis=0)[:, 0].astype(np.int64)
    mixed = np.bincount(kinds, minlength=len(node)) > 1
    mixed[np.concatenate([node[place(each)] for each in others])] = True
    return sorted(set(buses[mixed[at] & shares.any(axis=1)].tolist()))
