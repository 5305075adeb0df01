import warnings
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plflab import PlflabError, PlflabWarning, datasets
from plflab.series import clean


def load(days=30, start="2021-01-04", tz="UTC", freq="1h"):
    """A load with a daily cycle and a little noise, no two values alike."""
    times = pd.date_range(start, periods=days * (pd.Timedelta("24h") // pd.Timedelta(freq)), freq=freq, tz=tz)
    noise = np.random.default_rng(0).normal(0, 5, len(times))
    return pd.Series(1000 + 200 * np.sin(2 * np.pi * times.hour.to_numpy() / 24) + noise, times, name="a")


def of_kind(cleaned, kind):
    return cleaned.report[cleaned.report.kind == kind]


def test_a_clean_record_comes_back_as_it_is():
    given = load().to_frame()
    cleaned = clean(given)
    pd.testing.assert_frame_equal(cleaned.hourly, given, check_freq=False)
    assert cleaned.report.empty
    assert list(cleaned.report) == ["time", "column", "kind", "old", "new"]


@pytest.mark.parametrize(
    ("zone", "hours"),
    [
        ("America/Chicago", -6),
        ("Europe/Berlin", 1),
        ("Europe/Dublin", 0),
        (ZoneInfo("Europe/Dublin"), 0),
        ("Australia/Sydney", 10),
        ("Australia/Adelaide", 9.5),
        ("America/St_Johns", -3.5),
        ("Asia/Kolkata", 5.5),
        ("Asia/Kathmandu", 5.75),
        ("-05:00", -5),
    ],
)
def test_standard_time_keeps_every_instant_and_gives_days_of_24_hours(zone, hours):
    given = load(365, "2021-01-01", zone)
    hourly = clean(given).hourly
    assert {time.utcoffset() for time in hourly.index[::500]} == {pd.Timedelta(hours=hours)}
    assert list(hourly.index.hour) == list(range(24)) * 365
    both = hourly.index.intersection(given.index)
    assert len(both) >= 8759
    np.testing.assert_array_equal(hourly.a[both], given[both])


def test_a_summer_record_goes_to_winter_time_too():
    noon = clean(load(10, "2021-07-01", "Europe/Dublin")).daily(12)
    assert noon.index[0] == pd.Timestamp("2021-07-01 12:00", tz="Europe/Dublin")


def test_tz_chooses_the_zone_of_a_utc_file():
    given = load()
    cleaned = clean(given, tz="America/Denver")
    assert cleaned.daily(12).a.iloc[0] == given["2021-01-04 18:00"]
    assert len(of_kind(cleaned, "partial day")) == 7 + 17


def test_clock_times_without_a_zone_are_read_in_tz():
    given = load(20, "2021-10-20", "Europe/Berlin")
    pd.testing.assert_frame_equal(
        clean(given.tz_localize(None), tz="Europe/Berlin").hourly, clean(given).hourly
    )


def test_utc_hours_in_a_half_hour_zone_are_moved_with_a_warning():
    given = load()
    with pytest.warns(PlflabWarning, match="30 minutes off"):
        cleaned = clean(given, tz="Asia/Kolkata")
    assert cleaned.daily(12).a.iloc[0] == given["2021-01-05 06:00"]


@pytest.mark.parametrize("offset", ["10min", "-3ms"])
def test_stamps_off_the_hour_go_to_the_nearest(offset):
    cleaned = clean(load().shift(freq=offset))
    pd.testing.assert_series_equal(cleaned.hourly.a, load(), check_freq=False)
    assert len(of_kind(cleaned, "moved")) == 720


def test_quarter_hours_are_averaged_or_summed():
    given = load(freq="15min")
    blocks = given.to_numpy().reshape(-1, 4)
    np.testing.assert_allclose(clean(given).hourly.a, blocks.mean(axis=1))
    np.testing.assert_allclose(clean(given.shift(freq="-3ms")).hourly.a, blocks.mean(axis=1))
    np.testing.assert_allclose(clean(given, energy=True).hourly.a, blocks.sum(axis=1))
    np.testing.assert_allclose(clean(given, energy=True).daily().a, blocks.reshape(30, -1).sum(axis=1))


def test_an_hour_of_energies_with_a_reading_lost_is_scaled_up_and_reported():
    given = load(freq="15min")
    given.iloc[41] = -9999
    cleaned = clean(given.drop(given.index[42]), energy=True)
    assert of_kind(cleaned, "partial hour").new.item() == pytest.approx(2 * given.iloc[[40, 43]].sum())
    assert of_kind(cleaned, "spike").time.item() == given.index[41]


def test_a_meter_that_changes_its_interval():
    given = pd.concat([load(5) * 0 + 4, load(5, "2021-01-09", freq="15min") * 0 + 1])
    assert (clean(given, energy=True).hourly.a == 4).all()


def test_of_duplicates_the_first_value_is_kept():
    given = load()
    extra = pd.Series([1.0, 1001.0], given.index[[5, 9]], name="a")
    given.iloc[9] = np.nan
    cleaned = clean(pd.concat([given[::-1], extra]))
    assert cleaned.report.to_numpy().tolist() == [[given.index[5], "a", "duplicate", 1.0, given.iloc[5]]]
    assert cleaned.hourly.a.iloc[9] == 1001


def test_the_leap_day_goes_by_standard_time():
    cleaned = clean(load(4, "2020-02-27", "Europe/Berlin"))
    assert list(cleaned.daily(1).index.day) == [27, 28, 1]
    assert len(of_kind(cleaned, "leap day")) == 24


def test_end_days_are_completed_only_if_they_lack_a_short_gap():
    given = load().iloc[4:-3]
    cleaned = clean(given)
    assert cleaned.summary.loc["a"].to_dict() == {"partial day": 20, "short gap": 3, "still missing": 0}
    assert (cleaned.hourly.a.iloc[-3:] == given.iloc[-1]).all()


def test_short_gaps_take_the_previous_value_and_long_ones_the_previous_day():
    whole = load(90)
    given = whole.copy()
    given.iloc[[*range(5), 50, 51, 52, *range(100, 150)]] = np.nan
    result = clean(given).hourly.a.to_numpy()
    assert (result[50:53] == whole.iloc[49]).all()
    np.testing.assert_array_equal(result[100:150], np.resize(whole.iloc[76:100], 50))
    np.testing.assert_array_equal(result[:5], whole.iloc[24:29])
    assert (clean(given, short_gap=50).hourly.a.iloc[100:150] == whole.iloc[99]).all()


def test_gaps_can_stay():
    given = load()
    given.iloc[100:300], given.iloc[400] = np.nan, -9999
    cleaned = clean(given.dropna(), fill=False)
    np.testing.assert_array_equal(cleaned.hourly.a, given.replace(-9999, np.nan))
    assert cleaned.summary.loc["a"].to_dict() == {"spike": 1, "still missing": 201}


def test_much_filling_and_empty_columns_warn():
    given = load()
    with pytest.warns(PlflabWarning, match="10% of 'a'"):
        clean(given.drop(given.index[100:172]))
    with pytest.warns(PlflabWarning, match="No usable value is in 'b'"):
        assert clean(given.to_frame().assign(b=np.nan)).hourly.b.isna().all()


def test_bounds_clip_what_is_close_and_replace_what_is_far():
    given = pd.DataFrame({"a": load(), "b": load()})
    given.iloc[[10, 20, 30]] = [[1301] * 2, [1400] * 2, [np.inf] * 2]
    report = clean(given, bounds=(0, {"a": 1300}), spike=None).report
    assert report[["column", "kind", "new"]].to_numpy().tolist() == [
        ["a", "clipped", 1300],
        ["a", "out of bounds", given.a.iloc[19]],
        ["a", "out of bounds", given.a.iloc[29]],
        ["b", "out of bounds", given.b.iloc[29]],
    ]


@pytest.mark.parametrize("name", datasets.NAMES[:6])
def test_clouds_weather_and_kettles_are_no_spikes_even_at_half_the_factor(name):
    assert of_kind(clean(datasets.load(name).frame, spike=2.5), "spike").empty


@pytest.mark.parametrize(
    ("name", "time", "factor"),
    [
        ("pv", "2012-06-20 12:00", 10),
        ("load", "2013-07-10 15:00", 10),
        ("load", "2013-07-10 15:00", 0.1),
        ("temperature", "2022-01-13 12:00", 10),
        ("temperature", "2022-07-21 14:00", 0.1),
    ],
)
def test_a_misplaced_decimal_is_caught(name, time, factor):
    given = datasets.load(name).frame.iloc[:, 0].copy()
    given[time] *= factor
    row = of_kind(clean(given), "spike").squeeze()
    assert (row.old, row.new) == (given[time], given.shift()[time])


def test_marks_are_caught_however_many_but_a_true_999_stays():
    given = load()
    given.iloc[100:400], given.iloc[[504]] = -9999, 999
    with pytest.warns(PlflabWarning, match="removed 42% of 'a'"):
        assert list(of_kind(clean(given, fill=False), "spike").time) == list(given.index[100:400])


def test_constant_and_mostly_idle_records_are_left_alone():
    idle = load(200) * 0
    idle.iloc[::150] = np.linspace(3, 11, 32)
    assert clean(pd.DataFrame({"idle": idle, "constant": 5})).report.empty


def test_a_calm_in_coarse_wind_readings_is_no_spike():
    wind = (load(60) / 50 - 15).round().clip(1, 9)
    wind.iloc[18] = 0
    assert clean(wind).report.empty


def test_ercot_changes_in_its_one_blank_hour_and_its_leap_days_only(reference_data):
    given = pd.read_csv(reference_data / "ercot_zones_2012_2016.csv", index_col=0, parse_dates=True)
    cleaned = clean(given.shift(freq="-1h"))
    assert cleaned.report.kind.value_counts().to_dict() == {"leap day": 2 * 24 * 8, "short gap": 8}
    noon_mw = [12208.1, 1510.6, 1923.3, 894.9, 14108.8, 3527.3, 6873.8, 1173.7]
    np.testing.assert_allclose(cleaned.daily(12).mean(), noon_mw, atol=0.05)


@pytest.mark.parametrize(
    ("zone", "tz"), [("Europe/Berlin", None), ("UTC", "America/Denver"), (None, "America/Sao_Paulo")]
)
def test_daily_values_keep_their_dates(zone, tz):
    dates = pd.date_range("2016-01-01", "2016-12-31", tz=zone)
    given = pd.Series(np.arange(366.0), dates)
    cleaned = clean(given.drop(dates[200]), tz=tz)
    days = cleaned.daily().value
    assert len(days) == 365
    assert (days.index.hour == 0).all()
    assert days[days != days.index.dayofyear - 1].tolist() == [199]
    with pytest.raises(PlflabError, match="one value a day"):
        cleaned.daily(12)


def test_the_summary_prints_and_keeps_names_as_text():
    cleaned = clean(load(4, "2020-02-27").rename("<b>"))
    assert "3 days from 2020-02-27 to 2020-03-01" in repr(cleaned)
    assert "leap day" in repr(cleaned)
    assert "<b>" not in cleaned._repr_html_()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 2], {}, "got a list"),
        (pd.Series([1.0]), {}, "does not hold times"),
        (load().tz_localize(None), {}, "no time zone"),
        (load(2, "2021-03-28").tz_localize(None), {"tz": "Europe/Berlin"}, "skip 2021-03-28 02:00"),
        (load(), {"tz": "Europe/Nowhere"}, "tz is 'Europe/Nowhere'"),
        (load()[:0], {}, "no value"),
        (load()[:1], {}, "only time"),
        (load()[:10], {}, "no whole day"),
        (load()[::6], {}, "6 hours apart"),
        (pd.concat([load(2), load(1, "1900-01-01")]), {}, "stray dates"),
        (load().to_frame().assign(b="x"), {}, "'b' holds 'x'"),
        (pd.concat([load(), load()], axis=1), {}, "Two columns"),
        (load(), {"bounds": 5}, "bounds is 5"),
        (load(), {"bounds": (2, 1)}, "lower first"),
        (load(), {"bounds": (0, [1, 2])}, "one for each of a"),
        (load(), {"bounds": (0, {"aa": 1})}, "did you mean 'a'"),
        (load(), {"spike": 0}, "spike is 0"),
        (load(), {"fill": "no"}, "fill is 'no'"),
        (load(), {"short_gap": 1.5}, "short_gap is 1.5"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(PlflabError, match=message):
        clean(data, **options)


@pytest.mark.parametrize("hour", [0, 25, 12.5])
def test_bad_hours(hour):
    with pytest.raises(PlflabError, match="from 1 to 24"):
        clean(load()).daily(hour)


@st.composite
def damaged(draw):
    start = pd.Timestamp(draw(st.sampled_from(["2020-02-24", "2020-03-26", "2020-10-01", "2020-10-21"])))
    zone = draw(st.sampled_from(["UTC", "Europe/Dublin", "Australia/Adelaide"]))
    freq = draw(st.sampled_from(["1h", "1h", "30min"]))
    data = load(10, start + pd.Timedelta(hours=draw(st.integers(0, 23))), zone, freq)
    place = st.integers(0, len(data) - 1)
    for at, length in draw(st.lists(st.tuples(place, st.integers(1, 30)), max_size=4)):
        data.iloc[at : at + length] = np.nan
    for at, value in draw(
        st.lists(st.tuples(place, st.sampled_from([-9999, np.inf]) | st.floats(-1e4, 1e4)), max_size=8)
    ):
        data.iloc[at] = value
    data = data.drop(data.index[draw(st.lists(place, max_size=5))])
    data = pd.concat([data, data.iloc[draw(st.lists(st.integers(0, 100), max_size=3))] + 1])
    return data, {"fill": draw(st.booleans()), "bounds": draw(st.sampled_from([None, (0, 1190)]))}


def quietly(data, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlflabWarning)
        return clean(data, **options)


@settings(max_examples=50)
@given(damaged())
def test_what_the_report_does_not_name_is_unchanged_and_nothing_is_lost(case):
    data, options = case
    before = data.copy()
    cleaned = quietly(data, options)
    pd.testing.assert_series_equal(data, before)
    result, report = cleaned.hourly.a, cleaned.report
    named = pd.DatetimeIndex(report.time).floor("h")
    first = data.dropna().tz_convert(result.index.tz).groupby(level=0).first()
    by_hour = first.groupby(first.index.floor("h")).first()
    untouched = result.index.union(by_hour.index).difference(named)
    np.testing.assert_array_equal(result.reindex(untouched), by_hour.reindex(untouched))
    last = report.drop_duplicates("time", keep="last").set_index("time").new
    if (data.index.minute == 0).all():
        np.testing.assert_array_equal(result.reindex(last.index), last)


@settings(max_examples=50)
@given(damaged())
def test_cleaning_twice_changes_nothing(case):
    data, options = case
    once = quietly(data, options).hourly
    twice = quietly(once, options)
    assert twice.report.empty
    pd.testing.assert_frame_equal(twice.hourly, once)
