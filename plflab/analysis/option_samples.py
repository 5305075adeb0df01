"""Solving several studies on the same random numbers, and keeping only sums."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from plflab._core.types import Bools, Floats
from plflab.analysis.option_findings import AMOUNTS, EVENTS, Findings, naming
from plflab.analysis.timeseries.energy import powers_mw
from plflab.errors import first_few, on_trial, warn
from plflab.methods.sampling import schedule
from plflab.methods.sampling.schedule import DaskClient, Span
from plflab.results._sources.sampled import Sampled, solved
from plflab.results.distributions import binomial_interval
from plflab.results.limits import limits_from
from plflab.results.paired import paired_interval
from plflab.results.risk import assess
from plflab.study.problem import Problem
from plflab.study.study import Study
from plflab.uncertainty.pairing import paired
from plflab.uncertainty.samplers import CHUNK

_PIECE = 1 << 21  # buses or scores, times the samples that are solved at a time


class _Option:
    """One study, with the limits that it is judged by."""

    def __init__(self, problem: Problem, limits: Mapping[str, Any] | None) -> None:
        self.problem, elements = problem, problem.elements
        self.limits = [
            each for each in limits_from(elements, limits) if each.event in EVENTS and each.applies.any()
        ]
        events = {each.event for each in self.limits if not np.isnan(each.values[each.applies]).all()}
        self.judged = [bool(events), *(each in events for each in EVENTS[1:])]
        problem.review()
        with on_trial():  # one load flow shows which buses can be supplied, and what is not judged
            if not (batch := problem.solve(values := problem.all_on[:, None])).converged[0]:
                batch = problem.solve(values := problem.centre[:, None])
        self.supplied: Bools = ~(
            problem.solver.dead_buses(batch) & problem.solver.dead_buses(problem.base_case)
        )
        usual = assess(Sampled.of(problem.wiring.names, [values], [batch]), elements, self.limits, 0.95)[0]
        self.notes = [*problem.notes, *usual.notes]

    def outcome(self, values: Floats) -> tuple[Bools, Bools, Floats]:
        """Which samples are solved, which have each event or are not solved, and their ``AMOUNTS``."""
        problem = self.problem
        batch = problem.solve(values, as_runpp=True)
        good, read = batch.converged, cache(partial(solved, batch))
        flags = np.tile(~good, (len(EVENTS), 1))
        if not good.any():
            return good, flags, np.zeros((len(AMOUNTS), good.size))
        for limit in (each for each in self.limits if not np.isnan(each.values).all()):
            broken, _ = limit.check(read, self.supplied if limit.table == "bus" else None)
            flags[EVENTS.index(limit.event), good] |= broken.any(axis=0)
        flags[0] = flags.any(axis=0)
        may_curtail = (
            problem.dispatch is not None or problem.control is not None or problem.options.run_control
        )
        return good, flags, powers_mw(batch, problem._wired(values) if may_curtail else None)[: len(AMOUNTS)]


class _Run:
    def __init__(self, options: list[_Option]) -> None:
        self.options = options
        self.draws, self.size = paired([(each.problem.wiring.names, each.problem.joint) for each in options])

    def task(self, spans: list[Span]) -> tuple[Floats, Floats]:
        """Sums over the samples: (options, 4, events) for the risk, and (options, 5, amounts)."""
        (span,), problems = spans, [each.problem for each in self.options]
        size = max(self.size, *(max(len(each.net.bus), each.layout.size) for each in problems))
        width = min(1 << max((_PIECE // size).bit_length() - 1, 5), CHUNK)
        # The first study has the scores of its own Monte Carlo run. What the others add has another seed.
        first = replace(span.chunk, dimensions=problems[0].joint.dimensions)
        seed = int(np.random.SeedSequence([first.seed, 1]).generate_state(1, np.uint64)[0])
        chunks = first, replace(first, dimensions=self.size - first.dimensions, seed=seed)
        is_whole = span.stop - span.start == first.size
        pieces = [each.pieces(width) if is_whole else [each()[:, span.start : span.stop]] for each in chunks]
        counts, sums = np.zeros((len(problems), 4, len(EVENTS))), np.zeros((len(problems), 5, len(AMOUNTS)))
        for pool in map(np.vstack, zip(*pieces, strict=True)):
            for number, (option, draw) in enumerate(zip(self.options, self.draws, strict=True)):
                good, flags, amounts = option.outcome(draw.values(pool))
                if number == 0:
                    first_good, first_flags, first_amounts = good, flags, amounts
                kinds = flags, flags & good, flags & ~first_flags, first_flags & ~flags
                counts[number] += np.count_nonzero(kinds, axis=2)
                own, change = amounts[:, good], (amounts - first_amounts)[:, good & first_good]
                sums[number] += [each.sum(axis=1) for each in (own**0, own, change**0, change, change**2)]
        return counts, sums

    def warn_of_lost_pairing(self, names: list[str]) -> None:
        first, cells = self.draws[0], self._cells(0)
        for number, (name, draw) in list(enumerate(zip(names, self.draws, strict=True)))[1:]:
            start = f"Option {name!r} does not get the same random numbers as {names[0]!r}"
            end = "The difference is still right, but its interval is wider."
            own = self._cells(number)
            renamed = [each for cell, each in own.items() if cell in cells and each not in first.names]
            if renamed or (own and cells and not draw.shared_with(first)):
                warn(
                    f"{start} for {first_few(renamed or own.values(), 4)}; give inputs the same names. {end}"
                )
            if lost := draw.unpaired_with(first):
                warn(
                    f"{start} for {first_few(lost, 4)}, because their dependence or its order differs. {end} "
                    "To pair them fully, give both options the same inputs and dependence."
                )

    def _cells(self, number: int) -> dict[tuple[str, str], str]:
        """The names of the inputs that vary, by what they set."""
        inputs = self.options[number].problem.wiring.inputs
        return {(each.column, str(each.row)): each.name for each in inputs if not each._marginal.constant}


def in_samples(
    studies: Mapping[str, Study],
    limits: Mapping[str, Any] | None,
    samples: int,
    seed: int,
    confidence: float,
    progress: bool,
    client: DaskClient | None,
) -> Findings:
    options = []
    for name, study in studies.items():
        with naming(name):
            options.append(_Option(study._problem, limits))
    run = _Run(options)
    run.warn_of_lost_pairing(list(studies))
    slowest = max((each.problem for each in options), key=lambda each: each.solver.slow)
    tasks = partial(schedule.tasks, slowest, "random", samples, seed, 0, True)
    counts: Any = 0
    sums: Any = 0
    with (
        schedule.progress_bar(samples, "samples", progress) as bar,
        closing(schedule.outcomes(_Run.task, (run,), tasks(), 1, client)) as outcomes,
    ):
        for spans, (more_counts, more_sums) in zip(tasks(), outcomes, strict=True):
            counts, sums = counts + more_counts, sums + more_sums
            bar.update(spans[0].stop - spans[0].start)

    hits, solved_hits, worse, better = counts.swapaxes(0, 1)
    risk = [
        hits / samples,
        *binomial_interval(hits / samples, samples, confidence),
        (worse - better) / samples,
    ]
    risk += [*paired_interval(worse, better, samples, confidence), solved_hits / samples]
    return Findings(
        risk=np.stack(risk, axis=-1),
        judged=np.array([each.judged for each in options]),
        amounts=_amounts(sums, confidence),
        failed=(hits - solved_hits)[:, 0].astype(np.int64),
        notes=[each.notes for each in options],
        settings={"samples": samples, "seed": seed},
    )


def _amounts(sums: Floats, confidence: float) -> Floats:
    """Student's interval for the difference, in the samples that both options solve."""
    count, total, pairs, change, squares = sums.swapaxes(0, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, difference = total / count, change / pairs
        error = np.sqrt((squares / pairs - difference**2).clip(0) / (pairs - 1))
    reach = special.stdtrit(pairs - 1, (1 + confidence) / 2) * np.where(squares > 0, error, np.nan)
    return np.stack([mean, difference, difference - reach, difference + reach], axis=-1)
