"""Batteries through time: the energy balance, each rule by hand, and the smallest size in closed form."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import runpp, two_buses
from through_time import TOO_MUCH, hours, wandering, with_battery

import plflab
from plflab import PlflabError, Storage

P, SOC = "res_storage.p_mw", "res_storage.soc_percent"
IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1}


def powers(storage, load, pv=0.0, net=None, **profiles):
    """Of the batteries, for the load and the PV of their bus. The other bus has a load of 4 MW."""
    times = hours(len(load))
    profiles |= {"load.p_mw": pd.DataFrame({1: load}, times), "sgen.p_mw": pd.Series(pv, times)}
    return (
        plflab.run_timeseries(net or with_battery(), profiles, storage=storage)
        .values(P)
        .T.to_numpy()
        .tolist()
    )


RULES = [
    {},
    {"rule": "peak-shaving", "above_mw": 6},
    {"rule": "peak-shaving", "below_mw": 2},
    {"rule": "peak-shaving", "above_mw": 6, "below_mw": 2},
    {"rule": lambda time, load, soc: 5 * np.sin(time.hour + load)},
]


@given(st.integers(0, 10_000), st.sampled_from(RULES), st.floats(0.5, 1), st.floats(0.5, 1))
def test_the_energy_balances_and_the_limits_hold(seed, rule, charging, discharging):
    net = with_battery(min_e_mwh=1, min_p_mw=-3)
    storage = Storage(**rule, charge_efficiency=charging, discharge_efficiency=discharging)
    pv = abs(5 + 4 * wandering((3, 60), seed=seed))[..., None]
    result = plflab.run_timeseries(net, {"sgen.p_mw": pv}, index=hours(60, freq="30min"), storage=storage)
    p, energy = (result.values(each).to_numpy().reshape(3, 60) for each in (P, SOC))
    energy = energy * 8 / 100
    assert_allclose(np.diff(energy, prepend=4), np.where(p > 0, charging * p, p / discharging) / 2, atol=1e-9)
    assert p.min() >= -3 and p.max() <= 2 and energy.min() > 1 - 1e-9 and energy.max() < 8 + 1e-9
    mwh = result.energy().mwh
    assert charging * mwh.charged - mwh.discharged / discharging == pytest.approx(energy[:, -1].mean() - 4)
    supplied = result.mean("res_ext_grid.p_mw")[0] * 30
    assert supplied == pytest.approx(
        (9 - pv.mean()) * 30 + mwh.losses + mwh.charged - mwh.discharged, abs=1e-4
    )


def test_the_load_flow_has_the_battery_s_power():
    net, pv = with_battery(), pd.Series([8.0, 4.0], hours(2))
    result = plflab.run_timeseries(net, {"sgen.p_mw": pv}, storage=Storage())
    expected = runpp(net, {"sgen.p_mw": [[8]], "storage.p_mw": [[2]]}).res_bus.vm_pu
    assert_allclose(result.values("res_bus.vm_pu").iloc[0], expected, atol=1e-8)


def test_self_consumption_watches_its_own_bus():
    assert powers(Storage(**IDEAL), [1, 1, 1, 1, 3, 1], [4, 2, 4, 4, 0, 0.5]) == [[2, 1, 1, 0, -2, -0.5]]
    assert powers(Storage(buses=[2, 3], **IDEAL), [1, 1], [4, 6]) == [[-1, 1]]


def test_peak_shaving_gets_ready_for_the_next_peak():
    assert powers(Storage("peak-shaving", above_mw=9, **IDEAL), [4, 1, 1, 1, 6, 9]) == [[1, 2, 1, 0, -1, -2]]
    assert powers(Storage("peak-shaving", below_mw=0, **IDEAL), [0] * 5, [3, 0, 0, 0, 5]) == [
        [-1, -2, -1, 0, 1]
    ]
    both = Storage("peak-shaving", above_mw=9, below_mw=0, **IDEAL)
    assert powers(both, [6, 1, 1, 0, 1], [0, 0, 0, 5, 0]) == [[-1, 1, 0, 1, -1]]


def test_batteries_on_one_meter_do_not_shave_the_same_peak_twice():
    net = with_battery(soc_percent=100)
    pp.create_storage(net, 2, 0, 8, max_p_mw=2, soc_percent=100)
    assert powers(Storage("peak-shaving", above_mw=9), [6, 8], net=net) == [[-1, -2], [0, -1]]
    assert powers(Storage("peak-shaving", above_mw=9, rows=[1]), [6, 8], net=net) == [[0, 0], [-1, -2]]


def test_a_function_gets_all_paths_at_once():
    calls = []

    def rule(time, net_load_mw, soc_percent):
        calls.append((time, net_load_mw.copy(), soc_percent.copy()))
        return 1.0

    pv = np.arange(8.0).reshape(4, 2, 1)
    plflab.run_timeseries(with_battery(), {"sgen.p_mw": pv}, index=hours(2), storage=Storage(rule, **IDEAL))
    assert [each[0] for each in calls] == list(hours(2))
    assert_allclose(calls[1][1], 9 - pv[:, 1])
    assert_allclose(calls[1][2], np.full((4, 1), 62.5))


def test_a_battery_that_is_cut_off_or_switched_off_keeps_its_energy():
    for column, row in (("line.in_service", 1), ("storage.in_service", 0)):
        profiles = {column: pd.DataFrame({row: [True, False, True]}, hours(3))}
        result = plflab.run_timeseries(with_battery(), profiles, storage=Storage(lambda *_: 1, **IDEAL))
        assert result.values(SOC)[0].tolist() == [62.5, 62.5, 75]


def test_a_battery_behind_a_coupler_watches_the_whole_busbar():
    net = with_battery()
    net.storage["bus"] = bus = pp.create_bus(net, 20)
    pp.create_switch(net, 3, bus, "b")
    assert powers(Storage(), [1, 1], [2, 0], net=net) == [[1, -1]]


def test_what_is_ignored_is_said():
    with pytest.warns(plflab.PlflabWarning, match="storage 0 watches buses without load"):
        powers(Storage(buses=[1]), [1, 1])
    with pytest.warns(plflab.PlflabWarning, match="before it is curtailed"):
        pv, cap = {"sgen.p_mw": pd.Series(9.0, hours(2))}, lambda each: {"sgen.p_mw": each["sgen.p_mw"] / 2}
        plflab.run_timeseries(with_battery(), pv, storage=Storage(), dispatch=cap)
    with pytest.warns(plflab.PlflabWarning, match="storage 0 keeps its p_mw in every step"):
        powers(None, [1, 1], net=with_battery(p_mw=-1))
    with pytest.warns(plflab.PlflabWarning, match="does not read efficiency_percent"):
        powers(Storage(), [1, 1], net=with_battery(efficiency_percent=0.9))


@pytest.mark.parametrize(
    ("storage", "columns", "message"),
    [
        ({"rule": "peak shaving"}, {}, "did you mean 'peak-shaving'"),
        ({"rule": "peak-shaving"}, {}, "needs a level"),
        ({"above_mw": 3}, {}, "is for the rule 'peak-shaving'"),
        ({"rule": "peak-shaving", "above_mw": 1, "below_mw": 2}, {}, "swap them"),
        ({"charge_efficiency": 95}, {}, "0.95 for 95 %"),
        ({"rule": lambda load: load}, {}, r"write rule\(time, net_load_mw, soc_percent\)"),
        ({"rows": [5]}, {}, "net.storage has no row 5"),
        ({"buses": [9]}, {}, "net.bus has no row 9"),
        ({"rule": lambda *_: np.nan}, {}, "returned NaN at 2025-01-06"),
        ({"rule": lambda *_: [1, 2]}, {}, r"returned the shape \(2,\)"),
        ({}, {"max_p_mw": np.nan}, "positive max_p_mw"),
        ({}, {"min_p_mw": -1, "max_p_mw": 0}, "max_p_mw = 0"),
        ({}, {"min_e_mwh": 9}, "min_e_mwh = 9 and max_e_mwh = 8"),
        ({}, {"min_e_mwh": 5}, "soc_percent = 50"),
        ({}, {"scaling": 2}, "scaling = 2"),
    ],
)
def test_a_fault_is_named(storage, columns, message):
    with pytest.raises(PlflabError, match=message):
        powers(Storage(**storage), [1, 1], net=with_battery(**columns))


@pytest.mark.parametrize("column", ["storage.p_mw", "storage.max_p_mw"])
def test_a_rule_and_a_profile_cannot_share_a_battery(column):
    with pytest.raises(PlflabError, match="Both the storage rule and a profile"):
        powers(Storage(), [1, 1], **{column: pd.Series(1.0, hours(2))})


def evening_peaks(peak=0.8):
    """The voltage is 0.95 pu at a load of ``most``. Four hours of each day are above that."""
    net, times = two_buses(), hours(96)
    pp.create_storage(net, 1, 0, max_e_mwh=0.2, max_p_mw=1, soc_percent=0)
    most = 0.95 * np.sqrt(1 - 0.95**2) / 0.5
    return net, {"load.p_mw": pd.Series(np.where(times.hour >= 20, peak, 0.1), times)}, most


@pytest.mark.parametrize(("target", "shaved_h"), [(0, 4), (365, 3), (1000, 2)])
def test_the_smallest_battery_holds_just_the_peak_s_energy(target, shaved_h):
    net, profiles, most = evening_peaks()
    rule = Storage("peak-shaving", above_mw=most - 1e-4, discharge_efficiency=0.9)
    found, exact = (
        plflab.smallest_battery(net, profiles, rule, hours_per_year=target),
        shaved_h * (0.8 - most) / 0.9,
    )
    assert exact <= found.max_e_mwh <= 1.011 * exact
    assert (found.max_p_mw, found.hours_per_year) == pytest.approx((found.factor, 365 * (4 - shaved_h)))


def test_a_collapse_counts_against_the_target_but_a_missing_value_does_not():
    net, profiles, most = evening_peaks(TOO_MUCH)
    profiles["load.p_mw"].iloc[3] = np.nan
    net.storage[["max_e_mwh", "soc_percent"]] = 20.0, 100.0
    study = plflab.Study(net, [plflab.Input("load.p_mw", 0, 0.1)])
    with pytest.warns(plflab.FailedSamplesWarning, match="1 of 96 steps have NaN"):
        rule = Storage("peak-shaving", above_mw=most - 1e-4)
        found = plflab.smallest_battery(study, profiles["load.p_mw"], rule, hours_per_year=0)
    assert found.max_p_mw == pytest.approx(TOO_MUCH - most, rel=0.011)


def test_a_target_that_needs_no_battery_or_that_none_meets():
    net, profiles, _ = evening_peaks()
    rule = Storage("peak-shaving", above_mw=0.7)
    assert plflab.smallest_battery(net, profiles, rule, hours_per_year=2000).max_e_mwh == 0
    with pytest.raises(PlflabError, match=r"No battery up to 12.8 MWh .* 1460 h a year"):
        plflab.smallest_battery(net, profiles, rule, hours_per_year=0)
    with pytest.raises(PlflabError, match="did you mean 'run_control'"):
        plflab.smallest_battery(net, profiles, rule, hours_per_year=0, runcontrol=True)
