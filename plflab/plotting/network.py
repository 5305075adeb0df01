"""A one-line diagram, coloured by the probability of breaking a limit."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from plflab.plotting.curves import as_typed, checked_events, given_axes
from plflab.plotting.layout import links, positions
from plflab.plotting.style import RISK_CMAP, styled
from plflab.results.limits import NETWORK_EVENTS
from plflab.results.risk import Risk
from plflab.study.elements import Elements
from plflab.study.moving_limits import UNBALANCE

_FAINTEST = 1e-4
_SAFE, _OUTLINE = "#BDBDBD", "#555555"
_MOST_LABELS = 60  # in a larger network only buses at risk are named
_FONT_POINTS = 7.5
_GAP = np.array([5.0, 4.0])  # between a bus and its name, in points
_SIDES = [(1, 1), (1, -1), (-1, 1), (-1, -1)]


def draw_network(elements: Elements, risk: Risk, events: str | Iterable[str] | None, ax: Axes | None) -> Axes:
    chosen = checked_events(NETWORK_EVENTS if events is None else events, NETWORK_EVENTS, "diagram")
    table = risk.elements[risk.elements.event.isin(chosen)]
    if (switches := table.table == "switch").any():  # a switch is shown at its bus
        table = table.copy()
        table.loc[switches, "row"] = elements["switch"].bus[table.row[switches]].to_numpy()
        table.loc[switches, "table"] = "bus"
    # One voltage cannot be both too low and too high, so those add up. Of the rest the likeliest is shown.
    one_voltage = table.event.str.endswith("voltage") & (UNBALANCE not in elements["bus"])
    kinds = table.groupby(["table", "row", table.event.mask(one_voltage, "voltage")]).probability
    probability = kinds.sum(min_count=1).groupby(["table", "row"]).max()
    scale = ScalarMappable(LogNorm(_FAINTEST, 1, clip=True), colormaps[RISK_CMAP])
    place = positions(elements)
    crowded = len(place) > _MOST_LABELS

    with styled():
        ax = given_axes(ax, (7.5, 5.5))
        ends = links(elements)
        keys = pd.MultiIndex.from_frame(ends[["table", "row"]])
        of_links = probability.reindex(keys).to_numpy()
        # What no chosen event can happen to is plain; what could not be judged is dotted.
        unjudged = np.isnan(of_links) & (keys.isin(probability.index) | ~ends.in_service.to_numpy(bool))
        segments = np.stack([place.loc[ends.start].to_numpy(), place.loc[ends.end].to_numpy()], axis=1)
        thin, risky = 0.6 if crowded else 1.3, _rising(of_links)
        layers: list[tuple[np.ndarray, Any, float, str]] = [
            (unjudged, _SAFE, thin, ":"),
            (~unjudged, _SAFE, thin, "-"),
            (risky, scale.to_rgba(of_links[risky]), 3.2, "-"),
        ]
        for rows, colours, width, dashes in layers:
            lines = LineCollection(list(segments[rows]), colors=colours, linewidths=width, linestyles=dashes)
            ax.add_collection(lines)

        of_buses = probability.reindex(pd.MultiIndex.from_product([["bus"], place.index])).to_numpy()
        size, edge = (5, 0.4) if crowded else (30, 0.8)
        idle = np.isnan(of_buses) & ("bus" in probability.index)
        faces = np.where(idle, _SAFE, "white").tolist()
        ax.scatter(place.x, place.y, size, faces, edgecolors=_OUTLINE, linewidths=edge, zorder=3)
        risky = _rising(of_buses)
        (x, y), faces = place.iloc[risky].T.to_numpy(), scale.to_rgba(of_buses[risky])
        ax.scatter(x, y, 2 * size + 15, faces, edgecolors=_OUTLINE, linewidths=0.6, zorder=4)
        others = [] if crowded else np.setdiff1d(np.arange(len(place)), risky).tolist()
        _name_buses(ax, place, segments, elements["bus"]["name"], [*risky[::-1][:_MOST_LABELS], *others])

        bus = partial(Line2D, [], [], marker="o", mec=_OUTLINE)
        key = [bus(color=_SAFE, linestyle="-", mfc="white", label="no violation found")]
        if unjudged.any():
            key.append(Line2D([], [], color=_SAFE, linestyle=":", label="no rating, or out of service"))
        if idle.any():
            key.append(bus(linestyle="", mfc=_SAFE, label="not judged"))
        ax.legend(handles=key, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
        label = f"Probability of {chosen[0]}" if len(chosen) == 1 else "Probability of breaking a limit"
        ax.figure.colorbar(scale, ax=ax, label=label, shrink=0.8, extend="min")
        ax.set_axis_off()
    return ax


def _name_buses(
    ax: Axes, place: pd.DataFrame, segments: np.ndarray, names: pd.Series, rows: list[int]
) -> None:
    """Write the names in this order, each on the side with the fewest branches.

    One that would run into an earlier name on every side is left out.
    """
    size = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    to_points = 0.85 * size / (place.max() - place.min()).replace(0, 1).to_numpy()
    along = np.linspace(segments[:, 0], segments[:, 1], 24).reshape(-1, 2) * to_points
    taken: list[Bbox] = []
    for row in rows:
        text = names.iloc[row].removeprefix("bus ")
        at, extent = place.iloc[row].to_numpy() * to_points, np.array([0.6 * len(text), 1]) * _FONT_POINTS
        near = along[(abs(along - at) < extent + 2 * _GAP).all(axis=1)]
        boxes = {
            side: Bbox(np.sort([at + side * _GAP, at + side * (_GAP + extent)], axis=0)) for side in _SIDES
        }
        free = {
            side: box.padded(2).count_contains(near)
            for side, box in boxes.items()
            if not box.count_overlaps(taken)
        }
        if free:
            side = min(free, key=free.__getitem__)
            taken.append(boxes[side])
            ax.annotate(
                as_typed(text),
                tuple(place.iloc[row]),
                (side[0] * _GAP[0], side[1] * _GAP[1]),
                textcoords="offset points",
                ha="left" if side[0] > 0 else "right",
                va="baseline" if side[1] > 0 else "top",
                fontsize=_FONT_POINTS,
                zorder=5,
                path_effects=[patheffects.withStroke(linewidth=2, foreground="white")],
            )


def _rising(probability: np.ndarray) -> np.ndarray:
    """The positions with a probability above zero, the largest last so that it is drawn on top."""
    order = np.argsort(probability, kind="stable")
    return order[probability[order] > 0]
