"""Whether stamps mark the start or the end of their intervals, and how long these are."""

from dataclasses import dataclass

import numpy as np

from plflab._core.types import Ints
from plflab.errors import PlflabError
from plflab.io._tabular.context import Log, shown
from plflab.io._tabular.grid import CellTable
from plflab.io._tabular.stamps import DAY, HOUR, MINUTE, SECOND, Stamps, parse
from plflab.io._tabular.timing import Timing
from plflab.io._tabular.words import part


@dataclass
class Intervals:
    """The clock times of a table's rows."""

    wall: Ints
    step: int  # the usual spacing; 0 if there is only one stamp
    at_end: bool
    # If rows are numbered within their day: the time from midnight to the start of each.
    elapsed: Ints | None = None


def usual_step(times: Ints) -> int:
    steps, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 0


def find(timing: Timing, table: CellTable, said: str | None, named: str | None, log: Log) -> Intervals:
    """``said`` is what the user or the publisher's format says of the stamps, ``named`` the file's word."""
    stamps = timing.stamps
    if stamps.interval.all() or timing.end_name:
        # The table gives both ends, and the start was read.
        said = named = "start"
    if timing.count is not None:
        return _counted(timing, table, said or named, log)

    _midnight_that_closes_the_day(stamps, table, log)
    wall = _rounded(stamps.date + stamps.time, log)
    step = usual_step(wall)
    late = np.flatnonzero(stamps.time >= DAY)
    side = said or named
    if side is None and len(late):
        if (stamps.time == 0).any():
            raise log.error(
                "the stamps have both 00:00 and 24:00, so they may start or end their intervals; "
                "give stamps='start' or stamps='end'.",
                table.lines[late[0]],
            )
        side = "end"
    if side is None and 0 < step < DAY and wall.min() % DAY == step and wall.max() % DAY == 0:
        log.warnings.append(
            "The stamps run from one step after midnight to midnight, as interval ends do, but were read as "
            "starts; give stamps='end' or stamps='start'."
        )
    if side == "end" and not said and not stamps.time.any():
        # A week or day "ending" on a date includes that date.
        wall = wall + DAY
    if side == "end":
        step = step or HOUR
        _check_even(wall, step, table, log)
    return Intervals(wall, step, side == "end")


def _midnight_that_closes_the_day(stamps: Stamps, table: CellTable, log: Log) -> None:
    """Where 00:00 always follows the last hour of its own date, it stands for 24:00."""
    moves = np.diff(stamps.date + stamps.time, prepend=0)
    midnights = np.flatnonzero((stamps.time == 0) & (moves != 0))
    closing = (moves[midnights] < -DAY / 2) & (moves[midnights] > -DAY)
    if len(midnights) and closing.all() and (moves > 0).sum() > 2 * (moves < 0).sum():
        stamps.time[stamps.time == 0] = DAY
        log.warnings.append(
            f"00:00 follows the evening of its own date, first on {log.at(table.lines[midnights[0]])}, "
            "and was read as 24:00; correct the dates if it means the morning."
        )


def _rounded(wall: Ints, log: Log) -> Ints:
    """Spreadsheets hold a time as a fraction of a day, which leaves it a little off the minute."""
    nearest = (wall + MINUTE // 2) // MINUTE * MINUTE
    off = np.abs(wall - nearest)
    if off.any() and off.max() <= SECOND and usual_step(wall) > MINUTE / 2:
        log.notes.append(f"Stamps up to {off.max() / 1000:g} ms off the minute were rounded to it.")
        return nearest
    return wall


def _check_even(wall: Ints, step: int, table: CellTable, log: Log) -> None:
    """Ends become starts by one step, which is wrong for a stretch that has another."""
    times, rows = np.unique(wall, return_index=True)
    gaps = np.diff(times)
    other = gaps != step
    odd = (gaps < step)[3:] | (other[3:] & (gaps[3:] == gaps[2:-1]) & (gaps[3:] == gaps[1:-2]))
    if odd.any():
        log.warnings.append(
            f"The spacing changes near {log.at(table.lines[rows[odd.argmax() + 3]])}, but each stamp was "
            f"moved back by {step / MINUTE:g} minutes to its interval's start; split the file there."
        )


def _counted(timing: Timing, table: CellTable, side: str | None, log: Log) -> Intervals:
    """Hours 0 to 23 or 1 to 24, or the periods 1 to 48, 96 or 288 of a day."""
    assert timing.count is not None
    date, count, name = timing.stamps.date, timing.count.clip(-1, 9999).astype(np.int64), timing.names[-1]
    # The last number of a usual day, which a day of 23 or 25 hours or a single slip does not change.
    days, day = np.unique(date, return_inverse=True)
    lasts = np.zeros(len(days), np.int64)
    np.maximum.at(lasts, day, count)
    last = int(np.sort(lasts)[len(lasts) // 2])
    low = int(count.min())
    per_day = next((n for n in (24, 48, 96, 144, 288) if abs(last - n) <= n // 24 + (low == 0)), None)
    if per_day is None and part(name) != "period":
        per_day = 24
    wrong = (count < 0) | (count > (per_day or 0) * 25 // 24)
    if per_day is None or wrong.any():
        row = int(wrong.argmax() if per_day else count.argmax())
        raise log.error(
            f"{shown(table[name][row])} in column {name!r} is no hour or last period of a day; "
            "correct it, or give the time of day as 13:30.",
            table.lines[row],
        )
    step = DAY // per_day
    if side is None and (low == 0) == (count.max() >= per_day):
        raise log.error(
            f"column {name!r} runs from {low} to {count.max()}, so its hours may start or end their "
            "intervals; give stamps='start' or stamps='end'.",
            table.lines[0],
        )
    at_end = side == "end" if side and per_day == 24 else low > 0
    extra = np.flatnonzero(count[1:] == 25) + 1
    if per_day == 24 and len(extra) and (count[extra - 1] < 4).all():
        # Some markets give the repeated hour the number 25 and leave it in its place.
        count[extra] = count[extra - 1]
    # Where a day has 25 hours or ends with its 23rd, the numbers count time passed instead of the clock.
    sizes = np.bincount(day)
    short = (lasts[1:-1] == 23) & (sizes[1:-1] * 24 == sizes.max() * 23)
    passed = per_day != 24 or count.max() == 25 or (at_end and short.any())
    return Intervals(date + count * step, step, at_end, (count - at_end) * step if passed else None)


def check_ends(timing: Timing, table: CellTable, intervals: Intervals, log: Log) -> None:
    """Record the rows whose end contradicts their start. Only the start is used."""
    if timing.end_name is None:
        return
    day_first = True if log.day_first is None else log.day_first
    try:
        ends = parse(table[timing.end_name], table.lines, day_first, Log(log.source))
    except PlflabError as error:
        log.notes.append(f"The ends in column {timing.end_name!r} were not checked: {error}")
        return
    odd = np.flatnonzero(ends.found & (ends.date + ends.time < intervals.wall - HOUR))
    if len(odd):
        log.notes.append(
            f"{len(odd)} interval(s) end before they start, first {shown(table[timing.end_name][odd[0]])} on "
            f"{log.at(table.lines[odd[0]])}; the start was used."
        )
