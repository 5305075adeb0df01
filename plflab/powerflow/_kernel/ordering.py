"""The order in which buses are eliminated, and the sparsity pattern of the factors that follows from it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from plflab._core.types import Ints

Indices = NDArray[np.uint32]


def indices(values: ArrayLike) -> Indices:
    """An index array as compiled code takes it."""
    return np.ascontiguousarray(values, dtype=np.uint32)


class Pattern(NamedTuple):
    """Where the 2 x 2 blocks of a factorised Jacobian are kept.

    Slots hold first the diagonal, then the upper triangle by rows, then the lower triangle by rows.
    """

    size: int
    upper_start: Indices  # the slots of row k are upper_start[k] to upper_start[k + 1]
    lower_start: Indices
    column: Indices  # of each slot
    mirror: Indices  # the slot of (j, i) for the upper slot (i, j)
    updates: Indices  # the slots that elimination changes, in the order in which it meets them

    def slots(self, rows: Ints, columns: Ints) -> Indices:
        """The slots of these blocks, all of which are in the pattern."""
        every = np.arange(self.size)
        counts = np.r_[np.ones(self.size, int), np.diff(self.upper_start), np.diff(self.lower_start)]
        keys = np.repeat(np.tile(every, 3), counts) * self.size + self.column
        order = np.argsort(keys, kind="stable")
        return indices(order[np.searchsorted(keys[order], rows * self.size + columns)])


def minimum_degree(links: sparse.csr_array) -> Ints:
    """An elimination order with little fill-in, for a graph given as a symmetric matrix of ones."""
    if links.shape[0] == 0:
        return np.zeros(0, np.int64)
    # SuperLU offers its ordering only with a factorisation, so it gets a matrix that needs no pivoting.
    dominant = sparse.diags_array(links.sum(axis=1) + 1.0) - 0.5 * links
    factors = splu(dominant.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


def analyse(links: sparse.csr_array) -> Pattern:
    """The pattern of the factors, for a graph whose nodes are numbered in elimination order."""
    size = links.shape[0]
    upper = sparse.triu(links, 1, format="csr")
    starts, columns = upper.indptr.tolist(), upper.indices.tolist()
    later = [set(columns[starts[k] : starts[k + 1]]) for k in range(size)]
    filled: list[int] = []
    for neighbours in later:
        # Eliminating a node joins all its later neighbours. The first of them passes that on.
        if row := sorted(neighbours):
            later[row[0]].update(row[1:])
            filled += row

    degree = np.array([len(neighbours) for neighbours in later], np.int64)
    rows, column = np.repeat(np.arange(size), degree), np.array(filled, np.int64)
    by_column = np.argsort(column, kind="stable")
    first_lower = size + column.size
    pattern = Pattern(
        size=size,
        upper_start=indices(size + np.r_[0, np.cumsum(degree)]),
        lower_start=indices(first_lower + np.r_[0, np.cumsum(np.bincount(column, minlength=size))]),
        column=indices(np.r_[np.arange(size), column, rows[by_column]]),
        mirror=indices(np.r_[np.arange(size), first_lower + np.argsort(by_column)]),
        updates=indices([]),
    )
    # Step k changes block (i, j) for every pair of its later neighbours.
    pairs = degree[rows]
    offset = np.arange(pairs.sum()) - np.repeat(np.cumsum(pairs) - pairs, pairs)
    partner = np.repeat((np.cumsum(degree) - degree)[rows], pairs) + offset
    return pattern._replace(updates=pattern.slots(np.repeat(column, pairs), column[partner]))
