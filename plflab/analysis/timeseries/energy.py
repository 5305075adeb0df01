"""The powers whose sums over time are a time series' energies."""

import re
from functools import partial

import numpy as np

from plflab._core.types import Floats
from plflab.powerflow._model.grid import power_columns
from plflab.powerflow.batch import Batch, is_dead
from plflab.powerflow.inputs import Inputs
from plflab.study.unserved import UNSERVED


def powers_mw(batch: Batch, offered: Inputs | None) -> Floats:
    """A row for each of the ``ENERGIES``, and a column for each sample. A failed one has zeros.

    ``offered`` are the inputs before the dispatch and the controllers, if these may curtail anything.
    """
    stored = _results(batch, r"res_storage(_3ph)?\.p_mw")
    powers = [
        _results(batch, r".*\.pl(_[abc])?_mw"),
        _results(batch, rf".*\.{UNSERVED}"),
        [] if offered is None else [_curtailed(batch, offered, each) for each in ("sgen", "asymmetric_sgen")],
        *([(sign * each).clip(0) for each in stored] for sign in (1, -1)),
    ]
    return np.array([sum((each.sum(axis=0) for each in parts), np.zeros(len(batch))) for parts in powers])


def _results(batch: Batch, pattern: str) -> list[Floats]:
    found = (batch[name].T for name in batch if re.fullmatch(pattern, name))
    return [np.where(np.isnan(each), 0, each) for each in found]


def _curtailed(batch: Batch, offered: Inputs, table: str) -> Floats:
    """What each unit could have given and did not, while its bus has a voltage."""
    net, column = batch._net, partial(offered.column, batch._net)
    most = sum(map(column, power_columns(table, "p"))) * column(f"{table}.scaling")
    given = sum(_results(batch, rf"res_{table}(_3ph)?\.p(_[abc])?_mw"))
    short = most * column(f"{table}.in_service") - given
    return np.where(~is_dead(batch)[net.bus.index.get_indexer(net[table].bus)] & (short > 1e-9), short, 0)
