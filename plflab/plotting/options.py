"""The figure of a comparison of options."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from plflab.plotting.curves import as_typed, given_axes
from plflab.plotting.style import COLOURS, styled

_LONGEST = 36  # letters of a name


def draw_options(
    rows: pd.DataFrame, event: str, confidence: float, difference: bool, ax: Axes | None
) -> Axes:
    """``rows`` has the risk of one event, by option."""
    names = [as_typed(name if len(name) <= _LONGEST else f"{name[: _LONGEST - 1]}…") for name in rows.index]
    places, risk = np.arange(len(rows)), rows.iloc[:, 0]
    unit = "probability" if risk.name == "probability" else "hours a year"
    interval: dict[str, Any] = {"color": "black", "linestyle": "-", "linewidth": 1.2}
    level = f"{100 * confidence:g} % interval"
    with styled():
        ax = given_axes(ax, (7, 1.5 + 0.35 * len(rows)))
        if difference:
            ax.axvline(0, color=COLOURS[4], linestyle="--", label="no change")
            ax.hlines(places, rows.difference_low, rows.difference_high, label=f"paired {level}", **interval)
            ax.plot(rows.difference, places, color=COLOURS[0], marker="o", markersize=5, linestyle="none")
            ax.set_xlabel(f"Change in {unit}: {event}")
        else:
            ax.barh(places, rows.lower_bound, 0.6, color=COLOURS[0], label="a limit is broken")
            if ((failed := risk - rows.lower_bound) > 0).any():
                ax.barh(
                    places, failed, 0.6, rows.lower_bound, fc=COLOURS[1], hatch="////", label="no solution"
                )
            ax.hlines(places, rows.ci_low, rows.ci_high, label=level, **interval)
            ax.set_xlim(0, 1.03 * np.nan_to_num(rows.ci_high.max(), nan=1))
            ax.set_xlabel(f"{unit.capitalize()}: {event}")
        for place in places[risk.isna()]:
            ax.text(0, place, " not judged", va="center", fontsize=9)
        ax.set_yticks(places, names)
        ax.set_ylim(len(rows) - 0.4, -0.6)
        ax.grid(False, axis="y")
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, handlelength=1.5, columnspacing=1)
    return ax
