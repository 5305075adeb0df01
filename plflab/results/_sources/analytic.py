"""The outcome of a method that works on the linearised load flow."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab.results.analytic_distributions import ByRows, Folded, Shifted
from plflab.results.distributions import Distributions, Empirical, binomial_interval
from plflab.results.limits import Judgement, Limit
from plflab.study.linear_model import Linear

# Marginal distributions cannot say whether two elements fail together, so that alone is counted in
# this many draws of the linear model.
JOINT_DRAWS = 16_384


@dataclass
class Analytic:
    variables: tuple[str, ...]
    input_names: list[str]
    linear: Callable[[str], Linear]
    deviations: Callable[[str], Distributions]  # from the base case, of the rows that vary
    draws: Callable[[], Floats]  # deviations of the inputs, as (inputs, JOINT_DRAWS)
    problem: Any = None  # to check it against the full load flow; a saved result has none
    stored_report: Callable[[str], dict[str, np.ndarray]] | None = None
    is_version_1: bool = False  # such a file keeps the plain count of the draws as its system's probability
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
        distribution = self.signed(variable) if floor is None else Folded(self.signed(variable), floor)
        rows = self._rerated(variable)
        if rows.any():  # a quotient of two linear parts, which only the draws can give
            return ByRows(distribution, rows, Empirical(self.drawn(variable, rows)))
        return distribution

    def _rerated(self, variable: str) -> Bools:
        """The rows whose rating varies."""
        linear = self.linear(variable)
        return np.asarray((linear.matrix[:, :0] if linear.rating is None else linear.rating).any(axis=1))

    def _reach(self, variable: str) -> Floats:
        """How far from its base case each row can be in the draws: ten standard deviations, and the jumps."""
        linear, distribution = self.linear(variable), self.signed(variable)
        return 10 * distribution.std() + abs(np.nan_to_num(linear.matrix)) @ self._jumps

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

    def judge(self, limit: Limit) -> Judgement:
        distribution, linear = self.distributions(limit.variable), self.linear(limit.variable)
        dead: Bools = (
            self.linear("res_gen.vm_pu").base == 0 if limit.table == "gen" else np.isnan(linear.base)
        )
        probability = np.where(
            dead,
            np.nan,
            (distribution.above if limit.upper else distribution.below)(limit.values[:, None])[:, 0],
        )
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
        return Judgement(probability, dead.astype(float), np.asarray(broken.any(axis=0)), drawn=drawn)

    def share(self, flags: Bools) -> tuple[float, float]:
        """The probability of the draws that are flagged, and its standard error if they have weights."""
        return float(flags.mean()), np.nan

    def report(self, variable: str) -> dict[str, np.ndarray]:
        """The method's diagnostics, for all rows."""
        if self.stored_report is not None:
            return self.stored_report(variable)
        distribution = self.signed(variable)
        table = pd.DataFrame(
            getattr(distribution.deviation, "diagnostics", {}), np.flatnonzero(distribution.varies)
        )
        return {
            name: column.to_numpy() for name, column in table.reindex(range(distribution.varies.size)).items()
        }

    def uncertainty(
        self, probability: Floats, confidence: float, joint: bool = False, error: Floats | None = None
    ) -> dict[str, Floats]:
        """Only a joint probability has a sampling error. ``Result.check`` measures the model's own."""
        none = np.full(probability.shape, np.nan)
        low, high = binomial_interval(probability, JOINT_DRAWS, confidence) if joint else (none, none)
        bounds = {"lower_bound": probability, "upper_bound": probability}
        return {"probability": probability, "ci_low": low, "ci_high": high, **bounds}
