"""What a file says about its zone and its stamps, wherever it says it."""

import pandas as pd
import pytest

from plflab import PlflabError, PlflabWarning, read_timeseries

BERLIN, DENVER = "Europe/Berlin", "America/Denver"


@pytest.fixture
def first(write, starts):
    """The first start, in UTC, of a file whose stamps are 12:00 and 13:00 on a day in summer."""

    def first(tz=BERLIN, above="", heading="time", after="", below="", name="data.csv", **hints):
        rows = "".join(f"2021-07-13 {hour}:00{after};{hour}.5\n" for hour in (12, 13))
        path = write(f"{above}\n{heading};v\n{rows}{below}", name)
        return starts(read_timeseries(path, tz, **hints))[0][-5:]

    return first


@pytest.mark.parametrize(
    ("file", "start"),
    [
        ({"after": " - 14:00 (UTC)"}, "12:00"),
        ({"after": " - 14:00 UTC"}, "12:00"),
        ({"after": " - 14:00 (UTC+03:00)"}, "09:00"),
        ({"after": " - 14:00 (CET/CEST)", "tz": "UTC"}, "10:00"),
        ({"after": " - 14:00 (CET)", "tz": "UTC"}, "10:00"),
        ({"after": " Europe/London"}, "11:00"),
        ({"after": " UT"}, "12:00"),
        ({"after": " - 2021-07-13 14:00-05:00"}, "17:00"),
        ({"above": "Times in Eastern Time"}, "16:00"),
        ({"after": " LST"}, "11:00"),
        ({"heading": "Time (UT)"}, "12:00"),
        ({"heading": "Date (heure TU)"}, "12:00"),
        ({"heading": "Time (+05:30)"}, "06:30"),
        ({"heading": "Date/Time (LST)"}, "11:00"),
        ({"heading": "Local standard time"}, "11:00"),
        ({"heading": "time;v\nUTC"}, "12:00"),
        ({"above": "# Time reference: Universal time (UT)"}, "12:00"),
        ({"above": "All times are given in GMT"}, "12:00"),
        ({"above": "Hourly load (UTC)"}, "12:00"),
        ({"above": "Zeitangaben in UTC"}, "12:00"),
        ({"above": "Fuseau horaire;UTC+4"}, "08:00"),
        ({"above": "Zona horaria: Europe/Lisbon"}, "11:00"),
        ({"above": "Time zone: -7"}, "19:00"),
        ({"above": "Site;Time Zone;Elevation\nA;5.5;300"}, "06:30"),
        ({"above": "Time zone: CET, no daylight saving"}, "11:00"),
        ({"above": "Alle Zeiten in MEZ (Winterzeit)"}, "11:00"),
        ({"above": "Times are in local standard time"}, "11:00"),
        ({"above": "Longitude: -30\nTime reference: mean solar time"}, "14:00"),
        ({"above": "NASA/POWER\nDates: 07/13/2021 in LST\nLocation: Longitude -104.0"}, "19:00"),
        ({"below": "All times in UTC"}, "12:00"),
        ({"name": "load_utc_2021.csv"}, "12:00"),
        ({"name": "load UTC+3.csv"}, "09:00"),
        ({"name": "load-utc-2021.csv"}, "12:00"),
        ({"name": "POWER_Point_Hourly_20210713_20210713_040d00N_104d00W_LST.csv"}, "19:00"),
        ({"above": "Time stamps mark the end of the interval"}, "09:00"),
        ({"above": "Hourly means, period ending"}, "09:00"),
        ({"above": "Zeitstempel: Intervallende"}, "09:00"),
        ({"above": "Horodatage en fin de période"}, "09:00"),
        ({"above": "Values are averages over the preceding hour"}, "09:00"),
        ({"heading": "Intervallende"}, "09:00"),
        ({"name": "load_hour_ending_2021.csv"}, "09:00"),
    ],
)
def test_what_the_file_says_counts(first, file, start):
    assert first(**file) == start


@pytest.mark.parametrize(
    "file",
    [
        {"above": "Generated at 2021-08-01 10:00 UTC"},
        {"above": "Export time (UTC): 2021-08-01"},
        {"above": "Time series for Logan, UT"},
        {"above": "Time zone: UTC+1 in winter, UTC+2 in summer"},
        {"above": "Time zone: W. Europe Standard Time"},
        {"above": "Billing period ending 31 July 2021\nPeriod end: 2021-07-31\n-END HEADER-"},
        {"above": "v = reading at the end of the hour, sent at a time in UTC"},
        {"name": "load_est.csv"},
        {"name": "dutch_load.csv"},
        {"name": "export_2021-08-01T10-00-00UTC.csv"},
        {"name": "load_utc.csv", "heading": "local time"},
        {"name": "period_ending_2021-07-31.csv"},
    ],
)
def test_words_about_other_things_move_nothing(first, file):
    assert first(**file) == "10:00"


@pytest.mark.parametrize(
    ("file", "start", "message"),
    [
        ({"heading": "time (UTC)", "above": "Time zone: CET"}, "12:00", "heading.*but the line"),
        ({"heading": "time (CET)", "name": "a_UTC.csv"}, "10:00", "heading.*but the file's name"),
        ({"heading": "time (UTC)", "after": "+02:00"}, "10:00", "stamps say UTC.02:00.*heading"),
        ({"heading": "hour ending", "stamps": "start"}, "10:00", "stamps= says.*heading"),
        ({"heading": "start", "above": "Hour ending"}, "10:00", "opposite"),
        ({"above": "Local solar time"}, "11:00", "solar time.*Longitude"),
        ({"above": "Longitude: 15\nTrue solar time"}, "11:00", "16 minutes"),
    ],
)
def test_a_contradiction_or_a_doubt_is_named(first, file, start, message):
    with pytest.warns(PlflabWarning, match=message):
        assert first(**file) == start


def test_ends_by_two_clocks_are_still_ends(read, starts):
    rows = "".join(f"2021-07-13 0{hour}:00,2021-07-13 0{hour + 4}:00,1\n" for hour in (1, 2))
    frame = read("Local Time at End of Hour,UTC Time at End of Hour,v\n" + rows)
    assert starts(frame) == ["2021-07-13 04:00", "2021-07-13 05:00"]


def test_solar_time_needs_a_longitude(first):
    with pytest.raises(PlflabError, match="Longitude"):
        first(None, above="Local solar time")


def test_rows_that_follow_the_clock_outweigh_a_stated_offset(read):
    index = pd.date_range("2021-10-31", periods=8, freq="h", tz=BERLIN)
    rows = "".join(f"{moment:%Y-%m-%d %H:%M},{number}\n" for number, moment in enumerate(index))
    with pytest.warns(PlflabWarning, match="read as its clock time"):
        assert list(read("time (UTC+1),v\n" + rows, BERLIN).index) == list(index)


def test_parquet_keeps_its_zone(tmp_path):
    index = pd.date_range("2021-03-13", periods=96, freq="h", tz=DENVER, name="time")
    pd.DataFrame({"v": 1.5}, index).to_parquet(tmp_path / "a.parquet")
    frame = read_timeseries(tmp_path / "a.parquet")
    assert str(frame.index.tz) == DENVER
    assert list(frame.index) == list(index)
