"""From residuals to normal scores and principal components (Prusty 2019, section 2.3, steps 3 and 4)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from plflab._core.types import Floats, Ints
from plflab._core.values import is_whole
from plflab.errors import PlflabError
from plflab.series.days import YEAR, day_numbers

_FEWEST_DAYS = 30  # of a season
_NO_VARIANCE = 1e-10  # what rounding leaves of an eigenvalue when columns are collinear


class EmpiricalDistributions:
    """Each column's empirical distribution, over the whole record or over the days around each date.

    Rows are numbered from the first of the record, and run on past its end.
    """

    def __init__(self, record: pd.DataFrame, season: int | None) -> None:
        self.values, self.columns, self.season = record.to_numpy(), record.columns, season
        self._days = np.arange(len(record))
        if season is None:
            return
        if not (is_whole(season) and _FEWEST_DAYS <= season <= YEAR):
            raise PlflabError(
                f"season is {season!r}; give a whole number of days from {_FEWEST_DAYS} to {YEAR}, or None."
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


def normal_scores(record: pd.DataFrame, marginals: EmpiricalDistributions) -> pd.DataFrame:
    """Step 3: w = Phi^-1(F(x)), where F is a column's empirical CDF and Phi the standard normal one.

    The scores' mean is subtracted (eqs C.2 and C.3), and they are scaled to a variance of exactly 1.
    """
    scores = marginals.scores(record.to_numpy(), np.arange(len(record)))
    spread = scores.std(axis=0).clip(_NO_VARIANCE)  # a constant column's scores are all zero
    return pd.DataFrame((scores - scores.mean(axis=0)) / spread, record.index, record.columns)


class Components(NamedTuple):
    """The W, U and Z of appendix C, with a row for each step in W and Z, and the eigenvalues."""

    scores: pd.DataFrame
    loadings: pd.DataFrame
    values: pd.DataFrame
    variances: Floats


def principal_components(scores: pd.DataFrame) -> Components:
    """Step 4: Z = U^T W (eq. C.4), where U holds the eigenvectors of the scores' correlation matrix.

    The largest eigenvalue comes first, and components without variance are left out.
    """
    variances, vectors = np.linalg.eigh(scores.to_numpy().T @ scores.to_numpy() / len(scores))
    kept = np.flatnonzero(variances > _NO_VARIANCE)[::-1]
    variances, vectors = variances[kept], vectors[:, kept]
    # An eigenvector's sign is arbitrary. Fixing it makes a seed mean the same on every machine.
    first = (np.abs(vectors) > 1e-6).argmax(axis=0)
    names = pd.Index([f"PC-{number + 1}" for number in range(kept.size)], name="component")
    loadings = pd.DataFrame(vectors * np.sign(vectors[first, np.arange(kept.size)]), scores.columns, names)
    return Components(scores, loadings, scores @ loadings, variances)
