"""An input for every load of a network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plflab._core.types import Net
from plflab._core.values import as_floats, is_real, short_repr
from plflab.errors import PlflabError
from plflab.uncertainty.distributions import InputDistribution, warn_if_percentage
from plflab.uncertainty.inputs import PHASE_POWERS, Input, by_label
from plflab.uncertainty.marginals import Normal, Steps
from plflab.uncertainty.wiring import check_is_network, out_of_service, reactive_column


def uncertain_loads(
    net: Net, cv: ArrayLike | Mapping[Any, float] = 0.05, *, independent_q: bool = False
) -> list[Input]:
    """A normal input for each load in service, centred on the value in the network.

    A load of P gets the mean P and the standard deviation cv |P|. A load of zero is a constant.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is not changed.
    cv : float, list, dict or pandas.Series, default 0.05
        The coefficient of variation, as a fraction (5 % is 0.05). Give one number, a list with one for each
        row of ``net.load``, or a dict or Series by row label. Asymmetric loads need one number.
    independent_q : bool, default False
        If false, each load keeps its power factor, and a load with only reactive power varies in that.
        If true, each load has two inputs, P and then Q.

    Returns
    -------
    list of Input
        The inputs in the order of ``net.load``. Asymmetric loads follow, with an input for each phase that
        draws real power. Each input's ``distribution`` has the methods ``mean``, ``std`` and ``quantile``.

    Examples
    --------
    >>> import plflab
    >>> loads = plflab.uncertain_loads(plflab.load_network("case9"), cv=0.1)
    >>> len(loads), loads[0]
    (3, <Input load.p_mw[0]: mean 90, std 9>)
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
    cvs = np.broadcast_to(spreads, len(loads)).tolist()
    for row, p, q, spread in zip(loads.index, loads.p_mw, loads.q_mvar, cvs, strict=True):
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
                inputs.append(Input(active, row, _normal_about(p, cv)))
                inputs.append(Input(reactive, row, _normal_about(q, cv)))
            elif p:
                inputs.append(Input(active, row, _normal_about(p, cv), power_factor="constant"))
    return inputs


def _normal_about(value: float, cv: float) -> InputDistribution:
    std = cv * abs(value)
    return InputDistribution(Normal(value, std) if std else Steps.at(value))
