"""Tables with a column for each hour, and tables with a row for each station."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from plflab._core.types import Ints
from plflab.io._tabular.context import Hints, Log
from plflab.io._tabular.grid import CellTable, Texts, matches, sample
from plflab.io._tabular.source import check_size
from plflab.io._tabular.words import kind, names_place, names_time, part, words

_NUMBERED = re.compile(r"(h|he|hr|hour|hour ending|hora|stunde|uur|p|period|sp|q)?[ _]?(\d{1,3})h?", re.I)


def stack_hours(table: CellTable, hints: Hints, log: Log) -> CellTable:
    """If each row is a day and its hours are columns, make a row of each hour."""
    numbered = {name: found for name in table.names if (found := _NUMBERED.fullmatch(name))}
    numbers = [int(found[2]) for found in numbered.values()]
    hours = [name for name in table.names if kind(name) == "clock"]
    labels, title = hours, "time of day"
    if len(hours) < 4:
        if len(numbers) not in (24, 25, 48, 50, 96, 100) or sorted(numbers) not in (
            list(range(len(numbers))),
            list(range(1, len(numbers) + 1)),
        ):
            return table
        hours, labels = list(numbered), [str(number) for number in numbers]
        title = "hour" if len(numbers) <= 25 else "period"
    others = [name for name in table.names if name not in hours]
    for name in others:
        cells = sample(table[name], 30)
        timed = any(
            kind(c) in ("stamp", "clock") and re.search(r"[1-9]\d?:\d\d|\d{8}[ :]?\d", c) for c in cells
        )
        if timed or part(name) in ("hour", "period") or any(re.fullmatch(r"\d{10,}", c) for c in cells):
            return table
    if set(hints.columns) & set(hours):
        return table
    if all(name.isdigit() for name in hours) and hints.stamps is None:
        log.warnings.append(
            f"The columns {hours[0]} to {hours[-1]} were read as the {title}s of each day; "
            "confirm with stamps='end' (or 'start' from 0), or list them in columns= if they are sites."
        )
    daily = [
        name
        for name in others
        if not (names_time(name) or names_place(name) or name in hints.by or name in hints.time)
        and all(kind(cell) == "number" for cell in sample(table[name], 30))
    ]
    log.skipped += [f"column {name!r}: one value a day, beside those for each {title}" for name in daily]
    log.notes.append(f"The {len(hours)} columns from {hours[0]!r} were read as the times of each day.")
    others = [name for name in others if name not in daily]
    days = len(table.rows)
    check_size(log, cells=days * len(hours) * (len(others) + 2))
    day, hour = np.divmod(np.arange(days * len(hours)), len(hours))
    values = pa.concat_arrays([table[name] for name in hours]).take(hour * days + day)
    columns = [*(table[name].take(day) for name in others), pa.array(labels).take(hour), values]
    name = "value" if "value" not in others else "hourly value"
    stacked = CellTable([*others, title, name], columns, table.rows[day], table.lines[day], table.width)
    # The columns for a day of 25 hours are empty on other days.
    unused = (hour >= len(hours) // 25 * 24) & (len(hours) % 25 == 0) & matches(values, r"\D*")
    return stacked.take(np.flatnonzero(~unused))


def find_keys(table: CellTable, names: list[str], wall: Ints, hints: Hints, log: Log) -> list[str]:
    """The columns that say which series a row belongs to."""
    if hints.by:
        return table.find(hints.by, log)

    def repeats(keys: list[str]) -> int:
        return int(pd.DataFrame({"series": number_series(table, keys)[0], "wall": wall}).duplicated().sum())

    places = [name for name in names if names_place(name) and name not in hints.columns]
    left = start = repeats([])
    if start < len(wall) / 5:
        # Stations may also follow one another with no time in common.
        return [name for name in places if _in_blocks(table[name])][:1]
    texts = [name for name in names if "text" in map(kind, sample(table[name], 10)) and name not in places]
    keys: list[str] = []
    # A text that never repeats is a remark or a serial number, and names no series.
    usable = [name for name in places + texts[:20] if len(table[name].unique()) <= max(len(wall) / 2, 2)]
    while usable and left > start / 50:
        scores = {name: repeats([*keys, name]) for name in usable}
        best = min(usable, key=scores.__getitem__)
        if scores[best] > left * 0.9:
            break
        keys.append(best)
        left = scores[best]
    return keys if left <= start / 2 else []


def by_name(table: CellTable, keys: list[str], names: list[str]) -> tuple[list[str], list[str]]:
    """The keys, with a site's name in place of its number, and the columns that are then left over."""
    named = [name for name in names if name not in keys and words(name)[-1:] == ["name"]]
    for key in keys:
        series = number_series(table, [key])[0]
        if all(kind(cell) == "number" for cell in sample(table[key], 10)):
            for name in named:
                if np.array_equal(number_series(table, [name])[0], series):
                    return [name if each == key else each for each in keys], [key]
    return keys, []


def _in_blocks(cells: Texts) -> bool:
    """Whether the column has several values, each in one long run."""
    codes = cells.dictionary_encode().indices.to_numpy()
    return bool(codes.max() > 0 and (np.diff(codes) >= 0).all() and np.bincount(codes).min() >= 10)


def number_series(table: CellTable, keys: list[str]) -> tuple[Ints, list[str]]:
    """Each row's series, numbered in order of appearance, and the names of the series."""
    series = np.zeros(len(table.rows), np.int64)
    for key in keys:
        codes = table[key].dictionary_encode().indices.to_numpy()
        series = pd.factorize(series * len(series) + codes)[0]
    firsts = np.unique(series, return_index=True)[1]
    cells = [table[key].take(firsts).to_pylist() for key in keys]
    return series, [" ".join(parts) for parts in zip(*cells, strict=True)]


def widen(frame: pd.DataFrame, labels: list[str], log: Log) -> pd.DataFrame:
    """From an index of series and time to a column for each series and quantity."""
    columns = len(labels) * frame.shape[1]
    check_size(log, cells=columns * frame.index.get_level_values(1).nunique(), columns=columns)
    wide = frame.unstack(0)
    single = frame.shape[1] == 1
    wide.columns = [labels[series] if single else f"{name} {labels[series]}" for name, series in wide.columns]
    if wide.columns.has_duplicates:
        twice = wide.columns[wide.columns.duplicated()][0]
        raise log.error(f"two series would both be named {twice!r}; choose other columns with by=.")
    return wide
