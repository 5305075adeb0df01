"""``solve_batch``, and the choice of a solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from numpy.typing import ArrayLike

from plflab._core.types import Net
from plflab.errors import FailedSamplesWarning, PlflabError, SlowSolverWarning, warn
from plflab.powerflow._model.changeable import possible
from plflab.powerflow._model.convert import NotCompilable
from plflab.powerflow._model.own_copy import private_copy
from plflab.powerflow._model.stored_options import review_stored
from plflab.powerflow._model.surprises import (
    active_controllers,
    changed_cells,
    warn_of_dead_buses,
    warn_of_surprises,
)
from plflab.powerflow.base_solver import Solver
from plflab.powerflow.batch import Batch
from plflab.powerflow.compiled_solver import CompiledSolver
from plflab.powerflow.control.solver import ControllerSolver, Controls
from plflab.powerflow.grouped_solver import GroupedSolver, grouping_cells
from plflab.powerflow.inputs import Inputs, from_arrays
from plflab.powerflow.options import Options
from plflab.powerflow.runpp_solver import RunppSolver
from plflab.powerflow.thermal import Thermal, review

_SLOW = "Each sample goes through runpp, which is far slower, because {}."


def solve_batch(
    net: Net,
    inputs: Mapping[str, ArrayLike],
    *,
    enforce_q_lims: bool = False,
    distributed_slack: bool = False,
    three_phase: bool = False,
    thermal: Thermal | None = None,
    threads: int | None = None,
    run_control: bool = False,
) -> Batch:
    """Solve the AC load flow of many samples of one network.

    Each sample gets the results that ``pandapower.runpp`` would give it. Powers, their scaling, voltage
    set-points, the ambient temperature, outages, switches, taps and shunt steps vary at compiled speed. If
    another column varies, such as ``"line.length_km"``, each sample goes through ``runpp``, and a
    ``SlowSolverWarning`` says so. A bus that a sample cuts off from every slack has the voltage NaN.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is not changed.
    inputs : dict of str to array-like
        For each column that varies, such as ``"load.p_mw"``, an array of (samples, rows of that table) in the
        column's unit. A DataFrame is matched by its column labels. Several DataFrames are matched by their
        index, in the order of the first. With an empty dict, the network is solved as it is.
    enforce_q_lims : bool, default False
        Whether a generator that reaches a reactive limit stays at that limit and lets its voltage go.
    distributed_slack : bool, default False
        Whether generators and external grids share the slack power by their ``slack_weight``.
    three_phase : bool, default False
        Whether to solve each phase, as ``runpp_3ph`` does. The results are then in ``res_bus_3ph`` and
        similar tables. It cannot be combined with the two options above, or with ``thermal``.
    thermal : Thermal, optional
        Lets resistances follow temperature. The input ``"ambient_c"`` then has one value a sample, in °C.
    threads : int, optional
        How many threads to use. By default all cores are used. The results do not depend on it.
    run_control : bool, default False
        Whether to run the network's own controllers, such as tap changers, in each sample as ``runpp`` does.
        ``batch["trafo.tap_pos"]`` and ``batch["shunt.step"]`` are then where they ended.

    Returns
    -------
    Batch
        Every result column of every sample. A sample without a solution is flagged, and its results are NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> loads = np.outer([0.8, 1.0, 1.2], net.load.p_mw)  # three samples
    >>> batch = plflab.solve_batch(net, {"load.p_mw": loads})
    >>> batch["res_ext_grid.p_mw"].round()
    array([[ 10.],
           [ 72.],
           [135.]])
    """
    options = Options(enforce_q_lims, distributed_slack, threads, thermal, three_phase, run_control)
    net = private_copy(net, whole=False)
    samples = from_arrays(net, inputs, options.thread_count)
    review(net, thermal, samples.layout.positions)
    solver = solver_for(net, samples.typical(), options)
    warn_of_surprises(net, cells := changed_cells(net, samples), options)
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


def solver_for(net: Net, centre: Inputs, options: Options) -> Solver:
    """The fastest solver that can model this network and vary the cells of ``centre``."""
    review_stored(net, options)
    without = replace(options, run_control=False)
    if not (options.run_control and active_controllers(net)):
        return _uncontrolled(net, centre, without)
    try:
        controls = Controls.of(net)
    except NotCompilable as reason:
        if options.three_phase:
            raise PlflabError(
                f"run_control does not work in three phases because {reason}; take that one out of service."
            ) from None
        warn(_SLOW.format(reason), SlowSolverWarning)
        return RunppSolver(net, centre, options)
    solver = _uncontrolled(net, controls.started(net, centre), without)
    return ControllerSolver(solver, centre, controls) if controls.named else solver


def _uncontrolled(net: Net, centre: Inputs, options: Options) -> Solver:
    if options.three_phase:
        from plflab.powerflow.three_phase.solver import ThreePhaseSolver  # power-grid-model loads only now

        return ThreePhaseSolver(net, centre, options)
    centre = possible(net, centre)
    if grouping_cells(net, centre.layout):
        return GroupedSolver(net, centre, options, partial(_balanced, told=set()))
    return _balanced(net, centre, options, set())


def _balanced(net: Net, centre: Inputs, options: Options, told: set[str]) -> Solver:
    """``told`` are the reasons for a slow solver that the user has been given."""
    try:
        return CompiledSolver(net, centre, options)
    except NotCompilable as reason:
        if str(reason) not in told:
            warn(_SLOW.format(reason), SlowSolverWarning)
        told.add(str(reason))
    return RunppSolver(net, centre, options)
