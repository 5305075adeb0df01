"""Finding a log's table, and what its columns mean."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from plflab.errors import first_few
from plflab.io._tabular.context import Hints, Log, shown
from plflab.io._tabular.grid import CellGrid, CellTable
from plflab.io._tabular.layout import find_table, is_unit
from plflab.io._tabular.numbers import plain_numbers
from plflab.io._tabular.timing import column_kind
from plflab.io._tabular.words import kind

Chosen = Mapping[str, tuple[str, ...]]

# Patterns for a name's letters in lower case. In a list, the first that some column has wins.
_ASIDE = re.compile(
    r"request|estimat|expect|planned|modified|updated|saving|saved|cost|price|tarif|fee$|revenue|^rate"
    r"|meter(?:start|stop|end|read)|(?:start|end|stop)(?:meter|soc)|^(?:start|end|stop)k?wh$"
    r"|^soc|^max|^min(?!ute)|average|cumul|capacity|battery(?:size|kwh)|discharg|perkwh|green|solar"
    r"|reserv|booking|billingperiod"
)
# Money is known by the name as it is written.
_MONEY = re.compile(r"[$€£]|/ ?kwh|(?<![a-z])(?:usd|eur|gbp|chf|cad|aud|nok|sek|dkk)(?![a-z])", re.IGNORECASE)
_BEGIN = "start|begin|debut|demarrage|inicio|inizio|anfang"
_FINISH = "(?<!week)(?<!cal)(?<!susp)end(?!edby|or)|stop|fin$|finish|fine$|einde"
_START = [
    rf"charg(?:e|ing)(?:{_BEGIN})|(?:{_BEGIN})(?:of)?charg",
    rf"{_BEGIN}|arriv|ankunft|plug(?:ged)?in",
    r"(?<!dis)connect(?:ion|ed)?(?:time|date|at|on|$)|^from$|^von$|^created$",
]
_DONE = [rf"done|fullycharged|charg(?:e|ing)(?:{_FINISH}|complete)|(?:{_FINISH})(?:of)?charg"]
_END = [rf"disconnect|depart|unplug|plug(?:ged)?out|abfahrt|{_FINISH}|^to$|^bis$"]
_SPAN = "duration|duree|dauer|duur|durata|duracion|time|zeit|hours|minutes|seconds"
_IDLE = [r"idle|inactiv|overstay|(?:non|not|post|after)charg"]
_CHARGING = [rf"(?:charg(?:e|ing)|lade|laad)(?:{_SPAN})|(?:{_SPAN})(?:de|of)?charg|^durationh$"]
_CONNECTED = [
    rf"(?:connect(?:ed|ion)|plug(?:ged)?in|park(?:ing)?|total|session|dwell|stay)(?:{_SPAN}|h$)"
    r"|^(?:hours|minutes)(?:connected|pluggedin)$",
    r"duration|duree|dauer|duur|durata|duracion|^hours$|^minutes$",
]
_ENERGY = [
    r"(?:energ|kwh).*(?:deliver|suppl|charged|total)|(?:deliver|suppl|charged|total).*(?:energ|kwh)",
    r"^(?:energ(?:y|ie))?[km]?wh$",
    r"energ(?!.*(?:id|type|source|provider)$)|kwh",
    r"consum|consomm|verbrauch|verbruik|lademenge|wh$",
]
_STATION = [
    r"^(?:charging)?station(?:name)?$",
    r"^(?:charging|id)?(?:station|chargepoint|chargingpoint|charger|cp|evse|borne|ladepunkt|ladestation)"
    r"(?:id|name|no|number)?$",
    r"^(?:site|location)(?:id|name)?$",
]
_ZONE = r"timezone|zeitzone|(?:^|start|end)(?:tz|zone)$|utcoffset"
_DATE = r"date|datum|day$|fecha|timestamp|^time$|^zeit"


@dataclass
class Moment:
    """The columns of one point in time. A stamp may be complete, or a date; either may be absent."""

    stamp: str | None = None
    clock: str | None = None
    zone: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for name in (self.stamp, self.clock) if name]


@dataclass
class Roles:
    """The moments are start, and maybe done and end; the spans may be charging, connected and idle."""

    moments: dict[str, Moment]
    spans: dict[str, str]
    energy: str
    station: str | None

    def described(self) -> dict[str, list[str]]:
        single = {**self.spans, "energy": self.energy, "station": self.station}
        return {role: moment.names for role, moment in self.moments.items()} | {
            role: [name] for role, name in single.items() if name
        }


def letters(name: str) -> str:
    return re.sub("[^a-z]", "", unicodedata.normalize("NFKD", name[:200]).lower())


def header_row(grid: CellGrid, chosen: Chosen) -> int | None:
    """The first row that names an energy and a time."""
    given = {name for names in chosen.values() for name in names}
    energy, time = "|".join(_ENERGY), "|".join([*_START, _DATE])
    for number in np.flatnonzero(grid.widths() > 2)[:2000]:
        row = grid.row(number)
        names = [letters(cell) for cell in row]
        named = all(any(re.search(pattern, name) for name in names) for pattern in (energy, time))
        if (named or given & set(row)) and not any(kind(cell) in ("stamp", "clock") for cell in row):
            return int(number)
    return None


def table_of(grid: CellGrid, hints: Hints, chosen: Chosen, log: Log) -> tuple[CellTable, list[list[str]]]:
    """The table, and the rows above it."""
    if not grid.typed and hints.header is None:
        row = header_row(grid, chosen)
        if row is None:
            filled = np.flatnonzero(grid.widths())
            if len(filled) < 2:
                raise log.error("it has no rows of data below a header; export it again.")
            begins = shown(", ".join(grid.row(filled[0])), 120)
            raise log.error(
                f"no row names a start, an end or duration, and an energy (it begins {begins}); name the "
                "columns with start=, end= or duration=, and energy=, and give header=0 if it has no names."
            )
        hints = replace(hints, header=int(grid.lines[row]))
    table, titles = find_table(grid, hints, log)
    first = [str(column[0]) for column in table.columns]
    if len(table.rows) > 1 and any(map(is_unit, first)) and not any(cell[:1].isdigit() for cell in first):
        log.units |= {name: unit for name, unit in zip(table.names, first, strict=True) if unit}
        log.skipped.append(f"{log.at(table.lines[0])}: units")
        table = table.take(np.arange(1, len(table.rows)))
    return table, titles


def find_roles(table: CellTable, chosen: Chosen, log: Log) -> Roles:
    for names in chosen.values():
        table.find(names, log)
    free = _UnusedColumns(table, [name for names in chosen.values() for name in names])
    zones = {name: letters(name) for name in free.names if re.search(_ZONE, letters(name))}
    free.names = [name for name in free.names if name not in zones]

    start = free.given(chosen["start"]) if "start" in chosen else free.moment(_START)
    moments = {"start": start}
    if "end" in chosen:
        moments["end"] = free.given(chosen["end"])
    else:
        moments |= {"done": free.moment(_DONE), "end": free.moment(_END)}
    if not start.stamp:
        start.stamp = free.take([_DATE], "stamp")
    if not start.clock:
        start.clock = free.take([r"^(?:time|timeofday|uhrzeit|zeit|heure)$"], "clock")
    moments = {role: moment for role, moment in moments.items() if moment.names}
    for role, moment in moments.items():
        own = (name for name in zones if re.search(_BEGIN if role == "start" else _FINISH, zones[name]))
        moment.zone = next(own, next(iter(zones), None))

    def one(argument: str, patterns: list[str]) -> str | None:
        return chosen[argument][0] if argument in chosen else free.take(patterns)

    energy, station = one("energy", _ENERGY), one("station", _STATION)
    if energy and "energy" not in chosen and (rivals := free.alike(energy, _ENERGY)):
        log.warnings.append(
            f"Column {shown(energy)} was read as the energy, though {first_few(map(shown, rivals))} "
            "fits as well; name one with energy=."
        )
    if "end" in moments:
        # Some operators mean by parking the whole stay, and others what follows the charging.
        free.names = [name for name in free.names if "park" not in letters(name)]
    spans = {"idle": free.take(_IDLE, "span")}
    if "duration" in chosen:
        spans["charging"] = chosen["duration"][0]
    elif "end" not in chosen:
        spans["charging"] = free.take(_CHARGING, "span")
    if "end" not in chosen:
        spans["connected"] = free.take(_CONNECTED, "span")
    lasts = len(moments) > 1 or spans.get("charging") or spans.get("connected")
    for found, what, argument in [
        (start.stamp, "the date of the start", "start="),
        (energy, "the energy", "energy="),
        (lasts, "the end or the duration", "end= or duration="),
    ]:
        if not found:
            raise log.error(
                f"no column was recognised as {what} among {first_few(map(shown, table.names), 20)}; "
                f"name it with {argument}."
            )
    return Roles(moments, {role: name for role, name in spans.items() if name}, str(energy), station)


class _UnusedColumns:
    """The columns that have no role yet."""

    def __init__(self, table: CellTable, taken: list[str]) -> None:
        self.table = table
        self.names = [
            name
            for name in table.names
            if not (name in taken or _ASIDE.search(letters(name)) or _MONEY.search(name))
        ]

    def holds(self, name: str, what: str) -> bool:
        """Whether a column has stamps, times of day (``clock``), or lengths of time (``span``)."""
        found = column_kind(name, self.table[name], True)
        if what == "span":
            return found != "stamp"
        if re.search("duration|duree|dauer", letters(name)):
            return False
        if found != "number":
            return found == what
        # Spreadsheets count days and fractions of a day, and Unix time counts seconds.
        numbers = plain_numbers(self.table[name])
        numbers = numbers[np.isfinite(numbers)]
        if not len(numbers) or letters(name).endswith(("id", "card", "tag")):
            return False
        if what == "clock":
            return bool(re.search("time|zeit", letters(name))) and bool(
                ((numbers >= 0) & (numbers <= 1)).all()
            )
        return bool(np.mean((numbers > 36_000) & (numbers < 80_000) | (numbers > 9e8)) > 0.8)

    def take(self, patterns: list[str], what: str | None = None) -> str | None:
        for pattern in patterns:
            for name in self.names:
                if re.search(pattern, letters(name)) and (what is None or self.holds(name, what)):
                    self.names.remove(name)
                    return name
        return None

    def alike(self, taken: str, patterns: list[str]) -> list[str]:
        """The columns that lost to ``taken`` only by standing further right."""
        pattern = next(each for each in patterns if re.search(each, letters(taken)))
        return [name for name in self.names if re.search(pattern, letters(name))]

    def moment(self, patterns: list[str]) -> Moment:
        stamp = self.take(patterns, "stamp")
        # Beside a stamp, "Connected time" is a duration.
        return Moment(stamp, self.take(patterns[:2] if stamp else patterns, "clock"))

    def given(self, names: tuple[str, ...]) -> Moment:
        if len(names) == 1 and self.holds(names[0], "clock"):
            return Moment(clock=names[0])
        return Moment(*names)
