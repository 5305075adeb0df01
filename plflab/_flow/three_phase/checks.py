"""What a three-phase load flow needs of a network, and what it cannot carry."""

import numpy as np
import pandas as pd

from plflab._errors import PlflabError, some
from plflab._flow.three_phase.matrix_lines import has_matrix
from plflab._types import Net

_NOT_CARRIED = {
    "gen": "replace each by a static generator, since no bus but the slack can hold its voltage",
    "xward": "replace each by a ward",
    "trafo3w": "replace each by two-winding transformers",
    **dict.fromkeys(("dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"), "take them out"),
}
_NEEDED = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
    **dict.fromkeys(
        ("asymmetric_load", "asymmetric_sgen"),
        (*(f"p_{x}_mw" for x in "abc"), *(f"q_{x}_mvar" for x in "abc"), "scaling"),
    ),
}
_EARTHED, _UNEARTHED = ("dyn", "ynyn", "yzn"), ("yy", "yd", "dy", "dd")


def check_three_phase(net: Net) -> None:
    faults = [
        f"{table} {some(frame.index[frame.in_service.astype(bool)], 4)} ({remedy})"
        for table, remedy in _NOT_CARRIED.items()
        if len(frame := net[table]) and frame.in_service.any()
    ]
    if faults:
        raise PlflabError(f"The three-phase load flow cannot carry {' or '.join(faults)}.")
    groups = net.trafo.get("vector_group", pd.Series(None, net.trafo.index, object))
    for label, group in groups[net.trafo.in_service].items():
        if str(group).lower() not in _EARTHED + _UNEARTHED:
            raise PlflabError(
                f"trafo {label} has the vector_group {group!r}; for three phases give Dyn, YNyn, Yzn, Yy, "
                "Yd, "
                "Dy or Dd, with the clock number in shift_degree."
            )
    exempt = {"line": has_matrix(net.line), "trafo": groups.astype(str).str.lower().isin(_UNEARTHED)}
    for table, columns in _NEEDED.items():
        frame = net[table][net[table].in_service.astype(bool) & ~exempt.get(table, np.False_)]
        missing = ~np.isfinite(
            frame.reindex(columns=list(columns)).apply(pd.to_numeric, errors="coerce").astype(float)
        )
        if missing.any(axis=None):
            raise PlflabError(
                f"{table} {some(frame.index[missing.any(axis=1)], 4)} has no "
                f"{some(missing.columns[missing.any()])}, which a three-phase load flow needs; "
                "give it values."
            )
    for label, grid in net.ext_grid[net.ext_grid.in_service].iterrows():
        if not (grid.s_sc_max_mva > 0 and grid.x0x_max > 0):
            raise PlflabError(f"ext_grid {label} has no positive s_sc_max_mva or x0x_max; give it both.")
