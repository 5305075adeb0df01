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
    "year": "year yr yyyy yy jahr jaar année annee an año ano anno aaaa jjjj år rok",
    "month": "month mon mo mm mth mnth monat maand mois mes mês mese månad måned",
    "day": "day dy dd da dom daymonth tag dag jour jj día dia giorno",
    "day of year": "doy dayofyear dayyear yday yearday jday julianday dayno daynumber",
    "hour": "hour hours hr hrs hh he hb hourending hourend hourbeginning hrend hourday stunde std uur heure "
    "hora ora timme",
    "minute": "minute minutes min mi mn minuut minuto",
    "second": "second seconds sec ss",
    "period": "period periode periodo período settlementperiod sp interval halfhour quarterhour",
    "zone": "timezone tz zeitzone utcoffset offset",
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
# Single letters count only where they stand together, since D and H may as well be measured.
_LETTERS = {"y": "year", "m": "month", "d": "day", "h": "hour"}
_FILLERS = re.compile(r"utc|gmt|[cemp][sdp]t|ces?t|lst|local|opr|delivery|trading|of|the|start")
_TIME = re.compile(
    r"\w*(?:date|datum|time|stamp|zeit|tijd|fecha)|date\w+|time(?:utc|stamp\w+)|zeit(?:punkt|stempel|raum)"
    r"|yyyymmdd\w*|epoch|unix|ts|dt|mtu|data|horodate|utc|gmt"
)
_END = re.compile(
    r"end(?:ing|ed|time|date|zeit|zeitpunkt)?|(?:hour|hr|period|interval|time)end(?:ing)?|he|to|until|bis"
    r"|(?:intervall|perioden|stunden)?ende|fin|fine|fim|tot|hasta|eind(?:e|tijd)?|slut"
)
_START = re.compile(
    r"start(?:ing|time|date|zeit|zeitpunkt|tijd)?|begin(?:ning|tijd)?|(?:hour|period|interval)(?:start|beginning)"
    r"|hb|from|von|(?:intervall|perioden|stunden)?(?:beginn|anfang)|d[ée]but|van|desde|in[ií][cz]io"
)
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


def parts_of(names: list[str]) -> dict[str, str]:
    """The first of these names for each part of a date or time."""
    letters = "".join(name.lower() if len(name) == 1 else " " for name in names)
    run = re.search("(?:ymd|dmy|mdy|md(?=h))(?:hm?)?", letters)
    parts: dict[str, str] = {}
    for number, name in enumerate(names):
        found = _LETTERS[letters[number]] if run and run.start() <= number < run.end() else part(name)
        # After the hour, MM is the minute.
        if re.fullmatch(r"mm?(?: \(2\))?", name.lower()) and parts.get("hour") == names[number - 1]:
            found = "minute"
        if found:
            parts.setdefault(found, name)
    return parts


def names_time(name: str) -> bool:
    return part(name) is not None or any(_TIME.fullmatch(word) for word in words(name))


def names_place(name: str) -> bool:
    """Whether a column of this name says which station or zone a row belongs to."""
    return bool(_PLACE.fullmatch("".join(words(name)))) and not re.search(r"\d", name)


def edge(name: str) -> str | None:
    """Whether the name speaks of the start or the end of an interval."""
    found = words(name)
    return (
        "start" if any(map(_START.fullmatch, found)) else "end" if any(map(_END.fullmatch, found)) else None
    )
