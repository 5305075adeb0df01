"""What a result shows of itself: how it was made, its extremes and its risks."""

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from plflab.powerflow.batch import counterpart, table_of
from plflab.results._sources.timed import Timed
from plflab.results.limits import limits_from
from plflab.results.text import Section

if TYPE_CHECKING:
    from plflab.results.result import Result

_EXTREMES = (
    ("lowest voltage, pu", "res_bus.vm_pu", "1%", pd.Series.idxmin),
    ("lowest voltage, pu", "res_bus_3ph.vm_min_pu", "1%", pd.Series.idxmin),
    ("highest voltage, pu", "res_bus.vm_pu", "99%", pd.Series.idxmax),
    ("highest voltage, pu", "res_bus_3ph.vm_max_pu", "99%", pd.Series.idxmax),
    ("highest unbalance, %", "res_bus_3ph.unbalance_percent", "99%", pd.Series.idxmax),
    ("highest line loading, %", "res_line.loading_percent", "99%", pd.Series.idxmax),
    ("highest transformer loading, %", "res_trafo.loading_percent", "99%", pd.Series.idxmax),
    ("hottest line, °C", "res_line.temperature_degree_celsius", "99%", pd.Series.idxmax),
    ("unserved load, MW", "res_bus.unserved_mw", "mean", pd.Series.idxmax),
    ("slack power, MW", "res_ext_grid.p_mw", "std", pd.Series.idxmax),
)


def overview(result: "Result") -> list[Section]:
    how = ", ".join(f"{name}={value!r}" for name, value in result.settings.items() if name != "samples")
    outcome = result._source.describe(result.method)
    sections: list[Section] = [
        (f"{result.method}{f' ({how})' * bool(how)}: {outcome}.{_solver(result)}", None)
    ]
    if (estimate := result._estimate()) is not None:
        sections.append(("The event aimed at", estimate.to_frame("").T))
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
    if isinstance(result._source, Timed):
        shown = ["hours_per_year", "ci_low", "ci_high", "spells_per_year", "longest_h"]
        shown += ["lower_bound", "upper_bound"] * bool(result.failed)
        shown += ["at_least_once", *["once_upper_bound"] * bool(result.failed)] * (
            result._source.path_count > 1
        )
        sections.append(
            ("Hours a year in which at least one element has the event", result.durations()[shown].dropna())
        )
    sections.append(("Extremes", pd.DataFrame(extremes).T.infer_objects()))
    return sections + replace(risk, notes=())._sections


def _solver(result: "Result") -> str:
    seconds = result.seconds_per_sample
    time = f"{1e3 * seconds:,.1f} ms" if seconds >= 1e-3 else f"{1e6 * seconds:.1f} µs"
    return f" Solver: {result.solver}{f', {time} a sample' * (seconds > 0)}." * bool(result.solver)
