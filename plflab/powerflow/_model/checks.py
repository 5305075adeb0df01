"""Faults in a network that would otherwise show only as a load flow without a solution."""

from collections.abc import Container

import numpy as np
import pandas as pd

from plflab._core.types import Floats, Ints, Net
from plflab.errors import PlflabError, first_few
from plflab.powerflow._model.labels import BUS_COLUMNS, SWITCHED, element_tables

NEEDED = {
    "load": ("p_mw", "q_mvar", "scaling"),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "ext_grid": ("vm_pu", "va_degree"),
    "shunt": ("p_mw", "q_mvar"),
    "motor": ("pn_mech_mw", "loading_percent", "cos_phi", "efficiency_percent", "scaling"),
    "dcline": ("p_mw", "loss_percent", "loss_mw", "vm_from_pu", "vm_to_pu"),
    "bus": ("vn_kv",),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "parallel"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "gf_pu", "bf_pu", "gt_pu", "bt_pu", "sn_mva"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "xward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "r_ohm", "x_ohm", "vm_pu"),
    "trafo3w": (
        *(
            name.format(side)
            for name in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent", "vkr_{}_percent")
            for side in ("hv", "mv", "lv")
        ),
        *("pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree"),
    ),
    "trafo": (
        *("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "parallel"),
        *("pfe_kw", "i0_percent", "shift_degree"),
    ),
}


_NOT_ZERO = ("vm_", "parallel", "sn_", "vn_", "vk_", "cos_phi", "efficiency")  # the starts of column names
# The tables whose rows can take their values from a table of steps: that table, the flag and the position
STEPPED = {
    "trafo": ("trafo_characteristic_table", "tap_dependency_table", "tap_pos"),
    "trafo3w": ("trafo_characteristic_table", "tap_dependency_table", "tap_pos"),
    "shunt": ("shunt_characteristic_table", "step_dependency_table", "step"),
}


def refuse_values(table: str, wrong: pd.Series, remedy: str, form: str = "{}") -> None:
    """``wrong`` is the part of a column that cannot be used. If it has a row, name the first."""
    if len(wrong):
        value = form.format(wrong.tolist()[0])
        raise PlflabError(f"{table} {wrong.index[0]} has {wrong.name} = {value}; give it {remedy}.")


def check_network(net: Net) -> None:
    _check_buses(net)
    _check_numbers(net)
    _check_impedances(net)
    if not has_slack(net):
        raise PlflabError(
            "The network has no slack in service; add an external grid, or set slack=True on a generator."
        )


def _check_buses(net: Net) -> None:
    for table in element_tables(net):
        frame = net[table]
        for column in filter(BUS_COLUMNS.__contains__, frame):
            buses = frame[column].to_numpy()
            if (rows := np.flatnonzero(~np.isin(buses, net.bus.index))).size:
                fault = f"{table} {frame.index[rows[0]]} has {column} = {buses[rows[0]]}"
                raise PlflabError(f"{fault}, and there is no such bus; correct it.")
    for kind, table in SWITCHED.items() if len(net.switch) else ():
        elements = net.switch.element[(net.switch.et == kind) & ~net.switch.element.isin(net[table].index)]
        if len(elements):
            fault = f"switch {elements.index[0]} has element = {elements.iloc[0]}"
            raise PlflabError(f"{fault}, and there is no such {table}; correct it.")


def _check_numbers(net: Net) -> None:
    # Rows out of service count too: pandapower multiplies them by zero, which keeps a NaN.
    for table, columns in NEEDED.items():
        for column in columns if len(net[table]) else ():
            if column not in net[table]:
                raise PlflabError(f"net.{table} has no column {column!r}; restore it.")
            values = net[table][column].to_numpy(dtype=float, na_value=np.nan)
            bad = ~np.isfinite(values)
            if column.startswith(_NOT_ZERO):
                bad |= values == 0
            if table not in ("load", "sgen", "storage", "shunt", "ward", "motor"):
                bad &= net[table].in_service.to_numpy(bool)
            if bad.any():
                refuse_values(table, pd.Series(values, net[table].index, name=column)[bad], "a usable number")


def _check_impedances(net: Net) -> None:
    line = net.line
    shorted = line.in_service & (line.length_km * np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) == 0)
    if len(bad := line.index[shorted]):
        raise PlflabError(f"line {bad[0]} has no impedance; give it one, or replace it by a closed switch.")
    for table, sides in {"trafo": [""], "trafo3w": ["_hv", "_mv", "_lv"]}.items():
        frame = net[table]
        for side in sides if len(frame) else ():
            vk, vkr = (frame[f"{name}{side}_percent"].to_numpy() for name in ("vk", "vkr"))
            if (impossible := frame.in_service.to_numpy() & (abs(vkr) > abs(vk))).any():
                row = impossible.argmax()
                raise PlflabError(
                    f"{table} {frame.index[row]} has vkr{side}_percent = {vkr[row]:g}, more than its "
                    f"vk{side}_percent = {vk[row]:g}; it is the real part of that, so correct one."
                )


def check_steps(net: Net, varying: Container[str] = ()) -> list[str]:
    """Refuse a position that its characteristic table lacks, and return what to warn of.

    pandapower would take a ratio of 1, a shift of 1° and an impedance of 1 % for it.
    """
    notes = []
    for table, (name, flag, column) in STEPPED.items():
        frame = net[table]
        if not len(frame) or flag not in frame or f"{table}.{column}" in varying:
            continue
        if not (listed := frame[flag].to_numpy(object, na_value=False).astype(bool)).any():
            continue
        rows = frame[listed].reindex(columns=["id_characteristic_table", column, "in_service"])
        known = net.get(name, pd.DataFrame()).reindex(columns=["id_characteristic", "step"]).astype(float)
        for label, (number, position, running) in zip(rows.index, rows.astype(float).to_numpy(), strict=True):
            steps = known.step[known.id_characteristic == number]
            if (running or table == "shunt") and not (steps == position).any():
                remedy = f"give one of its steps, {steps.min():g} to {steps.max():g}"
                remedy = remedy if len(steps) else f"add its rows, or set {flag}=False"
                raise PlflabError(
                    f"{table} {label} has {column} = {position:.12g}, for which net.{name} has no row with "
                    f"id_characteristic = {number:g}; {remedy}."
                )
        positions = rows.groupby("id_characteristic_table")[column].transform("nunique")
        if table != "shunt" and (mixed := positions > 1).any():
            notes.append(
                f"{table} {first_few(rows.index[mixed])} share a characteristic at different tap positions, "
                "and pandapower gives them all the values of one position; give each a characteristic of its "
                "own."
            )
    return notes


def has_slack(net: Net) -> bool:
    live = net.bus.index[net.bus.in_service]
    sources = (net.ext_grid, net.gen[net.gen.slack.astype(bool)])
    return any((frame.in_service & frame.bus.isin(live)).any() for frame in sources)


def switched_off(column: str, values: Floats, samples: int) -> tuple[Ints, Ints]:
    """The cell and the sample of each 0 among the values of switches, which may have padding."""
    cell, sample = np.divmod(np.flatnonzero(values != 1), values.shape[1])
    cell, sample = cell[sample < samples], sample[sample < samples]
    if (wrong := np.flatnonzero(values[cell, sample])).size:
        first = wrong[sample[wrong].argmin()]
        raise PlflabError(
            f"{column} is {values[cell[first], sample[first]]:g} in sample {sample[first]}; give 0 or 1."
        )
    return cell, sample
