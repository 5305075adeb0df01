"""The account of the rows that are left out."""

from collections import defaultdict
from typing import Any, NamedTuple

from plflab.errors import some


class Discard(NamedTuple):
    source: str
    line: int
    reason: str


class Discards(tuple[Discard, ...]):
    """pandas copies ``attrs`` deeply in every operation, which a record that cannot change may skip."""

    def __deepcopy__(self, memo: Any) -> "Discards":
        return self


def summary(discards: Discards, line_word: str) -> str:
    lines = defaultdict(list)
    for each in discards:
        lines[each.reason].append(each.line)
    return ", ".join(
        f"{len(found)} with {reason} ({line_word} {some(found, 3)})" for reason, found in lines.items()
    )
