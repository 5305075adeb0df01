"""The report's part on time."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from plflab.io.report import figures
from plflab.io.report.markup import NumberText, image, percent, table, text
from plflab.io.report.tables import ReportTables
from plflab.io.report.time_tables import TimeTables
from plflab.results.limits import NETWORK_EVENTS
from plflab.results.risk import ANY

_SPELLS, _ROWS = 10, 25  # the most rows of a table


def headline(tables: ReportTables, time: TimeTables) -> Iterator[str]:
    if (row := time.overall) is None:
        yield from _notes(time, "durations")
        return
    interval = f"95 % interval: {_amount(row.ci_low)} to {_amount(row.ci_high)}"
    yield text(
        "p",
        f"At least one network limit is broken for {_amount(row.hours_per_year)} hours a year ({interval}).",
        "lead",
    )
    share = percent(tables.risk.system.probability[ANY])
    said = f"That is {share} of the time, and the longest spell lasts {_amount(row.longest_h)} h."
    said = said if row.longest_h else "No solved step breaks a limit."
    if tables.result._timed.path_count > 1:
        said += (
            f" The chance of at least one spell in the period is {percent(row.at_least_once)} "
            f"(95 % interval: {percent(row.once_ci_low)} to {percent(row.once_ci_high)})."
        )
    yield text("p", said)
    if tables.result.failed:
        bounds = f"{_amount(row.lower_bound)} and {_amount(row.upper_bound)}"
        yield text("p", f"With the failed steps, it is between {bounds} hours a year.", "warning")


def section(tables: ReportTables, time: TimeTables, title: str) -> Iterator[str]:
    if (overall := time.overall) is not None:
        yield from _durations(tables, time.found["durations"])
    if overall is not None and overall.longest_h:
        yield from _spells(time.found["spells"])
        yield text("h3", "When a network limit is broken")
        yield image(
            figures.by_period(time.found["by_hour"], time.found["by_month"], title),
            "The share of the time with a broken limit, by hour of the day and by month",
        )
        yield text("p", "The lines are 95 % intervals. The hours are those of the local clock.", "note")
    if svg := figures.through_time(tables, title):
        is_kept = tables.result._source.keeps_samples
        yield text("h3", "Duration curves" + " and fan charts" * is_kept)
        yield image(svg, "The values through time of the elements that are most at risk")
        yield text(
            "p", "The elements most at risk, with the limit dashed, and any further variables.", "note"
        )
    yield from _totals(time)
    yield from _voltage_quality(time)


def _durations(tables: ReportTables, rows: pd.DataFrame) -> Iterator[str]:
    rows = rows[rows.hours_per_year.notna() & (rows.event.isin([ANY, *NETWORK_EVENTS]) | (rows.hours > 0))]
    columns = {"Event": rows.event, **_yearly(rows, "Hours a year", "hours_per_year")}
    if tables.result.failed:
        columns["With failed steps"] = _ranges(rows.lower_bound, rows.upper_bound)
    names = {"spells_per_year": "Spells a year", "mean_spell_h": "Mean spell, h", "longest_h": "Longest, h"}
    columns |= {heading: _amounts(rows[name]) for name, heading in names.items()}
    if has_paths := tables.result._timed.path_count > 1:
        columns["At least once in the period"] = [
            NumberText(
                f"{percent(row.at_least_once)} ({percent(row.once_ci_low)} to {percent(row.once_ci_high)})"
            )
            for row in rows.itertuples()
        ]
    yield text("h3", "Hours a year in which at least one element has the event")
    yield table(pd.DataFrame(columns, dtype=object))
    parts = "the paths" if has_paths else "parts of the record"
    yield text(
        "p",
        f"A spell is an unbroken run of steps with the event. Intervals come from how {parts} differ.",
        "note",
    )


def _spells(spells: pd.DataFrame) -> Iterator[str]:
    top = spells.sort_values("hours", ascending=False, kind="stable").head(_SPELLS)
    columns = {"Path": top.path} if "path" in top else {}
    columns |= {name.capitalize(): top[name].dt.strftime("%Y-%m-%d %H:%M %Z") for name in ("start", "end")}
    columns["Hours"] = _amounts(top.hours)
    if not top.complete.all():
        columns["Note"] = top.complete.map({True: "", False: "may have been longer"})
    yield text("h3", "The longest spells of any network limit")
    yield table(pd.DataFrame(columns, dtype=object))
    if len(spells) > len(top):
        yield text("p", f"These are the longest {len(top)} of {len(spells):,}.", "note")


def _totals(time: TimeTables) -> Iterator[str]:
    energy = time.found["energy"]
    energy = energy[(energy.mwh != 0) | (energy.energy == "losses")]
    columns = {"Energy": energy.energy, **_yearly(energy, "MWh a year", "mwh_per_year")}
    yield text("h3", "Energy")
    yield table(pd.DataFrame(columns | {"MWh in the period": _amounts(energy.mwh)}, dtype=object))
    if len(moved := time.found["operations"]):
        top = moved.sort_values("operations", ascending=False, kind="stable").head(_ROWS)
        columns = {
            "Element": top["name"],
            "Row": top.row,
            **_yearly(top, "Operations a year", "operations_per_year"),
        }
        yield text("h3", "Operations of tap changers and switched shunts")
        yield table(pd.DataFrame(columns | {"In the period": _amounts(top.operations)}, dtype=object))
        if len(moved) > len(top):
            yield text("p", f"These are the first {len(top)} of {len(moved):,}.", "note")


def _voltage_quality(time: TimeTables) -> Iterator[str]:
    yield text("h3", "The weekly voltage check of EN 50160")
    if (buses := time.found.get("en50160")) is None:
        yield text("p", f"It needs the voltages of every step. {time.notes['en50160'][-1]}", "note")
        return
    judged = buses[buses.weeks > 0]
    if judged.empty:
        yield text("p", "No bus is judged, since these limits hold only up to 36 kV.", "note")
        return
    yield from _notes(time, "en50160")
    yield text(
        "p", f"Buses that fail in at least one week: {(judged.failed > 0).sum():,} of {len(judged):,}."
    )
    judged = judged.assign(reach=(judged[["lowest_pu", "highest_pu"]] - 1).abs().max(axis=1))
    top = judged.sort_values(["failed", "reach"], ascending=False, kind="stable").head(_SPELLS)
    headings = {
        "name": "Bus",
        "weeks": "Weeks",
        "failed": "Failed",
        "undecided": "Undecided",
        "worst_week_percent": "Worst week beyond ±10 %, in %",
        "lowest_pu": "Lowest, pu",
        "highest_pu": "Highest, pu",
    }
    yield table(top[list(headings)].rename(columns=headings))
    yield text(
        "p", f"The worst {len(top)}. A week is undecided if it has not failed and is not complete.", "note"
    )


def _notes(time: TimeTables, name: str) -> Iterator[str]:
    return (text("p", note, "warning") for note in time.notes[name])


def _yearly(rows: pd.DataFrame, heading: str, column: str) -> dict[str, Any]:
    return {heading: _amounts(rows[column]), "95 % interval": _ranges(rows.ci_low, rows.ci_high)}


def _ranges(low: pd.Series, high: pd.Series) -> list[NumberText]:
    pairs = zip(low, high, strict=True)
    return [_amount(a) if pd.isna(a) else NumberText(f"{_amount(a)} to {_amount(b)}") for a, b in pairs]


def _amounts(values: pd.Series) -> list[NumberText]:
    return [_amount(each) for each in values]


def _amount(value: float) -> NumberText:
    if pd.isna(value):
        return NumberText("–")
    digits = 3 if value % 0.25 else 4  # quarters of an hour are exact
    return NumberText(f"{value:,.0f}" if abs(value) >= 100 else f"{value:.{digits}g}")
