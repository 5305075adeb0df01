"""Every limit is judged against its value in the sample, or the risk says that it is not."""

import numpy as np
import pandapower as pp
import pytest
from random_studies import add_curve
from reference import feeder, runpp
from scipy import stats

import plflab
from plflab import Input, Study
from plflab.methods import METHODS

OPTIONS = {
    "monte-carlo": {"samples": 16_384},
    "clustered-cumulant": {"clusters": 2, "samples": 16_384},
    "polynomial-chaos": {"samples": 16_384, "order": 4},
    "cross-entropy": {"samples": 20_000},
}


def probability(risk, event, table, row):
    return risk.elements.set_index(["event", "table", "row"]).probability.to_dict()[event, table, row]


def near(exact, samples=10_000):
    return pytest.approx(exact, abs=5 * np.sqrt(exact * (1 - exact) / samples))


@pytest.mark.parametrize("method", METHODS)
def test_ratings_and_limits_that_vary_under_every_method(method, tmp_path):
    """The load flow is the same in all samples, so each probability is a value of the input's own CDF."""
    net = feeder()
    net.bus["min_vm_pu"], net.trafo["max_loading_percent"] = 0.9, 100.0
    solved = runpp(net)
    line, vm, loading = solved.res_line.loc[1], solved.res_bus.vm_pu[3], solved.res_trafo.loading_percent[0]
    rating, lowest, share = stats.norm(0.17, 0.012), stats.norm(vm - 0.01, 0.01), stats.norm(loading + 4, 3)
    inputs = [Input("line.max_i_ka", 1, rating), Input("bus.min_vm_pu", 3, lowest)]
    inputs.append(Input("trafo.max_loading_percent", 0, share))
    result = Study(net, inputs).run(method, seed=1, **OPTIONS.get(method, {}))
    result.save(tmp_path / "result.zip")
    by_power = np.hypot(line.p_from_mw, line.q_from_mvar) / (np.sqrt(3) * 20)
    for each in (result, plflab.load_result(tmp_path / "result.zip")):
        risk = each.risk()
        assert probability(risk, "overload", "line", 1) == near(rating.cdf(line.i_ka))
        assert probability(risk, "under-voltage", "bus", 3) == near(lowest.sf(vm))
        assert probability(risk, "overload", "trafo", 0) == near(share.cdf(loading))
        assert probability(each.risk(overload="power"), "overload", "line", 1) == near(rating.cdf(by_power))
        # A limit that the user gives takes the place of one that varies.
        assert probability(each.risk(min_vm_pu={3: vm + 0.001}), "under-voltage", "bus", 3) == 1


def test_a_streamed_run_counts_a_limit_that_varies_or_says_that_it_did_not():
    net = feeder()
    study = Study(net, [Input("line.max_i_ka", 1, stats.norm(0.17, 0.012)), *plflab.uncertain_loads(net)])
    kept, limits = study.run(samples=2_000, seed=1), {"overload": "power"}
    streamed = study.run(samples=2_000, seed=1, stream=True, limits=limits)
    for given in ({}, limits):
        assert streamed.risk(**given).system.probability.equals(kept.risk(**given).system.probability)
    other = streamed.risk(max_loading_percent=90, **limits)
    assert np.isnan(probability(other, "overload", "line", 1))
    assert "limit not counted in this streamed run" in repr(other)
    with pytest.raises(plflab.PlflabError, match=r"no summary of 'res_line\.s_mva'"):
        study.run(samples=20, stream=True).risk(**limits)


def test_an_input_rates_a_line_that_has_no_rating_of_its_own():
    net = feeder()
    net.line["max_i_ka"] = np.nan
    risk = Study(net, [Input("line.max_i_ka", 1, [0.1, 0.11])]).run(samples=10).risk()
    assert probability(risk, "overload", "line", 1) == 1
    assert "whose overload is not judged: 1" in repr(risk)


def test_a_rating_that_can_be_negative_is_named():
    with pytest.warns(plflab.PlflabWarning, match="can make a rating negative"):
        Study(feeder(), [Input("line.max_i_ka", 1, stats.norm(0.2, 0.1))])


@pytest.mark.parametrize("method", ["monte-carlo", "linear"])
def test_a_rated_switch_is_judged_and_an_ideal_coupler_is_named(method):
    net, rating = feeder(), stats.norm(0.3, 0.02)
    pp.create_switch(net, 1, 0, "l", in_ka=1.0)
    pp.create_switch(net, 3, pp.create_bus(net, 20), "b", in_ka=0.1, name="coupler")
    pp.create_switch(net, 2, 1, "l")
    result = Study(net, [Input("switch.in_ka", 0, rating)]).run(method, seed=1)
    risk = result.risk()
    assert risk.system.probability["overload"] == near(rating.cdf(runpp(net).res_switch.i_ka[0]))
    assert sorted(risk.elements.row[risk.elements.table == "switch"]) == [0, 1]
    assert "Not judged (current not known): switch coupler" in repr(risk)
    assert result.plot_network().collections


def test_values_by_row_need_no_table_for_the_sake_of_switches():
    net = feeder()
    net.trafo, net.ext_grid["bus"] = net.trafo.iloc[:0], 1
    pp.create_switch(net, 1, 0, "l", in_ka=1.0)
    risk = Study(net, []).run(samples=1).risk(max_loading_percent=[10, 200])
    assert [probability(risk, "overload", *key) for key in (("line", 0), ("line", 1), ("switch", 0))] == [
        1,
        0,
        0,
    ]


@pytest.mark.parametrize("method", ["monte-carlo", "cumulant"])
def test_a_capability_curve_is_read_at_each_samples_power(method):
    net, power = feeder(), stats.uniform(2, 6)
    pp.create_sgen(net, 3, 5, q_mvar=2, max_q_mvar=9)
    add_curve(net, "sgen", 0, [0, 10], [5, 0])  # 2 Mvar is too much from 6 MW on
    risk = Study(net, [Input("sgen.p_mw", 0, power)]).run(method, seed=1).risk()
    assert probability(risk, "reactive power too high", "sgen", 0) == near(power.sf(6))


@pytest.mark.filterwarnings("ignore::plflab.SlowSolverWarning")
def test_a_generator_that_is_held_on_its_curve_breaks_no_limit():
    net = feeder()
    pp.create_gen(net, 3, 2, 1.0, scaling=1.5, min_q_mvar=-50, max_q_mvar=50)
    add_curve(net, "gen", 0, [0, 10], [1, 0])
    inputs = [Input("gen.p_mw", 0, stats.uniform(1, 2))]
    for enforced in (False, True):
        risk = Study(net, inputs, enforce_q_lims=enforced).run(samples=3, seed=1).risk()
        assert probability(risk, "reactive power too high", "gen", 0) == (not enforced)


@pytest.mark.parametrize("method", ["monte-carlo", "cumulant"])
def test_load_that_is_cut_off_comes_first(method, tmp_path):
    net = feeder()
    pp.create_switch(net, 2, 1, "l", closed=False)
    result = Study(net, [Input("load.p_mw", 0, stats.norm(4, 0.2))]).run(method, seed=1)
    plflab.write_report(result, tmp_path / "report.html")
    words = "Load of 5 MW is cut off and never supplied (load at bus 3)"
    assert repr(result.risk()).startswith(words)
    assert words in result._repr_html_().split("<table")[0]
    assert words in (tmp_path / "report.html").read_text("utf-8").split("<h2")[0]


def test_a_generator_that_shares_the_slack_is_judged_by_its_range():
    net = feeder()
    pp.create_gen(net, 3, 1, 0.98, slack_weight=1, max_p_mw=5)
    result = Study(net, plflab.uncertain_loads(net, 0.2), distributed_slack=True).run(samples=200, seed=1)
    counted = (result.values("res_gen.p_mw")[0] > 5).mean()
    assert 0 < probability(result.risk(), "slack power too high", "gen", 0) == counted < 1


def test_the_limits_of_a_dc_line_are_named_as_not_judged():
    net = feeder()
    pp.create_dcline(net, 2, 3, 1, 0, 0, 0.98, 0.98, max_p_mw=0.5)
    assert "has no event for its limits): dcline 2–3" in repr(Study(net, []).run(samples=1).risk())


@pytest.mark.parametrize(
    ("method", "options"), [*((name, {}) for name in METHODS), ("monte-carlo", {"stream": True})]
)
def test_angles_are_not_averaged_across_the_jump(method, options):
    """Turning the slack's angle turns every angle, and changes nothing else."""
    variable, results = "res_bus.va_degree", []
    options = options and options | {"variables": variable}
    for shift in (0.0, 180.0):
        net = feeder()
        net.trafo["shift_degree"], net.load["p_mw"], net.bus["min_vm_pu"] = shift, 0.1, 0.97
        study = Study(net, [Input("sgen.p_mw", pp.create_sgen(net, 3, 0), stats.norm(0, 1))])
        results.append(study.run(method, seed=1, **OPTIONS.get(method, {}) | options))
    plain, turned = results
    assert (turned.mean(variable) - plain.mean(variable))[1:].abs().to_numpy() == pytest.approx(180, abs=0.02)
    assert turned.std(variable).to_numpy() == pytest.approx(plain.std(variable).to_numpy(), rel=0.05)
    for x in (-179.7, 179.7):
        assert turned.prob_above(variable, x)[1] == pytest.approx(
            plain.prob_above(variable, x % 360 - 180)[1], abs=0.02
        )
    if turned.samples and not options:
        assert turned.values(variable).abs().max(axis=None) <= 180


def test_a_result_says_which_solver_ran_and_how_fast(tmp_path):
    net = feeder()
    fast = Study(net, plflab.uncertain_loads(net)).run(samples=10)
    with pytest.warns(plflab.SlowSolverWarning):
        slow = Study(net, [Input("line.length_km", 0, [3, 4])]).run(samples=2)
    slow.save(tmp_path / "slow.zip")
    loaded = plflab.load_result(tmp_path / "slow.zip")
    assert (fast.solver, loaded.solver, loaded.seconds_per_sample) == (
        "compiled",
        "runpp",
        slow.seconds_per_sample,
    )
    assert fast.seconds_per_sample > 0
    assert "Solver: runpp, " in repr(loaded) and "s a sample" in repr(loaded)


def test_a_rule_that_sets_one_limit_leaves_the_other_buses_their_default():
    net = feeder()
    net.bus["min_vm_pu"], net.load["scaling"] = [0.0, 0.0, 0.9, 0.0], 1.3  # 0 is pandapower's "none"
    study = Study(
        net, plflab.uncertain_loads(net, 0.2), dispatch=lambda each: {"bus.min_vm_pu": each["bus.min_vm_pu"]}
    )
    result = study.run(samples=300, seed=1)
    assert (
        0
        < probability(result.risk(), "under-voltage", "bus", 3)
        == result.prob_below("res_bus.vm_pu", 0.95)[3]
    )


def test_a_static_generator_whose_reactive_power_varies_is_judged():
    net = feeder()
    pp.create_sgen(net, 3, 1, max_q_mvar=0.3)
    risk = Study(net, [Input("sgen.q_mvar", 0, stats.uniform(0, 1))]).run(seed=1).risk()
    assert probability(risk, "reactive power too high", "sgen", 0) == near(0.7)


def test_the_linear_model_of_a_switch_follows_a_flow_that_turns_round():
    net = feeder()
    pp.create_switch(net, 2, 1, "l", in_ka=net.line.max_i_ka[1])
    result = Study(net, [Input("load.p_mw", 1, stats.norm(0, 1))]).run("linear", seed=1)
    assert result.quantile("res_switch.loading_percent", 0.9)[0] == pytest.approx(
        result.quantile("res_line.loading_percent", 0.9)[1]
    )


def test_a_rare_event_of_an_angle_takes_its_threshold_across_the_jump():
    net = feeder()
    net.trafo["shift_degree"] = 177.0
    study = Study(net, plflab.uncertain_loads(net, 0.3))
    aim = {"variable": "res_bus.va_degree", "rows": 1, "samples": 2_000, "seed": 1}
    assert study.solve()["res_bus.va_degree"][0, 1] < -179
    one, other = (study.run("cross-entropy", below=x, **aim).estimate().probability for x in (179, -181))
    assert one == other < 0.1
