"""The distributions of the rows of one result variable."""

from collections.abc import Callable
from functools import cached_property
from itertools import chain
from typing import Literal, Protocol, TypeVar

import numpy as np
from scipy import special

from plflab._core.compiling import compiled
from plflab._core.threads import over_ranges, share_of
from plflab._core.types import Bools, Floats

T = TypeVar("T")

SURE = 0.9999  # the confidence with which samples must contradict an approximate method
_FEW_POINTS = 16  # for more than these, sorting the samples once is quicker than counting for each


class Distributions(Protocol):
    """What every method gives for a variable. Arguments are (rows, points), and so are the answers."""

    def mean(self) -> Floats: ...

    def std(self) -> Floats: ...

    def quantile(self, probability: Floats) -> Floats: ...

    def above(self, x: Floats) -> Floats:
        """The probability of a value strictly above x."""

    def below(self, x: Floats) -> Floats:
        """The probability of a value strictly below x."""

    def pdf(self, x: Floats) -> Floats: ...


class Empirical:
    """The distributions of sampled values, given as (rows, samples).

    A row is NaN in the samples in which it is not energised, and its distribution is that of the others.
    """

    def __init__(self, values: Floats, threads: int = 1) -> None:
        self.values, self._threads = values, threads

    def select(self, rows: list[int]) -> "Empirical":
        return Empirical(self.values[rows])

    def mean(self) -> Floats:
        return self._moments[0].copy()

    def std(self) -> Floats:
        return self._moments[1].copy()

    def quantile(self, probability: Floats) -> Floats:
        if probability.shape[1] > _FEW_POINTS:
            found = [
                np.interp(each * (row.size - 1), np.arange(row.size), row)
                for row, each in zip(self._sorted, probability, strict=True)
            ]
        else:
            found = [np.quantile(row, each) for row, each in zip(self._rows, probability, strict=True)]
        return np.reshape(found, probability.shape)

    def above(self, x: Floats) -> Floats:
        return self._share(x, above=True)

    def below(self, x: Floats) -> Floats:
        return self._share(x, above=False)

    def pdf(self, x: Floats) -> Floats:
        return np.reshape([kernel_density(*pair) for pair in zip(self._rows, x, strict=True)], x.shape)

    @cached_property
    def _array(self) -> Floats:
        """The values, in the one form for which the sums are compiled."""
        return np.require(self.values, float, ["C", "W"])

    @cached_property
    def _moments(self) -> Floats:
        """Each row's mean, standard deviation and number of values."""
        moments = np.hstack(self._by_rows(lambda rows: _sum_up(self._array[rows])))
        for number in np.flatnonzero(~np.isfinite(moments[0])):
            known = self._array[number][np.isfinite(self._array[number])]
            moments[:, number] = _sum_up(known[None])[:, 0] if known.size else (np.nan, np.nan, 0)
        return moments

    @cached_property
    def _rows(self) -> list[Floats]:
        """Each row's values, or one NaN if it has none. Work by rows stays in the cache."""
        rows = (
            row if count == row.size else row[np.isfinite(row)]
            for row, count in zip(self._array, self._moments[2], strict=True)
        )
        return [row if row.size else np.full(1, np.nan) for row in rows]

    @cached_property
    def _sorted(self) -> list[Floats]:
        rows = self._rows
        return list(chain(*self._by_rows(lambda some: [np.sort(row) for row in rows[some]])))

    def _by_rows(self, work: Callable[[slice], T]) -> list[T]:
        """The answers for a part of the rows on each thread."""
        rows, samples = self._array.shape
        size = share_of(rows, samples, self._threads)
        return over_ranges(lambda start, stop: work(slice(start, stop)), max(rows, 1), size, self._threads)

    def _share(self, x: Floats, above: bool) -> Floats:
        if x.shape[1] > _FEW_POINTS:
            counts = [
                np.searchsorted(row, points, "right" if above else "left") / row.size + 0 * (points + row[0])
                for row, points in zip(self._sorted, np.clip(x, -1e300, 1e300), strict=True)
            ]
            return np.reshape(1 - np.array(counts) if above else counts, x.shape)
        points, sign = np.array(x, float, order="C"), 1.0 if above else -1.0
        return np.vstack(self._by_rows(lambda rows: _beyond(self._array[rows], points[rows], sign)))


@compiled(fastmath={"reassoc", "contract"}, error_model="numpy")
def _sum_up(values: Floats) -> Floats:
    """Each row's mean, standard deviation and size. A constant has exactly its value as its mean."""
    found = np.full((3, len(values)), np.nan)
    for number in range(len(values) if values.size else 0):
        row, total, squares = values[number], 0.0, 0.0
        for i in range(row.size):
            total += row[i] - row[0]
        mean = row[0] + total / row.size
        for i in range(row.size):
            squares += (row[i] - mean) ** 2
        std = np.sqrt(squares / (row.size - 1))
        found[0, number], found[1, number], found[2, number] = mean, std, row.size
    return found


@compiled(error_model="numpy")
def _beyond(values: Floats, x: Floats, sign: float) -> Floats:
    """The share of each row's finite values that lie beyond its points, in the direction of ``sign``."""
    shares = np.empty(x.shape)
    for number in range(len(values)):
        for point in range(x.shape[1]):
            row, bound, known, count = values[number], sign * x[number, point], 0, 0
            for i in range(row.size):
                finite = abs(row[i]) < np.inf
                known += finite
                count += finite & (sign * row[i] > bound)
            shares[number, point] = np.nan if np.isnan(bound) else count / known
    return shares


def kernel_density(values: Floats, x: Floats, weights: Floats | None = None) -> Floats:
    """A Gaussian kernel estimate with Silverman's bandwidth. A constant has all its density at one point."""
    method: Literal["linear", "inverted_cdf"] = "linear" if weights is None else "inverted_cdf"
    low, high = np.quantile(values, [0.25, 0.75], weights=weights, method=method)
    size = values.size if weights is None else 1 / (weights**2).sum()
    std = (values - values[0]).std()
    if not std > 0:
        return np.where(x == values[0], np.inf, 0 * std)
    width = 0.9 * min(std, (high - low) / 1.34 or std) * size**-0.2
    # Samples closer than a sixteenth of the bandwidth count as one, which makes a whole curve cheap.
    steps, which = np.unique(np.round((values - low) * (16 / width)), return_inverse=True)
    counts = np.bincount(which, weights)
    distance = (x[:, None] - low) / width - steps / 16
    return np.exp(-0.5 * distance**2) @ counts / (counts.sum() * width * np.sqrt(2 * np.pi))


def binomial_interval(probability: Floats, trials: int, confidence: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's exact interval. It covers at least as often as stated, even with no hit."""
    return beta_interval(np.round(probability * trials), trials, confidence)


def beta_interval(hits: Floats, trials: Floats | int, confidence: float) -> tuple[Floats, Floats]:
    """The same from counts, which need not be whole numbers."""
    tail = (1 - confidence) / 2
    low = np.where(hits == 0, 0.0, special.betaincinv(hits, trials - hits + 1, tail))
    high = np.where(hits == trials, 1.0, special.betaincinv(hits + 1, trials - hits, 1 - tail))
    return low, high


def is_contradicted(claimed: Floats, counted: Floats, trials: int, own: int, confidence: float) -> Bools:
    """Whether a probability is more than a tenth outside the interval of a share of ``trials`` samples.

    If it is itself a share of ``own`` samples, the same must hold of its whole interval.
    """
    low, high = binomial_interval(counted, trials, confidence)
    least, most = binomial_interval(claimed, own, confidence) if own else (claimed, claimed)
    return (most < 0.9 * low) | (least > 1.1 * high)
