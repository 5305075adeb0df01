"""Samples near collapse and beyond it."""

import numpy as np
import pytest
from pandapower.pf import run_newton_raphson_pf as newton
from reference import assert_agrees, far_voltage, network, runpp, scattered, two_buses

import plflab
from plflab.powerflow import newton_raphson


def test_up_to_the_nose_of_the_curve_and_no_further():
    p = np.r_[np.linspace(0, 0.99, 60), 1 - np.logspace(-3, -6, 4), 1 + np.logspace(-5, 2, 8)]
    batch = plflab.solve_batch(two_buses(), {"load.p_mw": p[:, None]})
    assert (batch.converged == (p < 1)).all()
    # A mismatch of 1e-8 moves the voltage by 1e-8 times the slope of the curve, which is steep at the nose.
    slope = 0.5 / np.sqrt(1 - p[p < 1] ** 2)
    assert (abs(batch["res_bus.vm_pu"][p < 1, 1] - far_voltage(p[p < 1])) < 1e-7 * slope).all()


@pytest.fixture
def rounds(monkeypatch):
    """Whether each of runpp's inner load flows converged. Its limit loop carries on after a failure."""
    outcomes, inner = [], newton._run_ac_pf_without_qlims_enforced

    def watched(*args):
        outcome = inner(*args)
        outcomes.append(outcome[1])
        return outcome

    monkeypatch.setattr(newton, "_run_ac_pf_without_qlims_enforced", watched)
    return outcomes


@pytest.mark.filterwarnings("ignore::plflab.FailedSamplesWarning")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("case14", {}),
        ("case39", {}),
        ("case39", {"enforce_q_lims": True}),
        ("case118", {"enforce_q_lims": True, "distributed_slack": True}),
        ("case33bw", {}),
        ("case300", {}),
    ],
    ids=str,
)
def test_the_edge_of_the_solvable_region_is_runpps(name, options, rounds, monkeypatch):
    monkeypatch.setattr(newton_raphson, "_LAST_RESORTS", ())  # they go a little further, with a warning
    net = network(name)
    direction = np.random.default_rng(1).uniform(0, 2, len(net.load))
    level = np.r_[np.zeros(500), np.geomspace(1e-3, 6, 3000)]
    inputs = {"load.scaling": 1 + level[:, None] * direction}
    batch = plflab.solve_batch(net, inputs, **options)
    edge = np.argmin(batch.converged)
    assert edge > 500
    # With limits, a sample just beyond the edge may reach a solution by other rounds.
    assert not batch.converged[edge + 30 * bool(options) :].any()
    runpp(net, inputs, edge, **options)
    assert not all(rounds)
    for sample in (edge - 1, edge - 30):
        expected = runpp(net, inputs, sample, max_iteration=30, tolerance_mva=1e-11, **options)
        np.testing.assert_allclose(batch["res_bus.vm_pu"][sample], expected.res_bus.vm_pu, atol=1e-6)


def test_wild_samples_are_solved_when_runpp_solves_them():
    net = network("case39")
    inputs = scattered(net, ["load.p_mw", "load.q_mvar", "gen.p_mw"], 0.5, 40, seed=3)
    batch = plflab.solve_batch(net, inputs)
    assert 5 < batch.converged.sum() < 40
    for sample, vm in enumerate(batch["res_bus.vm_pu"]):
        expected = runpp(net, inputs, sample)
        assert batch.converged[sample] == (expected is not None)
        if expected is not None:
            np.testing.assert_allclose(vm, expected.res_bus.vm_pu, atol=1e-7)


@pytest.mark.parametrize("enforce_q_lims", [False, True])
def test_a_failed_sample_is_flagged_keeps_its_inputs_and_leaves_its_neighbours_alone(enforce_q_lims):
    net = network("case39")
    good = scattered(net, ["load.p_mw"], 0.03, 300)["load.p_mw"]
    spoilt, failing = good.copy(), [1, 32, 299]  # none of them among those that set the central sample
    spoilt[failing] *= np.array([[3.0], [1e200], [-50.0]])
    before, after = (
        plflab.solve_batch(net, {"load.p_mw": p}, enforce_q_lims=enforce_q_lims) for p in (good, spoilt)
    )
    assert np.flatnonzero(~after.converged).tolist() == failing
    assert (after["load.p_mw"] == spoilt).all()
    for variable in after.variables:
        assert np.isnan(after[variable][failing]).all()
        np.testing.assert_array_equal(after[variable][after.converged], before[variable][after.converged])


def test_a_sample_that_fails_only_at_its_reactive_limits_is_not_a_success():
    net = network("case39")
    inputs = {"load.scaling": np.repeat([[1.0], [1.0], [1.0], [1.22]], len(net.load), axis=1)}
    assert plflab.solve_batch(net, inputs).converged.all()
    assert runpp(net, inputs, 3, enforce_q_lims=True) is None
    assert plflab.solve_batch(net, inputs, enforce_q_lims=True).converged.tolist() == [True] * 3 + [False]


def test_a_base_case_without_a_solution_is_named_and_the_solvable_samples_are_still_solved():
    p = np.array([3, 3, 3, 0.5, 3.0])
    with pytest.warns(
        plflab.FailedSamplesWarning, match="base case .* no load-flow solution, and 4 of 5.*3 MW"
    ):
        batch = plflab.solve_batch(two_buses(), {"load.p_mw": p[:, None]})
    assert batch["res_bus.vm_pu"][3, 1] == pytest.approx(far_voltage(0.5))


def test_the_published_case_without_a_solution(reference_data):
    net = plflab.load_network(reference_data / "pglib_opf_case39_epri.m")
    with pytest.warns(plflab.FailedSamplesWarning, match=r"the network as it is.*6,254\.23 MW"):
        assert not plflab.solve_batch(net, {}).converged.any()


@pytest.mark.filterwarnings("ignore::plflab.SlowSolverWarning")
@pytest.mark.parametrize("column", ["load.p_mw", "line.length_km"])
def test_a_network_that_asks_to_start_from_its_stored_voltages(column):
    net = runpp(two_buses())
    net.load["p_mw"] = 0.9
    net.res_bus.loc[1, ["vm_pu", "va_degree"]] = 0.5, -60  # near the lower of the two solutions
    net.user_pf_options = {"init": "results"}
    inputs = scattered(net, [column], 0.01, 3)
    batch = plflab.solve_batch(net, inputs)
    assert (batch["res_bus.vm_pu"][:, 1] < 0.6).all()
    assert_agrees(batch, net, inputs)
