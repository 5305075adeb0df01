"""Scenarios for several sites at once (Prusty 2019, section 2.3 and appendix C)."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr

from plflab._core.types import Floats, Ints, Seed
from plflab._core.values import seed_or_new
from plflab.errors import PlflabError, suggest, warn
from plflab.series import scenario_inputs as inputs
from plflab.series.bounds import read_bounds
from plflab.series.calibration import WayBack
from plflab.series.garch import USABLE, Process, noise, search, settling_steps
from plflab.series.normal_scores import EmpiricalDistributions

_NO_VARIANCE = 1e-10  # what rounding leaves of an eigenvalue when columns are collinear
_MUCH_CLIPPED = 0.05  # the mean distance moved, as a share of the residuals' standard deviation


class ScenarioModel:
    """What ``fit_scenarios`` returns.

    Attributes
    ----------
    table
        One row a principal component: its share of the variance, its orders and its parameters. These
        are for the component scaled to a variance of 1, so they have no unit.
    candidates
        Every model that was tried, with its information criterion and whether it could be used.
    scores, components, loadings
        The standardised normal scores (step 3), their principal components (step 4), and the matrix U
        with components = scores @ U.
    clipped
        For each column in the latest ``simulate``: the shares of values ``below`` and ``above`` the bounds,
        and the ``mean_shift`` that clipping them caused, in the column's unit.
    """

    def __init__(
        self,
        record: pd.DataFrame,
        distributions: EmpiricalDistributions,
        model: str,
        orders: Any,
        criterion: str,
        match: bool,
    ) -> None:
        self._distributions, self._model, self._match, self._rows = distributions, model, match, len(record)
        scores = distributions.scores(record.to_numpy(), np.arange(self._rows))
        spread = scores.std(axis=0).clip(_NO_VARIANCE)  # a constant column's scores are all zero
        self.scores = pd.DataFrame((scores - scores.mean(axis=0)) / spread, record.index, record.columns)

        variances, vectors = _principal_axes(self.scores.to_numpy())
        names = pd.Index([f"PC-{number + 1}" for number in range(variances.size)], name="component")
        self.loadings = pd.DataFrame(vectors, record.columns, names)
        self.components = self.scores @ self.loadings
        self._stds = np.sqrt(variances)
        self._series = self.components.to_numpy() / self._stds

        tried = {
            name: search(self._series[:, k], orders[0], orders[1], criterion) for k, name in enumerate(names)
        }
        self._processes = [_chosen(name, table) for name, table in tried.items()]
        every = pd.concat(tried, names=["component"]) if tried else pd.DataFrame(columns=["process"])
        self.candidates = every.drop(columns="process").rename(columns={"score": criterion})
        self.table = _table(self._processes, variances / variances.sum(), names)
        self.clipped = pd.DataFrame(0.0, record.columns, ["below", "above", "mean_shift"])

    @property
    def volatility(self) -> pd.DataFrame:
        """The standard deviation of each component's shock, as expected a step earlier (eq. 2.21)."""
        table = self.components.copy()
        for k, process in enumerate(self._processes):
            table.iloc[:, k] = self._stds[k] * np.sqrt(process.filter(self._series[:, k])[1])
        return table

    def simulate(
        self,
        steps: int = 120,
        paths: int = 1000,
        *,
        seed: Seed = None,
        start: Literal["end", "stationary"] = "end",
        predictable: Any = None,
        bounds: Any = None,
    ) -> Floats:
        """Equally likely futures of the steps after the record, as (paths, steps, columns) in its units.

        Parameters
        ----------
        start
            ``"end"`` continues from the last rows of the record, as a forecast does. ``"stationary"``
            forgets them, as a planning study should.
        predictable
            (steps, columns) to add to every path: the ``forecast`` of each column's regression.
        bounds
            ``(low, high)``, applied after that: each None, a number, or one for each column, by position
            or name. ``clipped`` then says how many values were moved.
        """
        inputs.check_count("steps", steps)
        inputs.check_count("paths", paths)
        seed = seed_or_new(seed)
        if start not in ("end", "stationary"):
            raise PlflabError(f"start is {start!r}; {suggest(start, ['end', 'stationary'])}")
        columns = self.scores.columns
        record = pd.DataFrame(self._distributions.values, self.scores.index, columns)
        added = inputs.as_predictable(
            predictable, steps, record, start == "end" or self._distributions.season is not None
        )
        low, high = read_bounds(bounds, columns)
        if start == "end":
            walk = self._walk(seed, (paths,), self._distributions.values, self._rows - 1)
        else:
            walk = islice(self._walk(seed, (paths,)), settling_steps(self._processes), None)
        components = np.stack(list(islice(walk, steps)))
        values = self._residuals(components, self._rows + np.arange(steps)) + added[:, None]
        return np.ascontiguousarray(self._clip(values, low, high).swapaxes(0, 1))

    def _clip(self, values: Floats, low: Floats, high: Floats) -> Floats:
        kept = values.clip(low, high)
        parts = {"below": values < low, "above": values > high, "mean_shift": kept - values}
        self.clipped = pd.DataFrame(
            {name: part.mean(axis=(0, 1)) for name, part in parts.items()}, self.scores.columns
        )
        # The distance counts, not the number: at dawn, many values miss zero by next to nothing.
        much = np.abs(kept - values).mean(axis=(0, 1)) > _MUCH_CLIPPED * self._distributions.values.std(
            axis=0
        )
        for name, row in self.clipped[much].head(1).iterrows():
            warn(
                f"{row.below + row.above:.0%} of the values of column {name!r} lay outside the bounds, and "
                f"clipping moved its mean by {row.mean_shift:.2g}; check the bounds' unit and predictable=, "
                "or give the fit a season such as 61."
            )
        return kept

    def _forecasts(self, later: Floats, horizons: list[int], paths: int, seed: int) -> Iterator[Floats]:
        """For each of the rising horizons, the residuals forecast for the rows ``later[horizon - 1:]``.

        They come as (rows, paths, columns). Each knows the rows up to its origin, and no parameter changes.
        """
        rows = self._rows + np.arange(len(later))
        walk = self._walk(
            seed, (len(later), paths), np.vstack([self._distributions.values, later]), rows[:, None] - 1
        )
        for horizon, ahead in enumerate(islice(walk, horizons[-1]), start=1):
            if horizon in horizons:
                yield self._residuals(ahead[: len(later) - horizon + 1], rows[horizon - 1 :])

    def _walk(
        self, seed: Seed, shape: tuple[int, ...], history: Floats | None = None, last: Any = None
    ) -> Iterator[Floats]:
        """Step 6: one step after another as (*shape, components), from rest or from rows of the history."""
        pasts = [process.at_rest() for process in self._processes]
        if history is not None:
            scores = self._way_back.from_normal(self._distributions.scores(history, np.arange(len(history))))
            series = scores @ self.loadings.to_numpy() / self._stds
            pasts = [process.past(series[:, k], last) for k, process in enumerate(self._processes)]
        generators = np.random.default_rng(seed).spawn(len(pasts))
        runs = [
            process.run(past, noise(generator, shape))
            for process, past, generator in zip(self._processes, pasts, generators, strict=True)
        ]
        while True:
            yield np.moveaxis(np.reshape([next(run) for run in runs], (len(runs), *shape)), 0, -1)

    def _residuals(self, components: Floats, rows: Ints) -> Floats:
        """Step 7 for (rows, paths, components): undo the rotation, then the normal scores."""
        scores = self._way_back.to_normal(components @ self._way_back.mixing)
        return self._distributions.quantiles(ndtr(scores), rows)

    @cached_property
    def _way_back(self) -> WayBack:
        return WayBack(
            self._processes, self.loadings.to_numpy(), self._stds, self._distributions, self._match
        )

    def _heading(self) -> str:
        return (
            f"Scenario model {self._model!r} of {self.scores.shape[1]} columns, fitted to {self._rows} steps"
        )

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table.round(3).to_string(na_rep='')}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self.table.round(3).to_html(na_rep='')}"


def fit_scenarios(
    residuals: Any,
    *,
    model: Literal["ar", "garch", "ar-garch"] = "ar-garch",
    ar_order: int | None = None,
    garch_order: tuple[int, int] | None = None,
    criterion: Literal["bic", "aic"] = "bic",
    season: int | None = None,
    correlation: Literal["pearson", "scores"] = "pearson",
) -> ScenarioModel:
    """Learn how residuals move together and in time: normal scores, principal components, a model for each.

    Parameters
    ----------
    residuals
        (steps, columns) without gaps, as a DataFrame, Series or array, in any units.
    model
        ``"ar"`` keeps the autocorrelation, ``"garch"`` (Prusty's) the clustering of volatility, and
        ``"ar-garch"`` both.
    ar_order
        The number of lags. By default the best from 0 to 7, for each component.
    garch_order
        ``(p, q)`` of eq. 2.21: p past variances and q past squared shocks, so ARCH(2) is ``(0, 2)``.
        By default the best of a constant variance, ARCH(1 to 3), (1, 1), (1, 2) and (2, 1).
    criterion
        What "best" means.
    season
        For daily residuals whose size or shape changes through the year. Each day then has the distribution of a
        window of this many days around its date, in all years; 61 is a good start.
    correlation
        What the scenarios keep between the columns: the ``"pearson"`` correlation of the residuals, or
        that of their normal ``"scores"``, as in the thesis, which outliers disturb less.
    """
    orders = inputs.orders_to_try(model, ar_order, garch_order)
    if criterion not in ("bic", "aic"):
        raise PlflabError(f"criterion is {criterion!r}; give 'bic' or 'aic'.")
    if correlation not in ("pearson", "scores"):
        raise PlflabError(f"correlation is {correlation!r}; give 'pearson' or 'scores'.")
    record = inputs.as_record(residuals, "residuals")
    if len(record) < 5 * max(orders[0]):
        raise PlflabError(
            f"ar_order is {ar_order}, too high for {len(record)} rows; give at most {len(record) // 5}."
        )
    return ScenarioModel(
        record, EmpiricalDistributions(record, season), model, orders, criterion, correlation == "pearson"
    )


def _principal_axes(scores: Floats) -> tuple[Floats, Floats]:
    """The non-zero eigenvalues of the scores' correlation matrix, largest first, and their vectors."""
    variances, vectors = np.linalg.eigh(scores.T @ scores / len(scores))
    kept = np.flatnonzero(variances > _NO_VARIANCE)[::-1]
    variances, vectors = variances[kept], vectors[:, kept]
    # An eigenvector's sign is arbitrary. Fixing it makes a seed mean the same on every machine.
    first = (np.abs(vectors) > 1e-6).argmax(axis=0)
    return variances, vectors * np.sign(vectors[first, np.arange(kept.size)])


def _chosen(component: str, tried: pd.DataFrame) -> Process:
    """The best usable candidate. A failure that may have changed the choice is reported."""
    chosen = tried[tried.chosen].iloc[0]
    if chosen.status != USABLE:
        raise PlflabError(
            f"The fit of {_label(chosen.name)} to {component} failed ({chosen.status}); "
            "leave the orders to the search, remove any trend, or give season=61 if the spread changes "
            "through the year."
        )
    for orders, failed in tried[tried.score < chosen.score].nsmallest(1, "score").iterrows():
        warn(
            f"{_label(orders)} would suit {component} best, but its fit failed ({failed.status}), so "
            f"{_label(chosen.name)} is used; remove any trend, or give season=61 if the spread changes "
            "through the year."
        )
    return chosen.process


def _label(orders: Any) -> str:
    lags, p, q = orders
    return f"AR({lags})-GARCH({p}, {q})" if q else f"AR({lags})"


def _table(processes: list[Process], shares: Floats, names: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame({"variance_share": shares}, names)
    for order, part in [("ar", "ar"), ("p", "garch"), ("q", "arch")]:
        table[order] = [getattr(process, part).size for process in processes]
    table["persistence"] = [process.persistence for process in processes]
    table["omega"] = [process.omega for process in processes]
    for part in ("ar", "garch", "arch"):
        weights = pd.DataFrame([getattr(process, part).tolist() for process in processes], names)
        table[[f"{part}_{lag + 1}" for lag in weights.columns]] = weights
    return table
