"""An input for every load of a network."""

from typing import Any

import numpy as np

from plflab._core.types import Net
from plflab._core.values import as_floats, is_real, short_repr
from plflab.errors import PlflabError
from plflab.uncertainty.distributions import warn_if_percentage
from plflab.uncertainty.inputs import PHASE_POWERS, Input, by_label
from plflab.uncertainty.marginals import Distribution, Normal, Steps
from plflab.uncertainty.wiring import check_is_network, out_of_service, reactive_column


def uncertain_loads(net: Net, cv: Any = 0.05, *, independent_q: bool = False) -> list[Input]:
    """A normal input for each load in service, centred on the network's value, in the order of ``net.load``.

    Asymmetric loads follow, with an input for each phase that draws real power. Each input's ``distribution`` has
    ``mean()``, ``std()`` and ``quantile(probability)``.

    Parameters
    ----------
    cv
        The standard deviation as a fraction of the load's size: one number, a list with one for each row
        of ``net.load``, or a Series or dict by row label.
    independent_q
        By default a load keeps its power factor, and one that draws only reactive power varies in that.
        If true, each load has two inputs, P and then Q.
    """
    check_is_network(net)
    running = ~out_of_service(net, "load")
    loads = net["load"][running]
    spreads = as_floats(by_label(cv, loads.index, "cv"), "cv")
    if spreads.ndim and not hasattr(cv, "keys"):
        if spreads.shape != running.shape:
            raise PlflabError(
                f"cv has shape {spreads.shape}; give one number, or {len(running)}, one a load."
            )
        spreads = spreads[running]

    inputs = []
    for row, p, q, spread in zip(
        loads.index, loads.p_mw, loads.q_mvar, np.broadcast_to(spreads, len(loads)).tolist(), strict=True
    ):
        if not 0 <= spread < np.inf:
            raise PlflabError(f"cv is {spread} for load {row}; give a fraction of 0 or more (5 % is 0.05).")
        if not (is_real(p) and is_real(q)):
            raise PlflabError(f"Load {row} has p_mw={p} and q_mvar={q}; give it finite values.")
        if independent_q:
            inputs.append(Input("load.p_mw", row, _normal_about(p, spread)))
            inputs.append(Input("load.q_mvar", row, _normal_about(q, spread)))
        elif p == 0 and q != 0:
            inputs.append(Input("load.q_mvar", row, _normal_about(q, spread)))
        else:
            inputs.append(Input("load.p_mw", row, _normal_about(p, spread), power_factor="constant"))
    inputs += _asymmetric_loads(net, cv, independent_q)
    warn_if_percentage(spreads)
    return inputs


def _asymmetric_loads(net: Net, cv: Any, independent_q: bool) -> list[Input]:
    loads, inputs = net["asymmetric_load"][~out_of_service(net, "asymmetric_load")], []
    if len(loads) and not (is_real(cv) and cv >= 0):
        raise PlflabError(
            f"cv is {short_repr(cv)}; for a network with asymmetric loads, give one number of 0 or more."
        )
    for row, load in zip(loads.index, loads.to_dict("records"), strict=True):
        for name in PHASE_POWERS:
            active = f"asymmetric_load.{name}"
            reactive = str(reactive_column(active))
            p, q = load[name], load[reactive.partition(".")[2]]
            if not (is_real(p) and is_real(q)):
                raise PlflabError(f"Asymmetric load {row} has {name}={p} with q={q}; give it finite values.")
            if p and independent_q:
                inputs += [
                    Input(active, row, _normal_about(p, cv)),
                    Input(reactive, row, _normal_about(q, cv)),
                ]
            elif p:
                inputs.append(Input(active, row, _normal_about(p, cv), power_factor="constant"))
    return inputs


def _normal_about(value: float, cv: float) -> Distribution:
    std = cv * abs(value)
    return Distribution(Normal(value, std) if std else Steps.at(value))
