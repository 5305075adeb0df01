"""The time axis of a result: how long each step lasts, where the gaps are, and which steps are dependent."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from scipy import special

from plflab._core.types import Bools, Floats, Ints
from plflab._core.values import short_repr
from plflab.errors import PlflabError, warn
from plflab.results.distributions import beta_interval

HOUR = pd.Timedelta(hours=1)
BLOCKS = 100  # the most groups of steps that count as independent of each other
_RECORD_BLOCKS = 4, 12  # the fewest and the most of one record, which otherwise has one for each week
_NEIGHBOURS, _GAP = 5, 1.5  # a distance is a gap if it is this much longer than those on both sides


@dataclass(frozen=True, eq=False)
class Timeline:
    """Samples are numbered path by path, so sample s is step ``s % steps`` of path ``s // steps``."""

    times: pd.DatetimeIndex  # when each step starts
    clock: pd.DatetimeIndex  # the same on the local clock, without a zone
    hours: Floats  # how long each step lasts
    paths: pd.Index | None  # their labels; None for one record

    @classmethod
    def of(cls, times: pd.DatetimeIndex, paths: pd.Index | None, step: str | timedelta | None) -> Timeline:
        """For rising times. A step lasts until the next one starts, unless that is a gap."""
        apart = pd.Series((times[1:] - times[:-1]) / HOUR)
        if step is not None:
            most: Any = _hours_of(step)
            if most % 24 == 0:  # days of the calendar
                most = ((times + pd.DateOffset(days=int(most // 24)) - times) / HOUR).to_numpy()
            hours = np.append(apart, np.inf).clip(max=most)
        elif apart.empty:
            raise PlflabError(
                "There is only one time, so its length is unknown; give step='1h', for example."
            )
        else:
            near = apart.rolling(_NEIGHBOURS, min_periods=1)
            before = near.quantile(0.5, interpolation="lower").shift()
            near = apart[::-1].rolling(_NEIGHBOURS, min_periods=1)
            after = near.quantile(0.5, interpolation="lower").shift()[::-1]
            hours = apart.mask(apart > _GAP * np.fmax(before, after), before.fillna(after)).to_numpy()
            last = hours[-1]
            if freq := times.freq or times.inferred_freq:  # such as months, or days of 23 to 25 hours
                last = (pd.date_range(times[-1], periods=2, freq=freq)[1] - times[-1]) / HOUR
            hours = np.append(hours, last)
        return cls(times.rename("time"), times.tz_localize(None), hours, paths)

    def warn_of_irregular_steps(self) -> None:
        if (later := np.flatnonzero(~self.follows)[1:]).size:
            ends = self.ends[later - 1]
            zone = " If the clock has daylight saving, give the times a zone with tz_localize." * (
                self.times.tz is None
            )
            warn(
                f"The times have gaps: {later.size:,} of {(self.times[later] - ends).sum() / HOUR:,.6g} h in "
                f"all, the first from {ends[0]} to {self.times[later[0]]}. A gap counts for "
                "nothing and ends a spell, and taps and batteries wait through it. Fill the gaps, or give "
                f"step= if a step lasts that long.{zone}"
            )
        if not self.is_even:
            warn(
                f"The steps are uneven, from {_in_words(self.hours.min())} to {_in_words(self.hours.max())}, "
                "so each counts by its length. If the long ones are gaps, give the true length as step=."
            )

    @property
    def steps(self) -> int:
        return len(self.times)

    @property
    def path_count(self) -> int:
        return 1 if self.paths is None else len(self.paths)

    @property
    def samples(self) -> int:
        return self.path_count * self.steps

    @cached_property
    def ends(self) -> pd.DatetimeIndex:
        return self.times + pd.to_timedelta(np.round(3.6e6 * self.hours), "ms")

    @cached_property
    def is_even(self) -> bool:
        return bool(np.ptp(self.hours) < 1e-9)

    @cached_property
    def follows(self) -> Bools:
        """For each step, whether it starts as the one before it ends."""
        return np.append(False, (self.times[1:] - self.times[:-1]) / HOUR < self.hours[:-1] + 1e-9)

    @cached_property
    def year_hours(self) -> float:
        """The length of the calendar years that the steps are in: 8,760 h, or 8,784 h in a leap year."""
        return float(self.hours.sum() / (self.hours / np.where(self.clock.is_leap_year, 8784, 8760)).sum())

    def describe(self) -> str:
        length = _in_words(self.hours[0]) if self.is_even else "uneven length"
        span = f"{self.clock[0]:%Y-%m-%d %H:%M} to {self.clock[-1]:%Y-%m-%d %H:%M}"
        return f"{self.steps:,} steps of {length} from {span}"

    def index_of(self, samples: Ints) -> pd.Index:
        path, step = np.divmod(samples, self.steps)
        if self.paths is None:
            return self.times[step]
        return pd.MultiIndex([self.paths, self.times], [path, step], names=["path", "time"])

    def blocks(self, samples: Ints, among: Bools | None = None) -> Ints:
        """The block of each sample. Blocks are whole paths, or else equal stretches of the one record.

        ``among`` are the steps that the stretches divide, if not all of them.
        """
        if self.path_count > 1:
            return samples // self.steps % BLOCKS
        elapsed = np.append(0, np.cumsum(self.hours if among is None else self.hours * among))
        count = np.clip(self.hours.sum() // 168, *_RECORD_BLOCKS)
        return (elapsed[samples] * (count / elapsed[-1]) + 1e-9).astype(np.int64)

    def summed(self, values: np.ndarray, samples: Ints, among: Bools | None = None) -> Floats:
        """The sums over each block of values, as (rows, samples), times the hours of their steps."""
        found, rows = np.zeros((len(values), BLOCKS)), np.flatnonzero(values.any(axis=1))
        if rows.size:
            blocks, hours = self.blocks(samples, among), self.hours[samples % self.steps]
            for row in rows:
                found[row] = np.bincount(blocks, values[row] * hours, BLOCKS)
        return found


@dataclass(frozen=True)
class Blocks:
    """Means over time with their errors, from how much the blocks differ (the method of batch means)."""

    hours: Floats  # the solved time of each block
    steps: int  # the solved steps of all
    trials: int  # the tries that an event has had if it never came: the paths' weeks, or the record's days

    @classmethod
    def of(cls, timeline: Timeline, solved: Ints, among: Bools | None = None) -> Blocks:
        hours = timeline.summed(np.ones((1, solved.size), bool), solved, among)[0]
        if timeline.path_count > 1:
            trials = np.count_nonzero(np.bincount(solved // timeline.steps))
            trials = max(trials, hours.sum() // 168)
        else:
            trials = timeline.clock[solved].normalize().nunique()
        return cls(hours, solved.size, int(trials))

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.hours))

    def mean(self, sums: Floats) -> tuple[Floats, Floats]:
        """Of each row of sums by block, with its standard error. That is NaN if there is only one block."""
        total, count = self.hours.sum(), self.count
        mean = sums.sum(axis=1) / total
        squares = ((sums - mean[:, None] * self.hours) ** 2).sum(axis=1)
        return mean, np.sqrt(squares * (count / (count - 1) if count > 1 else np.nan)) / total

    def student(self, confidence: float) -> float:
        """The number of standard errors on each side of a mean."""
        return float(special.stdtrit(self.count - 1, (1 + confidence) / 2))

    def interval(self, probability: Floats, error: Floats, confidence: float) -> tuple[Floats, Floats]:
        """Clopper and Pearson's, for the independent steps that these are worth (Korn and Graubard 1998).

        Where the error is not known, each block counts as one step.
        """
        spread = probability * (1 - probability)
        with np.errstate(divide="ignore", invalid="ignore"):
            worth = spread * (special.ndtri((1 + confidence) / 2) / self.student(confidence) / error) ** 2
        worth = np.where(spread < 1e-15, self.trials, worth.clip(max=self.steps))
        worth = np.where(np.isnan(worth), self.count, worth)
        return beta_interval(probability.clip(0, 1) * worth, worth, confidence)


def _hours_of(step: object) -> float:
    with suppress(ValueError, TypeError, AttributeError):
        if (hours := to_offset(step).nanos / 3.6e12) > 1e-7:
            return float(hours)
    raise PlflabError(f"step is {short_repr(step)}; give a length of time, such as '15min' or '1h'.")


def _in_words(hours: float) -> str:
    return f"{hours:.4g} h" if hours >= 1 else f"{60 * hours:.4g} min"
