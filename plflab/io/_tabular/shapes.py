"""The ways to write a time stamp.

A cell's shape is its text in lower case with every digit made 0. A column of a million stamps has only
a few shapes, so each is matched once, and the digits are then picked from the places that it gives.
"""

import re
import unicodedata
from functools import lru_cache

_MONTHS = [
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]

_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|er|\.)?"
_YEAR = r"(?P<year>0000|00)"
_DATES = [
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[.日]?",
    rf"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)[-/.] ?{_YEAR}\.?",
    rf"{_DAY}(?:[-/ ]| de )?{_NAME}(?:[-/ ]|, | de )?{_YEAR}",
    rf"{_NAME}[-/ ]{_DAY}(?:[-/ ,]|, ){_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<first>00?) (?P<second>00?) (?P<year>0000)",
    r"(?P<year>0000)[ _](?P<month>00?)[ _](?P<day>00?)",
]
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_CLOCK = (
    r"(?P<h>00?)(?:[:.h]?(?P<m>00)(?:[:.]?(?P<s>00)(?:[.,](?P<fraction>0{1,9}))?)?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?h)?"
)
_ZONE = (
    r"(?: ?\(?(?:utc|gmt)? ?(?P<sign>[-+−])(?P<zh>00?)(?::?(?P<zm>00))?\)?)?"
    r"(?: ?\(?(?P<label>z|ut|[a-z]{3,4})\)?)?(?: ?\[[\w/+-]+\]| \(?[a-z]+/[a-z_/]+\)?)?\*?"
)
_BETWEEN = r"(?:t|_|:|,? {1,3}|,| at | - )"
_STAMPS = [re.compile(rf"{_WEEKDAY}{date}(?:{_BETWEEN}{_CLOCK}{_ZONE})?") for date in _DATES] + [
    re.compile(rf"(?P<year>0000)(?P<month>00)(?P<day>00)(?:{_BETWEEN}?(?=00|0:){_CLOCK}{_ZONE})?"),
    re.compile(rf"{_CLOCK},? {_DATES[1]}"),
    *(re.compile(rf"{date} (?P<h>00?) (?P<m>00)(?: (?P<s>00))?") for date in _DATES[-2:]),
    re.compile(rf"{_WEEKDAY}{_NAME} {{1,2}}{_DAY} {_CLOCK}{_ZONE} (?P<year>0000)"),
]
# A day and month, and then the time.
NO_YEAR = r"(\d\d?[-/.]\d\d?\.?|[A-Za-z]{3,9} \d\d?|\d\d?[- ][A-Za-z]{3,9}),? +(\d\d?:\d\d[\d: APMapm]*)"
_TIME_OF_DAY = re.compile(_CLOCK + _ZONE)
_TO = re.compile(r" (?:-|to|bis) | ?[–—] ?|/(?=0000-)|(?<=:00)-(?=00[./]00|0000-)")


@lru_cache(maxsize=4096)
def match_stamp(shape: str) -> tuple[re.Match[str], bool] | None:
    """The fields of a stamp, and whether it is the first half of an interval."""
    # In Jan 1, 12:00 the hour would pass for the year.
    if len(shape) > 100 or lacks_year(shape):
        return None
    shape = shape.replace("\xa0", " ").replace("\u202f", " ")
    if found := _single(shape):
        return found, False
    for to in _TO.finditer(shape):
        rest = shape[to.end() :]
        if (found := _single(shape[: to.start()])) and (_single(rest) or _TIME_OF_DAY.fullmatch(rest)):
            return found, True
    return None


def lacks_year(cell: str) -> bool:
    return bool(re.fullmatch(NO_YEAR, cell))


def is_clock(shape: str) -> bool:
    """Whether this is a time of day, or an interval between two."""
    return bool(re.search(r"0[:h]00|[ap]\.?m|0 ?- ?0", shape)) and bool(match_stamp(f"0000-00-00 {shape}"))


@lru_cache(maxsize=256)
def month_number(name: str) -> int | None:
    """The month that a name or its beginning stands for, in seven languages."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    found = [n for n, names in enumerate(_MONTHS, 1) if any(each.startswith(plain) for each in names.split())]
    return found[0] if len(found) == 1 else None


def _single(shape: str) -> re.Match[str] | None:
    for pattern in _STAMPS:
        found = pattern.fullmatch(shape)
        if found and ("name" not in pattern.groupindex or month_number(found["name"])):
            return found
    return None
