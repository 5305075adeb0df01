"""One regression for each hour of the day and each site, and what it changes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from plflab._core.values import short_repr
from plflab.errors import PlflabError, first_few, holding, warn
from plflab.series.bounds import Bounds, read_bounds
from plflab.series.cleaned import Cleaned
from plflab.series.regression import Fit
from plflab.series.seasonal import fit_seasonal


class HourlyFits:
    """One regression for each hour of the day and each column. ``by_hour`` returns it.

    Attributes
    ----------
    fits : dict
        ``fits[hour_ending][column]`` is the fit that the model returned.

    Examples
    --------
    >>> from plflab import datasets, series
    >>> cleaned = series.clean(datasets.load("temperature").frame.loc["2022"])
    >>> hourly = series.by_hour(cleaned, hours=[12])
    >>> list(hourly.fits[12])
    ['stockholm', 'uppsala', 'norrkoping', 'orebro']
    >>> before, after = hourly.correlations.loc[12, "stockholm", "orebro"]
    >>> after < before  # the shared seasons are no longer counted as correlation
    True
    """

    def __init__(self, fits: dict[int, dict[Any, Fit]]) -> None:
        self.fits = fits

    def residuals(self, hour_ending: int) -> pd.DataFrame:
        """Collect the residuals of all columns at one hour.

        Parameters
        ----------
        hour_ending : int
            One of the fitted hours, named by its end, so that 12 is 11:00 to 12:00.

        Returns
        -------
        pandas.DataFrame
            Days x columns, in the unit of the data. ``fit_scenarios`` takes this table.

        Examples
        --------
        >>> from plflab import datasets, series
        >>> cleaned = series.clean(datasets.load("temperature").frame.loc["2022"])
        >>> hourly = series.by_hour(cleaned, hours=[12])
        >>> hourly.residuals(12).shape
        (365, 4)
        """
        return self._frame(hour_ending, "residuals")

    def values(self, hour_ending: int, *, bounds: Bounds = None) -> pd.DataFrame:
        """Add the hour's mean to its residuals, to get samples of the uncertain inputs of a study.

        Parameters
        ----------
        hour_ending : int
            One of the fitted hours, named by its end, so that 12 is 11:00 to 12:00.
        bounds : (low, high), optional
            The values are clipped to these, because a residual from a bright season can take PV output
            below zero or above the rating.
            Each is None, one number, or one for each column, by position or by name.

        Returns
        -------
        pandas.DataFrame
            Days x columns, in the unit of the data. Each column can be the distribution of an ``Input``, and
            ``.corr()`` gives the correlation between them.

        Examples
        --------
        >>> from plflab import datasets, series
        >>> cleaned = series.clean(datasets.load("temperature").frame.loc["2022"])
        >>> hourly = series.by_hour(cleaned, hours=[12])
        >>> print(hourly.values(12, bounds=(None, 12))["stockholm"].max())
        12.0
        """
        values = self.residuals(hour_ending) + self._frame(hour_ending, "observed").mean()
        low, high = read_bounds(bounds, values.columns)
        return pd.DataFrame(values.to_numpy().clip(low, high), values.index, values.columns)

    @property
    def statistics(self) -> pd.DataFrame:
        """The mean of each hour and column, and its spread before and after the regression."""
        fits = {(hour, column): fit for hour, each in self.fits.items() for column, fit in each.items()}
        rows = [(fit.observed.mean(), fit.observed.std(), fit.residuals.std()) for fit in fits.values()]
        table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(fits), ["mean", "std_before", "std_after"])
        for when in ("before", "after"):
            table[f"cv_{when}_percent"] = 100 * table[f"std_{when}"] / table["mean"].replace(0, np.nan)
        return table.rename_axis(["hour_ending", "column"])

    @property
    def correlations(self) -> pd.DataFrame:
        """The Pearson correlation of each pair of columns at each hour, before and after the regression."""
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
    """Fit a regression to every column of a record, separately for each hour of the day.

    Parameters
    ----------
    cleaned : Cleaned
        What ``clean`` returned.
    model : callable, default fit_seasonal
        A function from one daily Series to its fit. The Series has its column's ``name``, so that a
        function around ``fit_pv`` can look up the site.
    hours : iterable of int, default 1 to 24
        The hours to fit, named by their ends, so that 12 is 11:00 to 12:00.

    Returns
    -------
    HourlyFits
        The fits, their residuals, and tables of what the regression changes.

    Examples
    --------
    >>> from plflab import datasets, series
    >>> cleaned = series.clean(datasets.load("temperature").frame.loc["2022"])
    >>> hourly = series.by_hour(cleaned, hours=[12])
    >>> hourly.statistics.loc[(12, "stockholm"), ["std_before", "std_after"]].round().tolist()
    [8.0, 2.0]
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
    with threadpool_limits(1), holding() as held:
        fits = {
            hour: {column: _fitted(model, daily, hour) for column, daily in cleaned.daily(hour).items()}
            for hour in chosen
        }
    for message, category in held.items():  # once each, though every hour finds the same shifted clock
        warn(message, category)
    return HourlyFits(fits)


def _fitted(model: Callable[[pd.Series], Fit], daily: pd.Series, hour: int) -> Fit:
    try:
        fit = model(daily)
    except PlflabError as error:
        raise PlflabError(f"Column {daily.name!r} at the hour ending {hour}: {error}") from error
    if not (hasattr(fit, "observed") and hasattr(fit, "residuals")):
        raise PlflabError(f"The model returned {short_repr(fit)}; return what fit_seasonal or fit_pv does.")
    return fit
