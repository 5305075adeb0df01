"""What the report says."""

import platform
import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.installation import software
from plflab.errors import first_few
from plflab.io.report import figures, over_time
from plflab.io.report.extras import EXTRAS
from plflab.io.report.markup import NumberText, document, folded, image, percent, table, text
from plflab.io.report.tables import NEGLIGIBLE, Origin, ReportTables
from plflab.plotting.curves import axis_label
from plflab.results.limits import NETWORK_EVENTS
from plflab.results.result import Result
from plflab.results.risk import ANY, INDICES

_RANKED, _FAILURES, _INPUTS = 25, 15, 500  # the most rows of each table


def page(tables: ReportTables, title: str, origin: Origin | None, extras: Mapping[str, Any]) -> str:
    """``extras`` has what each further analysis found, by its key in ``EXTRAS``."""
    sections: dict[str, Iterable[str]] = {
        **({} if tables.time is None else {"Through time": over_time.section(tables, tables.time, title)}),
        "Risk ranking": _ranking(tables),
        **{EXTRAS[key].heading: EXTRAS[key].section(found, title) for key, found in extras.items()},
        "Network map": _map(tables, title),
        "Distributions": _distributions(tables, title),
        f"Failed {tables.unit}": _failures(tables, origin),
        "Inputs": _inputs(tables, origin),
        "Repeating the run": _repeating(tables, origin),
    }
    leads = (text("p", EXTRAS[key].headline(found), "lead") for key, found in extras.items())
    return document(title, [*_summary(tables, origin), *leads], sections)


def _is_solved(result: Result) -> bool:
    """Whether each sample is a full load flow."""
    return result._source.is_exact(result.method)


def _summary(tables: ReportTables, origin: Origin | None) -> Iterator[str]:
    result, overall = tables.result, tables.risk.system.loc[ANY]
    if origin and origin.description:
        yield text("p", origin.description)
    if (estimate := tables.estimate) is not None:
        yield text(
            "p", f"The event aimed at, {estimate.name}, has the probability {_stated(estimate)}.", "lead"
        )
        yield text(
            "p",
            f"{estimate.hits:,.0f} samples have it, and count as {estimate.effective_hits:,.0f} by their "
            "weights. The samples were steered towards it, so other probabilities are less certain.",
        )
    if tables.time is not None:
        yield from over_time.headline(tables, tables.time)
    elif not np.isnan(overall.probability):
        yield text(
            "p", f"The probability of breaking at least one network limit is {_stated(overall)}.", "lead"
        )
    size = f"{len(result._elements['bus']):,} buses, {len(result._source.input_names):,} inputs"
    if tables.time is not None:
        yield text("p", f"{size}, {result.method}: {result._source.describe(result.method)}.")
    elif _is_solved(result):
        failed = f"{result.failed:,}" if result.failed else "none"
        yield text(
            "p", f"{size}, {result.method}: {result.samples:,} AC samples, {failed} without a solution."
        )
    else:
        yield text(
            "p",
            f"{size}, {result.method}. This method approximates the load flow, and no interval here includes "
            "the error of that. Confirm what matters with monte-carlo.",
            "warning",
        )
    if result.failed and tables.time is None and not np.isnan(overall.probability):
        bounds = f"{percent(overall.lower_bound)} and {percent(overall.upper_bound)}"
        yield text("p", f"With the failed samples, that probability is between {bounds}.", "warning")
    warnings = origin.warnings if origin else []
    for warning in dict.fromkeys([*tables.notes, *warnings]):
        yield text("p", warning, "warning")


def _stated(row: pd.Series) -> str:
    return f"{percent(row.probability)} (95 % interval: {percent(row.ci_low)} to {percent(row.ci_high)})"


def _probabilities(rows: pd.DataFrame, tables: ReportTables) -> dict[str, list[NumberText]]:
    def ranges(low: str, high: str) -> list[NumberText]:
        pairs = zip(rows[low], rows[high], strict=True)
        return [percent(a) if np.isnan(a) else NumberText(f"{percent(a)} to {percent(b)}") for a, b in pairs]

    columns = {
        "Share of the time" if tables.time else "Probability": [percent(each) for each in rows.probability]
    }
    if rows.ci_low.notna().any():
        columns["95 % interval"] = ranges("ci_low", "ci_high")
    if tables.result.failed:
        columns[f"With failed {tables.unit}"] = ranges("lower_bound", "upper_bound")
    return columns


def _ranking(tables: ReportTables) -> Iterator[str]:
    result, risk, rows = tables.result, tables.risk, tables.ranking
    yield text("h3", "At least one element has the event")
    system = risk.system[risk.system.index.isin([ANY, *NETWORK_EVENTS]) | risk.system.if_independent.notna()]
    indices = [risk.indices.get(INDICES.get(event), np.nan) for event in system.index]
    yield table(
        pd.DataFrame({"Event": system.index, **_probabilities(system, tables), "Risk index": indices})
    )

    likely = rows[rows.probability > (0 if result.samples else NEGLIGIBLE)]
    of_network = likely.event.isin(NETWORK_EVENTS)
    yield text("h3", "Buses and branches, the most probable violation first")
    yield from _ranked(likely[of_network], tables)
    yield text(
        "p",
        "Severity is 0 for a mean at 1 pu or at half the limit, and 1 for a mean at the limit. "
        "Risk is probability times severity, and an event's index is the sum of its risks "
        "(Prusty 2019, eqs 3.16 to 3.20).",
        "note",
    )
    if not of_network.all():
        yield text("h3", "Generators outside their ranges")
        yield from _ranked(likely[~of_network], tables)
    unjudged = rows[rows.probability.isna() & rows.event.isin(NETWORK_EVENTS)]
    for note, group in unjudged.drop_duplicates(["table", "row", "note"]).groupby("note"):
        yield text("p", f"Not judged ({note}): {first_few(group['name'], 6)}.", "warning")


def _ranked(rows: pd.DataFrame, tables: ReportTables) -> Iterator[str]:
    if rows.empty:
        yield text("p", "No violation was found.")
        return
    top = rows.head(_RANKED)
    columns = {
        "Element": top["name"].tolist(),
        "Row": top.row.tolist(),
        "Event": top.event.tolist(),
        **_probabilities(top, tables),
    }
    for name in ("limit", "mean"):
        pairs = zip(top[name], top.variable, strict=True)
        columns[name.capitalize()] = [NumberText(f"{x:.4g} {axis_label(of)[1]}") for x, of in pairs]
    if top.risk.notna().any():
        for name in ("severity", "risk"):
            columns[name.capitalize()] = [NumberText(f"{x:.3g}") for x in top[name]]
    if top.note.any():
        columns["Note"] = top.note.tolist()
    yield table(pd.DataFrame(columns, dtype=object))
    if len(rows) > len(top):
        yield text("p", f"These are the first {len(top)} of {len(rows):,}.", "note")


def _map(tables: ReportTables, title: str) -> Iterator[str]:
    yield image(
        figures.network_map(tables, title), "The network, coloured by the probability of breaking a limit"
    )
    yield text("p", "Each bus and branch is coloured by its most probable violation.", "note")


def _distributions(tables: ReportTables, title: str) -> Iterator[str]:
    if svg := figures.nearest_to_limits(tables, title):
        yield image(svg, "The densities of the elements that are most at risk, with their limits")
        caption = "The elements most at risk, or else nearest to a limit. The dashed line is the limit."
        yield text("p", caption, "note")
    for name, svg in figures.asked_for(tables, title):
        yield text("h3", name)
        yield image(svg, f"The density and the cumulative distribution of {name}")
    extremes = dict(tables.result._sections)["Extremes"]
    if extremes is not None and len(extremes):
        yield text("h3", "Extremes, with their quantiles")
        yield table(
            extremes.reset_index(names="").rename(columns={"name": "element"}).rename(columns=str.capitalize)
        )


def _failures(tables: ReportTables, origin: Origin | None) -> Iterator[str]:
    result, failed = tables.result, tables.failed
    if not result.failed:
        solved = f"None: all {result.samples:,} {tables.unit} have a load-flow solution."
        unknown = (
            "This method does not solve samples, so it cannot tell whether some inputs have no solution."
        )
        yield text("p", solved if _is_solved(result) else unknown)
        return
    drawn = result.samples or result.settings["samples"]
    which = "have no load-flow solution" if result.samples else "are in clusters without a load-flow solution"
    which += ", or a value of a profile is missing" * bool(tables.time and failed.isna().any(axis=None))
    share: str = percent(result.failed / drawn)
    if tables.estimate is not None:
        share = f"{percent(result.weights[~result.converged].sum())} by their weights"
    yield text(
        "p",
        f"{result.failed:,} of {drawn:,} {tables.unit} ({share}) {which}. Statistics describe the others. "
        f"Failed {tables.unit} are usually the worst, so the ranking also gives each probability "
        "if none and if all of them have the event.",
        "warning",
    )
    if failed.empty or failed.columns.empty:
        return
    if origin is not None:
        usual = origin.inputs.set_index("input")[["mean", "std"]]
    else:
        usual = (result.inputs if result._source.keeps_samples else failed).agg(["mean", "std"]).T
    shift = ((failed.mean() - usual["mean"]) / usual["std"].where(usual["std"] > 0)).abs()
    shift = shift.mask(failed.isna().any(), np.inf)  # a missing value is the cause
    shown = failed[shift.sort_values(ascending=False, kind="stable").index[:6]].head(_FAILURES)
    names = [name.capitalize() for name in shown.index.names] if tables.time else "Sample"
    yield table(shown.reset_index(names=names, allow_duplicates=True))
    rest = f" failed.csv has {len(failed):,} of them, with every input." if origin else ""
    yield text("p", f"The first {len(shown)}, with up to six of their inputs.{rest}", "note")


def _inputs(tables: ReportTables, origin: Origin | None) -> Iterator[str]:
    rows = pd.DataFrame({"input": tables.result._source.input_names}) if origin is None else origin.inputs
    if tables.time is not None:
        rows = rows.rename(columns={"distribution": "record"})
    elif origin is not None:
        for line in origin.dependence or ["none"]:
            yield text("p", f"Dependence: {line}.")
    listed = table(rows.head(_INPUTS).rename(columns=str.capitalize))
    count = f"The first {_INPUTS} of {len(rows):,}" if len(rows) > _INPUTS else f"All {len(rows)}"
    yield listed if len(rows) <= 12 else folded(f"{count} inputs", listed)


def _repeating(tables: ReportTables, origin: Origin | None) -> Iterator[str]:
    result = tables.result
    if origin is None:
        yield text("p", "This study was built in Python, so keep its script. It ran with these settings.")
    else:
        yield text("p", f"Save this text as {origin.name}, and run the command below it.")
        yield text("pre", origin.text)
        yield text("pre", f"plflab run {shlex.quote(origin.name)} --out results")
        if origin.files:
            yield text("p", "It needs these files, at these paths from its own folder.")
            yield table(pd.DataFrame(origin.files.items(), columns=["File", "SHA-256"]))
    versions = ", ".join(f"{name} {version}" for name, version in software().items())
    rows = {"method": result.method, **result.settings, "solver": result.solver or "not recorded"}
    if tables.overrides:
        rows["limits"] = tables.overrides
    rows["report written with"] = f"{versions}, on {platform.system()} {platform.machine()}"
    yield table(pd.DataFrame({"Setting": list(rows), "Value": list(map(str, rows.values()))}))
