"""Scenarios for several sites at once (Prusty 2019, section 2.3 and appendix C)."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.types import Floats, Seed
from plflab._core.values import seed_or_new
from plflab.errors import PlflabError, suggest, warn
from plflab.series import scenario_inputs as inputs
from plflab.series.bounds import Bounds, read_bounds
from plflab.series.calibration import BackTransform
from plflab.series.garch import Process, ProcessFits, fit_processes, generate_components
from plflab.series.normal_scores import (
    Components,
    EmpiricalDistributions,
    normal_scores,
    principal_components,
)

_MUCH_CLIPPED = 0.05  # the mean distance moved, as a share of the residuals' standard deviation


class ScenarioModel:
    """A model of how residuals move together and in time. ``fit_scenarios`` returns it.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each principal component, with its share of the variance, its orders and its
        parameters. These are for the component scaled to a variance of 1, so they have no unit.
    candidates : pandas.DataFrame
        Every model that was tried, with its information criterion and whether it could be used.
    scores, components, loadings : pandas.DataFrame
        The standardised normal scores (step 3), their principal components (step 4), and the matrix U
        with components = scores @ U.
    clipped : pandas.DataFrame
        For each column in the latest ``simulate``, the shares of values ``below`` and ``above`` the
        bounds, and the ``mean_shift`` that clipping them caused, in the column's unit.

    Examples
    --------
    >>> import pandas as pd
    >>> import plflab
    >>> frame = plflab.datasets.load("temperature").frame.loc["2022":"2023", ["stockholm", "orebro"]]
    >>> noon = plflab.series.clean(frame).daily(12)
    >>> fits = {name: plflab.fit_seasonal(noon[name], 1, [1]) for name in noon}
    >>> residuals = pd.DataFrame({name: fit.residuals for name, fit in fits.items()})
    >>> model = plflab.fit_scenarios(residuals, model="ar", ar_order=1)
    >>> model.table["variance_share"].round(1).to_dict()
    {'PC-1': 0.9, 'PC-2': 0.1}
    """

    def __init__(
        self, marginals: EmpiricalDistributions, pca: Components, fits: ProcessFits, model: str, match: bool
    ) -> None:
        self._marginals, self._pca = marginals, pca
        self._model, self._match, self._rows = model, match, len(pca.scores)
        self.scores, self.loadings, self.components, variances = pca
        self._processes, self.candidates = fits
        self.table = _table(self._processes, variances / variances.sum(), self.loadings.columns)
        self.clipped = pd.DataFrame(0.0, marginals.columns, ["below", "above", "mean_shift"])

    @property
    def volatility(self) -> pd.DataFrame:
        """The standard deviation of each component's shock, as expected a step earlier (eq. 2.21)."""
        table = self.components.copy()
        for k, std in enumerate(np.sqrt(self._pca.variances)):
            table.iloc[:, k] = std * np.sqrt(self._processes[k].filter(table.iloc[:, k].to_numpy() / std)[1])
        return table

    def simulate(
        self,
        steps: int = 120,
        paths: int = 1000,
        *,
        seed: Seed = None,
        start: Literal["end", "stationary"] = "end",
        predictable: pd.DataFrame | ArrayLike | None = None,
        bounds: Bounds = None,
    ) -> Floats:
        """Draw equally likely scenarios for the steps after the record.

        These are the last three steps of the method that ``fit_scenarios`` begins:

        6. Each principal component z is run forward with random shocks, by eq. 2.21.
        7. The components become residuals again: x = F^-1(Phi(U z)), with the eigenvectors U and each
           column's empirical CDF F. Two corrections keep the record's distributions and correlations.
        8. The predictable part is added: Y = predictable + x.

        Parameters
        ----------
        steps : int, default 120
            The length of each scenario, in rows of the record.
        paths : int, default 1000
            The number of scenarios.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same paths. By default each call gives new ones.
        start : {"end", "stationary"}, default "end"
            ``"end"`` continues from the last rows of the record, as a forecast does. ``"stationary"``
            forgets them, as a planning study should.
        predictable : pandas.DataFrame or array_like, optional
            The (steps, columns) to add to every path: the ``forecast`` of each column's regression.
            Without it the scenarios are those of the residuals.
        bounds : (low, high), optional
            The sum is clipped to these, and ``clipped`` then says how many values were moved.
            Each is None, one number, or one for each column, by position or by name.

        Returns
        -------
        numpy.ndarray
            The scenarios as (paths, steps, columns), in the units of the record.

        References
        ----------
        Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
        Generations. Section 2.3.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> frame = plflab.datasets.load("temperature").frame.loc["2022":"2023", ["stockholm", "orebro"]]
        >>> noon = plflab.series.clean(frame).daily(12)
        >>> fits = {name: plflab.fit_seasonal(noon[name], 1, [1]) for name in noon}
        >>> residuals = pd.DataFrame({name: fit.residuals for name, fit in fits.items()})
        >>> model = plflab.fit_scenarios(residuals, model="ar", ar_order=1)
        >>> week = pd.DataFrame({name: fit.forecast(7) for name, fit in fits.items()})
        >>> model.simulate(steps=7, paths=200, seed=1, predictable=week).shape
        (200, 7, 2)
        """
        inputs.check_count("steps", steps)
        inputs.check_count("paths", paths)
        seed = seed_or_new(seed)
        if start not in ("end", "stationary"):
            raise PlflabError(f"start is {start!r}; {suggest(start, ['end', 'stationary'])}")
        record = pd.DataFrame(self._marginals.values, self.scores.index, self.scores.columns)
        is_dated = start == "end" or self._marginals.season is not None
        added = inputs.as_predictable(predictable, steps, record, is_dated)
        low, high = read_bounds(bounds, record.columns)
        history = self._back_transform.to_components(self._marginals.values) if start == "end" else None

        future = generate_components(self._processes, seed, (paths,), history, self._rows - 1)  # step 6
        components = np.stack(list(islice(future, steps)))
        residuals = self._back_transform.to_residuals(components, self._rows + np.arange(steps))  # step 7
        values = add_predictable(residuals, added)  # step 8
        return np.ascontiguousarray(self._clip(values, low, high).swapaxes(0, 1))

    def _clip(self, values: Floats, low: Floats, high: Floats) -> Floats:
        kept = values.clip(low, high)
        parts = {"below": values < low, "above": values > high, "mean_shift": kept - values}
        self.clipped = pd.DataFrame(
            {name: part.mean(axis=(0, 1)) for name, part in parts.items()}, self.scores.columns
        )
        # The distance counts, not the number: at dawn, many values miss zero by next to nothing.
        much = np.abs(kept - values).mean(axis=(0, 1)) > _MUCH_CLIPPED * self._marginals.values.std(axis=0)
        if much.any():
            name, row = next(self.clipped[much].iterrows())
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
        history = self._back_transform.to_components(np.vstack([self._marginals.values, later]))
        future = generate_components(self._processes, seed, (len(later), paths), history, rows[:, None] - 1)
        for horizon, ahead in enumerate(islice(future, horizons[-1]), start=1):
            if horizon in horizons:
                scored = rows[horizon - 1 :]
                yield self._back_transform.to_residuals(ahead[: scored.size], scored)

    @cached_property
    def _back_transform(self) -> BackTransform:
        return BackTransform(self._processes, self._pca, self._marginals, self._match)

    def _heading(self) -> str:
        rows, columns = self.scores.shape
        return f"Scenario model {self._model!r} of {columns} columns, fitted to {rows} steps"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table.round(3).to_string(na_rep='')}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self.table.round(3).to_html(na_rep='')}"


def fit_scenarios(
    residuals: pd.DataFrame | ArrayLike,
    *,
    model: Literal["ar", "garch", "ar-garch"] = "ar-garch",
    ar_order: int | None = None,
    garch_order: tuple[int, int] | None = None,
    criterion: Literal["bic", "aic"] = "bic",
    season: int | None = None,
    correlation: Literal["pearson", "scores"] = "pearson",
) -> ScenarioModel:
    """Learn how the residuals of several sites move together and in time, so as to draw scenarios of them.

    These are the first five of the method's eight steps. ``ScenarioModel.simulate`` does the rest.

    1. The record is a table with a column for each site (eq. C.1).
    2. Its predictable part is removed. Do this beforehand, with ``fit_seasonal`` or ``series.fit_pv``.
    3. Each residual x becomes a normal score, w = Phi^-1(F(x)), where F is its column's empirical CDF.
    4. The scores become uncorrelated principal components, Z = U^T W (eq. C.4).
    5. Each component z gets a model in time, whose normal shock e has the variance v::

        z[t] = sum of ar[i] z[t-i] + e[t]
        v[t] = omega + sum of garch[i] v[t-i] + sum of arch[i] e[t-i]^2        (2.21)

    Parameters
    ----------
    residuals : pandas.DataFrame, pandas.Series or array_like
        The (steps, columns) in any units, with at least 50 steps and no gaps.
    model : {"ar-garch", "ar", "garch"}, default "ar-garch"
        ``"ar"`` keeps the autocorrelation, and has a constant variance. ``"garch"``, the thesis's model,
        keeps the clustering of volatility, and has no lags of z. ``"ar-garch"`` keeps both.
    ar_order : int, optional
        The number of lags of z. By default the best from 0 to 7, for each component.
    garch_order : (int, int), optional
        ``(p, q)`` of eq. 2.21: p past variances and q past squared shocks, so ARCH(2) is ``(0, 2)``.
        By default the best of a constant variance, ARCH(1 to 3), (1, 1), (1, 2) and (2, 1).
    criterion : {"bic", "aic"}, default "bic"
        The information criterion that chooses the best orders.
    season : int, optional
        A number of days from 30 to 365, for daily residuals whose size or shape changes through the year.
        F is then taken from a window of this many days around each date, in all years. Try 61 first.
    correlation : {"pearson", "scores"}, default "pearson"
        What the scenarios keep between the columns: the Pearson correlation of the residuals, or that of
        their normal scores. The thesis keeps the second, which outliers disturb less.

    Returns
    -------
    ScenarioModel
        Its ``table`` shows the parameters, and its ``simulate`` draws scenarios.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Section 2.3 and appendix C.

    Examples
    --------
    >>> import pandas as pd
    >>> import plflab
    >>> frame = plflab.datasets.load("temperature").frame.loc["2022":"2023", ["stockholm", "orebro"]]
    >>> noon = plflab.series.clean(frame).daily(12)
    >>> fits = {name: plflab.fit_seasonal(noon[name], 1, [1]) for name in noon}
    >>> residuals = pd.DataFrame({name: fit.residuals for name, fit in fits.items()})
    >>> model = plflab.fit_scenarios(residuals, ar_order=1, garch_order=(0, 1))
    >>> print(model.table.loc["PC-1", "ar_1"].round(1))  # how much of today's weather is left tomorrow
    0.7
    """
    orders = inputs.orders_to_try(model, ar_order, garch_order)
    if criterion not in ("bic", "aic"):
        raise PlflabError(f"criterion is {criterion!r}; give 'bic' or 'aic'.")
    if correlation not in ("pearson", "scores"):
        raise PlflabError(f"correlation is {correlation!r}; give 'pearson' or 'scores'.")
    record = inputs.as_record(residuals, "residuals")  # steps 1 and 2
    if len(record) < 5 * max(orders[0]):
        raise PlflabError(
            f"ar_order is {ar_order}, too high for {len(record)} rows; give at most {len(record) // 5}."
        )

    marginals = EmpiricalDistributions(record, season)
    scores = normal_scores(record, marginals)  # step 3
    pca = principal_components(scores)  # step 4
    fits = fit_processes(pca, orders, criterion)  # step 5
    return ScenarioModel(marginals, pca, fits, model, match=correlation == "pearson")


def add_predictable(residuals: Floats, predictable: Floats) -> Floats:
    """Step 8 for (steps, paths, columns): Y = predictable part + residual, as in eqs 2.1 and 2.14."""
    return residuals + predictable[:, None]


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
