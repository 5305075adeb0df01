"""Which columns hold the time, and what they say together."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from plflab._core.types import Floats, Ints
from plflab.io._tabular import calendar_columns, zones
from plflab.io._tabular.context import Hints, Log, shown
from plflab.io._tabular.grid import CellTable, Texts, is_empty, matches, pc, sample, spread
from plflab.io._tabular.numbers import plain_numbers
from plflab.io._tabular.stamps import DAY, HOUR, MINUTE, SECOND, Stamps, from_count, parse
from plflab.io._tabular.words import edge, kind, names_time, part, words

_COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?"
_ASIDE = {"update", "updated", "created", "issued", "published", "modified", "version", "peak", "max", "min"}
_TIME_OF_DAY = re.compile(
    r"(?:local |standard )*(?:time|uhrzeit|zeit|tijd)(?: of day| [a-z]{2}t| utc| local)?"
)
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
    zone_name: str | None = None


def read_time(table: CellTable, hints: Hints, zone_known: bool, log: Log) -> Timing:
    names = table.find(hints.time, log) or table.names
    kinds = {name: column_kind(name, table[name], bool(hints.time)) for name in table.names}
    parts = calendar_columns.named_parts(names, kinds)
    dates = [name for name in names if kinds[name] == "stamp"]
    clocks = [name for name in names if kinds[name] == "clock"]
    counter = None if dates else _counter(table, names, hints)
    if not dates and not counter:
        parts = calendar_columns.by_position(table, names, parts, bool(hints.time), log)
    in_parts = calendar_columns.has_date(parts) and ("year" in parts or not (dates or counter))

    if dates and not (in_parts and _ASIDE & set(words(dates[0]))):
        used = [_choose(dates, table, hints, zone_known, log)]
        text = table[used[0]]
    elif in_parts:
        used, text = calendar_columns.from_parts(table, parts, log)
    elif counter:
        used, text = [counter], from_counter(table[counter], counter, log)
    elif yearless := calendar_columns.without_year(table, names):
        used, text = [yearless], calendar_columns.with_year(table[yearless], log)
    else:
        raise log.error(
            f"no column holds dates (the first, {names[0]!r}, has {shown(table[names[0]][0])}); name the "
            "time columns with time= (parts in the order year, month, day, hour, minute), and the "
            "line of their names with header=.",
            table.lines[0],
        )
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
            count = _add_numbers(stamps, table, beside, parts, used, hints.time, log)

    spare = [name for name in table.names if kinds[name] in ("stamp", "clock") and name not in used]
    if isinstance(text, Stamps) and not in_parts:
        spare += [name for name in table.names if name not in used and _counts_time(name, table[name])]
    spare += [parts["zone"]] if "zone" in parts and kinds[parts["zone"]] != "number" else []
    ends = [name for name in spare if edge(name) == "end" and kinds[name] == kinds[used[-1]]]
    if any(edge(name) == "end" for name in used):
        # The same ends by another clock, which do not make these stamps starts.
        ends = []
    return Timing(stamps, used, spare, count, ends[0] if ends else None, parts.get("zone"))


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
    rivals = [name for name in dates if name != best and merits[name] == merits[best]]
    rivals = [name for name in rivals if not _same_instants(table[name], table[best], table.lines)]
    if rivals and not hints.time:
        log.warnings.append(
            f"The time was taken from column {best!r}, though {rivals[0]!r} holds other stamps; "
            "choose with time=."
        )
    return best


def _same_instants(one: Texts, other: Texts, lines: Ints) -> bool:
    """Whether two columns say the same, if only with other offsets."""
    if one.equals(other):
        return True
    rows = spread(len(lines))
    first, second = (
        parse(cells.take(rows), lines[rows], True, Log(""), strict=False) for cells in (one, other)
    )
    instants = [s.date + s.time - np.where(s.label == "Z", 0, s.offset) for s in (first, second)]
    return bool(first.found.any() and (instants[0] == instants[1])[first.found].all())


def _counts_time(name: str, cells: Texts) -> bool:
    if not names_time(name):
        return False
    numbers = plain_numbers(cells)
    return bool((numbers > 10_000).sum() > (numbers <= 10_000).sum())


def _counter(table: CellTable, names: list[str], hints: Hints) -> str | None:
    """The column that counts days or seconds. Values can look the same, so its name has to say so."""
    return next((name for name in names if _counts_time("time" if hints.time else name, table[name])), None)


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
    parts: dict[str, str],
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
    counted += [n for n in rest if hints.time or _is_hhmm(n) or _TIME_OF_DAY.fullmatch(" ".join(words(n)))]
    # Where no date repeats, a column named hours is a quantity, such as sunshine.
    date = table[used[-1]]
    daily = len(date) > 1 and len(pc.unique(date)) == len(date) and not hints.time
    return next((n for n in counted if not (daily and words(n)[-1:] in (["hours"], ["period"]))), None)


def _is_hhmm(name: str) -> bool:
    """Loggers name the column of 1330 for 13:30 after its form, or after its zone alone."""
    letters = "".join(words(name))
    return bool(re.search(r"hhmm|hrmi?n|hourmin|^(?:[ecmpal]st|akst|hst|cet|mez|utc|gmt)$", letters))


def _fill_down(stamps: Stamps, text: Texts, beside: Texts, log: Log) -> Stamps:
    """Give a date that is written only on the first row of its day to the rows below."""
    blank = is_empty(text) & matches(beside, r"\d.*")
    if not blank.any() or blank.sum() < stamps.found.sum():
        return stamps
    log.notes.append(f"{blank.sum()} rows without a date took that of the row above.")
    return stamps.take(np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank)))))


def _add_numbers(
    stamps: Stamps,
    table: CellTable,
    name: str,
    parts: dict[str, str],
    used: list[str],
    chosen: tuple[str, ...],
    log: Log,
) -> Floats | None:
    """Add a time of day that is given in numbers, or return the numbers if they count hours or periods."""
    used.append(name)
    if rest := [each for each in chosen if each not in used and each not in parts.values()]:
        # What the user lists after the hour is the minute.
        parts = {"hour": name, "minute": rest[0]} | parts
    # Markets mark the repeated hour of autumn as 2*, 02X or 2B.
    numbers = plain_numbers(pc.replace_substring_regex(table[name], r"(?i)^(?:he? ?)?(\d+) ?[*xab]?$", r"\1"))
    stamps.found &= np.isfinite(numbers)
    numbers = np.where(stamps.found, numbers, 0)
    whole = (numbers % 1 == 0).all()
    if not whole:
        time = np.round(numbers * (86_400 if numbers.max() <= 1 else 3600)) * SECOND
    elif numbers.max() > (25 if _is_hhmm(name) else 100) and part(name) != "period":
        time = numbers // 100 * HOUR + np.where(numbers % 100 < 60, numbers % 100, np.inf) * MINUTE
    elif "minute" in parts and name == parts.get("hour"):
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
