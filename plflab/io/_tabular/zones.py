"""Time zones, as arguments, headers and stamps name them."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from plflab.errors import PlflabError, suggest

HOURS_AHEAD = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "JST": 9, "AEST": 10, "AEDT": 11},
    **{"ACST": 9.5, "AWST": 8, "NZST": 12, "NZDT": 13, "KST": 9, "SAST": 2},
}
_CLOCKS = {
    r"CES?T|MES?Z": "Europe/Brussels",
    r"EES?T": "Europe/Athens",
    r"WET": "Europe/Lisbon",
    r"GMT/BST": "Europe/London",
    r"EPT|EST/EDT": "America/New_York",
    r"CPT|CST/CDT": "America/Chicago",
    r"MPT|MST/MDT": "America/Denver",
    r"PPT|PST/PDT": "America/Los_Angeles",
}
# Other zones with summer time, by which a clock is known in a file that was read with a fixed offset.
CLOCK_PLACES = [
    *("Europe/London", *_CLOCKS.values(), "America/Anchorage", "America/Halifax"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
]
_IN_WORDS = {
    r"(?:coordinated )?universal time(?: coordinated)?|greenwich mean time|zulu(?: time)?|weltzeit|wereldtijd"
    r"|temps universel|t[ie]+mpo universale?": "UTC",
    r"central europe(?:an)? time|mitteleurop\w+ zeit": "CET",
    r"eastern european time": "EET",
    r"australian eastern standard time": "AEST",
    **{
        rf"(?<!aus )(?<!australian ){region} {kind}time": region[0].upper() + letters
        for region in ("eastern", "central", "mountain", "pacific")
        for kind, letters in [("standard ", "ST"), ("(?:prevailing )?", "PT")]
    },
}
_OFFSET = r"(?:UTC|GMT)? ?([-+−]) ?(\d\d?)(?::?(\d\d))?"
_FIXED = r"[EMP]ST|AKST|HST|A[ECW]ST|NZST|[JK]ST|SAST"
_WORD = (
    rf"(?:UTC|GMT)(?: ?[-+−] ?\d\d?(?:[:.]?\d\d?)?)?|UT|TU|[CE]ES?T|MES?Z|WET|BST|[ECMP][SDP]T|{_FIXED}"
    r"|(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)/[A-Za-z_/]+(?:[-+]\d+)?"
)
# One zone may be named twice over, as in CET (UTC+1).
_MENTION = re.compile(rf"\b(?:{_WORD})\b(?:[ (/]+(?:{_WORD})\b)*", re.IGNORECASE)
_ZONE_KEY = (
    r"time[ _]?zone|tz|zeitzone|tijdzone|fuseau(?: horaire)?|(?:zona|[fh]uso) h?orari[oa]|utc[ _]offset"
)
_SUBJECT = re.compile(
    rf"(?:\b|_)(?:{_ZONE_KEY}|times?|time ?stamps?|dates?|datetime|hours?|"
    r"\w*zeit(?:en|stempel|angaben?|bezug)?"
    r"|heures?|horodat\w+|horas?|h?orari[oa]s?|fechas?|tijd(?:en)?)"
    r"(?:\W+(?:are|is|in|as|to|given|shown|reported|expressed|recorded|refers?|reference|standard|system|basis"
    r"|base|format|used|sind|ist|sont|exprimée?s|en|em|zijn|local))*\W*$",
    re.IGNORECASE,
)
_ABOUT_THE_FILE = re.compile(
    r"creat|generated|generation (?:time|date)|export(?:ed| time| date)|download|updated|modified|issued"
    r"|retrieved|printed|erstellt|convert\w* from",
    re.IGNORECASE,
)
NO_SUMMER_TIME = re.compile(
    r"\b(?:no|not?(?: \w+){1,2}|without|ohne|keine|sans|sin|zonder|geen) "
    r"(?:daylight|dst|summer ?time|sommerzeit|zeitumstellung|heure d.été|horario de verano|zomertijd)",
    re.IGNORECASE,
)
SEASONS = re.compile(r"winter|summer|sommer|daylight|dst", re.IGNORECASE)


def fixed(hours: float) -> tzinfo:
    return timezone(timedelta(hours=hours))


def named_zone(name: str) -> tzinfo | None:
    """The zone of a name such as Europe/Berlin, UTC or UTC+01:00."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if found := re.fullmatch(_OFFSET, name, re.IGNORECASE):
        hours = int(found[2]) + int(found[3] or 0) / 60
        return fixed(hours if found[1] == "+" else -hours) if hours <= 14 else None
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def for_pandas(zone: tzinfo) -> tzinfo | str:
    """Given a name, pandas makes its own kind of zone, which is faster and aligns with the user's frames."""
    return getattr(zone, "key", None) or zone


def from_argument(tz: object) -> tzinfo | None:
    # A zone from pytz gives wrong offsets outside its own methods, so it is taken by name.
    tz = getattr(tz, "zone", None) or tz
    if tz is None or isinstance(tz, tzinfo):
        return tz
    zone = named_zone(tz.strip()) if isinstance(tz, str) else None
    if zone is None:
        near = suggest(tz, sorted(available_timezones()))
        remedy = (
            near if near.endswith("?") and "/" in str(tz) else "give one like 'Europe/Rome' or 'UTC-06:00'."
        )
        raise PlflabError(f"tz={tz!r} is not a time zone; {remedy}")
    return zone


def abbreviated(text: str) -> str:
    """The text with UTC for "universal time", EST for "Eastern Standard Time" and so on."""
    for pattern, short in _IN_WORDS.items():
        text = re.sub(rf"\b(?:{pattern})\b", f"time {short}", text, flags=re.IGNORECASE)
    return text


def in_name(name: str) -> tzinfo | None:
    """The zone that a column's name gives. CST and IST give none, as each stands for several."""
    found = re.search(r"[A-Z][A-Za-z]+/[A-Za-z_/]+(?:(?<=GMT)[-+]\d+)?", name[:200])
    if found and (zone := named_zone(found[0])):
        return zone
    text = abbreviated(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name[:200])).upper()
    for pattern, place in _CLOCKS.items():
        if re.search(rf"\b(?:{pattern})\b", text):
            return ZoneInfo(place)
    if found := re.search(r"(?:UTC|GMT) ?([-+]\d\d?\.(?:0|5|75))\b", text):
        return fixed(float(found[1])) if abs(float(found[1])) <= 14 else None
    if found := re.search(rf"(?=UTC|GMT){_OFFSET}", text) or re.search(r"(?<=[(\[])[-+]\d\d:\d\d", text):
        return named_zone(found[0])
    # ElaadNL writes UTCTransactionStart.
    if re.search(r"\bUTC|UTC\b|\b(?:GMT|UT|TU)\b", text):
        return UTC
    found = re.search(rf"\b(?:{_FIXED})\b", text)
    return fixed(HOURS_AHEAD[found[0]]) if found else None


def stated(line: str, others: Iterable[str] = ()) -> list[str]:
    """The zones that a line gives for the stamps, and not for the file's making or the ``others`` columns."""
    line, found, reached = abbreviated(line[:2000]), [], 0
    if number := re.fullmatch(
        rf"\W*(?:{_ZONE_KEY})(?: ?\(\w+\))?[ :=]+([-+]?)(\d\d?(?:[:.]\d+)?)", line, re.I
    ):
        return [f"UTC{number[1] or '+'}{number[2]}"]
    for mention in _MENTION.finditer(line):
        lead, rest = line[reached : mention.start()][-80:], line[mention.end() :]
        # Few other things are called UTC, so less has to be said around it.
        plain = (
            not reached and re.match("UTC|GMT", mention[0]) and re.search(r"(?:^\W*|\b[ie]n |[(\[])$", lead)
        )
        reached = mention.end()
        if not (plain or _SUBJECT.search(lead)) or _ABOUT_THE_FILE.search(lead):
            continue
        of_other = any(re.search(rf"(?<!\w){re.escape(name)}\W*(?:in|is)?\W*$", lead) for name in others)
        of_a_moment = re.search(r"\d:\d\d\W*$", lead)
        # "UTC+1 in winter" and "(UTC-06:00) Central Time" give an offset that holds for part of the year.
        partly = re.search(r"[-+−]", mention[0]) and (
            re.search(r"local(?! standard| time ?zone)", lead, re.IGNORECASE) or re.match(r"\) \w", rest)
        )
        if not (of_other or of_a_moment or partly or SEASONS.search(NO_SUMMER_TIME.sub("", rest[:40]))):
            found.append(mention[0])
    return found


def in_file_name(name: str) -> str:
    """The zone's word in a file's name, or "". Only UTC counts in small letters: est may be an estimate."""
    # The zone of the moment when the file was made says nothing of its rows.
    name = re.sub(r"\d{4}(?:[-_]?\d\d){2}[T _-]\d\d(?:[-:._h]?\d\d){1,2}[ _-]?[A-Za-z]{3}", "", name)
    pattern = rf"(?i:utc|gmt)(?:[-+]\d\d?(?::?[034][05])?(?![-_.]?\d))?|CES?T|MEZ|[ECMP]PT|CST|{_FIXED}"
    found = set(re.findall(rf"(?<![A-Za-z])(?:{pattern})(?![A-Za-z])", abbreviated(name.replace("_", " "))))
    return found.pop() if len(found) == 1 and not re.search("lo[ck]al", name, re.IGNORECASE) else ""


def in_titles(titles: list[list[str]]) -> tzinfo | None:
    """The zone that the rows above a table declare, if they agree."""
    # "Eastern Standard Time" is also what Windows calls that zone with its summer time.
    lines = (line for line in map(" ".join, titles) if "standard time" not in line.lower())
    zones = {in_name(word) for line in lines for word in stated(line)} - {None}
    return zones.pop() if len(zones) == 1 else None


def label_hours(label: str, zone: tzinfo | None, year: int) -> float | None:
    """The offset that an abbreviation stands for: in ``zone`` if it is used there, else its usual one."""
    for month in (1, 7) if zone else ():
        moment = datetime(year, month, 15, tzinfo=zone)
        if moment.tzname() == label and (offset := moment.utcoffset()) is not None:
            return offset / timedelta(hours=1)
    return HOURS_AHEAD.get(label)
