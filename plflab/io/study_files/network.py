"""The network of a study file: its columns and rows by name, and the changes that the file makes."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from plflab._core.types import SHARED, Net
from plflab.errors import PlflabError, first_few
from plflab.io.networks import load_network
from plflab.io.study_files.files import Files
from plflab.io.study_files.keys import Table, as_it_looks, remedy, shown
from plflab.io.study_files.kinds import FLAG, NUMBER, ROWS, TEXT
from plflab.powerflow._model.own_copy import private_copy
from plflab.uncertainty.wiring import out_of_service


def read_network(top: Table, files: Files) -> Net | None:
    net = None
    if source := top.get("network"):
        with top.blaming("network"):
            net = private_copy(load_network(files.network(source)))
    for change in top.tables("change"):
        change.read({"sets": TEXT, "row": ROWS, "value": NUMBER | FLAG})
        if net is not None and (column := column_of(change, net)):
            table, _, name = column.partition(".")
            rows = rows_of(change, "row", net, table)
            if rows and "value" in change:
                with change.blaming("value"):
                    _set(net[table], rows, name, change["value"])
    return net


def column_of(entry: Table, net: Net, also: tuple[str, ...] = ()) -> str | None:
    """What its key ``sets`` names, if the network has that."""
    column = entry.get("sets")
    if column is None or column in also or column in numeric_columns(net, column.partition(".")[0]):
        return column
    known = numeric_columns(net, *net)
    entry.wrong("sets", f"The network has no column of numbers {column!r}; {remedy(column, [*known, *also])}")
    return None


def rows_of(entry: Table, key: str, net: Net, table: str) -> list[Hashable] | None:
    """The labels of the rows that a key gives by label, by name, or as "all" that are in service."""
    if key not in entry or table in SHARED:
        return None
    given = entry[key]
    if given == "all":
        if not (rows := net[table].index[~out_of_service(net, table)].tolist()):
            entry.wrong(key, f"The network has no {table} in service; choose another table.")
        return rows or None
    listed, rows = given if isinstance(given, list) else [given], []
    for row in listed:
        with entry.blaming(key):
            rows.append(_label(net, table, row))
    return rows if len(rows) == len(listed) else None


def by_rows(entry: Table, key: str, net: Net) -> Any:
    """A number, or a table such as { line = { 3 = 80 }, trafo = 90 } with its rows as labels."""
    given = entry[key]
    if not isinstance(given, dict):
        return given
    found: dict[str, Any] = {}
    for table, values in given.items():
        if NUMBER.accepts(values) and not table.isdecimal():
            found[table] = values
        elif not isinstance(values, dict) or not all(map(NUMBER.accepts, values.values())):
            entry.wrong(
                key, f"{table} is {shown(values)}; write it like {{ line = {{ 3 = 80 }}, trafo = 90 }}."
            )
        elif not isinstance(net.get(table), pd.DataFrame):
            entry.wrong(key, f"There is no table {table!r}; {remedy(table, ['bus', 'line', 'trafo', 'gen'])}")
        else:
            for row, value in values.items():
                with entry.blaming(key):
                    label = label_of(net, table, row)
                    found.setdefault(table, {})[label] = value
    return found


def label_of(net: Net, table: str, key: str) -> Hashable:
    """Of a row that a key of the file names by its label or its name."""
    return _label(net, table, int(key) if key.isdecimal() else key)


def numeric_columns(net: Net, *tables: str) -> list[str]:
    return [
        f"{table}.{column}"
        for table in tables
        if isinstance(net.get(table), pd.DataFrame) and not table.startswith(("_", "res_"))
        for column in net[table].infer_objects().select_dtypes(["number", "bool"])
    ]


def _label(net: Net, table: str, row: int | str) -> Hashable:
    frame = net[table]
    if frame.empty:
        raise PlflabError(f"The network has no {table}; make one with the key bus, or choose another table.")
    if not isinstance(row, str):
        if row not in frame.index:
            close = min(frame.index, key=lambda label: abs(label - row))
            raise PlflabError(
                f"There is no {table} {row}; the nearest label is {close}, of {first_few(frame.index)}."
            )
        return row
    names = frame.get("name", pd.Series(dtype=object)).dropna().map(as_it_looks)
    labels = names.index[names == as_it_looks(row)].tolist()
    if len(labels) > 1:
        raise PlflabError(f"{row!r} is the name of {table} {first_few(labels)}; give one of these labels.")
    if not labels:
        by_label = names.empty or (row.isdecimal() and int(row) in frame.index)
        advice = "give its label, a number without quotes." if by_label else remedy(row, names.unique())
        raise PlflabError(f"No {table} is called {row!r}; {advice}")
    return labels[0]


def _set(frame: pd.DataFrame, rows: list[Hashable], column: str, value: float | bool) -> None:
    kind = frame[column].infer_objects().dtype.kind
    is_count = value % 1 == 0 and 0 <= value < 2**31
    if isinstance(value, bool) != (kind == "b") or (kind in "iu" and not is_count):
        expected = {"b": "true or false", "f": "a number"}.get(kind, "a whole number from 0")
        raise PlflabError(f"It is {shown(value)}; give {expected} for {column}.")
    frame.loc[rows, column] = value
