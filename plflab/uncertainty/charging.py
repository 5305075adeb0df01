"""The demand of EV charging stations, from whole measured sessions (Palahalli 2023, section 6.1.2)."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plflab._core.released import with_released_attributes
from plflab._core.types import Floats, Ints, Seed
from plflab._core.values import as_floats, is_real, is_whole, seed_or_new, short_repr
from plflab.errors import PlflabError, warn
from plflab.uncertainty.charging_queue import STEPS, STEPS_AN_HOUR, lay, starts
from plflab.uncertainty.marginals import Distribution
from plflab.uncertainty.time_window import InWindow, pooled, window_steps

_MOST_DAYS = 500_000
_MOST_CARS = 20_000_000  # held in memory at once
_CROWDED = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class ChargingDays:
    """Consecutive days at one or more stations, which are empty at the first midnight.

    Attributes
    ----------
    power_kw
        The stations' total, as the mean over each quarter hour: a row for each day, and a column for each
        of the 96 steps, labelled with the hour at which it begins.
    later_kw
        Further rows, for cars that still charge or wait at the last midnight. The two hold all the energy.
    cars
        A row for each car: ``station``, ``day``, ``session`` (its row label in the sessions), ``arrival_h``
        (the time of day), ``wait_h``, ``duration_h``, ``power_kw`` and ``energy_kwh``.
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
    """A station at which a number of cars arrive each day, each repeating a session of a log.

    A car charges at its session's mean power. It waits while that would take the station over its limit,
    or while an earlier car waits. One that alone exceeds the limit charges at the limit, for longer.
    Charging and waiting go on past midnight, so every car gets all its energy.

    Parameters
    ----------
    sessions
        What ``read_sessions`` or ``datasets.load`` gives, or any DataFrame with ``start`` (local time),
        ``duration_h`` and ``energy_kwh``. Every row is equally likely, also one without energy.
    cars
        The arrivals a day.
    limit_kw
        The most that the station draws, or None for no limit.
    """

    def __init__(self, sessions: Any, cars: int = 6, limit_kw: float | None = 50) -> None:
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
        """The cars a day over the most that the station could serve. From 1 on, its queue grows for ever.

        It is estimated, to about 1 %, from how fast a queue of 30,000 cars is cleared.
        """
        if self._limit == np.inf:
            return 0.0
        drawn = np.random.default_rng(0).integers(len(self._hour), size=30_000)
        duration, power = self._duration[drawn], self._power[drawn]
        cleared = starts(np.zeros(len(drawn)), duration, power, self._limit).max()
        # Where the limit is so high that most of them start at once, the energy tells more.
        hours_a_car = max(cleared / len(drawn), self._energy.mean() / self._limit)
        return float(self._cars * hours_a_car / 24)

    def simulate(self, days: int = 10, *, stations: int = 1, seed: Seed = None) -> ChargingDays:
        """Consecutive days at ``stations`` independent stations like this one."""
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
        lay(cars.begins, cars.duration, cars.power, steps.ravel())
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
    ) -> Distribution:
        """The distribution, in MW, of the sum of ``stations`` such stations in a quarter hour of a window of the day.

        Parameters
        ----------
        hours
            The window's beginning and end, such as ``(7.5, 11.5)``, or ``(22, 2)`` through midnight.
        days
            How many days are simulated, after the stations have filled from empty.
        shared
            By default all inputs with this window are in the same quarter hour in each sample, and a study's
            dependence joins only their scatter inside it. One distribution can thus serve many nodes. With False the
            dependence joins the pooled distributions instead, and nothing else does.
        """
        window, days, stations = window_steps(hours), _count("days", days), _count("stations", stations)
        filling = self._days_to_fill()
        _check_size(filling + days, (filling + days) * self._cars)
        steps = np.zeros((filling + days, STEPS))
        for generator in _generators(seed, stations):
            cars = self._run(len(steps), generator)
            lay(cars.begins, cars.duration, cars.power, steps.ravel())
        mw = steps[filling:, window].T / 1000
        return Distribution(InWindow(mw, window) if shared and len(window) > 1 else pooled(mw))

    def _run(self, days: int, generator: np.random.Generator) -> _Cars:
        # The sessions are in order of their time of day, so sorting a day's numbers sorts its arrivals.
        drawn = np.sort(generator.integers(len(self._hour), size=(days, self._cars)), axis=1)
        arrival = (self._hour[drawn] + 24 * np.arange(days)[:, None]).ravel()
        drawn = drawn.ravel()
        duration, power = self._duration[drawn], self._power[drawn]
        return _Cars(drawn, arrival, starts(arrival, duration, power, self._limit), duration, power)

    def _days_to_fill(self) -> int:
        """How long the empty start is felt: the longest session, and the time for a queue to settle."""
        busy = self.utilisation
        what = f"cars={self._cars} a day are {busy:.0%} of what limit_kw={self._limit:g} can serve"
        if busy >= 1:
            raise PlflabError(f"{what}, so the queue grows for ever; give fewer cars or a higher limit.")
        if busy > _CROWDED:
            warn(
                f"{what}, so queues can last for days and the distribution settles slowly; compare two seeds."
            )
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


def _generators(seed: Any, stations: int) -> list[np.random.Generator]:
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
    for name, good, remedy in [
        ("start", np.isfinite(hour), "a time"),
        ("energy_kwh", np.isfinite(energy) & (energy >= 0), "an energy of 0 or more"),
        (
            "duration_h",
            np.isfinite(duration) & np.where(energy > 0, duration > 0, duration >= 0),
            "one above 0",
        ),
    ]:
        for row in np.flatnonzero(~good)[:1]:
            value = frame[name].iloc[row]
            raise PlflabError(
                f"Session {frame.index[row]} has {name}={value}; give {remedy}, or drop the row."
            )
    order = np.argsort(hour, kind="stable")
    return frame.index[order], hour[order], duration[order], energy[order]
