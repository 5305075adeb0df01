import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import adding
from scipy import stats

import plflab
from plflab.methods.mixtures.component_count import pham
from plflab.methods.mixtures.gaussian_mixtures import Mixtures

VARIANTS = ["multivariate", "univariate"]
TOTAL = "res_ext_grid.p_mw"


def cdf(result, points):
    return np.array([result.cdf(TOTAL, x)[0] for x in points])


def gap_to_sampling(study, result, samples=50_000):
    """The largest gap between the CDFs, less what the sampling explains at the 0.1 % level."""
    levels = np.linspace(0.01, 0.99, 50)
    total = study.sample(samples, seed=1).sum(axis=1)
    return np.abs(cdf(result, np.quantile(total, levels)) - levels).max() - 1.95 / np.sqrt(samples)


@pytest.mark.parametrize("variant", VARIANTS)
def test_discrete_and_normal_inputs_are_exact(variant):
    distributions = [
        plflab.Discrete([0, 50], [0.1, 0.9]),
        plflab.Discrete([1, 8], [0.5, 0.5]),
        stats.norm(3, 2),
        4.0,
    ]
    result = adding(distributions, signs=[1, -1, 1, 1]).run("ccgma", variant=variant)
    modes, weights, x = stats.norm([6, -1, 56, 49], 2), [0.05, 0.05, 0.45, 0.45], np.linspace(-5, 65, 15)
    np.testing.assert_allclose(cdf(result, x), modes.cdf(x[:, None]) @ weights, atol=1e-7)
    assert result.pdf(TOTAL, 50)[0] == pytest.approx(modes.pdf(50) @ weights)
    assert modes.cdf(result.quantile(TOTAL, 0.07)[0]) @ weights == pytest.approx(0.07)
    assert (result.settings["combinations"], result.settings["merged"]) == (4, False)


def test_fifty_units_give_the_binomial_distribution_in_little_memory():
    study = adding([plflab.Discrete([0, 2], [0.1, 0.9])] * 50)
    study.run("ccgma", budget=1).cdf(TOTAL, 0)  # so that compiling is not counted
    tracemalloc.start()
    result = study.run("ccgma")
    found = cdf(result, 2 * np.arange(30, 51) + 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found, stats.binom(50, 0.9).cdf(np.arange(30, 51)), atol=1e-9)
    assert peak < 20e6
    assert result.settings["combinations"] == 2**50


def test_merged_units_of_unlike_sizes_stay_close_to_their_convolution():
    sizes, exact = np.random.default_rng(1).integers(50, 1000, 50), np.ones(1)
    for size in sizes:
        exact = np.convolve(exact, np.r_[0.1, np.zeros(size - 1), 0.9])
    result = adding([plflab.Discrete([0, size / 100], [0.1, 0.9]) for size in sizes]).run("ccgma")
    points = np.arange(exact.size // 2, exact.size, 199)
    np.testing.assert_allclose(cdf(result, (points + 0.5) / 100), exact.cumsum()[points], atol=0.004)
    assert result.std(TOTAL)[0] == pytest.approx(0.003 * np.linalg.norm(sizes))
    assert result.diagnostics(TOTAL).merged[0]
    assert result.diagnostics(TOTAL).components[0] <= 128


def test_a_rare_outage_is_found_however_far_away():
    result = adding([plflab.Discrete([0, 100], [1e-4, 1 - 1e-4]), stats.norm(0, 0.1)]).run("ccgma")
    assert result.quantile(TOTAL, 5e-5)[0] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("correlation", [1, 0.4, -0.1])
def test_correlated_switches_have_the_outcomes_that_their_moments_dictate(correlation, variant):
    result = adding([plflab.Discrete([0, 10], [0.2, 0.8])] * 2, correlation).run("ccgma", variant=variant)
    both_off = 0.04 + correlation * 0.16
    expected = [0, both_off, both_off, 0.4 - both_off, 0.4 - both_off, 1]
    np.testing.assert_allclose(cdf(result, [-1e-3, 1e-3, 9.999, 10.001, 19.999, 20.001]), expected, atol=1e-5)


MEASURED = np.random.default_rng(1).normal([[0], [9]], 1, (2, 1500)).ravel()  # synthetic, with two modes


@pytest.mark.parametrize(
    ("distributions", "correlation"),
    [
        ([stats.gamma(2)], None),
        ([stats.uniform(0, 9), stats.beta(2, 5, scale=20), stats.norm(3, 1)], 0.6),
        ([plflab.Discrete([0, 10], [0.2, 0.8]), stats.norm(3, 1)], 0.5),
        ([MEASURED, MEASURED, stats.norm(0, 1)], 0.5),
        ([stats.gamma(3)] * 3, 1),
    ],
)
def test_the_default_follows_sampling_and_keeps_the_exact_moments(distributions, correlation):
    study = adding(distributions, correlation)
    result = study.run("ccgma")
    assert gap_to_sampling(study, result) < 0.008
    stds = np.array(
        [
            4 if isinstance(distribution, plflab.Discrete) else distribution.std()
            for distribution in distributions
        ]
    )
    variance = (correlation or 0) * (stds.sum() ** 2 - stds @ stds) + stds @ stds
    assert result.std(TOTAL)[0] == pytest.approx(np.sqrt(variance), rel=1e-4)


def test_the_univariate_variant_reports_the_covariance_that_it_lost():
    study = adding([MEASURED, MEASURED], 0.8)
    one, many = (study.run("ccgma", variant=variant, components=2) for variant in VARIANTS[::-1])
    # Only the unit variance within a mode is correlated, and not the 20.25 between the modes.
    kept = np.sqrt((21.25 + 0.8) / (1.8 * 21.25))
    assert one.diagnostics(TOTAL).fitted_std_ratio[0] == pytest.approx(kept, rel=0.01)
    assert one.std(TOTAL)[0] == pytest.approx(many.std(TOTAL)[0])


def test_many_correlated_inputs_need_no_product_of_their_components():
    study = adding([plflab.Discrete([0, 2], [0.3, 0.7])] * 50, 0.2)
    for variant in VARIANTS:
        result = study.run("ccgma", variant=variant, components=4)
        assert result.std(TOTAL)[0] == pytest.approx(np.sqrt(0.84 * 50 * (1 + 49 * 0.2)), rel=1e-4)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_pham_counts_separate_clusters(count):
    centres = np.repeat(10 * np.eye(4)[:count], 100, axis=0)
    assert np.argmin(pham(centres + np.random.default_rng(1).normal(size=centres.shape), 6)) + 1 == count


def test_a_poor_fit_gives_a_warning(monkeypatch):
    monkeypatch.setattr("plflab.methods.mixtures.component_count.MOST_COMPONENTS", 2)
    with pytest.warns(plflab.PlflabWarning, match="misses their CDF by"):
        result = adding([stats.gamma(0.5)]).run("ccgma")
    assert result.settings["misfit"] > 0.02


def test_the_rules_for_the_count():
    def count(distribution, rule):
        return adding([distribution]).run("ccgma", components=rule).settings["counts"]

    assert count(MEASURED, "pham") == count(MEASURED, "bic") == [2]
    assert count(stats.gamma(4), "pham") == [1] < count(stats.gamma(4), "auto")
    assert count(stats.gamma(4), 5) == [5]


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 60), st.floats(-9, 9), st.booleans())
def test_merging_keeps_the_weight_the_mean_and_the_variance(seed, budget, decades, impulses):
    rng, scale = np.random.default_rng(seed), 10.0**decades
    variances = (not impulses) * scale**2 * rng.random((3, 50))
    distribution = Mixtures(rng.dirichlet(np.ones(50), 3), scale * rng.standard_t(2, (3, 50)), variances)
    merged = distribution.merged(budget)
    assert merged.weights.shape[1] <= budget
    np.testing.assert_allclose(merged.weights.sum(axis=1), 1)
    np.testing.assert_allclose(merged.mean(), distribution.mean(), atol=1e-12 * scale)
    np.testing.assert_allclose(merged.std(), distribution.std())


def test_a_result_does_not_depend_on_the_seed_and_can_be_kept(tmp_path):
    study = adding([stats.gamma(2), plflab.Discrete([0, 5], [0.5, 0.5])])
    result, x = study.run("ccgma", seed=1), [1, 4, 7]
    np.testing.assert_array_equal(cdf(study.run("ccgma", seed=2), x), cdf(result, x))
    result.save(tmp_path / "kept")
    for copy in (pickle.loads(pickle.dumps(result)), plflab.load_result(tmp_path / "kept")):
        np.testing.assert_allclose(cdf(copy, x), cdf(result, x), atol=1e-3)


def test_a_study_without_inputs_is_its_base_case():
    assert adding([]).run("ccgma").std(TOTAL)[0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variant": "multi-variate"}, "did you mean 'multivariate'"),
        ({"components": "aic"}, "components is 'aic'.*'auto', 'pham', 'bic'"),
        ({"components": 0}, "components is 0"),
        ({"components": 2.5}, "components is 2.5"),
        ({"budget": 0}, "budget is 0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(plflab.PlflabError, match=message):
        adding([stats.norm()]).run("ccgma", **options)


@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_merging_keeps_the_step_at_which_no_unit_is_out():
    net = plflab.load_network("case118")
    sizes = net.gen.p_mw[:50].clip(lower=10)
    inputs = [
        plflab.Input("gen.p_mw", row, plflab.Discrete([0, size], [0.03, 0.97])) for row, size in sizes.items()
    ]
    study = plflab.Study(net, inputs)
    least = plflab.sensitivities(study).predict("res_ext_grid.p_mw", [sizes]).iloc[0, 0]
    result = study.run("ccgma")
    assert result.settings["merged"]
    below, above = (result.cdf("res_ext_grid.p_mw", least + gap)[0] for gap in (-0.01, 0.01))
    assert (below, above) == pytest.approx((0, 0.97**50), abs=0.005)
