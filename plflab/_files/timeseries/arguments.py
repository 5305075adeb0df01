"""Checks of the arguments that the readers of tables share."""

import os
from collections.abc import Iterable
from typing import Any

from plflab.errors import PlflabError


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
