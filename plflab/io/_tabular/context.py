"""What is known about a file before it is read, and what is learnt on the way."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Any

from plflab.errors import PlflabError, warn

# pandas copies ``attrs`` in every operation, so the record has to stay small.
_MOST_ENTRIES = 60
_MOST_WARNINGS = 10


@dataclass(frozen=True)
class Hints:
    """The arguments of a reader, checked.

    Only ``read_timeseries`` has ``stamps`` and those from ``time`` on.
    """

    tz: tzinfo | None = None
    stamps: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    member: str | None = None
    header: int | None = None
    time: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    missing: tuple[str | float, ...] = ()
    duplicates: str | None = None


@dataclass
class Log:
    """The account of one file, which becomes ``frame.attrs``."""

    source: str
    line_word: str = "line"
    facts: dict[str, Any] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    day_first: bool | None = None  # how dates such as 01/02/2020 were read

    def __post_init__(self) -> None:
        self._folder = self.source.removesuffix(Path(self.source).name)

    @property
    def file_name(self) -> str:
        """The name without the folder, and with that of the member or sheet once it is chosen."""
        return self.source.removeprefix(self._folder)

    def at(self, line: int) -> str:
        return f"{self.line_word} {line}"

    def error(self, message: str, line: int | None = None) -> PlflabError:
        place = self.source if line is None else f"{self.source}, {self.at(line)}"
        return PlflabError(f"{place}: {message}")

    def announce(self) -> None:
        """Issue the warnings, and count those that are too many to show."""
        for message in self.warnings[:_MOST_WARNINGS]:
            warn(f"{self.source}: {message}")
        if (rest := len(self.warnings) - _MOST_WARNINGS) > 0:
            warn(f"{self.source}: {rest} more warning(s) are not shown; see attrs['warnings'].")

    def forget_folder(self, path: str | os.PathLike[str]) -> None:
        """Keep the file's name alone, since attrs travel with the frame into saved files."""
        self.source = Path(path).name + self.source.removeprefix(str(path))

    def attrs(self) -> dict[str, Any]:
        return {
            "source": self.source,
            **self.facts,
            "units": self.units,
            "skipped": _capped(self.skipped),
            "notes": _capped(self.notes),
            "warnings": _capped(self.warnings),
        }


def shown(text: object, most: int = 60) -> str:
    """A cell or line of the file, quoted and cut to fit a message."""
    # The numbers of a workbook are held as 15e-1.
    text = re.sub(r"(?<![\w.])\d{1,25}e-\d{1,2}\b", lambda found: f"{float(found[0]):.12g}", str(text)[:500])
    return repr(text if len(text) <= most else text[:most] + "...")


def _capped(entries: list[str]) -> list[str]:
    rest = len(entries) - _MOST_ENTRIES
    return [*entries[:_MOST_ENTRIES], f"and {rest} more"] if rest > 0 else list(entries)


def check(name: str, value: object, valid: bool, expected: str) -> None:
    if value is not None and not valid:
        raise PlflabError(f"{name}={value!r} is not understood; give {expected}.")


def several(name: str, value: Any, kind: Any, expected: str) -> tuple[Any, ...]:
    if value is None:
        return ()
    single = isinstance(value, kind) or not isinstance(value, Iterable) or hasattr(value, "read")
    items = (value,) if single else tuple(value)
    if not all(isinstance(item, kind) for item in items):
        raise PlflabError(f"{name} cannot be this {type(value).__name__}; give {expected}.")
    return items


def check_layout(day_first: Any, decimal: Any, separator: Any, header: Any, encoding: Any) -> None:
    check("day_first", day_first, day_first in (True, False), "True or False")
    check("decimal", decimal, decimal in (".", ","), "'.' or ','")
    one_character = isinstance(separator, str) and len(separator) == 1 and separator not in '"\r\n'
    check("separator", separator, one_character, "one character, such as ';'")
    check("header", header, type(header) is int and header >= 0, "a line number from 1, or 0 for no header")
    check("encoding", encoding, isinstance(encoding, str), "a name such as 'cp1252'")


def paths_of(path: Any) -> tuple[Any, ...]:
    paths = several("path", path, str | os.PathLike, "the path of a file, or a list of paths")
    if not paths:
        raise PlflabError("No file was given; check the folder and pattern that the list of paths came from.")
    return paths
