"""Faults in a network that would otherwise show only as a load flow without a solution."""

import numpy as np

from plflab._errors import PlflabError
from plflab._types import Net

NEEDED = {
    "load": ("p_mw", "q_mvar", "scaling"),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "ext_grid": ("vm_pu", "va_degree"),
    "shunt": ("p_mw", "q_mvar"),
    "bus": ("vn_kv",),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "parallel"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "sn_mva"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "xward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "r_ohm", "x_ohm", "vm_pu"),
    "trafo3w": tuple(
        name.format(side)
        for name in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent", "vkr_{}_percent")
        for side in ("hv", "mv", "lv")
    ),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "parallel"),
}


_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_NOT_ZERO = ("vm_pu", "parallel", "sn_", "vn_", "vk_")  # the starts of column names


def check_network(net: Net) -> None:
    _check_buses(net)
    _check_numbers(net)
    _check_impedances(net)
    _check_reference(net)


def _check_buses(net: Net) -> None:
    for table in NEEDED:
        frame = net[table]
        for column in filter(_BUS_COLUMNS.__contains__, frame if len(frame) else ()):
            buses = frame[column].to_numpy()
            for row in np.flatnonzero(~np.isin(buses, net.bus.index))[:1]:
                raise PlflabError(
                    f"{table} {frame.index[row]} has {column} = {buses[row]}, and there is no such bus; "
                    "correct it."
                )


def _check_numbers(net: Net) -> None:
    # Rows out of service count too: pandapower multiplies them by zero, which keeps a NaN.
    for table, columns in NEEDED.items():
        for column in columns if len(net[table]) else ():
            values = net[table][column].to_numpy(dtype=float, na_value=np.nan)
            bad = ~np.isfinite(values)
            if column.startswith(_NOT_ZERO):
                bad |= values == 0
            if table not in ("load", "sgen", "storage", "shunt", "ward"):
                bad &= net[table].in_service.to_numpy(bool)
            for row in np.flatnonzero(bad)[:1]:
                raise PlflabError(
                    f"{table} {net[table].index[row]} has {column} = {values[row]}; give it a usable number."
                )


def _check_impedances(net: Net) -> None:
    line = net.line
    shorted = line.in_service & (line.length_km * np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) == 0)
    for label in line.index[shorted][:1]:
        raise PlflabError(f"line {label} has no impedance; give it one, or replace it by a closed switch.")


def _check_reference(net: Net) -> None:
    live = net.bus.index[net.bus.in_service]
    sources = (net.ext_grid, net.gen[net.gen.slack.astype(bool)])
    if not any((frame.in_service & frame.bus.isin(live)).any() for frame in sources):
        raise PlflabError(
            "The network has no slack in service; add an external grid, or set slack=True on a generator."
        )
