import pickle
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import adding
from scipy import stats

import plflab
from plflab import cases
from plflab.methods.linearised.cumulant import correlated_sum, shape_of
from plflab.methods.linearised.expansions import SeriesName
from plflab.uncertainty.marginals import Continuous, Steps

TOTAL = "res_ext_grid.p_mw"


def test_the_inputs_cumulants_match_closed_forms():
    k = np.arange(3, 7)
    gamma = shape_of(Continuous(stats.gamma(2, scale=7), "gamma"), 6, "x")
    np.testing.assert_allclose(gamma, [2, 6, 24, 120] * 2.0 ** (1 - k / 2), rtol=1e-7)
    counts = np.arange(60.0)
    np.testing.assert_allclose(
        shape_of(Steps(counts, stats.poisson(3).pmf(counts)), 6, "x"), 3 ** (1 - k / 2)
    )


@pytest.mark.parametrize("expansion", get_args(SeriesName))
def test_independent_gammas_add_up_to_a_gamma(expansion):
    study, exact = adding([stats.gamma(shape) for shape in (5, 10, 25)]), stats.gamma(40)
    errors = []
    for order in (2, 6):
        result = study.run("cumulant", expansion=expansion, order=order)
        errors.append(max(abs(result.cdf(TOTAL, exact.ppf(p))[0] - p) for p in (0.01, 0.2, 0.5, 0.9, 0.999)))
    assert errors[1] < 1e-3 < 0.02 < errors[0]
    assert result.diagnostics(TOTAL).skewness[0] == pytest.approx(exact.stats("s"))


@pytest.mark.parametrize("weights", [(1, 1), (1, -1), (-0.5, 3)])
@pytest.mark.parametrize("turned", [1, -1])
def test_eq_4_9_is_exact_if_the_wider_term_is_the_narrower_plus_something_independent(weights, turned):
    k, (a, b) = np.arange(2, 7), weights
    first, extra = (
        np.array([1.0, 2, 6, 24, 120]),
        np.full(5, 3.0),
    )  # an exponential and a Poisson distribution
    second = 0.8**k * first + extra
    shapes = np.array([each[1:] / each[0] ** (k[1:] / 2) for each in (first, second)])
    covariance = np.array([[1, 0.8], [0.8, second[0]]])
    found = correlated_sum(np.array([weights])[:, ::turned], covariance[::turned, ::turned], shapes[::turned])
    np.testing.assert_allclose(found[0], ((a + 0.8 * b) ** k * first + b**k * extra)[1:])


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.integers(-4, 4), min_size=1, max_size=6))
def test_copies_of_one_variable_add_exactly_even_where_they_cancel(weights):
    shape, size = np.array([2.0, 6, 24, 120]), len(weights)
    found = correlated_sum(np.array([weights], float), np.ones((size, size)), np.tile(shape, (size, 1)))
    np.testing.assert_allclose(found[0], shape * float(sum(weights)) ** np.arange(3, 7), atol=1e-4)


def test_correlated_normals_are_exact():
    result = adding([stats.norm(10, 3), stats.norm(4, 2), 5.0], 0.5, [1, -1, 1]).run("cumulant")
    assert result.prob_above(TOTAL, 20)[0] == pytest.approx(stats.norm(11, np.sqrt(7)).sf(20), rel=1e-5)


@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_only_the_raw_series_leaves_the_unit_interval():
    study = adding([plflab.Discrete([0, 50], [0.1, 0.9]), stats.norm(0, 2)])
    raw, repaired = (study.run("cumulant", raw=raw) for raw in (True, False))
    curves = [np.array([each.cdf(TOTAL, x)[0] for x in range(-30, 120, 3)]) for each in (raw, repaired)]
    assert curves[0].min() < 0 or curves[0].max() > 1
    assert 0 <= curves[1].min() < curves[1].max() <= 1
    assert np.diff(curves[1]).min() >= 0
    assert not repaired.diagnostics(TOTAL).valid[0]
    assert repaired.std(TOTAL)[0] == pytest.approx(np.sqrt(225 + 4))


@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_a_thermal_study_gives_risks_and_can_be_kept(tmp_path):
    study = cases.new_england(5)
    result = study.run("cumulant", seed=1)
    assert result.risk().elements.probability.dropna().between(0, 1).all()
    result.save(tmp_path / "kept", ["res_line.p_from_mw"])
    for copy in (pickle.loads(pickle.dumps(result)), plflab.load_result(tmp_path / "kept")):
        np.testing.assert_allclose(
            *(each.cdf("res_line.p_from_mw", 250) for each in (copy, result)), atol=1e-3
        )


def test_a_study_without_inputs_is_its_base_case():
    assert adding([]).run("cumulant").std(TOTAL)[0] == 0


def test_a_missing_cumulant_is_refused_and_a_lower_order_works():
    study = adding([stats.t(5)])
    with pytest.raises(plflab.PlflabError, match="cumulant of order 5; give order=4"):
        study.run("cumulant")
    assert study.run("cumulant", order=4).diagnostics(TOTAL).excess_kurtosis[0] == pytest.approx(6, rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"expansion": "edgworth"}, "did you mean 'edgeworth'"),
        ({"order": 7}, "order is 7"),
        ({"order": 2.5}, "order is 2.5"),
        ({"raw": "no"}, "raw is 'no'"),
        ({"seed": "one"}, "seed is 'one'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(plflab.PlflabError, match=message):
        adding([stats.norm()]).run("cumulant", **options)
