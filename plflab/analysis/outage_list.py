"""Which outages a contingency analysis takes, and how probable each is."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from plflab._core.rows import per_row, position_of
from plflab._core.types import Floats
from plflab._core.values import is_real, short_repr
from plflab.errors import PlflabError, first_few, suggest
from plflab.study.elements import Elements
from plflab.study.problem import Problem
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.outages import BRANCHES, by_rows

GROUP = "group"
TABLES = (*BRANCHES, "dcline", "gen", "sgen", "ext_grid", "shunt", "storage", "load", "bus")
_FORMS = (
    "give a table such as 'line', a pair such as ('line', 3), or a group such as {'tower': [pair, pair]}."
)

Member: TypeAlias = tuple[str, int]  # a table, and the position of a row in it


@dataclass(frozen=True)
class Outage:
    """One element, or a named group of them that are out together."""

    table: str
    row: Hashable
    name: str
    members: tuple[Member, ...]


def outages_of(elements: Elements, given: Any) -> list[Outage]:
    """From the argument ``outages`` of ``contingencies``."""
    if given is None:
        given = [table for table in BRANCHES if table in elements and elements[table].in_service.any()]
    if isinstance(given, str | Mapping) or _is_pair(given) or not isinstance(given, Iterable):
        given = [given]
    outages = [outage for entry in given for outage in _of_entry(elements, entry)]
    if not outages:
        raise PlflabError(f"There is no outage to solve; {_FORMS}")
    counts = Counter((each.table, each.row) for each in outages)
    if repeated := [f"{table} {row}" for (table, row), count in counts.items() if count > 1]:
        raise PlflabError(f"outages lists {first_few(repeated)} twice; list each once.")
    return outages


def _is_pair(given: Any) -> bool:
    if not (isinstance(given, tuple | list) and len(given) == 2 and isinstance(given[0], str)):
        return False
    return pd.api.types.is_scalar(given[1]) and given[1] not in TABLES


def _of_entry(elements: Elements, entry: Any) -> Iterator[Outage]:
    if isinstance(entry, Mapping):
        for key, value in entry.items():
            if key in TABLES:
                yield from (_single(elements, each) for each in _members(elements, {key: value}))
            else:
                if not (members := tuple(dict.fromkeys(_members(elements, value)))):
                    raise PlflabError(f"The group {key!r} is empty; give it pairs such as ('line', 3).")
                yield Outage(GROUP, str(key), str(key), members)
    elif isinstance(entry, str):
        if not (rows := np.flatnonzero(_frame(elements, entry).in_service)).size:
            raise PlflabError(f"The network has no {entry} in service; leave it out of the outages.")
        yield from (_single(elements, (entry, row)) for row in rows.tolist())
    elif _is_pair(entry):
        yield _single(elements, *_members(elements, entry))
    else:
        raise PlflabError(f"outages has {short_repr(entry)}; {_FORMS}")


def _members(elements: Elements, given: Any) -> Iterator[Member]:
    """From a pair, a list of pairs, or rows by table."""
    if isinstance(given, Mapping):
        given = [(t, row) for t, rows in given.items() for row in (rows if np.ndim(rows) else [rows])]
    elif _is_pair(given) or isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    for pair in given:
        if not _is_pair(pair) or pd.api.types.is_bool(pair[1]):
            raise PlflabError(f"outages has {short_repr(pair)} where an element should be; {_FORMS}")
        frame = _frame(elements, table := pair[0])
        names = frame["name"].tolist()
        position = position_of(pair[1], frame.index, names, table)
        if isinstance(pair[1], str) and names.count(names[position]) > 1:
            rows = first_few(frame.index[frame["name"] == names[position]])
            raise PlflabError(f"Several rows of net.{table} are called {pair[1]!r}; give a label: {rows}.")
        yield table, position


def _frame(elements: Elements, table: str) -> pd.DataFrame:
    if table not in (known := [each for each in TABLES if each in elements]):
        raise PlflabError(f"The network has no {table!r} to take out; {suggest(table, known)}")
    return elements[table]


def _single(elements: Elements, member: Member) -> Outage:
    table, position = member
    frame = elements[table]
    return Outage(table, int(frame.index[position]), frame["name"].iloc[position], (member,))


def unavailabilities(problem: Problem, outages: list[Outage], given: Any) -> Floats:
    """For each outage, from the argument ``probabilities`` of ``contingencies``."""
    if isinstance(given, pd.Series):
        raise PlflabError("probabilities is a Series; say whose rows it has, as in {'line': series}.")
    if isinstance(given, list | tuple) and given and all(isinstance(each, Input) for each in given):
        given = _of_inputs(given)
    if isinstance(given, Mapping):
        shares = _by_name(problem, outages, given)
    else:
        shares = per_row(given, pd.RangeIndex(len(outages)), "probabilities")
    for outage, share in zip(outages, shares, strict=True):
        if not 0 <= share < 1:
            fault = "has no entry" if np.isnan(share) else f"is {share:g}"
            raise PlflabError(
                f"probabilities {fault} for {outage.table} {outage.row}; give one of 0 or more and below 1 "
                "(1 % is 0.01), or leave that outage out."
            )
        for table, position in outage.members:
            if position in problem.wiring.cells.get(f"{table}.in_service", ()):
                raise PlflabError(
                    f"The study has an input on the outage of {table} {problem.net[table].index[position]}, "
                    "which probabilities= would count again; leave out one of the two."
                )
    return shares


def _of_inputs(inputs: Iterable[Input]) -> dict[str, dict[Hashable, float]]:
    found: dict[str, dict[Hashable, float]] = {}
    for each in inputs:
        table, _, column = each.column.partition(".")
        if column != "in_service" or isinstance(each.row, tuple):
            raise PlflabError(
                f"Input {each.name!r} is not one element's outage; give branch_outages' inputs."
            )
        found.setdefault(table, {})[each.row] = 1 - each._marginal.mean
    return found


def _by_name(problem: Problem, outages: list[Outage], given: Mapping[Any, Any]) -> Floats:
    net, groups = problem.net, [each.name for each in outages if each.table == GROUP]
    tables = list(dict.fromkeys(each.table for each in outages if each.table != GROUP))
    for key, value in given.items():
        if key not in (*tables, *groups):
            raise PlflabError(
                f"probabilities names {key!r}, which is no table or group among the outages; add it to "
                f"those, or {suggest(key, [*tables, *groups])}"
            )
        if key in groups and not is_real(value):
            raise PlflabError(f"probabilities is {short_repr(value)} for the group {key!r}; give a number.")
    rows = by_rows(net, tables, "probabilities", {key: given[key] for key in tables if key in given}, 1)
    return np.array(
        [
            given.get(each.row, np.nan) if each.table == GROUP else rows[each.table][each.row]
            for each in outages
        ],
        dtype=float,
    )
