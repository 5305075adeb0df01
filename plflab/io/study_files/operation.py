"""The tables [thermal], [dispatch] and [voltage_control]."""

from typing import Any

from plflab._core.types import Net
from plflab.io.study_files.keys import Table
from plflab.io.study_files.kinds import (
    FRACTION,
    NUMBER,
    NUMBERS,
    POSITIVE,
    ROWS,
    SIZE,
    TABLE,
    TEXT,
    number,
    one_of,
)
from plflab.io.study_files.network import by_rows, label_of, rows_of
from plflab.operation.dispatch import ProRata
from plflab.operation.voltage_control import DroopControl, ThresholdControl, VoltageControl
from plflab.powerflow.cooling import STANDARDS
from plflab.powerflow.overhead import SETTINGS, OverheadLines
from plflab.powerflow.thermal import Thermal

_THERMAL = dict.fromkeys(["reference_c", "rated_rise_c", "worst_ambient_c", "constant_c"], NUMBER | TABLE)
_OVERHEAD = {"conductor": TEXT | TABLE, "standard": one_of(STANDARDS), "max_reynolds": POSITIVE}
_BY_LINE = dict.fromkeys(SETTINGS, NUMBER | TABLE)
_DISPATCH = {"minimum": FRACTION, "capacity_mw": SIZE | NUMBERS, "rows": ROWS}
_CONTROL = {"band_pu": FRACTION, "nominal_pu": POSITIVE, "rating_mva": SIZE | NUMBERS, "rows": ROWS}
_DROOP = _CONTROL | {"dead_band_pu": SIZE}
_THRESHOLD = _CONTROL | {
    "power_factor": number("a cos φ up to 1", lambda value: 0 < value <= 1) | one_of(["none"])
}


def read_operation(top: Table, net: Net | None) -> dict[str, Any]:
    """The arguments of ``Study`` whose tables are there and sound."""
    found = {}
    for key, read in (("thermal", _thermal), ("dispatch", _dispatch), ("voltage_control", read_control)):
        if entry := top.table(key):
            with entry.blaming():
                if (value := read(entry, net)) is not None:
                    found[key] = value
    return found


def _thermal(entry: Table, net: Net | None) -> Thermal | None:
    """Also after a mistake, so that what needs a thermal model is still checked."""
    entry.read({}, _THERMAL | {"overhead_lines": TABLE})
    if lines := entry.table("overhead_lines"):
        lines.read({}, _OVERHEAD | _BY_LINE)
    if net is None:
        return None
    others = Thermal(**{key: by_rows(entry, key, net) for key in entry.only(_THERMAL)})
    if not lines:
        return others
    options = lines.only(_OVERHEAD | _BY_LINE)
    for key, given in options.items():
        if isinstance(given, dict) and not (key == "conductor" and "diameter_mm" in given):
            with lines.blaming(key):
                options[key] = {label_of(net, "line", row): each for row, each in given.items()}
    with lines.blaming():
        (thermal := OverheadLines(**options, others=others))._overhead(net)
        return thermal
    return others


def _dispatch(entry: Table, net: Net | None) -> ProRata | None:
    entry.choose("kind", ["pro-rata"], default="pro-rata")
    entry.read({}, _DISPATCH)
    rows = None if net is None else rows_of(entry, "rows", net, "gen")
    options: dict[str, Any] = entry.only(_DISPATCH) | {"rows": rows}
    return ProRata(**options) if entry.sound else None


def read_control(entry: Table, net: Net | None) -> VoltageControl | None:
    kind = entry.choose("kind", ["droop", "threshold"])
    keys = _DROOP if kind == "droop" else _THRESHOLD
    if kind is None and not entry.has("kind"):
        return None
    entry.read({}, keys)
    options = entry.only(keys)
    options["rows"] = None if net is None else rows_of(entry, "rows", net, "sgen")
    if options.get("power_factor") == "none":
        options["power_factor"] = None
    return (DroopControl if kind == "droop" else ThresholdControl)(**options) if entry.sound else None
