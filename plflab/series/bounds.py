"""The ``bounds`` that cleaning, hourly values and scenarios all take."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.types import Floats
from plflab._core.values import as_floats, short_repr
from plflab.errors import PlflabError, first_few, suggest

# None, one number, or one for each column by position or by name.
Bound: TypeAlias = ArrayLike | Mapping[Any, float | None] | None
Bounds: TypeAlias = tuple[Bound, Bound] | None


def read_bounds(bounds: Bounds, columns: pd.Index) -> tuple[Floats, Floats]:
    """The lowest and the highest value of each column; infinite where there is no bound."""
    if bounds is None:
        bounds = (None, None)
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise PlflabError(
            f"bounds is {short_repr(bounds)}; give (low, high), such as (0, rating) or (0, None)."
        )
    low, high = _side(bounds[0], -np.inf, columns), _side(bounds[1], np.inf, columns)
    if not (valid := (low <= high) & (low < np.inf) & (high > -np.inf)).all():
        column = valid.argmin()
        raise PlflabError(
            f"The bounds of column {columns[column]!r} are {low[column]} and {high[column]}; "
            "give two numbers with the lower first, or None for no bound."
        )
    return low, high


def _side(given: Any, unbounded: float, columns: pd.Index) -> Floats:
    if isinstance(given, Mapping | pd.Series):
        named = dict(given.items())
        # A table of sites may hold more than these columns; a stray name in a dict is a typo.
        stray = [name for name in named if name not in columns]
        if stray and (isinstance(given, Mapping) or len(stray) == len(named)):
            raise PlflabError(f"There is no column {stray[0]!r} to bound; {suggest(stray[0], columns)}")
        given = [named.get(column) for column in columns]
    values = as_floats(unbounded if given is None else given, "The bounds")
    if values.ndim == 0:
        return np.full(len(columns), values)
    if values.shape != (len(columns),):
        raise PlflabError(
            f"A bound is {short_repr(given)}; give one number, or one for each of {first_few(columns)}."
        )
    return np.where(np.isnan(values), unbounded, values)  # as for an unknown rating in Dataset.sites
