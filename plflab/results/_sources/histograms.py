"""A summary of each row's samples that can be added to another: moments, extremes and a histogram.

Bins are even near a row's centre, and widen with the distance from it: at x they are at most
(scale + |x - centre|) / ``per_octave`` wide. That bounds the error of a quantile, however long the run.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plflab._core.compiling import compiled
from plflab._core.types import Bools, Floats

OCTAVES = 8  # the last bin starts at about 2⁸ scales from the centre, and ends at the extreme
FINE, COARSE = 64, 16  # bins an octave
_ATOMS = 3  # the centre and the pilot's two extremes are counted apart, since they may be point masses


@dataclass
class Histograms:
    layout: Floats  # (rows, 4): the centre, the pilot's lowest and highest value, and the scale
    counts: np.ndarray  # (rows, bins and then atoms)
    totals: Floats  # (rows, 4): the sum and the sum of squares about the centre, the lowest and the highest

    @staticmethod
    def layout_for(pilot: Floats, rare: Floats | None = None) -> Floats:
        """From a few samples, as (rows, samples). The bins also reach the ``rare`` values."""
        ranked = np.sort(np.where(np.isfinite(pilot), pilot, np.nan), axis=1)
        last = np.maximum(np.isfinite(ranked).sum(axis=1) - 1, 0)
        marks = np.nan_to_num(np.take_along_axis(ranked, np.column_stack([last // 2, 0 * last, last]), 1))
        spread = np.sqrt(np.nansum((ranked - marks[:, :1]) ** 2, axis=1) / (last + 1))
        typical = np.maximum(abs(marks[:, 0]), 1e-3 * max(abs(marks).max(initial=0), 1e-3))
        scale = np.where(spread > 1e-9 * typical, spread, 1e-3 * typical)
        if rare is not None:
            reach = np.nan_to_num(abs(rare - marks[:, :1]), posinf=0).max(axis=1, initial=0)
            scale = np.maximum(scale, reach / 2 ** (OCTAVES - 2))
        return np.column_stack([marks, scale])

    @classmethod
    def empty(cls, layout: Floats, per_octave: int) -> "Histograms":
        counts = np.zeros((len(layout), 2 * OCTAVES * per_octave + _ATOMS), np.uint32)
        return cls(layout, counts, np.tile([0, 0, np.inf, -np.inf], (len(layout), 1)))

    def select(self, rows: list[int]) -> "Histograms":
        return Histograms(self.layout[rows], self.counts[rows], self.totals[rows])

    @property
    def per_octave(self) -> int:
        return (self.counts.shape[1] - _ATOMS) // (2 * OCTAVES)

    def add(self, values: Floats) -> None:
        _count(values, self.layout, 52 - int(np.log2(self.per_octave)), self.counts, self.totals)

    def merge(self, other: "Histograms") -> None:
        self.counts += other.counts
        self.totals[:, :2] += other.totals[:, :2]
        self.totals[:, 2] = np.minimum(self.totals[:, 2], other.totals[:, 2])
        self.totals[:, 3] = np.maximum(self.totals[:, 3], other.totals[:, 3])

    def sizes(self) -> Floats:
        """How many values each row has had; NaN for none."""
        sizes = self.counts.sum(axis=1, dtype=np.int64)
        return np.where(sizes > 0, sizes, np.nan)

    def mean(self) -> Floats:
        return self.layout[:, 0] + self.totals[:, 0] / self.sizes()

    def std(self) -> Floats:
        sizes = self.sizes()
        squares = np.maximum(self.totals[:, 1] - self.totals[:, 0] ** 2 / sizes, 0)
        return np.sqrt(squares / np.where(sizes > 1, sizes - 1, np.nan))

    def quantile(self, probability: Floats) -> Floats:
        found = [np.interp(levels, *self._cdf(row)[::-1]) for row, levels in enumerate(probability)]
        return np.reshape(found, probability.shape)

    def above(self, x: Floats) -> Floats:
        return 1 - self._share(x, "right")

    def below(self, x: Floats) -> Floats:
        return self._share(x, "left")

    def pdf(self, x: Floats) -> Floats:
        """The mean density over a bin's width to each side, or over a kernel's if that is wider."""
        width = np.maximum(self.width(x), (self.std() * self.sizes() ** -0.2)[:, None])
        return (self.below(x + width) - self.below(x - width)) / (2 * width)

    def width(self, x: Floats) -> Floats:
        return (self.layout[:, 3:] + abs(x - self.layout[:, :1])) / self.per_octave

    def split(self, x: Floats) -> Floats:
        """For one x a row: the shares of the values in its bin that are taken as below and above it."""
        found = np.zeros((2, len(x)))
        for row, own, edges in self._bins(x):
            part = (x[row] - edges[own]) / (edges[own + 1] - edges[own])
            found[:, row] = np.array([part, 1 - part]) * self.counts[row, own] / self.counts[row].sum()
        return found

    def is_guess(self, x: Floats, with_spikes: bool) -> Bools:
        """For one x a row: whether its bin is an open one, or else holds far more than its neighbours."""
        found = np.zeros(len(x), bool)
        for row, own, edges in self._bins(x):
            counts = self.counts[row, max(own - 1, 0) : own + 2].astype(float)
            if own in (0, edges.size - 2):
                found[row] = self.counts[row, own] > 1
            elif with_spikes and edges[own + 1] - edges[own] > 1e-7 * abs(x[row]):
                found[row] = counts[1] > 2 * (counts[0] + counts[2]) + 20
        return found

    def _bins(self, x: Floats) -> Iterator[tuple[int, int, Floats]]:
        """Each row whose x is inside its range, with the number of that bin and the edges of all."""
        for row in np.flatnonzero((self.totals[:, 2] < x) & (x < self.totals[:, 3])).tolist():
            edges = self._edges(row)
            yield row, int(np.searchsorted(edges, x[row], "right")) - 1, edges

    def _edges(self, row: int) -> Floats:
        octave, step = np.divmod(np.arange(OCTAVES * self.per_octave), self.per_octave)
        offsets = np.append(2.0**octave * (1 + step / self.per_octave) - 1, np.inf)
        edges = self.layout[row, 0] + self.layout[row, 3] * np.r_[-offsets[:0:-1], offsets]
        return np.clip(edges, *self.totals[row, 2:])

    def _cdf(self, row: int) -> tuple[Floats, Floats]:
        """The corners of a row's distribution function. A point mass has two, one above the other."""
        counts, (low, high) = self.counts[row].astype(float), self.totals[row, 2:]
        if not counts.any():
            return np.full(2, np.nan), np.arange(2.0)
        smooth, atoms = np.append(0, counts[:-_ATOMS].cumsum()), self.layout[row, :_ATOMS].clip(low, high)
        x, total = self._edges(row), smooth
        for atom, mass in zip(atoms, counts[-_ATOMS:], strict=True):
            if mass:
                place, before = np.searchsorted(x, atom, "right"), _at(x, total, atom, "right")
                x = np.insert(x, place, [atom, atom])
                total = np.r_[total[:place], before, before + mass, total[place:] + mass]
        return x, total / total[-1]

    def _share(self, x: Floats, side: str) -> Floats:
        return np.reshape([_at(*self._cdf(row), points, side) for row, points in enumerate(x)], x.shape)


def _at(corners: Floats, heights: Floats, x: Floats, side: str) -> Floats:
    """A rising broken line at x; at a jump, its foot (left) or its top (right)."""
    after = np.searchsorted(corners, x, side)  # type: ignore[call-overload]
    first, second = (after - 1).clip(0), after.clip(max=len(corners) - 1)
    span = corners[second] - corners[first]
    part = (np.clip(x, corners[0], corners[-1]) - corners[first]) / np.where(span > 0, span, np.inf)
    return heights[first] + part * (heights[second] - heights[first])


@compiled()
def _count(values: Floats, layout: Floats, shift: int, counts: np.ndarray, totals: Floats) -> None:
    half = (counts.shape[1] - _ATOMS) // 2
    bins, one = 2 * half, np.float64(1.0).view(np.int64)
    for row in range(len(values)):
        centre, lowest, highest = layout[row, 0], layout[row, 1], layout[row, 2]
        per_scale = 1 / layout[row, 3]
        own, first, second, low, high = counts[row], 0.0, 0.0, totals[row, 2], totals[row, 3]
        for x in values[row]:
            offset = x - centre
            if not abs(offset) < np.inf:
                continue
            first, second, low, high = first + offset, second + offset * offset, min(low, x), max(high, x)
            # A float's exponent and leading bits number the bins.
            k = min((np.float64(1 + abs(offset) * per_scale).view(np.int64) - one) >> shift, half - 1)
            k = half + (k ^ -np.int64(offset < 0))
            k = bins if x == centre else bins + 1 if x == lowest else bins + 2 if x == highest else k
            own[np.uint64(k)] += 1
        totals[row, 0] += first
        totals[row, 1] += second
        totals[row, 2], totals[row, 3] = low, high
