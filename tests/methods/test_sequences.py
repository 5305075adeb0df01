"""The sequence operations, against enumeration and the bivariate normal distribution."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from plflab.methods.sequences import mehler
from plflab.methods.sequences.copula_addition import add_dependent, score_correlation
from plflab.methods.sequences.operations import ProbabilitySequences, TabulatedCdf, add
from plflab.uncertainty.marginals import Continuous, Normal, Steps

weights = st.lists(st.floats(0.01, 1), min_size=2, max_size=7).map(lambda w: np.array(w) / sum(w))


def one(cells, offset=0):
    return ProbabilitySequences(np.array([offset]), np.array([cells], dtype=float))


def values(sequences):
    return sequences.offset[:, None] + np.arange(sequences.length)


def on(sequences, length):
    """The first row's probabilities of 0, 1, 2, ..."""
    return np.bincount(values(sequences)[0], sequences.cells[0], length)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(weights, st.floats(-300, 300))
def test_a_product_keeps_its_mean_and_gains_at_most_a_quarter_step_of_variance(probabilities, factor):
    distribution = Steps(np.arange(len(probabilities)) ** 1.7 - 3, probabilities)
    product = TabulatedCdf(distribution).times(np.array([factor]))
    assert product.cells.min() >= 0
    assert product.cells.sum() == pytest.approx(1)
    assert (product.cells * values(product)).sum() == pytest.approx(0, abs=1e-7)
    assert -1e-5 <= product.variance()[0] - factor**2 <= 0.25 + 1e-5
    assert np.count_nonzero(product.cells) <= 2 * len(probabilities)


def test_a_negative_factor_mirrors_a_skewed_distribution():
    distribution = stats.gamma(2)
    product = TabulatedCdf(Continuous(distribution, "gamma")).times(np.array([50.0, -50.0]))
    edges = (values(product) + 0.5) / 50 * distribution.std()
    exact = [
        distribution.cdf(distribution.mean() + edges[0]),
        distribution.sf(distribution.mean() - edges[1]),
    ]
    assert product.cells.cumsum(axis=1) == pytest.approx(np.array(exact), abs=1e-4)


def test_independent_addition_is_enumeration():
    total = add(one([0.5, 0, 0.5], -7), one([0.1, 0.9], 2))
    assert values(total).tolist() == [[-5, -4, -3, -2]]
    assert total.cells[0] == pytest.approx([0.05, 0.45, 0.05, 0.45])


@pytest.mark.parametrize("rho", [-0.999, -0.9, -0.3, 0.6, 0.94, 0.98])
def test_cells_have_the_probabilities_of_the_bivariate_normal_distribution(rho):
    a, b = np.array([0.2, 0.5, 0.3]), np.array([0.1, 0.3, 0.25, 0.35])
    s, t = (stats.norm.ppf(np.r_[0, each.cumsum()].clip(1e-14, 1 - 1e-14)) for each in (a, b))
    corners = np.stack(np.meshgrid(s, t, indexing="ij"), axis=-1)
    joint = np.diff(np.diff(stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(corners), axis=0), axis=1)
    i, j = np.indices(joint.shape)
    covariance = (joint * i * j).sum() - (joint * i).sum() * (joint * j).sum()
    total = add_dependent(one(a), one(b), np.array([covariance]))
    assert on(total, 6) == pytest.approx(np.bincount((i + j).ravel(), joint.ravel()), abs=1e-3)


@pytest.mark.parametrize(
    ("covariance", "exact"), [(0.25, [0.5, 0, 0.5]), (-0.25, [0, 1, 0]), (9, [0.5, 0, 0.5])]
)
def test_two_coins_at_and_beyond_full_correlation(covariance, exact):
    total = add_dependent(one([0.5, 0.5]), one([0.5, 0.5]), np.array([covariance]))
    assert on(total, 3) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("rho", [-0.9, 0, 0.4])
def test_long_sequences_add_as_short_ones_do(rho, monkeypatch):
    table = TabulatedCdf(Continuous(stats.gamma(2), "gamma"))
    a, b = table.times(np.array([3.0, 9.0])), table.times(np.array([-7.0, 2.0]))
    covariance = 0.7 * rho * np.array([21.0, 18.0])
    by_sums = add_dependent(a, b, covariance)
    monkeypatch.setattr(mehler, "_SHORT", 0)
    assert add_dependent(a, b, covariance).cells == pytest.approx(by_sums.cells, abs=1e-12)


def test_normal_rows_each_keep_their_own_correlation_far_into_the_tail():
    rho = np.array([0.3, -1, 0.97, 0, -0.8, 1, 0.9])
    a, b = (TabulatedCdf(Normal(0, 1)).times(np.full(len(rho), std)) for std in (40.0, 15.0))
    assert score_correlation(a, b, 600 * rho) == pytest.approx(rho, abs=2e-3)
    total, std = add_dependent(a, b, 600 * rho), np.sqrt(40**2 + 15**2 + 1200 * rho)[:, None]
    for score in (0, 2, 4.75):
        edge = np.round(score * std) + 0.5
        tail = (total.cells * (values(total) > edge)).sum(axis=1)
        assert tail == pytest.approx(stats.norm.sf(edge / std)[:, 0], rel=0.03)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(weights, weights, st.floats(-0.2, 0.2))
def test_a_dependent_sum_has_the_mean_and_variance_asked_for(first, second, share):
    a, b = one(first, -4), one(second, 9)
    # Any two terms can reach a share of the covariance that they have when sorted alike, or in reverse.
    levels = (np.arange(4000) + 0.5) / 4000
    x, y = np.searchsorted(first.cumsum(), levels), np.searchsorted(second.cumsum(), levels)
    covariance = 4 * abs(share) * np.cov(x, y if share > 0 else y[::-1])[0, 1]
    total = add_dependent(a, b, np.array([covariance]))
    means = [(each.cells * values(each)).sum() for each in (a, b, total)]
    assert means[2] == pytest.approx(means[0] + means[1], abs=1e-5)
    assert total.variance() == pytest.approx(a.variance() + b.variance() + 2 * covariance, abs=5e-3)
