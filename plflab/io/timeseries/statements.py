"""What a file says about its own clock, and where it says it."""

import re
from dataclasses import dataclass

import numpy as np

from plflab.io._tabular import zones
from plflab.io._tabular.context import Log, shown
from plflab.io._tabular.grid import CellGrid, CellTable, sample
from plflab.io._tabular.timing import Timing
from plflab.io._tabular.words import edge, kind, words

_MOST_LINES = 200
# What follows an interval, as in 10:00 - 11:00 (UTC), holds for its start too.
_TAILS = [
    re.compile(r"\d:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?( ?[^\d:\s.,*-](?:[^:]|(?<=[-+]\d\d):)*)$"),
    re.compile(r"\d:\d\d.*[ T]\d\d?:\d\d(?::\d\d)?(-\d\d:\d\d)$"),
]
_SPAN = (
    r"(?:half.?)?(?:hour|interval+[eo]?|p[eé]riod[eo]?|time ?step|step|stunde|heure|hora|ora|uur|zeitraum)"
)
_SIDES = {
    side: re.compile(
        rf"\b{_SPAN}[ns]?[- ]?(?:{word})\b(?! (?:date|time))"
        rf"|\b(?:{word}) (?:of|de[sr]?|del|dell|du|do|van)\b(?:\W+\w+){{0,3}}?\W+\w*{_SPAN}s?\b"
        rf"|\b(?:time ?stamps?|zeitstempel|horodatage|label(?:l?ed)?)\W+"
        rf"(?:(?:is|are|at|the|marks?|am)\W+)*(?:{word})\W*$"
        rf"|\b(?:values|data|averages)\b.{{0,40}}\b(?:{beside}) (?:\d+ minutes|{_SPAN})",
        re.IGNORECASE,
    )
    for side, word, beside in [
        ("end", "end|ending|ende|fin|final|fine|fim|einde?", "preceding|previous"),
        ("start", "start|starting|beginning|begin|beginn|anfang|d[ée]but|in[ií][cz]io", "following"),
    ]
}


@dataclass(frozen=True)
class Statement:
    """A text that may tell how to read the stamps."""

    place: str  # one of cell, heading, line and name
    where: str  # for messages
    text: str
    zones: tuple[str, ...] = ()  # its words for the zone of the stamps


def gather(
    grid: CellGrid, table: CellTable, titles: list[list[str]], timing: Timing, log: Log
) -> list[Statement]:
    """All such texts, the nearest to the stamps first."""
    cells = [
        cell for name in timing.names for cell in sample(table[name]) if kind(cell) in ("stamp", "clock")
    ]
    tails = {found[1].strip(" ()[]") for cell in cells for each in _TAILS if (found := each.search(cell))}
    tail = "/".join(sorted(tails, reverse=True))
    said = []
    # An offset that changes from row to row is not one zone.
    if len(tails) == 1 or (tails and not re.search(r"\d", tail)):
        word = f"UTC{tail}" if tail[:1] in "+-" else tail
        said.append(Statement("cell", f"the stamp {shown(cells[0])}", word, (word,)))

    untimed = np.flatnonzero(~timing.stamps.found)
    units = untimed[untimed == np.arange(len(untimed))][:3]
    for name in reversed(timing.names):
        text = " ".join([name, *table[name].take(units).to_pylist()]).strip()
        said.append(Statement("heading", f"the heading {shown(text)}", text, (text,)))
    if timing.zone_name and len(named := set(sample(table[timing.zone_name]))) == 1:
        text = named.pop()
        said += [Statement("line", f"the column {timing.zone_name!r}", text, (text,))] * ("/" in text)

    others = [name for name in table.names if name not in timing.names]
    below = [grid.row(row) for row in table.rows[untimed[len(units) :][-_MOST_LINES:]]]
    for line in _lines(titles[:_MOST_LINES]) + _lines(below):
        # A legend's line on a column of values is about that column alone.
        key = re.match(r"\W*(.*?)\s*(?:[:=]|$)", line)
        if not (key and key[1] in others):
            said.append(
                Statement("line", f"the line {shown(line)}", line, tuple(zones.stated(line, timing.spare)))
            )
    measured = [name for name in others[:50] if name not in timing.spare and re.search(r"[(\[]", name)]
    said += [Statement("values", f"the heading {shown(name)}", name) for name in measured]
    name = log.file_name
    return [*said, Statement("name", "the file's name", name.replace("_", " "), (zones.in_file_name(name),))]


def _lines(rows: list[list[str]]) -> list[str]:
    """Rows as text. A row of keys above a row of values gives a line for each pair."""
    lines = []
    for row, following in zip(rows, [*rows[1:], []], strict=False):
        lines.append(" ".join(row)[:2000])
        if (
            2 < len(row) == len(following) < 60
            and "number" in map(kind, following)
            and "number" not in map(kind, row)
        ):
            lines += [f"{key}: {value}"[:200] for key, value in zip(row, following, strict=True)]
    return lines


def side(said: list[Statement], given: str | None, log: Log) -> str | None:
    """Whether the file says that its stamps start or end their intervals. ``given`` is the argument."""
    found = [(each, told) for each in said if (told := _side(each))]
    if not found:
        return None
    first, told = found[0]
    if given and given != told:
        log.warnings.append(
            f"The stamps were read as {given}s, as stamps= says, but {first.where} says that they are "
            f"{told}s; leave out stamps= if the file is right."
        )
    elif not given and (other := next((each for each, says in found if says != told), None)):
        opposite = "start" if told == "end" else "end"
        log.warnings.append(
            f"The stamps were read as {told}s, as {first.where} says, but {other.where} says the opposite; "
            f"give stamps='{opposite}' if that is right."
        )
    elif first.place != "heading":
        log.notes.append(f"By {first.where}, the stamps are {told}s.")
    return told


def _side(statement: Statement) -> str | None:
    if statement.place == "heading":
        return edge(statement.text)
    text = " ".join(words(statement.text)) if statement.place == "values" else statement.text
    # "Period end: 2021-12-31" and "the period ending 31 March" give the span of the whole file.
    dated = r"\W*(?:on |at )?(?:\w+ )?\d" + (
        r"{1,4}[-. ]?\d\d[-. ]?\d\d" if statement.place == "name" else ""
    )
    sides = {
        name
        for name, pattern in _SIDES.items()
        for found in pattern.finditer(text)
        if not re.match(dated, text[found.end() :])
        or re.match(r"hour.?(?:end|beginn)ing", found[0], re.IGNORECASE)
    }
    return sides.pop() if len(sides) == 1 else None
