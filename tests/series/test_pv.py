"""The PV regression, the sun's angles and the chain from weather to power."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

import plflab
from plflab import series

NORTH = {"latitude": 39.6, "longitude": -76.6, "tilt": 30, "azimuth": 180}
SOUTH = {"latitude": -37.5, "longitude": 145.0, "tilt": 35, "azimuth": 0}
TROPIC = {"latitude": 12.9, "longitude": 74.8, "tilt": 13, "azimuth": 200}
SITES = [(NORTH, "Etc/GMT+5"), (SOUTH, "Etc/GMT-10"), (TROPIC, "Asia/Kolkata")]


def days(hour, tz, years=3):
    return pd.date_range(f"2013-01-01 {hour}:00", periods=365 * years, freq="24h", tz=tz)


def sun_vector(times, latitude, longitude):
    """East, north and up, from the textbook declination and equation of time. Good to about a degree."""
    utc = times.tz_convert("UTC")
    b = 2 * np.pi * (utc.dayofyear.to_numpy() - 81) / 365
    minutes = 9.87 * np.sin(2 * b) - 7.53 * np.cos(b) - 1.5 * np.sin(b)
    hour_angle = np.radians(15 * (utc.hour + (utc.minute + minutes) / 60 - 12).to_numpy() + longitude)
    declination, phi = np.radians(23.45) * np.sin(b), np.radians(latitude)
    towards = np.cos(declination) * np.cos(hour_angle)
    north = np.cos(phi) * np.sin(declination) - np.sin(phi) * towards
    return (
        -np.cos(declination) * np.sin(hour_angle),
        north,
        np.sin(phi) * np.sin(declination) + np.cos(phi) * towards,
    )


@given(st.floats(-70, 70), st.floats(-180, 180), st.floats(0, 90), st.floats(0, 360), st.integers(0, 23))
def test_angles_anywhere_on_earth(latitude, longitude, tilt, azimuth, hour):
    starts = days(hour, "UTC", 1)[::15]
    sun = np.radians(
        series.sun_angles(starts, latitude=latitude, longitude=longitude, tilt=tilt, azimuth=azimuth)
    )
    east, north, up = sun_vector(starts + pd.Timedelta("30min"), latitude, longitude)
    slope, facing = np.radians([tilt, azimuth])
    normal = np.sin(slope) * (east * np.sin(facing) + north * np.cos(facing)) + up * np.cos(slope)
    np.testing.assert_allclose(np.sin(sun.elevation), up, atol=0.025)
    np.testing.assert_allclose(np.sin(sun.azimuth) * np.cos(sun.elevation), east, atol=0.025)
    np.testing.assert_allclose(np.cos(sun.incidence), normal, atol=0.025)


@pytest.mark.parametrize(("site", "tz"), SITES)
def test_known_coefficients_are_recovered(site, tz):
    index = days(8, tz)
    sun, day = np.radians(series.sun_angles(index, **site)), np.arange(1, len(index) + 1)
    terms = np.c_[np.sin(sun.elevation), np.sin(sun.azimuth), np.cos(sun.incidence), day, day**2, day**0]
    known = np.array([2.0, -0.7, 4.0, -3e-4, 5e-8, 0.5])
    output = pd.Series(terms @ known + np.random.default_rng(0).normal(0, 0.05, day.size), index)
    fit = series.fit_pv(output, **site)
    errors = 0.05 * np.linalg.norm(np.linalg.pinv(terms), axis=1)
    assert (abs(fit.coefficients - known) < 4 * errors).all()
    assert (np.sin(sun.azimuth) > 0).all(), "the morning sun is in the east"

    rival = series.fit_pv(output, **site, regressors=["elevation"])
    np.testing.assert_allclose(rival.coefficients, np.polyfit(terms[:, 0], output, 1))
    assert rival.cv_percent > fit.cv_percent


@pytest.mark.parametrize(("site", "tz"), SITES)
def test_it_explains_and_forecasts_a_clear_sky_in_either_hemisphere(site, tz):
    index = days(9, tz)
    middle = index + pd.Timedelta("30min")
    place = pvlib.location.Location(site["latitude"], site["longitude"], altitude=0)
    sun, sky = place.get_solarposition(middle), place.get_clearsky(middle, linke_turbidity=3)
    on_array = pvlib.irradiance.get_total_irradiance(
        site["tilt"], site["azimuth"], sun.zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    )
    output = on_array.poa_global.set_axis(index)
    fit = series.fit_pv(output[:730], **site)
    assert (fit.forecast(365) - output[730:]).std() < 0.25 * output.std()


def test_a_flat_array_has_two_equal_regressors():
    output = pd.Series(np.random.default_rng(0).random(365), days(11, "UTC", 1))
    flat = {**NORTH, "tilt": 0}
    without = series.fit_pv(output, **flat, regressors=["elevation", "azimuth", "day", "day_squared"])
    fit = series.fit_pv(output, **flat)
    np.testing.assert_allclose(fit.fitted, without.fitted, atol=1e-8)
    assert fit.coefficients.to_dict() == pytest.approx({**without.coefficients, "incidence": 0})
    sun = np.radians(series.sun_angles(output.index, **flat))
    np.testing.assert_allclose(np.cos(sun.incidence), np.sin(sun.elevation), atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"latitude": 139}, "latitude is 139; give degrees from -90 to 90"),
        ({"azimuth": -20}, "azimuth is -20"),
        ({"tilt": np.nan}, "tilt is nan"),
        ({"regressors": ["elevaton"]}, "did you mean 'elevation'"),
        ({"regressors": None}, "no regressor None"),
        ({"interval": 1}, "interval is 1"),
        ({"daily": np.ones(365)}, "with a time zone"),
        ({"daily": pd.Series(1.0, days(11, None))}, "with a time zone"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(plflab.PlflabError, match=message):
        series.fit_pv(**{"daily": pd.Series(1.0, days(11, "UTC")), **NORTH, **change})


@pytest.fixture(scope="module")
def weather():
    frame, _ = pvlib.iotools.read_tmy3(
        Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", coerce_year=2013
    )
    return frame.shift(freq="-1h")[::7]


ARRAY = {
    "latitude": 36.1,
    "longitude": -79.95,
    "tilt": 30,
    "azimuth": 225,
    "area_m2": 56.1,
    "efficiency": 0.1469,
}


@pytest.mark.filterwarnings("ignore:.*irradiance.king")
def test_power_from_weather_is_pvlibs(weather):
    sun = pvlib.solarposition.get_solarposition(weather.index + pd.Timedelta("30min"), 36.1, -79.95).set_axis(
        weather.index
    )
    light = pvlib.irradiance.get_total_irradiance(
        30, 225, sun.zenith, sun.azimuth, weather.dni, weather.ghi, weather.dhi, albedo=0.2
    )
    mounting = pvlib.temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]["insulated_back_glass_polymer"]
    cell = pvlib.temperature.sapm_cell(light.poa_global, weather.temp_air, weather.wind_speed, **mounting)
    power = pvlib.pvsystem.pvwatts_dc(light.poa_global, cell, 56.1 * 0.1469, -0.0045)
    isotropic, printed, king = (
        series.pv_from_weather(weather, **ARRAY, sky=sky) for sky in ("isotropic", "printed", "king")
    )
    np.testing.assert_allclose(isotropic.cell_c, cell, atol=1e-9)
    np.testing.assert_allclose(isotropic.p_kw, power, atol=1e-9)

    # pvlib's King model gives the printed formula when it is handed radians in place of degrees.
    for found, zenith in ((printed, np.radians(sun.zenith)), (king, sun.zenith)):
        diffuse = pvlib.irradiance.king(30, weather.dhi, weather.ghi, zenith)
        np.testing.assert_allclose(
            found.irradiance_w_m2, light.poa_direct + light.poa_ground_diffuse + diffuse, atol=0.01
        )


def test_bad_weather(weather):
    with pytest.raises(plflab.PlflabError, match="no column wind_speed"):
        series.pv_from_weather(weather.drop(columns="wind_speed"), **ARRAY)
    with pytest.raises(plflab.PlflabError, match=r"temp_air is 283\.15 at 2013-01-01"):
        series.pv_from_weather(weather.assign(temp_air=283.15), **ARRAY)
    with pytest.raises(plflab.PlflabError, match="efficiency is 15"):
        series.pv_from_weather(weather, **ARRAY | {"efficiency": 15})
    gap = series.pv_from_weather(weather.assign(dni=np.nan), **ARRAY)
    assert gap.p_kw.isna().all()


def test_output_in_the_dark_is_questioned():
    output = pd.Series(np.random.default_rng(0).uniform(1, 5, 365), days(11, "Etc/GMT+5", 1))
    with pytest.warns(plflab.PlflabWarning, match="sign of the longitude"):
        series.fit_pv(output, **{**NORTH, "longitude": 100})
    assert series.fit_pv(0 * output, **{**NORTH, "longitude": 100}).residuals.abs().max() == 0
