"""From a column of text to the dates and times written in it."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from plflab._core.types import Bools, Floats, Ints
from plflab.io._tabular.context import Log, shown
from plflab.io._tabular.grid import Texts
from plflab.io._tabular.shapes import match_stamp, month_number

# Times are counted in microseconds from 1970.
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_SHAPE = np.frombuffer(bytes(range(256)).lower().translate(bytes.maketrans(b"123456789", b"0" * 9)), np.uint8)
_DIGITS = ["year", "month", "day", "first", "second", "h", "m", "s", "fraction", "zh", "zm"]


@dataclass
class Stamps:
    """Stamps as written, before any time zone is applied."""

    found: Bools  # whether the cell is a stamp at all
    date: Ints  # its midnight
    time: Ints  # from that midnight; 24:00 is a whole day
    offset: Floats  # from UTC, NaN where none is written
    label: NDArray[Any]  # a zone's abbreviation, or ""
    interval: Bools  # whether an end follows, which makes this the start

    def take(self, chosen: Ints) -> "Stamps":
        return Stamps(*(getattr(self, each.name)[chosen] for each in fields(self)))


def from_count(microseconds: Floats, *, utc: bool) -> Stamps:
    """Stamps from a count since 1970, NaN where there is none."""
    found = np.abs(microseconds) < 9e15
    date, time = np.divmod(np.where(found, microseconds, 0).round().astype(np.int64), DAY)
    size = len(found)
    offset = np.full(size, 0.0 if utc else np.nan)
    return Stamps(found, date * DAY, time, offset, np.full(size, "", "U4"), np.zeros(size, bool))


def parse(texts: Texts, lines: Ints, day_first: bool | None, log: Log, *, strict: bool = True) -> Stamps:
    """Read each cell that looks like a stamp. If ``strict``, one that is no real date or time is an error."""
    part = _fields(texts)
    found, hour = part["found"], part["h"]
    if part["either"].any():
        _settle_order(part, texts, lines, day_first, log)
    # Some exports pad 14 to 0014. The years 0000 and 0001 are what databases write for no date.
    part["short"] |= (part["year"] > 1) & (part["year"] < 100)
    if part["short"].any():
        part["year"] += np.where(part["short"], np.where(part["year"] < 69, 2000, 1900), 0)
        log.notes.append("Years of two digits were read as 1969 to 2068.")

    valid = (part["half"] == 0) | (hour <= 12) | (part["half"] == 2)
    hour = np.where(part["half"] > 0, hour % 12 + 12 * (part["half"] - 1), hour)
    time = (hour.astype(np.int64) * 3600 + part["m"] * 60 + part["s"]) * SECOND + part["fraction"]
    month = ((part["year"] - 1970) * 12 + part["month"] - 1).astype("M8[M]")
    date = month.astype("M8[D]") + (part["day"] - 1)
    valid &= (date.astype("M8[M]") == month) & (part["month"] >= 1) & (part["month"] <= 12)
    valid &= (part["year"] >= 1700) & (part["year"] <= 2250)
    valid &= (part["h"] <= 24) & (part["m"] < 60) & (part["s"] < 60) & (time < DAY + HOUR)

    written = (part["zh"].astype(np.int64) * 60 + part["zm"]) * MINUTE
    # In 00:00-01:00 the second half is an offset from UTC, unless it moves along with the first.
    minus = part["sign"] < 0
    ahead = (written - time)[minus] % DAY
    if len(np.unique(written[minus])) > 1 and np.mean((ahead > 0) & (ahead <= HOUR)) > 0.9:
        part["interval"] |= minus
        part["sign"][minus] = 0
    valid &= (part["sign"] == 0) | ((written <= 14 * HOUR) & (part["zm"] < 60))
    if not strict:
        found &= valid
    if (bad := np.flatnonzero(found & ~valid)).size:
        remedy = "check day_first= or correct it" if part["either"][bad[0]] else "correct it"
        raise log.error(f"{shown(texts[bad[0]])} is no real date and time; {remedy}.", lines[bad[0]])

    offset = np.where(part["sign"] == 0, np.nan, part["sign"] * written)
    return Stamps(found, date.astype(np.int64) * DAY, time, offset, part["label"], part["interval"])


def _fields(texts: Texts) -> dict[str, Any]:
    size = len(texts)
    part: dict[str, Any] = {name: np.zeros(size, np.int32) for name in [*_DIGITS, "sign", "half"]}
    part |= {name: np.zeros(size, bool) for name in ["found", "either", "dotted", "short", "interval"]}
    part["label"] = np.full(size, "", "U4")
    _, bounds, content = texts.buffers()
    if not size or content is None:
        return part
    starts = np.frombuffer(bounds, np.int32)[texts.offset : texts.offset + size]
    raw = np.frombuffer(content, np.uint8)
    buffers = [None, bounds, pa.py_buffer(_SHAPE[raw])]
    shapes = pa.Array.from_buffers(pa.string(), size, buffers, offset=texts.offset).dictionary_encode()
    codes = shapes.indices.to_numpy()
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])

    for shape, rows in zip(shapes.dictionary.to_pylist(), groups, strict=True):
        matched = match_stamp(shape)
        if matched is None:
            continue
        match, interval = matched
        given = {name: text for name, text in match.groupdict().items() if text}
        for name in given.keys() & _DIGITS:
            places = starts[rows] + len(shape[: match.start(name)].encode())
            digits = min(len(given[name]), 6)
            value = np.zeros(len(rows), np.int32)
            for digit in range(digits):
                value = value * 10 + (raw[places + digit] - ord("0"))
            part[name][rows] = value * 10 ** (6 - digits) if name == "fraction" else value
        if "name" in given:
            part["month"][rows] = month_number(given["name"])
        part["found"][rows] = True
        part["interval"][rows] = interval
        part["either"][rows] = "first" in given
        part["dotted"][rows] = given.get("mark") == "."
        part["short"][rows] = len(given["year"]) == 2
        part["sign"][rows] = {"": 0, "+": 1}.get(given.get("sign", ""), -1)
        part["half"][rows] = {"": 0, "a": 1, "p": 2}[given.get("half", "")]
        part["label"][rows] = given.get("label", "").upper()
    return part


def _settle_order(part: dict[str, Any], texts: Texts, lines: Ints, day_first: bool | None, log: Log) -> None:
    """Fill in day and month where they are written as in 01/02/2020."""
    either, first, second = part["either"], part["first"], part["second"]
    if day_first is None:
        if part["short"].any() and len(np.unique(part["year"][either])) > len(np.unique(first[either])):
            row = np.flatnonzero(either)[0]
            raise log.error(
                f"{shown(texts[row])} may begin or end with its year; write the year with four digits, "
                "or give day_first= if it comes last.",
                lines[row],
            )
        days, months = np.flatnonzero(first > 12), np.flatnonzero(second > 12)
        open_rows = np.flatnonzero(first != second)
        if len(days) or len(months):
            day_first = len(days) >= len(months)
        elif part["dotted"][either].all() or not len(open_rows):
            day_first = True
        else:
            raise log.error(
                f"{shown(texts[open_rows[0]])} may have the day or the month first; "
                "give day_first=True or day_first=False.",
                lines[open_rows[0]],
            )
    part["day"][either] = (first if day_first else second)[either]
    part["month"][either] = (second if day_first else first)[either]
    log.day_first = day_first
    log.notes.append(f"Dates were read with the {'day' if day_first else 'month'} first.")
    if (part["found"] & ~either).any():
        row = np.flatnonzero(part["found"] & ~either)[0]
        log.warnings.append(
            f"The date {shown(texts[row])} on {log.at(lines[row])} is written unlike others in its column; "
            "check that no spreadsheet has swapped its day and month."
        )
