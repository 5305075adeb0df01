"""A mixture of normal laws in the independent scores, to draw from in place of the standard one."""

from dataclasses import dataclass

import numpy as np
import scipy

from plflab._core.types import Floats, Ints


@dataclass(frozen=True)
class Component:
    """Its standard deviation is ``stds`` along the orthonormal ``axes``, and ``spread`` across them."""

    shift: Floats
    axes: Floats
    stds: Floats
    spread: float = 1.0

    @classmethod
    def standard(cls, dimensions: int) -> "Component":
        return cls(np.zeros(dimensions), np.zeros((0, dimensions)), np.zeros(0))

    def widened(self) -> "Component":
        """Wider in every direction, by as much as the number of dimensions allows at a small cost."""
        factor = float(np.sqrt(1 + 2 / np.sqrt(self.shift.size)))
        return Component(self.shift, self.axes, self.stds * max(factor, 1.3), self.spread * factor)

    def draw(self, normal: Floats) -> Floats:
        along = (self.stds - self.spread)[:, None] * (self.axes @ normal)
        return self.shift[:, None] + self.spread * normal + self.axes.T @ along

    def log_ratio(self, scores: Floats, squares: Floats) -> Floats:
        """Of its density to the standard normal's. ``squares`` are the scores' squared lengths."""
        along = (self.axes @ scores - (self.axes @ self.shift)[:, None]) ** 2
        distance = (squares - 2 * self.shift @ scores + self.shift @ self.shift) / self.spread**2
        distance += (self.stds**-2 - self.spread**-2) @ along
        return (
            (squares - distance) / 2
            - np.log(self.stds / self.spread).sum()
            - len(scores) * np.log(self.spread)
        )


@dataclass(frozen=True)
class Mixture:
    components: list[Component]
    shares: Floats

    def draw(self, rng: np.random.Generator, samples: int) -> Floats:
        """(dimensions, samples)."""
        picked = rng.choice(len(self.shares), samples, p=self.shares)
        scores = rng.standard_normal((self.components[0].shift.size, samples))
        for number, component in enumerate(self.components):
            scores[:, picked == number] = component.draw(scores[:, picked == number])
        return scores

    def weights(self, scores: Floats) -> Floats:
        """The likelihood ratios."""
        return np.exp(-scipy.special.logsumexp(self._log_shares(scores), axis=0))

    def likeliest(self, scores: Floats) -> Ints:
        """For each sample, the component that would most readily have drawn it."""
        return self._log_shares(scores).argmax(axis=0)

    def _log_shares(self, scores: Floats) -> Floats:
        squares = np.einsum("ds,ds->s", scores, scores)
        return (
            np.array([each.log_ratio(scores, squares) for each in self.components])
            + np.log(self.shares)[:, None]
        )
