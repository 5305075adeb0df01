"""A Gaussian mixture for each row: its distribution, sums of independent ones, and merging."""

import math
from dataclasses import dataclass, field

import numpy as np

from plflab._core.compiling import compiled
from plflab._core.types import Floats

_SAME = 1e-9  # values closer than this many standard deviations differ by rounding only
_HEAVY = 0.005  # of the probability
_CERTAIN = 8.3  # the normal CDF rounds to 1 from here on


@dataclass
class Mixtures:
    """Weights, means and variances as (rows, components). A variance of zero is an impulse (eq. 4.13)."""

    weights: Floats
    means: Floats
    variances: Floats
    diagnostics: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def normal(cls, variance: Floats) -> "Mixtures":
        return cls(np.ones((variance.size, 1)), np.zeros((variance.size, 1)), variance[:, None])

    def __add__(self, other: "Mixtures") -> "Mixtures":
        """Of independent variables: for each pair of components, weights multiply and cumulants add."""
        rows = len(self.weights)
        return Mixtures(
            (self.weights[:, :, None] * other.weights[:, None]).reshape(rows, -1),
            (self.means[:, :, None] + other.means[:, None]).reshape(rows, -1),
            (self.variances[:, :, None] + other.variances[:, None]).reshape(rows, -1),
        )

    def merged(self, budget: int) -> "Mixtures":
        """At most ``budget`` components. Neighbours become one, with the same weight, mean and variance."""
        rows, count = self.weights.shape
        if count <= budget:
            return self
        cells = (self._cells(budget) + budget * np.arange(rows)[:, None]).ravel()
        weights = np.bincount(cells, self.weights.ravel(), rows * budget)
        shares = self.weights.ravel() / np.where(weights > 0, weights, 1)[cells]
        means = np.bincount(cells, shares * self.means.ravel(), rows * budget)
        squares = self.variances.ravel() + (self.means.ravel() - means[cells]) ** 2
        variances = np.bincount(cells, shares * squares, rows * budget)
        weights, means, variances = np.reshape([weights, means, variances], (3, rows, budget))
        return Mixtures(weights, means, variances)

    def _cells(self, budget: int) -> np.ndarray:
        """The cell of each component. Cells are even near the mean, and widen in the far tails."""
        std = self.std()[:, None]
        place = np.arcsinh((self.means - self.mean()[:, None]) / np.where(std > 0, 2 * std, 1))
        low, span = place.min(axis=1, keepdims=True), np.ptp(place, axis=1, keepdims=True)
        position = (place - low) / np.where(span > 0, span, 1)
        cells = (position * budget).astype(np.int64).clip(max=budget - 1)
        # Merging would smear a heavy impulse, such as "no unit is out", so each of those gets its own cell.
        impulses = self.weights * (self.variances <= (_SAME * std) ** 2)
        heavy, spare = np.flatnonzero(impulses.max(axis=1) > _HEAVY), budget // 8
        cells[heavy] = (position[heavy] * (budget - spare)).astype(np.int64).clip(max=budget - spare - 1)
        left, places = impulses[heavy], place[heavy]
        for cell in range(budget - spare, budget):
            same = (left > 0) & (
                abs(places - np.take_along_axis(places, left.argmax(axis=1)[:, None], 1)) < _SAME
            )
            cells[heavy], left = np.where(same, cell, cells[heavy]), np.where(same, 0, left)
        # Impulses stay exact, however close together, for as long as the distinct ones fit the budget.
        sharp = np.flatnonzero((self.variances <= (_SAME * std) ** 2).all(axis=1))
        order = np.argsort(place[sharp])
        steps = np.diff(np.take_along_axis(place[sharp], order, axis=1), prepend=low[sharp]) > _SAME / 10
        ranks = np.empty_like(order)
        np.put_along_axis(ranks, order, np.cumsum(steps, axis=1), axis=1)
        fits = steps.sum(axis=1) < budget
        cells[sharp[fits]] = ranks[fits]
        return cells

    def mean(self) -> Floats:
        return np.vecdot(self.weights, self.means)

    def std(self) -> Floats:
        return np.sqrt(np.vecdot(self.weights, self.variances + (self.means - self.mean()[:, None]) ** 2))

    def above(self, x: Floats) -> Floats:
        return self._at(-x, -self.means, density=False).clip(0, 1)

    def below(self, x: Floats) -> Floats:
        return self._at(x, self.means, density=False).clip(0, 1)

    def pdf(self, x: Floats) -> Floats:
        """Of the components that have a width. Impulses show in the CDF only."""
        return self._at(x, self.means, density=True)

    def quantile(self, probability: Floats) -> Floats:
        """By bisection between the outermost components, since a rare outage can lie any distance away."""
        reach = 8.5 * np.sqrt(self.variances)
        low = np.where(self.weights > 0, self.means - reach, np.inf).min(axis=1, keepdims=True)
        high = np.where(self.weights > 0, self.means + reach, -np.inf).max(axis=1, keepdims=True)
        x, width = (low + high) / 2 + 0 * probability, (high - low) / 2
        for _ in range(34):
            width = width / 2
            x = x + np.where(self.below(x) < probability, width, -width)
        return x

    def _at(self, x: Floats, means: Floats, *, density: bool) -> Floats:
        x, weights, means, variances = (
            np.require(each, float, ["C", "W"]) for each in (x, self.weights, means, self.variances)
        )
        return _summed(x, weights, means, np.sqrt(variances), _SAME * self.std(), density)


@compiled(error_model="numpy")
def _summed(x: Floats, weights: Floats, means: Floats, stds: Floats, near: Floats, density: bool) -> Floats:
    """The probability strictly below x, or the density. A component no wider than ``near`` is an impulse."""
    found = np.zeros(x.shape)
    for row in range(len(x)):
        for number in range(weights.shape[1]):
            weight, mean, std = weights[row, number], means[row, number], stds[row, number]
            for point in range(x.shape[1] if weight else 0):
                gap = x[row, point] - mean
                if std <= near[row]:
                    term = 1.0 if gap > near[row] and not density else 0.0
                elif density:
                    term = math.exp(-((gap / std) ** 2) / 2) / (std * math.sqrt(2 * math.pi))
                else:
                    term = 1.0 if gap > _CERTAIN * std else math.erfc(gap * (-math.sqrt(0.5) / std)) / 2
                found[row, point] += weight * term
    return found
