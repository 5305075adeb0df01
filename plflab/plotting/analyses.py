"""The figures of the analyses: causes, a comparison of methods, and risk by hour."""

import textwrap
from collections.abc import Hashable, Iterable, Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plflab.plotting.curves import as_typed, axis_text, checked_events
from plflab.plotting.style import COLOURS, styled
from plflab.results.limits import NETWORK_EVENTS
from plflab.results.result import Result
from plflab.results.risk import INDICES


def draw_causes(subject: str, shares: pd.DataFrame, point: pd.DataFrame | None, most: int) -> Figure:
    top = shares.head(most)
    with styled():
        fig, axes = plt.subplots(
            1, 1 if point is None else 2, figsize=(6.5 if point is None else 10, 4), squeeze=False
        )
        first = axes[0, 0]
        first.barh(range(len(top)), 100 * top.share, xerr=200 * top.error, tick_label=_labels(top))
        others = len(shares) - len(top)
        rest = f"; the other {others} have {1 - top.share.sum():z.0%}" if others else ""
        first.set(xlabel=f"Share (%), ± 2 standard errors{rest}")
        if point is not None:
            far = point.loc[point.stds.abs().nlargest(most).index]
            axes[0, 1].barh(range(len(far)), far.stds, color="C1", tick_label=_labels(far))
            axes[0, 1].set(xlabel="Standard deviations from the mean", title="At the most likely point")
        first.set_title(as_typed(textwrap.fill(f"Shares in {subject}", 48)))
        for ax in axes[0]:
            ax.invert_yaxis()
    return fig


def _labels(table: pd.DataFrame) -> list[str]:
    return [as_typed(name) for name in table.index]


def draw_comparison(results: Mapping[str, Result], reference: Result, variable: str, row: Hashable) -> Figure:
    expected, (name,) = reference._selection(variable, [row])
    low, high = expected.quantile(np.array([[1e-4, 1 - 1e-4]]))[0]
    x = np.linspace(low - 0.1 * (high - low), high + 0.1 * (high - low), 300)
    exact = 1 - expected.above(x[None])[0]
    with styled():
        figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.6), sharex=True)
        left.plot(x, exact, color="0.75", linewidth=5, linestyle="-", label=f"reference ({reference.method})")
        for label, result in results.items():
            found = 1 - result._selection(variable, [row])[0].above(x[None])[0]
            (line,) = right.plot(x, found - exact)
            left.plot(x, found, color=line.get_color(), linestyle=line.get_linestyle(), label=as_typed(label))
        left.set(xlabel=axis_text(variable), ylabel="Cumulative probability", title=as_typed(name))
        right.set(xlabel=axis_text(variable), ylabel="CDF less the reference's", title="Error")
        figure.legend(loc="outside lower center", ncols=min(len(results) + 1, 4))
    return figure


_NAMED = 5  # elements with a colour of their own
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx")
_GREY = "#BDBDBD"


def chosen_events(table: pd.DataFrame, events: str | Iterable[str] | None) -> list[str]:
    """By default the events that happen in some hour, or all if none does."""
    judged = [event for event in NETWORK_EVENTS if (event, "probability") in table.columns]
    if events is None:
        return [event for event in judged if table[event].probability.max() > 0] or judged
    return checked_events(events, judged, "chart")


def draw_hours(table: pd.DataFrame, risks: Mapping[str, pd.DataFrame]) -> Figure:
    """``risks`` has, for each event, the risk as hours x elements with the largest first."""
    with styled():
        size = (max(3.4 * len(risks), 6), 5.8)
        fig, axes = plt.subplots(2, len(risks), figsize=size, sharex=True, squeeze=False)
        for (top, bottom), (event, risk) in zip(axes.T, risks.items(), strict=True):
            _probability(top, table[event])
            _carriers(bottom, risk)
            top.set(title=event.capitalize())
            bottom.set(xlabel="Hour", ylabel=INDICES.get(event, "No risk index"))
            if table[event].probability.isna().all():
                top.text(0.5, 0.5, "no rating or limit", ha="center", transform=top.transAxes)
            for place in np.flatnonzero(table["note"] != ""):
                for ax in (top, bottom):
                    label = "no solution" if ax is top else None
                    ax.axvspan(place - 0.5, place + 0.5, fc="none", ec=_GREY, hatch="xx", lw=0, label=label)
        axes[0, 0].set(ylabel="Probability, at least one element")
        every = -(-len(table) // 8)
        ticks = range(every - 1, len(table), every)
        labels = [as_typed(table.index[tick]) for tick in ticks]
        for ax in axes[1]:
            ax.set_xticks(ticks, labels, rotation=90 if max(map(len, labels)) > 3 else 0)
        key = {
            label: line for ax in axes[0] for line, label in zip(*ax.get_legend_handles_labels(), strict=True)
        }
        fig.legend(key.values(), key.keys(), loc="outside lower center", ncols=min(len(key), 2 * len(risks)))
    return fig


def _probability(ax: Axes, system: pd.DataFrame) -> None:
    places = np.arange(len(system))
    ax.plot(places, system.probability.to_numpy(), marker="o", markersize=3, label="counted in the samples")
    ax.plot(places, system.if_independent.to_numpy(), marker="x", markersize=3, label="product formula")
    open_ = ((system.upper_bound > system.lower_bound) & system.probability.notna()).to_numpy()
    if open_.any():
        low, high = system.lower_bound[open_], system.upper_bound[open_]
        label = "bounds for failed samples"
        ax.bar(places[open_], high - low, bottom=low, color=COLOURS[0], alpha=0.3, label=label)
    ax.use_sticky_edges = False
    top = np.nan_to_num(system.upper_bound[system.probability.notna()].max()) or 1.0
    top = max(top, np.nan_to_num(system.if_independent.max()))
    ax.set_ylim(-0.04 * top, 1.06 * top)


def _carriers(ax: Axes, risk: pd.DataFrame) -> None:
    """Stacked bars, whose height is the index."""
    risk = risk.loc[:, risk.sum() > 0].fillna(0)
    places, height = np.arange(len(risk)), np.zeros(len(risk))
    bars, names = [], []
    for (name, values), colour, hatch in zip(risk.items(), COLOURS, _HATCHES, strict=False):
        bars.append(ax.bar(places, values, bottom=height, color=colour, hatch=hatch, ec="white", lw=0))
        names.append(as_typed(name))
        height = height + values.to_numpy()
    if (rest := risk.iloc[:, _NAMED:]).size:
        bars.append(ax.bar(places, rest.sum(axis=1), bottom=height, color=_GREY))
        names.append(f"{rest.shape[1]} more")
    if bars:
        ax.set_ylim(0, 1.5 * risk.sum(axis=1).max())  # room for the key
        ax.legend(bars, names, loc="upper center", ncols=2, fontsize=8, handlelength=1.4, columnspacing=1)
    else:
        ax.set_ylim(0, 1)
