"""Putting back days and months that were swapped in some rows.

A swap moves a date by 27 days or more. So it shows as an end that is far from its start, or as a leap between
rows that otherwise follow each other. Chance can mend a row or two as well, so the whole log must show the
fault before any row is changed.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from plflab._core.types import Bools, Floats, Ints
from plflab.errors import first_few
from plflab.io._tabular.context import Log
from plflab.io._tabular.grid import Texts, pc
from plflab.io._tabular.stamps import DAY, Stamps, parse

_LONGEST_STAY, _USUAL_STAY, _LONGEST_STEP = 7, 2, 13  # days; a step is at most half of what a swap moves
_FEWEST_IN_ORDER = 8
_DAY_AND_MONTH = r"^(\d{4}[-/.])?(\d\d?)([-/.])(\d\d?)\b"


class Lines(tuple[int, ...]):
    """pandas copies ``attrs`` deeply in every operation, which a record that cannot change may skip."""

    def __deepcopy__(self, memo: Any) -> "Lines":
        return self


def repair(columns: list[tuple[Stamps, Texts]], lines: Ints, log: Log) -> None:
    """Mend the stamps in place, and warn. The first column has the starts, and the others have ends."""
    start, *ends = days = [_readings(stamps, cells, lines, log) for stamps, cells in columns]
    possible = _possible(start, ends)
    costs, saved, left = _order(start, possible)
    proofs, by_ends = _proofs(start, ends, refuted=saved < 0 and _leaps(start[0]) < len(lines) / 10)
    # Rows that are sorted as they are written cannot speak against their own dates.
    steps = np.diff(start[0][np.isfinite(start[0])])
    unsorted = steps.min(initial=0) < 0 < steps.max(initial=0)
    # A misplaced row makes two leaps, and in a short log a swap may remove them by chance.
    by_order = unsorted and saved > max(left, 1 if len(lines) >= 30 else 3)
    if not (by_ends or by_order or (proofs.any() and saved > left)):
        doubted = proofs & (saved >= 0 or len(lines) < _FEWEST_IN_ORDER) | _strays(start)
        if saved > left / 4 and (saved > 2 or unsorted):
            doubted |= costs[1] < costs[0]
        if doubted.any():
            log.warnings.append(
                f"Day and month may be swapped in {_rows(doubted, lines, log)}, but the log does not settle "
                "it, so they were read as written. A swap discards sessions that pass midnight, which leaves "
                "too little demand at night, and gives others a wrong weekday and season; check these dates."
            )
        return

    if saved < 0:  # the rows were sorted after the swap, or not at all
        costs = np.where(possible, 0, np.inf)
    turned = costs[1] < costs[0]
    first = np.where(turned, start[1], start[0])
    turns = [turned, *(_fits(end[1] - first) & ~_fits(end[0] - first) for end in ends)]
    for (stamps, _), both, turn in zip(columns, days, turns, strict=True):
        stamps.date[turn], stamps.found[turn] = both[1][turn].astype(np.int64) * DAY, True
    if (changed := np.any(turns, axis=0)).any():
        log.facts["repaired"] = Lines(lines[changed].tolist())
        log.warnings.append(
            f"Day and month were swapped in {_rows(changed, lines, log)}, as the ends or the order of the "
            "rows show, and were put back; attrs['repaired'] lists each."
        )
    if (unsettled := possible.all(axis=0) & (costs[0] == costs[1])).any():
        log.facts["unsettled"] = Lines(lines[unsettled].tolist())
        log.warnings.append(
            f"Day and month may be swapped in the start of {_rows(unsettled, lines, log)}, where neither the "
            "end nor the order settles it. They were kept as written: their times of day are right, but a "
            "choice of weekdays or of a season is biased; attrs['unsettled'] lists each."
        )


def _rows(chosen: Bools, lines: Ints, log: Log) -> str:
    return f"{chosen.sum()} row(s) ({log.line_word} {first_few(lines[chosen], 3)})"


def _readings(stamps: Stamps, cells: Texts, lines: Ints, log: Log) -> Floats:
    """Two rows of days from 1970: as written, and swapped. NaN where that is no date, or no other date."""
    dates = stamps.date.astype("M8[us]").astype("M8[D]")
    months = dates.astype("M8[M]")
    month, day = months.astype(np.int64) % 12, (dates - months).astype(np.int64)  # both from 0
    other = ((months - month + day).astype("M8[D]") + month).astype(np.int64)
    both = np.where(
        [stamps.found, stamps.found & (day < 12) & (day != month)], [stamps.date // DAY, other], np.nan
    )

    # A cell such as 2019-25-04 is a date only when swapped.
    rows = np.flatnonzero(~stamps.found)
    texts = pc.replace_substring_regex(cells.take(pa.array(rows)), _DAY_AND_MONTH, r"\1\4\3\2")
    again = parse(texts, lines[rows], log.day_first is not False, Log(log.source), strict=False)
    both[1, rows] = np.where(again.found, again.date // DAY, np.nan)
    stamps.time[rows], stamps.offset[rows], stamps.label[rows] = again.time, again.offset, again.label
    return both


def _fits(stay: Floats, longest: int = _LONGEST_STAY) -> Bools:
    """An end in another zone may have the date before its start's."""
    return (stay >= -1) & (stay <= longest)


def _possible(start: Floats, ends: list[Floats]) -> Bools:
    """Which readings of the start leave room for an end. An end that fits neither says nothing."""
    possible = np.isfinite(start)
    for end in ends:
        fitting = possible & _fits(end - start[:, None]).any(axis=1)
        possible = np.where(fitting.any(axis=0), fitting, possible)
    return possible


def _proofs(start: Floats, ends: list[Floats], refuted: bool) -> tuple[Bools, bool]:
    """The rows that only a swap makes ordinary, and whether they are too many for chance."""
    proofs, faulty, absurd = np.zeros((3, start.shape[1]), bool)
    for end in ends or [start]:
        stays = end - start[:, None]
        wrong = ~_fits(stays[0, 0]) & (np.isfinite(start[1]) | np.isfinite(end[1]))
        faulty |= wrong & (abs(stays) < 366).any(axis=(0, 1))  # 1970 is a placeholder
        proofs |= wrong & _fits(stays, _USUAL_STAY).any(axis=(0, 1))
        absurd |= wrong & ~(stays[0, 0] > 0) & bool(ends)
    # A car can stay for a month, so such a row counts half as much as one that ends before it starts.
    sure = np.count_nonzero(proofs & absurd)
    weight = proofs.sum() + sure
    return proofs, bool(weight > max(1, faulty.sum() / 2) and (sure or not refuted or proofs.sum() > 3))


def _leaps(days: Floats, reach: float = _LONGEST_STEP) -> int:
    return int(np.count_nonzero(abs(np.diff(days[np.isfinite(days)])) > reach))


def _order(start: Floats, possible: Bools) -> tuple[Floats, int, int]:
    """For each reading of each start, the fewest leaps that the whole log can have with it.

    Also the leaps that the best readings save, and those that they leave. In rows without an order, all
    possible readings are equal, and nothing is saved.
    """
    costs = np.where(possible, 0.0, np.inf)
    known = possible.any(axis=0)
    days = np.where(possible, start, np.where(possible[0], start[0], start[1]))[:, known].T
    if len(days) < _FEWEST_IN_ORDER:
        return costs, 0, 0
    steps = abs(days[1:, None] - days[:-1, :, None])  # from each reading of a row to each of the next
    nearest = steps.min(axis=(1, 2))
    near = nearest[nearest <= _LONGEST_STEP]
    if len(near) < 0.8 * len(nearest):
        return costs, 0, 0
    reach = min(_LONGEST_STEP, 3 + 3 * np.quantile(near, 0.99))
    new = np.append(True, (days[1:] != days[:-1]).any(axis=1))  # equal rows are decided together
    leaps = (steps[new[1:]] > reach).astype(int)
    total = _fewest(leaps) + _fewest(leaps[::-1].transpose(0, 2, 1))[::-1]
    left = int(total[0].min())
    if left > len(days) / 5:
        return costs, 0, 0
    costs[:, known] += total[np.cumsum(new) - 1].T
    return costs, _leaps(np.where(np.isnan(start[0]), start[1], start[0]), reach) - left, left


def _fewest(leaps: Ints) -> Ints:
    """The forward pass of Viterbi's algorithm, with two states."""
    found = [(0, 0)]
    for (stay, turn), (back, on) in leaps.tolist():
        written, swapped = found[-1]
        found.append((min(written + stay, swapped + back), min(written + turn, swapped + on)))
    return np.array(found)


def _strays(start: Floats) -> Bools:
    """Dates far outside the period of those that cannot be swapped, if a swap brings nearly all inside."""
    fixed = pd.Series(start[0][np.isnan(start[1])])
    outside = (start < fixed.min() - _LONGEST_STEP) | (start > fixed.max() + _LONGEST_STEP)
    strays = outside[0] & ~outside[1]
    return strays & (len(np.unique(start[0][strays])) > 3 and strays.sum() > 0.9 * outside[0].sum())
