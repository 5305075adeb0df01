"""The three forms that an input's distribution takes inside the package: normal, stepped and continuous."""

import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from plflab._core.types import Floats, Ints
from plflab._core.values import as_floats, short_repr
from plflab.errors import PlflabError
from plflab.uncertainty.quantile_table import QuantileTable


class Marginal(ABC):
    """The distribution of one input, as a rising function of a standard-normal score."""

    record: Any = None  # measured values that came as a Series, whose index says what was measured together

    @property
    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""

    @property
    def mean(self) -> float:
        """Not finite if the distribution has no mean; ``from_scores(0)``, the median, always is."""
        return self.moments[0]

    @property
    def std(self) -> float:
        """Zero for a constant, and infinite if the distribution has no variance."""
        return self.moments[1]

    @property
    def constant(self) -> bool:
        return False

    @abstractmethod
    def from_scores(self, z: Floats) -> Floats:
        """The quantiles F⁻¹(Φ(z)), in the shape of ``z``."""

    @property
    def driver(self) -> "Marginal":
        """The distribution of what a dependence model joins: the input itself, or the wind speed behind it."""
        return self

    @property
    def condition(self) -> "Marginal | None":
        """The distribution of a hidden state, numbered from 0, that several inputs share."""
        return None

    @property
    def rises(self) -> bool:
        """Whether the input never falls when its driver rises."""
        return True

    def sampled(self, z: Floats, state: Ints | None = None) -> Floats:
        """The values for a row of the driver's scores, and for the states of the condition."""
        return self.from_scores(z)

    def times(self, factor: float) -> "Marginal":
        """The distribution of the input times a positive factor."""
        return _Stretched(self, factor)


class Normal(Marginal):
    def __init__(self, mean: float, std: float) -> None:
        self._moments = float(mean), float(std)

    @property
    def moments(self) -> tuple[float, float]:
        return self._moments

    def from_scores(self, z: Floats) -> Floats:
        return self.mean + self.std * np.asarray(z, dtype=float)

    def times(self, factor: float) -> Marginal:
        return Normal(factor * self.mean, factor * self.std)


class Steps(Marginal):
    """A distribution on finitely many values: discrete, measured or constant.

    ``values`` rise strictly, and the distribution steps from one to the next at the scores ``thresholds``.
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
        if self.constant:
            moments = float(self.values[0]), 0.0
        elif moments is None:
            mean = float(self.probabilities @ self.values)
            moments = mean, float(np.sqrt(self.probabilities @ (self.values - mean) ** 2))
        self._moments = moments

    @classmethod
    def at(cls, value: float) -> "Steps":
        """A constant."""
        return cls(np.array([value], dtype=float), np.ones(1))

    @property
    def moments(self) -> tuple[float, float]:
        return self._moments

    @property
    def constant(self) -> bool:
        return len(self.values) == 1

    def from_scores(self, z: Floats) -> Floats:
        return self.values[np.searchsorted(self.thresholds, z)]

    def times(self, factor: float) -> Marginal:
        result = Steps(factor * self.values, self.probabilities, (factor * self.mean, factor * self.std))
        result.record = self.record  # only its ranks matter
        return result


class Continuous(Marginal):
    """Any other scipy distribution, through its quantile functions."""

    def __init__(self, distribution: Any, label: str) -> None:
        self.distribution = distribution
        self.label = label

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
    def _table(self) -> QuantileTable:
        return QuantileTable(self.from_scores)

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
            # scipy 1.17 fails on small probabilities when a distribution has a formula for the other tail only.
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


class _Stretched(Marginal):
    def __init__(self, original: Marginal, factor: float) -> None:
        self._original, self._factor, self.record = original, factor, original.record

    @cached_property
    def moments(self) -> tuple[float, float]:
        return self._factor * self._original.mean, self._factor * self._original.std

    @property
    def driver(self) -> Marginal:
        return self if self._original.driver is self._original else self._original.driver

    @property
    def condition(self) -> Marginal | None:
        return self._original.condition

    def from_scores(self, z: Floats) -> Floats:
        return self._factor * self._original.from_scores(z)

    def sampled(self, z: Floats, state: Ints | None = None) -> Floats:
        return self._factor * self._original.sampled(z, state)


class Distribution:
    """A distribution that plflab has built, for any ``Input``. Its three methods are public, and its name is not."""

    def __init__(self, marginal: Marginal) -> None:
        self._marginal = marginal

    def mean(self) -> float:
        """The expected value, in the input's unit."""
        return self._marginal.mean

    def std(self) -> float:
        """The standard deviation, in the input's unit."""
        return self._marginal.std

    def quantile(self, probability: Any) -> Floats:
        """The value that is not exceeded with this probability, which may be an array."""
        levels = as_floats(probability, "The probabilities")
        if not ((levels >= 0) & (levels <= 1)).all():
            raise PlflabError(f"The probability is {short_repr(probability)}; give numbers from 0 to 1.")
        return self._marginal.from_scores(scipy.special.ndtri(levels).clip(-37, 37))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: mean {self.mean():.6g}, std {self.std():.6g}>"
