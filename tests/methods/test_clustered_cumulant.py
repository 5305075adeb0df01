"""Clustered cumulants against closed forms, sample moments and AC Monte Carlo."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import far_voltage, two_buses
from scipy import stats

import plflab
from plflab import cases
from plflab.errors import FailedSamplesWarning
from plflab.methods.clustered.cluster_models import decorrelated, total_cumulants
from plflab.methods.clustered.clustering import SEARCHES, nearest
from plflab.powerflow.compiled_solver import CompiledSolver
from plflab.study.problem import Problem

METHOD, VM = "clustered-cumulant", "res_bus.vm_pu"
SMALL = {"clusters": 12, "samples": 4096, "seed": 1}


def loaded(distribution):
    return plflab.Study(two_buses(), [plflab.Input("load.p_mw", 0, distribution)])


def cumulants(x):
    m2, m3, m4 = (stats.moment(x, k) for k in (2, 3, 4))
    return np.array([0, x.mean(), m2, m3, m4 - 3 * m2**2])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 99))
def test_clusters_combine_to_the_cumulants_of_the_whole(seed, cut):
    x = np.sort(np.random.default_rng(seed).gamma(2, size=100))
    own = np.array([cumulants(x[:cut]), cumulants(x[cut:])])[:, :, None]
    assert total_cumulants(np.array([cut, 100 - cut]) / 100, own)[:, 0] == pytest.approx(cumulants(x))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 12))
def test_decorrelating_loses_nothing_even_when_singular(seed, size):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(6, 4)) @ rng.gamma(2, size=(4, size))
    values[2] = 5
    factor, parts = decorrelated(values, rng.random(6) < 0.5)
    np.testing.assert_allclose(factor @ parts, values - values.mean(axis=1, keepdims=True), atol=1e-4)
    np.testing.assert_allclose(parts @ parts.T / size, np.eye(len(parts)), atol=1e-4)


@pytest.mark.parametrize("search", SEARCHES)
def test_searches_find_separate_clouds(search):
    rng, truth = np.random.default_rng(1), np.arange(300) % 3
    points = 20 * np.eye(3)[truth] + rng.normal(size=(300, 3))
    found = nearest(points, SEARCHES[search](points, 3, rng))
    assert len(set(found)) == len(set(zip(found, truth, strict=True))) == 3


@pytest.mark.parametrize("scaling", ["curvature", "covariance", "correlation"])
@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_clusters_follow_the_nose_curve(scaling):
    study, levels = loaded(stats.uniform(0.1, 0.8)), np.array([0.1, 0.3, 0.5, 0.7, 0.9])

    def worst(result):
        return max(abs(result.cdf(VM, far_voltage(0.9 - 0.8 * p))[1] - p) for p in levels)

    # 0.02 is 2.5 standard errors of a CDF from 4,096 random samples.
    assert worst(study.run(METHOD, scaling=scaling, recentre=0, **SMALL)) < 0.02
    assert worst(study.run("cumulant")) > 0.1


def test_one_series_has_the_exact_moments():
    result = loaded(stats.uniform(0.1, 0.8)).run(METHOD, expansion="cornish-fisher", **SMALL)
    exact = far_voltage(np.linspace(0.1, 0.9, 100_001))
    assert [result.mean(VM)[1], result.std(VM)[1]] == pytest.approx(
        [exact.mean(), exact.std()], abs=exact.std() / 64
    )


def test_a_cluster_without_a_solution_is_reported_and_saved(tmp_path):
    with pytest.warns(FailedSamplesWarning, match="1 of 3 clusters"):
        result = loaded(plflab.Discrete([0.2, 0.8, 1.5], [0.5, 0.25, 0.25])).run(METHOD, **SMALL)
    result.save(tmp_path / "result.zip")
    for each in (result, plflab.load_result(tmp_path / "result.zip")):
        assert each.failed == pytest.approx(1024, abs=2)
        assert "failed (25.0" in repr(each)
        row = each.risk(min_vm_pu=0.95).system.loc["under-voltage"]
        assert [row.probability, row.lower_bound, row.upper_bound] == pytest.approx(
            [1 / 3, 0.25, 0.5], abs=1e-3
        )


@pytest.mark.parametrize("options", [{}, {"thermal": None}])
def test_clusters_beat_one_point_with_and_without_heating(options):
    study = cases.new_england(10, **options)
    variables = [VM, "res_line.loading_percent"]
    many, one = (
        result.check(1000, seed=2, variables=variables).errors.linear_error.mean()
        for result in (study.run(METHOD, **SMALL), study.run("cumulant"))
    )
    assert many < 0.75 * one


@pytest.mark.parametrize("control", [None, plflab.DroopControl()])
@pytest.mark.parametrize("options", [{}, {"scaling": "covariance", "recentre": 0}, {"samples": 100}])
def test_the_reported_load_flows_are_those_that_were_solved(options, control, monkeypatch):
    net, solved = two_buses(), []
    pp.create_sgen(net, 1, 0.05, sn_mva=0.1)
    study = plflab.Study(
        net, [plflab.Input("load.p_mw", 0, stats.uniform(0.1, 0.3))], voltage_control=control
    )
    solve, tangent = Problem.solve, CompiledSolver.tangent
    monkeypatch.setattr(Problem, "solve", lambda *given: solved.append(given[1].shape[1]) or solve(*given))
    monkeypatch.setattr(CompiledSolver, "tangent", lambda *given: solved.append(1) or tangent(*given))
    assert study.run(METHOD, **SMALL | {"clusters": 3} | options).settings["load_flows"] == sum(solved)


@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_each_cluster_has_its_own_generators_at_their_limits():
    net = two_buses()
    pp.create_gen(net, 1, 0, vm_pu=1, min_q_mvar=-0.3, max_q_mvar=0.3)
    study = plflab.Study(net, [plflab.Input("load.q_mvar", 0, stats.uniform(0, 0.4))], enforce_q_lims=True)
    result, exact = study.run(METHOD, **SMALL), study.run(samples=20_000, seed=2)
    assert study.run("cumulant").std(VM)[1] == 0
    assert result.prob_below(VM, 0.98)[1] == pytest.approx(exact.prob_below(VM, 0.98)[1], abs=0.02)
    assert result.std(VM)[1] == pytest.approx(exact.std(VM)[1], rel=0.05)


@pytest.mark.parametrize(
    "bad",
    [
        {"clusters": 0},
        {"components": 1.5},
        {"clustering": "x"},
        {"scaling": 1},
        {"recentre": -1},
        {"order": 9},
    ],
)
def test_bad_options_are_named(bad):
    with pytest.raises(plflab.PlflabError, match=next(iter(bad))):
        loaded(stats.norm(0.3, 0.1)).run(METHOD, **bad)


def test_the_errors_on_the_papers_case_reach_the_printed_ones():
    study = cases.le118()
    assert len(study.inputs) == 202
    reference = study.run(samples=200_000, seed=7, progress=False)
    clustered, single = (
        plflab.accuracy(result, reference).armse_percent.dropna()
        for result in (study.run(METHOD, seed=1), study.run("cumulant", expansion="cornish-fisher"))
    )
    assert len(clustered) == 545
    assert clustered.mean() <= 0.06
    # The largest error lies on either side of the printed one, and scatters by 0.01 between seeds.
    assert clustered.max() <= 0.11 + 4 * 0.01 < single.max()
