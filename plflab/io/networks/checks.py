"""Faults in a network's tables that pandapower would meet only while solving, with an obscure error."""

from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from plflab._core.types import Net
from plflab.errors import PlflabError
from plflab.io.networks.pandapower_calls import empty_network

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_NUMBERS = {
    "bus": "vn_kv",
    "load": "p_mw q_mvar scaling",
    "sgen": "p_mw q_mvar scaling",
    "gen": "p_mw vm_pu scaling",
    "ext_grid": "vm_pu va_degree",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent",
}


def check_tables(net: Net, path: Path) -> None:
    """Raise a PlflabError for the first fault."""
    layout = {
        name: table.columns
        for name, table in empty_network().items()
        if isinstance(table, pd.DataFrame) and not name.startswith(("res_", "_"))
    }
    for name in layout:
        if not isinstance(net.get(name), pd.DataFrame):
            raise PlflabError(f"{path}: {name} is not a table; write the network again with pandapower.")
    if net.bus.empty:
        raise PlflabError(f"{path} has no buses; give the file of a complete network.")
    for name in ("f_hz", "sn_mva"):
        value = net.get(name)
        if not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise PlflabError(f"{path}: the network's {name} is {value!r}; give a positive number.")

    for name, columns in layout.items():
        table = net[name]
        references = columns.intersection(_BUS_COLUMNS)
        if table.empty or not (name == "bus" or len(references)):
            continue
        if labels := table.index[table.index.duplicated() | table.index.isna()].tolist():
            raise PlflabError(
                f"{path}: the {name} label {labels[0]} is missing or repeated; give each row its own."
            )
        if labels := table.index[pd.to_numeric(table.index, errors="coerce") % 1 != 0].tolist():
            raise PlflabError(f"{path}: a {name} has the label {labels[0]!r}; give it a whole number.")
        numbers = _NUMBERS.get(name, "").split()
        for column in [*references, *numbers, *columns.intersection(["in_service", "et", "element"])]:
            if column not in table:
                raise PlflabError(f"{path}: the {name} table has no column {column!r}; restore it.")
        for column in references:
            _refuse_unknown(net, path, name, table[column], "bus")
        for column in numbers:
            bad = ~np.isfinite(pd.to_numeric(table[column], errors="coerce").astype(float)) & table.in_service
            if bad.any():
                label, value = next(table[column][bad].items())
                raise PlflabError(f"{path}: {name} {label} has {column} = {value!r}; give a finite number.")
    for kind, target in _SWITCHED.items():
        _refuse_unknown(net, path, "switch", net.switch.element[net.switch.et == kind], target)


def _refuse_unknown(net: Net, path: Path, name: str, references: pd.Series, target: str) -> None:
    if len(unknown := references[~references.isin(net[target].index)]):
        label, value = next(unknown.items())
        raise PlflabError(
            f"{path}: {name} {label} has {references.name} = {value}, but there is no such {target}; "
            f"correct the number or add the {target}."
        )
