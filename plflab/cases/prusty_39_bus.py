"""The New England system with three PV arrays, at noon (Prusty 2019, section 3.5)."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import scipy

from plflab._core.types import AMBIENT, Net
from plflab._core.values import is_real
from plflab.cases.common import load_input, load_row
from plflab.datasets.catalogue import printed
from plflab.errors import PlflabError
from plflab.io.networks import load_network
from plflab.powerflow.thermal import Thermal
from plflab.study.study import Study
from plflab.uncertainty.distributions import Discrete
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.penetration import scale_to_penetration

# By published bus number
PV_BUSES = (26, 27, 28)
PV_RATINGS_KW = (10, 7.65, 8.88)  # Table 2.1; they share a penetration in this proportion
_PV_BASE_MW = (2.83, 2.22, 2.38)  # Table 3.4

# The thesis's PV records are not public. A Beta distribution with their noon CV stands in.
# It reaches this multiple of its mean.
_PV_PEAK = 1.75

# The thesis does not print these. They are the noon CVs of ERCOT's zones, 2012-2016, under its M2.
LOAD_CV = {21: 0.0940, 23: 0.1143, 24: 0.0572, 25: 0.1101, 26: 0.1257, 27: 0.1054, 28: 0.1090, 29: 0.1032}

THESIS_THERMAL = Thermal()
_CONSTANT_RESISTANCE_C = 1e5  # a branch that is 50 °C warmer then has 0.05 % more resistance


def older_case39() -> Net:
    """``case39`` with the set-points and the charging of line 25-26 of the system's older data.

    Papaefthymiou (2007) prints them in Tables C.2 and C.3. Prusty's Table 3.5 comes out only with them.
    """
    net = load_network("case39")
    net.gen["vm_pu"] = printed("papaefthymiou_table_c_2").vm_setpoint_pu[net.gen.bus + 1].to_numpy()
    net.line.loc[_is_between(net, 25, 26), "c_nf_per_km"] *= 0.513 / 0.531
    return net


def network() -> Net:
    """The system with an idle array at each PV bus, and the limits of section 3.5.4."""
    net = older_case39()
    pp.create_sgens(net, [bus - 1 for bus in PV_BUSES], 0.0, name=["PV 1", "PV 2", "PV 3"])
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    net.line["max_temperature_degree_celsius"] = net.trafo["max_temperature_degree_celsius"] = 50.0
    return net


def new_england(
    penetration_percent: float | None = None,
    *,
    correlation: float = 1.0,
    ambient_mean_c: float = 17.8,
    ambient_std_c: float = 4.85,
    thermal: Thermal | None = THESIS_THERMAL,
    enforce_q_lims: bool = False,
    threads: int | None = None,
) -> Study:
    """The New England 39-bus system at noon, with three PV arrays and branches that heat up.

    The arrays' means (Table 3.4) and coefficients of variation (Table 2.2), the discrete loads at buses 9 and
    18 (Table 3.2) and the correlations (Table 3.3) are printed. These inputs are not:

    - The Beta shape of the PV output is a stand-in, because the records are not public.
    - The mean and the standard deviation of the ambient temperature are fitted to Table 3.5.
    - The coefficients of variation of the eight normal loads are computed from the load of ERCOT's zones.

    The generators' set-points are those of the system's older data, chosen by comparison with Table 3.5.
    The limits are 0.95 to 1.05 pu, the branches' ratings, and 50 °C.

    Parameters
    ----------
    penetration_percent : float, default None
        The mean output of the arrays, in percent of the load (eq. 3.21). None is the base case, about 0.12 %.
    correlation : float, default 1.0
        The factor on the correlations of Table 3.3, from 0 for independent inputs to 1.
    ambient_mean_c : float, default 17.8
        The mean of the normal ambient temperature, in °C.
    ambient_std_c : float, default 4.85
        Its standard deviation, in °C.
    thermal : Thermal or None, default Thermal()
        The thermal model. Only the 34 lines of Table 3.8 change their resistance, unless ``constant_c`` is
        given by table. None gives the plain load flow, with the same draws for the same seed.
    enforce_q_lims : bool, default False
        Whether generators keep their reactive limits. The thesis describes these limits, but its tables
        match the load flow without them.
    threads : int, default None
        The number of threads of the load flow, as in ``Study``.

    Returns
    -------
    Study
        Its loads are named by the published bus numbers, which are the network's labels plus 1.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Section 3.5.

    Examples
    --------
    >>> from plflab import cases
    >>> study = cases.new_england(10)
    >>> [(each.name, round(each.distribution.mean())) for each in study.inputs[:3]]
    [('PV 1', 236), ('PV 2', 180), ('PV 3', 209)]
    """
    if not (is_real(correlation) and 0 <= correlation <= 1):
        raise PlflabError(f"correlation is {correlation!r}; give a share of the printed ones, from 0 to 1.")
    net = network()
    # Section 3.5.2 scales the actual records, so their CVs are those before preprocessing.
    noon_cv = printed("prusty_table_2_2").loc[12].filter(like="before") / 100
    arrays = [
        Input("sgen.p_mw", row, _beta(mean, cv), name=f"PV {row + 1}")
        for row, (mean, cv) in enumerate(zip(_PV_BASE_MW, noon_cv, strict=True))
    ]
    if penetration_percent is not None:
        arrays = scale_to_penetration(net, arrays, penetration_percent, shares=PV_RATINGS_KW)
    inputs = [*arrays, Input(AMBIENT, None, scipy.stats.norm(ambient_mean_c, ambient_std_c))]
    for bus, cv in LOAD_CV.items():
        mean = net.load.p_mw[load_row(net, bus)]
        inputs.append(load_input(net, bus, "", scipy.stats.norm(mean, cv * mean)))
    table = printed("prusty_table_3_3").to_numpy()
    discrete, paired = discrete_loads(net)
    matrix = scipy.linalg.block_diag(correlation * table + (1 - correlation) * np.eye(len(table)), paired)
    return with_ambient(
        net,
        inputs + discrete,
        correlation=matrix,
        enforce_q_lims=enforce_q_lims,
        thermal=heating_lines_only(net, thermal),
        threads=threads,
    )


def heating_lines_only(net: Net, thermal: Thermal | None) -> Thermal | None:
    """The thermal model in which only the 34 lines of Table 3.8 change their resistance.

    The transformers and the generator's branch 23-36 still get warm. Their constant in eq. 3.1 is so large
    that their resistance stays as it is.
    """
    if not (isinstance(thermal, Thermal) and is_real(thermal.constant_c)):
        return thermal
    lines = np.where(_is_between(net, 23, 36), _CONSTANT_RESISTANCE_C, np.asarray(thermal.constant_c))
    return replace(thermal, constant_c={"line": lines, "trafo": _CONSTANT_RESISTANCE_C})


def with_ambient(net: Net, inputs: list[Input], **options: Any) -> Study:
    """The ambient temperature stays an input without a thermal model, so that a seed gives the same draws."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no effect without a thermal model")
        return Study(net, inputs, **options)


def discrete_loads(net: Net) -> tuple[list[Input], np.ndarray]:
    """Table 3.2, and the correlations that keep each bus's P and Q in the same row of it."""
    table: pd.DataFrame = printed("prusty_table_3_2")
    inputs, blocks = [], []
    for bus in (9, 18):
        pair = 100 * table[[f"p_{bus}_pu", f"q_{bus}_pu"]].to_numpy().T
        for values, kind in zip(pair, "PQ", strict=True):
            inputs.append(load_input(net, bus, kind, Discrete(values, table.probability)))
        covariance = np.cov(pair, aweights=table.probability)
        blocks.append(covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal())))
    return inputs, scipy.linalg.block_diag(*blocks)


def _is_between(net: Net, first: int, second: int) -> pd.Series:
    """Which line joins these buses, by their published numbers."""
    return (net.line.from_bus == first - 1) & (net.line.to_bus == second - 1)


def _beta(mean: float, cv: float) -> Any:
    share = 1 / _PV_PEAK
    size = (1 - share) / (share * cv**2) - 1
    return scipy.stats.beta(share * size, (1 - share) * size, scale=_PV_PEAK * mean)
