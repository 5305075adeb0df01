"""What a three-phase load flow needs of a network, and what it cannot carry."""

import re

import numpy as np
import pandas as pd

from plflab._core.types import Net
from plflab.errors import PlflabError, first_few
from plflab.powerflow._model.checks import refuse_values
from plflab.powerflow.three_phase.matrix_lines import MATRIX_COLUMNS, has_matrix

NOT_CARRIED = {
    "gen": "replace each by a static generator, since no bus but the slack can hold its voltage",
    "xward": "replace each by a ward",
    "trafo3w": "replace each by two-winding transformers",
    **dict.fromkeys(("dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"), "take them out"),
}
_PHASE_POWERS = ("p_a_mw", "p_b_mw", "p_c_mw", "q_a_mvar", "q_b_mvar", "q_c_mvar")
_NEEDED = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), (*_PHASE_POWERS, "scaling")),
}
_EARTHED, _UNEARTHED = ("dyn", "ynyn", "yzn"), ("yy", "yd", "dy", "dd")
_OPTIONAL = {
    "line": MATRIX_COLUMNS,
    "ext_grid": ("ratio_a", "ratio_b", "ratio_c"),
    "trafo": (
        *("shift_degree", "rn_ohm", "xn_ohm", "pfe_kw", "i0_percent"),
        *(f"tap_{name}" for name in ("pos", "neutral", "step_percent", "step_degree")),
    ),
}


def check_three_phase(net: Net) -> None:
    """This also gives the columns that only three phases read their plain types, so pass a private copy."""
    faults = [
        f"{table} {first_few(running, 4)} ({remedy})"
        for table, remedy in NOT_CARRIED.items()
        if len(running := _running(net, table))
    ]
    if faults:
        raise PlflabError(f"The three-phase load flow cannot carry {' or '.join(faults)}.")
    _use_plain_types(net)
    earthed = windings(net.trafo).isin(_EARTHED)
    exempt = {"line": has_matrix(net.line), "trafo": ~earthed}
    used = {table: net[table][net[table].in_service & ~exempt.get(table, np.False_)] for table in _NEEDED}
    for table, columns in _NEEDED.items():
        frame = used[table] = used[table].reindex(columns=[*columns])
        if (missing := ~np.isfinite(frame)).any(axis=None):
            raise PlflabError(
                f"{table} {first_few(frame.index[missing.any(axis=1)], 4)} has no "
                f"{first_few(missing.columns[missing.any()])}, which a three-phase load flow needs; "
                "give it values."
            )
    grid, line, trafo = used["ext_grid"], used["line"], used["trafo"]
    vk0, vkr0 = zero_sequence_percent(net.trafo.loc[trafo.index])
    for table, column, good, remedy in (
        ("ext_grid", "s_sc_max_mva", grid.s_sc_max_mva > 0, "a positive number"),
        ("ext_grid", "x0x_max", grid.x0x_max > 0, "a positive number"),
        ("line", "x0_ohm_per_km", (line.r0_ohm_per_km != 0) | (line.x0_ohm_per_km != 0), "an impedance"),
        ("trafo", "vk0_percent", vk0 >= vkr0, "at least its real part, vkr0_percent"),
        ("trafo", "mag0_percent", trafo.mag0_percent > 0, "a positive number, or 1e6 for no such branch"),
        ("trafo", "si0_hv_partial", trafo.si0_hv_partial.between(0, 1), "a share from 0 to 1"),
    ):
        refuse_values(table, used[table][column][~good], remedy, "{:g}")


def _running(net: Net, table: str) -> pd.Index:
    frame = net[table]
    dead = frame.bus.isin(net.bus.index[~net.bus.in_service]) if "bus" in frame else np.False_
    return frame.index[frame.in_service.astype(bool) & ~dead]


def windings(trafo: pd.DataFrame) -> pd.Series:
    """Each vector group in lower case and without its clock number; "dd" for what is out of service."""
    found = pd.Series("dd", trafo.index, object)
    for label, row in trafo[trafo.in_service].iterrows():
        group = row.get("vector_group")
        match = re.fullmatch(f"({'|'.join(_EARTHED + _UNEARTHED)})([0-9]*)", str(group).strip().lower())
        if match is None:
            raise PlflabError(
                f"trafo {label} has the vector_group {group!r}; "
                "for three phases give Dyn, YNyn, Yzn, Yy, Yd, Dy or Dd."
            )
        found[label], clock = match.groups()
        if clock and (row.shift_degree - 30 * int(clock)) % 360:
            raise PlflabError(
                f"trafo {label} has the vector_group {group!r}, but shift_degree = {row.shift_degree:g}; "
                f"make that {30 * int(clock)}, or correct the clock number."
            )
        if found[label] == "ynyn" and row.shift_degree % 60 == 30:
            raise PlflabError(
                f"trafo {label} has shift_degree = {row.shift_degree:g}, which two stars cannot give; "
                "correct that or its vector_group."
            )
    return found


def zero_sequence_percent(trafo: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """``vk0_percent`` and ``vkr0_percent``. As in pandapower, 0 stands for the positive sequence's value."""
    given = trafo.reindex(columns=["vk0_percent", "vkr0_percent"])
    vk0, vkr0 = (given[name].mask(given[name] == 0, trafo[name.replace("0", "")]) for name in given)
    return vk0, vkr0


def _use_plain_types(net: Net) -> None:
    for table, columns in _NEEDED.items():
        frame = net[table]
        for column in frame.columns.intersection([*columns, *_OPTIONAL.get(table, ())]):
            if frame[column].dtype == np.float64:
                continue
            numbers = pd.to_numeric(frame[column], errors="coerce").astype(float)
            refuse_values(table, frame[column][numbers.isna() & frame[column].notna()], "a number", "{!r}")
            frame[column] = numbers
