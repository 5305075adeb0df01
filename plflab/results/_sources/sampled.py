"""The outcome of a sampling method: every sample's inputs, whether it was solved, and its results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from plflab._core.threads import over_ranges
from plflab._core.types import Bools, Floats
from plflab.powerflow.batch import Batch, table_of
from plflab.results.distributions import Empirical, binomial_interval
from plflab.results.limits import Judgement, Limit
from plflab.study.linear_model import Linear

_CACHE_BYTES = 256 << 20


def _nothing(variable: str) -> dict[str, Floats]:
    return {}


class Counted:
    """An outcome whose probabilities are counts of equally likely samples."""

    samples: int
    failed: int

    @property
    def solved(self) -> int:
        return self.samples - self.failed

    def uncertainty(
        self, probability: Floats, confidence: float, joint: bool = False, error: Floats | None = None
    ) -> dict[str, Floats]:
        """A probability among the solved samples, its confidence interval, and what failed samples could do.

        The two bounds count the failed samples as never and as always having the event.
        """
        low, high = binomial_interval(probability, self.solved, confidence)
        share = self.solved / self.samples
        return {
            "probability": probability,
            "ci_low": low,
            "ci_high": high,
            "lower_bound": probability * share,
            "upper_bound": probability * share + (1 - share),
        }


@dataclass
class Sampled(Counted):
    variables: tuple[str, ...]
    input_names: list[str]
    input_parts: list[Floats]  # each (inputs, some samples)
    converged: Bools
    read: Callable[[str], Floats]  # a variable as (rows, solved samples)
    report: Callable[[str], dict[str, Floats]] = field(default=_nothing, kw_only=True)  # diagnostics
    threads: int = field(default=1, kw_only=True)
    _recent: dict[str, Empirical] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls, names: list[str], inputs: Sequence[Floats], batches: Sequence[Batch], *, threads: int = 1
    ) -> "Sampled":
        # A batch in which runpp solved nothing does not know the columns of unusual elements.
        read = partial(_joined, [batch for batch in batches if batch.converged.any()], threads)
        variables = max((batch.variables for batch in batches), key=len)
        converged = np.concatenate([batch.converged for batch in batches])
        return cls(variables, names, list(inputs), converged, read, threads=threads)

    def __post_init__(self) -> None:
        self.samples, self.failed = self.converged.size, int(np.count_nonzero(~self.converged))

    @property
    def inputs(self) -> Floats:
        """As (inputs, samples). Most results are never asked for them, so they are joined only now."""
        if len(self.input_parts) > 1:
            self.input_parts = [np.concatenate(self.input_parts, axis=1)]
        return self.input_parts[0]

    def _distributions(self, values: Floats) -> Empirical:
        return Empirical(values, self.threads)

    def distributions(self, variable: str) -> Empirical:
        found = self._recent.pop(variable, None) or self._distributions(self.read(variable))
        while self._recent and sum(each.values.nbytes for each in self._recent.values()) > _CACHE_BYTES:
            del self._recent[next(iter(self._recent))]
        self._recent[variable] = found
        return found

    def judge(self, limit: Limit) -> Judgement:
        broken, dead = limit.check(lambda variable: self.distributions(variable).values)
        dead_share = dead.mean(axis=1)
        probability = np.where(np.isnan(limit.values) | (dead_share == 1), np.nan, broken.mean(axis=1))
        return Judgement(probability, dead_share, np.asarray(broken.any(axis=0)))

    def share(self, flags: Bools) -> tuple[float, float]:
        return float(flags.mean()), np.nan


@dataclass(kw_only=True)
class SampledLinear(Sampled):
    """Samples of the linear model, with what it takes to check them against the full load flow."""

    linear: Callable[[str], Linear]
    problem: Any

    def predict(self, variable: str, deviations: Floats) -> Floats:
        return self.linear(variable).at(deviations)


@dataclass(kw_only=True)
class Surrogate(Sampled):
    """Samples of a fitted model, which ``predict`` evaluates for a variable at any independent scores."""

    predict: Callable[[Floats, str], Floats]
    problem: Any


def solved(batch: Batch, variable: str) -> Floats:
    """A variable of a batch as (rows, solved samples)."""
    values = batch[variable].T
    return values if batch.converged.all() else values.compress(batch.converged, axis=1)


def _joined(batches: list[Batch], threads: int, variable: str) -> Floats:
    ends = np.cumsum([0, *(np.count_nonzero(batch.converged) for batch in batches)])
    values = np.empty((len(batches[0]._net[table_of(variable)]), ends[-1]))

    def fill(number: int, _: int) -> None:
        values[:, ends[number] : ends[number + 1]] = solved(batches[number], variable)

    over_ranges(fill, len(batches), 1, threads)
    return values
