"""The control loop of ``runpp``: solve, let each controller step, and solve again until none moves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from pandapower.control import ConstControl

from plflab._core.types import Bools, Floats, Ints, Net
from plflab.powerflow._model.convert import NotCompilable
from plflab.powerflow._model.surprises import warn_of_idle_cells
from plflab.powerflow.base_solver import Solver, WrappingSolver
from plflab.powerflow.batch import Batch, counterpart
from plflab.powerflow.control.controllers import KINDS, Controller
from plflab.powerflow.control.reports import AT_STOP, MOST_STEPS, warn_of_hunting, warn_of_stops
from plflab.powerflow.inputs import Inputs, Layout


@dataclass(frozen=True)
class Controls:
    """The controllers in service by name, and for each level their names in the order in which they act."""

    named: dict[str, Controller]
    levels: list[list[str]]

    @classmethod
    def of(cls, net: Net) -> "Controls":
        """Raises ``NotCompilable`` if one of them needs pandapower itself."""
        named, levels = {}, dict[float, list[str]]()
        for label, row in (
            net.controller[net.controller.in_service].sort_values("order", kind="stable").iterrows()
        ):
            name = f"{type(row.object).__name__} {label}"
            if type(row.object) is ConstControl:
                continue
            try:
                if type(row.object) not in KINDS:
                    raise NotCompilable("it is of a kind that only pandapower can run")
                named[name] = KINDS[type(row.object)](net, row.object)
            except NotCompilable as reason:
                raise NotCompilable(f"of the controller {name} ({reason})") from None
            for level in np.atleast_1d(row.level):
                levels.setdefault(level, []).append(name)
        return cls(named, [levels[level] for level in sorted(levels)])

    def rows(self, kind: str) -> dict[str, Ints]:
        """The rows of each column that the controllers have in their ``sets`` or their ``reads``."""
        found: dict[str, Ints] = {}
        for each in self.named.values():
            for column, rows in getattr(each, kind).items():
                found[column] = np.union1d(found.get(column, rows), rows)
        return found

    def started(self, net: Net, inputs: Inputs) -> Inputs:
        """A copy of the inputs that also has the cells which the controllers set, at their first values."""
        given, sets = inputs.layout.positions, self.rows("sets")
        layout = Layout(
            given | {name: np.union1d(given.get(name, rows), rows) for name, rows in sets.items()}
        )
        wide = Inputs.empty(layout, inputs.samples)
        padded = Inputs(inputs.layout, inputs.values, inputs.values.shape[1])
        for column, rows in layout.positions.items():
            values = (
                padded.column(net, column)[rows]
                if column in sets
                else inputs.values[inputs.layout.rows(column)]
            )
            wide.values[layout.rows(column)] = values[:, : wide.values.shape[1]]
        cells = _Cells(net, wide, {}, {}, slice(None))
        for each in self.named.values():
            each.start(cells)
        return wide


@dataclass
class _Cells:
    """What the controllers see of some samples."""

    net: Net
    inputs: Inputs
    results: dict[str, Floats]  # as (rows that are read, samples)
    read: dict[str, Ints]
    samples: Ints | slice

    def get(self, column: str, rows: Ints) -> Floats:
        if column in self.results:
            return self.results[column][np.searchsorted(self.read[column], rows)][:, self.samples]
        table, name = column.split(".")
        values, positions = self.inputs.values, self.inputs.layout.positions.get(column, rows[:0])
        found = np.repeat(
            self.net[table][name].to_numpy(float)[rows, None], values[:1, self.samples].size, axis=1
        )
        if (varies := np.isin(rows, positions)).any():
            found[varies] = values[self._cells(column, rows[varies])][:, self.samples]
        return found

    def set(self, column: str, rows: Ints, values: Floats) -> None:
        for cell, row in zip(self._cells(column, rows), values, strict=True):
            self.inputs.values[cell, self.samples] = row

    def _cells(self, column: str, rows: Ints) -> Ints:
        layout = self.inputs.layout
        return np.asarray(layout.rows(column).start + np.searchsorted(layout.positions[column], rows))


class ControllerSolver(WrappingSolver):
    """Each sample starts from the network's own settings, or from those that its inputs give."""

    has_derivative = False

    def __init__(self, inner: Solver, centre: Inputs, controls: Controls) -> None:
        super().__init__(inner)
        self.centre, self._controls = centre, controls
        self._read, self._set = controls.rows("reads"), controls.rows("sets")
        warn_of_idle_cells(self.net, self._set)

    def solve(self, inputs: Inputs) -> Batch:
        cells, good, batch = self._loop(inputs)
        batch = (self.inner.solve(cells.inputs) if batch is None else batch)._only(good)
        cells.samples = np.arange(inputs.samples)
        columns = self._settings(cells, batch.converged)
        return batch._with({name: partial(_copy, values) for name, values in columns.items()})

    def settled(self, inputs: Inputs) -> tuple[Callable[[str], Floats], Bools]:
        cells, good, _ = self._loop(inputs)
        return partial(cells.inputs.column, self.net), good

    def _loop(self, inputs: Inputs) -> tuple[_Cells, Bools, Batch | None]:
        """The settings at the end, the samples that settled, and the load flows if nothing has moved."""
        wide = self._controls.started(self.net, inputs)
        results = {column: np.empty((rows.size, inputs.samples)) for column, rows in self._read.items()}
        cells = _Cells(self.net, wide, results, self._read, np.arange(inputs.samples))
        batch = self._look(cells, np.arange(inputs.samples))
        good, moved = batch.converged.copy(), False
        for names in self._controls.levels:
            left = np.flatnonzero(good)
            for count in range(MOST_STEPS + 1):
                cells.samples = left
                moves = [self._controls.named[name].step(cells, count == 0) for name in names]
                left = left[np.any(moves, axis=0)]
                if not left.size:
                    break
                if count == MOST_STEPS:
                    warn_of_hunting([name for name, each in zip(names, moves, strict=True) if each.any()])
                    good[left] = False
                    break
                moved, solved = True, self._look(cells, left).converged
                good[left], left = solved, left[solved]
        return cells, good, None if moved else batch

    def advice(self) -> str:
        if not self.inner.centre_has_solution():
            return self.inner.advice()
        return (
            "It has one before the controllers act, so they hunt or lead to a collapse; check their settings."
        )

    def _look(self, cells: _Cells, samples: Ints) -> Batch:
        """Solve these samples, and keep the results that the controllers read."""
        inputs = cells.inputs
        batch = self.inner.solve(inputs if samples.size == inputs.samples else inputs.take(samples))
        for column, rows in self._read.items():
            cells.results[column][:, samples] = batch._column(counterpart(column, batch))[rows]
        return batch

    def _settings(self, cells: _Cells, solved: Bools) -> dict[str, Floats]:
        """The result columns of the taps and steps, and of whether they are at a stop."""
        columns: dict[str, Floats] = {}
        for controller in self._controls.named.values():
            if (stopped := controller.at_stop(cells)) is not None:
                ((column, rows),) = controller.sets.items()
                values = columns[column] = cells.inputs.column(self.net, column)
                flags = columns.setdefault(AT_STOP[column], np.zeros(values.shape))
                flags[rows] = np.maximum(flags[rows], stopped & solved)
        warn_of_stops(self.net, columns)
        return columns


def _copy(values: Floats, _: str) -> Floats:
    return values.copy()
