"""Forecasts from records of every length, against known truths and held-out measurements."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import plflab
from plflab import PlflabError, PlflabWarning, datasets, series
from plflab.series import regression

WEEK = np.array([3.0, 5, 5, 5, 2, -8, -12])  # from Monday
SITE = {"latitude": 39.7, "longitude": -105.2, "tilt": 45, "azimuth": 158}


def truth(dates):
    phase = 2 * np.pi * (dates - pd.Timestamp("2000-01-01", tz=dates.tz)).days.to_numpy() / 365.25
    return pd.Series(100 + 20 * np.cos(phase) + 6 * np.sin(2 * phase) + WEEK[dates.dayofweek], dates)


def record(start, days, seed=0, leap_days=False):
    """The truth with a noise of 1."""
    dates = pd.date_range(start, periods=days + days // 365 + 1)
    dates = dates[leap_days | (dates.strftime("%m-%d") != "02-29")][:days]
    return truth(dates) + np.random.default_rng(seed).normal(size=days)


def rmse(forecast, expected=None):
    errors = forecast - (truth(forecast.index) if expected is None else expected)
    return np.sqrt(np.mean(errors.to_numpy() ** 2))


def week_error(forecast):
    """The largest error in a change from one day to the next, in which the seasons play almost no part."""
    return (forecast - truth(forecast.index)).diff().abs().max()


def told(function, *arguments):
    with warnings.catch_warnings(record=True, action="always", category=PlflabWarning) as caught:
        return function(*arguments), " ".join(str(each.message) for each in caught)


def test_leverage_is_the_variance_of_a_prediction():
    known, wanted = np.split(np.random.default_rng(0).normal(size=(40, 4)), [30])
    for count, found in enumerate(regression.leverages(known, wanted), start=1):
        fit = sm.OLS(np.arange(30), known[:, :count]).fit()
        assert found == pytest.approx(fit.get_prediction(wanted[:, :count]).var_pred_mean.max() / fit.scale)


@pytest.mark.parametrize("days", [340, 364, 365, 366, 395, 729, 730, 731, 7 * 365])
@pytest.mark.parametrize("leap_days", [False, True])
def test_about_a_year_or_more_forecasts_better_than_one_measurement(days, leap_days):
    forecast = plflab.fit_seasonal(record("2015-11-20", days, days, leap_days)).forecast(500)
    assert rmse(forecast) < 1


@pytest.mark.parametrize("seed", range(40))
def test_any_record_gives_a_sane_forecast_and_a_close_one_unless_it_warns(seed):
    rng = np.random.default_rng(seed)
    days = int(np.exp(rng.uniform(np.log(28), np.log(1500))))
    start = pd.Timestamp("2010-01-01") + pd.Timedelta(days=rng.integers(3000))
    observed = record(start, days, seed, leap_days=seed % 2 == 0)
    if seed % 3 == 0 and days > 60:  # a gap, which may reach either end
        first = rng.integers(-days // 6, days)
        observed.iloc[max(first, 0) : first + days // 3] = np.nan
        observed = observed.dropna() if seed % 2 else observed
    terms = [(), (), (None, "consecutive"), (3, [1, 2, 3, 4, 5, 52]), (10,)][seed % 5]
    fit, of_gaps = told(plflab.fit_seasonal, observed, *terms)
    assert of_gaps or fit.fitted.between(40, 160).all()
    forecast, message = told(fit.forecast, 365)
    assert forecast.between(40, 160).all()
    assert week_error(forecast) < 4, "a weekend on the wrong day is off by 10 or more"
    assert "season is a guess" in message or rmse(forecast) < 3
    if days < 300:
        assert "season is a guess" in message


@pytest.mark.parametrize("days", [21, 42, 91, 182])
def test_weeks_or_months_forecast_the_next_week_without_a_warning(days):
    observed = record("2021-02-10", days)
    forecast = plflab.fit_seasonal(observed).forecast(7)
    # The seasons move by up to 0.55 a day, and each weekday's level rests on three measurements or more.
    assert rmse(forecast) < 0.55 * 7 + 3**-0.5


@pytest.mark.parametrize("year", ["2012", "2013"])
def test_one_measured_year_forecasts_the_next_as_well_as_a_copy_of_it(year):
    load = series.clean(datasets.load("load").frame).daily(12).iloc[:, 0]
    observed, following = load.loc[year], load.loc[str(int(year) + 1)]
    fit = plflab.fit_seasonal(observed)
    assert rmse(fit.forecast(365), following) < rmse(following, observed.to_numpy())
    assert told(lambda: fit.forecast(365, extend_trend=True))[0].between(0, 2 * observed.max()).all()


def test_terms_that_the_record_cannot_support_are_fitted_but_do_not_forecast():
    fit = plflab.fit_seasonal(record("2021-01-01", 365).rename("north"), 10, [1, 2, 3], weekdays=True)
    assert (fit.trend_order, fit.harmonics) == (10, [1, 2, 3])
    with pytest.warns(PlflabWarning, match=r"'north'.*uses trend_order=\d and harmonics=\[1, 2"):
        assert rmse(fit.forecast(365)) < 1


def test_a_long_gap_is_bridged_or_named():
    observed = record("2021-01-01", 450)
    observed.iloc[150:250] = np.nan
    assert rmse(plflab.fit_seasonal(observed, weekdays=True).fitted[150:250]) < 1
    with pytest.warns(PlflabWarning, match="across its gaps"):
        plflab.fit_seasonal(observed, 8, range(1, 9))


def test_an_extended_trend_is_right_or_doubted():
    days = np.arange(3 * 365)
    growing = 0.05 * days + 20 * np.cos(2 * np.pi * days / 365)
    for length in (365, 730):
        forecast = plflab.fit_seasonal(growing[:length]).forecast(90, extend_trend=True)
        np.testing.assert_allclose(forecast, growing[length : length + 90], atol=1e-6)
    for fit in (plflab.fit_seasonal((days / 500) ** 6), plflab.fit_seasonal(growing[:730], 10, [1])):
        with pytest.warns(PlflabWarning, match="where its trend leads"):
            fit.forecast(365, extend_trend=True)


def test_the_week_is_the_thesiss_in_the_fit_and_true_in_the_forecast():
    observed = record("2017-03-01", 1080)  # it ends just before a 29 February
    default, thesis, true = (plflab.fit_seasonal(observed, weekdays=each) for each in (None, False, True))
    assert 52 in default.harmonics and default.fitted.equals(thesis.fitted)
    assert default.forecast(60).equals(true.forecast(60))
    assert week_error(default.forecast(60)) < 1 < 5 < week_error(thesis.forecast(60))
    assert true.residuals.std() == pytest.approx(1, abs=4 / np.sqrt(2 * 1080))
    assert week_error(plflab.fit_seasonal(observed, 1, [1, 2, 52]).forecast(60)) < 1
    assert plflab.fit_seasonal(observed, 1, [1, 2]).forecast(60).diff().abs().max() < 1, "no week was asked"
    with pytest.raises(PlflabError, match="weekdays is 'yes'"):
        plflab.fit_seasonal(observed, weekdays="yes")


def test_a_true_week_forecasts_measured_load_better():
    load = series.clean(datasets.load("load").frame).daily(8).iloc[:, 0]
    true, thesis = (plflab.fit_seasonal(load[:-365], weekdays=each).forecast(365) for each in (None, False))
    assert rmse(true.diff()[1:], load.diff()[-364:]) < rmse(thesis.diff()[1:], load.diff()[-364:])


def test_without_dates_the_week_is_counted_and_a_dropped_day_is_noticed():
    whole = record("2019-01-01", 1028, leap_days=True)
    forecast = plflab.fit_seasonal(whole.to_numpy()[:1000]).forecast(28)
    assert rmse(forecast.set_axis(whole.index[1000:])) < 1
    with pytest.warns(PlflabWarning, match="slips by a day"):
        plflab.fit_seasonal(record("2019-01-01", 1000).to_numpy()).forecast(28)


def test_weekends_that_were_never_measured_are_named():
    observed = record("2021-01-04", 800)
    fit = plflab.fit_seasonal(observed[observed.index.dayofweek < 5])
    with pytest.warns(PlflabWarning, match="never measured"):
        forecast = fit.forecast(28)
    assert rmse(forecast[forecast.index.dayofweek < 5]) < 1


def test_many_leap_days_are_named():
    with pytest.warns(PlflabWarning, match="29 February 5 times"):
        plflab.fit_seasonal(record("2001-01-01", 20 * 365, leap_days=True), 1, [1]).forecast(1)


@pytest.mark.parametrize("days", [28, 90, 183, 364, 365, 366])
def test_measured_pv_is_forecast_within_the_arrays_range(days):
    output = series.clean(datasets.load("pv").frame).daily(12).iloc[:, 0]
    for start in (0, 100, 200, 300):
        forecast, message = told(series.fit_pv(output[start : start + days], **SITE).forecast, 365)
        assert forecast.between(0, 1.2 * output.max()).all()
        assert ("too little of the year" in message) == ("season is a guess" in message) == (days < 364)


def test_held_out_scores_count_the_week_once():
    table = series.compare_scenarios(record("2017-01-01", 1460), models="ar", horizons=1, seed=1)
    assert table.width.item() == pytest.approx(2 * 1.645, rel=4 / np.sqrt(2 * 365))
    assert table.rmse.item() == pytest.approx(1, rel=4 / np.sqrt(2 * 365))


@pytest.mark.parametrize("steps", [7, 60])
@pytest.mark.parametrize("dated", [True, False])
def test_scenarios_count_the_week_once_or_warn(steps, dated):
    observed = record("2017-01-01", 1095)

    def paths(*terms, **options):
        fit = plflab.fit_seasonal(observed if dated else observed.to_numpy(), *terms, **options)
        model = plflab.fit_scenarios(fit.residuals, model="ar")
        return model.simulate(steps, 500, seed=1, predictable=fit.forecast(steps))

    assert paths(weekdays=True).std(axis=0).mean() == pytest.approx(1, abs=4 / np.sqrt(2 * 500))
    paths(1, [1, 2])  # the week is in the residuals alone
    with pytest.warns(PlflabWarning, match="count it twice.*weekdays=True"):
        paths()
