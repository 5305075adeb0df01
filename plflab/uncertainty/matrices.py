"""Correlation matrices: checking what a user gives, and square roots."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.types import Floats, Ints
from plflab._core.values import as_floats, names_of
from plflab.errors import PlflabError, first_few, suggest

# Entries may be off by this much, as those computed in single precision are.
ROUNDING = 1e-6

# An eigenvalue no lower than this is the rounding error of a singular matrix.
SINGULAR = -1e-9


class Correlations:
    """The correlations that a user asks for: one number, a matrix, or a DataFrame labelled by input."""

    def __init__(self, given: Any, what: str, inputs: Any = None) -> None:
        self.what = what
        self.labels: list[Any] | None = None
        if hasattr(given, "columns"):
            given, self.labels = _aligned(given, what)
        self.values = self._checked(as_floats(given, f"The {what} correlations"))
        if inputs is not None:
            if self.labels is not None:
                raise PlflabError(f"The {what} matrix has labels, which name its inputs; leave inputs= out.")
            self.labels = names_of(inputs)
            if self.values.ndim and len(self.values) != len(self.labels):
                raise PlflabError(
                    f"The {what} matrix has {len(self.values)} rows, but inputs= has {len(self.labels)} "
                    "names; give one name a row."
                )

    def __str__(self) -> str:
        return f"<{len(self.values)} x {len(self.values)} matrix>" if self.values.ndim else f"{self.values:g}"

    def names_or_count(self) -> list[Any] | int:
        """The labels, or else how many inputs this is for."""
        return self.labels or (len(self.values) if self.values.ndim else 2)

    def as_given(self) -> Any:
        if not self.values.ndim:
            return float(self.values)
        return pd.DataFrame(self.values, self.labels, self.labels, copy=True)

    def among(self, names: Sequence[str], keep_order: bool = False) -> tuple[Ints, Floats]:
        """The positions in ``names`` of the inputs that are covered, by default rising, and their matrix."""
        size, matrix = len(names if self.labels is None else self.labels), self.values
        if not matrix.ndim:
            matrix = np.full((size, size), self.values)
            np.fill_diagonal(matrix, 1)
        if self.labels is None:
            if len(matrix) != size:
                raise PlflabError(
                    f"The {self.what} matrix has {len(self.values)} rows for {size} inputs; give a row for "
                    "each input, or a DataFrame labelled with the names of those that are correlated."
                )
            return np.arange(size), matrix
        position = {name: number for number, name in enumerate(names)}
        for label in self.labels:
            if label not in position:
                raise PlflabError(
                    f"The {self.what} matrix has the label {label!r}, which is no input's name; "
                    f"{suggest(label, names)}"
                )
        positions = np.array([position[label] for label in self.labels], dtype=np.int64)
        order = np.arange(size) if keep_order else np.argsort(positions)
        return positions[order], matrix[np.ix_(order, order)]

    def _checked(self, matrix: Floats) -> Floats:
        if not matrix.ndim:
            if not abs(matrix) <= 1 + ROUNDING:
                raise PlflabError(f"The {self.what} correlation is {matrix:g}; give a number from -1 to 1.")
            return np.asarray(np.clip(matrix, -1, 1))
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise PlflabError(
                f"The {self.what} matrix has shape {matrix.shape}; give a square matrix, or one number."
            )
        labels = self.labels or range(len(matrix))
        off_one = np.diag(np.abs(np.diag(matrix) - 1) > ROUNDING)
        for faulty, remedy in (
            (np.isnan(matrix), "give a number, or leave out a constant series, which has no correlation"),
            (off_one, "the diagonal must be 1, so pass correlations and not covariances"),
            (np.abs(matrix) > 1 + ROUNDING, "give a number from -1 to 1"),
        ):
            if faulty.any():
                i, j = np.argwhere(faulty)[0]
                raise PlflabError(
                    f"Entry ({labels[i]}, {labels[j]}) of the {self.what} matrix is {matrix[i, j]:.7g}; "
                    f"{remedy}."
                )
        if (uneven := np.abs(matrix - matrix.T) > ROUNDING).any():
            i, j = np.argwhere(uneven)[0]
            raise PlflabError(
                f"Entry ({labels[i]}, {labels[j]}) of the {self.what} matrix is {matrix[i, j]:.7g}, but "
                f"entry ({labels[j]}, {labels[i]}) is {matrix[j, i]:.7g}; make the matrix symmetric."
            )
        return tidied(matrix)


def _aligned(frame: Any, what: str) -> tuple[Any, list[Any] | None]:
    """The frame with its rows in the order of its columns, and its labels unless they only count."""
    rows, columns = list(frame.index), list(frame.columns)
    labelled = [labels for labels in (rows, columns) if labels != list(range(len(labels)))]
    for labels in labelled:
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise PlflabError(
                f"The {what} matrix repeats the label {first_few(repeated)}; name each input once."
            )
    if len(labelled) < 2:
        return frame.to_numpy(), labelled[0] if labelled else None
    if unmatched := sorted(set(rows) ^ set(columns), key=str):
        raise PlflabError(
            f"The {what} matrix has {first_few(unmatched)} on one axis only; give both axes the same labels."
        )
    return frame.loc[columns].to_numpy(), columns


def tidied(matrix: Floats) -> Floats:
    """Without the rounding errors in its symmetry, range and diagonal."""
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix


@dataclass(frozen=True, eq=False)
class SquareRoot:
    """The symmetric square root of a correlation matrix, whose lowest eigenvalue is ``lowest``.

    Unlike a Cholesky factor it exists for a singular matrix, and unlike a factor of eigenvectors it is
    unique, so a seed gives the same samples everywhere. Negative eigenvalues count as zero.
    """

    lowest: float
    # If all pairs have one correlation, the root is ``own`` times the identity plus ``common`` everywhere.
    own: float = 1.0
    common: float = 0.0
    dense: Floats | None = None

    @classmethod
    def of(cls, matrix: Floats) -> "SquareRoot":
        size = len(matrix)
        if size < 2:
            return cls(1.0)
        rho = matrix[0, 1]
        if np.count_nonzero(matrix != rho) == (0 if rho == 1 else size):
            eigenvalues = np.array([1 - rho, 1 + (size - 1) * rho])
            across, along = _square_roots(eigenvalues)
            return cls(eigenvalues.min(), own=across, common=(along - across) / size)
        eigenvalues, vectors = np.linalg.eigh(matrix)
        return cls(eigenvalues[0], dense=(vectors * _square_roots(eigenvalues)) @ vectors.T)

    def __matmul__(self, scores: Floats) -> Floats:
        if self.dense is not None:
            return self.dense @ scores
        mixed = self.own * scores
        mixed += self.common * scores.sum(axis=0)
        return mixed


def _square_roots(eigenvalues: Floats) -> Floats:
    # A root would blow up the rounding error in a zero eigenvalue from 1e-16 to 1e-8.
    return np.sqrt(np.where(eigenvalues > 1e-13 * eigenvalues.max(), eigenvalues, 0))


def largest_change(before: Floats, after: Floats) -> tuple[int, int]:
    return divmod(int(np.argmax(np.abs(after - before))), len(before))
