"""Splitting text into cells."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from plflab.io._files.limits import allowed, check_limit, check_memory
from plflab.io._tabular.context import Log
from plflab.io._tabular.grid import CellGrid, from_rows, matches, pc, spread, trim
from plflab.io._tabular.source import check_size
from plflab.io._tabular.words import kind

_MOST_LINES_IN_A_CELL = 30
_LONGEST_LINE = 4_000_000


def split(text: str, separator: str | None, log: Log) -> CellGrid:
    """The cells of a text whose separator is given or found. A space stands for any run of blanks."""
    _check_unsplit(text, separator, log)
    lines = pc.split_pattern(pa.array([text]), "\n").flatten()
    figures = lines.filter(pc.match_substring_regex(lines, r"\d"))
    probe = [line[:2000].strip() for line in figures.take(spread(len(figures), 80)).to_pylist()]
    if probe and all(re.fullmatch(r'"(?:[^"]|"")*"|', line) for line in probe):
        # A spreadsheet that opened the file with the wrong separator saves each line as one cell.
        lines = pc.replace_substring(pc.replace_substring_regex(lines, '^"|"$', ""), '""', '"')
        probe = [line[1:-1].replace('""', '"') for line in probe]
    separator = separator or _separator(probe)
    if separator == " ":
        lines = pc.replace_substring_regex(trim(lines), r"[ \t]+", " ")
    check_size(log, cells=len(lines) + pc.sum(pc.count_substring(lines, separator)).as_py())

    rows = pc.split_pattern(lines, separator)
    cells = trim(rows.flatten())
    if '"' in text:
        if not matches(cells, '"[^"]*"|[^"]*').all():
            return _split_quoted(lines.to_pylist(), separator, log)
        cells = trim(pc.utf8_trim(cells, '"'))
    return CellGrid(cells, rows.offsets.to_numpy().astype(np.int64), np.arange(len(lines)) + 1, separator)


def _check_unsplit(text: str, separator: str | None, log: Log) -> None:
    """What can be told before Arrow takes memory, for it ends the process if it finds none for a line."""
    height = text.count("\n")
    check_size(log, cells=2 * height)
    if len(text) <= _LONGEST_LINE:
        return
    start, most = 0, allowed(_LONGEST_LINE)
    while start + most < len(text):
        end = text.rfind("\n", start, start + most + 1)
        if end < 0:
            check_limit(log.source, most + 1, _LONGEST_LINE, "characters in a line")
        start = end + 1
    likely = separator or _separator([line[:2000] for line in text[-100_000:].split("\n")[-80:]])
    cells = height + (0 if likely == " " else text.count(likely))
    check_memory(log.source, 5 * len(text) + 20 * cells + 100 * height)


def _separator(lines: list[str]) -> str:
    """The separator that turns most of the text into numbers and dates."""

    def score(separator: str) -> int:
        rows = (_cells(line, separator) for line in lines)
        cells = (cell.strip() for row in rows if len(row) > 1 for cell in row)
        return sum(len(cell) for cell in cells if kind(cell) in ("number", "stamp", "clock"))

    best = max("\t;|,", key=score)
    # Spaces also occur inside stamps, so they find something in any file.
    spaced = sum(best not in line for line in lines if line) > sum(map(bool, lines)) / 2
    return " " if score(" ") > score(best) * (1 if spaced else 3) else best


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _split_quoted(lines: list[str], separator: str, log: Log) -> CellGrid:
    try:
        return from_rows(_records(lines, separator), log, separator)
    except csv.Error as error:
        raise log.error(f"it is not a table ({error}); check that it is the right file.") from error


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """A quoted cell may hold line breaks, but a stray quote must not swallow the rows after it."""
    done = 0
    while done < len(lines):
        cells, count = _cells(lines[done], separator), 1
        if lines[done].count('"') % 2:
            ahead = [line + "\n" for line in lines[done : done + _MOST_LINES_IN_A_CELL]]
            reader = csv.reader(ahead, delimiter=separator, skipinitialspace=True, strict=True)
            with suppress(csv.Error):
                record = next(reader)
                starts = (line.partition(separator) for line in ahead[1 : reader.line_num])
                if not any(mark and kind(first) in ("stamp", "number") for first, mark, _ in starts):
                    cells, count = record, reader.line_num
        yield done + 1, cells
        done += count
