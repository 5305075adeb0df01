"""``run_timeseries``: the load flow of every step of a record, or of many scenario paths."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plflab._core.threads import uninterrupted
from plflab._core.types import Floats, Ints, Net
from plflab._core.values import short_repr, variable_names
from plflab.analysis.timeseries.fingerprint import fingerprint
from plflab.analysis.timeseries.profiles import Profiles, with_study
from plflab.analysis.timeseries.stepping import Outcome, Stepper, Task, solve_paths
from plflab.errors import (
    FailedSamplesWarning,
    Held,
    NoSolutionError,
    PlflabError,
    PlflabWarning,
    first_few,
    noting,
    on_trial,
    warn,
)
from plflab.methods.sampling import schedule, streaming
from plflab.methods.sampling.schedule import DaskClient
from plflab.operation.dispatch import Rule
from plflab.operation.storage import CHARGE, Storage, warn_of_idle_storage
from plflab.operation.voltage_control import VoltageControl
from plflab.powerflow._model.surprises import warn_of_dead_buses
from plflab.powerflow.batch import counterpart
from plflab.powerflow.thermal import Thermal
from plflab.results._sources.streamed import Plan
from plflab.results._sources.timed import ENERGIES, ENERGY, Timed, TimedSamples, TimedSummary, add_to
from plflab.results.result import Result
from plflab.results.timeline import BLOCKS, Timeline
from plflab.study.study import Study

METHOD = "time series"
_MEMORY_BYTES = 1 << 30  # a run whose steps would take more is streamed
_TASK = 1 << 25  # buses times steps that a task holds, unless one path is more


def run_timeseries(
    net: Net,
    profiles: Mapping[str, ArrayLike],
    *,
    index: ArrayLike | None = None,
    step: str | timedelta | None = None,
    run_control: bool = False,
    storage: Storage | None = None,
    dispatch: Rule | None = None,
    voltage_control: VoltageControl | None = None,
    enforce_q_lims: bool = False,
    distributed_slack: bool = False,
    three_phase: bool = False,
    thermal: Thermal | None = None,
    threads: int | None = None,
    limits: Mapping[str, Any] | None = None,
    variables: str | Iterable[str] | None = None,
    stream: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    client: DaskClient | None = None,
    progress: bool = True,
) -> Result:
    """Solve the AC load flow in each step of a record, or of many scenario paths.

    Taps and batteries start each step where the step before left them. Each path starts from the network as
    it is. A step without a solution, or with NaN in a profile, counts as failed and moves no tap.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is not changed.
    profiles : dict of str to DataFrame, Series or array
        For each column that varies, such as ``"load.p_mw"``, its values through time. A DataFrame has a row
        for each time, or for each (path, time). Its columns are the labels or the names of the elements, and
        the others keep their values. A Series or a number sets every row, as for ``"load.scaling"``.
        An array is (steps, rows) or (paths, steps, rows). A profile without paths holds in every path.
    index : pandas.DatetimeIndex, optional
        The time at which each step starts. It is needed if no profile has times.
    step : str or timedelta, optional
        The longest that a step lasts, such as ``"15min"``. Any further time until the next is a gap. By
        default, a distance is a gap if it is over 1.5 times the usual one both before and after it.
    run_control : bool, default False
        Whether to run the network's own controllers, such as tap changers, in each step.
    storage : Storage, optional
        The rule for the batteries of ``net.storage``. ``"res_storage.soc_percent"`` is then their state of
        charge at the end of each step.
    dispatch, voltage_control : optional
        As in ``Study``.
    enforce_q_lims, distributed_slack, three_phase, thermal, threads : optional
        As in ``solve_batch``.
    limits : dict, optional
        Arguments of ``Result.risk`` that a streamed run counts beside the network's own limits.
    variables : str or list of str, optional
        Further variables that a streamed run summarises.
    stream : bool, optional
        Whether to keep only histograms, sums, and the limits that each step broke. By default, a run is
        streamed if its steps would take over 1 GB. A streamed run needs even steps, and has no
        ``values``, ``plot_fan`` or ``en50160``.
    checkpoint : str or path-like, optional
        A file in which a streamed run keeps its finished paths. The same call goes on from there.
    client : dask.distributed.Client, optional
        A cluster that solves the paths.
    progress : bool, default True
        Whether a long run shows a progress bar.

    Returns
    -------
    Result
        Each step is a sample that counts by its length. ``durations`` gives the hours a year.

    Examples
    --------
    >>> import pandas as pd
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> times = pd.date_range("2025-01-06", periods=4, freq="h")
    >>> result = plflab.run_timeseries(net, {"load.p_mw": pd.DataFrame({2: [125, 250, 250, 125]}, times)})
    >>> result.values("res_bus.vm_pu")[8].round(2).tolist()
    [0.96, 0.93, 0.93, 0.96]
    >>> result.durations(min_vm_pu=0.95).longest_h["under-voltage"].item()
    2.0
    """
    options = {
        "dispatch": dispatch,
        "voltage_control": voltage_control,
        "enforce_q_lims": enforce_q_lims,
        "distributed_slack": distributed_slack,
        "three_phase": three_phase,
        "thermal": thermal,
        "threads": threads,
        "run_control": run_control,
    }
    series = TimeSeries.of(*with_study(net, profiles, index, step, options), storage)
    return series.run(limits, variables, stream, checkpoint, client, progress)


@dataclass(frozen=True)
class TimeSeries:
    """A study with the values of its inputs through time."""

    stepper: Stepper
    profiles: Profiles
    settings: dict[str, Any]
    notes: list[str]

    @classmethod
    def of(cls, study: Study, profiles: Profiles, storage: Storage | None) -> TimeSeries:
        if not isinstance(storage, Storage | None):
            raise PlflabError(f"storage is {short_repr(storage)}; give plflab.Storage(), with a rule.")
        own, line = study._problem, profiles.timeline
        stepper = Stepper.of(own, profiles.typical(), None if storage is None else storage._on(own.net))
        with noting([]) as notes:
            line.warn_of_irregular_steps()
            _review(stepper, own.wiring.cells)
        if (days := line.hours.sum() / 24) < 364:
            notes.append(
                f"Figures for a year are scaled up from {days:.3g} days, as if the year were like them."
            )
        settings = own.described() | ({} if storage is None else {"storage": repr(storage)})
        return cls(stepper, profiles, settings, [*own.notes, *notes])

    def run(
        self,
        limits: Mapping[str, Any] | None = None,
        variables: str | Iterable[str] | None = None,
        stream: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        client: DaskClient | None = None,
        progress: bool = True,
    ) -> Result:
        problem, line = self.stepper.problem, self.profiles.timeline
        counted = streaming.counted_limits(problem, limits)
        names = [] if variables is None else variable_names(variables)
        if not isinstance(stream, bool | np.bool_ | None):
            raise PlflabError(f"stream is {short_repr(stream)}; give True or False.")
        if checkpoint is not None and stream is False:
            raise PlflabError("Only a streamed run has a checkpoint; leave out stream=False, or checkpoint=.")
        if stream is None:
            is_large = line.samples * streaming.bytes_a_sample(problem) > _MEMORY_BYTES
            stream = checkpoint is not None or (is_large and line.is_even)
        if stream and not line.is_even:
            raise PlflabError("A streamed time series needs even steps; resample them, or give stream=False.")
        began, held = time.perf_counter(), Held()
        if stream:
            plan = self._plan(names, counted)
            source, done = self._streamed(plan, checkpoint, client, progress, held)
        else:
            source, done = self._kept(client, progress, held), 0
        if not source.solved:
            raise _unsolved(self.stepper)
        result = self._result(source, checkpoint is not None)
        result.seconds_per_sample = (time.perf_counter() - began) / (source.samples - done or np.nan)
        with noting(result._notes):
            for message, category in held.items():
                warn(message, category)
            _warn_of_failures(source)
            if (
                self.stepper.batteries is not None
                and source.totals[ENERGY][ENERGIES.index("curtailed")].any()
            ):
                warn(
                    "The storage rule sees the generation before it is curtailed, so a battery may charge "
                    "from the grid; if that is not meant, put the curtailment into the profiles."
                )
        for name in names:
            result._index(name)
        return result

    def _kept(self, client: DaskClient | None, progress: bool, held: Held) -> Timed:
        pieces = [
            each for outcome in self._outcomes(None, 0, client, progress, held) for each in outcome.pieces
        ]
        totals: dict[str, Floats] = {}
        for piece in pieces:
            add_to(totals, piece.totals)
        source = TimedSamples.of(
            self.stepper.names,
            [each.values for each in pieces],
            [each.batch for each in pieces],
            threads=self.stepper.problem.options.thread_count,
            timeline=self.profiles.timeline,
            totals=totals,
        )
        assert isinstance(source, Timed)
        return source

    def _streamed(
        self, plan: Plan, checkpoint: Any, client: DaskClient | None, progress: bool, held: Held
    ) -> tuple[Timed, int]:
        """The summary, and the number of samples that an earlier run had solved."""
        blank = {bit: np.zeros((each.values.size, BLOCKS)) for bit, each in enumerate(plan.limits)}
        summary: Any = TimedSummary.around(plan.start(), timeline=self.profiles.timeline, by_block=blank)
        file = None if checkpoint is None else streaming.Checkpoint(checkpoint)
        if file is not None:
            summary, plan = file.resumed(self._result(summary, True), plan)
            earlier = file.earlier._notes if file.earlier else []
            held |= {note: PlflabWarning for note in earlier if note not in self.notes}
        done = summary.samples

        def save() -> None:
            result = self._result(summary, True)
            result._notes += held
            assert file is not None
            file.save(result)

        try:
            for outcome in self._outcomes(plan, done, client, progress, held):
                with uninterrupted():
                    summary.merge(outcome.summary)
                if file is not None and file.is_due():
                    save()
        finally:
            if file is not None and summary.samples > done:
                save()
        return summary, done

    def _outcomes(
        self, plan: Plan | None, done: int, client: DaskClient | None, progress: bool, held: Held
    ) -> Iterator[Outcome]:
        """Those of the paths after the first ``done`` samples, in order. Their warnings go into ``held``."""
        problem, line, batteries = self.stepper.problem, self.profiles.timeline, self.stepper.batteries
        size = len(problem.net.bus) + (8 * batteries.rows.size if batteries else 0)
        paths = 1 if problem.solver.name == "runpp" else max(_TASK // (max(size, 32) * line.steps), 1)
        starts = range(done // line.steps, line.path_count, paths)
        samples = range(line.samples)
        tasks: Any = (
            Task(
                self.profiles.of_paths(each, each + paths), samples[each * line.steps :][: paths * line.steps]
            )
            for each in starts
        )
        threads = problem.options.thread_count  # with few tasks, the solver spreads each piece instead
        threads = threads if len(starts) >= 2 * threads and not problem.solver.slow else 1
        with schedule.progress_bar(line.samples, "steps", progress, done) as bar:
            tell = bar.update if client is None and threads == 1 else None
            with closing(
                schedule.outcomes(solve_paths, (self.stepper, plan, tell), tasks, threads, client)
            ) as outcomes:
                for outcome in outcomes:
                    held |= outcome.warnings
                    bar.update(0 if tell else min(paths * line.steps, line.samples - bar.n))
                    yield outcome

    def _plan(self, variables: list[str], limits: list[Any]) -> Plan:
        """The bins come from a short path of steps from all over, and from the base case."""
        stepper, problem = self.stepper, self.stepper.problem
        chosen = self.profiles.spread(streaming.pilot_size(problem))
        values = np.column_stack([problem.centre[: len(stepper.names)], self.profiles.take(chosen)])
        line, steps = self.profiles.timeline, np.append(0, chosen % self.profiles.timeline.steps)
        short = Timeline(line.times[steps], line.clock[steps], line.hours[steps], None)
        with on_trial():
            pilot = next(stepper.pieces(Task(Profiles(short, [values.T[None]]), range(steps.size)))).batch
        if not pilot.converged.any():
            raise _unsolved(stepper)
        if stepper.batteries is not None:
            variables = [*variables, CHARGE, counterpart("res_storage.p_mw", pilot)]
        names = streaming.summarised(problem, pilot, variables, limits, True)
        return Plan.of(stepper.names, pilot, None, names, limits)

    def _result(self, source: Timed, with_digest: bool) -> Result:
        problem = self.stepper.problem
        elements = problem.elements | {"bus": problem.elements["bus"].assign(vn_kv=problem.net.bus.vn_kv)}
        settings = self.settings | ({"digest": self._digest} if with_digest else {})
        result = Result(METHOD, settings, elements, source)
        result.solver, result._notes = problem.solver.name, list(self.notes)
        return result

    @cached_property
    def _digest(self) -> str:
        """What a checkpoint must share with this run, beyond the pilot's results."""
        problem, line = self.stepper.problem, self.profiles.timeline
        tables = [
            each for name, each in sorted(problem.net.items()) if not name.startswith(("res_", "_", "std"))
        ]
        rules = problem.dispatch, problem.control, problem.options.thermal, self.stepper.batteries
        return fingerprint(
            *self.profiles.parts,
            line.times.as_unit("ns").asi8,
            line.hours,
            problem.wiring.factors,
            *tables,
            *rules,
        )


def _review(stepper: Stepper, cells: Mapping[str, Ints]) -> None:
    """Solve the base case, and warn of what has no effect. ``cells`` are those that the profiles set."""
    problem = stepper.problem
    warn_of_idle_storage(problem.net, varying := problem.layout.positions, stepper.batteries)
    solver = problem.solver
    with on_trial():
        base = problem.solve(problem.centre[:, None])
    if base.converged[0] and not any(column.endswith((".in_service", ".closed")) for column in varying):
        warn_of_dead_buses(problem.net, cells, solver.dead_buses(base))


def _unsolved(stepper: Stepper) -> NoSolutionError:
    with on_trial():
        advice = stepper.problem.solver.advice()
    return NoSolutionError(
        f"The steps have no load-flow solution. Of the one at the profiles' medians: {advice}"
    )


def _warn_of_failures(source: Timed) -> None:
    if not source.failed:
        return
    numbers, inputs = source.failures(METHOD)
    first = source.index_of(numbers[:1])[0]
    where = f"{first[1]} of path {first[0]}" if isinstance(first, tuple) else first
    why = "have no load-flow solution"
    if (unknown := np.isnan(inputs)).any():
        names = first_few(np.array(source.input_names)[unknown.any(axis=1)], 3)
        is_all = unknown.any(axis=0).sum() == source.failed
        why = f"{'have' if is_all else f'{why}, or'} NaN in a profile ({names})"
    warn(
        f"{source.failed:,} of {source.samples:,} steps {why}, the first at {where}. They count as "
        "failed and end a spell. Statistics describe the others, durations() bounds the effect, and "
        "result.failed_inputs shows them.",
        FailedSamplesWarning,
    )
