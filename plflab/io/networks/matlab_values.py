"""The value of a MATLAB expression, for the little arithmetic that case files use."""

import re
from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from plflab._core.types import Floats, Ints
from plflab.io._files.limits import allowed
from plflab.io.networks.matlab_source import STRING, MatlabError, line_ends

SAVE_AS_MAT = (
    "correct it, or run the file in MATLAB or Octave and save the case with save('case.mat', 'mpc', '-v7')"
)

MOST_NUMBERS = 10_000_000
_MOST_TOKENS = 100_000  # of which a matrix is one

NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(rf"{STRING}|\[[^\[\]]*\]|{_NUMBER}|{NAME}|\.[*/^]|\S")
_CELL = re.compile(r"(?:\((?:[^()]|\([^()]*\))*\)|[^\s,])+")

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def unsupported(what: str, line: int | None = None) -> MatlabError:
    """The refusal of something that only MATLAB itself could evaluate."""
    return MatlabError(f"{what}; {SAVE_AS_MAT}", line)


def evaluate(text: str, variables: Mapping[str, Any], line: int) -> Floats | str | list[str]:
    """A two-dimensional array, a string, or the strings of a cell array."""
    if re.fullmatch(STRING, text):
        return _unquote(text)
    if text.startswith("{") and re.fullmatch(r"\{[\s;,]*\}", re.sub(STRING, "", text)):
        return [_unquote(string) for string in re.findall(STRING, text)]
    parser = _ExpressionParser(text, variables, line)
    value = parser.sum()
    parser.expect("")
    return value


def subscripts(
    text: str, shape: tuple[int, ...], variables: Mapping[str, Any], line: int
) -> tuple[Ints, ...]:
    """The numpy index that ``(rows, columns)`` stands for in a matrix of this shape."""
    parser = _ExpressionParser(text, variables, line)
    index = parser.subscripts(shape)
    parser.expect("")
    return index


def _unquote(string: str) -> str:
    return string[1:-1].replace(string[0] * 2, string[0])


class _ExpressionParser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, variables: Mapping[str, Any], line: int) -> None:
        tokens = [found[0] for found in islice(_TOKEN.finditer(text), _MOST_TOKENS + 1)]
        if len(tokens) > _MOST_TOKENS:
            raise unsupported(f"an expression is beyond the size limit of {_MOST_TOKENS:,} parts")
        self.tokens = ["", *reversed(tokens)]
        self.variables = variables
        self.line = line
        self.end: int | None = None

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def expect(self, wanted: str) -> None:
        if self.take(wanted) is None:
            raise self.unexpected(self.tokens[-1])

    def unexpected(self, token: str) -> MatlabError:
        return unsupported(f"{token[:30]!r} is not understood" if token else "an expression is incomplete")

    def sum(self) -> Floats:
        value = self.product()
        while operator := self.take("+", "-"):
            value = _apply(operator, value, self.product())
        return value

    def product(self) -> Floats:
        value = self.signed(self.power)
        while operator := self.take("*", "/", ".*", "./"):
            value = _apply(operator, value, self.signed(self.power))
        return value

    def signed(self, operand: Callable[[], Floats]) -> Floats:
        if sign := self.take("+", "-"):
            return self.signed(operand) * (-1 if sign == "-" else 1)
        return operand()

    def power(self) -> Floats:
        value = self.atom()
        while operator := self.take("^", ".^"):
            value = _apply(operator, value, self.signed(self.atom))
        return value

    def atom(self) -> Floats:
        if self.take("("):
            value = self.sum()
            self.expect(")")
            return value
        token = self.tokens.pop()
        if token.startswith("[") and token.endswith("]"):
            return _matrix(token[1:-1], self.variables, self.line)
        if re.fullmatch(_NUMBER, token):
            return np.array([[float(token.lower().replace("d", "e"))]])
        if token == "end" and self.end is not None:
            return np.array([[float(self.end)]])
        if isinstance(self.variables.get(token), np.ndarray):
            value = self.variables[token]
            return value[self.subscripts(value.shape)] if self.tokens[-1] == "(" else value
        if token in _CONSTANTS:
            return np.array([[float(_CONSTANTS[token])]])
        if token in _FUNCTIONS and self.tokens[-1] == "(":
            return _FUNCTIONS[token](self.atom())
        raise self.unexpected(token)

    def subscripts(self, shape: tuple[int, ...]) -> tuple[Ints, ...]:
        self.expect("(")
        rows = self.positions(shape[0])
        self.expect(",")
        columns = self.positions(shape[1])
        self.expect(")")
        # Repeated indices make a matrix of any size from a short text.
        if rows.size * columns.size > allowed(MOST_NUMBERS):
            raise unsupported(f"a matrix is beyond the size limit of {allowed(MOST_NUMBERS):,} numbers")
        return np.ix_(rows, columns)

    def positions(self, size: int) -> Ints:
        if self.take(":"):
            return np.arange(size)
        outer, self.end = self.end, size
        numbers = self.sum().ravel(order="F")
        is_range = self.take(":")
        if is_range:
            numbers = np.append(numbers, self.sum())
        self.end = outer
        outside = numbers[~np.isin(numbers, np.arange(1, size + 1))]
        if outside.size:
            raise unsupported(f"the index {outside[0]:g} is not one of 1 to {size}")
        index = numbers.astype(np.int64) - 1
        return np.arange(index[0], index[-1] + 1) if is_range else index


def _apply(operator: str, left: Floats, right: Floats) -> Floats:
    """Arithmetic element by element. Where MATLAB would do matrix algebra, it is refused."""
    elementwise = {
        "*": left.size == 1 or right.size == 1,
        "/": right.size == 1,
        "^": left.size == 1 and right.size == 1,
    }.get(operator, left.size == 1 or right.size == 1 or left.shape == right.shape)
    if not elementwise:
        raise unsupported(
            f"{operator!r} between matrices of sizes {left.shape} and {right.shape} is not read"
        )
    return np.asarray(_OPERATORS[operator[-1]](left, right))


def _matrix(body: str, variables: Mapping[str, Any], line: int) -> Floats:
    rows: list[list[float]] = []
    lines: list[int] = []
    for text in re.split(r"(?<=[;\n])", body):
        if row := _row(text.rstrip(";"), variables, line):
            rows.append(row)
            lines.append(line)
        line += line_ends(text)
    if not rows:
        return np.empty((0, 0))
    widths = np.array([len(row) for row in rows])
    usual = np.bincount(widths).argmax()
    if (odd := np.flatnonzero(widths != usual)).size:
        raise MatlabError(
            f"a row has {widths[odd[0]]} values where others have {usual}; make all rows equally long",
            lines[odd[0]],
        )
    return np.array(rows)


def _row(text: str, variables: Mapping[str, Any], line: int) -> list[float]:
    if "," in text and re.search(r"\d,\d", text) and re.search(r"\d\s+[-\d]", text):
        raise MatlabError("a row seems to have decimal commas; write its numbers with points", line)
    try:
        return [float(cell) for cell in text.replace(",", " ").split()]
    except ValueError:
        return [_cell(cell, variables, line) for cell in _CELL.findall(text)]


def _cell(text: str, variables: Mapping[str, Any], line: int) -> float:
    try:
        value = evaluate(text, variables, line)
    except MatlabError:
        value = ""
    if not isinstance(value, np.ndarray) or value.size != 1:
        raise unsupported(f"{text[:30]!r} in a matrix is not a number", line)
    return float(value.item())
