"""The numbers that the sources print, and the verdict on ours."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import pandas as pd

from plflab._core.values import short_repr
from plflab.errors import PlflabError, suggest
from plflab.lesson import recording
from plflab.lesson.ledger_files import Entry, ledger_folder, read_entries

FILES_VARIABLE = "PLFLAB_REFERENCE_DATA"

MATCHES = "matches"
CHOSEN = "rests on a choice"
FITTED = "rests on a fitted input"
CONSISTENT = "consistency check"
COARSE = "too coarse to judge"
ACCIDENT = "agrees by accident"
UNDECIDED = "too close to call"
ERRATUM = "erratum"
DIFFERS = "differs"
NOT_PUBLIC = "needs data that is not public"
NOT_SHIPPED = "needs a file that is not shipped"

# The tolerance allows this many of the source's standard errors, and a sampled value of ours gets a verdict
# only if it is this many of our own from the edge of the tolerance.
MARGIN = 3


@dataclass(frozen=True)
class Row(Entry):
    """One printed number. Everything is text, so that the source's digits are kept.

    docs/notebooks.md says what each column holds.
    """

    table: str
    quantity: str
    printed: str
    tolerance: str = ""
    erratum: str = ""
    corrected: str = ""
    not_public: str = ""
    fitted: str = ""
    not_shipped: str = ""
    source_error: str = ""
    error_basis: str = ""
    chosen: str = ""
    consistency: str = ""
    accident: str = ""
    repeats: str = ""
    rival: str = ""
    remark: str = ""

    def check(self, place: str) -> None:
        for column in ("printed", "corrected", "tolerance", "source_error"):
            text, is_width = getattr(self, column), column in ("tolerance", "source_error")
            number = text.removesuffix("%") if is_width else text
            if text and not _is_number(number):
                raise PlflabError(f"{place} has {text!r} as {column}; give a finite number.")
            if text and is_width and float(number) < 0:
                raise PlflabError(f"{place} has the {column} {text}; give zero or more.")
        if self.corrected and not self.erratum:
            raise PlflabError(
                f"{place} corrects the number to {self.corrected}; give the evidence as erratum."
            )
        if self.source_error and (self.tolerance or not self.error_basis):
            raise PlflabError(f"{place} has a source_error; give its error_basis, and no tolerance.")

    def allowance(self, around: str | None = None) -> float:
        """The absolute tolerance around the printed number, or around another.

        The rule is half a unit of the last digit, plus three of the source's standard errors.
        """
        number = around or self.printed
        if self.tolerance:
            return _absolute(self.tolerance, number)
        return 10.0 ** -_decimals(number) / 2 + MARGIN * _absolute(self.source_error or "0", number)

    def verdict(self, value: float | None, standard_error: float = 0) -> str:
        """What our value says about the printed one."""
        if self.not_public:
            return NOT_PUBLIC
        if value is None:
            return NOT_SHIPPED if self.not_shipped else DIFFERS
        if any(
            abs(abs(value - float(number)) - self.allowance(number)) < MARGIN * standard_error
            for number in (self.printed, self.corrected)
            if number
        ):
            return UNDECIDED
        if self._agrees(value, self.printed):
            reservations = {
                CONSISTENT: self.consistency,
                COARSE: self.is_coarse(self.printed),
                ACCIDENT: self.accident,
                FITTED: self.fitted,
                CHOSEN: self.chosen,
            }
            return next((verdict for verdict, applies in reservations.items() if applies), MATCHES)
        is_established = self.corrected and not (self.fitted or self.chosen or self.is_coarse(self.corrected))
        return ERRATUM if is_established and self._agrees(value, self.corrected) else DIFFERS

    def is_coarse(self, number: str) -> bool:
        """Whether zero, or a value of the other sign, would agree with the number too."""
        return self.allowance(number) > 0 and self.allowance(number) >= abs(float(number))

    def beside(self, value: float | None, standard_error: float = 0) -> dict[str, str]:
        """The row as a reader sees it, with our value to one digit more than was printed."""
        decimals = max(0, 1 + _decimals(self.printed), _decimals(self.tolerance.removesuffix("%") or "0"))
        verdict = self.verdict(value, standard_error)
        notes = {
            "Erratum" if verdict == ERRATUM else "Suspected erratum": self.erratum,
            "Should read": self.corrected,
            "Not public": self.not_public,
            "Fitted": self.fitted,
            "Chosen by comparison": self.chosen,
            "Only a check": self.consistency,
            "No evidence": self.accident,
            "Needs a file that is not shipped": self.not_shipped,
            "Source's standard error": self.source_error and f"{self.source_error} ({self.error_basis})",
            "Our standard error": f"{standard_error:.2g}" if standard_error else "",
            "Remark": self.remark,
        }
        return {
            "Source": self.source,
            "Where": self.table,
            "Quantity": self.quantity,
            "Printed": self.printed,
            "Computed": "" if value is None else _rounded(value, decimals),
            "Tolerance": self.tolerance or f"{self.allowance():.{decimals}f}",
            "Verdict": verdict + (" (not counted)" if self.repeats else ""),
            "Note": " ".join(f"{kind}: {text.rstrip('.')}." for kind, text in notes.items() if text),
        }

    def _agrees(self, value: float, number: str) -> bool:
        # The last term keeps binary rounding from deciding a value that lies exactly on the limit.
        target = float(number)
        return abs(value - target) <= self.allowance(number) + 4 * math.ulp(target)


def ledger(
    computed: Mapping[str, float | None], *, standard_error: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """Compare computed values with the numbers that the sources print, and give a verdict on each.

    Unless its row sets a tolerance, a value agrees if it is within half a unit of the last printed digit
    plus three of the source's standard errors.

    Parameters
    ----------
    computed : dict of str to float or None
        The computed value for the id of each row in ``data/ledger``, in the unit of that row. ``None`` is
        for a row whose data is not at hand.
    standard_error : dict of str to float, optional
        The standard errors of those values that were sampled, under the same ids. A value within three
        of them from the edge of the tolerance is "too close to call".

    Returns
    -------
    pandas.DataFrame
        One row for each number, with the printed and the computed value, the tolerance and the verdict.

    Examples
    --------
    >>> from plflab import lesson
    >>> table = lesson.ledger({"banerjee-14-mean-vm_pu-4": 1.01732})
    >>> table[["Printed", "Computed", "Verdict"]].to_numpy().tolist()
    [['1.0173', '1.01732', 'matches']]
    """
    if not isinstance(computed, Mapping | pd.Series) or not len(computed):
        raise PlflabError(
            f"The ledger is given {short_repr(computed)}; pass a dict from row ids to computed values."
        )
    errors = _standard_errors(standard_error, computed)
    rows = read_rows(ledger_folder())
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
        recording.send("ledger", key, **entry, **({"standard_error": error} if error else {}))
        lines.append(row.beside(value, error))
    table = pd.DataFrame(lines).set_index(["Source", "Where"])
    return table if any(table["Note"]) else table.drop(columns="Note")


def _standard_errors(
    given: Mapping[str, float] | None, computed: Mapping[str, float | None]
) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise PlflabError(
            f"standard_error is {short_repr(given)}; pass a dict from row ids to standard errors."
        )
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
    """Find a public data file that plflab may not ship, if you have downloaded it.

    Parameters
    ----------
    name : str
        The file's path within the folder that the environment variable ``PLFLAB_REFERENCE_DATA`` names.

    Returns
    -------
    pathlib.Path or None
        The file, or None if the variable is not set or the folder does not hold the file.

    Examples
    --------
    >>> from plflab import lesson
    >>> print(lesson.published_file("not-downloaded.csv") or "The lesson uses synthetic data.")
    The lesson uses synthetic data.
    """
    folder = os.environ.get(FILES_VARIABLE)
    return Path(folder, name) if folder and Path(folder, name).is_file() else None


def read_rows(folder: Path) -> dict[str, Row]:
    """The rows of every CSV file in the folder, by id."""
    return read_entries(folder, Row)


def _decimals(number: str) -> int:
    return -int(Decimal(number).as_tuple().exponent)


def _rounded(value: float, decimals: int) -> str:
    """With two significant digits, if these decimals would hide a value that is more than noise."""
    is_hidden = 1e-9 < abs(value) < 10.0**-decimals / 2
    return f"{value:.2g}" if is_hidden else f"{value:z.{decimals}f}"


def _absolute(width: str, number: str) -> float:
    """A width such as "0.2", or such as "5%" of the number."""
    return abs(float(number)) * float(width[:-1]) / 100 if width.endswith("%") else float(width)


def _is_number(given: float | str | None) -> bool:
    try:
        return given is not None and math.isfinite(float(given))
    except (TypeError, ValueError):
        return False
