"""The figures of a contingency analysis."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from plflab._core.types import Floats
from plflab.plotting.curves import as_typed, given_axes
from plflab.plotting.style import COLOURS, RISK_CMAP, styled

_FAINTEST = 1e-3
_LONGEST = 36  # letters of a name


def draw_ranking(table: pd.DataFrame, intact: float, by: str, most: int, ax: Axes | None) -> Axes:
    top = table.assign(label=_labels(table)).sort_values(by, ascending=False, kind="stable").head(most)
    weight = top.state_probability.to_numpy() if by == "risk" else 1.0
    solved, whole, low, high = (
        weight * top[name].to_numpy() for name in ("lower_bound", "probability", "ci_low", "ci_high")
    )
    places = np.arange(len(top))
    with styled():
        ax = given_axes(ax, (7.5, 1.6 + 0.25 * len(top)))
        ax.barh(places, solved, color=COLOURS[0], label="a limit is broken")
        if top.failed.any():
            ax.barh(places, whole - solved, left=solved, fc=COLOURS[1], hatch="////", label="no solution")
        ax.hlines(places, low, high, color="black", linestyle="-", linewidth=1.2, label="95 % interval")
        if by == "probability" and intact > 0:
            ax.axvline(intact, color=COLOURS[4], linestyle="--", label="without an outage")
        for place, end, lost in zip(places, high, top.unserved_mw, strict=True):
            if lost > 0:
                at = {"xytext": (4, 0), "textcoords": "offset points", "va": "center", "fontsize": 8}
                ax.annotate(f"{lost:.4g} MW unserved", (end, place), **at)  # type: ignore[arg-type]
        ax.set_yticks(places, top.label.tolist())
        ax.set_ylim(len(top) - 0.4, -0.6)
        ax.set_xlim(0, (high.max() or 1) * (1.25 if (top.unserved_mw > 0).any() else 1.03))
        ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(ax.get_xlim()[1], 1 + 1e-9)])
        ax.grid(False, axis="y")
        given = "Probability of breaking a limit, given the outage"
        ax.set_xlabel("Probability of this outage alone, with a limit broken" if by == "risk" else given)
        ax.set_ylabel(f"Outage, the worst {len(top)} of {len(table):,}")
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, handlelength=1.5, columnspacing=1)
    return ax


def draw_map(
    table: pd.DataFrame, elements: pd.DataFrame, shares: Floats, failed: Floats, most: int, ax: Axes | None
) -> Axes:
    """``shares`` is (the first outages, limits). ``failed`` starts with the share of the intact network."""
    intact = np.nan_to_num(elements.intact.to_numpy())
    rise, broken = (shares - intact).clip(0), np.flatnonzero(shares.any(axis=0))
    # Each outage's worst limit comes before any outage's second worst.
    is_worst = np.isin(broken, (rise + 1e-9 * shares).argmax(axis=1)[shares.any(axis=1)])
    chosen = broken[np.lexsort([-rise.sum(axis=0)[broken], ~is_worst])][:most]
    chosen = chosen[np.argsort(rise[:, chosen].argmax(axis=0), kind="stable")]
    cells = np.vstack([intact, shares])[:, chosen]
    names = _labels(elements, ["event"])
    columns = [f"{names[each]}, {elements.event.iloc[each]}" for each in chosen]
    if failed.any() or not columns:
        cells, columns = np.column_stack([cells, failed]), [*columns, "no solution"]
    with styled():
        ax = given_axes(ax, (max(3.6 + 0.28 * len(columns), 6), 3.2 + 0.24 * len(cells)))
        colours = colormaps[RISK_CMAP].with_extremes(bad="white")
        mesh = ax.pcolormesh(
            np.ma.masked_equal(cells, 0), cmap=colours, norm=LogNorm(_FAINTEST, 1), ec="#E4E4E4", lw=0.5
        )
        for row in np.flatnonzero(failed == 1) if chosen.size else ():
            ax.barh(row + 0.5, chosen.size, 1, fc="none", ec="#BDBDBD", hatch="xxx", lw=0)
        ax.axhline(1, color="black", linestyle="-", linewidth=1)
        ax.set_xticks(np.arange(len(columns)) + 0.5, columns, rotation=90, fontsize=8)
        ax.set_yticks(np.arange(len(cells)) + 0.5, ["no outage", *_labels(table)[: len(shares)]], fontsize=8)
        ax.set(xlim=(0, len(columns)), ylim=(len(cells), 0))
        ax.set_ylabel(f"Outage, the worst {len(shares)} of {len(table):,}")
        ax.set_xlabel(f"Limit, {chosen.size} of the {broken.size:,} that these outages break")
        ax.grid(False)
        ax.figure.colorbar(mesh, ax=ax, label="Probability, given the outage (white is 0)")
    return ax


def _labels(frame: pd.DataFrame, within: list[str] | None = None) -> list[str]:
    """Parallel branches share a name, so theirs get the row."""
    names = frame["name"].map(lambda name: name if len(name) <= _LONGEST else f"{name[: _LONGEST - 1]}…")
    shared = frame.assign(name=names).duplicated(["name", *(within or ())], keep=False)
    rows = zip(names, frame.row, shared, strict=True)
    return [as_typed(f"{name} (row {row})" if twin else name) for name, row, twin in rows]
