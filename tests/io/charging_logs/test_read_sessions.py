"""Logs of charging sessions, against values worked out from the files' text."""

import copy
import csv
import gzip
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plflab import PlflabError, PlflabWarning, read_sessions

LOGS = Path(__file__).parent / "logs"
LONDON, ROME = "Europe/London", "Europe/Rome"
ACN = [
    ("2019-01-15 08:00-0800", 3.5, 10.5),
    ("2019-07-15 19:30-0700", 0.75, 24.125),  # no doneChargingTime
    ("2019-07-17 08:00-0700", 2, 0.875),  # done before it was plugged in
    ("2019-07-18 08:00-0700", 1, 6.5),  # done after it was unplugged
]


def rows(frame):
    starts = frame.start.dt.strftime("%Y-%m-%d %H:%M%z")
    return list(zip(starts, frame.duration_h.round(6), frame.energy_kwh.round(6), strict=True))


def discarded(frame):
    return {each.line: each.reason for each in frame.attrs["discarded"]}


@pytest.fixture
def read(tmp_path):
    def read(text, tz=ROME, **arguments):
        (tmp_path / "log").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_sessions(tmp_path / "log", tz, **arguments)

    return read


def test_the_published_boulder_file(reference_data):
    path = reference_data / "ev_boulder_sessions.csv"
    sessions = read_sessions(path)
    assert (len(sessions), sessions.station.nunique(), (sessions.energy_kwh == 0).sum()) == (4000, 19, 299)
    assert sessions.energy_kwh.sum() == pytest.approx(27_367.632, abs=1e-6)
    assert sessions.start[0] == pd.Timestamp("2018-01-02 00:49Z")
    assert str(sessions.start.dt.tz) == "America/Denver"
    assert int(sessions.connected_h.max()) == 143
    plain = pd.read_csv(path).sort_values("Start_Date___Time", kind="stable")
    assert sessions.start.dt.strftime("%Z").tolist() == plain.Start_Time_Zone.tolist()
    hours = pd.to_timedelta(plain.Charging_Time__hh_mm_ss_).dt.total_seconds() / 3600
    np.testing.assert_allclose(sessions.duration_h, hours)


@pytest.mark.parametrize(
    ("name", "tz", "expected", "reasons"),
    [
        ("acn.json", None, ACN, {}),
        ("boulder.csv", None,
         [("2019-01-19 18:15-0700", 4.25, 12.75), ("2019-03-10 01:30-0700", 2, 6.204),
          ("2019-07-15 09:30-0600", 1.5, 9.125), ("2019-07-16 14:00-0600", 0, 0)], {}),
        ("palo_alto.csv", None,
         [("2016-07-29 20:15-0700", 1.75, 6.25), ("2016-11-06 01:30-0700", 0.75, 2.5),
          ("2016-11-06 01:30-0800", 1.25, 4.5), ("2016-12-01 10:00-0800", 1, 3.25)], {}),
        ("elaadnl.csv", "Europe/Amsterdam",
         [("2019-01-14 18:00+0100", 3.25, 11.375), ("2019-06-20 09:30+0200", 2, 20.5),
          ("2019-06-22 00:15+0200", 1.5, 5.25)], {}),
        ("dft.csv", LONDON,
         [("2017-06-15 11:00+0100", 2.25, 6.1), ("2017-06-17 21:45+0100", 3, 8.3),
          ("2017-12-30 18:30+0000", 12.5, 14.2)], {4: "no end or duration"}),
        ("dundee.csv", LONDON,
         [("2017-10-23 14:20+0100", 2, 6.4), ("2017-10-27 09:10+0100", 0.5, 11.25),
          ("2017-10-28 23:30+0100", 4.5, 13.5)],
         {2: "no end or duration", 5: "an end before the start", 6: "a negative energy",
          7: "a power above max_kw=400"}),
    ],
)  # fmt: skip
def test_the_publishers_formats(name, tz, expected, reasons):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sessions = read_sessions(LOGS / name, tz)
    assert rows(sessions) == expected
    assert discarded(sessions) == reasons
    assert len(caught) == bool(reasons)
    assert "station" in sessions


def test_ends_across_the_repeated_hour_and_as_day_numbers():
    sessions = read_sessions(LOGS / "palo_alto.csv", end="End Date")
    assert sessions.duration_h.tolist() == [3, 0.75, 1.5, 1]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Start time,End time,kWh\n2021-06-14,22:30,00:00,7.5",
        "Date,Time,Duration (min),Energy (Wh)\n14/06/2021,10:30 PM,90,7500",
        "Transaction Date,Transaction Start Time,Charging Time (minutes),kWh\n6/14/2021,22:30,90,7.5",
        "Start_plugin;End_plugout;El_kWh\n14.06.2021 22:30;15.06.2021 00:00;7,500",
        "Date de début;Date de fin;L'énergie (Wh)\n2021-06-14T22:30+02:00;2021-06-15T00:00+02:00;7500",
        "Date demarrage;Duree totale (s);Duree inactivite totale (s);Consommation totale (Wh)\n"
        "2021-06-14 22:30;9000;3600;7500",
        "arrival,departure,requested_energy (kWh),delivered_energy (kWh)\n1623702600,1623708000,60,7.5",
        "Start,End,MeterStart,MeterStop,Energy K Wh\n44361.9375,44362,50000,57500,7.5",
        "Start date,Start time,Duration,Energy\n44361,0.9375,1h 30m,7500 Wh",
        "Start,Duration,Energy (MWh)\n2021-06-14 22:30,PT1H30M,0.0075",
        "Start,Duration,Energy\n2021-06-14 22:30,0 days 01:30:00,7.5",
        "Start,Minutes,kWh\n2021-06-14 22:30,90,7.5",
        "Start,Minutes connected,kWh\n2021-06-14 22:30,90,7.5",
        "Start,End,Minutes charging,kWh\n2021-06-14 22:30,2021-06-15 06:00,90,7.5",
        "Start,Duration (min),Energy\n2021-06-14 22:30,90:00,7.5",
        "Start,Duration (h:min),Energy\n2021-06-14 22:30,1:30,7.5",
        "Start,End,Charging time,kWh\n2021-06-14 22:30,2021-06-15 06:00,90:00,7.5",
        "Start,End,Charging time,kWh\n2021-06-14 22:30,2021-06-15 06:00,1:30,7.5",
        "Start,End,Non-charging time,Charging time,kWh\n2021-06-14 22:30,2021-06-15 06:00,6:00,1:30,7.5",
        "Start,End,Post charge duration,kWh\n2021-06-14 22:30,2021-06-15 06:00,6:00,7.5",
        "Start,End,Overstay duration,kWh\n2021-06-14 22:30,2021-06-15 06:00,6:00,7.5",
        "Start,Duration (mm:ss),Energy\n2021-06-14 22:30,90:00,7.5",
        "Start,Duration,Energy\n,[min],[Wh]\n2021-06-14 22:30,90,7500",
        "Start,End,ChargeTime,Energy\n2021-06-14 22:30,2021-06-15 06:00,90,7.5",
        "Start,End,ChargeTime,Energy\n2021-06-14 22:30,2021-06-15 06:00,5400,7.5",
        "Start,End,Charging Time (hh:mm:ss),Energy\n2021-06-14 22:30,2021-06-15 06:00,0.0625,7.5",
        "Plug-in,Charge start,Charge end,kWh\n2021-06-14 18:00,2021-06-14 22:30,2021-06-15 00:00,7.5",
        "utctransactionstart,utctransactionstop,kwh\n2021-06-14 20:30,2021-06-14 22:00,7.5",
        "Report\nTime zone: UTC\n\nStart,End,kWh\n2021-06-14 20:30,2021-06-14 22:00,7.5",
        "Start (UTC),End,Time zone,kWh\n2021-06-14 20:30,2021-06-14 22:00,Europe/Rome,7.5",
        '{"start": "2021-06-14T20:30Z", "hours": 1.5, "energy": {"kWh": 7.5}}',
        '{"features": [{"attributes": {"Start": 1623702600000, "Duration": "1:30:00", "kWh": 7.5}}]}',
        '```json\n// a comment\n[{"start": "2021-06-14T20:30Z", "hours": 1.5, "kWh": "7.5"},]\n```',
    ],
)
def test_other_ways_to_write_one_session(read, text):
    assert rows(read(text)) == [("2021-06-14 22:30+0200", 1.5, 7.5)]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((name, "60") for name in (
            "Energy charge (EUR)", "Rate ($/kWh)", "Total energy revenue", "Battery size (kWh)", "Start kWh",
            "Meter end (kWh)", "Energy discharged (kWh)", "Parking time (min)", "Off-peak kWh",
        )),
        *((name, "2021-06-14 20:00") for name in (
            "Reservation start", "Billing period start", "Billing period end", "Vendor date", "Suspended at",
        )),
    ],
)  # fmt: skip
def test_a_column_that_only_sounds_right_is_passed_over(read, name, cell):
    text = f"{name},Start,End,Energy (kWh)\n{cell},2021-06-14 22:30,2021-06-15 00:00,7.5"
    assert rows(read(text)) == [("2021-06-14 22:30+0200", 1.5, 7.5)]


def test_two_energies_that_fit_equally_are_reported(read):
    text = "Start,Hours,Peak kWh,Off-peak kWh\n2021-06-14 10:00,1,5,3"
    with pytest.warns(PlflabWarning, match="'Peak kWh' was read as the energy, though 'Off-peak kWh'"):
        read(text)
    assert read(text, energy="Off-peak kWh").energy_kwh.tolist() == [3]


def test_a_duration_longer_than_the_stay_is_reported(read):
    text = "Start,End,Charging time (h),kWh\n2021-06-14 10:00,2021-06-14 12:00,90,5"
    with pytest.warns(PlflabWarning, match="1 session.* last longer .* line 2"):
        read(text)
    assert read(text, duration_unit="min").duration_h.tolist() == [1.5]


def test_an_end_without_a_time_of_day_is_not_midnight(read):
    sessions = read("Start,End date,Charging time,kWh\n2021-06-14 22:30,2021-06-15,3:00,5")
    assert (sessions.duration_h[0], sessions.connected_h.isna()[0]) == (3, True)
    with pytest.raises(PlflabError, match="'End date' has dates but no times of day; give end="):
        read("Start,End date,kWh\n2021-06-14 22:30,2021-06-15,5")


def test_columns_and_units_by_argument(read):
    text = "a,b,c,d,e\n2021-06-14,22:30,90,7500,7"
    names = {"start": ("a", "b"), "duration": "c", "energy": "d", "station": "e"}
    sessions = read(text, energy_unit="Wh", duration_unit="min", **names)
    assert rows(sessions) == [("2021-06-14 22:30+0200", 1.5, 7.5)]
    assert sessions.station.tolist() == ["7"]
    bare = read(
        "2021-06-14 22:30,1:30,7.5", header=0, start="column 1", duration="column 2", energy="column 3"
    )
    assert rows(bare) == rows(sessions)


def test_an_end_settles_day_or_month_first(read):
    assert rows(read("Start,End,kWh\n12/06/2021 23:00,13/06/2021 01:00,5"))[0][0] == "2021-06-12 23:00+0200"


def test_each_discarded_row_has_its_line_and_reason(read):
    faults = {
        "A,,2021-06-14 11:00,5": "no start",
        "A,2021-02-30 10:00,2021-06-14 11:00,5": "an unreadable start",
        "A,2021-03-28 02:30,2021-03-28 05:00,5": "a time that the clock skipped",
        "A,2021-06-14 10:00,null,5": "no end or duration",
        "A,2021-06-14 10:00,still charging,5": "an unreadable end or duration",
        "A,2021-06-14 10:00,2021-06-14 09:00,5": "an end before the start",
        "A,2021-06-14 10:00,2021-06-14 11:00,": "no energy",
        "A,2021-06-14 10:00,2021-06-14 11:00,#REF!": "an unreadable energy",
        "A,2021-06-14 10:00,2021-06-14 11:00,-999": "a negative energy",
        "A,2021-06-14 10:00,2021-06-14 10:00,5": "energy in no time",
        "A,2021-06-14 10:00,2021-07-14 11:00,5": "a duration above max_hours=168",
        "A,2021-06-14 10:00,2021-06-14 11:00,401": "a power above max_kw=400",
        "A,2021-06-14 10:00,2021-06-14 11:00,5.0": "the same session as an earlier row",
        "Station,Start,End,kWh": "the header again",
        "A,2021-06-14 10:00,2021-06-14 11:00,5,5": "too many cells",
        "A,2021-06-14 10:00,2021-06-14 1": "too few cells",
    }
    good = [f"{station},2021-06-14 10:00,2021-06-14 11:00,5" for station in "AB"]
    text = "\n".join(["Station,Start,End,kWh", *good, "", *faults])
    with pytest.warns(PlflabWarning, match=r"16 of 18 rows were discarded: 1 with no start \(line 5\)"):
        sessions = read(text)
    assert discarded(sessions) == dict(enumerate(faults.values(), 5))
    assert sessions.station.tolist() == ["A", "B"]
    assert list(pd.DataFrame(sessions.attrs["discarded"])) == ["source", "line", "reason"]
    with pytest.warns(PlflabWarning):
        assert len(read(text, max_kw=np.inf, max_hours=1000)) == 4


def test_a_long_list_of_discards_is_whole_and_is_not_copied(read, tmp_path):
    with pytest.warns(PlflabWarning):
        sessions = read("Start,Hours,kWh\n2021-06-14 10:00,1,5\n" + "2021-06-14 10:00,,5\n" * 500)
    assert list(discarded(sessions)) == list(range(3, 503))
    assert copy.deepcopy(sessions.attrs)["discarded"] is sessions.attrs["discarded"]
    sessions.to_parquet(tmp_path / "kept.parquet")
    assert rows(read_sessions(tmp_path / "kept.parquet")) == rows(sessions)


def test_rows_may_leave_out_their_empty_last_cells(read):
    row = "2021-06-14 10:00,1,5"
    assert len(read(f"Start,Hours,kWh,Remark\n{row}\n{row}\n{row},slow\n{row}")) == 4


def test_the_repeated_hour(read):
    sessions = read("Start,End,kWh\n2021-10-31 02:40,2021-10-31 02:10,2")
    assert rows(sessions) == [("2021-10-31 02:40+0200", 0.5, 2)]
    assert "earlier" in sessions.attrs["notes"][0]


@pytest.mark.parametrize(
    ("winter", "summer", "zone", "offsets"),
    [
        ("-08:00", "-07:00", "America/Los_Angeles", ["-0800", "-0700"]),
        ("+10:30", "+09:30", "Australia/Adelaide", ["+1030", "+0930"]),
        ("+05:30", "+05:30", "UTC+05:30", ["+0530", "+0530"]),
        (" MST", " MST", "UTC-07:00", ["-0700", "-0700"]),
        (" GMT", " BST", LONDON, ["+0000", "+0100"]),
    ],
)
def test_the_local_zone_from_the_stamps(read, winter, summer, zone, offsets):
    sessions = read(f"Start,Hours,kWh\n2021-01-14 10:00{winter},1,5\n2021-07-14 10:00{summer},1,5", None)
    assert str(sessions.start.dt.tz) == zone
    assert sessions.start.dt.strftime("%H%z").tolist() == [f"10{offset}" for offset in offsets]


def test_an_abbreviation_out_of_season_names_the_clock(read):
    with pytest.warns(PlflabWarning, match="say MDT .* line 2"):
        sessions = read("Start,Time zone,Hours,kWh\n2021-01-14 10:00,MDT,1,5", None)
    assert rows(sessions)[0][0] == "2021-01-14 10:00-0700"
    with pytest.warns(PlflabWarning, match="header says PST"):
        sessions = read("Start (PST),Hours,kWh\n2021-07-14 10:00,1,5", "America/Los_Angeles")
    assert rows(sessions)[0][0] == "2021-07-14 10:00-0700"


def test_a_zone_that_is_given_converts():
    assert rows(read_sessions(LOGS / "acn.json", "UTC"))[0][0] == "2019-01-15 16:00+0000"


def test_json_in_any_wrapping(read):
    items = json.loads((LOGS / "acn.json").read_text())["_items"]
    pages = "".join(json.dumps({"_items": part, "_links": {}}) for part in (items[:1], items[1:]))
    for text in (json.dumps(items), "\n".join(map(json.dumps, items)), pages):
        assert rows(read(text, None)) == ACN
    assert rows(read(gzip.compress(pages.encode("utf-16")), None)) == ACN


def test_json_items_that_are_no_records_are_counted(read):
    items = json.loads((LOGS / "acn.json").read_text())["_items"]
    with pytest.warns(PlflabWarning, match="2 are not records"):
        assert rows(read(json.dumps([*items, 7, None, "end"]), None)) == ACN


def test_a_download_cut_anywhere_keeps_its_whole_records(read):
    text = (LOGS / "acn.json").read_text().rstrip()
    ends = [n + 6 for n in range(len(text)) if text.startswith("\n    }", n)]
    begins = text.rindex("\n    {") + 5
    for size in [*range(ends[2], ends[2] + 16), *range(ends[2] + 16, ends[3], 7), *range(ends[3], len(text))]:
        with pytest.warns(PlflabWarning) as caught:
            sessions = read(text[:size], None)
        assert "breaks off" in str(caught[0].message)
        assert rows(sessions) == ACN[: 3 + (size >= ends[3])]
        line = text.count("\n", 0, begins) + 1
        assert discarded(sessions) == ({line: "a record that is cut off"} if begins < size < ends[3] else {})


def test_json_on_one_line_counts_records(read):
    items = json.loads((LOGS / "acn.json").read_text())["_items"]
    items[2]["kWhDelivered"] = None
    with pytest.warns(PlflabWarning, match=r"no energy \(record 3\)"):
        read(json.dumps(items))


def test_a_workbook_with_typed_cells_and_a_sheet_of_readings(tmp_path):
    start = pd.Timestamp("2021-06-14 22:30")
    with pd.ExcelWriter(tmp_path / "log.xlsx", engine="openpyxl") as book:
        readings = pd.DataFrame({"Time": [start] * 3, "Meter": [1, 2, 3], "Volts": 230})
        readings.to_excel(book, sheet_name="readings", index=False)
        sheet = book.book.create_sheet("sessions")
        sheet.append(["Start date", "Start time", "Charging time", "kWh"])
        sheet.append([start.date(), start.time(), pd.Timedelta("25.5h").to_pytimedelta(), 7.125])
    assert rows(read_sessions(tmp_path / "log.xlsx", ROME)) == [("2021-06-14 22:30+0200", 25.5, 7.125)]


def test_several_files_that_overlap(tmp_path):
    header, *lines = (LOGS / "boulder.csv").read_text("utf-8").splitlines()
    for name, part in (("a.csv", lines[:2]), ("b.csv", lines[1:])):
        (tmp_path / name).write_text("\n".join([header, *part]), "utf-8")
    with pytest.warns(PlflabWarning, match="b.csv: 1 of 3"):
        sessions = read_sessions([tmp_path / "a.csv", tmp_path / "b.csv"])
    assert rows(sessions) == rows(read_sessions(LOGS / "boulder.csv"))
    assert sessions.attrs["discarded"] == (("b.csv", 2, "the same session as an earlier row"),)
    with pytest.raises(PlflabError, match="its local time is America/Los_Angeles"):
        read_sessions([LOGS / "boulder.csv", LOGS / "acn.json"])


def test_a_saved_frame_reads_back(read):
    sessions = read_sessions(LOGS / "boulder.csv")
    pd.testing.assert_frame_equal(read(sessions.to_csv(), None), sessions)


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("Start,Hours,kWh\n2021-06-14 10:00,1,5", {"tz": None}, "line 2: .* no known time zone"),
        ("Start,Hours,kWh\n2021-06-14 10:00Z,1,5", {"tz": None}, "do not tell the local time"),
        ("Start,Hours,kWh\n2021-06-14 10:00+01,1,5\n2021-06-14 11:00+09,1,5", {"tz": None}, "no single"),
        ("Start,TZ,Hours,kWh\n2021-06-14 10:00,Asia/Tokyo,1,5\n2021-06-14 10:00,Europe/Rome,1,5",
         {"tz": None}, "Asia/Tokyo, Europe/Rome"),
        ("Start,Hours,kWh\n01/02/2021 10:00,1,5", {}, "day_first"),
        ("Start,Hours,kWh\n2021-06-14,1,5", {}, "no times of day"),
        ("Start,Duration,kWh\n2021-06-14 10:00,90,5", {}, "duration_unit"),
        ("Start,Hours,Energy\n2021-06-14 10:00,1,7500", {}, "energy_unit='Wh'"),
        ("Start;Hours;Wh\n2021-06-14 10:00;1;7.500", {}, "decimal="),
        ("Start,Hours,Meter start (Wh),Meter end (Wh)\n2021-06-14 10:00,1,1000,6000", {}, "energy="),
        ("Start,Cost,kWh\n2021-06-14 10:00,1,5", {}, "end= or duration="),
        ("Start,End,Cost\n2021-06-14 10:00,2021-06-14 11:00,5", {}, "no row names"),
        ("Start,Hours,kWh\n", {}, "no rows of data"),
        ("Start,Hours,kWh\n2021-06-14 10:00,1,-5", {}, "none of its rows .* negative energy"),
        ("Start,Hours,kWh\nmorning,1,5", {"start": "Start"}, "'morning' is not a date"),
        ("Start,Hours,kWh\n2021-06-14 10:00,1,5", {"energy": "kwh"}, "no column 'kwh'"),
        ('[{"start": 1},\n{"start" 2, "kWh": 3},\n{"start": 3}]', {}, "line 2: the JSON is damaged"),
        ('{"_items": []}', {}, "no whole record"),
        ("x", {"energy_unit": "J"}, "'Wh' or 'kWh'"),
        ("x", {"max_kw": None}, "positive number"),
        ("x", {"start": ("a", "b", "c")}, "a date and a time"),
    ],
)  # fmt: skip
def test_refusals_name_the_remedy(read, text, arguments, message):
    with pytest.raises(PlflabError, match=message):
        read(text, **arguments)


@given(
    st.lists(
        st.tuples(st.integers(0, 525_599), st.integers(15, 3000), st.integers(0, 80_000), st.booleans()),
        max_size=12,
    ),
    st.sampled_from(",;\t"),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%a, %d %b %Y %H:%M:%S %z", "%d.%m.%Y %H:%M %Z"]),
)
def test_every_row_is_either_read_or_reported(tmp_path_factory, sessions, separator, form):
    path, kept, lost = tmp_path_factory.mktemp("log") / "log.csv", [], []
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerow(["Start", "End", "Energy (kWh)"])
        for line, (minute, length, wh, ended) in enumerate([(0, 60, 1, True), *sessions], 2):
            start = pd.Timestamp("2021-01-01", tz=ROME) + pd.Timedelta(minutes=minute)
            end = (start + pd.Timedelta(minutes=length)).strftime(form) if ended else ""
            energy = f"{wh / 1000:.3f}".replace(".", "," if separator == ";" else ".")
            writer.writerow([start.strftime(form), end, energy])
            kept += [(start, round(length / 60, 6), wh / 1000)] * ended
            lost += [line] * (not ended)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlflabWarning)
        frame = read_sessions(path, ROME)
    assert sorted(zip(frame.start, frame.duration_h.round(6), frame.energy_kwh, strict=True)) == sorted(kept)
    assert list(discarded(frame)) == lost


HEAD, HOUR_OF_5_KWH = "Station,Start,End,kWh\n", "2024-07-15 08:00,2024-07-15 09:00,5\n"


def test_a_station_name_in_a_guessed_code_page_is_pointed_out(read):
    data = f"{HEAD}Łódź,{HOUR_OF_5_KWH}".encode("cp1250")
    with pytest.warns(PlflabWarning, match="looks wrong, give encoding="):
        read(data)
    assert read(data, encoding="cp1250").station.tolist() == ["Łódź"]


def test_a_web_page_is_called_one(read):
    with pytest.raises(PlflabError, match="web page"):
        read("<!DOCTYPE html>\n<html><body>Sign in</body>\n</html>")


def test_a_point_beside_dotted_dates_in_a_workbook_may_set_off_thousands(tmp_path):
    cells = {"Start": ["15.01.2024 08:00"], "Ende": ["15.01.2024 09:00"], "Energie (Wh)": ["7.250"]}
    pd.DataFrame(cells).to_excel(tmp_path / "log.xlsx", index=False)
    with pytest.raises(PlflabError, match="decimals or thousands"):
        read_sessions(tmp_path / "log.xlsx", ROME)
    assert read_sessions(tmp_path / "log.xlsx", ROME, decimal=",").energy_kwh.tolist() == [7.25]


def test_like_sessions_at_stations_marked_missing_are_both_kept(read):
    assert len(read(HEAD + f"N/A,{HOUR_OF_5_KWH}" * 2)) == 2


def test_warnings_beyond_ten_are_counted(read):
    text = "x," * 13 + HEAD + "1," * 13 + f"A,{HOUR_OF_5_KWH}" + "1," * 13 + "B,,,\n"
    with pytest.warns(PlflabWarning) as caught:
        assert "1 of 2 rows were discarded" in read(text).attrs["warnings"][-1]
    assert "3 more warning(s)" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("label", "tz", "standard"), [("PST", "America/Los_Angeles", -8), ("CST", "America/Chicago", -6)]
)
def test_winter_time_in_a_header_is_read_as_the_clock_with_a_warning(read, label, tz, standard):
    text = f"Start ({label}),End ({label}),kWh\n{HOUR_OF_5_KWH}"
    with pytest.warns(PlflabWarning, match=f"says {label}.*tz='UTC{standard:03}:00'") as caught:
        assert rows(read(text, tz)) == [(f"2024-07-15 08:00{standard + 1:03}00", 1, 5)]
    assert len(caught) == 1
    assert rows(read(text, f"UTC{standard:03}:00")) == [(f"2024-07-15 08:00{standard:03}00", 1, 5)]
