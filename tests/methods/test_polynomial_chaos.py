"""Polynomial chaos: its polynomials against the classical ones, and its answers against the load flow."""

import copy
from math import comb

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import two_buses
from scipy import special, stats

import plflab
from plflab import Input, PlflabError, Study, cases
from plflab.methods.chaos import expansion as chaos_expansion
from plflab.methods.chaos import points as chaos_points
from plflab.methods.chaos.polynomials import Polynomials, design, total_degree
from plflab.uncertainty.distributions import as_marginal

PCE, VM = "polynomial-chaos", "res_bus.vm_pu"
PHASES = [f"res_bus_3ph.vm_{phase}_pu" for phase in "abc"]


@given(st.floats(0.7, 9), st.floats(0.7, 9))
def test_the_recurrence_of_a_beta_distribution_gives_the_jacobi_polynomials(a, b):
    distribution, x = stats.beta(a, b), np.linspace(0, 1, 9)
    family = Polynomials.of(as_marginal(distribution), 5)
    nodes, weights = special.roots_jacobi(6, b - 1, a - 1)
    for degree, ours in enumerate(family(x)):
        norm = np.sqrt(np.average(special.eval_jacobi(degree, b - 1, a - 1, nodes) ** 2, weights=weights))
        assert_allclose(
            ours, special.eval_jacobi(degree, b - 1, a - 1, 2 * x - 1) / norm, rtol=1e-6, atol=1e-6
        )
    found, masses = family.gauss()
    assert_allclose(np.sort(found), (nodes + 1) / 2, atol=1e-7)
    assert_allclose(masses[np.argsort(found)], weights / weights.sum(), atol=1e-7)


def test_a_normal_distribution_gives_hermite_and_measured_values_their_own_polynomials():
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
    points = chaos_points.testing_points(families, terms)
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
    """The four plants of Table 5.6 on the 69-bus feeder, with two-humped distributions and Table 5.2's
    correlations.
    """
    net = plflab.load_network("case69")
    distribution = np.r_[
        stats.beta(2, 5).ppf(np.linspace(0.01, 0.99, 100)),
        stats.beta(25, 5).ppf(np.linspace(0.01, 0.99, 200)),
    ]
    inputs = [
        Input(
            f"asymmetric_sgen.p_{phase.lower()}_mw",
            pp.create_asymmetric_sgen(net, bus),
            distribution * kw / 1000,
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
        # With no point to spare, the error depends much more on the seed.
        assert error(result, exact, variable).median() < (0.01 if flows == 30 else 0.03)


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
    # An RMS from n points has a standard error of √((kurtosis - 1) / 4n) of itself. Both of these are one.
    kurtosis = stats.kurtosis((hermite.values(PHASES[2]) - exact.values(PHASES[2]))[27], fisher=False)
    reported = hermite.diagnostics(PHASES[2]).held_out_error[27]
    assert reported == pytest.approx(true[27], rel=5 * np.sqrt((kurtosis - 1) / 4 * (1 / 500 + 1 / 2000)))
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


@pytest.fixture(scope="module")
def case9():
    return plflab.load_network("case9")


@pytest.mark.parametrize("options", [{}, {"sparse": True}, {"fit": "stochastic-testing"}])
@pytest.mark.parametrize("loads", [0, 3])
def test_an_outage_too_rare_for_the_pool_is_still_fitted(case9, options, loads):
    outage = Input("gen.p_mw", 0, plflab.Discrete([0, 163], [0.0005, 0.9995]), name="unit")
    study = Study(case9, [*plflab.uncertain_loads(case9, 0.1)[:loads], outage])
    drawn = {"samples": 8_192, "sampler": "sobol", "seed": 1}  # which hold the outage four or five times
    exact, result = study.run(**drawn), study.run(PCE, **drawn, **options)
    out, slack = exact.inputs.unit == 0, "res_ext_grid.p_mw"
    assert out.sum() >= 2
    assert_allclose(result.values(slack)[out], exact.values(slack)[out], atol=1)  # of a step of 163 MW


def test_an_input_that_the_fit_never_saw_is_named(case9):
    outage = Input("gen.p_mw", 0, plflab.Discrete([0, 163], [0.0005, 0.9995]), name="unit")
    nodes = {"basis": "hermite", "fit": "stochastic-testing", "held_out": 0}  # none lies so far out
    with pytest.warns(plflab.PlflabWarning, match="ignores unit"):
        Study(case9, [outage]).run(PCE, samples=4_096, sampler="sobol", seed=1, **nodes)


@pytest.mark.filterwarnings("ignore::plflab.SlowSolverWarning")
def test_a_switch_that_cuts_a_bus_off(case9):
    """Its Gauss nodes must be exactly 0 and 1, and the bus must be dead in those samples alone."""
    switch = Input("line.in_service", 3, plflab.Discrete([0, 1], [0.3, 0.7]))
    study = Study(case9, [plflab.uncertain_loads(case9, 0.1)[0], switch])
    drawn = {"samples": 12, "sampler": "latin-hypercube", "seed": 1}
    exact = study.run(**drawn).values(VM)
    result = study.run(PCE, fit="stochastic-testing", held_out=4, **drawn)
    assert 0 < exact[2].isna().sum() < 12
    assert_allclose(result.values(VM), exact, atol=1e-3)
    assert result.diagnostics(VM).largest_error.max() < 1e-3


@given(st.lists(st.floats(0.001, 0.5), min_size=1, max_size=3))
@settings(max_examples=5)
def test_stochastic_testing_reaches_light_nodes_among_many_inputs(rates):
    distributions = [stats.norm(0, 1)] * 20 + [plflab.Discrete([0, 1], [rate, 1 - rate]) for rate in rates]
    families = [Polynomials.of(as_marginal(distribution), 1) for distribution in distributions]
    terms = list(total_degree(families, 1))
    points = chaos_points.testing_points(families, terms)
    assert np.linalg.matrix_rank(design(families, terms, points)) == points.shape[1] == len(distributions) + 1
    assert np.isin(points[20:], [0, 1]).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_current_is_fitted_by_its_square_when_no_point_can_be_spared(seed):
    study = Study(two_buses(0.01), [Input("load.p_mw", 0, stats.uniform(-1, 2 + seed / 4))])
    exact = study.run(samples=300, seed=seed)
    for options in ({"points": 3}, {"fit": "stochastic-testing"}):
        assert error(study.run(PCE, samples=300, seed=seed, **options), exact, "res_line.i_ka")[0] < 0.02


def test_a_magnitude_is_never_negative():
    study = Study(two_buses(0.01), [Input("load.p_mw", 0, stats.norm(1, 1))])
    result = study.run(PCE, order=1, fit="stochastic-testing", held_out=0, seed=1)
    assert result.values("res_line.i_ka")[0].min() == 0


def test_the_held_out_error_does_not_depend_on_the_number_of_samples(case9):
    study = Study(case9, plflab.uncertain_loads(case9, 0.1))
    one, many = (study.run(PCE, samples=samples, seed=1) for samples in (1, 500))
    assert one.settings["voltage_error"] == many.settings["voltage_error"] > 0


def test_long_runs_go_in_blocks_and_checks_leave_nothing_behind(case9, monkeypatch):
    study = Study(case9, plflab.uncertain_loads(case9, 0.1))
    whole = study.run(PCE, samples=500, seed=1)
    for seed in range(5):
        whole.check(50, seed=seed, variables=VM)
    assert len(whole._source.predict.args[1]._recent) <= 3
    expected = copy.deepcopy(whole).values("res_line.i_ka")
    monkeypatch.setattr(chaos_expansion, "_CELLS", 10 * 64)
    assert_allclose(study.run(PCE, samples=500, seed=1).values("res_line.i_ka"), expected)


def test_no_inputs_give_the_base_case(case9):
    study = Study(case9, [])
    assert_allclose(study.run(PCE, samples=3).values(VM), study.run(samples=3).values(VM))


def test_wind_time_frames_and_a_hidden_factor(case9):
    frames = plflab.TimeFrames([0.45, 0.35, 0.2], [0.5, 0.75, 1], [0.15, 0.1, 0.02])
    wind = plflab.WindPower(stats.weibull_min(2, scale=8), plflab.TurbineCurve(150, 3.5, 14, 25))
    parks = [Input("gen.p_mw", row, wind) for row in (0, 1)]
    loads = [Input("load.p_mw", row, frames.load(p)) for row, p in case9.load.p_mw.items()]
    study = Study(case9, [*loads, *parks], dependence=plflab.Copula("t", 0.7, inputs=parks))
    assert (
        error(study.run(PCE, order=4, samples=500, seed=1), study.run(samples=500, seed=1), VM).max() < 0.004
    )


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
        ({"sparse": np.array([1, 2])}, "sparse is array"),
        ({"samples": 0}, "samples is 0"),
    ],
)
def test_mistakes_are_named(plants, options, message):
    with pytest.raises(PlflabError, match=message):
        plants[0].run(PCE, **options)
