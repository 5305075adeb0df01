"""Taps through time, against pandapower's run_timeseries and against one step at a time."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandapower.control.controller.DERController import DERBasics, DERController, QModels
from reference import feeder
from through_time import by_pandapower, hours, wandering

import plflab
from plflab.analysis.timeseries import stepping
from plflab.analysis.timeseries.taps import carried

TAPS, VM = "trafo.tap_pos", "res_bus.vm_pu"


def controlled(net, low, high):
    for row in net.trafo.index:
        pp.control.DiscreteTapControl(net, row, low, high)
    return net


def upstream(steps, spread=0.03, seed=0):
    return {"ext_grid.vm_pu": pd.DataFrame(1.02 + spread * wandering(steps, 0.8, seed), hours(steps))}


def assert_as_pandapower(net, profiles, column=TAPS, tolerance=0):
    result = plflab.run_timeseries(net, profiles, run_control=True)
    theirs = by_pandapower(net, profiles, [column, VM])
    assert_allclose(result.values(column), theirs[column], atol=tolerance)
    assert_allclose(result.values(VM), theirs[VM], atol=1e-6)
    table, name = column.split(".")
    moves = abs(np.diff(theirs[column], axis=0, prepend=net[table][name].to_numpy()[None])).sum(axis=0)
    assert_allclose(result.operations().operations, moves[moves > 0], atol=100 * tolerance + 1e-9)
    return result


def one_at_a_time(net, profiles, variables, **options):
    net, found = copy.deepcopy(net), []
    for step in range(len(next(iter(profiles.values())))):
        now = {column: frame.to_numpy()[step : step + 1] for column, frame in profiles.items()}
        batch = plflab.solve_batch(net, now, run_control=True, **options)
        net.trafo["tap_pos"] = batch[TAPS][0]
        found.append([batch[each][0] for each in variables])
    return map(np.array, zip(*found, strict=True))


def test_a_narrow_band_moves_the_tap_as_in_pandapower(monkeypatch):
    monkeypatch.setattr(stepping, "_LONGEST", 16)  # so that the tap is carried from piece to piece too
    result = assert_as_pandapower(controlled(feeder(), 0.991, 1.009), upstream(60))
    assert result.operations().operations.item() > 30


def test_the_tap_remembers_the_step_before():
    net, profiles = controlled(feeder(), 0.98, 1.02), upstream(200)
    carried_over = plflab.run_timeseries(net, profiles, run_control=True).values(TAPS)
    assert (carried_over != plflab.solve_batch(net, profiles, run_control=True)[TAPS]).any(axis=None)


def test_a_continuous_tap_is_as_in_pandapower():
    net = feeder()
    net.trafo["tap_pos"] = 0.0
    pp.control.ContinuousTapControl(net, 0, 1.0, tol=2e-3)
    assert_as_pandapower(net, upstream(30, 0.01), tolerance=1e-4)


def test_a_switched_shunt_is_as_in_pandapower():
    net = feeder()
    pp.create_shunt(net, 3, q_mvar=-1.5, step=4, max_step=12)
    pp.control.DiscreteShuntController(net, 0, 1.0, tol=0.008, reset_at_init=False)
    result = assert_as_pandapower(net, upstream(30, 0.012), "shunt.step")
    assert result.operations().table.tolist() == ["shunt"]


@pytest.mark.parametrize(("curve", "level"), [("cos φ", 0), ("Q(U)", 0), ("Q(U)", -1)])
def test_taps_beside_an_inverter_controller_are_as_in_pandapower(curve, level):
    net = controlled(feeder(), 0.99, 1.01)
    pp.create_sgen(net, 3, 8, sn_mva=9)
    by_voltage = QModels.QModelQVCurve(DERBasics.QVCurve([0.8, 0.9, 1.1, 1.2], [0.3, 0.3, -0.3, -0.3]))
    DERController(
        net, [0], q_model=by_voltage if curve == "Q(U)" else QModels.QModelCosphiP(-0.9), level=level
    )
    assert_as_pandapower(net, upstream(8, 0.02))


def test_a_controller_that_needs_runpp_is_carried_over_too():
    class Own(pp.control.DiscreteTapControl):
        pass

    net = feeder()
    Own(net, 0, 0.98, 1.02)
    with pytest.warns(plflab.SlowSolverWarning):
        assert_as_pandapower(net, upstream(6))


def test_the_simbench_year():
    net, profiles = plflab.cases.simbench()
    fixed = plflab.run_timeseries(net, profiles)
    assert_allclose(np.percentile(fixed.values(VM), [0, 100]), [1.000997, 1.079662], atol=1e-6)
    assert fixed.durations().hours_per_year["over-voltage"] == pytest.approx(2313.5)
    result = plflab.run_timeseries(controlled(net, 0.99, 1.01), profiles, run_control=True)
    assert result.durations().hours_per_year["over-voltage"] == 0


def test_parallel_transformers_of_simbench_on_a_narrow_band():
    net, profiles = plflab.cases.simbench()
    profiles = {column: frame.iloc[::1171] for column, frame in profiles.items()}
    times = profiles["load.p_mw"].index
    profiles["ext_grid.vm_pu"] = upstream(len(times))["ext_grid.vm_pu"].set_axis(times)
    result = assert_as_pandapower(controlled(net, 1.001, 1.019), profiles)
    assert result.operations().operations.sum() > 40


def test_six_transformers_of_simbench():
    pytest.importorskip("simbench")
    net, profiles = plflab.cases.simbench("1-HV-mixed--1-sw")
    profiles = {column: frame.iloc[0:35136:1464] for column, frame in profiles.items()}
    result = assert_as_pandapower(controlled(net, 1.015, 1.035), profiles)
    voltages = result.values(VM).loc[:, net.bus.vn_kv == 110]
    assert_allclose(np.percentile(voltages, [0, 100]), [1.019446, 1.074306], atol=1e-6)


def test_three_phases_carry_the_tap_over():
    net = feeder()
    net.ext_grid[["s_sc_max_mva", "rx_max", "r0x0_max", "x0x_max"]] = 5000, 0.1, 0.1, 1.0
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.8, 0.4, 200.0
    zero = {"vk0_percent": 12, "vkr0_percent": 0.3, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    net.trafo = net.trafo.assign(vector_group="Dyn", **zero)
    pp.create_asymmetric_load(net, 3, p_a_mw=0.5)
    net, profiles = controlled(net, 0.985, 1.015), {"load.scaling": pd.DataFrame(1.0, hours(8), [0, 1])}
    profiles |= {"ext_grid.vm_pu": pd.DataFrame([1.02, 1.05, 1.04, 1.03, 1, 1.01, 1.02, 1.02], hours(8))}
    result = plflab.run_timeseries(net, profiles, run_control=True, three_phase=True)
    taps, vm = one_at_a_time(net, profiles, [TAPS, "res_bus_3ph.vm_a_pu"], three_phase=True)
    assert np.ptp(taps) > 0
    assert_array_equal(result.values(TAPS), taps)
    assert_allclose(result.values("res_bus_3ph.vm_a_pu"), vm, atol=1e-8)
    assert "unbalance" in result.durations().index
    supplied = result.values("res_ext_grid_3ph.p_mw")[0].sum()
    assert result.energy().mwh["losses"] == pytest.approx(supplied - 8 * 9.5, abs=1e-4)


def test_each_path_starts_from_the_network():
    net, values = controlled(feeder(), 0.98, 1.02), 1.02 + 0.03 * wandering((5, 40))[..., None]
    run = {"index": hours(40), "run_control": True}
    together = plflab.run_timeseries(net, {"ext_grid.vm_pu": values}, **run).values(TAPS)
    for path in (1, 4):
        alone = plflab.run_timeseries(net, {"ext_grid.vm_pu": values[path]}, **run).values(TAPS)
        pd.testing.assert_frame_equal(together.loc[path], alone, check_freq=False)


@pytest.mark.parametrize("odd", [500.0, np.nan])
def test_a_failed_step_moves_no_tap_and_does_not_spoil_the_next(odd):
    net, profiles = controlled(feeder(), 0.98, 1.02), upstream(30)
    profiles["load.scaling"] = pd.Series(1.0, hours(30)).mask(np.arange(30) == 11, odd)
    with pytest.warns(plflab.FailedSamplesWarning, match="1 of 30 steps .* 2025-01-06 11:00"):
        result = plflab.run_timeseries(net, profiles, run_control=True)
    with pytest.warns(plflab.PlflabWarning, match="gaps"):
        rest = {column: frame.drop(hours(30)[11]) for column, frame in profiles.items()}
        without = plflab.run_timeseries(net, rest, run_control=True)
    assert result.failed_inputs.index.tolist() == [hours(30)[11]]
    for variable in (TAPS, VM):
        assert_allclose(result.values(variable).dropna(), without.values(variable), atol=1e-8)


def test_an_end_stop_is_reported_once():
    profiles = {"ext_grid.vm_pu": pd.Series([1.02, 1.25, 1.02], hours(3))}
    with pytest.warns(plflab.PlflabWarning, match="end stop") as caught:
        result = plflab.run_timeseries(controlled(feeder(), 0.98, 1.02), profiles, run_control=True)
    assert len(caught) == 1
    assert any("end stop" in note for note in result.risk().notes)


@given(st.integers(0, 10_000), st.integers(1, 3), st.integers(1, 150))
def test_the_rounds_give_the_true_walk_for_any_controller(seed, taps, steps):
    """This one's end is an arbitrary function of all its starts, so that every guess is poor."""
    rng = np.random.default_rng(seed)
    table, fails = rng.integers(0, 3, (steps, 7, taps)).astype(float), rng.random((steps, 7)) < 0.1
    fresh, idle = rng.random((2, steps)) < 0.1

    def settle(chosen, starts):
        state = starts.sum(axis=0).astype(int)
        return table[chosen, state].T, ~fails[chosen, state]

    before, own = np.ones(taps), np.zeros(taps)
    starts, ends = carried(settle, before, own, fresh, idle, np.zeros(taps))
    now = before
    for step in range(steps):
        now = own if fresh[step] else now
        assert_array_equal(starts[:, step], now)
        if not (idle[step] or fails[step, int(now.sum())]):
            now = table[step, int(now.sum())]
        assert_array_equal(ends[:, step], now)
