"""The solver's own copy of a user's network, in the types that pandapower expects."""

import copy

import numpy as np
from pandapower import pandapowerNet

from plflab._errors import PlflabError
from plflab._flow.checks import NEEDED
from plflab._flow.thermal import add_air_columns
from plflab._types import Net


def private_copy(net: Net, whole: bool = True) -> Net:
    """Unless it is ``whole``, it shares what a load flow neither reads nor writes."""
    if not isinstance(net, pandapowerNet):
        raise PlflabError(
            f"The network is a {type(net).__name__}; give a pandapower network, such as one from "
            "plflab.load_network()."
        )
    unread = not whole and not starts_from_results(net)
    shared = [part for name, part in net.items() if unread and name.startswith(("res_", "_", "std_types"))]
    net = copy.deepcopy(net, {id(part): part for part in shared})
    _use_plain_types(net)
    add_air_columns(net)
    return net


def starts_from_results(net: Net) -> bool:
    """Whether its stored options tell ``runpp`` to take the result tables as the first guess."""
    return "results" in map(str, net.get("user_pf_options", {}).values())


def _use_plain_types(net: Net) -> None:
    """Turn numbers held as objects or in nullable types into plain arrays."""
    for table, numbers in NEEDED.items():
        frame = net[table]
        for column, dtype in frame.dtypes.items():
            if column == "in_service":
                plain, kinds = "bool", "b"
            elif str(column).endswith("bus"):
                plain, kinds = "int64", "iu"
            elif column in numbers:
                plain, kinds = "float64", "f"
            else:
                continue
            if isinstance(dtype, np.dtype) and dtype.kind in kinds:
                continue
            try:
                if plain == "bool" and not frame[column].isin([True, False]).all():
                    raise ValueError("it must be True or False")
                frame[column] = frame[column].astype(plain)
            except (TypeError, ValueError) as error:
                raise PlflabError(
                    f"net.{table}.{column} cannot be read ({error}); correct its values."
                ) from error
