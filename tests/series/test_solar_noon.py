"""Records with a shifted clock: the warning, and that its remedy gives the true record."""

import pickle
import re
import warnings
from functools import cache, partial
from pathlib import Path

import pandas as pd
import pvlib
import pytest

from plflab import datasets, series

MODULES = {"area_m2": 5, "efficiency": 0.2}
GOLDEN = {"latitude": 39.742, "longitude": -105.173, "tilt": 45, "azimuth": 158}


@cache
def typical(name="723170TYA.CSV"):
    weather, station = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / name, coerce_year=2015)
    weather = weather[["dni", "dhi", "ghi", "temp_air", "wind_speed"]].shift(freq="-1h")
    return weather, {"latitude": station["latitude"], "longitude": station["longitude"]}


def told(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return [str(each.message) for each in caught if "solar noon" in str(each.message)]


def followed(message, data, zone=None):
    names = {"data": data, "zone": zone, "pd": pd}
    exec(re.search("`(.*)`", message)[1], names)
    return names["data"]


def shifted(data, minutes, summer, zone):
    saving = pd.to_timedelta([each.dst() for each in data.index.tz_convert(zone)])
    return data.set_axis(data.index + summer * saving + pd.Timedelta(minutes=minutes))


def wrong_hours(found, true):
    """But for those in the two nights in which the clocks change."""
    return (found.index != true.index)[true.ghi > 0].sum()


@pytest.mark.parametrize(
    ("minutes", "summer", "size"),
    [
        (60, 0, "1 h late"),
        (-60, 0, "1 h early"),
        (-300, 0, "5 h early"),
        (330, 0, "5.5 h late"),
        (0, 1, "1 h late from April to September, and on time from November"),
        (0, -1, "1 h early from April to September, and on time from November"),
        (60, 1, "2 h late from April to September, and 1 h late from November"),
        (-60, 1, "on time from April to September, and 1 h early from November"),
    ],
)
def test_shifted_weather(minutes, summer, size):
    (true, site), zone = typical(), "America/New_York"
    data = shifted(true, minutes, summer, zone)
    (message,) = told(series.pv_from_weather, data, **site, tilt=30, azimuth=90, **MODULES)
    assert size in message
    assert not wrong_hours(followed(message, data, zone), true)


def test_summer_time_in_the_south():
    hours = pd.date_range("2015", periods=8760, freq="h", tz="Etc/GMT-10")
    site, zone = {"latitude": -37.8, "longitude": 145.0, "tilt": 30, "azimuth": 0}, "Australia/Melbourne"
    ghi = 10 * series.sun_angles(hours, **site).elevation.clip(0)
    true = pd.DataFrame({"ghi": ghi, "dhi": ghi, "dni": 0, "temp_air": 20, "wind_speed": 1})
    data = shifted(true, 0, 1, zone)
    (message,) = told(series.pv_from_weather, data, **site, **MODULES)
    assert "1 h late from November to February" in message
    assert not wrong_hours(followed(message, data, zone), true)


@pytest.mark.parametrize("name", ["723170TYA.CSV", "703165TY.csv"])
@pytest.mark.parametrize("azimuth", [90, 270])
def test_an_array_that_faces_east_or_west(name, azimuth):
    weather, site = typical(name)
    site = site | {"tilt": 45, "azimuth": azimuth}
    power = series.pv_from_weather(weather, **site, **MODULES).p_kw
    for shift, sizes in [("0h", []), ("1h", ["1 h late"]), ("-1h", ["1 h early"])]:
        noon = series.clean(power.shift(freq=shift), spike=None).daily(12)
        assert [re.search(r"about (.*?)\.", each)[1] for each in told(series.fit_pv, noon, **site)] == sizes


@pytest.mark.parametrize(("minutes", "summer"), [(60, 0), (0, 1)])
def test_by_hour_warns_once_and_not_after_the_remedy(minutes, summer):
    true, zone = series.clean(datasets.load("pv").frame.loc["2012"]).hourly, "America/Denver"
    data, model = shifted(true, minutes, summer, zone), partial(series.fit_pv, **GOLDEN)
    (message,) = told(series.by_hour, series.clean(data), model, [9, 12, 15])
    assert message.startswith("The output of 'golden'") and "about 1 h late" in message
    mended = followed(message, data, zone).rename_axis("time")
    pd.testing.assert_frame_equal(mended.between_time("5:00", "21:00"), true.between_time("5:00", "21:00"))
    assert not told(series.by_hour, series.clean(mended), model, [12])


def test_an_hour_is_checked_as_long_as_it_is_its_records():
    noon = series.clean(datasets.load("pv").frame.loc["2012"].shift(freq="1h")).daily(12)["golden"]
    assert told(series.fit_pv, 1000 * noon[:200], **GOLDEN)
    assert not told(series.fit_pv, noon.shift(freq="-1h"), **GOLDEN)
    assert len(pickle.dumps(noon.attrs)) < 200


@pytest.mark.parametrize("rows", [slice(0), slice(30), slice(11, None, 24), slice(None, None, 3)], ids=str)
def test_too_little_to_tell(rows):
    weather, site = typical()
    data = weather.shift(freq="2h").iloc[rows]
    assert not told(series.pv_from_weather, data, **site, tilt=30, azimuth=180, **MODULES)
