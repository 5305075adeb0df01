"""An empty network, which is much faster to copy than to create."""

import copy
from functools import cache

import pandapower as pp

from plflab._core.types import Net


def empty_network(name: str = "", sn_mva: float = 1.0) -> Net:
    """As ``pandapower.create_empty_network``."""
    net = copy.deepcopy(_template())
    net.name, net.sn_mva = name, sn_mva
    return net


@cache
def _template() -> Net:
    return pp.create_empty_network()
