"""The tables [hosting_capacity] and [random_deployments], which describe their new plants alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plflab._core.types import Net
from plflab.analysis.hosting import output
from plflab.analysis.hosting.deployments import places_of, sizes_of
from plflab.analysis.hosting.plants import PHASES, Connection
from plflab.analysis.outage_list import outages_of
from plflab.analysis.outage_sweep import Sweep
from plflab.errors import first_few, holding, warn
from plflab.io.study_files.contingencies import OUTAGES, read_outages
from plflab.io.study_files.distributions import DISTRIBUTION, Described, DistributionReader
from plflab.io.study_files.inputs import FileInputs
from plflab.io.study_files.keys import Table, as_it_looks, remedy
from plflab.io.study_files.kinds import (
    CORRELATION,
    COS_PHI,
    FLAG,
    POSITIVE,
    ROWS,
    TABLE,
    TEXT,
    number,
    one_of,
    whole,
)
from plflab.io.study_files.network import rows_of
from plflab.io.study_files.operation import read_control
from plflab.io.study_files.through_time import TimeRun
from plflab.study.study import Study

CAPACITY, DEPLOYMENTS = "hosting_capacity", "random_deployments"

_PLANT = {
    "buses": ROWS,
    "profile": POSITIVE | TEXT | TABLE,
    "follows": TEXT,
    "correlation": CORRELATION,
    "kind": one_of(["generation", "load"]),
    "power_factor": COS_PHI,
    "phase": one_of(PHASES),
    "control": FLAG | TABLE,
    "mva_per_mw": POSITIVE,
    **OUTAGES,
}
_OWN = {
    CAPACITY: {
        "risk": number("a probability from 0 to below 1 (5 % is 0.05)", lambda value: 0 <= value < 1),
        "hours_per_year": number("a number from 0 to below 8760", lambda value: 0 <= value < 8760),
        "samples": whole(1),
        "max_mw": POSITIVE,
    },
    DEPLOYMENTS: {"deployments": whole(1), "max_plants": whole(1), "phase": one_of([*PHASES, "random"])},
}
_NOT_IN_TIME = {
    "samples": "A time series has its steps in place of samples; leave this key out.",
    **dict.fromkeys(
        ["follows", "correlation"], "In a time series the plant follows profile; leave this out."
    ),
    **dict.fromkeys(
        OUTAGES, 'A time series takes an outage as a profile of "line.in_service"; leave this out.'
    ),
}
_TRIED = 10_000  # the most samples in which the profile is checked


@dataclass(frozen=True)
class Plants:
    """One of the two tables. ``arguments`` are those of the function that has its name."""

    entry: Table
    arguments: dict[str, Any]
    profile: Described | None  # if it is a table
    is_timed: bool

    def check(self, study: Study, seed: int) -> None:
        """Find what the function would refuse, before anything long runs."""
        entry, given, own = self.entry, self.arguments, study._problem
        kind, phase, connection = given.get("kind", "generation"), given.get("phase"), None
        with holding():  # the run gives the warnings
            if phase and not own.options.three_phase:
                entry.wrong("phase", "A plant on one phase needs phases; give the file three_phase = true.")
                phase = None
            with entry.blaming("control"):
                connection = Connection.of(
                    own, kind, given.get("power_factor"), phase, given.get("control"), 1
                )
                if "mva_per_mw" in entry and not connection.control and "control" not in self._broken:
                    entry.wrong("mva_per_mw", "Only a plant with voltage control has a rating; give control.")
            if not self.is_timed and self._has_profile(study):
                with entry.blaming("profile"):
                    values = own.draw("random", min(given.get("samples", _TRIED), _TRIED), seed)
                    tie, rng = (
                        (given.get("follows"), given.get("correlation")),
                        np.random.default_rng([seed, 1]),
                    )
                    output.in_samples(own, values, given["profile"], *tie, rng)
            if "outages" in given and not self._broken & OUTAGES.keys():
                with entry.blaming("outages"):
                    listed = outages_of(own.elements, given["outages"])
                    if own.dispatch is not None and not entry.mistakes:
                        Sweep(own, listed, None)  # a dispatch rule must be able to see each outage
            if "plant_mw" in given:
                with entry.blaming("plant_mw"):
                    sizes_of(given["plant_mw"])
            if entry.path == DEPLOYMENTS and connection and "buses" not in self._broken:
                with entry.blaming("buses"):
                    places_of(study, given.get("buses"), phase, connection)

    def check_steps(self, study: Study, time: TimeRun) -> None:
        if self._has_profile(study):
            profile, names = self.arguments["profile"], study._problem.wiring.names
            source = time.inputs[names.index(profile)] if isinstance(profile, str) else time.plant
            if source is not None and not (time.values(time.records, [source]) > 0).any():
                self.entry.wrong("profile", "It is never above 0 in this period; give the plant's output.")

    @property
    def text(self) -> str:
        """The profile in words."""
        given = self.arguments
        if isinstance(profile := given.get("profile"), str):
            return f"the input {profile!r}, divided by its highest value"
        if self.profile is None and (profile is not None or self.entry.path == DEPLOYMENTS):
            return f"always {profile or 1:g}"
        text = self.profile.text if self.profile else "beta(a=2, b=1.5), the default"
        if "follows" in given:
            return (
                f"{text}, following {given['follows']!r} with the correlation {given.get('correlation', 1):g}"
            )
        return text if self.is_timed else f"{text}, independent of the inputs"

    @property
    def _broken(self) -> set[str]:
        """The keys that have a mistake already."""
        starts = {key: (f"{self.entry.path}.{key}:", f"{self.entry.path}.{key}.") for key in _PLANT}
        return {key for key in _PLANT if any(each.startswith(starts[key]) for each in self.entry.mistakes)}

    def _has_profile(self, study: Study) -> bool:
        """Whether the file gives one that can be checked. An input that it names may have a mistake."""
        names = [each for each in map(self.arguments.get, ("profile", "follows")) if isinstance(each, str)]
        keys = {"profile"} if self.is_timed else {"profile", "follows", "correlation"}
        is_sound = "profile" in self.arguments and not self._broken & keys
        return is_sound and set(names) <= set(study._problem.wiring.names)


def read_plants(
    top: Table, net: Net | None, reader: DistributionReader, inputs: FileInputs
) -> dict[str, Plants]:
    """Those of the two tables that the file has."""
    return {key: _read(entry, net, reader, inputs) for key in _OWN if (entry := top.table(key))}


def _read(entry: Table, net: Net | None, reader: DistributionReader, inputs: FileInputs) -> Plants:
    keys = _PLANT | _OWN[entry.path]
    entry.read({"plant_mw": DISTRIBUTION} if entry.path == DEPLOYMENTS else {}, keys)
    _check_together(entry, reader.is_timed)
    given = {key: value for key, value in entry.only(keys).items() if not isinstance(value, dict)}
    if net is not None:
        given["buses"] = rows_of(entry, "buses", net, "bus")
        if entry.only(OUTAGES):
            singles, groups = read_outages(entry, net)
            given["outages"] = [singles or {}, groups]
    for key in (each for each in ("profile", "follows") if TEXT.accepts(given.get(each))):
        names = {as_it_looks(name): name for name in [*inputs.described, *inputs.groups] if name != "loads"}
        if (name := names.get(as_it_looks(given[key]))) is None and inputs.complete:
            entry.wrong(key, f"There is no input {given[key]!r}; {remedy(given[key], names.values())}")
        given[key] = name or given[key]
    if control := entry.table("control"):
        for key in filter(control.has, ["rows", "rating_mva"]):
            control.refuse(key, "This control is for the new plant alone, whose rating is mva_per_mw.")
        with control.blaming():
            given["control"] = read_control(control, None)
    if sizes := reader.of(entry, "plant_mw", True):
        given["plant_mw"] = sizes.distribution
    if profile := reader.of(entry, "profile", False) if entry.table("profile") else None:
        given["profile"] = profile.distribution
        _check_record(entry, profile, inputs, reader.is_timed)
    return Plants(entry, given, profile, reader.is_timed)


def _check_together(entry: Table, is_timed: bool) -> None:
    if is_timed:
        for key in filter(entry.has, _NOT_IN_TIME):
            entry.refuse(key, _NOT_IN_TIME[key])
        if not entry.has("profile"):
            entry.wrong(
                "profile",
                'A time series needs the plant\'s output in each step; give a table of the kind "measured", '
                "the name of an input, or a number.",
            )
        if entry.has("risk") and entry.has("hours_per_year"):
            entry.exactly_one("risk", "hours_per_year")
    elif "hours_per_year" in entry:
        entry.refuse("hours_per_year", "This needs [profiles] or [scenarios]; give risk instead.")
    if entry.has("correlation") and not entry.has("follows"):
        entry.wrong("correlation", "It needs an input to follow; give that input's name as follows.")
    if entry.has("follows") and TEXT.accepts(entry.get("profile")):
        entry.wrong(
            "follows", "profile names an input already; leave this out, or give a distribution there."
        )


def _check_record(entry: Table, profile: Described, inputs: FileInputs, is_timed: bool) -> None:
    if (record := profile.record) is None:
        return
    written, unit = entry["profile"], record.entry.get("unit", "pu")
    if "column" in written and unit != "pu" and not {"peak", "scale"} & written.keys():
        entry.wrong("profile", f"The column is in {unit}, and a profile is a share; give peak = 1, or scale.")
    alongside = [name for name, each in inputs.described.items() if each.record is record]
    if alongside and not is_timed and not entry.has("follows"):
        warn(
            f"The profile of [{entry.path}] is drawn apart from {first_few(map(repr, alongside), 4)}, though "
            f"they were measured together in {record.file}; tie it to one of them with follows."
        )
