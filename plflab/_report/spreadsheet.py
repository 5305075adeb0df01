"""CSV whose text stays text when a spreadsheet opens it."""

import csv
import re
from typing import Any

import pandas as pd

_MONTH = r"(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
# What starts with a letter is safe, unless it is a truth value, a date such as MARCH1, or a sum of money.
_CONVERTED = re.compile(
    rf"[\W\d]|(true|false|wahr|falsch|vrai|faux)\s*$|{_MONTH}[\W_]*\d|[a-z]{{1,3}}[$€£]", re.I
)
# Where lists are written with semicolons, a spreadsheet starts a new cell at one, also inside quotes.
_INNER_FORMULA = re.compile(r"""([;\t\r\n])(?=[ "]*[=+\-@])""")


def guarded(value: Any) -> Any:
    """Text with an apostrophe before whatever would be read as a formula, a number or a date."""
    if not isinstance(value, str):
        return value
    text = _INNER_FORMULA.sub(r"\1'", value)
    return f"'{text}" if _CONVERTED.match(text) else text


def as_csv(table: pd.DataFrame) -> bytes:
    """Without the index. The byte-order mark tells Excel that it is UTF-8."""
    cells = table.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(guarded))
    header = [guarded(str(name)) for name in table.columns]
    text = cells.to_csv(index=False, header=header, quoting=csv.QUOTE_MINIMAL, lineterminator="\r\n")
    return text.encode("utf-8-sig", errors="replace")
