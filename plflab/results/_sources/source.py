"""What a result asks of its source. Statistics, risk, figures and saving are written once against this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats, Ints
from plflab.errors import PlflabError
from plflab.results.distributions import Distributions
from plflab.results.doubts import Guard
from plflab.results.limits import Limit, OverLimit
from plflab.study.elements import Elements

if TYPE_CHECKING:
    from plflab.results._sources.sampled import Sampled
    from plflab.study.problem import Problem

Arrays: TypeAlias = Iterator[tuple[str, np.ndarray]]


class Saved(NamedTuple):
    """An open file, from which a source is loaded."""

    manifest: dict[str, Any]
    array: Callable[..., np.ndarray]  # array(name, dtype, *shapes) reads a member that has one of the shapes
    inputs: list[str]
    rows: dict[str, int]  # each variable's number of rows
    report: Callable[[str], dict[str, np.ndarray]]


class Approximation(NamedTuple):
    """A model that stands in for the load flow, with the problem on which it can be tested."""

    problem: Problem
    predict: Callable[[str, Floats], Floats]  # a variable as (rows, samples), at points
    draws: Callable[[], Floats] | None = None  # points of its own, if its distributions come from a formula
    name: str = "the linear model"
    takes_scores: bool = False  # whether a point is independent scores, or the inputs minus their means

    def predictor(self, exact: Sampled, scores: Callable[[], Floats]) -> Callable[[str], Floats]:
        """The model's values of a variable in the solved samples of ``exact``, which have these scores."""
        if self.takes_scores:
            points = scores()[:, exact.converged]
        else:
            points = exact.inputs[:, exact.converged] - self.problem.centre[:, None]
        return lambda variable: self.predict(variable, points)


class Source(ABC):
    """What a method leaves behind. A subclass writes the abstract methods, and overrides what it has more."""

    variables: tuple[str, ...]
    input_names: list[str]
    samples: int = 0
    failed: int = 0
    # Whether each element's probability comes from a formula, which is finer than a count of the draws
    resolves_tails: bool = False
    keeps_samples: ClassVar[bool] = False  # whether ``kept`` has an answer
    uses_fitted_joint: ClassVar[bool] = False  # whether a fitted dependence stands in for a record

    # Statistics

    @abstractmethod
    def distributions(self, variable: str) -> Distributions:
        """Those of the variable's rows."""

    def report(self, variable: str, /) -> dict[str, np.ndarray]:
        """The columns of ``Result.diagnostics``."""
        return {}

    def missing(self, variable: str) -> str:
        """The start of the error for a variable that is not here. The nearest names follow it."""
        return f"This result has no variable {variable!r};"

    @abstractmethod
    def describe(self, method: str) -> str:
        """Where the numbers come from, for the first line of a printed result."""

    # Probabilities

    @abstractmethod
    def judge(self, limit: Limit) -> OverLimit:
        """How probably each row breaks the limit, and in which samples any row does."""

    def share(self, flags: Bools) -> tuple[float, float]:
        """The probability of the flagged samples, and its standard error if they have weights."""
        return float(flags.mean()), np.nan

    def error(self, variable: str, x: Floats, upper: bool) -> Floats | None:
        """What ``uncertainty`` needs to know about the probabilities beyond x."""
        return None

    @abstractmethod
    def uncertainty(
        self, probability: Floats, confidence: float, joint: bool = False, error: Floats | None = None
    ) -> dict[str, Floats]:
        """The ``probability_columns`` of elements, or of the system if ``joint``."""

    def estimate(self, confidence: float) -> dict[str, float] | None:
        """The probability of the event that the run aimed at, if it aimed at one."""
        return None

    # Samples

    def kept(self, method: str) -> Sampled:
        """The samples themselves."""
        raise PlflabError(f"The method {method!r} has no samples; run 'monte-carlo' for those.")

    def index_of(self, samples: Ints | None = None) -> pd.Index:
        """The index of some samples, or of all."""
        return pd.Index(range(self.samples) if samples is None else samples, name="sample")

    def failures(self, method: str) -> tuple[Ints, Floats]:
        """The numbers of the failed samples, and their inputs as (inputs, samples)."""
        kept = self.kept(method)
        numbers = np.flatnonzero(~kept.converged)
        return numbers, kept.inputs[:, numbers]

    # How far it can be trusted

    def is_exact(self, method: str) -> bool:
        """Whether each sample is a full load flow."""
        return False

    def approximation(self) -> Approximation | None:
        """The model to test against full load flows. A loaded result has none, since it has no network."""
        return None

    def guard(self, elements: Elements) -> Guard:
        """What warns of doubtful answers if there is no approximation to test."""
        return Guard()

    # Saving. docs/saved-results.md lists what each source writes.

    content: ClassVar[str]  # its name in the manifest
    compresses: ClassVar[bool] = False  # counts shrink well, and samples hardly at all
    saves_report: ClassVar[bool] = True

    def manifest(self, variables: list[str], elements: Elements) -> dict[str, Any]:
        """Its own entries in the manifest."""
        return {}

    @abstractmethod
    def arrays(self, variables: list[str], elements: Elements) -> Arrays:
        """The other members of the file, one at a time."""

    @classmethod
    @abstractmethod
    def load(cls, saved: Saved) -> Source:
        """The source that wrote this manifest and these arrays."""


def probability_columns(probability: Floats, low: Floats, high: Floats, failed: float) -> dict[str, Floats]:
    """A probability among the solved samples, its confidence interval, and what failed samples could do.

    ``failed`` is their share. The two bounds count them as never and as always having the event.
    """
    least = probability * (1 - failed)
    bounds = {"lower_bound": least, "upper_bound": least + failed}
    return {"probability": probability, "ci_low": low, "ci_high": high, **bounds}


def failed_in_words(failed: int, samples: int) -> str:
    return f"{failed:,} failed ({failed / samples:.3%})" if failed else "none failed"
