"""``solve_batch``, and the choice between the compiled solver and ``runpp``."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from plflab._core.types import Bools, Floats, Net
from plflab.errors import FailedSamplesWarning, SlowSolverWarning, warn
from plflab.powerflow._kernel.iterations import SOLVED, TOLERANCE
from plflab.powerflow._model.checks import check_steps
from plflab.powerflow._model.convert import NotCompilable, build_grid
from plflab.powerflow._model.grid import DEMAND_SIGN, Grid, State, power_columns
from plflab.powerflow._model.injections import is_compiled
from plflab.powerflow._model.own_copy import private_copy
from plflab.powerflow._model.stored_options import review_stored
from plflab.powerflow._model.surprises import changed_cells, warn_of_dead_buses, warn_of_surprises
from plflab.powerflow.batch import Batch
from plflab.powerflow.compiled_solver import DOUBTFUL, CompiledSolver
from plflab.powerflow.inputs import Inputs, from_arrays
from plflab.powerflow.jacobian import state_response
from plflab.powerflow.options import Options
from plflab.powerflow.result_tables import Solution, variables
from plflab.powerflow.runpp_solver import solve_each
from plflab.powerflow.thermal import Thermal, check_ambient, review

_TANGENT_STEP = 1e-5


def solve_batch(
    net: Net,
    inputs: Mapping[str, ArrayLike],
    *,
    enforce_q_lims: bool = False,
    distributed_slack: bool = False,
    three_phase: bool = False,
    thermal: Thermal | None = None,
    threads: int | None = None,
) -> Batch:
    """Solve the AC load flow of many samples of one network.

    Parameters
    ----------
    net
        A pandapower network. It is not changed.
    inputs
        For each column that varies, such as ``"load.p_mw"``, an array of (samples, rows of that table).
        A DataFrame is matched by its column labels, and several DataFrames by their
        index, in the order of the first. With no entry, the network is solved as it is.
    enforce_q_lims, distributed_slack
        As in ``pandapower.runpp``, for each sample.
    three_phase
        Solves each phase, as ``runpp_3ph`` does. The results are then in ``res_bus_3ph`` and its like.
    thermal
        Lets resistances follow temperature. The input ``"ambient_c"`` then has one value a sample.
    threads
        How many to use; all cores by default. The results do not depend on it.
    """
    options = Options(enforce_q_lims, distributed_slack, threads, thermal, three_phase)
    net = private_copy(net, whole=False)
    samples = from_arrays(net, inputs, options.thread_count)
    review(net, thermal, samples.layout.positions)
    solver = solver_for(net, samples.typical(), options)
    warn_of_surprises(net, cells := changed_cells(net, samples), three_phase)
    batch = solver.solve(samples)
    if cells and batch.converged.any():
        warn_of_dead_buses(net, cells, solver.dead_buses(batch))
    if not batch.converged.all() and not solver.centre_has_solution():
        case = "the middle of these samples" if inputs else "the network as it is"
        failed = f"{(~batch.converged).sum():,} of {len(batch):,} samples failed"
        warn(
            f"The base case ({case}) has no load-flow solution, and {failed}. {solver.advice()}",
            FailedSamplesWarning,
        )
    return batch


def solver_for(net: Net, centre: Inputs, options: Options) -> "Solver":
    review_stored(net, options)
    if not options.three_phase:
        return Solver(net, centre, options)
    from plflab.powerflow.three_phase.solver import ThreePhaseSolver  # it builds on this module

    return ThreePhaseSolver(net, centre, options)


class Solver:
    """Solves any number of batches that vary the same cells, around one central sample."""

    def __init__(self, net: Net, centre: Inputs, options: Options) -> None:
        self.net, self._centre, self._options = net, centre, options
        self.compiled: CompiledSolver | None = None
        try:
            self.compiled = self._compile()
        except NotCompilable as reason:
            warn(f"Each sample goes through runpp, which is far slower, because {reason}.", SlowSolverWarning)
        self.slow = self.compiled is None

    def _compile(self) -> CompiledSolver:
        notes = check_steps(self.net, self._centre.layout.positions)
        grid = build_grid(self.net, self._options)
        for column in self._centre.layout.positions:
            if not is_compiled(grid, column):
                raise NotCompilable(f"the compiled solver cannot vary {column}")
        for note in notes:
            warn(note)
        compiled = CompiledSolver(grid, self._centre, self._options.thread_count)
        if not compiled.has_centre and solve_each(self.net, self._centre, self._options)[0].all():
            raise NotCompilable("the network's equations cannot be solved in a fixed order of elimination")
        return compiled

    def solve(self, inputs: Inputs) -> Batch:
        if self._options.thermal is not None:
            check_ambient(self.net, inputs)
        if self.compiled is None:
            converged, results = solve_each(self.net, inputs, self._options)
            return Batch(self.net, inputs, converged, sorted(results), partial(_copy_of, results))
        state = self.compiled.solve(inputs)
        if state.doubtful:
            warn(DOUBTFUL)
        return self._batch(self.compiled.grid, inputs, state)

    def tangent(self, inputs: Inputs, traditional: bool) -> tuple[Batch, Floats]:
        """The first-order neighbours of a solution, for reading derivatives off the result columns.

        The inputs are a base case, m steps away from it, and the m opposite steps. Each pair is shrunk by a
        factor, which is returned too, so that it moves the state by about 1e-5. Powers are quadratic in the
        state, so their central difference over a pair is their exact derivative.
        """
        assert self.compiled is not None
        grid, injections, count = self.compiled.grid, self.compiled.injections, inputs.samples // 2
        base = self.compiled.solve(inputs.one(0))
        injections.check_setpoints(inputs)
        terms = injections.terms(inputs)
        changes = (terms[:, 1 : count + 1] - terms[:, count + 1 : inputs.samples]) / 2
        response = state_response(grid, injections, terms[:, 0], base, changes, traditional)
        largest = abs(response).max(axis=0, initial=0)
        shrink = _TANGENT_STEP / np.where(largest > 1e-6 * _TANGENT_STEP, largest, _TANGENT_STEP)
        padding = np.zeros(inputs.values.shape[1] - inputs.samples)
        state = (
            base.array[:, :1]
            + np.hstack([0 * base.array[:, :1], response, -response, np.zeros((len(response), padding.size))])
            * np.r_[0, shrink, shrink, padding]
        )
        values = (
            inputs.values[:, :1]
            + np.nan_to_num(inputs.values - inputs.values[:, :1]) * np.r_[0, shrink, shrink, padding]
        )
        return self._batch(
            grid, replace(inputs, values=values), State(state, inputs.samples, grid.size)
        ), shrink

    def _batch(self, grid: Grid, inputs: Inputs, state: State) -> Batch:
        converged = state.array[-1, : inputs.samples] == SOLVED
        names = variables(self._options.thermal is not None)
        return Batch(self.net, inputs, converged, names, Solution(grid, inputs, state).column)

    @property
    def name(self) -> str:
        if self._options.three_phase:
            return "power-grid-model"
        return "runpp" if self.slow else "compiled"

    def dead_buses(self, batch: Batch) -> Bools:
        """Those that are energised in no sample."""
        if self.compiled is not None:
            return self.compiled.grid.node["bus"] < 0
        voltages = batch["res_bus_3ph.vm_a_pu" if self._options.three_phase else "res_bus.vm_pu"]
        return np.asarray(np.isnan(voltages).all(axis=0))

    def centre_has_solution(self) -> bool:
        return bool(self.solve(self._centre).converged[0])

    def advice(self) -> str:
        """What to look at when the central sample has no solution."""
        if self.compiled is not None and self.compiled.has_centre:
            return "It has one without reactive limits, so the generators cannot supply the reactive power."
        if (
            self._options.thermal is not None
            and solve_each(self.net, self._centre, replace(self._options, thermal=None))[0].all()
        ):
            return "It has one without the thermal model, so a branch runs away thermally; check the ratings."
        if self.net.get("user_pf_options", {}).get("tolerance_mva", 0) > TOLERANCE:
            return (
                "The looser tolerance_mva in net.user_pf_options is not used. If branches of almost no "
                "impedance need it, replace them by switches or raise net.sn_mva; else check the loads."
            )

        def total(table: str) -> float:
            column = partial(self._centre.column, self.net)
            power = np.asarray(sum(map(column, power_columns(table, "p")))) * column(f"{table}.scaling")
            return float(np.nansum(power[self.net[table].in_service.to_numpy(bool)]))

        demand = sum(sign * total(table) for table, sign in DEMAND_SIGN.items())
        return (
            f"The net demand is {demand:,.6g} MW and the generators are set to {total('gen'):,.6g} MW, "
            f"which leaves {demand - total('gen'):,.6g} MW and the losses to the slack; "
            "check the dispatch, the loads and their units."
        )


def _copy_of(results: dict[str, Floats], variable: str) -> Floats:
    return results[variable].copy()
