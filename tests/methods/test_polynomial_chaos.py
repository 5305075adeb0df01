"""Polynomial chaos: its polynomials against the classical ones, and its answers against the load flow."""

from math import comb

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import two_buses
from scipy import special, stats

import plflab
from plflab import Input, PlflabError, Study, cases
from plflab._methods import polynomials
from plflab._methods.polynomials import Polynomials, design, total_degree
from plflab._uncertainty.marginals import as_marginal

PCE, VM = "polynomial-chaos", "res_bus.vm_pu"
PHASES = [f"res_bus_3ph.vm_{phase}_pu" for phase in "abc"]


@given(st.floats(0.7, 9), st.floats(0.7, 9))
def test_the_recurrence_of_a_beta_law_gives_the_jacobi_polynomials(a, b):
    law, x = stats.beta(a, b), np.linspace(0, 1, 9)
    family = Polynomials.of(as_marginal(law), 5)
    nodes, weights = special.roots_jacobi(6, b - 1, a - 1)
    for degree, ours in enumerate(family(x)):
        norm = np.sqrt(np.average(special.eval_jacobi(degree, b - 1, a - 1, nodes) ** 2, weights=weights))
        assert_allclose(
            ours, special.eval_jacobi(degree, b - 1, a - 1, 2 * x - 1) / norm, rtol=1e-6, atol=1e-6
        )
    found, masses = family.gauss()
    assert_allclose(np.sort(found), (nodes + 1) / 2, atol=1e-7)
    assert_allclose(masses[np.argsort(found)], weights / weights.sum(), atol=1e-7)


def test_a_normal_law_gives_hermite_and_measured_values_their_own_polynomials():
    x = np.linspace(-3, 3, 7)
    expected = [special.eval_hermitenorm(k, x) / np.sqrt(special.factorial(k)) for k in range(6)]
    assert_allclose(Polynomials.of(as_marginal(stats.norm(1e4, 2)), 5)(1e4 + 2 * x), expected, atol=1e-8)
    values = np.random.default_rng(0).beta(0.4, 0.6, 300).round(2)
    table = Polynomials.of(as_marginal(values), 4)(values)
    assert_allclose(table @ table.T / 300, np.eye(5), atol=1e-10)
    assert [Polynomials.of(as_marginal(each), 4).degree for each in ([1, 5, 5], 7.0)] == [1, 0]


@pytest.mark.parametrize(("inputs", "order"), [(2, 3), (3, 3), (4, 2), (4, 5), (12, 2)])
def test_stochastic_testing_takes_one_gauss_node_for_each_term(inputs, order):
    families = [Polynomials.of(as_marginal(stats.beta(2, 1 + k)), order) for k in range(inputs)]
    terms = list(total_degree(families, order))
    points = polynomials.testing_points(families, terms)
    assert len(terms) == points.shape[1] == comb(inputs + order, order)
    assert all(np.isin(row, family.gauss()[0]).all() for row, family in zip(points, families, strict=True))
    assert points[:, 0].tolist() == [family.gauss()[0][0] for family in families]
    assert np.linalg.cond(design(families, terms, points)) < 1e4


def error(result, exact, variable):
    """For each row that varies, the RMS gap between two runs on the same draws, over the row's spread."""
    ours, theirs = result.values(variable), exact.values(variable)
    varies = theirs.std() > 1e-5 * theirs.abs().max().max()
    return (np.sqrt(((ours - theirs) ** 2).mean()) / theirs.std())[varies]


@pytest.fixture(scope="module")
def plants():
    """The four plants of Table 5.6 on the 69-bus feeder, with two-humped laws and Table 5.2's
    correlations.
    """
    net = plflab.load_network("case69")
    law = np.r_[
        stats.beta(2, 5).ppf(np.linspace(0.01, 0.99, 100)),
        stats.beta(25, 5).ppf(np.linspace(0.01, 0.99, 200)),
    ]
    inputs = [
        Input(
            f"asymmetric_sgen.p_{phase.lower()}_mw",
            pp.create_asymmetric_sgen(net, bus),
            law * kw / 1000,
            name=name,
        )
        for name, bus, phase, kw in plflab.datasets.printed("palahalli_table_5_6").itertuples()
    ]
    study = Study(net, inputs, correlation=plflab.datasets.printed("palahalli_table_5_2"), three_phase=True)
    return study, study.run(samples=2000, seed=1)


@pytest.mark.parametrize(("options", "flows"), [({"held_out": 0}, 30), ({"points": 15, "held_out": 15}, 15)])
def test_order_two_on_four_plants_is_within_four_thousandths(plants, options, flows):
    study, exact = plants
    result = study.run(PCE, samples=2000, seed=1, **options)
    assert (result.settings["terms"], result.settings["points"]) == (15, flows)
    assert_allclose(result.inputs, exact.inputs)
    assert max(error(result, exact, variable).max() for variable in PHASES) < 0.004
    for variable in ("res_bus_3ph.unbalance_percent", "res_bus_3ph.vm_max_pu", "res_line_3ph.i_c_ka"):
        assert error(result, exact, variable).median() < 0.01


def test_stochastic_testing_on_the_same_plants(plants):
    """Its tensor nodes ignore the correlation, so it is a little worse than least squares with as many."""
    study, exact = plants
    result = study.run(PCE, fit="stochastic-testing", samples=2000, seed=1)
    assert result.settings["points"] == 15
    assert error(result, exact, PHASES[0]).max() < 0.004 < error(result, exact, PHASES[2]).max() < 0.006


@pytest.mark.filterwarnings("ignore:On the held-out")
def test_the_hermite_expansion_loses_even_with_enough_points(plants):
    study, exact = plants
    hermite = study.run(PCE, basis="hermite", order=5, points=1000, held_out=500, samples=2000, seed=1)
    true = error(hermite, exact, PHASES[2])
    assert hermite.settings["terms"] == 126
    assert true[27] > 0.1
    # An RMS from 500 points has a standard error of √((kurtosis - 1) / 2000) of itself.
    kurtosis = stats.kurtosis((hermite.values(PHASES[2]) - exact.values(PHASES[2]))[27], fisher=False)
    reported = hermite.diagnostics(PHASES[2]).held_out_error[27]
    assert reported == pytest.approx(true[27], rel=5 * np.sqrt((kurtosis - 1) / 2000))
    checked = hermite.check(2000, seed=1, variables=PHASES[2])
    assert checked.errors.linear_error[PHASES[2], 27] == pytest.approx(true[27], rel=1e-3)
    assert "the expansion is off" in repr(checked)


def test_fifty_inputs_stay_accurate_and_small():
    net = plflab.load_network("case118")
    study = Study(net, plflab.uncertain_loads(net, 0.15)[:50], correlation=0.3)
    exact, result = study.run(samples=3000, seed=1), study.run(PCE, samples=3000, seed=1)
    linear = study.run("linear", samples=3000, seed=1)
    assert result.settings["sparse"]
    assert result.settings["terms"] <= 255 and result.settings["points"] == 510  # the full basis has 1,326
    for variable in (VM, "res_line.p_from_mw", "res_line.q_from_mvar"):
        assert error(result, exact, variable).mean() < min(0.02, 0.25 * error(linear, exact, variable).mean())


def test_a_thermal_study_and_its_risk(tmp_path):
    study = cases.new_england(5)
    exact, result = study.run(samples=4000, seed=1), study.run(PCE, samples=4000, seed=1)
    assert error(result, exact, "res_line.temperature_degree_celsius").median() < 0.02
    # On the same draws, only those within the expansion's error of a limit can differ.
    assert_allclose(result.risk().system.probability, exact.risk().system.probability, atol=0.01)
    result.save(tmp_path / "saved.zip")
    assert repr(plflab.load_result(tmp_path / "saved.zip")) == repr(result)


def test_a_current_that_turns_round_is_fitted_by_its_square():
    study = Study(two_buses(0.01), [Input("load.p_mw", 0, stats.uniform(-1, 2))])
    exact, result = study.run(samples=1000, seed=1), study.run(PCE, samples=1000, seed=1)
    assert error(result, exact, "res_line.i_ka")[0] < 0.01


def test_constants_switches_and_inputs_that_move_as_one():
    net = plflab.load_network("case9")
    inputs = [
        *plflab.uncertain_loads(net, [0.1, 0.1, 0]),
        Input("gen.p_mw", 1, plflab.Discrete([0, 85], [0.2, 0.8])),
    ]
    study = Study(net, inputs, dependence=plflab.Comonotonic(inputs[:2]))
    result = study.run(PCE, order=3, samples=500, seed=1)
    assert result.settings["terms"] == 16
    assert error(result, study.run(samples=500, seed=1), VM).max() < 0.004
    assert result.std(VM)[0] == 0


def test_failures_and_a_poor_fit_are_reported():
    study = Study(two_buses(0.5), [Input("load.p_mw", 0, stats.uniform(0, 1.3))])
    with pytest.warns(plflab.FailedSamplesWarning, match="gives a value even where there is none"):
        study.run(PCE, order=4, points=40, seed=1)
    with pytest.raises(plflab.NoSolutionError, match="too few for 3 terms"):
        study.run(PCE, fit="stochastic-testing", seed=1)
    with pytest.warns(plflab.PlflabWarning, match="misses the voltages"):
        Study(two_buses(0.5), [Input("load.p_mw", 0, stats.uniform(-0.9, 1.8))]).run(PCE, order=1, seed=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "order is 0"),
        ({"basis": "hermit"}, "did you mean 'hermite'"),
        ({"fit": "galerkin"}, "no fit 'galerkin'"),
        ({"points": 14}, "14 points cannot fix 15 terms"),
        ({"basis": "hermite", "order": 5, "points": 36}, "36 points cannot fix 126 terms"),
        ({"fit": "stochastic-testing", "points": 30}, "one point for each of the 15"),
        ({"held_out": -1}, "held_out is -1"),
        ({"sparse": "yes"}, "sparse is 'yes'"),
        ({"samples": 0}, "samples is 0"),
    ],
)
def test_mistakes_are_named(plants, options, message):
    with pytest.raises(PlflabError, match=message):
        plants[0].run(PCE, **options)
