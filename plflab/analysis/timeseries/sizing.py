"""The smallest battery that holds a risk target."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from functools import cache
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.types import Net
from plflab._core.values import is_real, short_repr
from plflab.analysis.timeseries.profiles import for_study, with_study
from plflab.analysis.timeseries.run import TimeSeries
from plflab.errors import Held, PlflabError, holding, warn
from plflab.operation.storage import Storage
from plflab.results.durations import one_event
from plflab.results.risk import ANY
from plflab.study.study import Study

_FACTORS = [0.0, *(2.0**power for power in range(-3, 7))]
_CLOSE = 0.01  # the share of the answer by which a smaller battery may do as well
_MOST_HALVINGS = 20


def smallest_battery(
    model: Net | Study,
    profiles: Mapping[str, ArrayLike] | ArrayLike,
    storage: Storage,
    *,
    hours_per_year: float,
    event: str = ANY,
    limits: Mapping[str, Any] | None = None,
    index: ArrayLike | None = None,
    step: str | timedelta | None = None,
    **options: Any,
) -> pd.Series:
    """Find the smallest battery with which an event takes at most some hours a year.

    The rule's batteries keep their places, and the ratios of their energies and powers. One factor scales
    them all, with their first charge. It is tried at 0 and then doubled from 1/8 to 64, and the first step
    that meets the target is narrowed to 1 %. A step without a load-flow solution counts as having the event.

    Parameters
    ----------
    model : pandapowerNet or Study
        The network, with the batteries in ``net.storage``, or a study of it.
    profiles : dict, DataFrame or array_like
        What ``run_timeseries`` takes for a network, or what ``Study.run_timeseries`` takes for a study.
    storage : Storage
        The rule. Its levels stay as they are, so they must be tight enough to prevent the event.
    hours_per_year : float
        The target, in hours a year.
    event : str, default "any network limit"
        One of the rows of ``Result.durations``, such as ``"overload"``.
    limits : dict, optional
        Arguments of ``Result.risk``, such as ``{"max_vm_pu": 1.04}``.
    index, step : optional
        As in ``run_timeseries``.
    **options : dict
        For a network, the options of the load flow, such as ``run_control=True``.

    Returns
    -------
    pandas.Series
        The ``factor``, and the batteries' total ``max_e_mwh`` and ``max_p_mw`` with it. ``hours_per_year``,
        ``ci_low`` and ``ci_high`` are those of ``durations`` at that size. The target holds on these
        profiles. On others like them, it may be missed up to ``ci_high``.

    Examples
    --------
    >>> import pandas as pd
    >>> import pandapower as pp
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> _ = pp.create_storage(net, 8, p_mw=0, max_e_mwh=100, max_p_mw=50, soc_percent=100)
    >>> times = pd.date_range("2025-01-06", periods=168, freq="h")
    >>> evenings = {"load.scaling": pd.Series(1 + 0.3 * times.hour.isin([18, 19]), times)}
    >>> rule = plflab.Storage("peak-shaving", above_mw=360)
    >>> found = plflab.smallest_battery(net, evenings, rule, hours_per_year=0, limits={"min_vm_pu": 0.94})
    >>> print(found.hours_per_year, found.factor < 1)
    0.0 True
    """
    if not (is_real(hours_per_year) and hours_per_year >= 0):
        raise PlflabError(f"hours_per_year is {short_repr(hours_per_year)}; give a number from 0.")
    if not isinstance(storage, Storage):
        raise PlflabError(f"storage is {short_repr(storage)}; give plflab.Storage(), with a rule.")
    if not isinstance(model, Study):
        series = TimeSeries.of(*with_study(model, profiles, index, step, options), storage)
    elif options:
        raise PlflabError(f"A study has its own options; give {next(iter(options))}= to the Study.")
    else:
        series = TimeSeries.of(model, for_study(model, profiles, index, step), storage)
    batteries, missing = series.stepper.batteries, series.profiles.missing_share()
    assert batteries is not None

    @cache
    def trial(factor: float) -> tuple[float, pd.Series, Held]:
        """The hours a year that count against the target, the row of ``durations``, and the warnings."""
        with holding() as held:
            stepper = replace(series.stepper, batteries=batteries.scaled(factor))
            result = replace(series, stepper=stepper).run(limits)
        one_event(result._events(limits or {}), event)
        row, year = result.durations(**(limits or {})).loc[event], series.profiles.timeline.year_hours
        return round((row.upper_bound - missing * year) / (1 - missing), 6), row, held

    high = next((factor for factor in _FACTORS if trial(factor)[0] <= hours_per_year), None)
    if high is None:
        best, size = min(_FACTORS, key=lambda factor: trial(factor)[0]), batteries.sizes[1].sum()
        raise PlflabError(
            f"No battery up to {_FACTORS[-1] * size:.4g} MWh meets the target. Without one the event takes "
            f"{trial(0.0)[0]:.4g} h a year, and with the best {trial(best)[0]:.4g} h, at {best * size:.4g} "
            "MWh. Tighten the rule's level, move the battery, or start from a larger one."
        )
    low = _FACTORS[max(_FACTORS.index(high) - 1, 0)]
    for _ in range(_MOST_HALVINGS):
        if high - low > _CLOSE * high:
            middle = (low + high) / 2
            low, high = (low, middle) if trial(middle)[0] <= hours_per_year else (middle, high)
    _, row, held = trial(high)
    for message, category in held.items():
        warn(message, category)
    _, energy, _, power, *_ = high * batteries.sizes.sum(axis=1)
    sizes = {"factor": high, "max_e_mwh": energy, "max_p_mw": power}
    return pd.Series(sizes | row[["hours_per_year", "ci_low", "ci_high"]].to_dict(), name=event)
