"""What warns that an answer of a result is doubtful."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from plflab._core.types import Bools, Floats
from plflab.results.limits import Limit, limits_of
from plflab.study.elements import Elements

if TYPE_CHECKING:
    from plflab.results.risk import Risk


class Statistic(NamedTuple):
    """An answer for each row: its "mean" or "std", or its "quantile", "above" or "below" at points."""

    kind: str
    values: Floats
    points: Floats | None = None
    rows: Bools | bool = True  # those that were asked for


class Guard:
    """It gives the texts of the warnings that an answer deserves. This one, for exact samples, has none."""

    def of_variable(self, variable: str, answer: Statistic) -> list[str]:
        return []

    def of_risk(self, risk: Risk, limits: Sequence[Limit]) -> list[str]:
        return []

    def to_save(self, variables: Sequence[str]) -> dict[str, Any]:
        """Its entries under ``run`` in a saved result."""
        return {}


class SavedGuard(Guard):
    """A loaded result has no network, so it repeats what was found when it was saved."""

    def __init__(self, doubts: Mapping[str, list[str]], elements: Elements) -> None:
        self._doubts, self._elements = doubts, elements

    def of_variable(self, variable: str, answer: Statistic) -> list[str]:
        return self._doubts.get(variable, []) if answer.points is not None else []

    def of_risk(self, risk: Risk, limits: Sequence[Limit]) -> list[str]:
        changed = [
            limit.variable
            for limit, own in zip(limits, limits_of(self._elements, {}), strict=True)
            if not np.array_equal(limit.values, own.values, equal_nan=True)
        ]
        return [doubt for name in dict.fromkeys(["risk", *changed]) for doubt in self._doubts.get(name, [])]

    def to_save(self, variables: Sequence[str]) -> dict[str, Any]:
        return {"doubts": {name: each for name, each in self._doubts.items() if name in ("risk", *variables)}}
