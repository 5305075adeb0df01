"""Opening an .xlsx workbook within the limits."""

import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from plflab.errors import PlflabError
from plflab.io._files.archives import Archive
from plflab.io._files.limits import MOST_BYTES, check_limit, check_memory

_MOST_ROWS = 1_048_576  # as in Excel
# Of the tags that openpyxl holds at one time: those of a row, or of a part that is no sheet and has no texts.
_MOST_TAGS = 500_000
_ROW = re.compile(rb"<(?:\w+:)?row[ />]")
_UNPARSED = re.compile(r"/(media|embeddings|drawings|pivotcache|externallinks)/|calcchain|/comments|\.bin$")
_BARE_FORMULA = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def open_workbook(data: bytes, source: str, check_cells: Callable[[int], None]) -> tuple[Any, bool]:
    """openpyxl's workbook of values, and whether it has formulas without a stored result.

    While sheets are read, ``check_cells`` is told their cells so far, with the empty ones between the others.
    """
    import openpyxl

    with Archive(io.BytesIO(data), source) as archive:
        entries = archive.infolist()
        check_limit(source, sum(entry.file_size for entry in entries), MOST_BYTES, "bytes when unpacked")
        bare_formulas = any([_scan(archive, entry, source, check_cells) for entry in entries])  # noqa: C419
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    cells: dict[str, int] = {}

    def rows(title: str, unchecked: Callable[..., Any], **options: Any) -> Iterator[Any]:
        cells[title], widest = 0, 0
        before = sum(cells.values())
        for number, row in enumerate(unchecked(**options), 1):
            _check_rows(source, f"the sheet {title!r}", number)
            if row:
                widest = max(widest, len(row))
                # pandas, which asks for cells and not for values, makes all rows equally long.
                cells[title] = cells[title] + len(row) if options.get("values_only") else widest * number
                check_cells(before + cells[title])
            yield row

    for sheet in book.worksheets:
        # Some programs declare a wrong size, at which reading would stop.
        sheet.reset_dimensions()
        sheet.iter_rows = partial(rows, sheet.title, sheet.iter_rows)
    return book, bare_formulas


def _check_rows(source: str, sheet: str, rows: int) -> None:
    if rows > _MOST_ROWS:
        raise PlflabError(f"{source}: {sheet} is beyond Excel's size limit of {_MOST_ROWS:,} rows; split it.")


def _scan(archive: Archive, entry: Any, source: str, check_cells: Callable[[int], None]) -> bool:
    """Refuse a part by its tags, which is far quicker than parsing it. True if a formula has no result."""
    archive.verify(entry)
    name = entry.filename.lower()
    if _UNPARSED.search(name):
        return False
    held, rows, cells, tail, bare = 0, 0, 0, b"", False
    with archive.open(entry) as part:
        while block := part.read(1 << 16):
            held = 0 if _ROW.search(block) else held + block.count(b"<") - block.count(b"</")
            if "sharedstrings" not in name:
                check_limit(source, held, _MOST_TAGS, f"XML tags in one row or in {entry.filename}")
            rows += block.count(b"<row ") + block.count(b"<row>")
            _check_rows(source, entry.filename, rows)
            cells += sum(map(block.count, (b"<c ", b"<c>", b"<c/")))
            check_cells(cells)
            bare, tail = bare or bool(_BARE_FORMULA.search(tail + block)), block[-20:]
    if "sharedstrings" in name:
        check_limit(source, held, 20 * _MOST_TAGS, f"XML tags in {entry.filename}")
        check_memory(source, entry.file_size + 100 * held)
    return bare
