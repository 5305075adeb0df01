"""Values that a user gives for the rows of a table: one for all, one for each, or some by label."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats, Ints
from plflab._core.values import as_floats
from plflab.errors import PlflabError, first_few, suggest


def by_table(name: str, given: Any, tables: Sequence[str]) -> Mapping[str, Any]:
    """What was given for each table: a dict by table is taken as it is, anything else applies to all."""
    if given is None:
        return {}
    if isinstance(given, Mapping) and all(isinstance(key, str) for key in given):
        if others := [table for table in given if table not in tables]:
            remedy = suggest(others[0], tables)
            raise PlflabError(f"{name} is given for {others[0]!r}, to which it does not apply here; {remedy}")
        return given
    if len(tables) > 1 and (isinstance(given, Mapping) or np.ndim(given) > 0):
        raise PlflabError(
            f"{name} applies to the tables {first_few(tables)}; give one number, or a dict such as "
            f"{{{tables[0]!r}: values}}."
        )
    return dict.fromkeys(tables, given)


def overridden(values: pd.Series, given: Any, what: str) -> pd.Series:
    """The values with the given ones in their place. A Series or dict may name only some rows."""
    if isinstance(given, pd.Series | Mapping):
        given = pd.Series(given)
        if not values.index.isin(given.dropna().index).all():  # pandas warns if there is nothing to add
            given = given.combine_first(values)
    return pd.Series(per_row(given, values.index, what), values.index)


def flagged(frame: pd.DataFrame, column: str) -> Bools:
    """The rows in which an optional column is True."""
    return frame[column].isin([True]).to_numpy() if column in frame else np.zeros(len(frame), bool)


def chosen_rows(given: Any, index: pd.Index, table: str) -> Ints:
    """The positions of one row label, or of a list of them."""
    labels = pd.Index(given if np.ndim(given) == 1 else [given])
    if pd.api.types.is_bool_dtype(labels):
        raise PlflabError(f"rows holds True or False; give labels, as in net.{table}.index[mask].")
    if unknown := labels[~labels.isin(index)].tolist():
        raise PlflabError(f"net.{table} has no row {unknown[0]!r}; choose from {first_few(index)}.")
    if labels.has_duplicates:
        raise PlflabError(f"rows lists {table} {labels[labels.duplicated()][0]} twice; list each once.")
    return index.get_indexer(labels)


def position_of(row: Any, index: pd.Index, names: list[str], table: str) -> int:
    """Of a row given by its label or its name, in which a hyphen will do for a dash."""
    if row in index:
        return int(index.get_loc(row))
    for spelt in (names, [name.replace("–", "-") for name in names]):
        if row in spelt:
            return spelt.index(row)
    remedy = suggest(row, names) if isinstance(row, str) else f"choose from {first_few(index)}."
    raise PlflabError(f"net.{table} has no row {row!r}; {remedy}")


def per_row(given: Any, index: pd.Index, what: str) -> Floats:
    """One number for each row, from one number, a sequence, or a Series with the rows' labels."""
    if isinstance(given, pd.Series):
        if not given.index.is_unique or len(given.index.symmetric_difference(index)):
            odd = first_few(
                [*given.index.symmetric_difference(index), *given.index[given.index.duplicated()]]
            )
            raise PlflabError(
                f"The labels of {what} do not match the table's rows, at {odd}; give one value a row."
            )
        given = given.reindex(index)
    values = as_floats(given, what)
    if values.shape not in ((), (len(index),)):
        raise PlflabError(
            f"{what} has the shape {values.shape}; give one number, or one for each of the {len(index)} rows."
        )
    return np.broadcast_to(values, len(index))
