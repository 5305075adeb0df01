"""From measured values to ranks, and from ranks to a copula of two variables."""

from collections.abc import Callable, Iterable
from itertools import compress
from typing import Any

import networkx
import numpy as np
import pandas as pd
import scipy

from plflab._core.types import Floats
from plflab._core.values import as_floats, names_of, short_repr
from plflab.errors import PlflabError, first_few, warn
from plflab.uncertainty.dependence.pairs import FAMILIES, STRONGEST, Pair, check_family

_DF_RANGE = np.log([2.0, 50.0])


def measured_scores(data: Any) -> tuple[list[Any], Floats]:
    """The names of the columns that vary, and the normal scores of their ranks as (columns, rows).

    There may be fewer than two, and then there is no dependence to fit.
    """
    if not isinstance(data, pd.DataFrame):
        raise PlflabError(
            f"The data are {short_repr(data)}; give a DataFrame with a column for each input's name."
        )
    names = names_of(data.columns)
    if len(names) < 2 or len(data) < 3:
        raise PlflabError(f"The data have the shape {data.shape}; give three rows and two columns, or more.")
    values = np.array([as_floats(column, f"The values of {name!r}") for name, column in data.items()])
    for name, column in zip(names, values, strict=True):
        if missing := np.count_nonzero(~np.isfinite(column)):
            raise PlflabError(
                f"{missing} of the {column.size} values of {name!r} are NaN or infinite; fill them, "
                "drop their rows with data.dropna(), or pass data.corr('spearman') as the rank correlations."
            )
    varies = np.ptp(values, axis=1) > 0
    if not varies.all():
        warn(
            f"The data of {first_few(map(repr, compress(names, ~varies)))} are constant and have no ranks, "
            "so the fit makes them independent of the other inputs; leave such columns out to accept that."
        )
    names, values = list(compress(names, varies)), values[varies]
    return names, scipy.special.ndtri(scipy.stats.rankdata(values, axis=1) / (values.shape[1] + 1))


def rank_correlation(scores: Floats) -> Floats:
    return np.corrcoef(scipy.stats.rankdata(scores, axis=1))


def strongest_tree(spearman: Floats) -> list[tuple[int, int]]:
    """The tree whose edges have the largest sum of absolute rank correlations."""
    return list(networkx.maximum_spanning_tree(networkx.from_numpy_array(1 + np.abs(spearman))).edges)


def reachable(spearman: Any) -> Any:
    return np.clip(spearman, -STRONGEST, STRONGEST)


def most_likely(
    families: Iterable[str], log_likelihood: Callable[[str, float | None], float]
) -> tuple[str, float | None]:
    """The family with the best AIC, and for the t copula its most likely degrees of freedom."""
    families = list(families)
    found: list[tuple[float, str, float | None]] = []
    for family in families:
        check_family(family)
        if family == "t":
            best = scipy.optimize.minimize_scalar(
                lambda log: -log_likelihood("t", np.exp(log)), bounds=_DF_RANGE, options={"xatol": 0.02}
            )
            found.append((-best.fun - 1, family, float(np.exp(best.x))))
        else:
            found.append((log_likelihood(family, None) if len(families) > 1 else 0.0, family, None))
    return max(found, key=lambda each: each[0])[1:]


def fit_pair(x: Floats, y: Floats, family: str | None) -> Pair:
    """The copula with these scores' rank correlation, of this family or else of the most likely one."""
    spearman = float(reachable(rank_correlation(np.array([x, y]))[0, 1]))
    name, df = most_likely(
        FAMILIES if family is None else [family],
        lambda name, df: Pair(name, spearman, df).log_likelihood(x, y),
    )
    return Pair(name, spearman, df)
