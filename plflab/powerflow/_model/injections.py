"""From the varying columns of a network to the power and voltage set-points of its nodes."""

from functools import reduce

import numpy as np
from scipy import sparse

from plflab._core.types import AMBIENT, SHARED, Floats, Ints
from plflab.errors import PlflabError
from plflab.io.networks.ratings import is_rated
from plflab.powerflow._kernel.cooling import WEATHER
from plflab.powerflow._model.changeable import CHANGING, running_units
from plflab.powerflow._model.grid import DEMAND_SIGN, POWERS, Grid, power_columns
from plflab.powerflow.inputs import OWN_WEATHER, Inputs, Layout
from plflab.powerflow.thermal import AIR_COLUMNS

_SIGN = DEMAND_SIGN | {"gen": 1.0}
_SETPOINTS = ["gen.vm_pu", "ext_grid.vm_pu"]

# The columns that can vary without changing the admittances or the kind of any bus.
FAST_COLUMNS = {*POWERS, *_SETPOINTS, *(f"{table}.scaling" for table in _SIGN)}
FAST_COLUMNS |= {*SHARED, *AIR_COLUMNS, *OWN_WEATHER, "switch.in_ka"}
HEATING_RATINGS = {"line.max_i_ka", "line.df", "trafo.df"}


def is_limit(column: str) -> bool:
    units = ("_pu", "_percent", "_celsius", "_mw", "_mvar")
    return column.partition(".")[2].startswith(("min_", "max_")) and column.endswith(units)


def is_compiled(grid: Grid, column: str, rows: Ints) -> bool:
    """A rating cannot make a conductor of a branch that has none, and enforced limits must be fixed."""
    if column in HEATING_RATINGS:
        return grid.conductors is None or bool(is_rated(grid.net, column.partition(".")[0])[rows].all())
    if is_limit(column):
        return not (grid.enforce_q_lims and column.endswith("_mvar"))
    return column in FAST_COLUMNS or column in CHANGING


def scheduled(grid: Grid, inputs: Inputs, column: str) -> Floats:
    """A power column as it takes effect: within limits, scaled, and zero where it is out of service."""
    table = column.split(".")[0]
    values = inputs.column(grid.net, column)
    if _is_clipped(grid, column):
        frame = grid.net.sgen.reindex(columns=["min_q_mvar", "max_q_mvar"]).astype(float)
        values = np.fmin(np.fmax(values, frame[["min_q_mvar"]].to_numpy()), frame[["max_q_mvar"]].to_numpy())
    if f"{table}.in_service" in inputs.layout.positions:
        values = values * inputs.column(grid.net, f"{table}.in_service")
    return values * (inputs.column(grid.net, f"{table}.scaling") * grid.running[table][:, None])


def is_scaled(table: str, layout: Layout) -> bool:
    """Whether something varies that multiplies the powers of a table."""
    return f"{table}.scaling" in layout.positions or f"{table}.in_service" in layout.positions


def scheduled_power(grid: Grid, inputs: Inputs, table: str, letter: str) -> Floats:
    """The same for the whole "p" or "q" of a table's rows, in all phases."""
    return reduce(np.add, (scheduled(grid, inputs, column) for column in power_columns(table, letter)))


def _is_clipped(grid: Grid, column: str) -> bool:
    limits = {"min_q_mvar", "max_q_mvar"} & set(grid.net.sgen)
    return column == "sgen.q_mvar" and grid.enforce_q_lims and bool(limits)


class Injections:
    """The power of the nodes as a linear function of ``terms(inputs)``, in per unit.

    Row 2 k of a vector or matrix is the real power of node k, and row 2 k + 1 its reactive power.
    """

    def __init__(self, grid: Grid, layout: Layout) -> None:
        self._grid = grid
        self._derived: list[str] = []  # columns that are not linear in the inputs, and are appended to them
        self.fixed_demand = grid.demand.astype(np.complex128).view(np.float64)
        self.fixed_generation = np.zeros(2 * grid.size)
        self.fixed_generation[::2] = grid.by_node(grid.units.p_mw) / grid.base_mva

        count = layout.size
        entries: dict[bool, list[tuple[Floats, Ints, Ints]]] = {True: [], False: []}
        for column in POWERS:
            table, name = column.split(".")
            varies = column in layout.positions
            if is_scaled(table, layout) or (varies and _is_clipped(grid, column)):
                positions = np.arange(len(grid.net[table]))
                source, weight = count + positions, np.ones(positions.size)
                self._derived.append(column)
                count += positions.size
            elif varies:
                positions = layout.positions[column]
                source = np.arange(layout.size)[layout.rows(column)]
                weight = grid.net[table].scaling.to_numpy(float)[positions]
            else:
                continue
            running = grid.running[table][positions]
            positions, source, weight = positions[running], source[running], weight[running]
            target = 2 * grid.node[table][positions] + name.startswith("q")
            per_unit = _SIGN[table] / grid.base_mva
            fixed = self.fixed_generation if table == "gen" else self.fixed_demand
            np.subtract.at(fixed, target, per_unit * scheduled(grid, Inputs.nothing(), column)[positions, 0])
            entries[table == "gen"].append((per_unit * weight, target, source))
        self._cooling = None if grid.conductors is None else grid.conductors.cooling
        self.weather_row = count  # the first of those of the overhead lines
        count = self._wire_ambient(
            layout, count + (WEATHER * len(self._cooling.lines) if self._cooling else 0)
        )
        self.has_linear_heating = not (self.rerated or self._cooling)
        self.generation = _matrix(entries[True], (2 * grid.size, count))
        self.demand = _matrix(entries[False], (2 * grid.size, count))

        sources, units = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for column in filter(layout.positions.__contains__, _SETPOINTS):
            unit = grid.unit[column.split(".")[0]][layout.positions[column]]
            sources.append(np.arange(layout.size)[layout.rows(column)][unit >= 0])
            units.append(unit[unit >= 0])
        self.setpoint_source, self._setpoint_unit = np.concatenate(sources), np.concatenate(units)
        self.setpoint_node = grid.units.node[self._setpoint_unit]

    def _wire_ambient(self, layout: Layout, count: int) -> int:
        """Set each conductor's k without current, as a linear function too. Return the number of terms."""
        conductors = self._grid.conductors
        self.rerated = conductors is not None and bool(HEATING_RATINGS & layout.positions.keys())
        self._own_air = conductors is not None and (
            self.rerated or any(name in layout.positions for name in AIR_COLUMNS)
        )
        self.fixed_ambient, self.ambient = np.zeros(0), sparse.coo_array((0, count))
        if conductors is None:
            return count
        if self._own_air:
            air, follows = np.zeros(conductors.size), np.arange(conductors.size)
            source, count = count + follows, count + conductors.size * (1 + self.rerated)
        else:
            # With NaN as the shared ambient, the conductors that follow it show themselves.
            unknown = Inputs(layout, np.full((layout.size, 1), np.nan), 1)
            air = conductors.ambient_c(self._grid.net, unknown)[:, 0]
            follows = np.flatnonzero(np.isnan(air))
            source = np.full(follows.size, layout.rows(AMBIENT).start if follows.size else 0)
        self.fixed_ambient = conductors.ratio_at(np.nan_to_num(air))
        slope = 1 / (conductors.reference_c + conductors.constant_c)[follows]
        self.ambient = sparse.coo_array((slope, (follows, source)), (conductors.size, count))
        return count

    def terms(self, inputs: Inputs) -> Floats:
        """The rows of the inputs, and after them the powers and the weather that are not linear in them.

        If ratings vary, the last rows are the conductors' gains.
        """
        if not (self._derived or self._own_air or self._cooling):
            return inputs.values
        padded = Inputs(inputs.layout, inputs.values, inputs.values.shape[1])
        grid = self._grid
        air = []
        if self._own_air and (conductors := grid.conductors) is not None:
            air = [conductors.ambient_c(grid.net, padded)]
            if self.rerated:  # without a rating, a branch stays at its reference temperature
                gain = conductors.gains(grid.net, padded)
                air = [np.where(gain > 0, air[0], conductors.reference_c[:, None]), gain]
        terms = np.empty((self.demand.shape[1], padded.samples))
        np.concatenate(
            [inputs.values, *(scheduled(grid, padded, name) for name in self._derived)],
            out=terms[: self.weather_row],
        )
        end = len(terms) - sum(map(len, air))
        for part, values in enumerate(self._cooling.weather(grid.net, padded) if self._cooling else ()):
            terms[self.weather_row + part : end : WEATHER] = values
        if air:
            np.concatenate(air, out=terms[end:])
        return terms

    def check_setpoints(self, inputs: Inputs) -> None:
        """A set-point is positive, and all units of a node have the same one."""
        units, cells = self._grid.units, inputs.values[:, : inputs.samples]
        source = dict(zip(self._setpoint_unit.tolist(), self.setpoint_source.tolist(), strict=True))
        for unit, row in source.items():
            values = cells[row]
            if (wrong := np.flatnonzero(values <= 0)).size:
                wrong = wrong[running_units(self._grid, inputs)[unit, wrong]]
            if wrong.size:
                raise PlflabError(
                    f"The voltage set-point of {self._name(unit)} is {values[wrong[0]]:g} pu in sample "
                    f"{wrong[0]}; give a positive value."
                )
            for other in np.flatnonzero(units.node == units.node[unit]).tolist():
                theirs = cells[source[other]] if other in source else units.vm_pu[other]
                if (wrong := np.flatnonzero(~np.isclose(values, theirs))).size:
                    raise PlflabError(
                        f"{self._name(unit)} and {self._name(other)} hold the same bus at different voltages "
                        f"in sample {wrong[0]} ({values[wrong[0]]:g} pu for the first); vary them together."
                    )

    def _name(self, unit: int) -> str:
        table, rows = next((table, rows) for table, rows in self._grid.unit.items() if unit in rows)
        table = table.removesuffix("_from").removesuffix("_to")
        return f"{table} {self._grid.net[table].index[rows == unit][0]}"


def _matrix(entries: list[tuple[Floats, Ints, Ints]], shape: tuple[int, int]) -> sparse.csr_array:
    if not entries:
        return sparse.csr_array(shape)
    weight, target, source = (np.concatenate(part) for part in zip(*entries, strict=True))
    return sparse.csr_array((weight, (target, source)), shape=shape)
