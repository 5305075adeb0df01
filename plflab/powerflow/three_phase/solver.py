"""Batches of unbalanced load flows."""

import copy
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from pandas.api.types import is_bool_dtype

from plflab._core.types import Complexes, Floats, Ints, Net
from plflab.errors import SlowSolverWarning, first_few, warn
from plflab.powerflow._model.checks import has_slack
from plflab.powerflow._model.injections import is_limit
from plflab.powerflow.base_solver import Solver
from plflab.powerflow.batch import Batch, table_of
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.options import Options
from plflab.powerflow.runpp_solver import as_column
from plflab.powerflow.three_phase.demand import FAST_COLUMNS
from plflab.powerflow.three_phase.model import Model
from plflab.powerflow.three_phase.result_tables import COLUMNS, VoltageMaps

_Part = tuple[Ints, VoltageMaps, Inputs, Complexes]


class ThreePhaseSolver(Solver):
    """Samples that change the network itself are grouped, and each group gets its own model."""

    name, floats_per_bus, voltage = "power-grid-model", 6, "res_bus_3ph.vm_a_pu"

    def __init__(self, net: Net, centre: Inputs, options: Options) -> None:
        super().__init__(net, centre, options)
        columns = centre.layout.positions
        self._structural = [each for each in columns if each not in FAST_COLUMNS and not is_limit(each)]
        self.slow = bool(self._structural)
        self.maps = lru_cache(maxsize=32)(self._new_maps)
        if self.slow:
            warn(
                f"The three-phase model is built anew for each value of {first_few(self._structural)}, "
                "which is far slower.",
                SlowSolverWarning,
            )

    def solve(self, inputs: Inputs) -> Batch:
        groups = {(): np.arange(inputs.samples)}
        if self._structural:
            cells = np.vstack(
                [inputs.values[inputs.layout.rows(each), : inputs.samples] for each in self._structural]
            )
            states, group = np.unique(cells.T, axis=0, return_inverse=True)
            groups = {tuple(state): np.flatnonzero(group == number) for number, state in enumerate(states)}
        parts, converged = [], np.zeros(inputs.samples, bool)
        for state, samples in groups.items():
            maps, own = self.maps(state), inputs.take(samples) if self._structural else inputs
            if maps is None:
                continue
            voltage = maps.model.solve(own)
            converged[samples] = ~np.isnan(voltage[0, 0])
            parts.append((samples, maps, own, voltage))
        column = partial(_column, self.net, parts, inputs.samples)
        return Batch(self.net, inputs, converged, sorted(COLUMNS), column)

    def centre_has_solution(self) -> bool:
        """A switch cannot be half closed, so it takes the state that is nearer."""
        values = self.centre.values.copy()
        for column in self._structural:
            table, name = column.split(".", 1)
            if is_bool_dtype(self.net[table][name]):
                rows = self.centre.layout.rows(column)
                values[rows] = values[rows] >= 0.5
        return bool(self.solve(replace(self.centre, values=values)).converged[0])

    def _new_maps(self, state: tuple[float, ...]) -> VoltageMaps | None:
        """None if these samples have switched the last external grid off."""
        net, start = copy.deepcopy(self.net) if state else self.net, 0
        for column in self._structural:
            (table, name), positions = column.split(".", 1), self.centre.layout.positions[column]
            values = net[table][name].to_numpy(dtype=float, na_value=np.nan, copy=True)
            values[positions] = state[start : (start := start + positions.size)]
            net[table][name] = as_column(values, net[table][name], column, "a sample")
        if has_slack(self.net) and not has_slack(net):
            return None
        return VoltageMaps(Model(net, self.options.thread_count))


def _column(net: Net, parts: list[_Part], count: int, variable: str) -> Floats:
    if len(parts) == 1 and parts[0][0].size == count:
        _, maps, inputs, voltage = parts[0]
        return maps.column(variable, inputs, voltage)
    values = np.full((len(net[table_of(variable)]), count), np.nan)
    for samples, maps, inputs, voltage in parts:
        values[:, samples] = maps.column(variable, inputs, voltage)
    return values
