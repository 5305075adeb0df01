"""Hosting capacity against closed forms, runpp, and plain studies with the plant in them."""

import copy
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control import DiscreteTapControl
from reference import feeder, two_buses
from scipy import stats

import plflab
from plflab import Input, PlflabError, PlflabWarning, Study, hosting_capacity, random_deployments
from plflab.analysis.hosting.search import Met, Search, together

ANY = "any network limit"
EDGE = 0.95 * np.sqrt(1 - 0.95**2) / 0.5  # the MW, either way, at which two_buses falls to 0.95 pu
LOAD = stats.norm(0.1, 0.02)
TIMES = pd.date_range("2025-06-02", periods=96, freq="h")
SUN = pd.Series(np.sin((TIMES.hour - 6) / 12 * np.pi), TIMES).clip(0) * np.repeat([1, 0.6, 0.9, 0.8], 24)
LEVEL = pd.Series(0.6 + 0.25 * np.sin(np.arange(96) / 3), TIMES)


def simple(distribution=LOAD, net=None):
    return Study(net or two_buses(), [Input("load.p_mw", 0, distribution, name="demand")])


def quietly(call, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlflabWarning)
        return call(*arguments, **keywords)


def plain_risk(net, inputs, samples, limits=None, **options):
    result = quietly(quietly(Study, net, inputs, **options).run, samples=samples, seed=1)
    return result.risk(**limits or {}).system.probability[ANY]


def test_the_capacity_and_its_interval_are_order_statistics_of_each_samples_own_size():
    study, count = simple(), 1_000
    own = np.sort(EDGE + np.asarray(study.sample(count, seed=3))[:, 0])
    row = hosting_capacity(study, 1, profile=1, samples=count, seed=3).table.loc[1]
    low, high = stats.binom(count, 0.05).ppf([0.025, 0.975]).astype(int)
    assert row.capacity_mw == pytest.approx(own[50], rel=2e-4)
    assert [row.ci_low, row.ci_high] == pytest.approx([own[low - 1], own[high]], rel=1.1e-3)
    assert (row.limited_by, row.element, row.from_mw, row.note) == ("under-voltage", "bus 1", 0, "")
    assert row.risk <= 0.05


def test_the_interval_covers_the_closed_form():
    study, truth = simple(0.1), (EDGE + 0.1) / stats.beta(2, 1.5).ppf(0.9)
    rows = pd.concat(
        [hosting_capacity(study, 1, 0.1, samples=200, seed=n, max_mw=2).table for n in range(40)]
    )
    assert ((rows.ci_low <= truth) & (truth <= rows.ci_high)).sum() >= stats.binom(40, 0.95).ppf(0.001)
    assert (rows.ci_high - rows.ci_low).mean() < 7 * rows.capacity_mw.std()  # and is not idly wide


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.floats(0.2, 2), st.floats(0, 0.3), st.sampled_from(["generation", "load"]), st.floats(0.1, 1))
def test_any_two_buses_meet_the_closed_form(x_pu, risk, kind, share):
    study, sign = simple(net=two_buses(x_pu), distribution=stats.uniform(0, 0.1)), (-1) ** (kind == "load")
    own = np.sort(EDGE * 0.5 / x_pu + sign * np.asarray(study.sample(101, seed=1))[:, 0]) / share
    limits = {"max_loading_percent": 1e4}
    row = quietly(hosting_capacity, study, 1, risk, share, limits, 101, kind=kind).table.loc[1]
    assert row.capacity_mw == pytest.approx(own[int(risk * 101)], rel=2e-4)
    assert row.ci_low <= row.capacity_mw <= row.ci_high


def test_a_profile_can_be_tied_to_an_input():
    study, top = simple(stats.uniform(0, 0.4)), 0.95

    def capacity(profile=stats.uniform(), **keywords):  # noqa: B008
        return hosting_capacity(study, 1, profile=profile, samples=4_000, **keywords).table.capacity_mw[1]

    assert capacity("demand") == pytest.approx(EDGE / top + 0.4, rel=0.015)
    assert capacity(follows="demand") == pytest.approx(EDGE / top + 0.4, rel=0.015)
    assert capacity(follows="demand", correlation=-1) == pytest.approx((EDGE + 0.02) / top, rel=0.03)
    pair = stats.norm.cdf(stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).rvs(400_000, random_state=0))
    truth = np.quantile((EDGE + 0.4 * pair[:, 0]) / pair[:, 1], 0.05)
    assert capacity(follows="demand", correlation=0.6) == pytest.approx(truth, rel=0.03)
    assert capacity([0.1, 0.5]) == pytest.approx((EDGE + 0.04) / 0.5, rel=0.03)


def test_a_grid_over_the_target_is_told_which_size_would_help():
    with pytest.warns(PlflabWarning, match="over the target with no plant.*smallest with 0.306"):
        found = hosting_capacity(simple(0.9), 1, profile=1, samples=100)
    row = found.table.loc[1]
    assert [row.from_mw, row.capacity_mw] == pytest.approx([0.9 - EDGE, 0.9 + EDGE], rel=2e-4)
    assert (row.note, found.without_plant.risk) == ("only with a plant", 1)
    with pytest.warns(PlflabWarning, match="No size at these buses"):
        row = hosting_capacity(simple(0.9), 1, profile=1, samples=100, kind="load").table.loc[1]
    assert (row.capacity_mw, row.note, row.limited_by) == (0, "over the target", "under-voltage")


def test_a_voltage_that_rises_and_falls_again_leaves_a_gap():
    net = two_buses()
    net.line[["r_ohm_per_km", "max_i_ka"]] = 0.2, 10.0

    def powers(vm):  # V⁴ - V² (1 + 2 R P) + Z² P² = 0
        return 0.1 + np.sort(np.roots([0.29, -0.4 * vm**2, vm**4 - vm**2]))

    with pytest.warns(PlflabWarning, match="some sizes below the capacity miss"):
        found = hosting_capacity(simple(0.1, net), 1, profile=1, samples=100)
    ends = found.ranges[["from_mw", "to_mw"]].to_numpy().ravel()
    assert ends == pytest.approx([0, *powers(1.05), powers(0.95)[1]], rel=2e-4)
    assert (found.table.note[1], found.table.capacity_mw[1]) == ("with a gap", ends[-1])


def test_the_limit_that_binds_is_the_one_that_ends_the_last_range():
    net = two_buses()
    net.line[["r_ohm_per_km", "max_i_ka"]] = 0.2, 10.0
    profile = plflab.Discrete([0.5, 0.9, 1], [0.2, 0.7, 0.1])  # the weak hours stay over-voltage throughout
    row = quietly(hosting_capacity, simple(0.1, net), 1, 0.25, profile, samples=2_000).table.loc[1]
    assert (row.note, row.limited_by) == ("with a gap", "under-voltage")


def test_a_wrong_short_cut_is_caught_by_the_check():
    class Judge:
        def failed(self, verdicts):
            return verdicts == 9

        def passed(self, first, last):
            return np.zeros(first.size, bool)

    def verdicts(size):  # the second sample breaks only between two rungs
        return np.where([size > 1.6, 1.3 < size < 1.9], 0, -1)

    search = Search(verdicts(0), lambda broken: Met(*[not broken.any()] * 3), Judge(), True)
    together([search.run(1, 4)], lambda asked: [verdicts(size)[samples] for _, (size, samples) in asked])
    assert search.ranges()[-1][1] == pytest.approx(1.3, rel=2e-3)


def test_samples_without_a_solution_are_violations():
    limits = {"min_vm_pu": 0, "max_loading_percent": 1e4}
    with pytest.warns(plflab.FailedSamplesWarning):
        row = hosting_capacity(simple(), 1, profile=1, limits=limits, samples=400, kind="load").table.loc[1]
    assert row.capacity_mw == pytest.approx(1 - LOAD.ppf(0.95), abs=0.012)
    assert (row.limited_by, row.failed) == ("no solution", row.risk)


def test_buses_without_a_capacity_get_no_number_and_all_are_drawn():
    net = feeder()
    _, twin = pp.create_buses(net, 2, [20, 110])
    pp.create_switch(net, 0, twin, "b")
    with pytest.warns(PlflabWarning, match="No limit was found up to 500 MW at bus 5"):
        found = hosting_capacity(quietly(Study, net, plflab.uncertain_loads(net)), samples=200, max_mw=500)
    assert found.table.note.tolist() == ["slack bus", "", "", "", "not energised", "no limit found"]
    assert found.table.capacity_mw.isna().tolist() == [True, False, False, False, True, True]
    assert "slack bus" in repr(found) and "<table" in found._repr_html_()
    labels = {each.get_text() for each in found.plot().get_legend().get_texts()}
    assert labels == {*found.table.note, *found.table.limited_by} - {""}
    only = hosting_capacity(simple(), 0, samples=100)
    assert only.ranges.empty and only.plot()
    plt.close("all")


def with_taps(net):
    DiscreteTapControl(net, 0, 1.0, 1.02)
    return {"run_control": True}


def with_droop(net):
    pp.create_sgen(net, 2, 1, sn_mva=2)
    return {"voltage_control": plflab.DroopControl(0.08)}


def with_threshold(net):
    pp.create_sgen(net, 2, 1, sn_mva=2)
    return {"voltage_control": plflab.ThresholdControl(0.025)}


def with_dispatch(net):
    pp.create_sgen(net, 2, 1)
    return {"dispatch": lambda samples: {"sgen.p_mw": 0.7 * samples["sgen.p_mw"]}}


@pytest.mark.parametrize(
    ("prepare", "keywords"),
    [
        (with_taps, {}),
        (with_droop, {}),
        (with_threshold, {}),
        (with_dispatch, {}),
        (lambda net: {"thermal": plflab.Thermal()}, {}),
        (lambda net: {}, {"power_factor": -0.95}),
        (lambda net: {}, {"control": plflab.DroopControl(0.08)}),
    ],
)
def test_a_plain_study_meets_the_target_at_the_capacity_and_misses_it_above(prepare, keywords):
    net, limits = feeder(), {"max_vm_pu": 1.03, "min_vm_pu": 0.9}
    options, inputs = prepare(net), plflab.uncertain_loads(net, 0.2)
    table = quietly(
        hosting_capacity, quietly(Study, net, inputs, **options), [2, 3], 0.05, 1, limits, 200, **keywords
    ).table
    options |= {"voltage_control": keywords["control"]} if "control" in keywords else {}
    risks = []
    for size in table.capacity_mw[3] * np.array([1 - 1e-5, 1.001]):
        grown, tangent = copy.deepcopy(net), np.tan(np.arccos(keywords.get("power_factor", 1)))
        pp.create_sgen(grown, 3, size, size * tangent, sn_mva=1.1 * size)
        risks.append(plain_risk(grown, inputs, 200, limits, **options))
    assert risks[0] <= 0.05 < risks[1]


def test_a_plant_stays_out_of_a_control_that_names_its_units():
    net, limits = feeder(), {"max_vm_pu": 1.02}
    pp.create_sgen(net, 2, 1, sn_mva=1.1)
    study = Study(net, [], voltage_control=plflab.DroopControl(rows=[0]))
    out, joined = (hosting_capacity(study, 3, 0, 1, limits, 1, control=each).table for each in (None, True))
    assert joined.capacity_mw[3] > 1.02 * out.capacity_mw[3]


def three_phase_feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 20, 0.4, 0.4])
    pp.create_ext_grid(net, 0, s_sc_max_mva=100, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    for start, km in ((0, 1), (2, 0.3)):
        zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100}
        pp.create_line_from_parameters(net, start, start + 1, km, 0.2, 0.08, 200, 0.27, **zero)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(
        net, 1, 2, 0.4, 20, 0.4, 1, 4, 0, 0, 150, vector_group="Dyn", **zero
    )
    pp.create_load(net, 3, 0.02)
    return net


def test_a_plant_on_one_phase():
    net = three_phase_feeder()
    study = Study(net, inputs := plflab.uncertain_loads(net), three_phase=True)
    single, balanced = (
        hosting_capacity(study, 3, profile=1, samples=100, phase=each) for each in ("b", None)
    )
    size, risks = single.table.capacity_mw[3], []
    assert size < balanced.table.capacity_mw[3] / 3
    for factor in (1 - 1e-5, 1.001):
        pp.create_asymmetric_sgen(grown := copy.deepcopy(net), 3, p_b_mw=factor * size)
        risks.append(plain_risk(grown, inputs, 100, three_phase=True))
    assert risks[0] <= 0.05 < risks[1]
    spread = random_deployments(study, 0.005, deployments=30, phase="random")
    assert spread.capacity_mw.mean() > size


def test_a_bus_without_the_phase_is_told_so():
    study, buses = Study(plflab.load_network("ieee13"), [], three_phase=True), [611, 652]
    table = quietly(hosting_capacity, study, buses, 0, 1, {"min_vm_pu": 0.8}, 1, phase="c", max_mw=1).table
    assert table["name"][table.note.str.startswith("lacks the phase")].tolist() == ["bus 652"]


def test_a_dispatch_rule_that_cannot_take_the_plant_is_refused():
    pp.create_sgen(net := feeder(), 2, 1)
    study = Study(net, [], dispatch=lambda samples: {"sgen.p_mw": np.ones((len(samples), 1))})
    with pytest.raises(PlflabError, match="further rows of net"):
        hosting_capacity(study, 3, samples=100)


def test_outages_as_a_list_and_as_inputs():
    net = two_buses()
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 0.5, 0, max_i_ka=1)
    row = hosting_capacity(simple(0.1, net), 1, profile=1, samples=100, outages="line").table.loc[1]
    assert (row.capacity_mw, row.outage) == (pytest.approx(EDGE + 0.1, rel=2e-4), "line 0–1")
    study = Study(net, [Input("line.in_service", 0, plflab.Discrete([0, 1], [0.1, 0.9]))])
    for risk, lines in ((0.03, 1), (0.2, 2)):
        row = quietly(hosting_capacity, study, 1, risk, 1, samples=1_000).table.loc[1]
        assert row.capacity_mw == pytest.approx(lines * EDGE + 0.1, rel=2e-4)
    with pytest.warns(PlflabWarning, match="loss of supply of bus 1 in the outage of line"):
        hosting_capacity(simple(), 1, samples=100, outages="line")


def test_a_time_series_meets_the_closed_form_and_leaves_out_missing_steps():
    demand = 0.2 * LEVEL
    demand.iloc[[12, 40]] = np.nan
    own = np.sort(((EDGE + demand) / SUN)[SUN > 1e-6].dropna())
    with pytest.warns(PlflabWarning) as caught:
        found = hosting_capacity(simple(), 1, profile=SUN, timeseries=demand, hours_per_year=500)
    assert any("2 of 96 steps have NaN" in str(each.message) for each in caught)
    assert found.table.capacity_mw[1] == pytest.approx(own[int(500 / 8760 * 94)], rel=2e-4)
    assert found.table.hours_per_year[1] == pytest.approx(5 / 94 * 8760)
    paths = np.stack([0.2 * LEVEL, 0.1 * LEVEL])[..., None]
    found = quietly(hosting_capacity, simple(), 1, 0, np.stack([SUN, SUN / 2]), timeseries=paths, index=TIMES)
    assert found.table.capacity_mw[1] == pytest.approx(((EDGE + 0.2 * LEVEL) / SUN).min(), rel=2e-4)


def test_a_few_spells_can_confirm_a_target_that_none_cannot():
    times = pd.date_range("2025-01-01", periods=24 * 60, freq="h")
    sun = pd.Series(np.random.default_rng(0).permutation(np.linspace(0.5, 1, len(times))), times)
    # With no spell at all, 60 days allow over 500 hours a year.
    found = hosting_capacity(simple(), 1, profile=sun, timeseries=0 * sun, hours_per_year=200).table.loc[1]
    assert EDGE < found.ci_low < found.capacity_mw


def test_a_time_series_with_taps_and_a_battery_agrees_with_a_plain_run():
    net, limits = feeder(), {"max_vm_pu": 1.03}
    pp.create_storage(net, 3, 0, 8, max_p_mw=3, min_p_mw=-3, soc_percent=0)
    options = with_taps(net) | {"storage": plflab.Storage()}
    series, hours = {"load.scaling": LEVEL}, []
    keywords = {"profile": SUN, "limits": limits, "timeseries": series, "hours_per_year": 300}
    row = quietly(hosting_capacity, net, [2, 3], **keywords, **options).table.loc[3]
    pp.create_sgen(net, 3, 0)
    for size in row.capacity_mw * np.array([1 - 1e-6, 1.002]):
        result = plflab.run_timeseries(net, series | {"sgen.p_mw": size * SUN}, **options)
        hours.append(result.durations(**limits).hours_per_year[ANY])
    assert hours[0] == pytest.approx(row.hours_per_year)
    assert hours[0] <= 300 < hours[1]


def test_deployments_meet_the_figures_of_pandapowers_tutorial():
    net, count = quietly(pandapower.networks.mv_oberrhein, scenario="generation"), 2_000
    limits = {"max_loading_percent": 50, "max_vm_pu": 1.04, "min_vm_pu": 0}
    found = random_deployments(net, stats.norm(0.5, 0.05), limits=limits, deployments=count)
    total = found.violating_mw
    both = np.sqrt(1 / count + (0.04 / total.std()) ** 2)  # the reference's own error counts too
    assert abs(total.mean() - 10.52) < 4 * total.std() * both
    for share, reference in ((0.05, 7.88), (0.5, 10.50), (0.95, 13.28)):
        error = 4 * np.sqrt(share * (1 - share)) * both
        assert total.quantile(share - error) < reference < total.quantile(share + error)
    assert (total - found.capacity_mw).mean() == pytest.approx(0.5, abs=0.01)
    assert found.limited_by.value_counts().index.tolist() == ["overload", "over-voltage"]


def test_a_deployment_ends_where_runpp_finds_the_first_violation():
    net = feeder()
    row = random_deployments(net, 1.5, [3], deployments=1).loc[0]
    for size, is_broken in ((row.capacity_mw, False), (row.violating_mw, True)):
        pp.create_sgen(grown := copy.deepcopy(net), 3, size)
        pp.runpp(grown, numba=False)
        assert (grown.res_line.loading_percent.max() > 100 or grown.res_bus.vm_pu.max() > 1.05) == is_broken
    with pytest.warns(PlflabWarning, match="broke no limit"):
        assert random_deployments(net, 0.01, deployments=3, max_plants=2).capacity_mw.isna().all()
    with pytest.warns(PlflabWarning, match="with no plant"):
        assert (random_deployments(simple(0.9), 0.1, deployments=3).violating_mw == 0).all()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"risk": 5}, "5 % is 0.05"),
        ({"buses": [7]}, "no row 7"),
        ({"buses": []}, "one or more labels"),
        ({"profile": 0}, "never above 0"),
        ({"profile": "demnd"}, "did you mean 'demand'"),
        ({"profile": "demand"}, "no highest value"),
        ({"correlation": 0.5}, "follows="),
        ({"follows": "demand", "correlation": 2}, "from -1 to 1"),
        ({"phase": "a"}, "three_phase=True"),
        ({"control": True}, "no voltage control"),
        ({"control": plflab.DroopControl(), "kind": "load"}, "balanced generator"),
        ({"power_factor": 0}, "cos φ"),
        ({"hours_per_year": 10}, "give timeseries="),
        ({"run_control": True}, "give it to the Study"),
        ({"timeseries": 0.1 * LEVEL}, "not a distribution"),
        ({"timeseries": 0.1 * LEVEL, "profile": SUN[1:]}, "lacks 1 of the times"),
        ({"timeseries": 0.1 * LEVEL, "outages": "line"}, "is for random samples"),
        ({"timeseries": 0.1 * LEVEL, "risk": 0.1, "hours_per_year": 5}, "give one of them"),
    ],
)
def test_bad_arguments_are_refused_with_the_remedy(keywords, words):
    with pytest.raises(PlflabError, match=words):
        hosting_capacity(simple(), **keywords)
