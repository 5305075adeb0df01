"""The report's part on the hosting capacity of each bus."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from plflab.analysis.hosting.capacity import GAP, NEEDS_PLANT, NO_LIMIT, HostingCapacity
from plflab.io.report.figures import as_svg, plain_map
from plflab.io.report.markup import NumberText, folded, image, number, percent, table, text

_OPEN, _LISTED = 25, 500  # the rows that are shown at once, and in all


def headline(found: HostingCapacity) -> str:
    rows, target = found.table, f"At a risk of {_amount(found, found.without_plant.target)}"
    plant = "load" if found.settings["plant"].endswith("load") else "plant"
    sizes, unlimited = rows.capacity_mw.dropna(), int((rows.note == NO_LIMIT).sum())

    def at(bus: Any) -> str:
        return f"{number(sizes[bus])} MW at {rows['name'][bus]}"

    if not len(sizes):
        said = f"{target}, no hosting capacity was found."
    elif not sizes.any():
        said = f"{target}, no new {plant} fits{' at some buses' * bool(unlimited)}."
    else:
        span = at(sizes.idxmin())
        span = span if sizes.nunique() == 1 else f"from {span} to {at(sizes.idxmax())}"
        said = f"{target}, the largest new {plant} that fits is {span}."
    if unlimited:
        said += f" At {unlimited:,} of {len(rows):,} buses, even {found.settings['max_mw']:g} MW fits."
    if found.without_plant.risk > found.without_plant.target:
        said += f" The network is over that target without a new {plant}."
    if rows.note.isin([GAP, NEEDS_PLANT]).any():
        said += " Not every smaller size fits."
    return said


def section(found: HostingCapacity, title: str) -> Iterator[str]:
    def draw(figure: Figure) -> None:
        plain_map(found.plot(ax=figure.subplots()), len(found._elements["bus"]))

    settings, rows = found.settings, found.table.sort_values("capacity_mw", kind="stable")
    is_timed = "hours_per_year" in rows
    same = "time steps" if is_timed else f"{settings['samples']:,} samples"
    yield text("p", headline(found), "lead")
    yield text(
        "p",
        f"Each bus is tried alone, in the same {same}, so you cannot add the capacities of two buses. The "
        f"risk is that of breaking any network limit or having no solution. It is "
        f"{_amount(found, found.without_plant.risk)} in the network as it is. {plants(settings)}",
    )
    yield from (text("p", note, "warning") for note in found.notes)
    yield image(as_svg(draw, (9.5, 6), title), "The network, coloured by the hosting capacity of each bus")
    yield text("h3", "Buses, the lowest capacity first")
    yield table(_listed(found, rows.head(_OPEN)))
    if len(rest := rows.iloc[_OPEN:_LISTED]):
        yield folded(f"The next {len(rest):,}", table(_listed(found, rest)))
    yield text(
        "p",
        "hosting_capacity.csv has every bus, and hosting_ranges.csv has the ranges of sizes that fit.",
        "note",
    )
    yield from binding(rows, "Buses")


def plants(settings: Mapping[str, Any]) -> str:
    """What was assumed of the new plants."""
    said = [f"Profile, as a share of the size: {settings['profile']}."]
    if settings.get("power_factor") is not None:
        said.append(f"Power factor: {settings['power_factor']:g}.")
    return " ".join(
        said + [f"{key.capitalize()}: {settings[key]}." for key in ("phase", "control") if settings.get(key)]
    )


def binding(rows: pd.DataFrame, heading: str) -> Iterator[str]:
    """How many of the rows each limit stops."""
    causes = _causes(rows[rows.limited_by != ""])
    if len(counts := pd.DataFrame(causes).value_counts()):
        yield text("h3", "What stops a larger size")
        yield table(counts.head(_OPEN).reset_index(name=heading))
        if len(counts) > _OPEN:
            yield text("p", f"These are the first {_OPEN} of {len(counts):,}.", "note")


def _causes(rows: pd.DataFrame) -> dict[str, list[Any]]:
    headings = {"limited_by": "Limited by", "element": "Element", "outage": "Outage"}
    return {heading: rows[name].tolist() for name, heading in headings.items() if name in rows}


def _listed(found: HostingCapacity, rows: pd.DataFrame) -> pd.DataFrame:
    def interval(low: float, high: float) -> NumberText:
        ends = f"{number(low)} or more" if np.isnan(high) else f"{number(low)} to {number(high)}"
        return NumberText("–" if np.isnan(low) else ends)

    columns: dict[str, list[Any]] = {
        "Bus": rows["name"].tolist(),
        "Row": rows.index.tolist(),
        "Capacity, MW": list(map(number, rows.capacity_mw)),
        "95 % interval": list(map(interval, rows.ci_low, rows.ci_high)),
        **_causes(rows),
    }
    if (found.table.from_mw > 0).any():
        columns["Fits from, MW"] = list(map(number, rows.from_mw))
    if (found.table.failed > 0).any():
        columns["No solution"] = list(map(percent, rows.failed))
    return pd.DataFrame(columns | ({"Note": rows.note.tolist()} if rows.note.any() else {}), dtype=object)


def _amount(found: HostingCapacity, share: float) -> str:
    year = found.settings.get("year_hours")
    return percent(share) if year is None else f"{number(share * year)} hours a year"
