"""The solver's own copy of a user's network, in the types that pandapower expects."""

import copy

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from plflab._core.types import Net
from plflab.errors import PlflabError
from plflab.powerflow._model.checks import NEEDED, refuse_values
from plflab.powerflow._model.labels import BUS_COLUMNS, check_labels, element_tables
from plflab.powerflow._model.stored_options import starts_from_results
from plflab.powerflow.thermal import add_air_columns


def private_copy(net: Net, whole: bool = True) -> Net:
    """Unless it is ``whole``, it shares what a load flow neither reads nor writes."""
    if not isinstance(net, pandapowerNet):
        raise PlflabError(
            f"The network is a {type(net).__name__}; give a pandapower network, such as one from "
            "plflab.load_network()."
        )
    check_labels(net)
    unread = not whole and not starts_from_results(net)
    shared = [part for name, part in net.items() if unread and name.startswith(("res_", "_", "std_types"))]
    net = copy.deepcopy(net, {id(part): part for part in shared})
    _use_plain_types(net)
    add_air_columns(net)
    return net


def _use_plain_types(net: Net) -> None:
    """Turn numbers held as objects or in nullable types into plain arrays."""
    for table in dict.fromkeys([*NEEDED, *element_tables(net)]):
        frame = net[table]
        for column, dtype in frame.dtypes.items():
            if column == "in_service" or (table, column) in (("switch", "closed"), ("gen", "slack")):
                plain, kinds, remedy = "bool", "b", "True or False"
            elif column in BUS_COLUMNS:
                plain, kinds, remedy = "int64", "iu", "a bus of the network"
            elif column in NEEDED.get(table, ()):
                plain, kinds, remedy = "float64", "f", "a number"
            else:
                continue
            if isinstance(dtype, np.dtype) and dtype.kind in kinds:
                continue
            given = frame[column].astype(object)
            numbers = pd.to_numeric(given, errors="coerce")
            good = {
                "bool": given.isin([True, False]),
                "int64": numbers % 1 == 0,
                "float64": numbers.notna() | given.isna(),
            }
            refuse_values(table, given[~good[plain]], remedy, "{!r}")
            frame[column] = numbers.astype(plain)
