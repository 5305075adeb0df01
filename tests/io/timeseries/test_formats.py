"""Small invented files in the layouts of publishers."""

import io
import json
import zipfile

import numpy as np
import pytest

from plflab import PlflabError, PlflabWarning


def test_entsoe_drops_the_empty_hour_of_spring(read, starts):
    frame = read(
        '"Time (CET/CEST)","Load [MW] - BZN|XX"\n"28.03.2021 01:00 - 28.03.2021 02:00","1"\n'
        '"28.03.2021 02:00 - 28.03.2021 03:00",""\n"28.03.2021 03:00 - 28.03.2021 04:00","n/e"\n',
        None,
    )
    assert starts(frame) == ["2021-03-28 00:00", "2021-03-28 01:00"]
    assert "line 3" in frame.attrs["skipped"][0]


def test_entsoe_newer_export(read, starts):
    frame = read(
        '"MTU (CET/CEST)","Area","Actual Total Load (MW)"\n'
        '"27/10/2024 01:00:00 - 27/10/2024 02:00:00 (CEST)","BZN|XX","1.5"\n'
        '"27/10/2024 02:00:00 (CEST) - 27/10/2024 02:00:00 (CET)","BZN|XX","2.5"\n'
        '"27/10/2024 02:00:00 (CET) - 27/10/2024 03:00:00","BZN|XX","3.5"\n',
        None,
    )
    assert starts(frame) == ["2024-10-26 23:00", "2024-10-27 00:00", "2024-10-27 01:00"]
    assert frame.to_dict("list") == {"Actual Total Load (MW)": [1.5, 2.5, 3.5]}


@pytest.mark.parametrize(
    "text",
    [
        "Start date;End date;grid load [MWh] Original resolutions\n"
        "Jan 1, 2025 12:00 AM;Jan 1, 2025 12:15 AM;12,000.50\nJan 1, 2025 12:15 AM;Jan 1, 2025 12:30 AM;-\n",
        "Datum von;Datum bis;Netzlast [MWh] Originalauflösungen\n"
        "01.01.2025 00:00;01.01.2025 00:15;12.000,50\n01.01.2025 00:15;31.12.2024 00:30;-\n",
        "Datum;Anfang;Ende;Netzlast [MWh] Berechnete Auflösungen\n"
        "01.01.2025;00:00;00:15;12.000,50\n01.01.2025;00:15;00:30;-\n",
    ],
)
def test_smard(read, starts, text):
    frame = read(text, None)
    assert starts(frame) == ["2024-12-31 23:00", "2024-12-31 23:15"]
    np.testing.assert_array_equal(frame, [[12000.5], [np.nan]])
    assert any("end before they start" in note for note in frame.attrs["notes"]) == ("31.12" in text)


def test_nsrdb_uses_the_zone_of_the_data_and_not_that_of_the_site(read, starts):
    frame = read(
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,Version\n"
        "NSRDB,1,26.5,75.5,5.5,300,0,4.0.1\nYear,Month,Day,Hour,Minute,GHI,,\n"
        "2020,1,1,12,30,500,,\n2020,1,1,13,30,-9999,,\n",
        None,
    )
    assert starts(frame) == ["2020-01-01 07:00", "2020-01-01 08:00"]
    np.testing.assert_array_equal(frame, [[500], [np.nan]])
    assert frame.attrs["site"] == {"latitude": 26.5, "longitude": 75.5}


def test_pvgis_typical_year_is_put_in_one_year(read, starts):
    frame = read(
        "Latitude (decimal degrees): 45.0\nLongitude (decimal degrees): 8.0\nmonth,year\n1,2015\n2,2009\n"
        "time(UTC),T2m\n20150131:2300,1.5\n20090201:0000,2.5\n\nT2m: air temperature\n",
        None,
    )
    assert starts(frame) == ["2015-01-31 23:00", "2015-02-01 00:00"]
    assert frame.attrs["source_years"] == {"1": 2015, "2": 2009}


def test_pvgis_json(read, starts):
    hours = [{"time": "20200101:1010", "P": 1.25, "Int": 0}, {"time": "20200101:1110", "P": 2.5, "Int": 0}]
    inputs = {"location": {"latitude": 45, "longitude": 8}}
    frame = read(
        json.dumps(
            {
                "inputs": inputs,
                "outputs": {"hourly": hours},
                "meta": {"inputs": {}, "outputs": {"hourly": {"variables": {}}}},
            }
        ),
        None,
    )
    assert starts(frame) == ["2020-01-01 10:10", "2020-01-01 11:10"]
    assert list(frame["P"]) == [1.25, 2.5]


def test_epw(read, starts):
    head = "LOCATION,X,-,-,-,0,47.5,-52.7,-3.5,100\n" + "COMMENTS 1,none\n" * 6 + "DATA PERIODS,1,1,Data\n"
    rest = ",".join(["0"] * 28)
    frame = read(f"{head}2005,1,31,24,60,?9,-3.5,{rest}\n1999,2,1,1,60,?9,99.9,{rest}\n", None)
    assert starts(frame) == ["2005-02-01 02:30", "2005-02-01 03:30"]
    np.testing.assert_array_equal(frame["temp_air"], [-3.5, np.nan])
    head = head.replace("none", "Irradiance Time Offset (h):-0.8", 1)
    frame = read(f"{head}2005,1,31,23,60,?9,1,{rest}\n2005,1,31,24,60,?9,2,{rest}\n", None)
    assert any("-0.8 h from the end of each hour" in note for note in frame.attrs["notes"])


def test_knmi_with_two_stations(read, starts):
    rows = [f"  {s},20200101,   {h}, {t},   -1,   12" for s, t in [(260, 49), (280, -1)] for h in (23, 24)]
    frame = read(
        "SOURCE: KNMI, De Bilt\n\n# STN,YYYYMMDD,   HH,    T,   RH,    Q\n\n" + "\n".join(rows), None
    )
    assert starts(frame) == ["2020-01-01 22:00", "2020-01-01 23:00"]
    assert frame.iloc[0].to_dict() == {
        "T 260": 4.9,
        "T 280": -0.1,
        "RH 260": 0,
        "RH 280": 0,
        "Q 260": 12,
        "Q 280": 12,
    }


def test_dwd_in_its_archive(read, starts):
    table = "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor\n 44;{0}010100; 3; 1.5;eor\n 44;{0}010101; 3;-999;eor\n"
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("Metadaten_Geographie_00044.txt", "Stations_id;Stationshoehe\n44;44\n")
        archive.writestr("produkt_tu_stunde_00044.txt", table.format(2020))
    frame = read(stream.getvalue(), None)
    assert starts(frame) == ["2019-12-31 23:00", "2020-01-01 00:00"]
    np.testing.assert_array_equal(frame["TT_TU"], [1.5, np.nan])
    with pytest.raises(PlflabError, match="tz="):
        read(table.format(1990), None)


def test_ninja_is_in_utc_whatever_tz_says_and_local_time_is_used_without_its_comments(read, starts):
    table = "time,local_time,electricity\n2019-07-01 00:00,2019-07-01 02:00,1\n"
    for text in (f'# Renewables.ninja PV\n# {{"units": {{"time": "UTC", "a": "b"}}}}\n{table}', table):
        frame = read(text, "Europe/Paris")
        assert starts(frame) == ["2019-07-01 00:00"]
        assert str(frame.index.tz) == "Europe/Paris"


def test_pvoutput_with_units_in_its_cells(read, starts):
    frame = read(
        "Date\tGenerated\tPeak Power\tPeak Time\tConditions\n"
        "14/03/21\t12.345kWh\t2.5kW\t12:35PM\tFine\n13/03/21\t0.120kWh\t-\t-\tShowers\n"
    )
    assert starts(frame) == ["2021-03-13 00:00", "2021-03-14 00:00"]
    assert list(frame["Generated"]) == [0.12, 12.345]
    assert frame.attrs["units"] == {"Generated": "kWh", "Peak Power": "kW"}


def test_gefcom_days_with_hour_columns_for_each_zone(read, starts):
    text = "zone_id,year,month,day," + ",".join(f"h{hour}" for hour in range(1, 25)) + "\n"
    for zone in (1, 2):
        for day in (1, 2):
            text += f"{zone},2004,1,{day}," + ",".join(f'"{zone}{day},{h:03}"' for h in range(1, 25)) + "\n"
    frame = read(text)
    assert starts(frame)[::47] == ["2004-01-01 00:00", "2004-01-02 23:00"]
    assert frame.iloc[[0, 47]].to_dict("list") == {"1": [11001, 12024], "2": [21001, 22024]}


def test_gefcom_stamps_look_like_ends(read, starts):
    rows = "".join(f"1,20120401 {h:02}:00,0.5\n" for h in range(1, 24)) + "1,20120402 00:00,0.5\n"
    with pytest.warns(PlflabWarning, match="stamps='end'"):
        read("ZONEID,TIMESTAMP,POWER\n" + rows)
    assert starts(read("ZONEID,TIMESTAMP,POWER\n" + rows, stamps="end"))[0] == "2012-04-01 00:00"


def test_a_long_table_with_a_column_for_the_zone_of_each_stamp(read, starts):
    rows = [
        f"11/05/2017 01:00:00,{z},{n},{p},{v}" for z, v in [("EST", 2), ("EDT", 1)] for n, p in ["A1", "B2"]
    ]
    frame = read(
        "Time Stamp,Time Zone,Name,PTID,Load\n" + "\n".join(rows),
        None,
        day_first=False,
        by="Name",
        columns="Load",
    )
    assert starts(frame) == ["2017-11-05 05:00", "2017-11-05 06:00"]
    assert frame.to_dict("list") == {"A": [1, 2], "B": [1, 2]}


def test_open_meteo_and_nasa_power(read, starts):
    meteo = "latitude,longitude,utc_offset_seconds,timezone\n52.5,13.4,7200,Europe/Berlin\n"
    meteo += "\ntime,t\n2020-01-01T02:00,1\n"
    assert starts(read(meteo, None)) == ["2020-01-01 00:00"]
    nasa = (
        "-BEGIN HEADER-\nNASA/POWER Hourly Data\nDates: 01/01/2020 through 01/01/2020 in UTC\n-END HEADER-\n"
    )
    frame = read(nasa + "YEAR,MO,DY,HR,T2M\n2020,1,1,0,-999\n2020,1,1,1,2.5\n", None)
    assert starts(frame) == ["2020-01-01 00:00", "2020-01-01 01:00"]
    np.testing.assert_array_equal(frame["T2M"], [np.nan, 2.5])
