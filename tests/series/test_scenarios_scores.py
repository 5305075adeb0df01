"""The forecast scores against closed forms, and the held-out days against leaks."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from plflab import PlflabError, fit_scenarios, fit_seasonal
from plflab.series import compare_scenarios, crps

ONE_WAVE = partial(fit_seasonal, trend_order=0, harmonics=[1])


def weather(years, columns=("south", "north")):
    days = pd.date_range("2001-01-01", periods=366 * years, tz="UTC")
    days = days[(days.month != 2) | (days.day != 29)][: 365 * years]
    noise = np.random.default_rng(1).standard_normal((len(days), len(columns)))
    wave = 10 * np.sin(2 * np.pi * np.arange(len(days)) / 365)
    return pd.DataFrame(wave[:, None] + signal.lfilter([1], [1, -0.8], noise, axis=0), days, list(columns))


@pytest.mark.parametrize("paths", [2, 50])
@pytest.mark.parametrize("observed", [3.0, 4.5, -4.0])
def test_crps_of_a_normal_distribution_has_its_closed_form_for_any_number_of_paths(paths, observed):
    scores = crps(np.random.default_rng(1).normal(3, 2, (paths, 20_000)), np.full(20_000, observed))
    z = (observed - 3) / 2
    exact = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert scores.mean() == pytest.approx(exact, abs=4 * stats.sem(scores))


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=12), st.floats(-100, 100))
def test_crps_is_its_definition(samples, observed):
    x = np.array(samples)
    pairs = np.abs(x[:, None] - x).sum() / (x.size * (x.size - 1))
    assert crps(x, observed) == pytest.approx(np.abs(x - observed).mean() - pairs / 2, abs=1e-9)


def test_a_known_autoregression_scores_as_theory_says():
    table = compare_scenarios(
        weather(14), regression=ONE_WAVE, models=["ar", "garch"], held_out=1460, horizons=[3, 1], seed=1
    )
    assert table.index[:3].tolist() == [("south", 1, "ar"), ("south", 1, "garch"), ("south", 3, "ar")]
    for (_, horizon, model), row in table.iterrows():
        assert row.forecasts == 1461 - horizon
        # The errors of a model that knows no lags are as persistent as the series.
        days = row.forecasts / (horizon if model == "ar" else 5)
        std = np.sqrt((1 - 0.64**horizon * (model == "ar")) / 0.36)
        assert row.rmse == pytest.approx(std, rel=4 / np.sqrt(2 * days))
        assert row.crps == pytest.approx(std / np.sqrt(np.pi), rel=4 / np.sqrt(2 * days))
        assert row.width == pytest.approx(2 * 1.645 * std, rel=4 / np.sqrt(2 * days))
        assert row.coverage == pytest.approx(0.9, abs=4 * 0.3 / np.sqrt(days))
    worse = table.loc["north", 1, "garch"]
    assert worse.crps_change == pytest.approx(worse.crps - table.crps["north", 1, "ar"])
    assert worse.crps_change > 4 * worse.crps_change_se > 0


def test_the_regression_never_sees_the_held_out_days():
    daily, seen = weather(3), []

    def regression(column):
        seen.append(column.index[-1])
        return ONE_WAVE(column)

    compare_scenarios(daily, regression=regression, models="ar", horizons=1, paths=20, seed=1)
    assert seen == [daily.index[-366]] * 2


@pytest.mark.parametrize("horizon", [1, 4])
def test_a_forecast_knows_its_origin_and_nothing_later(horizon):
    residuals = weather(2).apply(lambda column: ONE_WAVE(column).residuals)
    model = fit_scenarios(residuals[:-40], ar_order=2, garch_order=(0, 1), season=91)
    later = residuals[-40:].to_numpy()
    changed = later + 3 * (np.arange(40) >= 20)[:, None]
    before, after = (next(model._forecasts(each, [horizon], 30, 1)) for each in (later, changed))
    # Forecast number k starts after k of the later days.
    assert np.array_equal(before[:21], after[:21])
    assert not np.allclose(before[21], after[21])


def test_scores_follow_the_unit_and_the_bounds():
    run = partial(compare_scenarios, regression=None, models="ar", held_out=60, horizons=1, paths=50, seed=1)
    daily = weather(1).clip(lower=-10)
    small, large = run(daily), run(1000 * daily)
    np.testing.assert_allclose(large[["rmse", "crps", "width"]], 1000 * small[["rmse", "crps", "width"]])
    pinned = run(daily, bounds=(0, 0))
    np.testing.assert_allclose(pinned.crps, daily[-60:].abs().mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"held_out": 700}, "fewer than 50"),
        ({"horizons": [0]}, "from 1 to 364"),
        ({"level": 90}, "between 0 and 1"),
        ({"models": ["arma"]}, "no model 'arma'"),
        ({"models": []}, "give names"),
        ({"models": {"mine": {"seasons": 61}}}, "did you mean 'season'"),
        ({"regression": "seasonal"}, "give a function"),
        ({"regression": len}, "returned 365"),
        ({"paths": 1}, "paths is 1"),
    ],
)
def test_bad_comparisons(options, message):
    with pytest.raises(PlflabError, match=message):
        compare_scenarios(weather(2), **{"regression": ONE_WAVE, **options})


def test_held_out_days_must_be_the_days_that_the_regression_forecasts():
    daily = weather(2).set_axis(pd.date_range("2003-01-01", periods=730, tz="UTC"))
    with pytest.raises(PlflabError, match="2004-02-29"):
        compare_scenarios(daily, regression=ONE_WAVE)
    with pytest.raises(PlflabError, match="at least 2 paths"):
        crps(np.ones((5, 3)), np.ones(5))


def test_a_generator_is_a_seed_that_all_models_share():
    daily = np.random.default_rng(0).normal(size=100)
    twins = {name: {"model": "ar", "ar_order": 1} for name in "ab"}
    options = {"regression": None, "models": twins, "held_out": 20, "horizons": [1]}
    first, again, other = (
        compare_scenarios(daily, **options, seed=np.random.default_rng(seed)) for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)
    assert (first["crps_change"] == 0).all()
