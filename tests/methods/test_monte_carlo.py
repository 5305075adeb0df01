"""Monte Carlo studies against closed forms and runpp."""

import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from reference import everything, far_voltage, network, runpp, two_buses
from scipy import integrate, stats
from threadpoolctl import threadpool_info, threadpool_limits

import plflab
from plflab.methods.sampling import monte_carlo, schedule
from plflab.study.problem import Problem

VM = "res_bus.vm_pu"


def feeder(distribution, **options):
    return plflab.Study(two_buses(), [plflab.Input("load.p_mw", 0, distribution, name="load")], **options)


@pytest.mark.parametrize("sampler", ["random", "latin-hypercube", "sobol"])
def test_statistics_match_the_closed_form(sampler):
    n, distribution = 20_000, stats.uniform(0.2, 0.7)
    result = feeder(distribution).run("monte-carlo", samples=n, seed=1, sampler=sampler)
    mean = distribution.expect(far_voltage)
    variance, fourth = (distribution.expect(lambda p, k=k: (far_voltage(p) - mean) ** k) for k in (2, 4))
    assert result.failed == 0
    assert result.mean(VM)[1] == pytest.approx(mean, abs=4 * np.sqrt(variance / n))
    assert result.std(VM)[1] ** 2 == pytest.approx(variance, abs=4 * np.sqrt((fourth - variance**2) / n))

    error = 4 * np.sqrt(0.1 * 0.9 / n)
    limit = far_voltage(distribution.ppf(0.9))
    assert result.prob_below(VM, limit)[1] == pytest.approx(0.1, abs=error)
    assert result.prob_above(VM, limit)[1] == pytest.approx(0.9, abs=error)
    assert result.cdf(VM, limit)[1] == pytest.approx(0.1, abs=error)
    assert (
        far_voltage(distribution.ppf(0.9 + error))
        < result.quantile(VM, 0.1)[1]
        < far_voltage(distribution.ppf(0.9 - error))
    )


def test_the_density_matches_the_input_it_equals():
    n, distribution = 30_000, stats.norm(0.4, 0.05)
    result = feeder(distribution).run(samples=n, seed=2)
    grid = np.linspace(0.15, 0.65, 41)
    density = np.array([result.pdf("res_line.p_from_mw", x)[0] for x in grid])
    width = 0.9 * 0.05 * n**-0.2
    smoothed = stats.norm(0.4, np.hypot(0.05, width)).pdf(grid)
    assert (abs(density - smoothed) < 4 * np.sqrt(smoothed / (2 * np.sqrt(np.pi) * n * width)) + 0.01).all()
    assert integrate.trapezoid(density, grid) == pytest.approx(1, abs=0.005)


def test_each_sample_is_the_load_flow_of_its_inputs():
    net = everything()
    inputs = [
        plflab.Input("load.p_mw", [1, 33], stats.gamma(20, scale=0.1), power_factor="constant", name="group"),
        plflab.Input("sgen.p_mw", 7, np.array([0.0, 0.5, 2.5, 3.0]), name="measured"),
        plflab.Input("gen.p_mw", 3, plflab.unit_outages(2, 4, 0.3), name="plant"),
        plflab.Input("gen.vm_pu", 3, stats.uniform(1.0, 0.01), name="set-point"),
    ]
    study = plflab.Study(net, inputs, correlation=0.3, enforce_q_lims=True)
    result = study.run(samples=50, seed=3)
    drawn = result.inputs.loc[49]
    net.load.loc[[1, 33], ["p_mw", "q_mvar"]] *= drawn["group"] / 2.5
    net.sgen.loc[7, "p_mw"] = drawn["measured"]
    net.gen.loc[3, ["p_mw", "vm_pu"]] = drawn["plant"], drawn["set-point"]
    expected = runpp(net, enforce_q_lims=True)
    for table, column in [("res_bus", "vm_pu"), ("res_trafo3w", "p_hv_mw"), ("res_gen", "q_mvar")]:
        found = result.values(f"{table}.{column}").loc[49]
        pd.testing.assert_series_equal(found, expected[table][column], check_names=False, atol=1e-6)
    pd.testing.assert_frame_equal(study.sample(50, seed=3), result.inputs)
    again = study.solve(result.inputs.iloc[:, ::-1])
    np.testing.assert_array_equal(again[VM], result.values(VM))


def test_correlation_widens_the_sum_as_it_should():
    net = two_buses()
    pp.create_load(net, 1, 0.1)
    distributions = stats.lognorm(0.5, scale=0.05), stats.uniform(0, 0.2)
    inputs = [plflab.Input("load.p_mw", row, distribution) for row, distribution in enumerate(distributions)]
    result = plflab.Study(net, inputs, correlation=[[1, 0.8], [0.8, 1]]).run(samples=40_000, seed=4)
    total = result.values("res_ext_grid.p_mw")[0]
    error = ((total - total.mean()) ** 2).std() / np.sqrt(total.size)
    variance = (
        distributions[0].var()
        + distributions[1].var()
        + 2 * 0.8 * distributions[0].std() * distributions[1].std()
    )
    assert result.std("res_ext_grid.p_mw")[0] ** 2 == pytest.approx(variance, abs=4 * error)


def test_a_seed_gives_the_same_result_at_any_thread_count_and_none_is_recorded():
    net = network("case39")
    studies = [plflab.Study(net, plflab.uncertain_loads(net), correlation=0.5, threads=n) for n in (1, 3)]
    first = studies[0].run(samples=9_000)
    second = studies[1].run(samples=9_000, seed=first.settings["seed"])
    pd.testing.assert_frame_equal(first.values(VM), second.values(VM), check_exact=True)
    assert not first.inputs.equals(studies[0].run(samples=9_000).inputs)


def test_failed_samples_are_counted_kept_and_bound_each_probability():
    with pytest.warns(plflab.FailedSamplesWarning, match="of 5,000 samples have no load-flow solution"):
        result = feeder(stats.uniform(0, 1.25)).run(samples=5_000, seed=5)
    load = result.inputs["load"]
    assert (result.converged == (load < 1)).all()
    assert result.failed == (load >= 1).sum()
    assert result.values(VM)[1].isna().sum() == result.failed
    assert f"{result.failed:,} failed" in repr(result)

    row = result.prob_interval(VM, below=far_voltage(0.6)).loc[1]
    assert row.probability == pytest.approx(load.between(0.6, 1).sum() / (load < 1).sum())
    assert row.lower_bound == pytest.approx(load.between(0.6, 1).mean())
    assert row.upper_bound == pytest.approx((load > 0.6).mean())


def test_no_solution_is_said_plainly():
    with pytest.raises(plflab.NoSolutionError, match=r"base case.*net demand is 1\.5 MW"):
        feeder(stats.norm(1.5, 0.4)).run()
    with pytest.raises(plflab.NoSolutionError, match="None of the 100 samples"):
        feeder(plflab.Discrete([-2, 2], [0.5, 0.5])).run(samples=100)
    net = network("case39")
    net.load["scaling"] = 1.22
    with pytest.raises(plflab.NoSolutionError, match="has one without reactive limits"):
        plflab.Study(net, plflab.uncertain_loads(net), enforce_q_lims=True).run()


def test_intervals_are_exact_and_cover_at_their_rate():
    study, limit, runs = feeder(stats.uniform(0, 0.8)), far_voltage(0.76), 150
    results = [study.run(samples=200, seed=seed) for seed in range(runs)]
    rows = pd.DataFrame([each.prob_interval(VM, below=limit, confidence=0.8).loc[1] for each in results])
    assert ((rows.ci_low <= 0.05) & (rows.ci_high >= 0.05)).mean() > 0.8 - 4 * np.sqrt(0.16 / runs)
    exact = stats.binomtest(round(200 * rows.probability.iloc[0]), 200).proportion_ci(0.8)
    assert (rows.ci_low.iloc[0], rows.ci_high.iloc[0]) == pytest.approx(exact)
    assert results[0].prob_interval(VM, below=0.1).ci_high[1] == pytest.approx(1 - 0.025 ** (1 / 200))


def test_it_stops_at_the_first_chunk_that_is_precise_enough():
    distribution = stats.uniform(0, 0.9)
    study = feeder(distribution)
    std = np.sqrt(distribution.expect(lambda p: far_voltage(p) ** 2) - distribution.expect(far_voltage) ** 2)
    result = study.run(precision={VM: 1.96 * std / np.sqrt(20_000)}, seed=6)
    assert result.samples == 3 * monte_carlo.CHUNK

    low_voltage = 1 - distribution.cdf(2 * 0.95 * np.sqrt(1 - 0.95**2))
    result = study.run(precision=1.96 * np.sqrt(low_voltage * (1 - low_voltage) / 12_000), seed=6)
    assert result.samples == 2 * monte_carlo.CHUNK
    with pytest.warns(plflab.PlflabWarning, match=r"not reached: 500 solutions give .* ±0\.04"):
        assert study.run(samples=500, precision=1e-3, seed=6).samples == 500


def test_an_interrupt_stops_the_run_and_keeps_the_finished_samples(monkeypatch):
    study, solve, calls = feeder(stats.uniform(0, 0.9)), Problem.solve, []

    def interrupted(problem, values):
        calls.extend([values] * (values.shape[1] > 1))
        if len(calls) == 3 and values.shape[1] > 1:
            raise KeyboardInterrupt
        return solve(problem, values)

    monkeypatch.setattr(Problem, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        study.run(samples=5 * monte_carlo.CHUNK, seed=7)
    partial = study.partial_result
    whole = study.run(samples=2 * monte_carlo.CHUNK, seed=7)
    assert study.partial_result is None
    pd.testing.assert_frame_equal(partial.values(VM), whole.values(VM))


def test_progress_shows_for_long_runs_only(monkeypatch, capsys):
    study = feeder(stats.uniform(0, 0.9))
    monkeypatch.setattr(schedule, "_QUIET_SECONDS", 1e6)
    study.run(samples=20_000)
    monkeypatch.setattr(schedule, "_QUIET_SECONDS", 0)
    study.run(samples=20_000, progress=False)
    assert capsys.readouterr().err == ""
    study.run(samples=20_000)
    assert "/20000" in capsys.readouterr().err


@pytest.mark.parametrize("slow", [False, True])
def test_a_second_line_that_comes_and_goes(slow):
    net = two_buses()
    net.load["p_mw"] = 0.8
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 0.5, 0, max_i_ka=1)
    inputs = [plflab.Input("line.in_service", 1, plflab.Discrete([0, 1], [0.3, 0.7]))]
    study = plflab.Study(net, inputs + [plflab.Input("line.length_km", 0, [1.0, 1.0])] * slow)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = study.run(samples=34, seed=8)
    assert [each.category for each in caught] == [plflab.SlowSolverWarning] * slow
    reactance = np.where(result.inputs.iloc[:, 0], 0.25, 0.5)
    np.testing.assert_allclose(result.values(VM)[1], far_voltage(0.8, reactance), atol=1e-7)


def test_the_study_and_the_callers_network_are_independent():
    net = two_buses()
    study = plflab.Study(net, [plflab.Input("load.p_mw", 0, stats.norm(0.5, 0.01))])
    net.line["x_ohm_per_km"] = study.net.line["x_ohm_per_km"] = 0.1
    assert study.solve()[VM][0, 1] == pytest.approx(far_voltage(0.5))
    assert net.load.p_mw[0] == 0.1
    assert net.res_bus.empty


def test_a_study_without_inputs_is_the_base_case():
    result = plflab.Study(two_buses(), []).run(samples=3)
    assert result.mean(VM)[1] == pytest.approx(far_voltage(0.1))
    assert result.std(VM)[1] == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: study.run("montecarlo"), "did you mean 'monte-carlo'"),
        (lambda study: study.run(sample=5), "no option 'sample'; did you mean 'samples'"),
        (lambda study: study.run(samples=0), "samples is 0"),
        (lambda study: study.run(seed="a"), "seed is 'a'"),
        (lambda study: study.run(precision=-1), "precision is -1"),
        (lambda study: study.run(precision={"res_bus.vm": 1}), "did you mean 'res_bus.vm_pu'"),
        (lambda study: study.solve([1, 2]), r"shape \(2,\)"),
        (lambda study: study.solve([[np.nan]]), "'load' is nan in sample 0"),
        (lambda study: study.solve(pd.DataFrame({"x": [1]})), "not in both"),
        (lambda study: feeder(0.1, correlation=0, dependence=plflab.GaussianCopula(pearson=0)), "both"),
        (lambda study: feeder(0.1, dependence=np.eye(1)), "correlation="),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(plflab.PlflabError, match=message):
        call(feeder(stats.uniform(0, 0.5)))


def test_blas_has_one_thread_beside_ours_and_gets_its_own_back():
    def blas_threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def rule(samples):
        seen.append(min(blas_threads()))
        return {}

    net, seen = plflab.load_network("case9"), []
    study = plflab.Study(net, plflab.uncertain_loads(net, 0.05), dispatch=rule, threads=2)
    with threadpool_limits(2, "blas"):
        study.run(samples=60_000, seed=1, progress=False)
        assert seen[-1] == 1 and blas_threads() == {2}
