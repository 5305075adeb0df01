"""Solving samples with new plants, and keeping of each only the limit that it breaks furthest."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats, Ints
from plflab.analysis.contingencies import GENERATOR_LIMITS, _limit_rows
from plflab.analysis.hosting.plants import WithPlants
from plflab.analysis.outage_list import Outage
from plflab.analysis.outage_sweep import Sweep
from plflab.errors import first_few, on_trial, warn
from plflab.powerflow.batch import Batch
from plflab.results._sources.sampled import solved
from plflab.results.limits import NETWORK_EVENTS, limits_from
from plflab.results.risk_notes import unjudged, unsupplied
from plflab.study.problem import Problem
from plflab.study.unserved import LOSS_OF_SUPPLY

# A sample's verdict is one of these, or else the number of a cause: a state of the network and a limit's row.
FINE, UNKNOWN = -1, -2
_HIGH = 1 << 30  # added to a cause if some voltage is too high
NO_SOLUTION = "no solution"

_PIECE, _WIDEST = 1 << 19, 8_192  # buses times the samples that are solved at a time, and those samples
_CUT_OFF = 1e6  # the excess of a bus without supply, which is worse than any other


class Trials:
    """The load flows of a problem with plants, in the intact network and then in each outage."""

    def __init__(
        self, problem: Problem, plants: slice, limits: Mapping[str, Any] | None, outages: list[Outage]
    ) -> None:
        self._sweep = Sweep(problem, outages, limits) if outages else None
        self.problem = problem = self._sweep.problem if self._sweep else problem
        assert isinstance(problem, WithPlants)
        self.sizes, self._plants, self._outages = problem.sizes, plants, ["", *(o.name for o in outages)]
        self.limits = [each for each in limits_from(problem.elements, limits) if each.event in NETWORK_EVENTS]
        self.supplied = ~problem.solver.dead_buses(problem.base_case)
        self.width = min(max(_PIECE // len(problem.net.bus), 32), _WIDEST)
        self.rows = _limit_rows(self)  # type: ignore[arg-type]
        self.stride = len(self.rows) + 1  # the last cause of each state is that there is no solution
        self._is_high = np.append(self.rows.event == "over-voltage", False)
        self.is_learning = False  # whether a bus that a batch energises joins those that are supplied
        if ignored := [name for name in limits or () if name in GENERATOR_LIMITS]:
            warn(f"Only the network's limits are judged, and so not {first_few(ignored)}; leave that out.")
        if self._sweep and self._sweep.idle:
            idle = first_few(f"{table} {problem.net[table].index[row]}" for table, row in self._sweep.idle)
            warn(f"An outage changes nothing of what is out of service already ({idle}); leave it out.")

    def verdicts(self, given: Floats, sizes: Floats, output: Floats) -> Ints:
        """``given`` are the study's inputs, and ``sizes`` the installed MW as (places, samples)."""
        values = np.empty((len(self.problem.centre), output.size))
        values[: len(given)], values[len(given) :] = given, self.problem.centre[len(given) :, None]
        values[self._plants], self.sizes.mw = sizes * output, sizes
        with on_trial():
            found = self.judged(self.problem.solve(values, as_runpp=True))
            for state, members in enumerate(self._sweep.members if self._sweep else (), 1):
                if self._sweep is None or not (left := np.flatnonzero(found == FINE)).size:
                    break
                self.sizes.mw = sizes[:, left]
                own = self.judged(self._sweep._solve(values[:, left], members))
                found[left] = np.where(own == FINE, FINE, own + state * self.stride)
        return found

    def judged(self, batch: Batch) -> Ints:
        """The excess over a limit is measured in the limit's distance from a harmless value."""
        good, found = np.flatnonzero(batch.converged), np.where(batch.converged, FINE, self.stride - 1)
        read, worst, end = cache(partial(solved, batch)), np.full(good.size, -np.inf), 0
        is_high = np.zeros(good.size, bool)
        if self.is_learning and good.size:
            self.supplied = self.supplied | ~self.problem.solver.dead_buses(batch)
        for limit in self.limits if good.size else ():
            start, end = end, end + limit.values.size
            if np.isnan(limit.values).all():
                continue
            broken, _ = limit.check(read, self.supplied if limit.table == "bus" else None)
            if not (rows := np.flatnonzero(broken.any(axis=1))).size:
                continue
            bound = limit.bounds(read)[rows]
            span = abs(bound - limit.event.endswith("voltage"))
            excess = abs(read(limit.variable)[rows] - bound) / np.where(span > 0, span, 1)
            excess = np.fmin(excess, _CUT_OFF) + _CUT_OFF * (limit.event == LOSS_OF_SUPPLY)
            excess[~broken[rows]] = -np.inf
            is_worse = (most := excess.max(axis=0)) > worst
            found[good[is_worse]] = start + rows[excess[:, is_worse].argmax(axis=0)]
            worst[is_worse] = most[is_worse]
            if limit.event == "over-voltage":
                is_high = most > -np.inf
        found[good[is_high]] += _HIGH
        return found.astype(np.int32)

    def failed(self, verdicts: Ints) -> Bools:
        return (verdicts >= 0) & (verdicts % _HIGH % self.stride == self.stride - 1)

    def passed(self, first: Ints, last: Ints) -> Bools:
        """Where a smaller plant's worst fault is an over-voltage that a larger one does not have."""
        return (first >= _HIGH) & (last < _HIGH) & self._is_high[first % _HIGH % self.stride]

    def causes(self, verdicts: Ints) -> pd.DataFrame:
        """The event and the element of each verdict, and its outage if there are any."""
        state, row = np.divmod(np.where(verdicts < 0, 0, verdicts % _HIGH), self.stride)
        columns = {
            "limited_by": np.append(self.rows.event.to_numpy(object), NO_SOLUTION)[row],
            "element": np.append(self.rows["name"].to_numpy(object), "")[row],
        }
        if self._sweep:
            columns["outage"] = np.array(self._outages, object)[state]
        return pd.DataFrame({name: np.where(verdicts < 0, "", each) for name, each in columns.items()})

    def remarks(self) -> Iterator[str]:
        """On what is not judged."""
        elements, to_serve, rows = self.problem.elements, self.problem.to_serve, self.rows[self.rows.applies]
        served = self.supplied if to_serve is None else self.supplied | to_serve
        yield from unsupplied(elements, (~served).astype(float))
        no_system = pd.DataFrame({"probability": [], "if_independent": []})
        yield from unjudged(elements, rows.assign(probability=0 * rows.limit), no_system)


def commonest(verdicts: Ints) -> int:
    """The cause that most of these broken samples have."""
    causes, counts = np.unique(verdicts % _HIGH, return_counts=True)
    return int(causes[counts.argmax()])
