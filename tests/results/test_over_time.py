"""Hours a year, spells, energy and their intervals, against counts by hand and known processes."""

from itertools import groupby

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import far_voltage, feeder, two_buses
from scipy import stats
from through_time import HIGH, LOW, TOO_MUCH, hours, of_flags, of_loads, wandering

import plflab
from plflab import PlflabError, PlflabWarning
from plflab.results.timeline import Blocks, Timeline

UNDER, VM = "under-voltage", "res_bus.vm_pu"


@given(st.integers(0, 10_000), st.integers(1, 4), st.integers(2, 40))
def test_spells_are_the_runs_of_each_path(seed, paths, steps):
    flags = np.random.default_rng(seed).random((paths, steps)) < 0.5
    result = of_flags(flags, hours(steps, freq="15min"))
    runs = [[len(list(run)) / 4 for has, run in groupby(path) if has] for path in flags]
    lengths, row = [each for path in runs for each in path], result.durations().loc[UNDER]
    assert result.spells(UNDER).hours.tolist() == lengths
    assert row.hours_per_year == pytest.approx(8760 * flags.mean())
    assert row.hours_per_year == pytest.approx(8760 * result.risk().system.probability[UNDER])
    assert row.hours == pytest.approx(sum(lengths) / paths)
    assert row.spells_per_year == pytest.approx(len(lengths) * 8760 / (flags.size / 4))
    assert row.longest_h == max(lengths, default=0)
    assert row.at_least_once == pytest.approx(flags.any(axis=1).mean())
    assert row.ci_low <= row.hours_per_year <= row.ci_high
    assert result.durations().index.equals(result.risk().system.index)


def test_a_gap_counts_for_nothing_and_ends_a_spell():
    with pytest.warns(PlflabWarning, match="gaps: 1 of 48 h in all, the first from 2025-01-06 06:00"):
        result = of_flags([0, 1, 0, 0, 1, 1, 1, 1, 1, 0, 0, 0], hours(60)[np.r_[:6, 54:60]])
    spells = result.spells()
    assert (spells.hours.tolist(), spells.complete.tolist()) == ([1, 2, 3], [True, False, False])
    assert result.durations().hours_per_year[UNDER] == pytest.approx(8760 / 2)
    assert any("gaps" in note for note in result.risk().notes)


@pytest.mark.parametrize("missing", [[1], [10], [3, 5], [1, 2, 9]])
def test_one_missing_row_is_a_gap_wherever_it_is(missing):
    with pytest.warns(PlflabWarning, match=f"of {len(missing)} h in all"):
        result = of_flags(np.ones(12 - len(missing)), hours(12).delete(missing))
    assert result.durations().hours[UNDER] == 12 - len(missing)


def test_the_length_of_a_step_can_be_given():
    with pytest.warns(PlflabWarning, match="gaps: 3 of 2.25 h"):
        assert of_flags([1, 1, 0, 1], step="15min").spells().hours.tolist() == [0.25] * 3
    assert of_flags([1], step="1h").durations().hours[UNDER] == 1


def test_uneven_steps_count_by_their_length():
    times = hours(8).append(hours(8, "2025-01-06 08:00", freq="15min"))
    with pytest.warns(PlflabWarning, match="uneven, from 15 min to 1 h"):
        result = of_flags(np.arange(16) >= 7, times)
    assert result.spells().hours.tolist() == [3]
    assert result.risk().system.probability[UNDER] == pytest.approx(0.3)
    assert result.prob_interval(VM, below=0.95).probability[1] == pytest.approx(0.3)
    assert result.mean(VM)[1] == pytest.approx(0.3 * far_voltage(HIGH) + 0.7 * far_voltage(LOW))
    with pytest.raises(PlflabError, match="needs even steps"), pytest.warns(PlflabWarning):
        of_flags(np.arange(16) >= 7, times, stream=True)


@pytest.mark.parametrize(("day", "length", "at_two"), [("2025-03-30", 23, 0), ("2025-10-26", 25, 2)])
def test_days_of_23_and_25_hours(day, length, at_two):
    times = hours(length, day, tz="Europe/Berlin")
    result = of_flags(np.ones(length), times)
    (spell,) = result.spells().itertuples()
    assert (spell.hours, spell.end) == (length, pd.Timestamp(day, tz=times.tz) + pd.DateOffset(days=1))
    assert result.risk_by("hour").hours_per_year.get(2, 0) == pytest.approx(8760 * at_two / length)
    with pytest.raises(PlflabError if at_two else PlflabWarning, match="tz_localize"):
        of_flags(np.ones(length), times.tz_localize(None))


def test_a_calendar_year_gives_the_hours_that_it_has():
    for year in ("2024", "2025"):
        days = pd.date_range(year, f"{year}-12-31", freq="D")
        result = of_flags(days.month == 3, days)
        assert result.durations().hours_per_year[UNDER] == pytest.approx(31 * 24)
        assert result.risk_by("month").probability.to_dict() == {month: month == 3 for month in range(1, 13)}
        assert not any("scaled up" in note for note in result.risk().notes)
    assert any("scaled up from 0.5 days" in note for note in of_flags(np.ones(12)).risk().notes)


def test_failed_steps_become_bounds():
    with pytest.warns(plflab.FailedSamplesWarning):
        result = of_loads([LOW, HIGH, TOO_MUCH, HIGH, LOW, LOW, LOW, LOW])
    row = result.durations().loc[UNDER]
    assert_allclose(row[["hours_per_year", "lower_bound", "upper_bound"]] / 8760, [2 / 7, 2 / 8, 3 / 8])
    assert result.spells().complete.tolist() == [False, False]
    assert "upper_bound" in str(result)


def test_most_steps_may_fail():
    with pytest.warns(plflab.FailedSamplesWarning, match="3 of 4 steps"):
        result = of_loads([TOO_MUCH, TOO_MUCH, HIGH, TOO_MUCH])
    assert result.mean(VM)[1] == pytest.approx(far_voltage(HIGH))


def test_a_path_that_failed_is_not_taken_for_a_safe_one():
    with pytest.warns(plflab.FailedSamplesWarning):
        result = of_loads([[HIGH] * 3, [np.nan] * 3, [LOW, TOO_MUCH, LOW], [LOW] * 3, [LOW, LOW, HIGH]])
    row = result.durations().loc[UNDER]
    assert row[["hours", "at_least_once", "once_upper_bound"]].tolist() == [1, 2 / 4, 4 / 5]


@pytest.mark.filterwarnings("ignore:The steps are uneven")
@pytest.mark.parametrize(
    ("times", "step", "total"),
    [
        (hours(3, "2025-03-28", freq="D", tz="Europe/Berlin"), None, 71),
        (hours(3, "2025-10-25", freq="D", tz="Europe/Berlin"), "1D", 73),
        (pd.period_range("2024-12", periods=3, freq="M"), None, 24 * (31 + 31 + 28)),
        (hours(3), "h", 3),
        (hours(3), hours(3).freq, 3),
    ],
)
def test_steps_of_the_calendar_have_their_true_length(times, step, total):
    assert of_flags([1, 1, 1], times, step=step).spells().hours.tolist() == [total]


def test_the_losses_are_what_the_slack_gives_beyond_the_load():
    scaling = pd.Series(1 + 0.2 * wandering(96), hours(96, freq="15min"))
    result = plflab.run_timeseries(feeder(), {"load.scaling": scaling})
    lost = (result.values("res_ext_grid.p_mw")[0] - 9 * scaling).sum() / 4
    assert_allclose(result.energy().loc["losses", ["mwh", "mwh_per_year"]], [lost, 365 * lost], rtol=1e-5)
    assert result.operations().empty


@pytest.mark.parametrize(
    ("paths", "steps", "memory", "share"),
    [(1, 8760, 0.98, 0.05), (1, 8760, 0.95, 0.002), (30, 168, 0.97, 0.1)],
)
def test_the_intervals_cover_although_the_steps_are_dependent(paths, steps, memory, share):
    trials, samples = 400, np.arange(paths * steps)
    flags = wandering((trials, paths, steps), memory).reshape(trials, -1) > stats.norm.isf(share)
    line = Timeline.of(hours(steps), pd.RangeIndex(paths), None)
    blocks = Blocks.of(line, samples)
    probability, error = blocks.mean(line.summed(flags, samples))
    low, high = blocks.interval(probability, error, 0.95)
    # The method is approximate: in 4,000 trials these cases cover 91 to 95 %.
    assert np.mean((low <= share) & (share <= high)) > 0.91 - 4 * np.sqrt(0.91 * 0.09 / trials)
    assert np.median(high - low) < 3 * 2 * 1.96 * probability.std()
    as_if_independent = 1.96 * np.sqrt(share * (1 - share) / samples.size)
    assert np.mean(abs(probability - share) < as_if_independent) < 0.75


def test_paths_that_differ_only_from_each_other_count_as_so_many_samples():
    flags = np.repeat((np.arange(40) < 10)[:, None], 50, axis=1)
    result, exact = of_flags(flags), stats.binomtest(10, 40).proportion_ci()
    for row in (result.risk().system.loc[UNDER], result.prob_interval(VM, below=0.95).loc[1]):
        assert_allclose(row[["ci_low", "ci_high"]], exact, atol=0.015)
    assert_allclose(result.durations().loc[UNDER, ["once_ci_low", "once_ci_high"]], exact, atol=1e-9)
    none = of_flags(flags * 0).risk().system.ci_high[UNDER]
    assert none == pytest.approx(stats.binomtest(0, 40).proportion_ci().high)


def week_of(voltages, kv=1.0, freq="10min"):
    net = two_buses(0.01)
    net.bus["vn_kv"] = kv
    profile = pd.Series(voltages, hours(len(voltages), freq=freq))
    return plflab.run_timeseries(net, {"ext_grid.vm_pu": profile}).en50160().loc[0]


@pytest.mark.parametrize(
    ("kv", "odd", "fails"),
    [
        (0.4, {0.89: 50}, False),  # 5 % of a week are 50.4 means
        (0.4, {0.89: 51}, True),
        (0.4, {0.84: 1}, True),
        (0.4, {1.11: 1}, True),
        (20, {1.11: 10, 0.89: 10}, False),
        (20, {1.11: 11}, True),
        (20, {1.16: 1}, True),
    ],
)
def test_en_50160_counts_each_week(kv, odd, fails):
    voltages = np.ones(2 * 1008 + 100)
    voltages[1008 : 1008 + sum(odd.values())] = np.repeat(list(odd), list(odd.values()))
    row = week_of(voltages, kv)
    assert row[["weeks", "failed", "undecided"]].tolist() == [3, fails, 1]
    assert row.worst_week_percent == pytest.approx(max(odd.values()) / 10.08, abs=1e-5)


def test_en_50160_averages_short_steps_and_warns_of_long_ones():
    row = week_of(np.tile([1.0, 1.12], 1008), freq="5min")
    assert (row.failed, row.undecided, row.highest_pu) == (0, 0, pytest.approx(np.hypot(1, 1.12) / 2**0.5))
    with pytest.warns(PlflabWarning, match="10-minute means, and these are 672 steps of 15 min"):
        assert week_of(np.ones(672), freq="15min").undecided == 0
    with pytest.warns(PlflabWarning, match="No bus is judged"):
        assert week_of(np.ones(10), 110).note == "above 36 kV"


def test_en_50160_judges_each_phase_and_the_unbalance():
    net = plflab.load_network("ieee13")
    profile = {"asymmetric_load.scaling": pd.Series(1.0, hours(1008, freq="10min"))}
    result = plflab.run_timeseries(net, profile, three_phase=True)
    found = result.en50160().query("note == ''")
    between = [result.mean(f"res_bus_3ph.vm_{each}_pu") for each in ("ab", "bc", "ca")]
    medium = found.index[net.bus.vn_kv[found.index] > 1]
    assert_allclose(found.lowest_pu[medium], pd.concat(between, axis=1).min(axis=1)[medium])
    assert found.failed.eq(result.mean("res_bus_3ph.unbalance_percent")[found.index] > 2).all()


def test_the_figures_show_the_values():
    loads = 0.4 + 0.1 * wandering((20, 48))
    result = of_loads(loads)
    x, y = result.plot_duration("res_load.p_mw").lines[0].get_data()
    assert_allclose([x[0], x[-1], y[0], y[-1]], [0, 8760, loads.max(), loads.min()])
    assert_allclose(result.plot_fan("res_load.p_mw").lines[0].get_ydata(), np.median(loads, axis=0))
    by_hour = of_loads(loads[0]).plot_fan("res_load.p_mw").lines[0].get_ydata()
    assert_allclose(by_hour, loads[0].reshape(2, 24).mean(axis=0))
    result.plot_density(VM), result.plot_network()
    plt.close("all")


def test_what_cannot_be_answered_is_refused():
    net, result = feeder(), of_flags([0, 1])
    with pytest.raises(PlflabError, match="no order in time; use run_timeseries"):
        plflab.Study(net, plflab.uncertain_loads(net)).run(samples=10).durations()
    with pytest.raises(PlflabError, match="did you mean 'under-voltage'"):
        result.spells("undervoltage")
    with pytest.raises(PlflabError, match="did you mean 'month'"):
        result.risk_by("months")
