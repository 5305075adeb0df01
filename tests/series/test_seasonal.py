"""The trend-and-harmonics model against statsmodels, known terms, and the thesis's tables."""

import csv

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import plflab
from plflab import series
from plflab._core.installation import shipped

DAYS = np.arange(1, 5 * 365 + 1)


def wave(harmonic, amplitude, days=DAYS):
    return amplitude * np.sin(2 * np.pi * harmonic * days / 365 + harmonic)


def truth(days=DAYS):
    return 100 + 0.02 * days - 8e-6 * days**2 + wave(1, 20, days) + wave(52, 9, days) + wave(3, 5, days)


def noisy(seed=0):
    return truth() + np.random.default_rng(seed).normal(0, 2, DAYS.size)


def dated(values):
    dates = pd.date_range("2012-01-01 11:00", periods=len(values) + 2, freq="D", tz="Etc/GMT+6")
    return pd.Series(values, dates[~((dates.month == 2) & (dates.day == 29))][: len(values)], name="zone")


def test_known_terms_are_found_in_order_of_strength():
    fit = plflab.fit_seasonal(noisy())
    assert (fit.trend_order, fit.harmonics) == (2, [1, 52, 3])
    # Nine parameters leave an error whose mean square is 9 σ² / n, a chi-square that is below 30 with 99.9 %.
    assert np.mean((fit.fitted - truth()) ** 2) < 30 * 4 / DAYS.size
    assert fit.cv_percent == pytest.approx(100 * 2 / truth().mean(), rel=4 / np.sqrt(2 * DAYS.size))
    consecutive = plflab.fit_seasonal(noisy(), harmonics="consecutive")
    assert consecutive.harmonics == [1, 2, 3]
    assert consecutive.bic > fit.bic


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(0, 8))
def test_every_candidates_score_is_that_of_its_own_fit_on_plain_powers(seed, order, count):
    values = noisy(seed)
    values[np.random.default_rng(seed).integers(DAYS.size, size=40)] = np.nan
    ranked = series.dominant_frequencies(values).index[:count]
    phases = 2 * np.pi * np.outer(DAYS, ranked) / 365
    design = np.c_[np.vander(DAYS / 1000, order + 1), np.sin(phases), np.cos(phases)]
    expected = sm.OLS(values, design, missing="drop").fit()
    assert plflab.fit_seasonal(values).scores.loc[order, count] == pytest.approx(expected.bic, abs=1e-6)
    fixed = plflab.fit_seasonal(values, order, list(ranked))
    np.testing.assert_allclose(fixed.fitted, expected.predict(design), atol=1e-8)
    assert fixed.bic == pytest.approx(expected.bic)
    assert (fixed.residuals.isna() == np.isnan(values)).all()


def test_the_ranking_goes_by_years_then_by_places():
    year = DAYS[:365]
    rest = sum(wave(100 + k, 1 - k / 100, year) for k in range(30))
    amplitudes = [{7: 9, 5: 8, 20: 7, 40: 30}, {5: 9, 20: 8, 7: 7, 9: 30}, {5: 9, 7: 8, 9: 30}]
    values = np.concatenate([rest + sum(wave(*each, year) for each in terms.items()) for terms in amplitudes])
    table = series.dominant_frequencies(values)
    assert table.index[:2].tolist() == [5, 7]
    assert table.loc[7].tolist() == [2, 4, 3, 3, 9]
    assert table[table.years == 2].index.tolist() == [9, 20]
    assert 40 not in table.index


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_choice_does_not_depend_on_the_unit(scale):
    fit = plflab.fit_seasonal(noisy() * scale)
    assert (fit.trend_order, fit.harmonics) == (2, [1, 52, 3])


@pytest.mark.parametrize("level", [0.0, 5.0])
def test_a_constant_gets_the_smallest_model(level):
    fit = plflab.fit_seasonal(np.full(800, level))
    assert (fit.trend_order, fit.harmonics) == (1, [])
    with pytest.raises(plflab.PlflabError, match="no density"):
        fit.density([0.0])


def test_days_are_counted_by_the_calendar_without_leap_days():
    whole = plflab.fit_seasonal(dated(truth()), 2, [1, 52, 3])
    holed = plflab.fit_seasonal(dated(truth()).drop(dated(truth()).index[400:433]), 2, [1, 52, 3])
    assert max(whole.residuals.abs().max(), holed.residuals.abs().max()) < 1e-9


def test_a_forecast_repeats_the_last_years_trend_unless_told_to_extend_it():
    fit = plflab.fit_seasonal(dated(truth()[:1460]), 2, [1, 52, 3])
    future = fit.forecast(400)
    assert future.index[:365].equals(dated(truth()).index[1460:])
    np.testing.assert_allclose(future[240:365], truth()[1335:1460], atol=0.01)
    assert future.iloc[0] == pytest.approx(truth()[1460], abs=0.02)  # one day of the trend's slope
    np.testing.assert_allclose(fit.forecast(365, extend_trend=True), truth()[1460:])

    wiggly = plflab.fit_seasonal(noisy(), 10, [1])
    assert wiggly.forecast(1000).between(truth().min(), truth().max()).all()
    step = plflab.fit_seasonal(0.1 * DAYS, 1, []).forecast(800).diff().abs().max()
    assert step < 0.1 * 365 / 30, "a year's growth is given back gradually"
    assert wiggly.forecast(1000, extend_trend=True).abs().max() > 1000


def test_the_density_is_the_printed_kernel_estimate():
    fit = plflab.fit_seasonal(noisy())
    residuals, x = fit.residuals.to_numpy(), np.array([-3.0, 0.0, 5.0])
    width = (4 * residuals.std(ddof=1) ** 5 / (3 * residuals.size)) ** 0.2
    kernels = np.exp(-0.5 * ((x[:, None] - residuals) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    np.testing.assert_allclose(fit.density(x), kernels.mean(axis=1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(20),), "20 measured days.*harmonics="),
        ((np.ones(100), None, "dominant"), "100 measured days.*harmonics="),
        ((np.ones(3), 3, [1]), "too few"),
        ((np.full(400, np.nan), 1, [1]), "0 measured days"),
        (([], 1, [1]), "0 measured days"),
        ((np.ones((400, 2)),), r"shape \(400, 2\)"),
        ((pd.DataFrame(np.ones((400, 2))),), "2 columns"),
        (([1.0, np.inf],), "at 1 is inf"),
        ((["a", "b"],), "real numbers"),
        ((pd.Series(1.0, pd.date_range("2020", periods=999, freq="h")),), "one value a day"),
        ((np.ones(400), 1.5), "trend_order is 1.5"),
        ((np.ones(400), 1, 3), "harmonics is 3; give a list"),
        ((np.ones(400), 1, [1, 1]), "different whole numbers"),
        ((np.ones(400), 1, [183]), "from 1 to 182"),
        ((np.ones(400), 1, ""), "harmonics is ''"),
        ((np.ones(400), 1, "dominat"), "did you mean 'dominant'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(plflab.PlflabError, match=message):
        plflab.fit_seasonal(*arguments)


@pytest.fixture(scope="module")
def ercot(reference_data):
    return series.clean(plflab.read_timeseries(reference_data / "ercot_zones_2012_2016.csv"))


def test_table_2_3_a(ercot):
    models = series.seasonal_models(ercot.daily(17)["coast"])
    assert (models["M4"].trend_order, models["M4"].harmonics) == (2, [1, 52, 2, 6])
    assert (models["M3"].trend_order, models["M3"].harmonics) == (2, [1, 2, 3])
    assert [models[name].bic for name in ("M2", "M3", "M4")] == pytest.approx(
        [31590.77, 31570.11, 31594.83], abs=0.01
    )


def test_table_3_3(ercot):
    hourly = series.by_hour(ercot, lambda daily: plflab.fit_seasonal(daily, 3, [1, 2, 3, 4, 5]), [12])
    with (shipped("data") / "ledger" / "prusty-preprocessing.csv").open(encoding="utf-8") as rows:
        printed = {row["id"]: float(row["printed"]) for row in csv.DictReader(rows)}
    found = hourly.correlations.after[12]
    assert len(found) == 28
    for (first, second), correlation in found.items():
        assert correlation == pytest.approx(printed[f"prusty-3.3-{first}-{second}"], abs=0.002)


@pytest.mark.parametrize("kind", ["date", "period", "text", "row number", "every 24th row"])
def test_gaps_count_whatever_names_the_days(kind):
    dates = pd.date_range("2013-01-01", periods=1095)
    index = {
        "date": dates.date,
        "period": dates.to_period(),
        "text": dates.strftime("%Y-%m-%d"),
        "row number": np.arange(1095),
        "every 24th row": 11 + 24 * np.arange(1095),
    }[kind]
    whole = pd.Series(truth()[:1095], index)
    fit = plflab.fit_seasonal(pd.concat([whole.iloc[:300], whole.iloc[400:]]), 2, [1, 52, 3])
    assert fit.residuals.abs().max() < 1e-9


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2013-06-01", periods=800, tz="Europe/Berlin"),
        pd.date_range("2013-06-01 10:00", periods=800, tz="UTC").tz_convert("Europe/Berlin"),
        pd.RangeIndex(20, 820),
        pd.Index(11 + 24 * np.arange(800)),
    ],
    ids=["clock time", "standard time", "row number", "every 24th row"],
)
def test_a_forecast_has_the_labels_of_the_days_that_follow(labels):
    fit = plflab.fit_seasonal(pd.Series(truth()[:400], labels[:400]), 1, [1])
    assert fit.forecast(400).index.equals(labels[400:])


def test_a_density_needs_finite_points():
    with pytest.raises(plflab.PlflabError, match="x holds nan"):
        plflab.fit_seasonal(noisy(), 1, [1]).density([0, np.nan])
