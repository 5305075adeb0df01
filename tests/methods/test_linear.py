"""The linear method, against closed forms and the tables of Banerjee (2017)."""

import pickle

import numpy as np
import pytest
from reference import far_voltage, two_buses
from scipy import stats

import plflab
from plflab import cases, datasets

VM, VA, FLOW = "res_bus.vm_pu", "res_bus.va_degree", "res_line.p_from_mw"


def one_load(distribution):
    return plflab.Study(two_buses(), [plflab.Input("load.p_mw", 0, distribution)])


def test_the_closed_form_is_the_tangents_normal_distribution():
    slope = (far_voltage(0.3 + 1e-6) - far_voltage(0.3 - 1e-6)) / 2e-6
    exact = stats.norm(far_voltage(0.3), 0.05 * abs(slope))
    result = one_load(stats.norm(0.3, 0.05)).run("linear")
    assert result.quantile(VM, 0.01)[1] == pytest.approx(exact.ppf(0.01), abs=1e-6)
    assert result.pdf(VM, exact.mean())[1] == pytest.approx(exact.pdf(exact.mean()), rel=1e-4)
    assert result.settings["distribution"] == result.settings["law"] == "normal"


def test_only_sampling_keeps_a_discrete_load_discrete():
    study = one_load(plflab.Discrete([0.1, 0.3], [0.8, 0.2]))
    closed, sampled = study.run("linear"), study.run("linear", samples=4_000, seed=1)
    assert "1 of the 1 inputs are not" in repr(closed)
    assert closed.diagnostics(FLOW).non_normal_share[0] == 1
    assert closed.std(FLOW)[0] == pytest.approx(0.08)
    assert sampled.values(FLOW)[0].to_numpy() == pytest.approx(sampled.inputs.iloc[:, 0].to_numpy())
    assert sampled.prob_above(FLOW, 0.2)[0] == pytest.approx(0.2, abs=4 * np.sqrt(0.16 / 4_000))


def test_samples_are_checked_saved_and_pickled(tmp_path):
    study = one_load(stats.uniform(0, 0.8))
    result = study.run("linear", samples=500, seed=1)
    assert result.inputs.equals(study.run(samples=500, seed=1).inputs)
    assert (VM, 1) in result.check(500, seed=1).failing.index
    result.save(tmp_path / "result.zip")
    loaded = plflab.load_result(tmp_path / "result.zip")
    assert loaded.risk().system.equals(result.risk().system)
    assert pickle.loads(pickle.dumps(result)).values(VM).equals(loaded.values(VM))
    with pytest.raises(plflab.PlflabError, match="no network to solve"):
        loaded.check()


def test_sampling_needs_no_variance():
    result = one_load(stats.t(2, 0.1, 0.01)).run("linear", samples=200, seed=1)
    assert (result.values("res_line.i_ka")[0] > 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: one_load(stats.norm(0.1, 0.01)).run("linear", samples=0), "samples is 0"),
        (lambda: one_load(stats.norm(0.1, 0.01)).run("linear", sampler="sobol"), "give samples="),
        (lambda: cases.banerjee(39), "14, 30 or 57"),
        (lambda: cases.banerjee(spread=-1), "spread is -1"),
        (lambda: cases.banerjee_mixed("v"), "vary is 'v'"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(plflab.PlflabError, match=message):
        call()


@pytest.mark.parametrize(("buses", "table", "share"), [(14, 1, 0.1), (30, 4, 0.15), (57, 7, 0.1)])
def test_the_printed_means_and_the_relabelled_stds(buses, table, share):
    study = cases.banerjee(buses)
    result, means = study.run("linear"), datasets.printed(f"banerjee_table_4_{table}")
    np.testing.assert_allclose(result.mean(VM), means.vm_pu, rtol=0, atol=6e-5)
    np.testing.assert_allclose(np.radians(result.mean(VA)), means.va_rad, rtol=0, atol=6e-5)
    np.testing.assert_allclose(-result.mean("res_bus.q_mvar"), means.q_inj_mvar, rtol=0, atol=2e-4)

    stds = datasets.printed(f"banerjee_table_4_{table + 1}_and_4_{table + 2}")
    load_buses = stds.bus["vm_pu"].to_numpy() - 1
    ours = np.r_[np.radians(result.std(VA))[1:], result.std(VM)[load_buses]]
    np.testing.assert_allclose(ours, stds["std"], rtol=share, atol=5e-5)


def test_the_quoted_tables_of_allan():
    result = cases.banerjee_mixed(allan=True).run("linear")
    for number, variable, tolerance in ((13, VM, 6e-5), (14, VA, 0.006)):
        table = datasets.printed(f"banerjee_table_4_{number}")
        np.testing.assert_allclose(result.std(variable)[table.index - 1], table.iloc[:, 1], 0, tolerance)


def test_the_mixed_study_has_the_printed_levels_in_pairs():
    drawn = cases.banerjee_mixed("p").sample(200, seed=1)
    pairs = drawn[["P 9", "Q 9"]].drop_duplicates().sort_values("P 9")
    np.testing.assert_allclose(pairs, -datasets.printed("banerjee_table_a_4_2"))
    assert "Q 4" not in drawn
