"""The 14-, 30- and 57-bus studies of Banerjee (2017), chapter 4.

Buses carry their published numbers in the inputs' names; pandapower's index is one less.
"""

from typing import Any

import pandapower as pp
import pandas as pd
import scipy

from plflab._core.types import Net
from plflab._core.values import is_real, is_whole
from plflab.cases.common import LEVEL_PROBABILITIES, check_flag
from plflab.datasets.catalogue import printed
from plflab.errors import PlflabError, suggest
from plflab.io.networks import load_network
from plflab.study.study import Study
from plflab.uncertainty.distributions import Discrete, unit_outages
from plflab.uncertainty.inputs import Input

_VARIED = {"pq": "PQ", "p": "P", "q": "Q"}
_COLUMNS = {"P": "p_mw", "Q": "q_mvar"}
_STEPPED_BUS = 9


def banerjee(buses: int = 14, *, spread: float = 0.1, threads: int | None = None) -> Study:
    """The studies of Banerjee (2017), section 4.1, with independent normal loads. See docs/cases.md.

    Parameters
    ----------
    buses
        14, 30 or 57.
    spread
        The standard deviation, as a share of each load's P and of its Q less the capacitor at its bus.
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
    """The 14-bus study of Banerjee (2017), section 4.2, with a five-level load at bus 9. See docs/cases.md.

    Parameters
    ----------
    vary
        What varies in the normal loads: ``"pq"``, ``"p"`` or ``"q"``. Bus 9 always varies in both.
    allan
        The study behind the quoted Tables 4.13 and 4.14, with inputs that are inferred from those tables:
        two units at bus 2 that can fail, a true shunt, and independent P and Q at bus 9.
    """
    if not isinstance(vary, str) or vary not in _VARIED:
        raise PlflabError(f"vary is {vary!r}; {suggest(vary, _VARIED)}")
    check_flag("allan", allan)
    net = load_network("case14") if allan else _with_fixed_capacitors(load_network("case14"))
    percent, levels, inputs = printed("banerjee_table_a_4_1"), printed("banerjee_table_a_4_2"), []
    for row, load in net.load.iterrows():
        for kind, column in _COLUMNS.items():
            if load.bus + 1 == _STEPPED_BUS:
                distribution = Discrete(-levels[column].to_numpy(), LEVEL_PROBABILITIES)
                inputs.append(Input(f"load.{column}", row, distribution, name=f"{kind} {_STEPPED_BUS}"))
            elif kind in _VARIED[vary]:
                share = percent.loc[load.bus + 1, f"{kind.lower()}_sigma"] / 100
                inputs.append(_normal(net, row, kind, share * abs(load[column])))
    if allan:
        unit = net.gen.index[net.gen.bus == 1][0]
        inputs.append(Input("gen.p_mw", unit, unit_outages(2, 22, 0.09), name="G 2"))
        return Study(net, inputs, threads=threads)
    paired = [f"{kind} {_STEPPED_BUS}" for kind in _COLUMNS]
    together = pd.DataFrame(1.0, paired, paired)  # each row of Table A.4.2 is one state of the load
    return Study(net, inputs, correlation=together, threads=threads)


def _normal(net: Net, row: Any, kind: str, std: float) -> Input:
    distribution = scipy.stats.norm(net.load.at[row, _COLUMNS[kind]], std)
    return Input(f"load.{_COLUMNS[kind]}", row, distribution, name=f"{kind} {net.load.at[row, 'bus'] + 1}")


def _with_fixed_capacitors(net: Net) -> Net:
    """The thesis counts a shunt as a reactive injection that does not change with the voltage."""
    for shunt in net.shunt.itertuples():
        pp.create_sgen(net, shunt.bus, p_mw=0, q_mvar=-shunt.q_mvar, name=f"capacitor {shunt.bus + 1}")
    net.shunt = net.shunt.iloc[:0]
    return net
