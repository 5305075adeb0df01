"""The report's part on options."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from plflab.analysis.options import OptionComparison
from plflab.io.report.figures import as_svg
from plflab.io.report.markup import NumberText, image, number, percent, table, text
from plflab.results.risk import ANY


def headline(found: OptionComparison) -> str:
    rows, first = found.table.iloc[1:], found.table.index[0]
    if (surely := rows[rows.difference_high < 0]).empty:
        return f"No option surely has a lower risk than “{first}”."
    risk, best = found.table.iloc[:, 0], surely.difference.idxmin()
    before, after = (_writer(found)(risk[each]) for each in (first, best))
    unit = "" if "probability" in found.table else " hours a year"
    advice = " Read the notes under Options before you choose." * bool(found.notes)
    return f"Of the options, “{best}” lowers the risk most: from {before} to {after}{unit}.{advice}"


def section(found: OptionComparison, title: str) -> Iterator[str]:
    def draw(figure: Figure) -> None:
        left, right = figure.subplots(1, 2, sharey=True)
        found.plot(ax=left)
        found.plot(difference=True, ax=right)

    is_drawn, rows = "probability" in found.table, found.table
    same = f"{found.settings['samples']:,} samples" if is_drawn else "time steps"
    yield text(
        "p",
        f"Each option is solved in the same {same}. The change is from “{rows.index[0]}”, the file's own "
        "study. An option surely helps if the whole interval of its change is below zero. A "
        f"{'sample' if is_drawn else 'step'} without a solution counts as having every event.",
    )
    yield from (text("p", note, "warning") for note in found.notes)
    yield text("h3", "Any network limit")
    columns = {"Option": rows.index.tolist(), **_risk(found, rows), "Failed": rows.failed.tolist()}
    yield table(pd.DataFrame(columns, dtype=object))
    yield image(as_svg(draw, (9.5, 1.7 + 0.35 * len(rows)), title), "The risk of each option, and its change")
    events = found.events.drop(index=ANY, level="event")
    if len(events := events[events.lower_bound.groupby("event").transform("max") > 0]):
        yield text("h3", "By event")
        yield table(pd.DataFrame(_labels(events, "Event") | _risk(found, events), dtype=object))
    energy, unit = found.energy, "MW" if is_drawn else "MWh a year"
    if len(energy := energy[energy.iloc[:, 0].abs().groupby("quantity").transform("max") > 1e-12]):
        yield text("h3", "Mean power" if is_drawn else "Energy")
        columns = {unit: energy.iloc[:, 0].tolist(), **_changes(energy, number)}
        yield table(pd.DataFrame(_labels(energy, "Quantity") | columns, dtype=object))
    yield text("p", "options.csv, option_events.csv and option_energy.csv have these numbers.", "note")


def _labels(rows: pd.DataFrame, heading: str) -> dict[str, list[Any]]:
    return {heading: [label for label, _ in rows.index], "Option": [name for _, name in rows.index]}


def _risk(found: OptionComparison, rows: pd.DataFrame) -> dict[str, list[Any]]:
    written = _writer(found)
    return {
        "Probability" if "probability" in rows else "Hours a year": list(map(written, rows.iloc[:, 0])),
        "95 % interval": [_range(*ends, written) for ends in zip(rows.ci_low, rows.ci_high, strict=True)],
        **_changes(rows, written),
    }


def _changes(rows: pd.DataFrame, written: Callable[[float], NumberText]) -> dict[str, list[Any]]:
    """The first option's cells stay empty."""

    def signed(value: float) -> NumberText:
        return NumberText("+" * (value > 0) + "−" * (value < 0) + written(abs(value)))

    names = rows.index.get_level_values("option")
    cells = [
        (NumberText(),) * 2 if name == names[0] else (signed(change), _range(low, high, signed))
        for name, (change, low, high) in zip(
            names, rows.filter(like="difference").to_numpy().tolist(), strict=True
        )
    ]
    return {"Change": [each[0] for each in cells], "Its 95 % interval": [each[1] for each in cells]}


def _range(low: float, high: float, written: Callable[[float], NumberText]) -> NumberText:
    return NumberText("–" if np.isnan(low) else f"{written(low)} to {written(high)}")


def _writer(found: OptionComparison) -> Callable[[float], NumberText]:
    return percent if "probability" in found.table else number
