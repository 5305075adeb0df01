"""Stand-ins for the PV records of Palahalli (2023), which carry its printed correlations."""

from functools import cache

import numpy as np
import pandas as pd
import scipy

from plflab._datasets.dataset import Dataset
from plflab._datasets.printed import printed
from plflab._errors import PlflabError, suggest
from plflab._types import Floats
from plflab._uncertainty.matrices import Root
from plflab._uncertainty.repair import repair_correlation

_TABLES = ("4.2", "5.2", "7.2")
_PER_HOUR = 730  # half hours in a year


def synthetic_pv(table: str = "4.2") -> Dataset:
    """A synthetic year of half-hourly output, per unit of rating, of four plants or, for ``"7.2"``, nine.

    In each hour a plant's output has a hump for dull and one for clear skies, and the plants have the Pearson
    correlations of that table of the thesis. The half hours are not related in time.
    """
    if table not in _TABLES:
        raise PlflabError(f"There is no table {table!r} of correlations; {suggest(table, _TABLES)}")
    return Dataset(
        _frame(table).copy(), f"PV with the correlations of Table {table}", unit="pu", synthetic=True
    )


@cache
def _frame(table: str) -> pd.DataFrame:
    wanted = printed(f"palahalli_table_{table.replace('.', '_')}")
    rng = np.random.default_rng(int(table.replace(".", "")))
    index = pd.date_range("2012-07-01", periods=24 * _PER_HOUR, freq="30min", tz="Australia/Brisbane")
    frame = pd.DataFrame(0.0, index, wanted.columns)
    clear = rng.uniform(0.55, 0.7, len(wanted))
    for hour in range(6, 19):
        sun = np.sin(np.pi * (hour + 0.5 - 5.75) / 13.25)
        # Clear skies count for less when the sun is low.
        quantiles = np.array([_quantiles(share * (0.4 + 0.6 * sun**2)) for share in clear])
        frame.loc[index.hour == hour] = 0.95 * sun**1.3 * _paired(quantiles, wanted.to_numpy(), rng).T
    return frame


def _quantiles(clear: float) -> Floats:
    x = np.linspace(0, 1, 501)
    cdf = (1 - clear) * scipy.special.betainc(2, 3, x) + clear * scipy.special.betainc(18, 4, x)
    return np.interp((np.arange(_PER_HOUR) + 0.5) / _PER_HOUR, cdf, x)


def _paired(quantiles: Floats, wanted: Floats, rng: np.random.Generator) -> Floats:
    """Each row in the order of normal scores, whose correlations are moved until the rows' own are right."""
    scores, rho = rng.standard_normal(quantiles.shape), wanted
    for _ in range(12):
        ranks = (Root.of(rho) @ scores).argsort(axis=1).argsort(axis=1)
        values = np.take_along_axis(quantiles, ranks, axis=1)
        rho = repair_correlation(np.clip(rho + 0.7 * (wanted - np.corrcoef(values)), -1, 1))
    return values
