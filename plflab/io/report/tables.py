"""The tables that the report and the CSV files share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from plflab.errors import PlflabError, first_few
from plflab.io.report.time_tables import TimeTables
from plflab.methods.sampling.streaming import SUMMARISED
from plflab.powerflow.batch import counterpart
from plflab.results._sources.timed import Timed
from plflab.results.limits import limits_from
from plflab.results.result import Result


@dataclass(frozen=True)
class Origin:
    """The study file behind a result."""

    name: str
    text: str
    description: str
    files: dict[str, str]  # the SHA-256 of each file that it names
    inputs: pd.DataFrame
    dependence: list[str]
    warnings: list[str]


NEGLIGIBLE = 1e-12  # of a probability that comes from a formula


class ReportTables:
    """A result's risk, statistics and failed samples, each worked out once."""

    def __init__(self, result: Result, limits: Mapping[str, Any] | None, asked: list[str]) -> None:
        self.result, self.asked = result, list(dict.fromkeys(asked))
        self.limits = [each for each in limits_from(result._elements, limits) if each.applies.any()]
        for variable in [*asked, *(limit.variable for limit in self.limits)]:
            if result._index(variable).empty:
                raise PlflabError(f"The network has no element with {variable}; leave that variable out.")
        self.overrides = dict(limits or {})
        self.risk = result.risk(**self.overrides)
        self.time = TimeTables(result, self.overrides) if isinstance(result._source, Timed) else None
        self.unit = "steps" if self.time else "samples"

    @cached_property
    def variables(self) -> list[str]:
        """Voltages and real flows, what the limits judge, and what was asked for."""
        available = self.result.variables
        usual = [counterpart(name, available) for name in SUMMARISED]
        names = [*usual, *(limit.variable for limit in self.limits), *self.asked]
        return [name for name in dict.fromkeys(names) if name in available]

    @property
    def saved(self) -> list[str]:
        """A time series keeps every step, so it leaves out the flows that nobody asked for."""
        if self.time is None or not self.result._source.keeps_samples:
            return self.variables
        states = [name for name in self.result.variables if name.endswith((".tap_pos", ".soc_percent"))]
        return [*(name for limit in self.limits for name in limit.variables), *states, *self.asked]

    @cached_property
    def _summaries(self) -> dict[str, pd.DataFrame]:
        return {name: self.result._summary(name) for name in self.variables}

    @cached_property
    def notes(self) -> list[str]:
        """Those of the risk, and any doubts about the statistics."""
        found = {name: self.result._summary_doubts(name, table) for name, table in self._summaries.items()}
        doubted = [name for name, doubts in found.items() if doubts]
        notes = [*self.risk.notes, *(found[name][0] for name in doubted[:1])]
        return notes + [f"The quantiles of {first_few(doubted[1:])} are in doubt too."] * (len(doubted) > 1)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        table = pd.concat(self._summaries, names=["variable", "row"])
        return table.rename(columns={"1%": "q01", "50%": "q50", "99%": "q99"}).reset_index()

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """``risk.elements``, with each row's variable and its spread."""
        judged = pd.DataFrame(
            [(each.event, each.table, each.variable, each.upper) for each in self.limits],
            columns=["event", "table", "variable", "upper"],
        )
        spread = self.statistics[["variable", "row", "std"]]
        return self.risk.elements.merge(judged, how="left").merge(spread, how="left")

    @cached_property
    def failed(self) -> pd.DataFrame:
        """The inputs of the failed samples that the result has kept."""
        if self.result.samples:
            return self.result.failed_inputs
        return pd.DataFrame(columns=self.result._source.input_names).rename_axis("sample")

    @cached_property
    def estimate(self) -> pd.Series | None:
        return self.result._estimate()
