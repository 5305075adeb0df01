"""The Lelystad feeder with wind turbines (Papaefthymiou 2007, section 6.1)."""

from __future__ import annotations

from collections.abc import Sequence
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
from plflab.uncertainty.dependence.model import Dependence, Independent
from plflab.uncertainty.dependence.plants import Comonotonic, Countermonotonic, StochasticPlants
from plflab.uncertainty.wind import TurbineCurve, WindPower


def lelystad(
    turbine_mw: float = 0.4,
    *,
    load_factor: float = 1.0,
    dependence: str | Dependence | Sequence[Dependence] | None = "countermonotonic",
    shared_frame: bool = True,
    **options: Any,
) -> Study:
    """The 10 kV feeder of Lelystad, with 31 loads and 17 wind turbines.

    The cables, the loads, their three time frames and the Weibull wind speeds are printed. The slack's
    voltage of 1.0 pu is assumed. The turbine's curve is not tabulated: its linear ramp from 3.5 to 14 m/s was
    chosen because it suits the printed results. No ratings are printed, so no overload is judged.

    Parameters
    ----------
    turbine_mw : float, default 0.4
        The rated power of each turbine, in MW. The thesis has 0, 0.2 and 0.4.
    load_factor : float, default 1.0
        The factor on all loads: 1 for the thesis's current state, and 2 for its future state.
    dependence : str, dependence model or None, default "countermonotonic"
        All turbines form one stochastic plant, and all loads another. ``"comonotonic"``, ``"independent"``
        and ``"countermonotonic"`` say how the two are joined. ``"lower-bound"`` has no plants, so all inputs
        are independent. Any model that ``Study`` takes may be given instead.
    shared_frame : bool, default True
        If true, as in the thesis, all loads are in the same time frame, and the dependence joins only their
        scatter within it. If false, it joins the whole loads.
    **options : dict
        Further arguments of ``Study``, such as ``voltage_control``. ``correlation`` needs
        ``dependence=None``.

    Returns
    -------
    Study
        Its buses have the thesis's numbers as their labels, and its inputs are named by them.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 6.1.

    Examples
    --------
    >>> from plflab import cases
    >>> study = cases.lelystad(0.2, dependence="independent")
    >>> len(study.net.bus), len(study.inputs)
    (33, 48)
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
    turbines = [WindPower(weibull(shape, scale), curve) for scale, shape in sites.to_numpy()]
    return dict(zip(sites.index, turbines, strict=True))
