"""From a path to a grid of cells, whatever the kind of file."""

import os
import re
from collections.abc import Callable, Iterable

from plflab.io._files.text import decode
from plflab.io._tabular import delimited, frames, source, workbooks
from plflab.io._tabular.context import Hints, Log
from plflab.io._tabular.grid import CellGrid


def open_grid(
    path: str | os.PathLike[str],
    hints: Hints,
    log: Log,
    *,
    own_format: Callable[[str, Log], CellGrid | None],
    suits: Callable[[CellGrid], bool],
) -> tuple[CellGrid, bool]:
    """The cells of a file, and whether its encoding had to be guessed.

    ``own_format`` reads the texts that are not delimited, and gives None for any other. ``suits`` tells the
    sheet of a workbook that holds the table.
    """
    data = source.load(path, hints.member, log)
    if data.startswith(b"PAR1"):
        return frames.parquet(data, log), False
    if data.startswith((workbooks.OLD_MARK, workbooks.NEW_MARK)):
        return workbooks.read(data, hints, log, suits), False
    text, guessed = decode(data, log.source, hints.encoding)
    del data  # it may be large
    if re.match(r"\s*<(?:!doctype|html|\?xml|table)", text[:200], re.IGNORECASE):
        raise log.error("it is a web page or XML, not a table; download it again as CSV or .xlsx.")
    grid = own_format(text, log)
    return (delimited.split(text, hints.separator, log) if grid is None else grid), guessed


def report_guessed_encoding(names: Iterable[str], log: Log) -> None:
    """Warn if the guess may have spoilt one of the names that the user gets, and else only note it."""
    text = "The file is not Unicode and was read as Windows-1252"
    if foreign := next((name for name in names if not name.isascii()), None):
        log.warnings.append(f"{text}; if the name {foreign!r} looks wrong, give encoding=.")
    else:
        log.notes.append(f"{text}.")
