"""New plants in a study's network: how they are connected, and where they can be."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp

from plflab._core.types import Floats, Net
from plflab._core.values import is_real, short_repr
from plflab.errors import PlflabError, on_trial
from plflab.methods.options import POSITIVE, one_of
from plflab.operation.voltage_control import ControlledSolver, VoltageControl
from plflab.powerflow._model.own_copy import private_copy
from plflab.powerflow.base_solver import Solver
from plflab.powerflow.inputs import Inputs
from plflab.study.problem import Problem
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.wiring import Wiring

PHASES = ("a", "b", "c")
_PROBE_MW = 1e-6


class Place(NamedTuple):
    bus: Hashable
    phase: str | None  # None for a balanced plant


@dataclass(frozen=True)
class Connection:
    """What all new plants have in common."""

    table: str
    power_factor: float | None
    control: VoltageControl | None  # the one that the plants take part in
    mva_per_mw: float

    @classmethod
    def of(
        cls, own: Problem, kind: str, power_factor: Any, phase: str | None, control: Any, mva_per_mw: float
    ) -> Connection:
        table = "load" if one_of(("generation", "load")).checked("kind", kind) == "load" else "sgen"
        if phase is not None:
            if not own.options.three_phase:
                raise PlflabError("A plant on one phase needs phases; give the study three_phase=True.")
            table = f"asymmetric_{table}"
        if power_factor is not None and not (is_real(power_factor) and 0 < abs(power_factor) <= 1):
            raise PlflabError(
                f"power_factor is {short_repr(power_factor)}; give a cos φ from -1 to 1 other than 0."
            )
        can_join = table == "sgen" and power_factor is None
        if control is None:
            control = can_join and own.control is not None and own.control._rows is None
        if not isinstance(control, bool | np.bool_ | VoltageControl):
            raise PlflabError(f"control is {short_repr(control)}; give True, False or plflab.DroopControl().")
        if control and not can_join:
            raise PlflabError(
                "Voltage control sets the reactive power of a balanced generator; leave out control=, or "
                "else power_factor=, phase= and kind='load'."
            )
        if not isinstance(control, VoltageControl):
            if control and own.control is None:
                raise PlflabError("The study has no voltage control; give control=plflab.DroopControl().")
            control = own.control if control else None
        elif own.control is not None:
            raise PlflabError("The study has a voltage control already; give control=True to join it.")
        elif control._rows is not None or control._rating_mva is not None:
            raise PlflabError(
                "control= is for the new plant alone; leave out its rows= and rating_mva=, and give the "
                "rating as mva_per_mw=."
            )
        return cls(table, power_factor, control, POSITIVE.checked("mva_per_mw", mva_per_mw))

    def described(self) -> dict[str, object]:
        control = {"control": repr(self.control), "mva_per_mw": self.mva_per_mw} if self.control else {}
        return {"plant": self.table, "power_factor": self.power_factor, **control}


class Sizes:
    """The installed MW at each place in the samples that are being solved, as (places, samples or 1)."""

    mw: Floats = np.zeros((1, 1))


class _Sized(ControlledSolver):
    """A voltage control whose last units are the new plants, with inverters that grow with their size."""

    def __init__(self, inner: Solver, problem: WithPlants) -> None:
        assert problem.control is not None and problem.connection is not None
        super().__init__(inner, problem.control)
        self._sizes, self._count, self._factor = problem.sizes, problem.count, problem.connection.mva_per_mw

    def ratings(self, inputs: Inputs) -> Floats:
        ratings = np.repeat(super().ratings(inputs), inputs.samples, axis=1)
        ratings[-self._count :] = self._factor * self._sizes.mw
        return ratings


@dataclass(frozen=True)
class WithPlants(Problem):
    """A study's problem, with a further input for the real power of a new plant at each of some places."""

    connection: Connection | None = None
    count: int = 0
    sizes: Sizes = Sizes()  # noqa: RUF009  ``of`` gives each its own

    @classmethod
    def of(cls, own: Problem, places: Sequence[Place], connection: Connection) -> WithPlants:
        net, table = _with_rows(own.net, connection.table, places), connection.table
        labels, control = net[table].index[-len(places) :], own.control
        plants = [
            Input(
                f"{table}.p{'' if phase is None else f'_{phase}'}_mw",
                label,
                0.0,
                name=f"new plant {label}",
                power_factor=connection.power_factor,
            )
            for label, (_, phase) in zip(labels, places, strict=True)
        ]
        if control is not None or connection.control is not None:
            units, ratings = (np.zeros(0, int), np.zeros(0)) if control is None else control._units(own.net)
            joining = labels.tolist() if connection.control else []
            control = copy.copy(control or connection.control)
            assert control is not None
            control._rows = [*net.sgen.index[units], *joining]
            control._rating_mva = np.append(ratings, np.ones(len(joining)))
        wiring = Wiring(net, [*own.wiring.inputs, *plants])
        wiring.is_reviewed = True
        problem = cls(net, wiring, own.joint, own.options, own.dispatch, control)
        problem = replace(problem, connection=connection, count=len(places), sizes=Sizes())
        try:
            _ = problem.dispatch_columns
        except (PlflabError, ValueError) as error:
            raise PlflabError(
                f"The new plants are further rows of net.{table}, and the dispatch rule fails with them "
                f"({error}); let it take the number of rows from the samples that it is given."
            ) from error
        return problem

    @cached_property
    def solver(self) -> Solver:
        solver = super().solver
        is_joined = self.connection is not None and self.connection.control is not None
        return _Sized(solver.inner, self) if is_joined and isinstance(solver, ControlledSolver) else solver


def _with_rows(own: Net, table: str, places: Sequence[Place]) -> Net:
    net, buses = copy.copy(own), [place.bus for place in places]
    net[table] = own[table].copy()
    if table.startswith("asymmetric"):
        for bus in buses:
            getattr(pp, f"create_{table}")(net, bus)
    else:
        getattr(pp, f"create_{table}s")(net, buses, 0.0)
    return private_copy(net, whole=False)


def obstacles(problem: Problem, places: Sequence[Place], connection: Connection) -> dict[Place, str]:
    """The places at which a capacity has no meaning, each with the reason."""
    net, gen = problem.net, problem.net.gen
    slack = {*net.ext_grid.bus[net.ext_grid.in_service], *gen.bus[gen.in_service & gen.slack]}
    with on_trial():
        batch = problem.solve(np.column_stack([problem.centre, problem.all_on]))
    dead = set(net.bus.index[problem.solver.dead_buses(batch)])
    found = {each: "slack bus" for each in places if each.bus in slack}
    found |= {each: "not energised" for each in places if each.bus in dead}
    if problem.options.three_phase and (rest := [each for each in places if each not in found]):
        trial = WithPlants.of(problem, rest, connection)
        vars(trial)["centre"] = centre = np.append(problem.centre, np.zeros(len(rest)))
        refused = _refused(trial, centre, np.arange(-len(rest), 0))
        found |= {rest[each]: "lacks the phase or an earthed neutral" for each in refused}
    return found


def _refused(trial: Problem, centre: Floats, plants: np.ndarray) -> list[int]:
    """Those of some plants whose power the three-phase solver does not accept."""
    values, solver = centre.copy(), trial.solver
    values[plants] = _PROBE_MW
    try:
        with on_trial():
            solver.solve(trial.inputs(values[:, None]))
    except PlflabError:
        if plants.size == 1:
            return plants.tolist()
        return [each for half in np.array_split(plants, 2) for each in _refused(trial, centre, half)]
    return []
