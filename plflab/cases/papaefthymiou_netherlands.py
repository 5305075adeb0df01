"""The Dutch load and wind parks, on one bus (Papaefthymiou 2007, section 4.2)."""

from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import scipy

from plflab._core.types import Net
from plflab.cases.common import check_flag, unless_given
from plflab.cases.papaefthymiou_inputs import time_frames, weibull
from plflab.datasets.catalogue import printed
from plflab.study.study import Study
from plflab.uncertainty.dependence.gaussian import GaussianCopula
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.wind import TurbineCurve, WindPower

_HIGH_LOAD_MW = 17_500.0  # with the four time frames, about the 9 to 19 GW that the thesis reports
_SHAPE = 2.1


def netherlands(*, expert: bool = False, **options: Any) -> Study:
    """The Dutch load and 15 wind parks on one bus, with the printed rank correlations and synthetic distributions.

    ``res_ext_grid.p_mw`` is the net load. With ``expert`` a 16th park joins, and the matrix needs repair.
    Further keywords go to `Study`; ``dependence`` replaces the thesis's.
    """
    check_flag("expert", expert)
    net = deepcopy(_one_bus())
    distribution = time_frames("4TF").load(_HIGH_LOAD_MW, shared=False)
    inputs = [Input("load.p_mw", pp.create_load(net, 0, distribution.mean()), distribution, name="load")]
    parks = {}
    for site, park in printed("papaefthymiou_wind_parks").iloc[: 16 if expert else 15].iterrows():
        shape, scale = park.weibull_shape, park.weibull_scale_m_per_s
        if np.isnan(scale):
            shape, scale = _SHAPE, _scale_for(park.table_4_1_capacity_factor_percent / 100)
        parks[f"W{site}"] = WindPower(weibull(shape, scale), TurbineCurve(park.capacity_mw, rated_speed=12))
    rows = pp.create_sgens(net, [0] * len(parks), [wind.mean() for wind in parks.values()])
    inputs += [Input("sgen.p_mw", row, parks[name], name=name) for row, name in zip(rows, parks, strict=True)]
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
