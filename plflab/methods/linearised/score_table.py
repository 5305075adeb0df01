"""A distribution as a table of its values and their normal scores, both rising, and straight in between.

A normal distribution is a straight line in it, so the tails keep their accuracy.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from plflab._core.compiling import compiled
from plflab._core.types import Floats, Ints

GRID = np.linspace(-10, 10, 641)  # in standard deviations, or in normal scores
_SMALLEST = 1e-16  # of the probabilities that can be told from 0 and from 1


@dataclass(frozen=True)
class ScoreTable:
    """Row r has the values ``x[x_of[r]]`` and the scores ``scores[scores_of[r]]``, so rows can share."""

    x: Floats
    x_of: Ints
    scores: Floats
    scores_of: Ints

    @classmethod
    def of_cdf(cls, cdf: Floats) -> "ScoreTable":
        """From each row's CDF on the grid, which is put in order if it falls."""
        rows = np.arange(len(cdf))
        return cls(GRID[None].copy(), 0 * rows, normal_scores(np.sort(cdf)), rows)

    @classmethod
    def of_quantiles(cls, quantiles: Floats, bent: Ints) -> "ScoreTable":
        """The distribution of w(Z) for a normal Z, from w on the grid, which is overwritten.

        The ``bent`` rows fall.
        """
        curves = quantiles[bent]
        quantiles[bent] = ordered = np.sort(curves)
        cdf = np.maximum.accumulate(_mass_below(ordered, curves, GRID), axis=1)
        scores_of = np.zeros(len(quantiles), np.int64)
        scores_of[bent] = 1 + np.arange(bent.size)
        return cls(quantiles, np.arange(len(quantiles)), np.vstack([GRID, normal_scores(cdf)]), scores_of)

    def above(self, x: Floats) -> Floats:
        return _probability(-self._score(x))

    def below(self, x: Floats) -> Floats:
        return _probability(self._score(x))

    def quantile(self, probability: Floats) -> Floats:
        scores = special.ndtri(probability.clip(10 * _SMALLEST, 1 - 10 * _SMALLEST))
        return _interpolated(
            np.ascontiguousarray(scores), self.scores, self.scores_of, self.x, self.x_of, 0.0
        )

    def _score(self, x: Floats) -> Floats:
        return _interpolated(np.ascontiguousarray(x), self.x, self.x_of, self.scores, self.scores_of, np.inf)


def normal_scores(probability: Floats) -> Floats:
    return special.ndtri(probability.clip(_SMALLEST, 1 - _SMALLEST))


def _probability(score: Floats) -> Floats:
    """Overwrites the scores."""
    found = special.ndtr(score, out=score)
    found[found < 2 * _SMALLEST] = 0
    return found


@compiled(error_model="numpy")
def _interpolated(at: Floats, xs: Floats, x_of: Ints, ys: Floats, y_of: Ints, beyond: float) -> Floats:
    """``np.interp`` for each row, except that y jumps outwards by ``beyond`` at the table's ends."""
    found, last = np.empty(at.shape), xs.shape[1] - 1
    for row in range(len(at)):
        x, y, i = xs[x_of[row]], ys[y_of[row]], last // 2
        for point in range(at.shape[1]):
            value = at[row, point]
            if value < x[0]:
                found[row, point] = y[0] - beyond
            elif value >= x[last]:
                found[row, point] = y[last] + (beyond if value > x[last] else 0)
            else:  # the points mostly come in order, so the search goes on from the last one
                while value < x[i]:
                    i -= 1
                while value >= x[i + 1]:
                    i += 1
                found[row, point] = y[i] + (y[i + 1] - y[i]) / (x[i + 1] - x[i]) * (value - x[i])
    return found


@compiled(error_model="numpy")
def _mass_below(ordered: Floats, curves: Floats, grid: Floats) -> Floats:
    """For each curve w on the grid, the probability that w(Z) is below each of its own values, in order."""
    found = np.zeros(ordered.shape)
    for row in range(len(curves)):
        w, start = curves[row], 0
        while start < grid.size - 1:  # each stretch in which w only rises, or only falls, adds its part
            rises, end = w[start + 1] > w[start], start + 1
            while end < grid.size - 1 and (w[end + 1] > w[end]) == rises:
                end += 1
            i, top, step = (start, end, 1) if rises else (end, start, -1)
            at_bottom, at_top = _normal_cdf(grid[i]), _normal_cdf(grid[top])
            for point in range(grid.size):
                value = ordered[row, point]
                while i != top and value >= w[i + step]:
                    i += step
                if i == top:
                    found[row, point] += abs(at_top - at_bottom)
                elif value >= w[i]:
                    z = grid[i] + (grid[i + step] - grid[i]) / (w[i + step] - w[i]) * (value - w[i])
                    found[row, point] += abs(_normal_cdf(z) - at_bottom)
            start = end
    return found


@compiled()
def _normal_cdf(z: float) -> float:
    tail = math.erfc(abs(z) * math.sqrt(0.5)) / 2
    return 1 - tail if z > 0 else tail
