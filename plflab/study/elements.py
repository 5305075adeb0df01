"""What a result needs to know of its network: the elements' names, places and limits."""

import copy
import json
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from plflab._core.types import SHARED, Bools, Floats, Net
from plflab.io.networks.ratings import is_rated
from plflab.powerflow._model.grid import NO_LIMIT, power_columns
from plflab.powerflow.batch import table_of
from plflab.powerflow.cooling import HOTTEST
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.options import Options
from plflab.powerflow.result_tables import SIDES
from plflab.powerflow.thermal import parameters
from plflab.study.moving_limits import (
    LIMITS,
    RATING,
    RATINGS,
    REACTIVE,
    UNBALANCE,
    has_curve,
    rating_mva,
    takes_slack,
)

# For each table that has rows, a frame on the same index. Every frame has "name" and "in_service".
Elements: TypeAlias = dict[str, pd.DataFrame]

BRANCH_BUSES = {
    table: tuple(f"{side}_bus" for side in sides)
    for table, sides in (SIDES | {"dcline": ("from", "to")}).items()
}
_FILLERS = {"min_vm_pu": 0, "max_vm_pu": 2}  # what pandapower writes where a bus has no limit of its own
_DEMANDS = {table: power_columns(table, "p") for table in ("load", "asymmetric_load")}
_DEMANDS |= {"motor": ["motor.pn_mech_mw"], "ward": ["ward.ps_mw"], "xward": ["xward.ps_mw"]}
# Limits that a network can hold, and that ``risk`` has no event for
_UNJUDGED = {
    "dcline": ("max_p_mw", "min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"),
    "line_dc": ("max_i_ka",),
    "bus_dc": ("vn_kv",),
}


def describe(
    net: Net, base: Inputs, moving: Mapping[str, tuple[Bools, Floats]], options: Options
) -> Elements:
    """``base`` are the cells that vary, in the base case.

    ``moving`` has, for each limit that varies, its rows and its values in the base case.
    """
    thermal, varying, net = options.thermal, base.layout.positions, copy.copy(net)
    for column in varying.keys() - {*SHARED}:
        table, name = column.split(".", 1)
        if name in RATINGS.get(table, ()):
            net[table] = net[table].assign(**{name: base.column(net, column)[:, 0]})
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
            **{limit: _limit(frame, limit) for limit in LIMITS.get(table, ())},
        }
        if "max_loading_percent" in columns:
            columns["rated"] = is_rated(net, table)
            if table != "trafo3w":
                columns[RATING] = np.where(columns["rated"], rating_mva(net, table), np.nan)
            if thermal is not None:
                own = parameters(net, thermal, table)
                columns[HOTTEST] = _limit(frame, HOTTEST).fillna(own.max_temperature_c)
                if (own.heats != columns["rated"]).any():
                    columns["heats"] = own.heats
        if table == "switch" and (rated := _limit(frame, "in_ka") > 0).any() and options.three_phase:
            columns["unjudged"] = rated
        elif table == "switch" and rated.any():
            # runpp finds no current in an ideal bus coupler or at a three-winding transformer.
            has_impedance = (frame.et == "b") & (_limit(frame, "z_ohm") > 0)
            columns |= {"max_loading_percent": _limit(frame, "max_loading_percent"), "applies": rated}
            columns["has_current"] = frame.et.isin(["l", "t"]) | has_impedance | ~frame.closed
        if table == "sgen":  # its reactive power is judged if it has a curve, or varies and has a limit
            limits, judged = {name: _limit(frame, name) for name in REACTIVE}, np.zeros(len(frame), bool)
            for name in varying.keys() & {"sgen.q_mvar", *(f"sgen.{each}" for each in REACTIVE)}:
                judged[varying[name]] = True
            if (judged := has_curve(net, table) | (judged & pd.DataFrame(limits).notna().any(axis=1))).any():
                columns |= {"unjudged": judged} if options.three_phase else limits | {"applies": judged}
        if table == "bus" and options.three_phase:
            columns[UNBALANCE] = _limit(frame, UNBALANCE)
        if table in _DEMANDS:
            scaling = base.column(net, f"{table}.scaling") if "scaling" in frame else 1
            powers = [base.column(net, name) * scaling for name in _DEMANDS[table]]
            columns["demand_mw"] = np.sum(powers, axis=0)[:, 0]
        if table in _UNJUDGED:
            columns["unjudged"] = np.any([_limit(frame, name).notna() for name in _UNJUDGED[table]], axis=0)
        elements[table] = pd.DataFrame(columns, frame.index).astype({"in_service": bool})
        if (switched := varying.get(f"{table}.in_service")) is not None:
            elements[table].loc[frame.index[switched], "in_service"] = True
    for variable, (rows, values) in moving.items():
        frame, name = elements[table_of(variable)], variable.partition(".")[2]
        if name in frame:
            rows = rows & (abs(values) < NO_LIMIT) & (values != _FILLERS.get(name))
            frame[name], frame[f"{name}_varies"] = frame[name].mask(rows, values), rows

    bus = elements["bus"]
    bus["x"], bus["y"] = np.array([_point(geo) for geo in net.bus.get("geo", [None] * len(bus))]).T
    for name, filler in _FILLERS.items():
        bus[name] = bus[name].replace(filler, np.nan)
    if "gen" in elements:
        elements["gen"]["slack"] = takes_slack(net, options)
    if "switch" in elements:
        coupler = (net.switch.et == "b") & net.switch.closed
        elements["switch"]["coupled_bus"] = net.switch.element.where(coupler, -1).astype(np.int64)
    return elements


def _limit(frame: pd.DataFrame, name: str) -> pd.Series:
    values = pd.to_numeric(frame.get(name, pd.Series(np.nan, frame.index))).astype(float)
    return values.where(values.abs() < NO_LIMIT)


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
