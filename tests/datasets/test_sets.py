import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy import stats
from scipy.spatial import distance

from plflab import PlflabError, datasets


@pytest.fixture(scope="module")
def sets():
    return {name: datasets.load(name) for name in datasets.NAMES[:6]}


def noon(dataset):
    return dataset.frame.at_time("11:00")


def test_every_offline_set_is_hourly_and_says_what_it_is(sets):
    for name, each in sets.items():
        assert (np.diff(each.frame.index.tz_convert(None)) == np.timedelta64(1, "h")).all()
        assert (each.frame.dtypes == "float64").all()
        assert each.sites.index.equals(each.frame.columns)
        assert each.synthetic == ("synthetic" in name) == ("synthetic" in each.title.lower())
        assert ("Synthetic" if each.synthetic else "CC BY") in each.credit


def test_the_real_gaps_are_kept(sets):
    assert sets["pv"].frame.golden.isna().mean() == pytest.approx(0.031, abs=0.001)
    assert sets["home"].frame.active.isna().mean() == pytest.approx(0.0125, abs=0.001)
    temperature = sets["temperature"].frame
    assert temperature.isna().any().all()
    assert temperature.groupby(temperature.index.year).size().tolist() == [8760, 8760, 8760, 8784, 8760]


@pytest.mark.parametrize("months", [(6, 7), (12, 1)])
@pytest.mark.parametrize("name", ["pv", "pv-sites-synthetic"])
def test_pv_follows_the_sun_better_than_an_hour_earlier_or_later(sets, name, months):
    power, site = sets[name].frame.iloc[:, -1].dropna(), sets[name].sites.iloc[-1]
    power = power[power.index.month.isin(months)]

    def match(minutes):
        times = power.index + pd.Timedelta(minutes=minutes)
        sun = pvlib.solarposition.ephemeris(times, site.latitude, site.longitude)
        sky = pvlib.clearsky.simplified_solis(sun.apparent_elevation)
        beam = pvlib.irradiance.beam_component(site.tilt, site.azimuth, sun.zenith, sun.azimuth, sky.dni)
        return np.corrcoef(power, beam + sky.dhi)[0, 1]

    assert match(30) > max(match(-30), match(90))


def test_the_clock_changes_leave_no_trace_in_the_load(sets):
    night = sets["load"].frame.clients.between_time("01:00", "01:00")
    assert (night / night.rolling(7, center=True, min_periods=1).median()).between(0.7, 1.3).all()


def test_synthetic_sets_are_the_same_each_time_and_each_is_a_copy(sets):
    for name in ("pv-sites-synthetic", "zonal-load-synthetic"):
        again = datasets.load(name)
        pd.testing.assert_frame_equal(again.frame, sets[name].frame)
    changed = datasets.load("pv-sites-synthetic").sites
    changed.loc["pv_1", "rating"] = 0
    assert datasets.load("pv-sites-synthetic").sites.rating.tolist() == [10, 7.65, 8.88]


def test_a_measured_set_is_a_copy_too():
    changed = datasets.load("load").frame
    changed.iloc[0], changed.index.name = -1, "mine"
    again = datasets.load("load").frame
    assert (again.clients.min() > 0, again.index.name) == (True, "time")


def test_synthetic_pv_is_bounded_bimodal_correlated_and_persistent(sets):
    pv = sets["pv-sites-synthetic"]
    assert ((pv.frame >= 0) & (pv.frame <= pv.sites.rating)).all(axis=None)
    assert (pv.frame.at_time("00:00") == 0).all(axis=None)
    index = noon(pv) / noon(pv).rolling(31, center=True, min_periods=1).max()
    overcast, between, _, clear = np.histogram(index.pv_1, [0.1, 0.35, 0.6, 0.75, 1])[0]
    assert min(overcast, clear) - between > 3 * np.sqrt(overcast + between)
    assert 0.6 < index.corr().min().min() < 0.9
    assert index.pv_1.autocorr() > 4 / np.sqrt(len(index))
    brightest = noon(pv).resample("YS").quantile(0.97).mean(axis=1)
    assert brightest.iloc[-1] < brightest.iloc[0]


def test_synthetic_load_has_trend_cycles_shared_weather_and_seasonal_volatility(sets):
    load = noon(sets["zonal-load-synthetic"])
    yearly = load.zone_3.resample("YS").mean()
    assert (yearly.iloc[-1] / yearly.iloc[0]) ** 0.25 == pytest.approx(1.07, abs=0.01)
    assert (load[load.index.dayofweek == 6].mean() < load[load.index.dayofweek == 2].mean()).all()
    assert (load[load.index.month == 7].mean() > load[load.index.month == 3].mean()).all()
    anomaly = load - load.rolling(31, center=True).mean()
    assert anomaly.corr().min().min() > 0.3
    spread = anomaly.zone_1.groupby(load.index.month).std()
    assert spread.max() > 1.5 * spread.min()


def test_synthetic_wind_is_daily_weibull_seasonal_and_most_alike_in_storms():
    wind = datasets.load("wind-sites-synthetic")
    speeds = wind.frame
    pd.testing.assert_frame_equal(speeds, datasets.load("wind-sites-synthetic").frame)
    assert wind.synthetic
    assert "Synthetic" in wind.title
    assert speeds.shape == (18 * 365 + 4, 12)
    assert (np.diff(speeds.index.tz_convert(None)) == np.timedelta64(1, "D")).all()
    assert stats.kstest(speeds.site_12, stats.weibull_min(2.5, scale=8.8).cdf).pvalue > 1e-4
    assert (speeds[speeds.index.month == 1].mean() > speeds[speeds.index.month == 7].mean()).all()
    assert speeds.site_1.autocorr() > 4 / np.sqrt(len(speeds))
    km = distance.pdist(wind.sites[["latitude", "longitude"]] * [111, 66])
    unlike = distance.squareform(1 - speeds.corr("spearman"), checks=False)
    assert stats.spearmanr(km, unlike).statistic > 0.9
    ranks = speeds.rank(pct=True)
    stormy, calm = (ranks > 0.9).all(axis=1).sum(), (ranks < 0.1).all(axis=1).sum()
    assert stormy - calm > 4 * np.sqrt(stormy + calm)


def test_a_dataset_around_your_own_frame(sets):
    frame = sets["temperature"].frame[["uppsala", "orebro"]]
    assert datasets.Dataset(frame).sites.isna().all(axis=None)
    assert datasets.Dataset(frame, sites={"tilt": 30}).sites.tilt.tolist() == [30, 30]
    np.testing.assert_array_equal(
        datasets.Dataset(frame, sites={"orebro": {"tilt": 5}}).sites.tilt, [np.nan, 5]
    )
    assert datasets.Dataset(frame.orebro, "Mine", synthetic=True).title == "Mine (synthetic)"
    assert "43824 rows x 2 columns" in repr(datasets.Dataset(frame))


def test_bad_input(sets):
    frame = sets["pv"].frame
    for call, message in [
        (lambda: datasets.load("temprature"), "did you mean 'temperature'"),
        (lambda: datasets.printed(["le_table_3"]), "no printed table"),
        (lambda: datasets.Dataset(frame, None, synthetic=True), "title is None"),
        (lambda: datasets.Dataset("my.csv"), "got a str"),
        (lambda: datasets.Dataset(frame.tz_localize(None)), "time zone"),
        (lambda: datasets.Dataset(frame, sites={"lattitude": 1}), "did you mean 'latitude'"),
        (lambda: datasets.Dataset(frame, sites={"gold": {"tilt": 1}}), "did you mean 'golden'"),
        (lambda: datasets.Dataset(frame, sites={"tilt": "steep"}), "one number"),
    ]:
        with pytest.raises(PlflabError, match=message):
            call()
