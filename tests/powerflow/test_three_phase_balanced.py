"""On a balanced network, the three-phase load flow is runpp's, for every element and parameter it takes."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import empty, runpp

import plflab

SOURCE = {"s_sc_max_mva": 200, "rx_max": 0.2, "x0x_max": 1.5, "r0x0_max": 0.3}
SIDES = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}


def add_transformer(net, rng, group, shift, **others):
    u = rng.uniform
    return pp.create_transformer_from_parameters(
        net, 11, 2, u(0.4, 1), u(19.5, 20.5), u(0.39, 0.42), u(0.5, 1.5), u(4, 6), u(0, 2), u(0, 1), shift,
        tap_side=rng.choice(["hv", "lv"]), tap_neutral=1, tap_pos=rng.integers(3), tap_step_percent=u(1, 2),
        tap_changer_type="Ratio", parallel=rng.integers(1, 3), df=u(0.7, 1), vector_group=group,
        vk0_percent=u(3, 6), vkr0_percent=u(0.5, 1.5), mag0_percent=u(50, 500), mag0_rx=u(0, 0.3),
        si0_hv_partial=u(0.1, 0.9), xn_ohm=u(0, 0.01), **others,
    )  # fmt: skip


def random_feeder(seed):
    rng = np.random.default_rng(seed)
    u = rng.uniform
    net = empty(sn_mva=rng.choice([0.5, 1, 10]))
    net.f_hz = rng.choice([50, 60])
    pp.create_buses(net, 11, [20, 20, *[0.4] * 9], index=[30, 11, *range(2, 11)])
    pp.create_ext_grid(net, 30, u(0.98, 1.04), u(-40, 40), **SOURCE)
    group, shift = [("Dyn", 150), ("Dyn", -30), ("YNyn", 0), ("YNyn", 180), ("Yzn", 150), ("Yd", 30)][
        seed % 6
    ]
    for _ in range(2):
        add_transformer(net, rng, group, shift)
    net.trafo[["leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"]] = u(0.2, 0.8, (2, 2))
    if rng.random() < 0.3:
        net.trafo = net.trafo.assign(
            tap2_side="lv", tap2_neutral=0, tap2_pos=1, tap2_step_percent=1.0, tap2_step_degree=0.0
        ).assign(tap2_changer_type="Ratio")
    if rng.random() < 0.3:
        net["trafo_characteristic_table"] = pd.DataFrame(
            {"id_characteristic": 0, "step": [0, 1, 2], "voltage_ratio": u(0.98, 1.02, 3), "angle_deg": 0.0}
        ).assign(vk_percent=u(4, 6, 3), vkr_percent=1.1)
        net.trafo["tap_dependency_table"] = [True, False]
        net.trafo["id_characteristic_table"] = pd.array([0, None], "Int64")
    pp.create_switch(net, rng.choice([11, 2]), 1, "t", closed=rng.random() < 0.6)
    for ends in [(30, 11), (2, 3), (3, 4), (4, 5), (5, 2), (7, 8), (8, 3), (4, 10)]:
        pp.create_line_from_parameters(
            net, *ends, u(0.03, 0.1) * (40 if 30 in ends else 1), u(0.1, 0.4), u(0.05, 0.1), u(0, 900), 0.3,
            g_us_per_km=u(0, 50), parallel=rng.integers(1, 3), df=u(0.7, 1), r0_ohm_per_km=u(0.4, 1.2),
            x0_ohm_per_km=u(0.1, 0.4), c0_nf_per_km=u(0, 400),
        )  # fmt: skip
    net.bus.loc[10, "in_service"] = rng.random() < 0.5
    pp.create_switch(net, 3, 6, "l", closed=rng.random() < 0.5)
    pp.create_switch(net, 5, 7, "b", z_ohm=rng.choice([0, 0.01]))
    shunts = {f"{part}{end}{zero}_pu": u(0, 0.03) for part in "gb" for end in "ft" for zero in ("", "0")}
    pp.create_impedance(net, 4, 6, u(0, 0.05), u(0.02, 0.1), u(0.2, 1), rft0_pu=0.1, xft0_pu=0.2, **shunts)

    def bus():
        return rng.choice([30, 2, 3, 4, 5, 6, 7, 8, 10])

    def usual():
        return {"scaling": u(0.5, 1.2), "in_service": rng.random() < 0.85}

    for kind in ("wye", "delta"):
        pp.create_load(net, bus(), u(0, 0.04), u(-0.01, 0.02), type=kind, **usual())
        pp.create_sgen(net, bus(), u(0, 0.03), u(-0.01, 0.01), type=kind, **usual())
        for create in (pp.create_asymmetric_load, pp.create_asymmetric_sgen):
            powers = [u(0, 0.01)] * 3 + [u(0, 0.004)] * 3
            create(net, bus(), *powers, type="delta" if group == "Yd" else kind, **usual())
    pp.create_storage(net, bus(), u(-0.02, 0.02), 1, q_mvar=u(0, 0.01), **usual())
    pp.create_motor(net, bus(), 0.02, u(0.7, 0.95), efficiency_percent=90, loading_percent=80, **usual())
    pp.create_shunt(net, bus(), u(-0.01, 0.01), u(0, 0.002), step=2, max_step=3)
    net.shunt["vn_kv"] *= u(0.95, 1.1)
    pp.create_ward(net, bus(), *u(0, 0.01, 4))
    # runpp spreads a load's voltage dependence over all else at its bus, so this one has a bus to itself.
    pp.create_line_from_parameters(
        net,
        3,
        9,
        0.1,
        0.3,
        rng.choice([0.08, 1e-6]),
        0,
        0.2,
        r0_ohm_per_km=1,
        x0_ohm_per_km=0.3,
        c0_nf_per_km=0,
    )
    shares = {f"const_{kind}_{part}_percent": u(0, 50) for kind in "iz" for part in "pq"}
    pp.create_load(net, 9, 0.03, 0.01, **shares)
    return net


def assert_balanced(net, reference=None):
    batch = plflab.solve_batch(net, {}, three_phase=True)
    expected = runpp(net if reference is None else reference, tolerance_mva=1e-10, max_iteration=50)

    def agree(variable, wanted, tolerance):
        found = batch[variable][0]
        if not variable.startswith("res_bus_3ph.vm"):  # the two differ in what they write for a dead branch
            found, wanted = np.nan_to_num(found), np.nan_to_num(wanted)
        assert_allclose(found, wanted, rtol=1e-5, atol=tolerance, err_msg=variable)

    for number, phase in enumerate("abc"):
        agree(f"res_bus_3ph.vm_{phase}_pu", expected.res_bus.vm_pu, 1e-7)
        turn = batch[f"res_bus_3ph.va_{phase}_degree"][0] - expected.res_bus.va_degree + 120 * number
        assert np.nanmax(abs((turn + 180) % 360 - 180)) < 1e-4
        for table, sides in SIDES.items():
            for side in sides:
                result = expected[f"res_{table}"]
                agree(f"res_{table}_3ph.i_{phase}_{side}_ka", result[f"i_{side}_ka"], 1e-6)
                agree(f"res_{table}_3ph.p_{phase}_{side}_mw", result[f"p_{side}_mw"] / 3, 1e-6)
                agree(f"res_{table}_3ph.q_{phase}_{side}_mvar", result[f"q_{side}_mvar"] / 3, 1e-6)
    for table in ("line", "trafo"):
        agree(f"res_{table}_3ph.loading_percent", expected[f"res_{table}"].loading_percent, 1e-3)
    for table in ("ext_grid", "load", "sgen", "storage"):
        for column in ("p_mw", "q_mvar"):
            agree(f"res_{table}_3ph.{column}", expected[f"res_{table}"][column], 1e-6)


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_random_feeders(seed):
    assert_balanced(random_feeder(seed))


@pytest.mark.parametrize(
    "stored",
    [
        {"trafo_model": "pi", "trafo_loading": "power", "voltage_depend_loads": False},
        {"switch_rx_ratio": 0.3, "neglect_open_switch_branches": True, "enforce_q_lims": True},
    ],
    ids=str,
)
def test_stored_options_are_followed(stored):
    net = random_feeder(0)
    net.switch["closed"], net.switch["z_ohm"] = [False, False, True], [0, 0, 0.02]
    net.user_pf_options = stored
    assert_balanced(net)


@pytest.mark.parametrize(
    ("name", "value"),
    [("consider_line_temperature", True), ("enforce_q_lims", True), ("calculate_voltage_angles", False)],
)
def test_a_stored_option_that_is_not_followed_is_named(name, value):
    net = random_feeder(0)
    net.sgen["max_q_mvar"], net.user_pf_options = 0.0, {name: value}
    with pytest.warns(plflab.PlflabWarning, match=f"{name}={value}, which this three-phase"):
        plflab.solve_batch(net, {}, three_phase=True)


def test_a_winding_of_negative_reactance():
    net = random_feeder(0)
    net.trafo = net.trafo.assign(vk_percent=-4.0, tap_dependency_table=False)
    assert_balanced(net)


def test_the_zero_sequence_shunts_of_an_impedance_are_those_of_a_line():
    nets = random_feeder(0), random_feeder(0)
    ohms, siemens = 0.4**2, 2e-9 * np.pi * nets[0].f_hz  # of 1 pu on 1 MVA, and of 1 nF
    ends = {f"b{end}{zero}_pu": value for end in "ft" for zero, value in (("", 0.02), ("0", 0.3))}
    pp.create_impedance(nets[0], 2, 6, 0.1, 0.2, 1, rft0_pu=0.3, xft0_pu=0.5, gf0_pu=0, gt0_pu=0, **ends)
    pp.create_line_from_parameters(
        nets[1], 2, 6, 1, 0.1 * ohms, 0.2 * ohms, 0.04 / ohms / siemens, 1,
        r0_ohm_per_km=0.3 * ohms, x0_ohm_per_km=0.5 * ohms, c0_nf_per_km=0.6 / ohms / siemens,
    )  # fmt: skip
    for net in nets:
        pp.create_asymmetric_load(net, 6, 0.05)
    first, second = (plflab.solve_batch(net, {}, three_phase=True)["res_bus_3ph.vm_b_pu"] for net in nets)
    assert_allclose(first, second, atol=1e-7)


def test_idle_elements_change_nothing():
    net, plain, off = random_feeder(1), random_feeder(1), {"in_service": False}
    net.bus.loc[10, "in_service"] = plain.bus.loc[10, "in_service"] = False
    for each in (net, plain):  # without zero-sequence data
        pp.create_ext_grid(each, 11, **off)
        pp.create_line(each, 2, 3, 1, "NAYY 4x50 SE", **off)
        pp.create_transformer(each, 11, 2, "0.4 MVA 20/0.4 kV", **off)
        pp.create_impedance(each, 2, 3, 0.1, 0.1, 1, **off)
        each.trafo = each.trafo.filter(regex="^(?!leakage)")
    pp.create_xward(net, 3, 0.1, 0, 0, 0, 1, 1, 1, **off)
    pp.create_gen(net, 3, 0.1, **off)
    pp.create_gen(net, 10, 0.1)
    pp.create_dcline(net, 3, 4, 0.1, 1, 0, 1, 1, **off)
    pp.create_svc(net, 4, 1, -10, 1, 140, **off)
    pp.create_ssc(net, 4, 0, 5, **off)
    pp.create_tcsc(net, 4, 5, 1, -10, 0.1, 140, **off)
    pp.create_vsc(net, 4, pp.create_bus_dc(net, 1, **off), 0.1, 1, 0.1, **off)
    pp.create_transformer3w(net, 30, 11, 2, "63/25/38 MVA 110/20/10 kV", **off)
    pp.create_switch(net, 11, 0, "t3", closed=False)
    assert_balanced(net, plain)
