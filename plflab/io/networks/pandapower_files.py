"""Reading pandapower's JSON and Excel files."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from plflab._core.types import Net
from plflab.errors import PlflabError
from plflab.io._files.limits import check_json_memory, check_limit, check_memory
from plflab.io._files.text import decode
from plflab.io._files.xlsx import open_workbook
from plflab.io.networks.allowed import NotAllowedError, check_json
from plflab.io.networks.checks import check_tables
from plflab.io.networks.old_workbooks import GEODATA, modernise

# The columns whose cells pandapower's Excel reader hands to its JSON decoder.
_JSON_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
_MOST_CELLS, _MOST_IN_SHEETS = 40_000_000, 10_000_000
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def read_json(data: bytes, path: Path, notes: list[str]) -> Net:
    """The network of a file written by ``pandapower.to_json``."""
    text, guessed = decode(data, str(path))
    check_json_memory(path, text, a_value=80)
    with _reported(path, "to_json"):
        try:
            content = check_json(text, _cell_counter(path))
        except json.JSONDecodeError as error:
            place = f"line {error.lineno}, column {error.colno}" if error.doc == text else "inside a table"
            raise ValueError(f"{error.msg}: {place}") from error
        if not (isinstance(content, dict) and (content.get("_class") == "pandapowerNet" or "bus" in content)):
            raise ValueError("it has no bus table")
        del content  # as large as the network
        net = pp.from_json_string(text, convert=True)
        check_tables(net, path)
    if guessed:
        notes.append(
            f"{path} is not UTF-8 and was read as Windows-1252; save it as UTF-8 if names look wrong."
        )
    return net


def read_excel(data: bytes, path: Path, notes: list[str]) -> Net:
    """The network of a workbook written by ``pandapower.to_excel``."""
    with _reported(path, "to_excel"):
        book, _ = open_workbook(
            data, str(path), lambda cells: check_limit(path, cells, _MOST_IN_SHEETS, "cells")
        )
        # Cells as they are, since "NA" and "007" may be names. Only a formula's error comes as NaN.
        sheets = pd.read_excel(book, None, index_col=0, engine="openpyxl", dtype=object, na_filter=False)
        for needed in ("bus", "parameters"):
            if needed not in sheets:
                raise ValueError(f"it has no sheet {needed!r}")
        _check_formulas(sheets, path)
        sheets = {name: _tidied(sheet) for name, sheet in sheets.items()}
        modernise(sheets)
        _check_types(sheets, path)
        count = _cell_counter(path)
        for name, sheet in sheets.items():
            _check_json_cells(sheet, f"{path}, sheet {name}", count)
        places = {
            name: sheets.pop(name) for name in GEODATA if name in sheets
        }  # only convert_format knows them
        net = from_dict_of_dfs(sheets)
        net.update(places)
        pp.convert_format(net)
        check_tables(net, path)
    return net


def _cell_counter(path: Path) -> Callable[[int], None]:
    """Adds up the cells of a file's JSON tables, and refuses too many."""
    total = 0

    def add(cells: int) -> None:
        nonlocal total
        total += cells
        check_limit(path, total, _MOST_CELLS, "cells")
        check_memory(path, 16 * total)

    return add


@contextmanager
def _reported(path: Path, writer: str) -> Iterator[None]:
    try:
        yield
    except (PlflabError, MemoryError, RecursionError):
        raise
    except NotAllowedError as error:
        raise PlflabError(
            f"{path} asks for {error}, which is not loaded because it is not plain network data; "
            "if you trust the file, load it with pandapower and pass that net on."
        ) from None
    except Exception as error:  # pandapower lets through whatever a damaged file provokes
        reason = " ".join(str(error).split())[:200]
        raise PlflabError(
            f"{path} cannot be read as a pandapower network ({reason}); "
            f"write it again with pandapower.{writer}."
        ) from error


def _check_formulas(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    """A failed formula must not pass for an empty cell, which may mean that there is no limit."""
    for name in sheets["dtypes"]["element"].unique() if "dtypes" in sheets else sheets:
        if name in sheets and not name.startswith("res_") and sheets[name].isna().any(axis=None):
            row, column = np.argwhere(sheets[name].isna())[0]
            raise PlflabError(
                f"{path}, sheet {name}, row {sheets[name].index[row]}: {sheets[name].columns[column]} "
                "holds an error such as #REF! or #DIV/0!; correct the formula, or empty the cell."
            )


def _numbers_if_all(cells: pd.Series) -> pd.Series:
    with suppress(ValueError, TypeError):
        return pd.to_numeric(cells)
    return cells


def _tidied(sheet: pd.DataFrame) -> pd.DataFrame:
    """The sheet without blank rows and padded headings, with NaN for empty cells, and columns of numbers."""
    sheet = sheet.rename(columns=lambda name: name.strip() if isinstance(name, str) else name)
    if sheet.columns.has_duplicates:
        raise ValueError(f"the heading {sheet.columns[sheet.columns.duplicated()][0]!r} comes twice")
    sheet = sheet[(sheet.index != "") | (sheet != "").any(axis=1)]
    labels = sheet.index.to_series()
    sheet = sheet.where(sheet != "").set_axis(pd.Index(_numbers_if_all(labels.where(labels != ""))))
    for column in sheet:
        if str(column).lower() != "name":
            sheet[column] = _numbers_if_all(sheet[column])
    return sheet


def _check_json_cells(sheet: pd.DataFrame, place: str, count: Callable[[int], None]) -> None:
    for column in sheet.columns.intersection(_JSON_COLUMNS):
        for row, cell in sheet[column].dropna().items():
            try:
                check_json(str(cell), count)
            except ValueError as error:
                if isinstance(cell, str):
                    raise PlflabError(
                        f"{place}, row {row}: {column} is {cell[:40]!r}, which is not complete JSON; "
                        "restore the cell, or write the network with pandapower.to_json."
                    ) from error


def _check_types(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    """Name a cell that does not fit its column. pandapower would take any text, or none, for true."""
    for name, column, dtype in sheets["dtypes"][["element", "column", "dtype"]].itertuples(index=False):
        if name not in sheets or sheets[name].empty:
            continue
        if column not in sheets[name]:
            retyped = [each for each in sheets[name] if str(each).lower() == str(column).lower()]
            sheets[name] = sheets[name].rename(columns=dict.fromkeys(retyped[:1], column))
        if column not in sheets[name]:
            raise PlflabError(
                f"{path}, sheet {name}: the first row has no heading {column!r}; "
                "keep the headings in the first row, the row labels in the first column, and every column."
            )
        cells = sheets[name][column]
        if column in _JSON_COLUMNS:  # these stay text until pandapower decodes them
            continue
        if dtype == "bool":
            values = cells.astype(str).str.strip().str.lower().map(_TRUTH)
            bad, wanted = values.isna(), "TRUE or FALSE"
        elif str(dtype).startswith(("float", "int", "uint")):
            values = pd.to_numeric(cells, errors="coerce")
            if str(dtype).startswith("float"):
                bad, wanted = values.isna() & cells.notna(), "a number"
            else:
                bad, wanted = values % 1 != 0, "a whole number"
        else:
            continue
        if bad.any():
            row, cell = next(cells[bad.to_numpy()].items())
            found = "empty" if pd.isna(cell) else repr(cell)
            raise PlflabError(f"{path}, sheet {name}, row {row}: {column} is {found}; enter {wanted}.")
        sheets[name][column] = values
