"""Wind power: the wind speed, passed through a turbine's curve (Papaefthymiou 2007, section 2.9.3)."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from plflab._core.types import Floats, Ints
from plflab._core.values import as_floats, is_real, short_repr
from plflab.errors import PlflabError, suggest
from plflab.uncertainty.distributions import DistributionLike, InputDistribution, as_marginal
from plflab.uncertainty.marginals import Marginal, Steps

RAMPS = ("linear", "quadratic", "cubic", "smoothstep")
_SCORES = np.linspace(-8, 8, 4097)
_NEGLIGIBLE = 1e-12


class TurbineCurve:
    """The power curve of a wind turbine. Call it with wind speeds in m/s to get powers in MW.

    The power is zero below ``cut_in`` and above ``cut_out``, and rated from ``rated_speed`` to ``cut_out``.
    On the ramp between ``cut_in`` and ``rated_speed``, the power at the speed v is ``rated_mw`` times::

        t = (v^k - cut_in^k) / (rated_speed^k - cut_in^k)

    The exponent k is 1, 2 or 3 for a linear, quadratic or cubic ramp. The smoothstep is 3 t² - 2 t³ with
    k = 1, an S that is level at both ends.

    Parameters
    ----------
    rated_mw : float
        The rated power, in MW.
    cut_in : float, default 3.5
        The speed at which the turbine starts, in m/s.
    rated_speed : float, default 14.0
        The speed at which it reaches its rated power, in m/s.
    cut_out : float or None, default 25.0
        The speed above which it stops, in m/s. Give None for a turbine that never stops.
    ramp : {"linear", "quadratic", "cubic", "smoothstep"}, default "linear"
        The shape of the ramp.

    Examples
    --------
    >>> import plflab
    >>> curve = plflab.TurbineCurve(2.0, cut_in=4, rated_speed=12)
    >>> curve([3, 8, 15, 30])
    array([0., 1., 2., 0.])
    """

    def __init__(
        self,
        rated_mw: float,
        cut_in: float = 3.5,
        rated_speed: float = 14.0,
        cut_out: float | None = 25.0,
        ramp: str = "linear",
    ) -> None:
        if not (is_real(rated_mw) and rated_mw >= 0):
            raise PlflabError(f"rated_mw is {short_repr(rated_mw)}; give a power of 0 or more.")
        if not isinstance(ramp, str) or ramp not in RAMPS:
            raise PlflabError(f"There is no ramp {ramp!r}; {suggest(ramp, RAMPS)}")
        if isinstance(cut_out, float) and cut_out == np.inf:
            cut_out = None
        if not (
            is_real(cut_in)
            and is_real(rated_speed)
            and 0 <= cut_in < rated_speed
            and (cut_out is None or (is_real(cut_out) and cut_out >= rated_speed))
        ):
            raise PlflabError(
                f"The turbine has cut_in={cut_in!r}, rated_speed={rated_speed!r} and cut_out={cut_out!r}; "
                "give speeds in m/s that rise in this order."
            )
        self._speeds = np.array([cut_in, rated_speed, np.inf if cut_out is None else cut_out], dtype=float)
        self._powers = np.array([0, rated_mw, rated_mw], dtype=float)
        self._ramp: str | None = ramp

    @classmethod
    def from_table(cls, speeds: ArrayLike, power_mw: ArrayLike) -> TurbineCurve:
        """A power curve from a manufacturer's table, with straight lines between its points.

        Parameters
        ----------
        speeds : array_like
            Wind speeds in m/s, in rising order. Outside their range the turbine gives no power.
        power_mw : array_like
            The power at each speed, in MW.

        Returns
        -------
        TurbineCurve
            The curve, whose rated power is the largest in the table.

        Examples
        --------
        >>> import plflab
        >>> curve = plflab.TurbineCurve.from_table([3, 8, 12, 25], [0, 0.8, 2, 2])
        >>> curve([10, 26])
        array([1.4, 0. ])
        """
        v, p = as_floats(speeds, "The curve's speeds"), as_floats(power_mw, "The curve's powers")
        if v.ndim != 1 or v.shape != p.shape or v.size < 2:
            raise PlflabError(
                f"The curve has speeds of shape {v.shape} and powers of shape {p.shape}; "
                "give two lists of the same length, with two entries or more."
            )
        good = np.isfinite(v + p) & (np.diff(v, prepend=-1e-300) > 0) & (p >= 0)
        if not good.all():
            row = good.argmin()
            raise PlflabError(
                f"Entry {row} of the curve is {p[row]:g} MW at {v[row]:g} m/s; "
                "give speeds that rise from 0 or more, and powers of 0 or more."
            )
        curve = cls(0)
        curve._speeds, curve._powers, curve._ramp = v, p, None
        return curve

    @property
    def rated_mw(self) -> float:
        """The largest power of the turbine, in MW."""
        return float(self._powers.max())

    def __call__(self, speed: ArrayLike) -> Floats:
        """The power in MW at these wind speeds in m/s. A speed of NaN gives NaN."""
        v = as_floats(speed, "The wind speeds")
        if (v < 0).any():
            raise PlflabError(
                f"A wind speed is {np.nanmin(v):g} m/s; give speeds of 0 or more, and NaN for a missing one."
            )
        return self._power(v)

    def _power(self, v: Floats) -> Floats:
        if self._ramp is None:
            return np.interp(v, self._speeds, self._powers, left=0, right=0)
        low, high, cut_out = self._speeds
        t = np.clip(v, low, high)
        if power := {"quadratic": 2, "cubic": 3}.get(self._ramp):
            t, low, high = t**power, low**power, high**power
        t = (t - low) / (high - low)
        if self._ramp == "smoothstep":
            t = t * t * (3 - 2 * t)
        return self.rated_mw * t * ~(v > cut_out)

    def __repr__(self) -> str:
        shape = f"{self._ramp} ramp" if self._ramp else f"table of {len(self._speeds)} speeds"
        return f"<TurbineCurve of {self.rated_mw:g} MW, {shape}>"


class WindPower(InputDistribution):
    """The distribution of a wind turbine's output, in MW.

    The power is P = curve(V) for a random wind speed V, so it has point masses at zero and at the rated
    power. A study's dependence joins the wind speeds, not the powers.

    Parameters
    ----------
    speed : scipy distribution, array_like, or a list of them
        The wind speed at hub height in m/s, such as ``stats.weibull_min(2, scale=8)``, or measured speeds.
        A list of distributions stands for several sites with one turbine each, whose speeds rise and fall
        together. The power is then their sum, and a Pearson correlation refers to the first site's speed.
    curve : TurbineCurve
        The power curve of one turbine.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 2.9.3.

    Examples
    --------
    >>> import plflab
    >>> from scipy import stats
    >>> wind = plflab.WindPower(stats.weibull_min(2, scale=8), plflab.TurbineCurve(2.0))
    >>> round(wind.mean(), 2), round(wind.at_zero, 2), round(wind.at_rated, 2)
    (0.71, 0.17, 0.05)
    """

    def __init__(self, speed: DistributionLike | Sequence[DistributionLike], curve: TurbineCurve) -> None:
        if not isinstance(curve, TurbineCurve):
            raise PlflabError(f"curve is {short_repr(curve)}; give a plflab.TurbineCurve.")
        several = isinstance(speed, list | tuple) and any(not np.isscalar(each) for each in speed)
        given: Any = speed if several else [speed]
        # A distribution that is listed for many sites is read and tabulated once.
        distinct = {key: as_marginal(each) for key, each in {id(each): each for each in given}.items()}
        sites = [distinct[id(each)] for each in given]
        for site in distinct.values():
            if site.driver is not site:
                raise PlflabError(
                    f"speed is {short_repr(speed)}; give a scipy distribution or measured speeds."
                )
            # A normal may dip below zero far in its tail, but a measured value there is a fault code.
            lowest = site.values[0] if isinstance(site, Steps) else site.from_scores(np.array([-3.0]))[0]
            if lowest < 0:
                raise PlflabError(
                    f"The wind speed reaches {lowest:.3g} m/s; give a distribution that is never negative."
                )
        self._rated_mw = len(sites) * curve.rated_mw
        self._marginal: _Wind = _Wind(sites, curve)

    @property
    def at_zero(self) -> float:
        """The probability that there is no output, because the wind is too weak or too strong."""
        return self._mass_at(0.0)

    @property
    def at_rated(self) -> float:
        """The probability that every turbine gives its rated power."""
        return self._mass_at(self._rated_mw)

    def _mass_at(self, power: float) -> float:
        rounding = 1e-14 * len(self._marginal._sites)  # of a sum over the sites
        return float(self._marginal.probabilities @ np.isclose(self._marginal.values, power, rounding, 0))


class _Wind(Steps):
    """The power as a fine table whose point masses are exact. Samples go through the speeds instead."""

    def __init__(self, sites: Sequence[Marginal], curve: TurbineCurve) -> None:
        self._sites, self._curve, self._factor = sites, curve, 1.0
        edges = np.unique(np.concatenate([_edges(site, curve) for site in set(sites)] + [[-37.0, 37.0]]))
        # Each half is summed from its own end, since 1 - p cannot hold a small p.
        weights = np.where(
            edges[:-1] < 0, *(side * np.diff(scipy.special.ndtr(side * edges)) for side in (1, -1))
        )
        power = self.sampled((edges[1:] + edges[:-1]) / 2)
        self.rises = bool(weights @ (power < np.maximum.accumulate(power)) < _NEGLIGIBLE)
        super().__init__(power, weights)

    @property
    def driver(self) -> Marginal:
        """The first of the sites with the fewest ties. A constant one would hide the plant from a copula."""
        return max(self._sites, key=lambda site: len(site.values) if isinstance(site, Steps) else np.inf)

    def sampled(self, z: Floats, state: Ints | None = None) -> Floats:
        power = np.zeros(z.shape)
        for site, repeats in groupby(self._sites):
            one = self._curve._power(site.sampled(z))
            for _ in repeats:
                power += one
        return power if self._factor == 1 else self._factor * power

    def times(self, factor: float) -> Marginal:
        result = copy.copy(self)
        vars(result).update(vars(super().times(factor)), _factor=self._factor * factor)
        return result


def _edges(site: Marginal, curve: TurbineCurve) -> Floats:
    """Scores between which a site's power is smooth, and nearly constant."""
    if isinstance(site, Steps):
        return site.thresholds
    corners = np.interp(curve._speeds, site.sampled(_SCORES), _SCORES)
    return np.append(_SCORES, corners)
