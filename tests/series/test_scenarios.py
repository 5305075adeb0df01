"""What scenarios must keep of the record. The scatter of independent paths gives the standard errors."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import plflab
from plflab import fit_scenarios

CORRELATION = np.array([[1, 0.8, -0.3], [0.8, 1, -0.2], [-0.3, -0.2, 1]])


def ar_garch(steps, seed, ar=0.6, arch=0.2, garch=0.7, columns=3):
    noise = np.random.default_rng(seed).standard_normal((steps, columns))
    shocks, variance = np.zeros_like(noise), np.ones(columns)
    for step, z in enumerate(noise):
        shocks[step] = np.sqrt(variance) * z
        variance = 1 - arch - garch + arch * shocks[step] ** 2 + garch * variance
    return signal.lfilter([1], [1, -ar], shocks, axis=0)


def lag_one(x):
    """The autocorrelation along the last axis but one."""
    x = x - x.mean(axis=-2, keepdims=True)
    return (x[..., 1:, :] * x[..., :-1, :]).sum(axis=-2) / (x**2).sum(axis=-2)


def assert_typical(statistic, record, paths):
    """The record's statistic could be that of one more path as long as the record."""
    simulated = np.array([statistic(path) for path in paths])
    assert np.all(np.abs(statistic(record) - simulated.mean(axis=0)) < 5 * simulated.std(axis=0))


@pytest.fixture(scope="module")
def record():
    variances, vectors = np.linalg.eigh(CORRELATION)
    x = ar_garch(2000, 1) @ (vectors * np.sqrt(variances)).T
    return pd.DataFrame(
        {"skewed": 40 * np.exp(0.3 * x[:, 0]), "bounded": np.tanh(x[:, 1] / 2), "plain": x[:, 2]}
    )


@pytest.fixture(scope="module")
def models(record):
    return {name: fit_scenarios(record, model=name) for name in ("ar", "garch", "ar-garch")}


@pytest.fixture(scope="module")
def long_paths(models):
    return {name: model.simulate(2000, 60, seed=2, start="stationary") for name, model in models.items()}


def assert_marginals_kept(record, draws):
    levels = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
    below = (draws[:, None] <= np.quantile(record, levels, axis=0, method="hazen")).mean(axis=0)
    error = np.sqrt(levels * (1 - levels) / len(draws))[:, None]
    assert np.all(np.abs(below - levels[:, None]) < 5 * error)


@pytest.mark.parametrize("name", ["ar", "garch", "ar-garch"])
def test_marginals_are_kept(record, models, name):
    assert_marginals_kept(record, models[name].simulate(1, 20_000, seed=3, start="stationary")[:, 0])


def test_marginals_are_kept_where_the_normal_cdf_would_bend_them():
    record = ar_garch(3000, 4, ar=0, arch=0.45, garch=0.5, columns=1)
    model = fit_scenarios(record, model="garch", garch_order=(1, 1))
    assert_marginals_kept(record, model.simulate(1, 20_000, seed=3, start="stationary")[:, 0])
    model._back_transform._quantiles = None
    with pytest.raises(AssertionError):
        assert_marginals_kept(record, model.simulate(1, 20_000, seed=3, start="stationary")[:, 0])


@pytest.mark.parametrize("method", ["pearson", "spearman"])
@pytest.mark.parametrize("name", ["ar", "garch", "ar-garch"])
def test_correlation_between_sites_is_kept(record, long_paths, name, method):
    def pairs(x):
        return pd.DataFrame(x).corr(method).to_numpy()[np.triu_indices(3, 1)]

    assert_typical(pairs, record.to_numpy(), long_paths[name])


@pytest.mark.parametrize(
    "shape", [lambda x: np.tanh(3 * x), lambda x: x.clip(0.3)], ids=["two modes", "ties"]
)
@pytest.mark.parametrize("season", [None, 91])
def test_correlation_is_kept_where_the_scores_alone_would_lose_it(shape, season):
    rng = np.random.default_rng(1)
    record = shape(rng.standard_normal((1500, 1)) + 0.3 * rng.standard_normal((1500, 2)))
    record += (record > 0.9) * (record < 1) * rng.normal(0, 0.1, record.shape)  # clear days differ locally

    def error(correlation):
        model = fit_scenarios(record, model="ar", season=season, correlation=correlation)
        days = model.simulate(365, 100, seed=1).reshape(-1, 2)
        return abs(np.corrcoef(days.T)[0, 1] - np.corrcoef(record.T)[0, 1])

    # The search stops within 0.002. It and this test each have a standard error of up to 0.0015.
    kept, lost = error("pearson"), error("scores")
    assert kept < min(0.002 + 4 * np.hypot(0.0015, 0.0015), lost)
    assert lost > 0.002 + 4 * 0.0015


def test_correlations_that_no_mixing_reaches_are_reported():
    record = np.random.default_rng(1).standard_normal((300, 3))
    record[0, :2] = record[1, 1:] = 60  # outliers that the middle column shares with each of the others
    with pytest.warns(plflab.PlflabWarning, match="miss the correlation of . and . by"):
        fit_scenarios(record, model="ar").simulate(1, 1, seed=1)


def test_autocorrelation_is_kept_by_the_models_with_lags(record, long_paths):
    assert_typical(lag_one, record.to_numpy(), long_paths["ar"])
    assert_typical(lag_one, record.to_numpy(), long_paths["ar-garch"])
    lost = lag_one(long_paths["garch"])[:, 2]  # in a skewed column, clustering itself leaves a little
    assert abs(lost.mean()) < 4 * stats.sem(lost)


def test_volatility_clustering_is_kept_by_the_models_with_garch(record, long_paths):
    def clustering(x):
        shocks = x[1:, 2:] - 0.6 * x[:-1, 2:]
        return lag_one(np.abs(shocks - shocks.mean()))

    assert_typical(clustering, record.to_numpy(), long_paths["ar-garch"])
    without = np.mean([clustering(path) for path in long_paths["ar"]])
    assert without < clustering(record.to_numpy()) / 2


def test_components_are_uncorrelated_and_agree_with_scikit_learn(models):
    from sklearn.decomposition import PCA

    model = models["ar"]
    peer = PCA().fit(model.scores)
    assert model.components.corr().to_numpy() == pytest.approx(np.eye(3), abs=1e-10)
    assert model.table.variance_share.to_numpy() == pytest.approx(peer.explained_variance_ratio_)
    assert np.abs(peer.components_ @ model.loadings.to_numpy()) == pytest.approx(np.eye(3), abs=1e-8)


def test_paths_continue_from_the_end_unless_stationary():
    record = ar_garch(3000, 5, ar=0.9, arch=0, garch=0, columns=1)
    record = record[: 2000 + np.abs(record[2000:] - 3.5).argmin() + 1]
    model = fit_scenarios(record, model="ar", ar_order=1)
    # The slope, the mean and the quantiles are estimates, which leave an error of about 0.1 here.
    assert model.simulate(3, 4000, seed=1).mean(axis=0)[:, 0] == pytest.approx(
        3.5 * 0.9 ** np.r_[1:4], abs=0.3
    )
    first = model.simulate(1, 4000, seed=1, start="stationary").ravel()
    assert abs(first.mean() - record.mean()) < 4 * stats.sem(first)


def test_kilowatts_and_megawatts_give_the_same(record, models):
    factors = np.array([1e3, 1e-6, 1e9])
    scaled = fit_scenarios(record * factors)
    pd.testing.assert_frame_equal(scaled.table, models["ar-garch"].table)
    np.testing.assert_allclose(
        scaled.simulate(20, 50, seed=1) / factors, models["ar-garch"].simulate(20, 50, seed=1)
    )


def test_a_generator_is_a_seed(models):
    model, generator = models["ar-garch"], np.random.default_rng(1)
    first, second = (model.simulate(5, 10, seed=generator) for _ in range(2))
    assert np.array_equal(first, model.simulate(5, 10, seed=np.random.default_rng(1)))
    assert not np.array_equal(first, second)


def test_a_seed_fixes_the_paths_and_a_longer_run_begins_with_the_shorter(models):
    model = models["ar-garch"]
    assert np.array_equal(model.simulate(30, 10, seed=1)[:, :5], model.simulate(5, 10, seed=1))
    assert not np.array_equal(model.simulate(5, 10, seed=1), model.simulate(5, 10, seed=2))


def test_step_8_adds_by_name_and_counts_what_it_clips(record, models):
    model = models["ar"]
    predictable = pd.DataFrame({"plain": np.linspace(3, 4, 10), "bounded": 5.0, "skewed": 0.0})
    free = model.simulate(10, 500, seed=1) + predictable[record.columns].to_numpy()
    kept = model.simulate(10, 500, seed=1, predictable=predictable, bounds=(0, {"skewed": 150}))
    assert np.array_equal(kept, free.clip(0, [150, np.inf, np.inf]))
    assert model.clipped.below.tolist() == [0, 0, (free[..., 2] < 0).mean()]
    assert model.clipped.above.tolist() == [(free[..., 0] > 150).mean(), 0, 0]
    assert model.clipped.mean_shift.to_numpy() == pytest.approx((kept - free).mean(axis=(0, 1)))
    assert model.clipped.any().all()
    with pytest.warns(plflab.PlflabWarning, match="100% of the values of column 'skewed'"):
        model.simulate(10, 50, seed=1, bounds=(None, [1, 9, 9]))


def test_a_season_gives_winter_its_own_spread():
    days = pd.date_range("2013-01-01", "2015-12-31", tz="UTC")
    size = 1.1 - np.cos(2 * np.pi * np.arange(len(days)) / 365)
    record = pd.Series(size * np.random.default_rng(1).standard_normal(len(days)), days)
    pooled = fit_scenarios(record, model="ar").simulate(365, 2000, seed=1)
    seasonal = fit_scenarios(record, model="ar", season=61).simulate(365, 2000, seed=1)
    for day in (0, 182):
        near = record[(np.arange(len(days)) - day + 30) % 365 <= 60]
        error = np.sqrt((stats.kurtosis(near) + 2) / (4 * 2000))
        assert seasonal[:, day].std() == pytest.approx(near.std(), rel=5 * error)
    assert pooled[:, 0].std() > 5 * seasonal[:, 0].std()


def test_ties_keep_their_share():
    record = ar_garch(1500, 6, arch=0, garch=0, columns=2).clip(0.3) - 0.3
    draws = fit_scenarios(record, model="ar").simulate(1, 10_000, seed=1, start="stationary")[:, 0]
    assert draws.min() == 0
    assert (draws == 0).mean(axis=0) == pytest.approx((record == 0).mean(axis=0), abs=4 * 0.5 / 100)


def test_constant_and_collinear_columns_stay_so():
    x = ar_garch(300, 7, columns=1)[:, 0]
    model = fit_scenarios(pd.DataFrame({"x": x, "night": 0.0, "twice": 2 * x + 1, "minus": -x, "fixed": 7.5}))
    paths = model.simulate(10, 100, seed=1)
    assert model.table.variance_share.tolist() == [1]
    assert (paths[..., 1] == 0).all() and (paths[..., 4] == 7.5).all()
    np.testing.assert_allclose(paths[..., 2], 2 * paths[..., 0] + 1, atol=1e-9)
    np.testing.assert_allclose(paths[..., 3], -paths[..., 0], atol=1e-9)


def test_collinear_columns_stay_so_beside_others():
    x, y = np.exp(ar_garch(400, 7, columns=2) @ [[1, 0.5], [0, 1]] / 2).T
    paths = fit_scenarios(np.column_stack([x, np.full(400, 0.1), y, 3 * x])).simulate(10, 100, seed=1)
    assert (paths[..., 1] == 0.1).all()
    np.testing.assert_allclose(paths[..., 3], 3 * paths[..., 0])


def test_nothing_but_constants():
    model = fit_scenarios(np.full((60, 2), 3.0))
    assert model.table.empty and "2 columns" in repr(model)
    assert np.array_equal(model.simulate(4, 5, seed=1), np.full((5, 4, 2), 3.0))


@pytest.mark.parametrize("kind", [np.array, list, pd.Series])
def test_a_single_column(kind):
    assert fit_scenarios(kind(ar_garch(100, 8)[:, 0]), model="ar").simulate(7, 3, seed=1).shape == (3, 7, 1)


@pytest.mark.filterwarnings("ignore::plflab.PlflabWarning")
@given(st.integers(50, 90), st.integers(1, 3), st.integers(-1, 3), st.integers(0, 999))
def test_any_short_record_gives_values_within_its_range(rows, columns, decimals, seed):
    record = np.random.default_rng(seed).standard_t(2, (rows, columns)).round(decimals)
    paths = fit_scenarios(record, model="ar").simulate(5, 20, seed=seed)
    assert paths.shape == (20, 5, columns)
    assert np.all((record.min(axis=0) <= paths) & (paths <= record.max(axis=0)))


def test_the_table_is_shown_and_names_stay_text(record, models):
    model = models["ar-garch"]
    assert {"variance_share", "ar", "p", "q", "omega", "ar_1", "garch_1", "arch_1"} <= set(model.table)
    assert "PC-3" in repr(model) and "<table" in model._repr_html_()
    assert model.volatility.shape == record.shape


def test_scenarios_feed_a_study(record, models):
    net = plflab.load_network("case9")
    paths = models["ar-garch"].simulate(4, 500, seed=1, predictable=np.tile([50.0, 100, 125], (4, 1)))
    day = paths[:, -1]
    inputs = [plflab.Input("load.p_mw", row, day[:, row]) for row in range(3)]
    study = plflab.Study(net, inputs, correlation=np.corrcoef(day.T))
    batch = study.solve(day)
    supplied = batch["res_ext_grid.p_mw"][:, 0] + net.gen.p_mw.sum() - batch["res_line.pl_mw"].sum(axis=1)
    assert supplied == pytest.approx(day.sum(axis=1), abs=1e-4)
    result, slack = study.run(samples=4000, seed=1), batch["res_ext_grid.p_mw"]
    assert result.mean("res_ext_grid.p_mw")[0] == pytest.approx(slack.mean(), abs=4 * slack.std() / 4000**0.5)


GOOD = pd.DataFrame(ar_garch(100, 9, columns=2), pd.date_range("2020-03-01", periods=100), ["a", "b"])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (GOOD.mask(GOOD.b.max() == GOOD), {}, r"Column 'b' .* nan at 2020-.*fill the gaps"),
        (GOOD.assign(a=np.inf), {}, "is inf"),
        (GOOD.assign(a="x"), {}, "real numbers"),
        (GOOD[:49], {}, "49 rows"),
        (GOOD[[]], {}, "shape"),
        (GOOD[::-1], {}, "sort the rows"),
        (GOOD[["a", "a"]], {}, "two columns named 'a'"),
        (np.ones((60, 2, 2)), {}, "shape"),
        (GOOD, {"model": "garhc"}, "did you mean 'garch'"),
        (GOOD, {"model": "garch", "ar_order": 1}, "no ar_order"),
        (GOOD, {"model": "ar", "garch_order": (1, 1)}, "no garch_order"),
        (GOOD, {"garch_order": (2, 0)}, r"give \(0, 2\)"),
        (GOOD, {"garch_order": 1}, r"give \(p, q\)"),
        (GOOD, {"ar_order": 1.5}, "whole number"),
        (GOOD, {"ar_order": 25}, "at most 20"),
        (GOOD, {"criterion": "hqic"}, "'bic' or 'aic'"),
        (GOOD, {"correlation": 0.5}, "'pearson' or 'scores'"),
        (GOOD, {"season": True}, "from 30 to 365"),
        (GOOD, {"season": 61}, "cover 100 days"),
    ],
)
def test_bad_records_and_options(data, options, message):
    with pytest.raises(plflab.PlflabError, match=message):
        fit_scenarios(data, **options)


@pytest.fixture(scope="module")
def small_model():
    return fit_scenarios(GOOD, model="ar")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps is 0"),
        ({"paths": 2.5}, "paths is 2.5"),
        ({"seed": -1}, "seed is -1"),
        ({"start": "stationery"}, "did you mean 'stationary'"),
        ({"predictable": GOOD}, r"give \(120, 2\)"),
        ({"steps": 100, "predictable": GOOD.rename(columns={"b": "c"})}, "no column 'b'"),
        ({"bounds": 0}, r"give \(low, high\)"),
        ({"bounds": (1, 0)}, "lower first"),
        ({"bounds": (0, np.nan)}, "0.0 and nan"),
        ({"bounds": (0, [1, 2, 3])}, "one for each of a, b"),
        ({"bounds": (0, {"c": 1})}, "no column 'c'"),
    ],
)
def test_bad_requests(small_model, options, message):
    with pytest.raises(plflab.PlflabError, match=message):
        small_model.simulate(**options)


def test_missing_rows_are_reported_but_a_leap_day_or_clock_change_is_not():
    with pytest.warns(plflab.PlflabWarning, match="jumps from 2020-03-10"):
        fit_scenarios(GOOD.drop(GOOD.index[10:12]), model="ar")
    days = pd.date_range("2020-02-01", periods=101, tz="Europe/Berlin").delete(28)
    assert fit_scenarios(GOOD.set_axis(days), model="ar").scores.index.equals(days)


@pytest.mark.parametrize("labels", [GOOD.index.date, GOOD.index.to_period(), GOOD.index.strftime("%Y-%m-%d")])
def test_missing_rows_are_reported_whatever_names_the_days(labels):
    with pytest.warns(plflab.PlflabWarning, match="jumps from 2020-03-10"):
        fit_scenarios(GOOD.set_axis(labels).drop(labels[10:12]), model="ar", ar_order=0)


def test_a_table_of_sites_with_an_unknown_rating_bounds_the_others():
    model = fit_scenarios(GOOD, model="ar", ar_order=0, correlation="scores")
    free = model.simulate(5, 200, seed=1)
    top = np.quantile(free[..., 1], 0.99)
    for high in (pd.Series({"b": top, "a": np.nan, "c": 0}), [None, top]):
        assert np.array_equal(
            model.simulate(5, 200, seed=1, bounds=(None, high)), free.clip(None, [np.inf, top])
        )
    assert free[..., 1].max() > top
