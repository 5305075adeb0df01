"""Taking the nodes without power out of the network that is solved. Their voltages follow exactly."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plflab._core.types import Complexes, Ints
from plflab.powerflow.three_phase.network import Network
from plflab.powerflow.three_phase.sequences import from_blocks, in_phases


@dataclass(frozen=True)
class Reduced:
    """Admittances are pairs, of the zero and the positive sequence. Ends are positions among ``kept``."""

    kept: Ints
    shunt: Complexes  # (kept, 2)
    ends: Ints  # (branches, 2)
    series: Complexes  # (branches, 2)
    clock: Ints  # the phase shift, in 30°
    expansion: sparse.csr_array  # from the voltages of the kept nodes to those of all, three rows a node


def reduce(network: Network, needed: Ints, switched: Ints) -> Reduced:
    """Replace dead ends and chains of lines by π equivalents, until only junctions and ``needed`` stay.

    Lines with a matrix and ``switched`` branches are left out, and their ends stay.
    """
    sequences = network.sequences
    shunt = np.column_stack([sequences.shunt + network.anchors, sequences.shunt])
    clock = np.round(sequences.shift_degree / 30).astype(int) % 12
    apart = np.union1d(network.matrix_lines, switched)
    pinned = {*needed.tolist(), *sequences.ends[:, apart].ravel().tolist()}
    links: dict[int, dict[int, Complexes]] = defaultdict(dict)
    shifting = []

    def link(i: int, j: int, y: Complexes) -> None:
        links[i][j] = links[j][i] = links[i].get(j, 0) + y

    for number in np.setdiff1d(np.flatnonzero(network.live), apart):
        (i, j), y = sequences.ends[:, number].tolist(), sequences.branch[:, number]
        if i == j:
            shunt[i] += y.sum(axis=(1, 2))
            continue
        series = -y[:, 0, 1] * [1, np.exp(-1j * np.pi / 6 * clock[number])]
        shunt[i] += y[:, 0, 0] - series
        shunt[j] += y[:, 1, 1] - series
        if clock[number]:
            shifting.append((i, j, series, clock[number]))
            pinned |= {i, j}
        else:
            link(i, j, series)

    gone: dict[int, dict[int, Complexes]] = {}  # each node's voltage, as shares of its neighbours'
    waiting = list(range(sequences.size))
    while waiting:
        node = waiting.pop()
        if node in pinned or node in gone or len(links[node]) > 2:
            continue
        total = shunt[node] + sum(links[node].values())
        if (abs(total) <= 1e-6 * sum(map(abs, links[node].values()))).any():  # a resonance
            continue
        around = links.pop(node)
        gone[node] = shares = {other: y / total for other, y in around.items()}
        for other, share in shares.items():
            del links[other][node]
            shunt[other] += share * shunt[node]
        if len(around) == 2:
            i, j = around
            link(i, j, around[i] * shares[j])
        waiting += around

    kept = np.setdiff1d(np.arange(sequences.size), list(gone))
    branches = shifting + [(i, j, y, 0) for i in links for j, y in links[i].items() if i < j]
    return Reduced(
        kept,
        shunt[kept],
        np.searchsorted(kept, np.reshape([each[:2] for each in branches], (-1, 2))),
        np.reshape([each[2] for each in branches], (-1, 2)).astype(complex),
        np.array([each[3] for each in branches], dtype=np.int64),
        _expansion(kept, gone, sequences.size),
    )


def _expansion(kept: Ints, gone: dict[int, dict[int, Complexes]], size: int) -> sparse.csr_array:
    terms = {node: {place: np.ones(2, complex)} for place, node in enumerate(kept.tolist())}
    for node, shares in reversed(gone.items()):
        terms[node] = {}
        for other, share in shares.items():
            for place, weight in terms[other].items():
                terms[node][place] = terms[node].get(place, 0) + share * weight
    rows, columns = np.array([(node, place) for node in terms for place in terms[node]]).T
    zero, positive = np.array([weight for node in terms for weight in terms[node].values()]).T
    matrix = from_blocks(in_phases(zero, positive, positive), rows, columns, (size, kept.size))
    matrix.data[abs(matrix.data) < 1e-15] = 0
    matrix.eliminate_zeros()
    return matrix
