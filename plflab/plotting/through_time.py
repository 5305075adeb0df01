"""Duration curves and fan charts of a time series."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

from plflab._core.types import Floats
from plflab.plotting.curves import as_typed, axis_text, given_axes, legend_text
from plflab.plotting.style import COLOURS, styled
from plflab.results.distributions import Distributions
from plflab.results.timeline import HOUR, Timeline

# Shares of the time. They are dense at both ends, where the curves are steep.
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 400))) / 2
_BANDS = {"all values": (0, 1, 0.12), "90 %": (0.05, 0.95, 0.25), "50 %": (0.25, 0.75, 0.4)}


def draw_durations(
    distributions: Distributions,
    names: list[str],
    variable: str,
    year: float,
    ax: Axes | None,
    label: str | None,
) -> Axes:
    with styled():
        ax = given_axes(ax)
        for name, curve in zip(
            names, distributions.quantile(np.tile(1 - _SHARES, (len(names), 1))), strict=True
        ):
            ax.plot(year * _SHARES, curve, label=legend_text(name, names, label))
        ax.set(xlabel="Hours a year above the value", ylabel=axis_text(variable))
        if names:
            ax.legend()
    return ax


def draw_fan(values: Floats, timeline: Timeline, variable: str, name: str, ax: Axes | None) -> Axes:
    """``values`` are those of one row, as (paths, steps)."""
    by_step = len(values) > 1
    keys = np.arange(timeline.steps) if by_step else (timeline.clock - timeline.clock.normalize()) / HOUR
    levels = sorted({0.5, *(level for band in _BANDS.values() for level in band[:2])})
    fan = pd.Series(values.ravel()).groupby(np.tile(keys, len(values))).quantile(levels).unstack()
    if by_step:  # an empty row at the start of each gap breaks the lines
        gaps = timeline.ends[:-1][~timeline.follows[1:]]
        fan = fan.set_axis(timeline.times).reindex(timeline.times.union(gaps))
    with styled():
        ax = given_axes(ax)
        for text, (low, high, alpha) in _BANDS.items():
            ax.fill_between(fan.index, fan[low], fan[high], color=COLOURS[0], alpha=alpha, lw=0, label=text)
        ax.plot(fan.index, fan[0.5], color=COLOURS[0], linestyle="-", linewidth=1.2, label="median")
        if by_step:
            ax.xaxis_date(timeline.times.tz)
            ax.xaxis.set_major_formatter(
                ConciseDateFormatter(ax.xaxis.get_major_locator(), timeline.times.tz)
            )
        else:
            ax.set_xticks(range(0, 25, 3))
        ax.set(
            xlabel="Time" if by_step else "Hour of the day", ylabel=axis_text(variable), title=as_typed(name)
        )
        ax.legend(ncols=4)
    return ax
