"""A result's statistics, risk, display and figures."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.collections import LineCollection
from reference import everything, network
from scipy import stats

import plflab
from plflab.plotting.curves import axis_label

VM = "res_bus.vm_pu"
LOADING = "res_line.loading_percent"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def new_england():
    net = network("case39")
    return plflab.Study(net, plflab.uncertain_loads(net, 0.07), correlation=0.6).run(samples=4_000, seed=1)


@pytest.fixture(scope="module")
def odd():
    net = everything()
    net.bus.loc[21, "name"] = r"<b>$\oops$</b>"
    net.bus.loc[21, "max_vm_pu"] = 0.5
    net.line.loc[2, "max_i_ka"] = 99999.0
    with pytest.warns(plflab.PlflabWarning, match=r"cut off from every slack \(load 52\)"):
        return plflab.Study(net, plflab.uncertain_loads(net, 0.2)).run(samples=500, seed=1)


def test_statistics_carry_the_networks_labels(odd):
    values = odd.values(VM)
    assert values.columns.equals(everything().bus.index)
    pd.testing.assert_series_equal(odd.mean(VM), values.mean(), check_names=False)
    pd.testing.assert_series_equal(odd.std(VM), values.std(), check_names=False)
    median = odd.quantile(VM, 0.5)
    pd.testing.assert_series_equal(median, values.median(), check_names=False)
    by_label, by_position = (odd.prob_above(VM, x) for x in (median.sort_index(), median.to_numpy()))
    pd.testing.assert_series_equal(by_label, by_position)
    assert by_label[21] == 0.5
    for statistic in (odd.mean(VM), odd.prob_below(VM, 0.9), odd.cdf(VM, 0.9), odd.pdf(VM, 0.9)):
        assert statistic.index[statistic.isna()].tolist() == [90, 91, 95, 96, 6]


def test_a_set_point_is_not_above_or_below_itself(odd):
    assert (odd.mean(VM)[70], odd.std(VM)[70]) == (1.02, 0)
    assert (odd.prob_above(VM, 1.02)[70], odd.prob_below(VM, 1.02)[70], odd.cdf(VM, 1.02)[70]) == (0, 0, 1)
    assert (odd.pdf(VM, 1.02)[70], odd.pdf(VM, 1.0)[70]) == (np.inf, 0)


@given(st.floats(0, 1))
def test_quantile_and_cdf_invert_each_other(new_england, probability):
    x = new_england.quantile(LOADING, probability)
    assert (new_england.cdf(LOADING, x) >= probability - 1 / 4_000).all()
    assert (new_england.prob_below(LOADING, x) <= probability + 1 / 4_000).all()


def test_risk_counts_what_the_samples_show(new_england):
    risk = new_england.risk(min_vm_pu=0.97)
    low = new_england.values(VM) < 0.97
    high = new_england.values(VM) > 1.06  # the network's own limit
    over = pd.concat(
        [new_england.values(f"res_{t}.loading_percent") > 100 for t in ("line", "trafo")], axis=1
    )
    table = risk.elements.set_index(["event", "table", "row"]).sort_index()
    assert 0 < low.any(axis=1).mean() < 1
    np.testing.assert_array_equal(table.probability["under-voltage"], low.mean())
    np.testing.assert_array_equal(table.probability["over-voltage"], high.mean())
    np.testing.assert_array_equal(table.probability["overload"], over.mean())
    assert risk.elements.probability.dropna().is_monotonic_decreasing
    assert risk.system.probability["overload"] == over.any(axis=1).mean()
    assert risk.system.if_independent["under-voltage"] == pytest.approx(1 - np.prod(1 - low.mean()))
    assert risk.system.if_independent["under-voltage"] > 1.5 * risk.system.probability["under-voltage"]
    relaxed = new_england.risk(min_vm_pu=0.97, max_vm_pu=1.1)
    assert relaxed.system.probability["any network limit"] == (low.any(axis=1) | over.any(axis=1)).mean()

    # Prusty (2019), eqs 3.16 and 3.19, as printed
    severity = np.exp(np.log(2) / abs(1.06 - 1) * abs(1 - new_england.mean(VM))) - 1
    assert risk.indices["RSOV"] == pytest.approx((high.mean() * severity).sum())
    slack = table.loc["slack power too high"]
    assert slack.index.tolist() == [("ext_grid", 0)]
    assert slack.probability.item() == (new_england.values("res_ext_grid.p_mw")[0] > 646).mean()


def test_limits_can_be_overridden_by_table_and_by_row(new_england):
    risk = new_england.risk(max_loading_percent={"line": {11: 60}}, max_vm_pu=pd.Series({35: 1.07}))
    limit = risk.elements.set_index(["event", "table", "row"]).limit
    assert [limit["overload", "line", 11], limit["overload", "line", 3], limit["overload", "trafo", 3]] == [
        60,
        100,
        100,
    ]
    assert [limit["over-voltage", "bus", 35], limit["over-voltage", "bus", 3]] == [1.07, 1.06]


def test_what_cannot_be_judged_never_reads_as_safe(odd):
    table = odd.risk().elements.set_index(["event", "table", "row"])
    for key, note in {
        ("overload", "line", 2): "no rating",
        ("overload", "line", 1): "out of service",
        ("under-voltage", "bus", 91): "not energised",
        ("reactive power too high", "ext_grid", 4): "no limit",
    }.items():
        assert table.note[key] == note
        assert table.loc[key, ["probability", "ci_high", "upper_bound"]].isna().all()

    net = network("case14")  # pandapower's own, with 9900 MVA in place of ratings
    result = plflab.Study(net, plflab.uncertain_loads(net)).run(samples=10, seed=1)
    assert np.isnan(result.risk().system.probability["overload"])
    assert np.isnan(result.risk().indices["RSOL"])
    assert "no rating, whose overload is not judged: 20" in repr(result)
    assert "loading" not in repr(result)


def test_it_prints_as_tables_in_which_names_stay_text(new_england, odd):
    text = repr(new_england)
    assert "4,000 samples, none failed" in text
    assert "line 6–11" in text
    assert new_england._repr_html_().count("<table") == 3
    assert "&lt;b&gt;$\\oops$&lt;/b&gt;" in odd._repr_html_()
    odd.plot_density(VM, [21, 70, 91]).figure.canvas.draw()
    odd.plot_network().figure.canvas.draw()


def test_curves_show_the_distribution(new_england):
    ax = new_england.plot_cdf("res_line.p_from_mw", "line 6–11", label="correlated")
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, stats.ecdf(new_england.values("res_line.p_from_mw")[11]).cdf.evaluate(x))
    assert (ax.get_xlabel(), ax.lines[0].get_label()) == ("Real power, from side (MW)", "correlated")
    assert new_england.plot_cdf("res_line.p_from_mw", "line 6-11").lines[0].get_label() == "line 6–11"
    ax = new_england.plot_density(VM)
    assert [np.trapezoid(*line.get_data()[::-1]) for line in ax.lines] == pytest.approx([1] * 3, abs=0.005)
    assert ax.lines[0].get_label() == f"bus {new_england.std(VM).idxmax() + 1}"
    assert all(axis_label(variable)[1] for variable in new_england.variables)


def test_the_diagram_colours_exactly_the_branches_at_risk(new_england):
    ax = new_england.plot_network(events="overload", max_loading_percent=85)
    table = new_england.risk(max_loading_percent=85).elements.query("event == 'overload' and probability > 0")
    coloured = [each for each in ax.collections if isinstance(each, LineCollection)][-1]
    assert len(coloured.get_segments()) == len(table) > 3
    lightness = coloured.get_colors()[:, :3] @ [0.2126, 0.7152, 0.0722]
    assert (np.diff(lightness) <= 0).all()


@pytest.mark.parametrize("name", ["case9", "case300"])
def test_a_network_without_coordinates_is_laid_out(name):
    net = network(name)
    net.bus["geo"] = None
    ax = plflab.Study(net, []).run(samples=1).plot_network()
    points = np.asarray(ax.collections[3].get_offsets())
    assert len(np.unique(points, axis=0)) == len(net.bus)
    lengths = np.linalg.norm(points[net.line.from_bus] - points[net.line.to_bus], axis=1)
    assert lengths.mean() < 0.6 * np.linalg.norm(points[:, None] - points, axis=2).mean()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.mean("res_bus.vm"), "did you mean 'res_bus.vm_pu'"),
        (lambda result: result.quantile(VM, 99), "probability is 99"),
        (lambda result: result.cdf(VM, [1, 2]), "one for each of the 39 rows"),
        (lambda result: result.cdf(VM, pd.Series({100: 1.0})), "labels of x do not match"),
        (lambda result: result.prob_interval(VM), "exactly one"),
        (lambda result: result.risk(confidence=95), "confidence is 95"),
        (lambda result: result.risk(max_vm_pu=105), "give it in per unit"),
        (lambda result: result.risk(max_vm=1), "did you mean 'max_vm_pu'"),
        (lambda result: result.risk(max_vm_pu={99: 1.0}), "do not match the table's rows, at 99"),
        (lambda result: result.risk(max_loading_percent=[80, 90]), "applies to the tables line, trafo"),
        (lambda result: result.risk(max_loading_percent={"lines": 80}), "did you mean 'line'"),
        (lambda result: result.plot_density(VM, 39), "no row 39"),
        (lambda result: result.plot_network(events="overlod"), "did you mean 'overload'"),
    ],
)
def test_bad_calls(new_england, call, message):
    with pytest.raises(plflab.PlflabError, match=message):
        call(new_england)


def switched_study(net, *inputs):
    return plflab.Study(net, list(inputs)).run(samples=12, seed=1)


def test_a_bus_that_loses_its_supply_in_some_samples():
    result = switched_study(network("case33bw"), plflab.Input("line.in_service", 10, [0, 1]))
    dead = 1 - result.inputs.iloc[:, 0].mean()
    assert 0 < dead < 1
    assert result.mean(VM)[15] == pytest.approx(result.values(VM)[15].mean())
    assert (result.cdf(VM, 0.5)[15], result.prob_below(VM, 2)[15]) == (0, 1)
    row = result.risk().elements.set_index(["event", "row"]).loc["under-voltage", 15]
    assert row.probability == pytest.approx(dead)
    assert row.note.startswith("not energised in ")


def test_elements_that_inputs_switch_are_judged_while_they_run():
    net = network("case39")
    net.line.loc[11, ["in_service", "max_i_ka"]] = False, 0.01
    net.gen.loc[0, "vm_pu"] = net.bus["max_vm_pu"] = 1.0499
    result = switched_study(
        net, plflab.Input("line.in_service", 11, 1), plflab.Input("gen.in_service", 0, [0, 1])
    )
    table = result.risk().elements.set_index(["event", "table", "row"]).probability
    assert table["overload", "line", 11] == 1
    assert table["reactive power too low", "gen", 0] == 0  # its lower limit is above zero
    running = result.inputs.iloc[:, 1] == 1
    assert (result.values(VM)[29][running] == 1.0499).all()


def test_studies_and_results_can_be_sent_to_another_process():
    net = network("case9")
    study = plflab.Study(net, plflab.uncertain_loads(net))
    result = study.run(samples=20, seed=1)
    study_copy, result_copy = pickle.loads(pickle.dumps((study, result)))
    again = study_copy.run(samples=20, seed=1)
    again.seconds_per_sample = result.seconds_per_sample
    assert repr(again) == repr(result_copy) == repr(result)
