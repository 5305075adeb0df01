"""The loads and wind that the cases of Papaefthymiou (2007) are built from."""

from functools import cache
from typing import Any

import pandapower as pp
import scipy

from plflab._core.types import Net
from plflab._core.values import is_real
from plflab.cases.common import generator_inputs
from plflab.datasets.catalogue import printed
from plflab.errors import PlflabError
from plflab.uncertainty.distributions import as_marginal
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.time_frames import TimeFrames
from plflab.uncertainty.wind import WindPower


def frame_loads(net: Net, frames: TimeFrames, shared: bool, offset: int) -> list[Input]:
    """``offset`` leads from a bus's label to its number in the thesis."""
    return [
        Input("load.p_mw", row, frames.load(p, shared=shared), name=f"load {bus}", power_factor="constant")
        for row, bus, p in zip(net.load.index, net.load.bus + offset, net.load.p_mw, strict=True)
    ]


def add_wind(net: Net, plants: dict[int, WindPower], rating: float, offset: int) -> list[Input]:
    """Add a static generator at each of these buses of the thesis, and return their inputs."""
    names, means = [f"wind {bus}" for bus in plants], [power.mean() for power in plants.values()]
    rows = pp.create_sgens(net, [bus - offset for bus in plants], means, sn_mva=float(rating), name=names)
    return generator_inputs(rows, plants.values(), names)


def time_frames(model: str) -> TimeFrames:
    return TimeFrames(*printed("papaefthymiou_time_frames").loc[model].to_numpy()[:, 1:].T)


@cache
def weibull(shape: float, scale: float) -> Any:
    """As a marginal, which keeps its table of quantiles from one study to the next."""
    return as_marginal(scipy.stats.weibull_min(shape, scale=scale))


def check_sizes(**sizes: Any) -> None:
    for name, value in sizes.items():
        if not (is_real(value) and value >= 0):
            raise PlflabError(f"{name} is {value!r}; give a number of 0 or more.")
