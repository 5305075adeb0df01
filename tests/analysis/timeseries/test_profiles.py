"""Profiles are matched by time and by label, or refused with the cause."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import feeder, runpp
from through_time import hours, wandering

import plflab
from plflab import PlflabError

TIMES, P = hours(6, tz="Europe/Berlin"), "res_load.p_mw"


@pytest.fixture
def net():
    net = feeder()
    net.load = net.load.set_axis([7, 3]).assign(name=["farm", "school"])
    return net


def loads():
    return pd.DataFrame(4 + wandering((2, 6)).T, TIMES, [7, 3])


def test_each_step_is_runpp_whatever_the_order_of_times_and_columns(net):
    p, q = loads(), 0.2 * loads() ** 2
    shuffled = q.iloc[[3, 0, 5, 1, 4, 2], ::-1].tz_convert("UTC").rename(columns=net.load.name)
    result = plflab.run_timeseries(net, {"load.p_mw": p[::-1], "load.q_mvar": shuffled})
    found = result.values("res_bus.vm_pu")
    assert found.index.equals(TIMES) and found.index.tz == TIMES.tz
    for step in (0, 4):
        expected = runpp(net, {"load.p_mw": p, "load.q_mvar": q}, step).res_bus.vm_pu
        assert_allclose(found.iloc[step], expected, atol=1e-8)


def test_rows_without_a_profile_keep_their_values(net):
    for name in (3, "3", "school", " school "):
        result = plflab.run_timeseries(net, {"load.p_mw": loads()[[3]].set_axis([name], axis=1)})
        assert_array_equal(result.values(P), loads().assign(first=4.0)[["first", 3]])


def test_a_number_holds_in_every_step(net):
    result = plflab.run_timeseries(net, {"load.scaling": 0.5, "load.p_mw": loads()})
    assert_array_equal(result.values(P), loads() / 2)


def test_paths_come_as_arrays_or_as_a_table(net):
    paths = 4 + wandering((3, 2, 6)).swapaxes(1, 2)
    scaling = pd.Series(np.linspace(0.5, 1, 6), TIMES)
    first = plflab.run_timeseries(net, {"load.p_mw": paths, "load.scaling": scaling}).values(P)
    assert_allclose(first.to_numpy().reshape(paths.shape), paths * scaling.to_numpy()[:, None])
    assert first.index.names == ["path", "time"]
    table = pd.DataFrame(paths.reshape(-1, 2), first.index, [7, 3]).sample(frac=1, random_state=0)
    second = plflab.run_timeseries(net, {"load.p_mw": table, "load.scaling": scaling}).values(P)
    assert_array_equal(second.sort_index(), first)


def test_a_study_shares_its_inputs_and_keeps_its_dispatch(net):
    pp.create_sgen(net, 3, 1)
    inputs = [
        plflab.Input("load.p_mw", [7, 3], 9, name="town", power_factor="constant"),
        plflab.Input("sgen.p_mw", 0, 1, name="pv"),
    ]
    study = plflab.Study(net, inputs, dispatch=lambda each: {"sgen.p_mw": each["sgen.p_mw"].clip(max=2)})
    values = pd.DataFrame({"pv": [0, 1, 2, 3, 4.5, 0], "town": [9, 8, 7, 6, 5, 4]}, TIMES)
    result = study.run_timeseries(values)
    assert_allclose(result.values("res_bus.vm_pu"), study.solve(values)["res_bus.vm_pu"], atol=1e-9)
    assert_array_equal(result.inputs, values[["town", "pv"]])
    assert result.energy().mwh["curtailed"] == pytest.approx(3.5)
    again = study.run_timeseries(values[["town", "pv"]].to_numpy()[None], index=TIMES)
    assert_array_equal(again.values(P), result.values(P))
    with pytest.raises(PlflabError, match="'pv' is not in both"):
        study.run_timeseries(values[["town"]])
    with pytest.raises(PlflabError, match=r"give \(steps, 2\)"):
        study.run_timeseries(np.ones((6, 3)), index=TIMES)


def test_the_air_temperature_reaches_the_thermal_model(net):
    profiles = {"load.p_mw": loads(), "ambient_c": pd.Series(np.arange(6) * 8.0, TIMES)}
    result = plflab.run_timeseries(net, profiles, thermal=plflab.Thermal())
    batch, name = (
        plflab.solve_batch(net, profiles, thermal=plflab.Thermal()),
        "res_line.temperature_degree_celsius",
    )
    assert_allclose(result.values(name), batch[name], atol=1e-5)


def test_a_line_that_is_out_leaves_energy_unserved(net):
    is_in = pd.DataFrame({1: [True, False, False, True, True, True]}, TIMES)
    result = plflab.run_timeseries(net, {"load.p_mw": loads(), "line.in_service": is_in})
    assert result.energy().mwh["unserved"] == pytest.approx(loads()[3].iloc[1:3].sum())
    assert result.durations().longest_h["loss of supply"] == 2


def test_the_user_s_arrays_may_change_afterwards(net):
    values = loads().to_numpy().copy()
    result = plflab.run_timeseries(net, {"load.p_mw": values}, index=TIMES)
    values[:] = 0
    assert_array_equal(result.values(P), loads())
    assert_array_equal(result.inputs, loads())


def test_nullable_numbers_are_numbers(net):
    table = loads().round().astype("Int64")
    table.iloc[2, 0] = pd.NA
    with pytest.warns(plflab.FailedSamplesWarning, match=r"have NaN in a profile \(load.p_mw\[7\]\)"):
        assert plflab.run_timeseries(net, {"load.p_mw": table}).converged.tolist() == [1, 1, 0, 1, 1, 1]


FAULTS = [
    ({}, {}, "give a dict"),
    ({"load.pmw": loads()}, {}, "did you mean 'load.p_mw'"),
    ({"load.p_mw": loads().rename(columns={3: 4})}, {}, "'4' of load.p_mw is no label or name"),
    ({"load.p_mw": loads().set_axis(["farm", "schol"], axis=1)}, {}, "did you mean 'school'"),
    ({"load.p_mw": loads().set_axis(["farm", 3], axis=1)}, {}, "mix labels and names"),
    ({"load.p_mw": loads().set_axis([3, 3], axis=1)}, {}, "two columns named 3"),
    ({"load.p_mw": loads()[3]}, {}, "one series, but net.load has 2 rows"),
    ({"load.p_mw": loads().to_numpy()}, {}, "have no times"),
    ({"load.p_mw": loads().reset_index(drop=True)}, {}, "have no times"),
    ({"load.p_mw": loads().reset_index()}, {}, "times belong in the index"),
    ({"load.p_mw": loads().set_axis(TIMES.astype(str))}, {}, "which is no time"),
    ({"load.p_mw": np.ones((6, 3))}, {"index": TIMES}, "has 3 columns"),
    ({"load.p_mw": np.ones((5, 2))}, {"index": TIMES}, "5 steps in load.p_mw, but 6 times"),
    ({"load.p_mw": np.ones((6, 2))}, {"index": range(6)}, "give the time of each step"),
    ({"load.p_mw": loads(), "load.q_mvar": loads()[1:]}, {}, "load.q_mvar lacks 1 of the times"),
    ({"load.p_mw": loads()[1:], "load.q_mvar": loads()}, {}, "load.p_mw lacks 1 of the times"),
    ({"load.p_mw": loads(), "load.q_mvar": loads().tz_localize(None)}, {}, "has a time zone"),
    ({"load.p_mw": np.ones((2, 6, 2)), "load.q_mvar": np.ones((3, 6, 2))}, {"index": TIMES}, "3 paths"),
    ({"load.p_mw": pd.concat({0: loads(), 1: loads()[1:]})}, {}, "the same times"),
    ({"load.p_mw": loads() * np.inf}, {}, "an infinite value"),
    ({"load.p_mw": loads() * np.nan}, {}, "no value at all"),
    ({"load.p_mw": loads()[:0]}, {}, "is empty"),
    ({"load.p_mw": loads()[:1]}, {}, "only one time"),
    ({"load.in_service": loads()}, {}, "give True or False"),
    ({"load.p_mw": loads()}, {"step": 15}, "give a length of time"),
    ({"load.p_mw": loads()}, {"step": "15"}, "give a length of time"),
    ({"load.p_mw": loads()}, {"storage": "peak-shaving"}, r"give plflab.Storage\(\)"),
    ({"load.p_mw": loads()}, {"variables": "res_bus.vm"}, "did you mean 'res_bus.vm_pu'"),
    ({"load.p_mw": 1e3 * loads()}, {}, "no load-flow solution"),
    ({"load.p_mw": 1e3 * loads()}, {"stream": True}, "The net demand is"),
]


@pytest.mark.parametrize(("profiles", "options", "message"), FAULTS, ids=[each[2] for each in FAULTS])
def test_a_fault_is_named(net, profiles, options, message):
    with pytest.raises(PlflabError, match=message):
        plflab.run_timeseries(net, profiles, **options)


def test_names_that_could_mean_two_rows_are_refused(net):
    for names, columns, message in [
        (["a", "a"], ["a"], "Several rows"),
        (["3", "7"], ["3"], "names of others"),
    ]:
        net.load["name"] = names
        with pytest.raises(PlflabError, match=message):
            plflab.run_timeseries(net, {"load.p_mw": loads()[[3]].set_axis(columns, axis=1)})
