"""The answer of a study."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plflab._core.rows import per_row, position_of
from plflab._core.types import Seed
from plflab._core.values import as_floats, is_real, short_repr, variable_names
from plflab.errors import ApproximationWarning, PlflabError, suggest, warn
from plflab.powerflow.batch import beside, table_of, wrapped
from plflab.results import _storage
from plflab.results._contents import Source
from plflab.results._sources.piecewise import Piecewise
from plflab.results._sources.sampled import Counted, Sampled
from plflab.results._sources.streamed import Streamed
from plflab.results._sources.weighted import Weighted
from plflab.results.analytic_distributions import select
from plflab.results.distributions import Distributions
from plflab.results.doubts import BinGuard, Claim, SavedGuard
from plflab.results.guard import REMEDY, Guard, Model
from plflab.results.limits import Limit, limits_from, limits_of
from plflab.results.overview import MODELS, overview
from plflab.results.risk import Risk, assess
from plflab.results.text import Section, as_html, as_text
from plflab.study.elements import Elements

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from plflab.analysis.check import Check

Rows = Hashable | Iterable[Hashable] | None


class Result:
    """The distribution of every result variable of a study.

    A variable is a column of pandapower's result tables, such as ``"res_bus.vm_pu"``. Statistics come as a
    Series on the index of that table. Wherever a method takes ``x``, it is one number or one for each row.
    Statistics describe the samples that have a solution; ``failed`` counts the others.

    Attributes
    ----------
    method
        The name of the method that was run.
    settings
        Its options, with the seed that was used.
    solver
        What solved the load flows: ``"compiled"``, ``"runpp"`` or ``"power-grid-model"``.
    seconds_per_sample
        The time that drawing and solving took, over the number of samples. NaN unless each is a load flow.
    """

    def __init__(self, method: str, settings: Mapping[str, Any], elements: Elements, source: Source) -> None:
        self.method = method
        self.settings = dict(settings)
        self.solver, self.seconds_per_sample = "", np.nan
        self._elements, self._source = elements, source
        self._notes: list[str] = []  # the warnings of its study and its run
        self._guard: Guard | SavedGuard | BinGuard | None = None
        if isinstance(source, Streamed):
            self._guard = BinGuard(source, elements)
        if isinstance(source, Model) and source.problem is not None:
            self._guard = Guard(method, source, elements)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables, for the tables that have rows."""
        return tuple(name for name in self._source.variables if table_of(name) in self._elements)

    @property
    def samples(self) -> int:
        """The number of samples, failed ones included; 0 for a method that does not sample."""
        return self._source.samples if isinstance(self._source, Counted) else 0

    @property
    def failed(self) -> int:
        """The number of samples that have no solution, or whose cluster has none."""
        return self._source.failed if isinstance(self._source, Counted | Piecewise) else 0

    @property
    def converged(self) -> pd.Series:
        """For each sample, whether it has a solution."""
        return pd.Series(self._sampled.converged, name="converged", copy=True).rename_axis("sample")

    @property
    def inputs(self) -> pd.DataFrame:
        """The inputs of every sample, failed ones included, with a column for each input's name."""
        return pd.DataFrame(self._sampled.inputs.T, columns=self._source.input_names, copy=True).rename_axis(
            "sample"
        )

    @property
    def failed_inputs(self) -> pd.DataFrame:
        """The inputs of the samples that have no solution; of a streamed run, of the first 1,000."""
        if isinstance(self._source, Streamed):
            numbers, inputs = self._source.failed_samples, self._source.failed_inputs
        else:
            numbers = np.flatnonzero(~self._sampled.converged)
            inputs = self._sampled.inputs[:, numbers]
        return pd.DataFrame(inputs.T, pd.Index(numbers, name="sample"), self._source.input_names, copy=True)

    @property
    def weights(self) -> pd.Series:
        """Each sample's share of the probability. They are equal, except in ``cross-entropy``."""
        source = self._sampled
        weights = (
            source.weights if isinstance(source, Weighted) else np.full(source.samples, 1 / source.samples)
        )
        return pd.Series(weights, name="weight", copy=True).rename_axis("sample")

    def estimate(self, *, confidence: float = 0.95) -> pd.Series:
        """The probability that ``cross-entropy`` aimed at, with its interval and the weights' health."""
        if not isinstance(self._source, Weighted):
            raise PlflabError(f"The method {self.method!r} aims at no event; use risk() or prob_interval().")
        return pd.Series(self._source.estimate(_checked(confidence)), name=self.settings.get("event"))

    def values(self, variable: str) -> pd.DataFrame:
        """The variable in every sample, NaN in the failed ones, with a column for each row of its table."""
        index = self._index(variable)
        values = np.full((len(index), self.samples), np.nan)
        values[:, self._sampled.converged] = wrapped(self._sampled.distributions(variable).values, variable)
        return pd.DataFrame(values.T, columns=index).rename_axis("sample")

    def mean(self, variable: str) -> pd.Series:
        return self._statistic(variable, "mean")

    def std(self, variable: str) -> pd.Series:
        return self._statistic(variable, "std")

    def quantile(self, variable: str, probability: Any) -> pd.Series:
        """The value that the variable stays below with this probability."""
        levels = self._points(variable, probability, "The probability")
        for level in levels[~((levels >= 0) & (levels <= 1))][:1]:
            raise PlflabError(f"The probability is {level:g}; give one from 0 to 1, such as 0.99.")
        return self._statistic(variable, "quantile", levels)

    def cdf(self, variable: str, x: Any, *, row: Hashable | None = None) -> pd.Series:
        """The probability of a value of at most x. With ``row``, x is a grid of points for that row."""
        if row is None:
            return 1 - self.prob_above(variable, x)
        return 1 - self._curve(variable, "above", x, row)

    def pdf(self, variable: str, x: Any, *, row: Hashable | None = None) -> pd.Series:
        """The probability density at x. With ``row``, x is a grid of points for that row."""
        if row is not None:
            return self._curve(variable, "pdf", x, row)
        return self._series(variable, self._of(variable).pdf(self._thresholds(variable, x)))

    def prob_above(self, variable: str, x: Any) -> pd.Series:
        """The probability of a value strictly above x."""
        return self._statistic(variable, "above", self._thresholds(variable, x))

    def prob_below(self, variable: str, x: Any) -> pd.Series:
        """The probability of a value strictly below x."""
        return self._statistic(variable, "below", self._thresholds(variable, x))

    def prob_interval(
        self, variable: str, *, above: Any = None, below: Any = None, confidence: float = 0.95
    ) -> pd.DataFrame:
        """``prob_above`` or ``prob_below``, with a confidence interval and bounds for the failed samples."""
        if (above is None) == (below is None):
            raise PlflabError("prob_interval needs exactly one of above= and below=.")
        probability = self.prob_below(variable, below) if above is None else self.prob_above(variable, above)
        error = None
        if isinstance(self._source, Weighted | Streamed):
            error = self._source.error(
                variable, self._thresholds(variable, below if above is None else above), below is None
            )
        return pd.DataFrame(
            self._source.uncertainty(probability.to_numpy(), _checked(confidence), error=error),
            probability.index,
        )

    def summary(self, variable: str) -> pd.DataFrame:
        """Each row's name, mean, standard deviation, and 1 %, 50 % and 99 % quantiles."""
        table = self._summary(variable)
        _warn(self._summary_doubts(variable, table))
        return table

    def _summary_doubts(self, variable: str, table: pd.DataFrame) -> list[str]:
        levels = np.tile([0.01, 0.5, 0.99], (len(table), 1))
        return self._doubts(variable, Claim("quantile", table[["1%", "50%", "99%"]].to_numpy(), levels))

    def _summary(self, variable: str) -> pd.DataFrame:
        index, distributions = self._index(variable), self._of(variable)
        quantiles = distributions.quantile(np.tile([0.01, 0.5, 0.99], (len(index), 1)))
        columns = {"name": self._names(variable), "mean": distributions.mean(), "std": distributions.std()}
        return pd.DataFrame(columns | dict(zip(["1%", "50%", "99%"], quantiles.T, strict=True)), index)

    def samples_needed(self, variable: str, coefficient: float = 0.01) -> pd.Series:
        """How many random samples bring the standard error of the mean down to this fraction of the mean.

        This is the variance coefficient of Prusty (2019), appendix D. It grows without bound for a mean
        near zero, such as a flow that changes direction; use ``precision=`` in ``Study.run`` for those.
        """
        if not (is_real(coefficient) and 0 < coefficient < 1):
            raise PlflabError(f"coefficient is {coefficient!r}; give a fraction, such as 0.01 for 1 %.")
        std = self.std(variable)
        return np.ceil((std / (coefficient * self.mean(variable))) ** 2).mask(std == 0, 1)

    def risk(
        self, *, confidence: float = 0.95, overload: str = "current", voltage: str = "phase", **limits: Any
    ) -> Risk:
        """The probability of breaking each limit, and the risk indices.

        Limits come from the network. To try others, name them as pandapower does, such as
        ``max_vm_pu=1.05`` or ``max_loading_percent={"line": 80}``; nothing is solved again.
        ``overload="power"`` judges apparent power against the rating in MVA, instead of the current.
        With three phases each bus is judged by its worst phase, or by ``voltage="line-to-line"``.
        An approximate method is tested against a few AC load flows, and warns if they contradict it.
        """
        risk, doubts = self._risk(
            list(limits_of(self._elements, limits, overload, voltage)), _checked(confidence)
        )
        _warn(doubts)
        return risk

    def _risk(self, limits: list[Limit], confidence: float = 0.95) -> tuple[Risk, list[str]]:
        """With all its notes, and those of them that put its numbers in doubt."""
        for variable in (each for limit in limits if limit.applies.any() for each in limit.variables):
            self._index(variable)
        risk, unlike = assess(self._source, self._elements, limits, confidence)
        doubts = [f"{self.method!r} gives {text}; {REMEDY}" for text in unlike]
        if self._guard is not None:
            doubts = self._guard.of_risk(risk, limits) or doubts
        return replace(risk, notes=tuple(dict.fromkeys([*doubts, *risk.notes, *self._notes]))), doubts

    def diagnostics(self, variable: str) -> pd.DataFrame:
        """What the method has to say about each row, such as whether a series expansion is valid there."""
        index = self._index(variable)
        return pd.DataFrame({"name": self._names(variable), **self._source.report(variable)}, index)

    def check(
        self,
        samples: int = 4_000,
        *,
        seed: Seed = None,
        tolerance: float = 0.1,
        variables: str | Iterable[str] | None = None,
    ) -> "Check":
        """Solve AC samples, report each variable's error, and name those for which the linear model fails.

        It fails for a row if it is off by more than ``tolerance`` standard deviations, as a root mean square.
        """
        from plflab.analysis.check import check  # it runs a method, and the methods build on this module

        if isinstance(self._source, Counted) and self.method not in MODELS:
            raise PlflabError(
                f"The method {self.method!r} solves the full load flow, so there is nothing to check."
            )
        if not isinstance(self._source, Model) or self._source.problem is None:
            raise PlflabError("A saved result has no network to solve; run the study again to check it.")
        return check(self, self._source, samples, seed, tolerance, variables)

    def save(self, path: str | os.PathLike[str], variables: Iterable[str] | None = None) -> None:
        """Write the result to a file, with all variables or with these and the ones that ``risk`` reads."""
        chosen = self.variables
        if variables is not None:
            named = variable_names(variables)
            for variable in named:
                self._index(variable)
            needed = {*named, *(each for limit in limits_of(self._elements, {}) for each in limit.variables)}
            chosen = tuple(variable for variable in chosen if variable in needed)
        seconds = None if np.isnan(self.seconds_per_sample) else self.seconds_per_sample
        run: dict[str, Any] = {"solver": self.solver, "seconds_per_sample": seconds, "notes": self._notes}
        if isinstance(self._guard, Guard | SavedGuard):
            limits = limits_from(self._elements, None)
            run["doubts"] = self._guard.to_save(
                chosen, assess(self._source, self._elements, limits, 0.95)[0], limits
            )
        _storage.write(
            path, _storage.Stored(self.method, dict(self.settings), self._elements, self._source, run), chosen
        )

    # The views are imported on demand: they need matplotlib, and they build on this module.

    def plot_density(
        self, variable: str, rows: Rows = None, *, ax: "Axes | None" = None, label: str | None = None
    ) -> "Axes":
        """Draw the densities of some rows; by default of the three that vary most."""
        from plflab.plotting.curves import draw_curves

        return draw_curves(*self._selection(variable, rows), variable, False, ax, label)

    def plot_cdf(
        self, variable: str, rows: Rows = None, *, ax: "Axes | None" = None, label: str | None = None
    ) -> "Axes":
        """Draw the cumulative distributions of some rows; by default of the three that vary most."""
        from plflab.plotting.curves import draw_curves

        return draw_curves(*self._selection(variable, rows), variable, True, ax, label)

    def plot_network(
        self, *, ax: "Axes | None" = None, events: str | Iterable[str] | None = None, **limits: Any
    ) -> "Axes":
        """Draw the network, with buses and branches coloured by the probability that they break a limit."""
        from plflab.plotting.network import draw_network

        return draw_network(self._elements, self.risk(**limits), events, ax)

    @cached_property
    def _sections(self) -> list[Section]:
        return overview(self)

    def __repr__(self) -> str:
        return as_text(self._sections)

    def _repr_html_(self) -> str:
        return as_html(self._sections)

    @property
    def _sampled(self) -> Sampled:
        if isinstance(self._source, Streamed):
            raise PlflabError("A streamed run keeps no samples; run fewer of them, or give stream=False.")
        if not isinstance(self._source, Sampled):
            raise PlflabError(f"The method {self.method!r} has no samples; run 'monte-carlo' for those.")
        return self._source

    def _index(self, variable: str) -> pd.Index:
        if isinstance(self._source, Streamed) and variable not in self._source.histograms:
            raise PlflabError(
                f"This streamed run has no summary of {variable!r}; run it again with that in variables=, "
                f"or {suggest(variable, self.variables)}"
            )
        if variable not in self._source.variables:
            raise PlflabError(
                f"This result has no variable {variable!r}; {suggest(variable, self.variables)}"
            )
        frame = self._elements.get(table_of(variable))
        return pd.Index([], dtype=np.int64) if frame is None else frame.index

    def _names(self, variable: str) -> list[str]:
        return self._elements[table_of(variable)]["name"].tolist() if len(self._index(variable)) else []

    def _of(self, variable: str) -> Distributions:
        self._index(variable)
        return self._source.distributions(variable)

    def _points(self, variable: str, x: Any, what: str = "x") -> np.ndarray:
        return per_row(x, self._index(variable), what)[:, None]

    def _thresholds(self, variable: str, x: Any) -> np.ndarray:
        points = self._points(variable, x)
        return (
            beside(points, self._of(variable).mean()[:, None], variable) if "_degree" in variable else points
        )

    def _statistic(self, variable: str, kind: str, *points: np.ndarray) -> pd.Series:
        values = getattr(self._of(variable), kind)(*points).reshape(-1, 1)
        _warn(self._doubts(variable, Claim(kind, values, *points)))
        return self._series(variable, values)

    def _curve(self, variable: str, kind: str, x: Any, row: Hashable) -> pd.Series:
        """A statistic of one row on a grid of points."""
        index, names, grid = self._index(variable), self._names(variable), np.atleast_1d(as_floats(x, "x"))
        if not pd.api.types.is_scalar(row) or pd.api.types.is_bool(row):
            raise PlflabError(f"row is {short_repr(row)}; give the label or the name of one row.")
        if grid.ndim > 1 or not grid.size:
            raise PlflabError(f"x has the shape {grid.shape}; with row=, give one number or a list of them.")
        position = position_of(row, index, names, table_of(variable))
        own = select(self._of(variable), [position])
        points = beside(grid[None], own.mean()[:, None], variable)
        values = getattr(own, kind)(points)
        if kind != "pdf":
            asked = np.arange(len(index)) == position
            found, at = (np.where(asked[:, None], each, np.nan) for each in (values, points))
            _warn(self._doubts(variable, Claim(kind, found, at, asked)))
        return pd.Series(values[0], pd.Index(grid, name=variable), float, names[position])

    def _doubts(self, variable: str, claim: Claim) -> list[str]:
        return self._guard.of_variable(variable, claim) if self._guard else []

    def _series(self, variable: str, values: np.ndarray) -> pd.Series:
        return pd.Series(values.ravel(), self._index(variable), float, variable)

    def _selection(self, variable: str, rows: Rows) -> tuple[Distributions, list[str]]:
        index, names = self._index(variable), self._names(variable)
        if rows is None:
            positions = np.argsort(-self._of(variable).std(), kind="stable")[:3].tolist()
        else:
            chosen = [rows] if isinstance(rows, str) or not isinstance(rows, Iterable) else rows
            positions = [position_of(row, index, names, table_of(variable)) for row in chosen]
        return select(self._of(variable), positions), [names[position] for position in positions]


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a file that ``Result.save`` wrote."""
    method, settings, elements, source, run = _storage.read(path)
    result = Result(method, settings, elements, source)
    result.solver, result.seconds_per_sample, result._notes = (
        run["solver"],
        run["seconds_per_sample"],
        run["notes"],
    )
    if run["doubts"]:
        result._guard = SavedGuard(run["doubts"], partial(limits_from, elements, None))
    return result


def _warn(doubts: list[str]) -> None:
    for doubt in doubts:
        warn(doubt, ApproximationWarning)


def _checked(confidence: float) -> float:
    if not (is_real(confidence) and 0 < confidence < 1):
        raise PlflabError(f"confidence is {confidence!r}; give a number between 0 and 1, such as 0.95.")
    return confidence
