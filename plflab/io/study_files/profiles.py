"""The table [profiles]: which column of which file sets which element."""

import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from plflab._core.types import SHARED, Net
from plflab.analysis.timeseries.profiles import matched_rows
from plflab.errors import first_few
from plflab.io.study_files.files import Files
from plflab.io.study_files.keys import Table, as_it_looks, remedy
from plflab.io.study_files.kinds import COS_PHI, NUMBER, POSITIVE, ROWS, TABLE, TEXT, TEXTS, Kind, one_of
from plflab.io.study_files.network import numeric_columns, rows_of
from plflab.io.study_files.records import SERIES, UNIT, Course, Record, read_frame
from plflab.io.timeseries import read_timeseries
from plflab.uncertainty.wiring import is_power

_SHARED = {"file": TEXTS, "unit": UNIT} | SERIES  # under [profiles] itself, these hold for each profile
_MATCHING = {
    "pattern": Kind(
        'text with one * for the name, such as "* P"',
        lambda value: str(value).count("*") == 1 and TEXT.accepts(value),
    ),
    "match": one_of(["name", "label"]),
}
_OWN = _MATCHING | {
    "column": TEXT,
    "row": ROWS,
    "scale": NUMBER,
    "peak": POSITIVE,
    "power_factor": COS_PHI | one_of(["constant"]),
}


@dataclass(frozen=True)
class Profile:
    """One key of [profiles], with the rows that each of its columns sets."""

    entry: Table
    sets: str
    courses: list[tuple[list[Hashable], Course]]


def profiles_table(top: Table, net: Net | None, more: dict[str, Kind]) -> Table | None:
    """With its keys checked. Without quotes, TOML reads load.p_mw as a table inside a table."""
    if "profiles" not in top:
        return None
    flat: dict[str, object] = {}
    for key, value in top["profiles"].items():
        nested = "." not in key and key not in (*_SHARED, *SHARED) and isinstance(value, dict)
        nested = nested and "file" not in value
        flat |= {f"{key}.{name}": each for name, each in value.items()} if nested else {key: value}
    columns = [key for key in flat if "." in key] if net is None else numeric_columns(net, *net)
    outer = top.inner("profiles", flat)
    for key in filter(outer.has, _OWN):
        outer.refuse(
            key, f'This key belongs to one profile, as in "load.p_mw" = {{ file = ..., {key} = ... }}.'
        )
    outer.read({}, more | _SHARED | dict.fromkeys([*columns, *SHARED], TEXTS | TABLE))
    return outer


def read_profiles(outer: Table, net: Net | None, files: Files) -> list[Profile]:
    targets = [key for key in outer if "." in key or key in SHARED]
    for key in outer.only(_SHARED) if outer.sound and not targets else ():
        outer.wrong(key, 'No profile uses this key; add one, such as "load.p_mw" = "loads.csv".')
    frames: dict[str, pd.DataFrame | None] = {}
    sharing: dict[str, list[tuple[str, Record]]] = defaultdict(list)
    is_broken = any(outer.has(key) and key not in outer for key in _SHARED)
    for sets in targets:
        own = outer[sets] if isinstance(outer[sets], dict) else {"file": outer[sets]}
        if "unit" in own and ("peak" in own or not is_power(sets)):
            outer.wrong(sets, "A unit has no effect with peak, or on what is no power; leave it out.")
        entry = outer.inner(sets, outer.only(_SHARED) | own)
        entry.read({"file": TEXTS}, _SHARED | _OWN)
        if (how := repr(entry.only(["file", *SERIES]))) not in frames:
            frames[how] = None if is_broken else read_frame(entry, files, read_timeseries, SERIES)
        sharing[how].append((sets, Record(entry, frames[how])))
    if net is None:
        return []
    return [
        each for how, group in sharing.items() if frames[how] is not None for each in _of_file(group, net)
    ]


def _of_file(group: list[tuple[str, Record]], net: Net) -> list[Profile]:
    """The keys that name one file share its columns, and each column goes to one of them."""
    found, takers = [], dict[str, Table]()
    for sets, record in group:
        entry, is_series = record.entry, sets in SHARED or record.entry.has("column")
        for key in filter(entry.has, [*_MATCHING, *["row"] * (sets in SHARED)] if is_series else ["row"]):
            entry.wrong(key, f"This key has no effect {'on one series' if is_series else 'without column'}.")
        taken = _series(sets, record, net) if is_series else _matched(sets, record, net)
        if twice := [name for name in taken if name in takers and not is_series]:
            entry.wrong(
                None,
                f"{takers[twice[0]].path} also takes the column {first_few(map(repr, twice))}; tell them "
                "apart with columns or pattern.",
            )
        takers |= dict.fromkeys(taken, entry)
        with entry.blaming("unit"):
            courses = [(rows, _course(sets, record, name)) for name, rows in taken.items() if entry.sound]
            found.append(Profile(entry, sets, courses))
    matching = [(sets, each) for sets, each in group if sets not in SHARED and not each.entry.has("column")]
    if matching and all(each.entry.sound for _, each in group):
        _blame_the_rest(matching, set(takers), net)
    return found


def _series(sets: str, record: Record, net: Net) -> dict[str, list[Hashable]]:
    entry, columns = record.entry, {as_it_looks(name): name for name in record.columns}
    if not entry.has("column") and len(columns) > 1:
        entry.wrong("column", f"This key is missing; give {one_of(columns).expected}.")
    name = as_it_looks(entry.get("column", next(iter(columns))))
    if name not in columns:
        entry.wrong("column", f"{record.file} has no column {name!r}; {remedy(name, columns)}")
    entry.default("row", "all")
    rows = rows_of(entry, "row", net, sets.partition(".")[0])
    return {columns[name]: rows or []} if entry.sound else {}


def _matched(sets: str, record: Record, net: Net) -> dict[str, list[Hashable]]:
    """The columns that name an element of the table."""
    entry, frame = record.entry, net[sets.partition(".")[0]]
    known = _known(frame, entry.get("match"))
    names = {column: known[name] for column in record.columns if (name := _name(entry, column)) in known}
    for line in () if entry.has("columns") else record.skipped:
        if (found := re.fullmatch(r"column (['\"])(.+?)\1: (.+)", line)) and _name(entry, found[2]) in known:
            entry.wrong(
                None,
                f"{record.file} has no values for {found[2]!r} ({found[3]}); correct it, or give columns.",
            )
    if entry.get("match") == "name":  # no column can be taken for one of these labels
        frame = frame.set_axis([f"\0{label}" for label in frame.index])
    with entry.blaming():
        is_label = entry.get("match") == "label"
        columns = pd.Index([each if is_label else str(each) for each in names.values()])
        labels = net[sets.partition(".")[0]].index[matched_rows(frame, columns, sets)]
        return {column: [label] for column, label in zip(names, labels.tolist(), strict=True)}
    return {}


def _known(frame: pd.DataFrame, match: str | None) -> dict[str, Hashable]:
    names = [] if match == "label" else frame.get("name", pd.Series(dtype=object)).dropna()
    return {as_it_looks(each): each for each in [*([] if match == "name" else frame.index), *names]}


def _name(entry: Table, column: str) -> str:
    before, after = map(re.escape, as_it_looks(entry.get("pattern", "*")).split("*"))
    found = re.fullmatch(f"{before}(.+){after}", as_it_looks(column))
    return found[1].strip() if found else ""


def _blame_the_rest(group: list[tuple[str, Record]], taken: set[str], net: Net) -> None:
    """Of the columns that name nothing, and of the keys that get no column."""
    (_, record), known = group[0], dict[str, str]()
    for sets, each in group:
        names = _known(net[sets.partition(".")[0]], each.entry.get("match"))
        own = {as_it_looks(each.entry.get("pattern", "*").replace("*", name)): sets for name in names}
        known |= own
        if not any(as_it_looks(name) in own for name in taken) and set(record.columns) <= taken:
            each.entry.wrong(None, f"No column of {each.file} names an element of this table.")
    if odd := [name for name in record.columns if name not in taken]:
        tables = " or ".join(dict.fromkeys(sets.partition(".")[0] for sets, _ in group))
        free = [name for name in known if name not in taken]
        other = (
            f'For one series, give column = "{odd[0]}".'
            if len(record.columns) == 1
            else "To read only some, give columns."
        )
        record.entry.wrong(
            None,
            f"In {record.file}, no {tables} has the name or label {first_few(map(repr, odd), 20)}; "
            f"{f'for {odd[0]!r}, ' * (len(odd) > 1)}{remedy(odd[0], free)} {other}",
        )


def _course(sets: str, record: Record, name: str) -> Course:
    entry, frame = record.entry, record.whole
    assert frame is not None
    factor, stated = entry.get("scale", 1.0), frame.attrs.get("units", {}).get(name)
    if "peak" in entry:
        factor *= entry["peak"] / (frame[name].abs().max() or 1)
    elif is_power(sets) and "unit" in entry:
        factor *= record.to_mw(entry["unit"])
    elif is_power(sets) and "scale" not in entry and stated and stated.lower() not in ("mw", "mvar"):
        entry.wrong("unit", f"{record.file} gives {name!r} in {stated}; give {UNIT.expected}.")
    text = f"{name!r} in {record.file}" + f", times {factor:.4g}" * bool(factor != 1)
    return Course(entry, frame, name, partial(np.multiply, factor), text)
