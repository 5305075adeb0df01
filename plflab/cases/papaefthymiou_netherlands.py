"""The Dutch load and wind parks, on one bus (Papaefthymiou 2007, section 4.2)."""

from __future__ import annotations

from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import scipy

from plflab._core.types import Net
from plflab.cases.common import check_flag, generator_inputs, unless_given
from plflab.cases.papaefthymiou_inputs import time_frames, weibull
from plflab.datasets.catalogue import printed
from plflab.study.study import Study
from plflab.uncertainty.dependence.gaussian import GaussianCopula
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.wind import TurbineCurve, WindPower

_HIGH_LOAD_MW = 17_500.0  # with the four time frames, about the 9 to 19 GW that the thesis reports
_SHAPE = 2.1


def netherlands(*, expert: bool = False, **options: Any) -> Study:
    """The load of the Netherlands and 15 wind parks of 5 GW in all, on one bus.

    The capacities and the rank correlations are printed. The thesis's records are not, so the marginals are
    stand-ins, and its results cannot be reproduced:

    - The wind speeds are Weibull with the shape 2.1. Each scale is fitted to the park's capacity factor in
      Table 4.1. The turbine's linear ramp is assumed.
    - The load is synthetic, with four time frames and a high value of 17.5 GW.

    Parameters
    ----------
    expert : bool, default False
        If true, a 16th park of 1 GW joins, with its printed wind speed and correlations. The matrix is then
        not positive semi-definite, and is repaired with a ``CorrelationWarning``.
    **options : dict
        Further arguments of ``Study``. A ``dependence`` or ``correlation`` replaces the thesis's.

    Returns
    -------
    Study
        Its result ``res_ext_grid.p_mw`` is the net load, which is the load minus the wind power.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 4.2 and
    appendix C.1.

    Examples
    --------
    >>> from plflab import cases
    >>> [each.name for each in cases.netherlands().inputs[:3]]
    ['load', 'W1', 'W2']
    """
    check_flag("expert", expert)
    net = deepcopy(_one_bus())
    load = time_frames("4TF").load(_HIGH_LOAD_MW, shared=False)
    inputs = [Input("load.p_mw", pp.create_load(net, 0, load.mean()), load, name="load")]
    parks = {}
    for site, park in printed("papaefthymiou_wind_parks").iloc[: 16 if expert else 15].iterrows():
        shape, scale = park.weibull_shape, park.weibull_scale_m_per_s
        if np.isnan(scale):
            shape, scale = _SHAPE, _scale_for(park.table_4_1_capacity_factor_percent / 100)
        parks[f"W{site}"] = WindPower(weibull(shape, scale), TurbineCurve(park.capacity_mw, rated_speed=12))
    rows = pp.create_sgens(net, [0] * len(parks), [wind.mean() for wind in parks.values()])
    inputs += generator_inputs(rows, parks.values(), parks)
    matrix = printed("papaefthymiou_rank_correlations").iloc[: len(inputs), : len(inputs)]
    copula = GaussianCopula(spearman=matrix, repair="spectral")
    return Study(net, inputs, **unless_given(options, dependence=copula))


@cache
def _one_bus() -> Net:
    net = pp.create_empty_network("The Netherlands, as one bus", sn_mva=1000)
    pp.create_ext_grid(net, pp.create_bus(net, 380))
    return net


@cache
def _scale_for(capacity_factor: float) -> float:
    speeds = scipy.stats.weibull_min(_SHAPE).ppf((np.arange(4096) + 0.5) / 4096)
    curve = TurbineCurve(1, rated_speed=12)
    return float(scipy.optimize.brentq(lambda scale: curve(scale * speeds).mean() - capacity_factor, 3, 13))
