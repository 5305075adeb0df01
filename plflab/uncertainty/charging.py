"""The demand of EV charging stations, from whole measured sessions (Palahalli 2023, section 6.1.2)."""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plflab._core.compiling import compiled
from plflab._core.released import with_released_attributes
from plflab._core.types import Floats, Ints, Seed
from plflab._core.values import as_floats, is_real, is_whole, seed_or_new, short_repr
from plflab.datasets.dataset import Dataset
from plflab.errors import PlflabError, warn
from plflab.uncertainty.distributions import InputDistribution
from plflab.uncertainty.time_window import STEPS, STEPS_AN_HOUR, InWindow, pooled, window_steps

_MOST_DAYS = 500_000
_MOST_CARS = 20_000_000  # held in memory at once
_CROWDED = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class ChargingDays:
    """Consecutive days at one or more charging stations, as ``ChargingStation.simulate`` returns them.

    The stations are empty at the first midnight.

    Attributes
    ----------
    power_kw : pandas.DataFrame
        The total power of the stations in kW, as the mean over each quarter hour. It has a row for each day,
        and a column for each of the 96 steps, labelled with the hour at which the step begins.
    later_kw : pandas.DataFrame
        Further rows, for the cars that still charge or wait at the last midnight. The two tables together
        hold all the energy.
    cars : pandas.DataFrame
        A row for each car, with ``station``, ``day``, ``session`` (its row label in the sessions),
        ``arrival_h`` (the time of day), ``wait_h``, ``duration_h``, ``power_kw`` and ``energy_kwh``.

    Examples
    --------
    >>> import pandas as pd
    >>> import plflab
    >>> start = pd.to_datetime(["2024-05-06 08:00", "2024-05-06 09:30"])
    >>> sessions = pd.DataFrame({"start": start, "duration_h": [2, 4], "energy_kwh": [12, 12]})
    >>> station = plflab.ChargingStation(sessions, cars=4, limit_kw=11)
    >>> days = station.simulate(3, seed=1)
    >>> days.power_kw.shape, len(days.cars)
    ((3, 96), 12)
    """

    power_kw: pd.DataFrame
    later_kw: pd.DataFrame
    cars: pd.DataFrame

    def __repr__(self) -> str:
        waiting = (self.cars["wait_h"] > 0).mean()
        return (
            f"<ChargingDays: {len(self.power_kw)} days, {len(self.cars)} cars, of which {waiting:.1%} wait>"
        )


class _Cars(NamedTuple):
    """One station's cars in order of arrival, with times in hours from the first midnight."""

    drawn: Ints
    arrival: Floats
    begins: Floats
    duration: Floats
    power: Floats


@with_released_attributes
class ChargingStation:
    """An EV charging station whose cars repeat the sessions of a measured log.

    Each day, ``cars`` sessions are drawn from the log with replacement. They are drawn whole, which keeps
    the dependence between arrival time, duration and energy. A car charges at the constant power::

        power = energy_kwh / duration_h

    It waits while that power would take the station over its limit, or while an earlier car waits. A car
    that alone exceeds the limit charges at the limit, for longer. Charging and waiting go on past midnight,
    so every car gets all its energy.

    Parameters
    ----------
    sessions : pandas.DataFrame or Dataset
        What ``read_sessions`` or ``datasets.load`` returns, or any table with the columns ``start`` (local
        time), ``duration_h`` and ``energy_kwh``. Every row is equally likely, also one without energy.
    cars : int, default 6
        The number of cars that arrive each day.
    limit_kw : float or None, default 50
        The largest power that the station draws, in kW. Give None for no limit.

    References
    ----------
    Palahalli, H. (2023). Data-driven Quantification of PV Generation and EV Demand Uncertainties to
    Study their Impact on the Power System Network. Section 6.1.2 and Figure 6.6.

    Examples
    --------
    >>> import pandas as pd
    >>> import plflab
    >>> start = pd.to_datetime(["2024-05-06 08:00", "2024-05-06 09:30"])
    >>> sessions = pd.DataFrame({"start": start, "duration_h": [2, 4], "energy_kwh": [12, 12]})
    >>> station = plflab.ChargingStation(sessions, cars=4, limit_kw=11)
    >>> station
    <ChargingStation: 4 cars a day from 2 sessions, 11 kW>
    """

    def __init__(self, sessions: pd.DataFrame | Dataset, cars: int = 6, limit_kw: float | None = 50) -> None:
        self._cars = _count("cars", cars)
        unlimited = limit_kw is None or (isinstance(limit_kw, float) and limit_kw == np.inf)
        if not (unlimited or (is_real(limit_kw) and limit_kw > 0)):  # type: ignore[operator]
            raise PlflabError(
                f"limit_kw is {short_repr(limit_kw)}; give a power above 0, or None for no limit."
            )
        self._limit = np.inf if limit_kw is None else float(limit_kw)
        self._labels, self._hour, duration, self._energy = _by_time_of_day(sessions)
        power = np.divide(self._energy, duration, out=np.zeros(len(duration)), where=self._energy > 0)
        self._power = np.minimum(power, self._limit)
        self._duration = np.where(power > self._limit, self._energy / self._limit, duration)

    @cached_property
    def utilisation(self) -> float:
        """The cars a day, divided by the most that the station could serve.

        From 1 on, the queue grows for ever. The value is estimated, to about 1 %, from how fast the station
        clears a queue of 30,000 cars.
        """
        if self._limit == np.inf:
            return 0.0
        drawn = np.random.default_rng(0).integers(len(self._hour), size=30_000)
        duration, power = self._duration[drawn], self._power[drawn]
        cleared = _start_times(np.zeros(len(drawn)), duration, power, self._limit).max()
        # Where the limit is so high that most of them start at once, the energy tells more.
        hours_a_car = max(cleared / len(drawn), self._energy.mean() / self._limit)
        return float(self._cars * hours_a_car / 24)

    def simulate(self, days: int = 10, *, stations: int = 1, seed: Seed = None) -> ChargingDays:
        """Simulate consecutive days, starting with empty stations.

        Parameters
        ----------
        days : int, default 10
            The number of days.
        stations : int, default 1
            The number of independent stations like this one, whose powers are added.
        seed : int or numpy.random.Generator, default None
            The same integer gives the same draws. None gives new draws each time.

        Returns
        -------
        ChargingDays
            The power in each quarter hour, and a table of the cars.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> start = pd.to_datetime(["2024-05-06 08:00", "2024-05-06 09:30"])
        >>> sessions = pd.DataFrame({"start": start, "duration_h": [2, 4], "energy_kwh": [12, 12]})
        >>> station = plflab.ChargingStation(sessions, cars=4, limit_kw=11)
        >>> days = station.simulate(5, stations=2, seed=1)
        >>> float(days.cars.energy_kwh.sum())
        480.0
        """
        days, stations = _count("days", days), _count("stations", stations)
        _check_size(days, days * stations * self._cars)
        runs = [self._run(days, generator) for generator in _generators(seed, stations)]
        cars = _Cars(*map(np.concatenate, zip(*runs, strict=True)))
        last = (cars.begins + cars.duration)[cars.power > 0].max(initial=0)
        if last > 24 * _MOST_DAYS:
            raise PlflabError(
                f"The last car would finish after {last / 24:.3g} days at limit_kw={self._limit:g}; "
                "check that the limit is in kW, the energies in kWh and the durations in hours."
            )
        steps = np.zeros((max(days, ceil(last / 24)), STEPS))
        _add_power(cars.begins, cars.duration, cars.power, steps.ravel())
        power = pd.DataFrame(steps, columns=pd.Index(np.arange(STEPS) / STEPS_AN_HOUR, name="hour"))
        power = power.rename_axis("day")
        table = {
            "station": np.repeat(np.arange(stations), days * self._cars),
            "day": np.tile(np.repeat(np.arange(days), self._cars), stations),
            "session": self._labels[cars.drawn].to_flat_index(),
            "arrival_h": self._hour[cars.drawn],
            "wait_h": cars.begins - cars.arrival,
            "duration_h": cars.duration,
            "power_kw": cars.power,
            "energy_kwh": self._energy[cars.drawn],
        }
        return ChargingDays(power.iloc[:days], power.iloc[days:], pd.DataFrame(table).rename_axis("car"))

    def distribution(
        self,
        hours: tuple[float, float] = (0, 24),
        *,
        stations: int = 1,
        days: int = 10_000,
        seed: Seed = None,
        shared: bool = True,
    ) -> InputDistribution:
        """The distribution of the demand in a quarter hour of a window of the day, in MW.

        The stations are simulated and added up, and the quarter hours of the window are pooled. The first
        days, in which the stations fill from empty, are left out.

        Parameters
        ----------
        hours : tuple of two floats, default (0, 24)
            The beginning and the end of the window, in steps of a quarter hour. ``(7.5, 11.5)`` is 07:30 to
            11:30, and ``(22, 2)`` passes midnight.
        stations : int, default 1
            The number of independent stations like this one at the node.
        days : int, default 10000
            The number of days that are kept. Raise it for probabilities below about 1 in 1,000.
        seed : int or numpy.random.Generator, default None
            The same integer gives the same draws. None gives new draws each time.
        shared : bool, default True
            If true, all inputs with this window are in the same quarter hour in each sample, and a study's
            dependence joins only their scatter within it. One distribution can then serve many nodes. If
            false, nothing is shared, and the dependence joins the pooled distributions.

        Returns
        -------
        distribution
            The demand in MW. Any ``Input`` takes it, and it has ``mean``, ``std`` and ``quantile``.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> start = pd.to_datetime(["2024-05-06 08:00", "2024-05-06 09:30"])
        >>> sessions = pd.DataFrame({"start": start, "duration_h": [2, 4], "energy_kwh": [12, 12]})
        >>> station = plflab.ChargingStation(sessions, cars=4, limit_kw=11)
        >>> demand = station.distribution(stations=10, days=200, seed=1)
        >>> round(demand.mean(), 3)  # 40 cars of 12 kWh in 24 hours
        0.02
        """
        window, days, stations = window_steps(hours), _count("days", days), _count("stations", stations)
        warm_up = self._warm_up_days()
        _check_size(warm_up + days, (warm_up + days) * self._cars)
        steps = np.zeros((warm_up + days, STEPS))
        for generator in _generators(seed, stations):
            cars = self._run(len(steps), generator)
            _add_power(cars.begins, cars.duration, cars.power, steps.ravel())
        mw = steps[warm_up:, window].T / 1000
        return InputDistribution(InWindow(mw, window) if shared and len(window) > 1 else pooled(mw))

    def _run(self, days: int, generator: np.random.Generator) -> _Cars:
        # The sessions are in order of their time of day, so sorting a day's numbers sorts its arrivals.
        drawn = np.sort(generator.integers(len(self._hour), size=(days, self._cars)), axis=1)
        arrival = (self._hour[drawn] + 24 * np.arange(days)[:, None]).ravel()
        drawn = drawn.ravel()
        duration, power = self._duration[drawn], self._power[drawn]
        return _Cars(drawn, arrival, _start_times(arrival, duration, power, self._limit), duration, power)

    def _warm_up_days(self) -> int:
        """How long the empty start is felt: the longest session, and the time for a queue to settle."""
        busy = self.utilisation
        what = f"cars={self._cars} a day are {busy:.0%} of what limit_kw={self._limit:g} can serve"
        if busy >= 1:
            raise PlflabError(f"{what}, so the queue grows for ever; give fewer cars or a higher limit.")
        if busy > _CROWDED:
            warn(f"{what}, so queues can last for days and the result settles slowly; compare two seeds.")
        longest = self._duration[self._power > 0].max(initial=0)
        return ceil(longest / 24) + ceil(min(10 / (1 - busy) ** 2, 10_000))

    def __repr__(self) -> str:
        limit = "no limit" if self._limit == np.inf else f"{self._limit:g} kW"
        return f"<ChargingStation: {self._cars} cars a day from {len(self._hour)} sessions, {limit}>"


def _count(name: str, value: Any) -> int:
    if not (is_whole(value) and value >= 1):
        raise PlflabError(f"{name} is {short_repr(value)}; give a whole number of 1 or more.")
    return int(value)


def _check_size(days: int, cars: int) -> None:
    if days > _MOST_DAYS or cars > _MOST_CARS:
        raise PlflabError(
            f"This takes {days:,} days and {cars:,} cars at once, and the most are {_MOST_DAYS:,} and "
            f"{_MOST_CARS:,}; give fewer days or cars."
        )


def _generators(seed: Seed, stations: int) -> list[np.random.Generator]:
    """One for each station, so that a further station or day leaves the others' cars as they were."""
    return np.random.default_rng(seed_or_new(seed)).spawn(stations)


def _by_time_of_day(sessions: Any) -> tuple[pd.Index, Floats, Floats, Floats]:
    """The sessions' labels, hours on the local clock, durations and energies, checked."""
    frame = sessions if isinstance(sessions, pd.DataFrame) else getattr(sessions, "frame", None)
    if not isinstance(frame, pd.DataFrame):
        raise PlflabError(
            f"sessions is {short_repr(sessions)}; give what plflab.read_sessions(path) returns."
        )
    for name in ("start", "duration_h", "energy_kwh"):
        if (count := list(frame.columns).count(name)) != 1:
            raise PlflabError(
                f"The sessions have {count or 'no'} columns {name!r}; give start, duration_h and energy_kwh "
                "once each, as plflab.read_sessions does."
            )
    if frame.empty:
        raise PlflabError("The sessions have no rows; give at least one.")
    if frame["start"].dtype.kind != "M":
        raise PlflabError(
            f"The sessions' start is {short_repr(frame['start'].iloc[0])}, in a column that is not of times; "
            "convert it with pandas.to_datetime."
        )
    wall = pd.DatetimeIndex(frame["start"]).tz_localize(None)
    hour = as_floats((wall - wall.normalize()) / pd.Timedelta(hours=1), "The starts")
    duration, energy = (
        as_floats(frame[name], f"The values of {name}") for name in ("duration_h", "energy_kwh")
    )
    lasts = np.where(energy > 0, duration > 0, duration >= 0)
    for name, good, remedy in [
        ("start", np.isfinite(hour), "a time"),
        ("energy_kwh", np.isfinite(energy) & (energy >= 0), "an energy of 0 or more"),
        ("duration_h", np.isfinite(duration) & lasts, "one above 0"),
    ]:
        if not good.all():
            row = good.argmin()
            label, value = frame.index[row], frame[name].iloc[row]
            raise PlflabError(f"Session {label} has {name}={value}; give {remedy}, or drop the row.")
    order = np.argsort(hour, kind="stable")
    return frame.index[order], hour[order], duration[order], energy[order]


@compiled()
def _start_times(arrival: Floats, duration: Floats, power: Floats, limit: float) -> Floats:
    """When each car begins to charge: in order of arrival, as soon as its power fits under the limit."""
    begins = arrival.copy()
    charging = [(0.0, 0.0)]  # a heap of ends, each with the power that it frees
    now, load = 0.0, 0.0
    # Three cars of 7.4 kW fit under 22.2 kW, though their sum in floats is a little more.
    most = limit * (1 + 1e-10)
    for car in range(len(arrival)):
        if power[car] == 0:
            continue
        now = max(now, arrival[car])
        while charging and (charging[0][0] <= now or load + power[car] > most):
            end, freed = heapq.heappop(charging)
            now, load = max(now, end), load - freed
        load = load + power[car] if charging else power[car]
        heapq.heappush(charging, (now + duration[car], power[car]))
        begins[car] = now
    return begins


@compiled()
def _add_power(begins: Floats, duration: Floats, power: Floats, steps: Floats) -> None:
    """Add each car's mean power over each step, as far as ``steps`` reaches."""
    for car in range(len(begins)):
        first = begins[car] * STEPS_AN_HOUR
        last = min(first + duration[car] * STEPS_AN_HOUR, len(steps))
        for step in range(int(first), int(np.ceil(last))):
            steps[step] += power[car] * (min(last, step + 1) - max(first, step))
