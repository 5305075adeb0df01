"""The doubts that a result can raise about its answers without solving a load flow."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from plflab._core.types import Bools, Floats
from plflab.errors import first_few
from plflab.powerflow.batch import table_of
from plflab.results._sources.streamed import Streamed
from plflab.results.limits import Limit
from plflab.results.risk import Risk
from plflab.study.elements import Elements


class Claim(NamedTuple):
    """What a method says of each row: its "mean", "std", or "quantile" or probability "above" at points."""

    kind: str
    values: Floats
    points: Floats | None = None
    rows: Bools | bool = True  # those that were asked for


class SavedGuard:
    """A loaded result has no network, so it repeats what was found when it was saved."""

    def __init__(self, doubts: Mapping[str, list[str]], own: Callable[[], Sequence[Limit]]) -> None:
        self._doubts, self._own = doubts, own

    def of_variable(self, variable: str, claim: Claim) -> list[str]:
        return self._doubts.get(variable, []) if claim.points is not None else []

    def of_risk(self, risk: Risk, limits: Sequence[Limit]) -> list[str]:
        changed = [
            limit.variable
            for limit, own in zip(limits, self._own(), strict=True)
            if not np.array_equal(limit.values, own.values, equal_nan=True)
        ]
        return [doubt for name in dict.fromkeys(["risk", *changed]) for doubt in self._doubts.get(name, [])]

    def to_save(self, variables: Sequence[str], risk: Risk, limits: Sequence[Limit]) -> dict[str, list[str]]:
        return {name: doubts for name, doubts in self._doubts.items() if name in ("risk", *variables)}


class BinGuard:
    """A streamed run knows only roughly where the samples of an open or a crowded bin lie."""

    def __init__(self, source: Streamed, elements: Elements) -> None:
        self._source, self._elements = source, elements

    def of_variable(self, variable: str, claim: Claim) -> list[str]:
        if claim.points is None:
            return []
        is_quantile = claim.kind == "quantile"
        points = claim.values if is_quantile else claim.points
        return [doubt for x in points.T for doubt in self._at(variable, x, not is_quantile)][:1]

    def of_risk(self, risk: Risk, limits: Sequence[Limit]) -> list[str]:
        return [
            doubt
            for limit in limits
            if limit.applies.any() and not any(tally.is_of(limit) for tally in self._source.tallies)
            for doubt in self._at(limit.variable, limit.values, True)
        ]

    def _at(self, variable: str, x: Floats, with_spikes: bool) -> list[str]:
        if not (rows := self._source.histograms[variable].is_guess(x, with_spikes)).any():
            return []
        names = first_few(self._elements[table_of(variable)]["name"][rows], 3)
        return [
            f"This streamed run has too coarse a bin there for {variable} at {names}. prob_interval() allows "
            "for that; for an exact answer give stream=False, or put the limit in limits=."
        ]
