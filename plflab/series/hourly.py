"""One regression for each hour of the day and each site, and what it changes."""

from collections.abc import Callable, Hashable, Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from plflab._core.values import short_repr
from plflab.errors import PlflabError, first_few
from plflab.series.bounds import read_bounds
from plflab.series.cleaned import Cleaned
from plflab.series.regression import Fit
from plflab.series.seasonal import fit_seasonal


class HourlyFits:
    """What ``by_hour`` returns. ``fits[hour_ending][column]`` is what the model returned."""

    def __init__(self, fits: dict[int, dict[Any, Fit]]) -> None:
        self.fits = fits

    def residuals(self, hour_ending: int) -> pd.DataFrame:
        """The residuals of one hour, as days x columns: what ``fit_scenarios`` takes."""
        return self._frame(hour_ending, "residuals")

    def values(self, hour_ending: int, *, bounds: tuple[Any, Any] | None = None) -> pd.DataFrame:
        """The hour's mean plus its residuals: a study's input distributions, with their correlation as ``.corr()``.

        A residual from a bright season can take a mean below zero or above the rating, so ``bounds`` clips
        to (lowest, highest), each None, one number, or one for each column, by position or name.
        """
        values = self.residuals(hour_ending) + self._frame(hour_ending, "observed").mean()
        low, high = read_bounds(bounds, values.columns)
        return pd.DataFrame(values.to_numpy().clip(low, high), values.index, values.columns)

    @property
    def statistics(self) -> pd.DataFrame:
        """By hour and column: the mean, and the spread before and after the predictable part is removed."""
        rows = {
            (hour, column): (fit.observed.mean(), fit.observed.std(), fit.residuals.std())
            for hour, fits in self.fits.items()
            for column, fit in fits.items()
        }
        table = pd.DataFrame(
            list(rows.values()), pd.MultiIndex.from_tuples(rows), ["mean", "std_before", "std_after"]
        )
        for when in ("before", "after"):
            table[f"cv_{when}_percent"] = 100 * table[f"std_{when}"] / table["mean"].replace(0, np.nan)
        return table.rename_axis(["hour_ending", "column"])

    @property
    def correlations(self) -> pd.DataFrame:
        """By hour and pair of columns: Pearson's correlation before and after."""
        rows = []
        for hour, fits in self.fits.items():
            before, after = self._frame(hour, "observed").corr(), self.residuals(hour).corr()
            rows += [(hour, *pair, before.loc[pair], after.loc[pair]) for pair in combinations(fits, 2)]
        keys = ["hour_ending", "first", "second"]
        return pd.DataFrame(rows, columns=[*keys, "before", "after"]).set_index(keys)

    def _frame(self, hour_ending: int, part: str) -> pd.DataFrame:
        if not isinstance(hour_ending, Hashable) or hour_ending not in self.fits:
            raise PlflabError(
                f"The hour ending {hour_ending!r} was not fitted; choose from {first_few(self.fits, 24)}."
            )
        return pd.DataFrame({column: getattr(fit, part) for column, fit in self.fits[hour_ending].items()})

    def __repr__(self) -> str:
        return f"<HourlyFits of {first_few(next(iter(self.fits.values())))} at {len(self.fits)} hours>"


def by_hour(
    cleaned: Cleaned, model: Callable[[pd.Series], Fit] = fit_seasonal, hours: Iterable[int] = range(1, 25)
) -> HourlyFits:
    """Fit a model to every column at each of these hours (hour-ending, so that noon is 12).

    ``model`` gets one daily Series, whose ``name`` is its column's.
    """
    if not isinstance(cleaned, Cleaned):
        raise PlflabError(f"by_hour got a {type(cleaned).__name__}; pass it plflab.series.clean(frame).")
    if not callable(model):
        raise PlflabError(
            f"model is {short_repr(model)}; give a function such as fit_seasonal, and hours by name."
        )
    chosen = list(hours) if np.iterable(hours) else []
    if not chosen:
        raise PlflabError(f"hours is {short_repr(hours)}; give a list of whole numbers from 1 to 24.")
    # The matrices are so small that further BLAS threads only wait for each other.
    with threadpool_limits(1):
        fits = {
            hour: {column: _fitted(model, daily, hour) for column, daily in cleaned.daily(hour).items()}
            for hour in chosen
        }
    return HourlyFits(fits)


def _fitted(model: Callable[[pd.Series], Fit], daily: pd.Series, hour: int) -> Fit:
    try:
        fit = model(daily)
    except PlflabError as error:
        raise PlflabError(f"Column {daily.name!r} at the hour ending {hour}: {error}") from error
    if not (hasattr(fit, "observed") and hasattr(fit, "residuals")):
        raise PlflabError(f"The model returned {short_repr(fit)}; return what fit_seasonal or fit_pv does.")
    return fit
