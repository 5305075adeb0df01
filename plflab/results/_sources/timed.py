"""The outcome of a time series: samples, or their summary, that are the steps of one or more paths."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats, Ints
from plflab.errors import PlflabError
from plflab.powerflow.batch import table_of
from plflab.results._sources.sampled import Counted, Sampled
from plflab.results._sources.source import Arrays, Saved, failed_in_words, probability_columns
from plflab.results._sources.streamed import Streamed
from plflab.results._sources.weighted import WeightedDistributions
from plflab.results.distributions import Empirical
from plflab.results.limits import Limit, OverLimit
from plflab.results.timeline import BLOCKS, Blocks, Timeline
from plflab.study.elements import Elements

ENERGY = "energy"
ENERGIES = ("losses", "unserved", "curtailed", "charged", "discharged")
FAILED = -1  # in place of a step's pattern


class Timed(Counted):
    """Each step counts by its length, and intervals come from blocks of steps."""

    timeline: Timeline
    converged: Bools
    # Sums by block, as (rows, blocks): the ``ENERGIES`` in MWh, and the operations of each controlled column
    totals: dict[str, Floats]

    @cached_property
    def solved_samples(self) -> Ints:
        return np.flatnonzero(self.converged)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.timeline, self.solved_samples)

    @property
    def path_count(self) -> int:
        """Of an unfinished run, the paths that it has."""
        return self.samples // self.timeline.steps

    @property
    def solved_paths(self) -> int:
        """Those that have a solved step."""
        return int(self.converged.reshape(self.path_count, -1).any(axis=1).sum())

    def by_step(self, anywhere: Bools) -> Bools:
        """From the flags that ``judge`` gives to one for each solved step."""
        return anywhere

    def _shares(self, flags: Bools) -> tuple[Floats, Floats]:
        share, error = self.blocks.mean(self.timeline.summed(flags, self.solved_samples))
        return np.where(flags.all(axis=1), 1.0, share), error

    def share(self, flags: Bools) -> tuple[float, float]:
        probability, error = self._shares(self.by_step(flags)[None])
        return float(probability[0]), float(error[0])

    def uncertainty(
        self, probability: Floats, confidence: float, joint: bool = False, error: Floats | None = None
    ) -> dict[str, Floats]:
        assert error is not None
        return self._columns(probability, *self.blocks.interval(probability, error, confidence))

    def _columns(self, probability: Floats, low: Floats, high: Floats) -> dict[str, Floats]:
        lost = self.timeline.hours[np.flatnonzero(~self.converged) % self.timeline.steps].sum()
        return probability_columns(probability, low, high, lost / (lost + self.blocks.hours.sum()))

    def index_of(self, samples: Ints | None = None) -> pd.Index:
        return self.timeline.index_of(np.arange(self.samples) if samples is None else samples)

    def describe(self, method: str) -> str:
        paths = "" if self.timeline.paths is None else f"{self.path_count:,} paths of "
        return f"{paths}{self.timeline.describe()}, {failed_in_words(self.failed, self.samples)}"

    def _time_manifest(self) -> dict[str, Any]:
        times, paths = self.timeline.times, self.timeline.paths
        zone = str(times.tz) if _zone(str(times.tz)) else None if times.tz is None else "UTC"
        labels = None if paths is None else (paths if paths.dtype.kind == "i" else paths.map(str)).tolist()
        return {"time": {"steps": len(times), "zone": zone, "paths": labels, "totals": list(self.totals)}}

    def _time_arrays(self) -> Arrays:
        line = self.timeline
        yield "times", np.array([each.as_unit("ns").asi8 for each in (line.times, line.clock)])
        yield "hours", line.hours
        yield from ((f"sums/{name}", each) for name, each in self.totals.items())


def _zone(name: str) -> str | None:
    """The name, if it is that of a zone in the IANA database or of a fixed offset."""
    try:
        return name if re.fullmatch(r"UTC([+-]\d\d:\d\d)?", name) or ZoneInfo(name) else None
    except (KeyError, ValueError, OSError):
        return None


def _loaded_time(saved: Saved, samples: int) -> dict[str, Any]:
    time = saved.manifest["time"]
    times, clock = map(pd.DatetimeIndex, saved.array("times", np.int64, (2, steps := time["steps"])))
    if time["zone"] is not None:  # a zone that this machine lacks leaves the local clock as it was saved
        times = times.tz_localize("UTC").tz_convert(_zone(time["zone"]) or "UTC")
    paths = None if time["paths"] is None else pd.Index(time["paths"], name="path")
    timeline = Timeline(times.rename("time"), clock, saved.array("hours", np.float64, (steps,)), paths)
    if not (steps and samples % steps == 0 and samples <= timeline.samples and (timeline.hours > 0).all()):
        raise ValueError("its times do not fit its samples")
    totals = {}
    for name in dict.fromkeys([ENERGY, *time["totals"]]):
        rows = ENERGIES if name == ENERGY else saved.manifest["elements"][table_of(name)]["index"]
        totals[name] = saved.array(f"sums/{name}", np.float64, (len(rows), BLOCKS))
    return {"timeline": timeline, "totals": totals}


@dataclass(kw_only=True)
class TimedSamples(Timed, Sampled):
    content = "time series"

    timeline: Timeline
    totals: dict[str, Floats]

    def _distributions(self, values: Floats) -> Empirical:
        if self.timeline.is_even:
            return super()._distributions(values)
        return WeightedDistributions(values, self.probabilities()[self.converged])

    def probabilities(self) -> Floats:
        hours = np.tile(self.timeline.hours, self.path_count)
        return np.asarray(hours / hours.sum())

    def error(self, variable: str, x: Floats, upper: bool) -> Floats:
        """A row's probability is among the steps in which it is energised."""
        values = self.distributions(variable).values
        live = self._shares(np.isfinite(values))[0]
        return self._shares(values > x if upper else values < x)[1] / np.where(live > 0, live, np.nan)

    def manifest(self, variables: list[str], elements: Elements) -> dict[str, Any]:
        return self._time_manifest()

    def arrays(self, variables: list[str], elements: Elements) -> Arrays:
        yield from super().arrays(variables, elements)
        yield from self._time_arrays()

    @classmethod
    def load(cls, saved: Saved, **more: Any) -> Sampled:
        return super().load(saved, **_loaded_time(saved, saved.array("converged", np.bool_).size))


@dataclass(kw_only=True)
class TimedSummary(Timed, Streamed):
    """Beside the summary of all steps, it knows which limits each step broke. The steps are even."""

    content = "time series summary"

    timeline: Timeline
    totals: dict[str, Floats] = field(default_factory=dict)
    step_patterns: list[Ints] = field(default_factory=list)  # in parts, which are joined when they are read
    by_block: dict[int, Floats] = field(default_factory=dict)  # for each tally, each row's hours beyond it

    @classmethod
    def around(cls, summary: Streamed, **own: Any) -> TimedSummary:
        return cls(**{each.name: getattr(summary, each.name) for each in fields(Streamed)}, **own)

    @property
    def _steps(self) -> Ints:
        if len(self.step_patterns) != 1:
            self.step_patterns = [np.concatenate([np.zeros(0, np.int64), *self.step_patterns])]
        return self.step_patterns[0]

    @property
    def converged(self) -> Bools:  # type: ignore[override]
        return np.asarray(self._steps != FAILED)

    def merge(self, later: Streamed) -> None:
        assert isinstance(later, TimedSummary)
        super().merge(later)
        self.step_patterns += later.step_patterns
        add_to(self.totals, later.totals)
        add_to(self.by_block, later.by_block)
        for name in ("solved_samples", "blocks"):
            vars(self).pop(name, None)

    def by_step(self, anywhere: Bools) -> Bools:
        return np.isin(self._steps[self.converged], np.array(list(self.patterns))[anywhere])

    def judge(self, limit: Limit) -> OverLimit:
        found = super().judge(limit)
        if (bit := self.bit_of(limit)) is None:
            return found
        return found._replace(error=self.blocks.mean(self.by_block[bit])[1])

    def uncertainty(
        self, probability: Floats, confidence: float, joint: bool = False, error: Floats | None = None
    ) -> dict[str, Floats]:
        """For a threshold that was not counted, ``error`` is that of its bin, and the blocks are unknown."""
        assert error is not None
        if error.ndim == 1:
            return super().uncertainty(probability, confidence, joint, error)
        unknown = np.full(probability.shape, np.nan)
        low = self.blocks.interval((probability - error[0]).clip(0), unknown, confidence)[0]
        high = self.blocks.interval((probability + error[1]).clip(max=1), unknown, confidence)[1]
        return self._columns(probability, low, high)

    def kept(self, method: str) -> Sampled:
        raise PlflabError("A streamed time series keeps no values; run fewer steps, or give stream=False.")

    def manifest(self, variables: list[str], elements: Elements) -> dict[str, Any]:
        return super().manifest(variables, elements) | self._time_manifest()

    def arrays(self, variables: list[str], elements: Elements) -> Arrays:
        yield from super().arrays(variables, elements)
        yield from self._time_arrays()
        yield "step_patterns", self._steps
        yield from ((f"limit_hours/{bit}", each) for bit, each in self.by_block.items())

    @classmethod
    def load(cls, saved: Saved) -> TimedSummary:
        summary = Streamed.load(saved)
        by_block = {
            bit: saved.array(f"limit_hours/{bit}", np.float64, (tally.values.size, BLOCKS))
            for bit, tally in enumerate(summary.tallies)
        }
        patterns = [saved.array("step_patterns", np.int64, (summary.samples,))]
        return cls.around(
            summary, step_patterns=patterns, by_block=by_block, **_loaded_time(saved, summary.samples)
        )


def add_to(sums: dict[Any, Floats], more: dict[Any, Floats]) -> None:
    for key, each in more.items():
        sums[key] = sums.get(key, 0) + each
