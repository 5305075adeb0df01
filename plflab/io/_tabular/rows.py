"""Accounting for the rows that have no time, and checking the length of those that do."""

import numpy as np

from plflab._core.types import Bools
from plflab.io._tabular.context import Log, shown
from plflab.io._tabular.grid import CellGrid, CellTable, is_empty, matches
from plflab.io._tabular.layout import describe, is_unit

_FIGURE = r"[-+−]?[.,]?\d[\d.,' ]*(?:e[-+]?\d+)?"
_MOST_LISTED = 100


def account_for_untimed(grid: CellGrid, table: CellTable, timed: Bools, time: list[str], log: Log) -> None:
    """Record notes, units and footers. Warn of a row with numbers, and refuse a damaged stamp."""
    if not timed.any():
        raise log.error(
            f"{shown(table[time[0]][0])} in column {time[0]!r} is not a date in a known form; "
            "name the time columns with time=, or write dates as 2020-12-31 23:00.",
            table.lines[0],
        )
    places = np.flatnonzero(~timed)
    if not len(places):
        return
    rest = table.take(places)
    first, last = np.flatnonzero(timed)[[0, -1]]
    inside = (places > first) & (places < last)
    others = [(name, cells) for name, cells in zip(rest.names, rest.columns, strict=True) if name not in time]
    figures = np.zeros(len(places), bool)
    same_names = np.ones(len(places), bool)
    for name, cells in others:
        figures |= matches(cells, _FIGURE)
        same_names &= np.array(cells.to_pylist(), object) == name
    stamp = rest[time[0]]
    is_header = np.array(stamp.to_pylist(), object) == time[0]
    figures &= ~(is_header & same_names)

    if (bad := np.flatnonzero(is_header & ~same_names & (places < last))).size:
        raise log.error(
            "a second table begins here, with other columns; read each by the line of its column names, "
            f"this one with header={rest.lines[bad[0]]}.",
            rest.lines[bad[0]],
        )
    numeric = matches(stamp, r"\d.*")
    if (bad := np.flatnonzero(figures & numeric & inside)).size:
        cells = " ".join(str(rest[name][bad[0]]) for name in time)
        raise log.error(
            f"{shown(cells)} is not a date and time; correct or delete the row.", rest.lines[bad[0]]
        )
    # A line that has another separator than the rest is one long cell that begins with its date.
    lost = np.flatnonzero(figures | matches(stamp, r"\d+[-/.:]\d+.*[,;\t|].*\d.*") | (numeric & inside))
    if len(lost):
        log.warnings.append(
            f"{len(lost)} row(s) with numbers but no time were left out, first "
            f"{describe(grid, rest.rows[lost[0]], log)}; give them a time if they are data."
        )
    if places[0] == 0 and any(is_unit(str(cells[0])) for _, cells in others):
        log.units |= {name: str(cells[0]).strip("[]()") for name, cells in others if not is_empty(cells)[0]}
    log.skipped += [describe(grid, row, log) for row in rest.rows[:_MOST_LISTED]]
    if len(places) > _MOST_LISTED:
        log.notes.append(f"{len(places)} rows without a time were skipped in all.")


def lacks_cells(grid: CellGrid, table: CellTable) -> Bools:
    """The rows of a delimited text that end before its last column, though others reach it."""
    counts = np.diff(grid.starts)[table.rows]
    return (counts < min(len(table.names), counts.max())) & bool(grid.separator)


def check_lengths(grid: CellGrid, table: CellTable, log: Log) -> None:
    """A row with too many or too few cells may have its values in the wrong columns."""
    counts = np.diff(grid.starts)[table.rows]
    if counts.max() > table.width:
        widths = grid.widths()[table.rows]
        if (bad := np.flatnonzero(widths > table.width)).size:
            raise log.error(
                f"the row has {widths[bad[0]]} cells for {table.width} columns; put quotes round any cell "
                "that holds the separator, or give separator= or header=.",
                table.lines[bad[0]],
            )
    short = np.flatnonzero(lacks_cells(grid, table))
    if len(short):
        text = describe(grid, table.rows[short[0]], log)
        if grid.separator == " ":
            raise log.error(f"{text} lacks a cell and spaces cannot tell which; write NA in its place.")
        log.warnings.append(
            f"{len(np.unique(table.rows[short]))} row(s) have too few cells, first {text}; "
            "their last columns were read as missing, so check that the file is complete."
        )
