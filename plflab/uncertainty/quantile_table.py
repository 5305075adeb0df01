"""A distribution's quantiles as a cubic spline in the normal score, which is many times faster than scipy's own."""

from collections.abc import Callable

import numpy as np
import scipy

from plflab._core.compiling import compiled
from plflab._core.types import Floats

_REACH = 5.0
_PER_UNIT = 128
_TOLERANCE = 1e-7  # of a cell's rise, so about 1e-9 in the score


class QuantileTable:
    """Where the spline fails its test, at a kink or a gap, and beyond its reach, ``exact`` is called."""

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
