"""Risk by hour, against runs of single hours made by hand and against closed forms."""

from copy import deepcopy
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import plflab
from plflab import cases, datasets, series
from plflab.cases.prusty_39_bus import older_case39

SAMPLES = 2_000
HOURS = [4, 7, 12, 18]
ZONE_BUSES = [21, 23, 24, 25, 26, 27, 28, 29]
empty_network = cache(pp.create_empty_network)  # much slower to build than to copy


def feeder(mean_mw, std_mw=1.0, max_i_ka=0.15):
    """Two parallel lines that carry 10.4 MVA together, and collapse near 280 MW."""
    net = deepcopy(empty_network())
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    for _ in range(2):
        pp.create_line_from_parameters(net, 0, 1, 1.0, 0.0, 1.4, 0.0, max_i_ka)
    pp.create_load(net, 1, mean_mw)
    return plflab.Study(net, [plflab.Input("load.p_mw", 0, stats.norm(mean_mw, std_mw))])


@pytest.fixture(scope="module")
def studies():
    return {18: feeder(11), 3: feeder(8), 9: feeder(10)}


@pytest.fixture(scope="module")
def results(studies):
    return {hour: study.run(samples=SAMPLES, seed=1) for hour, study in studies.items()}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_each_row_is_that_hours_own_run(studies):
    options, limits = {"samples": 512, "seed": 3, "sampler": "sobol"}, {"max_loading_percent": 90}
    day = plflab.risk_by_hour(studies, limits=limits, **options)
    assert day.table.index.tolist() == [18, 3, 9]
    for hour, study in studies.items():
        risk = study.run(**options).risk(**limits)
        for event, row in risk.system.iterrows():
            pd.testing.assert_series_equal(day.table[event].loc[hour], row, check_names=False)
        assert day.table["RSOL"][hour] == risk.indices["RSOL"]
        pd.testing.assert_frame_equal(day.risks[hour].elements, risk.elements)
    assert day.table["samples"].tolist() == [512] * 3
    assert day.table["failed"].tolist() == [0] * 3


def test_twin_lines_have_the_closed_form(results):
    day = plflab.risk_by_hour(results, limits={"overload": "power"})
    expected = stats.norm.sf(2 * np.sqrt(3) * 20 * 0.15, [11, 8, 10])
    overload = day.table["overload"]
    assert (abs(overload.probability - expected) < 4 * np.sqrt(expected * (1 - expected) / SAMPLES)).all()
    np.testing.assert_allclose(overload.if_independent, 1 - (1 - overload.probability) ** 2)
    each = day.elements("overload", "probability")
    assert each.columns.tolist() == ["line 0–1 (row 0)", "line 0–1 (row 1)"]
    np.testing.assert_allclose(each.iloc[:, 1], overload.probability)


@given(limit=st.floats(50, 150))
def test_the_elements_add_up_to_the_index(results, limit):
    day = plflab.risk_by_hour(results, limits={"max_loading_percent": limit})
    np.testing.assert_allclose(day.elements("overload").sum(axis=1), day.table["RSOL"])
    assert day.table["overload"].probability[[3, 9, 18]].is_monotonic_increasing


def test_hours_share_a_seed_that_is_kept(studies):
    day = plflab.risk_by_hour({"a": studies[9], "b": studies[9]}, samples=200)
    again = plflab.risk_by_hour({"c": studies[9]}, **day.settings)
    assert day.table["RSOL"]["a"] == day.table["RSOL"]["b"] == again.table["RSOL"]["c"] > 0


def test_hours_and_samples_without_a_solution_are_reported(studies):
    given = {1: feeder(1000), 2: studies[9], 3: feeder(250, 40)}
    with pytest.warns(plflab.FailedSamplesWarning) as caught:
        day = plflab.risk_by_hour(given, samples=SAMPLES, seed=1)
    assert len(caught) == 2
    assert "no load-flow solution: 1." in str(caught[0].message)
    assert "in these hours: 3." in str(caught[1].message)
    assert np.isnan(day.table["overload"].probability[1])
    assert day.table["overload"].loc[1, ["lower_bound", "upper_bound"]].tolist() == [0, 1]
    assert day.table["failed"].isna().tolist() == [True, False, False]
    assert day.elements("overload").loc[1].isna().all()
    assert "Hour 1: The base case" in repr(day)
    assert "Hour 1: The base case" in day._repr_html_()
    # A lossless line delivers at most V² / 2X.
    share = stats.norm.sf(20**2 / (2 * 0.7), 250, 40)
    assert abs(day.table["failed"][3] / SAMPLES - share) < 4 * np.sqrt(share * (1 - share) / SAMPLES)
    key = {text.get_text() for text in day.plot().legends[0].get_texts()}
    assert {"no solution", "bounds for failed samples"} <= key
    with pytest.raises(plflab.NoSolutionError, match="No hour has"):
        plflab.risk_by_hour({1: given[1]})


def test_the_chart_stacks_the_elements_up_to_the_index(results):
    day = plflab.risk_by_hour(results)
    top, bottom = day.plot().axes
    assert top.get_title() == "Overload"
    np.testing.assert_allclose(top.lines[0].get_ydata(), day.table["overload"].probability)
    heights = [bar.get_y() + bar.get_height() for bar in bottom.containers[-1]]
    np.testing.assert_allclose(heights, day.table["RSOL"])
    assert [label.get_text() for label in bottom.get_xticklabels()] == ["18", "3", "9"]


def test_an_unrated_branch_is_not_drawn_as_safe():
    stamp = pd.Timestamp("2024-06-01 12:00", tz="UTC")
    day = plflab.risk_by_hour({stamp: feeder(10, max_i_ka=np.nan)}, samples=50, seed=1)
    assert np.isnan(day.table["RSOL"][stamp])
    assert day.plot("overload").axes[0].texts[0].get_text() == "no rating or limit"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: plflab.risk_by_hour({}), "give a dict by hour"),
        (lambda results: plflab.risk_by_hour(list(results.values())), "give a dict by hour"),
        (lambda _: plflab.risk_by_hour({1: "case39"}), "Hour 1 has"),
        (lambda results: plflab.risk_by_hour({(1, 2): results[3]}), "not a label"),
        (lambda results: plflab.risk_by_hour(results, max_vm_pu=1.1), "give it as limits="),
        (lambda results: plflab.risk_by_hour(results, samples=10), "has no effect"),
        (lambda results: plflab.risk_by_hour(results, limits=1.05), "limits is"),
        (lambda results: plflab.risk_by_hour(results, limits={"max_vm": 1}), "max_vm_pu"),
        (lambda results: plflab.risk_by_hour(results).elements("overlaod"), "did you mean 'overload'"),
        (lambda results: plflab.risk_by_hour(results).elements("overload", "name"), "column of numbers"),
        (lambda results: plflab.risk_by_hour(results).plot("thermal overload"), "cannot show"),
        (lambda _: cases.new_england_day(-1), "penetration is -1"),
        (lambda _: cases.new_england_day(hours=[0]), "from 1 to 24"),
        (lambda _: cases.new_england_day(hours=12), "give a list"),
        (lambda _: cases.new_england_day(dispatch="merit"), "'net load'"),
        (lambda _: cases.new_england_day(pv_load_correlation=2), "from -1 to 1"),
        (lambda _: cases.new_england_day(pv="pv"), "series.by_hour"),
    ],
)
def test_bad_input_names_the_remedy(results, call, message):
    with pytest.raises(plflab.PlflabError, match=message):
        call(results)


@pytest.fixture(scope="module")
def fits():
    def fitted(name, model, columns=slice(None)):
        return series.by_hour(series.clean(datasets.load(name).frame.loc[:, columns]), model, HOURS)

    sites = datasets.load("pv-sites-synthetic").sites.drop(columns="rating")
    return {
        "pv": fitted("pv-sites-synthetic", lambda daily: series.fit_pv(daily, **sites.loc[daily.name])),
        "load": fitted("zonal-load-synthetic", lambda daily: plflab.fit_seasonal(daily, 3, [1, 2, 3, 4, 5])),
        "temperature": fitted("temperature", lambda daily: plflab.fit_seasonal(daily, 2, [1]), ["stockholm"]),
    }


@pytest.fixture(scope="module")
def day():
    return cases.new_england_day(10, hours=HOURS)


def means(study):
    return pd.Series({each.name: each.distribution.mean() for each in study.inputs[:12]})


def pv_values(fits, hour):
    highest = [fit.observed.max() for fit in fits["pv"].fits[hour].values()]
    return fits["pv"].values(hour).clip(0, highest, axis=1)


def test_noon_is_the_published_network_at_the_penetration(day):
    net, noon = plflab.load_network("case39"), day[12].net
    np.testing.assert_allclose(noon.gen.p_mw, net.gen.p_mw)
    np.testing.assert_allclose(noon.load[["p_mw", "q_mvar"]], net.load[["p_mw", "q_mvar"]])
    assert means(day[12]).filter(like="PV").sum() == pytest.approx(625.423)


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize("hour", [4, 18])
def test_an_hour_equals_runpp_on_a_network_made_by_hand(fits, hour):
    study = cases.new_england_day(10, hours=[hour], thermal=None, **fits)[hour]
    net = older_case39()
    rows = [net.load.index[net.load.bus == bus - 1][0] for bus in ZONE_BUSES]
    zones = (fits["load"].values(hour).mean() / fits["load"].values(12).mean()).to_numpy()
    level = np.average(zones, weights=net.load.p_mw[rows])
    table = datasets.printed("prusty_table_3_2")
    for bus in (9, 18):
        net.load.loc[net.load.bus == bus - 1, ["p_mw", "q_mvar"]] = (
            100 * table.probability @ table[[f"p_{bus}_pu", f"q_{bus}_pu"]]
        ).to_numpy()
    net.load["scaling"] = net.gen["scaling"] = level
    net.load.loc[rows, "scaling"] = zones
    pv = 625.423 * pv_values(fits, hour).mean() / pv_values(fits, 12).mean().sum()
    pp.create_sgens(net, [25, 26, 27], pv.to_numpy())
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(study.solve()["res_bus.vm_pu"][0], net.res_bus.vm_pu, atol=1e-7)
    np.testing.assert_allclose(study.solve()["res_line.p_from_mw"][0], net.res_line.p_from_mw, atol=1e-4)


def test_each_hour_has_its_own_distributions_and_correlations(day, fits):
    count = 20_000
    for hour in (7, 12):
        drawn = day[hour].sample(count, seed=1)
        pv, zones = drawn.iloc[:, :3], drawn.iloc[:, 4:12]
        error = 5 / np.sqrt(count)
        np.testing.assert_allclose(pv.corr(), pv_values(fits, hour).corr(), atol=error)
        np.testing.assert_allclose(zones.corr(), fits["load"].residuals(hour).corr(), atol=error)
        np.testing.assert_allclose(drawn.corr().iloc[:3, 4:12], 0.3, atol=error)
        np.testing.assert_allclose(drawn.corr().iloc[3, 4:12], 0, atol=error)
        assert pv.min().min() >= 0
        np.testing.assert_allclose(
            day[hour].inputs[3].distribution, fits["temperature"].values(hour).stockholm
        )
    assert (day[4].sample(100, seed=1).iloc[:, :3] == 0).all().all()


def test_the_night_has_the_over_voltage_and_noon_the_overload(day):
    risk = plflab.risk_by_hour(day, samples=SAMPLES, seed=1)
    assert (risk.table["failed"] == 0).all()
    assert (risk.table["RSOV"].idxmax(), risk.table["RSOL"].idxmax()) == (4, 12)
    assert risk.table["RSTOL"][12] == day[12].run(samples=SAMPLES, seed=1).risk().indices["RSTOL"]


def test_net_load_dispatch_takes_the_mean_pv_off_the_schedules(day):
    study = cases.new_england_day(10, hours=[12], dispatch="net load")[12]
    np.testing.assert_allclose(study.net.gen.p_mw, 0.9 * day[12].net.gen.p_mw)


def test_records_of_the_same_days_keep_their_correlation(fits):
    """One zone serves for all eight, and another stands in for a temperature."""
    one, other = (
        series.HourlyFits({12: {name: fits["load"].fits[12][name]}}) for name in ("zone_1", "zone_2")
    )
    study = cases.new_england_day(hours=[12], load=one, temperature=other, pv_load_correlation=0)[12]
    drawn = study.sample(SAMPLES, seed=1).corr()
    np.testing.assert_allclose(drawn.iloc[4:12, 4:12], 1, atol=1e-3)
    measured = fits["load"].residuals(12).corr().zone_1.zone_2
    assert measured > 0.5
    np.testing.assert_allclose(drawn.iloc[3, 4:12], measured, atol=4 / np.sqrt(SAMPLES))


def test_fits_that_do_not_fit_the_case_are_refused(fits):
    with pytest.raises(plflab.PlflabError, match="fit the hour 5 too"):
        cases.new_england_day(hours=[5], **fits)
    with pytest.raises(plflab.PlflabError, match="has the 3 columns"):
        cases.new_england_day(hours=[12], load=fits["pv"])
    with pytest.raises(plflab.PlflabError, match="averages 0 at noon"):
        cases.new_england_day(hours=[12], pv=series.HourlyFits({12: fits["pv"].fits[4]}))
