"""One model for each state of the switches that decide which nodes there are, such as bus couplers."""

import threading
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from plflab._core.types import Floats, Ints, Net
from plflab.errors import PlflabError, SlowSolverWarning, warn
from plflab.powerflow._model.changeable import changes_nodes, with_cells
from plflab.powerflow._model.checks import has_slack, switched_off
from plflab.powerflow.base_solver import Solver
from plflab.powerflow.batch import Batch, table_of
from plflab.powerflow.inputs import Inputs, Layout
from plflab.powerflow.options import Options
from plflab.powerflow.result_tables import variables

_KEPT = 64  # models
_MANY = 200  # groups; each takes about as long as one call of runpp


def grouping_cells(net: Net, layout: Layout) -> dict[str, Ints]:
    """For each column that has some, the rows whose state needs a model of its own."""
    found = {column: rows[changes_nodes(net, column)[rows]] for column, rows in layout.positions.items()}
    return {column: rows for column, rows in found.items() if rows.size}


class GroupedSolver(Solver):
    """Sorts the samples into groups by that state, and gives each group to a solver of its own."""

    def __init__(
        self, net: Net, centre: Inputs, options: Options, solver_for: Callable[[Net, Inputs, Options], Solver]
    ) -> None:
        super().__init__(net, centre, options)
        self._solver_for, self._lock, layout = solver_for, threading.Lock(), centre.layout
        self._cells = grouping_cells(net, layout)
        self._groups = np.concatenate(
            [np.isin(rows, self._cells.get(column, ())) for column, rows in layout.positions.items()]
        )
        others = {
            column: rows[~self._groups[layout.rows(column)]] for column, rows in layout.positions.items()
        }
        self._layout = Layout({column: rows for column, rows in others.items() if rows.size})
        self._solver = lru_cache(_KEPT)(self._new_solver)
        self._central = self._solver(self._states(centre)[:, 0].tobytes())
        self.name, self.floats_per_bus, self.slow = "compiled", 6, False
        if self._central is not None and self._central.slow:
            self.name, self.floats_per_bus, self.slow = self._central.name, self._central.floats_per_bus, True

    def solve(self, inputs: Inputs) -> Batch:
        states = self._states(inputs)
        moves = (states != states[:, :1]).any(axis=1)
        _, first, group = np.unique(states[moves], axis=1, return_index=True, return_inverse=True)
        if first.size > _MANY and not self.slow:
            warn(
                f"Each state of {' and '.join(self._cells)} needs a model of its own, and there are so many "
                "that this is far slower.",
                SlowSolverWarning,
            )
        rest = Inputs(self._layout, inputs.values[~self._groups], inputs.samples)
        converged, parts = np.zeros(inputs.samples, bool), []
        for number, sample in enumerate(first):
            members = np.flatnonzero(group == number)
            try:
                with self._lock:
                    solver = self._solver(states[:, sample].tobytes())
            except PlflabError as error:
                raise PlflabError(f"In sample {sample}, {error}") from error.__cause__
            if solver is not None:
                try:
                    batch = solver.solve(rest if first.size == 1 else rest.take(members))
                except PlflabError as error:
                    if first.size == 1:
                        raise
                    where = f"Counting only the samples whose switches are as in sample {sample}"
                    raise PlflabError(f"{where}: {error}") from error.__cause__
                converged[members] = batch.converged
                parts.append((members, batch))
        names = {*variables(self.options.thermal), *(name for _, each in parts for name in each)}
        column = partial(_gathered, self.net, inputs.samples, parts)
        return Batch(self.net, inputs, converged, sorted(names), column)

    def advice(self) -> str:
        return "No slack is in service." if self._central is None else self._central.advice()

    def _states(self, inputs: Inputs) -> np.ndarray:
        for column in self._cells:
            rows = inputs.layout.rows(column)
            switched_off(column, inputs.values[rows], inputs.samples)
        return np.asarray(inputs.values[self._groups, : inputs.samples] != 0)

    def _new_solver(self, state: bytes) -> Solver | None:
        """None if no slack is left, so that no sample has a solution."""
        ends = np.cumsum([rows.size for rows in self._cells.values()])
        values = np.split(np.frombuffer(state, bool).astype(float), ends[:-1])
        cells = {
            column: (rows, each) for (column, rows), each in zip(self._cells.items(), values, strict=True)
        }
        net = with_cells(self.net, cells)
        centre = Inputs(self._layout, self.centre.values[~self._groups], 1)
        return self._solver_for(net, centre, self.options) if has_slack(net) else None


def _gathered(net: Net, samples: int, parts: list[tuple[Ints, Batch]], variable: str) -> Floats:
    if len(parts) == 1 and parts[0][0].size == samples:
        return parts[0][1]._column(variable)
    values = np.full((len(net[table_of(variable)]), samples), np.nan)
    for members, batch in parts:
        if variable in batch.variables:
            values[:, members] = batch._column(variable)
    return values
