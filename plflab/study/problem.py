"""A study as the methods see it."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.rows import flagged
from plflab._core.threads import in_order
from plflab._core.types import SHARED, Bools, Floats, Ints, Net
from plflab._core.values import as_floats
from plflab.errors import NoSolutionError, PlflabError, noting, on_trial, warn
from plflab.operation.dispatch import Rule, dispatched
from plflab.operation.voltage_control import ControlledSolver, VoltageControl
from plflab.powerflow._model.injections import is_limit
from plflab.powerflow._model.stored_options import stored_options
from plflab.powerflow.base_solver import Solver
from plflab.powerflow.batch import Batch, table_of
from plflab.powerflow.inputs import Inputs, Layout
from plflab.powerflow.options import Options
from plflab.powerflow.solver import solver_for
from plflab.study.elements import Elements, describe
from plflab.study.idle_inputs import warn_of_inert_inputs
from plflab.study.moving_limits import limit_values, moving_limits
from plflab.study.unserved import MOST_UNSERVED, UNSERVED, buses_to_serve, topology_cells, unserved_mw
from plflab.uncertainty.joint import GaussianJoint, Joint
from plflab.uncertainty.samplers import CHUNK, Chunk, deferred
from plflab.uncertainty.wiring import Wiring

_TRIALS = 2_048  # samples that show whether a dispatch rule changes the topology


@dataclass(frozen=True)
class Problem:
    net: Net
    wiring: Wiring
    joint: Joint
    options: Options
    dispatch: Rule | None = None
    control: VoltageControl | None = None
    sampled_covariance: Floats | None = None  # stands in where the distributions and the dependence give none
    notes: list[str] = field(default_factory=list)  # the warnings that hold for every result of the study
    idle: dict[str, Ints] = field(default_factory=dict)  # the cells that one of them says have no effect
    needs_base_case: bool = True  # the steps of a time series can do without

    def __post_init__(self) -> None:
        if not self.wiring.is_reviewed:  # only now is it known what the dispatch may switch on
            self.wiring.warn_of_idle_elements(self.net, self.layout.positions)

    def review(self) -> None:
        """Give, once, the warnings that need a load flow."""
        if "_reviewed" not in vars(self):
            with noting(self.notes):
                warn_of_inert_inputs(self, self.idle)
            vars(self)["_reviewed"] = True

    def described(self) -> dict[str, object]:
        """What a result records of the model."""
        rules = {"dispatch": self.dispatch, "voltage_control": self.control}
        named = {k: getattr(rule, "__name__", repr(rule)) for k, rule in rules.items() if rule is not None}
        return self.options.described() | named

    @cached_property
    def switching(self) -> Bools:
        """For each input, whether it sets a switch, a count, or a step that is looked up in a table."""
        found = np.zeros(len(self.wiring.names), bool)
        for column, (rows, matrix) in self.wiring.matrices.items():
            table, _, name = column.partition(".")
            if not (column in SHARED or name.endswith(("_mw", "_mvar", "_ka", "_mva")) or is_limit(column)):
                frame = self.net[table]
                found[matrix.indices] |= not pd.api.types.is_float_dtype(frame[name])
                if (listed := flagged(frame, f"{name.removesuffix('_pos')}_dependency_table")).any():
                    found[matrix.indices[listed[rows]]] = True
        return found

    @cached_property
    def centre(self) -> Floats:
        """The mean of each input; its median where it has no mean, or sets a switch or a count."""
        marginals = self.wiring.marginals
        means = np.array([marginal.mean for marginal in marginals], dtype=float)
        means[self.switching] = np.nan
        for number in np.flatnonzero(~np.isfinite(means)):
            means[number] = marginals[number].from_scores(np.zeros(1))[0]
        return means

    @cached_property
    def all_on(self) -> Floats:
        """The centre, with each switch and count at its highest value."""
        values = self.centre.copy()
        for number in np.flatnonzero(self.switching):
            values[number] = self.wiring.marginals[number].from_scores(np.full(1, 4.5))[0]
        return values

    @cached_property
    def gaussian(self) -> GaussianJoint:
        """The joint distribution, for the methods that need a Gaussian copula and finite variances."""
        if not isinstance(joint := self.fitted_joint, GaussianJoint):
            raise PlflabError(
                f"This method cannot honour the study's dependence, because {joint.obstacle}; "
                "use 'monte-carlo', 'clustered-cumulant' or 'polynomial-chaos'."
            )
        self.check_variances()
        return joint

    @cached_property
    def fitted_joint(self) -> Joint:
        """The joint distribution, with a fitted normal copula for inputs that were measured together."""
        return self.joint if self.joint.stand_in is None else self.joint.stand_in()

    def warn_of_fitted_joint(self) -> None:
        if self.joint.stand_in is not None:
            warn(
                "This needs a normal copula, so one is fitted to the record of the inputs that were measured "
                "together. 'monte-carlo' draws from the record itself."
            )

    def check_variances(self) -> None:
        for name, marginal in zip(self.wiring.names, self.wiring.marginals, strict=True):
            if not np.isfinite(marginal.std):
                raise PlflabError(
                    f"Input {name!r} has no finite variance; truncate its distribution, or use 'monte-carlo'."
                )

    @cached_property
    def covariance(self) -> Floats:
        if self.sampled_covariance is not None:
            return self.sampled_covariance
        spread = np.array([marginal.std for marginal in self.gaussian.marginals], dtype=float)
        return self.gaussian.pearson * np.outer(spread, spread)

    def draw(self, sampler: str, samples: int, seed: int) -> Floats:
        """Samples of the inputs, as (inputs, samples)."""
        chunks = deferred(sampler, self.joint.dimensions, samples, seed)
        threads = self.options.thread_count if samples > CHUNK else 1
        values = np.empty((len(self.wiring.names), samples))

        def fill(number: int, chunk: Chunk) -> None:
            values[:, number * CHUNK : (number + 1) * CHUNK] = self.joint.transform(chunk())

        list(in_order((partial(fill, *each) for each in enumerate(chunks)), threads))
        return values

    def draw_deviations(self, sampler: str, samples: int, seed: int) -> Floats:
        """The same samples, less the centre."""
        return self.draw(sampler, samples, seed) - self.centre[:, None]

    @cached_property
    def solver(self) -> Solver:
        solver = solver_for(self.net, self.inputs(self.centre[:, None]), self.options)
        with on_trial():
            has_solution = not self.needs_base_case or solver.centre_has_solution()
        if not has_solution:
            solver.centre_has_solution()  # now its warnings say why
            raise NoSolutionError(
                f"The base case, with every input at its mean, has no load-flow solution. {solver.advice()}"
            )
        return solver if self.control is None else ControlledSolver(solver, self.control)

    @cached_property
    def layout(self) -> Layout:
        """The cells that the inputs, the dispatch and the voltage control set."""
        return self.inputs(self.centre[:, None]).layout

    @cached_property
    def base_case(self) -> Batch:
        return self._as_solved(self.centre[:, None])

    @cached_property
    def elements(self) -> Elements:
        moving = {name: (rows, self.extended(self.base_case)[name][0]) for name, rows in self._moving.items()}
        elements = describe(self.net, self.inputs(self.centre[:, None]), moving, self.options)
        if self.to_serve is not None:
            elements["bus"][MOST_UNSERVED] = np.where(self.to_serve, 0.0, np.nan)
        return elements

    @cached_property
    def to_serve(self) -> Bools | None:
        """The buses whose load a sample may cut off; None if the topology is the same in all."""
        cells = topology_cells(self.net, self.layout)
        return buses_to_serve(self.net, cells) if cells else None

    def check_topology(self) -> None:
        """Refuse a dispatch rule that changes the topology, which one linear model would average over."""
        cells = topology_cells(self.net, self.layout)
        if ruled := [column for column in cells if column in self.dispatch_columns]:
            answer = self._dispatched(np.column_stack([self.centre, self.draw("random", _TRIALS, 0)]))
            for column in ruled:
                if np.ptp(answer[column][1][cells[column]], axis=1).any():
                    raise PlflabError(
                        f"The dispatch rule switches {column}, which has no derivative; use 'monte-carlo'."
                    )

    def __getstate__(self) -> dict[str, object]:
        """The solver holds memory that belongs to threads, so a copy builds its own."""
        return {name: value for name, value in vars(self).items() if name not in ("solver", "base_case")}

    def solve(self, values: Floats, as_runpp: bool = False) -> Batch:
        """The load flows for values of the inputs, given as (inputs, samples).

        Unless ``as_runpp``, an angle is within 180° of its base case, so that it has no jump at ±180°.
        """
        return self.extended(self._as_solved(values), as_runpp)

    def extended(self, batch: Batch, as_runpp: bool = False) -> Batch:
        """With the limits that vary and the unserved load as variables, and angles as from ``solve``."""
        enforced = self.options.enforce_q_lims or stored_options(self.net).get("enforce_q_lims", False)
        columns = dict.fromkeys(self._moving, partial(limit_values, batch, enforced))
        if self.to_serve is not None:
            table = "res_bus_3ph" if self.options.three_phase else "res_bus"
            columns[f"{table}.{UNSERVED}"] = partial(unserved_mw, batch, self.to_serve)
        if not as_runpp:
            columns |= {name: partial(_near, batch, base) for name, base in self._far_angles.items()}
        return batch._with(columns) if columns else batch

    @cached_property
    def _moving(self) -> dict[str, Bools]:
        return moving_limits(self.net, self.layout.positions, self.options)

    @cached_property
    def _far_angles(self) -> dict[str, Floats]:
        """The base case of the variables with an angle that may come near ±180°."""
        base = self.base_case
        if self.switching.any() and self.solver.dead_buses(base).any():  # other samples may energise them
            base = on if (on := self._as_solved(self.all_on[:, None])).converged[0] else base
        angles = [name for name in base if name.endswith("_degree") and len(self.net[table_of(name)])]
        return {name: values for name in angles if (abs(values := base[name].T) > 90).any()}

    def _as_solved(self, values: Floats) -> Batch:
        inputs = self.inputs(values)
        return self.solver.solve(inputs)

    def inputs(self, values: Floats) -> Inputs:
        """The cells that vary, after the dispatch and before voltage control."""
        if self.dispatch is None and self.control is None:
            return self._wired(values)
        columns, samples = self.wiring.columns(values), values.shape[1]
        if self.dispatch is not None:
            answer = self._dispatched(values)
            if list(answer) != self.dispatch_columns:
                raise PlflabError(
                    f"The dispatch rule set {list(answer)}, but {self.dispatch_columns} in the base case; "
                    "return the same columns every time."
                )
            columns |= answer
        if self.control is not None:
            columns |= self.control._at_rest(self.net, columns, samples)
        return Inputs.of(self.net, columns, samples)

    def _dispatched(self, values: Floats) -> dict[str, tuple[Ints, Floats]]:
        assert self.dispatch is not None
        return dispatched(self.dispatch, self.net, self._wired(values))

    def _wired(self, values: Floats) -> Inputs:
        return Inputs.scaled(Layout(self.wiring.cells), values, self.wiring.sources, self.wiring.factors)

    @cached_property
    def dispatch_columns(self) -> list[str]:
        return [] if self.dispatch is None else list(self._dispatched(self.centre[:, None]))

    def checked_values(self, values: Any) -> Floats:
        """From a user's (samples, inputs), or a DataFrame by input name, to (inputs, samples)."""
        names = self.wiring.names
        if isinstance(values, pd.DataFrame):
            if odd := values.columns.symmetric_difference(names).tolist():
                raise PlflabError(
                    f"The input {odd[0]!r} is not in both the study and the values; match the columns."
                )
            values = values[names]
        array = as_floats(values, "The values")
        if array.ndim != 2 or array.shape[1] != len(names):
            raise PlflabError(f"The values have the shape {array.shape}; give (samples, {len(names)}).")
        if not np.isfinite(array).all():
            sample, number = np.argwhere(~np.isfinite(array))[0]
            raise PlflabError(
                f"Input {names[number]!r} is {array[sample, number]} in sample {sample}; "
                "give a finite number."
            )
        return array.T


def _near(batch: Batch, base: Floats, variable: str) -> Floats:
    values = batch._column(variable)
    return values - 360 * np.nan_to_num(np.round((values - base) / 360))
