"""Splitting MATLAB source into statements, without comments or continuation marks."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

# A quote that follows a value is a transposition, not the start of a string.
STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_MARK = re.compile(STRING + r"|\.\.\.|[%#;,()\[\]{}]")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


class MatlabError(Exception):
    """Source that cannot be followed, and its line if the place that finds the fault knows it."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.line = line


@dataclass
class Statement:
    """One statement. Inside brackets its text keeps a ``\\n`` for every line end of the file."""

    line: int
    text: str


# Stands for the end of a continued line, which counts as a line but does not end a matrix row.
CONTINUED = "\v"


def line_ends(text: str) -> int:
    """How many lines of the file end within this piece of a statement."""
    return text.count("\n") + text.count(CONTINUED)


def statements(source: str) -> Iterator[Statement]:
    """The statements of a file, in order."""
    pieces: list[str] = []
    first = 1
    depth = 0

    def finish(next_line: int) -> Iterator[Statement]:
        nonlocal first
        text = "".join(pieces).strip()
        if re.match(r"else\s", text):  # it needs no separator from the statement that follows
            yield Statement(first, "else")
            text = text.removeprefix("else").strip()
        if text:
            yield Statement(first, text)
        pieces.clear()
        first = next_line

    for number, line in _outside_block_comments(source):
        if _COLOUR.search(line.partition("%")[0]):
            raise MatlabError(
                "it holds a terminal's colour codes; copy the file itself, not its listing", number
            )
        start, stop, ending = 0, len(line), "\n"
        for mark in _MARK.finditer(line):
            sign = mark.group()
            if sign in ("%", "#", "..."):
                stop = mark.start()
                # A line that holds only a comment does not interrupt a continued one.
                if sign == "..." or (pieces[-1:] == [CONTINUED] and not line[:stop].strip()):
                    ending = CONTINUED
                break
            if sign in ("(", "[", "{"):
                depth += 1
            elif sign in (")", "]", "}"):
                depth -= 1
                if depth < 0:
                    raise MatlabError(f"{sign!r} closes nothing; remove it or restore what it closed", number)
            elif sign in (";", ",") and depth == 0:
                pieces.append(line[start : mark.start()])
                start = mark.end()
                yield from finish(number)
        pieces += [line[start:stop], ending]
        if depth == 0 and ending == "\n":
            yield from finish(number + 1)
    if depth:
        raise MatlabError("a bracket is never closed; the file may be cut short, so copy it again", first)
    yield from finish(0)


def _outside_block_comments(source: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, with those of ``%{ ... %}`` blocks emptied."""
    opened: list[int] = []
    for number, line in enumerate(source.replace(CONTINUED, " ").split("\n"), start=1):
        if line.strip() in ("%{", "#{"):
            opened.append(number)
        yield number, "%" if opened else line
        if opened and line.strip() in ("%}", "#}"):
            opened.pop()
    if opened:
        raise MatlabError("a block comment is never closed; end it with %}", opened[0])
