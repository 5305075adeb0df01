"""The steps in single precision, by themselves: the steps that follow would hide a fault in them."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    IDLE_INPUTS,
    assert_agrees,
    everything,
    far_voltage,
    network,
    runpp,
    scattered,
    two_buses,
)

import plflab
from plflab.powerflow import newton_raphson
from plflab.powerflow._kernel.lanes import WIDE


def estimated(net, inputs):
    """The complex voltages of one block of samples as the estimate leaves them, as (samples, buses)."""
    solvers, solve = [], newton_raphson.NewtonRaphson.solve

    def watched(solver, samples):
        solvers.append(solver)
        return solve(solver, samples)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(newton_raphson.NewtonRaphson, "solve", watched)
        assert plflab.solve_batch(net, inputs, threads=1).converged.all()
    (solver,) = solvers
    system, size = solver._system, solver.grid.size
    total = solver._work(WIDE).total["lanes"][: 2 * system.free].astype(float)
    voltage = np.tile(
        solver._centre.state[size : 2 * size] + 1j * solver._centre.state[2 * size : 3 * size], (WIDE, 1)
    )
    voltage[:, system.node[: system.free]] *= ((1 + total[1::2]) * np.exp(2j * np.arctan(total[::2] / 2))).T
    return voltage[:, solver.grid.node["bus"]]


@pytest.mark.parametrize("name", ["case39", "case118", "case33bw", "case89pegase", "everything"])
@IDLE_INPUTS
def test_the_estimate_has_a_thousandth_of_the_centres_error(name):
    net = everything() if name == "everything" else network(name)
    inputs = scattered(net, ["load.p_mw", "load.q_mvar", "gen.p_mw"], 0.03, WIDE)
    samples = [0, 7, WIDE - 1]
    solved = [runpp(net, inputs, sample).res_bus for sample in samples]
    exact = np.array([each.vm_pu * np.exp(1j * np.radians(each.va_degree)) for each in solved])
    error = np.nanmax(abs(estimated(net, inputs)[samples] - exact))
    assert error < 1e-3 * np.nanmax(abs(exact - exact.mean(axis=0)))


@settings(max_examples=15)
@given(x_pu=st.floats(1e-3, 10), middle=st.floats(0, 0.5), width=st.floats(0.01, 0.2))
def test_the_estimate_nears_the_closed_form(x_pu, middle, width):
    p = (middle + np.linspace(-width, width, WIDE)) / (2 * x_pu)
    voltage = estimated(two_buses(x_pu), {"load.p_mw": p[:, None]})[:, 1]
    np.testing.assert_allclose(abs(voltage), far_voltage(p, x_pu), atol=1e-6)
    np.testing.assert_allclose(voltage.imag, -p * x_pu, atol=1e-6)


@pytest.mark.parametrize("x_pu", [1e-4, 1e-6])
def test_a_branch_too_short_for_single_precision(x_pu):
    net = network("case39")
    end = pp.create_bus(net, net.bus.vn_kv[3])
    pp.create_impedance(net, 3, end, x_pu / 10, x_pu, net.sn_mva)
    pp.create_load(net, end, 100, 30)
    inputs = scattered(net, ["load.p_mw"], 0.1, 3)
    assert_agrees(plflab.solve_batch(net, inputs), net, inputs)
