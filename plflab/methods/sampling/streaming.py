"""Setting up a streamed run: what it summarises, and where it left off."""

import os
import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from plflab._core.types import Floats
from plflab.errors import PlflabError, suggest
from plflab.io._files.paths import expanded
from plflab.methods.sampling.schedule import Span, solved_pieces
from plflab.powerflow.batch import Batch, counterpart, table_of
from plflab.powerflow.control.reports import AT_STOP
from plflab.results._sources.streamed import Plan, Streamed, Tally
from plflab.results.limits import Limit, limits_from
from plflab.results.result import Result, load_result
from plflab.study.problem import Problem
from plflab.uncertainty.samplers import deferred

SUMMARISED = ("res_bus.vm_pu", "res_line.p_from_mw", "res_trafo.p_hv_mw", "res_ext_grid.p_mw")
_PILOT, _SLOW_PILOT = 256, 16
_RARE_SCORES = np.array([-5.5, 5.5])
_SAVE_SECONDS = 30.0


def plan(problem: Problem, seed: int, variables: Iterable[str], limits: list[Limit], usual: bool) -> Plan:
    """With ``usual``, voltages, real flows and controlled taps are summarised too."""
    chunk = next(deferred("random", problem.joint.dimensions, pilot_size(problem), seed))
    # The base case has a solution, so the pilot has one too.
    pilot = problem.solve(values := np.column_stack([problem.joint.transform(chunk()), problem.centre]))
    names = summarised(problem, pilot, variables, limits, usual)
    return Plan.of(problem.wiring.names, pilot, _rare_values(problem, values), names, limits)


def pilot_size(problem: Problem) -> int:
    return _SLOW_PILOT if problem.solver.slow else _PILOT


def summarised(
    problem: Problem, pilot: Batch, variables: Iterable[str], limits: list[Limit], usual: bool
) -> list[str]:
    """The variables that are asked for, and those that the limits read."""
    names = (
        [counterpart(name, pilot.variables) for name in (*SUMMARISED, *AT_STOP, *AT_STOP.values())]
        if usual
        else []
    )
    names = [name for name in names if name in pilot.variables and table_of(name) in problem.elements]
    names += [*variables, *(name for limit in limits for name in limit.variables)]
    for name in names:
        if name not in pilot.variables:
            raise PlflabError(f"There is no result {name!r}; {suggest(name, pilot.variables)}")
    return list(dict.fromkeys(names))


def bytes_a_sample(problem: Problem) -> int:
    """Of a kept one: the inputs, the cells that they set, and the voltages, or from runpp all results."""
    per_bus = problem.solver.floats_per_bus
    return 8 * (len(problem.wiring.names) + problem.layout.size + per_bus * len(problem.net.bus))


def _rare_values(problem: Problem, pilot: Floats) -> Batch | None:
    """The base case with one input at a time at a value far beyond the pilot's, such as a rare outage."""
    ends = np.reshape([each.from_scores(_RARE_SCORES) for each in problem.wiring.marginals], (-1, 2))
    reach = 32 * pilot.std(axis=1, keepdims=True) + 1e-9 * abs(ends)
    numbers, sides = np.nonzero(abs(ends - problem.centre[:, None]) > reach)
    if not (numbers := numbers[: pilot.shape[1]]).size:
        return None
    points = np.repeat(problem.centre[:, None], numbers.size, axis=1)
    points[numbers, np.arange(numbers.size)] = ends[numbers, sides[: numbers.size]]
    try:
        return problem.solve(points)
    except Exception:  # the run reports such a value, if it ever draws one
        return None


def counted_limits(problem: Problem, limits: Mapping[str, Any] | None) -> list[Limit]:
    """The network's own, and those of the user's that differ."""
    own = limits_from(problem.elements, None)
    pairs = zip(limits_from(problem.elements, limits), own, strict=True)
    return own + [limit for limit, same in pairs if not Tally.of(same).is_of(limit)]


def summarise(problem: Problem, plan: Plan, spans: list[Span]) -> Streamed:
    summary = plan.start()
    for values, batch in solved_pieces(problem, spans):
        plan.add(summary, values, batch)
    return summary


class Checkpoint:
    """A saved result that a run brings up to date as it goes, and goes on from."""

    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise PlflabError(f"checkpoint is {path!r}; give the path of a file.")
        self._path, self._saved_at = expanded(path), time.monotonic()
        self.earlier = load_result(self._path) if self._path.exists() else None
        if self.earlier is None and not os.access(self._path.parent, os.W_OK):
            raise PlflabError(
                f"Cannot write {self._path}; choose a folder that exists and can be written to."
            )

    def resumed(self, fresh: Result, plan: Plan) -> tuple[Streamed, Plan]:
        """The summary to go on from, if the file is of the run that ``fresh`` starts, and its own bins."""
        new = fresh._source
        assert isinstance(new, Streamed)
        if self.earlier is None:
            return new, plan
        old, settings = self.earlier._source, self.earlier.settings
        if not isinstance(old, Streamed):
            raise self._foreign("it is no streamed run")
        for name in sorted((settings.keys() | fresh.settings.keys()) - {"samples"}):
            if settings.get(name) != fresh.settings.get(name):
                raise self._foreign(f"its {name} is {settings.get(name)!r}, not {fresh.settings.get(name)!r}")
        if (old.variables, old.input_names) != (new.variables, new.input_names):
            raise self._foreign("it has other inputs or variables")
        # Version 1 names no solver, and did not count the range of a generator that shares a slack.
        is_short = not self.earlier.solver and settings.get("distributed_slack")
        if (
            is_short
            or len(old.tallies) != len(plan.limits)
            or not all(map(Tally.is_of, old.tallies, plan.limits))
        ):
            raise self._foreign("it counts other limits")
        layouts = {variable: old.histograms[variable].layout for variable in plan.layouts}
        for variable, layout in plan.layouts.items():
            # The pilot's results stand for the network, the distributions and the dependence.
            if layout.shape != layouts[variable].shape or not np.allclose(
                layout[:, :3], layouts[variable][:, :3], 1e-6, 1e-6
            ):
                raise self._foreign("its network or inputs differ")
        return old, Plan(plan.input_names, layouts, plan.limits, plan.supplied)

    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at > _SAVE_SECONDS

    def save(self, result: Result) -> None:
        result.save(self._path)
        self._saved_at = time.monotonic()

    def _foreign(self, why: str) -> PlflabError:
        return PlflabError(
            f"{self._path} is not a checkpoint of this run: {why}; delete it, or choose another."
        )
