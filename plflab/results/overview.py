"""What a result shows of itself: how it was made, its extremes and its risks."""

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from plflab.powerflow.batch import counterpart, table_of
from plflab.results._sources.streamed import Streamed
from plflab.results._sources.weighted import Weighted
from plflab.results.limits import limits_from
from plflab.results.text import Section

if TYPE_CHECKING:
    from plflab.results.result import Result

# The methods whose samples are not load flows
MODELS = {"linear": "the linearised load flow", "polynomial-chaos": "a fitted polynomial"}

_EXTREMES = (
    ("lowest voltage, pu", "res_bus.vm_pu", "1%", pd.Series.idxmin),
    ("lowest voltage, pu", "res_bus_3ph.vm_min_pu", "1%", pd.Series.idxmin),
    ("highest voltage, pu", "res_bus.vm_pu", "99%", pd.Series.idxmax),
    ("highest voltage, pu", "res_bus_3ph.vm_max_pu", "99%", pd.Series.idxmax),
    ("highest unbalance, %", "res_bus_3ph.unbalance_percent", "99%", pd.Series.idxmax),
    ("highest line loading, %", "res_line.loading_percent", "99%", pd.Series.idxmax),
    ("highest transformer loading, %", "res_trafo.loading_percent", "99%", pd.Series.idxmax),
    ("hottest line, °C", "res_line.temperature_degree_celsius", "99%", pd.Series.idxmax),
    ("slack power, MW", "res_ext_grid.p_mw", "std", pd.Series.idxmax),
)


def overview(result: "Result") -> list[Section]:
    how = ", ".join(f"{name}={value!r}" for name, value in result.settings.items() if name != "samples")
    sections: list[Section] = [(f"{result.method} ({how}): {_outcome(result)}.{_solver(result)}", None)]
    if isinstance(result._source, Weighted):
        sections.append(("The event aimed at", result.estimate().to_frame("").T))
    extremes, variables, doubts = {}, result.variables, list[str]()
    for title, balanced, column, pick in _EXTREMES:
        if (variable := counterpart(balanced, variables)) in variables:
            table = result._summary(variable)
            doubts = doubts or result._summary_doubts(variable, table)
            table = table[result._elements[table_of(variable)].get("rated", slice(None))]
            if table[column].notna().any():
                extremes[title] = table.loc[pick(table[column])]
    risk = result._risk(limits_from(result._elements, None))[0]
    sections[1:1] = [(note, None) for note in dict.fromkeys([*risk.notes, *doubts])]
    sections.append(("Extremes", pd.DataFrame(extremes).T.infer_objects()))
    return sections + replace(risk, notes=())._sections()


def _solver(result: "Result") -> str:
    seconds = result.seconds_per_sample
    time = f"{1e3 * seconds:,.1f} ms" if seconds >= 1e-3 else f"{1e6 * seconds:.1f} µs"
    return f" Solver: {result.solver}{f', {time} a sample' * (seconds > 0)}." * bool(result.solver)


def _outcome(result: "Result") -> str:
    drawn = result.samples or result.settings.get("samples", 0)
    failed = f"{result.failed:,} failed ({result.failed / drawn:.3%})" if result.failed else "none failed"
    if result.method == "point-estimate":
        return "from the moments of a few load flows, which check() tests"
    if not result.samples:
        lost = f"; of the samples behind its clusters, {failed}" if result.failed else ""
        return f"from the linearised load flow, which check() tests{lost}"
    if result.method in MODELS:
        return f"{drawn:,} samples from {MODELS[result.method]}, which check() tests"
    kind = {Streamed: "streamed ", Weighted: "weighted "}.get(type(result._source), "")
    return f"{drawn:,} {kind}samples, {failed}"
