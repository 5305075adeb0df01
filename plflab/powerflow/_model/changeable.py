"""From the varying switches, outages, taps and shunt steps of a network to what each sample changes.

The model has every such element in service and every such switch closed. So a sample changes admittances
and the kinds of nodes, but never the pattern of the equations.
"""

import copy
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from plflab._core.rows import flagged
from plflab._core.types import Bools, Floats, Ints, Net
from plflab.errors import PlflabError
from plflab.powerflow._model.checks import STEPPED, check_steps, switched_off
from plflab.powerflow._model.convert import NotCompilable
from plflab.powerflow._model.grid import AT_A_BUS, DEMAND_SIGN, Grid, State
from plflab.powerflow._model.labels import SWITCHED
from plflab.powerflow._model.ports import Changes, Ports
from plflab.powerflow._model.stored_options import stored_options
from plflab.powerflow.inputs import Inputs, Layout

_TWO_PORTS = ("line", "trafo", "trafo3w", "impedance", "shunt")
_REMEMBERED = 1_024  # pairs of an element and its step
_STEPS = {"trafo": ("tap_pos", "tap2_pos"), "trafo3w": ("tap_pos",), "shunt": ("step",)}
_POWER_SWITCHES = {f"{table}.in_service" for table in DEMAND_SIGN}
_SWITCHES = {"switch.closed", *(f"{table}.in_service" for table in (*_TWO_PORTS, "gen")), *_POWER_SWITCHES}
CHANGING = _SWITCHES | {f"{table}.{name}" for table, names in _STEPS.items() for name in names}


def changes_nodes(net: Net, column: str) -> Bools:
    """The rows whose state needs a model of its own, since it decides which nodes or slacks there are."""
    table, _, name = column.partition(".")
    if column == "switch.closed":
        at_dead_bus = ~net.bus.in_service.reindex(net.switch.bus, fill_value=False).to_numpy(bool)
        neglected = bool(stored_options(net).get("neglect_open_switch_branches"))
        return np.asarray((net.switch.et == "b").to_numpy() | at_dead_bus | neglected)
    if column == "gen.in_service":
        return np.asarray(net.gen.slack.to_numpy(bool))
    is_other = name == "in_service" and column not in CHANGING and table in ("bus", "dcline", *AT_A_BUS)
    return np.full(len(net[table]) if name else 1, is_other)


def with_cells(net: Net, cells: Mapping[str, tuple[Ints, Floats | float]]) -> Net:
    """A shallow copy, in which some rows of some columns have these values."""
    work = copy.copy(net)
    for column, (rows, values) in cells.items():
        table, name = column.split(".")
        kind = bool if name in ("in_service", "closed") else float
        whole = np.array(work[table][name].astype(kind))
        whole[rows] = values
        work[table] = work[table].assign(**{name: whole})
    return work


def all_on(net: Net, layout: Layout) -> Net:
    return with_cells(net, {name: (rows, 1) for name, rows in layout.positions.items() if name in _SWITCHES})


class Changeable:
    """The elements of a grid that the cells of a layout change."""

    def __init__(self, grid: Grid, layout: Layout) -> None:
        self._grid, self._layout = grid, layout
        self._known: dict[tuple[object, ...], Ports] = {}
        self.splits = any(
            name in layout.positions
            for name in ("switch.closed", *(f"{t}.in_service" for t in _TWO_PORTS[:-1]))
        )
        units = grid.unit["gen"][layout.positions.get("gen.in_service", np.zeros(0, np.int64))]
        self.generator_nodes = np.unique(grid.units.node[units[units >= 0]])
        self._refuse()

    @classmethod
    def of(cls, grid: Grid, layout: Layout) -> "Changeable | None":
        """None if at most powers are switched."""
        changing = CHANGING - _POWER_SWITCHES
        changeable = cls(grid, layout)
        return (
            changeable
            if any(layout.positions[each].size for each in changing & layout.positions.keys())
            else None
        )

    def _refuse(self) -> None:
        grid, varying = self._grid, self._layout.positions
        if self.splits and grid.slack_share is not None and grid.is_reference.sum() > 1:
            raise NotCompilable("an outage may part the slacks of a network with distributed slack")
        shared = np.bincount(grid.units.node, minlength=grid.size)[self.generator_nodes] > 1
        if shared.any() and "gen.vm_pu" in varying:
            raise NotCompilable("generators that share a bus vary in both vm_pu and in_service")
        if "load.in_service" in varying and grid.voltage_dependent_loads:
            nodes = np.concatenate([grid.node[table] for table in AT_A_BUS if table != "shunt"])
            mixed = np.bincount(nodes[nodes >= 0], minlength=grid.size) > 1
            switched = grid.node["load"][varying["load.in_service"]]
            if (mixed & grid.dependence.any(axis=1))[switched[switched >= 0]].any():
                raise NotCompilable("a load that is switched shares its bus with a voltage-dependent one")
        for table in ("trafo", "trafo3w"):
            frame = grid.net[table]
            if len(frame) and any(f"{table}.{name}" in varying for name in _STEPS[table]):
                has_old_type = "tap_phase_shifter" in frame and "tap_changer_type" not in frame
                if has_old_type or flagged(frame, "tap_dependent_impedance").any():
                    raise NotCompilable(f"net.{table} has the tap changers of pandapower 2")
                listed = flagged(frame, "tap_dependency_table")
                if listed.any() and frame.id_characteristic_table[listed].duplicated().any():
                    raise NotCompilable(f"rows of net.{table} share a characteristic table")

    def changes(self, inputs: Inputs) -> Changes:
        nominal = self._grid.ports
        count = len(nominal)

        def entries(elements: Ints, samples: Ints) -> Ints:
            return np.asarray(samples * count + elements).ravel()

        # An entry's code has a bit for "out of service" and one for each open end. The rest is its step.
        keys, codes, stepped = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [nominal]
        for column in filter((_SWITCHES - _POWER_SWITCHES).__contains__, self._layout.positions):
            table, (rows, samples) = column.partition(".")[0], self._off(inputs, column)
            if table == "switch":
                element, end = self._switched_ends()
                keys.append(entries(element[rows], samples))
                codes.append(2 << end[rows])
            elif table in _TWO_PORTS:
                keys.append(entries(self._elements(table, rows), samples))
                codes.append(np.ones(keys[-1].size, np.int64))
        for table in _STEPS:
            if (found := self._stepped(inputs, table)) is not None:
                ports, variant, samples = found
                keys.append(entries(ports["element"][:, variant], samples))
                numbers = sum(map(len, stepped)) + np.arange(ports.size).reshape(ports.shape)
                codes.append(numbers[:, variant].ravel() << 3)
                stepped.append(ports.ravel())

        key, place = np.unique(np.concatenate(keys), return_inverse=True)
        code = np.zeros(key.size, np.int64)
        np.bitwise_or.at(code, place, np.concatenate(codes))
        sample, element = np.divmod(key, count)
        kinds, variant = np.unique(np.where(code < 8, code | element << 3, code), return_inverse=True)
        variants = np.concatenate(stepped)[kinds >> 3]
        variants["on"] &= kinds & 1 == 0
        variants["open"] = kinds[:, None] & [2, 4] != 0
        return Changes(sample, variant, variants, self.generators(inputs))

    def generators(self, inputs: Inputs) -> Floats:
        """Four rows for each of the ``generator_nodes``, in per unit: whether it has lost all its units, the
        lowest and the highest reactive power of those that are left, and their share of the slack."""
        grid, nodes, width = self._grid, self.generator_nodes, inputs.values.shape[1]
        found = np.zeros((nodes.size, 4, width))
        if nodes.size:
            units = grid.units
            running = running_units(grid, Inputs(inputs.layout, inputs.values, width)).astype(float)
            at_node = sparse.csr_array(nodes[:, None] == units.node, dtype=float)
            found[:, 0] = at_node @ running == 0
            for row, limit in ((1, units.q_min_mvar), (2, units.q_max_mvar)):
                found[:, row] = at_node @ (running * limit[:, None]) / grid.base_mva
            if grid.slack_share is not None:
                lost = at_node @ ((1 - running) * units.slack_weight[:, None]) / units.slack_weight.sum()
                found[:, 3] = grid.slack_share[nodes, None] - lost
        return found.reshape(-1, width)

    def _off(self, inputs: Inputs, column: str) -> tuple[Ints, Ints]:
        """The row and the sample of each cell that is 0."""
        cell, sample = switched_off(column, inputs.values[self._layout.rows(column)], inputs.samples)
        return self._layout.positions[column][cell], sample

    def _elements(self, table: str, rows: Ints) -> Ints:
        """As (windings, rows)."""
        grid = self._grid
        start = grid.from_ends.node.size if table == "shunt" else grid.branches.get(table, slice(0, 0)).start
        return np.asarray(
            start + rows + len(grid.net[table]) * np.arange(3 if table == "trafo3w" else 1)[:, None]
        )

    def _switched_ends(self) -> tuple[Ints, Ints]:
        """The branch of each switch, and which of its ends the switch is at."""
        net = self._grid.net
        element, end = np.zeros((2, len(net.switch)), np.int64)
        for kind, table in SWITCHED.items():
            if kind != "b" and (here := (net.switch.et == kind).to_numpy()).any():
                rows, bus = net[table].index.get_indexer(net.switch.element[here]), net.switch.bus[here]
                at = net[table].filter(like="_bus").iloc[rows].eq(bus.to_numpy(), axis=0)
                end[here] = at.to_bus if table == "line" else ~at.hv_bus
                winding = np.where(at.hv_bus, 0, np.where(at.mv_bus, 1, 2)) if table == "trafo3w" else 0
                element[here] = self._elements(table, rows)[winding, np.arange(rows.size)]
        return element, end

    def _stepped(self, inputs: Inputs, table: str) -> tuple[Ports, Ints, Ints] | None:
        """The ports at other steps as (windings, variants), and the variant and sample of each entry."""
        net = self._grid.net
        names = [name for name in _STEPS[table] if f"{table}.{name}" in self._layout.positions]
        if not names:
            return None
        rows = np.unique(np.concatenate([self._layout.positions[f"{table}.{name}"] for name in names]))
        steps, own = (
            np.array([each.column(net, f"{table}.{name}")[rows] for name in names])
            for each in (inputs, Inputs.nothing())
        )
        cell, sample = np.nonzero(((steps != own) & ~np.isnan(steps)).any(axis=0))
        self._check_listed(inputs, table)
        if not cell.size:
            return None
        variant = cell
        for values in steps[:, cell, sample]:
            levels, level = np.unique(values, return_inverse=True)
            _, first, variant = np.unique(
                variant * levels.size + level, return_index=True, return_inverse=True
            )
        return (
            self._at_steps(table, rows[cell[first]], names, steps[:, cell[first], sample[first]]),
            variant,
            sample,
        )

    def _at_steps(self, table: str, rows: Ints, names: list[str], steps: Floats) -> Ports:
        """pandapower takes milliseconds to model even one step, so a few are remembered."""
        ports = self._grid.ports[self._elements(table, rows)]
        keys = [(table, *each) for each in zip(rows, *steps, strict=True)] if rows.size <= _REMEMBERED else []
        if keys and all(key in self._known for key in keys):
            return np.stack([self._known[key] for key in keys], axis=1, out=ports)
        self._grid.set_steps(ports, table, rows, dict(zip(names, steps, strict=True)))
        if len(self._known) < _REMEMBERED:
            self._known.update(zip(keys, ports.T.copy(), strict=False))
        return ports

    def _check_listed(self, inputs: Inputs, table: str) -> None:
        """Refuse the first sample with a position that its characteristic table lacks."""
        net, shape = self._grid.net, (len(self._grid.net[table]), inputs.samples)
        if not (listed := _listed_steps(net, table)):
            return
        columns = f"{table}.{STEPPED[table][2]}", f"{table}.in_service"
        steps, running = (np.broadcast_to(inputs.column(net, each), shape) for each in columns)
        lacking = np.zeros(inputs.samples, bool)
        for row, known in listed.items():
            lacking |= ~np.isin(steps[row], known) & ((running[row] != 0) | (table == "shunt"))
        if lacking.any():
            sample, rows = lacking.argmax(), np.arange(shape[0])
            cells = (rows, steps[:, sample]), (rows, running[:, sample])
            try:
                check_steps(with_cells(net, dict(zip(columns, cells, strict=True))))
            except PlflabError as error:
                raise PlflabError(f"In sample {sample}, {error}") from None


def _listed_steps(net: Net, table: str) -> dict[int, Floats]:
    """For each row that has a characteristic table, the steps in it."""
    name, flag, _ = STEPPED[table]
    if not (rows := np.flatnonzero(flagged(net[table], flag))).size:
        return {}
    numbers = net[table].reindex(columns=["id_characteristic_table"]).astype(float).to_numpy()
    known = net.get(name, pd.DataFrame()).reindex(columns=["id_characteristic", "step"]).astype(float)
    return {int(row): known.step[known.id_characteristic == numbers[row, 0]].to_numpy() for row in rows}


def possible(net: Net, centre: Inputs) -> Inputs:
    """A central sample with whole switches and listed steps, so that the sample at fault gets the blame."""
    centre, layout = centre.one(0), centre.layout
    for column, rows in layout.positions.items():
        table, values = column.partition(".")[0], centre.values[layout.rows(column)]
        if column.endswith((".in_service", ".closed")):
            values[:] = values >= 0.5
        elif table in STEPPED and column == f"{table}.{STEPPED[table][2]}":
            listed = _listed_steps(net, table)
            for cell, row in enumerate(rows):
                if (known := listed.get(row, rows[:0])).size:
                    values[cell] = known[abs(known - values[cell, 0]).argmin()]
    return centre


def check_switched_powers(inputs: Inputs) -> None:
    for column in filter(inputs.layout.positions.__contains__, _POWER_SWITCHES):
        switched_off(column, inputs.values[inputs.layout.rows(column)], inputs.samples)


def running_units(grid: Grid, inputs: Inputs, state: State | None = None) -> Bools:
    """Whether each unit is in service, and not cut off in this state, as (units, samples)."""
    running, unit = np.ones((grid.units.node.size, inputs.samples), bool), grid.unit["gen"]
    running[unit[unit >= 0]] = inputs.column(grid.net, "gen.in_service")[unit >= 0]
    if state is not None and state.changes is not None:
        running &= ~state.is_cut_off(grid.units.node)
    return running
