"""Choosing one table of a file that holds several."""

from dataclasses import dataclass, replace

import numpy as np

from plflab.errors import first_few
from plflab.io._tabular.calendar_columns import has_date
from plflab.io._tabular.context import Hints, Log, shown
from plflab.io._tabular.grid import CellGrid, matches
from plflab.io._tabular.layout import could_count_time, find_anchor
from plflab.io._tabular.words import kind, names_time, part, parts_of

_MOST_HEADERS = 2000


@dataclass
class _Table:
    head: int
    names: list[str]
    begins: dict[str, str]  # the time of its first row
    end: int  # the row after its last row of data
    size: int = 0


def choose(grid: CellGrid, hints: Hints, log: Log) -> tuple[CellGrid, Hints]:
    """The grid without the tables that are not wanted. ``header`` chooses, or else the longest is taken."""
    tables = [] if grid.typed or hints.header == 0 else _find(grid, hints)
    if len(tables) < 2:
        return grid, hints
    if hints.header:
        chosen = next((each for each in tables if grid.lines[each.end - 1] > hints.header), tables[-1])
    else:
        chosen = max(tables, key=lambda each: each.size)
        if any(each.names != chosen.names and sorted(each.names) == sorted(chosen.names) for each in tables):
            # One series whose columns change places. Half of it is not what the user wants.
            return grid, hints
    keep, others, header = np.ones(len(grid), bool), [], hints.header
    for each in tables:
        line = grid.lines[each.head]
        if each.head < chosen.head and each.size == 1:
            # Facts about the site, which stay as titles.
            header = header or int(grid.lines[chosen.head])
        elif each is not chosen:
            keep[each.head : each.end if each.head < chosen.head else None] = False
            log.skipped.append(f"{log.at(line)}: another table, of {each.size} row(s)")
            others.append(f"header={line} for {shown(', '.join(each.names))}")
    if others and not hints.header:
        log.warnings.append(
            f"The file holds several tables, and the longest was read (header={grid.lines[chosen.head]}); "
            f"give {first_few(others)}."
        )
    counts = np.diff(grid.starts)
    cells = grid.cells.filter(np.repeat(keep, counts))
    cut = replace(grid, cells=cells, starts=np.append(0, counts[keep].cumsum()), lines=grid.lines[keep])
    return cut, replace(hints, header=header)


def _find(grid: CellGrid, hints: Hints) -> list[_Table]:
    """A table begins at a row of names, one of them for the time, that has a dated row just below it."""
    anchor = find_anchor(grid)
    if anchor is None:
        return []
    filled = np.flatnonzero(grid.widths() > 1)
    figures = matches(grid.column(anchor[0], filled), r".*\d\d.*")
    tables: list[_Table] = []
    reached = -1
    for place in np.flatnonzero(~figures)[:_MOST_HEADERS]:
        names = grid.row(filled[place])
        if place < reached or {"number", "stamp"} & set(map(kind, names)) or not any(map(names_time, names)):
            continue
        for below in range(place + 1, min(place + 4, len(filled))):
            if begins := _time_of(names, grid.row(filled[below])):
                reached = below
                table = _Table(int(filled[place]), names, begins, len(grid))
                if not tables or not _continues(table, tables[-1], hints):
                    tables.append(table)
                break
    for each, following in zip(tables, [*(table.head for table in tables[1:]), len(grid)], strict=False):
        rows = filled[(filled > each.head) & (filled < following)]
        rows = rows[matches(grid.column(each.names.index(next(iter(each.begins))), rows), r".*\d.*")]
        each.end, each.size = int(rows.max(initial=each.head)) + 1, len(rows)
    return tables


def _continues(table: _Table, last: _Table, hints: Hints) -> bool:
    """A header that is repeated, as on each page, continues its table unless the time starts again."""
    one, other = (["" if n in each.begins else n.lower() for n in each.names] for each in (table, last))
    again = list(table.begins.values()) == list(last.begins.values())
    return one == other and (not again or bool(hints.duplicates))


def _time_of(names: list[str], row: list[str]) -> dict[str, str]:
    """The cells that give a row's time, or none if it is no row of data under these names."""
    if "number" not in map(kind, row) or len(row) > len(names) + 1:
        return {}
    cells = dict(zip(names, row, strict=False))
    dates = {n: c for n, c in cells.items() if names_time(n) and (kind(c) == "stamp" or could_count_time(c))}
    if not has_date(parts_of(names)):
        dates = {name: cell for name, cell in dates.items() if part(name) != "year"}
    return dates and dates | {n: c for n, c in cells.items() if part(n) or kind(c) == "clock"}
