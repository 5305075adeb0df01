"""The tables [[tap_control]], [[battery]] and [storage]."""

from collections.abc import Hashable

import pandapower as pp
import pandas as pd
from pandapower.control import DiscreteTapControl

from plflab._core.types import Net
from plflab.errors import first_few
from plflab.io.study_files.keys import Table
from plflab.io.study_files.kinds import NUMBER, POSITIVE, ROWS, SIZE, TEXT, list_of, number, one_of
from plflab.io.study_files.network import rows_of
from plflab.operation.storage import Storage

_VOLTAGE = number("a voltage in pu, such as 1.02", lambda value: 0.5 < value < 1.5)
_BAND = {"vm_lower_pu": _VOLTAGE, "vm_upper_pu": _VOLTAGE}
_TAP = ["tap_side", "tap_pos", "tap_min", "tap_max", "tap_step_percent", "tap_changer_type"]
_NEEDED = {"max_e_mwh": POSITIVE, "max_p_mw": POSITIVE}
_SIZES = _NEEDED | {
    "min_e_mwh": SIZE,
    "min_p_mw": number("a number below 0", lambda value: value < 0),
    "soc_percent": number("a number from 0 to 100", lambda value: 0 <= value <= 100),
}
_SHARE = number("a fraction above 0 and up to 1 (95 % is 0.95)", lambda value: 0 < value <= 1)
_RULE = {
    "rule": one_of(["self-consumption", "peak-shaving"]),
    **dict.fromkeys(["above_mw", "below_mw"], NUMBER),
    **dict.fromkeys(
        ["charge_efficiency", "discharge_efficiency"], _SHARE | list_of(_SHARE, "a list of them")
    ),
}


def add_tap_controls(top: Table, net: Net | None) -> None:
    if top.has("tap_control") and top.get("run_control") is False:
        top.wrong("run_control", "The table [tap_control] needs the controllers to run; leave this key out.")
    for entry in top.tables("tap_control"):
        entry.read(_BAND, {"rows": ROWS, "side": one_of(["lv", "hv"])})
        if entry.sound and entry["vm_lower_pu"] >= entry["vm_upper_pu"]:
            entry.wrong("vm_upper_pu", "It is not above vm_lower_pu; give a band wider than one tap step.")
        entry.default("rows", "all")
        if net is None or not (rows := rows_of(entry, "rows", net, "trafo")):
            continue
        lacking = net.trafo.loc[rows].reindex(columns=_TAP).isna()
        if lacking.any(axis=None):
            row = lacking.any(axis=1).idxmax()
            names = first_few(lacking.columns[lacking.loc[row]])
            entry.wrong("rows", f"trafo {row} has no {names}; give it a tap changer, or choose other rows.")
        elif taken := [row for row in rows if row in _controlled(net)]:
            entry.wrong("rows", f"trafo {first_few(taken)} has a controller already; choose other rows.")
        for row in dict.fromkeys(rows) if entry.sound else ():
            DiscreteTapControl(net, row, **entry.only([*_BAND, "side"]))


def _controlled(net: Net) -> set[Hashable]:
    running = net.controller.object[net.controller.in_service]
    of_taps = [each for each in running if getattr(each, "element", None) == "trafo"]
    return {row for each in of_taps for row in pd.Series(each.element_index)}


def read_storage(top: Table, net: Net | None) -> tuple[Storage | None, list[Hashable]]:
    """The rule, if it is there and sound, and the labels of the batteries that it runs."""
    batteries = top.tables("battery")
    rows = [row for each in batteries for row in _battery(each, net)]
    if (entry := top.table("storage")) is None:
        if batteries and not top.has("storage"):
            top.wrong("storage", "No rule runs the [[battery]]; add a table [storage], which may be empty.")
        return None, []
    entry.read({}, _RULE | {"rows": ROWS, "buses": ROWS})
    if net is None:
        return None, []
    if not batteries and net.storage.empty:
        entry.wrong(None, "The network has no battery; add one with a table [[battery]].")
        return None, []
    if not batteries:
        entry.default("rows", "all")
    rows = list(dict.fromkeys(rows_of(entry, "rows", net, "storage") or rows))
    buses = rows_of(entry, "buses", net, "bus")
    with entry.blaming():
        if entry.sound and all(each.sound for each in batteries):
            rule = Storage(**entry.only(_RULE), rows=rows, buses=buses)  # type: ignore[arg-type]
            rule._on(net)  # checks the sizes
            return rule, rows
    return None, rows


def _battery(entry: Table, net: Net | None) -> list[Hashable]:
    """Add the batteries or change them, and return their labels."""
    entry.read(_NEEDED if entry.has("bus") else {}, _SIZES | {"bus": ROWS, "row": ROWS, "name": TEXT})
    if (key := entry.exactly_one("bus", "row")) is None or net is None:
        return []
    rows = rows_of(entry, key, net, "bus" if key == "bus" else "storage") or []
    if key == "bus":
        rows = [int(pp.create_storage(net, bus, 0.0, 0.0, name="battery")) for bus in rows]
    for column, value in entry.only([*_SIZES, "name"]).items() if rows else ():
        net.storage.loc[rows, column] = value if column == "name" else float(value)
    return rows
