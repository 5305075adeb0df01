"""Hourly paths of several sites and quantities, which keep the record's shapes, memory and correlations."""

from __future__ import annotations

from datetime import timedelta
from typing import Literal

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from plflab._core.types import Floats, Ints, Seed
from plflab._core.values import seed_or_new, short_repr
from plflab.errors import PlflabError, first_few, warn
from plflab.series import path_inputs, path_memory
from plflab.series.bounds import Bounds, read_bounds
from plflab.series.clock import HOUR
from plflab.series.days import YEAR
from plflab.series.path_marginals import HourlyMarginal
from plflab.series.scenario_inputs import check_count

_WARM_UP = 180 * 24  # hours that every path runs before its first time
_AT_ONCE = 2_000_000  # values that are simulated together, which limits the memory
_FEWEST_SHUFFLED = 200  # paths among which memory=False shuffles
_BRIEF = 1.25 * 24 * YEAR  # hours, which are too few to show how years differ
_DRIFT = 0.3  # the share of the residuals' variance that may lie between the years' means


class PathModel:
    """A model of hourly values through the year. ``fit_paths`` returns it, and gives its equations.

    Attributes
    ----------
    table : pandas.DataFrame
        What was found in each column: its ``first`` and ``last`` time, the share ``missing`` between them,
        whether it follows the ``wall_clock`` through daylight saving, whether it has a ``weekly`` shape,
        and whether it has ``nights`` in which it is zero.

    Examples
    --------
    >>> import plflab
    >>> model = plflab.fit_paths(plflab.datasets.load("load").frame)
    >>> print(model.table[["wall_clock", "weekly", "nights"]])
             wall_clock  weekly  nights
    clients        True    True   False
    """

    def __init__(self, records: pd.DataFrame, marginals: list[HourlyMarginal]) -> None:
        self._columns, self._last, self._marginals = records.columns, records.index[-1], marginals
        scores = np.column_stack([each.widened for each in marginals])
        known, kinds = (~np.isnan(scores)).sum(axis=0), self._kinds(records.index)
        scores /= np.sqrt(np.nansum(scores**2, axis=0) / known.clip(1)).clip(1e-12)  # to a variance of 1
        weights, used = zip(*map(path_memory.fit_memory, scores.T, kinds.T), strict=True)
        if (patchy := np.array(used) < 0.05 * known).any():
            raise PlflabError(
                f"Column {self._columns[patchy.argmax()]!r} has so many gaps that few hours follow each "
                "other; fill the short ones, as plflab.series.clean does."
            )
        self._weights = np.array(weights)
        self._damped = path_memory.damp(self._weights, kinds[:_WARM_UP])
        self._mixing, overlap = path_memory.fit_mixing(scores)
        apart = np.argwhere(np.triu(~overlap & np.outer(overlap.diagonal(), overlap.diagonal())))
        if apart.size:
            pairs = (f"{self._columns[i]!r} and {self._columns[j]!r}" for i, j in apart)
            warn(
                f"These columns share fewer than {path_memory.FEWEST_SHARED} hours, so their correlation is "
                f"unknown: {first_few(pairs, 4)}. They are independent in the paths, unless another column "
                "links them; give records of the same period to keep their correlation."
            )
        self._past = np.column_stack([each.scores[-_WARM_UP:] for each in marginals])
        rows = []
        for (_, column), each in zip(records.items(), marginals, strict=True):
            first, last = column.first_valid_index(), column.last_valid_index()
            missing = column.loc[first:last].isna().mean()
            rows.append((first, last, missing, each.wall_clock, each.weekly, each.has_nights))
        names = ["first", "last", "missing", "wall_clock", "weekly", "nights"]
        self.table = pd.DataFrame(rows, self._columns, names)

    def simulate(
        self,
        times: pd.DatetimeIndex | str | timedelta,
        paths: int = 200,
        *,
        seed: Seed = None,
        start: Literal["end", "stationary"] | None = None,
        memory: bool = True,
        bounds: Bounds = None,
    ) -> pd.DataFrame:
        """Draw equally likely hourly paths.

        The normal scores z run forward with random shocks, and become values by x = m + s F^-1(Phi(z)).

        Parameters
        ----------
        times : pandas.DatetimeIndex, str or datetime.timedelta
            The hours of any period, or a duration such as ``"31D"`` for the period that follows the record.
            Days are those of the calendar, so one may have 23 or 25 hours. Times without a zone are read
            on the record's clock.
        paths : int, default 200
            The number of paths.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same paths. By default each call gives new ones.
        start : {"end", "stationary"}, optional
            ``"end"`` continues from the last hours of the record, and is the default for times that follow
            it directly. ``"stationary"`` forgets them, and is the default for all other times.
        memory : bool, default True
            False shuffles each hour among the paths, all columns together. The hours are then independent,
            and keep their distributions and the correlation between the columns.
        bounds : (low, high), optional
            The values are clipped to these, in addition to the bounds that the model found.
            Each is None, one number, or one for each column, by position or by name.

        Returns
        -------
        pandas.DataFrame
            The record's columns, in its units. The rows have the levels ``"path"`` and ``"time"``, and run
            through all times of path 0 first.

        Examples
        --------
        >>> import plflab
        >>> model = plflab.fit_paths(plflab.datasets.load("pv").frame)
        >>> kw = model.simulate("7D", paths=100, seed=1)["golden"].unstack("path")
        >>> kw.shape
        (168, 100)
        >>> print(kw.at_time("23:00").max(axis=None))
        0.0
        """
        index = path_inputs.as_times(times, self._last)
        check_count("paths", paths)
        low, high = read_bounds(bounds, self._columns)
        follows = index[0] == self._last + HOUR
        if start not in (None, "end", "stationary"):
            raise PlflabError(f"start is {start!r}; give 'end', 'stationary' or None.")
        if start == "end" and not follows:
            raise PlflabError(f"start is 'end', which needs times from {self._last + HOUR}; leave it out.")
        if not isinstance(memory, bool | np.bool_):
            raise PlflabError(f"memory is {short_repr(memory)}; give True or False.")

        generator = np.random.default_rng(seed_or_new(seed))
        past = self._past if follows and start != "stationary" else self._past[:0]
        with threadpool_limits(1):
            values = self._draw(index, paths if memory else max(paths, _FEWEST_SHUFFLED), past, generator)
        if not memory:
            for hour in range(len(index)):
                values[:, hour] = generator.permutation(values[:, hour])
        values = values[:paths].reshape(-1, len(self._columns))
        outside = ((values < low) | (values > high)).mean(axis=0)
        if outside.max() > 0.25:
            warn(
                f"{outside.max():.0%} of the values of column {self._columns[outside.argmax()]!r} lay "
                "outside the bounds and were clipped; check the bounds' unit."
            )
        rows = pd.MultiIndex.from_product([range(paths), index], names=["path", "time"])
        return pd.DataFrame(values.clip(low, high, out=values), rows, self._columns, copy=False)

    def _draw(self, times: pd.DatetimeIndex, paths: int, past: Floats, rng: np.random.Generator) -> Floats:
        """(paths, times, columns). The scores run through every hour, also where the times skip some."""
        hours = pd.date_range(times[0] - _WARM_UP * HOUR, times[-1], freq="h")
        kinds, wanted = self._kinds(hours), ((times - hours[0]) // HOUR).to_numpy()
        values, together = np.empty((paths, len(times), len(self._columns))), max(1, _AT_ONCE // kinds.size)
        for first in range(0, paths, together):
            part = values[first : first + together]
            shocks = path_memory.draw_shocks(self._mixing, len(hours), len(part), rng)
            scores = path_memory.run(self._weights, kinds, shocks, past)
            for column, marginal in enumerate(self._marginals):
                part[:, :, column] = marginal.values(scores[wanted, column], times).T
        return values

    def _kinds(self, hours: pd.DatetimeIndex) -> Ints:
        kinds = [path_memory.kinds_of_hour(*each.hours(hours), each.has_nights) for each in self._marginals]
        return np.column_stack(kinds)

    def __repr__(self) -> str:
        return f"Model of hourly paths\n{self.table.round(3).to_string()}"


def fit_paths(records: pd.DataFrame | pd.Series) -> PathModel:
    """Learn hourly records of several sites or quantities, so as to draw paths of them for any period.

    Each column x has a mean m, a spread s and an empirical CDF F for each hour of the day and each date.
    The mean is eq. 2.14 with four harmonics, no trend, and weekdays if they matter. The normal score z
    follows its own past, at lags of 1, 2, 3, 23, 24 and 25 hours and as means over 0.5, 3 and 20 days::

        x[t] = m[t] + s[t] F^-1(Phi(z[t]))
        z[t] = sum of a[i] z[t-i] + sum of b[j] mean_j[t-1] + c e[t]

    The standard normal shocks e are correlated between the columns, separately for slow and fast changes.
    The model finds each column's bounds by itself, such as zero for PV at night.

    Parameters
    ----------
    records : pandas.DataFrame or pandas.Series
        Hourly values on a DatetimeIndex, with a year or more in each column. Use the time zone of the sites,
        so that load can follow daylight saving. NaN and missing rows are gaps, which are left out of the
        fit. Columns may cover different periods, and each pair's correlation comes from its overlap.

    Returns
    -------
    PathModel
        Its ``table`` shows what was found, and its ``simulate`` draws paths.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Sections 2.2 and 2.3, which model one hour of the day.

    Examples
    --------
    >>> import plflab
    >>> model = plflab.fit_paths(plflab.datasets.load("temperature").frame[["stockholm", "uppsala"]])
    >>> january = model.simulate("31D", paths=100, seed=1)
    >>> january.shape
    (74400, 2)
    >>> print(january["stockholm"].corr(january["uppsala"]) > 0.8)
    True
    """
    hourly = path_inputs.as_hourly(records)
    # The matrices are so small that further BLAS threads only wait for each other.
    with threadpool_limits(1):
        marginals = [HourlyMarginal(column) for _, column in hourly.items()]
        model = PathModel(hourly, marginals)
    brief = [np.isfinite(each.scores).any() for each in marginals] & (hourly.count() < _BRIEF).to_numpy()
    if short := [repr(name) for name in hourly.columns[brief]]:
        warn(
            f"There is only about a year of {first_few(short)}, which cannot show how years differ, so the "
            "paths' bands are too narrow; give two years or more."
        )
    drifts = model._damped | [each.between_years > _DRIFT for each in marginals]
    if drifting := [repr(name) for name in hourly.columns[drifts]]:
        warn(
            f"The level of {first_few(drifting)} differs much between the years, as with a trend or a new "
            "customer, and the paths spread around the average of all years; scale each year to the level "
            "that you expect, or keep only the recent years."
        )
    return model
