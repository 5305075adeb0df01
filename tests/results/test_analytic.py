"""What every analytic method's result can do: risk, checking itself, comparison and saving."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from reference import everything, far_voltage, network, two_buses
from scipy import stats

import plflab
from plflab import cases

METHODS = ["linear", "cumulant", "ccgma", "ccsot", "convolution", "clustered-cumulant"]
LOADING = "res_line.loading_percent"
VM = "res_bus.vm_pu"


def reversing():
    """A stiff line rated for 1 MW, whose flow is normal about 0.2 MW and so often changes direction."""
    net = two_buses(x_pu=1e-5)
    net.line["max_i_ka"] = 1 / np.sqrt(3)
    return plflab.Study(net, [plflab.Input("load.p_mw", 0, stats.norm(0.2, 0.6))])


@pytest.mark.parametrize("method", METHODS)
def test_loading_is_the_folded_flow(method):
    result, exact = reversing().run(method, seed=1), stats.foldnorm(0.2 / 0.6, scale=60)
    found = [result.mean(LOADING)[0], result.std(LOADING)[0], result.quantile(LOADING, 0.9)[0]]
    assert found == pytest.approx([exact.mean(), exact.std(), exact.ppf(0.9)], rel=5e-3)
    if method != "clustered-cumulant":  # with one input its clusters are slices, and the density ripples
        assert result.pdf(LOADING, 30)[0] == pytest.approx(exact.pdf(30), rel=0.03)
    assert (result.prob_below(LOADING, 0)[0], result.prob_above(LOADING, -1)[0]) == pytest.approx(
        (0, 1), abs=1e-4
    )

    risk = result.risk()
    row = risk.elements.iloc[0]
    assert (row["name"], row.probability) == ("line 0–1", pytest.approx(exact.sf(100), abs=1e-3))
    severity = np.exp(2 * np.log(2) / 100 * abs(50 - exact.mean())) - 1
    assert risk.indices["RSOL"] == pytest.approx(exact.sf(100) * severity, abs=5e-4)
    assert risk.system.probability["overload"] == pytest.approx(exact.sf(100), abs=4 * np.sqrt(0.11 / 16_384))


@pytest.mark.parametrize("method", METHODS)
def test_constants_dead_buses_and_no_inputs(method):
    net = everything()
    result = plflab.Study(net, [plflab.Input("load.p_mw", 8, stats.gamma(20, scale=0.1))]).run(method)
    assert (result.mean(VM)[70], result.std(VM)[70], result.quantile(VM, 0.3)[70]) == (1.02, 0, 1.02)
    assert (result.prob_above(VM, 1.02)[70], result.cdf(VM, 1.02)[70]) == (0, 1)
    assert result.cdf(VM, np.inf)[21] == 1
    assert result.mean(VM).isna().sum() == result.prob_below(VM, 1).isna().sum() == 5
    assert (result.samples, result.failed) == (0, 0)
    assert "from the linearised load flow" in repr(result)
    assert plflab.Study(two_buses(), []).run(method).mean(VM)[1] == pytest.approx(far_voltage(0.1))


def test_perfectly_correlated_inputs_that_cancel_leave_a_constant():
    net = two_buses()
    pp.create_sgen(net, 1, 0.1)
    inputs = [plflab.Input(column, 0, stats.norm(0.3, 0.1)) for column in ("load.p_mw", "sgen.p_mw")]
    assert plflab.Study(net, inputs, correlation=1).run("cumulant").std("res_line.p_from_mw")[0] == 0


@pytest.fixture(scope="module")
def thermal():
    study = cases.new_england(5)
    return study, study.run("ccgma", seed=1)


@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_the_risk_of_a_thermal_study_is_near_the_sampled_one(thermal):
    study, result = thermal
    found, sampled = result.risk(), study.run(samples=20_000, seed=2).risk()
    assert found.indices.index.tolist() == ["RSUV", "RSOV", "RSOL", "RSTOL"]
    # The linear model's error, not the sampling's, sets this tolerance.
    assert found.system.probability["overload"] == pytest.approx(
        sampled.system.probability["overload"], abs=0.02
    )
    assert found.indices["RSOL"] == pytest.approx(sampled.indices["RSOL"], rel=0.15)
    assert found.elements.ci_low.isna().all()
    result.plot_network().figure.canvas.draw()
    x, y = result.plot_cdf("res_line.p_from_mw", 11).lines[0].get_data()
    assert y[100] == pytest.approx(result.cdf("res_line.p_from_mw", x[100])[11])
    plt.close("all")


def test_a_result_names_the_variables_for_which_the_linear_model_fails():
    study = plflab.Study(two_buses(), [plflab.Input("load.p_mw", 0, stats.uniform(0, 0.8))])
    check = study.run("ccsot").check(seed=1)
    assert ("res_bus.vm_pu", 1) in check.failing.index
    assert check.errors.linear_error["res_line.p_from_mw", 0] < 1e-6
    assert np.isnan(check.errors.linear_error["res_bus.vm_pu", 0])

    p = check.reference.inputs.iloc[:, 0]
    slope = (far_voltage(0.4 + 1e-6) - far_voltage(0.4 - 1e-6)) / 2e-6
    gap = far_voltage(0.4) + slope * (p - 0.4) - far_voltage(p)
    expected = np.sqrt((gap**2).mean()) / far_voltage(p).std(ddof=0)
    assert check.errors.linear_error["res_bus.vm_pu", 1] == pytest.approx(expected, rel=1e-4)
    assert "bus 1" in repr(check)


def test_the_accuracy_measures_on_two_known_distributions():
    def flow(mean, std):
        net = two_buses(x_pu=1e-5)
        return plflab.Study(net, [plflab.Input("load.p_mw", 0, stats.norm(mean, std))]).run("cumulant")

    row = plflab.accuracy(flow(0.52, 0.11), flow(0.5, 0.1), "res_line.p_from_mw").iloc[0]
    found, reference = stats.norm(0.52, 0.11), stats.norm(0.5, 0.1)
    x = np.linspace(*reference.ppf([0.001, 0.999]), 100)
    assert row.armse_percent == pytest.approx(np.linalg.norm(found.cdf(x) - reference.cdf(x)), rel=1e-4)
    assert (row.std_error_percent, row.mean_error_in_stds) == pytest.approx((10, 0.2), rel=1e-4)
    assert row.kolmogorov == pytest.approx(abs(found.cdf(x) - reference.cdf(x)).max(), rel=2e-3)


def test_methods_are_compared_in_a_table_and_a_figure():
    net = network("case14")
    inputs = [
        plflab.Input("gen.p_mw", 0, plflab.unit_outages(2, 22, 0.2)),
        *plflab.uncertain_loads(net, 0.01),
    ]
    methods = {"cumulant": {}, "mixture": {"method": "ccgma"}, "monte-carlo": {"samples": 2_000}}
    comparison = plflab.compare(
        plflab.Study(net, inputs), methods, variables="res_line.p_from_mw", reference=20_000
    )
    worst = comparison.table.max_kolmogorov
    assert worst.index.tolist() == list(methods)
    assert worst["cumulant"] > 0.1 > 2 * max(worst["mixture"], worst["monte-carlo"]) > 0
    assert [len(ax.lines) for ax in comparison.plot().axes] == [4, 3]
    assert comparison.plot("res_line.p_from_mw", 3).axes[0].get_title() == "line 2–4"
    assert "mixture" in comparison._repr_html_()
    plt.close("all")


@pytest.mark.parametrize("method", [*METHODS, "point-estimate"])
@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_saving_and_pickling(method, tmp_path):
    net = network("case9")
    inputs = [
        plflab.Input("load.p_mw", 0, stats.beta(2, 5, scale=400)),
        plflab.Input("gen.p_mw", 0, stats.norm(160, 30)),
    ]
    result = plflab.Study(net, inputs, correlation=0.3).run(method, seed=1)
    result.save(tmp_path / "result.zip")
    loaded = plflab.load_result(tmp_path / "result.zip")
    assert (loaded.variables, loaded.settings) == (result.variables, result.settings)
    for variable in (VM, LOADING, "res_ext_grid.p_mw"):
        x = result.quantile(variable, 0.9)
        np.testing.assert_allclose(loaded.cdf(variable, x), result.cdf(variable, x), atol=1e-3)
        np.testing.assert_allclose(loaded.std(variable), result.std(variable), rtol=1e-3)
    pd.testing.assert_frame_equal(loaded.risk().system, result.risk().system, atol=1e-3)
    with pytest.raises(plflab.PlflabError, match="no network to solve"):
        loaded.check()
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(result)).std(VM), result.std(VM))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: study.run("cumulant").values(VM), "has no samples"),
        (lambda study: study.run("cumulant").check(tolerance=0), "tolerance is 0"),
        (lambda study: study.run(samples=5).check(), "nothing to check"),
        (lambda study: study.run("cumulant", model="modifed"), "did you mean 'modified'"),
        (lambda study: plflab.compare(study, []), "give a list of names"),
        (lambda study: plflab.accuracy(study, study), "compares two results"),
        (
            lambda study: plflab.Study(
                two_buses(), [plflab.Input("load.p_mw", 0, stats.t(2, 0.1, 0.01))]
            ).run("ccgma"),
            "no finite variance",
        ),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(plflab.PlflabError, match=message):
        call(reversing())


def test_a_small_error_right_at_a_limit_is_named():
    net = two_buses()
    net.bus["min_vm_pu"] = far_voltage(0.499)
    study = plflab.Study(net, [plflab.Input("load.p_mw", 0, plflab.Discrete([0.45, 0.5], [0.9, 0.1]))])
    net.bus["min_vm_pu"] = far_voltage(0.4)
    check = study.run("ccgma").check(seed=1, variables=VM)
    assert check.failing.empty
    assert check.wrong_risks["name"].tolist() == ["bus 1", "the system", "the system"]
    assert (check.wrong_risks.probability == 0).all()
    assert check.wrong_risks.ac_probability[0] == pytest.approx(0.1, abs=4 * np.sqrt(0.09 / 4_000))
    assert "contradict: 3" in repr(check)
    assert plflab.Study(net, study.inputs).run("ccgma").check(seed=1).wrong_risks.empty
