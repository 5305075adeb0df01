"""The tables [[input]] and [loads]."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, field

import pandapower as pp

from plflab._core.released import as_written
from plflab._core.types import SHARED, Net
from plflab.errors import first_few, warn
from plflab.io.study_files.distributions import DISTRIBUTION, Described, DistributionReader
from plflab.io.study_files.keys import Table, remedy
from plflab.io.study_files.kinds import COS_PHI, FLAG, FRACTION, NUMBERS, POSITIVE, ROWS, TABLE, TEXT, one_of
from plflab.io.study_files.network import column_of, rows_of
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.loads import uncertain_loads
from plflab.uncertainty.time_frames import TimeFrames
from plflab.uncertainty.wiring import Wiring, is_power, reactive_column

LOADS = "loads"  # in a dependence, the name of all the inputs of [loads]

_NEW = {
    "sgen": lambda net, bus, **more: pp.create_sgen(net, bus, 0.0, **more),
    "load": lambda net, bus, **more: pp.create_load(net, bus, 0.0, **more),
    "asymmetric_sgen": pp.create_asymmetric_sgen,
    "asymmetric_load": pp.create_asymmetric_load,
}
_OPTIONAL = {
    "name": TEXT,
    "row": ROWS,
    "bus": ROWS,
    "sn_mva": POSITIVE,
    "shares": NUMBERS,
    "power_factor": COS_PHI | one_of(["constant"]),
}


@dataclass
class FileInputs:
    """The inputs that were read without a mistake, and the names of all."""

    inputs: list[Input] = field(default_factory=list)
    described: dict[str, Described] = field(default_factory=dict)
    groups: dict[str, list[str]] = field(default_factory=dict)  # the inputs that a name stands for
    complete: bool = True
    setters: dict[tuple[str, Hashable], str] = field(default_factory=dict)


def read_inputs(top: Table, net: Net | None, reader: DistributionReader) -> FileInputs:
    found, entries = FileInputs(), top.tables("input")
    if not (top.has("input") or top.has("loads") or reader.is_timed):
        top.wrong("input", "Nothing is uncertain; add a table [loads] or [[input]].")
    # Rows are found before any element is added, so that "all" means the network's own.
    places = [_place(entry, net) for entry in entries]
    for entry, (column, rows) in zip(entries, places, strict=True):
        described = reader.of(entry, _distribution_key(entry), None if column is None else is_power(column))
        name = entry.get("name")
        if name is None and column is not None and rows is not None:
            where = f" at bus {first_few(rows, 4)}" if "bus" in entry else f"[{first_few(rows, 4)}]"
            name = column if column in SHARED else column + where
        if name == LOADS or (name in found.groups and "name" in entry):
            entry.wrong("name", f"The name {name!r} is taken; give each input its own.")
        elif name is not None:
            if net is not None and column is not None and rows is not None:
                rows = _created(entry, net, column, rows, name) if "bus" in entry else rows
                if described is not None and entry.sound:
                    with entry.blaming():
                        new = _input(entry, column, rows, described, name)
                        add_inputs(found, entry, net, [(new, described)])
            found.groups[name] = [name]
        found.complete &= name in found.described
    if loads := top.table("loads"):
        _add_loads(found, loads, net)
    return found


def _distribution_key(entry: Table) -> str:
    return as_written("distribution", entry.has)


def _place(entry: Table, net: Net | None) -> tuple[str | None, list[Hashable] | None]:
    """The column, and the labels of its rows or of the buses that get new ones."""
    written = _distribution_key(entry)
    entry.read({"sets": TEXT, written: DISTRIBUTION}, _OPTIONAL | {"distribution": DISTRIBUTION})
    if written != "distribution":
        entry.exactly_one("distribution", written)
    if entry.has("sn_mva") and not entry.has("bus"):
        entry.wrong("sn_mva", "Only a new element takes a rating here; give bus, or set it in a [[change]].")
    column = None if net is None else column_of(entry, net, SHARED)
    if shared := next((each for each in SHARED if each in (column, entry.get("sets"))), None):
        for place in filter(entry.has, ["row", "bus"]):
            entry.wrong(place, f"{shared} is shared by all branches; leave this key out.")
        return shared, None if entry.has("bus") else []
    if column is None and not (entry.has("row") or entry.has("bus")) and net is not None:
        return None, None  # perhaps the ambient was meant, which has neither
    key = entry.exactly_one("row", "bus")
    if net is None or key is None:
        return column, None
    table = entry.get("sets", "").partition(".")[0]
    if key == "row":
        return column, rows_of(entry, key, net, table) if column or hasattr(net.get(table), "index") else None
    buses = rows_of(entry, key, net, "bus")
    if column is not None and not (table in _NEW and is_power(column)):
        known = [f"{each}.{name}" for each in _NEW for name in net[each] if is_power(name)]
        entry.wrong("sets", f"With the key bus it is a new element's power; {remedy(column, known)}")
        return None, None
    return column, buses


def _created(entry: Table, net: Net, column: str, buses: list[Hashable], name: str) -> list[Hashable]:
    create = _NEW[column.partition(".")[0]]
    return [int(create(net, bus, name=name, **entry.only(["sn_mva"]))) for bus in buses]


def _input(entry: Table, column: str, rows: list[Hashable], described: Described, name: str) -> Input:
    options = entry.only(["shares", "power_factor"])
    if "bus" in entry:
        options.setdefault("shares", [1] * len(rows))
    return Input(column, rows or None, described.distribution, name=name, **options)


def add_inputs(found: FileInputs, entry: Table, net: Net, new: list[tuple[Input, Described]]) -> None:
    with warnings.catch_warnings(action="ignore"):  # the study gives them
        matrices = Wiring(net, [each for each, _ in new]).matrices
    cells = [
        (column, None if column in SHARED else net[column.partition(".")[0]].index[position])
        for column, (positions, _) in matrices.items()
        for position in positions
    ]
    if taken := [cell for cell in cells if cell in found.setters]:
        column, row = taken[0]
        cell = column if row is None else f"{column}[{row}]"
        entry.wrong(None, f"{cell} is already set by {found.setters[column, row]}; let one input set it.")
        return
    found.setters |= dict.fromkeys(cells, entry.path)
    found.inputs += [each for each, _ in new]
    found.described |= {each.name: described for each, described in new}


def _add_loads(found: FileInputs, entry: Table, net: Net | None) -> None:
    entry.read({}, {"cv": FRACTION, "frames": TABLE, "independent_q": FLAG})
    entry.exactly_one("cv", "frames")
    frames = None
    if table := entry.table("frames"):
        keys = dict.fromkeys(["shares", "means", "cv"], NUMBERS)
        table.read(keys)
        with table.blaming():
            frames = TimeFrames(**table.only(keys)) if table.sound else None
    found.groups[LOADS], loads = [], []
    if net is not None:
        with entry.blaming():
            loads = uncertain_loads(net, entry.get("cv", 0.05), **entry.only(["independent_q"]))
            if not loads:
                entry.wrong(None, "The network has no load in service; leave this table out.")
    found.complete &= net is not None and entry.sound

    negative = []
    for load in loads:
        if (load.column, load.row) in found.setters:
            continue
        described = Described(load.distribution, f"normal, cv {entry.get('cv', 0):g}")
        size = load._marginal.mean
        if frames is not None and size < 0:
            negative.append(load.name)
            described = Described(size, "constant")
        elif frames is not None:
            described = Described(frames.load(size), "normal in each time frame")
        own_q = (str(reactive_column(load.column)), load.row) in found.setters
        if frames is not None or own_q:
            power_factor = None if own_q else load.power_factor
            load = Input(load.column, load.row, described.distribution, power_factor=power_factor)
        found.inputs.append(load)
        found.described[load.name], found.groups[load.name] = described, [load.name]
        found.groups[LOADS].append(load.name)
    if negative:
        warn(f"Negative loads do not follow the time frames, and stay constant: {first_few(negative)}.")
