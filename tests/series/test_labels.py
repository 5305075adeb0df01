"""Labelled values are paired by their labels, or the user is told."""

import numpy as np
import pandas as pd
import pytest

import plflab
from plflab import PlflabError, PlflabWarning, series

DAYS = pd.date_range("2021-01-01 11:00", periods=410, tz="Europe/Berlin")
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), DAYS[:400])
ADDED = pd.DataFrame(np.arange(20.0).reshape(10, 2), DAYS[400:])


@pytest.fixture(scope="module")
def model():
    return plflab.fit_scenarios(NOISE, model="ar")


@pytest.mark.parametrize(
    "given",
    [
        ADDED[::-1],
        ADDED[[1, 0]],
        ADDED.tz_convert("UTC"),
        ADDED.tz_localize(None),
        ADDED.set_axis(ADDED.index.date)[::-1],
        ADDED.set_axis(list("abcdefghij")),
    ],
)
def test_predictable_values_go_by_their_labels(model, given):
    expected = model.simulate(10, 3, seed=1) + ADDED.to_numpy()
    np.testing.assert_allclose(model.simulate(10, 3, seed=1, predictable=given), expected)


@pytest.mark.parametrize("shift", ["1D", "-100D", "6h"])
def test_predictable_values_of_other_times_are_named_where_time_matters(model, shift):
    shifted = ADDED.shift(freq=shift)
    model.simulate(10, 3, predictable=shifted, start="stationary")
    with pytest.warns(PlflabWarning, match="residuals of other times"):
        model.simulate(10, 3, predictable=shifted)
    with pytest.warns(PlflabWarning, match="residuals of other times"):
        plflab.fit_scenarios(NOISE, model="ar", season=61).simulate(
            10, 3, predictable=shifted, start="stationary"
        )


def test_missing_rows_are_named(model):
    with pytest.warns(PlflabWarning, match="residuals of other times"):
        model.simulate(9, 3, predictable=ADDED.drop(DAYS[404]))
    holed = NOISE.reset_index(drop=True).drop(range(380, 390))
    with pytest.warns(PlflabWarning, match="jumps from 379 to 390"):
        plflab.fit_scenarios(holed, model="ar")
    with pytest.warns(PlflabWarning), pytest.raises(PlflabError, match="390 where the regression has 380"):
        series.compare_scenarios(holed, held_out=40)


def test_crps_pairs_by_label():
    samples, observed = pd.DataFrame({"a": [1.0, 1], "b": [9.0, 9]}), pd.Series({"b": 9.0, "a": 2.0})
    assert series.crps(samples, observed).tolist() == [1, 0]
    assert series.crps(samples, observed.reset_index(drop=True)).tolist() == [8, 7]
    with pytest.raises(PlflabError, match="same labels"):
        series.crps(samples, observed.rename({"a": "c"}))


def test_a_regression_must_keep_the_days():
    def scores(change):
        return series.compare_scenarios(
            NOISE,
            regression=lambda column: plflab.fit_seasonal(change(column), 0, []),
            models="ar",
            held_out=20,
            horizons=1,
            seed=1,
        )

    pd.testing.assert_frame_equal(scores(np.asarray), scores(lambda column: column))
    with pytest.raises(PlflabError, match="370 values for the 380 fitted days"):
        scores(lambda column: column[10:])
    with pytest.raises(PlflabError, match="fitted days have 2021-01-01"):
        scores(lambda column: column.shift(freq="1D") if column.name else column)
