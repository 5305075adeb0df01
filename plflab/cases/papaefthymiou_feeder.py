"""The Lelystad feeder with wind turbines (Papaefthymiou 2007, section 6.1)."""

from copy import deepcopy
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandapower as pp

from plflab._core.types import Net
from plflab.cases.common import check_flag
from plflab.cases.papaefthymiou_inputs import add_wind, check_sizes, frame_loads, time_frames, weibull
from plflab.datasets.catalogue import printed
from plflab.errors import PlflabError, suggest
from plflab.study.study import Study
from plflab.uncertainty.dependence.model import Independent
from plflab.uncertainty.dependence.plants import Comonotonic, Countermonotonic, StochasticPlants
from plflab.uncertainty.wind import TurbineCurve, WindPower


def lelystad(
    turbine_mw: float = 0.4,
    *,
    load_factor: float = 1.0,
    dependence: Any = "countermonotonic",
    shared_frame: bool = True,
    **options: Any,
) -> Study:
    """A 10 kV feeder with 31 loads and 17 wind turbines. Buses have the thesis's numbers as their labels.

    Parameters
    ----------
    turbine_mw
        Each turbine's rating: 0, 0.2 or 0.4 in the thesis.
    load_factor
        1 for the current state, 2 for the future one.
    dependence
        How the plant of all turbines and the plant of all loads are joined: ``"comonotonic"``,
        ``"independent"`` or ``"countermonotonic"``. ``"lower-bound"`` has no plants. Or any dependence model.
    shared_frame
        As in the thesis, the time frame is drawn apart, and the dependence joins only the scatter inside it.
        If false, it joins the whole loads.
    options
        Those of `Study`, such as ``voltage_control``.
    """
    check_sizes(turbine_mw=turbine_mw, load_factor=load_factor)
    check_flag("shared_frame", shared_frame)
    if dependence is not None and options.get("correlation") is not None:
        raise PlflabError("correlation= replaces the feeder's own dependence; give dependence=None with it.")
    net, frames = deepcopy(_cables()), time_frames("3TF")
    table = load_factor * printed("papaefthymiou_lelystad_loads")
    pp.create_loads(net, table.index, table.p_mw.to_numpy(), table.q_mvar.to_numpy())
    loads = frame_loads(net, frames, shared_frame, offset=0)
    wind = add_wind(net, _turbines(float(turbine_mw)), turbine_mw, offset=0)
    # A negative load, so that net.sgen holds the turbines alone and voltage control leaves it be.
    pp.create_load(net, 25, -0.2, -0.124, name="generator 25")
    if isinstance(dependence, str):
        models = {
            "lower-bound": Independent(),
            "comonotonic": Comonotonic(),
            "independent": StochasticPlants({"wind": wind, "load": loads}),
            "countermonotonic": Countermonotonic(wind, loads),
        }
        if dependence not in models:
            raise PlflabError(f"There is no dependence {dependence!r}; {suggest(dependence, models)}")
        dependence = models[dependence]
    return Study(net, wind + loads, dependence=dependence, **options)


@cache
def _cables() -> Net:
    """Without the six cables that are open at one end. No ratings are printed."""
    net = pp.create_empty_network("Lelystad")
    lines = printed("papaefthymiou_lelystad_lines").reset_index().query("open_at_bus.isna()")
    buses = sorted({2, *lines.from_bus, *lines.to_bus})
    pp.create_buses(net, len(buses), 10, index=buses, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 2)
    pp.create_lines_from_parameters(
        net,
        lines.from_bus.to_numpy(),
        lines.to_bus.to_numpy(),
        lines.length_m.to_numpy() / 1000,
        lines.r_ohm_per_km.to_numpy(),
        lines.x_ohm_per_km.to_numpy(),
        lines.c_uf_per_km.to_numpy() * 1000,
        np.nan,
    )
    pp.create_series_reactor_as_impedance(net, 2, 47, 0.01, 0.3005, net.sn_mva)
    return net


@lru_cache(maxsize=8)
def _turbines(turbine_mw: float) -> dict[int, WindPower]:
    sites, curve = printed("papaefthymiou_lelystad_wind"), TurbineCurve(turbine_mw)
    distributions = [WindPower(weibull(shape, scale), curve) for scale, shape in sites.to_numpy()]
    return dict(zip(sites.index, distributions, strict=True))
