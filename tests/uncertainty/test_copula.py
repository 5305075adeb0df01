import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from plflab import CorrelationWarning, GaussianCopula, Independent, PlflabError
from plflab.uncertainty.distributions import Discrete, as_marginal, unit_outages
from plflab.uncertainty.nataf import Nataf
from plflab.uncertainty.samplers import scores

NORMAL = stats.norm()
MIXED = [
    stats.norm(39, 4),
    stats.weibull_min(2, scale=8),
    stats.lognorm(0.5),
    Discrete([0, 85], [0.3, 0.7]),
    unit_outages(4, 20, 0.2),
    np.maximum(np.random.default_rng(0).normal(size=500), 0),
    stats.poisson(2),
    stats.rv_histogram(([3, 0, 2], [0, 1, 2, 3]), density=False),
]


def bound(distributions, **request):
    return GaussianCopula(**request)._bind(
        list("abcdefgh"[: len(distributions)]), [as_marginal(distribution) for distribution in distributions]
    )


def attained(joint, measure="pearson"):
    if measure == "pearson":
        return joint.pearson
    return Nataf(joint.marginals, measure).from_scores(joint.score_correlation)


def assert_sampled(joint, measure, expected):
    """Within five standard errors, which the spread between chunks gives."""
    chunks = [joint.transform(z) for z in scores("random", joint.dimensions, 24 * 8192, 1)]
    found = [np.corrcoef(stats.rankdata(x, axis=1) if measure == "spearman" else x) for x in chunks]
    assert (np.abs(np.mean(found, axis=0) - expected) <= 5 * stats.sem(found) + 1e-12).all()


@pytest.mark.parametrize("measure", ["pearson", "spearman"])
def test_samples_of_mixed_distributions_have_the_requested_matrix(measure):
    loadings = np.array([0.8, 0.7, -0.6, 0.7, 0.6, -0.5, 0.7, 0.6])
    wanted = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    joint = pickle.loads(pickle.dumps(bound(MIXED, **{measure: wanted})))
    assert_allclose(attained(joint, measure), wanted)
    assert_sampled(joint, measure, wanted)


def test_independent_inputs_each_take_their_own_score():
    marginals = [as_marginal(distribution) for distribution in MIXED]
    z = next(scores("random", 8, 50, 0))
    z.flags.writeable = False
    expected = [marginal.from_scores(row) for marginal, row in zip(marginals, z, strict=True)]
    for joint in (Independent()._bind(list("abcdefgh"), marginals), bound(MIXED, pearson=0)):
        assert_allclose(joint.transform(z), expected)
        assert_array_equal(joint.pearson, np.eye(8))
    assert Independent()._bind([], []).transform(np.empty((0, 5))).shape == (0, 5)
    assert bound([NORMAL], pearson=0.5).transform(z[:1]) == pytest.approx(z[:1])


@given(st.integers(2, 8), st.integers(1, 8), st.integers(0, 1000))
def test_any_valid_matrix_is_met_by_a_symmetric_root_whatever_its_rank(size, rank, seed):
    wanted = np.corrcoef(np.random.default_rng(seed).normal(size=(size, rank + 1)))
    root = bound([NORMAL] * size, pearson=wanted).transform(np.eye(size))
    assert_allclose(root, root.T, atol=1e-12)
    assert_allclose(root @ root, wanted, atol=1e-10)


@pytest.mark.parametrize("rho", [-0.2, 0.6])
def test_one_number_is_for_all_pairs(rho):
    wanted = rho + (1 - rho) * np.eye(4)
    assert_allclose(bound([NORMAL] * 4, pearson=rho).transform(np.eye(4)), linalg.sqrtm(wanted))


@pytest.mark.parametrize("measure", ["pearson", "spearman"])
@pytest.mark.parametrize("distribution", [NORMAL, stats.weibull_min(2), *MIXED[3:]])
def test_equal_distributions_can_be_perfectly_correlated(measure, distribution):
    values = bound([distribution] * 3, **{measure: 1}).transform(next(scores("random", 3, 100, 0)))
    assert_allclose(values, values[[1, 2, 0]], atol=1e-12)


def test_a_labelled_frame_may_cover_a_subset_in_any_order():
    frame = pd.DataFrame([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]], list("dab"), list("dab"))
    expected = [[1, -0.3, 0, 0.5], [-0.3, 1, 0, 0.2], [0, 0, 1, 0], [0.5, 0.2, 0, 1]]
    for table in (frame, frame.loc[list("bda")], frame.reset_index(drop=True), pd.DataFrame(expected)):
        root = bound([NORMAL] * 4, pearson=table).transform(np.eye(4))
        assert_allclose(root @ root.T, expected, atol=1e-12)


def test_constants_are_ignored():
    joint = bound([NORMAL, stats.norm(5, 0), NORMAL], pearson=-0.9)
    assert_allclose(joint.pearson, [[1, 0, -0.9], [0, 1, 0], [-0.9, 0, 1]])
    assert_array_equal(joint.transform(np.eye(3))[1], [5, 5, 5])


def test_pearson_needs_a_variance_only_where_it_is_asked_for():
    with pytest.raises(PlflabError, match=r"'b' has no finite variance.*spearman="):
        bound([NORMAL, stats.t(2)], pearson=0.5)
    wanted = linalg.block_diag([[1, 0.5], [0.5, 1]], 1)
    assert_allclose(bound([NORMAL, NORMAL, stats.cauchy()], pearson=wanted).pearson, wanted)


@pytest.mark.parametrize(
    ("distributions", "wanted", "reachable"),
    [
        ([stats.lognorm(1)] * 2, -0.9, -1 / np.e),
        ([stats.expon()] * 2, -1, 1 - np.pi**2 / 6),
        ([stats.bernoulli(0.1), stats.bernoulli(0.5)], 0.9, 1 / 3),
        ([stats.bernoulli(0.1)] * 2, -0.5, -1 / 9),
    ],
)
def test_a_correlation_out_of_reach_gives_way_to_the_extreme(distributions, wanted, reachable):
    with pytest.warns(CorrelationWarning, match=f"'a' and 'b' .* of {wanted}; .* {reachable:.5g}, is used"):
        joint = bound(distributions, pearson=wanted)
    assert joint.pearson[0, 1] == pytest.approx(reachable, abs=1e-8)
    assert joint.score_correlation[0, 1] == np.sign(wanted)


def test_an_indefinite_matrix_gives_way_to_the_nearest():
    """The example of Higham (2002), whose lowest eigenvalue is 1 - √2."""
    with pytest.warns(CorrelationWarning, match=r"as given \(lowest eigenvalue -0.4142\).* 0.239,") as caught:
        joint = bound([NORMAL] * 3, pearson=[[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    assert len(caught) == 1
    assert_allclose(joint.pearson[0], [1, 0.7607, 0.1573], atol=1e-4)


@pytest.mark.parametrize(
    ("measure", "distribution", "wanted"), [("spearman", NORMAL, -0.49), ("pearson", stats.expon(), -0.45)]
)
def test_a_valid_matrix_that_turns_indefinite_is_repaired(measure, distribution, wanted):
    with pytest.warns(CorrelationWarning, match="valid as given, but indefinite after conversion") as caught:
        joint = bound([distribution] * 3, **{measure: wanted})
    (warning,) = caught
    assert f"from {wanted} to {attained(joint, measure)[0, 1]:.5g}" in str(warning.message)
    assert joint.score_correlation[0, 1] == pytest.approx(-0.5)
    assert_sampled(joint, measure, attained(joint, measure))


@given(st.sampled_from([3, 6, 120]), st.integers(0, 1000))
def test_any_repair_is_a_correlation_matrix_and_is_what_gets_sampled(size, seed):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (size, size)), 1)
    copula = GaussianCopula(pearson=upper + upper.T + np.eye(size))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", CorrelationWarning)
        joint = copula._bind([str(number) for number in range(size)], [as_marginal(NORMAL)] * size)
    root = joint.transform(np.eye(size))
    assert_allclose(root @ root.T, joint.pearson, atol=1e-9)
    assert_array_equal(np.diag(joint.pearson), 1)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (1.5, "is 1.5; give a number from -1 to 1"),
        (np.nan, "is nan"),
        ("high", "real numbers"),
        ([[1, 0], [0]], "real numbers"),
        ([1, 0.5], r"shape \(2,\)"),
        (np.eye(3), "3 rows for 2 inputs"),
        ([[1, 0.5], [0.4, 1]], r"\(0, 1\) .* 0.5, but entry \(1, 0\) is 0.4"),
        ([[1, 0], [0, 4]], r"\(1, 1\) .* is 4; the diagonal"),
        ([[1, -2], [-2, 1]], r"\(0, 1\) .* is -2"),
        (pd.DataFrame([[1, np.nan], [0, 1]], list("ab"), list("ab")), r"\(a, b\) .* is nan"),
        (pd.DataFrame(np.eye(2), ["a", "bb"], ["a", "bb"]), "did you mean 'b'"),
        (pd.DataFrame(np.eye(2), list("aa"), list("aa")), "repeats the label a"),
        (pd.DataFrame(np.eye(2), list("ab"), list("ac")), "b, c on one axis only"),
    ],
)
def test_bad_matrices_are_explained(matrix, message):
    with pytest.raises(PlflabError, match=message):
        bound([NORMAL] * 2, pearson=matrix)


@pytest.mark.parametrize("given", [{}, {"pearson": 0.5, "spearman": 0.5}])
def test_exactly_one_measure_is_needed(given):
    with pytest.raises(PlflabError, match="exactly one"):
        GaussianCopula(**given)
