"""The unbalanced load flow against runpp_3ph, OpenDSS and the balanced solver."""

import copy
import warnings

import numpy as np
import opendssdirect as dss
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandapower import control
from pandapower.control.controller.DERController import DERController, QModels
from pandapower.toolbox import nets_equal
from reference import empty, network, runpp, scattered

import plflab
from plflab import PlflabError, solve_batch
from plflab.powerflow.three_phase import network as phase_network

POWERS = [f"{letter}_{phase}_{unit}" for letter, unit in (("p", "mw"), ("q", "mvar")) for phase in "abc"]
LOADS = [f"asymmetric_load.{name}" for name in POWERS]


def runpp_3ph(net, inputs=None, sample=0):
    net = copy.deepcopy(net)
    for column, values in (inputs or {}).items():
        table, name = column.split(".")
        net[table][name] = np.asarray(values)[sample]
    with warnings.catch_warnings(action="ignore"):
        pp.runpp_3ph(net, numba=False, max_iteration=100)
    return net


def assert_agrees(batch, net, inputs=None, tables=("bus", "line", "trafo"), skip=(), pu=1e-6):
    """To this in voltage, and to a thousandth of the column's largest value or 1e-6 in all else."""
    for sample in range(len(batch)):
        solved = runpp_3ph(net, inputs, sample)
        for table in tables:
            for column, expected in solved[f"res_{table}_3ph"].items():
                if f"{table}.{column[0]}" not in skip:
                    tolerance = pu if column.endswith("_pu") else 1e-6 + 1e-3 * np.nanmax(abs(expected))
                    found = batch[f"res_{table}_3ph.{column}"][sample]
                    live = np.isfinite(found) | column.startswith("vm")
                    assert_allclose(found[live], expected[live], atol=tolerance, err_msg=f"{table}.{column}")


def town(group="Dyn", shift=150, s_sc=1000.0, sn_mva=1.0):
    """A cable, a tapped transformer, a ring with a dead end, an open switch and a coupler."""
    net = empty(sn_mva=sn_mva)
    pp.create_buses(net, 9, [20, 20, *[0.4] * 7], index=[7, 3, 10, 11, 12, 13, 14, 15, 16])
    pp.create_ext_grid(net, 7, 1.02, 10, s_sc_max_mva=s_sc, rx_max=0.2, x0x_max=1, r0x0_max=0.2)
    zero = {"vk0_percent": 5, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0.1, "si0_hv_partial": 0.9}
    tap = {
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_pos": -1,
        "tap_step_percent": 2.5,
        "tap_changer_type": "Ratio",
    }
    pp.create_transformer_from_parameters(
        net, 3, 10, 0.4, 20, 0.41, 1.2, 6, 0.9, 0.3, shift, vector_group=group, **zero, **tap
    )
    for ends in [(7, 3), (10, 11), (11, 12), (12, 13), (13, 10), (12, 14), (15, 16), (16, 11)]:
        km = 3 if ends[0] == 7 else 0.12
        pp.create_line_from_parameters(
            net, *ends, km, 0.3, 0.08, 260, 0.25, r0_ohm_per_km=1.1, x0_ohm_per_km=0.3, c0_nf_per_km=150
        )
    pp.create_switch(net, 13, 15, "b")
    pp.create_switch(net, 11, 7, "l", closed=False)
    pp.create_asymmetric_load(net, 12, 0.03, 0.005, 0.012, 0.01, 0.001, 0.004, scaling=0.9)
    pp.create_asymmetric_load(net, 16, 0.002, 0.02, 0, 0, 0.005, 0)
    pp.create_asymmetric_load(net, 16, 0.5, 0, 0, 0, 0, 0, in_service=False)
    pp.create_asymmetric_sgen(net, 15, 0, 0, 0.015)
    pp.create_load(net, 10, 0.04, 0.01)
    pp.create_sgen(net, 12, 0.01, 0.002, type="wye")
    return net


@pytest.mark.parametrize(
    "options",
    [{}, {"group": "YNyn", "shift": 0}, {"group": "Yzn"}, {"s_sc": 5.0}, {"sn_mva": 10.0, "shift": -30}],
    ids=str,
)
def test_every_table_agrees_with_runpp_3ph(options):
    net = town(**options)
    inputs = scattered(net, [*LOADS, "load.p_mw", "sgen.scaling", "asymmetric_sgen.p_c_mw"], 0.3, 2)
    inputs |= scattered(net, ["ext_grid.vm_pu"], 0.02, 2)
    tables = ("bus", "line", "trafo", "ext_grid", "load", "sgen", "asymmetric_load", "asymmetric_sgen")
    before = copy.deepcopy(net)
    pu = 1e-5 if "s_sc" in options else 1e-6  # on a weak grid, the same mismatch moves the voltages more
    assert_agrees(solve_batch(net, inputs, three_phase=True), net, inputs, tables, pu=pu)
    assert nets_equal(net, before)


def test_deltas_shunts_islands_and_a_second_source():
    net = town()
    net.asymmetric_load.loc[0, "type"] = "delta"
    pp.create_shunt(net, 13, -0.02, 0.001)
    pp.create_load(net, pp.create_bus(net, 0.4), 0.01)
    pp.create_ext_grid(net, 14, 1.05, -140, s_sc_max_mva=4, rx_max=0.5, x0x_max=2, r0x0_max=0.3)
    # pandapower adds a delta's powers to the phases as they stand, and errs in a source's zero-sequence
    # power.
    assert_agrees(solve_batch(net, {}, three_phase=True), net, skip=("bus.p", "bus.q"))


def test_the_european_feeder_with_its_reactive_loads_repaired():
    net, theirs = plflab.load_network("ieee_european_lv_asymmetric"), network("ieee_european_lv_asymmetric")
    p, q = np.split(net.asymmetric_load[POWERS].sum().to_numpy(), 2)
    assert_allclose(p / np.hypot(p, q), 0.95, atol=1e-3)
    assert theirs.asymmetric_load.q_b_mvar.sum() == pytest.approx(q[1] / 1000, rel=0.01)
    inputs = {column: 4 * values for column, values in scattered(net, LOADS, 0.5, 2).items()}
    # runpp_3ph stops at a mismatch of 3e-8 of this network's 100 MVA, which is 3 W of a house's load.
    batch = solve_batch(net, inputs, three_phase=True)
    assert_agrees(batch, net, inputs, ["bus"], skip=("bus.p", "bus.q"), pu=1e-4)
    net.sn_mva = 0.001
    assert_agrees(batch, net, inputs, pu=1e-5)


def test_the_69_bus_feeder_at_standard_load():
    net = plflab.load_network("case69")
    assert_allclose(net.load[["p_mw", "q_mvar"]].sum(), [3.8021, 2.6947])
    batch = solve_batch(net, {}, three_phase=True)
    vm = batch.frame("res_bus_3ph.vm_b_pu").iloc[0]
    assert (vm.idxmin(), round(vm.min(), 4)) == (65, 0.9092)
    assert round(1000 * sum(batch[f"res_line_3ph.pl_{phase}_mw"].sum() for phase in "abc"), 1) == 225.0
    assert_allclose(vm, runpp(net).res_bus.vm_pu, atol=1e-6)


@given(st.integers(0, 999))
def test_balanced_elements_that_runpp_3ph_drops_give_what_runpp_gives(seed):
    net = BALANCED
    inputs = scattered(net, ["load.p_mw", "sgen.p_mw", "storage.q_mvar"], 0.5, 3, seed)
    phases, plain = solve_batch(net, inputs, three_phase=True), solve_batch(net, inputs)
    for name in ("vm_a_pu", "vm_bc_pu", "vm_pu", "vm_min_pu", "vm_ll_max_pu"):
        assert_allclose(phases[f"res_bus_3ph.{name}"], plain["res_bus.vm_pu"], atol=1e-6)
    for name in (
        "ext_grid.p_mw",
        "ext_grid.q_mvar",
        "load.p_mw",
        "line.loading_percent",
        "trafo.loading_percent",
    ):
        assert_allclose(
            phases[f"res_{name.replace('.', '_3ph.')}"], plain[f"res_{name}"], rtol=1e-4, atol=1e-6
        )
    assert np.nanmax(phases["res_bus_3ph.unbalance_percent"]) < 1e-5


def _balanced():
    net = town()
    for table in ("asymmetric_load", "asymmetric_sgen"):
        net[table] = net[table].iloc[:0]
    net.sgen["type"] = "PV"
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 40.0
    pp.create_storage(net, 11, 0.02, 1, q_mvar=0.01)
    pp.create_motor(net, 13, 0.02, 0.85)
    pp.create_ward(net, 14, 0.01, 0.002, 0.01, 0.003)
    pp.create_shunt(net, 13, -0.02, 0.001)
    far = pp.create_bus(net, 0.4)
    pp.create_impedance(net, 14, far, 0.01, 0.02, 0.1, rft0_pu=0.03, xft0_pu=0.06)
    pp.create_sgen(net, far, 0.02)
    pp.create_gen(net, 12, 0.1, in_service=False)
    return net


BALANCED = _balanced()

IEEE13 = """clear
new circuit.feeder basekv=4.16 pu=1 bus1=source r1=0 x1=1e-7 r0=0 x0=1e-7
new transformer.a phases=1 xhl=1e-6 %loadloss=1e-6 kvas=[1666 1666]
~ buses=[source.1 650.1] kvs=[2.4 2.4] taps=[1 1.0625]
new transformer.b like=a buses=[source.2 650.2] taps=[1 1.05]
new transformer.c like=a buses=[source.3 650.3] taps=[1 1.06875]
new transformer.x phases=3 xhl=2 buses=[633 634] conns=[wye wye] kvs=[4.16 0.48]
~ kvas=[500 500] %rs=[0.55 0.55]
new linecode.601 nphases=3 units=mi rmatrix=(.3465|.1560 .3375|.1580 .1535 .3414) cmatrix=(0|0 0|0 0 0)
~ xmatrix=(1.0179|.5017 1.0478|.4236 .3849 1.0348)
new linecode.602 nphases=3 units=mi rmatrix=(.7526|.1580 .7475|.1560 .1535 .7436) cmatrix=(0|0 0|0 0 0)
~ xmatrix=(1.1814|.4236 1.1983|.5017 .3849 1.2112)
new linecode.603 nphases=2 units=mi rmatrix=(1.3238|.2066 1.3294)
~ xmatrix=(1.3569|.4591 1.3471) cmatrix=(0|0 0)
new linecode.605 nphases=1 units=mi rmatrix=(1.3292) xmatrix=(1.3475) cmatrix=(0)
new linecode.606 nphases=3 units=mi rmatrix=(.7982|.3192 .7891|.2849 .3192 .7982) cmatrix=(257|0 257|0 0 257)
~ xmatrix=(.4463|.0328 .4041|-.0143 .0328 .4463)
new linecode.607 nphases=1 units=mi rmatrix=(1.3425) xmatrix=(.5124) cmatrix=(236)
new line.switch bus1=671 bus2=692 switch=y r1=1e-5 r0=1e-5 x1=0 x0=0 c1=0 c0=0
new capacitor.675 bus1=675 phases=3 kvar=600 kv=4.16
new capacitor.611 bus1=611.3 phases=1 kvar=100 kv=2.401777
new load.671 bus1=671 phases=3 conn=delta kv=4.16 kw=1155 kvar=660
new load.646 bus1=646.2.3 phases=1 conn=delta model=2 kv=4.16 kw=230 kvar=132
new load.692 bus1=692.3.1 phases=1 conn=delta model=5 kv=4.16 kw=170 kvar=151"""
LINES = """650 632 601 2000, 632 670 601 667, 670 671 601 1333, 671 680 601 1000, 632 633 602 500,
632.3.2 645.3.2 603 500, 645.3.2 646.3.2 603 300, 692 675 606 500, 671.1.3 684.1.3 603 300,
684.3 611.3 605 300, 684.1 652.1 607 800"""
STARS = """634.1 160 110 1, 634.2 120 90 1, 634.3 120 90 1, 645.2 170 125 1, 675.1 485 190 1, 675.2 68 60 1,
675.3 290 212 1, 611.3 170 80 5, 652.1 128 86 2, 670.1 17 10 1, 670.2 66 38 1, 670.3 117 68 1"""


@pytest.mark.parametrize("pv_kw", [0, 900])
def test_the_13_node_feeder_agrees_with_opendss(pv_kw):
    script = IEEE13.splitlines()
    for number, (first, second, code, feet) in enumerate(each.split() for each in LINES.split(",")):
        script.append(f"new line.{number} bus1={first} bus2={second} linecode={code} length={feet} units=ft")
    for number, (bus, kw, kvar, model) in enumerate(
        each.split() for each in f"{STARS}, 680.2 {-pv_kw} 0 1".split(",")
    ):
        kv = (0.48 if bus.startswith("634") else 4.16) / np.sqrt(3)
        script.append(f"new load.s{number} bus1={bus} phases=1 model={model} kv={kv} kw={kw} kvar={kvar}")
    script += ["batchedit load..* vminpu=0.5 vmaxpu=1.5", "set voltagebases=[4.16 0.48]", "calcv"]
    for line in [*script, "set tolerance=1e-9 maxiterations=100", "solve"]:
        dss.Text.Command(line)
    assert dss.Solution.Converged()

    net = plflab.load_network("ieee13")
    pp.create_asymmetric_sgen(net, 680, p_b_mw=pv_kw / 1000)
    batch, theirs = solve_batch(net, {}, three_phase=True), {}
    for bus in net.bus.index:
        dss.Circuit.SetActiveBus(str(bus))
        theirs[bus] = np.full(3, np.nan, complex)
        theirs[bus][np.array(dss.Bus.Nodes()) - 1] = np.array(dss.Bus.PuVoltage()).view(complex)
    a, b, c = voltages = np.array(list(theirs.values())).T
    for phase, expected in zip("abc", voltages, strict=True):
        angle = np.radians(batch[f"res_bus_3ph.va_{phase}_degree"][0])
        assert_allclose(batch[f"res_bus_3ph.vm_{phase}_pu"][0] * np.exp(1j * angle), expected, atol=1e-5)
    turn = np.exp(2j * np.pi / 3)
    assert_allclose(batch["res_bus_3ph.vm_ca_pu"][0], abs(c - a) / np.sqrt(3), atol=1e-5)
    unbalance = 100 * abs(a + turn**2 * b + turn * c) / abs(a + turn * b + turn**2 * c)
    assert_allclose(batch["res_bus_3ph.unbalance_percent"][0], unbalance, atol=1e-3)
    dss.Circuit.SetActiveElement("line.0")
    amperes = [1000 * batch[f"res_line_3ph.i_{phase}_from_ka"][0, 0] for phase in "abc"]
    assert_allclose(amperes, dss.CktElement.CurrentsMagAng()[:6:2], rtol=1e-4)
    assert batch["res_ext_grid_3ph.p_mw"][0, 0] == pytest.approx(
        -dss.Circuit.TotalPower()[0] / 1000, rel=1e-4
    )


def test_a_failed_sample_spoils_no_other_and_threads_change_nothing():
    net = town()
    inputs = scattered(net, LOADS, 0.2, 40)
    inputs["asymmetric_load.p_a_mw"][[3, 17], 0] = 50
    one, two = (solve_batch(net, inputs, three_phase=True, threads=threads) for threads in (1, 2))
    assert np.flatnonzero(~one.converged).tolist() == [3, 17]
    assert np.isnan(one["res_line_3ph.i_a_ka"][3]).all()
    assert_array_equal(one["res_bus_3ph.vm_a_pu"], two["res_bus_3ph.vm_a_pu"])
    alone = solve_batch(net, {column: values[4:5] for column, values in inputs.items()}, three_phase=True)
    assert_allclose(alone["res_bus_3ph.vm_a_pu"][0], one["res_bus_3ph.vm_a_pu"][4], atol=1e-12)


def test_taps_and_outages_vary_together():
    net = town()
    lines = np.ones((3, 8), bool)
    lines[1, 2] = lines[2, 6] = False
    inputs = {"trafo.tap_pos": np.array([[1], [-2], [1]]), "line.in_service": lines} | scattered(
        net, LOADS, 0.2, 3
    )
    batch = solve_batch(net, inputs, three_phase=True)
    assert_agrees(batch, net, inputs, ["bus"], skip=("bus.p", "bus.q"))
    assert np.isnan(batch.frame("res_bus_3ph.vm_a_pu")[16]).tolist() == [False, False, True]


def changed(net, table, **columns):
    net[table] = net[table].assign(**columns)
    return net


def with_element(create, *arguments, **options):
    create(net := town(), *arguments, **options)
    return net


def on_ieee13(create, *arguments):
    create(net := plflab.load_network("ieee13"), *arguments)
    return net


def pole_transformer(group, shift):
    """A copy of the 13-node feeder's own, on the lateral that has only phase C."""
    net = plflab.load_network("ieee13")
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, ["hv_bus", "lv_bus"]] = 611, pp.create_bus(net, 0.48, index=700)
    net.trafo.loc[1, ["vector_group", "shift_degree"]] = group, shift
    return net


def voltages(net, inputs=None):
    """(phases, samples, buses)"""
    batch = solve_batch(net, inputs or {}, three_phase=True)
    return np.array(
        [
            batch[f"res_bus_3ph.vm_{x}_pu"] * np.exp(1j * np.radians(batch[f"res_bus_3ph.va_{x}_degree"]))
            for x in "abc"
        ]
    )


def test_a_bank_of_single_phase_transformers_may_lack_phases():
    a, b, c = voltages(pole_transformer("YNyn", 0))[:, 0]
    assert np.isnan([a[-1], b[-1]]).all() and c[-1] == pytest.approx(c[0], abs=1e-6)


@pytest.mark.parametrize("std_type", ["0.4 MVA 20/0.4 kV", "0.25 MVA 20/0.4 kV"])
def test_standard_types_in_parallel_and_behind_switches(std_type):
    net = town()
    for bus in (10, 10, 13):
        pp.create_transformer(net, 3, bus, std_type)
    zero = ["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"]
    net.trafo.loc[1:, zero] = 6, 1.4, 100, 0, 0.9
    net.trafo.loc[2, "parallel"] = 2
    pp.create_switch(net, 3, 3, "t", closed=False)
    batch = solve_batch(net, {}, three_phase=True)
    assert net.trafo.vector_group[1] in ("Dyn5", "Yzn5")
    net.trafo["vector_group"] = net.trafo.vector_group.str.rstrip("5")  # runpp_3ph takes no clock number
    assert_agrees(batch, net)


def test_zeros_in_a_transformers_zero_sequence():
    """runpp_3ph reads a vk0 of 0 as vk only if all transformers have it, and divides by si0_hv_partial."""
    net = town()
    net.trafo.loc[1] = net.trafo.loc[0]
    columns = ["vk0_percent", "vkr0_percent", "si0_hv_partial"]
    net.trafo.loc[1, columns] = 0
    batch = solve_batch(net, {}, three_phase=True)
    net.trafo.loc[1, columns] = 6, 1.2, 1e-6
    assert_agrees(batch, net)


def test_a_zigzag_does_not_depend_on_the_power_base():
    assert_agrees(solve_batch(town("Yzn", sn_mva=100), {}, three_phase=True), town("Yzn"))


def test_a_switch_has_the_impedance_that_runpp_gives_it():
    net = changed(_balanced(), "switch", z_ohm=[0.2, 0])
    pp.create_load(net, 16, 0.03)
    assert_allclose(abs(voltages(net)[0, 0]), runpp(net).res_bus.vm_pu, atol=1e-6)


def test_the_neutrals_impedance_obeys_ohms_law():
    def zero_sequence_ohm(**columns):
        net = changed(town(), "trafo", mag0_percent=1e12, **columns)
        ka = solve_batch(net, {}, three_phase=True)["res_trafo_3ph.i_n_lv_ka"][0, 0]
        return abs(voltages(net)[:, 0, 2].mean()) * 0.4 / np.sqrt(3) / ka

    # The star point is at the neutral's current times its impedance, and each winding carries a third.
    winding = (1 + 1j * np.sqrt(5**2 - 1)) / 100 * 0.41**2 / 0.4
    assert zero_sequence_ohm(rn_ohm=0.05, xn_ohm=0.02) == pytest.approx(
        abs(0.05 + 0.02j + winding / 3), rel=1e-4
    )


@pytest.mark.parametrize("charging", [0, 150])
def test_three_wires_without_an_earth(charging):
    """Deltas draw no zero sequence, so earthing the winding must change nothing."""
    net = changed(town("Dy"), "line", c0_nf_per_km=charging)
    for table in ("asymmetric_load", "asymmetric_sgen"):
        net[table]["type"] = "Delta"
    batch = solve_batch(net, {}, three_phase=True)
    for table in ("asymmetric_load", "asymmetric_sgen", "load", "sgen"):
        net[table]["type"] = "delta"
    assert_agrees(batch, changed(net, "trafo", vector_group="Dyn"), skip=("bus.p", "bus.q"))


@pytest.mark.parametrize("options", [{}, {"group": "YNyn", "shift": 0}], ids=str)
def test_an_isolated_medium_voltage_grid_above_an_unbalanced_feeder(options):
    net = town(**options)
    net.ext_grid["bus"] = pp.create_bus(net, 110)
    pp.create_transformer(net, net.ext_grid.bus[0], 7, "25 MVA 110/20 kV")
    net.trafo.loc[1, "vector_group"] = "Yd5"
    pp.create_load(net, 3, *((0.1, 0) if options else (8, 2)))
    batch = solve_batch(net, {}, three_phase=True)
    net.trafo.loc[1, "vector_group"] = "Yd"
    if not options:  # a YNyn earths the grid through its magnetising branch, and a Dyn does not
        net.load.loc[1, "type"] = "delta"
        net.trafo.loc[1, ["vector_group", "vk0_percent", "vkr0_percent"]] = "Dyn", 12, 0.3
        net.trafo.loc[1, ["mag0_percent", "mag0_rx", "si0_hv_partial"]] = 100, 0, 0.9
    assert_agrees(batch, net, tables=["bus"], skip=("bus.p", "bus.q"))


@pytest.mark.parametrize(
    "convert", [lambda frame: frame.astype(object), lambda frame: frame.convert_dtypes()]
)
def test_the_types_of_columns_do_not_matter(convert):
    net = town()
    for table in ("asymmetric_load", "asymmetric_sgen", "line", "trafo", "ext_grid"):
        net[table] = convert(net[table])
    net.asymmetric_sgen = net.asymmetric_sgen.astype({"bus": float, "p_c_mw": str})
    assert_allclose(voltages(net), voltages(town()), atol=1e-12)


def test_no_loads_and_no_samples():
    net = town()
    assert voltages(net, {"load.p_mw": np.zeros((0, 1))}).shape == (3, 0, 9)
    for table in ("asymmetric_load", "asymmetric_sgen", "load", "sgen"):
        net[table] = net[table].iloc[:0]
    assert_allclose(abs(voltages(net)[1, 0]), runpp(net).res_bus.vm_pu, atol=1e-6)


def test_a_sample_without_a_source_fails_alone():
    found = voltages(town(), {"ext_grid.in_service": np.array([[1], [0]])})
    assert_allclose(found[:, :1], voltages(town()), atol=1e-12)
    assert np.isnan(found[:, 1]).all()


def test_a_load_without_a_power_cannot_be_switched_on():
    net = town()
    net.asymmetric_load.loc[2, "p_b_mw"] = np.nan
    assert_allclose(voltages(net), voltages(town()), atol=1e-12)
    with pytest.raises(PlflabError, match="asymmetric_load 2 is switched on"):
        voltages(net, {"asymmetric_load.in_service": np.ones((1, 3))})


@pytest.mark.parametrize(
    ("net", "message"),
    [
        (lambda: plflab.load_network("case9"), "cannot carry gen 0, 1 .*static generator"),
        (lambda: with_element(pp.create_xward, 12, 0, 0, 0, 0, 1, 1, 1.0), "cannot carry xward 0"),
        (lambda: with_element(pp.create_dcline, 11, 14, 0.01, 1, 0, 1, 1), "cannot carry dcline 0"),
        (lambda: plflab.load_network("case33bw"), "ext_grid 0 has no s_sc_max_mva"),
        (
            lambda: changed(town(), "line", x0_ohm_per_km=np.nan),
            "line 0, 1, 2, 3 and 4 more has no x0_ohm_per_km",
        ),
        (lambda: town("YNd5"), "trafo 0 has the vector_group 'YNd5'; for three phases give"),
        (lambda: town("Dyn11"), "'Dyn11', but shift_degree = 150; make that 330"),
        (lambda: town("YNyn"), "shift_degree = 150, which two stars cannot give"),
        (lambda: town("Dd", 0), "asymmetric_load 0 is a star, but its neutral has no way to earth"),
        (lambda: changed(town(), "trafo", vkr0_percent=9), "trafo 0 has vk0_percent = 5; give it at least"),
        (lambda: changed(town(), "trafo", mag0_percent=0), "trafo 0 has mag0_percent = 0"),
        (lambda: changed(town(), "trafo", si0_hv_partial=90), "trafo 0 has si0_hv_partial = 90"),
        (lambda: changed(town(), "ext_grid", x0x_max=0), "ext_grid 0 has x0x_max = 0"),
        (lambda: changed(town(), "line", r0_ohm_per_km=0, x0_ohm_per_km=0), "line 0 has x0_ohm_per_km = 0"),
        (lambda: changed(town(), "line", r_aa_ohm_per_km="n/a"), "line 0 has r_aa_ohm_per_km = 'n/a'"),
        (lambda: changed(town(), "ext_grid", ratio_a="high"), "ext_grid 0 has ratio_a = 'high'"),
        (lambda: changed(town(), "asymmetric_sgen", bus=77), "asymmetric_sgen 0 has bus = 77"),
        (lambda: changed(town(), "asymmetric_load", in_service=np.nan), "load 0 has in_service = nan"),
        (lambda: on_ieee13(pp.create_switch, 671, 680, "b"), "line 3 has a phase matrix and is bypassed"),
        (lambda: on_ieee13(pp.create_shunt, 611, -0.1), "Bus 611 has a shunt"),
        (lambda: pole_transformer("Dyn", 30), "trafo 1 is fed by fewer than three phases"),
        (
            lambda: changed(town(), "trafo", shift_degree=17.0),
            "trafo 0 shifts the phase by no multiple of 30",
        ),
        (lambda: changed(town(), "asymmetric_load", q_b_mvar=np.nan), "asymmetric_load 0, 1 has no q_b_mvar"),
        (lambda: changed(town(), "line", r_aa_ohm_per_km=0.0), "impedances of line 0 are singular"),
        (lambda: changed(_balanced(), "impedance", rtf_pu=0.5), "impedance 0 has another impedance in each"),
        (
            lambda: changed(plflab.load_network("ieee13"), "asymmetric_load", p_a_mw=0.1),
            "power on phase a.*bus 645",
        ),
    ],
)
def test_what_cannot_be_carried_is_named(net, message):
    with pytest.raises(PlflabError, match=message):
        solve_batch(net(), {}, three_phase=True)


@pytest.mark.parametrize(
    "option", [{"thermal": plflab.Thermal()}, {"enforce_q_lims": True}, {"distributed_slack": True}]
)
def test_balanced_options_are_refused(option):
    with pytest.raises(PlflabError, match=f"three-phase load flow has no {next(iter(option))}"):
        solve_batch(town(), {}, three_phase=True, **option)


@pytest.fixture
def conversions(monkeypatch):
    calls, convert = [], phase_network.sequence_networks
    monkeypatch.setattr(phase_network, "sequence_networks", lambda *given: calls.append(1) or convert(*given))
    return calls


def assert_as_if_alone(batch, net, inputs, samples=None):
    """Every column is that of a network which has the sample's values in its tables."""
    found = {name: batch[name] for name in batch}
    for sample in samples or range(len(batch)):
        own = copy.deepcopy(net)
        for column, values in inputs.items():
            table, name = column.split(".")
            own[table][name] = values[sample].astype(own[table][name].dtype)
        alone = solve_batch(own, {}, three_phase=True)
        assert alone.converged[0]
        for name in alone:
            message = f"{name} in sample {sample}"
            assert_allclose(found[name][sample], alone[name][0], rtol=1e-5, atol=1e-6, err_msg=message)


def test_lines_and_their_switches_share_one_model(conversions):
    net = town()
    net.asymmetric_load.loc[1, "type"] = "delta"
    net.load["const_z_p_percent"] = 40.0
    net.line.loc[2, ["c_nf_per_km", "g_us_per_km"]] = 0, 5000
    for bus, line in (7, 0), (3, 0), (12, 2):
        pp.create_switch(net, bus, line, "l")
    lines, switches = np.ones((17, 8), bool), np.tile(net.switch.closed, (17, 1))
    for sample, (out, flipped) in enumerate(
        [([0], []), ([6], []), ([1, 4], [1]), ([7], []), ([], [2]), ([], [3]), ([], [2, 3]), ([2, 5], [4])]
    ):
        lines[sample, out] = False
        switches[sample, flipped] ^= True
    switches[8:, 4] = False
    inputs = {"line.in_service": lines, "switch.closed": switches} | scattered(net, LOADS, 0.2, 17)
    batch = solve_batch(net, inputs, three_phase=True)
    assert len(conversions) == 1
    assert_as_if_alone(batch, net, inputs, range(9))


def test_outages_of_lines_with_phase_matrices(conversions):
    net = plflab.load_network("ieee13")
    inputs = {"line.in_service": ~np.eye(len(net.line), dtype=bool)[[2, 5, 9]]}
    batch = solve_batch(net, inputs, three_phase=True)
    assert len(conversions) == 1
    assert_as_if_alone(batch, net, inputs)


def test_an_outage_that_takes_the_earth_away_gets_its_own_model(conversions):
    net = town()
    for table in ("asymmetric_load", "asymmetric_sgen"):
        net[table]["type"] = "delta"
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, ["lv_bus", "vector_group"]] = 14, "Dy"
    inputs = {"line.in_service": ~np.eye(8, dtype=bool)[[2, 5]]}
    batch = solve_batch(net, inputs, three_phase=True)
    assert len(conversions) == 2
    assert_as_if_alone(batch, net, inputs)


def test_a_line_that_is_never_in_service_needs_no_data():
    net = town()
    net.line.loc[2, ["in_service", "r0_ohm_per_km"]] = False, np.nan
    inputs = {"line.in_service": ~np.eye(8, dtype=bool)[[2, 5]] & net.line.in_service.to_numpy()}
    assert_agrees(solve_batch(net, inputs, three_phase=True), net, inputs, ["bus"], skip=("bus.p", "bus.q"))


def test_only_many_states_are_called_slow(monkeypatch):
    monkeypatch.setattr("plflab.powerflow.three_phase.solver._KEPT", 2)
    net = town()
    solve_batch(net, {"trafo.tap_pos": [[0], [1], [0]]}, three_phase=True)
    with pytest.warns(plflab.SlowSolverWarning, match="each state of trafo.tap_pos.*share a few states"):
        solve_batch(net, {"trafo.tap_pos": [[0], [1], [2]]}, three_phase=True)
    with pytest.warns(plflab.SlowSolverWarning, match="each state of line.length_km"):
        solve_batch(net, {"line.length_km": [net.line.length_km]}, three_phase=True)
    pp.create_ext_grid(net, 14, 1.05, -140, s_sc_max_mva=4, rx_max=0.5, x0x_max=2, r0x0_max=0.3)
    inputs = {"line.in_service": ~np.eye(8, dtype=bool)[[2, 3, 5]]}
    with pytest.warns(plflab.SlowSolverWarning, match="line.in_service.*several external grids"):
        batch = solve_batch(net, inputs, three_phase=True)
    assert_agrees(batch, net, inputs, ["bus"], skip=("bus.p", "bus.q"), pu=1e-5)


CURVE = [0.9, 0.97, 1.0, 1.07], [0.4, 0, 0, -0.4]


def controlled(net):
    changed(net, "trafo", tap_min=-4, tap_max=4)
    changed(net, "sgen", sn_mva=0.05)
    control.DiscreteTapControl(net, 0, 1.0, 1.03)
    curve = QModels.QModelQVCurve({"vm_points_pu": CURVE[0], "q_points_pu": CURVE[1]})
    DERController(net, [0], q_model=curve, max_q_error=1e-7, damping_coef=1.2)
    return net


SOURCES = {"ext_grid.vm_pu": np.array([[0.95], [1.0], [1.04]])}


def test_controllers_on_a_balanced_network_end_where_those_of_runpp_do():
    net = controlled(town())
    for table in ("asymmetric_load", "asymmetric_sgen"):
        net[table] = net[table].iloc[:0]
    batch = solve_batch(net, SOURCES, three_phase=True, run_control=True)
    assert np.unique(batch["trafo.tap_pos"]).size == 3
    for sample, vm in enumerate(SOURCES["ext_grid.vm_pu"]):
        own = changed(copy.deepcopy(net), "ext_grid", vm_pu=vm)
        pp.runpp(own, run_control=True, numba=False)
        assert_array_equal(batch["trafo.tap_pos"][sample], own.trafo.tap_pos)
        assert_allclose(batch["res_sgen_3ph.q_mvar"][sample], own.res_sgen.q_mvar, atol=1e-6)
        assert_allclose(batch["res_bus_3ph.vm_b_pu"][sample], own.res_bus.vm_pu, atol=1e-6)


def test_controllers_on_an_unbalanced_network_with_outages(conversions):
    net = controlled(town())
    inputs = SOURCES | {"line.in_service": ~np.eye(8, dtype=bool)[[2, 7, 6]]}
    batch = solve_batch(net, inputs, three_phase=True, run_control=True)
    assert len(conversions) == np.ptp(batch["trafo.tap_pos"]) + 1
    final = inputs | {"trafo.tap_pos": batch["trafo.tap_pos"], "sgen.q_mvar": batch["res_sgen_3ph.q_mvar"]}
    assert_agrees(batch, net, final, ["bus"], skip=("bus.p", "bus.q"))
    for sample in range(3):
        bus = runpp_3ph(net, final, sample).res_bus_3ph
        turned = (
            bus[f"vm_{x}_pu"] * np.exp(1j * np.radians(bus[f"va_{x}_degree"] + 120 * k))
            for k, x in enumerate("abc")
        )
        positive = abs(sum(turned)) / 3
        assert 1.0 < positive[10] < 1.03
        assert final["sgen.q_mvar"][sample, 0] == pytest.approx(
            0.05 * np.interp(positive[12], *CURVE), abs=1e-6
        )
