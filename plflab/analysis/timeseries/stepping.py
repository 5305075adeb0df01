"""Solving whole paths, piece by piece, with the taps and the batteries carried from step to step."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from plflab._core.types import Bools, Floats, Ints, Net
from plflab.analysis.timeseries.energy import powers_mw
from plflab.analysis.timeseries.profiles import Profiles
from plflab.analysis.timeseries.taps import carried
from plflab.errors import Held, PlflabError, SlowSolverWarning, holding, on_trial, warn
from plflab.operation.dispatch import Samples
from plflab.operation.storage import CHARGE, COLUMNS, POWER, Batteries
from plflab.powerflow._model.convert import NotCompilable
from plflab.powerflow.batch import Batch, table_of
from plflab.powerflow.control.reports import AT_STOP
from plflab.powerflow.control.solver import Controls
from plflab.powerflow.inputs import Inputs
from plflab.results._sources.streamed import Plan
from plflab.results._sources.timed import ENERGY, FAILED, TimedSummary, add_to
from plflab.results.timeline import BLOCKS, Timeline
from plflab.study.problem import Problem
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.wiring import Wiring

_PIECE, _LONGEST, _SLOW_PIECE = 1 << 21, 4_096, 256  # buses times steps that are solved at a time, and steps


class Task(NamedTuple):
    """Some whole paths."""

    profiles: Profiles  # of these paths alone
    samples: range  # their numbers in the run


class Piece(NamedTuple):
    """Some consecutive samples."""

    samples: Ints
    values: Floats  # of the user's inputs, as (inputs, samples)
    batch: Batch
    totals: dict[str, Floats]


@dataclass(frozen=True)
class Stepper:
    """A study's problem, with further inputs: first the batteries' powers, and then where the taps start."""

    problem: Problem
    names: list[str]  # of the study's own inputs
    batteries: Batteries | None
    taps: dict[str, Ints]  # the rows that are carried over: taps, steps, and inverters' reactive power
    same: Floats  # for each of these, the largest change that makes no difference
    only_steps: bool  # whether nothing but taps and steps follows the load flow
    curtails: bool  # whether the dispatch or a controller may take power from static generators

    @classmethod
    def of(cls, own: Problem, centre: Floats, batteries: Batteries | None) -> "Stepper":
        """``centre`` has the values of the study's inputs in the base case."""
        net, given, cells = own.net, own.layout.positions, []
        if batteries is not None:
            for column in (POWER, *(f"storage.{name}" for name in COLUMNS)):
                if (both := np.intersect1d(batteries.rows, given.get(column, ())).astype(int)).size:
                    raise PlflabError(
                        f"Both the storage rule and a profile or the dispatch use {column} of storage "
                        f"{net.storage.index[both[0]]}; leave it out of one, such as the rule's rows=."
                    )
            cells += [(POWER, row, 0.0) for row in batteries.rows]
        taps, controls = {}, _controls(own)
        for column, positions in _controlled(net, controls).items():
            taps[column] = np.setdiff1d(np.flatnonzero(np.isfinite(positions)), given.get(column, ()))
            cells += [(column, row, positions[row]) for row in taps[column]]
        same = np.concatenate([np.zeros(0), *(_same(net, column, rows) for column, rows in taps.items())])
        only_steps = (
            own.control is None and controls is not None and controls.rows("sets").keys() <= {*AT_STOP}
        )
        more = [
            Input(column, net[table_of(column)].index[row], value, name=f"state {number} of the steps")
            for number, (column, row, value) in enumerate(cells)
        ]
        wiring = Wiring(net, [*own.wiring.inputs, *more])
        wiring.is_reviewed = True
        problem = replace(own, wiring=wiring, needs_base_case=False)
        vars(problem)["centre"] = np.append(centre, [value for _, _, value in cells])
        curtails = any(table_of(each).endswith("sgen") for each in _set_by_rules(own, controls))
        return cls(problem, own.wiring.names, batteries, taps, same, only_steps, curtails)

    @property
    def width(self) -> int:
        problem = self.problem
        return (
            _SLOW_PIECE
            if problem.solver.name == "runpp"
            else min(max(_PIECE // len(problem.net.bus), 32), _LONGEST)
        )

    def pieces(self, task: Task) -> Iterator[Piece]:
        line, count, taps = task.profiles.timeline, len(task.samples), self._tap_inputs
        own = before = self.problem.centre[taps]
        (power, charge), rested = self._stored(task), True
        for start in range(0, count, self.width):
            local = np.arange(start, min(start + self.width, count))
            given, values, missing = self._values(task.profiles, local)
            values[len(self.names) : taps.start] = power[:, local]
            fresh = local % line.steps == 0
            starts = ends = np.where(np.logical_or.accumulate(fresh), own[:, None], before[:, None])
            batch = self._if_still(values, starts, missing) if rested else None
            if batch is None:
                starts, ends = carried(partial(self._settle, values), before, own, fresh, missing, self.same)
                # From their ends the controllers seldom have anything left to do, which saves load flows.
                batch = self._if_still(values, ends, missing) if self.only_steps else None
            if batch is None:
                batch = self._solved(values, starts, missing)
            before, rested = ends[:, -1], np.array_equal(starts, ends)
            if self.batteries is not None:
                batch = batch._with({CHARGE: partial(_in_rows, batch, self.batteries.rows, charge[:, local])})
            samples = task.samples.start + local
            energy = line.summed(
                powers_mw(batch, self.problem._wired(values) if self.curtails else None), samples
            )
            yield Piece(
                samples, given, batch, {ENERGY: energy} | self._operations(line, samples, ends - starts)
            )

    @property
    def _tap_inputs(self) -> slice:
        return slice(len(self.problem.centre) - sum(rows.size for rows in self.taps.values()), None)

    def _solved(self, values: Floats, starts: Floats, missing: Bools) -> Batch:
        values[self._tap_inputs] = starts
        return self.problem.solve(values)._only(~missing)

    def _if_still(self, values: Floats, starts: Floats, missing: Bools) -> Batch | None:
        """The load flows from these starts, if no tap moves in any step."""
        with holding() as held:
            batch = self._solved(values, starts, missing)
        is_still = not starts.size or (self._positions(batch._setting) == starts)[:, batch.converged].all()
        for message in (each for each in held if is_still or held[each] is SlowSolverWarning):
            warn(message, held[message])
        return batch if is_still else None

    def _settle(self, values: Floats, steps: Ints, starts: Floats) -> tuple[Floats, Bools]:
        chosen = values if steps.size == values.shape[1] else values.take(steps, axis=1)
        chosen[self._tap_inputs] = starts
        with on_trial():  # the start may be a wrong guess, and the right one is solved again
            ended, solved = self.problem.solver.settled(self.problem.inputs(chosen))
        return self._positions(ended), solved

    def _positions(self, read: Callable[[str], Floats]) -> Floats:
        return np.vstack([read(column)[rows] for column, rows in self.taps.items()])

    def _values(self, profiles: Profiles, samples: Ints) -> tuple[Floats, Floats, Bools]:
        """The profiles, all inputs with the base case in place of a missing step, and those steps."""
        given, centre = profiles.take(samples), self.problem.centre[:, None]
        values, missing = np.empty((len(centre), samples.size)), np.isnan(given.sum(axis=0))
        values[: len(given)], values[len(given) :] = given, centre[len(given) :]
        values[:, missing] = centre
        return given, values, missing

    def _stored(self, task: Task) -> tuple[Floats, Floats]:
        """The batteries' powers and states of charge, as (batteries, samples). They need no load flow."""
        count, line = len(task.samples), task.profiles.timeline
        if (batteries := self.batteries) is None:
            return np.zeros((0, count)), np.zeros((0, count))
        load, running = np.empty((len(batteries.meters), count)), np.empty((batteries.rows.size, count), bool)
        for start in range(0, count, _LONGEST):
            local = np.arange(start, min(start + _LONGEST, count))
            _, values, missing = self._values(task.profiles, local)
            seen = Samples(self.problem.net, self.problem._wired(values))
            load[:, local] = seen._net_load(batteries.meters)
            running[:, local] = (seen._running("storage")[batteries.rows] != 0) & ~missing
        shape = -1, count // line.steps, line.steps
        power, charge = batteries.run(line.times, line.hours, load.reshape(shape), running.reshape(shape))
        return power.reshape(-1, count), charge.reshape(-1, count)

    def _operations(self, line: Timeline, samples: Ints, moves: Floats) -> dict[str, Floats]:
        sums, found = line.summed(abs(moves) / line.hours[samples % line.steps], samples), {}
        for column, rows in self.taps.items():
            found[column] = np.zeros((len(self.problem.net[table_of(column)]), BLOCKS))
            found[column][rows], sums = sums[: rows.size], sums[rows.size :]
        return {column: each for column, each in found.items() if column in AT_STOP}


def _set_by_rules(problem: Problem, controls: Controls | None) -> list[str]:
    """The columns other than reactive powers that the dispatch or a controller may set."""
    columns = [*problem.dispatch_columns, *(["sgen.p_mw"] if controls is None else controls.rows("sets"))]
    return [each for each in columns if not each.endswith("_mvar")]


def _controls(problem: Problem) -> Controls | None:
    """None if only pandapower knows what they do."""
    try:
        return Controls.of(problem.net) if problem.options.run_control else Controls({}, [])
    except NotCompilable:
        return None


def _controlled(net: Net, controls: Controls | None) -> dict[str, Floats]:
    """For each column that is carried over, where its rows start. The others are NaN."""
    inputs = Inputs.nothing()
    if controls is None:
        return {each: inputs.column(net, each)[:, 0] for each in AT_STOP if len(net[table_of(each)])}
    found, inputs = {}, controls.started(net, inputs) if controls.named else inputs
    for column, rows in (sets := controls.rows("sets")).items():
        # An inverter settles the same from any start, but a tap's first look is at the voltage that it left.
        if column in AT_STOP or (column.endswith(".q_mvar") and sets.keys() & AT_STOP):
            found[column] = np.full(len(net[table_of(column)]), np.nan)
            found[column][rows] = inputs.column(net, column)[rows, 0]
    return found


def _same(net: Net, column: str, rows: Ints) -> Floats:
    """The controllers themselves stop within a tolerance, which this must exceed."""
    if column in AT_STOP:
        return np.full(rows.size, 1e-6)
    return np.fmax(1e-4 * net[table_of(column)].sn_mva.to_numpy(float)[rows], 1e-5)


def _in_rows(batch: Batch, rows: Ints, values: Floats, variable: str) -> Floats:
    whole = np.full((len(batch._net[table_of(variable)]), len(batch)), np.nan)
    whole[rows] = values
    return whole


class Outcome(NamedTuple):
    """What a task sends back. Its warnings come along, since it may have run on another machine."""

    pieces: list[Piece]
    summary: TimedSummary | None
    warnings: Held


def solve_paths(
    stepper: Stepper, plan: Plan | None, tell: Callable[[int], object] | None, task: Task
) -> Outcome:
    """Every piece, or with a plan their summary. ``tell`` hears how many samples each piece has."""
    line, pieces = task.profiles.timeline, []
    summary = None if plan is None else TimedSummary.around(plan.start(), timeline=line)
    with holding() as warnings:
        for piece in stepper.pieces(task):
            if plan and summary:
                _add(plan, summary, piece)
            else:
                pieces.append(piece)
            if tell is not None:
                tell(len(piece.batch))
    return Outcome(pieces, summary, warnings)


def _add(plan: Plan, summary: TimedSummary, piece: Piece) -> None:
    solved = piece.batch.converged

    def see(bit: int, broken: Bools) -> None:
        add_to(summary.by_block, {bit: summary.timeline.summed(broken, piece.samples[solved])})

    patterns = np.full(solved.size, FAILED)
    patterns[solved] = plan.add(summary, piece.values, piece.batch, see)
    summary.step_patterns.append(patterns)
    add_to(summary.totals, piece.totals)
