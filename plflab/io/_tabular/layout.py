"""Finding the table among a file's titles, notes and blank rows."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from plflab._core.types import Ints
from plflab.io._tabular.context import Hints, Log, shown
from plflab.io._tabular.grid import CellGrid, CellTable, is_empty, spread
from plflab.io._tabular.shapes import lacks_year
from plflab.io._tabular.source import check_size
from plflab.io._tabular.words import kind, names_time, parts_of

_MOST_TITLE_ROWS = 2000
_UNIT = re.compile(r"[\[(].*[\])]|[kmg]?(?:w|va|var)h?|[°º]\w?|deg ?\w?|%|m/s|w/m\S{1,2}|k?[va]|h?pa", re.I)
_Anchor = tuple[int, Callable[[str], bool]]


def _is_stamp(cell: str) -> bool:
    return kind(cell) == "stamp"


def could_count_time(cell: str) -> bool:
    """A year, a date without separators, a spreadsheet's day number or a Unix time."""
    return bool(re.fullmatch(r"(?:19|20)\d\d(?:\.0)?|\d{5}(?:[.,]\d+)?|\d{6,19}(?:[.,]\d+|e-\d+)?", cell))


def find_anchor(grid: CellGrid) -> _Anchor | None:
    """The column by which rows of data are told from others, and the test for its cells."""
    rows = _probe(grid)
    for test, share in [(_is_stamp, 0.3), (lacks_year, 0.3), (could_count_time, 0.3), (_is_stamp, 0.0)]:
        counts = Counter(number for row in rows for number, cell in enumerate(row) if test(cell))
        most = max(counts.values(), default=0)
        if most > share * len(rows):
            return min(number for number, count in counts.items() if count >= 0.8 * most), test
    return None


def holds_series(grid: CellGrid) -> bool:
    """Whether several rows have a date and a number, which those of a sheet of notes do not."""
    anchor = find_anchor(grid)
    if anchor is None:
        return _calendar_header(grid, np.flatnonzero(grid.widths())[:100].tolist()) is not None
    column, test = anchor
    dated = (row for row in _probe(grid) if any(map(test, row[column : column + 1])))
    return sum("number" in map(kind, row[:column] + row[column + 1 :]) for row in dated) > 1


def _probe(grid: CellGrid) -> list[list[str]]:
    """Rows from all over the grid that have a number and something beside it."""
    long = np.flatnonzero(grid.widths() > 1)
    rows = [grid.row(number)[:60] for number in long[spread(len(long), 120)]]
    figures = [row for row in rows if len(row) > 1 and any(kind(cell) == "number" for cell in row)]
    return figures if len(figures) > len(rows) / 4 else [row for row in rows if row]


def find_table(grid: CellGrid, hints: Hints, log: Log) -> tuple[CellTable, list[list[str]]]:
    """The table, which still has its footer, and the rows above it."""
    widths = grid.widths()
    check_size(log, columns=int(widths.max(initial=0)))
    filled = np.flatnonzero(widths)
    heads = _header_rows(grid, filled, hints, log)
    first = heads[-1] + 1 if isinstance(heads, list) else heads
    header_rows = heads if isinstance(heads, list) else []
    above = [number for number in filled[filled < first] if number not in header_rows]
    titles = [grid.row(number) for number in above]
    log.skipped += [describe(grid, number, log) for number in above]

    rows = filled[filled >= first]
    if not len(rows):
        raise log.error("it has no rows of data below its header; export it again.")
    usual = int(np.bincount(widths[rows]).argmax())
    names = _names([grid.row(number) for number in header_rows])
    if grid.separator == " " and names[:1] == ["#"]:
        del names[0]
    if (
        grid.separator == " "
        and usual > 1
        and len(names) == usual - 1
        and "clock" in map(kind, grid.row(rows[0])[1:2])
    ):
        names.insert(1, "time of day")
    # Cells that are empty in the header still make columns.
    declared = max((int(grid.starts[n + 1] - grid.starts[n]) for n in header_rows), default=0)
    if header_rows and grid.separator:
        width = max(len(names), min(declared, int(widths[rows].max())))
    else:
        width = max(len(names), int(widths[rows].max()) if header_rows else usual)
    check_size(log, cells=width * len(rows))
    names += [""] * (width - len(names))
    columns = [grid.column(number, rows) for number in range(width)]
    kept = [number for number in range(width) if names[number] or not is_empty(columns[number]).all()]
    unique = _unique([names[number] or f"column {number + 1}" for number in kept], log)
    table = CellTable(unique, [columns[number] for number in kept], rows, grid.lines[rows], width)
    return table, titles


def describe(grid: CellGrid, row: int, log: Log) -> str:
    return f"{log.at(grid.lines[row])}: {shown((grid.separator or ', ').join(grid.row(row)), 120)}"


def _header_rows(grid: CellGrid, filled: Ints, hints: Hints, log: Log) -> list[int] | int:
    """The rows that name the columns or, if none does, the first row of data."""
    if grid.typed:
        return [0]
    if hints.header is not None:
        if hints.header and hints.header not in grid.lines[filled]:
            raise log.error("it is empty or absent, so it is not the header; correct header=.", hints.header)
        return [int(np.searchsorted(grid.lines, hints.header))] if hints.header else 0
    top = filled[:_MOST_TITLE_ROWS].tolist()
    if (calendar := _calendar_header(grid, top)) is not None:
        return [calendar]
    anchor = find_anchor(grid)
    if anchor is None:
        raise log.error(
            f"no row has a date and values (it begins {shown(' '.join(grid.row(top[0])) if top else '')}); "
            "check that it is a time series, or give separator=, header= and time=."
        )
    column, test = anchor

    def dated(number: int) -> bool:
        row = grid.row(number)
        return len(row) > column and test(row[column])

    def has_values(number: int) -> bool:
        return any(kind(cell) == "number" for n, cell in enumerate(grid.row(number)) if n != column)

    # A title may hold a date too, but it has no numbers beside it, or no other such row below it.
    runs = (
        n
        for n in range(len(top))
        if dated(top[n]) and (has_values(top[n]) or all(map(dated, top[n : n + 3])))
    )
    first = next(runs, None)
    if first is None:
        raise log.error(f"no data begin in its first {_MOST_TITLE_ROWS} lines; give the line in header=.")
    while first and dated(top[first - 1]):
        first -= 1
    if grid.row(top[0])[0].upper() == "LOCATION" and grid.row(top[max(first - 1, 0)])[0] == "DATA PERIODS":
        return top[first]

    used = {
        n for number in top[first : first + 20] if dated(number) for n, c in enumerate(grid.row(number)) if c
    }
    ranks = {
        number: _rank(grid.row(number), column, used, grid) for number in top[max(first - 30, 0) : first]
    }
    best = max(ranks, key=lambda number: (ranks[number], number), default=None)
    if best is None or not ranks[best][0]:
        # Rows with figures just above the first date are data whose time is damaged.
        while first and has_values(top[first - 1]) and len(grid.row(top[first - 1])) > max(used):
            first -= 1
        return top[first]
    return _with_neighbours(grid, best, ranks, column)


def _calendar_header(grid: CellGrid, top: list[int]) -> int | None:
    """The row that names a month and a day, where no date or year of four digits shows the rows of data."""
    for place, number in enumerate(top[:100]):
        names = grid.row(number)[:60]
        parts = parts_of(names)
        day = parts.get("day of year") or ("month" in parts and parts.get("day"))
        if not day:
            continue
        for row in map(grid.row, top[place + 1 : place + 4]):
            cells = dict(zip(names, row, strict=False))
            if kind(cells.get(day, "")) == "number":
                dated = any(map(_is_stamp, row)) or could_count_time(cells.get(parts.get("year", "?"), ""))
                return None if dated else number
    return None


def _rank(row: list[str], column: int, used: set[int], grid: CellGrid) -> tuple[bool, bool, bool, int]:
    """How much a row looks like the header. The first item says whether it could be."""
    own = row[column] if column < len(row) else ""
    others = [cell for number, cell in enumerate(row) if cell and number != column]
    covered = sum(number in used for number, cell in enumerate(row) if cell and number != column)
    named = names_time(own) and not own.endswith(":") and len(own) < 60
    figures = [cell for cell in others if kind(cell) == "number"]
    # Stations and hours may be numbered, but not with fractions.
    numbered = named or (all(cell.isdigit() for cell in figures) and not re.search(r"\d", own))
    possible = covered >= max(1, (len(used) - 1) / (4 if named else 2))
    possible &= (numbered or len(figures) < len(others) / 2) and not any(map(_is_stamp, row))
    possible &= grid.separator != " " or len(row) <= max(used) + 2
    plain = not all(_UNIT.fullmatch(cell) for cell in others) and (named or not figures)
    return possible, named, plain, covered


def _with_neighbours(grid: CellGrid, best: int, ranks: dict[int, tuple], column: int) -> list[int]:
    """A header whose names repeat is completed by the row above or below it."""
    names = [cell for cell in grid.row(best) if cell]
    if len(set(names)) < len(names):
        for other in (best - 1, best + 1):
            row = grid.row(other) if other in ranks else []
            if any(row[column + 1 :]) and not any(kind(cell) == "number" for cell in row):
                pair = sorted([best, other])
                joined = [name for name in _names([grid.row(number) for number in pair]) if name]
                if len(set(joined)) == len(joined):
                    return pair
    return [best]


def _names(rows: list[list[str]]) -> list[str]:
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    for upper in rows[:-1]:
        # A merged cell has its text in its first column only.
        for number in range(1, width):
            upper[number] = upper[number] or upper[number - 1]
    names = [" ".join(" ".join(cells).split()) for cells in zip(*rows, strict=True)]
    if names and len(names[0]) > 1:
        names[0] = names[0].lstrip("# ")
    return names


def _unique(names: list[str], log: Log) -> list[str]:
    taken, seen, unique = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        new = name
        while seen[name] > 1 and (new := f"{name} ({seen[name]})") in taken:
            seen[name] += 1
        if new != name:
            log.warnings.append(f"Several columns are named {shown(name)}; a later one is now {shown(new)}.")
        unique.append(new)
    return unique


def is_unit(cell: str) -> bool:
    return len(cell) < 30 and bool(_UNIT.fullmatch(cell))
