"""Which columns hold the time, and what they say together."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from plflab._core.types import Floats
from plflab.io._tabular import zones
from plflab.io._tabular.context import Hints, Log, shown
from plflab.io._tabular.grid import CellTable, Texts, is_empty, matches, pc, sample
from plflab.io._tabular.numbers import plain_numbers
from plflab.io._tabular.shapes import month_number
from plflab.io._tabular.stamps import DAY, HOUR, MINUTE, SECOND, Stamps, from_count, parse
from plflab.io._tabular.words import edge, kind, names_time, part, words

_COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?"
_ASIDE = {"update", "updated", "created", "issued", "published", "modified", "version", "peak", "max", "min"}
# Day 25569 of a spreadsheet is 1 January 1970.
_SERIAL_1970 = 25569


@dataclass
class Timing:
    """The stamps of a table, and the columns that they came from."""

    stamps: Stamps
    names: list[str]
    # Other columns of dates or times, which are not values.
    spare: list[str]
    # The number of the hour or period within its day, if the table counts them.
    count: Floats | None = None
    end_name: str | None = None


def read_time(table: CellTable, hints: Hints, zone_known: bool, log: Log) -> Timing:
    names = table.find(hints.time, log) or table.names
    kinds = {name: column_kind(name, table[name], bool(hints.time)) for name in table.names}
    parts: dict[str | None, str] = {}
    for name in names:
        # After the hour, MM is the minute.
        found = "minute" if name.lower() == "mm" and "hour" in parts else part(name)
        if kinds[name] not in ("stamp", "clock"):
            parts.setdefault(found, name)
    dates = [name for name in names if kinds[name] == "stamp"]
    clocks = [name for name in names if kinds[name] == "clock"]
    in_parts = "year" in parts and ({"month", "day"} <= parts.keys() or "day of year" in parts)

    if dates and not (in_parts and _ASIDE & set(words(dates[0]))):
        used = [_choose(dates, table, hints, zone_known, log)]
        text = table[used[0]]
    elif in_parts:
        used, text = _from_parts(table, parts)
    else:
        used = [_counter(table, names, hints, log)]
        text = from_counter(table[used[0]], used[0], log)
    day_first = hints.day_first if hints.day_first is not None else order_in(used[0])

    def read(cells: Texts) -> Stamps:
        if "zone" in parts and kinds[parts["zone"]] != "number":
            labels = table[parts["zone"]]
            labelled = matches(labels, r"[a-z]{3,4}|(?:utc)?[-+]\d\d:\d\d") & matches(cells, r".*:\d\d")
            cells = pc.if_else(labelled, _join(" ", cells, labels), cells)
        return parse(cells, table.lines, day_first, log)

    stamps = text if isinstance(text, Stamps) else read(text)
    count = None
    if not stamps.time[stamps.found].any():
        beside = _time_of_day(table, names, parts, clocks, used, hints)
        if beside:
            stamps = _fill_down(stamps, table[used[0]], table[beside], log)
        if beside and kinds[beside] == "clock":
            days = pa.array(stamps.date.astype("M8[us]").astype("M8[D]")).cast(pa.string())
            clock = pc.if_else(stamps.found & ~is_empty(table[beside]), table[beside], "?")
            stamps = read(_join(" ", days, clock))
            used.append(beside)
        elif beside:
            count = _add_numbers(stamps, table, beside, parts, used, log)

    spare = [name for name in table.names if kinds[name] in ("stamp", "clock") and name not in used]
    if isinstance(text, Stamps) and not in_parts:
        spare += [name for name in table.names if name not in used and _counts_time(name, table[name])]
    spare += [parts["zone"]] if "zone" in parts and kinds[parts["zone"]] != "number" else []
    ends = [name for name in spare if edge(name) == "end" and kinds[name] == kinds[used[-1]]]
    return Timing(stamps, used, spare, count, ends[0] if ends else None)


def column_kind(name: str, cells: Texts, chosen: bool) -> str:
    probe = sample(cells, 40)
    kinds = Counter(kind(cell) for cell in probe)
    del kinds["missing"]
    if not kinds:
        return "missing"
    if kinds["stamp"] >= max(1, kinds["number"]) and kinds["stamp"] >= kinds.total() / 5:
        return "stamp"
    compact = sum(bool(re.fullmatch(_COMPACT, cell)) for cell in probe)
    if compact and (compact == kinds["number"] or (compact > kinds["number"] * 0.8 and names_time(name))):
        return "stamp" if names_time(name) or chosen or compact > 5 or name == "column 1" else "number"
    if kinds["clock"] >= max(1, kinds["number"]):
        return "clock"
    return "number" if kinds["number"] else "text"


def _choose(dates: list[str], table: CellTable, hints: Hints, zone_known: bool, log: Log) -> str:
    """Among several columns of stamps, the start is better than the end, and UTC better than local time."""

    def merit(name: str) -> tuple[bool, ...]:
        cells, said = sample(table[name], 20), set(words(name))
        zoned = any(re.search(r"(?:z|:\d\d ?[-+]\d\d:?\d\d)$", cell, re.IGNORECASE) for cell in cells)
        zone = zones.in_name(name)
        absolute = zoned or (zone is not None and zone.utcoffset(None) is not None)
        timed = any(re.search(r"[1-9]\d?:\d\d|^\d{10}", cell) for cell in cells)
        local = ("local" in said) != zone_known
        return not said & _ASIDE, edge(name) != "end", timed, absolute, zone is not None, local

    merits = {name: merit(name) for name in dates}
    best = max(dates, key=merits.__getitem__)
    rivals = [name for name in dates if merits[name] == merits[best] and not table[name].equals(table[best])]
    if rivals and not hints.time:
        log.warnings.append(
            f"The time was taken from column {best!r}, though {rivals[0]!r} holds other stamps; "
            "choose with time=."
        )
    return best


def _from_parts(table: CellTable, parts: dict[str | None, str]) -> tuple[list[str], Texts | Stamps]:
    if "month" not in parts or "day" not in parts:
        used = [parts["year"], parts["day of year"]]
        year, day = (plain_numbers(table[name]) for name in used)
        known = (year >= 1700) & (year <= 2250)
        years = (np.where(known, year, 1970) - 1970).astype(np.int64).astype("M8[Y]")
        first, following = (each.astype("M8[D]").astype(float) for each in (years, years + 1))
        known &= (day >= 1) & (day <= following - first)
        return used, from_count(np.where(known, (first + day - 1) * DAY, np.nan), utc=False)
    used = [parts["year"], parts["month"], parts["day"]]
    cells = [pc.replace_substring_regex(table[name], r"[.,]0+$", "") for name in used]
    months = cells[1].dictionary_encode()
    numbered = [
        str(month_number(m.lower()) or m) if m.isalpha() else m for m in months.dictionary.to_pylist()
    ]
    return used, _join("-", cells[0], pa.array(numbered).take(months.indices), cells[2])


def _counts_time(name: str, cells: Texts) -> bool:
    if not names_time(name):
        return False
    numbers = plain_numbers(cells)
    return bool((numbers > 10_000).sum() > (numbers <= 10_000).sum())


def _counter(table: CellTable, names: list[str], hints: Hints, log: Log) -> str:
    """The column that counts days or seconds. Values can look the same, so its name has to say so."""
    for name in names:
        if _counts_time("time" if hints.time else name, table[name]):
            return name
    raise log.error(
        f"no column holds dates (the first, {names[0]!r}, has {shown(table[names[0]][0])}); "
        "name the time columns with time=, and the line of their names with header=.",
        table.lines[0],
    )


def from_counter(cells: Texts, name: str, log: Log) -> Stamps:
    numbers = plain_numbers(cells)
    middle = np.nanmedian(numbers)
    # Anything far from the rest is a total or a slip, and is reported as a row without a time.
    numbers = np.where((numbers > middle / 4) & (numbers < middle * 4), numbers, np.nan)
    if middle < 80_000:
        log.notes.append(f"Column {name!r} was read as a spreadsheet's day numbers, counted from 1900.")
        return from_count(np.round((numbers - _SERIAL_1970) * 86_400) * SECOND, utc=False)
    for unit, size in [("seconds", 1e6), ("milliseconds", 1e3), ("microseconds", 1), ("nanoseconds", 1e-3)]:
        if 1e14 < middle * size < 5e15:
            log.notes.append(f"Column {name!r} was read as Unix time in {unit}.")
            return from_count(numbers * size, utc=True)
    raise log.error(
        f"{middle:g} in column {name!r} is neither a spreadsheet's date nor a Unix time; "
        "write dates as 2020-12-31 23:00, or name another column with time=."
    )


def order_in(name: str) -> bool | None:
    """Whether a name such as Date (DD/MM/YYYY) puts the day first."""
    found = re.search(r"(dd|tt|jj)[-/.]mm[-/.][yja]|mm[-/.]dd[-/.]y", name.lower())
    return None if found is None or re.search(r"yy[-/.]mm", name.lower()) else bool(found[1])


def _time_of_day(
    table: CellTable,
    names: list[str],
    parts: dict[str | None, str],
    clocks: list[str],
    used: list[str],
    hints: Hints,
) -> str | None:
    """The column that completes a column of dates. A daily table may have others, such as a peak's time."""
    plain = [name for name in clocks if not _ASIDE & set(words(name)) or hints.time]
    next_door = table.names[table.names.index(used[-1]) + 1 :][:1]
    plain = [n for n in plain if names_time(n) or edge(n) or hints.time or n in next_door]
    if plain:
        return min(plain, key=lambda name: edge(name) == "end")
    rest = [name for name in names if name not in used]
    counted = [parts[each] for each in ("hour", "period") if each in parts]
    counted += [n for n in rest if hints.time or words(n) in (["time"], ["uhrzeit"], ["zeit"], ["hhmm"])]
    # Where no date repeats, a column named hours is a quantity, such as sunshine.
    date = table[used[-1]]
    daily = len(date) > 1 and len(pc.unique(date)) == len(date) and not hints.time
    return next((n for n in counted if not (daily and words(n)[-1:] in (["hours"], ["period"]))), None)


def _fill_down(stamps: Stamps, text: Texts, beside: Texts, log: Log) -> Stamps:
    """Give a date that is written only on the first row of its day to the rows below."""
    blank = is_empty(text) & matches(beside, r"\d.*")
    if not blank.any() or blank.sum() < stamps.found.sum():
        return stamps
    log.notes.append(f"{blank.sum()} rows without a date took that of the row above.")
    return stamps.take(np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank)))))


def _add_numbers(
    stamps: Stamps, table: CellTable, name: str, parts: dict[str | None, str], used: list[str], log: Log
) -> Floats | None:
    """Add a time of day that is given in numbers, or return the numbers if they count hours or periods."""
    used.append(name)
    # Markets mark the repeated hour of autumn as 2*, 02X or 2B.
    numbers = plain_numbers(pc.replace_substring_regex(table[name], r"(?i)^(?:he? ?)?(\d+) ?[*xab]?$", r"\1"))
    stamps.found &= np.isfinite(numbers)
    numbers = np.where(stamps.found, numbers, 0)
    whole = (numbers % 1 == 0).all()
    if not whole:
        time = np.round(numbers * (86_400 if numbers.max() <= 1 else 3600)) * SECOND
    elif numbers.max() > 100 and part(name) != "period":
        time = numbers // 100 * HOUR + np.where(numbers % 100 < 60, numbers % 100, np.inf) * MINUTE
    elif "minute" in parts and part(name) == "hour":
        time = numbers * HOUR
        for each, size in [("minute", MINUTE), ("second", SECOND)]:
            if each in parts:
                used.append(parts[each])
                amount = plain_numbers(table[parts[each]])
                time = time + np.where((amount >= 0) & (amount < 60), amount, np.inf) * size
    else:
        return numbers
    if (bad := np.flatnonzero(stamps.found & ~((time >= 0) & (time <= DAY)))).size:
        cells = " ".join(str(table[each][bad[0]]) for each in used)
        raise log.error(f"{shown(cells)} is no real date and time; correct it.", table.lines[bad[0]])
    stamps.time = np.where(stamps.found, time, 0).astype(np.int64)
    return None


def _join(separator: str, *columns: Texts) -> Texts:
    return pc.binary_join_element_wise(*columns, separator)
