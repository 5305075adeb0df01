"""The CSV files of the ledger: one entry a line, each with an id."""

import csv
import os
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import TypeVar

from plflab._core.installation import shipped
from plflab.errors import PlflabError, first_few, suggest
from plflab.io._files.text import content_of

FOLDER_VARIABLE = "PLFLAB_LEDGER"


@dataclass(frozen=True)
class Entry:
    """A line of a ledger file. Its fields are the columns, and those without a default must be filled in."""

    id: str
    source: str

    def check(self, place: str) -> None:
        """Raise an error that starts with ``place`` if the cells do not fit together."""


Kind = TypeVar("Kind", bound=Entry)


def ledger_folder() -> Path:
    """The ledger of the checkout whose notebooks are being run, or else the one in the package."""
    return Path(os.environ.get(FOLDER_VARIABLE) or shipped("data") / "ledger")


def read_entries(folder: Path, kind: type[Kind]) -> dict[str, Kind]:
    """The entries of every CSV file in the folder, by id."""
    entries: dict[str, Kind] = {}
    for path in sorted(folder.glob("*.csv")):
        try:
            lines = content_of(path, 4_000_000).decode("utf-8-sig").splitlines(keepends=True)
        except (OSError, UnicodeDecodeError) as error:
            raise PlflabError(f"Cannot read {path.name} ({error}); save it as CSV in UTF-8.") from error
        reader = csv.DictReader(lines, restval="", skipinitialspace=True)
        reader.fieldnames = _header(reader.fieldnames or [], path.name)
        for cells in reader:
            if None not in cells and not "".join(cells.values()).strip():  # a spreadsheet's empty row
                continue
            place = f"Line {reader.line_num} of {path.name}"
            entry = _parse(cells, place, kind)
            if entry.id in entries:
                raise PlflabError(f"{place} repeats the id {entry.id!r}; give each row its own.")
            entries[entry.id] = entry
    return entries


def _header(names: Sequence[str], file: str) -> list[str]:
    names = [name.strip() for name in names]
    if any(";" in name or "\t" in name for name in names):
        raise PlflabError(
            f"The header of {file} has semicolons or tabs; save it with commas between the cells, and with "
            "decimal points."
        )
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise PlflabError(f"The header of {file} repeats the column {repeated[0]!r}; keep one of them.")
    return names


def _parse(cells: dict[str, str], place: str, kind: type[Kind]) -> Kind:
    if None in cells:
        raise PlflabError(f"{place} has more cells than the header; put quotes around text with commas.")
    columns = [field.name for field in fields(kind)]
    for column in cells:
        if column not in columns:
            raise PlflabError(f"{place} has the unknown column {column!r}; {suggest(column, columns)}")
    cells = {column: text.strip() for column, text in cells.items()}
    empty = [field.name for field in fields(kind) if field.default is MISSING and not cells.get(field.name)]
    if empty:
        raise PlflabError(f"{place} has no {first_few(empty)}; fill that in.")
    entry = kind(**cells)
    entry.check(place)
    return entry
