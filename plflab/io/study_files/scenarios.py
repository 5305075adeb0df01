"""The table [scenarios]: a model of paths, fitted to the file's records."""

from dataclasses import dataclass

import pandas as pd

from plflab.errors import PlflabError
from plflab.io._files.limits import free_memory
from plflab.io.study_files.keys import Table
from plflab.io.study_files.kinds import FLAG, TEXT, whole
from plflab.io.study_files.periods import PERIOD, time_of
from plflab.methods.sampling.streaming import bytes_a_sample
from plflab.series.clock import HOUR
from plflab.series.path_inputs import as_times
from plflab.series.paths import PathModel, fit_paths
from plflab.study.problem import Problem

_KEPT_BYTES = 1 << 28  # paths whose steps would take more are streamed


@dataclass(frozen=True)
class Scenarios:
    model: PathModel
    times: pd.DatetimeIndex
    paths: int
    stream: bool


def scenarios_table(top: Table) -> Table | None:
    if entry := top.table("scenarios"):
        entry.read({}, PERIOD | {"duration": TEXT, "paths": whole(1), "stream": FLAG})
        entry.exactly_one("duration", "end")
    return entry


def fitted(entry: Table, records: pd.DataFrame, problem: Problem) -> Scenarios | None:
    """``records`` are hourly."""
    start, end = (time_of(entry, key, records.index.tz) for key in PERIOD)
    before = records.index[-1] if start is None else start - HOUR
    try:
        duration = entry["duration"] if end is None else f"{(end - before) // HOUR - 1}h"
        times = as_times(duration, before)
        times = times if end is None else pd.date_range(times[0], end, freq="h", inclusive="left")
    except (PlflabError, OverflowError):
        if end is None:
            entry.wrong("duration", 'Give whole hours or days, such as "48h" or "31D".')
        else:
            entry.wrong("end", f"It is not after the start, {before + HOUR}; give a later end, or a start.")
        return None
    paths = entry.get("paths", 200)
    steps = paths * len(times)
    if (needed := 8 * steps * (records.shape[1] + len(problem.centre))) > free_memory():
        entry.wrong("paths", f"Their values take {needed / 1e6:,.0f} MB, more than is free; give fewer.")
        return None
    with entry.blaming():
        stream = entry.get("stream", steps * bytes_a_sample(problem) > _KEPT_BYTES)
        return Scenarios(fit_paths(records), times, paths, stream)
    return None
