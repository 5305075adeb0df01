"""The outcome of a run that keeps summaries of its samples in place of the samples."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from plflab._core.types import Bools, Floats, Ints
from plflab.errors import PlflabError, first_few
from plflab.powerflow.batch import Batch, table_of
from plflab.results._sources.histograms import COARSE, FINE, Histograms
from plflab.results._sources.sampled import Counted, Sampled, solved
from plflab.results._sources.source import (
    Arrays,
    Saved,
)
from plflab.results.distributions import binomial_interval
from plflab.results.doubts import Guard, Statistic
from plflab.results.limits import Limit, OverLimit
from plflab.results.risk import Risk
from plflab.study.elements import Elements

KEPT_FAILURES = 1_000
_FINE_ROWS = 10_000  # with more rows in all, the histograms are coarser


@dataclass(frozen=True)
class Plan:
    """What is summarised, and in which bins. It is fixed by a pilot, so that summaries can be merged."""

    input_names: list[str]
    layouts: dict[str, Floats]
    limits: list[Limit]
    supplied: list[Bools]  # for each limit, the rows that were energised in some sample of the pilot

    @classmethod
    def of(
        cls, names: list[str], pilot: Batch, rare: Batch | None, variables: Sequence[str], limits: list[Limit]
    ) -> "Plan":
        read, has_rare = partial(solved, pilot), rare is not None and rare.converged.any()
        layouts = {
            name: Histograms.layout_for(read(name), solved(rare, name) if rare and has_rare else None)
            for name in variables
        }
        supplied = [np.logical_not(limit.check(read)[1].all(axis=1)) for limit in limits]
        return cls(names, layouts, list(limits), supplied)

    def start(self) -> "Streamed":
        per_octave = FINE if sum(map(len, self.layouts.values())) <= _FINE_ROWS else COARSE
        histograms = {name: Histograms.empty(layout, per_octave) for name, layout in self.layouts.items()}
        tallies, none = [Tally.of(each) for each in self.limits], np.zeros((len(self.input_names), 0))
        return Streamed(self.input_names, histograms, tallies, failed_inputs=none)

    def add(
        self,
        summary: "Streamed",
        values: Floats,
        batch: Batch,
        see: Callable[[int, Bools], None] | None = None,
    ) -> Ints:
        """Take in a batch, whose inputs are ``values``, and return the pattern of each solved sample.

        ``see`` is shown the number of each limit, and where the solved samples break it.
        """
        read = cache(partial(solved, batch))
        patterns = np.zeros(int(batch.converged.sum()), np.int64)
        for variable, histograms in summary.histograms.items() if patterns.size else ():
            histograms.add(read(variable))
        for bit, limit in enumerate(self.limits if patterns.size else ()):
            broken, dead = limit.check(read, self.supplied[bit])
            counts = summary.tallies[bit].counts
            if dead.any():
                counts += [np.count_nonzero(each, axis=1) for each in (broken & ~dead, dead)]
            elif broken.any():
                counts[0] += np.count_nonzero(broken, axis=1)
            patterns |= broken.any(axis=0).astype(np.int64) << bit
            if see is not None:
                see(bit, broken)
        masks, sizes = np.unique(patterns, return_counts=True)
        summary.patterns.update(dict(zip(masks.tolist(), sizes.tolist(), strict=True)))
        lost = np.flatnonzero(~batch.converged)
        summary.extend(len(batch), lost.size, lost, values[:, lost])
        return patterns


@dataclass
class Tally:
    variable: str
    upper: bool
    values: Floats  # the limit of each row
    counts: Ints  # (2, rows): the samples in which a row is beyond it, and those in which it is not energised
    varying: list[list[int]]  # the limit's signature

    @classmethod
    def of(cls, limit: Limit) -> "Tally":
        counts = np.zeros((2, limit.values.size), int)
        return cls(limit.variable, limit.upper, limit.values, counts, limit.signature)

    def is_of(self, limit: Limit) -> bool:
        same = (self.variable, self.upper, self.varying) == (limit.variable, limit.upper, limit.signature)
        return same and np.array_equal(self.values, limit.values, equal_nan=True)


@dataclass
class Streamed(Counted):
    content, noun, compresses, saves_report = "summary", "streamed samples", True, False

    input_names: list[str]
    histograms: dict[str, Histograms]
    tallies: list[Tally]
    # How many samples broke each set of limits. Bit k of a pattern stands for tally k.
    patterns: Counter[int] = field(default_factory=Counter)
    samples: int = 0
    failed: int = 0
    failed_samples: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # the first of them
    failed_inputs: Floats = field(kw_only=True)

    def __post_init__(self) -> None:
        self.variables = tuple(sorted(self.histograms))

    def merge(self, later: "Streamed") -> None:
        for variable, histograms in self.histograms.items():
            histograms.merge(later.histograms[variable])
        for own, other in zip(self.tallies, later.tallies, strict=True):
            own.counts += other.counts
        self.patterns.update(later.patterns)
        self.extend(later.samples, later.failed, later.failed_samples, later.failed_inputs)

    def extend(self, samples: int, failed: int, numbers: Ints, inputs: Floats) -> None:
        if numbers.size and (room := KEPT_FAILURES - self.failed_samples.size):
            self.failed_samples = np.append(self.failed_samples, self.samples + numbers[:room])
            self.failed_inputs = np.hstack([self.failed_inputs, inputs[:, :room]])
        self.samples, self.failed = self.samples + samples, self.failed + failed

    def distributions(self, variable: str) -> Histograms:
        return self.histograms[variable]

    def report(self, variable: str) -> dict[str, Floats]:
        histograms = self.histograms[variable]
        low, high = np.where(np.isfinite(histograms.totals[:, 2:]), histograms.totals[:, 2:], np.nan).T
        return {"lowest": low, "highest": high, "bin_width": histograms.width(histograms.layout[:, :1])[:, 0]}

    def bit_of(self, limit: Limit) -> int | None:
        """The number of the tally that counted this limit, if one did."""
        return next((bit for bit, tally in enumerate(self.tallies) if tally.is_of(limit)), None)

    def judge(self, limit: Limit) -> OverLimit:
        """Exact for a limit that was counted. Any other is read off the histograms, with no joint events."""
        bit = self.bit_of(limit)
        alike = (tally for tally in self.tallies if tally.variable == limit.variable)
        histograms, anywhere, error = self.histograms[limit.variable], None, None
        if bit is not None:
            beyond, dead = self.tallies[bit].counts / self.solved
            anywhere = np.array(list(self.patterns), np.int64) >> bit & 1 == 1
        else:
            live = np.nan_to_num(histograms.sizes()) / self.solved
            tail = histograms.above if limit.upper else histograms.below
            beyond = np.where(limit.varies, np.nan, tail(limit.values[:, None])[:, 0] * live)
            error = self.error(limit.variable, limit.values[:, None], limit.upper)
            dead = next((tally.counts[1] / self.solved for tally in alike), 1 - live)
            if limit.table == "gen":  # one that stands still is at zero, and breaks no limit
                beyond = (beyond - dead * (limit.values < 0 if limit.upper else limit.values > 0)).clip(0)
        probability = (beyond + dead * (limit.event == "under-voltage")) * limit.applies
        probability = np.where(np.isnan(limit.values) | (dead == 1), np.nan, probability)
        return OverLimit(probability, dead, anywhere, error)

    def error(self, variable: str, x: Floats, upper: bool) -> Floats:
        """How much lower and how much higher the exact count beyond x can be, as shares of the samples."""
        below, above = self.histograms[variable].split(x[:, 0])
        return np.array([above, below] if upper else [below, above])

    def uncertainty(
        self, probability: Floats, confidence: float, joint: bool = False, error: Floats | None = None
    ) -> dict[str, Floats]:
        """The interval allows for wherever the samples lie in the bin of the threshold."""
        found = super().uncertainty(probability, confidence)
        if error is not None and not joint:
            least, most = (probability - error[0]).clip(0), (probability + error[1]).clip(max=1)
            found["ci_low"] = binomial_interval(least, self.solved, confidence)[0]
            found["ci_high"] = binomial_interval(most, self.solved, confidence)[1]
        return found

    def share(self, flags: Bools) -> tuple[float, float]:
        return float(np.array(list(self.patterns.values())) @ flags / self.solved), np.nan

    def missing(self, variable: str) -> str:
        return f"This streamed run has no summary of {variable!r}; run it again with that in variables=, or"

    def kept(self, method: str) -> Sampled:
        raise PlflabError("A streamed run keeps no samples; run fewer of them, or give stream=False.")

    def failures(self, method: str) -> tuple[Ints, Floats]:
        return self.failed_samples, self.failed_inputs

    def guard(self, elements: Elements) -> Guard:
        return BinGuard(self, elements)

    def manifest(self, variables: list[str], elements: Elements) -> dict[str, Any]:
        limits = [{"variable": t.variable, "upper": t.upper, "varying": t.varying} for t in self.tallies]
        return {"limits": limits, "samples": self.samples, "failed": self.failed}

    def arrays(self, variables: list[str], elements: Elements) -> Arrays:
        yield from {"failed_samples": self.failed_samples, "failed_inputs": self.failed_inputs}.items()
        yield "patterns", np.array(list(self.patterns.items()), np.int64).reshape(-1, 2)
        for variable in variables:
            histograms = self.histograms[variable]
            yield f"totals/{variable}", np.hstack([histograms.layout, histograms.totals])
            yield f"counts/{variable}", histograms.counts
        for number, tally in enumerate(self.tallies):
            yield f"limits/{number}", np.vstack([tally.values, tally.counts])

    @classmethod
    def load(cls, saved: Saved) -> "Streamed":
        array, manifest, tallies = saved.array, saved.manifest, []
        fine, coarse = (Histograms.empty(np.zeros((0, 4)), bins) for bins in (FINE, COARSE))
        histograms = dict.fromkeys(saved.rows, coarse)  # which stays for a table without rows
        for variable, count in saved.rows.items():
            if count:
                layout, totals = np.split(array(f"totals/{variable}", np.float64, (count, 8)), 2, axis=1)
                shapes = [(count, each.counts.shape[1]) for each in (fine, coarse)]
                counts = array(f"counts/{variable}", np.uint32, *shapes)
                histograms[variable] = Histograms(layout.copy(), counts, totals.copy())
        for number, limit in enumerate(manifest["limits"]):
            table = array(f"limits/{number}", np.float64)
            counts = table[1:].astype(np.int64)
            tallies.append(Tally(limit["variable"], limit["upper"], table[0], counts, limit["varying"]))
        patterns = Counter(dict(array("patterns", np.int64).tolist()))
        samples, failed = int(manifest["samples"]), int(manifest["failed"])
        numbers = array("failed_samples", np.int64)
        inputs = array("failed_inputs", np.float64, (len(saved.inputs), numbers.size))
        return cls(
            saved.inputs, histograms, tallies, patterns, samples, failed, numbers, failed_inputs=inputs
        )


class BinGuard(Guard):
    """A streamed run knows only roughly where the samples of an open or a crowded bin lie."""

    def __init__(self, source: Streamed, elements: Elements) -> None:
        self._source, self._elements = source, elements

    def of_variable(self, variable: str, answer: Statistic) -> list[str]:
        if answer.points is None:
            return []
        is_quantile = answer.kind == "quantile"
        points = answer.values if is_quantile else answer.points
        return [doubt for x in points.T for doubt in self._at(variable, x, not is_quantile)][:1]

    def of_risk(self, risk: Risk, limits: Sequence[Limit]) -> list[str]:
        return [
            doubt
            for limit in limits
            if limit.applies.any() and self._source.bit_of(limit) is None
            for doubt in self._at(limit.variable, limit.values, True)
        ]

    def _at(self, variable: str, x: Floats, with_spikes: bool) -> list[str]:
        if not (rows := self._source.histograms[variable].is_guess(x, with_spikes)).any():
            return []
        names = first_few(self._elements[table_of(variable)]["name"][rows], 3)
        return [
            f"This streamed run has too coarse a bin there for {variable} at {names}. prob_interval() allows "
            "for that; for an exact answer give stream=False, or put the limit in limits=."
        ]
