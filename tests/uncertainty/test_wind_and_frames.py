"""Wind power and time-frame loads, alone and in studies."""

import pickle

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import plflab
from plflab import Input, PlflabError, Study, TimeFrames, TurbineCurve, WindPower
from plflab.uncertainty.distributions import as_marginal

N = 40_000
SPEED = stats.weibull_min(2.1, scale=11.8)
FOUR = [0.2, 0.3, 0.3, 0.2], [0.5, 0.65, 0.85, 1], [0.06, 0.1, 0.1, 0.03]


def study(distributions, **options):
    net = plflab.load_network("case9")
    rows = pp.create_sgens(net, [4] * len(distributions), 0.0)
    inputs = [
        Input("sgen.p_mw", row, distribution, name="abcd"[row])
        for row, distribution in zip(rows, distributions, strict=True)
    ]
    return Study(net, inputs, **options)


@pytest.mark.parametrize(
    ("ramp", "midway"), [("linear", 0.5), ("quadratic", 48 / 128), ("cubic", 448 / 1664), ("smoothstep", 0.5)]
)
def test_a_curve_and_its_distribution_against_quadrature(ramp, midway):
    curve = TurbineCurve(2, 4, 12, 25, ramp)
    assert_allclose(curve([0, 4, 8, 12, 25, 25.01]), [0, 0, 2 * midway, 2, 2, 0])
    wind = WindPower(SPEED, curve)
    first, second = (
        integrate.quad(lambda v, k=k: curve(v) ** k * SPEED.pdf(v), 4, 25, points=[12])[0] for k in (1, 2)
    )
    assert_allclose([wind.mean(), wind.std()], [first, np.sqrt(second - first**2)], rtol=1e-5)
    assert wind.at_zero == pytest.approx(SPEED.cdf(4) + SPEED.sf(25), abs=1e-6)
    assert wind.at_rated == pytest.approx(SPEED.cdf(25) - SPEED.cdf(12), abs=1e-6)
    assert wind.quantile(0.3) == pytest.approx(curve(SPEED.ppf(0.3 - SPEED.sf(25))), abs=5e-3)
    drawn = study([wind]).sample(N, seed=1).a
    for share, p in (((drawn == 0).mean(), wind.at_zero), ((drawn == 2).mean(), wind.at_rated)):
        assert abs(share - p) < 5 * np.sqrt(p * (1 - p) / N)


def test_a_table_and_measured_speeds():
    curve = TurbineCurve.from_table([3, 5, 12, 20, 25], [0, 0.2, 2, 2, 1])
    speeds = np.array([1, 4, 4, 15, 22.5, 30])
    wind = WindPower(speeds, curve)
    assert_allclose(curve(speeds), [0, 0.1, 0.1, 2, 1.5, 0])
    assert_allclose([wind.mean(), wind.at_zero, wind.at_rated], [3.7 / 6, 2 / 6, 1 / 6])
    assert WindPower(8, curve).std() == 0


def test_the_sites_of_a_plant_share_one_rank():
    sites, curve = [SPEED, stats.weibull_min(1.8, scale=7)], TurbineCurve(1)
    u = (np.arange(10**6) + 0.5) / 10**6
    total, plant = sum(curve(site.ppf(u)) for site in sites), WindPower(sites, curve)
    assert_allclose(
        [plant.mean(), plant.std(), plant.at_rated],
        [total.mean(), total.std(), np.mean(total == 2)],
        atol=1e-5,
    )


def test_a_plant_of_many_sites_keeps_its_mass_at_full_output():
    plant = WindPower([SPEED] * 1000, TurbineCurve(0.1))
    assert plant.at_rated == pytest.approx(SPEED.cdf(25) - SPEED.cdf(14), abs=1e-6)


def test_a_plant_is_correlated_even_if_its_first_site_is_constant():
    drawn = [
        study([WindPower(sites, TurbineCurve(1))] * 2, correlation=0.9).sample(999, seed=1)
        for sites in ([8, SPEED], [SPEED, 8])
    ]
    assert_allclose(*drawn)


def test_missing_speeds_stay_missing_and_an_infinite_cut_out_is_none():
    curve = TurbineCurve(2, cut_out=np.inf)
    assert_array_equal(curve(np.ma.array([99.0, 9999, np.nan], mask=[0, 1, 0])), [2, np.nan, np.nan])


def test_a_cv_in_percent_is_noticed():
    with pytest.warns(plflab.PlflabWarning, match="cv reaches 25"):
        TimeFrames([0.8, 0.2], [0.5, 1], [25, 2])


def test_dependence_joins_the_speeds_and_not_the_powers():
    """In a storm one turbine stops while its calmer neighbour runs flat out."""
    curve, calmer = TurbineCurve(1), stats.weibull_min(2.1, scale=9)
    both = study([WindPower(SPEED, curve), WindPower(calmer, curve)], dependence=plflab.Comonotonic())
    drawn, p = both.sample(N, seed=1), SPEED.sf(25) - calmer.sf(25)
    assert abs(((drawn.a == 0) & (drawn.b == 1)).mean() - p) < 5 * np.sqrt(p / N)
    # A curve that is the speed itself shows what a correlation applies to.
    plain = WindPower(SPEED, TurbineCurve.from_table([0, 100], [0, 100]))
    assert_allclose(
        study([plain, SPEED], correlation=0.8).sample(9, seed=1),
        study([SPEED] * 2, correlation=0.8).sample(9, seed=1),
    )
    speeds = study([SPEED] * 2, correlation=0.8).sample(999, seed=1)
    assert_allclose(study([WindPower(SPEED, curve)] * 2, correlation=0.8).sample(999, seed=1), curve(speeds))


def test_loads_share_their_frame():
    """Papaefthymiou (2007), section 6.3.2: a rank correlation of 0.89 from the frames alone."""
    frames = TimeFrames(*FOUR)
    distributions = [
        frames.load(500),
        frames.load(628),
        frames.load(1, shared=False),
        TimeFrames(*FOUR).load(1),
    ]
    drawn = pickle.loads(pickle.dumps(study(distributions))).sample(N, seed=1)
    assert_allclose(drawn.corr("spearman").a, [1, 0.89, 0, 0], atol=5 / np.sqrt(N))
    mixture = stats.Mixture(
        [stats.Normal(mu=mean, sigma=mean * cv) for mean, cv in zip(*FOUR[1:], strict=True)], weights=FOUR[0]
    )
    for values in (drawn.a / 500, drawn.c):
        assert stats.kstest(values, mixture.cdf).pvalue > 1e-4
    assert_allclose(
        [distributions[0].mean(), distributions[0].std()],
        [500 * mixture.mean(), 500 * mixture.standard_deviation()],
    )
    levels = np.array([1e-6, 0.2, 0.5, 0.8, 1 - 1e-6])
    assert_allclose(distributions[0].quantile(levels), 500 * mixture.icdf(levels), rtol=1e-5)


def test_dependence_joins_the_scatter_inside_a_shared_frame_or_else_the_whole_load():
    frames = TimeFrames(*FOUR)
    distributions = [frames.load(1), frames.load(2), frames.load(1, shared=False), stats.norm()]
    drawn = study(distributions, dependence=plflab.Comonotonic()).sample(N, seed=1)
    assert_allclose(drawn.b, 2 * drawn.a)
    assert stats.spearmanr(drawn.c, drawn.d).statistic == pytest.approx(1)
    share, mean, cv = np.array(FOUR)
    assert drawn.a.cov(drawn.d) == pytest.approx(share @ (mean * cv), abs=5 * drawn.a.std() / np.sqrt(N))


def test_scaling_keeps_the_speeds_behind_a_wind_input():
    base = study([WindPower(SPEED, TurbineCurve(1))] * 2, correlation=0.7)
    inputs = plflab.scale_to_penetration(base.net, base.inputs, 20)
    factor = inputs[0].distribution.mean() / base.inputs[0].distribution.mean()
    assert inputs[0].distribution.mean() == pytest.approx(0.1 * base.net.load.p_mw.sum())
    assert_allclose(
        Study(base.net, inputs, correlation=0.7).sample(999, seed=1), factor * base.sample(999, seed=1)
    )


ANALYTIC = ["linear", "point-estimate", "cumulant", "ccgma", "ccsot", "convolution"]
FRAMES = TimeFrames(*FOUR)
BEYOND_GAUSSIAN = {
    "is not a normal copula": ([stats.norm(20, 4)] * 2, plflab.Copula("gumbel", 0.7)),
    "shares its time frame": ([FRAMES.load(20), FRAMES.load(10)], None),
    "falls again in a storm": ([WindPower(SPEED, TurbineCurve(20))] * 2, plflab.Comonotonic()),
}


@pytest.mark.parametrize("reason", BEYOND_GAUSSIAN)
def test_a_method_honours_the_dependence_or_says_why_not(reason):
    distributions, dependence = BEYOND_GAUSSIAN[reason]
    case = study(distributions, dependence=dependence)
    for method in ANALYTIC:
        with pytest.raises(PlflabError, match=f"cannot honour.*{reason}"):
            case.run(method)
    exact = case.run(samples=N, seed=1).std("res_ext_grid.p_mw")[0]
    for method, options in (("linear", {}), ("clustered-cumulant", {"clusters": 8})):
        # The standard error of a standard deviation is at most σ / √N for these light tails.
        assert case.run(method, samples=N, seed=2, **options).std("res_ext_grid.p_mw")[0] == pytest.approx(
            exact, rel=7 / np.sqrt(N)
        )


@pytest.mark.filterwarnings("ignore:Some points lie outside")
@pytest.mark.parametrize("method", ANALYTIC)
def test_analytic_methods_honour_whatever_is_a_normal_copula(method):
    wind = WindPower(SPEED, TurbineCurve(10, cut_out=None))
    plants = plflab.StochasticPlants(
        {"p": {"a": 1, "b": -1}, "q": ["c"]}, plflab.CopulaTree({("p", "q"): 0.6})
    )
    case = study(
        [stats.norm(9, 3), stats.norm(5, 1), wind, WindPower(SPEED, TurbineCurve(5))], dependence=plants
    )
    exact = case.run(samples=N, seed=1).std("res_ext_grid.p_mw")[0]
    assert case.run(method, seed=1).std("res_ext_grid.p_mw")[0] == pytest.approx(exact, rel=5 / np.sqrt(N))


DISTRIBUTIONS = [
    SPEED,
    stats.beta(0.5, 0.5),
    stats.lognorm(2),
    stats.cauchy(),
    stats.uniform(5, 1),
    stats.triang(0.3),
]
MARGINALS = [
    as_marginal(distribution)
    for distribution in [*DISTRIBUTIONS, stats.rv_histogram(([3, 0, 2], [0, 1, 2, 3]), density=False)]
]


@given(st.sampled_from(MARGINALS), st.integers(0, 999))
def test_tabulated_quantiles_are_scipys_at_a_score_within_1e_8(marginal, seed):
    z = np.random.default_rng(seed).uniform(-6, 6, 2000)
    values = marginal.sampled(z)
    slack = 1e-15 * np.abs(values)
    assert (marginal.from_scores(z - 1e-8) - slack <= values).all()
    assert (values <= marginal.from_scores(z + 1e-8) + slack).all()


def test_draws_do_not_depend_on_the_threads():
    drawn = [study([SPEED] * 3, correlation=0.5, threads=each).sample(20_000, seed=1) for each in (1, 3)]
    assert_array_equal(*drawn)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TurbineCurve(-1), "rated_mw is -1"),
        (lambda: TurbineCurve(1, 14, 3.5), "rise in this order"),
        (lambda: TurbineCurve(1, cut_out=10), "rise in this order"),
        (lambda: TurbineCurve(1, ramp="qubic"), "did you mean 'cubic'"),
        (lambda: TurbineCurve.from_table([1, 2], [1]), "same length"),
        (lambda: TurbineCurve.from_table([1, 3, 3], [0, 1, 1]), "Entry 2 of the curve is 1 MW at 3 m/s"),
        (lambda: TurbineCurve.from_table([1, 3], [0, np.nan]), "Entry 1"),
        (lambda: TurbineCurve(1)("fast"), "must be real numbers"),
        (lambda: TurbineCurve(1)([5, np.nan, -999]), "is -999 m/s"),
        (lambda: WindPower([8] * 2000 + [-999], TurbineCurve(1)), "reaches -999 m/s"),
        (lambda: WindPower(SPEED, 2), "give a plflab.TurbineCurve"),
        (lambda: WindPower(stats.norm(5, 4), TurbineCurve(1)), "never negative"),
        (lambda: WindPower([4, np.nan], TurbineCurve(1)), "NaN"),
        (lambda: WindPower(WindPower(SPEED, TurbineCurve(1)), TurbineCurve(1)), "measured speeds"),
        (lambda: WindPower(SPEED, TurbineCurve(1)).quantile(95), "from 0 to 1"),
        (lambda: TimeFrames([45, 55], [0.5, 1], [0.1, 0.1]), "add up to 100"),
        (lambda: TimeFrames([0.5, 0.5], [1], [0.1, 0.1]), "means is"),
        (lambda: FRAMES.load(-1), "high_mw is -1"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(PlflabError, match=message):
        make()
