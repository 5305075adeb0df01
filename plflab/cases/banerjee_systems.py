"""The 14-, 30- and 57-bus studies of Banerjee (2017), chapter 4.

Buses carry their published numbers in the inputs' names; pandapower's index is one less.
"""

from __future__ import annotations

from typing import Any

import pandapower as pp
import pandas as pd
import scipy

from plflab._core.types import Net
from plflab._core.values import is_real, is_whole
from plflab.cases.common import LEVEL_PROBABILITIES, LOAD_COLUMNS, check_flag
from plflab.datasets.catalogue import printed
from plflab.errors import PlflabError, suggest
from plflab.io.networks import load_network
from plflab.study.study import Study
from plflab.uncertainty.distributions import Discrete, unit_outages
from plflab.uncertainty.inputs import Input

_VARIED = {"pq": "PQ", "p": "P", "q": "Q"}
_DISCRETE_BUS = 9


def banerjee(buses: int = 14, *, spread: float = 0.1, threads: int | None = None) -> Study:
    """The 14-, 30- or 57-bus system with independent normal loads.

    Capacitors are fixed reactive injections, as in the thesis's tables. What the standard deviations are a
    fraction of was chosen by comparison: of the readings tried, the one below agrees best with the tables.

    Parameters
    ----------
    buses : {14, 30, 57}, default 14
        The size of the system.
    spread : float, default 0.1
        The standard deviation, as a fraction of each load's P, and of its Q minus the capacitor at its bus.
    threads : int, default None
        The number of threads of the load flow, as in ``Study``.

    Returns
    -------
    Study
        Its inputs are named by the published bus numbers, which are the network's labels plus 1.

    References
    ----------
    Banerjee, A. (2017). Probabilistic Load Flow Analysis through Linearized Equations. Section 4.1.

    Examples
    --------
    >>> from plflab import cases
    >>> cases.banerjee(14).inputs[0]
    <Input P 2: mean 21.7, std 2.17>
    """
    if not is_whole(buses) or buses not in (14, 30, 57):
        raise PlflabError(f"buses is {buses!r}; give 14, 30 or 57.")
    if not (is_real(spread) and spread > 0):
        raise PlflabError(f"spread is {spread!r}; give a positive share of the load, such as 0.1.")
    net = _with_fixed_capacitors(load_network(f"case{buses}"))
    capacitors, inputs = net.sgen.groupby("bus").q_mvar.sum(), []
    for row, load in net.load.iterrows():
        for kind, size in (("P", load.p_mw), ("Q", load.q_mvar - capacitors.get(load.bus, 0))):
            if size:
                inputs.append(_normal(net, row, kind, spread * abs(size)))
    return Study(net, inputs, threads=threads)


def banerjee_mixed(vary: str = "pq", *, allan: bool = False, threads: int | None = None) -> Study:
    """The 14-bus system with normal loads, and a discrete load of five levels at bus 9.

    The spreads of Table A.4.1 are read as percentages. Table A.4.2 gives the levels of bus 9, with P and Q in
    pairs, but not their probabilities. Those of Prusty (2019), Table 4.4, stand in, and give the printed
    means.

    Parameters
    ----------
    vary : {"pq", "p", "q"}, default "pq"
        Which powers of the normal loads vary. At bus 9 both always vary.
    allan : bool, default False
        If true, the study behind the quoted Tables 4.13 and 4.14. Its further inputs are inferred from those
        tables: two units of 22 MW at bus 2 that can fail, a true shunt, and independent P and Q at bus 9.
    threads : int, default None
        The number of threads of the load flow, as in ``Study``.

    Returns
    -------
    Study
        Its inputs are named by the published bus numbers, which are the network's labels plus 1.

    References
    ----------
    Banerjee, A. (2017). Probabilistic Load Flow Analysis through Linearized Equations. Section 4.2.

    Examples
    --------
    >>> from plflab import cases
    >>> [each.name for each in cases.banerjee_mixed("p").inputs[4:7]]
    ['P 6', 'P 9', 'Q 9']
    """
    if not isinstance(vary, str) or vary not in _VARIED:
        raise PlflabError(f"vary is {vary!r}; {suggest(vary, _VARIED)}")
    check_flag("allan", allan)
    net = load_network("case14") if allan else _with_fixed_capacitors(load_network("case14"))
    percent, levels, inputs = printed("banerjee_table_a_4_1"), printed("banerjee_table_a_4_2"), []
    for row, load in net.load.iterrows():
        for kind, column in LOAD_COLUMNS.items():
            if load.bus + 1 == _DISCRETE_BUS:
                distribution = Discrete(-levels[column].to_numpy(), LEVEL_PROBABILITIES)
                inputs.append(Input(f"load.{column}", row, distribution, name=f"{kind} {_DISCRETE_BUS}"))
            elif kind in _VARIED[vary]:
                share = percent.loc[load.bus + 1, f"{kind.lower()}_sigma"] / 100
                inputs.append(_normal(net, row, kind, share * abs(load[column])))
    if allan:
        unit = net.gen.index[net.gen.bus == 1][0]
        inputs.append(Input("gen.p_mw", unit, unit_outages(2, 22, 0.09), name="G 2"))
        return Study(net, inputs, threads=threads)
    paired = [f"{kind} {_DISCRETE_BUS}" for kind in LOAD_COLUMNS]
    together = pd.DataFrame(1.0, paired, paired)  # each row of Table A.4.2 is one state of the load
    return Study(net, inputs, correlation=together, threads=threads)


def _normal(net: Net, row: Any, kind: str, std: float) -> Input:
    normal = scipy.stats.norm(net.load.at[row, LOAD_COLUMNS[kind]], std)
    return Input(f"load.{LOAD_COLUMNS[kind]}", row, normal, name=f"{kind} {net.load.at[row, 'bus'] + 1}")


def _with_fixed_capacitors(net: Net) -> Net:
    """The thesis counts a shunt as a reactive injection that does not change with the voltage."""
    for shunt in net.shunt.itertuples():
        pp.create_sgen(net, shunt.bus, p_mw=0, q_mvar=-shunt.q_mvar, name=f"capacitor {shunt.bus + 1}")
    net.shunt = net.shunt.iloc[:0]
    return net
