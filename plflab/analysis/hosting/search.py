"""The sizes of a plant that meet a target, without assuming that the risk grows with the size.

Sizes are doubled until the load flow collapses. Between two sizes that have been tried, a sample with the
same verdict at both is taken to keep it, so halving a gap solves only the others, and their number halves
too. The answer is then checked on all samples. If the check fails, the halving is repeated without that
short cut.

A search is a generator: it yields the load flows that it needs, so that many buses can share a batch.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from plflab._core.types import Bools, Ints
from plflab.analysis.hosting.trials import FINE, UNKNOWN, Trials, commonest

SMALLEST_MW = 2.0**-14

# How narrow a gap gets, as a share of the size: at an end of the sizes that fit, at an end of the confidence
# interval, and where the target might be crossed twice. The second set is for trials of all samples.
_CLOSE, _CLOSE_IF_DEAR = (1e-4, 1e-3, 1e-2), (1e-3, 1e-2, 0.2)
_NEGLIGIBLE_MW = 1e-7
_RUNGS_BEYOND = 2  # that miss the target, in a time series with memory, where each costs a whole run


class Met(NamedTuple):
    """Whether the target is met by the upper end of the risk's interval, its estimate, and its lower end."""

    surely: bool
    likely: bool
    possibly: bool


class Request(NamedTuple):
    size: float
    samples: Ints


Steps: TypeAlias = Generator[list[Request], list[Ints], None]


@dataclass
class Search:
    """For one bus. ``tried`` has the verdicts of all samples at each size."""

    base: Ints  # the verdicts without a plant
    met: Callable[[Bools], Met]  # from the samples that break a limit
    trials: Trials
    is_separable: bool  # whether a sample can be solved without the others
    tried: dict[float, Ints] = field(default_factory=dict)
    grades: dict[float, Met] = field(default_factory=dict)

    def run(self, start: float, most: float) -> Steps:
        self._keep(0.0, self.base)
        yield from self._climb(start, most)
        rungs = list(self.tried)
        yield from self._narrow()
        if self.is_separable and not (yield from self._is_confirmed()):
            self.is_separable, self.grades = False, {size: self.grades[size] for size in rungs}
            self.tried = {size: self.tried[size] for size in rungs}
            yield from self._narrow()

    def ranges(self, grade: str = "likely") -> list[tuple[float, float, float]]:
        """The first and the last size of each stretch that fits, and the next size that was tried, or NaN."""
        sizes = [*sorted(self.tried), np.nan]
        edges = np.diff([0, *(int(getattr(self.grades[size], grade)) for size in sizes[:-1]), 0])
        ends = zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0), strict=True)
        return [(sizes[first], sizes[after - 1], sizes[after]) for first, after in ends]

    def cause(self, first: float, size: float) -> int:
        """The commonest at ``size``: of the samples that were fine at a size from ``first``, else of all."""
        verdicts, was_fine = self.tried[size], np.zeros(self.base.size, bool)
        for smaller in (each for each in self.tried if first <= each < size):
            was_fine |= self.tried[smaller] == FINE
        broken = verdicts >= 0
        return commonest(verdicts[broken & was_fine if (broken & was_fine).any() else broken])

    def _keep(self, size: float, verdicts: Ints) -> None:
        self.tried[size], self.grades[size] = verdicts, self.met(verdicts >= 0)

    def _climb(self, size: float, most: float) -> Steps:
        before, beyond = self.base, 0
        was_fine, was_solved = before == FINE, ~self.trials.failed(before)
        while True:
            size, verdicts = min(size, most), np.full_like(before, UNKNOWN)
            if (few := self._witnesses(before)).size:
                (verdicts[few],) = yield [Request(size, few)]
            if self.met(verdicts >= 0).possibly and (rest := np.flatnonzero(verdicts == UNKNOWN)).size:
                (verdicts[rest],) = yield [Request(size, rest)]
            self._keep(size, verdicts)
            failed = self.trials.failed(verdicts)
            beyond = 0 if self.is_separable or self.met(was_fine & (verdicts >= 0)).possibly else beyond + 1
            if size >= most or beyond == _RUNGS_BEYOND or not self.met(was_solved & failed).possibly:
                return
            was_fine, was_solved = (
                was_fine | (verdicts == FINE),
                was_solved | (~failed & (verdicts != UNKNOWN)),
            )
            size, before = 2 * size, verdicts

    def _witnesses(self, verdicts: Ints) -> Ints:
        """Some of the broken samples, which are enough to miss the target if they stay broken."""
        chosen = np.flatnonzero(verdicts >= 0)
        if not self.is_separable or self.met(verdicts >= 0).possibly:
            return chosen[:0]
        while chosen.size > 3:
            third = np.zeros(verdicts.size, bool)
            third[chosen[::3]] = True
            if self.met(third).possibly:
                break
            chosen = chosen[::2]
        return chosen

    def _narrow(self) -> Steps:
        gaps = list(pairwise(sorted(self.tried)))
        while gaps := [gap for gap in gaps if self._is_open(*gap)]:
            requests = [
                Request(
                    (low + high) / 2,
                    np.flatnonzero(self._changing(low, high) | (not self.is_separable)),
                )
                for low, high in gaps
            ]
            halves = []
            for (low, high), (size, samples), found in zip(gaps, requests, (yield requests), strict=True):
                verdicts = self.tried[low].copy()
                verdicts[samples] = found
                self._keep(size, verdicts)
                halves += [(low, size), (size, high)]
            gaps = halves

    def _changing(self, low: float, high: float) -> Bools:
        """The samples whose verdict between two sizes is not known.

        One that is broken at both may be fine between them: if the plant relieves a fault before it causes
        another, or if the voltage rises and then falls again on the way to a collapse.
        """
        first, last = self.tried[low], self.tried[high]
        is_other = (first != last) & ((self.base >= 0) | (first == FINE) | (last == FINE))
        return is_other | self.trials.passed(first, last) | (first == UNKNOWN) | (last == UNKNOWN)

    def _is_open(self, low: float, high: float) -> bool:
        first, last, share = self.grades[low], self.grades[high], (high - low) / high
        at_end, at_interval, at_hidden = _CLOSE if self.is_separable else _CLOSE_IF_DEAR
        if high < _NEGLIGIBLE_MW:
            return False
        if first.likely != last.likely:
            return share > at_end
        # In a time series, a few short spells give a narrower interval than none at all.
        is_first_spell = not (first.surely or (self.tried[low] >= 0).any()) and (self.tried[high] >= 0).any()
        if (first != last or is_first_spell) and share > at_interval:
            return True
        if share <= at_hidden:
            return False
        broken, changing = self.tried[low] >= 0, self._changing(low, high)
        return self.met(broken | changing if first.likely else broken & ~changing).likely != first.likely

    def _is_confirmed(self) -> Generator[list[Request], list[Ints], bool]:
        """Whether all samples agree at the ends of what fits, and the broken ones just above."""
        requests, ranges = [], self.ranges()
        for size in {size for first, last, _ in ranges for size in (first, last) if size > 0}:
            requests.append(Request(size, np.arange(self.base.size)))
        for size in (after for _, _, after in ranges if after > 0):
            requests.append(Request(size, np.flatnonzero(self.tried[size] >= 0)))
        before = [self.grades[size].likely for size, _ in requests]
        for (size, samples), found in zip(requests, (yield requests) if requests else [], strict=True):
            self.tried[size][samples] = found
            self._keep(size, self.tried[size])
        return before == [self.grades[size].likely for size, _ in requests]


def together(steps: list[Steps], solve: Callable[[list[tuple[int, Request]]], list[Ints]]) -> None:
    """Run the searches side by side. ``solve`` gets each request with the number of its search."""
    waiting = {number: next(each) for number, each in enumerate(steps)}
    while waiting:
        answers = iter(solve([(number, each) for number, asked in waiting.items() for each in asked]))
        for number, asked in list(waiting.items()):
            try:
                waiting[number] = steps[number].send([next(answers) for _ in asked])
            except StopIteration:
                del waiting[number]
