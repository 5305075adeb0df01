"""What the value of a key may be."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from plflab._core.values import is_real, is_whole
from plflab.errors import first_few


@dataclass(frozen=True)
class Kind:
    expected: str  # completes "give ..."
    accepts: Callable[[Any], bool]
    names: tuple[str, ...] = ()  # the valid texts, if they can be listed

    def __or__(self, other: "Kind") -> "Kind":
        return Kind(
            f"{self.expected}, or {other.expected}",
            lambda value: self.accepts(value) or other.accepts(value),
            self.names + other.names,
        )


def one_of(names: Iterable[str]) -> Kind:
    known = tuple(names)
    expected = first_few(map(repr, known))
    return Kind(
        f"one of {expected}" if len(known) > 1 else expected,
        lambda value: isinstance(value, str) and value in known,
        known,
    )


def list_of(kind: Kind, expected: str) -> Kind:
    return Kind(
        expected, lambda value: isinstance(value, list) and bool(value) and all(map(kind.accepts, value))
    )


def number(expected: str, valid: Callable[[float], bool]) -> Kind:
    return Kind(expected, lambda value: is_real(value) and abs(value) < 1e300 and valid(value))


def whole(lowest: int, highest: int | None = None) -> Kind:
    expected = f"a whole number from {lowest}" + ("" if highest is None else f" to {highest}")
    return Kind(expected, lambda value: is_whole(value) and lowest <= value <= (highest or 2**64))


ANYTHING = Kind("any value", lambda _: True)
FLAG = Kind("true or false", lambda value: isinstance(value, bool))
TEXT = Kind("text in quotes", lambda value: isinstance(value, str) and bool(value.strip()))
TEXTS = TEXT | list_of(TEXT, "a list of them")
TABLE = Kind("a table, as [name] above its keys or as { key = value }", lambda value: isinstance(value, dict))
TABLES = TABLE | list_of(TABLE, "a list of them")

NUMBER = number("a number", lambda _: True)
POSITIVE = number("a number above 0", lambda value: value > 0)
SIZE = number("a number of 0 or more", lambda value: value >= 0)
FRACTION = number("a fraction from 0 to 1 (5 % is 0.05)", lambda value: 0 <= value <= 1)
CORRELATION = number("a number from -1 to 1", lambda value: abs(value) <= 1)
COS_PHI = number("a cos φ from -1 to 1 other than 0", lambda value: 0 < abs(value) <= 1)
NUMBERS = list_of(NUMBER, "a list of numbers")

ROW = Kind("a row's label or its name in quotes", lambda value: is_whole(value) or TEXT.accepts(value))
ROWS = ROW | list_of(ROW, "a list of them")
