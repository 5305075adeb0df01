"""Fits by hour of the day."""

import numpy as np
import pandas as pd
import pytest
from reference import network

import plflab
from plflab import series

DAYS = 3 * 365


@pytest.fixture(scope="module")
def hourly():
    """Two sites with one seasonal swing, whose noise grows with the hour and has a correlation of -0.5."""
    index = pd.date_range("2013-01-01", periods=24 * DAYS, freq="h", tz="UTC")
    noise = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.5], [-0.5, 1]], len(index))
    season = 200 + 60 * np.sin(2 * np.pi * index.dayofyear.to_numpy() / 365)
    values = season[:, None] + noise * (5 + index.hour.to_numpy()[:, None] / 4)
    return series.by_hour(series.clean(pd.DataFrame(values, index, ["a", "b"])), hours=[1, 13])


def test_spread_and_correlation_before_and_after(hourly):
    for hour, std in ((1, 5), (13, 8)):
        row = hourly.statistics.loc[hour, "b"]
        assert row.std_after == pytest.approx(std, rel=4 / np.sqrt(2 * DAYS))
        assert row.cv_after_percent == pytest.approx(hourly.fits[hour]["b"].cv_percent)
        assert row.cv_before_percent == pytest.approx(np.sqrt(1800 + std**2) / 2, abs=2 * std / np.sqrt(DAYS))
        pair = hourly.correlations.loc[hour, "a", "b"]
        assert pair.after == pytest.approx(-0.5, abs=4 * 0.75 / np.sqrt(DAYS))
        assert pair.before > 0.9


def test_the_values_feed_a_study(hourly):
    values = hourly.values(13)
    inputs = [plflab.Input("load.p_mw", row, values[name] / 2, name=name) for row, name in enumerate("ab")]
    result = plflab.Study(network("case9"), inputs, correlation=values.corr()).run(samples=20_000, seed=1)
    assert result.inputs.corr().loc["a", "b"] == pytest.approx(
        values.corr().loc["a", "b"], abs=3 / np.sqrt(20_000)
    )
    assert result.mean("res_load.p_mw")[0] == pytest.approx(values.a.mean() / 2, abs=16 / np.sqrt(20_000))


def test_bounds_and_bad_calls(hourly):
    values = hourly.values(1, bounds=(195, pd.Series({"b": 203})))
    assert (values.min().tolist(), values.max().b) == ([195, 195], 203)
    assert values.max().a > 210
    with pytest.raises(plflab.PlflabError, match="12 was not fitted; choose from 1, 13"):
        hourly.residuals(12)
    with pytest.raises(plflab.PlflabError, match=r"pass it plflab\.series\.clean"):
        series.by_hour(pd.DataFrame())


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (0, "bounds is 0"),
        ((203, 195), "lower first"),
        ((0, [1, 2, 3]), "one for each of a, b"),
        ((0, pd.Series({"c": 203})), "no column 'c'"),
    ],
)
def test_bad_bounds(hourly, bounds, message):
    with pytest.raises(plflab.PlflabError, match=message):
        hourly.values(1, bounds=bounds)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hours": 12}, "hours is 12"),
        ({"model": [12]}, "give a function"),
        ({"model": len}, "returned 2"),
        ({"hours": [7]}, "Column 'a' at the hour ending 7: The series has 2 measured days"),
    ],
)
def test_bad_models_and_hours(options, message):
    cleaned = series.clean(pd.Series(1.0, pd.date_range("2013", periods=48, freq="h", tz="UTC"), name="a"))
    with pytest.raises(plflab.PlflabError, match=message):
        series.by_hour(cleaned, **options)
