"""What a plant is tried in: the samples of a study, or the steps of a time series."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from plflab._core.types import Bools, Floats, Ints
from plflab.analysis.hosting.plants import Connection, Place, WithPlants
from plflab.analysis.hosting.search import SMALLEST_MW, Met, Request, Search, together
from plflab.analysis.hosting.trials import FINE, Trials
from plflab.analysis.outage_list import Outage
from plflab.analysis.timeseries.profiles import Profiles
from plflab.analysis.timeseries.run import TimeSeries
from plflab.analysis.timeseries.stepping import Stepper, Task
from plflab.errors import PlflabError, on_trial, warn
from plflab.operation.storage import Storage
from plflab.results.distributions import binomial_interval
from plflab.results.timeline import Blocks
from plflab.study.problem import Problem
from plflab.study.study import Study

CONFIDENCE = 0.95
_PILOT = 8  # samples with the highest output, and as many from all over, that choose the first size


class InSamples:
    """Independent samples, which are the same at every size and bus."""

    is_separable = True

    def __init__(self, own: Problem, values: Floats, output: Floats, risk: float) -> None:
        self.own, self.output, self.risk = own, output, risk
        self._values, self._known = np.ascontiguousarray(values.T), np.ones(output.size, bool)
        self._interval = cache(lambda share: binomial_interval(np.array(share), output.size, CONFIDENCE))

    def values(self, samples: Ints) -> Floats:
        return self._values[samples].T

    def share(self, broken: Bools) -> tuple[float, float, float]:
        """The risk, and the ends of its interval."""
        low, high = self._interval(share := np.count_nonzero(broken) / broken.size)
        return share, float(low), float(high)

    def met(self, broken: Bools) -> Met:
        share, low, high = self.share(broken)
        return Met(*(bool(each <= self.risk * (1 + 1e-9)) for each in (high, share, low)))

    def trials(
        self, places: list[Place], connection: Connection, limits: Mapping[str, Any] | None, out: list[Outage]
    ) -> Trials:
        first, self._places = len(self.own.wiring.names), len(places)
        problem = self._prepared(WithPlants.of(self.own, places, connection))
        self._trials = Trials(problem, slice(first, first + len(places)), limits, out)
        return self._trials

    def _prepared(self, problem: WithPlants) -> Problem:
        return problem

    def without_plant(self) -> Ints:
        request = [(0, Request(0.0, np.arange(self.output.size)))]
        if self._trials.problem.to_serve is not None:  # to see first which buses are ever energised
            self._trials.is_learning = True
            self.solve(request)
            self._trials.is_learning = False
        return self.solve(request)[0]

    def searches(self, base: Ints, most: float) -> list[Search]:
        """One for each place of the last ``trials``."""
        found = [Search(base, self.met, self._trials, self.is_separable) for _ in range(self._places)]
        starts = self._starts(most).tolist()
        together([each.run(start, most) for each, start in zip(found, starts, strict=True)], self.solve)
        return found

    def _starts(self, most: float) -> Floats:
        """Half the first size at which one of a few samples changes its verdict."""
        known = np.flatnonzero(self._known)
        strongest = known[np.argsort(self.output[known])[-_PILOT:]]
        few, size = np.union1d(strongest, known[:: known.size // _PILOT + 1]), SMALLEST_MW
        starts, left = np.full(self._places, most / 2), list(range(self._places))
        (base,) = self._apart([(0, Request(0.0, few))])
        while left and size < most:
            found = self._apart([(place, Request(size, few)) for place in left])
            changed = [place for place, each in zip(left, found, strict=True) if (each != base).any()]
            starts[changed], left, size = size / 2, [each for each in left if each not in changed], 2 * size
        return starts

    def solve(self, requests: list[tuple[int, Request]]) -> list[Ints]:
        """The verdicts for each place and request."""
        return self._apart(requests)

    def _apart(self, requests: list[tuple[int, Request]]) -> list[Ints]:
        counts = [each.samples.size for _, each in requests]
        samples = np.concatenate([each.samples for _, each in requests])
        places = np.repeat([place for place, _ in requests], counts)
        sizes = np.repeat([each.size for _, each in requests], counts)
        found, known = np.full(samples.size, FINE, np.int32), np.flatnonzero(self._known[samples])
        for start in range(0, known.size, self._trials.width):
            part = known[start : start + self._trials.width]
            installed = np.zeros((self._places, part.size))
            installed[places[part], np.arange(part.size)] = sizes[part]
            own = samples[part]
            found[part] = self._trials.verdicts(self.values(own), installed, self.output[own])
        return np.split(found, np.cumsum(counts)[:-1])


class InSteps(InSamples):
    """Steps that count by their length. With taps or batteries, each size needs a run through all of them."""

    def __init__(
        self, study: Study, profiles: Profiles, storage: Storage | None, output: Floats, risk: float
    ) -> None:
        self.series, line = TimeSeries.of(study, profiles, storage), profiles.timeline
        self.own, self._profiles, self._by_path, self.risk = copy.copy(study._problem), profiles, output, risk
        stepper, shape = self.series.stepper, (line.path_count, line.steps)
        vars(self.own)["centre"] = profiles.typical()
        self.is_separable = stepper.batteries is None and not any(each.size for each in stepper.taps.values())
        self.output = np.broadcast_to(output, shape).ravel()
        self._known = ~np.isnan(sum((part.sum(axis=2) for part in profiles.parts), output)).ravel()
        if not self._known.any():
            raise PlflabError("Every step has NaN in a profile; fill the gaps, or leave that profile out.")
        if missing := np.count_nonzero(~self._known):
            warn(
                f"{missing:,} of {line.samples:,} steps have NaN in a profile. They are left out, as if they "
                "were like the others; fill them if they are not."
            )
        self._blocks = Blocks.of(line, np.flatnonzero(self._known))

    def values(self, samples: Ints) -> Floats:
        return self._profiles.take(samples)

    def share(self, broken: Bools) -> tuple[float, float, float]:
        steps = np.flatnonzero(broken)
        share, error = self._blocks.mean(self._profiles.timeline.summed(np.ones((1, steps.size)), steps))
        low, high = self._blocks.interval(share, error, CONFIDENCE)
        return share.item(), low.item(), high.item()

    def _prepared(self, problem: WithPlants) -> Problem:
        centre = np.append(self.own.centre, np.zeros(problem.count))
        self._stepper = Stepper.of(problem, centre, self.series.stepper.batteries)
        return self._stepper.problem

    def solve(self, requests: list[tuple[int, Request]]) -> list[Ints]:
        if self.is_separable:
            return self._apart(requests)
        return [self._run(place, size)[samples] for place, (size, samples) in requests]

    def _run(self, place: int, size: float) -> Ints:
        line, trials = self._profiles.timeline, self._trials
        parts = [np.zeros((1, line.steps, 1))] * self._places
        parts[place] = size * self._by_path[..., None]
        trials.sizes.mw = size * np.eye(self._places)[:, [place]]
        task = Task(Profiles(line, [*self._profiles.parts, *parts]), range(line.samples))
        with on_trial():
            found = np.concatenate([trials.judged(piece.batch) for piece in self._stepper.pieces(task)])
        found[~self._known] = FINE
        return found
