"""The table [contingencies]."""

import re
from typing import Any

from plflab._core.types import Net
from plflab.analysis.outage_list import TABLES, outages_of, unavailabilities
from plflab.errors import PlflabError
from plflab.io.study_files.keys import Table, remedy
from plflab.io.study_files.kinds import FRACTION, ROWS, TABLE, whole
from plflab.io.study_files.network import by_rows, rows_of
from plflab.study.problem import Problem

OUTAGES = {"outages": TABLE, "groups": TABLE}
_KEYS = OUTAGES | {"unavailability": FRACTION | TABLE, "samples": whole(1)}


def read_contingencies(top: Table, net: Net | None, problem: Problem | None) -> dict[str, Any] | None:
    """The arguments of ``contingencies``, if the file asks for that analysis."""
    if (entry := top.table("contingencies")) is None:
        return None
    entry.read({}, _KEYS)
    if net is None:
        return None
    arguments = entry.only(["samples"])
    singles, groups = read_outages(entry, net)
    if singles is not None:
        arguments["outages"] = [singles, groups]
    elif problem is not None:  # the groups come on top of every branch
        with entry.blaming():
            every = [(each.table, each.row) for each in outages_of(problem.elements, None)]
            arguments["outages"] = [*every, groups]
    if "unavailability" in entry:
        given = entry["unavailability"]
        if isinstance(given, dict):
            for name in (each for each in given if each not in (*TABLES, *groups)):
                entry.wrong("unavailability", f"There is no {name!r}; {remedy(name, [*TABLES, *groups])}")
        if entry.sound:
            arguments["probabilities"] = by_rows(entry, "unavailability", net)
    if problem is not None and entry.sound:
        with entry.blaming():
            listed = outages_of(problem.elements, arguments["outages"])
            if "probabilities" in arguments:
                try:
                    unavailabilities(problem, listed, arguments["probabilities"])
                except PlflabError as error:
                    entry.wrong("unavailability", re.sub("probabilities=?", "unavailability", str(error)))
    return arguments


def read_outages(entry: Table, net: Net) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """The rows of the key outages, if it is there, and those of each group."""
    singles, groups = entry.table("outages"), entry.named_tables("groups")
    together = {name: _rows(group, net) for name, group in groups.items()}
    for name in (each for each in groups if each in TABLES or each.isdecimal()):
        groups[name].wrong(None, "This could be a table or a row; give the group another name.")
    return None if singles is None else _rows(singles, net), together


def _rows(entry: Table, net: Net) -> dict[str, Any]:
    entry.read({}, dict.fromkeys(TABLES, ROWS))
    return {table: rows_of(entry, table, net, table) or [] for table in entry.only(TABLES)}
