"""The IEEE studies of Prusty (2019), chapter 4, and what the hybrid methods must achieve on them."""

import warnings
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st

import plflab
from plflab import cases
from plflab.results.accuracy import chosen_variables
from plflab.results.distributions import Empirical

DRAWS = 40_000


@cache
def study_of(buses):
    return getattr(cases, f"ieee{buses}")()


@cache
def result_of(buses, method):
    return study_of(buses).run(method, seed=1)


def variables_of(result):
    return [*chosen_variables(None, result.variables), "res_ext_grid.p_mw", "res_ext_grid.q_mvar"]


@cache
def draws_of(buses):
    return study_of(buses).sample(DRAWS, seed=1)


@cache
def linear_quantiles(buses, variable):
    """400 quantiles of each row of the sampled linear model, the CDF there, and which rows vary."""
    values = plflab.sensitivities(study_of(buses)).predict(variable, draws_of(buses)).to_numpy().T
    distribution = Empirical(np.ascontiguousarray(values))
    x = distribution.quantile(np.tile((np.arange(400) + 0.5) / 400, (len(values), 1)))
    return x, distribution.above(x), np.ptp(values, axis=1) > 0


def largest_gap(buses, method):
    gaps = []
    for variable in variables_of(result_of(buses, method)):
        x, above, varies = linear_quantiles(buses, variable)
        gaps.append(abs(result_of(buses, method)._of(variable).above(x) - above)[varies].max())
    return max(gaps)


@pytest.fixture(scope="module", autouse=True)
def _free_the_caches():
    yield
    for cached in (study_of, result_of, draws_of, linear_quantiles):
        cached.cache_clear()


@pytest.fixture(scope="module")
def reference_118():
    return study_of(118).run(samples=DRAWS, seed=2, progress=False)


def test_the_mean_of_v13_is_table_4_10s():
    assert result_of(14, "cumulant").mean("res_bus.vm_pu")[12] == pytest.approx(1.0548, abs=5e-5)


@pytest.mark.parametrize(("start", "end", "printed"), [(103, 105, 0.3473), (105, 106, 0.1145)])
def test_the_118_bus_means_are_table_4_10s_to_a_unit_of_the_last_digit(start, end, printed):
    line = study_of(118).net.line
    row = line.index[(line.from_bus == start - 1) & (line.to_bus == end - 1)].item()
    mean = result_of(118, "cumulant").mean("res_line.p_from_mw")[row]
    assert mean / 100 == pytest.approx(printed, abs=1e-4)


def test_the_118_bus_case_has_the_558_states_and_flows_of_table_4_11():
    net = study_of(118).net
    load_buses = len(net.bus) - 1 - net.gen.in_service.sum()
    assert (len(net.bus) - 1) + load_buses + 2 * (len(net.line) + len(net.trafo)) == 558


@pytest.mark.parametrize("buses", [14, 57, 118])
def test_loads_and_plants_average_to_the_published_case(buses):
    net, centre = plflab.load_network(f"case{buses}"), study_of(buses).solve()
    np.testing.assert_allclose(centre["res_load.p_mw"][0], net.load.p_mw, rtol=0.01)
    np.testing.assert_allclose(centre["res_load.q_mvar"][0], net.load.q_mvar, rtol=0.01)
    kept = ~net.gen.bus.isin(study_of(buses).net.sgen.bus)
    np.testing.assert_allclose(centre["res_gen.p_mw"][0], kept * net.gen.p_mw, rtol=0.01, atol=1e-6)


@pytest.mark.parametrize(
    ("buses", "shares", "cv"),
    [(14, [0.2, 0.25] * 2, 0.3), (57, [0.2, 0.25] * 2, 0.3), (118, [0.75] * 5, 0.4672)],
)
def test_the_arrays_are_table_4_2s(buses, shares, cv):
    net, result = study_of(buses).net, result_of(buses, "cumulant")
    mean = result.mean("res_sgen.p_mw")
    np.testing.assert_allclose(mean, shares * net.load.set_index("bus").p_mw[net.sgen.bus].to_numpy())
    np.testing.assert_allclose(result.std("res_sgen.p_mw") / mean, cv, atol=5e-5)


def test_a_sample_agrees_with_runpp():
    study, drawn = study_of(14), draws_of(14).iloc[:1]
    net, value = study.net, drawn.iloc[0]
    net = pp.from_json_string(pp.to_json(net))
    net.sgen["p_mw"] = value[net.sgen.name].to_numpy()
    for bus in (5, 9, 13, 14):
        net.load.loc[net.load.bus == bus - 1, ["p_mw", "q_mvar"]] = value.filter(
            like=f"load {bus} "
        ).to_numpy()
    net.gen.loc[net.gen.bus == 1, "p_mw"] = value["plant 2"]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pp.runpp(net, numba=False)
    np.testing.assert_allclose(study.solve(drawn)["res_bus.vm_pu"][0], net.res_bus.vm_pu, atol=1e-7)


@pytest.mark.parametrize(
    ("buses", "first", "second", "expected"),
    [
        (14, "PV 13a", "PV 14b", 0.7),
        (14, "PV 13b", "load 13 P", 0.3),
        (14, "PV 13b", "load 14 P", 0),
        (14, "load 5 Q", "load 14 Q", 0.2),
        (14, "load 9 P", "load 9 Q", 0),
        (57, "load 15 P", "load 15 Q", 0.5),
        (57, "load 13 P", "load 17 P", 0.2),
        (57, "PV 17a", "load 17 Q", 0.15),
        (118, "PV 19", "PV 105", 0.5),
        (118, "PV 103", "load 103", 0.3),
        (118, "load 104", "load 107", 0.5),
    ],
)
def test_the_samples_have_table_4_5s_correlations(buses, first, second, expected):
    drawn = draws_of(buses)
    assert drawn[first].corr(drawn[second]) == pytest.approx(expected, abs=4 / np.sqrt(DRAWS))


@given(st.floats(0, 0.5), st.floats(0, 0.3), st.floats(0, 0.4), st.sampled_from([0.0, 0.4, 1.0]))
def test_each_keyword_sets_its_own_correlation(pv_pv, pv_load, load_load, share):
    problem = cases.ieee14(pv_pv=pv_pv, pv_load=pv_load, load_load=load_load, correlation=share)._problem
    at, std = problem.wiring.names.index, np.sqrt(problem.covariance.diagonal())
    found = problem.covariance / np.outer(std, std)
    pairs = [("PV 13a", "PV 14a"), ("PV 14a", "load 14 P"), ("load 5 P", "load 13 P")]
    expected = share * np.array([pv_pv, pv_load, load_load])
    np.testing.assert_allclose([found[at(a), at(b)] for a, b in pairs], expected, atol=1e-5)


def test_an_impossible_condition_warns():
    with pytest.warns(plflab.CorrelationWarning, match="lowest eigenvalue -0.14"):
        cases.ieee118(load_load=1)


@pytest.mark.parametrize(
    "options", [{"pv_pv": 1.2}, {"pv_load": "0.3"}, {"load_load": np.nan}, {"correlation": -0.1}]
)
def test_a_bad_correlation_is_refused(options):
    with pytest.raises(plflab.PlflabError, match=f"{next(iter(options))} is"):
        cases.ieee57(**options)


@pytest.mark.parametrize(
    ("variant", "components", "printed"), [("univariate", 2, 160), ("multivariate", 4, 20)]
)
def test_the_component_counts_are_table_4_11s(variant, components, printed):
    result = study_of(118).run("ccgma", variant=variant, components=components)
    assert result.settings["combinations"] == printed


@pytest.mark.parametrize(("method", "thesis_best"), [("ccgma", 0.128), ("ccsot", 0.107)])
def test_the_average_armse_is_no_worse_than_the_thesis_best(reference_118, method, thesis_best):
    # The noise of a reference shorter than notebook 07's adds to the error, so this is the harder test.
    errors = plflab.accuracy(result_of(118, method), reference_118, variables_of(reference_118)).armse_percent
    assert errors.count() > 500
    assert errors.mean() <= thesis_best


@pytest.mark.parametrize("method", ["ccgma", "ccsot"])
@pytest.mark.parametrize("buses", [14, 57, 118])
def test_the_hybrid_methods_follow_the_sampled_linear_model(buses, method):
    # Sampling alone explains 1.63 / sqrt(DRAWS) = 0.008 of it.
    assert largest_gap(buses, method) < 0.02


@pytest.mark.parametrize("buses", [14, 57, 118])
def test_the_series_expansion_does_not(buses):
    assert largest_gap(buses, "cumulant") > 0.05


def test_a_reference_gives_the_same_errors_each_time_and_is_not_mixed_up_with_another():
    study, result = study_of(14), result_of(14, "cumulant")
    first, second = (study.run(samples=2_000, seed=seed) for seed in (1, 2))
    errors = [plflab.accuracy(result, reference) for reference in (first, second, first)]
    assert errors[0].equals(errors[2])
    std = second.std("res_line.p_from_mw")
    expected = 100 * abs(result.std("res_line.p_from_mw") / std - 1)
    np.testing.assert_allclose(errors[1].std_error_percent["res_line.p_from_mw"], expected)


def test_many_quantiles_at_once_are_numpys():
    values, levels = np.random.default_rng(1).gamma(2, size=(3, 101)), np.linspace(0, 1, 37)
    values[1, :40], values[2] = np.nan, np.nan
    found = Empirical(values).quantile(np.tile(levels, (3, 1)))
    np.testing.assert_allclose(found[:2], np.nanquantile(values[:2], levels, axis=1).T)
    assert np.isnan(found[2]).all()
