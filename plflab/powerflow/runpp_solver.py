"""Modelling each sample anew, for the cases that the compiled solver cannot take as one batch."""

import copy
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import ControllerNotConverged
from pandapower.control import run_control

from plflab._core.types import SHARED, Bools, Floats, Net
from plflab.errors import PlflabError, first_few, warn
from plflab.powerflow._kernel.iterations import NEWTON_STEPS, SOLVED, TOLERANCE
from plflab.powerflow._model.checks import check_network, check_steps, has_slack
from plflab.powerflow._model.convert import NotCompilable, build_grid, with_curves_as_limits
from plflab.powerflow._model.grid import DEMAND_SIGN, power_columns
from plflab.powerflow._model.labels import element_tables, relabelled
from plflab.powerflow._model.refusals import modelled
from plflab.powerflow._model.stored_options import starts_from_results, stored_options
from plflab.powerflow._model.surprises import active_controllers
from plflab.powerflow.base_solver import Solver
from plflab.powerflow.batch import Batch, table_of
from plflab.powerflow.control.reports import AT_STOP, warn_of_hunting
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.newton_raphson import DOUBTFUL, NewtonRaphson
from plflab.powerflow.options import Options
from plflab.powerflow.result_tables import SIDES, Solution, variables
from plflab.powerflow.runpp_heating import solve_warm
from plflab.powerflow.thermal import check_ambient

_Results = dict[str, Floats]  # by result column; empty if there is no solution

_HUNTS = "hunts"

# runpp's first guess divides by each reactance, so one of 0 becomes this share of the resistance.
_TRACE = 1e-9
_REACTANCES = {
    "line": {"x_ohm_per_km": "r_ohm_per_km"},
    "impedance": {"xft_pu": "rft_pu"},
    "xward": {"x_ohm": "r_ohm"},
}


class RunppSolver(Solver):
    name, floats_per_bus, slow = "runpp", 80, True

    def __init__(self, net: Net, centre: Inputs, options: Options) -> None:
        super().__init__(net, centre, options)
        self.has_derivative = not options.run_control

    def solve(self, inputs: Inputs) -> Batch:
        check_ambient(self.net, self.options.thermal, inputs)
        converged, results = solve_each(self.net, inputs, self.options)
        return Batch(self.net, inputs, converged, sorted(results), partial(_copy_of, results))

    def advice(self) -> str:
        cold = replace(self.options, thermal=None)
        if self.options.thermal is not None and solve_each(self.net, self.centre, cold)[0].all():
            return "It has one without the thermal model, so a branch runs away thermally; check the ratings."
        if self.net.get("user_pf_options", {}).get("tolerance_mva", 0) > TOLERANCE:
            return (
                "The looser tolerance_mva in net.user_pf_options is not used. If branches of almost no "
                "impedance need it, replace them by switches or raise net.sn_mva; else check the loads."
            )

        def total(table: str) -> float:
            column = partial(self.centre.column, self.net)
            power = np.asarray(sum(map(column, power_columns(table, "p")))) * column(f"{table}.scaling")
            return float(np.nansum(power[self.net[table].in_service.to_numpy(bool)]))

        demand = sum(sign * total(table) for table, sign in DEMAND_SIGN.items())
        return (
            f"The net demand is {demand:,.6g} MW and the generators are set to {total('gen'):,.6g} MW, "
            f"which leaves {demand - total('gen'):,.6g} MW and the losses to the slack; "
            "check the dispatch, the loads and their units."
        )


def _copy_of(results: _Results, variable: str) -> Floats:
    return results[variable].copy()


def solve_each(net: Net, inputs: Inputs, options: Options) -> tuple[Bools, _Results]:
    """Which samples have a solution, and every result column as (rows, samples)."""
    work = copy.deepcopy(net)
    varying = {column: inputs.column(net, column) for column in inputs.layout.positions.keys() - {*SHARED}}
    converged, notes = np.zeros(inputs.samples, bool), set[str]()

    def blank(variable: str) -> Floats:
        return np.full((len(net[table_of(variable)]), inputs.samples), np.nan)

    names = [*variables(options.thermal), *(AT_STOP if options.run_control else ())]
    results = {variable: blank(variable) for variable in names}
    for sample in range(inputs.samples):
        for column, values in varying.items():
            table, name = column.split(".", 1)
            work[table][name] = as_column(values[:, sample], net[table][name], column, f"sample {sample}")
        try:
            found = _solve_one(work, inputs.one(sample), options, notes, net)
        except PlflabError as error:
            raise PlflabError(f"In sample {sample}, {error}" if varying else error) from error.__cause__
        converged[sample] = bool(found)
        for variable, values in found.items():
            if variable not in results:
                results[variable] = blank(variable)
            results[variable][:, sample] = values
    for note in sorted(notes - {_HUNTS}):
        warn(note)
    if _HUNTS in notes:
        warn_of_hunting([f"one of the controllers ({first_few(active_controllers(net), 4)})"])
    for table, sides in SIDES.items():
        powers = [
            np.hypot(results[f"res_{table}.p_{side}_mw"], results[f"res_{table}.q_{side}_mvar"])
            for side in sides
        ]
        results |= {f"res_{table}.s_{side}_mva": power for side, power in zip(sides, powers, strict=True)}
        results[f"res_{table}.s_mva"] = np.maximum.reduce(powers)
    return converged, results


def _solve_one(net: Net, sample: Inputs, options: Options, notes: set[str], given: Net) -> _Results:
    if not has_slack(net):
        return {}
    check_network(net)
    notes.update(check_steps(net))
    if options.run_control:
        return modelled(net, partial(_with_controllers, sample=sample, options=options, notes=notes))
    if options.enforce_q_lims or stored_options(net).get("enforce_q_lims"):
        with suppress(NotCompilable):
            return _within_limits(net, sample, options, notes, given)
    attempt = partial(_by_runpp, sample=sample, options=options)
    found = modelled(net, partial(attempt, start=True))
    if not found and starts_from_results(net) and net.res_bus.vm_pu.isna().any():
        return modelled(net, partial(attempt, start=False))  # a bus without a stored voltage may be live now
    return found


def _within_limits(net: Net, sample: Inputs, options: Options, notes: set[str], given: Net) -> _Results:
    """By the compiled solver, since after a round without a solution runpp goes on from diverged voltages."""
    grid = build_grid(modelled(net, with_curves_as_limits), options)
    air = {
        each: (np.arange(1), sample.column(net, each)) for each in SHARED if each in sample.layout.positions
    }
    inputs = Inputs.of(net, air, 1)
    solver = NewtonRaphson(
        grid, inputs, 1, lambda: build_grid(modelled(given, with_curves_as_limits), options)
    )
    state = solver.solve(inputs)
    if state.array[-1, 0] != SOLVED:
        if solver.has_centre:
            return {}
        raise NotCompilable("its equations may need pivoting")
    notes.update([DOUBTFUL] if state.doubtful else [])
    solution = Solution(grid, inputs, state)
    return {variable: solution.column(variable)[:, 0] for variable in variables(options.thermal)}


def _by_runpp(net: Net, sample: Inputs, options: Options, start: bool) -> _Results:
    work = relabelled(net)
    work.user_pf_options = stored_options(net, start)
    if starts_from_results(work):  # runpp writes into these, and the next sample starts from them too
        work.update({table: frame.copy() for table, frame in work.items() if table.startswith("res_")})
    return _tables(work) if _solves(work, sample, options) else {}


def _with_controllers(net: Net, sample: Inputs, options: Options, notes: set[str]) -> _Results:
    work = copy.deepcopy(net)  # controllers keep a state, and know their elements by label
    work.user_pf_options = stored_options(net, start=False)

    def run(net: Net, **_: object) -> None:
        if not _solves(net, sample, options):
            raise pp.LoadflowNotConverged

    try:
        run_control(work, run=run)
        run(work)  # the controllers need not have asked for a load flow
    except (pp.LoadflowNotConverged, ControllerNotConverged) as error:
        notes.update([_HUNTS] if isinstance(error, ControllerNotConverged) else [])
        return {}
    steps = (column.split(".") for column in AT_STOP)
    return _tables(work) | {f"{table}.{name}": work[table][name].to_numpy(float) for table, name in steps}


def _solves(work: Net, sample: Inputs, options: Options) -> bool:
    runs = partial(_runs, work, options)
    return runs() if options.thermal is None else solve_warm(work, options.thermal, runs, sample)


def _tables(work: Net) -> _Results:
    _restore_set_points(work)
    found: _Results = {}
    for table in element_tables(work):
        frame = work[f"res_{table}"].reindex(work[table].index)
        found |= dict(zip(f"res_{table}." + frame.columns, frame.to_numpy(dtype=float).T, strict=True))
    return found


def _restore_set_points(work: Net) -> None:
    """runpp returns a held voltage to within rounding, which would decide whether it is above a limit."""
    vm = work.res_bus.vm_pu
    for set_point in {*work.gen.vm_pu, *work.ext_grid.vm_pu}:
        vm = vm.mask((vm - set_point).abs() < 1e-13, set_point)
    work.res_bus["vm_pu"] = vm


def as_column(values: Floats, original: pd.Series, column: str, where: str) -> np.ndarray:
    if pd.api.types.is_bool_dtype(original):
        if (wrong := values[(values != 0) & (values != 1)]).size:
            raise PlflabError(f"{column} is {wrong[0]:g} in {where}; give 0 or 1.")
        return values != 0
    whole = pd.api.types.is_integer_dtype(original) and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values.copy()


def _runs(work: Net, options: Options) -> bool:
    # A load flow that fails halfway leaves its auxiliary generators and converters behind.
    tables = {table: work[table] for table in ("gen", "vsc", "shunt", "trafo", *_REACTANCES)}
    work.update({table: frame.copy() for table, frame in tables.items()})
    for table, columns in _REACTANCES.items():
        for x, r in columns.items() if len(frame := work[table]) else ():
            frame[x] = np.where(frame[x] == 0, _TRACE * frame[r], frame[x])
    vk = work.trafo.vk_percent.to_numpy()
    work.trafo["vk_percent"] = np.where(vk == work.trafo.vkr_percent, vk * (1 + 1e-15), vk)
    try:
        pp.runpp(work, numba=False, lightsim2grid=False, max_iteration=NEWTON_STEPS, **options.for_runpp())
    except pp.LoadflowNotConverged:
        return False
    finally:
        work.update(tables)
    return True
