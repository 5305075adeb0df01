"""A one-line diagram, coloured by the hosting capacity of each bus."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D

from plflab.plotting.curves import given_axes
from plflab.plotting.layout import links, positions
from plflab.plotting.network import _MOST_LABELS, _OUTLINE, _SAFE, _name_buses
from plflab.plotting.style import COLOURS, styled
from plflab.study.elements import Elements

_SHAPES = {"overload": "o", "over-voltage": "^", "under-voltage": "v", "thermal overload": "h"}
_WIDE = 20  # capacities that differ by more than this factor get a logarithmic scale


def draw_capacity(elements: Elements, table: pd.DataFrame, ax: Axes | None) -> Axes:
    place, ends, fitting = positions(elements), links(elements), table[table.capacity_mw > 0]
    segments = np.stack([place.loc[ends.start].to_numpy(), place.loc[ends.end].to_numpy()], axis=1)
    low, high = (fitting.capacity_mw.min(), fitting.capacity_mw.max()) if len(fitting) else (1, 1)
    norm = LogNorm(low, high) if high > _WIDE * low else Normalize(0, high)
    scale, crowded = ScalarMappable(norm, colormaps["viridis"]), len(place) > _MOST_LABELS
    with styled():
        ax, key, others = given_axes(ax, (7.5, 5.5)), [], cycle("DpP")
        dashes = np.where(ends.in_service.to_numpy(bool), "-", ":").tolist() or "-"
        ax.add_collection(LineCollection(list(segments), colors=_SAFE, linewidths=1.1, linestyles=dashes))
        ax.scatter(place.x, place.y, 5, _SAFE, zorder=2)

        def mark(rows: pd.DataFrame, faces: np.ndarray | str, shape: str, label: str) -> None:
            (x, y), size = place.loc[rows.index].T.to_numpy(), 32 if crowded else 75
            ax.scatter(x, y, size, faces, marker=shape, edgecolors=_OUTLINE, linewidths=0.5, zorder=3)
            face = faces if isinstance(faces, str) else _SAFE
            key.append(Line2D([], [], linestyle="", marker=shape, mec=_OUTLINE, mfc=face, label=label))

        for event, rows in fitting.groupby("limited_by"):
            shape = _SHAPES.get(str(event)) or next(others)
            mark(rows, scale.to_rgba(rows.capacity_mw.to_numpy()), shape, str(event))
        if len(full := table[table.capacity_mw == 0]):
            mark(full, COLOURS[1], "X", "no plant fits")
        for (note, rows), shape in zip(table[table.capacity_mw.isna()].groupby("note"), cycle("s*d8")):
            mark(rows, "white", shape, str(note))
        if len(late := fitting[fitting.from_mw > 0]):
            x, y = place.loc[late.index].T.to_numpy()
            ring = {"facecolors": "none", "edgecolors": COLOURS[1], "label": "not all smaller sizes fit"}
            key.append(ax.scatter(x, y, 90 if crowded else 220, zorder=4, **ring))  # type: ignore[arg-type]
        if len(table) <= _MOST_LABELS:
            named = place.index.get_indexer(table.sort_values("capacity_mw").index).tolist()
            _name_buses(ax, place, segments, elements["bus"]["name"], named)
        ax.legend(handles=key, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
        if len(fitting):
            ax.figure.colorbar(scale, ax=ax, label="Hosting capacity (MW)", shrink=0.8)
        ax.set_axis_off()
    return ax
