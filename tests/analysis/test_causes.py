"""Shapley shares and the most likely operating point, against the linear-normal closed forms."""

from functools import cache
from itertools import combinations
from math import comb

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from reference import two_buses
from scipy import optimize, stats

import plflab
from plflab import Input, PlflabError, Study, causes

P = "res_ext_grid.p_mw"
STDS, SIGNS = np.array([1, 2, 0.5, 1.5, 1]), np.array([1, 1, 1, -1, 0])
RHO = np.array(
    [
        [1, 0.7, 0, 0.3, 0.8],
        [0.7, 1, 0, 0.5, 0.5],
        [0, 0, 1, 0, 0],
        [0.3, 0.5, 0, 1, 0.2],
        [0.8, 0.5, 0, 0.2, 1],
    ]
)
COVARIANCE = RHO * np.outer(STDS, STDS)


def on_the_slack_bus(distributions, scaling=1.0, **options):
    net = two_buses()
    net.load["p_mw"] = 0.0
    rows = pp.create_loads(net, [0] * len(distributions), 0.0)
    net.load.loc[rows, "scaling"] = scaling
    inputs = [
        Input("load.p_mw", row, distribution, name="abcde"[k])
        for k, (row, distribution) in enumerate(zip(rows, distributions, strict=True))
    ]
    return Study(net, inputs, **options)


@cache
def linear():
    """The last input has no effect of its own, but is correlated with those that have."""
    with pytest.warns(plflab.PlflabWarning, match="scaling = 0"):
        return on_the_slack_bus([stats.norm(0, std) for std in STDS], SIGNS * 1.0, correlation=RHO)


def closed_form(players):
    """Owen and Prieur's formula, by enumerating the subsets."""

    def explained(subset):
        known = [number for player in subset for number in player]
        link = COVARIANCE[known] @ SIGNS
        return link @ np.linalg.solve(COVARIANCE[np.ix_(known, known)], link) if known else 0

    size = len(players)
    return [
        sum(
            (explained((*subset, player)) - explained(subset)) / (size * comb(size - 1, count))
            for count in range(size)
            for subset in combinations([other for other in players if other != player], count)
        )
        / explained(players)
        for player in players
    ]


def assert_shares(found, names, expected, largest_error):
    table = found.shares.loc[names]
    assert (abs(table.share - expected) <= 5 * table.error + 1e-3).all()
    assert table.error.max() < largest_error
    assert found.shares.share.sum() == pytest.approx(1) and found.shares.share.is_monotonic_decreasing


def test_a_variables_shares_are_the_closed_forms():
    assert_shares(causes(linear(), P, 0, seed=1), [*"abcde"], closed_form([(k,) for k in range(5)]), 0.01)
    grouped = causes(linear(), P, groups={"first": ["a", "d"]}, seed=1)
    assert_shares(grouped, ["first", *"bce"], closed_form([(0, 3), (1,), (2,), (4,)]), 0.01)
    assert "Shares in the variance of p_mw" in repr(grouped) and len(grouped.plot().axes) == 1


@pytest.mark.parametrize("distance", [0.5, 4.75])
def test_a_violations_shares_and_most_likely_point_are_the_closed_forms(distance):
    spread = np.sqrt(SIGNS @ COVARIANCE @ SIGNS)
    found = causes(linear(), P, above=distance * spread, seed=1)
    assert_shares(found, [*"abcde"], closed_form([(k,) for k in range(5)]), 0.02)
    assert_allclose(found.operating_point.value, distance * COVARIANCE @ SIGNS / spread, atol=0.02)
    assert found.distance == pytest.approx(distance, abs=1e-4)
    assert found.result.estimate().probability == pytest.approx(stats.norm.sf(distance), rel=0.1)
    assert "It is likeliest as p_mw above" in found._repr_html_() and len(found.plot().axes) == 2


def test_an_interaction_is_split_evenly():
    """The variance of a·b is 4 from a, 1 from b, and 1 from both."""
    net = two_buses(1e-3)
    inputs = [
        Input("load.p_mw", 0, stats.norm(1, 1), name="a"),
        Input("load.scaling", 0, stats.norm(2, 1), name="b"),
    ]
    assert_shares(causes(Study(net, inputs), P, seed=1), ["a", "b"], [4.5 / 6, 1.5 / 6], 0.01)


def test_the_most_likely_point_of_a_curved_limit():
    distributions = [stats.gamma(3), stats.weibull_min(1.5, scale=2)]
    found = causes(on_the_slack_bus(distributions), P, above=22, seed=1)

    def distance(first):
        return np.hypot(
            *(
                stats.norm.isf(distribution.sf(x))
                for distribution, x in zip(distributions, (first, 22 - first), strict=True)
            )
        )

    best = optimize.minimize_scalar(distance, bounds=(8, 21.5))
    assert found.distance == pytest.approx(best.fun, abs=1e-3)
    assert_allclose(found.operating_point.value, [best.x, 22 - best.x], atol=0.1)


def test_two_ways_share_by_their_probabilities():
    distributions = [stats.norm(0, 1 / 4.5), stats.norm(0, 1 / 4.7), 3.0]
    found = causes(on_the_slack_bus(distributions), "res_load.p_mw", [1, 2], above=1, seed=1)
    parts = np.array([stats.norm.sf(x) * stats.truncnorm.mean(x, np.inf) ** 2 for x in (4.5, 4.7)])
    assert_allclose(found.shares.share[[*"abc"]], [*parts / parts.sum(), 0], atol=0.03)
    assert_allclose(found.operating_point.value, [1, 0, 3], atol=0.01)


def test_constants_alone_cause_nothing():
    with pytest.raises(PlflabError, match="No input of the study varies"):
        causes(on_the_slack_bus([3.0]), P)


def test_plants_frames_and_other_copulas():
    plant = on_the_slack_bus([stats.norm()] * 3, dependence=plflab.Comonotonic(["a", "b"]))
    assert_shares(causes(plant, P, samples=20_000, seed=1), [*"abc"], [0.4, 0.4, 0.2], 0.01)
    frames = plflab.TimeFrames([0.5, 0.5], [1, 3], [1, 1 / 3])
    shared = causes(on_the_slack_bus([frames.load(1)] * 2), P, seed=1)
    assert_shares(shared, ["a", "b", "shared time"], [1 / 6, 1 / 6, 4 / 6], 0.01)
    other = on_the_slack_bus(
        [stats.uniform(0, np.sqrt(12))] * 3, dependence=plflab.Copula("t", 0.5, inputs=["a", "b"])
    )
    assert_shares(causes(other, P, groups={"pair": ["a", "b"]}, seed=1), ["pair", "c"], [0.75, 0.25], 0.01)
    with pytest.raises(PlflabError, match="put a, b into one of groups="):
        causes(other, P)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["res_bus.vm_pu"], {}, "one row, not 2"),
        (["res_bus.vm_pu", 0], {}, "does not vary"),
        ([P], {"above": -100}, "Every sample has the event"),
        ([P], {"groups": ["a"]}, "write it like"),
        ([P], {"groups": {"x": ["a"], "y": ["a"]}}, "more than once"),
        ([P], {"groups": {"x": ["z"]}}, "names 'z'"),
        ([P], {"groups": {"b": ["a"]}}, "name of another input"),
        ([P], {"samples": 5}, "samples is 5"),
    ],
)
def test_mistakes_are_named(arguments, options, message):
    with pytest.raises(PlflabError, match=message):
        causes(linear(), *arguments, **options)
