"""Comparing time series step by step. Of each result only a few flags a step are kept."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab.analysis.option_findings import AMOUNTS, EVENTS, Findings, naming
from plflab.errors import PlflabError, first_few, suggest
from plflab.results._sources.timed import ENERGY
from plflab.results.paired import paired_in_blocks
from plflab.results.result import Result
from plflab.results.timeline import Blocks, Timeline
from plflab.study.study import Study

Runs = Mapping[str, Callable[[], Result]]

_NOT_SHARED = ("self", "limits", "checkpoint", "client", "progress")
_PROBES = 512  # steps in which the inputs of two results are compared
_ALIKE = 0.99  # the correlation from which two records count as one


def runs_of(options: Mapping[str, Study | Result], timeseries: Any, **shared: Any) -> Runs:
    """For each option, a function that gives its result."""
    given = dict(timeseries) if isinstance(timeseries, Mapping) else {"values": timeseries}
    known = [each for each in inspect.signature(Study.run_timeseries).parameters if each not in _NOT_SHARED]
    if unknown := [key for key in given if key not in known]:
        raise PlflabError(f"timeseries cannot have the key {unknown[0]!r}; {suggest(unknown[0], known)}")
    values = given.pop("values", None)
    names = {
        name: [each.name for each in option.inputs]
        for name, option in options.items()
        if isinstance(option, Study)
    }
    if names and values is None:
        raise PlflabError(
            f"Option {next(iter(names))!r} is a study, and has no values through time; give them as "
            "timeseries=frame or timeseries={'values': ...}, or give the result of its run_timeseries."
        )
    if timeseries is not None and not names:
        raise PlflabError("All options are finished results, so timeseries= has no effect; leave it out.")
    is_frame = isinstance(values, pd.DataFrame)
    if not is_frame and len(set(map(tuple, names.values()))) > 1:
        raise PlflabError(
            "The options do not have the same inputs in the same order, so an array cannot serve all; "
            "give timeseries= a DataFrame with a column for each input's name."
        )
    taken = set().union(*names.values())

    def run(name: str, option: Study | Result) -> Result:
        if isinstance(option, Result):
            return option
        of_others = list(taken.difference(names[name]))
        own = values.drop(columns=of_others, errors="ignore") if is_frame else values
        return option.run_timeseries(own, **given, **shared)

    return {name: partial(run, name, option) for name, option in options.items()}


@dataclass(frozen=True)
class _Steps:
    """What is kept of one result."""

    line: Timeline
    solved: Bools
    flags: dict[str, Bools]  # for each event that is judged, the steps that have it or are not solved
    blocks: Blocks  # of the solved steps
    energy: Floats  # (amounts, blocks)
    inputs: pd.DataFrame  # in some steps
    notes: list[str]

    @classmethod
    def of(cls, result: Result, limits: Mapping[str, Any]) -> "_Steps":
        source, flags = result._timed, {}
        solved = source.converged
        for event, own in result._events(limits).items():
            if event in EVENTS and own is not None:
                flags[event] = ~solved
                flags[event][solved] = own
        inputs = pd.DataFrame()
        if source.keeps_samples:
            some = np.random.default_rng(0).integers(solved.size, size=_PROBES)
            inputs = pd.DataFrame(result._sampled.inputs[:, some].T, columns=source.input_names)
        energy, notes = source.totals[ENERGY][: len(AMOUNTS)], list(result.risk(**limits).notes)
        return cls(source.timeline, solved, flags, source.blocks, energy, inputs, notes)

    def check_against(self, first: "_Steps", name: str) -> None:
        own, other = self.line, first.line
        is_alike = (own.times.tz is None) == (other.times.tz is None) and own.steps == other.steps
        if not (is_alike and (own.times == other.times).all() and np.allclose(own.hours, other.hours)):
            raise PlflabError(
                f"It has {own.describe()}, and {name!r} has {other.describe()}; "
                "run all options on the same times, in the same time zone."
            )
        labels = [[] if each.paths is None else list(map(str, each.paths)) for each in (own, other)]
        if self.solved.size != first.solved.size or (own.path_count > 1 and labels[0] != labels[1]):
            own_paths, paths = (each.solved.size // own.steps for each in (self, first))
            raise PlflabError(
                f"Its {own_paths:,} paths are not the {paths:,} of {name!r}; run all options on the same "
                "paths, and finish a run that was interrupted."
            )
        shared = self.inputs.columns.intersection(first.inputs.columns)
        with np.errstate(divide="ignore", invalid="ignore"):
            unlike = shared[self.inputs[shared].corrwith(first.inputs[shared]) < _ALIKE]
        if len(unlike):
            self.notes.append(
                f"The values of {first_few(unlike, 4)} do not follow those in {name!r}. If that is not "
                "meant, the pairing is lost; run all options on the same records or paths."
            )

    def amounts(self, first: "_Steps", confidence: float) -> Floats:
        """Each mean is over its own solved steps, and the error comes from the blocks' residuals."""
        own, other = (each.blocks.mean(each.energy)[0][:, None] for each in (self, first))
        residuals = (self.energy - own * self.blocks.hours) / self.blocks.hours.sum()
        residuals -= (first.energy - other * first.blocks.hours) / first.blocks.hours.sum()
        blocks = min(self.blocks, first.blocks, key=lambda each: each.count)
        squares = (residuals**2).sum(axis=1, keepdims=True) * blocks.count / (blocks.count - 1 or np.nan)
        differs = (self.energy != first.energy).any(axis=1, keepdims=True)
        reach = blocks.student(confidence) * np.where(differs, np.sqrt(squares), np.nan)
        return np.hstack([own, own - other, own - other - reach, own - other + reach])


def through_time(runs: Runs, limits: Mapping[str, Any] | None, confidence: float) -> Findings:
    options: list[_Steps] = []
    for name, run in runs.items():
        with naming(name):
            options.append(_Steps.of(run(), limits or {}))
            options[-1].check_against(options[0], next(iter(runs)))
    first = options[0]
    line, every = first.line, np.arange(first.solved.size)
    blocks, risk = Blocks.of(line, every), np.full((len(options), len(EVENTS), 7), np.nan)
    for row, option in zip(risk, options, strict=True):
        for event, flags in option.flags.items():
            before = first.flags.get(event, flags)
            sums = line.summed(
                np.array([flags, flags & option.solved, flags & ~before, before & ~flags]), every
            )
            share, error = blocks.mean(sums)
            interval = blocks.interval(share[:1], error[:1], confidence)
            ends = paired_in_blocks(blocks, sums[2:3], sums[3:], confidence)
            row[EVENTS.index(event)] = np.r_[share[0], *interval, share[2] - share[3], *ends, share[1]]
    return Findings(
        risk=risk,
        judged=~np.isnan(risk[:, :, 0]),
        amounts=np.array([each.amounts(first, confidence) for each in options]),
        failed=np.array([np.count_nonzero(~each.solved) for each in options]),
        notes=[each.notes for each in options],
        settings={"steps": line.steps, "paths": every.size // line.steps},
        year_hours=line.year_hours,
    )
