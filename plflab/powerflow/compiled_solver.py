"""The fast solver: one model of the network for all samples, solved by compiled code."""

from dataclasses import replace
from functools import partial

import numpy as np

from plflab._core.types import Bools, Floats, Net
from plflab.errors import PlflabError, warn
from plflab.powerflow._kernel.iterations import SOLVED
from plflab.powerflow._model.changeable import CHANGING, all_on
from plflab.powerflow._model.checks import check_steps
from plflab.powerflow._model.convert import NotCompilable, build_grid
from plflab.powerflow._model.grid import Grid, State
from plflab.powerflow._model.injections import is_compiled
from plflab.powerflow.base_solver import Solver
from plflab.powerflow.batch import Batch
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.jacobian import state_response
from plflab.powerflow.newton_raphson import DOUBTFUL, NewtonRaphson
from plflab.powerflow.options import Options
from plflab.powerflow.result_tables import Solution, variables
from plflab.powerflow.runpp_solver import RunppSolver, solve_each
from plflab.powerflow.thermal import check_ambient

_TANGENT_STEP = 1e-5


class CompiledSolver(Solver):
    """Building one raises ``NotCompilable`` if the network or a varying column needs ``runpp``."""

    name, floats_per_bus, has_jacobian = "compiled", 3, True

    def __init__(self, net: Net, centre: Inputs, options: Options) -> None:
        super().__init__(net, centre, options)
        notes = check_steps(net, centre.layout.positions)
        self.grid = _model(net, centre, options)
        if slow := [
            each for each, rows in centre.layout.positions.items() if not is_compiled(self.grid, each, rows)
        ]:
            raise NotCompilable(f"the compiled solver cannot vary {slow[0]}")
        self._newton = NewtonRaphson(
            self.grid, centre, options.thread_count, partial(build_grid, net, options)
        )
        self.has_jacobian = self._newton.changeable is None and self._newton.injections.has_linear_heating
        for note in notes:
            warn(note)
        if not self._newton.has_centre and solve_each(net, centre, options)[0].all():
            raise NotCompilable("the network's equations cannot be solved in a fixed order of elimination")

    def solve(self, inputs: Inputs) -> Batch:
        check_ambient(self.net, self.options.thermal, inputs)
        state = self._newton.solve(inputs)
        if state.doubtful:
            warn(DOUBTFUL)
        return self._batch(inputs, state)

    def tangent(self, inputs: Inputs, traditional: bool) -> tuple[Batch, Floats]:
        """The states x⁰ ± K1 Δy around a solution x⁰ (Prusty 2019, eq. 4.1), with all their result columns.

        The inputs are a base case, m steps Δy away from it, and the m opposite steps. Each pair is shrunk by
        a factor, which is returned too, so that it moves the state by about 1e-5. Powers are quadratic in the
        state, so their central difference over a pair is their exact derivative.
        """
        injections, count = self._newton.injections, inputs.samples // 2
        base = self._newton.solve(inputs.one(0))
        injections.check_setpoints(inputs)
        terms = injections.terms(inputs)
        changes = (terms[:, 1 : count + 1] - terms[:, count + 1 : inputs.samples]) / 2
        response = state_response(self.grid, injections, terms[:, 0], base, changes, traditional)
        largest = abs(response).max(axis=0, initial=0)
        shrink = _TANGENT_STEP / np.where(largest > 1e-6 * _TANGENT_STEP, largest, _TANGENT_STEP)
        padding = 1, inputs.values.shape[1] - inputs.samples  # the base case, and the unused lanes
        factors, centre = np.pad(np.r_[shrink, shrink], padding), inputs.values[:, :1]
        state = base.array[:, :1] + np.pad(np.hstack([response, -response]), ((0, 0), padding)) * factors
        near = replace(inputs, values=centre + np.nan_to_num(inputs.values - centre) * factors)
        return self._batch(near, State(state, inputs.samples, self.grid.size)), shrink

    def _batch(self, inputs: Inputs, state: State) -> Batch:
        converged = state.array[-1, : inputs.samples] == SOLVED
        names = variables(self.options.thermal)
        return Batch(self.net, inputs, converged, names, Solution(self.grid, inputs, state).column)

    def dead_buses(self, batch: Batch) -> Bools:
        return self.grid.node["bus"] < 0 if self._newton.changeable is None else super().dead_buses(batch)

    def advice(self) -> str:
        if self._newton.has_centre:
            return "It has one without reactive limits, so the generators cannot supply the reactive power."
        return RunppSolver(self.net, self.centre, self.options).advice()


def _model(net: Net, centre: Inputs, options: Options) -> Grid:
    """The grid in which all that the samples switch is on."""
    work = all_on(net, centre.layout)
    try:
        return build_grid(work, options)
    except PlflabError as error:
        if not CHANGING & centre.layout.positions.keys():
            raise
        fault = str(error).partition(";")[0]  # which need not be a fault of any sample
        raise NotCompilable(f"the network has no model with all that varies switched on ({fault})") from error
