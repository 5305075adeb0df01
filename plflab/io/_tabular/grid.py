"""Cells of text, as every kind of file is turned into, and the table found among them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute

from plflab._core.types import Bools, Ints
from plflab.errors import suggest
from plflab.io._tabular.context import Log
from plflab.io._tabular.source import check_size

# An Arrow array of strings without nulls. Arrow's regular expressions (RE2) take linear time.
Texts: TypeAlias = Any
# Arrow generates its functions on import, which no type checker can follow.
pc: Any = pyarrow.compute


@dataclass
class CellGrid:
    """Rows of any length. Row ``i`` is ``cells[starts[i]:starts[i + 1]]``, on line ``lines[i]``."""

    cells: Texts
    starts: Ints
    lines: Ints
    separator: str | None = None
    # A typed file, such as Parquet, has its names in the first row and may have a zone.
    typed: bool = False
    zone: tzinfo | None = None
    # The line of a last record that is cut off, and so is not among the rows.
    cut_line: int | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, number: int) -> list[str]:
        """A row's cells, without the empty ones at its end."""
        cells = self.cells[self.starts[number] : self.starts[number + 1]].to_pylist()
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def column(self, number: int, rows: Ints) -> Texts:
        places = self.starts[rows] + number
        return self.cells.take(pa.array(places, mask=places >= self.starts[rows + 1])).fill_null("")

    def widths(self) -> Ints:
        """The length of each row up to its last filled cell."""
        filled = np.flatnonzero(~is_empty(self.cells))
        if not len(filled):
            return np.zeros(len(self), np.int64)
        before = np.searchsorted(filled, self.starts[1:]) - 1
        return np.where(before < 0, 0, np.maximum(filled[before] + 1 - self.starts[:-1], 0))


@dataclass
class CellTable:
    """Named columns of equal length. ``rows`` says where in the grid each row came from."""

    names: list[str]
    columns: list[Texts]
    rows: Ints
    lines: Ints
    # How many cells a row of the file should have, counting empty columns.
    width: int

    def __getitem__(self, name: str) -> Texts:
        return self.columns[self.names.index(name)]

    def take(self, chosen: Ints) -> "CellTable":
        columns = [column.take(chosen) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[chosen], lines=self.lines[chosen])

    def find(self, names: Iterable[str], log: Log) -> list[str]:
        """The columns that an argument names."""
        for name in names:
            if name not in self.names:
                raise log.error(f"there is no column {name!r}; {suggest(name, self.names)}")
        return list(names)


def from_rows(rows: Iterable[tuple[int, list[str]]], log: Log, separator: str | None = None) -> CellGrid:
    """A grid from line numbers and their cells."""
    blocks: list[Texts] = []
    pending, starts, lines = [], [0], []
    for line, cells in rows:
        pending += cells
        starts.append(starts[-1] + len(cells))
        lines.append(line)
        if len(pending) > 100_000:
            check_size(
                log, cells=starts[-1], size=sum(map(len, pending)) + sum(b.nbytes for b in blocks) // 2
            )
            blocks.append(pa.array(pending, pa.string()))
            pending = []
    flat = pa.concat_arrays([*blocks, pa.array(pending, pa.string())])
    return CellGrid(trim(flat), np.array(starts), np.array(lines, np.int64), separator)


def trim(texts: Texts) -> Texts:
    return pc.utf8_trim(texts, " \t\r\n\xa0\u202f\u2009\u3000\u200b\ufeff")


def is_empty(texts: Texts) -> Bools:
    return pc.equal(texts, "").to_numpy(zero_copy_only=False)


def matches(texts: Texts, pattern: str) -> Bools:
    """Which cells are wholly of this pattern, in either case."""
    found = pc.match_substring_regex(texts, f"^(?:{pattern})$", ignore_case=True)
    return found.to_numpy(zero_copy_only=False)


def spread(count: int, most: int = 200) -> Ints:
    """Positions from all over a sequence."""
    if count <= most:
        return np.arange(count)
    # Even steps could keep hitting the blank lines of a double-spaced file, or the same hour of each day.
    return np.unique((np.arange(most) * 0.6180339887 % 1 * count).astype(np.int64))


def sample(texts: Texts, most: int = 60) -> list[str]:
    """Filled cells from all over a column."""
    filled = np.flatnonzero(~is_empty(texts))
    return texts.take(filled[spread(len(filled), most)]).to_pylist()
