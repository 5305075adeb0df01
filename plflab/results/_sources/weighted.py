"""The outcome of importance sampling: samples that each count by their own weight."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from plflab._core.types import Bools, Floats
from plflab.results._sources.sampled import Sampled
from plflab.results._sources.source import (
    Saved,
    probability_columns,
)
from plflab.results.distributions import Empirical, kernel_density

_FEW = 30  # with fewer effective samples, a standard error cannot be trusted


class WeightedDistributions(Empirical):
    def __init__(self, values: Floats, weights: Floats) -> None:
        super().__init__(values)
        self._weights = weights

    def select(self, rows: list[int]) -> "WeightedDistributions":
        return WeightedDistributions(self.values[rows], self._weights)

    def _each(self, statistic: Callable[..., Floats | float], *points: Floats) -> Floats:
        """Of each row's known values and their weights, which add up to 1."""
        found = np.full(points[0].shape if points else len(self.values), np.nan)
        for number, (row, *own) in enumerate(zip(self.values, *points, strict=True)):
            if (known := np.isfinite(row)).any():
                weights = self._weights[known]
                found[number] = statistic(row[known], weights / weights.sum(), *own)
        return found

    def mean(self) -> Floats:
        return self._each(lambda x, w: x[0] + w @ (x - x[0]))

    def std(self) -> Floats:
        return self._each(lambda x, w: np.sqrt(w @ (x - x[0] - w @ (x - x[0])) ** 2))

    def quantile(self, probability: Floats) -> Floats:
        def of_row(x: Floats, w: Floats, levels: Floats) -> Floats:
            order = np.argsort(x)
            return np.interp(levels, w[order].cumsum() - w[order] / 2, x[order])

        return self._each(of_row, probability)

    def above(self, x: Floats) -> Floats:
        return self._each(lambda row, w, at: _below(-row, w, -at), x)

    def below(self, x: Floats) -> Floats:
        return self._each(_below, x)

    def pdf(self, x: Floats) -> Floats:
        return self._each(lambda row, w, at: kernel_density(row, at, w), x)


def _below(row: Floats, weights: Floats, at: Floats) -> Floats:
    """Summed from the low end, so that a tiny probability keeps its digits."""
    order = np.argsort(row)
    total = np.append(0, weights[order].cumsum())
    return np.where(np.isnan(at), np.nan, (total / total[-1])[np.searchsorted(row[order], at)])


@dataclass(kw_only=True)
class Weighted(Sampled):
    content = noun = "weighted samples"

    weights: Floats  # of every sample, failed ones too; they add up to 1
    event: Bools  # for every sample, whether it has the event that was aimed at

    @cached_property
    def _solved_weights(self) -> Floats:
        return self.weights[self.converged] / self.weights[self.converged].sum()

    def _distributions(self, values: Floats) -> Empirical:
        return WeightedDistributions(values, self._solved_weights)

    def probabilities(self) -> Floats:
        return self.weights

    def _shares(self, flags: Bools) -> tuple[Floats, Floats]:
        weights = self._solved_weights
        found = np.zeros((2, len(flags)))
        for row in np.flatnonzero(flags.any(axis=1)):
            rare = flags[row] ^ (common := weights @ flags[row] > 0.5)
            share = weights @ rare
            error = np.sqrt(max(weights**2 @ rare - share**2 / weights.size, 0))
            found[:, row] = 1 - share if common else share, error
        return found[0], found[1]

    def share(self, flags: Bools) -> tuple[float, float]:
        probability, error = self._shares(flags[None])
        return float(probability[0]), float(error[0])

    def error(self, variable: str, x: Floats, upper: bool) -> Floats:
        values = self.distributions(variable).values
        return self._shares(values > x if upper else values < x)[1]

    def uncertainty(
        self, probability: Floats, confidence: float, joint: bool = False, error: Floats | None = None
    ) -> dict[str, Floats]:
        """A gamma interval for a sum of weights (Fay and Feuer 1997), which with many hits is the normal one.

        Where hits are few, its upper end allows for one more of the largest weight, since the samples were
        not aimed there.
        """
        assert error is not None
        rare, tail = np.minimum(probability, 1 - probability), (1 - confidence) / 2
        unseen = np.where(rare**2 > _FEW * error**2, 0, self._solved_weights.max())
        with np.errstate(invalid="ignore", divide="ignore"):
            low = np.where(rare == 0, 0, _gamma_quantile(rare, error**2, tail))
            high = np.minimum(_gamma_quantile(rare + unseen, error**2 + unseen**2, 1 - tail), 1)
        small, lost = probability <= 0.5, self.weights[~self.converged].sum()
        low, high = np.where(small, [low, high], [1 - high, 1 - low])
        return probability_columns(probability, low, high, lost)

    def estimate(self, confidence: float) -> dict[str, float]:
        """The event's probability, with its interval and the health of its weights."""
        probability, error = self.share(self.event[self.converged])
        found = self.uncertainty(np.array([probability]), confidence, error=np.array([error]))
        weights = self.weights[self.event]
        return {name: float(values[0]) for name, values in found.items()} | {
            "relative_error": error / probability if probability else np.nan,
            "hits": weights.size,
            "effective_hits": weights.sum() ** 2 / (weights**2).sum() if weights.size else 0,
            "largest_weight": weights.max() / weights.sum() if weights.size else np.nan,
        }

    def _of_each_sample(self) -> dict[str, np.ndarray]:
        return super()._of_each_sample() | {"weights": self.weights, "event": self.event}

    @classmethod
    def load(cls, saved: Saved, **more: Any) -> Sampled:
        shape = (saved.array("converged", np.bool_).size,)
        weights, event = saved.array("weights", np.float64, shape), saved.array("event", np.bool_, shape)
        return super().load(saved, weights=weights, event=event, **more)


def _gamma_quantile(mean: Floats, variance: Floats, level: float) -> Floats:
    return special.gammaincinv(mean**2 / variance, level) * variance / mean
