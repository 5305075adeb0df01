"""Monte Carlo simulation: one full AC load flow for each draw of the inputs."""

import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from plflab._core.threads import uninterrupted
from plflab._core.types import Floats, Seed
from plflab._core.values import seed_or_new, variable_names
from plflab.errors import FailedSamplesWarning, NoSolutionError, PlflabError, warn
from plflab.methods.sampling import schedule, streaming
from plflab.methods.sampling.dask_tasks import ClusterError
from plflab.methods.sampling.precision import Rule, stopping_rule
from plflab.powerflow.batch import Batch
from plflab.results._sources.sampled import Sampled
from plflab.results._sources.streamed import Streamed
from plflab.results.result import Result
from plflab.study.problem import Problem
from plflab.uncertainty.samplers import CHUNK, deferred

_QUIET_SECONDS = 2.0  # a run that ends sooner shows no progress bar
_MEMORY_BYTES = 2 << 30  # a run whose samples would take more is streamed
_MOST_SAMPLES = 2**32 - 1  # that a bin can count


def run(
    problem: Problem,
    *,
    samples: int | None = None,
    seed: Seed = None,
    sampler: str = "random",
    precision: float | Mapping[str, float] | None = None,
    progress: bool = True,
    stream: bool | None = None,
    variables: str | Iterable[str] | None = None,
    limits: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
) -> Result:
    """Draw ``samples`` inputs and solve each, or fewer if the requested precision is reached first."""
    if samples is None:
        samples = 10_000 if precision is None else 1_000_000
    if stream not in (None, True, False) or (stream is False and checkpoint is not None):
        raise PlflabError(f"stream is {stream!r}; give True, or None, or False without a checkpoint.")
    file = None if checkpoint is None else streaming.Checkpoint(checkpoint)
    if seed is None and file is not None and file.earlier is not None:
        seed = file.earlier.settings.get("seed")
    job = _Job(
        problem,
        samples,
        seed_or_new(seed),
        sampler,
        stopping_rule(precision, problem, limits),
        progress,
        client,
    )
    deferred(sampler, problem.joint.dimensions, samples, job.seed)  # checks them
    counted = streaming.counted_limits(problem, limits)
    names = [] if variables is None else variable_names(variables)
    room = _MEMORY_BYTES // _bytes_a_sample(problem)
    if stream is False or not (stream or file or (samples > room and job.rule is None)):
        kept = job.kept(samples if stream is False else min(samples, max(room // CHUNK, 1) * CHUNK))
        if kept is not None:
            for name in names:  # all are kept, but a larger run would refuse a misspelt one
                kept._index(name)
            return _with_failures_reported(kept)
    if samples > _MOST_SAMPLES:
        raise PlflabError(f"samples is {samples:,}; give at most {_MOST_SAMPLES:,}.")
    plan = streaming.plan(problem, job.seed, names + (job.rule.variables if job.rule else []), counted, True)
    return _with_failures_reported(job.streamed(plan, file))


@dataclass
class _Job:
    problem: Problem
    samples: int
    seed: int
    sampler: str
    rule: Rule | None
    progress: bool
    client: Any
    began: tuple[float, int] | None = None  # when the solving did, and after how many samples

    def kept(self, most: int) -> Result | None:
        """Every sample; or None if the precision needs more than ``most`` of them."""
        done: list[tuple[Floats, Batch]] = []
        plan = self.rule and streaming.plan(
            self.problem, self.seed, self.rule.variables, self.rule.limits, False
        )
        summary = plan and plan.start()

        def result() -> Result | None:
            if not done:
                return None
            names, threads = self.problem.wiring.names, self.problem.options.thread_count
            return self._result(Sampled.of(names, *zip(*done, strict=True), threads=threads))

        with self._outcomes(_keep, (self.problem,), most, 0, result) as (outcomes, bar):
            for pieces in outcomes:
                done += pieces
                bar.update(sum(len(batch) for _, batch in pieces))
                if plan and summary:
                    for piece in pieces:
                        plan.add(summary, *piece)
                    if self._is_precise(summary):
                        return result()
        return result() if most == self.samples else None

    def streamed(self, plan: streaming.Plan, file: streaming.Checkpoint | None) -> Result:
        summary = plan.start()
        if file is not None:
            summary, plan = file.resumed(self._result(summary), plan)

        def result() -> Result:
            found = self._result(summary)
            if file is not None and summary.samples:
                file.save(found)
            return found

        if not (summary.samples and self._is_precise(summary)):
            shared = self.problem, plan
            with self._outcomes(streaming.summarise, shared, self.samples, summary.samples, result) as (
                parts,
                bar,
            ):
                for part in parts:
                    with uninterrupted():
                        summary.merge(part)
                    bar.update(part.samples)
                    if self._is_precise(summary):
                        break
                    if file is not None and file.is_due():
                        result()
        return result()

    @contextmanager
    def _outcomes(
        self, work: Any, shared: tuple[Any, ...], most: int, done: int, so_far: Any
    ) -> Iterator[Any]:
        """The tasks' outcomes and a progress bar. An interrupt or a lost cluster keeps the result so far."""
        short = work is _keep or self.rule is not None
        tasks = schedule.tasks(self.problem, self.sampler, most, self.seed, done, short)
        # A few tasks would leave threads idle, so then the solver spreads each of them instead.
        threads = self.problem.options.thread_count
        side_by_side = not self.problem.solver.slow and most - done >= (3 if short else 32) * threads * CHUNK
        self.problem.review()
        self.problem.solve(self.problem.centre[:, None])  # whatever is made at first use is made once
        self.began = time.perf_counter(), done
        try:
            with (
                tqdm(
                    total=self.samples,
                    initial=done,
                    unit=" samples",
                    delay=_QUIET_SECONDS,
                    leave=False,
                    disable=not self.progress,
                ) as bar,
                closing(
                    schedule.outcomes(work, shared, tasks, threads if side_by_side else 1, self.client)
                ) as outcomes,
            ):
                yield outcomes, bar
        except (KeyboardInterrupt, ClusterError) as interrupt:
            partial = so_far()
            if partial is not None and partial.failed < partial.samples:
                interrupt.partial_result = partial  # type: ignore[union-attr]
                interrupt.add_note(f"The {partial.samples:,} finished samples are in study.partial_result.")
            raise

    def _is_precise(self, summary: Streamed) -> bool:
        if self.rule is None:
            return False
        shortfall = self.rule.shortfall(summary)
        if shortfall and summary.samples == self.samples:
            warn(f"The precision was not reached: {shortfall}; raise samples=.")
        return not shortfall

    def _result(self, source: Sampled | Streamed) -> Result:
        settings: dict[str, Any] = {"samples": source.samples, "sampler": self.sampler, "seed": self.seed}
        if isinstance(source, Streamed):
            settings["planned"] = int(self.samples)
        seconds = self.began and (time.perf_counter() - self.began[0]) / max(
            source.samples - self.began[1], 1
        )
        result = Result("monte-carlo", settings | self.problem.described(), self.problem.elements, source)
        result.solver, result._notes = self.problem.solver.name, list(self.problem.notes)
        result.seconds_per_sample = seconds or result.seconds_per_sample
        return result


def _keep(problem: Problem, spans: list[schedule.Span]) -> list[tuple[Floats, Batch]]:
    return list(schedule.solved_pieces(problem, spans))


def _bytes_a_sample(problem: Problem) -> int:
    """The inputs, the cells that they set, and the solved voltages, or from runpp all results."""
    cells = problem.layout.size
    per_bus = problem.solver.floats_per_bus
    return 8 * (len(problem.wiring.names) + cells + per_bus * len(problem.net.bus))


def _with_failures_reported(result: Result) -> Result:
    if result.failed == result.samples:
        raise NoSolutionError(
            f"None of the {result.samples:,} samples has a load-flow solution, though the base case has one; "
            "check the spread and the units of the inputs."
        )
    if result.failed:
        warn(
            f"{result.failed:,} of {result.samples:,} samples have no load-flow solution. Statistics "
            "describe the others; result.risk() bounds the effect, and result.failed_inputs shows the "
            "failed ones.",
            FailedSamplesWarning,
        )
    return result
