"""Finding the element that makes pandapower refuse a network, since its own messages seldom name one."""

import copy
import warnings
from bisect import bisect_left
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from plflab._core.types import Net
from plflab.errors import PlflabError
from plflab.powerflow._model.labels import BUS_COLUMNS, element_tables

T = TypeVar("T")

# What pandapower raises for a network that it cannot model
_REFUSALS = (
    UserWarning,
    ValueError,
    NotImplementedError,
    FloatingPointError,
    LookupError,
    AttributeError,
    TypeError,
)
# An element shows its fault only once it is energised, so these come before the others.
_FIRST = ("ext_grid", "line", "trafo", "trafo3w", "impedance", "tcsc", "switch", "line_dc", "source_dc")


def modelled(net: Net, attempt: Callable[[Net], T]) -> T:
    """The result of ``attempt(net)``, which must leave the network's element tables as they are."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return attempt(net)
        except _REFUSALS as error:
            reason = " ".join(str(error).split()).rstrip(".!")
            raise PlflabError(
                f"pandapower cannot model {_culprit(net, attempt, error)} ({reason}); correct its values."
            ) from error


def _culprit(net: Net, attempt: Callable[[Net], object], error: Exception) -> str:
    """Of the elements added one by one to the bare buses, the first with which the same error comes."""
    tables = [table for table in element_tables(net) if table not in ("bus", "bus_dc")]
    tables.sort(key=lambda table: _FIRST.index(table) if table in _FIRST else len(_FIRST))
    slacks = [("gen", int(row)) for row in np.flatnonzero(net.gen.slack.eq(True))]
    rows = list(dict.fromkeys(slacks + [(table, row) for table in tables for row in range(len(net[table]))]))

    def fails(count: int) -> bool:
        part = copy.copy(net)
        for table in tables:
            part[table] = net[table].iloc[sorted(row for name, row in rows[:count] if name == table)].copy()
        try:
            attempt(part)
        except Exception as other:  # a part may well have faults that the whole has not
            return type(other) is type(error) and str(other)[:20] == str(error)[:20]
        return False

    count = bisect_left(range(len(rows) + 1), True, key=fails)
    if not 1 < count <= len(rows):  # with the first slack alone, the fault is of the network as a whole
        return "this network"
    table, row = rows[count - 1]
    buses = [str(net[table][column].iloc[row]) for column in BUS_COLUMNS if column in net[table]]
    return f"{table} {net[table].index[row]}" + (f" at bus {' and '.join(buses)}" if buses else "")
