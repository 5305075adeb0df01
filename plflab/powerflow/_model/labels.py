"""Row labels that pandapower can take. It uses them as positions in arrays as long as the highest one."""

import copy

import numpy as np
import pandas as pd

from plflab._core.types import Net
from plflab.errors import PlflabError

BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_POINTING_AT = {
    "bus": BUS_COLUMNS,
    "bus_dc": ("bus_dc", "from_bus_dc", "to_bus_dc", "bus_dc_plus", "bus_dc_minus", "ref_bus"),
}
_SPARE_LABELS = 100_000


def element_tables(net: Net) -> list[str]:
    """Those that have rows."""
    return [
        name
        for name, frame in net.items()
        if f"res_{name}" in net and isinstance(frame, pd.DataFrame) and len(frame.index)
    ]


def check_labels(net: Net) -> None:
    for table in element_tables(net):
        labels, columns = net[table].index, net[table].columns
        if not labels.is_unique or labels.hasnans:
            raise PlflabError(
                f"The label of {table} {labels[labels.duplicated() | labels.isna()][0]} is repeated or "
                f"missing; give each row of net.{table} its own."
            )
        if not columns.is_unique:
            raise PlflabError(f"net.{table} has two columns {columns[columns.duplicated()][0]!r}; keep one.")


def relabelled(net: Net) -> Net:
    """A shallow copy, in which a table with large, negative or other odd labels counts its rows from 0."""
    work, tables = copy.copy(net), element_tables(net)
    for table in tables:
        old = net[table].index
        if old.dtype.kind == "i" and old.min() >= 0 and old.max() < len(old) + _SPARE_LABELS:
            continue
        new = pd.Series(np.arange(len(old)), old)
        work[table] = work[table].set_axis(new.to_numpy())
        results = work[f"res_{table}"]
        matches = results.index.equals(old)
        work[f"res_{table}"] = results.set_axis(new.to_numpy()) if matches else results.iloc[:0]
        for other in tables:
            frame = work[other]
            columns = {name: frame[name].map(new) for name in _POINTING_AT.get(table, ()) if name in frame}
            if other == "switch":
                columns["element"] = element = frame.element.to_numpy(copy=True)
                here = (frame.et.map(SWITCHED) == table).to_numpy()
                element[here] = old.get_indexer(element[here])
            work[other] = frame.assign(**columns) if columns else frame
    return work
