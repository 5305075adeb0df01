"""A mixture of normal laws, as the law of one input."""

from functools import cached_property

import numpy as np
import scipy

from plflab._core.types import Floats
from plflab._uncertainty.laws import Marginal

_OFFSETS = np.linspace(-9, 9, 2049)


class NormalMixture(Marginal):
    """Its quantiles are interpolated, to about 1e-5 of a component's standard deviation."""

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
