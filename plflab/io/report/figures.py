"""The report's figures, as SVG. Their text stays text, so a browser draws names in any script."""

import calendar
import io
import re
import warnings
from collections.abc import Callable, Hashable, Iterator
from functools import partial

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plflab.io.report.tables import NEGLIGIBLE, ReportTables
from plflab.plotting.curves import as_typed, axis_label, draw_curves
from plflab.plotting.network import draw_network
from plflab.plotting.style import COLOURS, styled
from plflab.results.limits import NETWORK_EVENTS
from plflab.results.result import Result

_PANELS, _COLUMNS = 6, 3
_MOST_SHAPES = 3_000  # a map of more buses is a picture, which keeps the file small
_SVG: dict = {"svg.fonttype": "none", "svg.hashsalt": "plflab", "svg.image_inline": True}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def network_map(tables: ReportTables, title: str) -> str:
    def draw(figure: Figure) -> None:
        elements = tables.result._elements
        plain_map(draw_network(elements, tables.risk, None, figure.subplots()), len(elements["bus"]))

    return as_svg(draw, (9.5, 6), title)


def plain_map(ax: Axes, buses: int) -> None:
    for label in ax.texts:  # with its halo, a name would be saved as outlines
        label.set(path_effects=[], bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5})
    for collection in ax.collections:
        collection.set_rasterized(buses > _MOST_SHAPES)


def nearest_to_limits(tables: ReportTables, title: str) -> str | None:
    rows = _critical(tables.ranking)
    if rows.empty:
        return None
    lines = -(-len(rows) // _COLUMNS)

    def draw(figure: Figure) -> None:
        for number, row in enumerate(rows.itertuples(), 1):
            ax = figure.add_subplot(lines, min(len(rows), _COLUMNS), number)
            _curves(tables.result, row.variable, [row.row], ax)
            ax.axvline(row.limit, color=COLOURS[1], linestyle="--")
            x, y = (np.asarray(each) for each in ax.lines[0].get_data())
            beyond = x > row.limit if row.upper else x < row.limit
            ax.fill_between(x, y, where=beyond, color=COLOURS[1], alpha=0.3, linewidth=0)
            ax.set_title(f"{as_typed(_short(row.name))}\n{row.event}, limit {row.limit:.4g}", fontsize=10)
            ax.set_ylim(bottom=0)
            ax.locator_params(axis="x", nbins=5)
            ax.xaxis.label.set_fontsize(9)
            ax.legend([], []).remove()

    return as_svg(draw, (9.5, 2.9 * lines), title)


def asked_for(tables: ReportTables, title: str) -> Iterator[tuple[str, str]]:
    """Each further variable, for the three rows that vary most."""

    def draw(variable: str, figure: Figure) -> None:
        left, right = figure.subplots(1, 2)
        own = tables.statistics[tables.statistics.variable == variable]
        rows = own.sort_values("std", ascending=False, kind="stable").row.head(3).tolist()
        _curves(tables.result, variable, rows, left).legend([], []).remove()
        _curves(tables.result, variable, rows, right, cumulative=True)

    for variable in tables.asked:
        yield f"{axis_label(variable)[0]} ({variable})", as_svg(partial(draw, variable), (9.5, 3.2), title)


def by_period(hours: pd.DataFrame, months: pd.DataFrame, title: str) -> str:
    """From the tables of ``risk_by``."""

    def draw(figure: Figure) -> None:
        left, right = figure.subplots(1, 2)
        for ax, rows, period in ((left, hours, "hour"), (right, months, "month")):
            ax.bar(rows[period], 100 * rows.probability, color=COLOURS[0], alpha=0.5)
            ax.vlines(
                rows[period], 100 * rows.ci_low, 100 * rows.ci_high, color="black", linewidth=1, zorder=3
            )
            ax.set(ylabel="Share of the time (%)", ylim=(0, None))
        left.set(xlabel="Hour of the day", xticks=range(0, 24, 3), xlim=(-0.7, 23.7))
        right.set(xlabel="Month", xlim=(0.3, 12.7))
        right.set_xticks(range(1, 13), calendar.month_abbr[1:], fontsize=9)

    return as_svg(draw, (9.5, 3.2), title)


def through_time(tables: ReportTables, title: str) -> str | None:
    """A duration curve and a fan chart of the worst element of some events, and of each further variable."""
    result, worst = tables.result, _critical(tables.ranking).drop_duplicates("event").head(_COLUMNS)
    lines = [(row.variable, row.row, row.limit) for row in worst.itertuples()]
    lines += [(variable, None, None) for variable in tables.asked]

    def draw(figure: Figure) -> None:
        grid = figure.subplots(len(lines), 1 + result._source.keeps_samples, squeeze=False)
        for (variable, row, limit), axes in zip(lines, grid, strict=True):
            result.plot_duration(variable, None if row is None else [row], ax=axes[0])
            for ax in axes[1:]:
                result.plot_fan(variable, row, ax=ax)
                ax.legend(ncols=4, fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
                ax.set_title(as_typed(_short(result._selection(variable, row)[1][0])), fontsize=10, pad=22)
                for artist in (*ax.collections, *ax.lines):
                    artist.set_rasterized(np.size(ax.lines[0].get_ydata()) > _MOST_SHAPES)
            for ax in axes if limit is not None else ():
                ax.axhline(limit, color=COLOURS[1], linestyle="--")

    return as_svg(draw, (9.5, 3.1 * len(lines)), title) if lines else None


def _curves(result: Result, variable: str, rows: list[Hashable], ax: Axes, cumulative: bool = False) -> Axes:
    return draw_curves(*result._selection(variable, rows), variable, cumulative, ax, None)


def _critical(ranking: pd.DataFrame) -> pd.DataFrame:
    """The worst element of each event, then the second worst, and so on.

    Those with no violation follow, by how many standard deviations they are from their limit.
    """
    rows = ranking[ranking.event.isin(NETWORK_EVENTS) & ranking.probability.notna()]
    rows = rows[rows["std"] > 1e-7 * rows["mean"].abs().clip(lower=1)]  # a constant has no density
    rows = rows.assign(margin=(rows.limit - rows["mean"]).abs() / rows["std"])
    rows = rows.sort_values(["probability", "margin"], ascending=[False, True], kind="stable")
    rows = rows.assign(turn=rows.groupby("event").cumcount(), safe=rows.probability <= NEGLIGIBLE)
    return pd.concat([rows[~rows.safe].sort_values("turn", kind="stable"), rows[rows.safe]]).head(_PANELS)


def _short(name: str, most: int = 32) -> str:
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most - 1]}…"


def as_svg(draw: Callable[[Figure], None], inches: tuple[float, float], title: str) -> str:
    """The title stays with a figure that is copied out of the report."""
    text = io.StringIO()
    with styled(), matplotlib.rc_context(_SVG | {"text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure(figsize=inches)
        figure.set_layout_engine("constrained", hspace=0.08)
        figure.suptitle(as_typed(_short(title, 110)), x=0.005, ha="left", fontsize=8, color="#555555")
        draw(figure)
        figure.savefig(text, format="svg", dpi=150, metadata={"Date": None})
    return _NOT_IN_XML.sub(" ", text.getvalue())
