"""The distributions that users give to an input or get from plflab, and their conversion to marginals."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from plflab._core.types import Floats
from plflab._core.values import as_floats, short_repr
from plflab.errors import PlflabError, warn
from plflab.uncertainty.marginals import Marginal, Steps
from plflab.uncertainty.scipy_distributions import from_scipy, is_scipy_distribution

_MOST_STATES = 1_000_000


class ScipyDistribution(Protocol):
    """What scipy's distributions of both styles have in common. They share no base class."""

    def support(self) -> Any: ...


DistributionLike: TypeAlias = "ScipyDistribution | Discrete | InputDistribution | ArrayLike"


class InputDistribution:
    """A distribution that plflab has built, which any ``Input`` takes.

    Its three methods are public. The name of the class is not.
    """

    def __init__(self, marginal: Marginal) -> None:
        self._marginal = marginal

    def mean(self) -> float:
        """The expected value.

        Returns
        -------
        float
            The mean, in the unit of the input.

        Examples
        --------
        >>> import plflab
        >>> from scipy import stats
        >>> wind = plflab.WindPower(stats.weibull_min(2, scale=8), plflab.TurbineCurve(2.0))
        >>> round(wind.mean(), 2)
        0.71
        """
        return self._marginal.mean

    def std(self) -> float:
        """The standard deviation.

        Returns
        -------
        float
            The standard deviation, in the unit of the input.

        Examples
        --------
        >>> import plflab
        >>> from scipy import stats
        >>> wind = plflab.WindPower(stats.weibull_min(2, scale=8), plflab.TurbineCurve(2.0))
        >>> round(wind.std(), 2)
        0.61
        """
        return self._marginal.std

    def quantile(self, probability: ArrayLike) -> Floats:
        """The value that is not exceeded with a given probability.

        Parameters
        ----------
        probability : float or array_like
            One or more probabilities, from 0 to 1.

        Returns
        -------
        float or numpy.ndarray
            The quantiles, in the unit of the input and in the shape of ``probability``.

        Examples
        --------
        >>> import plflab
        >>> from scipy import stats
        >>> wind = plflab.WindPower(stats.weibull_min(2, scale=8), plflab.TurbineCurve(2.0))
        >>> wind.quantile([0.1, 0.5, 0.99]).round(1)
        array([0. , 0.6, 2. ])
        """
        levels = as_floats(probability, "The probabilities")
        if not ((levels >= 0) & (levels <= 1)).all():
            raise PlflabError(f"The probability is {short_repr(probability)}; give numbers from 0 to 1.")
        return self._marginal.from_scores(scipy.special.ndtri(levels).clip(-37, 37))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: mean {self.mean():.6g}, std {self.std():.6g}>"


@dataclass(frozen=True, eq=False, init=False)
class Discrete:
    """A discrete distribution, given as a table of values and their probabilities.

    Parameters
    ----------
    values : array_like
        The possible values, in the unit of the input. They may come in any order, and may repeat.
    probabilities : array_like
        The probability of each value. They must add up to 1.

    Attributes
    ----------
    values, probabilities : numpy.ndarray
        The arguments, as read-only arrays.

    Examples
    --------
    >>> import plflab
    >>> levels = plflab.Discrete([20, 30, 40], [0.25, 0.5, 0.25])
    >>> plflab.Input("load.p_mw", 0, levels)
    <Input load.p_mw[0]: mean 30, std 7.07107>
    """

    values: Floats
    probabilities: Floats

    def __init__(self, values: ArrayLike, probabilities: ArrayLike) -> None:
        x = as_floats(values, "The values of a Discrete distribution")
        p = as_floats(probabilities, "The probabilities of a Discrete distribution")
        if x.ndim != 1 or x.shape != p.shape or not x.size:
            raise PlflabError(
                f"Discrete got values of shape {x.shape} and probabilities of shape {p.shape}; "
                "give two lists of the same length, with one entry or more."
            )
        if not np.isfinite(x).all():
            raise PlflabError(f"Discrete got the value {x[~np.isfinite(x)][0]}; give finite values.")
        if not (p >= 0).all():
            bad = np.argmin(p >= 0)
            raise PlflabError(
                f"Discrete got the probability {p[bad]:g} for the value {x[bad]:g}; give one from 0 to 1."
            )
        if abs(p.sum() - 1) > 1e-6:
            raise PlflabError(
                f"The probabilities of a Discrete distribution add up to {p.sum():.8g}, not 1; "
                "correct them, or divide them by their sum."
            )
        object.__setattr__(self, "values", x)
        object.__setattr__(self, "probabilities", p)


def unit_outages(units: ArrayLike, unit_mw: ArrayLike, outage_rate: ArrayLike) -> Discrete:
    """The available capacity of a plant whose units fail independently of each other.

    For n equal units of capacity c and outage rate q, the number k of units that are out is binomial::

        P(capacity = (n - k) c) = C(n, k) q^k (1 - q)^(n - k)

    Groups of different sizes are combined by convolution.

    Parameters
    ----------
    units : int or array_like
        The number of units. With a list of sizes, give the total number, or how many have each size.
    unit_mw : float or array_like
        The capacity of one unit in MW, or a list of sizes.
    outage_rate : float or array_like
        The probability that a unit is out (its forced outage rate), or a list with one for each size.

    Returns
    -------
    Discrete
        The possible capacities in MW, in rising order, and their probabilities.

    Examples
    --------
    >>> import plflab
    >>> plant = plflab.unit_outages(2, 22, 0.1)
    >>> plant.values, plant.probabilities.round(2)
    (array([ 0., 22., 44.]), array([0.01, 0.18, 0.81]))
    """
    capacity, probability = np.zeros(1), np.ones(1)
    for count, size, rate in _unit_groups(units, unit_mw, outage_rate):
        if len(capacity) * (count + 1) > _MOST_STATES:
            raise PlflabError(
                f"These units have over {_MOST_STATES:,} states of capacity; round unit_mw to a coarser step."
            )
        out = np.arange(count + 1)
        # Rounded, so that 0.1 + 0.2 and 0.3 are one state.
        states = np.add.outer(capacity, (count - out) * size).round(9)
        chances = np.outer(probability, scipy.stats.binom.pmf(out, count, rate))
        capacity, position = np.unique(states.ravel(), return_inverse=True)
        probability = np.bincount(position, chances.ravel()).astype(float)
    return Discrete(capacity, probability)


def _unit_groups(units: ArrayLike, unit_mw: ArrayLike, outage_rate: ArrayLike) -> Floats:
    """A row of count, size and outage rate for each group of equal units."""
    counts = as_floats(units, "units")
    sizes = as_floats(unit_mw, "unit_mw")
    rates = as_floats(outage_rate, "outage_rate")
    if not (np.isfinite(counts) & (counts >= 0) & (counts == counts.round())).all():
        raise PlflabError(f"units is {short_repr(units)}; give a whole number of 0 or more.")
    if not (np.isfinite(sizes) & (sizes >= 0)).all():
        raise PlflabError(f"unit_mw is {short_repr(unit_mw)}; give finite capacities of 0 or more.")
    if not ((rates >= 0) & (rates <= 1)).all():
        raise PlflabError(
            f"outage_rate is {short_repr(outage_rate)}; give a probability from 0 to 1 (5 % is 0.05)."
        )
    lists = {array.shape for array in (counts, sizes, rates) if array.ndim}
    if len(lists) > 1 or any(len(shape) > 1 for shape in lists):
        raise PlflabError(
            f"units, unit_mw and outage_rate have {counts.size}, {sizes.size} and {rates.size} entries; "
            "give each as one number, or as flat lists of one length."
        )
    if lists and not counts.ndim:
        (listed,) = lists.pop()
        if counts != listed:
            raise PlflabError(
                f"units is {counts:g}, but {listed} units are listed; "
                f"pass units={listed}, or a list of how many there are of each."
            )
        counts = np.ones(listed)
    return np.column_stack(np.broadcast_arrays(counts, sizes, rates))


def warn_if_percentage(cv: Floats) -> None:
    """A load's standard deviation above its mean is more likely a percentage than meant."""
    if cv.max(initial=0) > 1:
        warn(
            f"cv reaches {cv.max():g}, so the load is often negative; "
            "if that is a percentage, give it as a fraction (5 % is 0.05)."
        )


def is_measured(given: Any) -> bool:
    return hasattr(given, "__array__") or isinstance(given, list | tuple | range)


def as_marginal(distribution: Any) -> Marginal:
    """The marginal for a scipy distribution, a ``Discrete``, measured values, or one number."""
    if isinstance(distribution, InputDistribution):
        return distribution._marginal
    if isinstance(distribution, Marginal):
        return distribution
    if isinstance(distribution, Discrete):
        return Steps(distribution.values, distribution.probabilities)
    if is_scipy_distribution(distribution):
        return from_scipy(distribution)
    if not (is_measured(distribution) or isinstance(distribution, int | float)):
        raise PlflabError(
            f"{short_repr(distribution)} is not the distribution of one variable; give a univariate scipy "
            "distribution such as stats.norm(39, 4), a plflab.Discrete, or a 1-D array of measured values."
        )
    values = np.atleast_1d(as_floats(distribution, "Measured values"))
    marginal = _measured(values)
    if isinstance(distribution, pd.Series):
        marginal.record = pd.Series(values, _as_times(distribution.index))
    return marginal


def _as_times(index: pd.Index) -> pd.Index:
    """Time stamps that are still text, as ``read_csv`` leaves them; any other index as it is."""
    if index.inferred_type == "string":
        with suppress(ValueError):
            return pd.to_datetime(index, format="ISO8601", utc=bool(pd.Timestamp(index[0]).tzinfo))
    return index


def _measured(values: Floats) -> Steps:
    if values.ndim != 1 or not values.size:
        raise PlflabError(
            f"The measured values have shape {values.shape}; give one column, with one value or more."
        )
    if missing := np.count_nonzero(~np.isfinite(values)):
        raise PlflabError(
            f"{missing} of the {values.size} measured values are NaN or infinite, the first at position "
            f"{np.argmin(np.isfinite(values))}; fill them, or drop them with values[np.isfinite(values)]."
        )
    return Steps(values, np.ones(values.size))
