"""How good scenarios are as forecasts of days that no fit has seen."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.types import Floats, Seed
from plflab._core.values import as_floats, is_real, is_whole, seed_or_new, short_repr
from plflab.errors import PlflabError, first_few, suggest
from plflab.series import scenario_inputs as inputs
from plflab.series.bounds import Bounds, read_bounds
from plflab.series.days import YEAR
from plflab.series.regression import Fit
from plflab.series.scenarios import fit_scenarios
from plflab.series.seasonal import fit_seasonal

_OPTIONS = ("model", "ar_order", "garch_order", "criterion", "season", "correlation")


def crps(samples: ArrayLike, observed: ArrayLike) -> Floats:
    """Score sampled forecasts against what was observed, by the continuous ranked probability score.

    For the observed value y and two different paths X and X'::

        CRPS = E|X - y| - E|X - X'| / 2

    Lower is better. Since X and X' are never the same path, the score's mean does not depend on how many
    paths there are.

    Parameters
    ----------
    samples : array_like
        The forecasts as (paths, ...), with at least two paths.
    observed : float or array_like
        What happened, in the shape of one path. A Series is matched to a DataFrame's columns by label.

    Returns
    -------
    numpy.ndarray
        The score of each observed value, in the unit of the data.

    Examples
    --------
    >>> from plflab import series
    >>> series.crps([[1, 1], [2, 2], [4, 4]], [2.5, 10]).round(2)
    array([0.17, 6.67])
    """
    if isinstance(samples, pd.DataFrame) and isinstance(observed, pd.Series):
        observed = _by_label(observed, samples.columns)
    x, y = as_floats(samples, "The samples"), as_floats(observed, "The observed values")
    if x.ndim == 0 or len(x) < 2 or x.shape[1:] != y.shape:
        raise PlflabError(
            f"The samples have the shape {x.shape} and the observed values {y.shape}; "
            "give (paths, ...) with at least 2 paths, and (...)."
        )
    errors, n = np.sort(x - y, axis=0), len(x)
    # In sorted order, sample i is the larger of i pairs and the smaller of n - 1 - i.
    weights = (2 * np.arange(n) - n + 1) / (n * (n - 1))
    return np.abs(errors).mean(axis=0) - np.tensordot(weights, errors, axes=1)


def _by_label(observed: pd.Series, columns: pd.Index) -> pd.Series:
    """In the order of the columns. Where one side has no labels of its own, positions are all there is."""
    if observed.index.is_unique and set(observed.index) == set(columns):
        return observed.reindex(columns)
    unlabelled = any(each.equals(pd.RangeIndex(len(each))) for each in (observed.index, columns))
    if not (unlabelled or observed.index.equals(columns)):
        raise PlflabError(
            f"The samples are of {first_few(columns, 3)} and the observed values of "
            f"{first_few(observed.index, 3)}; give both the same labels, or pass .to_numpy() to pair them "
            "by position."
        )
    return observed


def compare_scenarios(
    daily: pd.DataFrame | ArrayLike,
    *,
    regression: Callable[[pd.Series], Fit] | None = fit_seasonal,
    models: Sequence[str] | Mapping[str, Mapping[str, Any]] = inputs.MODELS,
    held_out: int = YEAR,
    horizons: Sequence[int] = (1, 2, 3, 7, 14, 30),
    level: float = 0.9,
    bounds: Bounds = None,
    paths: int = 200,
    seed: Seed = None,
) -> pd.DataFrame:
    """Fit scenario models without the last days of a record, and score their forecasts of those days.

    A forecast starts from the last fitted day, and from each held-out day in turn. It knows the measurements
    up to its start, but the regression, the marginals, the components and the parameters stay as fitted.

    Parameters
    ----------
    daily : pandas.DataFrame or array_like
        The measurements as (days, columns), not their residuals.
    regression : callable or None, default fit_seasonal
        A function from one column to its fit, or None if there is no predictable part.
    models : list of str or dict, default ("ar", "garch", "ar-garch")
        Names of models, or a dict from labels to options of ``fit_scenarios``. The first is the baseline.
    held_out : int, default 365
        How many days at the end are held out.
    horizons : list of int, default (1, 2, 3, 7, 14, 30)
        How many days ahead to forecast.
    level : float, default 0.9
        The probability of the central interval.
    bounds : (low, high), optional
        The forecasts are clipped to these.
        Each is None, one number, or one for each column, by position or by name.
    paths : int, default 200
        The number of scenarios in each forecast, at least 20.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same scores. All models get the same random numbers.

    Returns
    -------
    pandas.DataFrame
        One row for each column, horizon and model. It has the ``rmse`` of the paths' mean, the mean
        ``crps``, the interval's ``coverage`` and mean ``width``, ``crps_change`` from the baseline with its
        standard error ``crps_change_se``, and the number of ``forecasts``.

    Examples
    --------
    >>> from plflab import datasets, series
    >>> noon = series.clean(datasets.load("temperature").frame.loc["2022":"2024", "stockholm"]).daily(12)
    >>> models = {"no memory": {"model": "ar", "ar_order": 0}, "AR(1)": {"model": "ar", "ar_order": 1}}
    >>> scores = series.compare_scenarios(noon, models=models, horizons=[1], seed=1)
    >>> scores["crps"].loc["stockholm", 1].idxmin()  # the better model, one day ahead
    'AR(1)'
    """
    record = inputs.as_record(daily, "daily values")
    inputs.check_count("paths", paths, 20)
    options, ahead = _options(models), _horizons(horizons, held_out, len(record))
    if not (is_real(level) and 0 < level < 1):
        raise PlflabError(f"level is {short_repr(level)}; give a probability between 0 and 1, such as 0.9.")
    low, high = read_bounds(bounds, record.columns)
    seed, observed = seed_or_new(seed), record.to_numpy()[-held_out:]
    residuals, predictable = _regress(record.iloc[:-held_out], record.index[-held_out:], regression)

    baseline: dict[int, Floats] = {}
    tables = {}
    for label, chosen in options.items():
        forecasts = fit_scenarios(residuals, **chosen)._forecasts(observed - predictable, ahead, paths, seed)
        for horizon, forecast in zip(ahead, forecasts, strict=True):
            samples = (forecast.swapaxes(0, 1) + predictable[horizon - 1 :]).clip(low, high)
            truth = observed[horizon - 1 :]
            score = crps(samples, truth)
            change = score - baseline.setdefault(horizon, score)
            # With these plotting positions, a further path falls inside with the probability asked for.
            lower, upper = np.quantile(samples, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
            columns = {
                "rmse": np.sqrt(((samples.mean(axis=0) - truth) ** 2).mean(axis=0)),
                "crps": score.mean(axis=0),
                "coverage": ((lower <= truth) & (truth <= upper)).mean(axis=0),
                "width": (upper - lower).mean(axis=0),
                "crps_change": change.mean(axis=0),
                "crps_change_se": _standard_error(change),
                "forecasts": len(truth),
            }
            tables[horizon, label] = pd.DataFrame(columns)
    table = pd.concat(tables, names=["horizon", "model", "column"]).reorder_levels([2, 0, 1])
    order = pd.MultiIndex.from_product([range(record.shape[1]), ahead, list(options)])
    # Levels in their given order keep the rows as asked for, and pandas can still slice them quickly.
    levels = [record.columns.to_flat_index(), ahead, list(options)]
    codes = np.indices([len(each) for each in levels]).reshape(3, -1)
    return table.loc[order].set_axis(pd.MultiIndex(levels, codes, names=table.index.names))


def _regress(training: pd.DataFrame, later: pd.Index, regression: Any) -> tuple[pd.DataFrame, Floats]:
    """The residuals of the training days, and the predictable part of the later ones."""
    if regression is None:
        return training, np.zeros((len(later), training.shape[1]))
    if not callable(regression):
        raise PlflabError(
            f"regression is {short_repr(regression)}; give a function such as fit_seasonal, or None."
        )
    fits = [regression(column) for _, column in training.items()]
    if not all(hasattr(fit, "residuals") and hasattr(fit, "forecast") for fit in fits):
        raise PlflabError(
            f"The regression returned {short_repr(fits[0])}; return what fit_seasonal or fit_pv does."
        )
    forecasts = [fit.forecast(len(later)) for fit in fits]
    # The residuals must be those of the terms that forecast, or the week would be counted twice.
    residuals = [(fit._forecaster if isinstance(fit, Fit) else fit).residuals for fit in fits]
    for each, forecast in zip(residuals, forecasts, strict=True):
        _check_days("fitted", training.index, each)
        _check_days("held-out", later, forecast)
    table = pd.DataFrame(np.column_stack(residuals), training.index, training.columns)
    return table, np.column_stack(forecasts)


def _check_days(kind: str, days: pd.Index, values: Any) -> None:
    """What a regression returns is paired with these days by position, so its labels must agree."""
    if len(values) != len(days):
        raise PlflabError(
            f"The regression gives {len(values)} values for the {len(days)} {kind} days; let it fit the "
            "whole column, and cut the record before passing it."
        )
    labels = getattr(values, "index", None)
    if isinstance(days, pd.DatetimeIndex) and isinstance(labels, pd.DatetimeIndex):
        if (days.tz is None) != (labels.tz is None):
            days, labels = days.tz_localize(None), labels.tz_localize(None)
        differ = abs(days - labels) > pd.Timedelta(hours=2)
    elif isinstance(labels, pd.Index) and days.dtype.kind == labels.dtype.kind == "i":
        # Row numbers are the record's own, unless the regression has numbered its days afresh.
        differ = (days != labels) & (days[0] == labels[0]) & days.is_monotonic_increasing
    else:
        return
    if differ.any():
        raise PlflabError(
            f"The {kind} days have {days[differ][0]} where the regression has {labels[differ][0]}; "
            "give every day but 29 February, in order, as plflab.series.clean does."
        )


def _standard_error(daily: Floats) -> Floats:
    """Of each column's mean. Neighbouring days are alike, so it comes from the means of 12 blocks."""
    blocks = np.array([block.mean(axis=0) for block in np.array_split(daily, min(12, len(daily)))])
    return blocks.std(axis=0, ddof=1) / np.sqrt(len(blocks))


def _options(models: Any) -> dict[str, Any]:
    if not isinstance(models, Mapping):
        names = list(models) if np.iterable(models) and not isinstance(models, str) else [models]
        models = {str(name): {"model": name} for name in names}
    if not models or not all(isinstance(options, Mapping) for options in models.values()):
        raise PlflabError(
            f"models is {short_repr(models)}; give names, or a dict like {{'AR': {{'model': 'ar'}}}}."
        )
    for label, options in models.items():
        if unknown := [name for name in options if name not in _OPTIONS]:
            raise PlflabError(
                f"The model {label!r} has the unknown option {unknown[0]!r}; {suggest(unknown[0], _OPTIONS)}"
            )
    return dict(models)


def _horizons(horizons: Any, held_out: Any, days: int) -> list[int]:
    inputs.check_count("held_out", held_out, 2)
    if days - held_out < inputs.FEWEST_ROWS:
        raise PlflabError(
            f"held_out is {held_out} of {days} days, which leaves fewer than {inputs.FEWEST_ROWS} to fit; "
            "hold out fewer, or give a longer record."
        )
    listed = list(horizons) if np.iterable(horizons) else [horizons]
    if not listed or not all(is_whole(each) and 1 <= each < held_out for each in listed):
        raise PlflabError(f"horizons is {short_repr(horizons)}; give whole numbers from 1 to {held_out - 1}.")
    return sorted({int(each) for each in listed})
