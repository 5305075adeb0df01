import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from plflab import PlflabError
from plflab.uncertainty.distributions import Discrete, as_marginal, unit_outages

Z = np.linspace(-3.01, 3.02, 41)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.norm(39, 4),
        stats.norm(scale=2, loc=-1),
        stats.weibull_min(2, scale=8),
        stats.beta(2, b=5, loc=1),
        stats.poisson(3),
        stats.poisson(1e6),
        stats.binom(10, 0.3, loc=2),
        stats.skellam(3, 5),
        stats.randint(0, 10**8),
        stats.rv_histogram(([1, 0, 2], [0, 1, 2, 3]), density=False),
        stats.rv_histogram(([1, 2], [0, 1, 2]), density=False)(loc=5, scale=2),
        stats.rv_discrete(values=([0.5, 2.5], [0.2, 0.8])),
        stats.rv_discrete(values=([0.5, 2.5], [0.2, 0.8]))(loc=3),
    ],
)
def test_classic_scipy_distributions_keep_their_quantiles_and_moments(distribution):
    marginal = pickle.loads(pickle.dumps(as_marginal(distribution)))
    assert_allclose(marginal.from_scores(Z), distribution.ppf(stats.norm.cdf(Z)), rtol=1e-9)
    assert (marginal.mean, marginal.std) == pytest.approx((distribution.mean(), distribution.std()))


@pytest.mark.parametrize(
    ("new", "classic"),
    [
        (lambda: stats.Normal(), stats.norm()),
        (lambda: stats.Normal(mu=3, sigma=2), stats.norm(3, 2)),
        (lambda: stats.exp(stats.Normal()), stats.lognorm(1)),
        (lambda: 3 * stats.make_distribution(stats.gamma)(a=2) + 1, stats.gamma(2, 1, 3)),
        (lambda: stats.make_distribution(stats.triang)(c=0.3), stats.triang(0.3)),
        (lambda: stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]), stats.uniform(0, 2)),
        (lambda: stats.Binomial(n=5, p=0.3), stats.binom(5, 0.3)),
        (lambda: stats.make_distribution(stats.poisson)(mu=2), stats.poisson(2)),
    ],
)
def test_new_style_distributions_agree_with_their_classic_twins(new, classic):
    marginal, z = as_marginal(new()), np.append(Z, [-6, 6])
    assert_allclose(marginal.from_scores(z), classic.ppf(stats.norm.cdf(z)), rtol=1e-6, atol=1e-9)
    assert (marginal.mean, marginal.std) == pytest.approx((classic.mean(), classic.std()))


def test_both_tails_are_accurate():
    z = np.array([[-20.0, -9.0], [9.0, 20.0]])
    assert_allclose(as_marginal(stats.lognorm(0.5)).from_scores(z), np.exp(z / 2), rtol=1e-10)
    rare = as_marginal(Discrete([-1, 0, 1], [stats.norm.sf(9), 1, stats.norm.sf(10)]))
    assert_array_equal(rare.from_scores(np.array([-9.001, -8.999, 9.999, 10.001])), [-1, 0, 0, 1])
    k = as_marginal(stats.poisson(3)).from_scores(np.array([9.0]))[0]
    assert stats.poisson.sf(k, 3) <= stats.norm.sf(9) < stats.poisson.sf(k - 1, 3)


@pytest.mark.parametrize(
    "distribution", [stats.rice(2), stats.alpha(3.5), stats.cauchy(), stats.pareto(0.5), stats.zipf(3)]
)
def test_extreme_scores_give_finite_rising_values(distribution):
    values = as_marginal(distribution).from_scores(np.array([-50.0, -5, 0, 5, 50]))
    assert np.isfinite(values).all()
    assert (np.diff(values) >= 0).all()


def test_a_fractional_shift_keeps_every_value_of_a_discrete_distribution():
    shifted = as_marginal(stats.poisson(3, loc=0.1))
    assert_allclose(shifted.from_scores(Z), stats.poisson.ppf(stats.norm.cdf(Z), 3) + 0.1)


@pytest.mark.parametrize("distribution", [stats.t(2), stats.cauchy(), stats.zipf(2.5)])
def test_a_distribution_without_variance_has_infinite_std(distribution):
    assert as_marginal(distribution).std == np.inf


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=30), st.sampled_from([list, np.array, pd.Series]))
def test_measured_values_are_equally_likely(values, container):
    marginal = as_marginal(container(values))
    middles = stats.norm.ppf((np.arange(len(values)) + 0.5) / len(values))
    assert_array_equal(marginal.from_scores(middles), sorted(values))
    assert (marginal.mean, marginal.std) == pytest.approx((np.mean(values), np.std(values)))


@pytest.mark.parametrize(
    "distribution",
    [
        5,
        [5.0, 5.0],
        stats.norm(5, 0),
        stats.uniform(5, 0),
        stats.weibull_min(2, 5, 0),
        stats.lognorm(0, scale=5),
        stats.binom(5, 1),
        Discrete([0, 5], [0, 1]),
        unit_outages(5, 1, 0),
    ],
)
def test_a_distribution_without_spread_is_a_constant(distribution):
    marginal = as_marginal(distribution)
    assert (marginal.mean, marginal.std, marginal.constant) == (5, 0, True)
    assert_array_equal(marginal.from_scores(Z), np.full(Z.shape, 5))


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (stats.norm(5, -1), r"norm\(loc=5, scale=-1\) is not a distribution"),
        (stats.gamma("2"), r"parameters of gamma\(a=2\) must be real"),
        (stats.norm(np.nan, 1), "finite loc"),
        (stats.beta(-1, 2), r"beta\(a=-1, b=2\).*range of a, b"),
        (stats.binom(5, 1.5), "p=1.5"),
        (stats.Normal(mu=5, sigma=-1), "outside its range"),
        (stats.Normal(mu=5, sigma=0), "for a spread of zero"),
        (stats.norm([1, 2], 1), "arrays for parameters"),
        (stats.gamma([1, 2]), "arrays for parameters"),
        (stats.Normal(mu=[1, 2], sigma=1), "arrays for parameters"),
        (stats.norm, "family"),
        (stats.gamma, "family"),
        (stats.Normal, "family"),
        (stats.zipf(1.5), "too long"),
        (stats.multivariate_normal([0, 0]), "not the distribution of one variable"),
        ("normal", "not the distribution of one variable"),
        (None, "not the distribution of one variable"),
        ([1, np.nan, np.inf], "2 of the 3 .* position 1; fill them"),
        (pd.Series([1, None], dtype="Int64"), "1 of the 2"),
        (np.ma.array([1, 2], mask=[0, 1]), "1 of the 2"),
        (pd.Series(pd.date_range("2020", periods=3)), "real numbers"),
        (["a"], "real numbers"),
        ([1j], "real numbers"),
        ([], "one value or more"),
        (np.ones((3, 2)), r"shape \(3, 2\)"),
    ],
)
def test_bad_distributions_are_explained(distribution, message):
    with pytest.raises(PlflabError, match=message):
        as_marginal(distribution)


def test_discrete_takes_any_order_and_repeats_and_cannot_change():
    values = np.array([3.0, 1, 3])
    distribution = Discrete(values, [0.25, 0.5, 0.25])
    values[:] = 0
    assert_array_equal(as_marginal(distribution).from_scores(np.array([-0.01, 0.01])), [1, 3])
    with pytest.raises(ValueError, match="read-only"):
        distribution.values[0] = 2


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (Discrete, ([0, 1], [1]), "same length"),
        (Discrete, ([], []), "one entry or more"),
        (Discrete, ([0, np.nan], [0.5, 0.5]), "value nan"),
        (Discrete, ([0, 1], [1.1, -0.1]), "-0.1 for the value 1"),
        (Discrete, ([0, 1], [np.nan, 1]), "nan for the value 0"),
        (Discrete, ([0, 1], [10, 90]), "add up to 100"),
        (unit_outages, (2.5, 10, 0.1), "whole number"),
        (unit_outages, (2, -10, 0.1), "unit_mw is -10"),
        (unit_outages, (2, 10, 5), "outage_rate is 5"),
        (unit_outages, (3, [10, 20], 0.1), "pass units=2"),
        (unit_outages, (2, [10, 20], [0.1] * 3), "one length"),
        (unit_outages, (25, 2.0 ** np.arange(25), 0.1), "coarser step"),
    ],
)
def test_bad_tables_are_explained(make, arguments, message):
    with pytest.raises(PlflabError, match=message):
        make(*arguments)


def test_equal_units_are_binomial():
    distribution = unit_outages(2, 50, 0.1)
    assert_allclose([distribution.values, distribution.probabilities], [[0, 50, 100], [0.01, 0.18, 0.81]])
    grouped, listed = unit_outages([2, 1], [50, 20], 0.1), unit_outages(3, [50, 20, 50], 0.1)
    assert_allclose([grouped.values, grouped.probabilities], [listed.values, listed.probabilities])


@given(st.lists(st.tuples(st.integers(1, 5), st.floats(0.01, 0.99)), min_size=1, max_size=6))
def test_unequal_units_agree_with_counting_every_state(units):
    tenths, rates = np.transpose(units)
    expected = {}
    for running in itertools.product([0, 1], repeat=len(units)):
        total = tenths @ running / 10
        expected[total] = expected.get(total, 0) + np.where(running, 1 - rates, rates).prod()
    distribution = unit_outages(len(units), tenths / 10, rates)
    assert_allclose(
        np.column_stack([distribution.values, distribution.probabilities]), sorted(expected.items())
    )


@pytest.mark.filterwarnings("error")
def test_the_far_tail_of_a_beta_distribution_is_its_bound_without_a_warning():
    beta = stats.beta(1.0400663897248112, 0.7800497922936086)  # SciPy's search gives up below 1e-16
    assert_allclose(as_marginal(beta).from_scores(np.linspace(-9, -8, 50)), 0, atol=1e-12)
