"""The numbers that the sources print, and the verdict on ours."""

import csv
import math
import os
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from decimal import Decimal
from pathlib import Path

import pandas as pd

from plflab._errors import PlflabError, some, suggest
from plflab._files.text import content_of
from plflab._lesson import report
from plflab._shipped import shipped
from plflab._values import brief

FOLDER_VARIABLE = "PLFLAB_LEDGER"

MATCHES = "matches"
ERRATUM = "erratum"
DIFFERS = "differs"
FITTED = "rests on a fitted input"
NOT_PUBLIC = "needs data that is not public"
NOT_SHIPPED = "needs a file that is not shipped"
UNDECIDED = "too close to call"

# A sampled value gets a verdict only if it is this many standard errors from the edge of the tolerance.
MARGIN = 3


@dataclass(frozen=True)
class Row:
    """One printed number. Everything is text, so that the source's digits are kept."""

    id: str
    source: str
    table: str
    quantity: str
    printed: str
    tolerance: str
    erratum: str = ""
    corrected: str = ""
    not_public: str = ""
    fitted: str = ""
    not_shipped: str = ""

    def allowance(self, around: str | None = None) -> float:
        """The absolute tolerance around the printed number, or around another."""
        if self.tolerance.endswith("%"):
            return abs(float(around or self.printed)) * float(self.tolerance[:-1]) / 100
        return float(self.tolerance)

    def verdict(self, value: float | None, standard_error: float = 0) -> str:
        """What our value says about the printed one."""
        if self.not_public:
            return NOT_PUBLIC
        if self.not_shipped and value is None:
            return NOT_SHIPPED
        if value is not None and any(
            abs(abs(value - float(number)) - self.allowance(number)) < MARGIN * standard_error
            for number in (self.printed, self.corrected)
            if number
        ):
            return UNDECIDED
        if self._agrees(value, self.printed):
            return FITTED if self.fitted else MATCHES
        if self.erratum and (not self.corrected or self._agrees(value, self.corrected)):
            return ERRATUM
        return DIFFERS

    def beside(self, value: float | None, standard_error: float = 0) -> dict[str, str]:
        """The row as a reader sees it, with our value to one digit more than was printed."""
        decimals = max(0, 1 - int(Decimal(self.printed).as_tuple().exponent))
        notes = {
            "Erratum": self.erratum,
            "Should read": self.corrected,
            "Not public": self.not_public,
            "Fitted": self.fitted,
            "Needs": self.not_shipped if value is None else "",
            "Our standard error": f"{standard_error:.2g}" if standard_error else "",
        }
        return {
            "Source": self.source,
            "Where": self.table,
            "Quantity": self.quantity,
            "Printed": self.printed,
            "Computed": "" if value is None else f"{value:z.{decimals}f}",
            "Tolerance": self.tolerance,
            "Verdict": self.verdict(value, standard_error),
            "Note": " ".join(f"{kind}: {text.rstrip('.')}." for kind, text in notes.items() if text),
        }

    def _agrees(self, value: float | None, number: str) -> bool:
        # The last term keeps binary rounding from deciding a value that lies exactly on the limit.
        target = float(number)
        return value is not None and abs(value - target) <= self.allowance(number) + 4 * math.ulp(target)


def ledger(
    computed: Mapping[str, float | None], *, standard_error: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """Set our values beside the printed ones, each with its verdict.

    The keys are ids of rows in data/ledger. ``None`` is for a row whose data is not at hand.
    ``standard_error`` has the same keys, for those of the values that were sampled.
    """
    if not isinstance(computed, Mapping | pd.Series) or not len(computed):
        raise PlflabError(
            f"The ledger is given {brief(computed)}; pass a dict from row ids to computed values."
        )
    errors = _standard_errors(standard_error, computed)
    rows = read_rows(Path(os.environ.get(FOLDER_VARIABLE) or shipped("data") / "ledger"))
    lines = []
    for key, given in computed.items():
        if key not in rows:
            raise PlflabError(f"The ledger has no row {key!r}; {suggest(key, rows)}")
        row = rows[key]
        if not (_is_number(given) or (given is None and (row.not_public or row.not_shipped))):
            raise PlflabError(f"The value for the ledger row {key!r} is {given!r:.80}; give a finite number.")
        value = None if given is None else float(given)
        error = errors.get(key, 0)
        entry = {"value": value, "tolerance": row.allowance(), "verdict": row.verdict(value, error)}
        report.send("ledger", key, **entry, **({"standard_error": error} if error else {}))
        lines.append(row.beside(value, error))
    table = pd.DataFrame(lines).set_index(["Source", "Where"])
    return table if any(table["Note"]) else table.drop(columns="Note")


def _standard_errors(
    given: Mapping[str, float] | None, computed: Mapping[str, float | None]
) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise PlflabError(f"standard_error is {brief(given)}; pass a dict from row ids to standard errors.")
    for key, error in given.items():
        if computed.get(key) is None:
            raise PlflabError(f"The ledger row {key!r} has a standard error but no value; give both.")
        if not _is_number(error) or float(error) < 0:
            raise PlflabError(
                f"The ledger row {key!r} has the standard error {error!r:.80}; "
                "give a finite number of zero or more."
            )
    return {key: float(error) for key, error in given.items()}


def published_file(name: str) -> Path | None:
    """A public file that may not be shipped, from the folder that PLFLAB_REFERENCE_DATA names, or None."""
    folder = os.environ.get("PLFLAB_REFERENCE_DATA")
    return Path(folder, name) if folder and Path(folder, name).is_file() else None


def read_rows(folder: Path) -> dict[str, Row]:
    """The rows of every CSV file in the folder, by id."""
    rows: dict[str, Row] = {}
    for path in sorted(folder.glob("*.csv")):
        try:
            lines = content_of(path, 4_000_000).decode("utf-8-sig").splitlines(keepends=True)
        except (OSError, UnicodeDecodeError) as error:
            raise PlflabError(f"Cannot read {path.name} ({error}); save it as CSV in UTF-8.") from error
        reader = csv.DictReader(lines, restval="")
        for cells in reader:
            place = f"Line {reader.line_num} of {path.name}"
            row = _parse(cells, place)
            if row.id in rows:
                raise PlflabError(f"{place} repeats the id {row.id!r}; give each row its own.")
            rows[row.id] = row
    return rows


def _parse(cells: dict[str, str], place: str) -> Row:
    if None in cells:
        raise PlflabError(f"{place} has more cells than the header; put quotes around text with commas.")
    columns = [field.name for field in fields(Row)]
    for column in cells:
        if column not in columns:
            raise PlflabError(f"{place} has the unknown column {column!r}; {suggest(column, columns)}")
    cells = {column: text.strip() for column, text in cells.items()}
    empty = [field.name for field in fields(Row) if field.default is MISSING and not cells.get(field.name)]
    if empty:
        raise PlflabError(f"{place} has no {some(empty)}; fill that in.")
    row = Row(**cells)
    numbers = {
        "printed": row.printed,
        "tolerance": row.tolerance.removesuffix("%"),
        "corrected": row.corrected or "0",
    }
    for column, text in numbers.items():
        if not _is_number(text):
            raise PlflabError(f"{place} has {cells[column]!r} as {column}; give a finite number.")
    if row.allowance() < 0:
        raise PlflabError(f"{place} has the tolerance {row.tolerance}; give zero or more.")
    if row.corrected and not row.erratum:
        raise PlflabError(f"{place} corrects the number to {row.corrected}; give the evidence as erratum.")
    return row


def _is_number(given: float | str | None) -> bool:
    try:
        return given is not None and math.isfinite(float(given))
    except (TypeError, ValueError):
        return False
