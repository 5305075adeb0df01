"""The IEEE 118-bus system with five wind and eight PV plants (Le et al. 2021, section 5)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandapower as pp
import scipy

from plflab._core.values import is_real
from plflab.cases.common import LOAD_COLUMNS, generator_inputs, unless_given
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
    """The IEEE 118-bus system with five wind plants, eight PV plants and normal loads.

    The wind powers are Weibull, capped at their ratings (Table 1), with Pearson correlations of 0.7. The PV
    powers are Beta (Table 2), with correlations of 0.8. The paper leaves the rest open, and these are
    assumed: the network and the dispatch are those of ``case118``, the plants run at unity power factor, the
    slack takes up their power, and wind and PV are independent. The paper's two risk figures do not come out.

    Parameters
    ----------
    load_cv : float, default 0.1
        The standard deviation of each load's real and reactive power, as a fraction of its mean.
    **options : dict
        Further arguments of ``Study``, such as ``enforce_q_lims``. A ``correlation`` or ``dependence``
        replaces the paper's.

    Returns
    -------
    Study
        Its 202 inputs are named by the published bus numbers, which are the network's labels plus 1.

    References
    ----------
    Le, D. D., et al. (2021). Probabilistic assessment of power systems with renewable energy sources
    based on an improved analytical approach. Section 5.

    Examples
    --------
    >>> from plflab import cases
    >>> study = cases.le118()
    >>> len(study.inputs), study.inputs[0].name
    (202, 'wind 2')
    """
    if not (is_real(load_cv) and 0 < load_cv <= 1):
        raise PlflabError(f"load_cv is {load_cv!r}; give a share above 0 and up to 1, such as 0.1.")
    net, levels = load_network("case118"), (np.arange(_LEVELS) + 0.5) / _LEVELS
    plants = [
        np.minimum(scipy.stats.weibull_min.ppf(levels, shape, scale=scale), rating)
        for rating, scale, shape in _WIND.values()
    ] + [scipy.stats.beta(a, b, scale=rating) for rating, a, b in _PV.values()]
    names = [f"wind {bus}" for bus in _WIND] + [f"PV {bus}" for bus in _PV]
    buses = [bus - 1 for bus in (*_WIND, *_PV)]
    rows = pp.create_sgens(net, buses, [plant.mean() for plant in plants], name=names)
    inputs = generator_inputs(rows, plants, names)
    for letter, column in LOAD_COLUMNS.items():
        for row, mean in net.load[column][net.load[column] != 0].items():
            normal = scipy.stats.norm(mean, load_cv * abs(mean))
            inputs.append(Input(f"load.{column}", row, normal, name=f"{letter} {net.load.bus[row] + 1}"))
    correlation = scipy.linalg.block_diag(
        np.full((len(_WIND),) * 2, _WIND_CORRELATION),
        np.full((len(_PV),) * 2, _PV_CORRELATION),
        np.eye(len(inputs) - len(plants)),
    )
    np.fill_diagonal(correlation, 1)
    return Study(net, inputs, **unless_given(options, correlation=correlation))
