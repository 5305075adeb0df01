from math import factorial
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.distributions.edgeworth import ExpandedNormal
from statsmodels.sandbox.distributions.extras import pdf_mvsk

from plflab.methods.linearised.expansions import SeriesName, cornish_fisher, expand

X = np.linspace(-4, 4, 81)[None]
LEVELS = np.array([[0.001, 0.05, 0.3, 0.5, 0.9, 0.999]])
OUTAGE = np.array([[0, 1, -2.667, 5.111, 0.889, -76.33]])  # a unit that is out one time in ten


def gamma_cumulants(shape, order=6):
    return np.array([[shape * factorial(k) for k in range(order)]], dtype=float)


@pytest.mark.parametrize("expansion", get_args(SeriesName))
@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize("order", [2, 6])
def test_a_normal_distribution_is_exact_far_into_its_tails(expansion, raw, order):
    distribution, exact = expand(np.array([[3.0, 4, 0, 0, 0, 0][:order]]), expansion, raw), stats.norm(3, 2)
    x = 3 + 3 * X
    np.testing.assert_allclose(distribution.above(x), exact.sf(x), rtol=1e-6)
    np.testing.assert_allclose(distribution.pdf(x), exact.pdf(x), rtol=2e-3)
    np.testing.assert_allclose(distribution.quantile(LEVELS), exact.ppf(LEVELS), atol=1e-7)
    assert distribution.diagnostics["valid"].all()


@pytest.mark.filterwarnings("ignore:PDF has zeros")
@pytest.mark.parametrize("order", [3, 4, 5, 6])
def test_edgeworth_agrees_with_statsmodels(order):
    cumulants = gamma_cumulants(3, order)
    distribution, peer = expand(cumulants, "edgeworth", raw=True), ExpandedNormal(list(cumulants[0]))
    np.testing.assert_allclose(distribution.pdf(3 + X)[0], peer.pdf(3 + X[0]), atol=1e-12)
    np.testing.assert_allclose(distribution.below(3 + X)[0], peer.cdf(3 + X[0]), atol=1e-12)


def test_gram_charlier_agrees_with_statsmodels():
    distribution = expand(np.array([[1, 4, 0.7 * 8, 0.9 * 16]]), "gram-charlier", raw=True)
    np.testing.assert_allclose(distribution.pdf(X)[0], pdf_mvsk([1, 4, 0.7, 0.9])(X[0]), atol=1e-12)


def test_gram_charlier_has_the_six_moments_that_it_was_given():
    x = np.linspace(-25, 35, 6001)
    density = expand(gamma_cumulants(5), "gram-charlier", raw=True).pdf(x[None])[0]
    found = [np.trapezoid(density * x**k, x) for k in range(7)]
    np.testing.assert_allclose(found, [stats.gamma(5).moment(k) for k in range(7)], rtol=1e-8)


@pytest.mark.parametrize("order", [3, 4, 5, 6])
def test_cornish_fisher_converges_at_the_rate_of_its_first_missing_term(order):
    """One wrong coefficient would leave an error of a lower power of the shape."""

    def error(shape):
        found = expand(gamma_cumulants(shape, order), "cornish-fisher", raw=True).quantile(LEVELS)
        return np.abs(found - stats.gamma(shape).ppf(LEVELS)).max() / np.sqrt(shape)

    assert error(400) / error(1600) == pytest.approx(2 ** (order - 1), rel=0.1)


@pytest.mark.parametrize("expansion", get_args(SeriesName))
def test_an_invalid_series_is_named_by_row_and_stays_invalid_when_raw(expansion):
    distribution = expand(np.vstack([OUTAGE, gamma_cumulants(1e4)]), expansion, raw=True)
    assert distribution.diagnostics["valid"].tolist() == [False, True]
    if expansion == "cornish-fisher":
        assert np.diff(distribution.quantile(stats.norm.cdf(np.vstack([X, X])))[0]).min() < 0
    else:
        x = np.linspace(-10, 10, 4001)
        negative = -np.trapezoid(np.minimum(distribution.pdf(np.vstack([x, x]))[0], 0), x)
        assert distribution.diagnostics["invalid_mass"][0] == pytest.approx(negative, rel=0.01)


def test_a_falling_quantile_is_rearranged_into_the_distribution_of_its_values():
    weights = cornish_fisher({k: OUTAGE[:, k - 1] for k in range(3, 7)}, 1)[0]
    z = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    values = np.polynomial.hermite_e.hermeval(z, weights)
    counted = (values[:, None] < X).mean(axis=0)
    np.testing.assert_allclose(expand(OUTAGE, "cornish-fisher").below(X)[0], counted, atol=3e-3)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.floats(-50, 50), max_size=4), st.floats(-9, 9), st.sampled_from(get_args(SeriesName)))
def test_any_cumulants_give_a_distribution(shape, decades, expansion):
    std = 10.0**decades
    distribution = expand(np.array([[0, 1, *shape]]) * std ** np.arange(1, len(shape) + 3), expansion)
    x = std * np.r_[-1e50, np.linspace(-12, 12, 500), 1e50][None]
    cdf = distribution.below(x)[0]
    assert (cdf[0], cdf[-1]) == (0, 1)
    assert np.diff(cdf).min() >= -1e-15
    assert distribution.pdf(x).min() * std >= -1e-12
    assert np.diff(distribution.quantile(LEVELS)).min() >= 0
    np.testing.assert_allclose(distribution.above(x)[0], 1 - cdf, atol=1e-12)
