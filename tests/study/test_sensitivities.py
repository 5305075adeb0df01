"""Sensitivities against finite differences of the full load flow."""

import numpy as np
import pandapower as pp
import pytest
from reference import everything, far_voltage, network, runpp, two_buses
from scipy import stats

import plflab

OPTIONS = [
    {},
    {"enforce_q_lims": True},
    {"distributed_slack": True},
    {"thermal": plflab.Thermal()},
    {"enforce_q_lims": True, "distributed_slack": True, "thermal": plflab.Thermal(rated_rise_c=200)},
]


def about(net, column, row, **options):
    table, name = column.split(".")
    value = net[table][name][row]
    return plflab.Input(
        column, row, stats.norm(value, (0.002 if name == "vm_pu" else 0.02) * abs(value)), **options
    )


def assert_matches_differences(study, skip=()):
    found = plflab.sensitivities(study)
    centre = np.array([each.distribution.mean() for each in study.inputs])
    step = np.diag([0.02 * each.distribution.std() for each in study.inputs])
    up, down = study.solve(centre + step), study.solve(centre - step)
    for variable in set(found.variables) - set(skip):
        expected = ((up[variable] - down[variable]) / 2).T
        changes = found[variable].to_numpy() @ step
        # A current has a kink at zero, and the solver's own tolerance is the floor of a difference.
        known = np.isfinite(expected) & (abs(found.base(variable).to_numpy()[:, None]) > 1e-7)
        floor = 2e-4 * abs(expected[known]).max(initial=0) + 1e-6
        np.testing.assert_allclose(changes[known], expected[known], atol=floor, err_msg=variable)
    return found


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_every_variable_of_every_element(options):
    net = everything()
    net.load.loc[4, ["const_z_p_percent", "const_i_q_percent"]] = 40, 70
    inputs = [about(net, "load.p_mw", 4, power_factor="constant"), about(net, "load.q_mvar", 50)]
    inputs += [about(net, "load.scaling", 5), about(net, "sgen.p_mw", 7), about(net, "storage.p_mw", 3)]
    inputs += [about(net, "gen.p_mw", 6), about(net, "gen.vm_pu", 3)]
    inputs += [about(net, "gen.vm_pu", 9, also={("ext_grid.vm_pu", 4): 1})]
    if "thermal" in options:
        inputs += [plflab.Input("ambient_c", None, stats.norm(20, 5))]
        inputs += [plflab.Input("line.air_temperature_degree_celsius", 9, stats.norm(30, 5))]
    assert_matches_differences(plflab.Study(net, inputs, **options))


def test_generators_at_their_limit_are_switched():
    net = network("case118")
    inputs = [about(net, "load.q_mvar", row) for row in (10, 40, 81)] + [about(net, "gen.vm_pu", 8)]
    study = plflab.Study(net, inputs, enforce_q_lims=True)
    found = assert_matches_differences(study)
    q = found.base("res_gen.q_mvar")
    limited = (q == net.gen.min_q_mvar) | (q == net.gen.max_q_mvar)
    assert limited.sum() == 6
    assert not found["K2"].to_numpy()[limited].any()
    assert not found["res_gen.vm_pu"][~limited].iloc[:, :3].any(axis=None)


def test_the_traditional_model_is_the_network_with_its_generators_q_fixed():
    net = runpp(network("case39"))
    study = plflab.Study(net, [about(net, "load.p_mw", 5), about(net, "load.q_mvar", 12)])
    pp.create_sgens(net, net.gen.bus, net.res_gen.p_mw, net.res_gen.q_mvar)
    net.gen["in_service"], net.user_pf_options = False, {"init": "results"}
    expected = assert_matches_differences(plflab.Study(net, study.inputs))
    found = plflab.sensitivities(study, "traditional")
    for name in ("K1", "K3", "K5"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-4, atol=1e-7)
    assert not found["K2"].any(axis=None)


def test_the_closed_form_and_the_stacked_matrices():
    study = plflab.Study(two_buses(), [plflab.Input("load.p_mw", 0, stats.norm(0.6, 0.1), name="p")])
    found = plflab.sensitivities(study)
    slope = -0.25 * 0.6 / (2 * far_voltage(0.6) * np.sqrt(0.25 - 0.09))
    assert found["K1"].loc[("res_bus.vm_pu", 1), "p"] == pytest.approx(slope, rel=1e-7)
    assert found["K4"].loc[("res_ext_grid.p_mw", 0), "p"] == pytest.approx(1)
    assert found["K5"].loc[("res_line.pl_mw", 0), "p"] == 0
    assert found["K2"].shape == (0, 1)
    assert found.predict("res_bus.vm_pu", [[0.7]]).loc[0, 1] == pytest.approx(far_voltage(0.6) + 0.1 * slope)


@pytest.mark.parametrize("variable", ["res_line.loading_percent", "res_line.i_to_ka", "res_line.s_mva"])
def test_a_current_folds_where_its_flow_changes_direction(variable):
    net = two_buses(x_pu=1e-4)
    net.load["q_mvar"] = 0.05
    study = plflab.Study(net, [plflab.Input("load.p_mw", 0, stats.norm(0.1, 0.3))])
    p = np.linspace(-1, 1, 21)[:, None]
    np.testing.assert_allclose(
        plflab.sensitivities(study).predict(variable, p), study.solve(p)[variable], rtol=5e-4
    )


@pytest.mark.parametrize("stored", [{}, {"trafo_loading": "power"}], ids=str)
def test_every_length_is_right_near_the_base_case(stored):
    net = everything()
    net.user_pf_options = stored
    study = plflab.Study(net, [plflab.Input("load.scaling", [8, 4, 5, 50], stats.norm(1, 0.01))])
    found, exact = plflab.sensitivities(study), study.solve([[1.01]])
    for variable in found.variables:
        if any(part in variable for part in (".i_", ".s_", "loading")):
            np.testing.assert_allclose(
                found.predict(variable, [[1.01]]), exact[variable], rtol=2e-4, atol=1e-6, err_msg=variable
            )


def test_what_only_runpp_can_model_is_differenced():
    net = network("case14")
    study = plflab.Study(net, [about(net, "line.x_ohm_per_km", 2)])
    with pytest.warns(plflab.SlowSolverWarning):
        assert_matches_differences(study)
    with pytest.raises(plflab.PlflabError, match="needs the compiled solver"):
        plflab.sensitivities(study, "traditional")


def test_bad_calls():
    study = plflab.Study(two_buses(), [plflab.Input("line.in_service", 0, [0, 1, 1])])
    with pytest.raises(plflab.PlflabError, match="switches or counts something"):
        plflab.sensitivities(study)
    with pytest.raises(plflab.PlflabError, match="did you mean 'traditional'"):
        plflab.sensitivities(study, "tradition")
    with pytest.raises(plflab.PlflabError, match=r"give it a plflab\.Study"):
        plflab.sensitivities(two_buses())
    with pytest.raises(plflab.PlflabError, match="There is no result 'K6'"):
        plflab.sensitivities(plflab.Study(two_buses(), []))["K6"]
