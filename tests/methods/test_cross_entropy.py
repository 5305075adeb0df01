"""Rare events against closed forms."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from reference import empty, two_buses
from scipy import integrate, stats

import plflab
from plflab import Input, PlflabError, Study

CE, P, VM = "cross-entropy", "res_ext_grid.p_mw", "res_bus.vm_pu"


@pytest.fixture(scope="module")
def feeder():
    """A load and its scaling are lognormal and correlated, so their product is lognormal, with σ² = 0.19."""
    distributions = [
        Input("load.p_mw", 0, stats.lognorm(0.3, scale=0.1)),
        Input("load.scaling", 0, stats.lognorm(0.2)),
    ]
    return Study(two_buses(0.5), distributions, dependence=plflab.GaussianCopula(normal_scores=0.5))


def voltage_at(probability):
    """Behind the reactance, V² = (1 + √(1 - p²)) / 2."""
    power = 0.1 * np.exp(np.sqrt(0.19) * stats.norm.isf(probability))
    return np.sqrt((1 + np.sqrt(1 - power**2)) / 2)


def bus_bar(distributions, **options):
    """Loads on the slack bus, whose power is their sum."""
    net = two_buses()
    rows = pp.create_loads(net, [0] * len(distributions), 0.0)
    net.load.loc[0, "p_mw"] = 0
    return Study(
        net,
        [
            Input("load.p_mw", row, distribution)
            for row, distribution in zip(rows, distributions, strict=True)
        ],
        **options,
    )


def assert_finds(result, exact, within=0.1):
    estimate = result.estimate(confidence=1 - 1e-5)
    assert estimate.ci_low < exact < estimate.ci_high
    assert estimate.probability == pytest.approx(exact, rel=within)
    assert result.settings["search"] + result.samples <= 50_000


@pytest.mark.filterwarnings("ignore::plflab.FailedSamplesWarning")
def test_one_in_a_million_with_correlated_lognormal_inputs(feeder, tmp_path):
    limit = voltage_at(1e-6)
    result = feeder.run(CE, event="under-voltage", limits={"min_vm_pu": limit}, seed=1)
    collapse = stats.norm.sf(np.log(10) / np.sqrt(0.19))
    assert_finds(result, 1e-6 - collapse)
    estimate = result.estimate()
    assert estimate.upper_bound == pytest.approx(1e-6, rel=5 * estimate.relative_error)
    for other in (
        result.risk(min_vm_pu=limit).system.loc["under-voltage"],
        result.prob_interval(VM, below=limit).loc[1],
    ):
        assert_allclose(other[["probability", "ci_low", "ci_high"]].astype(float), estimate[:3])
    # Everything else is weighted too, from the tail to the centre.
    assert result.weights.sum() == pytest.approx(1)
    assert result.quantile(VM, 1e-5)[1] == pytest.approx(voltage_at(1e-5 + collapse), abs=1e-3)
    effective = 1 / (result.weights**2).sum()
    load = stats.lognorm(np.sqrt(0.19), scale=0.1)
    assert result.mean(P)[0] == pytest.approx(load.mean(), abs=5 * load.std() / np.sqrt(effective))
    assert result.pdf(P, 0.1)[0] == pytest.approx(load.pdf(0.1), rel=0.15)
    result.save(tmp_path / "rare.zip")
    assert repr(plflab.load_result(tmp_path / "rare.zip")) == repr(result)


def test_intervals_cover_at_their_stated_rate():
    study, runs = bus_bar([stats.expon()] * 4), 200
    limit = stats.gamma(4).isf(1e-6)
    found = [study.run(CE, variable=P, above=limit, samples=8000, seed=seed) for seed in range(runs)]
    for confidence in (0.5, 0.95):
        table = pd.DataFrame([each.estimate(confidence=confidence) for each in found])
        covered = ((table.ci_low < 1e-6) & (table.ci_high > 1e-6)).mean()
        assert abs(covered - confidence) < 4 * np.sqrt(confidence * (1 - confidence) / runs)
    assert abs(table.probability.mean() - 1e-6) < 4 * table.probability.sem()


def test_any_violation_adds_up_ways_that_have_nothing_in_common():
    """Six separate feeders, of which one overloads in both directions."""
    net, inputs, chances = empty(), [], []
    pp.create_ext_grid(net, pp.create_bus(net, 1))
    for number, margin in enumerate([5.2, 5.0, 5.1, 5.3, 5.0, 6.5]):
        far = pp.create_bus(net, 1)
        pp.create_line_from_parameters(net, 0, far, 1, 0, 1e-4, 0, max_i_ka=1 / np.sqrt(3))
        distribution = stats.norm(0, 1 / margin) if number == 0 else stats.norm(0.6, 0.4 / margin)
        inputs.append(Input("load.p_mw", pp.create_load(net, far, 0), distribution))
        chances.append(distribution.sf(1) + distribution.cdf(-1))
    result = Study(net, inputs).run(CE, seed=1)
    assert_finds(result, sum(chances))
    rows = result.risk(confidence=0.9999).elements.query("event == 'overload'").sort_values("row")
    assert ((rows.ci_low < chances) & (rows.ci_high > chances)).all()
    assert result.settings["ways"] >= 6


def test_two_hundred_correlated_inputs():
    study = bus_bar([stats.norm(1, 0.1)] * 200, correlation=0.05)
    limit = 200 + 0.1 * np.sqrt(200 + 200 * 199 * 0.05) * stats.norm.isf(1e-6)
    assert_finds(study.run(CE, variable=P, above=limit, seed=1), 1e-6)


def test_a_unit_outage_with_a_high_load():
    units, load = plflab.unit_outages(6, 1.0, 0.01), stats.norm(1.5, 0.15)
    study = bus_bar([plflab.Discrete(-units.values, units.probabilities), load])
    assert_finds(study.run(CE, variable=P, above=0, seed=1), units.probabilities @ load.sf(units.values), 0.2)


def test_a_t_copula():
    """With t marginals of the copula's own degrees of freedom, a sum is t too."""
    study = bus_bar([stats.t(5, scale=0.01)] * 3, dependence=plflab.Copula("t", 0, df=5))
    assert_finds(study.run(CE, variable=P, above=0.01 * np.sqrt(3) * stats.t(5).isf(1e-6), seed=1), 1e-6)


def test_wind_through_its_curve():
    speed, curve, load = stats.weibull_min(2, scale=8), plflab.TurbineCurve(1), stats.norm(0, 0.1)
    exact = integrate.quad(
        lambda v: speed.pdf(v) * load.sf(1.42 - curve(v)), 0, 25, points=[3.5, 14], epsabs=0
    )[0]
    assert_finds(
        bus_bar([plflab.WindPower(speed, curve), load]).run(CE, variable=P, above=1.42, seed=1), exact
    )


def test_a_common_event_is_plain_monte_carlo():
    result = bus_bar([stats.norm()]).run(CE, variable=P, rows=0, above=1, below=-1, samples=20_000, seed=1)
    assert_finds(result, 2 * stats.norm.sf(1), 0.05)
    assert result.settings["ways"] == 0
    assert_allclose(result.weights, 1 / result.samples)


def test_it_warns_when_it_finds_nothing_and_when_the_weights_degenerate():
    with pytest.warns(plflab.PlflabWarning, match="No sample has the event"):
        impossible = (
            bus_bar([stats.uniform()] * 2).run(CE, variable=P, above=2.5, samples=4000, seed=1).estimate()
        )
    assert impossible.probability == 0 < impossible.ci_high < 0.03
    with pytest.warns(plflab.PlflabWarning, match="weights have degenerated"):
        # Any one of forty heavy tails can do it alone, so a short search misses some failure modes.
        bus_bar([stats.lognorm(1.5)] * 40).run(CE, variable=P, above=4000, samples=2000, seed=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"above": 1}, "belong to a variable"),
        ({"variable": VM}, "give above= or below="),
        ({"variable": "res_bus.vm", "above": 1}, "did you mean 'res_bus.vm_pu'"),
        ({"variable": VM, "rows": 7, "above": 1}, "no row 7"),
        ({"variable": VM, "above": [1, 2, 3]}, "each of the 2 rows"),
        ({"variable": VM, "above": 1, "event": "overload"}, "either a variable"),
        ({"event": "overlod"}, "did you mean 'overload'"),
        ({"event": "slack power too high"}, "No element has a limit"),
        ({"event": []}, "names nothing"),
        ({"event": np.array(["overload", "x"])}, "no event .*'x'"),
        ({"samples": 100}, "2,000 or more"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_mistakes_are_named(feeder, options, message):
    with pytest.raises(PlflabError, match=message):
        feeder.run(CE, **options)


def test_only_this_method_has_an_estimate(feeder):
    with pytest.raises(PlflabError, match="aims at no event"):
        feeder.run(samples=10, seed=1).estimate()


def test_figures_draw_the_weighted_distribution():
    result = bus_bar([stats.norm(10, 1)]).run(CE, variable=P, above=14, samples=4_000, seed=1)
    x, y = result.plot_cdf(P, ax=Figure().subplots()).lines[0].get_data()
    assert_allclose(y[::20], [result.cdf(P, each).iloc[0] for each in x[::20]], atol=1e-9)
    # Half of the samples themselves lie beyond the limit.
    assert (result.values(P).iloc[:, 0] > 13).mean() > 0.3
    assert np.interp(13, x, y) > 0.9
