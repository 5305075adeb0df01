"""pandapower's result tables, computed from solved voltages one column at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from plflab._core.types import Complexes, Floats, Ints, Net
from plflab.io.networks.ratings import rated_ka, rating
from plflab.powerflow import generator_power
from plflab.powerflow._kernel.terminals import (
    APPARENT_POWER,
    CURRENT,
    REACTIVE_POWER,
    REAL_POWER,
    at_terminals,
    largest_at_terminals,
)
from plflab.powerflow._model.changeable import running_units
from plflab.powerflow._model.conductors import thermal_columns
from plflab.powerflow._model.grid import AT_A_BUS, CONSUMERS, DEMAND_SIGN, Ends, Grid, State
from plflab.powerflow._model.injections import scheduled_power
from plflab.powerflow._model.ports import admittances
from plflab.powerflow.batch import table_of
from plflab.powerflow.changed_flows import ChangedFlows
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.thermal import Thermal

_ROOT3 = np.sqrt(3)
_POWER_NAME = {REAL_POWER: ("p", "mw"), REACTIVE_POWER: ("q", "mvar")}


@dataclass(frozen=True)
class Solution:
    grid: Grid
    inputs: Inputs
    state: State

    def column(self, variable: str) -> Floats:
        """A new array of (rows, samples)."""
        rows = len(self.grid.net[table_of(variable)])
        if not rows:
            return np.zeros((0, self.state.samples))
        with np.errstate(invalid="ignore", divide="ignore"):
            if variable not in COLUMNS and (conductors := self.grid.conductors) is not None:
                values = conductors.column(self.grid.net, self.inputs, self.state.resistance_factor, variable)
            else:
                values = COLUMNS[variable](self)
        shape = rows, self.state.samples
        return values if values.shape == shape else np.array(np.broadcast_to(values, shape))


Column = Callable[[Solution], Floats]


def _voltage(state: State, node: Ints, angle: bool) -> Floats:
    return state.angle_degree(node) if angle else state.magnitude(node)


def _bus_voltage(solution: Solution, angle: bool) -> Floats:
    return _voltage(solution.state, solution.grid.node["bus"], angle)


# Branches

SIDES = {
    "line": ("from", "to"),
    "impedance": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
}


def _ends(grid: Grid, table: str, side: str) -> Ends:
    span = grid.branches.get(table, slice(0, 0))
    if table == "trafo3w":  # three branches: from hv to the star point, and from there to mv and to lv
        count = len(grid.net.trafo3w)
        start = span.start + count * {"mv": 1, "lv": 2}.get(side, 0)
        span = slice(start, start + count)
    return (grid.from_ends if side in ("from", "hv") else grid.to_ends)[span]


def _flow(solution: Solution, table: str, side: str, part: int) -> Floats:
    ends = _ends(solution.grid, table, side)
    return at_terminals(solution.grid, solution.state, ends, part, solution.grid.base_mva)


def _larger_apparent_power(solution: Solution, table: str) -> Floats:
    sides = [(_ends(solution.grid, table, side), solution.grid.base_mva) for side in SIDES[table]]
    return largest_at_terminals(solution.grid, solution.state, sides, APPARENT_POWER)


def _loss(solution: Solution, table: str, part: int) -> Floats:
    return np.add.reduce([_flow(solution, table, side, part) for side in SIDES[table]])


def _in_ka(grid: Grid, table: str, side: str, times: Floats | float = 1.0) -> tuple[Ends, Floats]:
    ends = _ends(grid, table, side)
    return ends, times * np.where(ends.node < 0, np.nan, grid.base_mva / (_ROOT3 * ends.base_kv))


def _current(solution: Solution, table: str, side: str) -> Floats:
    return largest_at_terminals(solution.grid, solution.state, [_in_ka(solution.grid, table, side)], CURRENT)


def _larger_current(solution: Solution, table: str, times: Floats | float = 1.0) -> Floats:
    sides = [_in_ka(solution.grid, table, side, times) for side in ("from", "to")]
    return largest_at_terminals(solution.grid, solution.state, sides, CURRENT)


def _end_voltage(solution: Solution, table: str, side: str, angle: bool) -> Floats:
    ends = _ends(solution.grid, table, side)
    values = _voltage(solution.state, ends.node, angle)
    if solution.state.changes is not None:
        changed = ChangedFlows.at(solution.grid, solution.state, ends)
        is_open = changed.is_open[ends.side]
        voltage = changed.actual[0][ends.side][is_open]
        cells = np.searchsorted(ends.branch, changed.element[is_open]), changed.sample[is_open]
        values[cells] = np.where(voltage == 0, np.nan, np.angle(voltage, deg=True) if angle else abs(voltage))
    return values


def _line_loading(solution: Solution) -> Floats:
    rated = rating(solution.grid.net, "line", column=partial(solution.inputs.column, solution.grid.net))
    if rated.shape[1] > 1:
        return np.where(rated == 0, np.inf, _larger_current(solution, "line", 100) / rated)
    loading = _larger_current(solution, "line", 100 / rated[:, 0])
    loading[rated[:, 0] == 0] = np.inf
    return loading


def _transformer_loading(solution: Solution, table: str) -> Floats:
    net = solution.grid.net
    if f"{table}.df" not in solution.inputs.layout.positions:
        return _loading_of(solution, net, table)
    without_df = _loading_of(solution, {table: net[table].assign(df=1.0)}, table)
    return without_df / solution.inputs.column(net, f"{table}.df")


def _loading_of(solution: Solution, net: Net, table: str) -> Floats:
    """By the ratings of this ``net``."""
    grid = solution.grid
    if grid.loading_by_power:
        sides = [
            (_ends(grid, table, side), 100 * grid.base_mva / rating(net, table, side))
            for side in SIDES[table]
        ]
        return largest_at_terminals(grid, solution.state, sides, APPARENT_POWER)
    sides = [_in_ka(grid, table, side, 100 / rated_ka(net, table, side)) for side in SIDES[table]]
    return largest_at_terminals(grid, solution.state, sides, CURRENT)


# Switches


def _switch_flow(solution: Solution, side: str, part: int) -> Floats:
    flow = np.full((len(solution.grid.net.switch), solution.state.samples), np.nan)
    flow[solution.grid.impedance_switches] = _flow(solution, "switch", side, part)
    return flow


def _switch_current(solution: Solution) -> Floats:
    net = solution.grid.net
    switch = net.switch
    current = np.full((len(switch), solution.state.samples), np.nan)
    current[solution.grid.impedance_switches] = _larger_current(solution, "switch")
    rows = np.flatnonzero(switch.et == "l")
    current[rows] = _larger_current(solution, "line")[net.line.index.get_indexer(switch.element.iloc[rows])]
    rows = np.flatnonzero(switch.et == "t")
    trafo = net.trafo.index.get_indexer(switch.element.iloc[rows])
    for side in SIDES["trafo"]:
        here = switch.bus.to_numpy()[rows] == net.trafo[f"{side}_bus"].to_numpy()[trafo]
        current[rows[here]] = _current(solution, "trafo", side)[trafo[here]]
    return np.where(solution.inputs.column(net, "switch.closed"), current, 0)


def _switch_loading(solution: Solution) -> Floats:
    net = solution.grid.net
    rated = solution.inputs.column(net, "switch.in_ka") if "in_ka" in net.switch else np.nan
    return _switch_current(solution) / rated * 100


# Elements at one bus


def _element_voltage(solution: Solution, table: str) -> Floats:
    return np.nan_to_num(solution.state.magnitude(solution.grid.node[table]), copy=False)


def _if_supplied(solution: Solution, table: str, power: Floats) -> Floats:
    if solution.state.changes is None:
        return power
    return np.where(solution.state.is_cut_off(solution.grid.node[table]), 0, power)


def _shunt_power(solution: Solution, table: str) -> Complexes:
    """MVA at 1 pu, as (rows, samples) or (rows, 1)."""
    grid, changes = solution.grid, solution.state.changes
    power = grid.shunt_power[table][:, None]
    if table == "shunt" and changes is not None:
        power = np.repeat(power, solution.state.samples, axis=1)
        row = changes.variants["element"][changes.variant] - grid.from_ends.node.size
        drawn = admittances(changes.variants)[:, 0].conj() * grid.base_mva
        power[row[row >= 0], changes.sample[row >= 0]] = drawn[changes.variant[row >= 0]]
    return power


def _element_power(solution: Solution, table: str, part: int) -> Floats:
    grid = solution.grid
    letter = _POWER_NAME[part][0]
    component = np.real if part == REAL_POWER else np.imag
    if table in grid.unit and table != "xward":
        return _unit_power(solution, table, part)
    if table in DEMAND_SIGN:
        power = scheduled_power(grid, solution.inputs, table, letter)
        if table == "load" and grid.voltage_dependent_loads:
            vm = _element_voltage(solution, table)
            shares = [f"load.const_{kind}_{letter}_percent" for kind in "iz"]
            current, impedance = (solution.inputs.column(grid.net, name) for name in shares)
            power = power * (1 + (current * (vm - 1) + impedance * (vm**2 - 1)) / 100)
        return _if_supplied(solution, table, power)
    power = np.zeros((len(grid.net[table]), 1))
    if table in grid.fixed_power:
        power = power + _if_supplied(solution, table, component(grid.fixed_power[table])[:, None])
    if table in grid.shunt_power:
        power = power + component(_shunt_power(solution, table)) * _element_voltage(solution, table) ** 2
    if table == "xward":
        power = power + _flow(solution, table, "from", part)
        if part == REAL_POWER and grid.slack_share is not None:
            power -= _unit_power(solution, table, part)
    return power


def _unit_power(solution: Solution, table: str, part: int, sign: float = 1.0) -> Floats:
    of_units = generator_power.real_power if part == REAL_POWER else generator_power.reactive_power
    unit = solution.grid.unit[table]
    power = sign * of_units(solution.grid, solution.inputs, solution.state)[unit]
    power[unit < 0] = 0
    return power


def _unit_voltage(solution: Solution, table: str, angle: bool) -> Floats:
    unit = solution.grid.unit[table]
    voltage = _voltage(solution.state, solution.grid.units.node[unit], angle)
    voltage[unit < 0] = 0
    if solution.state.changes is not None:
        voltage[~running_units(solution.grid, solution.inputs, solution.state)[unit]] = 0
    return voltage


def _dcline_loss(solution: Solution) -> Floats:
    return -_unit_power(solution, "dcline_from", REAL_POWER) - _unit_power(solution, "dcline_to", REAL_POWER)


def _bus_power(solution: Solution, part: int) -> Floats:
    net = solution.grid.net
    total = np.zeros((len(net.bus), solution.state.samples))
    for table in AT_A_BUS:
        if count := len(net[table]):
            cells = net.bus.index.get_indexer(net[table].bus), np.arange(count)
            sign = np.full(count, 1.0 if table in CONSUMERS else -1.0)
            incidence = sparse.csr_array((sign, cells), (len(net.bus), count))
            total += incidence @ _element_power(solution, table, part)
    total[~net.bus.in_service.to_numpy(bool)] = np.nan
    return total


def _columns() -> dict[str, Column]:
    columns: dict[str, Column] = {}

    def add(variable: str, function: Callable[..., Floats], **fixed: object) -> None:
        columns[f"res_{variable}"] = partial(function, **fixed)

    for angle, (name, unit) in {False: ("vm", "pu"), True: ("va", "degree")}.items():
        add(f"bus.{name}_{unit}", _bus_voltage, angle=angle)
        add(f"gen.{name}_{unit}", _unit_voltage, table="gen", angle=angle)
        for table in ("line", "trafo", "trafo3w"):
            for side in SIDES[table]:
                add(f"{table}.{name}_{side}_{unit}", _end_voltage, table=table, side=side, angle=angle)
        for table in ("trafo3w", "xward"):
            add(f"{table}.{name}_internal_{unit}", _end_voltage, table=table, side="internal", angle=angle)
        for side in ("from", "to"):
            add(f"dcline.{name}_{side}_{unit}", _unit_voltage, table=f"dcline_{side}", angle=angle)
    for part, (name, unit) in _POWER_NAME.items():
        add(f"bus.{name}_{unit}", _bus_power, part=part)
        for table in AT_A_BUS:
            add(f"{table}.{name}_{unit}", _element_power, table=table, part=part)
        for table, sides in SIDES.items():
            add(f"{table}.{name}l_{unit}", _loss, table=table, part=part)
            for side in sides:
                add(f"{table}.{name}_{side}_{unit}", _flow, table=table, side=side, part=part)
        for side in ("from", "to"):
            add(f"switch.{name}_{side}_{unit}", _switch_flow, side=side, part=part)
            add(f"dcline.{name}_{side}_{unit}", _unit_power, table=f"dcline_{side}", part=part, sign=-1.0)
    for table, sides in SIDES.items():
        for side in sides:
            add(f"{table}.i_{side}_ka", _current, table=table, side=side)
            add(f"{table}.s_{side}_mva", _flow, table=table, side=side, part=APPARENT_POWER)
        add(f"{table}.s_mva", _larger_apparent_power, table=table)
    for table in ("shunt", "ward", "xward"):
        add(f"{table}.vm_pu", _element_voltage, table=table)
    for table in ("trafo", "trafo3w"):
        add(f"{table}.loading_percent", _transformer_loading, table=table)
    add("line.i_ka", _larger_current, table="line")
    add("line.loading_percent", _line_loading)
    add("switch.i_ka", _switch_current)
    add("switch.loading_percent", _switch_loading)
    add("dcline.pl_mw", _dcline_loss)
    return dict(sorted(columns.items()))


COLUMNS = _columns()


def variables(thermal: Thermal | None) -> list[str]:
    return sorted([*COLUMNS, *thermal_columns(thermal)])
