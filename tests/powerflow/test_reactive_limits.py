"""Samples for which a round of the reactive-limit loop has no solution."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_agrees, network, runpp, scattered

import plflab
from plflab.powerflow.newton_raphson import NewtonRaphson

V = "res_bus.vm_pu"
LOADS = ["load.p_mw", "load.q_mvar"]
pytestmark = pytest.mark.filterwarnings("ignore::plflab.SlowSolverWarning")


def doubtfully(net, inputs, **options):
    with pytest.warns(plflab.PlflabWarning, match="no regular solution"):
        return plflab.solve_batch(net, inputs, enforce_q_lims=True, **options)


def assert_valid(batch, net, inputs, sample):
    """The generators keep their limits, and with their powers fixed runpp stays at these voltages."""
    q = batch["res_gen.q_mvar"][sample]
    assert ((net.gen.min_q_mvar <= q) & (q <= net.gen.max_q_mvar))[net.gen.in_service].all()
    fixed = copy.deepcopy(net)
    pp.create_sgens(fixed, net.gen.bus, batch["res_gen.p_mw"][sample], q)
    fixed.gen["in_service"] = False
    start = {"init_vm_pu": batch[V][sample], "init_va_degree": batch["res_bus.va_degree"][sample]}
    assert_allclose(
        runpp(fixed, inputs, sample, enforce_q_lims=True, **start).res_bus.vm_pu, batch[V][sample], atol=1e-5
    )


def test_what_runpp_solves_through_a_diverged_round_is_solved():
    net = network("iceland")
    inputs = scattered(net, LOADS, 0.02, 12)
    batch = doubtfully(net, inputs)
    theirs = [sample for sample in range(12) if runpp(net, inputs, sample, enforce_q_lims=True) is not None]
    assert batch.converged[theirs].all()
    assert batch.converged.sum() >= 10
    for sample in np.flatnonzero(batch.converged)[:3]:
        assert_valid(batch, net, inputs, sample)


def test_the_search_depends_on_neither_threads_nor_neighbours():
    net = network("iceland")
    inputs = scattered(net, LOADS, 0.05, 100)
    before = doubtfully(net, inputs, threads=1)[V]
    assert_array_equal(doubtfully(net, inputs, threads=3)[V], before)
    inputs["load.p_mw"][1::3] *= 30  # none of them sets the central sample
    after = doubtfully(net, inputs, threads=1)
    assert not after.converged[1::3].any()
    assert_array_equal(after[V][after.converged], before[after.converged])


def test_both_routes_find_the_same_solution():
    net = network("iceland")
    inputs = scattered(net, LOADS, 0.02, 4)
    slow = doubtfully(net, inputs | {"line.length_km": np.tile(net.line.length_km, (4, 1))})
    assert_allclose(slow[V], doubtfully(net, inputs)[V], atol=1e-6)


def test_generators_leave_a_limit_that_they_reached_too_early():
    net = network("case3120sp")
    batch = plflab.solve_batch(net, {}, enforce_q_lims=True)
    assert_valid(batch, net, {}, 0)
    gen = net.gen.assign(q=batch["res_gen.q_mvar"][0], above=batch["res_gen.vm_pu"][0] - net.gen.vm_pu)
    gen = gen[gen.in_service]
    assert (gen.q == gen.min_q_mvar)[gen.above > 1e-8].all()
    assert (gen.q == gen.max_q_mvar)[gen.above < -1e-8].all()


@pytest.mark.parametrize("share", [0, 5])
def test_the_search_alone_finds_a_valid_solution(share, monkeypatch):
    net = network("case118")
    alone = ~net.load.bus.isin(net.gen.bus)
    net.load["const_z_q_percent"] = share * alone
    inputs = scattered(net, LOADS, 0.1, 8)
    by_rounds = plflab.solve_batch(net, inputs, enforce_q_lims=True)
    monkeypatch.setattr(NewtonRaphson, "_solve_range", search_alone)
    searched = plflab.solve_batch(net, inputs, enforce_q_lims=True)
    assert searched.converged.all()
    assert_valid(searched, net, inputs, 0)
    assert_allclose(searched[V], by_rounds[V], atol=0.01)


def search_alone(solver, values, state, start, stop):
    return solver._search(values, state, np.arange(start, stop))


def test_a_plain_collapse_stays_a_failure():
    net = network("case39")
    level = np.r_[np.ones(60), np.linspace(1.19, 1.3, 30)]  # its rounds fail from 1.195
    with warnings.catch_warnings(action="ignore"):
        batch = plflab.solve_batch(
            net, {"load.scaling": np.outer(level, net.load.scaling)}, enforce_q_lims=True
        )
    assert not batch.converged[level > 1.205].any()


def test_capability_curves():
    net = network("case9")
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 200.0], "q_min_mvar": -20.0, "q_max_mvar": [12.0, 2.0]}
    )
    pp.create_sgen(net, 4, 20, 15)
    for table in ("gen", "sgen"):
        net[table]["id_q_capability_characteristic"] = pd.array([0] * len(net[table]), "Int64")
        net[table]["curve_style"] = "straightLineYValues"
    pp.control.util.auxiliary.create_q_capability_characteristics_object(net)
    inputs = scattered(net, ["gen.p_mw", "sgen.p_mw"], 0.1, 2)
    batch = plflab.solve_batch(net, inputs, enforce_q_lims=True)
    assert_allclose(batch["res_gen.q_mvar"][:, 0], 12 - inputs["gen.p_mw"][:, 0] / 20)
    assert_allclose(batch["res_sgen.q_mvar"][:, 0], 12 - inputs["sgen.p_mw"][:, 0] / 20)
    # runpp solves with the static generator at its curve too, but reports its schedule.
    assert_agrees(batch, net, inputs, skip=["res_sgen.q_mvar", "res_bus.q_mvar"], enforce_q_lims=True)


def test_a_collapse_is_not_taken_for_a_solution_at_a_far_higher_voltage():
    """With so much PV many samples collapse, and most of those also balance at 1.15 to 1.4 pu."""
    study = plflab.cases.new_england(20, enforce_q_lims=True, thermal=None)
    with warnings.catch_warnings(action="ignore"):
        result = study.run(samples=400, seed=1)
    assert result.failed > 12  # a tenth fail, less five standard errors
    assert result.quantile(V, 0.9).max() < 1.15
