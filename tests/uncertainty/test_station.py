"""The charging station against a plain simulation, closed forms, and what it must conserve."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import plflab
from plflab import ChargingStation, PlflabError, PlflabWarning, datasets


def log(*sessions):
    """From (hour of arrival, hours, kWh)."""
    hour, duration, energy = np.array(sessions, dtype=float).T
    start = pd.Timestamp("2021-06-14", tz="Europe/Rome") + pd.to_timedelta(np.round(hour * 3600), "s")
    return pd.DataFrame({"start": start, "duration_h": duration, "energy_kwh": energy})


def all_steps(days):
    return pd.concat([days.power_kw, days.later_kw]).to_numpy().ravel()


def nodes(*distributions, **options):
    net = plflab.load_network("case9")
    return plflab.Study(
        net,
        [plflab.Input("load.p_mw", n, distribution) for n, distribution in enumerate(distributions)],
        **options,
    )


@pytest.fixture(scope="module")
def workplace():
    return datasets.load("ev-workplace-synthetic")


logs = st.lists(
    st.tuples(st.floats(0, 23.99), st.floats(0.01, 60), st.just(0.0) | st.floats(0.01, 90)),
    min_size=1,
    max_size=8,
)
stations = st.tuples(
    logs, st.integers(1, 12), st.none() | st.floats(2, 60), st.integers(1, 4), st.integers(1, 3)
)


@given(stations)
def test_energy_is_conserved(case):
    sessions, cars, limit, count, several = case
    frame = log(*sessions)
    days = ChargingStation(frame, cars, limit).simulate(count, stations=several, seed=1)
    assert days.power_kw.shape == (count, 96)
    assert days.cars.groupby(["station", "day"]).size().tolist() == [cars] * (count * several)
    asked = frame.energy_kwh[days.cars.session].to_numpy()
    np.testing.assert_allclose(days.cars.power_kw * days.cars.duration_h, asked)
    assert all_steps(days).sum() / 4 == pytest.approx(asked.sum(), rel=1e-9)


@given(stations)
def test_the_limit_holds_at_every_instant_and_no_car_waits_needlessly(case):
    sessions, count, limit, days, _ = case
    result = ChargingStation(log(*sessions), count, limit).simulate(days, seed=2)
    limit = limit or np.inf
    assert 0 <= all_steps(result).min() <= all_steps(result).max() <= limit * (1 + 1e-9)
    cars = result.cars[result.cars.power_kw > 0]
    begins = (24 * cars.day + cars.arrival_h + cars.wait_h).to_numpy()
    ends, power = begins + cars.duration_h.to_numpy(), cars.power_kw.to_numpy()
    assert (np.diff(begins) >= -1e-9).all()
    for car, (begin, wait) in enumerate(zip(begins, cars.wait_h, strict=True)):
        assert wait >= 0
        assert power[(begins <= begin + 1e-9) & (ends > begin + 1e-9)].sum() <= limit * (1 + 1e-9)
        if wait > 1e-6 and begin - begins[car - 1] > 1e-6:
            assert power[:car][ends[:car] > begin - 1e-6].sum() + power[car] > limit


def minute_by_minute(cars, limit):
    """Each car is (minute of arrival, minutes, kW). Returns their waits and the power in each minute."""
    coming, queue, charging, waits, power = list(cars), [], [], [], []
    while coming or queue or charging or len(power) % 1440:
        now = len(power)
        while coming and coming[0][0] == now:
            queue.append(coming.pop(0))
        while queue and sum(kw for _, kw in charging) + queue[0][2] <= limit:
            arrival, minutes, kw = queue.pop(0)
            waits.append(now - arrival)
            charging.append((now + minutes, kw))
        power.append(sum(kw for _, kw in charging))
        charging = [(end, kw) for end, kw in charging if end > now + 1]
    return np.array(waits), np.array(power)


@pytest.mark.parametrize("limit", [22, 30, 50])
def test_against_a_simulation_minute_by_minute(limit):
    rng = np.random.default_rng(limit)
    arrival, minutes, kw = rng.integers(0, 1440, 200), rng.integers(5, 600, 200), rng.integers(2, 23, 200)
    frame = log(*zip(arrival / 60, minutes / 60, kw * minutes / 60, strict=True))
    days = ChargingStation(frame, 8, limit).simulate(12, seed=3)
    drawn = days.cars.session.to_numpy()
    cars = zip(arrival[drawn] + 1440 * days.cars.day, minutes[drawn], kw[drawn], strict=True)
    waits, power = minute_by_minute(cars, limit)
    assert waits.any()
    np.testing.assert_allclose(days.cars.wait_h * 60, waits, atol=1e-6)
    np.testing.assert_allclose(all_steps(days), power.reshape(-1, 15).mean(axis=1), atol=1e-6)


def test_a_queue_through_midnight():
    days = ChargingStation(log((23, 1.5, 45)), cars=2, limit_kw=50).simulate(2)
    assert days.cars.wait_h.tolist() == [0, 1.5, 0, 1.5]
    assert days.power_kw.loc[0].tolist() == [0] * 92 + [30] * 4
    assert days.power_kw.loc[1].tolist() == [30] * 8 + [0] * 84 + [30] * 4
    assert days.later_kw.loc[2].tolist() == [30] * 8 + [0] * 88


def test_a_car_above_the_limit_charges_at_the_limit_for_longer():
    cars = ChargingStation(log((8, 0.5, 75)), cars=1, limit_kw=50).simulate(1).cars
    assert cars[["wait_h", "duration_h", "power_kw"]].to_numpy().tolist() == [[0, 1.5, 50]]


def test_cars_that_just_fill_the_station_do_not_wait():
    assert not ChargingStation(log((8, 1, 7.4)), cars=3, limit_kw=22.2).simulate(50).cars.wait_h.any()


def test_arrivals_are_on_the_local_clock_also_on_a_day_of_23_hours():
    frame = log((8, 1, 5)).assign(start=pd.Timestamp("2021-03-28 08:00", tz="Europe/Rome"))
    assert ChargingStation(frame, 1).simulate(1).cars.arrival_h[0] == 8


def test_columns_held_by_arrow_give_the_same_days(workplace):
    frames = workplace.frame[:50], workplace.frame[:50].convert_dtypes(dtype_backend="pyarrow")
    pd.testing.assert_frame_equal(*(ChargingStation(each).simulate(3, seed=1).power_kw for each in frames))


def test_further_days_and_stations_leave_the_first_as_they_were(workplace):
    station = ChargingStation(workplace)
    few, more = station.simulate(3, seed=5).cars, station.simulate(9, stations=2, seed=5).cars
    pd.testing.assert_frame_equal(few, more[: len(few)])
    assert not few.equals(station.simulate(3, seed=6).cars)


def test_without_a_limit_the_cars_charging_are_binomial():
    station = ChargingStation(log((8, 2, 14), (12, 1, 3), (15, 1, 11), (20, 0, 0)), 6, None)
    distribution, count = (
        station.distribution((8, 10), stations=3, days=20_000, seed=1, shared=False),
        stats.binom(18, 0.25),
    )
    for cars in range(1, 9):
        margin = 5 * np.sqrt(count.cdf(cars) * count.sf(cars) / 20_000)
        below, above = distribution.quantile(count.cdf(cars) + np.array([-margin, margin]))
        assert (below, above) == pytest.approx((0.007 * cars, 0.007 * (cars + 1)))


def test_moments_and_the_correlation_between_nodes_in_closed_form(workplace):
    frame, days, samples = workplace.frame[::20], 20_000, 40_000
    hour = (frame.start.dt.hour + frame.start.dt.minute / 60 + frame.start.dt.second / 3600).to_numpy()
    edges = np.arange(7.5, 11.5, 0.25)[:, None, None] + np.array([0, 24])[:, None]  # today's and yesterday's
    inside = np.minimum(hour + frame.duration_h.to_numpy(), edges + 0.25) - np.maximum(hour, edges)
    mw = 4 * inside.clip(0) * (frame.energy_kwh / frame.duration_h).to_numpy() / 1000
    means, variances = 60 * mw.mean(axis=2).sum(axis=1), 60 * mw.var(axis=2).sum(axis=1)
    variance = variances.mean() + means.var()

    station = ChargingStation(frame, 6, None)
    distribution = station.distribution((7.5, 11.5), stations=10, days=days, seed=1)
    error = np.sqrt(variances.mean() / days)  # at most: a day's steps are not fully correlated
    assert distribution.mean() == pytest.approx(means.mean(), abs=5 * error)
    assert distribution.std() == pytest.approx(np.sqrt(variance), abs=5 * error)

    other = copy.deepcopy(station.distribution((7.5, 11.5), stations=10, days=days, seed=2))
    drawn = nodes(distribution, distribution, other).sample(samples, seed=1)
    expected = means.var() / variance
    margin = 5 * (1 - expected**2) * np.sqrt(1 / samples + 1 / days)
    assert expected > 0.5
    np.testing.assert_allclose(drawn.corr().iloc[0, 1:], expected, atol=margin)
    np.testing.assert_allclose(
        drawn.mean()[:2], distribution.mean(), atol=5 * distribution.std() / np.sqrt(samples)
    )
    assert (drawn.iloc[:, 0] <= distribution.quantile(0.9)).mean() == pytest.approx(
        0.9, abs=5 * 0.3 / np.sqrt(samples)
    )

    apart = station.distribution((7.5, 11.5), stations=10, days=days, seed=1, shared=False)
    assert apart.std() == pytest.approx(distribution.std())
    assert abs(nodes(apart, apart).sample(samples, seed=1).corr().iloc[0, 1]) < 5 / np.sqrt(samples)


def test_the_distribution_of_a_whole_day_holds_the_energy_despite_the_queue(workplace):
    energy = workplace.frame.energy_kwh
    distribution = ChargingStation(workplace, 12, 11).distribution(stations=2, days=4000, seed=1)
    assert distribution.quantile(1) <= 0.022 * (1 + 1e-9)
    assert distribution.mean() * 24_000 == pytest.approx(
        24 * energy.mean(), abs=5 * energy.std() * np.sqrt(24 / 4000)
    )


def test_the_distribution_has_no_empty_first_days_and_its_window_may_pass_midnight():
    assert ChargingStation(log((12, 72, 216)), 1).distribution(days=1).quantile([0, 1]) == pytest.approx(
        0.009
    )
    night = ChargingStation(log((23, 2, 20)), 1)
    assert night.distribution((22, 2), days=3).mean() == pytest.approx(0.005)
    assert night.distribution((0, 0.25), days=3).mean() == pytest.approx(0.01)


def test_a_station_that_cannot_keep_up():
    # Two cars of 6 kW do not fit under 10 kW, so it serves twelve a day, though it has the energy for twenty.
    frame = log((8, 2, 12))
    assert ChargingStation(frame, 6, 10).utilisation == pytest.approx(0.5, abs=1e-4)
    with pytest.warns(PlflabWarning, match="92%"):
        ChargingStation(frame, 11, 10).distribution(days=10)
    with pytest.raises(PlflabError, match=r"108% .* grows for ever"):
        ChargingStation(frame, 13, 10).distribution()
    assert ChargingStation(frame, 13, 10).simulate(30).cars.wait_h.iloc[-1] == 24 + 2 * 29


def test_in_a_study(workplace):
    station = ChargingStation(workplace)
    shared, apart = (
        station.distribution((8, 9), stations=100, days=300, seed=1, shared=s) for s in (True, False)
    )
    result = nodes(shared).run(samples=4000, seed=1, progress=False)
    assert result.mean("res_load.p_mw")[0] == pytest.approx(
        shared.mean(), abs=5 * shared.std() / np.sqrt(4000)
    )
    with pytest.raises(PlflabError, match="shared=False"):
        nodes(shared).run("cumulant")
    assert nodes(apart).run("cumulant").std("res_load.p_mw")[0] == pytest.approx(apart.std(), rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: ChargingStation("log.csv"), "read_sessions"),
        (lambda f: ChargingStation(f.drop(columns="duration_h")), "no columns 'duration_h'"),
        (lambda f: ChargingStation(f[:0]), "no rows"),
        (lambda f: ChargingStation(f.assign(start="08:00")), "to_datetime"),
        (lambda f: ChargingStation(f.assign(start=pd.NaT)), "start=NaT"),
        (lambda f: ChargingStation(f.assign(duration_h=0.0)), "Session 0 has duration_h=0"),
        (lambda f: ChargingStation(f.assign(duration_h=pd.Timedelta("1h"))), "real numbers"),
        (lambda f: ChargingStation(f.assign(energy_kwh=np.nan)), "energy_kwh=nan"),
        (lambda f: ChargingStation(f, cars=2.5), "cars is 2.5"),
        (lambda f: ChargingStation(f, limit_kw=0), "limit_kw is 0"),
        (lambda f: ChargingStation(f, limit_kw=1e-9).simulate(), "in kW"),
        (lambda f: ChargingStation(f).simulate(0), "days is 0"),
        (lambda f: ChargingStation(f).simulate(10**7), "fewer days"),
        (lambda f: ChargingStation(f).simulate(seed=-1), "seed is -1"),
        (lambda f: ChargingStation(f).distribution((7.3, 11.3)), "quarter hours"),
        (lambda f: ChargingStation(f).distribution((8, 8)), "two different"),
        (lambda f: ChargingStation(f).distribution(("7:30", "11:30")), "quarter hours"),
        (lambda f: ChargingStation(f).distribution((7, (11, 30))), "quarter hours"),
        (lambda f: ChargingStation(f).distribution(8), "hours is 8"),
        (lambda f: ChargingStation(f).distribution(stations=0), "stations is 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(PlflabError, match=message):
        call(log((8, 1, 5)))
