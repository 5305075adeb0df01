"""Resampling measured plants by hour window."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.mixture import GaussianMixture

import plflab
from plflab import PlflabError, fit_resampling

N = 20_000


@pytest.fixture(scope="module")
def record():
    """A year of half hours on a clock with summer time.

    Overcast spells are correlated, and clear ones not.
    """
    index = pd.date_range("2021-01-01", periods=17_520, freq="30min", tz="Europe/Rome")
    rng = np.random.default_rng(0)
    dull = rng.multivariate_normal([1.5, 3], [[0.09, 0.16], [0.16, 0.36]], len(index))
    clear = rng.normal([4, 8], [0.1, 0.2], (len(index), 2))
    values = np.where(rng.random((len(index), 1)) < 0.4, dull, clear)
    return pd.DataFrame(values * ((index.hour >= 6) & (index.hour < 20))[:, None], index, ["east", "west"])


def test_windows_follow_the_local_clock(record):
    noon = fit_resampling(record, hours=12, ratings={"west": 10, "east": 5}).data
    assert_allclose(noon, record.between_time("12:00", "12:59") / [5, 10])
    assert len(noon) == 730
    assert set(fit_resampling(record, hours=(22.5, 1)).data.index.hour) == {22, 23, 0}
    for method in ("copula", "mixture"):
        assert not fit_resampling(record, method, hours=3).sample(5, seed=1).any(axis=None)


def test_independent_and_copula_keep_the_measured_values(record):
    for method in ("independent", "copula"):
        model = fit_resampling(record, method, hours=12)
        drawn = model.sample(N, seed=1)
        assert drawn.west.isin(model.data.west).all()
        assert stats.ks_2samp(drawn.west, model.data.west).statistic < 2.2 / np.sqrt(N)
        scores = stats.norm.ppf(model.data.rank() / 731)
        expected = 6 / np.pi * np.arcsin(np.corrcoef(scores.T)[0, 1] / 2) * (method == "copula")
        assert drawn.corr("spearman").east.west == pytest.approx(expected, abs=5 / np.sqrt(N))


def test_the_mixture_is_scikit_learns_and_keeps_what_one_copula_cannot(record):
    model = fit_resampling(record, "mixture", hours=12, components=None)
    assert model.components == 2 == model.candidates.bic.idxmin()
    assert model.candidates.smallest_trace[1] == pytest.approx(model.data.var().sum(), rel=0.01)
    drawn = model.sample(N, seed=1)
    theirs = GaussianMixture(2, random_state=0).fit(model.data.to_numpy()).sample(N)[0]
    theirs = theirs.clip(model.data.min().to_numpy(), model.data.max().to_numpy())
    for weights in ([1, 0], [2, -1]):
        assert stats.ks_2samp(drawn @ weights, theirs @ weights).pvalue > 1e-4
    distribution = model.distribution("east")
    assert abs(distribution.mean() - drawn.east.mean()) < 5 * distribution.std() / np.sqrt(N)
    copula = fit_resampling(record, hours=12).sample(N, seed=1)
    mixed_skies = [((each.east > 3) != (each.west > 6)).mean() for each in (model.data, drawn, copula)]
    assert max(mixed_skies[:2]) < 0.001 and mixed_skies[2] > 0.1


@pytest.mark.parametrize("method", ["independent", "mixture", "copula"])
def test_each_is_a_studys_dependence(record, method):
    model, net = fit_resampling(record, method, hours=12, ratings=[5, 10]), plflab.load_network("case9")
    inputs = [plflab.Input("load.p_mw", 0, stats.norm(90, 5))]
    inputs += [
        plflab.Input("sgen.p_mw", pp.create_sgen(net, 4, 0), model.distribution(name, 30), name=name)
        for name in ("west", "east")
    ]
    drawn, alone = (
        plflab.Study(net, inputs, dependence=model).run(samples=N, seed=1).inputs,
        model.sample(N, seed=2),
    )
    assert stats.ks_2samp(drawn.east - drawn.west, 30 * (alone.east - alone.west)).pvalue > 1e-4
    with pytest.raises(PlflabError, match="names 'east', which is no input's name"):
        plflab.Study(net, inputs[:2], dependence=model)


def test_rows_with_gaps_are_left_out_aloud(record):
    gappy = record.copy()
    gappy.loc["2021-03-01", "east"] = np.nan
    with pytest.warns(plflab.PlflabWarning, match="2 of the window's 730 rows .* 2021-03-01 12:00"):
        assert len(fit_resampling(gappy, hours=12).data) == 728


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda data: fit_resampling(data, "gmm"), "no resampling method 'gmm'"),
        (lambda data: fit_resampling(data.to_numpy()), "give a DataFrame"),
        (lambda data: fit_resampling(data.reset_index(drop=True), hours=12), "index of times"),
        (lambda data: fit_resampling(data, hours=24), "from 0 to 23"),
        (lambda data: fit_resampling(data, hours="noon"), "real numbers"),
        (lambda data: fit_resampling(data, hours=(12.1, 12.2)), "0 complete rows"),
        (lambda data: fit_resampling(data, ratings=[5, 0]), "rating of 'west' is 0"),
        (lambda data: fit_resampling(data, ratings={"east": 5}), "at west"),
        (lambda data: fit_resampling(data, "mixture", hours=12, components=0), "components is 0"),
        (lambda data: fit_resampling(data).distribution("wets"), "did you mean 'west'"),
        (lambda data: fit_resampling(data).distribution(["west"]), "no column .'west'."),
        (lambda data: fit_resampling(data.assign(remark="ok")), "values of 'remark' must be real"),
        (lambda data: fit_resampling(data.set_axis(data.index.where(data.east > 0)), hours=12), "no time"),
    ],
)
def test_mistakes_are_named(record, make, message):
    with pytest.raises(PlflabError, match=message):
        make(record)


@pytest.mark.parametrize("table", ["4.2", "5.2", "7.2"])
def test_the_synthetic_plants_have_the_printed_correlations_in_every_hour(table):
    data = plflab.cases.synthetic_pv(table)
    printed = plflab.datasets.printed(f"palahalli_table_{table.replace('.', '_')}")
    assert "synthetic" in data.title and 0 <= data.frame.min(axis=None) < data.frame.max(axis=None) < 1
    for hour in range(6, 19):
        assert_allclose(data.frame[data.frame.index.hour == hour].corr(), printed, atol=0.02)
