"""The copula families against pyvinecopulib, statsmodels and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.distributions.copula import api as sm

from plflab import Copula, CorrelationWarning, GaussianCopula, PlflabError
from plflab.uncertainty.dependence.pairs import FAMILIES, Pair

N = 2**16
THEIRS = {"normal": "gaussian", "t": "student", "frank": "frank", "gumbel": "gumbel", "clayton": "clayton"}


def pair(family, spearman):
    return Pair(family, spearman, 4.0 if family == "t" else None)


def assert_rank_correlation(ranks, expected):
    """Within five standard errors of the mean of 12 (U - ½)(V - ½), with margins that pass for uniform."""
    u = np.asarray(ranks) - 0.5
    for i, j in zip(*np.triu_indices(u.shape[1], 1), strict=True):
        terms = 12 * u[:, i] * u[:, j]
        assert abs(terms.mean() - np.broadcast_to(expected, (u.shape[1],) * 2)[i, j]) < 5 * stats.sem(terms)
    assert min(stats.kstest(column + 0.5, "uniform").pvalue for column in u.T) > 1e-5


@pytest.mark.parametrize("spearman", [-0.7, 0.05, 0.6, 0.93])
@pytest.mark.parametrize("family", THEIRS)
def test_conditional_distributions_agree_with_pyvinecopulib(family, spearman):
    ours = pair(family, spearman)
    theta = ours.family.theta + (family == "gumbel")
    rotated = spearman < 0 and family in ("gumbel", "clayton")
    theta *= -1 if spearman < 0 and not rotated else 1
    theirs = pv.Bicop(
        family=getattr(pv.BicopFamily, THEIRS[family]),
        rotation=270 * rotated,
        parameters=np.array([theta, 4.0] if family == "t" else [theta])[:, None],
    )
    x, w = np.random.default_rng(0).uniform(-3, 3, (2, 500))
    y = ours.draw(x, w)
    u = special.ndtr(np.column_stack([x, y]))
    assert_allclose(theirs.hfunc1(u), special.ndtr(w), atol=1e-7)
    assert_allclose(theirs.hfunc2(u), special.ndtr(ours.swapped().given(y, x)), atol=1e-7)
    assert ours.log_likelihood(x, y) == pytest.approx(theirs.loglik(u), rel=1e-6)


@pytest.mark.parametrize("spearman", [-1, -0.6, 0, 1e-4, 0.6, 0.999, 1])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_has_uniform_margins_and_the_rank_correlation_asked_for(family, spearman):
    copula = pickle.loads(pickle.dumps(Copula(family, spearman)))
    ranks = copula.ranks(N // 4, seed=1)
    assert_rank_correlation(ranks, spearman)
    # The spread about the diagonal is the sharper test near ±1.
    squares = 6 * (ranks[0] - (ranks[1] if spearman > 0 else 1 - ranks[1])) ** 2
    assert abs(squares.mean() - (1 - abs(spearman))) <= 5 * stats.sem(squares) + 1e-12


def test_franks_parameter_agrees_with_the_debye_formula():
    theta = pair("frank", 0.6).family.theta
    t = (np.arange(10**5) + 0.5) / 10**5 * theta
    first, second = (k * np.mean(t**k / np.expm1(t)) / theta ** (k - 1) for k in (1, 2))
    assert 1 - 12 / theta * (first - second) == pytest.approx(0.6, abs=1e-7)


@given(st.sampled_from(list(FAMILIES)), st.sampled_from([-0.9, 0.3, 0.8]), st.floats(-4, 4), st.floats(-3, 3))
def test_given_undoes_draw(family, spearman, x, w):
    ours, x, w = pair(family, spearman), np.array([x]), np.array([w, w + 0.5])
    y = ours.draw(x, w)
    assert y[0] < y[1]
    assert_allclose(ours.given(x, y), w, atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_far_tails_stay_finite(family):
    x, w = (each.ravel() for each in np.meshgrid(*[[-9, -6, 0, 6, 9.0]] * 2))
    for spearman in (0.01, 0.6, 0.999):
        ours = pair(family, spearman)
        assert np.isfinite([ours.draw(x, w), ours.given(x, w)]).all()


def test_the_band_is_a_folded_uniform_step():
    rng, width = np.random.default_rng(0), pair("diagonal-band", 0.6).family.theta
    u = rng.random(N)
    folded = 1 - np.abs(1 - np.abs(u + rng.uniform(-width, width, N)))
    ranks = Copula("diagonal-band", 0.6).ranks(N, seed=1)
    assert_rank_correlation(np.column_stack([u, folded]), 0.6)
    assert stats.ks_2samp(ranks[0] * ranks[1], u * folded).pvalue > 1e-4
    assert np.abs(ranks[0] - ranks[1]).max() <= width


def test_no_family_has_less_information_than_the_minimum_information_copula():
    x, w = special.ndtri(stats.qmc.Sobol(2, rng=0).random(N).clip(1e-9)).T
    pairs = {family: pair(family, 0.6) for family in FAMILIES}
    information = {family: each.log_likelihood(x, each.draw(x, w)) / N for family, each in pairs.items()}
    assert min(information, key=information.get) == "minimum-information"


@pytest.mark.parametrize("spearman", [0.02, 0.5, 0.95])
@pytest.mark.parametrize(
    ("family", "theirs"),
    [("frank", sm.FrankCopula), ("gumbel", sm.GumbelCopula), ("clayton", sm.ClaytonCopula)],
)
def test_archimedean_copulas_of_many_inputs_have_statsmodels_distribution(family, theirs, spearman):
    ranks = Copula(family, spearman).ranks(N, 4, seed=2).to_numpy()
    assert_rank_correlation(ranks, spearman)
    reference = theirs(pair(family, spearman).family.theta + (family == "gumbel"), k_dim=4)
    for corner in ([0.05] * 4, [0.3, 0.5, 0.7, 0.9], [0.95] * 4):
        p = float(reference.cdf(np.array(corner)))
        assert abs((ranks <= corner).all(axis=1).mean() - p) < 5 * np.sqrt(p * (1 - p) / N) + 1 / N


@pytest.mark.parametrize("family", ["frank", "gumbel", "clayton"])
def test_the_strongest_archimedean_copula_of_many_inputs_does_not_underflow(family):
    assert_rank_correlation(Copula(family, 0.999).ranks(N // 4, 3, seed=2), 0.999)


def test_the_t_copula_takes_a_matrix_and_has_scipys_joint_tail():
    wanted = np.array([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]])
    ranks = Copula("t", wanted, df=3).ranks(4 * N, seed=3).to_numpy()
    assert_rank_correlation(ranks, wanted)
    rho = Pair("t", 0.7, 3.0).family.theta
    p = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=3).cdf([stats.t(3).ppf(0.01)] * 2, random_state=0)
    assert abs((ranks[:, :2] < 0.01).all(axis=1).mean() - p) < 5 * np.sqrt(p / len(ranks))


def test_the_same_rank_correlation_gives_very_different_tails():
    both = {
        family: (Copula(family, 0.6).ranks(N, seed=1) > 0.99).all(axis=1).mean()
        for family in ("gumbel", "normal", "clayton")
    }
    assert both["gumbel"] > 1.8 * both["normal"] > 6 * both["clayton"]


@pytest.mark.parametrize("family", ["normal", "t", "gumbel", "clayton", "diagonal-band"])
def test_a_fit_finds_the_family_and_its_correlation(family):
    data = stats.expon.ppf(Copula(family, 0.6).ranks(4000, seed=4))
    fitted = Copula.fit(pd.DataFrame(data, columns=["a", "b"]), family if family == "diagonal-band" else None)
    # A t copula with many degrees of freedom is all but normal, and now and then has the better AIC.
    assert fitted.family == family or ((family, fitted.family) == ("normal", "t") and fitted.df > 15)
    assert fitted.spearman == pytest.approx(stats.spearmanr(data).statistic)
    assert list(fitted.ranks(2)) == ["a", "b"]


def test_a_fit_of_many_columns_finds_the_degrees_of_freedom():
    shape = [[1, 0.7, 0.5], [0.7, 1, 0.4], [0.5, 0.4, 1]]
    data = pd.DataFrame(stats.multivariate_t(shape=shape, df=4).rvs(3000, random_state=0), columns=[*"abc"])
    fitted = Copula.fit(data)
    # The reference maximises scipy's full likelihood, and its curvature gives the standard error.
    u = stats.rankdata(data, axis=0) / 3001

    def cost(df):
        x = stats.t.ppf(u, df)
        return stats.t.logpdf(x, df).sum() - stats.multivariate_t(shape=shape, df=df).logpdf(x).sum()

    best = optimize.minimize_scalar(cost, bounds=(2, 20), options={"xatol": 0.02})
    error = 0.1 / np.sqrt(cost(best.x + 0.1) + cost(best.x - 0.1) - 2 * best.fun)
    assert fitted.family == "t"
    assert abs(fitted.df - best.x) < 3 * error
    pd.testing.assert_frame_equal(fitted.spearman, data.corr("spearman"))
    pd.testing.assert_frame_equal(GaussianCopula.fit(data).correlations, data.corr("spearman"))
    assert_rank_correlation(GaussianCopula.fit(data).ranks(N, seed=1), data.corr("spearman").to_numpy())
    assert Copula.fit(Copula("gumbel", 0.5).ranks(2000, 3, seed=1)).family == "gumbel"


@pytest.mark.parametrize("family", ["normal", "t"])
def test_an_impossible_matrix_is_repaired_aloud(family):
    with pytest.warns(CorrelationWarning, match=f"No {family} copula has this Spearman matrix"):
        assert Copula(family, -0.8).ranks(N // 8, 3, seed=1).corr().iloc[0, 1] > -0.55


GOOD = pd.DataFrame({"a": [1.0, 2, 3, 5], "b": [2.0, 1, 4, 3], "c": [0.0, 2, 1, 4]})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Copula("gumble", 0.5), "did you mean 'gumbel'"),
        (lambda: Copula("frank", 1.2), "from -1 to 1"),
        (lambda: Copula("frank", 0.5, df=3), "no degrees of freedom"),
        (lambda: Copula("t", 0.5, df=0), "df is 0"),
        (lambda: Copula("frank", 0.9999).ranks(1), "at most 0.999, or exactly 1"),
        (lambda: Copula("diagonal-band", 0.5).ranks(1, 3), "joins two inputs.*CopulaTree"),
        (lambda: Copula("clayton", -0.2).ranks(1, 3), "one rank correlation of 0 or more"),
        (lambda: Copula("gumbel", GOOD.corr()).ranks(1), "one rank correlation"),
        (lambda: Copula("t", 0.5, inputs=["a", "z"]).ranks(1, ["a", "b"]), "'z', which is no input's name"),
        (lambda: Copula("t", 0.5, inputs="ab"), "not a list"),
        (lambda: Copula("t", 0.5, inputs=["a", "a"]), "more than once"),
        (lambda: Copula("t", np.eye(3), inputs=["a", "b"]), "3 rows, but inputs= has 2"),
        (lambda: Copula("t", GOOD.corr(), inputs=[*"abc"]), "leave inputs= out"),
        (lambda: Copula.fit(GOOD.to_numpy()), "give a DataFrame"),
        (lambda: Copula.fit(GOOD[["a"]]), "two columns"),
        (lambda: Copula.fit(GOOD.assign(b=[1, np.nan, 2, 3])), "1 of the 4 values of 'b'"),
        (lambda: Copula.fit(GOOD, "minimum-information"), "joins two inputs"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(PlflabError, match=message):
        make()
