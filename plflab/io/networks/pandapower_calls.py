"""Calling pandapower's own functions quickly and quietly."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import pandapower as pp

from plflab._core.types import Net

_template = cache(pp.create_empty_network)


def empty_network(name: str = "", sn_mva: float = 1.0) -> Net:
    """As ``pandapower.create_empty_network``."""
    net = copy.deepcopy(_template())
    net.name, net.sn_mva = name, sn_mva
    return net


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back log records and warnings, which speak of pandapower's and pandas' internals."""
    # pandapower sets a level on each module's logger, so raising that of their parent would not do.
    before = logging.root.manager.disable
    logging.disable(max(before, logging.ERROR))
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
