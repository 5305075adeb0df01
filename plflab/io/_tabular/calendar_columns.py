"""Dates that are split over columns, or that have no year."""

import numpy as np
import pyarrow as pa

from plflab.io._tabular.context import Log
from plflab.io._tabular.grid import CellTable, Texts, matches, pc, sample
from plflab.io._tabular.numbers import plain_numbers
from plflab.io._tabular.shapes import NO_YEAR, lacks_year, month_number
from plflab.io._tabular.stamps import DAY, Stamps, from_count
from plflab.io._tabular.words import parts_of

_RANGES = {"year": (1900, 2100), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59)}
# The years of a table that has none, without and with 29 February.
_COMMON_YEAR, _LEAP_YEAR = 2023, 2024


def has_date(parts: dict[str, str]) -> bool:
    return {"month", "day"} <= parts.keys() or "day of year" in parts


def by_position(
    table: CellTable, names: list[str], parts: dict[str, str], chosen: bool, log: Log
) -> dict[str, str]:
    """Add the parts whose names are unknown, but which follow the year in the usual order."""

    def fits(name: str, role: str) -> bool:
        numbers = plain_numbers(table[name])
        low, high = _RANGES[role]
        good = (numbers >= low) & (numbers <= high) & (numbers % 1 == 0)
        return name not in parts.values() and good.sum() > 0.9 * np.isfinite(numbers).sum()

    def distinct(columns: list[str]) -> int:
        return len(pc.unique(pc.binary_join_element_wise(*(table[name] for name in columns), " ")))

    if has_date(parts):
        return parts
    year = parts.get("year") or next((name for name in names[:5] if fits(name, "year")), None)
    found: dict[str, str] = {}
    for role, name in zip(_RANGES, names[names.index(year) :] if year else [], strict=False):
        if name != parts.get(role):
            if role in parts or not fits(name, role):
                break
            # A day, hour or minute tells rows apart, runs in order, and starts again. A value need not.
            moves = np.diff(plain_numbers(table[name]))
            if role not in ("year", "month") and (
                (moves < 0).sum() > (moves > 0).sum() + 1
                or distinct([*found.values(), name]) == distinct(list(found.values())) != 1
            ):
                break
        found[role] = name
    if "day" not in found:
        return parts
    if not chosen:
        log.warnings.append(
            f"Columns with unknown names were read as {', '.join(found)}, by their order and values; "
            f"give time={list(found.values())!r} to confirm it, with any other column of the time."
        )
    return parts | found


def named_parts(names: list[str], kinds: dict[str, str]) -> dict[str, str]:
    """The column for each part of a date or time."""
    return parts_of([name if kinds[name] not in ("stamp", "clock") else "" for name in names])


def from_parts(table: CellTable, parts: dict[str, str], log: Log) -> tuple[list[str], Texts | Stamps]:
    """The columns of the date, and the dates that they give."""
    by_month = {"month", "day"} <= parts.keys()
    used = [
        parts[each]
        for each in ["year", *(["month", "day"] if by_month else ["day of year"])]
        if each in parts
    ]
    day = plain_numbers(table[used[-1]])
    if by_month:
        cells = pc.replace_substring_regex(table[parts["month"]], r"[.,]0+$", "").dictionary_encode()
        numbered = [
            str(month_number(m.lower()) or m) if m.isalpha() else m for m in cells.dictionary.to_pylist()
        ]
        months = pa.array(numbered).take(cells.indices)
    if "year" in parts:
        year = plain_numbers(table[parts["year"]])
        year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    else:
        leap = (plain_numbers(months) == 2) & (day == 29) if by_month else day >= 366
        year = np.full(len(day), float(_assumed_year(bool(leap.any()), log)))
    if by_month:
        years = pa.array(np.nan_to_num(year).clip(0, 99999).astype(np.int64)).cast(pa.string())
        days = pc.replace_substring_regex(table[used[-1]], r"[.,]0+$", "")
        return used, pc.binary_join_element_wise(years, months, days, "-")
    known = (year >= 1700) & (year <= 2250)
    years = (np.where(known, year, 1970) - 1970).astype(np.int64).astype("M8[Y]")
    first, following = (each.astype("M8[D]").astype(float) for each in (years, years + 1))
    known &= (day >= 1) & (day < following - first + 1)
    return used, from_count(np.where(known, (first + day - 1) * DAY, np.nan), utc=False)


def without_year(table: CellTable, names: list[str]) -> str | None:
    """The column of stamps such as 01/31 13:00 or Jan 31, 1:00 pm."""
    return next((name for name in names if any(map(lacks_year, sample(table[name], 5)))), None)


def with_year(cells: Texts, log: Log) -> Texts:
    year = _assumed_year(bool(matches(cells, r"(?:0?2\D29|29\D0?2|f\pL+\.? 29|29\.?[- ]f)\D.*").any()), log)
    dated = pc.replace_substring_regex(cells, f"^{NO_YEAR}$", rf"\1/{year} \2")
    # The year is set off as the day is from the month, since dates with points have the day first.
    return pc.replace_substring_regex(dated, r"^(\d+\.\d+)\.?/", r"\1.")


def _assumed_year(leap: bool, log: Log) -> int:
    year = log.facts["assumed_year"] = _LEAP_YEAR if leap else _COMMON_YEAR
    log.warnings.append(
        f"The dates have no year, so they were read as a typical year and put in {year}, without summer "
        "time; if they belong to a real year, add it to the dates or in a column named Year."
    )
    return year
