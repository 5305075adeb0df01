"""How often the paired intervals hold the true difference. As a program, it prints the tables of the docs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, signal, stats

from plflab.results.paired import paired_in_blocks, paired_interval
from plflab.results.timeline import Blocks, Timeline

Z = stats.norm.ppf(0.975)
# The expected numbers of samples that are worse and better
COUNTS = [(0, 0), (0, 0.5), (0, 3), (0, 6), (1, 1), (1, 5), (0, 50), (20, 50), (200, 300)]
# Paths, steps, the correlation after one step, the two shares, and the correlation between the options
SERIES = [
    (1, 8760, 0.98, 0.05, 0.02, 1),
    (1, 8760, 0.95, 0.002, 0.001, 1),
    (1, 720, 0.98, 0.05, 0.02, 1),
    (1, 720, 0.98, 0.05, 0, 1),
    (30, 168, 0.97, 0.1, 0.05, 1),
    (30, 168, 0.97, 0.1, 0.1, 0.9),
    (30, 168, 0.97, 0.1, 0.0998, 1),
    (200, 168, 0.97, 0.002, 0, 1),
]


def exact_coverage(worse, better, samples):
    b, c = np.mgrid[: int(worse + 7 * worse**0.5) + 8, : int(better + 7 * better**0.5) + 8].reshape(2, -1)
    chance = stats.binom.pmf(b, samples, worse / samples)
    chance *= stats.binom.pmf(c, (samples - b).clip(0), better / (samples - worse))
    b, c, chance = (each[chance > 1e-9] for each in (b, c, chance))
    low, high = paired_interval(b, c, samples, 0.95)
    true = (worse - better) / samples
    return chance[(low <= true) & (true <= high)].sum()


def coverage_in_time(paths, steps, rho, first, second, alike, trials, seed=1):
    """Of the interval from blocks, and of that for independent steps."""
    rng, times = np.random.default_rng(seed), pd.date_range("2025-01-01", periods=steps, freq="h")
    line, every = (
        Timeline.of(times, pd.RangeIndex(paths) if paths > 1 else None, None),
        np.arange(paths * steps),
    )
    sums = []
    for _ in range(trials):
        noise = rng.standard_normal((1 + (alike < 1), paths, steps))
        noise[..., 1:] *= np.sqrt(1 - rho**2)
        x = signal.lfilter([1], [1, -rho], noise).reshape(len(noise), -1)
        before = x[0] > stats.norm.isf(first)
        after = alike * x[0] + np.sqrt(1 - alike**2) * x[-1] > stats.norm.isf(second)
        sums.append(line.summed(np.array([after & ~before, before & ~after]), every))
    worse, better = np.swapaxes(sums, 0, 1)
    intervals = (
        paired_in_blocks(Blocks.of(line, every), worse, better, 0.95),
        paired_interval(worse.sum(axis=1), better.sum(axis=1), every.size, 0.95),
    )
    return [np.mean((low <= second - first) & (second - first <= high)) for low, high in intervals]


@pytest.mark.parametrize("samples", [1_000, 10_000])
@pytest.mark.parametrize(("worse", "better"), COUNTS[:-1])
def test_the_interval_covers_also_with_few_or_no_discordant_samples(worse, better, samples):
    assert exact_coverage(worse, better, samples) > 0.95


def test_without_discordant_samples_it_has_a_closed_form():
    wilson = stats.binomtest(0, 50).proportion_ci(method="wilsoncc").high
    assert paired_interval(0, 0, 50, 0.95) == pytest.approx([-wilson, wilson])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 40), st.integers(0, 40), st.integers(1, 500))
def test_its_ends_are_where_the_score_test_rejects(b, c, rest):
    n = b + c + rest
    low, high = paired_interval(b, c, n, 0.95)
    assert -1 < low < (b - c) / n < high < 1
    assert paired_interval(c, b, n, 0.95) == pytest.approx([-high, -low])
    for delta in (low, high):  # with the likeliest probability found by a search

        def unlikeliness(q, delta=delta):
            return -(b * np.log(q + delta) + c * np.log(q) + rest * np.log(1 - 2 * q - delta))

        bounds = max(0, -delta), (1 - delta) / 2
        q = optimize.minimize_scalar(unlikeliness, bounds=bounds, options={"xatol": 1e-12}).x
        error = np.sqrt(n * (2 * q + delta * (1 - delta)))
        assert (abs(b - c - n * delta) - 0.5) / error == pytest.approx(Z, 1e-3)


@pytest.mark.parametrize("case", [SERIES[0], *SERIES[4:7]])
def test_the_interval_through_time_covers(case):
    blocks, independent = coverage_in_time(*case, trials := 600)
    assert blocks > 0.95 - 4 * np.sqrt(0.95 * 0.05 / trials)
    assert independent <= blocks


if __name__ == "__main__":
    for counts in COUNTS:
        print("| {} | {} |".format(*counts), f"{100 * exact_coverage(*counts, 10_000):.1f} % |")
    for case in SERIES:
        found = " | ".join(f"{100 * each:.0f} %" for each in coverage_in_time(*case, 4_000))
        paths, steps, rho, first, second, alike = case
        print(f"| {paths} | {steps:,} | {rho} | {100 * first:g} %, {100 * second:g} % | {alike} | {found} |")
