"""The measurement files and charging logs of a study file."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from plflab._core.types import Floats
from plflab.errors import PlflabError
from plflab.io.charging_logs import read_sessions
from plflab.io.study_files.files import Files
from plflab.io.study_files.keys import Table, remedy
from plflab.io.study_files.kinds import (
    FLAG,
    NUMBER,
    POSITIVE,
    TABLE,
    TEXT,
    TEXTS,
    Kind,
    list_of,
    number,
    one_of,
    whole,
)
from plflab.io.timeseries import read_timeseries
from plflab.uncertainty.resampling import in_window

# In MW or Mvar. An energy is that of one interval of the file.
_POWERS = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3, "var": 1e-6, "kvar": 1e-3, "Mvar": 1.0}
_ENERGIES = {"Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0}
UNIT = one_of([*_POWERS, *_ENERGIES, "pu"])

_HOURS = list_of(number("", lambda hour: 0 <= hour <= 24), "")
WINDOW = Kind(
    "two different hours from 0 to 24, such as [7.5, 11.5]",
    lambda value: _HOURS.accepts(value) and len(set(value)) == len(value) == 2,
)
_SELECTION = {
    "hours": whole(0, 23) | WINDOW,
    "months": list_of(whole(1, 12), "a list of months from 1 to 12"),
    "unit": UNIT,
}
_LAYOUT = {
    "tz": TEXT,
    "day_first": FLAG,
    "decimal": one_of(".,"),
    "header": whole(0),
    "separator": Kind("one character", lambda value: isinstance(value, str) and len(value) == 1),
    "encoding": TEXT,
    "sheet": TEXT | whole(0),
    "member": TEXT,
}
SERIES = _LAYOUT | {
    "stamps": one_of(["start", "end"]),
    "missing": list_of(TEXT | NUMBER, "a list of texts and numbers"),
    "duplicates": one_of(["first", "last", "mean"]),
    "time": TEXTS,
    "columns": TEXTS,
    "by": TEXTS,
    "rename": TABLE,
}
_SESSIONS = _LAYOUT | {
    "start": TEXTS,
    "end": TEXTS,
    "duration": TEXT,
    "energy": TEXT,
    "station": TEXT,
    "energy_unit": one_of(_ENERGIES),
    "duration_unit": one_of(["days", "h", "min", "s"]),
    "max_kw": POSITIVE,
    "max_hours": POSITIVE,
}


@dataclass(frozen=True)
class Record:
    """The frames are None if a mistake, which has been reported, kept the file from being read."""

    entry: Table
    whole: pd.DataFrame | None = None
    chosen: pd.DataFrame | None = None  # the rows in its hours and months

    @property
    def file(self) -> str:
        given = self.entry["file"]
        return given if isinstance(given, str) else ", ".join(given)

    @property
    def columns(self) -> list[str]:
        return [] if self.whole is None else list(self.whole)

    @property
    def skipped(self) -> list[str]:
        """What the reader left out, in its words."""
        attrs = {} if self.whole is None else self.whole.attrs
        return [line for each in attrs.get("files") or [attrs] for line in each.get("skipped", ())]

    def to_mw(self, unit: str) -> float:
        if unit not in _ENERGIES:
            return _POWERS.get(unit, 1.0)
        assert self.whole is not None
        steps = {each.get("step_minutes") for each in self.whole.attrs.get("files") or [self.whole.attrs]}
        if len(steps) > 1 or not (minutes := steps.pop()):
            raise PlflabError(f"{self.file} has no single time step to turn {unit} into power; give scale.")
        return _ENERGIES[unit] * 60 / minutes


@dataclass(frozen=True)
class Course:
    """How an input follows one column of a record through time."""

    entry: Table  # the table that names the record
    frame: pd.DataFrame
    column: Hashable
    convert: Callable[[Floats], Floats]  # from the column's values to the input's
    text: str


def read_measurements(top: Table, files: Files) -> dict[str, Record]:
    records = {}
    for name, entry in top.named_tables("measurements").items():
        entry.read({"file": TEXTS}, _SELECTION | SERIES)
        frame = read_frame(entry, files, read_timeseries, SERIES)
        records[name] = Record(entry, frame, None if frame is None else _chosen(entry, frame))
    return records


def read_logs(top: Table, files: Files) -> dict[str, Record]:
    records = {}
    for name, entry in top.named_tables("charging").items():
        entry.read({"file": TEXTS}, _SESSIONS)
        frame = read_frame(entry, files, read_sessions, _SESSIONS)
        records[name] = Record(entry, frame, frame)
    return records


def record_for(table: Table, records: dict[str, Record], section: str) -> Record | None:
    """The file that a distribution's table names with ``from``, or else the only one."""
    name = table.get("from")
    if not records:
        table.wrong(None, f"There is no file to take it from; add a table [{section}] with the key file.")
    elif name is None and len(records) == 1:
        return next(iter(records.values()))
    elif name in records:
        return records[name]
    elif name is not None:
        table.wrong("from", f"There is no [{section}.{name}]; {remedy(name, records)}")
    elif not table.has("from"):
        table.wrong("from", f"This key is missing; give {one_of(records).expected}.")
    return None


def read_frame(
    entry: Table, files: Files, reader: Callable[..., pd.DataFrame], options: dict[str, Kind]
) -> pd.DataFrame | None:
    given = entry.get("file", [])
    listed: list[str] = [given] if isinstance(given, str) else given
    paths: list[Path] = []
    for written in listed:
        with entry.blaming("file"):
            paths.append(files.find(written))
    if paths and len(paths) == len(listed) and all(key in entry for key in options if entry.has(key)):
        with entry.blaming():
            chosen = {key: tuple(v) if isinstance(v, list) else v for key, v in entry.only(options).items()}
            return reader(paths, **chosen)
    return None


def _chosen(entry: Table, frame: pd.DataFrame) -> pd.DataFrame | None:
    for key in entry.only(["months", "hours"]):
        wanted = frame.index.month.isin(entry[key]) if key == "months" else in_window(frame.index, entry[key])
        frame = frame[wanted]
        if frame.empty:
            entry.wrong(key, f"No row of the file is in the {key} {entry[key]}; choose others.")
            return None
    return frame
