"""The zone that a file states for its stamps, held against its other statements and its rows."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Ints
from plflab.io._tabular import clock, zones
from plflab.io._tabular.context import Log
from plflab.io._tabular.grid import spread
from plflab.io._tabular.intervals import Intervals
from plflab.io._tabular.stamps import DAY, Stamps
from plflab.io._tabular.timing import Timing
from plflab.io._tabular.words import words
from plflab.io.timeseries.publishers import Format
from plflab.io.timeseries.statements import Statement

_LST = re.compile(r"(?<![a-z])lst(?![a-z])", re.IGNORECASE)
_SOLAR = re.compile(
    r"\bsolar time|\b(?:sonnenzeit|(?:wahre|mittlere) ortszeit|(?:temps|heure) solaire"
    r"|h?ora solare?|zonnetijd)",
    re.IGNORECASE,
)
# Not "Romance Standard Time" and the like, which are what Windows calls a zone with its summer time.
_STANDARD = re.compile(
    r"(?:^|local |\bin |\bis |[:(\[] ?)(?:standard|winter) ?time|\b(?:normalzeit|winterzeit|wintertijd)"
    r"|heure (?:normale|d.hiver)|hora(?:rio)? (?:estándar|de invierno)",
    re.IGNORECASE,
)


@dataclass
class Timeline:
    """The clock times of the rows, the series that each belongs to, and whether it has a value."""

    spans: Intervals
    series: Ints
    filled: Bools

    @property
    def year(self) -> int:
        return pd.Timestamp(self.spans.wall[0], unit="us").year

    def follows(self, zone: tzinfo) -> bool:
        return clock.shows_changes(zone, self.spans, self.series, self.filled)

    def agree(self, one: tzinfo, other: tzinfo) -> bool:
        """Whether the rows are the same instants in both zones."""
        wall = self.spans.wall[spread(len(self.spans.wall))]
        first, second = (clock.readings(wall, zone)[0] for zone in (one, other))
        return bool(((first == second) | (first == clock.NEVER) | (second == clock.NEVER)).all())


def own_zone(
    said: list[Statement], known: Format, timing: Timing, timeline: Timeline, tz: tzinfo | None, log: Log
) -> tzinfo | None:
    """The zone that the file states or its format implies, or None if ``tz`` has to say it."""
    stamps = timing.stamps
    stamps.label[stamps.label == "LST"] = ""
    # The format's zone is that of its own time column, and the user may have chosen another.
    implied = known.zone if not known.time or timing.names[0] == known.time[0] else None
    claims = [(each, zone) for each in said for word in each.zones if (zone := zones.in_name(word))]
    if implied:
        near = [claim for claim in claims if claim[0].place in ("cell", "heading")]
        claims = [*near, (Statement("line", f"the {known.name or 'file'} format", ""), implied)]
    if (np.isfinite(stamps.offset) | ~np.isin(stamps.label, ("", "DST"))).all():
        _check_written(stamps, claims, timeline, log)
        return implied or next((zone for each, zone in claims if each.place in ("heading", "line")), None)
    # A label on some stamps, as at the change of the clock, holds for those alone.
    claims = [claim for claim in claims if claim[0].place != "cell" or not _has_own_zones(stamps)]
    if {"local", "lokal", "locale"} & set(words(" ".join(timing.names))):
        claims = [claim for claim in claims if claim[0].place != "name"]

    if not claims or claims[0][0].place == "name":
        local = _local_time(said, known, timeline, tz, log)
        if local:
            claims.insert(0, local)
    if tz and not implied and (loose := _winter_word(said, claims, tz, timeline.year)):
        zone = clock.clock_or_standard(tz, timeline.spans, timeline.filled, log)
        standard = clock.standard_time(tz, timeline.year)
        if any(zones.NO_SUMMER_TIME.search(each.text) for each in said):
            zone = standard
        if zone is tz and not timeline.follows(tz) and not timeline.agree(tz, standard):
            clock.warn_of_clock_time(tz, timeline.year, log, loose.where)
        return zone
    if not claims:
        return None

    first, zone = claims[0]
    log.facts["zone_from"] = first.where
    if known.name is None or zone is not implied:
        if any(_says_standard(each) for each in said):
            zone = clock.standard_time(zone, timeline.year)
        elif known.name is None and zone.utcoffset(None) is None:
            zone = clock.clock_or_standard(zone, timeline.spans, timeline.filled, log)
    for other, rival in claims[1:]:
        if not timeline.agree(zone, rival) and not timeline.agree(claims[0][1], rival):
            log.warnings.append(
                f"The stamps were read in {zone}, as {first.where} says, but {other.where} says {rival}; "
                "remove the wrong one of the two."
            )
            break
    if tz and zone.utcoffset(None) is not None and _uses(tz, zone, timeline.year) and timeline.follows(tz):
        log.warnings.append(
            f"The rows skip or repeat an hour where clocks in {tz} do, so they were read as its clock time, "
            f"though {first.where} says {zone}; check the file."
        )
        return tz
    return zone


def _has_own_zones(stamps: Stamps) -> bool:
    return bool(np.isfinite(stamps.offset).any() or (stamps.label != "").any())


def _uses(place: tzinfo, fixed: tzinfo, year: int) -> bool:
    """Whether the offset is that of the place in winter or in summer."""
    return any(
        pd.Timestamp(year, month, 15, tz=place).utcoffset() == fixed.utcoffset(None) for month in (1, 7)
    )


def _check_written(
    stamps: Stamps, claims: list[tuple[Statement, tzinfo]], timeline: Timeline, log: Log
) -> None:
    """Name a heading that the stamps' own offsets contradict. A title may just give the site's zone."""
    offset = stamps.offset[0]
    hours = zones.HOURS_AHEAD.get(stamps.label[0]) if np.isnan(offset) else offset / 3.6e9
    for each, zone in claims:
        if (
            each.place == "heading"
            and hours is not None
            and not _uses(zone, zones.fixed(hours), timeline.year)
        ):
            log.warnings.append(
                f"The stamps say {zones.fixed(hours)} and were read so, but {each.where} says {zone}; "
                "remove the wrong one of the two."
            )


def _winter_word(
    said: list[Statement], claims: list[tuple[Statement, tzinfo]], tz: tzinfo, year: int
) -> Statement | None:
    """The statement with the EST or PST of ``tz``, where people also write that for the clock."""
    for each in said:
        if clock.says_winter_time([zones.abbreviated(word) for word in each.zones], tz, year):
            # A logger's column named MST, or a line such as "All times in EST", means just that.
            exact = len(words(each.text)) == 1 or (
                each.place == "line" and "standard" not in each.text.lower()
            )
            if not exact or not any(zones.in_name(word) for word in each.zones):
                return each
        if claims and each is claims[0][0]:
            break
    return None


def _says_standard(each: Statement) -> bool:
    text = each.text
    if zones.NO_SUMMER_TIME.search(text):
        return True
    # "Summer time and standard time" describes the clock.
    return bool(_STANDARD.search(text)) and not zones.SEASONS.search(_STANDARD.sub("", text))


def _local_time(
    said: list[Statement], known: Format, timeline: Timeline, tz: tzinfo | None, log: Log
) -> tuple[Statement, tzinfo] | None:
    """Local solar or standard time, which takes the longitude or ``tz`` to become an offset."""
    if tz and not (timeline.spans.wall % DAY).any():
        # Dates without times stay the dates that they are.
        return None
    said = [each for each in said if each.place != "values"]
    lst = next((each for each in said if _LST.search(each.text) and _is_of_time(each, known)), None)
    solar = next((each for each in said if _SOLAR.search(each.text)), lst if known.solar else None)
    if solar:
        return solar, _solar_zone(solar, said, known, tz, timeline.year, log)
    standard = next(filter(_says_standard, said), lst)
    named = any(zones.in_name(word) for word in said[-1].zones)
    if not standard and not named and "assumed_year" in log.facts:
        standard = Statement("line", "the lack of a year", "")
    if standard and tz:
        return standard, clock.standard_time(tz, timeline.year)
    if known.solar and tz and not named:
        log.warnings.append(
            f"The stamps were read in {tz}, but {known.name} gives local solar time unless UTC is asked for; "
            "write (LST) or (UTC) after the name of the column of hours."
        )
    return None


def _is_of_time(each: Statement, known: Format) -> bool:
    """LST is also the land surface temperature."""
    if each.place == "line":
        return bool(re.search(r"\b(?:time|date|hour)s?\b.*\bLST\b", each.text, re.IGNORECASE))
    return each.place != "name" or known.solar or bool(re.search(r"(?i:time|hour\w*)\W.*LST", each.text))


def _solar_zone(
    solar: Statement, said: list[Statement], known: Format, tz: tzinfo | None, year: int, log: Log
) -> tzinfo:
    text = "\n".join(each.text for each in said)
    found = re.search(
        r"\b(?:lon(?:gitude?)?|längengrad)\b(?: ?\([^)]*\))?[ :=]+([-+]?\d+(?:[.,]\d+)?)°? ?(W\b)?",
        text,
        re.I,
    ) or re.search(r"\b(\d{3}d\d+)(?:E|(W))\b", text)
    longitude = float(re.sub("[d,]", ".", found[1])) if found else np.nan
    if not abs(longitude) <= 360:
        remedy = "add a line such as 'Longitude: -105.2' above the table"
        if tz is None:
            raise log.error(f"{solar.where} says local solar time, but gives no longitude; {remedy}.")
        zone = clock.standard_time(tz, year)
        log.warnings.append(f"The stamps are in local solar time, which was taken to be {zone}; {remedy}.")
        return zone
    hours = ((-abs(longitude) if found and found[2] else longitude) + 180) % 360 / 15 - 12
    zone = zones.fixed(round(hours) if known.solar else round(hours * 60) / 60)
    log.notes.append(f"The stamps are in local solar time, which is {zone} at longitude {hours * 15:g}.")
    if not known.solar and not re.search(r"mean|mittlere|moyen|medi", solar.text, re.IGNORECASE):
        log.warnings.append(
            f"The stamps were read as mean solar time ({zone}), from which true solar time differs by up to "
            "16 minutes; download the data in UTC if that matters."
        )
    return zone
