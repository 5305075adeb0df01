"""Monte Carlo simulation: one full AC load flow for each draw of the inputs."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from plflab._core.threads import uninterrupted
from plflab._core.types import Floats, Seed
from plflab._core.values import seed_or_new, variable_names
from plflab.errors import FailedSamplesWarning, NoSolutionError, PlflabError, warn
from plflab.methods.options import Count, Flag, Sampler
from plflab.methods.running import method
from plflab.methods.sampling import schedule, streaming
from plflab.methods.sampling.dask_tasks import ClusterError
from plflab.methods.sampling.precision import Precision, StoppingRule, stopping_rule
from plflab.methods.sampling.schedule import DaskClient
from plflab.powerflow.batch import Batch
from plflab.results._sources.sampled import Sampled
from plflab.results._sources.streamed import Streamed
from plflab.results.result import Result
from plflab.study.problem import Problem
from plflab.study.study import Study
from plflab.uncertainty.samplers import CHUNK, deferred

_MEMORY_BYTES = 2 << 30  # a run whose samples would take more is streamed
_MOST_SAMPLES = 2**32 - 1  # that a bin can count


@method
def monte_carlo(
    study: Study,
    *,
    samples: Count | None = None,
    seed: Seed = None,
    sampler: Sampler = "random",
    precision: Precision | None = None,
    progress: bool = True,
    stream: Flag | None = None,
    variables: str | Iterable[str] | None = None,
    limits: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    client: DaskClient | None = None,
) -> Result:
    """Monte Carlo simulation: solve one full AC load flow for each draw of the inputs.

    The method takes any distributions and any dependence, and is the reference for all others. From N draws
    x_i and their load flows y_i = g(x_i)::

        mean of y = Σ y_i / N,     P(y > limit) = (number of y_i > limit) / N

    Its only error is that of sampling. With random draws, the standard error of a mean is σ / √N.

    Parameters
    ----------
    study : Study
        The network and its uncertain inputs.
    samples : int, optional
        The number of draws, 1 or more. It is 10,000 by default. With ``precision`` it is the most that are
        drawn, and 1,000,000 by default.
    seed : int or numpy.random.Generator, optional
        Fixes the draws, whatever the number of threads.
        By default a new seed is drawn. ``result.settings`` records it.
    sampler : {"random", "latin-hypercube", "sobol"}, default "random"
        How the inputs are drawn. The last two cover their range more evenly than random draws.
    precision : float or dict, optional
        Stop early, once the 95 % confidence intervals are narrow enough. A number such as 0.002 is the
        half-width for every over-limit probability. A dict such as ``{"res_bus.vm_pu": 1e-4}`` gives the
        half-width for the means of each variable, in its own unit.
    progress : bool, default True
        Show a progress bar if the run takes more than two seconds.
    stream : bool, optional
        Keep only summaries of the samples, so that memory does not grow with their number. By default, a run
        is streamed if its samples would take more than 2 GB.
    variables : str or list of str, optional
        What a streamed run summarises besides the voltages, the real flows and what ``risk`` reads.
    limits : dict, optional
        Arguments of ``Result.risk``, such as ``{"max_vm_pu": 1.05}``. ``precision`` applies to these limits,
        and a streamed run counts their violations exactly.
    checkpoint : str or path, optional
        A file in which the run is saved every 30 seconds. The same call continues from that file. A run with
        a checkpoint is streamed.
    client : dask.distributed.Client, optional
        Solve the samples on this cluster.

    Returns
    -------
    Result
        Unless it is streamed, it has every sample in ``values`` and ``inputs``. ``failed`` counts the samples
        without a load-flow solution. After an interrupt, the finished samples are in
        ``study.partial_result``.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic generations.
    PhD thesis, section 3.3.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> result = plflab.methods.monte_carlo(study, samples=500, seed=1)
    >>> result.values("res_bus.vm_pu").shape
    (500, 9)
    >>> float(result.mean("res_bus.vm_pu").min().round(2))
    0.96
    """
    problem = study._problem
    if samples is None:
        samples = 10_000 if precision is None else 1_000_000
    if stream is False and checkpoint is not None:
        raise PlflabError("stream is False; give True, or None, or False without a checkpoint.")
    file = None if checkpoint is None else streaming.Checkpoint(checkpoint)
    if seed is None and file is not None and file.earlier is not None:
        seed = file.earlier.settings.get("seed")
    rule = stopping_rule(precision, problem, limits)
    simulation = Simulation(problem, samples, seed_or_new(seed), sampler, rule, progress, client)
    counted = streaming.counted_limits(problem, limits)
    names = [] if variables is None else variable_names(variables)

    # Draw, solve and keep every sample, if there is room for them.
    room = _MEMORY_BYTES // streaming.bytes_a_sample(problem)
    if stream is False or not (stream or file or (samples > room and rule is None)):
        kept = simulation.kept(samples if stream is False else min(samples, max(room // CHUNK, 1) * CHUNK))
        if kept is not None:
            for name in names:  # all are kept, but a larger run would refuse a misspelt one
                kept._index(name)
            return _with_failures_reported(kept)

    # Otherwise draw and solve the same samples, and keep only their moments, histograms and violations.
    if samples > _MOST_SAMPLES:
        raise PlflabError(f"samples is {samples:,}; give at most {_MOST_SAMPLES:,}.")
    plan = streaming.plan(problem, simulation.seed, names + (rule.variables if rule else []), counted, True)
    return _with_failures_reported(simulation.streamed(plan, file))


def reference_run(problem: Problem, samples: int, seed: Seed) -> Result:
    """A plain run that keeps every sample, to test another result against."""
    result = Simulation(problem, samples, seed_or_new(seed)).kept(samples)
    assert result is not None
    return _with_failures_reported(result)


@dataclass
class Simulation:
    """Draws normal scores z, turns them into inputs x, and solves the load flow ``y = g(x)`` for each.

    ``schedule.solved_pieces`` does that for a few thousand samples at a time.
    """

    problem: Problem
    samples: int
    seed: int
    sampler: str = "random"
    rule: StoppingRule | None = None
    progress: bool = True
    client: DaskClient | None = None
    began: tuple[float, int] | None = None  # when the solving did, and after how many samples

    def __post_init__(self) -> None:
        deferred(self.sampler, self.problem.joint.dimensions, self.samples, self.seed)  # checks them

    def kept(self, most: int) -> Result | None:
        """Every sample; or None if the precision needs more than ``most`` of them."""
        done: list[tuple[Floats, Batch]] = []
        rule = self.rule
        plan = rule and streaming.plan(self.problem, self.seed, rule.variables, rule.limits, False)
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
            shared, done = (self.problem, plan), summary.samples
            with self._outcomes(streaming.summarise, shared, self.samples, done, result) as (parts, bar):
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
                schedule.progress_bar(self.samples, "samples", self.progress, done) as bar,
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
