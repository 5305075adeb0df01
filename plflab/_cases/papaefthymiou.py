"""Wind in a country, a feeder and a bulk grid (Papaefthymiou 2007, sections 4.2, 6.1 and 6.3)."""

from copy import deepcopy
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandapower as pp
import scipy

from plflab._datasets.printed import printed
from plflab._errors import PlflabError, suggest
from plflab._networks import load_network
from plflab._study.dispatch import ProRata
from plflab._study.study import Study
from plflab._types import Net
from plflab._uncertainty.dependence.gaussian import GaussianCopula
from plflab._uncertainty.dependence.model import Independent
from plflab._uncertainty.dependence.plants import Comonotonic, Countermonotonic, StochasticPlants
from plflab._uncertainty.inputs import Input
from plflab._uncertainty.marginals import as_marginal
from plflab._uncertainty.time_frames import TimeFrames
from plflab._uncertainty.wind import TurbineCurve, WindPower
from plflab._values import is_real

# The thesis names only buses 4 and 20. The others are our guess.
_WIND_BUSES = (3, 4, 7, 8, 15, 16, 18, 20, 21, 23, 24, 25, 26, 27, 29)
_SITES = 10
_DUTCH_HIGH_LOAD_MW = 17_500.0  # with the four time frames, about the 9 to 19 GW that the thesis reports
_DUTCH_SHAPE = 2.1


def netherlands(*, expert: bool = False, **options: Any) -> Study:
    """The Dutch load and 15 wind parks on one bus, with the printed rank correlations and synthetic laws.

    ``res_ext_grid.p_mw`` is the net load. With ``expert`` a 16th park joins, and the matrix needs repair.
    Further keywords go to `Study`; ``dependence`` replaces the thesis's.
    """
    net = pp.create_empty_network("The Netherlands, as one bus", sn_mva=1000)
    pp.create_ext_grid(net, bus := pp.create_bus(net, 380))
    law = _frames("4TF").load(_DUTCH_HIGH_LOAD_MW, shared=False)
    inputs = [Input("load.p_mw", pp.create_load(net, bus, law.mean()), law, name="load")]
    for site, park in printed("papaefthymiou_wind_parks").iloc[: 16 if expert else 15].iterrows():
        shape, scale = park.weibull_shape, park.weibull_scale_m_per_s
        if np.isnan(scale):
            shape, scale = _DUTCH_SHAPE, _scale_for(park.table_4_1_capacity_factor_percent / 100)
        wind = WindPower(_weibull(shape, scale), TurbineCurve(park.capacity_mw, rated_speed=12))
        inputs.append(Input("sgen.p_mw", pp.create_sgen(net, bus, wind.mean()), wind, name=f"W{site}"))
    matrix = printed("papaefthymiou_rank_correlations").iloc[: len(inputs), : len(inputs)]
    return Study(net, inputs, **_unless_given(options, GaussianCopula(spearman=matrix, repair="spectral")))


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
    _check_sizes(turbine_mw=turbine_mw, load_factor=load_factor)
    if not isinstance(shared_frame, bool | np.bool_):
        raise PlflabError(f"shared_frame is {shared_frame!r}; give True or False.")
    if dependence is not None and options.get("correlation") is not None:
        raise PlflabError("correlation= replaces the feeder's own dependence; give dependence=None with it.")
    net, frames = deepcopy(_lelystad_cables()), _frames("3TF")
    table = load_factor * printed("papaefthymiou_lelystad_loads")
    pp.create_loads(net, table.index, table.p_mw.to_numpy(), table.q_mvar.to_numpy())
    loads = _loads(net, frames, shared_frame, offset=0)
    wind = _wind(net, _lelystad_turbines(float(turbine_mw)), turbine_mw, offset=0)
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


def new_england_wind(wind_mw: float = 3000.0, *, rank_correlation: float = 0.7, **options: Any) -> Study:
    """The thesis's 39-bus system, with 15 wind plants of ten sites each and pro-rata dispatch.

    The plants' buses and wind laws are guessed, and the turbine is fitted; docs/cases.md has the details.

    Parameters
    ----------
    wind_mw
        The capacity of all plants together: 0, 1500, 3000 or 4500 in the thesis.
    rank_correlation
        Between the wind speeds of any two plants.
    options
        Those of `Study`; ``dependence`` and ``dispatch`` replace the thesis's.
    """
    _check_sizes(wind_mw=wind_mw)
    net, plant_mw = deepcopy(_new_england()), wind_mw / len(_WIND_BUSES)
    loads = _loads(net, _frames("4TF"), True, offset=1)
    wind = _wind(net, _guessed_plants(float(plant_mw)), plant_mw, offset=1)
    copula = GaussianCopula(spearman=rank_correlation, inputs=wind)
    options.setdefault("dispatch", ProRata(0.1))
    return Study(net, wind + loads, **_unless_given(options, copula))


@cache
def _lelystad_cables() -> Net:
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


@cache
def _new_england() -> Net:
    """``case39`` with the loads, set-points and capacities of Table C.2, and Table C.3's one other branch."""
    net, table = load_network("case39"), printed("papaefthymiou_table_c_2")
    table.index -= 1
    loads = table[table.p_load_mw > 0]
    net.load = net.load.iloc[:0]
    pp.create_loads(net, loads.index, loads.p_load_mw.to_numpy(), loads.q_load_mvar.to_numpy())
    units = table.loc[net.gen.bus]
    net.gen["vm_pu"] = units.vm_setpoint_pu.to_numpy()
    net.gen["p_mw"] = net.gen["max_p_mw"] = units.p_gen_mw.to_numpy()
    for frame in (net.gen, net.ext_grid):
        frame[["min_q_mvar", "max_q_mvar"]] = np.nan
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.nan
    net.line.loc[(net.line.from_bus == 24) & (net.line.to_bus == 25), "c_nf_per_km"] *= 0.513 / 0.531
    return net


def _loads(net: Net, frames: TimeFrames, shared: bool, offset: int) -> list[Input]:
    """``offset`` leads from a bus's label to its number in the thesis."""
    return [
        Input(
            "load.p_mw",
            row,
            frames.load(p, shared=shared),
            name=f"load {bus + offset}",
            power_factor="constant",
        )
        for row, bus, p in zip(net.load.index, net.load.bus, net.load.p_mw, strict=True)
    ]


def _wind(net: Net, laws: dict[int, WindPower], rating: float, offset: int) -> list[Input]:
    names = [f"wind {bus}" for bus in laws]
    means = [law.mean() for law in laws.values()]
    rows = pp.create_sgens(net, [bus - offset for bus in laws], means, sn_mva=float(rating), name=names)
    return [
        Input("sgen.p_mw", *each, name=name) for name, *each in zip(names, rows, laws.values(), strict=True)
    ]


def _frames(model: str) -> TimeFrames:
    return TimeFrames(*printed("papaefthymiou_time_frames").loc[model].to_numpy()[:, 1:].T)


@cache
def _weibull(shape: float, scale: float) -> Any:
    """As the package's own form of a law, which keeps its table of quantiles from one study to the next."""
    return as_marginal(scipy.stats.weibull_min(shape, scale=scale))


@lru_cache(maxsize=8)
def _lelystad_turbines(turbine_mw: float) -> dict[int, WindPower]:
    sites, curve = printed("papaefthymiou_lelystad_wind"), TurbineCurve(turbine_mw)
    laws = [WindPower(_weibull(shape, scale), curve) for scale, shape in sites.to_numpy()]
    return dict(zip(sites.index, laws, strict=True))


@lru_cache(maxsize=8)
def _guessed_plants(plant_mw: float) -> dict[int, WindPower]:
    """Drawn once from the thesis's ranges of shape and scale, since its own draws are not printed."""
    draws = np.random.default_rng(2007).uniform([1.9, 8], [2.6, 10], (len(_WIND_BUSES), _SITES, 2))
    curve = TurbineCurve(plant_mw / _SITES, cut_in=4, ramp="smoothstep")
    laws = [WindPower([_weibull(*site) for site in plant], curve) for plant in draws.tolist()]
    return dict(zip(_WIND_BUSES, laws, strict=True))


@cache
def _scale_for(capacity_factor: float) -> float:
    speeds = scipy.stats.weibull_min(_DUTCH_SHAPE).ppf((np.arange(4096) + 0.5) / 4096)
    curve = TurbineCurve(1, rated_speed=12)
    return float(scipy.optimize.brentq(lambda scale: curve(scale * speeds).mean() - capacity_factor, 3, 13))


def _unless_given(options: dict[str, Any], dependence: Any) -> dict[str, Any]:
    return options if {"dependence", "correlation"} & options.keys() else options | {"dependence": dependence}


def _check_sizes(**sizes: Any) -> None:
    for name, value in sizes.items():
        if not (is_real(value) and value >= 0):
            raise PlflabError(f"{name} is {value!r}; give a number of 0 or more.")
