"""The IEEE 118-bus system with five wind and eight PV plants (Le et al. 2021, section 5)."""

from typing import Any

import numpy as np
import pandapower as pp
import scipy

from plflab._core.values import is_real
from plflab.cases.common import unless_given
from plflab.errors import PlflabError
from plflab.io.networks import load_network
from plflab.study.study import Study
from plflab.uncertainty.inputs import Input

# By published bus: the rating in MW, then Weibull's scale in MW and shape (Table 1), or α and β (Table 2)
_WIND = {2: (90, 12, 1.4), 14: (100, 30, 1.6), 50: (60, 21, 2.1), 51: (80, 15, 1.5), 84: (50, 10, 2.5)}
_PV = {
    16: (100, 3, 8),
    21: (90, 1.5, 9),
    23: (60, 9, 14),
    28: (50, 12, 19),
    93: (35, 2.5, 9),
    94: (70, 1.6, 7),
    95: (85, 1.2, 5),
    98: (65, 4, 12),
}
_WIND_CORRELATION, _PV_CORRELATION = 0.7, 0.8
_LEVELS = 8192  # equally likely quantiles stand for a Weibull distribution that is capped at the rating


def le118(*, load_cv: float = 0.1, **options: Any) -> Study:
    """The 202-input study of Le et al. (2021). docs/cases.md gives the readings.

    Parameters
    ----------
    load_cv
        The standard deviation of each load's real and reactive power, as a share of its mean.
    options
        Those of `Study`, such as ``enforce_q_lims``; ``correlation`` or ``dependence`` replaces the paper's.
    """
    if not (is_real(load_cv) and 0 < load_cv <= 1):
        raise PlflabError(f"load_cv is {load_cv!r}; give a share above 0 and up to 1, such as 0.1.")
    net, levels = load_network("case118"), (np.arange(_LEVELS) + 0.5) / _LEVELS
    distributions = [
        np.minimum(scipy.stats.weibull_min.ppf(levels, shape, scale=scale), rating)
        for rating, scale, shape in _WIND.values()
    ] + [scipy.stats.beta(a, b, scale=rating) for rating, a, b in _PV.values()]
    names = [f"wind {bus}" for bus in _WIND] + [f"PV {bus}" for bus in _PV]
    rows = pp.create_sgens(
        net,
        [bus - 1 for bus in (*_WIND, *_PV)],
        [distribution.mean() for distribution in distributions],
        name=names,
    )
    inputs = [
        Input("sgen.p_mw", row, distribution, name=name)
        for row, distribution, name in zip(rows, distributions, names, strict=True)
    ]
    for column, letter in (("p_mw", "P"), ("q_mvar", "Q")):
        for row, mean in net.load[column][net.load[column] != 0].items():
            distribution = scipy.stats.norm(mean, load_cv * abs(mean))
            inputs.append(
                Input(f"load.{column}", row, distribution, name=f"{letter} {net.load.bus[row] + 1}")
            )
    correlation = scipy.linalg.block_diag(
        np.full((len(_WIND),) * 2, _WIND_CORRELATION),
        np.full((len(_PV),) * 2, _PV_CORRELATION),
        np.eye(len(inputs) - len(distributions)),
    )
    np.fill_diagonal(correlation, 1)
    return Study(net, inputs, **unless_given(options, correlation=correlation))
