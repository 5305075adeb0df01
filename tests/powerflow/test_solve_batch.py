"""The contract of solve_batch: what it takes, what it leaves alone, and when it turns to runpp."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal
from reference import IDLE_INPUTS, assert_agrees, everything, network, scattered, two_buses

import plflab


@pytest.mark.parametrize("options", [{}, {"enforce_q_lims": True, "distributed_slack": True}], ids=str)
@pytest.mark.filterwarnings("ignore:With reactive limits, some samples")
def test_any_thread_count_gives_the_same_bits(options):
    net = network("case39")
    inputs = scattered(net, ["load.p_mw"], 0.6, 1001)
    one, *others = (plflab.solve_batch(net, inputs, threads=n, **options) for n in (1, 2, 7))
    assert not one.converged.all()
    for other in others:
        np.testing.assert_array_equal(one["res_bus.va_degree"], other["res_bus.va_degree"])


@IDLE_INPUTS
def test_the_batch_and_the_callers_objects_are_independent():
    net = everything()
    net.shunt["vn_kv"] = np.nan  # runpp fills this in
    untouched = copy.deepcopy(net)
    inputs = scattered(net, ["load.p_mw"], 0.1, 3)
    batch = plflab.solve_batch(net, inputs, enforce_q_lims=True)
    assert nets_equal(net, untouched)
    assert set(net) == set(untouched)

    before = {variable: batch[variable].copy() for variable in [*batch.variables, "load.p_mw"]}
    inputs["load.p_mw"] *= 2
    net.line.max_i_ka *= 2
    for variable, values in before.items():
        batch[variable][:] = 7
        np.testing.assert_array_equal(batch[variable], values)


@IDLE_INPUTS
def test_frames_go_by_label():
    net = everything()
    p = scattered(net, ["load.p_mw"], 0.1, 3)["load.p_mw"]
    shuffled = pd.DataFrame(p, columns=net.load.index).sort_index(axis=1)
    frame = plflab.solve_batch(net, {"load.p_mw": shuffled}).frame("res_bus.vm_pu")
    assert frame.columns.equals(net.bus.index)
    np.testing.assert_array_equal(frame, plflab.solve_batch(net, {"load.p_mw": p})["res_bus.vm_pu"])


def test_no_samples_and_empty_tables():
    batch = plflab.solve_batch(two_buses(), {"load.p_mw": np.zeros((0, 1))})
    assert batch["res_bus.vm_pu"].shape == (0, 2)
    assert plflab.solve_batch(two_buses(), {})["res_trafo.loading_percent"].shape == (1, 0)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"load.p_kw": [[1.0]]}, "did you mean 'load.p_mw'"),
        ({"loads.p_mw": [[1.0]]}, "did you mean 'load.p_mw'"),
        ({"res_bus.vm_pu": [[1.0, 1.0]]}, "no input column"),
        ({"sn_mva.x": [[1.0]]}, "no input column"),
        ({"load.type": [[1.0]]}, "does not hold numbers"),
        ({"load.p_mw": [0.1, 0.2]}, r"shape \(2,\); give \(samples, 1\)"),
        ({"load.p_mw": [["a"]]}, "not real numbers"),
        ({"load.p_mw": [[1j]]}, "not real numbers"),
        ({"load.p_mw": [[0.1], [np.nan]]}, "nan for row 0 in sample 1"),
        ({"load.p_mw": np.ma.masked_equal([[0.1], [9.0]], 9)}, "nan for row 0 in sample 1"),
        ({"load.p_mw": [[0.1]], "load.q_mvar": [[0.0], [0.0]]}, "load.p_mw has 1, load.q_mvar has 2"),
        ({"load.p_mw": pd.DataFrame({"a": [0.1]})}, "not the row labels"),
        ({"ext_grid.vm_pu": [[1.0], [1.0], [-1.0]]}, "ext_grid 0 is -1 pu in sample 2"),
        (np.zeros((1, 1)), "give a dict"),
    ],
)
def test_bad_inputs(inputs, message):
    with pytest.raises(plflab.PlflabError, match=message):
        plflab.solve_batch(two_buses(), inputs)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "q_mvar", np.nan, "load 0 has q_mvar = nan"),
        ("line", "length_km", 0.0, "line 0 has no impedance"),
        ("line", "x_ohm_per_km", np.inf, "line 0 has x_ohm_per_km = inf"),
        ("ext_grid", "in_service", False, "no slack in service"),
        ("load", "bus", 9, "load 0 .*bus.* 9"),
        ("line", "parallel", 0, "line 0 has parallel = 0"),
        ("load", "in_service", "yes", "load 0 has in_service = 'yes'; give it True or False"),
    ],
)
def test_bad_networks(table, column, value, message):
    net = two_buses()
    net[table][column] = value
    with pytest.raises(plflab.PlflabError, match=message):
        plflab.solve_batch(net, {})


def test_bad_calls():
    with pytest.raises(plflab.PlflabError, match="is a str; give a pandapower network"):
        plflab.solve_batch("case9", {})
    with pytest.raises(plflab.PlflabError, match="threads is 0"):
        plflab.solve_batch(two_buses(), {}, threads=0)
    with pytest.raises(plflab.PlflabError, match=r"did you mean 'res_bus\.vm_pu'"):
        plflab.solve_batch(two_buses(), {})["bus.vm_pu"]
    net = everything()
    with pytest.raises(plflab.PlflabError, match="gen 6 and gen 1 hold the same bus at different voltages"):
        plflab.solve_batch(net, scattered(net, ["gen.vm_pu"], 0.01, 2))
    net.ext_grid["slack_weight"] = net.gen["slack_weight"] = 0.0
    with pytest.raises(plflab.PlflabError, match="slack weights add up to 0"):
        plflab.solve_batch(net, {}, distributed_slack=True)
    pp.create_ext_grid(net, 95)
    with pytest.raises(plflab.PlflabError, match="2 energised islands"):
        plflab.solve_batch(net, {}, distributed_slack=True)


def solve_slowly(net, inputs, reason, **options):
    with pytest.warns(plflab.SlowSolverWarning, match=reason) as caught:
        batch = plflab.solve_batch(net, inputs, **options)
    assert [warning.filename for warning in caught] == [__file__]
    return batch


def test_a_compensator_goes_through_runpp():
    net = network("case9")
    pp.create_svc(net, 4, 100, -1000, 1.0, 140)
    inputs = scattered(net, ["load.p_mw"], 0.05, 3)
    inputs["load.p_mw"][1] *= 20
    batch = solve_slowly(net, inputs, r"net\.svc")
    assert batch.converged.tolist() == [True, False, True]
    assert_agrees(batch, net, inputs, [0, 2])


def test_columns_that_change_the_impedances_go_through_runpp():
    net = everything()
    inputs = {
        "trafo.vk_percent": np.outer([1, 1.2], net.trafo.vk_percent),
        "trafo.tap_pos": [[0, 0, 0], [3, 0, 0]],
        "line.in_service": np.tile(net.line.in_service, (2, 1)),
    }
    inputs["line.in_service"][1, 1] = False
    assert_agrees(solve_slowly(net, inputs, "cannot vary trafo.vk_percent"), net, inputs)


def test_an_exactly_singular_pivot_goes_through_runpp():
    net = two_buses(x_pu=0.25)
    for reactance in (-0.25, 0.125):  # a series capacitor that cancels the line before it
        bus = pp.create_bus(net, 1)
        pp.create_line_from_parameters(net, bus - 1, bus, 1, 0, reactance, 0, max_i_ka=1)
    pp.create_line_from_parameters(net, 0, 3, 1, 0, 0.5, 0, max_i_ka=1)
    net.load["bus"], net.load["p_mw"], net.load["q_mvar"] = 3, 0.0, 0.1
    with pytest.warns() as caught:
        batch = plflab.solve_batch(net, {})
    assert "fixed order" in str(caught[0].message)
    assert_agrees(batch, net, {})


def test_columns_of_objects_and_nullable_types():
    net, odd = network("case9"), network("case9")
    odd.load, odd.gen = odd.load.convert_dtypes(), odd.gen.astype({"in_service": object, "p_mw": object})
    inputs = scattered(net, ["gen.p_mw"], 0.1, 2)
    batch = plflab.solve_batch(odd, inputs)
    assert_agrees(batch, net, inputs)
    assert "gen.p_mw" in batch
    assert "res_bus.vm" not in batch
