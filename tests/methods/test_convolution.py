"""Dependent discrete convolution of normal inputs, whose sum is known. test_ccsot.py has the others."""

import pytest
from scipy import stats

import plflab

FLOW = "res_line.p_from_mw"


@pytest.mark.parametrize(
    ("network", "correlation"), [("case14", -0.05), ("case14", 0.6), ("case9", 1.0), ("case118", None)]
)
def test_normal_loads_give_normal_flows(network, correlation):
    net = plflab.load_network(network)
    study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.1), correlation=correlation)
    result = study.run("convolution")
    mean, std = result.mean(FLOW), result.std(FLOW)
    for score in (-3, -1, 0.3, 2):
        found = result.cdf(FLOW, mean + score * std)[std > 0].to_numpy()
        assert found == pytest.approx(stats.norm.cdf(score), abs=2e-3)


def test_each_normal_input_is_rounded_where_ccsot_rounds_their_sum_once():
    net = plflab.load_network("case14")
    study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.1))
    hybrid, rival = (
        study.run(method, step=0.05).diagnostics("res_ext_grid.p_mw").grid_std_error_percent[0]
        for method in ("ccsot", "convolution")
    )
    # Each further rounding adds a sixth of a squared step to the variance.
    added = (len(study.inputs) - 1) * 0.05**2 / 6
    variance = study.run("ccsot").std("res_ext_grid.p_mw")[0] ** 2
    assert rival - hybrid == pytest.approx(100 * added / (2 * variance), rel=0.02)


def test_hundreds_of_inputs_get_a_warning_about_the_time():
    net = plflab.load_network("case300")
    with pytest.warns(plflab.PlflabWarning, match="inputs one at a time"):
        plflab.Study(net, plflab.uncertain_loads(net, independent_q=True)).run("convolution")
