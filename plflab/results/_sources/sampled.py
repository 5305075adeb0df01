"""The outcome of a sampling method: every sample's inputs, whether it was solved, and its results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from plflab._core.threads import over_ranges
from plflab._core.types import Bools, Floats
from plflab.powerflow.batch import Batch, table_of
from plflab.results._sources.source import (
    Approximation,
    Arrays,
    Saved,
    Source,
    failed_in_words,
    probability_columns,
)
from plflab.results.distributions import Empirical, binomial_interval
from plflab.results.limits import Limit, OverLimit
from plflab.study.elements import Elements
from plflab.study.linear_model import Linear

_CACHE_BYTES = 256 << 20
# The methods whose samples are not load flows. A loaded result knows only its method's name.
_MODELS = {"linear": "the linearised load flow", "polynomial-chaos": "a fitted polynomial"}


def _nothing(variable: str) -> dict[str, Floats]:
    return {}


class Counted(Source):
    """A source whose probabilities are counts of samples."""

    noun: ClassVar[str] = "samples"

    @property
    def solved(self) -> int:
        return self.samples - self.failed

    def uncertainty(
        self, probability: Floats, confidence: float, joint: bool = False, error: Floats | None = None
    ) -> dict[str, Floats]:
        low, high = binomial_interval(probability, self.solved, confidence)
        return probability_columns(probability, low, high, 1 - self.solved / self.samples)

    def is_exact(self, method: str) -> bool:
        return method not in _MODELS

    def describe(self, method: str) -> str:
        if method in _MODELS:
            return f"{self.samples:,} samples from {_MODELS[method]}, which check() tests"
        return f"{self.samples:,} {self.noun}, {failed_in_words(self.failed, self.samples)}"


@dataclass
class Sampled(Counted):
    content, keeps_samples = "samples", True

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
        cls,
        names: list[str],
        inputs: Sequence[Floats],
        batches: Sequence[Batch],
        *,
        threads: int = 1,
        **more: Any,
    ) -> "Sampled":
        # A batch in which runpp solved nothing does not know the columns of unusual elements.
        read = partial(_joined, [batch for batch in batches if batch.converged.any()], threads)
        variables = max((batch.variables for batch in batches), key=len)
        converged = np.concatenate([batch.converged for batch in batches])
        return cls(variables, names, list(inputs), converged, read, threads=threads, **more)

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

    def kept(self, method: str) -> "Sampled":
        return self

    def probabilities(self) -> Floats:
        """Each sample's share of the probability."""
        return np.full(self.samples, 1 / self.samples)

    def _shares(self, flags: Bools) -> tuple[Floats, Floats | None]:
        """The probability of each row of flags, and its standard error if the samples have weights."""
        return flags.mean(axis=1), None

    def judge(self, limit: Limit) -> OverLimit:
        broken, dead = limit.check(lambda variable: self.distributions(variable).values)
        (probability, error), dead_share = self._shares(broken), self._shares(dead)[0]
        probability[np.isnan(limit.values) | (dead_share == 1)] = np.nan
        return OverLimit(probability, dead_share, np.asarray(broken.any(axis=0)), error)

    def arrays(self, variables: list[str], elements: Elements) -> Arrays:
        yield from self._of_each_sample().items()
        for variable in variables:
            values = self.read(variable)
            first = values[:, :1]
            constant = np.array_equal(values, np.broadcast_to(first, values.shape), equal_nan=True)
            yield f"variables/{variable}", first if constant else values

    def _of_each_sample(self) -> dict[str, np.ndarray]:
        return {"converged": self.converged, "inputs": self.inputs}

    @classmethod
    def load(cls, saved: Saved, **more: Any) -> "Sampled":
        converged = saved.array("converged", np.bool_)
        size, results = int(converged.sum()), {}
        for name, count in saved.rows.items():
            shapes = (count, size), (count, 1)
            values = saved.array(f"variables/{name}", np.float64, *shapes) if count else np.zeros((0, 1))
            results[name] = np.broadcast_to(values, (count, size))
        inputs = [saved.array("inputs", np.float64, (len(saved.inputs), converged.size))]
        read = results.__getitem__
        return cls(tuple(results), saved.inputs, inputs, converged, read, report=saved.report, **more)


@dataclass(kw_only=True)
class SampledLinear(Sampled):
    """Samples of the linear model, with what it takes to check them against the full load flow."""

    linear: Callable[[str], Linear]
    problem: Any

    def predict(self, variable: str, deviations: Floats) -> Floats:
        return self.linear(variable).at(deviations)

    def approximation(self) -> Approximation:
        return Approximation(self.problem, self.predict)


@dataclass(kw_only=True)
class Surrogate(Sampled):
    """Samples of a fitted model, which ``predict`` evaluates for a variable at any independent scores."""

    predict: Callable[[Floats, str], Floats]
    problem: Any

    def _at_scores(self, variable: str, scores: Floats) -> Floats:
        return self.predict(scores, variable)

    def approximation(self) -> Approximation:
        return Approximation(self.problem, self._at_scores, name="the expansion", takes_scores=True)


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
