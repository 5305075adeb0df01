"""Outages, switches, taps and shunt steps that differ from sample to sample."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import IDLE_INPUTS, assert_agrees, everything, feeder, network, scattered, two_buses
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import plflab
from plflab.powerflow import compiled_solver
from plflab.powerflow._model.own_copy import private_copy
from plflab.powerflow.inputs import from_arrays
from plflab.powerflow.options import Options
from plflab.powerflow.solver import solver_for

pytestmark = IDLE_INPUTS

V = "res_bus.vm_pu"
OPTIONS = [{}, {"enforce_q_lims": True}, {"distributed_slack": True}]


def each_toggled(net, column):
    """A sample for each row, in which only that row is in its other state."""
    table, name = column.split(".")
    return {column: net[table][name].to_numpy(bool) ^ np.eye(len(net[table]), dtype=bool)}


def shuffled(net, samples, seed, rate=0.12):
    """Every kind of change at once."""
    rng = np.random.default_rng(seed)
    inputs = scattered(net, ["load.p_mw", "gen.p_mw"], 0.1, samples, seed)
    for table in ("line", "trafo", "trafo3w", "impedance", "shunt", "gen", "sgen", "load", "storage"):
        own = net[table].in_service.to_numpy()
        inputs[f"{table}.in_service"] = own ^ (rng.random((samples, own.size)) < rate * np.where(own, 1, 0.5))
    inputs["line.in_service"][:, 3] = True  # runpp gives a slack that is left alone the angle 0
    toggled = (rng.random((samples, len(net.switch))) < 0.3) & (net.switch.et != "b").to_numpy()
    inputs["switch.closed"] = net.switch.closed.to_numpy() ^ toggled
    for column in ("trafo.tap_pos", "trafo3w.tap_pos", "shunt.step"):
        inputs[column] = rng.integers(0, 3, (samples, len(net[column.split(".")[0]])))
    return inputs


def sturdy(xward=True):
    """``everything`` with switches at more ends, and light enough to have a solution after most outages."""
    net = everything(xward)
    net.load["scaling"] *= 0.5
    net.load.loc[0, "p_mw"] = 1
    net.gen.loc[9, ["min_q_mvar", "max_q_mvar"]] = -200, 200
    for bus, element, kind in (
        (21, 40, "l"),
        (70, 9, "l"),
        (20, 11, "t"),
        (5, 8, "t3"),
        (12, 8, "t3"),
        (70, 1, "l"),
    ):
        pp.create_switch(net, bus, element, kind, in_ka=1)
    return net


@pytest.mark.parametrize(
    "column",
    [
        *(f"{table}.in_service" for table in ("line", "trafo", "trafo3w", "impedance", "shunt")),
        *(f"{table}.in_service" for table in ("gen", "sgen", "load", "storage", "ward", "xward", "motor")),
        "switch.closed",
    ],
)
def test_each_single_change_is_solved_as_by_runpp(column):
    net = sturdy()
    inputs = each_toggled(net, column)
    assert_agrees(plflab.solve_batch(net, inputs), net, inputs)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_all_kinds_together_are_solved_as_by_runpp(options):
    net = sturdy(xward="distributed_slack" not in options)
    inputs = shuffled(net, 20, seed=1)
    batch = plflab.solve_batch(net, inputs, **options)
    assert np.isnan(batch[V]).sum(axis=1).std() > 0  # some samples split the grid
    assert_agrees(batch, net, inputs, **options)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_heating_agrees_with_a_model_of_each_sample(options):
    net = sturdy(xward=False)
    net.line["max_i_ka"] *= 0.7
    inputs = shuffled(net, 10, seed=2) | {"ambient_c": np.linspace(0, 40, 10)}
    if not options:
        inputs |= scattered(net, ["line.max_i_ka", "line.df", "trafo.df"], 0.1, 10)
        inputs["line.df"][0, 0] = 0
    batch = plflab.solve_batch(net, inputs, thermal=plflab.Thermal(), **options)
    same_lengths = {"line.length_km": np.tile(net.line.length_km, (10, 1))}
    with pytest.warns(plflab.SlowSolverWarning):
        each = plflab.solve_batch(net, inputs | same_lengths, thermal=plflab.Thermal(), **options)
    assert each.converged.all()
    for variable in batch:
        assert_allclose(batch[variable], each[variable], rtol=1e-6, atol=2e-5, err_msg=variable)


def test_results_depend_on_neither_threads_nor_neighbours():
    net = sturdy()
    cells = shuffled(net, 200, seed=3) | {"ambient_c": np.linspace(0, 40, 200)}
    net, options = private_copy(net), {"enforce_q_lims": True, "thermal": plflab.Thermal()}
    inputs = from_arrays(net, cells, 1)
    one, two = (solver_for(net, inputs.typical(), Options(threads=threads, **options)) for threads in (1, 2))
    some = np.random.default_rng(0).permutation(200)[:37]
    whole, part = two.solve(inputs), one.solve(inputs.take(some))
    assert whole.converged.mean() > 0.9
    for variable in whole:
        assert_array_equal(whole[variable][some], part[variable], err_msg=variable)


@pytest.mark.parametrize("kind", ["Ratio", "Symmetrical", "Ideal"])
def test_phase_shifters_and_taps_between_steps(kind):
    net = sturdy()
    net.trafo[["tap_changer_type", "tap_side"]] = [[kind, side] for side in ("hv", "lv", "hv")]
    net.trafo["tap_step_degree"] = 2.0 if kind == "Ideal" else 60.0
    net.trafo["tap_step_percent"] = 0.0 if kind == "Ideal" else 1.5
    net.trafo3w[["tap_side", "tap_at_star_point", "tap_step_degree"]] = "mv", kind == "Ratio", 0.0
    net.switch.loc[12, "closed"] = True  # two transformers in parallel, so that a shift drives a flow
    rng = np.random.default_rng(4)
    inputs = {"trafo.tap_pos": rng.uniform(-3, 3, (3, 3)), "trafo3w.tap_pos": rng.uniform(-3, 3, (3, 2))}
    assert_agrees(plflab.solve_batch(net, inputs), net, inputs)


@pytest.mark.parametrize("load", [0.0, 0.01, 1.0])
def test_a_shift_far_from_the_central_one_gives_no_low_voltage_solution(load):
    """In a radial grid a phase shift changes no magnitude."""
    net = feeder()
    net.load["scaling"] = load
    net.trafo[["tap_changer_type", "tap_step_percent", "tap_step_degree"]] = "Ideal", 0.0, 10.0
    shifted = plflab.solve_batch(net, {"trafo.tap_pos": np.arange(-18, 19)[:, None]})
    assert_allclose(shifted[V], np.tile(shifted[V][18], (37, 1)), atol=1e-7)
    for shift in range(0, 360, 30):
        spare = pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", in_service=False)
        net.trafo.loc[spare, "shift_degree"] = shift
    swapped = plflab.solve_batch(net, {"trafo.in_service": np.eye(13)[[0] * 20 + list(range(13))]})
    assert_allclose(swapped[V], np.tile(shifted[V][18], (33, 1)), atol=1e-7)


def test_a_second_tap_changer():
    net = feeder()
    second = {
        "side": "lv",
        "neutral": 0,
        "pos": 1.0,
        "step_percent": 1,
        "step_degree": 0,
        "changer_type": "Ratio",
    }
    net.trafo = net.trafo.assign(**{f"tap2_{name}": value for name, value in second.items()})
    inputs = {"trafo.tap_pos": [[0], [2], [2], [0]], "trafo.tap2_pos": [[1], [1], [-3], [4]]}
    assert_agrees(plflab.solve_batch(net, inputs), net, inputs)


def test_a_part_with_its_own_slack_is_solved():
    net = feeder()
    pp.create_ext_grid(net, 3, 0.99, va_degree=-150)
    inputs = {"line.in_service": np.array([[1, 1], [1, 0], [0, 1], [0, 0]], bool)}
    batch = plflab.solve_batch(net, inputs)
    assert np.isnan(batch[V]).sum(axis=1).tolist() == [0, 0, 0, 1]
    assert_agrees(batch, net, inputs)


def test_bus_couplers_get_one_model_for_each_state(monkeypatch):
    net, built, build = sturdy(), [], compiled_solver.build_grid
    monkeypatch.setattr(compiled_solver, "build_grid", lambda *given: built.append(1) or build(*given))
    inputs = shuffled(net, 300, seed=5)
    inputs["switch.closed"][:, [0, 2]] = np.random.default_rng(5).random((300, 2)) < 0.5
    batch = plflab.solve_batch(net, inputs)
    assert len(built) == 4
    assert_agrees(batch, net, inputs, range(8))


def test_a_sample_without_a_slack_fails():
    batch = plflab.solve_batch(two_buses(), {"ext_grid.in_service": [[1], [0], [1]]})
    assert batch.converged.tolist() == [True, False, True]


@pytest.mark.parametrize("column", ["line.in_service", "load.in_service", "ext_grid.in_service"])
def test_a_switch_cannot_be_half_closed(column):
    with pytest.raises(plflab.PlflabError, match=f"{column} is 0.5 in sample 2; give 0 or 1"):
        plflab.solve_batch(two_buses(), {column: [[1], [1], [0.5]]})


def test_generators_of_one_bus_that_never_run_together_may_differ():
    net = two_buses()
    pp.create_gens(net, [1, 1], 0, [0.98, 1.02], in_service=[True, False])
    with pytest.warns(plflab.SlowSolverWarning, match="no model with all that varies switched on"):
        batch = plflab.solve_batch(net, {"gen.in_service": [[1, 0], [0, 1]]})
    assert_allclose(batch[V][:, 1], [0.98, 1.02])


def test_every_outage_of_a_transmission_grid_with_reactive_limits():
    net = network("case39")
    inputs = each_toggled(net, "line.in_service")
    assert_agrees(
        plflab.solve_batch(net, inputs, enforce_q_lims=True),
        net,
        inputs,
        range(0, 35, 3),
        enforce_q_lims=True,
    )


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_a_feeder_is_live_where_it_is_connected_and_its_powers_balance(seed):
    net = network("case33bw")
    running = np.random.default_rng(seed).random((40, len(net.line))) < np.where(
        net.line.in_service, 0.9, 0.5
    )
    batch = plflab.solve_batch(net, {"line.in_service": running, "load.scaling": np.full((40, 32), 0.3)})
    assert batch.converged.all()
    for on, vm in zip(running, batch[V], strict=True):
        ends = net.line[["from_bus", "to_bus"]].to_numpy(np.int32)[on].T
        part = connected_components(sparse.coo_array((np.ones(on.sum()), ends), (33, 33)))[1]
        assert_array_equal(~np.isnan(vm), part == part[0])
    drawn = batch["res_load.p_mw"].sum(axis=1) + batch["res_line.pl_mw"].sum(axis=1)
    assert_allclose(batch["res_ext_grid.p_mw"][:, 0], drawn, atol=1e-5)
