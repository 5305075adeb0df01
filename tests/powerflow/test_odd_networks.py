"""Odd labels, stored options, tables of steps and faulty elements, on every route."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import IDLE_INPUTS, assert_agrees, everything, network, runpp, two_buses

import plflab
from plflab import PlflabError, PlflabWarning, solve_batch

pytestmark = pytest.mark.filterwarnings("ignore::plflab.SlowSolverWarning")

V = "res_bus.vm_pu"
ROUTES = pytest.mark.parametrize("slow", [False, True], ids=["compiled", "runpp"])


def solve(net, slow, **options):
    """The network as it is, but on the slow route with a column that only that can vary."""
    return solve_batch(net, {"line.length_km": [net.line.length_km]} if slow else {}, **options)


def with_labels(net, change):
    net = copy.deepcopy(net)
    for table, frame in net.items():
        if isinstance(frame, pd.DataFrame) and f"res_{table}" in net:
            frame.index = change(frame.index)
            for column in frame.filter(regex="(^|_)bus$|^element$"):
                frame[column] = change(frame[column].astype(np.int64))
    return net


CHANGES = pytest.mark.parametrize(
    "change", [lambda x: x + 3 * 10**12, lambda x: 9 - x], ids=["large", "negative"]
)


@ROUTES
@CHANGES
def test_labels_do_not_matter(change, slow):
    net = with_labels(everything(), change)
    found, expected = solve(net, slow), solve(everything(), slow)
    for variable in expected:
        assert_allclose(found[variable], expected[variable], atol=1e-6, err_msg=variable)
    assert found.frame(V).columns.equals(net.bus.index)


@CHANGES
def test_labels_do_not_matter_in_three_phases(change):
    net = plflab.load_network("ieee13")
    found, expected = (solve_batch(each, {}, three_phase=True) for each in (with_labels(net, change), net))
    assert_allclose(found["res_bus_3ph.vm_a_pu"], expected["res_bus_3ph.vm_a_pu"], atol=1e-9)


@CHANGES
def test_a_study_keeps_odd_labels(change):
    plain = plflab.load_network("case9")
    odd = with_labels(plain, change)
    found, expected = (
        plflab.Study(net, plflab.uncertain_loads(net, 0.3)).run(samples=50, seed=1) for net in (odd, plain)
    )
    assert found.mean(V).index.equals(odd.bus.index)
    assert_allclose(found.mean(V), expected.mean(V))
    assert found.risk(min_vm_pu=0.96).system.equals(expected.risk(min_vm_pu=0.96).system)


@pytest.mark.parametrize("table", ["bus", "line", "load", "gen", "switch", "trafo3w"])
def test_a_repeated_label_is_named(table):
    net = everything()
    label = net[table].index[0]
    net[table].index = [*net[table].index[:-1], label]
    with pytest.raises(PlflabError, match=f"{table} {label} is repeated"):
        solve_batch(net, {})


@ROUTES
@pytest.mark.parametrize(
    ("table", "label", "column", "value"),
    [
        ("trafo", 3, "vkr_percent", 50.0),
        ("trafo", 3, "pfe_kw", np.nan),
        ("trafo3w", 8, "vkr_mv_percent", 50.0),
        ("gen", 1, "vm_pu", 1.04),
        ("gen", 3, "slack", None),
        ("load", 33, "const_z_p_percent", 120.0),
        ("load", 33, "bus", 21.5),
        ("motor", 0, "cos_phi", 1.2),
        ("asymmetric_load", 0, "p_b_mw", np.nan),
        ("shunt", 4, "step", np.nan),
        ("switch", 9, "element", 77),
        ("dcline", 3, "to_bus", 77),
    ],
)
def test_the_element_at_fault_is_named(table, label, column, value, slow):
    net = everything()
    net[table][column] = [value if row == label else old for row, old in net[table][column].items()]
    with pytest.raises(PlflabError, match=f"{table} {label} "):
        solve(net, slow)


def test_the_sample_at_fault_is_named_too():
    with pytest.raises(PlflabError, match="In sample 1, line 0 has no impedance"):
        solve_batch(two_buses(), {"line.length_km": [[1.0], [0.0]]})


def test_a_missing_slack_weight_is_named():
    net = network("case9")
    net.gen["slack_weight"] = [1.0, np.nan]
    with pytest.raises(PlflabError, match="gen 1 has slack_weight = nan"):
        solve_batch(net, {}, distributed_slack=True)


@ROUTES
def test_branches_without_reactance_behind_a_phase_shift(slow):
    def grid(x):
        net = everything()
        net.line.loc[40, "x_ohm_per_km"] = x
        pp.create_impedance(net, 21, 23, 0.5, x, 10)
        net.trafo.loc[11, ["vk_percent", "vkr_percent", "pfe_kw", "i0_percent"]] = (
            np.hypot(3, 10 * x),
            3,
            0,
            0,
        )
        return net

    assert_allclose(solve(grid(0.0), slow)[V][0], runpp(grid(1e-7)).res_bus.vm_pu, atol=1e-7)


@ROUTES
@pytest.mark.parametrize(
    "stored",
    [
        {"max_iteration": 1, "algorithm": "gs", "check_connectivity": False},
        {"tolerance_mva": 0.1, "only_v_results": True, "recycle": {"trafo": False}, "lightsim2grid": True},
        {"init": "results"},
    ],
    ids=str,
)
def test_stored_options_of_the_algorithm_change_nothing(stored, slow):
    net = everything()
    net.user_pf_options = stored
    assert_agrees(solve(net, slow), everything(), {})


@ROUTES
def test_stored_options_of_the_model_are_followed(slow):
    net = everything()
    pp.set_user_pf_options(net, trafo_model="pi", switch_rx_ratio=0.5, enforce_q_lims=True, delta_q=0.5)
    assert_agrees(solve(net, slow), net, {})


@ROUTES
def test_stored_voltages_with_a_gap(slow):
    net = runpp(everything())
    net.switch.loc[4, "closed"], net.user_pf_options = True, {"init": "results"}
    net.load.loc[52, ["p_mw", "q_mvar"]] = 1.0, 0.2
    assert_allclose(solve(net, slow)[V][0], runpp(net, init="dc").res_bus.vm_pu, atol=1e-7)


@ROUTES
@pytest.mark.parametrize(
    ("stored", "message"),
    [
        ({"ac": False}, "ac=False"),
        ({"mode": "opf"}, "mode='opf'"),
        ({"enforce_q_lims": 2}, "not one at a time"),
        ({"enforce_q_limits": True}, "did you mean 'enforce_q_lims'"),
    ],
    ids=str,
)
def test_a_stored_option_that_is_not_followed_is_named(stored, message, slow):
    net = two_buses()
    net.user_pf_options = stored
    with pytest.warns(PlflabWarning, match=message):
        assert_agrees(solve(net, slow), two_buses(), {})


def test_a_stored_value_that_means_nothing():
    net = two_buses()
    net.user_pf_options = {"trafo_loading": "powers"}
    with pytest.raises(PlflabError, match="did you mean 'power'"):
        solve_batch(net, {})


def stepped():
    net = everything()
    steps = {"id_characteristic": 0, "step": [0, 1, 2]}
    impedances = {f"vk{side}_percent": 11.0 for side in ("", "_hv", "_mv", "_lv")}
    impedances |= {name.replace("vk", "vkr"): 0.3 for name in impedances}
    net["trafo_characteristic_table"] = pd.DataFrame(
        steps | impedances | {"voltage_ratio": [1, 1.02, 1.04], "angle_deg": 0.0}
    )
    net["shunt_characteristic_table"] = pd.DataFrame(steps | {"q_mvar": [0, -2.0, -5.0], "p_mw": 0.0})
    for table, flag in (("trafo", "tap"), ("trafo3w", "tap"), ("shunt", "step")):
        first = np.arange(len(net[table])) == 0
        net[table][f"{flag}_dependency_table"] = first
        net[table]["id_characteristic_table"] = pd.Series(0, net[table].index, "Int64").where(first)
    net.trafo.loc[11, "tap_pos"] = 1
    return net


@pytest.mark.parametrize("value", [1.5, 3])
@pytest.mark.parametrize(
    ("column", "label"), [("trafo.tap_pos", 11), ("trafo3w.tap_pos", 8), ("shunt.step", 4)]
)
def test_a_step_that_its_table_lacks_is_refused(column, label, value):
    net, (table, name) = stepped(), column.split(".")
    values = np.tile(net[table][name].to_numpy(float), (2, 1))
    values[1, 0] = value
    message = f"{table} {label} has {name} = {value}, for which"
    with pytest.raises(PlflabError, match=f"sample 1, {message}"):
        solve_batch(net, {column: values})
    net[table][name] = values[1]
    with pytest.raises(PlflabError, match=message):
        solve_batch(net, {})


@IDLE_INPUTS
def test_steps_are_read_from_their_tables():
    net = stepped()
    columns = ("trafo.tap_pos", "trafo3w.tap_pos", "shunt.step")
    inputs = {each: np.tile([[1.0], [2.0]], len(net[each.split(".")[0]])) for each in columns}
    with warnings.catch_warnings(action="error", category=plflab.SlowSolverWarning):
        assert_agrees(solve_batch(net, inputs), net, inputs)


@IDLE_INPUTS
def test_the_central_sample_is_on_a_step():
    net = stepped()
    inputs = {"trafo.tap_pos": [[1, 0, 0], [2, 0, 0], [2, 0, 0], [1, 0, 0]]}
    inputs["load.scaling"] = np.outer([1, 1, 1, 100], net.load.scaling)  # a failure has the centre solved
    batch = solve_batch(net, inputs)
    assert batch.converged.tolist() == [True, True, True, False]
    assert_agrees(batch, net, inputs, [0, 1])


def test_one_characteristic_at_two_positions_is_named():
    net = stepped()
    net.trafo.loc[3, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    with pytest.warns(PlflabWarning, match="trafo 11, 3 share a characteristic"):
        assert_agrees(solve_batch(net, {}), net, {})


HOURS = pd.date_range("2024-10-27", periods=3, freq="h", tz="UTC")


def paired(first, second):
    """The reactive powers 1, 2, 3 kvar, in the order that they get beside the first frame."""
    inputs = {
        "load.p_mw": pd.DataFrame([0.1] * 3, first),
        "load.q_mvar": pd.DataFrame([1e-3, 2e-3, 3e-3], second),
    }
    return 1e3 * solve_batch(two_buses(), inputs)["res_load.q_mvar"][:, 0]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (HOURS, HOURS[[2, 0, 1]], [2, 3, 1]),
        (HOURS, HOURS.tz_convert("Europe/Berlin")[::-1].as_unit("s"), [3, 2, 1]),
        (HOURS[[0, 0, 1]], HOURS[[0, 0, 1]].tz_convert("Asia/Tokyo"), [1, 2, 3]),
        (None, [2, 0, 1], [2, 3, 1]),
        (list("abc"), list("cab"), [2, 3, 1]),
    ],
)
def test_frames_are_matched_by_index(first, second, expected):
    assert_allclose(paired(first, second), expected)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (HOURS, HOURS + pd.Timedelta("1h"), "lacks 2024-10-27 00:00"),
        (HOURS, HOURS.tz_localize(None), "lacks"),
        (HOURS[[0, 0, 1]], HOURS[[1, 0, 0]], "is repeated"),
        (None, [1, 2, 3], "lacks 0"),
    ],
)
def test_frames_with_other_labels_are_refused(first, second, message):
    with pytest.raises(PlflabError, match=message):
        paired(first, second)


def test_a_numbered_frame_beside_times_goes_by_position():
    with pytest.warns(PlflabWarning, match="load.p_mw are only numbered"):
        assert_allclose(paired(None, HOURS[::-1]), [1, 2, 3])


def test_the_ambient_is_matched_too():
    inputs = {"load.p_mw": pd.DataFrame([0.1] * 3, HOURS), "ambient_c": pd.Series([5.0, 6, 7], HOURS[::-1])}
    assert_array_equal(solve_batch(two_buses(), inputs, thermal=plflab.Thermal())["ambient_c"], [7, 6, 5])
