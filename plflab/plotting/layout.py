"""Where the buses of a network are drawn, and what joins them."""

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from plflab._core.types import Floats
from plflab.study.elements import BRANCH_BUSES, Elements

_PIVOTS = 40
_MOST_FOR_SPRINGS = 200


def links(elements: Elements) -> pd.DataFrame:
    """A row for each line to draw, with its element and the buses at its ends."""
    spans = [(table, buses[0], other) for table, buses in BRANCH_BUSES.items() for other in buses[1:]]
    rows = [
        (table, *row)
        for table, start, end in [*spans, ("switch", "bus", "coupled_bus")]
        if table in elements
        for row in elements[table][[start, end, "in_service"]].itertuples()
        if row[2] >= 0
    ]
    return pd.DataFrame(rows, columns=["table", "row", "start", "end", "in_service"])


def positions(elements: Elements) -> pd.DataFrame:
    """The network's own coordinates, or a layout of its graph if a bus has none."""
    place = elements["bus"][["x", "y"]]
    if place.notna().all(axis=None) and len(place.drop_duplicates()) > 1:
        return place
    size, ends = len(place), links(elements)
    cells = place.index.get_indexer(ends.start), place.index.get_indexer(ends.end)
    graph = sparse.csr_matrix((np.ones(len(ends)), cells), shape=(size, size))
    points = _by_distances(graph)
    if 2 < size <= _MOST_FOR_SPRINGS:
        distances = {i: dict(enumerate(row)) for i, row in enumerate(_distances(graph, np.arange(size)))}
        relaxed = nx.kamada_kawai_layout(nx.empty_graph(size), distances, dict(enumerate(points)))
        points = np.array([relaxed[i] for i in range(size)])
    return pd.DataFrame(points, place.index, ["x", "y"])


def _distances(graph: sparse.csr_matrix, sources: np.ndarray) -> Floats:
    """Branches between buses. Separate islands are put a little further apart than any two joined buses."""
    hops = shortest_path(graph, directed=False, unweighted=True, indices=sources)
    return np.minimum(hops, hops[np.isfinite(hops)].max() + 2)


def _by_distances(graph: sparse.csr_matrix) -> Floats:
    """Pivot multidimensional scaling (Brandes and Pich), whose cost grows only linearly with the buses."""
    size = graph.shape[0]
    squares = _distances(graph, np.unique(np.linspace(0, size - 1, _PIVOTS).astype(int))).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    points = np.zeros((size, 2))
    points[:, : min(size, 2)] = (vectors * np.sqrt(values))[:, :2]
    # Buses with the same distances, such as two ends of one fork, would hide each other.
    return points + np.random.default_rng(0).normal(0, 0.004 * (np.ptp(points) or 1), points.shape)
