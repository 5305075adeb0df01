"""Every result table of a batch is what runpp gives for each sample."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import IDLE_INPUTS, assert_agrees, empty, everything, network, runpp, scattered

import plflab
from plflab.powerflow._model.injections import FAST_COLUMNS

POWERS = [f"{table}.{name}" for table in ("load", "sgen", "storage") for name in ("p_mw", "q_mvar")]
POWERS += ["gen.p_mw"]

SMALL = ["case4gs", "case5", "case6ww", "case9", "case14", "case24_ieee_rts", "case30", "case_ieee30"]
SMALL += ["case33bw", "case39", "case57", "case89pegase", "case118", "case_illinois200", "case300"]
SMALL += ["iceland", "GBreducednetwork", "mv_oberrhein", "example_multivoltage", "example_simple"]
SMALL += [f"create_cigre_network_{level}" for level in ("hv", "mv", "lv")]
LARGE = ["case145", "case1354pegase", "case1888rte", "GBnetwork", "case2848rte", "case2869pegase"]
LARGE += ["case3120sp", "case6470rte", "case6495rte", "case6515rte", "case9241pegase"]

OPTIONS = [
    {"enforce_q_lims": True},
    {"distributed_slack": True},
    {"enforce_q_lims": True, "distributed_slack": True},
]


@pytest.mark.parametrize("name", SMALL + LARGE)
@IDLE_INPUTS
def test_pandapowers_networks(name):
    net = network(name)
    inputs = scattered(net, POWERS, 0.02 if name in SMALL else 0.001, 40)
    batch = plflab.solve_batch(net, inputs)
    assert batch.converged.all()
    assert_agrees(batch, net, inputs, [39], tolerance_mva=1e-9)


@pytest.mark.parametrize("options", [{}, *OPTIONS], ids=str)
@pytest.mark.parametrize("columns", [POWERS, ["load.p_mw", "load.scaling", "sgen.scaling", "gen.scaling"]])
@IDLE_INPUTS
def test_every_kind_of_element(options, columns):
    net = everything(xward="distributed_slack" not in options)
    inputs = scattered(net, columns, 0.3, 4)
    assert_agrees(plflab.solve_batch(net, inputs, **options), net, inputs, **options)


@pytest.mark.parametrize(
    "buses", [(21, 25), (70, 3), (12, 70)], ids=["load buses", "at the slack", "at a generator"]
)
@pytest.mark.parametrize("names", [["p_a_mw", "p_b_mw", "q_a_mvar"], ["p_b_mw", "scaling"]], ids=str)
def test_a_balanced_load_flow_adds_up_varying_phases(names, buses):
    net = everything()
    net.asymmetric_load["bus"], net.asymmetric_sgen["bus"] = buses
    inputs = scattered(
        net, [f"asymmetric_{kind}.{name}" for kind in ("load", "sgen") for name in names], 0.3, 3
    )
    assert_agrees(plflab.solve_batch(net, inputs), net, inputs)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("name", ["case39", "case118", "case24_ieee_rts", "case1354pegase"])
def test_reactive_limits_and_distributed_slack(name, options):
    net = network(name)
    net.gen["slack_weight"] = net.gen.max_p_mw / net.gen.max_p_mw.mean()
    inputs = scattered(net, ["load.p_mw", "load.q_mvar"], 0.1 if len(net.bus) < 200 else 0.02, 50)
    batch = plflab.solve_batch(net, inputs, **options)
    assert_agrees(batch, net, inputs, [0, 49], tolerance_mva=1e-10, **options)

    losses = batch["res_line.pl_mw"].sum(axis=1) + batch["res_trafo.pl_mw"].sum(axis=1)
    np.testing.assert_allclose(-batch["res_bus.p_mw"].sum(axis=1), losses, atol=1e-4)
    if options.get("enforce_q_lims"):
        q = batch["res_gen.q_mvar"]
        low, high = net.gen.min_q_mvar.to_numpy(), net.gen.max_q_mvar.to_numpy()
        assert ((low <= q) & (q <= high)).all()
        at_limit = (q == low) | (q == high)
        assert (at_limit | (batch["res_gen.vm_pu"] == net.gen.vm_pu.to_numpy())).all()
        if name != "case24_ieee_rts":
            assert len(np.unique(at_limit, axis=0)) > 1, "the samples should reach different limits"


@pytest.mark.parametrize("options", [{}, *OPTIONS], ids=str)
@IDLE_INPUTS
@pytest.mark.filterwarnings("ignore:A voltage-dependent load shares:plflab.PlflabWarning")
def test_voltage_dependent_loads(options):
    net = everything(xward="distributed_slack" not in options)
    net.load = net.load.drop([52, 53])  # runpp turns the powers of all buses into NaN for a dead one
    if len(options) == 2:  # with such a load beside a unit that shares the slack, runpp loses power
        net.load.loc[[50, 51], "bus"] = 41
    for column, share in {"z_p": 30, "i_p": 20, "z_q": 60, "i_q": 10}.items():
        net.load[f"const_{column}_percent"] = np.linspace(share / 2, share, len(net.load))
    inputs = scattered(net, POWERS, 0.2, 3)
    batch = plflab.solve_batch(net, inputs, **options)
    assert_agrees(batch, net, inputs, tolerance_mva=1e-10, max_iteration=30, **options)


@pytest.mark.parametrize("options", [{}, *OPTIONS], ids=str)
def test_voltage_set_points(options):
    net = network("case39")
    inputs = scattered(net, ["gen.vm_pu", "ext_grid.vm_pu"], 0.01, 3)
    batch = plflab.solve_batch(net, inputs, **options)
    assert_agrees(batch, net, inputs, **options)
    assert (batch["res_bus.vm_pu"][:, net.ext_grid.bus] == inputs["ext_grid.vm_pu"]).all()


@pytest.mark.parametrize("options", [{}, {"enforce_q_lims": True}], ids=str)
@IDLE_INPUTS
def test_several_slacks_and_a_supplied_island(options):
    net = everything()
    pp.create_ext_grid(net, 70, vm_pu=1.02, va_degree=10)
    pp.create_ext_grid(net, 25, vm_pu=1.0, va_degree=8)
    pp.create_gen(net, 95, 0, 1.01, slack=True, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.create_gen(net, 95, 0.4, 1.01, min_q_mvar=-0.2, max_q_mvar=0.2)
    pp.create_load(net, 96, 2, 1)
    inputs = scattered(net, POWERS, 0.2, 3)
    assert_agrees(plflab.solve_batch(net, inputs, **options), net, inputs, **options)


def test_distributed_slack_with_two_external_grids_and_an_extended_ward():
    net = network("case14")
    pp.create_ext_grid(net, 12, vm_pu=1.05, va_degree=-15, slack_weight=0.5)
    pp.create_xward(net, 6, 3, 1, 0.4, 0.2, 0.02, 0.9, 1.05, slack_weight=2)
    inputs = scattered(net, ["load.p_mw"], 0.2, 3)
    batch = plflab.solve_batch(net, inputs, distributed_slack=True)
    assert_agrees(batch, net, inputs, distributed_slack=True)


def test_distributed_slack_where_runpp_trips_over_an_extended_ward():
    net = everything()
    net.xward["slack_weight"] = 1.5
    batch = plflab.solve_batch(net, {}, distributed_slack=True)
    extra = batch["res_ext_grid.p_mw"][0, 0]  # its weight is 1 and its schedule 0
    net.gen["p_mw"] += extra * net.gen.slack_weight / net.gen.scaling
    net.xward["ps_mw"] -= extra * 1.5
    assert_agrees(batch, net, {})


@pytest.mark.parametrize(
    "stored",
    [
        {"trafo_model": "pi", "trafo_loading": "power", "trafo3w_losses": "star"},
        {"calculate_voltage_angles": False, "neglect_open_switch_branches": True, "enforce_q_lims": True},
    ],
    ids=str,
)
@IDLE_INPUTS
def test_options_stored_in_the_network(stored):
    net = everything()
    pp.set_user_pf_options(net, **stored)
    inputs = scattered(net, POWERS, 0.1, 2)
    assert_agrees(plflab.solve_batch(net, inputs), net, inputs)


def test_shunt_steps_from_a_table():
    net = network("case9")
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-5.0, -14.0], "p_mw": [0.1, 0.3]}
    )
    pp.create_shunt(net, 4, -1, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)
    pp.create_shunt(net, 6, -3)
    assert_agrees(plflab.solve_batch(net, {}), net, {})


def test_a_network_of_slacks_alone():
    net = empty()
    pp.create_ext_grid(net, pp.create_bus(net, 20), vm_pu=1.03)
    pp.create_load(net, 0, 1, 0.5)
    batch = plflab.solve_batch(net, {"load.p_mw": [[2.0], [3.0]]})
    assert batch["res_ext_grid.p_mw"].ravel() == pytest.approx([2, 3])
    assert batch["res_bus.vm_pu"].ravel().tolist() == [1.03, 1.03]


@given(st.integers(0, 2**32), st.integers(2, 12), st.booleans(), st.booleans())
def test_random_meshed_grids(seed, size, enforce_q_lims, distributed_slack):
    rng = np.random.default_rng(seed)
    net = empty()
    buses = pp.create_buses(net, size, 110, index=rng.permutation(3 * size)[:size])
    pp.create_ext_grid(net, buses[0], va_degree=rng.uniform(-170, 170))
    pairs = [(buses[rng.integers(k)], buses[k]) for k in range(1, size)]
    pairs += [rng.choice(buses, 2, replace=False) for _ in range(size // 2)]
    lengths = rng.uniform(2, 25, len(pairs))
    pp.create_lines_from_parameters(net, *np.transpose(pairs), lengths, 0.12, 0.39, 9.5, 0.6)
    pp.create_loads(net, rng.choice(buses, size), rng.uniform(0, 15, size), rng.uniform(-2, 6, size))
    for bus in rng.choice(buses[1:], size // 3):
        pp.create_gen(net, bus, 10, min_q_mvar=-3, max_q_mvar=rng.uniform(0, 15), slack_weight=rng.random())
    options = {"enforce_q_lims": enforce_q_lims, "distributed_slack": distributed_slack}
    inputs = scattered(net, ["load.p_mw", "load.q_mvar", "gen.p_mw"], 0.3, 9, seed)
    batch = plflab.solve_batch(net, inputs, **options)
    expected = runpp(net, inputs, 8, **options)
    np.testing.assert_allclose(batch["res_bus.vm_pu"][8], expected.res_bus.vm_pu, atol=1e-7)
    np.testing.assert_allclose(batch["res_bus.p_mw"][8], expected.res_bus.p_mw, atol=1e-5)
    np.testing.assert_allclose(batch["res_gen.q_mvar"][8], expected.res_gen.q_mvar, atol=1e-5)


MOVABLE = ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen", "ward", "shunt")
COMPILED = sorted(column for column in FAST_COLUMNS if column.endswith(("_mw", "_mvar", ".scaling")))


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from([{}, *OPTIONS]))
@IDLE_INPUTS
def test_any_columns_vary_at_any_bus(seed, options):
    rng = np.random.default_rng(seed)
    net = everything(xward=False)
    net.gen.loc[9, "in_service"] = False  # how runpp splits a slack bus's Q depends on the rounds taken
    for table in MOVABLE:  # to the slack, a generator, a load bus, or a dead one
        net[table]["bus"] = rng.choice([70, 3, 12, 41, 91], len(net[table]))
    inputs = scattered(net, rng.choice(COMPILED, 8, replace=False), 0.2, 3, seed)
    assert_agrees(plflab.solve_batch(net, inputs, **options), net, inputs, [2], **options)
