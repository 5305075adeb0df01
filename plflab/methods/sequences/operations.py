"""Probability sequences (Prusty 2019, section 4.3.3), one for each row of a result variable.

Cell i of a row holds the probability of the value (offset + i) × step. The offset allows negative values,
which the subtraction of eq. 4.17 lumps together at zero. Within this module, values are counted in steps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from plflab._core.compiling import compiled
from plflab._core.types import Bools, Floats, Ints
from plflab.uncertainty.marginals import Marginal, Steps

_TAIL = 1e-11  # a tail lighter than this is moved into the last cell that is kept
_FAR = 9.0  # stands in for an infinite score
_SCORES = np.linspace(-6.5, 6.5, 2049)  # at which a continuous distribution is tabulated


@dataclass(frozen=True)
class ProbabilitySequences:
    """``cells`` is (rows, length), and each row sums to 1 (eq. 4.16). Shorter rows end in zeros."""

    offset: Ints
    cells: Floats

    @property
    def length(self) -> int:
        return self.cells.shape[1]

    @cached_property
    def lengths(self) -> Ints:
        """Of each row, without its padding."""
        return self.length - (self.cells[:, ::-1] != 0).argmax(axis=1)

    @cached_property
    def edges(self) -> Floats:
        return edge_scores(self.cells)

    def variance(self) -> Floats:
        places = np.arange(self.length)
        return (self.cells * (places - (self.cells @ places)[:, None]) ** 2).sum(axis=1)

    def rows(self, which: Bools) -> "ProbabilitySequences":
        longest = self.lengths[which].max(initial=1)
        return ProbabilitySequences(self.offset[which], self.cells[which, :longest])

    def trimmed(self) -> "ProbabilitySequences":
        """Without rounding noise and far tails, so that a sum of many terms stays short."""
        cells = np.where(self.cells > 1e-15, self.cells, 0)
        cells /= cells.sum(axis=1, keepdims=True)
        first, lengths = _fold_tails(cells)
        return ProbabilitySequences(self.offset + first, cells[:, : lengths.max()].copy())


def edge_scores(cells: Floats) -> Floats:
    """The normal scores of the cells' edges (Fig. 4.7), with each tail summed from its own end."""
    below, above = np.zeros((2, *cells.shape[:-1], cells.shape[-1] + 1))
    cells.cumsum(axis=-1, out=below[..., 1:])
    cells[..., ::-1].cumsum(axis=-1, out=above[..., -2::-1])
    return np.copysign(scipy.special.ndtri(np.minimum(below, above)).clip(-_FAR), below - above)


@compiled()
def _fold_tails(cells: Floats) -> tuple[Ints, Ints]:
    """Moves what is kept of each row to its front. Returns where that began, and its length."""
    firsts, lengths = np.empty(len(cells), np.int64), np.empty(len(cells), np.int64)
    for number in range(len(cells)):
        row, first, last = cells[number], 0, cells.shape[1] - 1
        while first < last and row[first] < _TAIL:
            row[first + 1] += row[first]
            first += 1
        while last > first and row[last] < _TAIL:
            row[last - 1] += row[last]
            last -= 1
        for i in range(row.size):
            row[i] = row[first + i] if first + i <= last else 0
        firsts[number], lengths[number] = first, last - first + 1
    return firsts, lengths


class TabulatedCdf:
    """The CDF of a standardised input. It is straight between knots, or jumps at them."""

    def __init__(self, distribution: Marginal) -> None:
        if isinstance(distribution, Steps):
            knots = np.repeat(distribution.values, 2)
            self._cdf = np.repeat(np.append(0, distribution.probabilities.cumsum()), 2)[1:-1]
        else:
            knots = np.maximum.accumulate(distribution.from_scores(_SCORES))
            # A long tail would take up the grid. Past 20 standard deviations, its last millionth is drawn in.
            low, high = np.interp([-4.75, 4.75], _SCORES, knots)
            reach = 20 * distribution.std
            knots = knots.clip(min(low, distribution.mean - reach), max(high, distribution.mean + reach))
            self._cdf = scipy.special.ndtr(_SCORES)
        self._cdf[[0, -1]] = 0, 1
        knots = (knots - distribution.mean) / distribution.std
        self._knots = knots - np.diff(self._cdf) @ (knots[1:] + knots[:-1]) / 2
        widths = np.diff(self._knots)
        self._density = np.append(np.diff(self._cdf) / np.where(widths > 0, widths, np.inf), 0)
        self._integral = np.append(0, np.cumsum(widths * (self._cdf[1:] + self._cdf[:-1]) / 2))
        self.span = float(self._knots[-1] - self._knots[0])
        self.values = len(distribution.values) if isinstance(distribution, Steps) else np.inf

    def times(self, factor: Floats) -> ProbabilitySequences:
        """The sequence of the input times each row's factor: the multiplication of eq. 4.17.

        A value between two cells is shared between them so that the mean is kept. That makes a cell's
        probability the second difference of the CDF's integral.
        """
        factor = np.where(abs(factor) < 1e-12, 1e-12, factor)[:, None]
        ends = factor * self._knots[[0, -1]]
        offset = np.floor(ends.min(axis=1)).astype(np.int64)
        length = int((np.ceil(ends.max(axis=1)) - offset).max()) + 1
        x = (offset[:, None] + np.arange(-1, length + 1)) / factor

        knot = np.searchsorted(self._knots, x, "right") - 1
        started, beyond = knot >= 0, x - self._knots[knot]
        cdf = started * (self._cdf[knot] + self._density[knot] * beyond)
        integral = started * (self._integral[knot] + beyond * (self._cdf[knot] + cdf) / 2)
        cells = np.diff(integral, 2) * abs(factor)
        return ProbabilitySequences(offset, np.where(cdf[:, 2:] == cdf[:, :-2], 0, cells)).trimmed()


def add(a: ProbabilitySequences, b: ProbabilitySequences) -> ProbabilitySequences:
    """``u(i) = Σ a(i_a) b(i - i_a)``: the addition of eq. 4.17 for independent variables."""
    cells = scipy.signal.fftconvolve(a.cells, b.cells, axes=1)
    return ProbabilitySequences(a.offset + b.offset, cells).trimmed()
