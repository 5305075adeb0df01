"""Options on two buses, against closed forms and separate runs."""

import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import far_voltage, feeder, two_buses
from scipy import stats

import plflab
from plflab import Input, PlflabError, PlflabWarning, Study, compare_options
from plflab.results.paired import paired_interval
from plflab.uncertainty.pairing import paired

LOAD = stats.uniform(0.2, 0.6)
ANY = "any network limit"
TIMES = pd.date_range("2025-01-06", periods=48, freq="h")


def behind(x_pu=0.5, load=LOAD):
    return Study(two_buses(x_pu), [Input("load.p_mw", 0, load, name="town")])


def critical_mw(x_pu, vm_pu=0.95):
    return vm_pu * np.sqrt(1 - vm_pu**2) / x_pu


def test_replace_changes_what_it_is_given_and_keeps_the_rest():
    net = feeder()
    study = Study(
        net, iter(plflab.uncertain_loads(net, 0.1)), correlation=0.8, threads=1, enforce_q_lims=True
    )
    before = study.sample(50, seed=1)
    net.line["parallel"] = 2
    new = study.replace(net=net)
    alone = Study(net, study.inputs, correlation=0.8, threads=1, enforce_q_lims=True)
    assert (
        new.run(samples=50, seed=1)
        .values("res_bus.vm_pu")
        .equals(alone.run(samples=50, seed=1).values("res_bus.vm_pu"))
    )
    assert new._problem.options == study._problem.options
    apart = Study(net, study.inputs).sample(50, seed=1)
    for changes in ({"correlation": None}, {"dependence": None}, {"dependence": plflab.Independent()}):
        assert study.replace(**changes).sample(50, seed=1).equals(apart)
    assert (
        study.replace(dependence=plflab.Comonotonic())
        .replace(correlation=0.8)
        .sample(50, seed=1)
        .equals(before)
    )
    assert study.sample(50, seed=1).equals(before) and (study.net.line.parallel == 1).all()
    with pytest.raises(PlflabError, match="did you mean 'voltage_control'"):
        study.replace(voltage_contol=None)
    with pytest.raises(PlflabError, match="both correlation= and dependence="):
        study.replace(correlation=0.1, dependence=plflab.Independent())


def test_risks_and_differences_match_the_closed_form():
    today, samples = behind(), 20_000
    found = compare_options(
        {"today": today, "cable": today.replace(net=two_buses(0.4)), "same": today}, samples, 3
    )
    town = today.sample(samples, seed=3).town
    before, after = (town > critical_mw(x) for x in (0.5, 0.4))
    table = found.table
    assert table.probability.tolist() == pytest.approx(
        [before.mean(), after.mean(), before.mean()], abs=1 / samples
    )
    true = LOAD.sf(critical_mw(0.4)) - LOAD.sf(critical_mw(0.5))
    assert table.difference["cable"] == pytest.approx(true, abs=5 * np.sqrt(-true * (1 + true) / samples))
    ends = table[["difference_low", "difference_high"]]
    assert ends.loc["cable"].tolist() == pytest.approx(
        paired_interval(0, (before & ~after).sum(), samples, 0.95), 1e-3
    )
    assert (
        ends.loc["today"].tolist() == [0, 0] and table.difference["same"] == 0 < ends.difference_high["same"]
    )
    assert found.events.probability["under-voltage"].equals(table.probability)
    assert not found.events.probability["over-voltage"].any()


def test_it_agrees_with_separate_runs():
    net = feeder()
    pp.create_sgen(net, 3, 0, sn_mva=14)
    inputs = [*plflab.uncertain_loads(net, 0.2), Input("sgen.p_mw", 0, stats.uniform(0, 14))]
    today, limits = Study(net, inputs, correlation=0.3), {"max_vm_pu": 1.025, "max_loading_percent": 80}
    options = {"today": today, "control": today.replace(voltage_control=plflab.ThresholdControl(0.025))}
    found, losses = compare_options(options, 600, limits=limits), []
    for name, study in options.items():
        result = study.run(samples=600, seed=1)
        own, columns = found.events.xs(name, level="option"), ["probability", "ci_low", "ci_high"]
        assert np.allclose(own[columns], result.risk(**limits).system.loc[own.index, columns])
        losses.append(sum(result.values(f"res_{each}.pl_mw").sum(axis=1) for each in ("line", "trafo")))
        curtailed = result.inputs.iloc[:, -1].mean() - result.mean("res_sgen.p_mw")[0]
        assert found.table.curtailed_mw[name] == pytest.approx(curtailed, abs=1e-8)
    assert found.table.losses_mw.tolist() == pytest.approx([each.mean() for each in losses])
    interval = stats.ttest_rel(losses[1], losses[0]).confidence_interval()
    assert found.energy.loc[("losses", "control")].iloc[2:].tolist() == pytest.approx(interval)


def test_an_option_that_collapses_does_not_look_safer():
    today = behind()
    with pytest.warns(plflab.FailedSamplesWarning, match="in 'weak'"):
        found = compare_options({"today": today, "weak": behind(0.8)}, 2_000, limits={"min_vm_pu": 0.5})
    weak, beyond = found.table.loc["weak"], (today.sample(2_000, seed=1).town > 1 / 1.6).mean()
    assert weak.probability == weak.difference == weak.failed / 2_000 == pytest.approx(beyond, abs=0.002)
    assert weak.lower_bound == 0 < weak.difference_low and "no solution" in repr(found)
    assert "no solution" in [each.get_text() for each in found.plot().get_legend().get_texts()]
    plt.close("all")


def test_an_option_that_is_judged_less_is_named():
    net = feeder()
    today = Study(net, plflab.uncertain_loads(net, 0.1)[:1])
    net.line.loc[1, "in_service"] = False
    with pytest.raises(plflab.PlflabError, match="'open' leaves load without supply"):
        compare_options({"today": today, "open": today.replace(net=net)}, 50)
    warm = today.replace(thermal=plflab.Thermal(), inputs=[*today.inputs, Input("ambient_c", None, 20)])
    with pytest.warns(PlflabWarning, match="thermal overload is not judged in 'today'"):
        found = compare_options({"today": today, "warm": warm}, 50)
    rows = found.events.loc["thermal overload"]
    assert rows.probability.isna().tolist() == [True, False] and rows.difference.isna().all()
    assert [each.get_text() for each in found.plot("thermal overload").texts] == [" not judged"]
    plt.close("all")


def test_outages_count_as_in_a_separate_run():
    net = feeder()
    today = Study(net, [*plflab.uncertain_loads(net, 0.1), *plflab.branch_outages(net, 0.05)])
    found = compare_options({"today": today, "reversed": today.replace(inputs=today.inputs[::-1])}, 500)
    system = today.run(samples=500, seed=1).risk().system
    own = found.events.xs("reversed", level="option")
    assert np.allclose(own.probability, system.probability[own.index]) and not own.difference.any()
    assert found.table.unserved_mw["today"] > 0


def drawn(*studies, samples=4_000):
    draws, size = paired([(each._problem.wiring.names, each._problem.joint) for each in studies])
    pool = np.random.default_rng(1).standard_normal((size, samples))
    return [pd.DataFrame(each.values(pool).T, columns=each.names) for each in draws]


NET = two_buses()
pp.create_loads(NET, [1] * 4, 0.05)
FRAMES = plflab.TimeFrames([0.7, 0.3], [0.5, 1], [0.1, 0.1])
INPUTS = [Input("load.p_mw", row, stats.norm(0.05, 0.01), name=name) for row, name in enumerate("abcde")]
SOME = st.lists(st.sampled_from(INPUTS), min_size=1, unique=True)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(SOME, SOME, SOME, st.integers(0, 99))
def test_inputs_of_one_name_keep_their_values_and_each_option_its_dependence(first, second, third, seed):
    names = list("abcde")
    wanted = pd.DataFrame(np.corrcoef(np.random.default_rng(seed).standard_normal((5, 7))), names, names)
    chosen = [(inputs, [each.name for each in inputs]) for inputs in (first, second, third)]
    one, *others = drawn(*(Study(NET, inputs, correlation=wanted.loc[own, own]) for inputs, own in chosen))
    for other in others:
        shared = one.columns.intersection(other.columns)
        assert np.allclose(one[shared], other[shared], atol=1e-6)
        # The standard error of a covariance of standard scores is at most √(2 / n).
        covariance = np.cov(other.T / 0.01)
        assert np.allclose(
            covariance, wanted.loc[other.columns, other.columns], atol=5 * np.sqrt(2 / len(other))
        )


@pytest.mark.parametrize("family", ["clayton", "t"])
def test_hidden_scores_and_time_frames_are_paired(family):
    framed = [Input("load.p_mw", row, FRAMES.load(0.05), name=f"framed {row}") for row in (3, 4)]
    copula = plflab.Copula(family, spearman=0.5, inputs=list("abc"))
    today = Study(NET, [*INPUTS[:3], framed[0]], dependence=copula)
    one, other = drawn(today, today.replace(inputs=[framed[1], *today.inputs[::-1]]))
    assert np.allclose(one, other[one.columns])


def test_lost_pairing_is_told_and_the_option_keeps_its_distribution():
    today = Study(NET, INPUTS, correlation=0.2)
    other = today.replace(correlation=0.8)
    with pytest.warns(
        PlflabWarning, match="'close' does not get the same random numbers as 'today' for a, b"
    ):
        assert "dependence" in compare_options({"today": today, "close": other}, 50).notes[0]
    assert np.allclose(
        np.cov(drawn(today, other)[1].T / 0.01), 0.8 + 0.2 * np.eye(5), atol=5 * np.sqrt(2 / 4_000)
    )
    renamed = behind().replace(inputs=[Input("load.p_mw", 0, LOAD, name="city")])
    with pytest.warns(PlflabWarning, match="for city; give inputs the same names"):
        compare_options({"today": behind(), "renamed": renamed}, 50)


def test_memory_does_not_grow_with_the_samples():
    options, peaks = {"today": behind(), "cable": behind(0.4)}, []
    for samples in (100, 20_000, 200_000):
        tracemalloc.start()
        compare_options(options, samples)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]


@pytest.fixture(scope="module")
def paths():
    return np.random.default_rng(1).uniform(0.2, 0.8, (12, 48, 1))


def test_hours_a_year_match_the_closed_form_for_each_kind_of_option(paths, tmp_path):
    cable = behind(0.4)
    cable.run_timeseries(paths, index=TIMES).save(tmp_path / "cable.zip")
    options = {"today": behind(), "study": cable, "loaded": plflab.load_result(tmp_path / "cable.zip")}
    options["streamed"] = cable.run_timeseries(paths, index=TIMES, stream=True)
    table = compare_options(options, timeseries={"values": paths, "index": TIMES}).table
    before, after = (8760 * (far_voltage(paths, x) < 0.95).mean(axis=(1, 2)) for x in (0.5, 0.4))
    assert table.hours_per_year.tolist() == pytest.approx([before.mean(), *[after.mean()] * 3])
    assert table.difference["study"] == pytest.approx((after - before).mean())
    assert np.allclose(table.iloc[1:], table.iloc[1], atol=1e-6)
    own = options["loaded"].durations().loc[ANY]
    assert [table.ci_low["study"], table.ci_high["study"]] == pytest.approx([own.ci_low, own.ci_high])


def test_a_battery_and_a_new_plant_through_time():
    net, hours = feeder(), np.arange(24 * 28)
    noise = np.random.default_rng(1).uniform(0, 2, hours.size)
    frame = pd.DataFrame({"pv": 3.0 * (hours % 24 == 12), "town": 4 + 4 * (hours % 24 > 18) + noise})
    frame.index = pd.date_range("2025-01-06", periods=hours.size, freq="h")
    today = Study(net, [Input("load.p_mw", 1, 5, name="town")])
    pp.create_sgen(net, 3, 0)
    plant = today.replace(net=net, inputs=[Input("sgen.p_mw", 0, 1, name="pv"), *today.inputs])
    pp.create_storage(net, 3, 0, 20, max_p_mw=3, soc_percent=50)
    battery = today.replace(net=net).run_timeseries(
        frame[["town"]], storage=plflab.Storage("peak-shaving", above_mw=11)
    )
    limits = {"max_loading_percent": 100, "min_vm_pu": 0.9}
    found = compare_options(
        {"today": today, "plant": plant, "battery": battery}, timeseries=frame, limits=limits
    )
    for name, result in (("plant", plant.run_timeseries(frame)), ("battery", battery)):
        assert found.table.hours_per_year[name] == pytest.approx(
            result.durations(**limits).hours_per_year[ANY]
        )
        assert found.table.losses_mwh_per_year[name] == pytest.approx(result.energy().mwh_per_year["losses"])
    assert found.table.difference_high["battery"] < 0 and found.energy.difference_high["losses", "plant"] < 0


def test_the_interval_of_an_energy_is_that_of_the_paths(paths):
    today = Study(feeder(), [Input("load.p_mw", 1, 5)])
    runs = {
        "today": today.run_timeseries(5 * paths, index=TIMES),
        "more": today.run_timeseries(6 * paths, index=TIMES),
    }
    losses = [
        8760
        * sum(each.values(f"res_{table}.pl_mw").sum(axis=1) for table in ("line", "trafo"))
        .groupby("path")
        .mean()
        for each in runs.values()
    ]
    found = compare_options(runs).energy.loc[("losses", "more")]
    assert found.iloc[2:].tolist() == pytest.approx(
        stats.ttest_rel(losses[1], losses[0]).confidence_interval()
    )


def test_failed_steps_count_and_other_paths_are_told(paths):
    given = {"values": paths, "index": TIMES}
    with pytest.warns(plflab.FailedSamplesWarning):
        found = compare_options(
            {"today": behind(), "weak": behind(0.8)}, timeseries=given, limits={"min_vm_pu": 0.5}
        )
    weak = found.table.loc["weak"]
    assert weak.difference == pytest.approx(8760 * weak.failed / paths.size) and weak.difference_low > 0
    other = behind().run_timeseries(paths[::-1], index=TIMES)
    assert "pairing is lost" in repr(compare_options({"today": behind(), "other": other}, timeseries=given))


def test_bad_input_is_refused_with_the_remedy(paths):
    today = behind()
    two, run = {"a": today, "b": today}, today.run_timeseries(paths, index=TIMES)
    streamed = today.run_timeseries(paths, index=TIMES, stream=True)
    for options, more, message in [
        ([today, today], {}, "give a dict of two or more"),
        ({"a": today}, {}, "give a dict of two or more"),
        ({"a": today, 2: today}, {}, "name as text"),
        ({"a": today, "b": two_buses()}, {}, "Option 'b' is .* give a Study"),
        ({"a": today, "b": today.run(samples=10)}, {}, "give its Study"),
        ({"a": today, "b": behind(5)}, {}, "Option 'b': The base case"),
        (two, {"samples": 0}, "samples"),
        (two, {"confidence": 95}, "confidence"),
        (two, {"limits": 1.05}, "give a dict"),
        (two, {"limits": {"max_vm": 1.05}}, "did you mean 'max_vm_pu'"),
        (two, {"timeseries": {"value": paths}}, "did you mean 'values'"),
        ({"a": today, "b": Study(NET, INPUTS)}, {"timeseries": paths}, "give timeseries= a DataFrame"),
        ({"a": run, "b": today}, {}, "'b' is a study, and has no values"),
        ({"a": run, "b": run}, {"timeseries": paths}, "has no effect"),
        ({"a": run, "b": today.run_timeseries(paths[:3], index=TIMES)}, {}, "'b': Its 3 paths"),
        ({"a": run, "b": today.run_timeseries(paths, index=TIMES.shift(1))}, {}, "on the same times"),
        ({"a": run, "b": streamed}, {"limits": {"min_vm_pu": 0.96}}, "'b': .* run it again"),
    ]:
        with pytest.raises(PlflabError, match=message):
            compare_options(options, **more)
    with pytest.raises(PlflabError, match="did you mean 'overload'"):
        compare_options(two, 10).plot("overloads")
