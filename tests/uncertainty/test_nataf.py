import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from plflab.uncertainty.distributions import Discrete, as_marginal
from plflab.uncertainty.nataf import Nataf

correlations = st.floats(-1, 1) | st.sampled_from([-0.9999, -0.99, 0.99, 0.9999])


def check(first, second, rho, exact, measure="pearson", tolerance=2e-6):
    """Both directions agree with ``exact``, a function from the scores' correlation to the inputs'."""
    nataf = Nataf([as_marginal(first), as_marginal(second)], measure)
    r = exact(rho)
    assert nataf.from_scores(np.array([[1, rho], [rho, 1.0]]))[0, 1] == pytest.approx(r, abs=tolerance)
    found, attained = nataf.to_scores(np.array([[1, r], [r, 1.0]]))
    assert (exact(found[0, 1]), attained[0, 1]) == pytest.approx((r, r), abs=tolerance)


def of_tables(x, p, y, q):
    """Two tables' correlation, by integrating the bivariate normal density over ρ (Plackett's identity)."""
    s, t = special.ndtri(np.cumsum(p)[:-1])[:, None], special.ndtri(np.cumsum(q)[:-1])
    scale = np.sqrt(np.cov(x, aweights=p, ddof=0) * np.cov(y, aweights=q, ddof=0))

    def slope(angle):
        exponent = (s - t * np.sin(angle)) ** 2 / np.cos(angle) ** 2 + t**2
        return np.diff(x) @ np.exp(-exponent / 2) @ np.diff(y) / (2 * np.pi)

    return lambda rho: integrate.quad(slope, 0, np.arcsin(rho), epsabs=1e-9, limit=200)[0] / scale


@given(st.floats(0.05, 1.5), st.floats(0.05, 1.5), correlations)
def test_lognormal_distributions(s, t, rho):
    scale = np.sqrt(np.expm1(s**2) * np.expm1(t**2))
    check(stats.lognorm(s), stats.lognorm(t, 3, 1e6), rho, lambda rho: np.expm1(rho * s * t) / scale)


@given(correlations)
def test_uniform_and_normal_distributions(rho):
    check(stats.uniform(), stats.uniform(5, 2), rho, lambda rho: 6 / np.pi * np.arcsin(rho / 2))
    check(stats.uniform(), stats.norm(5, 2), rho, lambda rho: rho * np.sqrt(3 / np.pi))
    check(stats.cauchy(), stats.expon(), rho, lambda rho: 6 / np.pi * np.arcsin(rho / 2), "spearman")


@given(correlations)
def test_fair_coins(rho):
    coin = stats.bernoulli(0.5)
    check(coin, coin, rho, lambda rho: 2 / np.pi * np.arcsin(rho))
    check(coin, stats.norm(), rho, lambda rho: rho * np.sqrt(2 / np.pi))
    check(coin, stats.expon(), rho, lambda rho: np.sqrt(12) / np.pi * np.arcsin(rho / 2**0.5), "spearman")


@given(st.floats(0.001, 0.999), st.floats(0.001, 0.999), correlations)
def test_any_two_outages(p, q, rho):
    tables = [0, 1], [p, 1 - p], [0, 85], [q, 1 - q]
    check(Discrete(*tables[:2]), Discrete(*tables[2:]), rho, of_tables(*tables))


@pytest.mark.parametrize("rho", [-1, -0.995, -0.7, 0.3, 0.95, 0.99, 0.999, 1])
@pytest.mark.parametrize("measure", ["pearson", "spearman"])
def test_measured_values_with_a_point_mass_and_a_gap(rho, measure):
    rng = np.random.default_rng(0)
    series = [np.append(np.zeros(zeros), 3 + rng.gamma(2, size=60)) for zeros in (40, 45)]
    tables = []
    for values in series:
        x, counts = np.unique(stats.rankdata(values) if measure == "spearman" else values, return_counts=True)
        tables += [x, counts / len(values)]
    check(*series, rho, of_tables(*tables), measure, 5e-4 if 0.95 < abs(rho) < 1 else 2e-6)


def test_a_histogram_with_a_gap():
    distribution = stats.rv_histogram(([1, 0, 2], [0, 1, 2, 3]), density=False)
    slope = sum(
        integrate.quad(lambda u: distribution.ppf(u) * special.ndtri(u), *ends)[0]
        for ends in [(0, 1 / 3), (1 / 3, 1)]
    )
    check(distribution, stats.norm(), 0.8, lambda rho: rho * slope / distribution.std(), tolerance=2e-4)
