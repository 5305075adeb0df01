"""The outcome of a method that linearises the load flow once for each cluster of the inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plflab._core.types import Bools, Floats
from plflab.results._sources.analytic import Analytic
from plflab.results.analytic_distributions import FromTail
from plflab.results.distributions import Distributions, binomial_interval
from plflab.study.linear_model import Linear


@dataclass(kw_only=True)
class Piecewise(Analytic):
    """Here ``linear`` is a summary: each row's mean, and its standard deviation as the only column."""

    pieces: Callable[[str], list[Linear]]  # for each cluster that has a solution, about its own centre
    centres: Floats  # (clusters, inputs), as deviations from the inputs' means
    labels: np.ndarray  # the cluster of each draw; -1 if that has no solution
    nearest: Callable[[Floats], np.ndarray] | None = None  # from deviations to clusters with a solution

    @property
    def failed(self) -> int:
        return int((self.labels < 0).sum())

    def predict(self, variable: str, deviations: Floats) -> Floats:
        assert self.nearest is not None
        return self._at(self.pieces(variable), deviations, self.nearest(deviations))

    def drawn(self, variable: str, rows: Bools) -> Floats:
        if not rows.any():
            return np.zeros((0, self.labels.size - self.failed))
        pieces = [each.select(rows) for each in self.pieces(variable)]
        return self._at(pieces, self.draws(), self.labels)[:, self.labels >= 0]

    def _rerated(self, variable: str) -> Bools:
        pieces = self.pieces(variable) if variable.endswith("loading_percent") else []
        found = [each.rating.any(axis=1) for each in pieces if each.rating is not None]
        return np.logical_or.reduce([super()._rerated(variable), *found])

    def _reach(self, variable: str) -> Floats:
        """No one of n values is more than √n standard deviations from their mean."""
        return np.sqrt(self.labels.size) * self.signed(variable).std()

    def uncertainty(
        self, probability: Floats, confidence: float, joint: bool = False, error: Floats | None = None
    ) -> dict[str, Floats]:
        """The bounds take the clusters without a solution as all within the limit, or all beyond it."""
        found, lost = super().uncertainty(probability, confidence), self.failed / self.labels.size
        if joint:
            solved = self.labels.size - self.failed
            found["ci_low"], found["ci_high"] = binomial_interval(probability, solved, confidence)
        return found | {
            "lower_bound": probability * (1 - lost),
            "upper_bound": probability * (1 - lost) + lost,
        }

    def _at(self, pieces: list[Linear], deviations: Floats, labels: np.ndarray) -> Floats:
        values = np.full((pieces[0].base.size, labels.size), np.nan)
        for number, (piece, centre) in enumerate(zip(pieces, self.centres, strict=True)):
            values[:, labels == number] = piece.at(deviations[:, labels == number] - centre[:, None])
        return values


class Mixture(FromTail):
    """The distribution of total probability, P(A) = Σ w_c P(A | c), for a variable less ``origin``."""

    def __init__(self, weights: Floats, parts: list[Distributions], origin: Floats) -> None:
        self._weights, self._parts, self._origin = weights, parts, origin

    def mean(self) -> Floats:
        return self._moments[0] - self._origin

    def std(self) -> Floats:
        return self._moments[1]

    def above(self, x: Floats) -> Floats:
        return np.minimum(self._total("above", x), 1)

    def below(self, x: Floats) -> Floats:
        return np.minimum(self._total("below", x), 1)

    def pdf(self, x: Floats) -> Floats:
        return self._total("pdf", x)

    def _total(self, name: str, x: Floats) -> Floats:
        at, total = x + self._origin[:, None], np.zeros(x.shape)
        for weight, part in zip(self._weights, self._parts, strict=True):
            total += weight * getattr(part, name)(at)
        return total

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        means, stds = (np.array([getattr(part, name)() for part in self._parts]) for name in ("mean", "std"))
        mean = self._weights @ means
        return mean, np.sqrt(self._weights @ (stds**2 + (means - mean) ** 2))
