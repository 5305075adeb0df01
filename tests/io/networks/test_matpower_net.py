"""A MATPOWER case under runpp, against PYPOWER."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypower.api import case300
from pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, PF, QT, RATE_A, SHIFT, T_BUS, TAP
from pypower.idx_bus import BASE_KV, BUS_I, BUS_TYPE, VA, VM
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, QG, QMAX, QMIN, VG

from plflab import PlflabError, PlflabWarning, Study, solve_batch, uncertain_loads
from plflab.io.networks import load_network
from plflab.io.networks.pandapower_calls import empty_network


def branch_flows(net, case):
    """Pf, Qf, Pt and Qt of each branch of the case, with the charging that is held in shunts."""
    flows = {}
    for name, row in zip(net.line.name, net.res_line.itertuples(), strict=True):
        flows[name] = [row.p_from_mw, row.q_from_mvar, row.p_to_mw, row.q_to_mvar]
    charging = dict(zip(net.shunt.name, net.res_shunt.q_mvar, strict=True))
    for index, trafo in net.trafo.iterrows():
        row = net.res_trafo.loc[index]
        hv, lv = (
            [
                row[f"p_{side}_mw"],
                row[f"q_{side}_mvar"] + charging.get(f"charging of trafo {index}, {side} side", 0),
            ]
            for side in ("hv", "lv")
        )
        start = case["branch"][int(trafo["name"].split()[1]) - 1, F_BUS]
        flows[trafo["name"]] = hv + lv if net.bus.name[trafo.hv_bus] == start else lv + hv
    return np.nan_to_num([flows[f"branch {row + 1}"] for row in range(len(case["branch"]))])


def assert_same_solution(net, solved):
    pp.runpp(net)
    live = solved["bus"][:, BUS_TYPE] != 4
    assert net.res_bus.vm_pu[~live].isna().all()
    np.testing.assert_allclose(net.res_bus.vm_pu[live], solved["bus"][live, VM], atol=1e-8, rtol=0)
    np.testing.assert_allclose(net.res_bus.va_degree[live], solved["bus"][live, VA], atol=1e-6, rtol=0)
    np.testing.assert_allclose(branch_flows(net, solved), solved["branch"][:, PF : QT + 1], atol=1e-5, rtol=0)
    supply = sum(net[f"res_{table}"][["p_mw", "q_mvar"]].sum() for table in ("ext_grid", "gen", "sgen"))
    assert supply.p_mw == pytest.approx(solved["gen"][:, PG].sum(), abs=1e-5)


def random_case(seed):
    """A lightly loaded ring with chords, with every feature of the format drawn at random."""
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 9)
    numbers = rng.choice(np.arange(1, 500), n + 1, replace=False)
    bus = np.zeros((n + 1, 13))
    bus[:, BUS_I] = numbers
    bus[:, BUS_TYPE] = [3, *rng.choice([1, 2, 3], n - 1, p=[0.5, 0.4, 0.1]), 4]
    bus[:, 2:6] = rng.uniform(-4, 10, (n + 1, 4)) * (rng.random((n + 1, 4)) < 0.6)
    bus[:, VM] = rng.uniform(0.98, 1.02, n + 1)
    bus[:, VA] = rng.uniform(-40, 40) + rng.uniform(-2, 2, n + 1)
    bus[:, BASE_KV] = rng.choice([0, 20, 110, 110, 110], n + 1)
    bus[:, 11:] = 1.1, 0.9

    # The last bus is isolated, yet has a branch and may have a unit that claim to be in service.
    ends = [rng.permutation([i, (i + 1) % n]) for i in range(n)]
    ends += [rng.choice(n, 2, replace=False) for _ in range(3)] + [(0, n)]
    m = len(ends)
    branch = np.zeros((m, 13))
    branch[:, [F_BUS, T_BUS]] = numbers[np.array(ends)]
    branch[:, BR_R] = rng.uniform(-0.005, 0.03, m) * (rng.random(m) < 0.8)
    branch[:, BR_X] = rng.uniform(0.05, 0.15, m)
    branch[n, BR_X] = -1.5
    branch[:, BR_B] = rng.uniform(-0.05, 0.1, m) * (rng.random(m) < 0.7)
    branch[:, RATE_A] = rng.choice([0, 9900, 35, 250], m)
    branch[:, TAP] = rng.choice([0, 0, 1, 0.96, 1.05], m)
    branch[:, SHIFT] = rng.choice([0, 0, 0, -4, 3], m)
    branch[:, BR_STATUS] = 1
    branch[rng.integers(n), BR_STATUS] = 0

    gen = np.zeros((7, 21))
    gen[:, GEN_BUS] = [numbers[0], *rng.choice(numbers, 6)]
    gen[:, [PG, QG]] = rng.uniform(-5, 15, (7, 2))
    gen[:, [QMAX, QMIN]] = 100, -100
    # PYPOWER reorders the units of a bus, so only those out of service are given a deviating set-point.
    gen[:, GEN_STATUS] = [1, *rng.choice([1, 1, 1, 0, -1], 6)]
    gen[:, VG] = np.where(gen[:, GEN_STATUS] > 0, 1 + gen[:, GEN_BUS] % 5 / 100, 0.9)
    return {"baseMVA": rng.choice([50.0, 100.0]), "bus": bus, "gen": rng.permutation(gen), "branch": branch}


@given(seed=st.integers(0, 2**32))
def test_random_cases(seed, save_case, pypower):
    case = random_case(seed)
    assert_same_solution(load_network(save_case(case)), pypower(case))


@pytest.mark.parametrize("angle", [0, 12])
def test_units_that_share_a_bus_get_matpowers_shares(angle, nine, save_case, pypower):
    nine["bus"][0, VA] = angle
    nine["gen"] = nine["gen"][[0, 0, 0, 0, 1, 1, 2]]
    nine["gen"][:6, [PG, QMIN, QMAX]] = (
        [9, 0, 9],
        [0, -5, 20],
        [20, 0, 12],
        [15, 3, 3],
        [100, -9, 4],
        [63, -30, 30],
    )
    nine["gen"][0, GEN_STATUS] = 0
    net = load_network(save_case(nine))
    expected = pypower(nine)
    assert_same_solution(net, expected)
    batch = solve_batch(net, {})
    rows = [int(name.split()[1]) - 1 for name in (*net.ext_grid.name, *net.gen.name)]
    for column, place in (("p_mw", PG), ("q_mvar", QG)):
        by_runpp = np.r_[net.res_ext_grid[column], net.res_gen[column]]
        np.testing.assert_allclose(np.bincount(rows, by_runpp), expected["gen"][:, place], atol=1e-5)
        ours = np.r_[batch[f"res_ext_grid.{column}"][0], batch[f"res_gen.{column}"][0]]
        np.testing.assert_allclose(ours, by_runpp, atol=1e-5)
    np.testing.assert_allclose(batch["res_bus.va_degree"][0], expected["bus"][:, VA], atol=1e-6)


@pytest.mark.parametrize(("limit", "probability"), [(20, 0), (8, 1)])
def test_units_of_a_reference_bus_break_their_limits_together(limit, probability, nine, save_case):
    nine["gen"] = nine["gen"][[0, 0, 1, 2]]  # the bus gives about 25 Mvar
    nine["gen"][:2, [QMIN, QMAX]] = -limit, limit
    net = load_network(save_case(nine))
    for enforce, names in ((False, ["gen 1", "gen 2"]), (True, ["ext_grid gen 1"])):
        study = Study(net, uncertain_loads(net, 0.001), enforce_q_lims=enforce)
        for result in (study.run(samples=20, seed=1), study.run("linear", seed=1)):
            found = result.risk().elements
            broken = found[found.event.str.contains("power too") & (found.probability > 0.01)]
            assert sorted(broken.name) == names * probability


def test_a_case_leaves_nothing_behind_for_the_next(nine, save_case):
    first = load_network(save_case(nine))
    first.std_types["line"].clear()
    first.user_pf_options["init"] = "flat"
    assert (first.name, first.sn_mva) == ("grid", 100)
    ours, theirs = empty_network("grid", 50.0), pp.create_empty_network("grid", sn_mva=50.0)
    assert pp.toolbox.nets_equal(ours, theirs)
    assert (ours.std_types, ours.user_pf_options) == (theirs.std_types, {})


def test_the_300_bus_case(save_case, pypower):
    assert_same_solution(load_network(save_case(case300(), ".mat")), pypower(case300()))


@pytest.mark.parametrize(
    ("name", "load_mw", "losses_mw"),
    [
        ("case14_ieee", 259.0, 16.666),
        ("case118_ieee", 4242.0, 244.148),
        ("case1354_pegase", 73059.67, 1741.721),
    ],
)
def test_pglib(name, load_mw, losses_mw, reference_data, losses):
    net = load_network(reference_data / f"pglib_opf_{name}.m")
    assert net.load.p_mw.sum() == pytest.approx(load_mw)
    assert losses(net) == pytest.approx(losses_mw, abs=5e-4)


def test_a_case_without_a_solution_loads(nine, save_case):
    nine["bus"][:, 2] *= 20
    net = load_network(save_case(nine))
    assert net.res_bus.empty
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(net)


def test_the_last_running_unit_of_a_bus_sets_its_voltage(nine, save_case):
    extra = np.repeat(nine["gen"][[1]], 2, axis=0)
    extra[:, [PG, VG, GEN_STATUS]] = [[5, 1.03, 1], [5, 0.95, 0]]
    nine["gen"] = np.vstack([nine["gen"], extra])
    net = load_network(save_case(nine))
    pp.runpp(net)
    assert net.res_bus.vm_pu[2] == pytest.approx(1.03)
    assert net.res_gen.p_mw.tolist() == [163, 85, 5, 0]


def test_the_first_pv_bus_replaces_a_reference_bus_without_a_running_unit(nine, save_case, pypower):
    nine["gen"][0, GEN_STATUS] = 0
    nine["bus"][:, 2:4] /= 2
    net = load_network(save_case(nine))
    assert net.ext_grid.bus.tolist() == [2]
    nine["bus"][:2, BUS_TYPE] = 1, 3
    assert_same_solution(net, pypower(nine))


def test_a_branch_without_reactance(nine, save_case, pypower):
    nine["branch"][1, BR_X] = 0
    nine["branch"][4, [BR_X, TAP]] = 0, 1.001
    assert_same_solution(load_network(save_case(nine)), pypower(nine))


def test_the_files_voltages_are_the_start_where_a_dc_load_flow_misleads(save_case, pypower):
    # A lossless load flow sends the 80 MW of losses through the slack's weak link, at 138 degrees.
    buses = [(1, 3, 0, 0), (2, 2, 0, 0), (3, 2, 900, -13)]
    units = [(1, 0), (2, 980), (3, 0)]
    case = {
        "baseMVA": 100.0,
        "bus": np.array([[n, kind, p, 0, 0, 0, 1, 1.0, va, 110, 1, 1.1, 0.9] for n, kind, p, va in buses]),
        "gen": np.array([[n, p, 0, 999, -999, 1, 100, 1, 999, *[0] * 12] for n, p in units]),
        "branch": np.array([[1, 2, 0, 3, *[0] * 6, 1, 0, 0], [2, 3, 0.008, 0.02, *[0] * 6, 1, 0, 0]]),
    }
    solved = pypower(case)
    assert abs(solved["bus"][1, VA]) < 45
    net = load_network(save_case(solved))
    assert_same_solution(net, solved)
    pp.runpp(net, init="dc")
    assert abs(net.res_bus.va_degree[2]) > 90


def test_numbers_limits_and_ratings_are_kept(nine, save_case):
    nine["gen"][1, [QMAX, QMIN]] = np.inf, -np.inf
    nine["branch"][:5, RATE_A] = 250, 0, 9900, 0, 150
    nine["branch"][[0, 3], TAP] = 1.02
    net = load_network(save_case(nine))
    assert net.bus.index.tolist() == net.bus.name.tolist() == list(range(1, 10))
    assert net.bus.loc[5, ["min_vm_pu", "max_vm_pu"]].tolist() == [0.9, 1.1]
    limits = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
    np.testing.assert_array_equal(net.gen[limits], [[10, 300, np.nan, np.nan], [10, 270, -300, 300]])
    np.testing.assert_array_equal(net.ext_grid[limits], [[10, 250, -300, 300]])
    np.testing.assert_allclose(net.line.max_i_ka[:3] * 345 * np.sqrt(3), [np.nan, np.nan, 150])
    np.testing.assert_array_equal(net.trafo.sn_mva * net.trafo.df, [250, np.nan])
    pp.runpp(net, enforce_q_lims=True)
    assert net.res_gen.q_mvar.notna().all()
    assert net.res_line.loading_percent.isna().tolist() == [True, True] + [False] * 5
    assert net.res_trafo.loading_percent.isna().tolist() == [False, True]


def test_huge_bus_numbers_stay_as_names(nine, save_case, losses):
    expected = losses(load_network(save_case(nine)))
    nine["bus"][:, 0] += 1e10
    nine["gen"][:, 0] += 1e10
    nine["branch"][:, :2] += 1e10
    net = load_network(save_case(nine))
    assert net.bus.name[0] == 10_000_000_001
    assert losses(net) == pytest.approx(expected)


def test_a_missing_base_voltage_is_marked(nine, save_case):
    nine["bus"][4, BASE_KV] = 0
    net = load_network(save_case(nine))
    assert net.bus.vn_kv[5] == 345
    assert net.bus.index[net.bus.vn_kv_assumed].tolist() == [5]


def test_dc_lines_are_named_and_can_be_switched_on(nine, save_case, pypower):
    nine["dcline"] = np.array([[2, 5, 1, 10, 0, 0, 0, 1.01, 1, 0, 20, -10, 10, -np.inf, np.inf, 1, 0.01]])
    with pytest.warns(PlflabWarning, match="DC lines.*rows 0 of net.dcline"):
        net = load_network(save_case(nine))
    assert_same_solution(net, pypower(nine))
    net.dcline["in_service"] = True
    pp.runpp(net)
    assert net.res_dcline.p_to_mw[0] == pytest.approx(-(10 - 1 - 0.01 * 10))


@pytest.mark.parametrize(
    ("matrix", "place", "value", "message"),
    [
        ("branch", (2, T_BUS), 77, "row 3 of branch has tbus = 77; there is no such bus"),
        ("gen", (1, GEN_BUS), 77, "row 2 of gen has bus = 77; there is no such bus"),
        ("bus", (3, BUS_I), 1, "row 4 of bus has bus_i = 1; an earlier row"),
        ("bus", (3, BUS_I), 4.5, "bus_i = 4.5"),
        ("bus", (3, BUS_TYPE), 0, "type = 0"),
        ("bus", (4, 2), np.nan, "row 5 of bus has Pd = nan"),
        ("branch", (0, BR_X), 0, "row 1 of branch has x = 0; r is 0 too"),
        ("branch", (0, TAP), -1, "ratio = -1"),
        ("gen", (0, VG), 0, "Vg = 0"),
        ("gen", (slice(None), GEN_STATUS), 0, "no generator in service"),
    ],
)
def test_a_bad_value_is_named(matrix, place, value, message, nine, save_case):
    nine[matrix][place] = value
    with pytest.raises(PlflabError, match=message):
        load_network(save_case(nine))
