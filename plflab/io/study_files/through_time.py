"""A study file with [profiles] or [scenarios]: what it may not have, and the run of its records or paths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from plflab._core.types import Floats, Net
from plflab.analysis.timeseries.stepping import Stepper
from plflab.io.study_files.distributions import Described
from plflab.io.study_files.equipment import read_storage
from plflab.io.study_files.files import Files
from plflab.io.study_files.inputs import FileInputs
from plflab.io.study_files.keys import Table
from plflab.io.study_files.kinds import FLAG, TEXT, one_of
from plflab.io.study_files.periods import PERIOD, on_one_clock
from plflab.io.study_files.profile_inputs import SWITCHES, add_profile, add_simbench
from plflab.io.study_files.profiles import profiles_table, read_profiles
from plflab.io.study_files.records import Course
from plflab.io.study_files.scenarios import Scenarios, fitted, scenarios_table
from plflab.operation.storage import Storage
from plflab.results.result import Result
from plflab.results.timeline import Timeline
from plflab.study.study import Study

_KEYS = PERIOD | {"simbench": FLAG, "step": TEXT, "resample": one_of(["10min", "15min", "30min", "1h"])}
_NOT_IN_TIME = {
    "method": "A time series solves every step, so it has no method; leave this table out.",
    "loads": 'A time series draws no loads; give them a profile, such as "load.scaling" under [profiles].',
    "dependence": "A time series takes the dependence from its records; leave this table out.",
    "contingencies": 'A time series has no contingency analysis; give a profile of "line.in_service", take a '
    "branch out with [[change]], or use a study file without [profiles] and [scenarios].",
    "random_deployments": "Each deployment needs a random sample, and a time series draws none; use "
    "[hosting_capacity], or a study file without [profiles] and [scenarios].",
}

Source: TypeAlias = (
    tuple[str, Callable[[Floats], Floats]] | float
)  # a record and its conversion, or a constant


def is_timed(top: Table) -> bool:
    """The tables that belong to the other kind of study are refused."""
    timed = top.has("profiles") or top.has("scenarios")
    in_time = "A battery needs steps in time; add [profiles] or [scenarios], or leave this table out."
    for key, message in (_NOT_IN_TIME if timed else dict.fromkeys(["storage", "battery"], in_time)).items():
        if top.has(key):
            top.refuse(key, message)
    return timed


@dataclass(frozen=True)
class TimeRun:
    records: pd.DataFrame
    inputs: list[Source]
    options: dict[str, Any]
    scenarios: Scenarios | None
    plant: Source | None  # the profile of [hosting_capacity], if it has a record of its own

    @property
    def resumes(self) -> bool:
        return self.scenarios is not None and self.scenarios.stream

    def values(self, records: pd.DataFrame, sources: list[Source]) -> Floats:
        """As (rows, sources)."""
        found = np.empty((len(sources), len(records)))
        for row, each in zip(found, sources, strict=True):
            if isinstance(each, tuple):
                own = records[each[0]].to_numpy()
                row[:] = np.where(np.isnan(own), np.nan, each[1](np.nan_to_num(own)))
            else:
                row[:] = each
        return found.T

    def steps(self, seed: int, sources: list[Source]) -> tuple[Floats, pd.Index]:
        """The values of the records or of the paths, with the sources on the last axis, and their times."""
        if (drawn := self.scenarios) is None:
            return self.values(self.records, sources), self.records.index
        values = self.values(drawn.model.simulate(drawn.times, drawn.paths, seed=seed), sources)
        return values.reshape(drawn.paths, len(drawn.times), -1), drawn.times

    def run(self, study: Study, seed: int, **options: Any) -> Result:
        options |= self.options | ({"stream": self.scenarios.stream} if self.scenarios else {})
        values, times = self.steps(seed, self.inputs)
        return study.run_timeseries(values, index=times, **options)

    def for_hosting(self, seed: int) -> dict[str, Any]:
        """The arguments of ``hosting_capacity`` that give it the steps of ``run``."""
        values, times = self.steps(seed, self.inputs if self.plant is None else [*self.inputs, self.plant])
        own = {} if self.plant is None else {"profile": values[..., -1:]}
        return {"timeseries": values[..., : len(self.inputs)], "index": times, **own, **self.options}


class TimeReader:
    """It finds the rows of the profiles before any [[input]] adds an element."""

    def __init__(self, top: Table, net: Net | None, files: Files) -> None:
        self._top, self._net = top, net
        self.storage: Storage | None
        self.storage, self._ruled = read_storage(top, net)
        self._outer = profiles_table(top, net, _KEYS) or top.inner("profiles", {})
        self._profiles = read_profiles(self._outer, net, files)
        if scenarios := scenarios_table(top):
            for key in self._outer.only(["step", "resample"]):
                self._outer.refuse(key, "The paths of [scenarios] are hourly; leave this key out.")
            if self._outer.get("simbench"):
                self._outer.refuse(
                    "simbench", "[scenarios] is fitted to your own files; leave one of them out."
                )
        self._scenarios = scenarios

    def add_to(self, inputs: FileInputs) -> None:
        if self._net is None:
            return
        for profile in self._profiles:
            if profile.sets.endswith(SWITCHES) and (self._scenarios or "resample" in self._outer):
                profile.entry.wrong(
                    None, "What is on or off has no means; leave out resample and [scenarios]."
                )
            add_profile(inputs, profile, self._net)
        if self._outer.get("simbench"):
            add_simbench(inputs, self._outer, str(self._top["network"]), self._net, self._ruled)

    def run_of(self, study: Study, inputs: FileInputs, plant: Described | None) -> TimeRun | None:
        top, outer, scenarios = self._top, self._outer, self._scenarios
        if self.storage is not None:
            with top.blaming("storage"):  # a battery may have a profile too
                problem = study._problem
                Stepper.of(problem, problem.centre, self.storage._on(problem.net))
        described = [inputs.described[each.name] for each in study.inputs]
        if not (courses := [each.course for each in described if each.course]):
            if not top.mistakes:
                top.wrong(
                    "scenarios" if scenarios else "profiles",
                    'Nothing changes with time; add a profile such as "load.p_mw" = "loads.csv" under '
                    '[profiles], or an [[input]] of the kind "measured".',
                )
            return None
        if plant is not None and plant.course is not None:
            described.append(plant)
            courses.append(plant.course)
        for entry in dict.fromkeys(each.entry for each in courses):
            for key in entry.only(["hours", "months"]):
                entry.wrong(
                    key, "A time series needs every hour; choose a period with start and end instead."
                )
        frames = on_one_clock(courses, outer, "1h" if scenarios else outer.get("resample"), not scenarios)
        if frames is None:
            return None
        names = _names(courses)
        records = pd.DataFrame({name: frames[frame][column] for (frame, column), name in names.items()})
        with outer.blaming("step"):
            Timeline.of(records.index, None, outer.get("step"))
        sources = [
            (names[id(each.course.frame), each.course.column], each.course.convert)
            if each.course
            else each.distribution
            for each in described
        ]
        drawn = fitted(scenarios, records, study._problem) if scenarios and scenarios.sound else None
        own = sources.pop() if len(sources) > len(study.inputs) else None
        return TimeRun(records, sources, {"storage": self.storage, **outer.only(["step"])}, drawn, own)


def _names(courses: list[Course]) -> dict[tuple[int, Any], str]:
    """A name for each column of each frame, however many inputs follow it."""
    first = {(id(each.frame), each.column): each for each in reversed(courses)}
    names: dict[str, tuple[int, Any]] = {}
    for key in dict.fromkeys((id(each.frame), each.column) for each in courses):
        name = str(key[1])
        names[f"{name} ({first[key].entry.path}, {len(names)})" if name in names else name] = key
    return {key: name for name, key in names.items()}
