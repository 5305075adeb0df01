"""JSON records as a grid, also from a download that broke off."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from plflab.io._files.limits import check_json_memory, check_limit
from plflab.io._tabular.context import Log
from plflab.io._tabular.grid import CellGrid, from_rows
from plflab.io._tabular.source import check_size

_MOST_OBJECTS = 4_000_000
_LONGEST_PREFIX = 200  # it is repeated in the name of every value inside its object

# Commas are skipped like blanks, since people mend a cut file by closing it after the last comma.
# So are comments, and the fence of text copied from a document.
_GAP = re.compile(r"(?:[\s,]+|(?://|```).*)*+")
_OPENING = re.compile(_GAP.pattern + r'(?:(?:\[\s*)?\{\s*["}]|\[\s*\]\s*$)')
_COLON = re.compile(r"\s*:\s*")
_LIST = re.compile(r"item|session|record|result|feature|transaction|event|^data$|^rows$", re.IGNORECASE)
# Numbers stay text, as in any other grid.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def read(text: str, log: Log) -> CellGrid | None:
    """The grid of a JSON text, and None for any other.

    The records are a list, a list inside an object (ACN-Data's ``_items``), or one to a line.
    """
    if not _OPENING.match(text[:2000]):
        return None
    check_limit(
        log.source, text.count("{"), _MOST_OBJECTS, "JSON objects", "split it, and give the parts as a list"
    )
    check_json_memory(log.source, text, a_value=150)
    scan = _JsonScanner(text)
    try:
        scan.documents()
    except json.JSONDecodeError as error:
        if len(text[error.pos :].strip()) > 5 and not error.msg.startswith("Unterminated"):
            raise log.error(
                f"the JSON is damaged ({error.msg}); correct it or download it again.", error.lineno
            ) from None
        log.warnings.append(
            f"The file breaks off after {len(scan.records)} whole records; any later sessions are missing."
        )
    except RecursionError:
        raise log.error("the JSON is nested too deeply; check that it is the right file.") from None
    if not scan.records:
        raise log.error("it holds no whole record of a session; download it again.")
    if scan.strays:
        log.warnings.append(
            f"Of the items in the JSON list, {scan.strays} are not records, and are left out."
        )

    steps = (text.count("\n", *span) for span in zip([0, *scan.places], scan.places, strict=False))
    lines = 1 + np.cumsum(list(steps))
    if not np.diff(lines).all():
        log.line_word, lines = "record", np.arange(len(lines)) + 1
    names = list(dict.fromkeys(name for record in scan.records for name in record))
    check_size(log, columns=len(names), cells=len(names) * len(lines))
    rows = ([record.get(name, "") for name in names] for record in scan.records)
    grid = from_rows(zip([0, *lines], [names, *rows], strict=False), log)
    grid.typed = True
    grid.cut_line = int(lines[-1]) if len(lines) > len(scan.records) else None
    return grid


class _JsonScanner:
    """Decodes one record at a time, so that those before a break are kept."""

    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0
        self.records: list[dict[str, str]] = []
        self.strays = 0  # items of a list that are neither a record nor null
        self.places: list[int] = []  # one more than the records, if the last is cut off

    def documents(self) -> None:
        while self._next():
            if self._next() == "[":
                self._list()
            else:
                self._object()

    def _next(self) -> str:
        self.at = _GAP.match(self.text, self.at).end()  # type: ignore[union-attr]
        return self.text[self.at : self.at + 1]

    def _value(self) -> Any:
        value, self.at = _DECODER.raw_decode(self.text, self.at)
        return value

    def _list(self) -> None:
        self.at += 1
        while self._next() != "]":
            if self._next():
                self.places.append(self.at)
            value = self._value()
            self.strays += value is not None and not isinstance(value, dict)
            self.records.append(dict(_cells(value)))
        self.at += 1

    def _object(self) -> None:
        """Either a record itself, or the wrapper of a list of them."""
        if self._next() != "{":
            raise json.JSONDecodeError("Expecting a record", self.text, self.at)
        self.places.append(self.at)
        self.at += 1
        fields, wrapper = {}, False
        while self._next() != "}":
            key = str(self._value())
            colon = _COLON.match(self.text, self.at)
            if colon is None:
                raise json.JSONDecodeError("Expecting ':'", self.text, self.at)
            self.at = colon.end()
            if self._next() == "[" and _LIST.search(key):
                if not wrapper:
                    self.places.pop()
                wrapper = True
                self._list()
            else:
                fields[key] = self._value()
        self.at += 1
        if not wrapper:
            self.records.append(dict(_cells(fields)))


def _cells(record: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The plain values of a record and of the objects in it, without lists such as a driver's requests."""
    for key, value in record.items() if isinstance(record, dict) else ():
        if isinstance(value, dict):
            # Map servers keep a row's columns under one of these keys.
            yield from _cells(
                value,
                "" if key in ("properties", "attributes", "fields") else f"{prefix}{key} "[-_LONGEST_PREFIX:],
            )
        elif not isinstance(value, list):
            yield _valid(prefix + key), "" if value is None else _valid(str(value))


def _valid(text: str) -> str:
    """JSON can spell half of a character, which Arrow refuses."""
    return text if text.isascii() else text.encode(errors="replace").decode()
