"""From residuals to normal scores and back (Prusty 2019, section 2.3, steps 3 and 7)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from plflab._core.types import Floats, Ints
from plflab._core.values import is_whole
from plflab.errors import PlflabError
from plflab.series.days import YEAR, day_numbers

_SHORTEST_SEASON = 30


class EmpiricalDistributions:
    """The empirical distribution of each column: of the whole record, or of the days around each day of the year.

    Rows are numbered from the first of the record, and run on past its end.
    """

    def __init__(self, record: pd.DataFrame, season: int | None) -> None:
        self.values, self.columns, self.season = record.to_numpy(), record.columns, season
        self._days = np.arange(len(record))
        if season is None:
            return
        if not (is_whole(season) and _SHORTEST_SEASON <= season <= YEAR):
            raise PlflabError(
                f"season is {season!r}; give a whole number of days from {_SHORTEST_SEASON} to {YEAR}, "
                "or None."
            )
        self._days = day_numbers(record.index).astype(np.int64) - 1
        covered = np.unique(self._days % YEAR).size
        if covered < YEAR:
            raise PlflabError(
                f"The residuals cover {covered} days of the year, and season={season} takes all {YEAR}; "
                "give a longer record, or leave season out."
            )

    def scores(self, values: Floats, rows: Ints) -> Floats:
        """Phi^-1(F(x)) of (rows, columns). Equal values share their middle rank, and no score is infinite."""
        shares = np.empty(values.shape)
        for where, pool in self._pools(rows):
            for column, known in enumerate(pool.T):
                x = values[where, column]
                rank = (known.searchsorted(x, "left") + known.searchsorted(x, "right")) / 2
                shares[where, column] = rank.clip(0.5, known.size - 0.5) / known.size
        return ndtri(shares)

    def quantiles(self, shares: Floats, rows: Ints) -> Floats:
        """F^-1 of (rows, paths, columns): straight between the recorded values, and never beyond them."""
        values = np.empty(shares.shape)
        for where, pool in self._pools(rows):
            ranks = np.arange(len(pool)) + 0.5
            for column, known in enumerate(pool.T):
                values[where, :, column] = np.interp(shares[where, :, column] * len(pool), ranks, known)
        return values

    def _pools(self, rows: Ints) -> Iterator[tuple[Any, Floats]]:
        """Which of the rows share a distribution, and its sorted values."""
        if self.season is None:
            yield slice(None), np.sort(self.values, axis=0)
            return
        recorded = np.minimum(rows, self._days.size - 1)
        days = (self._days[recorded] + rows - recorded) % YEAR
        for day in np.unique(days):
            distance = np.abs((self._days - day + YEAR // 2) % YEAR - YEAR // 2)
            yield days == day, np.sort(self.values[distance <= self.season // 2], axis=0)
