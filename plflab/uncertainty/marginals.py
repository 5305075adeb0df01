"""The marginals: the forms that the distribution of one input takes inside the package."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from plflab._core.compiling import compiled
from plflab._core.types import Floats, Ints
from plflab.errors import PlflabError

# The spline of quantiles: the furthest normal score, and the cells for each unit of the score
_REACH = 5.0
_PER_UNIT = 128
_TOLERANCE = 1e-7  # of a cell's rise, so about 1e-9 in the score

_OFFSETS = np.linspace(-9, 9, 2049)  # in standard deviations of a mixture's component


class Marginal(ABC):
    """The marginal distribution of one input, as a rising function of a standard-normal score."""

    constant = False
    rises = True  # whether the input never falls when its driver rises
    record: Any = None  # measured values that came as a Series, whose index says what was measured together
    latent_state: "Marginal | None" = None  # a state that several inputs share, numbered from 0

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation: by quadrature, unless a subclass has them exactly."""
        z = np.linspace(-6, 6, 4097)
        return Steps(self.from_scores(z), np.exp(-(z**2) / 2)).moments

    @property
    def mean(self) -> float:
        """Not finite if there is no mean; ``from_scores(0)``, the median, always is."""
        return self.moments[0]

    @property
    def std(self) -> float:
        """Zero for a constant, and infinite if the distribution has no variance."""
        return self.moments[1]

    @abstractmethod
    def from_scores(self, z: Floats) -> Floats:
        """The quantiles F⁻¹(Φ(z)), in the shape of ``z``."""

    @property
    def driver(self) -> "Marginal":
        """What a copula joins: the input itself, its wind speed, or its scatter within the latent state."""
        return self if self.latent_state is None else Normal(0, 1)

    def sampled(self, z: Floats, state: Ints | None = None) -> Floats:
        """The values for a row of the driver's scores, and for the latent state of each sample."""
        return self.from_scores(z)

    def times(self, factor: float) -> "Marginal":
        """The marginal of the input times a positive factor."""
        return _Scaled(self, factor)


class Normal(Marginal):
    def __init__(self, mean: float, std: float) -> None:
        self.moments = float(mean), float(std)

    def from_scores(self, z: Floats) -> Floats:
        return self.mean + self.std * np.asarray(z, dtype=float)

    def times(self, factor: float) -> Marginal:
        return Normal(factor * self.mean, factor * self.std)


class Steps(Marginal):
    """A distribution on finitely many values: discrete, measured or constant.

    ``values`` rise strictly, and the input steps from one to the next at the scores ``thresholds``.
    ``moments`` are given when the table leaves out the far tail of an unbounded distribution.
    """

    def __init__(self, values: Floats, weights: Floats, moments: tuple[float, float] | None = None) -> None:
        possible = weights > 0
        self.values, position = np.unique(values[possible], return_inverse=True)
        self.probabilities = np.bincount(position, weights[possible]) / weights.sum()
        # Each tail is summed from its own end, since 1 - p cannot hold a small p.
        below = np.cumsum(self.probabilities)[:-1]
        above = np.cumsum(self.probabilities[::-1])[-2::-1]
        self.thresholds = np.sign(above - below) * scipy.special.ndtri(np.minimum(below, above))
        self.constant = len(self.values) == 1
        if self.constant:
            moments = float(self.values[0]), 0.0
        elif moments is None:
            mean = float(self.probabilities @ self.values)
            moments = mean, float(np.sqrt(self.probabilities @ (self.values - mean) ** 2))
        self.moments = moments

    @classmethod
    def at(cls, value: float) -> "Steps":
        """A constant."""
        return cls(np.array([value], dtype=float), np.ones(1))

    def from_scores(self, z: Floats) -> Floats:
        return self.values[np.searchsorted(self.thresholds, z)]

    def times(self, factor: float) -> Marginal:
        result = Steps(factor * self.values, self.probabilities, (factor * self.mean, factor * self.std))
        result.record = self.record  # only its ranks matter
        return result


class Continuous(Marginal):
    """Any other scipy distribution, through its quantile functions."""

    def __init__(self, distribution: Any, label: str) -> None:
        self.distribution, self.label = distribution, label

    @cached_property
    def moments(self) -> tuple[float, float]:
        return scipy_moments(self.distribution)

    @cached_property
    def _median(self) -> float:
        return float(self.distribution.median())

    def from_scores(self, z: Floats) -> Floats:
        z = np.asarray(z, dtype=float)
        tail = scipy.special.ndtr(-np.abs(z))
        values = np.empty(z.shape)
        for upper, side in ((False, z <= 0), (True, ~(z <= 0))):
            if side.any():
                values[side] = self._finite_quantiles(tail[side], upper)
        return values

    @cached_property
    def _table(self) -> "_QuantileSpline":
        return _QuantileSpline(self.from_scores)

    def sampled(self, z: Floats, state: Ints | None = None) -> Floats:
        return self._table(z)

    def _finite_quantiles(self, tail: Floats, upper: bool) -> Floats:
        """Where scipy's formula gives out, far in a tail, the last quantile that it can give stands in."""
        values = np.full(tail.shape, np.nan)
        for floor in (1e-300, 1e-100, 1e-30, 1e-16, 1e-14, 1e-12, 1e-9):
            lost = ~np.isfinite(values)
            try:
                with np.errstate(all="ignore"), warnings.catch_warnings():
                    # Far in a tail of some Beta distributions, the search ends at the bound and says so.
                    warnings.filterwarnings("ignore", ".*ibeta.*Root finding evaluation exceeded")
                    values[lost] = self._quantiles(np.maximum(tail[lost], floor), upper)
            except (ArithmeticError, RuntimeError, ValueError):
                continue
            if (far := tail < 1e-9).any():
                # Some formulas fail with a finite number, on the wrong side of the median.
                values[far & ((values < self._median) if upper else (values > self._median))] = np.nan
            if np.isfinite(values).all():
                return values
        raise PlflabError(
            f"scipy gives no finite quantile of {self.label} at a tail probability of "
            f"{tail[~np.isfinite(values)].min():.3g}; check its parameters, or pass draws from it instead."
        )

    def _quantiles(self, tail: Floats, upper: bool) -> Floats:
        if hasattr(self.distribution, "ppf"):
            return self.distribution.isf(tail) if upper else self.distribution.ppf(tail)
        try:
            return self.distribution.iccdf(tail) if upper else self.distribution.icdf(tail)
        except TypeError:
            # scipy 1.17 fails on small probabilities when it has a formula for the other tail only.
            return self.distribution.icdf(1 - tail) if upper else self.distribution.iccdf(1 - tail)


def scipy_moments(distribution: Any) -> tuple[float, float]:
    """The mean and standard deviation of a scipy distribution of either style."""
    with np.errstate(all="ignore"):
        mean, variance = (
            distribution.stats()
            if hasattr(distribution, "ppf")
            else (distribution.mean(), distribution.variance())
        )
    return float(mean), float(np.sqrt(variance)) if variance >= 0 else np.inf


class _QuantileSpline:
    """The quantiles as a cubic spline in the normal score, which is many times faster than scipy's own.

    Where the spline fails its test, at a kink or a gap, and beyond its reach, ``exact`` is called.
    """

    def __init__(self, exact: Callable[[Floats], Floats]) -> None:
        self._exact = exact
        cells = round(2 * _REACH * _PER_UNIT)
        values = exact(np.linspace(-_REACH, _REACH, 2 * cells + 1))
        knots, middles = values[::2], values[1::2]
        self._cubics = np.ascontiguousarray(scipy.interpolate.CubicSpline(np.arange(cells + 1), knots).c.T)
        error = np.abs(self._cubics @ 0.5 ** np.arange(3, -1, -1) - middles)
        # A flat cell is a point mass, whose value must come out exactly.
        self._cubics[~(error < _TOLERANCE * np.diff(knots))] = np.nan

    def __call__(self, z: Floats) -> Floats:
        values = np.empty(len(z))
        if _evaluate(self._cubics, np.ascontiguousarray(z), values):
            left = np.isnan(values)
            values[left] = self._exact(z[left])
        return values


@compiled()
def _evaluate(cubics: Floats, z: Floats, values: Floats) -> int:
    """Return how many values the table cannot give. Those are NaN."""
    missing = 0
    for i in range(z.size):
        place, value = (z[i] + _REACH) * _PER_UNIT, np.nan
        if 0 <= place < len(cubics):
            cell = np.uint64(place)
            t = place - cell
            value = ((cubics[cell, 0] * t + cubics[cell, 1]) * t + cubics[cell, 2]) * t + cubics[cell, 3]
        values[i] = value
        missing += value != value
    return missing


class NormalMixture(Marginal):
    """A mixture of normals. Its quantiles are interpolated, to about 1e-5 of a component's spread."""

    def __init__(self, weights: Floats, means: Floats, stds: Floats) -> None:
        self.weights, self.means, self.stds = weights, means, stds

    @cached_property
    def moments(self) -> tuple[float, float]:
        mean = float(self.weights @ self.means)
        return mean, float(np.sqrt(self.weights @ (self.stds**2 + (self.means - mean) ** 2)))

    def to_scores(self, x: Floats) -> Floats:
        z = (x - self.means[:, None]) / self.stds[:, None]
        below, above = (self.weights @ scipy.special.ndtr(side * z) for side in (1, -1))
        return np.sign(above - below) * scipy.special.ndtri(np.minimum(below, above).clip(1e-300))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        x = np.unique(self.means[:, None] + self.stds[:, None] * _OFFSETS)
        return np.maximum.accumulate(self.to_scores(x)), x

    def from_scores(self, z: Floats) -> Floats:
        return np.interp(z, *self._table)


class _Scaled(Marginal):
    def __init__(self, original: Marginal, factor: float) -> None:
        self._original, self._factor, self.record = original, factor, original.record
        self.latent_state = original.latent_state

    @cached_property
    def moments(self) -> tuple[float, float]:
        return self._factor * self._original.mean, self._factor * self._original.std

    @property
    def driver(self) -> Marginal:
        return self if self._original.driver is self._original else self._original.driver

    def from_scores(self, z: Floats) -> Floats:
        return self._factor * self._original.from_scores(z)

    def sampled(self, z: Floats, state: Ints | None = None) -> Floats:
        return self._factor * self._original.sampled(z, state)
