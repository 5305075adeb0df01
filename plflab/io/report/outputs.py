"""The files of one run."""

import csv
import os
import re
from collections.abc import Container, Mapping
from typing import Any

import pandas as pd

from plflab._core.installation import software
from plflab._core.released import RELEASED
from plflab.io.report import time_tables
from plflab.io.report.extras import EXTRAS
from plflab.io.report.folder import OutputFolder
from plflab.io.report.page import page
from plflab.io.report.tables import Origin, ReportTables
from plflab.results.result import Result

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


REPORT, RESULT = "report.html", "result.zip"
_TABLES = ("risk", "system", "statistics", "inputs", "failed", "estimate")
_TABLES_OF_TIME = tuple(f"time_{name}" for name in time_tables.NAMES)


def output_folder(path: str | os.PathLike[str], extras: Container[str]) -> OutputFolder:
    """For a run with these further analyses. The files of the others may be the user's own."""
    names = [REPORT, RESULT, *(f"{name}.csv" for name in (*_TABLES, *_TABLES_OF_TIME))]
    unused: list[str] = []
    for key, extra in EXTRAS.items():
        (names if key in extras else unused).extend(extra.sheets)
    return OutputFolder(path, names, unused)


def write_outputs(
    folder: OutputFolder,
    result: Result,
    title: str,
    limits: Mapping[str, Any],
    asked: list[str],
    origin: Origin,
    extras: Mapping[str, Any],
) -> None:
    tables = ReportTables(result, limits, asked)
    risk = tables.risk
    indices = risk.elements.groupby("event").risk.sum(min_count=1)
    sheets = {
        "risk": risk.elements,
        "system": risk.system.assign(risk=indices).reset_index(names="event"),
        "statistics": tables.statistics,
        "inputs": origin.inputs.rename(columns=RELEASED),  # programs read this file by its headings
        "failed": tables.failed.reset_index(allow_duplicates=True),
    }
    if tables.estimate is not None:
        sheets["estimate"] = tables.estimate.to_frame().T.reset_index(names="event")
    if tables.time is not None:
        sheets |= {f"time_{name}": table for name, table in tables.time.found.items()}
    files = {f"{name}.csv": table for name, table in sheets.items()}
    for key, found in extras.items():
        files |= {name: table for name, of in EXTRAS[key].sheets.items() if (table := of(found)) is not None}
    record = {
        "study_file": origin.name,
        "study": origin.text,
        "files": origin.files,
        "method": result.method,
        "settings": result.settings,
        "software": software(),
        "warnings": origin.warnings,
    }
    with folder.replacing(record) as scratch:
        result.save(scratch / RESULT, tables.saved)
        for name, table in files.items():
            (scratch / name).write_bytes(as_csv(table))
        (scratch / REPORT).write_bytes(page(tables, title, origin, extras).encode(errors="replace"))
