"""An approximate method warns where it is outside its range, and is quiet where it is right."""

import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from reference import adding, feeder, runpp, two_buses
from scipy import stats

import plflab
from plflab import ApproximationWarning, Discrete, Input, Study, cases

VM, SLACK = "res_bus.vm_pu", "res_ext_grid.p_mw"
pytestmark = pytest.mark.filterwarnings("ignore::plflab.SlowSolverWarning")


def skewed_feeder():
    net = feeder()
    net.bus["min_vm_pu"] = 0.9
    return Study(net, [Input("load.p_mw", 1, stats.lognorm(1.0, scale=1))])


@pytest.mark.parametrize("expansion", ["gram-charlier", "edgeworth", "cornish-fisher"])
def test_a_series_that_misses_a_rare_state_warns_also_from_a_file(expansion, tmp_path):
    result = adding([Discrete([1, 7], [0.97, 0.03])]).run("cumulant", expansion=expansion, seed=1)
    result.save(tmp_path / "result.zip")
    for each in (result, plflab.load_result(tmp_path / "result.zip")):
        for question in (
            lambda r: r.quantile(SLACK, 0.99),
            lambda r: r.summary(SLACK),
            lambda r: r.cdf(SLACK, 6),
        ):
            with pytest.warns(ApproximationWarning, match="use 'monte-carlo'"):
                question(each)


def test_the_report_gives_one_doubt_in_full_and_names_the_other_variables(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        plflab.write_report(skewed_feeder().run("cumulant", order=2, seed=1), tmp_path / "report.html")
    first_lines = (tmp_path / "report.html").read_text("utf-8").split("<h2")[0]
    assert first_lines.count("quantile of") == first_lines.count("are in doubt too") == 1


def test_the_system_is_counted_in_the_draws_whatever_the_series_says():
    study = skewed_feeder()
    counted = study.run("linear", samples=16_384, seed=1).risk
    with warnings.catch_warnings(action="ignore"):
        expected = counted(min_vm_pu=0.9).system.probability["under-voltage"]
    with pytest.warns(ApproximationWarning):
        risk = study.run("cumulant", order=2, seed=1).risk(min_vm_pu=0.9)
    likeliest = risk.elements.query("event == 'under-voltage'").probability.max()
    assert likeliest < 1e-9 < risk.system.probability["under-voltage"] == expected
    assert repr(risk).startswith("'cumulant' gives")


def test_the_system_is_no_safer_than_its_likeliest_element():
    result = Study(two_buses(), [Input("load.p_mw", 0, stats.norm(0.1, 0.001))]).run("linear", seed=1)
    risk = result.risk(min_vm_pu={1: result.quantile(VM, 1e-7)[1]})
    assert risk.system.probability["under-voltage"] == pytest.approx(1e-7, rel=0.01)


def test_check_names_a_wrong_system_probability():
    """Each of many voltages is a little too high in the linear model."""
    net = plflab.load_network("case39")
    found = Study(net, plflab.uncertain_loads(net, 0.08), correlation=0.6).run("linear", seed=1).check(seed=1)
    wrong = found.wrong_risks.query("table == 'system'").set_index("event")
    assert "under-voltage" in wrong.index
    assert wrong.ac_probability["under-voltage"] == found.reference.risk().system.probability["under-voltage"]


@pytest.mark.parametrize("method", ["linear", "ccgma", "point-estimate", "polynomial-chaos"])
def test_reactive_limits_that_bind_are_noticed(method):
    net = feeder()
    pp.create_gen(net, 3, 3, 0.98)
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = -9.0, runpp(net).res_gen.q_mvar[0] + 0.5
    study = Study(net, [Input("load.p_mw", 1, stats.norm(5, 1.5))], enforce_q_lims=True)
    with warnings.catch_warnings(action="ignore"):
        result = study.run(method, seed=1)
    with pytest.warns(ApproximationWarning):
        result.risk(min_vm_pu=0.965)


def test_samples_without_a_solution_are_noticed():
    result = Study(two_buses(), [Input("load.p_mw", 0, stats.norm(0.7, 0.15))]).run("linear", seed=1)
    with pytest.warns(ApproximationWarning) as said:
        result.risk()
    assert any("have no solution" in str(each.message) for each in said)


def test_a_jump_at_the_base_case_gets_the_slope_across_it():
    net = feeder()
    pp.create_dcline(net, 1, 3, 0, 0, 0.05, 0.99, 0.97)
    ends = [runpp(net, {"dcline.p_mw": [[p_mw]]}).res_dcline.p_to_mw[0] for p_mw in (-1.0, 1.0)]
    with pytest.warns(ApproximationWarning, match=r"jump at the mean of dcline.p_mw\[0\]"):
        found = plflab.sensitivities(Study(net, [Input("dcline.p_mw", 0, stats.norm(0, 1))]))
    assert found["res_dcline.p_to_mw"].iloc[0, 0] == pytest.approx((ends[1] - ends[0]) / 2)


def test_so_does_a_jump_in_a_dispatch_rule():
    net = feeder()
    pp.create_sgen(net, 3, 0)
    study = Study(
        net,
        [Input("load.p_mw", 1, stats.norm(5, 0.5))],
        dispatch=lambda samples: {"sgen.p_mw": 2.0 * (samples["load.p_mw"][:, 1:] > 5)},
    )
    with pytest.warns(ApproximationWarning, match="kink or a jump"):
        assert plflab.sensitivities(study)["res_sgen.p_mw"].iloc[0, 0] == pytest.approx(2 / (2 * 0.5))


def test_a_table_of_tap_steps_has_its_base_case_on_a_step_and_no_derivative():
    net = feeder()
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [0, 1, 2], "voltage_ratio": [1, 1.02, 1.04]}
    ).assign(angle_deg=0.0, vk_percent=12.0, vkr_percent=0.3)
    net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = True, pd.array([0], "Int64")
    study = Study(net, [Input("trafo.tap_pos", 0, Discrete([1, 2], [0.4, 0.6]))])
    np.testing.assert_allclose(study.solve()[VM], study.solve([[2]])[VM])
    with pytest.raises(plflab.PlflabError, match="no derivative"):
        study.run("linear")


def test_a_study_on_runpp_is_guarded_by_few_load_flows():
    study = Study(feeder(), [Input("trafo.tap_pos", 0, Discrete([-4, 4], [0.5, 0.5]))])
    with pytest.warns(ApproximationWarning, match="0.99 quantile"):
        study.run("linear", seed=1).quantile(VM, 0.99)


@pytest.mark.parametrize(
    ("case", "method"),
    [
        (cases.ieee14, "ccgma"),
        (cases.ieee14, "ccsot"),
        (cases.ieee57, "ccgma"),
        (cases.ieee118, "ccgma"),
        (cases.banerjee_mixed, "ccgma"),
        (lambda: cases.banerjee(14), "linear"),
        (lambda: cases.new_england(5), "polynomial-chaos"),
    ],
)
def test_the_lessons_good_cases_are_quiet(case, method):
    result = case().run(method, seed=1)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result.risk()
        for variable in (VM, "res_line.p_from_mw"):
            result.mean(variable), result.std(variable), result.quantile(variable, 0.99)
    assert not said
