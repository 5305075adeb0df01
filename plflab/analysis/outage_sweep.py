"""Solving many outages on the same samples with one solver, and keeping only counts."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from plflab._core.types import Bools, Floats, Ints
from plflab.analysis.outage_list import Member, Outage
from plflab.errors import PlflabError
from plflab.methods.sampling import schedule
from plflab.methods.sampling.schedule import DaskClient, Span
from plflab.powerflow.batch import Batch
from plflab.results._sources.sampled import solved
from plflab.results.limits import NETWORK_EVENTS, Limit, limits_from
from plflab.study.problem import Problem
from plflab.study.unserved import LOSS_OF_SUPPLY, demand_mw
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.samplers import CHUNK
from plflab.uncertainty.wiring import Wiring

_TOGETHER, _SLOW_TOGETHER = 24, 6  # the outages of a task, which solves the intact network as well
_PIECE = 1 << 21  # buses or cells, times the samples that are solved at a time

# The entries of ``Tally.sums``. Each is a sum over the samples.
BROKEN, ADDED, FAILED, CUT_OFF, UNSERVED_MW, UNKNOWN_MW, DEMAND_MW = range(7)


@dataclass
class Tally:
    """What some samples show of one state of the network. The rows of all limits stand end to end."""

    sums: Floats
    counts: Ints  # for each row, the solved samples that break its limit
    extremes: Floats  # its highest value, or for a lower limit its lowest; NaN if it never has one

    def merged(self, other: "Tally", upper: Bools) -> "Tally":
        ends = self.extremes, other.extremes
        extremes = np.where(upper, np.fmax(*ends), np.fmin(*ends))
        return Tally(self.sums + other.sums, self.counts + other.counts, extremes)


class Sweep:
    """A study's problem, with a further input that is always 1 on each element that an outage takes out."""

    def __init__(self, own: Problem, outages: list[Outage], limits: Mapping[str, Any] | None) -> None:
        net, wired = own.net, own.wiring.cells
        members = dict.fromkeys(member for each in outages for member in each.members)
        running = {table: own.elements[table].in_service.to_numpy() for table, _ in members}
        self.idle = [(table, row) for table, row in members if not running[table][row]]
        switches = [
            Input(f"{table}.in_service", label := net[table].index[row], 1, name=f"outage of {table} {label}")
            for table, row in members
            if running[table][row]
            and row not in wired.get(f"{table}.in_service", ())
            and net[table].in_service.iloc[row]
        ]
        wiring = Wiring(net, [*own.wiring.inputs, *switches])
        wiring.is_reviewed = True
        self.problem = problem = replace(own, wiring=wiring)
        self.members = [[each for each in outage.members if each not in self.idle] for outage in outages]
        self.cells = {each: self._cell(each) for each in members if each not in self.idle}
        self.limits = [
            limit
            for limit in limits_from(problem.elements, limits)
            if limit.event in NETWORK_EVENTS and limit.applies.any()
        ]
        self.upper = np.concatenate([np.full(each.values.size, each.upper) for each in self.limits])
        self.supplied = ~problem.solver.dead_buses(problem.base_case)
        self.served = self.supplied if problem.to_serve is None else self.supplied | problem.to_serve

    def _cell(self, member: Member) -> tuple[int, int | None]:
        """Its place among the varying cells, and the input by which a dispatch rule learns of its outage."""
        problem, column, row = self.problem, f"{member[0]}.in_service", member[1]
        cell = problem.layout.rows(column).start + int(np.searchsorted(problem.layout.positions[column], row))
        if problem.dispatch is None or row not in problem.wiring.cells.get(column, ()):
            return cell, None
        rows, matrix = problem.wiring.matrices[column]
        number = int(matrix.indices[np.searchsorted(rows, row)])
        if np.count_nonzero(problem.wiring.sources == number) > 1:
            raise PlflabError(
                f"Input {problem.wiring.names[number]!r} switches {member[0]} "
                f"{problem.net[member[0]].index[row]} together with others, so the dispatch cannot be shown "
                "that outage alone; give the element an input of its own, or leave it out of the outages."
            )
        return cell, number

    def tallies(self, samples: int, seed: int, progress: bool, client: DaskClient | None) -> Iterator[Tally]:
        """That of the intact network, and then that of each outage. Few are in memory at a time."""
        problem, count = self.problem, len(self.members)
        step = _SLOW_TOGETHER if problem.solver.slow else _TOGETHER
        parts = [range(start, min(start + step, count)) for start in range(0, count, step)]
        spans = [span for (span,) in schedule.tasks(problem, "random", samples, seed, 0, True)]
        tasks: Any = ((part, span) for part in parts for span in spans)
        # A few tasks would leave threads idle, so then the solver spreads each batch instead.
        threads = problem.options.thread_count
        threads = 1 if problem.solver.slow or len(parts) * len(spans) < threads else threads
        with (
            schedule.progress_bar(count * samples, "load flows", progress) as bar,
            closing(schedule.outcomes(Sweep.task, (self,), tasks, threads, client)) as outcomes,
        ):
            for part in parts:
                whole: list[Tally] = []
                for span in spans:
                    whole = self._merged(whole, next(outcomes))
                    bar.update(len(part) * (span.stop - span.start))
                yield from whole[1 if part.start else 0 :]

    def task(self, task: tuple[range, Span]) -> list[Tally]:
        """The intact network and some outages, in some samples."""
        (part, span), problem = task, self.problem
        size = max(len(problem.net.bus), problem.layout.size)
        width = min(1 << max((_PIECE // size).bit_length() - 1, 5), CHUNK)
        is_whole = span.stop - span.start == span.chunk.size
        whole: list[Tally] = []
        for scores in span.chunk.pieces(width) if is_whole else [span.chunk()[:, span.start : span.stop]]:
            drawn = problem.joint.transform(scores)
            values = np.ones((len(problem.wiring.names), drawn.shape[1]))
            values[: len(drawn)] = drawn
            batch = self._solve(values, [])
            demand = demand_mw(problem.net, batch._inputs)[self.served].sum(axis=0)
            intact, before = self._tally(batch, demand, None)
            found = [self._tally(self._solve(values, self.members[n]), demand, before)[0] for n in part]
            whole = self._merged(whole, [intact, *found])
        return whole

    def _merged(self, first: list[Tally], second: list[Tally]) -> list[Tally]:
        return [a.merged(b, self.upper) for a, b in zip(first, second, strict=True)] if first else second

    def _solve(self, values: Floats, members: list[Member]) -> Batch:
        places = [self.cells[each] for each in members]
        if seen := [number for _, number in places if number is not None]:
            values = values.copy()
            values[seen] = 0
        inputs = self.problem.inputs(values)
        inputs.values[[cell for cell, _ in places]] = 0  # whatever an input or a rule has made of them
        return self.problem.extended(self.problem.solver.solve(inputs), as_runpp=True)

    def _tally(self, batch: Batch, demand: Floats, before: Bools | None) -> tuple[Tally, Bools]:
        """Also where the limits are broken, as (rows, samples). ``before`` is that of the intact network."""
        good, sums = batch.converged, np.zeros(7)
        broken, extremes = np.zeros((self.upper.size, len(batch)), bool), np.full(self.upper.size, np.nan)
        read, start = cache(partial(solved, batch)), 0
        for limit in self.limits if good.any() else ():
            rows = slice(start, start := start + limit.values.size)
            if np.isnan(limit.values).all():  # such as lines without ratings
                continue
            own, dead = limit.check(read, self.supplied if limit.table == "bus" else None)
            broken[rows, slice(None) if good.all() else good] = own
            extremes[rows] = (np.fmax if limit.upper else np.fmin).reduce(read(limit.variable), axis=1)
            if limit.event == "under-voltage":
                sums[CUT_OFF] = np.count_nonzero(dead[self.supplied].any(axis=0))
            elif limit.event == LOSS_OF_SUPPLY:
                sums[UNSERVED_MW] = read(limit.variable).sum()
        counts, hit = np.zeros(self.upper.size, np.int64), broken.any(axis=1)
        some = broken[hit]
        counts[hit] = np.count_nonzero(some, axis=1)
        sums[BROKEN], sums[FAILED] = np.count_nonzero(some.any(axis=0)), np.count_nonzero(~good)
        if before is not None:
            sums[ADDED] = np.count_nonzero((some & ~before[hit]).any(axis=0))
        sums[UNKNOWN_MW], sums[DEMAND_MW] = demand[~good].sum(), demand.sum()
        return Tally(sums, counts, extremes), broken


def rows_of(limits: list[Limit], name: str) -> np.ndarray:
    """An attribute of the limits, for their rows end to end."""
    return np.concatenate([np.broadcast_to(getattr(each, name), each.values.size) for each in limits])
