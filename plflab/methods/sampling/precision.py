"""When to stop a Monte Carlo run: once its 95 % confidence intervals are narrow enough."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from scipy import special

from plflab.methods.options import POSITIVE, Allowed
from plflab.results._sources.streamed import Streamed
from plflab.results.distributions import binomial_interval
from plflab.results.limits import NETWORK_EVENTS, Limit, limits_from
from plflab.study.problem import Problem

_CONFIDENCE = 0.95
_FEWEST = 100  # with fewer samples, an estimated spread is itself too uncertain
_PROBABILITY = "an over-limit probability"


def _is_precision(given: Any) -> bool:
    targets = list(given.values()) if isinstance(given, Mapping) else [given]
    return bool(targets) and all(map(POSITIVE.accepts, targets))


_WANTED = "a positive number for over-limit probabilities, or for means, say, {'res_bus.vm_pu': 1e-4}"
Precision = Annotated[float | Mapping[str, float], Allowed(_WANTED, _is_precision)]


@dataclass(frozen=True)
class StoppingRule:
    """The half-widths wanted: of some variables' means in every row, or of the limits' probabilities."""

    targets: dict[str, float]
    limits: list[Limit]

    @property
    def variables(self) -> list[str]:
        return [name for name in self.targets if name != _PROBABILITY]

    def shortfall(self, summary: Streamed) -> str:
        """In words; nothing once the rule is met."""
        widths = {
            name: self._half_width(summary, name) if summary.solved else np.inf for name in self.targets
        }
        name = max(self.targets, key=lambda each: widths[each] / self.targets[each])
        if summary.solved >= _FEWEST and widths[name] <= self.targets[name]:
            return ""
        return (
            f"{summary.solved:,} solutions give {name} to ±{widths[name]:.2g}, "
            f"and ±{self.targets[name]:g} was asked for"
        )

    def _half_width(self, summary: Streamed, name: str) -> float:
        if name != _PROBABILITY:
            error = summary.distributions(name).std() / np.sqrt(summary.solved)
            return float(special.ndtri(0.5 + _CONFIDENCE / 2) * np.nanmax(error, initial=0))
        found = np.concatenate([summary.judge(limit).probability for limit in self.limits])
        probability = np.unique(np.nan_to_num(found))
        low, high = binomial_interval(probability, summary.solved, _CONFIDENCE)
        return float(np.maximum(high - probability, probability - low).max())


def stopping_rule(
    precision: Precision | None, problem: Problem, limits: Mapping[str, Any] | None
) -> StoppingRule | None:
    if precision is None:
        return None
    targets = dict(precision) if isinstance(precision, Mapping) else {_PROBABILITY: precision}
    judged = limits_from(problem.elements, limits) if _PROBABILITY in targets else []
    return StoppingRule(targets, [limit for limit in judged if limit.event in NETWORK_EVENTS])
