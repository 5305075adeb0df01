"""What the cases of several sources share."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from plflab._core.types import Net
from plflab.errors import PlflabError
from plflab.uncertainty.inputs import Input

# Of a load with five levels (Prusty 2019, Table 4.4). Banerjee's Table A.4.2 leaves them out, and these give
# its printed means.
LEVEL_PROBABILITIES = (0.1, 0.15, 0.3, 0.25, 0.2)

LOAD_COLUMNS = {"P": "p_mw", "Q": "q_mvar"}


def load_row(net: Net, bus: int) -> int:
    """The load at a bus, by its published number. pandapower's index is one less."""
    return int(net.load.index[net.load.bus.to_numpy() == bus - 1][0])


def load_input(net: Net, bus: int, kind: str, distribution: Any) -> Input:
    """The load at a bus: its "P", its "Q", or with the kind "" both at a constant power factor."""
    column, name = LOAD_COLUMNS[kind or "P"], f"load {bus} {kind}".rstrip()
    power_factor = None if kind else "constant"
    return Input(f"load.{column}", load_row(net, bus), distribution, name=name, power_factor=power_factor)


def generator_inputs(rows: Iterable[int], distributions: Iterable[Any], names: Iterable[str]) -> list[Input]:
    """An input on the real power of each of these static generators."""
    generators = zip(rows, distributions, names, strict=True)
    return [Input("sgen.p_mw", row, distribution, name=name) for row, distribution, name in generators]


def unless_given(options: dict[str, Any], **own: Any) -> dict[str, Any]:
    """The options of `Study`, with the case's own dependence or correlation unless they replace it."""
    return options if {"dependence", "correlation"} & options.keys() else options | own


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise PlflabError(f"{name} is {value!r}; give True or False.")
