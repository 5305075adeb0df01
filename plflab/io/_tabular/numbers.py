"""From columns of text to floats."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from plflab._core.types import Bools, Floats
from plflab.errors import PlflabError, first_few
from plflab.io._tabular.context import Hints, Log, shown
from plflab.io._tabular.grid import CellGrid, CellTable, Texts, matches, pc, sample
from plflab.io._tabular.words import MISSING

_SPACES = "'’ \xa0\u202f\u2009"
_MONEY = r"[A-Z]{0,2}\$|[€£¥₹₩₽₺]|EUR|USD|GBP|CHF"
_WITH_UNIT = re.compile(
    rf"[-+−(]?\d[\d.,{_SPACES}]*?\s?(%|{_MONEY}|[°º]?[^\W\d_][\w/²³]{{0,7}}|°)\)?"
    rf"|[-+−(]?({_MONEY})\s*[-−(]?[\d.,][\d.,{_SPACES}]*\)?"
)
_PLACEHOLDERS = [-99.9, -999.0, -999.9, -9999.0, -99999.0, 9999.0, 99999.0, 999999.0]


def _pattern(decimal: str) -> str:
    """A number with this decimal mark. Thousands are set off in threes or, as in India, twos and a three."""
    group = f"[{',' if decimal == '.' else '.'}{_SPACES}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?"


@dataclass
class _NumberColumn:
    """A column's cells, and which of them are numbers under each decimal mark."""

    cells: Texts
    missing: Bools
    valid: dict[str, Bools]

    @property
    def own_mark(self) -> str | None:
        """The decimal mark that the cells themselves prove."""
        point, comma = self.valid["."].sum(), self.valid[","].sum()
        return "." if point > comma else "," if comma > point else None


def point_is_decimal(grid: CellGrid, dates: Texts) -> bool:
    """Whether nothing about the file suggests that 1.234 could mean 1234."""
    # Semicolons and dates with points come from countries that set off thousands with a point.
    dotted = any(re.match(r"\d\d?\.\d\d?\.", cell) for cell in sample(dates, 5))
    return grid.typed or grid.separator == "," or not (grid.separator == ";" or dotted)


def is_missing(cells: Texts, further: Iterable[str] = ()) -> Bools:
    """Which cells are a usual mark of a missing value, or one of the further ones."""
    marks = pa.array(sorted(MISSING | {mark.strip().lower() for mark in further}))
    return pc.is_in(pc.utf8_lower(cells), value_set=marks).to_numpy(zero_copy_only=False)


def read_values(
    table: CellTable, names: list[str], hints: Hints, point_is_safe: bool, log: Log
) -> dict[str, Floats]:
    """The columns among ``names`` that hold numbers. ``point_is_safe`` comes from ``point_is_decimal``."""
    marks = [mark for mark in hints.missing if isinstance(mark, str)]
    columns = {}
    for name in names:
        column = _inspect(table[name], name, marks, log)
        numbers = column.valid["."] | column.valid[","]
        if 2 * numbers.sum() >= (~column.missing).sum() or name in hints.columns:
            columns[name] = column
            continue
        log.skipped.append(f"column {name!r}: text such as {shown(sample(table[name], 1)[0])}")
        figures = numbers | matches(column.cells, r"[-+<>$€£]? ?\d[\d.,]* ?\pL{0,4}")
        if numbers.any() or figures.sum() > (~column.missing).sum() / 2:
            row = np.flatnonzero(figures)[0]
            # Where the figures themselves are not understood, missing= would blank them.
            remedy = "list its words in missing=" if numbers[figures].all() else "leave only numbers in it"
            log.warnings.append(
                f"Column {name!r} was left out as text, though {log.at(table.lines[row])} has "
                f"{shown(table[name][row])}; {remedy} to read it, or choose with columns=."
            )

    proven = {column.own_mark for column in columns.values()} - {None}
    shared = proven.pop() if len(proven) == 1 else None
    values = {}
    for name, column in columns.items():
        try:
            mark = hints.decimal or column.own_mark or shared
            values[name] = _convert(
                column, mark or _assume(column, name, table, point_is_safe, log), name, table, log
            )
        except PlflabError as error:
            # A bill's amounts should not keep its readings from being read.
            if (
                len(columns) == 1
                or name in hints.columns
                or not re.fullmatch(_MONEY, log.units.get(name, ""))
            ):
                raise
            log.warnings.append(
                f"Column {name!r} was left out, for on {str(error).removeprefix(f'{log.source}, ')}"
            )
            continue
        _blank_placeholders(values[name], name, hints, log)
    if "," in (hints.decimal, shared):
        log.notes.append("Numbers were read with a decimal comma.")
    return values


def read_leniently(table: CellTable, name: str, decimal: str | None, point_is_safe: bool, log: Log) -> Floats:
    """One column, with NaN for each cell that is no finite number."""
    column = _inspect(table[name], name, [], log)
    values = _floats(column, decimal or column.own_mark or _assume(column, name, table, point_is_safe, log))
    return np.where(np.isfinite(values), values, np.nan)


def _inspect(cells: Texts, name: str, marks: list[str], log: Log) -> _NumberColumn:
    missing = is_missing(cells, marks)
    valid = {mark: matches(cells, _pattern(mark)) & ~missing for mark in ".,"}
    if not (valid["."] | valid[","] | missing).all():
        # East Asian keyboards type digits of full width.
        cells = pc.if_else(matches(cells, "[０-９．，＋－]+"), pc.utf8_normalize(cells, "NFKC"), cells)
        probe = sample(cells.filter(~missing))
        units = Counter(found[1] or found[2] for cell in probe if (found := _WITH_UNIT.fullmatch(cell[:60])))
        if units and units.total() > len(probe) / 2:
            log.units[name] = units.most_common(1)[0][0]
            unit, gap = rf"\Q{log.units[name]}\E", "[ \xa0\u202f]*"
            cells = pc.replace_substring_regex(cells, rf"(\d){gap}{unit}(\)?)$", r"\1\2")
            if re.fullmatch(_MONEY, log.units[name]):
                cells = pc.replace_substring_regex(cells, rf"^([-+−(]?){unit}{gap}", r"\1")
                missing = missing | is_missing(cells, marks)
        # Typeset minus signs, and the negative numbers of bookkeeping: (5) and 5-.
        cells = pc.replace_substring_regex(cells, r"^[−–](.+)$|^\((.+)\)$|^(.+)-$", r"-\1\2\3")
        valid = {mark: matches(cells, _pattern(mark)) & ~missing for mark in ".,"}
    return _NumberColumn(cells, missing, valid)


def _assume(column: _NumberColumn, name: str, table: CellTable, point_is_safe: bool, log: Log) -> str:
    """The decimal mark of a column that does not prove one."""
    doubtful = matches(column.cells, ".*,.*" if point_is_safe else ".*[.,].*") & ~column.missing
    if (bad := np.flatnonzero(doubtful & column.valid["."] & column.valid[","])).size:
        raise log.error(
            f"the mark in {shown(column.cells[bad[0]])} (column {name!r}) may set off decimals or thousands; "
            "give the file's decimal mark, decimal='.' or decimal=','.",
            table.lines[bad[0]],
        )
    return "."


def _floats(column: _NumberColumn, mark: str) -> Floats:
    valid = column.valid[mark]
    cells = column.cells if valid.all() else pc.if_else(valid, column.cells, "nan")
    group = f"[{',' if mark == '.' else '.'}{_SPACES}]"
    if pc.any(pc.match_substring_regex(cells, group)).as_py():
        cells = pc.replace_substring_regex(cells, group, "")
    if mark == ",":
        cells = pc.replace_substring(cells, ",", ".")
    # Adding zero turns -0.00 into 0.
    return cells.cast(pa.float64()).to_numpy() + 0.0


def _convert(column: _NumberColumn, mark: str, name: str, table: CellTable, log: Log) -> Floats:
    values = _floats(column, mark)
    bad = np.flatnonzero(~column.missing & ~np.isfinite(values))
    if len(bad):
        words = pc.unique(table[name].take(bad)).to_pylist()
        other_mark = column.valid["," if mark == "." else "."][bad[0]]
        reason = f" with the decimal mark {mark!r}" if other_mark else ""
        raise log.error(
            f"{shown(words[0])} in column {name!r} is not a number{reason}; correct it, "
            f"{'give decimal=, ' if other_mark else ''}or give missing=[{first_few(map(shown, words), 5)}] "
            f"to read {len(bad)} such cell(s) as missing.",
            table.lines[bad[0]],
        )
    return values


def _blank_placeholders(values: Floats, name: str, hints: Hints, log: Log) -> None:
    """Blank the numbers said to mean missing, and point out others that seem to."""
    blank(values, np.isin(values, [m for m in hints.missing if not isinstance(m, str)]), name, log)
    suspect = np.isin(values, _PLACEHOLDERS)
    if suspect.any():
        rest = values[~suspect & ~np.isnan(values)]
        low, high = (rest.min(), rest.max()) if len(rest) else (0.0, 0.0)
        far = values[suspect & ((values < 2 * low - high) | (values > 2 * high - low))]
        if len(far) and "publisher" not in log.facts:
            log.warnings.append(
                f"Column {name!r} has {far[0]:g}, far from the rest, {np.sum(far == far[0])} time(s); "
                f"it was kept, so give missing=[{far[0]:g}] if it marks a missing value."
            )


def blank(values: Floats, chosen: Bools, name: str, log: Log) -> None:
    if chosen.any():
        log.notes.append(f"In {name!r}, {values[chosen][0]:g} was read as missing {chosen.sum()} time(s).")
        values[chosen] = np.nan


def plain_numbers(cells: Texts) -> Floats:
    """Numbers without thousands marks, as times are counted in; NaN for any other cell."""
    valid = matches(cells, r"-?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?")
    return pc.replace_substring(pc.if_else(valid, cells, "nan"), ",", ".").cast(pa.float64()).to_numpy()
