"""pandapower's three-phase result tables, computed from solved voltages one column at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from plflab._core.types import Bools, Complexes, Floats, Ints
from plflab.io.networks.ratings import rated_ka, rating
from plflab.powerflow._model.stored_options import stored_options
from plflab.powerflow.batch import table_of
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.result_tables import SIDES
from plflab.powerflow.three_phase.demand import Demand
from plflab.powerflow.three_phase.model import Model, summed
from plflab.powerflow.three_phase.sequences import PHASES, UNIT

_POWERS: dict[str, tuple[str, Any]] = {"p": ("mw", np.real), "q": ("mvar", np.imag)}
_PAIRS = ("ab", "bc", "ca")
_CELLS = 1 << 18  # rows times samples at a time, which keeps the complex arrays in the cache


class VoltageMaps:
    """The linear maps from a model's solved voltages to what the columns are made of."""

    def __init__(self, model: Model) -> None:
        self.model, self.network, self.net = model, model.network, model.network.net
        self._maps: dict[Any, sparse.csr_array] = {}

    def column(self, variable: str, inputs: Inputs, voltage: Complexes) -> Floats:
        """A new array of (rows, samples)."""
        values = np.empty((len(self.net[table_of(variable)]), inputs.samples))
        size = max(_CELLS // max(len(values), 1), 16)
        with np.errstate(invalid="ignore", divide="ignore"):
            for start in range(0, inputs.samples if len(values) else 0, size):
                stop = min(start + size, inputs.samples)
                state = np.ascontiguousarray(voltage[..., start:stop]).reshape(-1, stop - start)
                part = Inputs(inputs.layout, inputs.values[:, start:stop], stop - start)
                values[:, start:stop] = COLUMNS[variable](_PhaseSolution(self, part, state))
        return values

    def map(self, key: Any, weights: Any, rows: Callable[[], Any]) -> sparse.csr_array:
        """Weighted sums over the three rows of each element; with no weights, the rows themselves."""
        name = key, None if weights is None else tuple(weights)
        if name not in self._maps:
            whole = rows()
            if weights is not None:
                each_element = sparse.eye_array(whole.shape[0] // 3)
                whole = sparse.kron(each_element, sparse.csr_array([weights])) @ whole
            self._maps[name] = sparse.csr_array(whole @ self.model.reduced.expansion)
        return self._maps[name]

    def at_nodes(self, nodes: Ints) -> sparse.csr_array:
        picked = sparse.eye_array(self.network.sequences.size, format="csr")[nodes]
        return sparse.kron(picked, sparse.eye_array(3), "csr")


@dataclass(frozen=True)
class _PhaseSolution:
    maps: VoltageMaps
    inputs: Inputs
    state: Complexes

    def voltage(self, key: Any, nodes: Ints, weights: Any = None) -> Complexes:
        values = self.maps.map(key, weights, partial(self.maps.at_nodes, nodes)) @ self.state
        return values if weights is not None else values.reshape(nodes.size, 3, -1)

    @cached_property
    def contacts(self) -> Bools:
        return self.maps.model.switching.contacts(self.inputs, self.maps.model.lines)

    def cut_off(self, key: Any, nodes: Ints) -> Bools:
        """(nodes, samples): where the lines that a sample opens leave no supply."""
        return np.asarray(self.voltage(key, nodes, np.eye(3)[0]) == 0) | (nodes < 0)[:, None]

    def switched_current(self, end: int, weights: Any, closed: Complexes) -> Complexes:
        """Into the lines that samples open, from the current that each would take if it were closed."""
        network, (near, far, running) = self.maps.network, self.contacts[[end, 1 - end, 2]]
        rows = partial(network.open_currents, end, network.first_line + self.maps.model.lines)
        charging = self.maps.map(("open", end), weights, rows) @ self.state
        return np.asarray(np.where(far, closed, charging) * (near & running))


def _bus_voltage(solution: _PhaseSolution, weights: Any) -> Complexes:
    network = solution.maps.network
    node = network.sequences.node
    voltage = solution.voltage("bus", node, weights)
    voltage[(node < 0) | ~network.phases[node][:, np.asarray(weights) != 0].all(axis=1)] = np.nan
    if solution.maps.model.lines.size:
        voltage[solution.cut_off("bus", node)] = np.nan
    return voltage


def _unbalance(solution: _PhaseSolution) -> Floats:
    """Eq. 3.4 of Palahalli (2023)."""
    return 100 * abs(_bus_voltage(solution, UNIT[2].conj())) / abs(_bus_voltage(solution, UNIT[1].conj()))


def _current(solution: _PhaseSolution, table: str, end: int, weights: Any) -> Complexes:
    network = solution.maps.network
    rows = partial(network.end_currents, end, network.sequences.rows[table])
    current = solution.maps.map(("current", table, end), weights, rows) @ solution.state
    if table == "line" and (lines := solution.maps.model.lines).size:
        current[lines] = solution.switched_current(end, weights, current[lines])
    return current


def _end_nodes(solution: _PhaseSolution, table: str, end: int) -> Ints:
    sequences = solution.maps.network.sequences
    return sequences.ends[end, sequences.rows[table]]


def _kiloamperes(solution: _PhaseSolution, table: str, end: int, weights: Any) -> Floats:
    nodes = _end_nodes(solution, table, end)
    base = np.where(nodes < 0, np.nan, np.sqrt(3) / solution.maps.network.sequences.base_kv[nodes])
    values: Floats = np.asarray(abs(_current(solution, table, end, weights)) * base[:, None])
    if (lines := solution.maps.model.lines).size:
        dead = solution.cut_off((table, end), nodes)
        if table == "line":  # an end behind an open switch has supply only through its line
            near, far, running = solution.contacts[[end, 1 - end, 2]]
            beyond = solution.cut_off(("switched", 1 - end), _end_nodes(solution, table, 1 - end)[lines])
            dead[lines] = np.where(near, dead[lines], beyond | ~(far & running))
        values[dead] = np.nan
    return values


def _flow(solution: _PhaseSolution, table: str, ends: tuple[int, ...], phase: int) -> Complexes:
    weights = np.eye(3)[phase]
    return np.add.reduce(
        [
            solution.voltage((table, end), _end_nodes(solution, table, end), weights)
            * _current(solution, table, end, weights).conj()
            for end in ends
        ]
    )


def _loading(solution: _PhaseSolution, table: str, phase: str) -> Floats:
    net = solution.maps.net
    if table == "trafo" and stored_options(net).get("trafo_loading") == "power":
        first, second = (abs(_flow(solution, table, (end,), PHASES.index(phase))) for end in (0, 1))
        return np.asarray(np.maximum(first, second) * 300 / rating(net, table)[:, None])
    currents = [COLUMNS[f"res_{table}_3ph.i_{phase}_{side}_ka"](solution) for side in SIDES[table]]
    for current, side in zip(currents, SIDES[table], strict=True):
        current *= 100 / rated_ka(net, table, side)[:, None]
    return np.maximum(*currents)


def _of_elements(solution: _PhaseSolution, demand: Demand, from_phases: bool) -> Complexes:
    scheduled = demand.scheduled(solution.inputs)
    if solution.maps.model.lines.size:
        scheduled *= ~solution.cut_off(demand.table, demand.node)[:, None]
    voltage = scheduled if demand.constant else solution.voltage(demand.table, demand.node)
    return (demand.from_phases if from_phases else demand.actual)(scheduled, voltage)


def _element_power(solution: _PhaseSolution, table: str) -> Complexes:
    return _of_elements(solution, next(d for d in solution.maps.model.demands if d.table == table), False)


def _grid_power(solution: _PhaseSolution) -> Complexes:
    """Several external grids on one bus share its power equally."""
    maps = solution.maps
    nodes = maps.network.grid_node
    to_current = maps.map("grid", None, lambda: maps.at_nodes(nodes) @ maps.network.admittance)
    current = (to_current @ solution.state).reshape(nodes.size, 3, -1)
    branches = maps.network.first_line + maps.model.lines
    for end in (0, 1):
        if (here := nodes[:, None] == maps.network.sequences.ends[end, branches]).any():
            rows = partial(maps.network.end_currents, end, branches)
            for phase, weights in enumerate(np.eye(3)):
                closed = maps.map(("closed", end), weights, rows) @ solution.state
                current[:, phase] += here @ (solution.switched_current(end, weights, closed) - closed)
    power = solution.voltage("ext_grid", nodes) * current.conj()
    for demand in maps.model.demands:
        if (here := nodes[:, None] == demand.node).any():
            power += np.tensordot(here, _of_elements(solution, demand, True), 1)
    return power * ((nodes >= 0) / (nodes[:, None] == nodes).sum(axis=1))[:, None, None]


def _bus_power(solution: _PhaseSolution) -> Complexes:
    """Of the loads, generators and external grids. Shunts count as part of the network, as in runpp_3ph."""
    net, demands = solution.maps.net, solution.maps.model.demands
    parts = {"ext_grid": -_grid_power(solution)} | {d.table: _of_elements(solution, d, True) for d in demands}
    buses = {table: net.bus.index.get_indexer(net[table].bus) for table in parts}
    return np.add.reduce([summed(power, buses[table], len(net.bus)) for table, power in parts.items()])


Column = Callable[[_PhaseSolution], Floats]
COLUMNS: dict[str, Column] = {}
# The columns that are the least or the greatest of others
EXTREMES: dict[str, tuple[np.ufunc, list[str]]] = {}


def _add(
    table: str, name: str, last: Callable[[Any], Floats], first: Callable[..., Any], *fixed: Any
) -> None:
    COLUMNS[f"res_{table}_3ph.{name}"] = lambda solution: last(first(solution, *fixed))


def _add_extreme(table: str, name: str, pick: np.ufunc, parts: list[str]) -> None:
    parts = [f"res_{table}_3ph.{part}" for part in parts]
    EXTREMES[f"res_{table}_3ph.{name}"] = pick, parts
    _add(table, name, pick.reduce, lambda solution: [COLUMNS[part](solution) for part in parts])


def _add_powers(table: str, power: Callable[..., Complexes], *fixed: Any, phases: bool, total: bool) -> None:
    weights = dict(zip([f"_{x}" for x in PHASES], np.eye(3), strict=True)) if phases else {}
    for tag, each in (weights | ({"": np.ones(3)} if total else {})).items():
        for letter, (unit, part) in _POWERS.items():
            _add(table, f"{letter}{tag}_{unit}", part, lambda s, each=each: each @ power(s, *fixed))


def _add_buses() -> None:
    for phase, pair, own in zip(PHASES, _PAIRS, np.eye(3), strict=True):
        _add("bus", f"vm_{phase}_pu", abs, _bus_voltage, own)
        _add("bus", f"va_{phase}_degree", partial(np.angle, deg=True), _bus_voltage, own)
        _add("bus", f"vm_{pair}_pu", abs, _bus_voltage, (own - np.roll(own, 1)) / np.sqrt(3))
    _add("bus", "vm_pu", abs, _bus_voltage, UNIT[1].conj() / 3)
    _add("bus", "unbalance_percent", np.asarray, _unbalance)
    for name, pick in (("min", np.fmin), ("max", np.fmax)):
        _add_extreme("bus", f"vm_{name}_pu", pick, [f"vm_{x}_pu" for x in PHASES])
        _add_extreme("bus", f"vm_ll_{name}_pu", pick, [f"vm_{x}_pu" for x in _PAIRS])
    _add_powers("bus", _bus_power, phases=True, total=False)
    _add_powers("ext_grid", _grid_power, phases=True, total=True)
    for table in ("load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen"):
        by_phase = table.startswith("asymmetric")
        _add_powers(table, _element_power, table, phases=by_phase, total=not by_phase)


def _add_branches(table: str, sides: tuple[str, ...]) -> None:
    for phase, weights in zip("abcn", [*np.eye(3), np.ones(3)], strict=True):
        for end, side in enumerate(sides):
            _add(table, f"i_{phase}_{side}_ka", np.asarray, _kiloamperes, table, end, weights)
        if table == "line":
            _add_extreme(table, f"i_{phase}_ka", np.maximum, [f"i_{phase}_{side}_ka" for side in sides])
    for number, phase in enumerate(PHASES):
        for letter, (unit, part) in _POWERS.items():
            _add(table, f"{letter}l_{phase}_{unit}", part, _flow, table, (0, 1), number)
            for end, side in enumerate(sides):
                _add(table, f"{letter}_{phase}_{side}_{unit}", part, _flow, table, (end,), number)
        if table != "impedance":
            _add(table, f"loading_{phase}_percent", np.asarray, _loading, table, phase)
    if table != "impedance":
        _add_extreme(table, "loading_percent", np.maximum, [f"loading_{x}_percent" for x in PHASES])


_add_buses()
for _table in ("line", "impedance", "trafo"):
    _add_branches(_table, SIDES[_table])
