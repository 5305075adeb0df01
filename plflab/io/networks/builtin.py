"""pandapower's built-in networks, with the IEEE cases restored to their published data."""

import copy
import inspect
import random
from collections.abc import Callable
from functools import cache, lru_cache

import pandas as pd

from plflab._core.installation import shipped
from plflab._core.types import Net
from plflab.errors import PlflabError, suggest
from plflab.io.networks import feeders, simbench_grids
from plflab.io.networks.pandapower_calls import quietly
from plflab.io.networks.ratings import blank_placeholders
from plflab.io.networks.transformer_charging import add_charging


@cache
def factories() -> dict[str, Callable[[], Net]]:
    """Our feeders, and the functions of ``pandapower.networks`` that need no argument, by name."""
    with quietly():
        import pandapower.networks

    return {"case69": feeders.case69, "ieee13": feeders.ieee13} | {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not name.startswith("_")
        and all(
            each.default is not each.empty or each.kind is each.VAR_KEYWORD
            for each in inspect.signature(function).parameters.values()
        )
    }


def load(name: str) -> Net:
    """A fresh copy of a built-in network."""
    if name not in factories():
        known = [*factories(), simbench_grids.SHIPPED]
        raise PlflabError(f"There is no built-in network or file called {name!r}; {suggest(name, known)}")
    return copy.deepcopy(_build(name))


@lru_cache(maxsize=16)
def _build(name: str) -> Net:
    # The Kerber networks draw their cable types from Python's global generator.
    state = random.getstate()
    random.seed(0)
    try:
        with quietly():
            net = factories()[name]()
            _restore_transformers(net, name)
            if name == "ieee_european_lv_asymmetric":
                feeders.repair_reactive_loads(net)
            blank_placeholders(net)
    finally:
        random.setstate(state)
    return net


def _restore_transformers(net: Net, name: str) -> None:
    """Put taps back on their published side, and turn magnetising current back into charging."""
    table = pd.read_csv(shipped("data") / "networks" / "transformer_corrections.csv", index_col="trafo")
    rows = table[table.case == name]
    moved, charged = rows.dropna(subset="tap_side"), rows.dropna(subset="charging_mvar")
    net.trafo.loc[moved.index, "tap_side"] = moved.tap_side
    add_charging(net, charged.index.to_numpy(), charged.charging_mvar.to_numpy())
