"""The tables of a time series that the report and the CSV files share."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from plflab.errors import PlflabError, holding
from plflab.results.result import Result
from plflab.results.risk import ANY

NAMES = ("durations", "spells", "by_hour", "by_month", "energy", "operations", "en50160")


class TimeTables:
    """``found`` has those of ``NAMES`` that the result can give, and ``notes`` what must be said of each."""

    def __init__(self, result: Result, limits: Mapping[str, Any]) -> None:
        self.found: dict[str, pd.DataFrame] = {}
        self.notes: dict[str, list[str]] = {}
        makers = {
            "durations": lambda: result.durations(**limits).reset_index(names="event"),
            "spells": lambda: result.spells(**limits),
            "by_hour": lambda: result.risk_by("hour", **limits).reset_index(),
            "by_month": lambda: result.risk_by("month", **limits).reset_index(),
            "energy": lambda: result.energy().reset_index(names="energy"),
            "operations": result.operations,
            "en50160": lambda: result.en50160().reset_index(names="row"),
        }
        for name in NAMES:
            with holding() as held:
                try:
                    self.found[name], refusal = makers[name](), []
                except PlflabError as error:  # a streamed or saved result lacks some values
                    refusal = [str(error)]
            self.notes[name] = [*held, *refusal]

    @property
    def overall(self) -> pd.Series | None:
        """The durations of any network limit, if they are known."""
        if "durations" not in self.found:
            return None
        row = self.found["durations"].set_index("event").reindex([ANY]).iloc[0]
        return None if pd.isna(row.hours_per_year) else row
