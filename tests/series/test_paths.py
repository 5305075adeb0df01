"""Hourly paths against held-out years, and against a process whose truth is known.

Run this file as a program to print the held-out table of docs/scenarios.md.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import plflab
from plflab import PlflabError, PlflabWarning, datasets

MEASURED = {"pv": "golden", "load": "clients", "temperature": "stockholm", "home": "active"}
HOUR = pd.Timedelta("1h")
PHI, RHO = 0.9, 0.7  # of the known process: from hour to hour, and between its two columns


@cache
def held_out(name):
    """The earlier years, the last year, and 200 paths of it as (times, paths) for each column."""
    frame = datasets.load(name).frame
    end = (frame.index[-1] + HOUR).normalize()
    cut = end - pd.DateOffset(years=1)
    past, year = frame[frame.index < cut], frame[(frame.index >= cut) & (frame.index < end)]
    paths = plflab.fit_paths(past).simulate(year.index, paths=200, seed=1)
    return past, year, {column: paths[column].unstack("path") for column in frame}


def by_day(values, how):
    """Of whole days only."""
    days = values.index.normalize()
    return values.groupby(days).agg(how).where(values.notna().groupby(days).all())


def coverage(name, of):
    """The share within the 90 % band, and its standard error from the 12 months."""
    _, year, paths = held_out(name)
    record, paths = year[MEASURED[name]], paths[MEASURED[name]]
    if of != "hours":
        record, paths = by_day(record, of), by_day(paths, of)
    low, high = np.quantile(paths, [0.05, 0.95], axis=1)
    counted = record.notna() & ((high > 0.05) | (name != "pv"))
    inside = record.between(low, high)[counted]
    return inside.mean(), inside.groupby(inside.index.month).mean().sem()


def mean_spell(above):
    return above.sum() / max(1, (np.diff(above.astype(int), prepend=0) == 1).sum())


@cache
def statistics(name):
    """Of the held-out year (row 0) and of 60 paths with its gaps. Anomalies are from the paths' mean."""
    past, year, paths = held_out(name)
    column, other = MEASURED[name], year.columns[-1]
    high, weekend = past[column].quantile(0.9), year.index.weekday >= 5
    means = pd.DataFrame({key: each.mean(axis=1) for key, each in paths.items()})

    def of(frame):
        values, anomalies = frame[column], frame - means
        return {
            "1 h": anomalies[column].autocorr(1),
            "24 h": anomalies[column].autocorr(24),
            "daily sums": by_day(anomalies[column], "sum").autocorr(1),
            "columns": anomalies[column].corr(anomalies[other]),
            "weekend": values[weekend].mean() - values[~weekend].mean(),
            "spell": mean_spell(values.to_numpy() > high),
        }

    drawn = [pd.DataFrame({key: each[path] for key, each in paths.items()}) for path in range(60)]
    return pd.DataFrame([of(frame.where(year.notna())) for frame in [year, *drawn]])


@pytest.mark.parametrize("of", ["hours", "max", "sum"])
@pytest.mark.parametrize("name", MEASURED)
def test_the_bands_cover_a_held_out_year(name, of):
    share, error = coverage(name, of)
    # Student's t with 11 degrees of freedom passes 3.5 once in 200. Bands from 200 paths add about 0.01.
    allowed = 3.5 * error + 0.01
    too_wide = 0.03 if (name, of) == ("home", "max") else 0  # as documented
    assert -allowed < share - 0.9 < allowed + too_wide
    assert 0.78 < share < 0.98


@pytest.mark.parametrize("name", MEASURED)
def test_the_held_out_year_moves_like_a_path(name):
    record, paths = statistics(name).iloc[0], statistics(name).iloc[1:]
    allowed = 4 * paths.std() + 1e-9  # each path is a year, so this respects the dependence
    # The documented shortfalls of normal scores.
    allowed["1 h"] += {"pv": 0.1, "load": 0.05}.get(name, 0)
    allowed["columns"] += 0.03
    if name == "home":  # its habits changed, so the weekend is compared with that of the fitted years
        past = held_out(name)[0]["active"]
        record = record.copy()
        record["weekend"] = past[past.index.weekday >= 5].mean() - past[past.index.weekday < 5].mean()
    assert ((record - paths.mean()).abs() < allowed).all(), pd.concat([record, paths.mean(), allowed], axis=1)


def test_pv_is_zero_at_night_and_stays_within_what_was_seen():
    past, year, paths = held_out("pv")
    kw, utc = paths["golden"], year.index.tz_convert("UTC")
    assert kw.min(axis=None) == 0
    assert kw.max(axis=None) <= 1.031 * past["golden"].max()
    assert (kw[(utc.hour >= 3) & (utc.hour < 11)] == 0).all(axis=None)
    early = kw[utc.hour == 13]  # 06:00 standard time is day in June and night in December
    assert (early.loc["2013-12"] == 0).all(axis=None)
    assert early.loc["2013-06"].mean(axis=None) > 0.1


def test_temperature_goes_somewhat_beyond_the_record():
    past, _, paths = held_out("temperature")
    seen, drawn = past["stockholm"], paths["stockholm"]
    assert seen.min() - 7.5 < drawn.min(axis=None) < seen.min()
    assert seen.max() < drawn.max(axis=None) < seen.max() + 7.5


def true_means(times):
    """Load steps up at 08:00 on the wall clock on working days. The air is warmest at 13:00 UTC."""
    season = np.cos(2 * np.pi * times.dayofyear / 365.25)
    working = (times.weekday < 5) & (times.hour >= 8) & (times.hour < 18)
    day = np.cos(2 * np.pi * (times.tz_convert("UTC").hour - 13) / 24)
    return pd.DataFrame({"load": 50 + 5 * season + 10 * working, "air": 8 * (day - season)}, times)


@cache
def known(years=6):
    """The true means plus AR(1) noise with a variance of 1, with 3 % of the days missing."""
    rng = np.random.default_rng(2)
    times = pd.date_range(f"{2021 - years}", "2020-12-31 23:00", freq="h", tz="Europe/Berlin")
    shocks = rng.multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], len(times))
    frame = true_means(times) + lfilter([np.sqrt(1 - PHI**2)], [1, -PHI], shocks, axis=0)
    return frame.mask((rng.random((len(times) // 24, 2)) < 0.03).repeat(24, axis=0))


@cache
def known_model():
    return plflab.fit_paths(known())


def noise(paths):
    """(paths, times, columns) around the true means."""
    times = paths.loc[0].index
    return paths.to_numpy().reshape(-1, len(times), 2) - true_means(times).to_numpy()


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def test_a_known_process_is_recovered():
    e = noise(known_model().simulate("365D", paths=40, seed=1, start="stationary"))
    # The record has this many independent values for a variance or a correlation.
    n = len(known()) * (1 - PHI**2) / (1 + PHI**2)
    # The error of the fitted mean, 15 weights from 2,192 days, adds to the variance up to three times.
    assert e.std(axis=(0, 1)) == pytest.approx(1, abs=4 / np.sqrt(2 * n) + 0.03)
    assert correlation(e[..., 0], e[..., 1]) == pytest.approx(RHO, abs=4 * (1 - RHO**2) / np.sqrt(n) + 0.01)
    assert correlation(e[:, 1:], e[:, :-1]) == pytest.approx(PHI, abs=0.015)
    assert correlation(e[:, 24:], e[:, :-24]) == pytest.approx(PHI**24, abs=4 / np.sqrt(n) + 0.02)
    # The wrong clock or weekday would miss by 10 in load, and by 2 in the air.
    assert np.abs(e.mean(axis=0)).max() < 1.2
    assert known_model().table[["wall_clock", "weekly"]].to_numpy().tolist() == [[True, True], [False, False]]
    assert known_model().table["missing"].tolist() == pytest.approx([0.03, 0.03], abs=0.015)


def test_a_delay_between_columns_is_kept():
    air = known(3)["air"]
    paths = plflab.fit_paths(pd.DataFrame({"west": air, "east": air.shift(2)})).simulate("60D", 20, seed=1)
    e = paths.to_numpy().reshape(20, -1, 2)
    e = e - e.mean(axis=0)
    assert np.argmax([correlation(e[:, 6:, 1], e[:, 6 - lag : e.shape[1] - lag, 0]) for lag in range(6)]) == 2


def test_pv_keeps_its_correlation_with_a_column_that_has_no_nights():
    load, air = known(3)["load"], known(3)["air"] - true_means(known(3).index)["air"]
    sun = np.cos(2 * np.pi * (load.index.tz_convert("UTC").hour.to_numpy() - 11) / 24).clip(0).round(9)
    model = plflab.fit_paths(pd.DataFrame({"load": load, "pv": sun * (5 + air)}))
    assert model.table["nights"].tolist() == [False, True]
    paths = model.simulate("365D", 10, seed=1)
    noon = paths.loc[0].index.tz_convert("UTC").hour == 11
    found = correlation(noise(paths)[:, noon, 0], paths["pv"].to_numpy().reshape(10, -1)[:, noon])
    assert found == pytest.approx(RHO, abs=4 * (1 - RHO**2) / np.sqrt(3 * 365) + 0.04)


def test_without_memory_each_hour_has_the_same_values_in_another_order():
    kept, lost = (noise(known_model().simulate("20D", seed=1, memory=each)) for each in (True, False))
    assert np.array_equal(np.sort(kept, axis=0), np.sort(lost, axis=0))
    assert correlation(lost[..., 0], lost[..., 1]) == pytest.approx(correlation(kept[..., 0], kept[..., 1]))
    lost -= lost.mean(axis=0)
    assert abs(correlation(lost[:, 1:], lost[:, :-1])) < 5 / np.sqrt(lost[..., 0].size)
    alone = noise(known_model().simulate("60D", paths=1, seed=1, memory=False))
    assert abs(correlation(alone[:, 1:], alone[:, :-1])) < 0.2


def test_paths_continue_from_the_end_unless_they_are_stationary():
    records = known(3).copy()
    records.iloc[-30:] = true_means(records.index[-30:]) + 2
    records.iloc[-500:, 1] = np.nan  # this column has nothing to continue from
    model = plflab.fit_paths(records)
    continued = noise(model.simulate("1h", 400, seed=1))[:, 0]
    assert continued.mean(axis=0) == pytest.approx([2 * PHI, 0], abs=0.45)
    # The truths are 0.44 and 1. The first lies in one hour's tail, which a few dozen days describe.
    assert 0.2 < continued[:, 0].std() < 0.75 < continued[:, 1].std() < 1.25
    later = pd.DatetimeIndex([records.index[-1] + 2 * HOUR])
    for paths in (model.simulate("1h", 400, seed=1, start="stationary"), model.simulate(later, 400, seed=1)):
        assert noise(paths).mean() == pytest.approx(0, abs=0.45)
        assert noise(paths).std() == pytest.approx(1, rel=0.25)


def test_the_layout_and_the_days_of_23_and_25_hours():
    paths = known_model().simulate("90D", paths=2, seed=1)
    times = pd.date_range("2021-01-01", "2021-03-31 23:00", freq="h", tz="Europe/Berlin")
    assert len(times) == 90 * 24 - 1
    assert paths.index.equals(pd.MultiIndex.from_product([range(2), times]))
    assert (paths.index.names, list(paths)) == (["path", "time"], ["load", "air"])
    autumn = pd.date_range("1999-10-31", "1999-10-31 23:00", freq="h", tz="Europe/Berlin")
    local, utc = (known_model().simulate(each, 2, seed=1) for each in (autumn, autumn.tz_convert("UTC")))
    assert len(local.loc[0]) == 25
    assert np.array_equal(local, utc)


def test_a_seed_repeats_and_bounds_clip():
    first, again, other = (known_model().simulate("2D", 50, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    top = first["air"].quantile(0.9)
    clipped = known_model().simulate("2D", 50, seed=1, bounds=(None, {"air": top}))
    assert clipped.equals(first.assign(air=first["air"].clip(upper=top)))
    with pytest.warns(PlflabWarning, match="100% of the values of column 'load'"):
        known_model().simulate("2D", 5, bounds=(None, {"load": 1}))


def test_constant_regular_and_collinear_columns_stay_so():
    load = known(2)["load"]
    regular = 1.0 * (load.index.weekday < 5)
    records = pd.DataFrame({"mw": load, "kw": 1000 * load, "zero": 0, "fixed": -3.3, "shift": regular})
    paths = plflab.fit_paths(records).simulate("9D", 5, seed=1)
    assert paths["kw"].to_numpy() == pytest.approx(1000 * paths["mw"].to_numpy(), rel=1e-3)
    assert (paths[["zero", "fixed"]] == [0, -3.3]).all(axis=None)
    assert paths["shift"].to_numpy() == pytest.approx(
        1.0 * (paths.index.get_level_values("time").weekday < 5)
    )


def test_the_correlation_comes_from_the_overlap():
    records = known().copy()
    records.loc[:"2016", "load"] = records.loc["2019":, "air"] = np.nan
    e = noise(plflab.fit_paths(records).simulate("365D", 10, seed=1))
    # The hours outside the overlap add noise, so the standard error is that of unrelated columns.
    n = 2 * 8760 * (1 - PHI**2) / (1 + PHI**2)
    assert correlation(e[..., 0], e[..., 1]) == pytest.approx(RHO, abs=4 / np.sqrt(n))

    records.loc[:"2018", "load"] = np.nan
    with pytest.warns(PlflabWarning, match="correlation is unknown: 'load' and 'air'"):
        e = noise(plflab.fit_paths(records).simulate("365D", 10, seed=1))
    assert abs(correlation(e[..., 0], e[..., 1])) < 0.06


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.loc["2020"], "only about a year of 'load'"),
        (lambda x: x + 5 * (x.index.year == 2020), "level of 'load' differs"),
        (lambda x: x + np.linspace(0, 8, len(x)), "level of 'load' differs"),
        (lambda x: x.mask(x.index == x.index[99], -9999), "-9999 .* looks like a fault"),
    ],
)
def test_doubtful_records_give_a_warning(change, message):
    with pytest.warns(PlflabWarning, match=message):
        plflab.fit_paths(change(known(2)["load"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.to_numpy(), "give a DataFrame"),
        (lambda x: x.reset_index(drop=True), "does not hold times"),
        (lambda x: x.loc["2020-01":"2020-08"], "a whole year"),
        (lambda x: x.dropna().iloc[:1], "a whole year"),
        (lambda x: x.resample("D").mean(), "hourly values"),
        (lambda x: x.resample("30min").ffill(), "resample"),
        (lambda x: x.tz_localize(None), "twice"),
        (lambda x: x.assign(air=np.nan), "'air' is empty"),
        (lambda x: x.assign(air=np.inf), "infinite"),
        (lambda x: x.assign(air="warm"), "convert it to numbers"),
        (lambda x: x[np.arange(len(x)) % 5 > 0], "so many gaps"),
    ],
)
def test_unusable_records_are_refused(change, message):
    with pytest.raises(PlflabError, match=message):
        plflab.fit_paths(change(known(2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"times": each}, "give whole hours") for each in (24, "24", "soon", "-1D", "90min", "", "NaT")],
        ({"times": pd.date_range("2030", periods=4, freq="15min")}, "between the hours"),
        ({"times": pd.date_range("2030", periods=4, freq="h")[::-1]}, "out of order"),
        ({"times": pd.date_range("2030", periods=4, freq="h"), "start": "end"}, "needs times from 2021"),
        ({"start": "now"}, "start is 'now'"),
        ({"paths": 0}, "paths is 0"),
        ({"memory": "no"}, "True or False"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(PlflabError, match=message):
        known_model().simulate(**{"times": "1D", **options})


@settings(max_examples=8)
@given(
    zone=st.sampled_from([None, "UTC", "Australia/Sydney", "Asia/Kolkata", "America/Santiago"]),
    first=st.integers(0, 8760),
    days=st.integers(366, 600),
    scale=st.sampled_from([1e-6, 1.0, -1e6]),
    offset=st.integers(-30_000, 30_000),
    step=st.integers(1, 30),
)
def test_paths_are_finite_near_the_record_and_keep_its_sign(zone, first, days, scale, offset, step):
    times = pd.date_range("2019", periods=first + 24 * days, freq="h", tz=zone)[first:]
    rng = np.random.default_rng(first)
    records = pd.Series(scale * rng.gamma(0.5, size=len(times)), times).sample(frac=0.95, random_state=rng)
    wanted = pd.date_range(times[-1] + offset * HOUR, periods=20, freq=step * HOUR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlflabWarning)
        paths = plflab.fit_paths(records).simulate(wanted, 3, seed=1)
    assert paths.loc[2].index.equals(wanted)
    assert (paths["value"] / scale).between(0, 1.151 * (records / scale).max()).all()


if __name__ == "__main__":
    for name in MEASURED:
        table = statistics(name)
        print(
            name, *("{}: {:.2f} ± {:.2f}".format(of, *coverage(name, of)) for of in ("hours", "max", "sum"))
        )
        rows = {"record": table.iloc[0], "paths": table.iloc[1:].mean(), "±": table.iloc[1:].std()}
        print(pd.DataFrame(rows).T.round(3))
        past, year, _ = held_out(name)
        past, record = past[MEASURED[name]], year[MEASURED[name]]
        shuffled = plflab.fit_paths(past).simulate(year.index, 60, seed=1, memory=False)[MEASURED[name]]
        above = (shuffled.to_numpy().reshape(60, -1) > past.quantile(0.9)) & record.notna().to_numpy()
        print(f"spell with memory=False: {mean_spell(above.ravel()):.1f}\n")
