"""Batches of unbalanced load flows."""

import copy
import threading
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from plflab._core.types import Bools, Complexes, Floats, Ints, Net
from plflab.errors import PlflabError, SlowSolverWarning, first_few, warn
from plflab.powerflow._model.changeable import possible
from plflab.powerflow._model.checks import has_slack
from plflab.powerflow._model.injections import is_limit
from plflab.powerflow.base_solver import Solver
from plflab.powerflow.batch import Batch, table_of
from plflab.powerflow.inputs import STEPS, Inputs
from plflab.powerflow.options import Options
from plflab.powerflow.runpp_solver import as_column
from plflab.powerflow.three_phase.demand import FAST_COLUMNS
from plflab.powerflow.three_phase.model import Model
from plflab.powerflow.three_phase.network import Network
from plflab.powerflow.three_phase.result_tables import COLUMNS, VoltageMaps
from plflab.powerflow.three_phase.switching import Switching, grouped

_Part = tuple[Ints, VoltageMaps, Inputs, Complexes]
_State = tuple[float, ...]
_KEPT = 32  # models; no more than these are no reason to warn
_DISCRETE = (".in_service", ".closed", *STEPS)
_ONLY_LINES = "only outages and switches of lines are batch updates"


class ThreePhaseSolver(Solver):
    """Lines open by batch updates. Samples that change the network otherwise get a model for each state."""

    name, floats_per_bus = "power-grid-model", 6

    def __init__(self, net: Net, centre: Inputs, options: Options) -> None:
        super().__init__(net, centre, options)
        layout = centre.layout
        self._structural = [
            each for each in layout.positions if each not in FAST_COLUMNS and not is_limit(each)
        ]
        self._cells = np.zeros(layout.size, bool)
        for column in self._structural:
            self._cells[layout.rows(column)] = True
        self._switching, self._lock = Switching(net, layout), threading.Lock()
        self._network, self.maps = lru_cache(_KEPT)(self._new_network), lru_cache(_KEPT)(self._new_maps)
        self._keeps_form = lru_cache(1 << 14)(self._still_keeps_form)
        self._several_grids = net.ext_grid.bus[net.ext_grid.in_service].nunique() > 1
        self.slow = bool((self._cells & (~self._switching.cells | self._several_grids)).any())
        self._told = False
        if continuous := [each for each in self._structural if not each.endswith(_DISCRETE)]:
            self._warn(continuous, _ONLY_LINES)

    def solve(self, inputs: Inputs) -> Batch:
        parts, converged = [], np.zeros(inputs.samples, bool)
        with self._lock:
            plan = list(self._plan(inputs))
        for samples, maps in plan:
            if maps is not None:
                own = inputs if samples.size == inputs.samples else inputs.take(samples)
                voltage = maps.model.solve(own)
                converged[samples] = ~np.isnan(voltage[0, 0])
                parts.append((samples, maps, own, voltage))
        column = partial(_column, self.net, parts, inputs.samples)
        return Batch(self.net, inputs, converged, sorted(COLUMNS), column)

    def centre_has_solution(self) -> bool:
        """A switch cannot be half closed, so it takes the state that is nearer."""
        return bool(self.solve(possible(self.net, self.centre)).converged[0])

    def _plan(self, inputs: Inputs) -> Iterator[tuple[Ints, VoltageMaps | None]]:
        """The samples that share a model, and that model."""
        if not self._structural:
            yield np.arange(inputs.samples), self.maps(())
            return
        cells, of_lines = inputs.values[self._cells, : inputs.samples], self._switching.cells[self._cells]
        contact, line, sample = self._switching.opened(inputs)
        lines, place = np.unique(line, return_inverse=True)
        opened = np.zeros((3, lines.size, inputs.samples), bool)
        opened[contact, place, sample] = True
        groups, alone = grouped(cells[~of_lines]), list[Ints]()
        self._count(len(groups), cells, ~of_lines)
        for samples in groups:
            closed = tuple(np.where(of_lines, 1.0, cells[:, samples[0]]))
            fits = self._fits(closed, lines, opened[..., samples])
            if (rest := samples[~fits]).size:
                alone += [rest[each] for each in grouped(cells[:, rest])]
            if (shared := samples[fits]).size:
                yield shared, self.maps(closed, tuple(lines[opened[..., shared].any(axis=(0, 2))]))
        if alone:
            self._count(len(alone), cells, of_lines)
        for samples in alone:
            yield samples, self.maps(tuple(cells[:, samples[0]]))

    def _fits(self, closed: _State, lines: Ints, opened: Bools) -> Bools:
        """The samples that the model with all lines closed can solve. ``opened`` is (3, lines, samples)."""
        fits = np.asarray(~opened.any(axis=(0, 1)))
        if fits.all() or self._several_grids:
            return fits
        try:
            network = self._network(closed)
        except PlflabError:  # perhaps of a line that no sample has in service
            return fits
        if network is None or network.sources.size > 1:
            return fits
        branches, lost = network.first_line + lines, np.asarray(opened.any(axis=0))
        bypassed = np.equal(*network.sequences.ends[:, branches]) & network.live[branches]
        half_open = (opened[0] != opened[1]) & ~opened[2]
        for each in grouped(lost):
            fits[each] = self._keeps_form(closed, tuple(branches[lost[:, each[0]]]))
        odd = lost[bypassed].any(axis=0) | half_open[np.isin(branches, network.matrix_lines)].any(axis=0)
        return np.asarray(fits & ~odd)

    def _still_keeps_form(self, closed: _State, lost: tuple[int, ...]) -> bool:
        network = self._network(closed)
        return network is not None and network.keeps_its_form(np.array(lost, np.int64))

    def _count(self, states: int, cells: Floats, suspects: Bools) -> None:
        """Warn once the network is converted more often than models are kept."""
        if self._told or max(states, self._network.cache_info().misses) <= _KEPT:
            return
        moves, layout = np.zeros(self._cells.size, bool), self.centre.layout
        moves[self._cells] = suspects & (cells != cells[:, :1]).any(axis=1)
        if not moves.any():
            return
        reason = _ONLY_LINES
        if self._switching.cells[moves].any():
            reason = (
                "the network has several external grids"
                if self._several_grids
                else "these states do not fit the model in which all lines are closed"
            )
        self._warn([each for each in self._structural if moves[layout.rows(each)].any()], reason)

    def _warn(self, columns: list[str], reason: str) -> None:
        self._told = True
        warn(
            f"The three-phase model is built anew for each state of {first_few(columns)}, which is far "
            f"slower, because {reason}. Let the samples share a few states, or use a balanced load flow.",
            SlowSolverWarning,
        )

    def _new_network(self, state: _State) -> Network | None:
        """None if these samples have switched the last external grid off."""
        net, start = copy.deepcopy(self.net) if state else self.net, 0
        for column in self._structural:
            (table, name), positions = column.split(".", 1), self.centre.layout.positions[column]
            values = net[table][name].to_numpy(dtype=float, na_value=np.nan, copy=True)
            values[positions] = state[start : (start := start + positions.size)]
            net[table][name] = as_column(values, net[table][name], column, "a sample")
        return None if has_slack(self.net) and not has_slack(net) else Network(net)

    def _new_maps(self, state: _State, lines: tuple[int, ...] = ()) -> VoltageMaps | None:
        if (network := self._network(state)) is None:
            return None
        rows = np.array(lines, np.int64)
        return VoltageMaps(Model(network, self._switching, rows, self.options.thread_count))


def _column(net: Net, parts: list[_Part], count: int, variable: str) -> Floats:
    if len(parts) == 1 and parts[0][0].size == count:
        _, maps, inputs, voltage = parts[0]
        return maps.column(variable, inputs, voltage)
    values = np.full((len(net[table_of(variable)]), count), np.nan)
    for samples, maps, inputs, voltage in parts:
        values[:, samples] = maps.column(variable, inputs, voltage)
    return values
