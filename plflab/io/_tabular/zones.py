"""Time zones, as arguments, headers and stamps name them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from plflab.errors import PlflabError, suggest

HOURS_AHEAD = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "JST": 9, "AEST": 10, "AEDT": 11},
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
_OFFSET = r"(?:UTC|GMT)? ?([-+−]) ?(\d\d?)(?::?(\d\d))?"
_STATEMENT = re.compile(
    r"(?:time ?zone|zeitzone|all times(?: are)?(?: in)?|time(?:stamp)?s?(?: are| is)? in)"
    r"[\s:=,]+([^,;]{1,40})",
    re.IGNORECASE,
)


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


def in_name(name: str) -> tzinfo | None:
    """The zone that a column's name gives. CST and IST give none, as each stands for several."""
    found = re.search(r"[A-Z][A-Za-z]+/[A-Za-z_/]+", name[:200])
    if found and (zone := named_zone(found[0])):
        return zone
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name[:200]).upper()
    for pattern, place in _CLOCKS.items():
        if re.search(rf"\b(?:{pattern})\b", text):
            return ZoneInfo(place)
    if found := re.search(rf"\b(?=UTC|GMT){_OFFSET}", text):
        return named_zone(found[0])
    # ElaadNL writes UTCTransactionStart.
    if re.search(r"\bUTC|UTC\b|\bGMT\b", text):
        return UTC
    found = re.search(r"\b(?:[EMP]ST|AEST|JST)\b", text)
    return fixed(HOURS_AHEAD[found[0]]) if found else None


def in_titles(titles: list[list[str]]) -> tzinfo | None:
    """The zone that the rows above a table declare, if they agree."""
    stated = (_STATEMENT.search(" ".join(row)[:2000]) for row in titles)
    # "UTC+1 in winter" and "(UTC-06:00) Central Time" give an offset that holds for part of the year.
    vague = re.compile(r"^\(|local|winter|summer|daylight|dst", re.IGNORECASE)
    zones = {in_name(found[1]) for found in stated if found and not vague.search(found[1])} - {None}
    return zones.pop() if len(zones) == 1 else None


def label_hours(label: str, zone: tzinfo | None, year: int) -> float | None:
    """The offset that an abbreviation stands for: in ``zone`` if it is used there, else its usual one."""
    for month in (1, 7) if zone else ():
        moment = datetime(year, month, 15, tzinfo=zone)
        if moment.tzname() == label and (offset := moment.utcoffset()) is not None:
            return offset / timedelta(hours=1)
    return HOURS_AHEAD.get(label)
