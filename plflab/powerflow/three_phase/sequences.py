"""A network in symmetrical components, and the way from there to phases."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plflab._core.types import Complexes, Floats, Ints

PHASES = "abc"

# The phase voltages of a unit voltage in the zero, positive and negative sequence
UNIT = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))
# What each sequence keeps of a vector of phases
PROJECTIONS = np.einsum("si,sj->sij", UNIT, UNIT.conj()) / 3


@dataclass(frozen=True)
class SequenceNetworks:
    """Admittances in MW a phase at 1 pu. The negative sequence's matrices are the positive's, transposed."""

    node: Ints  # of each bus; -1 if it is not energised
    base_kv: Floats  # of each node
    ends: Ints  # (2, branches): the nodes; -1 if not energised
    branch: Complexes  # (zero and positive, branches, 2, 2); zero for a branch that is out of service
    shift_degree: Floats
    shunt: Complexes  # of each node, the same in all sequences
    rows: dict[str, slice]  # of each table's branches
    fixed_power: dict[str, Complexes]  # of motors and wards, for all three phases

    @property
    def size(self) -> int:
        return len(self.base_kv)


def in_phases(zero: Complexes, positive: Complexes, negative: Complexes) -> Complexes:
    """Admittances as 3 x 3 blocks, on two more axes."""
    return np.einsum("s...,sij->...ij", np.array([zero, positive, negative]), PROJECTIONS)


def from_blocks(blocks: Complexes, rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """The sum of 3 x 3 blocks at these places. Those at -1 are left out."""
    used = (rows >= 0) & (columns >= 0)
    i, j = np.indices((3, 3))
    places = (3 * rows[used, None, None] + i).ravel(), (3 * columns[used, None, None] + j).ravel()
    return sparse.csr_array((blocks[used].ravel(), places), shape=(3 * shape[0], 3 * shape[1]))
