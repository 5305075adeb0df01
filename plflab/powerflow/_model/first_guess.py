"""The voltages from which ``runpp`` starts: level magnitudes, and the angles of a DC load flow."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from plflab._core.types import Bools, Floats
from plflab.powerflow._model.grid import Grid
from plflab.powerflow._model.ports import Ports, admittances, is_link


def dc_angles(grid: Grid, power: Floats, changed: list[Ports]) -> Floats:
    """From the real power that is injected, as (nodes, samples), and each sample's changed two-ports."""
    angle = np.repeat(grid.start_va[:, None], power.shape[1], axis=1)
    known: dict[bytes, list[int]] = {}
    for sample, ports in enumerate(changed if grid.dc_matrix is not None else ()):
        known.setdefault(ports["element"].tobytes() + admittances(ports).tobytes(), []).append(sample)
    for samples in known.values():
        free, factors, offset = _prepared(grid, changed[samples[0]])
        # One sample at a time: SuperLU's rounding depends on how many it gets together.
        for sample in samples if factors is not None else ():
            angle[free, sample] = factors.solve((power[:, sample] - offset)[free])
    return angle


def _prepared(grid: Grid, ports: Ports) -> tuple[Bools, SuperLU, Floats]:
    """The nodes with an unknown angle, the factors of their matrix if it has any, and the offset."""
    matrix, offset, free = grid.dc_matrix, grid.dc_offset, ~grid.is_reference
    assert matrix is not None
    if ports.size:
        (new, shift), (old, old_shift) = (
            _terms(grid, each) for each in (ports, grid.ports[ports["element"]])
        )
        matrix, offset, free = matrix + new - old, offset + shift - old_shift, free & energised(grid, ports)
    offset = offset + matrix @ (grid.start_va * grid.is_reference)
    try:
        return free, splu(matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A") if free.any() else None, offset
    except RuntimeError:  # singular
        return free, None, offset


def _terms(grid: Grid, ports: Ports) -> tuple[sparse.csr_array, Floats]:
    """What these two-ports add to the matrix and to the offset."""
    ports = ports[is_link(ports) & np.isfinite(ports["inverse_tap"])]
    z, count = ports["impedance"], len(ports)
    susceptance = abs(ports["inverse_tap"]) / np.where(z.imag == 0, z.real, z.imag)
    cells = np.repeat(np.arange(count), 2), ports["node"].ravel()
    across = sparse.csr_array((np.tile([1.0, -1.0], count), cells), (count, grid.size))
    return across.T @ (across * susceptance[:, None]), across.T @ (susceptance * np.radians(ports["shift"]))


def energised(grid: Grid, changed: Ports) -> Bools:
    """The nodes that have a slack when some two-ports are in these states."""
    ports = grid.ports.copy()
    ports[changed["element"]] = changed
    ends = ports["node"][is_link(ports)].T
    part = connected_components(sparse.coo_array((np.ones(ends.shape[1]), ends), (grid.size,) * 2))[1]
    return np.isin(part, part[grid.is_reference])
