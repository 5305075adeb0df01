"""Scaling generation to a share of the load (Prusty 2019, eq. 3.21)."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping

import numpy as np

from plflab._core.types import Net
from plflab._core.values import as_floats, is_real, short_repr
from plflab.errors import PlflabError
from plflab.uncertainty.distributions import InputDistribution
from plflab.uncertainty.inputs import PHASE_POWERS, Input, by_label
from plflab.uncertainty.marginals import Steps
from plflab.uncertainty.wiring import Wiring, check_is_network, out_of_service


def scale_to_penetration(
    net: Net,
    inputs: Iterable[Input],
    percent: float,
    *,
    shares: Iterable[float] | Mapping[str, float] | None = None,
) -> list[Input]:
    """Scale generation so that its mean is a given percentage of the network's load.

    The penetration level is (eq. 3.21)::

        percent = 100 * mean of the total generation / total load

    Each input is multiplied by a factor. It keeps its shape, its coefficient of variation and its
    correlations, so the record of a small array in kW can stand for a large plant.

    Parameters
    ----------
    net : pandapowerNet
        The network. Its total load is that of the loads in service, with their ``scaling``.
    inputs : list of Input
        Inputs on the real power of ``sgen``, ``asymmetric_sgen`` or ``gen``, each with a positive mean.
    percent : float
        The penetration level, in percent.
    shares : list, dict or pandas.Series, default None
        Weights that divide the total, such as the ratings, in order or by input name. None keeps the
        proportions of the present means.

    Returns
    -------
    list of Input
        New inputs, in the same order. Each one's ``distribution`` has the methods ``mean``, ``std`` and
        ``quantile``, whatever the old one was.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Eq. 3.21.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")  # 315 MW of load
    >>> measured = plflab.Input("gen.p_mw", 0, [2.0, 4.0, 6.0])
    >>> (scaled,) = plflab.scale_to_penetration(net, [measured], 10)
    >>> print(round(scaled.distribution.mean(), 1))
    31.5
    """
    if not (is_real(percent) and percent >= 0):
        raise PlflabError(f"The penetration is {percent!r}; give a percentage of 0 or more.")
    check_is_network(net)
    wiring = Wiring(net, inputs)
    wiring.warn_of_idle_elements(net, wiring.cells)
    if not wiring.inputs:
        raise PlflabError("There are no inputs to scale; give one or more on the power of a generator.")
    # The MW that one unit of each input puts into the network
    effect = np.zeros(len(wiring.inputs))
    for column in ("sgen.p_mw", "gen.p_mw", *(f"asymmetric_sgen.{name}" for name in PHASE_POWERS)):
        if column in wiring.matrices:
            (positions, matrix), table = wiring.matrices[column], column.partition(".")[0]
            effect += (net[table].scaling.to_numpy(float) * ~out_of_service(net, table))[positions] @ matrix
    means = effect * [marginal.mean for marginal in wiring.marginals]
    for each, mean in zip(wiring.inputs, means, strict=True):
        if not 0 < mean < np.inf:
            raise PlflabError(
                f"Input {each.name!r} generates {mean:g} MW on average, so it cannot be scaled; "
                "give inputs with a positive mean on the power of a generator."
            )
    given = means if shares is None else by_label(shares, wiring.names, "shares", "input name")
    weights = as_floats(given, "shares")
    if weights.shape != means.shape or not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
        raise PlflabError(
            f"shares is {short_repr(shares)}; "
            "give one weight for each input: finite, 0 or more, and not all 0."
        )
    load = sum(
        (net[table][columns].sum(axis=1) * net[table].scaling)[~out_of_service(net, table)].sum()
        for table, columns in (("load", ["p_mw"]), ("asymmetric_load", PHASE_POWERS))
    )
    if not load > 0:
        raise PlflabError(f"The network's load is {load:g} MW, so it has no penetration; give it loads.")
    factors = percent / 100 * load * weights / weights.sum() / means
    return [_scaled(each, factor) for each, factor in zip(wiring.inputs, factors, strict=True)]


def _scaled(source: Input, factor: float) -> Input:
    result = copy.copy(source)
    marginal = source._marginal.times(factor) if factor else Steps.at(0.0)
    vars(result).update(distribution=InputDistribution(marginal), _marginal=marginal)
    return result
