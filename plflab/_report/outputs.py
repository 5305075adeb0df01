"""The files of one run."""

from collections.abc import Mapping
from typing import Any

from plflab._core.installation import software
from plflab._report.findings import Findings
from plflab._report.folder import OutputFolder
from plflab._report.origin import Origin
from plflab._report.page import page
from plflab._report.spreadsheet import as_csv
from plflab.results.result import Result

REPORT, RESULT = "report.html", "result.zip"
_TABLES = ("risk", "system", "statistics", "inputs", "failed", "estimate")
NAMES = (REPORT, RESULT, *(f"{name}.csv" for name in _TABLES))


def write_outputs(
    folder: OutputFolder,
    result: Result,
    title: str,
    limits: Mapping[str, Any],
    asked: list[str],
    origin: Origin,
) -> None:
    findings = Findings(result, limits, asked)
    risk = findings.risk
    tables = {
        "risk": risk.elements,
        "system": risk.system.assign(risk=risk.elements.groupby("event").risk.sum(min_count=1)).reset_index(
            names="event"
        ),
        "statistics": findings.statistics,
        "inputs": origin.inputs,
        "failed": findings.failed.reset_index(allow_duplicates=True),
    }
    if findings.estimate is not None:
        tables["estimate"] = findings.estimate.to_frame().T.reset_index(names="event")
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
        result.save(scratch / RESULT, findings.variables)
        for name, table in tables.items():
            (scratch / f"{name}.csv").write_bytes(as_csv(table))
        (scratch / REPORT).write_bytes(page(findings, title, origin).encode(errors="replace"))
