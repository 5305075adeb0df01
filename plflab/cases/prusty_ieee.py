"""The IEEE 14-, 57- and 118-bus systems with PV and discrete inputs (Prusty 2019, Tables 4.2 to 4.6).

Buses carry their published numbers here; pandapower's index is one less.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import scipy

from plflab._core.types import Net
from plflab._core.values import is_real
from plflab.cases.common import LEVEL_PROBABILITIES, LOAD_COLUMNS, generator_inputs, load_input, load_row
from plflab.errors import PlflabError
from plflab.io.networks import load_network
from plflab.study.study import Study
from plflab.uncertainty.distributions import Discrete, unit_outages
from plflab.uncertainty.inputs import Input

_SMALL_UNITS = ([22.0, 22.0], [0.1, 0.08])  # Table 4.6: capacities in MW, forced outage rates
_LARGE_UNITS = ([84.0] * 4, [0.09, 0.09, 0.07, 0.07])

# Table 4.2 gives only the CVs, so the shapes are assumed. A symmetric Beta(a, a) has CV² = 1 / (2a + 1).
_SHAPE_CV_30 = ((1 / 0.3**2 - 1) / 2,) * 2
_SHAPE_CV_47 = (2.06, 2.5)  # 46.72 %, to all four printed digits


@dataclass(frozen=True)
class _System:
    network: str
    pv_buses: tuple[int, ...]
    pv_shares: tuple[float, ...]  # of each array at a bus: its mean over the bus's load
    pv_shape: tuple[float, ...]
    load_buses: tuple[int, ...]
    load_cv: float
    local_p_q: float  # the correlation of a normal load's P with its own Q
    discrete_bus: int
    discrete_mw: tuple[float, ...]
    discrete_mvar: tuple[float, ...]
    plants: dict[int, tuple[list[float], list[float]]]


_IEEE14 = _System(
    network="case14",
    pv_buses=(13, 14),
    pv_shares=(0.20, 0.25),
    pv_shape=_SHAPE_CV_30,
    load_buses=(5, 13, 14),
    load_cv=0.07,
    local_p_q=0.5,
    discrete_bus=9,
    discrete_mw=(13.4, 19.6, 30.2, 34.8, 37.3),
    discrete_mvar=(7.5, 11.0, 17.0, 19.6, 21.0),
    plants={2: _SMALL_UNITS},
)
_IEEE57 = _System(
    network="case57",
    pv_buses=(16, 17),
    pv_shares=(0.20, 0.25),
    pv_shape=_SHAPE_CV_30,
    load_buses=(13, 14, 15, 16, 17),
    load_cv=0.05,
    local_p_q=0.5,
    discrete_bus=47,
    discrete_mw=(13.4, 19.6, 30.8, 34.9, 37.3),
    discrete_mvar=(7.0, 9.0, 12.0, 15.0, 11.0),
    plants={3: _SMALL_UNITS, 12: _LARGE_UNITS},
)
_IEEE118 = _System(
    network="case118",
    pv_buses=(19, 77, 92, 103, 105),
    pv_shares=(0.75,),
    pv_shape=_SHAPE_CV_47,
    load_buses=(19, 77, 92, 103, 104, 105, 106, 107),
    load_cv=0.10,
    local_p_q=1.0,
    discrete_bus=47,
    discrete_mw=(23.0, 24.0, 36.0, 38.0, 39.0),
    discrete_mvar=(),
    plants={},
)


def ieee14(
    *,
    pv_pv: float = 0.7,
    pv_load: float = 0.3,
    load_load: float = 0.2,
    correlation: float = 1.0,
    threads: int | None = None,
) -> Study:
    """The IEEE 14-bus system with PV arrays, normal loads and discrete inputs.

    Buses 13 and 14 have two arrays each. The loads at buses 5, 13 and 14 are normal, the load at bus 9 has
    five levels, and the plant at bus 2 has two units that can fail.

    The thesis prints only the coefficient of variation of the arrays, 30 %, so their symmetric Beta shape is
    assumed. So are the correlations that Table 4.5 leaves out: an array is uncorrelated with the loads at
    other buses, and a load's Q has half the correlations of its P with the arrays and with the other P.

    Parameters
    ----------
    pv_pv : float, default 0.7
        The Pearson correlation between any two arrays. This default and the next two are Table 4.5's.
    pv_load : float, default 0.3
        The correlation between an array and the load at its bus.
    load_load : float, default 0.2
        The correlation between any two normal loads. If no inputs can have the three correlations together,
        the nearest possible ones are used, with a ``CorrelationWarning``.
    correlation : float, default 1.0
        The factor on all correlations, from 0 for independent inputs to 1.
    threads : int, default None
        The number of threads of the load flow, as in ``Study``.

    Returns
    -------
    Study
        Its inputs are named by the published bus numbers, which are the network's labels plus 1.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Tables 4.2 to 4.6 and 4.9.

    Examples
    --------
    >>> from plflab import cases
    >>> [each.name for each in cases.ieee14().inputs[:5]]
    ['PV 13a', 'PV 13b', 'PV 14a', 'PV 14b', 'load 5 P']
    """
    return _study(_IEEE14, pv_pv, pv_load, load_load, correlation, threads)


def ieee57(
    *,
    pv_pv: float = 0.7,
    pv_load: float = 0.3,
    load_load: float = 0.2,
    correlation: float = 1.0,
    threads: int | None = None,
) -> Study:
    """The IEEE 57-bus system with PV arrays, normal loads and discrete inputs.

    Buses 16 and 17 have two arrays each. The loads at buses 13 to 17 are normal, the load at bus 47 has five
    levels, and the plants at buses 3 and 12 have units that can fail.

    The thesis prints only the coefficient of variation of the arrays, 30 %, so their symmetric Beta shape is
    assumed. So are the correlations that Table 4.5 leaves out: an array is uncorrelated with the loads at
    other buses, and a load's Q has half the correlations of its P with the arrays and with the other P.

    Parameters
    ----------
    pv_pv : float, default 0.7
        The Pearson correlation between any two arrays. This default and the next two are Table 4.5's.
    pv_load : float, default 0.3
        The correlation between an array and the load at its bus.
    load_load : float, default 0.2
        The correlation between any two normal loads. If no inputs can have the three correlations together,
        the nearest possible ones are used, with a ``CorrelationWarning``.
    correlation : float, default 1.0
        The factor on all correlations, from 0 for independent inputs to 1.
    threads : int, default None
        The number of threads of the load flow, as in ``Study``.

    Returns
    -------
    Study
        Its inputs are named by the published bus numbers, which are the network's labels plus 1.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Tables 4.2 to 4.6 and 4.9.

    Examples
    --------
    >>> from plflab import cases
    >>> [each.name for each in cases.ieee57().inputs[-4:]]
    ['load 47 P', 'load 47 Q', 'plant 3', 'plant 12']
    """
    return _study(_IEEE57, pv_pv, pv_load, load_load, correlation, threads)


def ieee118(
    *,
    pv_pv: float = 0.5,
    pv_load: float = 0.3,
    load_load: float = 0.5,
    correlation: float = 1.0,
    threads: int | None = None,
) -> Study:
    """The IEEE 118-bus system with five PV arrays, eight normal loads and one discrete load.

    The arrays are at buses 19, 77, 92, 103 and 105. The normal loads keep their power factor, whatever
    ``correlation`` is.

    The thesis prints only the coefficient of variation of the arrays, so their shape Beta(2.06, 2.5) is
    assumed. An array is assumed to be uncorrelated with the loads at other buses. The generators at the
    arrays' buses are out of service. The thesis does not say so: this reading was chosen because it gives the
    means of Table 4.10. It does not give that table's standard deviations.

    Parameters
    ----------
    pv_pv : float, default 0.5
        The Pearson correlation between any two arrays. This default and the next two are Table 4.5's.
    pv_load : float, default 0.3
        The correlation between an array and the load at its bus.
    load_load : float, default 0.5
        The correlation between any two normal loads. If no inputs can have the three correlations together,
        the nearest possible ones are used, with a ``CorrelationWarning``.
    correlation : float, default 1.0
        The factor on all correlations, from 0 for independent inputs to 1.
    threads : int, default None
        The number of threads of the load flow, as in ``Study``.

    Returns
    -------
    Study
        Its inputs are named by the published bus numbers, which are the network's labels plus 1.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Tables 4.2 to 4.6 and 4.9.

    Examples
    --------
    >>> from plflab import cases
    >>> study = cases.ieee118(pv_pv=0.6)
    >>> len(study.inputs), study.inputs[0].name
    (14, 'PV 19')
    """
    return _study(_IEEE118, pv_pv, pv_load, load_load, correlation, threads)


def _study(
    system: _System, pv_pv: float, pv_load: float, load_load: float, share: float, threads: int | None
) -> Study:
    for name, value in {"pv_pv": pv_pv, "pv_load": pv_load, "load_load": load_load}.items():
        if not (is_real(value) and -1 <= value <= 1):
            raise PlflabError(f"{name} is {value!r}; give a correlation from -1 to 1.")
    if not (is_real(share) and 0 <= share <= 1):
        raise PlflabError(f"correlation is {share!r}; give a share of the correlations, from 0 to 1.")
    net = load_network(system.network)
    continuous = _arrays(net, system) + _normal_loads(net, system)
    discrete = _discrete(net, system)
    matrix = share * _correlations(system, pv_pv, pv_load, load_load) + (1 - share) * np.eye(len(continuous))
    matrix = scipy.linalg.block_diag(matrix, np.eye(len(discrete)))
    return Study(net, continuous + discrete, correlation=matrix, threads=threads)


def _arrays(net: Net, system: _System) -> list[Input]:
    """Adds the arrays to `net`, idle, in place of any generator at their buses, and returns their inputs."""
    net.gen.loc[(net.gen.bus + 1).isin(system.pv_buses), "in_service"] = False
    a, b = system.pv_shape
    letters = "ab" if len(system.pv_shares) > 1 else [""]
    arrays = [
        (f"PV {bus}{letter}", bus - 1, share * net.load.p_mw[load_row(net, bus)])
        for bus in system.pv_buses
        for letter, share in zip(letters, system.pv_shares, strict=True)
    ]
    names, buses, means = map(list, zip(*arrays, strict=True))
    rows = pp.create_sgens(net, buses, 0.0, name=names)
    return generator_inputs(rows, [scipy.stats.beta(a, b, scale=mean * (a + b) / a) for mean in means], names)


def _normal_loads(net: Net, system: _System) -> list[Input]:
    """Every P, and then every Q unless it simply follows its P."""
    inputs = []
    for kind in [""] if system.local_p_q == 1 else "PQ":
        for bus in system.load_buses:
            mean = net.load[LOAD_COLUMNS[kind or "P"]][load_row(net, bus)]
            inputs.append(load_input(net, bus, kind, scipy.stats.norm(mean, system.load_cv * abs(mean))))
    return inputs


def _discrete(net: Net, system: _System) -> list[Input]:
    inputs = [
        load_input(net, system.discrete_bus, kind, Discrete(levels, LEVEL_PROBABILITIES))
        for kind, levels in (("P", system.discrete_mw), ("Q", system.discrete_mvar))
        if levels
    ]
    for bus, (capacities, rates) in system.plants.items():
        row = int(net.gen.index[net.gen.bus == bus - 1][0])
        inputs.append(
            Input("gen.p_mw", row, unit_outages(len(rates), capacities, rates), name=f"plant {bus}")
        )
    return inputs


def _correlations(system: _System, pv_pv: float, pv_load: float, load_load: float) -> np.ndarray:
    """Table 4.5, in the order of the arrays and then the normal loads.

    The table is silent on a load's Q against anything but Q and its own P. Q takes its P's correlations,
    times the one between the two. That is the only choice where they are fully correlated.
    """
    array_buses = np.repeat(system.pv_buses, len(system.pv_shares))
    arrays = np.where(np.eye(len(array_buses)), 1.0, pv_pv)
    loads = np.where(np.eye(len(system.load_buses)), 1.0, load_load)
    between = pv_load * np.equal.outer(array_buses, system.load_buses)
    if system.local_p_q < 1:
        loads = np.kron([[1, system.local_p_q], [system.local_p_q, 1]], loads)
        between = np.hstack([between, system.local_p_q * between])
    return np.block([[arrays, between], [between.T, loads]])
