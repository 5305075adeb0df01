"""Distributions that analytic methods build on: from a CDF, on a grid, shifted, and folded at zero."""

from abc import ABC, abstractmethod
from functools import cached_property, partialmethod

import numpy as np

from plflab._core.types import Bools, Floats
from plflab.results._sources.histograms import Histograms
from plflab.results.distributions import Distributions, Empirical

_LEAST_TAIL = 1e-8  # so a quantile is sought within 10,000 standard deviations of the mean


class FromTail(ABC):
    """Continuous distributions, whose subclass gives each row's moments, upper tail and density."""

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def std(self) -> Floats: ...

    @abstractmethod
    def above(self, x: Floats) -> Floats: ...

    def below(self, x: Floats) -> Floats:
        return 1 - self.above(x)

    def quantile(self, probability: Floats) -> Floats:
        """By bisection. Chebyshev's inequality says how far from the mean to look."""
        tail = np.maximum(np.minimum(probability, 1 - probability), _LEAST_TAIL)
        width = self.std()[:, None] / np.sqrt(tail)
        x = np.broadcast_to(self.mean()[:, None], probability.shape)
        for _ in range(36):
            width = width / 2
            x = x + np.where(self.below(x) < probability, width, -width)
        return x


class Gridded:
    """Each row's CDF at evenly spaced points, and straight between them.

    ``cdf`` is (rows, points), rising from 0 at ``start`` to 1. ``moments`` are the exact mean and
    standard deviation, where they are known better than the grid has them.
    """

    def __init__(
        self, start: Floats, step: Floats, cdf: Floats, moments: tuple[Floats, Floats] | None = None
    ) -> None:
        self.start, self.step, self.cdf = start, step, cdf
        if moments is None:
            mass, middle = np.diff(cdf), np.arange(cdf.shape[1] - 1) + 0.5
            mean = mass @ middle
            moments = start + step * mean, step * np.sqrt(np.maximum(mass @ middle**2 - mean**2 + 1 / 12, 0))
        self._moments = moments

    def mean(self) -> Floats:
        return self._moments[0]

    def std(self) -> Floats:
        return self._moments[1]

    def below(self, x: Floats) -> Floats:
        cell, part, mass = self._cells(x)
        return np.take_along_axis(self.cdf, cell, axis=1) + part.clip(0, 1) * mass

    def above(self, x: Floats) -> Floats:
        return 1 - self.below(x)

    def pdf(self, x: Floats) -> Floats:
        _, part, mass = self._cells(x)
        return np.where((part < 0) | (part > 1), 0, mass / self.step[:, None] + 0 * part)

    def quantile(self, probability: Floats) -> Floats:
        points, inside = np.arange(self.cdf.shape[1]), probability.clip(1e-13, 1 - 1e-13)
        places = [np.interp(levels, row, points) for levels, row in zip(inside, self.cdf, strict=True)]
        return self.start[:, None] + self.step[:, None] * np.reshape(places, probability.shape)

    def _cells(self, x: Floats) -> tuple[np.ndarray, Floats, Floats]:
        """The cell that each point is in, how far into it, and its probability."""
        place = (x - self.start[:, None]) / self.step[:, None]
        cell = np.nan_to_num(place).clip(0, self.cdf.shape[1] - 2).astype(np.int64)
        low, high = (np.take_along_axis(self.cdf, cell + shift, axis=1) for shift in (0, 1))
        return cell, place - cell, high - low


class Shifted:
    """``base`` plus a deviation in the rows that vary. The other rows are constants, or NaN."""

    def __init__(self, base: Floats, varies: Bools, deviation: Distributions | None) -> None:
        self.base, self.varies, self.deviation = base, varies, deviation

    def mean(self) -> Floats:
        return self.base + self._merged(np.zeros(self.base.size), "mean")

    def std(self) -> Floats:
        return self._merged(0 * self.base, "std")

    def quantile(self, probability: Floats) -> Floats:
        return self.base[:, None] + self._merged(np.zeros(probability.shape), "quantile", probability)

    def above(self, x: Floats) -> Floats:
        return self._merged(np.heaviside(self.base[:, None] - x, 0), "above", x - self.base[:, None])

    def below(self, x: Floats) -> Floats:
        return self._merged(np.heaviside(x - self.base[:, None], 0), "below", x - self.base[:, None])

    def pdf(self, x: Floats) -> Floats:
        deviation = x - self.base[:, None]
        return self._merged(np.where(deviation == 0, np.inf, 0 * deviation), "pdf", deviation)

    def _merged(self, of_constants: Floats, name: str, *arguments: Floats) -> Floats:
        if self.deviation is not None:
            # A method sees finite points only. Far enough out, any will do for an infinite one.
            points = [np.nan_to_num(each[self.varies], posinf=1e100, neginf=-1e100) for each in arguments]
            with np.errstate(over="ignore", under="ignore"):
                found = getattr(self.deviation, name)(*points)
            of_constants[self.varies] = (
                np.where(np.isnan(arguments[0][self.varies]), np.nan, found) if arguments else found
            )
        return of_constants


class Folded(FromTail):
    """√(t² + floor²), from the distribution of t."""

    def __init__(self, signed: Distributions, floor: Floats) -> None:
        self.signed, self._floor = signed, floor[:, None]

    def mean(self) -> Floats:
        return self._moments[0]

    def std(self) -> Floats:
        return self._moments[1]

    def above(self, x: Floats) -> Floats:
        reach = self._reach(x)
        outside = self.signed.above(reach) + self.signed.below(-reach)
        return np.where(x < self._floor, 1 + 0 * outside, np.minimum(outside, 1))

    def below(self, x: Floats) -> Floats:
        reach = self._reach(x)
        return np.maximum(self.signed.below(reach) - (1 - self.signed.above(-reach)), 0)

    def pdf(self, x: Floats) -> Floats:
        reach = self._reach(x)
        both = self.signed.pdf(reach) + self.signed.pdf(-reach)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(x > self._floor, both * x / reach, 0)

    def _reach(self, x: Floats) -> Floats:
        return np.sqrt(np.maximum(np.maximum(x, 0) ** 2 - self._floor**2, 0))

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """By a sum over a grid, corrected for what that grid gets wrong about t itself."""
        mean, std = self.signed.mean()[:, None], self.signed.std()[:, None]
        t = mean + std * np.linspace(-8, 8, 129)
        mass = np.diff(self.signed.below((t[:, 1:] + t[:, :-1]) / 2), prepend=0, append=1)
        value = np.hypot(t, self._floor)
        t_mean, value_mean = ((mass * each).sum(axis=1, keepdims=True) for each in (t, value))
        dt, dv = t - t_mean, value - value_mean
        t_square, product, square = ((mass * each).sum(axis=1)[:, None] for each in (dt**2, dt * dv, dv**2))
        t_square = np.where(t_square > 0, t_square, np.inf)
        corrected = value_mean + product / t_square * (mean - t_mean)
        return corrected[:, 0], (std * np.sqrt(np.maximum(square, 0) / t_square))[:, 0]


class ByRows:
    """``whole``, except in ``rows``, which are those of ``part``."""

    def __init__(self, whole: Distributions, rows: Bools, part: Distributions) -> None:
        self._whole, self._rows, self._part = whole, rows, part

    def _merged(self, name: str, *points: Floats) -> Floats:
        found = np.array(getattr(self._whole, name)(*points))
        found[self._rows] = getattr(self._part, name)(*(each[self._rows] for each in points))
        return found

    mean, std = partialmethod(_merged, "mean"), partialmethod(_merged, "std")
    quantile, pdf = partialmethod(_merged, "quantile"), partialmethod(_merged, "pdf")
    above, below = partialmethod(_merged, "above"), partialmethod(_merged, "below")


class _SomeRows:
    def __init__(self, whole: Distributions, rows: list[int]) -> None:
        self._whole, self._rows = whole, rows

    def mean(self) -> Floats:
        return self._whole.mean()[self._rows]

    def std(self) -> Floats:
        return self._whole.std()[self._rows]

    def _at(self, name: str, points: Floats) -> Floats:
        every = np.full((self._whole.mean().size, points.shape[1]), 0.5)
        every[self._rows] = points
        return getattr(self._whole, name)(every)[self._rows]

    quantile, pdf = partialmethod(_at, "quantile"), partialmethod(_at, "pdf")
    above, below = partialmethod(_at, "above"), partialmethod(_at, "below")


def select(whole: Distributions, rows: list[int]) -> Distributions:
    """The distributions of some rows only."""
    return whole.select(rows) if isinstance(whole, Empirical | Histograms) else _SomeRows(whole, rows)
