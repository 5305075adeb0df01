"""Outages, switches, taps and shunt steps that differ from sample to sample."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plflab
from plflab.powerflow._model.own_copy import private_copy
from plflab.powerflow.inputs import from_arrays
from plflab.powerflow.options import Options
from plflab.powerflow.solver import solver_for
from tests.reference import IDLE_INPUTS, assert_agrees, everything, scattered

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
