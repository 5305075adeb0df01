"""Energies in kWh and lengths of time in hours."""

import re

import numpy as np
import pyarrow as pa

from plflab._core.types import Bools, Floats
from plflab.io._tabular.context import Log, shown
from plflab.io._tabular.grid import CellTable, Texts, matches, pc, sample
from plflab.io._tabular.numbers import plain_numbers, read_leniently
from plflab.io._tabular.words import words

KWH = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
HOURS = {"days": 24.0, "h": 1.0, "min": 1 / 60, "s": 1 / 3600}

_MOST_USUAL_KWH = 500
_UNIT_WORDS = {
    "days": "d day days",
    "h": "h hr hrs hour hours std stunden heures",
    "min": "m min mins minute minutes minuten",
    "s": "s sec secs second seconds sek sekunden secondes",
}
_UNIT_OF = {word: unit for unit, spellings in _UNIT_WORDS.items() for word in spellings.split()}
_NUMBER = r"\d+(?:[.,]\d+)?"
_WRITTEN = [
    r"(?:(?P<days>\d+)(?: ?d(?:ays?)?,? ?|[.:]))??"
    r"(?P<h>\d+):(?P<min>[0-5]?\d)(?::(?P<s>[0-5]?\d(?:[.,]\d+)?))?",
    rf"p?(?:(?P<days>{_NUMBER}) ?d(?:ays?)?,? ?)?t?(?:(?P<h>{_NUMBER}) ?h(?:ours?|rs?)?,? ?)?"
    rf"(?:(?P<min>{_NUMBER}) ?m(?:in(?:ute)?s?)?,? ?)?(?:(?P<s>{_NUMBER}) ?s(?:ec(?:ond)?s?)?)?",
]


def read_energy(
    table: CellTable, name: str, unit: str | None, decimal: str | None, safe: bool, log: Log
) -> Floats:
    """``safe`` says that 1.234 cannot mean 1234 in this file."""
    for text in (name, log.units.get(name, ""), *sample(table[name], 1)):
        found = re.search(
            r"(?:(k|(?<![a-z])m|(?-i:M))[ _.-]?|(?<![a-z])|(?-i:(?=W)))w[ _.]?h", text, re.IGNORECASE
        )
        unit = unit or (found and {"": "Wh", "k": "kWh", "m": "MWh"}[(found[1] or "").lower()])
    # No car takes thousands of kWh, so a mark in such a number sets off decimals.
    decimal = decimal or (None if unit == "Wh" else _commoner_mark(table[name]))
    energy = read_leniently(table, name, decimal, safe, log) * KWH[unit or "kWh"]
    if unit is None:
        if (energy > 0).any() and (usual := np.median(energy[energy > 0])) > _MOST_USUAL_KWH:
            raise log.error(
                f"column {name!r} names no unit, and its usual value, {usual:g}, is too much for kWh; "
                "give energy_unit='Wh'."
            )
        log.notes.append(f"Column {name!r} names no unit and was read as kWh.")
    return energy


def read_hours(
    table: CellTable, name: str, unit: str | None, stay: Floats, decimal: str | None, safe: bool, log: Log
) -> Floats | None:
    """A column of durations, or None if nothing tells the unit of its numbers.

    ``stay`` has the hours from start to end, which a duration cannot exceed.
    """
    said = words(f"{name} {log.units.get(name, '')}")
    hours = _written(table[name])
    named = {_UNIT_OF[word] for word in said if word in _UNIT_OF}
    short = matches(table[name], r"\d+:\d\d")
    # 45:30 is minutes and seconds if the name says so, or if as hours it is too long for the stays.
    in_minutes = "ss" in said or "min" in named or _unit_within(hours[short], stay[short]) == "min"
    if in_minutes and short.any() and "hh" not in said and "h" not in named:
        hours[short] /= 60
        log.notes.append(f"Times such as 45:30 in column {name!r} were read as minutes and seconds.")
    rest = np.flatnonzero(np.isnan(hours))
    if not matches(table[name].take(rest), r"[-+−]?[\d.,' ]*\d(?:e[-+]?\d+)?").any():
        return hours
    if unit is None and not {"mm", "ss"} & set(said):
        unit = next((_UNIT_OF[word] for word in reversed(said) if word in _UNIT_OF), None)
    decimal = decimal or (_commoner_mark(table[name]) if unit in ("h", "days") else None)
    numbers = read_leniently(table.take(rest), name, decimal, safe, log)
    if unit is None:
        unit = _unit_within(numbers, stay[rest])
        if unit is None:
            # A few bare numbers among written durations are faulty cells.
            return hours if np.isfinite(numbers).sum() <= np.isfinite(hours).sum() else None
        log.notes.append(f"Column {name!r} was read in {unit}, which fits the sessions' starts and ends.")
    hours[rest] = numbers * HOURS[unit]
    return hours


def no_unit(table: CellTable, name: str) -> str:
    return (
        f"the unit of {shown(sample(table[name], 1)[0])} in column {name!r} is not known; "
        "give duration_unit='h', 'min' or 's'."
    )


def outlasts(hours: Floats, stay: Floats) -> Bools:
    """Longer than the stay, by more than rounding explains."""
    return hours > 1.1 * stay + 1 / 30


def _commoner_mark(cells: Texts) -> str:
    return "," if matches(cells, r".*,\d+\D*").sum() > matches(cells, r".*\.\d+\D*").sum() else "."


def _written(cells: Texts) -> Floats:
    """Durations such as 26:05:00, 1 day 02:05:00, 2h 5min and PT2H5M; NaN for any other cell."""
    hours = np.full(len(cells), np.nan)
    for pattern in _WRITTEN:
        rows = np.flatnonzero(np.isnan(hours) & matches(cells, pattern) & matches(cells, r".*\d.*"))
        parts = pc.extract_regex(cells.take(pa.array(rows)), f"(?i)^{pattern}$")
        hours[rows] = sum(np.nan_to_num(plain_numbers(parts.field(unit))) * HOURS[unit] for unit in HOURS)
    return hours


def _unit_within(numbers: Floats, stay: Floats) -> str | None:
    """The largest unit in which the durations fit into the stays. Units differ 24-fold or more."""
    known = (numbers > 0) & (stay > 0)
    for unit, size in HOURS.items() if known.any() else ():
        if outlasts(numbers[known] * size, stay[known]).mean() <= 0.25:
            return unit
    return None
