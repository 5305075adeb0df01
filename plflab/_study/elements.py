"""What a result needs to know of its network: the elements' names, places and limits."""

import json
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from plflab._errors import warn
from plflab._flow.grid import NO_LIMIT
from plflab._flow.options import Options
from plflab._flow.tables import SIDES
from plflab._flow.thermal import parameters
from plflab._networks.ratings import is_rated, rating
from plflab._types import Ints, Net

# For each table that has rows, a frame on the same index. Every frame has "name" and "in_service".
Elements: TypeAlias = dict[str, pd.DataFrame]

BRANCH_BUSES = {
    table: tuple(f"{side}_bus" for side in sides)
    for table, sides in (SIDES | {"dcline": ("from", "to")}).items()
}
UNBALANCE = "max_unbalance_percent"  # only the buses of a three-phase study have this limit
_HOTTEST = "max_temperature_degree_celsius"
_LIMITS = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("max_loading_percent",),
    "trafo": ("max_loading_percent",),
    "trafo3w": ("max_loading_percent",),
    "gen": ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"),
    "ext_grid": ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"),
}


def describe(net: Net, varying: Mapping[str, Ints], options: Options) -> Elements:
    """``varying`` gives the positions of the rows that inputs set, for each "table.column"."""
    thermal = options.thermal
    bus_names = _given_names(net.bus).fillna(pd.Series(net.bus.index.astype(str), net.bus.index))
    elements = {}
    for table, frame in net.items():
        if f"res_{table}" not in net or not isinstance(frame, pd.DataFrame) or frame.empty:
            continue
        links = list(BRANCH_BUSES.get(table, frame.columns.intersection(["bus"])))
        columns: dict[str, Any] = {
            "name": _names(table, frame, links, bus_names),
            "in_service": frame.get("in_service", True),
            **{link: frame[link].astype(np.int64) for link in links},
        }
        for limit in _LIMITS.get(table, ()):
            values = pd.to_numeric(frame.get(limit, pd.Series(np.nan, frame.index))).astype(float)
            columns[limit] = values.where(values.abs() < NO_LIMIT)
        if "max_loading_percent" in columns:
            columns["rated"] = is_rated(net, table)
            if table != "trafo3w":
                columns["rating_mva"] = _rating_mva(net, table).where(columns["rated"])
            if thermal is not None:
                # By default, what the branch reaches at its rated current on the worst day
                design = parameters(net, thermal, table)[["worst_ambient_c", "rated_rise_c"]].sum(axis=1)
                columns[_HOTTEST] = pd.to_numeric(frame.get(_HOTTEST, design)).astype(float).fillna(design)
        elements[table] = pd.DataFrame(columns, frame.index).astype({"in_service": bool})
        if (switched := varying.get(f"{table}.in_service")) is not None:
            elements[table].loc[frame.index[switched], "in_service"] = True
        for limit in _LIMITS.get(table, ()):
            if f"{table}.{limit}" in varying:
                warn(
                    f"An input varies {table}.{limit}, "
                    "but risk() judges by the network's own value of that limit."
                )

    bus = elements["bus"]
    bus["x"], bus["y"] = np.array([_point(geo) for geo in net.bus.get("geo", [None] * len(bus))]).T
    # pandapower fills in 0 and 2 pu where a bus has no limits of its own.
    bus["min_vm_pu"], bus["max_vm_pu"] = bus.min_vm_pu.replace(0, np.nan), bus.max_vm_pu.replace(2, np.nan)
    if options.three_phase:
        bus[UNBALANCE] = pd.to_numeric(net.bus.get(UNBALANCE, pd.Series(np.nan, bus.index))).astype(float)
    if "gen" in elements:
        elements["gen"]["slack"] = net.gen.slack.astype(bool)
    if "switch" in elements:
        coupler = (net.switch.et == "b") & net.switch.closed
        elements["switch"]["coupled_bus"] = net.switch.element.where(coupler, -1).astype(np.int64)
    return elements


def _rating_mva(net: Net, table: str) -> pd.Series:
    frame = net[table]
    if table == "trafo":
        return pd.Series(rating(net, table), frame.index)
    return np.sqrt(3) * frame.from_bus.map(net.bus.vn_kv) * rating(net, table)


def _given_names(frame: pd.DataFrame) -> pd.Series:
    names = frame.get("name", pd.Series(None, frame.index, object))
    if names.isna().all():
        return pd.Series(None, frame.index, object)
    texts = names.astype(str).str.strip().astype(object)
    return texts.where(names.notna() & (texts != "") & (texts != "None"))


def _names(table: str, frame: pd.DataFrame, links: list[str], bus_names: pd.Series) -> list[str]:
    """Such as "bus 26", "line 26–27" or "gen at bus 30", with the network's own names where it has them."""
    if table == "bus":
        return [_prefixed("bus", name) for name in bus_names]
    buses = [bus_names.reindex(frame[link]).fillna("?").tolist() for link in links]
    if len(buses) > 1:
        default = [f"{table} {'–'.join(ends)}" for ends in zip(*buses, strict=True)]
    elif buses:
        default = [f"{table} at {_prefixed('bus', bus)}" for bus in buses[0]]
    else:
        default = [f"{table} {label}" for label in frame.index]
    given = _given_names(frame).tolist()
    return [
        _prefixed(table, own) if isinstance(own, str) else made
        for own, made in zip(given, default, strict=True)
    ]


def _prefixed(table: str, name: str) -> str:
    return name if table in name.lower() else f"{table} {name}"


def _point(geo: Any) -> tuple[float, float]:
    """The coordinates of a GeoJSON point, or NaN."""
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan
