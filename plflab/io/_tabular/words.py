"""What a single cell looks like, and what the names of columns mean."""

import re
from functools import lru_cache

from plflab.io._tabular.shapes import is_clock, match_stamp

MISSING = frozenset(
    [
        *("", "-", "--", "---", "–", "—", ".", "..", "...", "?", "na", "n/a", "n.a.", "n.a", "n/e", "nan"),
        *("-nan", "<na>", "nat", "null", "none", "nil", "missing", "no data", "nodata", "\\n", "nd", "n/d"),
        *("n.d.", "k.a.", "n.v.", "#n/a", "#na", "#nv", "#n/d", "#n/b"),
    ]
)

_ZEROS = str.maketrans("123456789", "000000000")
_NUMBER = re.compile(
    r"[-+−(]?(?:0+(?:(?:,00)*[.,'’ \xa0\u202f]000)*(?:[.,]0*)?|[.,]0+)(?:e[-+]?0+)?[-)]?",
)

_PARTS = {
    "year": "year yr yyyy yy jahr jaar année annee año ano anno",
    "month": "month mon mo mm monat maand mois mes mês mese",
    "day": "day dy dd tag dag jour día dia giorno",
    "day of year": "doy dayofyear",
    "hour": "hour hours hr hh he hb hourending hourend hourbeginning hrend stunde uur heure hora ora",
    "minute": "minute minutes min mi mn minuut minuto",
    "second": "second seconds sec ss",
    "period": "period periode periodo período settlementperiod sp interval halfhour quarterhour",
    "zone": "timezone tz zeitzone utcoffset offset",
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
_FILLERS = re.compile(r"utc|gmt|[cemp][sdp]t|ces?t|lst|local|opr|delivery|trading|of|the|start")
_TIME = re.compile(
    r"\w*(?:date|datum|time|stamp|zeit|tijd|fecha)|date\w+|time(?:utc|stamp\w+)|zeit(?:punkt|stempel|raum)"
    r"|yyyymmdd\w*|epoch|unix|ts|dt|mtu|data|horodate|utc|gmt"
)
_END = {"end", "ending", "ended", "he", "hourending", "bis", "ende", "to", "until", "fin", "tot", "hasta"}
_START = {"start", "starting", "begin", "beginning", "hb", "from", "von", "beginn", "anfang", "début", "van"}
_PLACE = re.compile(
    r"(?:stn|stations?|site|zone|meter|plant|farm|node|bus|location|region|area|system|sensor|customer)"
    r"(?:id|no|nr|number|code|name)?|id|ptid"
)


def kind(cell: str) -> str:
    """One of missing, number, stamp, clock and text."""
    return _kind(cell.translate(_ZEROS).lower()) if len(cell) <= 100 else "text"


@lru_cache(maxsize=4096)
def _kind(shape: str) -> str:
    if shape in MISSING:
        return "missing"
    if _NUMBER.fullmatch(shape):
        return "number"
    if match_stamp(shape):
        return "stamp"
    return "clock" if is_clock(shape) else "text"


def words(name: str) -> list[str]:
    """The words of a name such as ``HourEnding (UTC)``, in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower())


def part(name: str) -> str | None:
    """The part of a date or time that a column of this name holds."""
    bare = re.sub(r"[(\[].*", "", name[:200])
    if re.search(r"\d", bare):
        return None
    whole = words(bare)
    lean = [word for word in whole if not _FILLERS.fullmatch(word)]
    return _PART_OF.get("".join(whole)) or _PART_OF.get("".join(lean))


def names_time(name: str) -> bool:
    return part(name) is not None or any(_TIME.fullmatch(word) for word in words(name))


def names_place(name: str) -> bool:
    """Whether a column of this name says which station or zone a row belongs to."""
    return bool(_PLACE.fullmatch("".join(words(name)))) and not re.search(r"\d", name)


def edge(name: str) -> str | None:
    """Whether the name speaks of the start or the end of an interval."""
    found = set(words(name))
    return "start" if found & _START else "end" if found & _END else None
