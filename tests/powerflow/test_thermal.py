"""The temperature-augmented load flow, checked by heat balance, by runpp, and by pandapower's own model."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import IDLE_INPUTS, assert_agrees, everything, network, runpp, scattered, two_buses
from scipy import optimize, stats
from scipy.io import loadmat

import plflab
from plflab.powerflow._model.convert import build_grid
from plflab.powerflow._model.own_copy import private_copy
from plflab.powerflow.inputs import from_arrays
from plflab.powerflow.newton_raphson import NewtonRaphson
from plflab.powerflow.options import Options

T = "temperature_degree_celsius"
AIR = f"air_{T}"
SIDES = ("hv", "mv", "lv")
OPTIONS = [
    {},
    {"enforce_q_lims": True},
    {"distributed_slack": True},
    {"enforce_q_lims": True, "distributed_slack": True},
]


def factor(temperature, reference=10, constant=228.1):
    """Eq. 3.1."""
    return (temperature + constant) / (reference + constant)


def with_solved_resistances(net, batch, sample):
    net = copy.deepcopy(net)
    net.line["r_ohm_per_km"] *= factor(batch[f"res_line.{T}"][sample])
    warm = {("trafo", ""): net.trafo.vkr_percent * factor(batch[f"res_trafo.{T}"][sample])}
    three = net.trafo3w
    hv, mv, lv = (three[f"sn_{side}_mva"] for side in SIDES)
    bases = np.minimum(hv, mv), np.minimum(mv, lv), np.minimum(lv, hv)
    a, b, c = (three[f"vkr_{side}_percent"] / base for side, base in zip(SIDES, bases, strict=True))
    k = [factor(batch[f"res_trafo3w.temperature_{side}_degree_celsius"][sample]) for side in SIDES]
    star = (a + c - b) / 2 * k[0], (a + b - c) / 2 * k[1], (b + c - a) / 2 * k[2]
    for n, side in enumerate(SIDES):
        warm["trafo3w", f"_{side}"] = (star[n] + star[(n + 1) % 3]) * bases[n]
    for (table, side), vkr in warm.items():
        vk, cold = net[table][f"vk{side}_percent"], net[table][f"vkr{side}_percent"]
        net[table][f"vk{side}_percent"], net[table][f"vkr{side}_percent"] = (
            np.sqrt(vk**2 - cold**2 + vkr**2),
            vkr,
        )
    return net


def weather(net, spread, samples):
    inputs = scattered(net, ["load.p_mw", "load.q_mvar"], spread, samples)
    return inputs, {"ambient_c": np.linspace(-20, 45, samples)}


def stressed_cables():
    net = network("create_cigre_network_lv")
    net.line["max_i_ka"] = 0.3
    return net


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize(
    "make", [lambda: network("case39"), lambda: everything(xward=False), stressed_cables]
)
@IDLE_INPUTS
def test_runpp_with_the_solved_resistances_gives_the_same_flows(make, options):
    net = make()
    net.gen["slack_weight"] = 0.1
    inputs, ambient = weather(net, 0.1, 20)
    batch = plflab.solve_batch(net, inputs | ambient, thermal=plflab.Thermal(), **options)
    for sample in (0, 19):
        warm = with_solved_resistances(net, batch, sample)
        assert_agrees(batch, warm, inputs, [sample], **options)
        np.testing.assert_allclose(batch["res_line.r_ohm_per_km"][sample], warm.line.r_ohm_per_km)


@given(st.floats(-10, 40), st.floats(0, 80), st.floats(0, 60), st.floats(200, 300), st.booleans())
def test_the_heat_balance_of_every_branch(reference, rise, worst, constant, enforce_q_lims):
    net = network("case39")
    inputs, ambient = weather(net, 0.1, 9)
    thermal = plflab.Thermal(reference, rise, worst, constant)
    batch = plflab.solve_batch(net, inputs | ambient, thermal=thermal, enforce_q_lims=enforce_q_lims)
    hot = factor(worst + rise, reference, constant)
    rated_loss_mw = {  # eqs 3.5 and 3.6
        "line": 3 * net.line.max_i_ka**2 * net.line.r_ohm_per_km * net.line.length_km * hot,
        "trafo": net.trafo.vkr_percent / 100 * net.trafo.sn_mva * hot,
    }
    for table, rated in rated_loss_mw.items():
        above_air = rise * batch[f"res_{table}.pl_mw"] / np.where(rated > 0, rated, np.inf)  # eqs 3.2 and 3.4
        np.testing.assert_allclose(
            batch[f"res_{table}.{T}"], ambient["ambient_c"][:, None] + above_air, atol=1e-5
        )


def test_each_winding_follows_its_own_current():
    net = everything()
    net.trafo3w[["i0_percent", "pfe_kw", "tap_pos"]] = 0.0
    batch = plflab.solve_batch(net, {"ambient_c": [30]}, thermal=plflab.Thermal())
    windings = [batch[f"res_trafo3w.temperature_{side}_degree_celsius"][0] for side in SIDES]
    for side, found in zip(SIDES, windings, strict=True):
        rated_ka = net.trafo3w[f"sn_{side}_mva"] / net.trafo3w[f"vn_{side}_kv"] / np.sqrt(3)
        loading = batch[f"res_trafo3w.i_{side}_ka"][0] / rated_ka
        np.testing.assert_allclose(found, 30 + 25 * loading**2 * factor(found) / factor(65), atol=1e-5)
    assert (batch[f"res_trafo3w.{T}"][0] == np.max(windings, axis=0)).all()


def test_pandapowers_own_temperature_dependent_load_flow():
    net = network("case39")
    net.trafo["vkr_percent"] = 0.0  # pandapower heats lines only
    net.line["c_nf_per_km"] = 0.0
    inputs, ambient = weather(net, 0.1, 2)
    batch = plflab.solve_batch(net, inputs | ambient, thermal=plflab.Thermal())
    rated_loss_mw = 3 * net.line.max_i_ka**2 * net.line.r_ohm_per_km * net.line.length_km * factor(65)
    net.line["tdpf"], net.line["alpha"], net.line[f"reference_{T}"], net.line[T] = True, 1 / 238.1, 10.0, 10.0
    net.line["r_theta_kelvin_per_mw"] = 25 / rated_loss_mw
    for sample, air in enumerate(ambient["ambient_c"]):
        net.line[AIR] = air
        expected = runpp(net, inputs, sample, tdpf=True, tdpf_update_r_theta=False)
        np.testing.assert_allclose(batch[f"res_line.{T}"][sample], expected.res_line[T], atol=1e-5)
        np.testing.assert_allclose(batch["res_bus.vm_pu"][sample], expected.res_bus.vm_pu, atol=1e-7)


def test_the_thermal_resistances_of_the_published_39_bus_data(reference_data):
    branch = loadmat(reference_data / "tdpf_39bus_data.mat", simplify_cells=True)["branch"]
    published = {
        frozenset(ends): r for *ends, r in zip(branch["from"], branch["to"], branch["R_therm"], strict=True)
    }
    net = network("case39")
    batch = plflab.solve_batch(net, {"ambient_c": [25]}, thermal=plflab.Thermal(25, 25, 25))
    found = (batch[f"res_line.{T}"][0] - 25) / batch["res_line.pl_mw"][0]  # in 100 °C per 100 MW
    expected = [published[frozenset(ends)] for ends in net.line[["from_bus", "to_bus"]].to_numpy() + 1]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def resistive_feeder(r_pu):
    net = two_buses(x_pu=r_pu / 10)
    net.line["r_ohm_per_km"], net.line["max_i_ka"] = r_pu, 1 / np.sqrt(3)  # 1 pu
    return net


@pytest.mark.parametrize("r_pu", [1e-3, 0.03])
def test_up_to_runaway_and_no_further(r_pu):
    def load_for(current):
        k = factor(20) / (1 - 25 * current**2 / 293.1)
        return current * (np.sqrt(1 - (current * r_pu / 10) ** 2) - current * r_pu * k), k * 238.1 - 228.1

    melting = np.sqrt((1 - 248.1 / 888.1) * 293.1 / 25)
    edge = optimize.minimize_scalar(lambda i: -load_for(i)[0], bounds=(0, melting), options={"xatol": 1e-9}).x
    p, temperature = load_for(np.r_[np.linspace(0, 1, 60) ** 3 * 0.9, 0.99, 0.998] * edge)
    p = np.r_[p, load_for(edge)[0] * np.array([1.001, 1.1, 1.3, 2, 5])]
    inputs = {"load.p_mw": p[:, None], "ambient_c": np.full(p.size, 20.0)}
    batch = plflab.solve_batch(resistive_feeder(r_pu), inputs, thermal=plflab.Thermal())
    assert batch.converged.tolist() == [True] * 62 + [False] * 5
    np.testing.assert_allclose(batch[f"res_line.{T}"][:62, 0], temperature, atol=0.01)
    assert plflab.solve_batch(resistive_feeder(r_pu), {"load.p_mw": p[:-1, None]}).converged.all()


@pytest.mark.parametrize("make", [lambda: network("case39"), stressed_cables])
def test_the_jacobian_with_its_heat_terms_matches_finite_differences(make):
    net = make()
    net.line["max_i_ka"] *= 0.6
    direction = scattered(net, ["load.p_mw"], 1, 1)["load.p_mw"][0]
    arrays = {
        "load.p_mw": net.load.p_mw.to_numpy() + np.outer([0, -1e-3, 1e-3], direction),
        "ambient_c": [20] * 3,
    }
    net = private_copy(net)
    inputs = from_arrays(net, arrays, 1)
    solver = NewtonRaphson(build_grid(net, Options(thermal=plflab.Thermal())), inputs.one(0), 1)
    state, pattern, node = (
        solver.solve(inputs),
        solver._pattern,
        solver._system.node[: solver._system.free].astype(int),
    )
    assert state.resistance_factor.max() > 1.15

    injected = -(solver.injections.demand @ (inputs.values[:, 2] - inputs.values[:, 1])).reshape(-1, 2)
    x, blocks = injected[node], solver._centre[1].reshape(-1, 2, 2)
    for i in range(pattern.size):
        slots = range(*pattern.lower_start[i : i + 2])
        x[i] = blocks[i] @ (x[i] - sum(blocks[k] @ x[pattern.column[k]] for k in slots))
    for i in reversed(range(pattern.size)):
        x[i] -= sum(blocks[k] @ x[pattern.column[k]] for k in range(*pattern.upper_start[i : i + 2]))
    for found, values in zip(
        x.T, (np.radians(state.angle_degree(node)), np.log(state.magnitude(node))), strict=True
    ):
        np.testing.assert_allclose(found, values[:, 2] - values[:, 1], atol=2e-4 * abs(found).max())


def test_parameters_and_ambients_by_branch():
    net = network("case39")
    net.line[f"reference_{T}"] = np.r_[20.0, np.full(34, np.nan)]
    net.line.loc[1, AIR] = -5.0
    thermal = plflab.Thermal(
        rated_rise_c={"line": {2: 0}, "trafo": 0}, constant_c={"line": np.full(35, 234.5)}
    )
    batch = plflab.solve_batch(net, {"ambient_c": [20, 35]}, thermal=thermal)
    found = batch[f"res_line.{T}"]
    assert found[:, 2] == pytest.approx([20, 35])
    np.testing.assert_allclose(batch[f"res_trafo.{T}"].T, np.tile([20, 35], (11, 1)))
    assert (found[:, 1] < 0).all()
    reference = net.line[f"reference_{T}"].fillna(10).to_numpy()
    np.testing.assert_allclose(
        batch["res_line.r_ohm_per_km"], net.line.r_ohm_per_km.to_numpy() * factor(found, reference, 234.5)
    )

    own = np.full((2, 35), np.nan)
    own[:, 1], own[1, 2] = -5, 50
    again = plflab.solve_batch(net, {"ambient_c": [20, 35], f"line.{AIR}": own}, thermal=thermal)
    np.testing.assert_allclose(again[f"res_line.{T}"][0], found[0], atol=1e-5)
    assert again[f"res_line.{T}"][1, 2] == pytest.approx(50)
    assert again["ambient_c"].tolist() == [20, 35]


def test_a_branch_without_a_rating_is_named_and_stays_at_its_reference():
    net = network("case39")
    net.line.loc[[4, 7], "max_i_ka"] = np.nan, 99999
    with pytest.warns(plflab.PlflabWarning, match="reference temperature: line 4, line 7"):
        batch = plflab.solve_batch(net, {"ambient_c": [30]}, thermal=plflab.Thermal())
    assert batch[f"res_line.{T}"][0, [4, 7]].tolist() == [10, 10]
    assert_agrees(batch, with_solved_resistances(net, batch, 0), {})
    with pytest.warns(plflab.PlflabWarning, match="and 12 more"):
        unrated = plflab.solve_batch(network("case14"), {}, thermal=plflab.Thermal())
    assert_agrees(unrated, network("case14"), {})


@IDLE_INPUTS
def test_the_runpp_path_has_the_same_model():
    net = everything()
    inputs = {"ambient_c": [35.0, 35.0], "load.scaling": np.outer([1, 60], net.load.scaling)}
    with pytest.warns(plflab.FailedSamplesWarning):
        fast = plflab.solve_batch(net, inputs, thermal=plflab.Thermal())
    with pytest.warns(plflab.PlflabWarning):
        slow = plflab.solve_batch(
            net, inputs | {"line.length_km": [net.line.length_km] * 2}, thermal=plflab.Thermal()
        )
    assert slow.converged.tolist() == [True, False]
    for variable in fast.variables:
        np.testing.assert_allclose(slow[variable], fast[variable], atol=2e-5, err_msg=variable)


def test_threads_and_neighbours_change_no_bit():
    net = network("case39")
    inputs, ambient = weather(net, 0.5, 500)
    one, two = (
        plflab.solve_batch(net, inputs | ambient, thermal=plflab.Thermal(), threads=n) for n in (1, 3)
    )
    assert 0 < one.converged.mean() < 1
    np.testing.assert_array_equal(one[f"res_line.{T}"], two[f"res_line.{T}"])


def test_a_study_with_a_shared_and_a_local_ambient():
    net = network("case39")
    inputs = [
        plflab.Input("ambient_c", None, stats.norm(18, 5)),
        plflab.Input(f"line.{AIR}", [0, 1], stats.norm(-10, 2), name="pass"),
        plflab.Input("load.p_mw", 3, stats.norm(230, 20)),
    ]
    result = plflab.Study(net, inputs, correlation=0.5, thermal=plflab.Thermal(rated_rise_c=0)).run(
        samples=100, seed=1
    )
    found = result.values(f"res_line.{T}")
    np.testing.assert_allclose(found[[0, 1, 2]], result.inputs[["pass", "pass", "ambient_c"]], atol=1e-6)


@pytest.mark.parametrize(
    ("inputs", "thermal", "message"),
    [
        ({"ambient_c": [293.0]}, {}, "293 in sample 0; give °C"),
        ({"ambient_c": [np.nan]}, {}, "ambient_c is nan in sample 0"),
        ({"ambient_c": 20}, {}, "one value a sample"),
        ({"ambient": [20]}, {}, "did you mean 'ambient_c'"),
        ({}, {"rated_rise_c": -1}, "rated_rise_c is -1 for line 0"),
        ({}, {"reference_c": [1, 2]}, "a dict by table"),
        ({}, {"reference_c": {"lines": 20}}, "did you mean 'line'"),
        ({}, {"constant_c": {"line": {7: 230}}}, "do not match the table's rows, at 7"),
    ],
)
def test_bad_input(inputs, thermal, message):
    with pytest.raises(plflab.PlflabError, match=message):
        plflab.solve_batch(resistive_feeder(0.01), inputs, thermal=plflab.Thermal(**thermal))


def test_what_is_missing_is_said():
    net = resistive_feeder(1e-3)
    with pytest.warns(plflab.PlflabWarning, match="no effect without a thermal model"):
        plflab.solve_batch(net, {"ambient_c": [20]})
    with pytest.warns(plflab.PlflabWarning, match="No ambient temperature is given"):
        plflab.solve_batch(net, {}, thermal=plflab.Thermal())
    with pytest.raises(plflab.PlflabError, match=r"thermal is True; give plflab\.Thermal"):
        plflab.solve_batch(net, {}, thermal=True)
    inputs = [plflab.Input("ambient_c", None, 20), plflab.Input("load.p_mw", 0, 4)]
    with pytest.raises(plflab.NoSolutionError, match="runs away thermally"):
        plflab.Study(net, inputs, thermal=plflab.Thermal()).run()
