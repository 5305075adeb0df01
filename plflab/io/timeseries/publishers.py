"""What publishers' formats imply but their files do not say."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from plflab._core.types import Floats
from plflab.io._tabular.context import Log
from plflab.io._tabular.grid import CellGrid, CellTable, sample
from plflab.io._tabular.numbers import blank
from plflab.io._tabular.stamps import DAY, Stamps
from plflab.io._tabular.zones import fixed

_Titles = list[list[str]]

# The values from which a field means "missing", after the EnergyPlus weather file data dictionary.
_EPW_MISSING = {
    **dict.fromkeys(["temp_air", "temp_dew"], 99.9),
    **dict.fromkeys(["total_sky_cover", "opaque_sky_cover", "days_since_last_snowfall"], 99),
    **dict.fromkeys(["relative_humidity", "wind_direction", "wind_speed", "precipitable_water"], 999),
    **dict.fromkeys(["snow_depth", "albedo", "liquid_precipitation_depth"], 999),
    **dict.fromkeys(["etr", "etrn", "ghi_infrared", "ghi", "dni", "dhi", "visibility"], 9999),
    **dict.fromkeys(["global_hor_illum", "direct_normal_illum", "diffuse_horizontal_illum"], 999_900),
    "zenith_luminance": 9999,
    "atmospheric_pressure": 999_999,
    "ceiling_height": 99_999,
    "aerosol_optical_depth": 0.999,
    "liquid_precipitation_quantity": 99,
}
_KNMI_TENTHS = {
    **dict.fromkeys(["T", "T10N", "TD", "TG", "TN", "TX"], "°C"),
    **dict.fromkeys(["FH", "FF", "FX", "FG", "FHVEC", "FHX", "FHN", "FXX"], "m/s"),
    **dict.fromkeys(["P", "PG", "PX", "PN"], "hPa"),
    **dict.fromkeys(["RH", "RHX", "EV24"], "mm"),
    **dict.fromkeys(["SQ", "DR"], "h"),
}


@dataclass
class Format:
    """What is known of a format. The user's arguments go first."""

    name: str | None = None
    zone: tzinfo | None = None
    stamps: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    time: tuple[str, ...] = ()
    missing: tuple[float, ...] = ()
    typical_year: bool = False
    # Its LST is local solar time, in belts of 15 degrees, and not local standard time.
    solar: bool = False
    site: dict[str, float] = field(default_factory=dict)
    adjust: Callable[[dict[str, Floats], Log], None] | None = None


def recognise(grid: CellGrid, table: CellTable, titles: _Titles, log: Log) -> Format:
    """Know a format by its titles and column names. An EPW file's columns get their names here."""
    names = [name.lower() for name in table.names]
    text = "\n".join(" ".join(row)[:2000] for row in titles).lower()
    first = [row[0].lower() for row in titles]
    if grid.typed:
        name = log.facts.get("publisher")
        return Format(name, grid.zone, "start" if name else None, typical_year="TMY" in (name or ""))
    try:
        if "location" in first and "data periods" in first:
            return _epw(table, titles[first.index("location") :], log)
        nsrdb = [
            n for n, row in enumerate(titles[:-1]) if {"source", "time zone"} <= set(map(str.lower, row))
        ]
        if nsrdb:
            return _nsrdb(titles[nsrdb[0] :])
        if names[:2] == ["date (mm/dd/yyyy)", "time (hh:mm)"] and titles and len(titles[-1]) == 7:
            return _tmy3(titles[-1])
        if "utc_offset_seconds" in text:
            head = next((n for n, row in enumerate(titles) if "utc_offset_seconds" in row), -2)
            about = dict(zip(titles[head], titles[head + 1], strict=False))
            return Format("Open-Meteo", fixed(int(about["utc_offset_seconds"]) / 3600), site=_site(about))
    except (ValueError, LookupError, TypeError) as error:
        raise log.error(f"the weather file's header is damaged ({error}); download it again.") from error

    timed = [
        column for name, column in zip(names, table.columns, strict=True) if name in ("time", "time(utc)")
    ]
    pvgis_stamps = any(re.fullmatch(r"\d{8}:\d{4}", cell) for column in timed for cell in sample(column, 9))
    if pvgis_stamps or (timed and "latitude (decimal degrees)" in text):
        found = re.findall(r"^(latitude|longitude|slope|azimuth)[^:\n]*:\s*(-?\d+(?:\.\d+)?)", text, re.M)
        site = {name: float(value) for name, value in found}
        if "slope" in site and "azimuth" in site:
            # PVGIS counts the azimuth from south, pvlib from north.
            site |= {"tilt": site.pop("slope"), "azimuth": site["azimuth"] + 180}
        typical = "time(utc)" in names
        return Format("PVGIS TMY" if typical else "PVGIS", UTC, "start", typical_year=typical, site=site)
    if "stn" in names and "yyyymmdd" in names:
        hours = [name for name in table.names if name.upper() in ("HH", "H")]
        time = (table.names[names.index("yyyymmdd")], *hours)
        return Format("KNMI", UTC, "end" if hours else "start", time=time, adjust=_knmi_units)
    if "stations_id" in names and "mess_datum" in names:
        return _dwd(table, names, log)
    if "renewables.ninja" in text and "time" in names:
        return Format("Renewables.ninja", UTC, "start", time=(table.names[names.index("time")],))
    smard = re.search(r"(?:original|berechnete|calculated) ?(?:aufl|resolution)", " ".join(names))
    if smard and {"datum von", "datum", "start date", "date"} & set(names):
        return Format("SMARD", ZoneInfo("Europe/Berlin"))
    if any(re.search(r"^mtu\b|(?:bzn|cta|cty)\|", name) for name in names):
        return Format("ENTSO-E", day_first=True)
    if "ercot" in names and "coast" in names:
        return Format("ERCOT", day_first=False)
    if names[1:5] == ["year", "month", "day", "h1"] and names[0] in ("zone_id", "station_id"):
        return Format("GEFCom2012", decimal=".")
    if "nasa/power" in text or log.file_name.startswith("POWER_Point"):
        return Format("NASA POWER", missing=(-999,), solar=True)
    return Format()


def _as_csv(rows: _Titles) -> io.StringIO:
    """Rows as the publisher wrote them, whatever a spreadsheet has since done to the file."""
    stream = io.StringIO()
    plain = [[re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", cell).replace(",", " ") for cell in row] for row in rows]
    csv.writer(stream, lineterminator="\n").writerows(plain)
    stream.seek(0)
    return stream


def _site(about: dict[str, Any]) -> dict[str, float]:
    return {name.lower(): float(about[name]) for name in about if name.lower() in ("latitude", "longitude")}


def _epw(table: CellTable, titles: _Titles, log: Log) -> Format:
    from pvlib.iotools import read_epw

    row = ["2001", *["1"] * 34]
    frame, about = read_epw(_as_csv([titles[0], *[["-"]] * 6, row, row]))
    table.names[: frame.shape[1]] = list(frame.columns)[: len(table.names)]
    # The minute is 0 or 60 in an hourly file.
    if len(set(sample(table["minute"]))) > 2 or titles[-1][2:3] not in ([], ["1"]):
        raise log.error("EPW files with several records an hour are not read; export it as CSV.")
    if offset := re.search(r"Irradiance Time Offset \(h\):\s*(-?[\d.]+)", str(titles)):  # from PVGIS
        log.notes.append(
            f"The irradiance holds for a moment {offset[1]} h from the end of each hour, and was not moved. "
            "Check the sun against the zone of the header, or use PVGIS's CSV, whose times are in UTC."
        )
    zone, time = fixed(about["TZ"]), ("year", "month", "day", "hour")
    return Format("EPW", zone, "end", time=time, typical_year=True, site=_site(about), adjust=_epw_missing)


def _epw_missing(values: dict[str, Floats], log: Log) -> None:
    for name in ("minute", "data_source_unct", "present_weather_codes"):
        if values.pop(name, None) is not None:
            log.skipped.append(f"column {name!r}: codes")
    for name, mark in _EPW_MISSING.items():
        if name in values:
            column = values[name]
            # Bright skies and thick haze exceed the marks of these two.
            exact = name in ("zenith_luminance", "aerosol_optical_depth")
            blank(column, column == mark if exact else column >= mark, name, log)


def _nsrdb(titles: _Titles) -> Format:
    about = {name.lower(): cell.replace(",", ".") for name, cell in zip(*titles[:2], strict=False)}
    zone = fixed(float(about["time zone"]))
    return Format("NSRDB", zone, "start", missing=(-9999,), typical_year=True, site=_site(about))


def _tmy3(title: list[str]) -> Format:
    from pvlib.iotools import read_tmy3

    rows = [title, ["Date (MM/DD/YYYY)", "Time (HH:MM)"], ["01/01/2001", "01:00"]]
    about = read_tmy3(_as_csv(rows), map_variables=False)[1]
    return Format("TMY3", fixed(about["TZ"]), "end", missing=(-9900,), typical_year=True, site=_site(about))


def _knmi_units(values: dict[str, Floats], log: Log) -> None:
    scaled = [name for name in values if name in _KNMI_TENTHS]
    for name in scaled:
        if name in ("SQ", "RH", "RHX"):
            values[name][values[name] == -1] = 0
        values[name] /= 10
        log.units[name] = _KNMI_TENTHS[name]
    log.units |= {"Q": "J/cm²"} if "Q" in values else {}
    log.notes.append(
        f"KNMI's tenths became whole units in {', '.join(scaled)}, and its -1 for a trace of sun or rain 0."
    )


def _dwd(table: CellTable, names: list[str], log: Log) -> Format:
    name = table.names[names.index("mess_datum")]
    cells = sample(table[name])
    daily = all(len(cell) == 8 for cell in cells)
    # The zone of older records is in the station's metadata: ten-minute ones are in CET before 2000.
    old = not daily and min(cells, default="") < "2000"
    if old:
        log.notes.append("DWD's records before 2000 may be in CET, so the zone was not assumed to be UTC.")
    return Format("DWD", None if old else UTC, "start" if daily else "end", time=(name,), missing=(-999,))


def into_one_year(stamps: Stamps, log: Log) -> None:
    """A typical year takes each month from another year. Move them all to that of the first row."""
    days = stamps.date.astype("M8[us]").astype("M8[D]")
    months = days.astype("M8[M]")
    years, month = np.divmod(months.astype(np.int64), 12)
    day = (days - months).astype(np.int64)
    pairs = np.unique(np.column_stack([month, years]), axis=0)
    is_run = (np.diff(np.unique(months).astype(np.int64)) == 1).all()
    if is_run or len(np.unique(pairs[:, 0])) < len(pairs):
        return
    leap = (month == 1) & (day == 28)
    year = years[leap][0] if leap.any() else years[0]
    stamps.date = ((year * 12 + month).astype("M8[M]").astype("M8[D]").astype(np.int64) + day) * DAY
    log.facts["source_years"] = {str(number + 1): int(source + 1970) for number, source in pairs}
    log.notes.append(
        f"The months of this typical year come from several years and were put in {year + 1970}."
    )
