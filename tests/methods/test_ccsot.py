"""CCSOT against closed forms and against samples of the same linear model."""

import copy
import itertools
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from reference import empty
from scipy import stats

import plflab
from plflab import cases

TOTAL = "res_bus.p_mw"  # at a bus with only loads and arrays, exactly their signed sum
SAMPLES = 40_000
NOISE = 1.95 / np.sqrt(SAMPLES)  # the Kolmogorov distance that one sample in a thousand exceeds

_rng = np.random.default_rng(1)
CLOUDY_OR_CLEAR = [np.r_[0.6 * _rng.beta(2, 6, size), _rng.beta(14, 3, 1800 - size)] for size in (700, 500)]


@cache
def stiff_line():
    net = empty()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 0.01, 0, 1)
    return net


def summing(distributions, factors=None, correlation=None):
    """A study in which TOTAL at bus 1 is Σ factor × input."""
    net = copy.deepcopy(stiff_line())
    inputs = []
    for distribution, factor in zip(distributions, factors or [1] * len(distributions), strict=True):
        table, create = ("load", pp.create_load) if factor > 0 else ("sgen", pp.create_sgen)
        inputs.append(plflab.Input(f"{table}.p_mw", create(net, 1, 0.0, scaling=abs(factor)), distribution))
    return plflab.Study(net, inputs, correlation=correlation)


def cdf(result, points):
    return np.array([result.cdf(TOTAL, x)[1] for x in points])


def distance(study, result, variables=(TOTAL,), samples=SAMPLES):
    model, drawn = plflab.sensitivities(study), study.sample(samples, seed=2)
    levels, gaps = np.linspace(0.002, 0.998, 60), []
    for variable in variables:
        varies = result.std(variable) > 0
        quantiles = np.sort(model.predict(variable, drawn), axis=0)[(levels * samples).astype(int)]
        gaps += [
            abs(result.cdf(variable, x) - level)[varies].max()
            for level, x in zip(levels, quantiles, strict=True)
        ]
    return max(gaps)


GAUSSIAN, WEIBULL = stats.norm(0.5, 0.08), stats.weibull_min(1.5, scale=2)
TABLE_4_8 = {
    "1": ([GAUSSIAN, GAUSSIAN], [1, 1]),
    "2": ([GAUSSIAN, WEIBULL], [1, 1]),
    "3": ([WEIBULL, stats.beta(5, 2)], [1, 1]),
    "4, sum of synthetic records": (CLOUDY_OR_CLEAR, [1, 1]),
    "4, difference of synthetic records": (CLOUDY_OR_CLEAR, [10, -1]),
}


@pytest.mark.parametrize("correlation", [-0.7, 0.85])
@pytest.mark.parametrize("case", TABLE_4_8)
def test_the_pairs_of_table_4_8(case, correlation):
    study = summing(*TABLE_4_8[case], correlation)
    assert distance(study, study.run("ccsot", seed=1)) < NOISE + 0.002


@pytest.mark.parametrize("scale", [1e-7, 1, 300])
def test_a_difference_of_exponentials_is_laplace_at_any_scale(scale):
    result = summing([stats.expon(scale=scale)] * 2, [1, -1]).run("ccsot")
    x = np.linspace(-12, 12, 25)
    assert cdf(result, scale * x) == pytest.approx(stats.laplace.cdf(x), abs=5e-4)
    assert result.prob_above(TOTAL, 12 * scale)[1] == pytest.approx(stats.laplace.sf(12), rel=0.01)


def test_a_narrow_spread_about_discrete_levels_gets_a_finer_step():
    levels, chances = np.array([0, 3.3, 10]), np.array([0.2, 0.7, 0.1])
    result = summing([plflab.Discrete(levels, chances), stats.norm(0, 0.02)]).run("ccsot")
    x = (levels[:, None] + 0.02 * np.linspace(-3, 3, 7)).ravel()
    assert cdf(result, x) == pytest.approx(stats.norm(levels, 0.02).cdf(x[:, None]) @ chances, abs=2e-3)
    assert result.diagnostics(TOTAL).heaviest_cell[1] <= 0.02


def test_discrete_inputs_give_their_enumeration():
    steps = [0.37, 1.1, -2.93]
    result = summing([plflab.Discrete([0, 1], [0.1, 0.9])] * 3, steps).run("ccsot")
    states = np.array(list(itertools.product([0, 1], repeat=3)))
    sums, chances = states @ steps, np.where(states, 0.9, 0.1).prod(axis=1)
    x = np.r_[sums - 0.002, sums + 0.002]
    assert cdf(result, x) == pytest.approx((sums <= x[:, None]) @ chances, abs=1e-8)


def test_a_discrete_pair_at_correlation_one_moves_together():
    distribution = plflab.Discrete([0, 1, 3], [0.2, 0.5, 0.3])
    result = summing([distribution, distribution], [1, -0.4], 1.0).run("ccsot")
    assert cdf(result, [-0.01, 0.01, 0.59, 0.61, 1.79, 1.81]) == pytest.approx(
        [0, 0.2, 0.2, 0.7, 0.7, 1], abs=1e-4
    )


def test_fifty_units_are_binomial():
    result = summing([plflab.Discrete([0, 1], [0.1, 0.9])] * 50).run("ccsot")
    x = np.arange(35, 51) + 0.5
    assert cdf(result, x) == pytest.approx(stats.binom(50, 0.9).cdf(x), abs=1e-7)


@pytest.mark.parametrize(
    ("distributions", "factors", "correlation"),
    [
        ([CLOUDY_OR_CLEAR[0]] * 10, [1, -1, 2, -1.5, 1, -0.5, 0.3, -1, 1, -1.2], 0.7),
        ([stats.lognorm(1)] * 3, [1, 2, -1], 0.6),
        ([stats.t(3)] * 2, [1, 1], 0.5),
        ([stats.beta(2, 5)] * 2, [1, -1], 0.999),
        ([stats.beta(2, 5), plflab.Discrete([0, 1], [0.3, 0.7]), GAUSSIAN], [1, -1, 2], 0.5),
    ],
    ids=["records that cancel", "skewed", "long tails", "nearly cancelling", "mixed"],
)
def test_awkward_distributions(distributions, factors, correlation):
    study = summing(distributions, factors, correlation)
    assert distance(study, study.run("ccsot", seed=1)) < 0.02


@pytest.mark.parametrize(
    ("case", "method"),
    [
        ("new_england", "ccsot"),
        *((case, "convolution") for case in ("ieee14", "ieee57", "ieee118", "new_england")),
    ],
)
@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_the_cases_of_the_thesis(case, method):
    """test_ieee_cases.py has ccsot on the other three."""
    study = cases.new_england(5) if case == "new_england" else getattr(cases, case)()
    variables = ["res_bus.vm_pu", "res_line.p_from_mw"]
    assert distance(study, study.run(method, seed=1), variables, 30_000) < 0.02


@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_the_error_falls_with_the_step_and_the_mean_is_kept():
    study, exact = summing([stats.expon()] * 3), stats.gamma(3)
    x, errors = np.linspace(-3, 30, 331), []
    for step in (1.0, 0.3, 0.05):
        result = study.run("ccsot", step=step)
        assert result.diagnostics(TOTAL).step[1] == result.settings["step"] == step
        found = cdf(result, x)
        errors.append(abs(found - exact.cdf(x)).max())
        assert x[0] + np.trapezoid(1 - found, x) == pytest.approx(3, abs=1e-3)
    assert errors[0] > 5 * errors[1] > 25 * errors[2]


def test_points_divide_the_range():
    result = summing([stats.uniform(2, 8)]).run("ccsot", points=40)
    assert result.diagnostics(TOTAL).step[1] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 0}, "step is 0; give a positive"),
        ({"step": np.nan}, "step is nan"),
        ({"step": "1"}, "step is '1'"),
        ({"points": 2.5}, "points is 2.5"),
        ({"points": 10**9}, "from 2 to"),
        ({"step": 1, "points": 9}, "give one of them"),
        ({"step": 1e-12}, "exhaust memory or time; give at least"),
        ({"points": 10**6}, "exhaust memory or time; give at most 8,192"),
    ],
)
def test_a_bad_grid_is_refused(options, message):
    with pytest.raises(plflab.PlflabError, match=message):
        summing([WEIBULL, WEIBULL], correlation=0.99).run("ccsot", **options).mean(TOTAL)


def test_a_step_in_another_unit_is_pointed_out():
    with pytest.warns(plflab.PlflabWarning, match="above the standard deviation of every row"):
        cases.ieee14().run("ccsot", step=0.5).std("res_bus.vm_pu")


def test_cancellation_beyond_the_finest_grid_is_pointed_out():
    with pytest.warns(plflab.PlflabWarning, match="finest grid widens"):
        summing([stats.beta(2, 5)] * 2, [1, -1], 1 - 1e-7).run("ccsot").std(TOTAL)


@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_a_sum_that_pairs_cannot_follow_is_pointed_out():
    # The third input follows the difference of the first two, which their sum hides.
    correlation = np.array([[1, 0, 0.55], [0, 1, -0.55], [0.55, -0.55, 1]])
    study = summing([stats.beta(0.3, 0.3), stats.beta(0.3, 0.3), stats.norm(0, 0.3)], None, correlation)
    with pytest.warns(plflab.PlflabWarning, match="in pairs puts the CDF"):
        result = study.run("ccsot", seed=1)
        reported = result.diagnostics(TOTAL).sampled_gap[1]
    assert reported == pytest.approx(distance(study, result), abs=0.02)


@pytest.mark.parametrize("method", ["ccsot", "convolution"])
def test_nothing_uncertain(method):
    for distributions, total in [([], 0), ([plflab.Discrete([2.0], [1.0])], 2)]:
        result = summing(distributions).run(method)
        assert (result.mean(TOTAL)[1], result.std(TOTAL)[1]) == pytest.approx((total, 0))
