"""The outcome of a method that works on the linearised load flow."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab.results._sources.source import (
    Approximation,
    Arrays,
    Saved,
    Source,
    probability_columns,
)
from plflab.results.analytic_distributions import ByRows, Folded, Gridded, Shifted
from plflab.results.distributions import Distributions, Empirical, binomial_interval
from plflab.results.limits import Limit, OverLimit
from plflab.study.elements import Elements
from plflab.study.linear_model import Linear

# Marginal distributions cannot say whether two elements fail together, so that alone is counted in
# this many draws of the linear model.
JOINT_DRAWS = 16_384
_CDF_POINTS = 2049
_TAIL = 1e-9  # of the probability at each end is beyond the saved CDF


@dataclass
class Analytic(Source):
    content, resolves_tails, uses_fitted_joint = "distributions", True, True

    variables: tuple[str, ...]
    input_names: list[str]
    linear: Callable[[str], Linear]
    deviations: Callable[[str], Distributions]  # from the base case, of the rows that vary
    draws: Callable[[], Floats]  # deviations of the inputs, as (inputs, JOINT_DRAWS)
    problem: Any = None  # to check it against the full load flow; a saved result has none
    stored_report: Callable[[str], dict[str, np.ndarray]] | None = None
    _known: dict[str, Shifted] = field(default_factory=dict, repr=False)

    def signed(self, variable: str) -> Shifted:
        """The distribution of the linear part."""
        if variable not in self._known:
            linear = self.linear(variable)
            distribution = self.deviations(variable) if linear.varies.any() else None
            self._known[variable] = Shifted(linear.base, linear.varies, distribution)
        return self._known[variable]

    def distributions(self, variable: str) -> Distributions:
        floor = self.linear(variable).floor
        whole = self.signed(variable) if floor is None else Folded(self.signed(variable), floor)
        # With a rating that varies, a loading is a quotient of two linear parts, which only draws can give.
        rows = self._rerated(variable)
        return ByRows(whole, rows, Empirical(self.drawn(variable, rows))) if rows.any() else whole

    def _rerated(self, variable: str) -> Bools:
        """The rows whose rating varies."""
        linear = self.linear(variable)
        return np.asarray((linear.matrix[:, :0] if linear.rating is None else linear.rating).any(axis=1))

    def _reach(self, variable: str) -> Floats:
        """How far from its base case each row can be in the draws: ten standard deviations, and the jumps."""
        jumps = abs(np.nan_to_num(self.linear(variable).matrix)) @ self._jumps
        return 10 * self.signed(variable).std() + jumps

    @cached_property
    def _jumps(self) -> Floats:
        draws = self.draws()
        return (np.maximum(draws.max(axis=1), -draws.min(axis=1)) - 6 * draws.std(axis=1)).clip(0)

    def predict(self, variable: str, deviations: Floats) -> Floats:
        """The model's values, as (rows, samples), for deviations of the inputs from their means."""
        return self.linear(variable).at(deviations)

    def drawn(self, variable: str, rows: Bools) -> Floats:
        """The model's values of some rows in the joint draws."""
        return self.linear(variable).select(rows).at(self.draws())

    def judge(self, limit: Limit) -> OverLimit:
        distribution, linear = self.distributions(limit.variable), self.linear(limit.variable)
        is_gen = limit.table == "gen"
        dead: Bools = self.linear("res_gen.vm_pu").base == 0 if is_gen else np.isnan(linear.base)
        tail = distribution.above if limit.upper else distribution.below
        probability = np.where(dead, np.nan, tail(limit.values[:, None])[:, 0])
        # The method's own probability cannot say which rows to draw, since it may be wrong.
        base = linear.base if linear.floor is None else np.hypot(linear.base, linear.floor)
        is_near = (limit.values - base) * (1 if limit.upper else -1) < self._reach(limit.variable)
        rows = is_near | (probability > 1e-9) | limit.varies | self._rerated(limit.variable)
        rows &= limit.applies & ~np.isnan(probability)
        read = partial(self.drawn, rows=rows)
        values, bound = read(limit.variable), limit.bounds(read, rows)
        broken, drawn = values > bound if limit.upper else values < bound, 0 * probability
        drawn[rows] = broken.mean(axis=1)
        probability = np.where(limit.varies, drawn, probability)
        return OverLimit(probability, dead.astype(float), np.asarray(broken.any(axis=0)), drawn=drawn)

    def report(self, variable: str) -> dict[str, np.ndarray]:
        if self.stored_report is not None:
            return self.stored_report(variable)
        signed = self.signed(variable)
        table = pd.DataFrame(getattr(signed.deviation, "diagnostics", {}), np.flatnonzero(signed.varies))
        return {name: column.to_numpy() for name, column in table.reindex(range(signed.varies.size)).items()}

    @property
    def _draw_count(self) -> int:
        return JOINT_DRAWS

    def uncertainty(
        self, probability: Floats, confidence: float, joint: bool = False, error: Floats | None = None
    ) -> dict[str, Floats]:
        """Only a joint probability has a sampling error. ``Result.check`` measures the model's own."""
        none, solved = np.full(probability.shape, np.nan), self._draw_count - self.failed
        low, high = binomial_interval(probability, solved, confidence) if joint else (none, none)
        return probability_columns(probability, low, high, self.failed / self._draw_count)

    def approximation(self) -> Approximation | None:
        return None if self.problem is None else Approximation(self.problem, self.predict, self.draws)

    def describe(self, method: str) -> str:
        basis = (
            "the moments of a few load flows" if method == "point-estimate" else "the linearised load flow"
        )
        return f"from {basis}, which check() tests"

    def arrays(self, variables: list[str], elements: Elements) -> Arrays:
        yield "draws", self.draws()
        for variable in variables:
            yield f"linear/{variable}", as_table(self.linear(variable))
            if (deviation := self.signed(variable).deviation) is not None:
                std = deviation.std()
                low, high = deviation.quantile(np.tile([_TAIL, 1 - _TAIL], (std.size, 1))).T
                x = np.linspace(low - 1e-3 * std, high + 1e-3 * std, _CDF_POINTS, axis=1)
                header = x[:, 0], x[:, 1] - x[:, 0], deviation.mean(), std
                cdf = np.zeros(std.size), deviation.below(x[:, 1:-1]), np.ones(std.size)
                yield f"cdf/{variable}", np.column_stack([*header, *cdf])

    @classmethod
    def load(cls, saved: Saved) -> "Analytic":
        return cls._load(saved, len(saved.inputs), JOINT_DRAWS)

    @classmethod
    def _load(cls, saved: Saved, columns: int, draws: int, **more: Any) -> "Analytic":
        """``columns`` is the width of each linear model's matrix."""
        linears, grids = {}, {}
        for variable, count in saved.rows.items():
            shapes = table_shapes(columns, count)
            table = saved.array(f"linear/{variable}", np.float64, *shapes) if count else np.zeros(shapes[0])
            linears[variable] = linear = from_table(table, columns)
            if linear.varies.any():
                table = saved.array(f"cdf/{variable}", np.float64, (linear.varies.sum(), 4 + _CDF_POINTS))
                grids[variable] = Gridded(table[:, 0], table[:, 1], table[:, 4:], (table[:, 2], table[:, 3]))
        drawn = saved.array("draws", np.float64, (len(saved.inputs), draws))
        readers = linears.__getitem__, grids.__getitem__, drawn.view
        return cls(tuple(linears), saved.inputs, *readers, stored_report=saved.report, **more)


def as_table(linear: Linear) -> Floats:
    """A linear model as a file holds it."""
    floor = np.full(linear.base.size, -1.0) if linear.floor is None else linear.floor
    rating = [] if linear.rating is None else [linear.rating]
    return np.column_stack([linear.base, floor, linear.matrix, *rating])


def from_table(table: Floats, inputs: int) -> Linear:
    matrix, rating = np.split(table[:, 2:], [inputs], axis=1)
    floor = None if (table[:, 1] < 0).all() else table[:, 1]
    return Linear(table[:, 0], matrix, floor, rating if rating.size else None)


def table_shapes(inputs: int, *leading: int) -> list[tuple[int, ...]]:
    """Those of a table without a rating that varies, and with one."""
    return [(*leading, 2 + times * inputs) for times in (1, 2)]
