"""Stamps, zones and the days on which clocks change."""

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from plflab import PlflabError, PlflabWarning

CHICAGO = "America/Chicago"


def table(*stamps, name="time"):
    return f"{name};v\n" + "".join(f"{stamp};{number}\n" for number, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    ("name", "stamp"),
    [
        *[("time", stamp) for stamp in [
            "2021-03-14 15:00", "2021-03-14T15:00:00.000Z", "2021/3/14 15:00:00", "14.03.2021 15.00",
            "14/03/21 15:00", "3/14/2021 3:00 PM", "3/14/2021 3 p.m.", "3/14/2021, 3:00:00\u202fPM",
            "14-Mar-2021 15:00", "14MAR2021:15:00:00", "14. März 2021 15:00 Uhr", "14 mars 2021 15h00",
            "Sunday, March 14th, 2021 3:00 pm", "Sun, 14 Mar 2021 16:00:00 +0100", "Sun Mar 14 15:00:00 2021",
            "2021年3月14日 15:00", "2021031415", "202103141500", "20210314T150000Z", "20210314:1500",
            "2021-03-14 20:30+05:30", "2021-03-14 09:00 -06:00", "2021-03-14 16:00 CET",
            "2021-03-14 11:00 EDT",
            "2021-03-14 15:00 - 16:00", "2021-03-14T15:00Z/2021-03-14T16:00Z", "15:00 14/03/2021",
            "1615734000", "1615734000000", "1615734000000000000", "44269.625", "44269,625",
        ]],
        ("date;time", "14.03.2021;15:00"), ("date;time", "14.03.2021;1500"), ("date;time", "44269;0.625"),
        ("Date;Hour Ending", "2021-03-14;16"), ("Date;HE", "2021-03-14;16:00"),
        ("date;hour;minute", "20210314;15;0"), ("year;month;day;hour;min", "2021;Mar;14;15;0"),
        ("year;doy;time", "2021;73;15:00"), ("Time (UTC+2)", "2021-03-14 17:00"),
        ("local;utc_timestamp", "2021-03-14 17:00;2021-03-14 15:00"),
        ("end;start", "2021-03-14 16:00;2021-03-14 15:00"),
    ],
)  # fmt: skip
def test_ways_to_write_one_moment(read, starts, name, stamp):
    frame = read(table(stamp, name=name))
    assert starts(frame) == ["2021-03-14 15:00"]
    assert list(frame) == ["v"]


def test_noon_and_midnight(read, starts):
    frame = read(table("1/13/2021 12:00 AM", "1/13/2021 12:00 PM"))
    assert starts(frame) == ["2021-01-13 00:00", "2021-01-13 12:00"]


def test_an_interval_without_spaces_is_no_offset(read, starts):
    frame = read(
        table("2021-01-01;00:00-01:00", "2021-01-01;01:00-02:00", "2021-01-01;23:00-24:00", name="date;time")
    )
    assert starts(frame) == ["2021-01-01 00:00", "2021-01-01 01:00", "2021-01-01 23:00"]


def test_day_or_month_first(read, starts):
    with pytest.raises(PlflabError, match=r"line 3.*'01/02/2021'.*day_first="):
        read(table("01/01/2021", "01/02/2021"))
    assert starts(read(table("01/02/2021"), day_first=True)) == ["2021-02-01 00:00"]
    assert starts(read(table("01/02/2021"), day_first=False)) == ["2021-01-02 00:00"]
    assert starts(read(table("01/02/2021", name="Date (DD/MM/YYYY)"))) == ["2021-02-01 00:00"]


@pytest.mark.parametrize("bad", ["2021-02-30 00:00", "2021-01-01 25:00", "2021-13-01 00:00", "2021-01-0x"])
def test_a_damaged_stamp_is_named(read, bad):
    with pytest.raises(PlflabError, match=f"line 3.*{bad}"):
        read(table("2021-01-01 00:00", bad, "2021-01-01 02:00"))


def test_zones(read, starts):
    with pytest.raises(PlflabError, match=r"line 2.*tz="):
        read(table("2021-07-01 00:00"), None)
    with pytest.raises(PlflabError, match="Europe/Berlin"):
        read(table("2021-07-01 00:00"), "Europe/Berln")
    converted = read(table("2021-07-01 00:00Z"), "Asia/Kolkata")
    assert converted.index[0].isoformat() == "2021-07-01T05:30:00+05:30"
    assert starts(read("Time zone: America/Denver\n" + table("2021-07-01 00:00"))) == ["2021-07-01 06:00"]
    assert starts(read(table("2021-07-01 08:00 CST"), "Asia/Shanghai")) == ["2021-07-01 00:00"]
    with pytest.raises(PlflabError, match="'CST'"):
        read(table("2021-07-01 08:00 CST"), None)


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [
        ("2012-03-11", "01:00 03:00 04:00", "06:00"),
        ("2012-03-11", "01:00 02:00 04:00", "06:00"),
        ("2012-11-04", "01:00 02:00 02:00 03:00", "05:00"),
        ("2012-11-04", "01:00 02:00 02:00_DST 03:00", "05:00"),
        ("2012-11-04", "01:00 01:00 02:00 03:00", "05:00"),
        ("2012-11-04", "1 2 02X 3", "05:00"),
        ("2012-11-04", "1 2 25 3", "05:00"),
        ("2012-11-04", " ".join(map(str, range(1, 26))), "05:00"),
    ],
)
def test_each_habit_of_stamping_the_end_when_clocks_change(read, day, hours, first):
    stamps = [f"{day};{hour.replace('_', ' ')}" for hour in hours.split()]
    frame = read(table(*stamps, name="Date;Hour Ending"), CHICAGO)
    assert list(frame.index) == list(pd.date_range(f"{day} {first}Z", periods=len(stamps), freq="h"))
    assert list(frame["v"]) == list(range(len(stamps)))


def test_settlement_periods_count_from_midnight(read):
    days = [("2021-03-27", 48), ("2021-03-28", 46), ("2021-03-29", 48)]
    stamps = [f"{day};{period + 1}" for day, count in days for period in range(count)]
    frame = read(table(*stamps, name="SETTLEMENT_DATE;SETTLEMENT_PERIOD"), "Europe/London")
    assert list(frame.index) == list(pd.date_range("2021-03-27 00:00Z", periods=142, freq="30min"))


@pytest.mark.parametrize("name", ["time", "hour ending"])
def test_standard_time_is_not_taken_for_clock_time(read, name):
    text = table(*(f"2012-03-11 0{hour}:00" for hour in range(1, 5)), name=name)
    with pytest.raises(PlflabError, match="tz='UTC-06:00'"):
        read(text, CHICAGO)
    assert len(read(text, "UTC-06:00")) == 4


def test_cet_is_standard_time_if_the_skipped_hour_has_values(read, starts):
    frame = read(table("2021-03-28 01:00", "2021-03-28 02:00", "2021-03-28 03:00", name="Time (CET)"), None)
    assert starts(frame) == ["2021-03-28 00:00", "2021-03-28 01:00", "2021-03-28 02:00"]


def test_a_repeated_hour_that_comes_once_is_pointed_out(read):
    with pytest.warns(PlflabWarning, match="only once.*line 3"):
        read(table("2012-11-04 00:00", "2012-11-04 01:00", "2012-11-04 02:00"), CHICAGO)


def test_hours_that_may_start_or_end(read, starts):
    text = table("2021-01-01;7", "2021-01-01;8", name="date;hour")
    with pytest.raises(PlflabError, match="stamps="):
        read(text)
    assert starts(read(text, stamps="end"))[0] == "2021-01-01 06:00"
    assert starts(read(table("2021-01-01 23:00", "2021-01-01 24:00"))) == [
        "2021-01-01 22:00",
        "2021-01-01 23:00",
    ]


def test_ends_with_a_changing_step_are_pointed_out(read):
    hours = [
        *pd.date_range("2021-01-01", periods=5, freq="h"),
        *pd.date_range("2021-01-02", periods=9, freq="15min"),
    ]
    with pytest.warns(PlflabWarning, match="spacing changes"):
        read(table(*hours), stamps="end")


def test_a_midnight_after_the_evening_of_its_date_ends_that_day(read, starts):
    with pytest.warns(PlflabWarning, match="read as 24:00"):
        frame = read("date,06:00,12:00,18:00,00:00\n2021-01-01,1,2,3,4\n2021-01-02,5,6,7,8\n")
    assert starts(frame)[0] == "2021-01-01 00:00"
    assert list(frame["value"]) == list(range(1, 9))


def test_a_zone_that_is_named_loosely(read, starts):
    summer = table("2021-07-01 00:00", name="time_est")
    assert starts(read(summer, None)) == ["2021-07-01 05:00"]
    with pytest.warns(PlflabWarning, match="tz='UTC-05:00'"):
        assert starts(read(summer, "America/New_York")) == ["2021-07-01 04:00"]
    assert starts(read(table("2021-03-14 02:00", name="time_cst"), CHICAGO)) == ["2021-03-14 08:00"]
    titled = "Time zone: (UTC-06:00) Central Time\n" + table("2021-07-01 00:00")
    assert starts(read(titled, CHICAGO)) == ["2021-07-01 05:00"]


def test_a_year_of_two_digits_that_may_come_first(read):
    with pytest.raises(PlflabError, match="begin or end with its year"):
        read(table("21-01-13", "21-01-14"))


def test_a_date_written_once_a_day(read, starts):
    frame = read(table("2021-01-01;00:00", ";12:00", "2021-01-02;00:00", ";12:00", name="date;time"))
    assert starts(frame)[1::2] == ["2021-01-01 12:00", "2021-01-02 12:00"]


def test_a_day_whose_midnight_is_skipped(read, starts):
    assert starts(read(table("2018-11-03", "2018-11-04"), "America/Sao_Paulo"))[1] == "2018-11-04 03:00"


def test_repeated_times(read):
    text = table("2021-01-01 00:00", "2021-01-01 01:00", "2021-01-01 00:00")
    with pytest.raises(PlflabError, match=r"line 4.*line 2.*duplicates="):
        read(text)
    assert [read(text, duplicates=how)["v"].iloc[0] for how in ("first", "last", "mean")] == [0, 2, 1]
    with pytest.warns(PlflabWarning, match="line 3"):
        assert len(read("time,v\n2021-01-01,1\n2021-01-01,1\n")) == 1


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    change=st.sampled_from([
        (CHICAGO, "2021-03-14"), (CHICAGO, "2021-11-07"), ("Europe/Berlin", "2021-10-31"),
        ("Europe/Dublin", "2021-10-31"), ("Australia/Sydney", "2021-04-04"),
        ("Australia/Sydney", "2021-10-03"),
    ]),
    step=st.sampled_from(["1h", "30min", "15min"]),
    side=st.sampled_from(["start", "end by the clock", "start plus a step"]),
    form=st.sampled_from(["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%b %d, %Y %I:%M %p", "%Y%m%d%H%M"]),
    backwards=st.booleans(),
)  # fmt: skip
def test_clock_times_come_back_as_the_instants_they_were(read, change, step, side, form, backwards):
    zone, day = change
    index = pd.date_range(pd.Timestamp(day, tz=zone) - pd.Timedelta("3h"), periods=40, freq=step)
    length = pd.Timedelta(step)
    wall = {
        "start": index.tz_localize(None),
        "end by the clock": (index + length).tz_localize(None),
        "start plus a step": index.tz_localize(None) + length,
    }[side]
    rows = [f"{stamp};{number}" for number, stamp in enumerate(wall.strftime(form))]
    text = "\n".join(["time;v", *(rows[::-1] if backwards else rows)])
    frame = read(text, zone, stamps="start" if side == "start" else "end")
    assert list(frame.index.asi8) == list(index.asi8)
    assert list(frame["v"]) == list(range(40))
