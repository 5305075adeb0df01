"""The sheets of an Excel workbook as grids of text."""

import datetime as dt
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from plflab.errors import PlflabError, first_few, suggest
from plflab.io._files.xlsx import open_workbook
from plflab.io._tabular import delimited
from plflab.io._tabular.context import Hints, Log
from plflab.io._tabular.grid import CellGrid, from_rows
from plflab.io._tabular.source import check_size

OLD_MARK, NEW_MARK = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_Sheets = dict[str, Callable[[], Iterable[Sequence[Any]]]]


def read(data: bytes, hints: Hints, log: Log, suits: Callable[[CellGrid], bool]) -> CellGrid:
    """The sheet asked for, or else the only one that suits."""
    log.line_word = "row"
    try:
        with warnings.catch_warnings():
            # openpyxl remarks on styles and extensions, which have no bearing on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = _old(data) if data.startswith(OLD_MARK) else _new(data, log)
            grids, cells = {}, 0
            for name in _wanted(list(sheets), hints.sheet, log):
                grids[name] = from_rows(_rows(sheets[name](), log), log)
                cells += len(grids[name].cells)
                check_size(log, cells=cells)
    except (PlflabError, MemoryError):
        raise
    except Exception as error:  # The two libraries raise errors of many kinds for a damaged file.
        raise log.error(
            f"it cannot be opened as a workbook ({error}); save it again as .xlsx, without a password."
        ) from error

    for name, grid in grids.items():
        if len(grid) and grid.widths().max() == 1:
            # A CSV file that was opened with the wrong separator has whole lines in the first column.
            text = "\n".join("".join(grid.row(row)) for row in range(len(grid)))
            grids[name] = delimited.split(text, hints.separator, log)
    filled = [name for name, grid in grids.items() if suits(grid)] or list(grids)[:1]
    if len(filled) != 1:
        raise log.error(f"the sheets {first_few(map(repr, filled))} all hold dates; choose one with sheet=.")
    if len(sheets) > 1:
        log.source += f" (sheet {filled[0]})"
        log.skipped.append(f"other sheets: {first_few(name for name in sheets if name != filled[0])}")
    return grids[filled[0]]


def _wanted(names: list[str], sheet: str | int | None, log: Log) -> list[str]:
    if sheet is None:
        return names
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return [names[sheet]]
    if sheet not in names:
        raise log.error(f"there is no sheet {sheet!r}; {suggest(sheet, names)}")
    return [str(sheet)]


def _new(data: bytes, log: Log) -> _Sheets:
    book, bare_formulas = open_workbook(data, log.source, lambda cells: check_size(log, cells=cells))
    if bare_formulas:
        log.warnings.append(
            "Some formulas have no stored result and were read as empty; "
            "if they should have one, open and save the workbook in a spreadsheet program."
        )
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets}


def _old(data: bytes) -> _Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, ragged_rows=True, on_demand=True, logfile=io.StringIO())

    def value(kind: int, content: Any) -> Any:
        if kind == xlrd.XL_CELL_DATE:
            if 0 <= content <= 1:
                return dt.timedelta(days=content)
            return xlrd.xldate_as_datetime(content, book.datemode)
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[content]
        return bool(content) if kind == xlrd.XL_CELL_BOOLEAN else content

    def rows(name: str) -> Iterator[list[Any]]:
        sheet = book.sheet_by_name(name)
        for row in range(sheet.nrows):
            yield list(map(value, sheet.row_types(row), sheet.row_values(row)))

    return {name: partial(rows, name) for name in book.sheet_names()}


def _rows(rows: Iterable[Sequence[Any]], log: Log) -> Iterator[tuple[int, list[str]]]:
    size = 0
    for number, row in enumerate(rows, 1):
        cells = ["" if value is None else _text(value) for value in row]
        # A workbook stores a repeated text once, so the size of its parts does not bound this.
        if cells:
            size += sum(map(len, cells)) + 10
            check_size(log, size=size)
        yield number, cells


def _text(value: Any) -> str:
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # 1.5 becomes 15e-1, which reads the same whichever decimal mark the sheet's text cells use.
        digits, _, exponent = repr(value).partition("e")
        whole, _, fraction = digits.partition(".")
        return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}"
    if isinstance(value, dt.datetime) and value.date() == dt.date(1900, 1, 1):
        # This is how a time of 24:00 is stored.
        value = value - dt.datetime(1899, 12, 31)
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
