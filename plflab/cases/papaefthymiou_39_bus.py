"""The New England system with 15 wind plants (Papaefthymiou 2007, section 6.3)."""

from __future__ import annotations

from copy import deepcopy
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandapower as pp

from plflab._core.types import Net
from plflab.cases.common import unless_given
from plflab.cases.papaefthymiou_inputs import add_wind, check_sizes, frame_loads, time_frames, weibull
from plflab.cases.prusty_39_bus import older_case39
from plflab.datasets.catalogue import printed
from plflab.operation.dispatch import ProRata
from plflab.study.study import Study
from plflab.uncertainty.dependence.gaussian import GaussianCopula
from plflab.uncertainty.wind import TurbineCurve, WindPower

# The thesis names only buses 4 and 20. The others are our guess.
_WIND_BUSES = (3, 4, 7, 8, 15, 16, 18, 20, 21, 23, 24, 25, 26, 27, 29)
_SITES = 10


def new_england_wind(wind_mw: float = 3000.0, *, rank_correlation: float = 0.7, **options: Any) -> Study:
    """The New England 39-bus system with 15 wind plants of ten sites each, and pro-rata dispatch.

    The branches, the generators and the 19 loads are printed. The loads share four time frames. These parts
    are not printed:

    - The buses of the plants are guessed, except for 4 and 20.
    - The Weibull wind speeds of the sites are guessed, by one fixed draw from the printed ranges.
    - The turbine's curve, a smoothstep from 4 to 14 m/s, is fitted to the capacity factors of Table 6.7.
    - The limits of voltage and loading are those of ``case39``.

    Results with wind are therefore only near the printed ones.

    Parameters
    ----------
    wind_mw : float, default 3000.0
        The capacity of all plants together, in MW. The thesis has 0, 1500, 3000 and 4500.
    rank_correlation : float, default 0.7
        The rank correlation between the wind speeds of any two plants.
    **options : dict
        Further arguments of ``Study``. A ``dependence``, ``correlation`` or ``dispatch`` replaces the
        thesis's.

    Returns
    -------
    Study
        Its inputs are named by the thesis's bus numbers, which are the network's labels plus 1.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 6.3 and
    Tables C.2 and C.3.

    Examples
    --------
    >>> from plflab import cases
    >>> study = cases.new_england_wind(1500)
    >>> len(study.inputs), study.inputs[0].name
    (34, 'wind 3')
    """
    check_sizes(wind_mw=wind_mw)
    net, plant_mw = deepcopy(_new_england()), wind_mw / len(_WIND_BUSES)
    loads = frame_loads(net, time_frames("4TF"), True, offset=1)
    wind = add_wind(net, _guessed_plants(float(plant_mw)), plant_mw, offset=1)
    copula = GaussianCopula(spearman=rank_correlation, inputs=wind)
    options.setdefault("dispatch", ProRata(0.1))
    return Study(net, wind + loads, **unless_given(options, dependence=copula))


@cache
def _new_england() -> Net:
    """The system with the loads and capacities of Table C.2."""
    net, table = older_case39(), printed("papaefthymiou_table_c_2")
    table.index -= 1
    loads = table[table.p_load_mw > 0]
    net.load = net.load.iloc[:0]
    pp.create_loads(net, loads.index, loads.p_load_mw.to_numpy(), loads.q_load_mvar.to_numpy())
    net.gen["p_mw"] = net.gen["max_p_mw"] = table.p_gen_mw[net.gen.bus].to_numpy()
    for frame in (net.gen, net.ext_grid):
        frame[["min_q_mvar", "max_q_mvar"]] = np.nan
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.nan
    return net


@lru_cache(maxsize=8)
def _guessed_plants(plant_mw: float) -> dict[int, WindPower]:
    """Drawn once from the thesis's ranges of shape and scale, since its own draws are not printed."""
    draws = np.random.default_rng(2007).uniform([1.9, 8], [2.6, 10], (len(_WIND_BUSES), _SITES, 2))
    curve = TurbineCurve(plant_mw / _SITES, cut_in=4, ramp="smoothstep")
    plants = [WindPower([weibull(*site) for site in plant], curve) for plant in draws.tolist()]
    return dict(zip(_WIND_BUSES, plants, strict=True))
