"""A result variable as a function of the inputs that is linear, or the length of a linear vector."""

from dataclasses import dataclass, replace

import numpy as np

from plflab._core.types import Bools, Floats


@dataclass(frozen=True)
class Linear:
    """t = base + matrix @ (inputs - their means), for each row of a table.

    This is eq. 4.3 of Prusty (2019), z = z⁰ + K (y - y⁰). It is a sum over the inputs, so a method can treat
    their discrete and continuous parts one by one: z = K y_D + K y_C + (z⁰ - K y⁰), which is eq. 4.4.

    With a ``floor``, the variable is √(t² + floor²): a current, say, which does not go below zero when
    its flow changes direction. With a ``rating``, that is divided by 1 + rating @ (inputs - their means): a
    loading whose rating varies.
    """

    base: Floats
    matrix: Floats
    floor: Floats | None = None
    rating: Floats | None = None

    @property
    def varies(self) -> Bools:
        return np.isfinite(self.base) & (np.nan_to_num(self.matrix) != 0).any(axis=1)

    def at(self, deviations: Floats) -> Floats:
        """From deviations as (inputs, samples) to values as (rows, samples)."""
        values = self.base[:, None] + self.matrix @ deviations
        if self.floor is not None:
            values = np.hypot(values, self.floor[:, None])
        return values if self.rating is None else values / (1 + self.rating @ deviations)

    def divided_by(self, other: "Linear") -> "Linear":
        """The tangent of the quotient of two tangents."""
        base = self.base / other.base
        return Linear(base, (self.matrix - base[:, None] * other.matrix) / other.base[:, None])

    def select(self, rows: np.ndarray) -> "Linear":
        return replace(self, **{name: part[rows] for name, part in vars(self).items() if part is not None})


def length(first: Linear, second: Linear, covariance: Floats) -> tuple[Linear, Floats]:
    """The length of a vector with two linear parts, and its mean square.

    Turn the plane so that s, the first coordinate, carries most of the mean square. The other is then
    α + β s and a small remainder, and the squared length is a parabola in s once the remainder's square
    is replaced by its mean. That is exact if the vector moves along a straight line.
    """
    base = np.stack([first.base, second.base], axis=1)
    matrix = np.stack([first.matrix, second.matrix], axis=1)
    dead = np.isnan(base).any(axis=1)
    base, matrix = np.nan_to_num(base), np.nan_to_num(matrix)
    spread = matrix @ covariance @ matrix.mT
    squares, axes = np.linalg.eigh(spread + base[:, :, None] * base[:, None, :])
    (other, main), spread = np.einsum("rij,ri->jr", axes, base), axes.mT @ spread @ axes
    varies = spread[:, 1, 1] > 1e-24 * squares[:, 1]
    slope = np.where(varies, spread[:, 0, 1] / np.where(varies, spread[:, 1, 1], 1), 0)
    offset, stretch = other - slope * main, np.hypot(1, slope)
    remainder = np.maximum(spread[:, 0, 0] - slope * spread[:, 0, 1], 0)
    along = Linear(
        base=np.where(dead, np.nan, stretch * main + offset * slope / stretch),
        matrix=stretch[:, None] * np.einsum("ri,rik->rk", axes[:, :, 1], matrix),
        floor=np.sqrt((offset / stretch) ** 2 + remainder),
    )
    return along, np.where(dead, np.nan, squares.sum(axis=1))


def larger(candidates: list[tuple[Linear, Floats]]) -> Linear:
    """For each row, the length with the largest mean square."""
    lengths, squares = zip(*candidates, strict=True)
    pick = np.argmax(squares, axis=0), np.arange(len(squares[0]))
    parts = [name for name, part in vars(lengths[0]).items() if part is not None]
    return Linear(**{name: np.array([getattr(each, name) for each in lengths])[pick] for name in parts})
