"""The outcome of a method that linearises the load flow once for each cluster of the inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plflab._core.types import Bools, Floats
from plflab.results._sources.analytic import Analytic, as_table, from_table, table_shapes
from plflab.results._sources.source import (
    Arrays,
    Saved,
    failed_in_words,
)
from plflab.results.analytic_distributions import FromTail
from plflab.results.distributions import Distributions
from plflab.results.limits import limits_of
from plflab.study.elements import Elements
from plflab.study.linear_model import Linear
from plflab.study.moving_limits import UNBALANCE


@dataclass(kw_only=True)
class Piecewise(Analytic):
    """Here ``linear`` is a summary: each row's mean, and its standard deviation as the only column."""

    content, uses_fitted_joint = "clusters", False

    pieces: Callable[[str], list[Linear]]  # for each cluster that has a solution, about its own centre
    centres: Floats  # (clusters, inputs), as deviations from the inputs' means
    labels: np.ndarray  # the cluster of each draw; -1 if that has no solution
    nearest: Callable[[Floats], np.ndarray] | None = None  # from deviations to clusters with a solution

    def __post_init__(self) -> None:
        self.failed = int((self.labels < 0).sum())

    @property
    def _draw_count(self) -> int:
        return self.labels.size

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

    def _at(self, pieces: list[Linear], deviations: Floats, labels: np.ndarray) -> Floats:
        values = np.full((pieces[0].base.size, labels.size), np.nan)
        for number, (piece, centre) in enumerate(zip(pieces, self.centres, strict=True)):
            values[:, labels == number] = piece.at(deviations[:, labels == number] - centre[:, None])
        return values

    def describe(self, method: str) -> str:
        lost = f"; of the samples behind its clusters, {failed_in_words(self.failed, self.labels.size)}"
        return super().describe(method) + lost * bool(self.failed)

    def manifest(self, variables: list[str], elements: Elements) -> dict[str, Any]:
        """Each cluster's own model is saved only for the variables that ``risk`` may read."""
        other = ("current", "line-to-line") if UNBALANCE in elements["bus"] else ("power", "phase")
        limits = [*limits_of(elements, {}), *limits_of(elements, {}, *other)]
        judged = {each for limit in limits for each in limit.variables}
        return {"pieces": sorted(judged.intersection(variables))}

    def arrays(self, variables: list[str], elements: Elements) -> Arrays:
        yield from super().arrays(variables, elements)
        yield from {"labels": self.labels, "centres": self.centres}.items()
        for variable in self.manifest(variables, elements)["pieces"]:
            yield f"pieces/{variable}", np.array([as_table(each) for each in self.pieces(variable)])

    @classmethod
    def load(cls, saved: Saved) -> Analytic:
        labels, inputs = saved.array("labels", np.int64), len(saved.inputs)
        count, pieces = int(labels.max()) + 1, {}
        for name in saved.manifest.get("pieces", []):
            tables = saved.array(f"pieces/{name}", np.float64, *table_shapes(inputs, count, saved.rows[name]))
            pieces[name] = [from_table(table, inputs) for table in tables]
        centres = saved.array("centres", np.float64, (count, inputs))
        return cls._load(
            saved, 1, labels.size, pieces=lambda name: pieces.get(name, []), centres=centres, labels=labels
        )


class ClusterMixture(FromTail):
    """The clusters' distributions of a variable minus ``origin``, joined by P(A) = Σ w_c P(A | c)."""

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
