"""The weekly check of the supply voltage by EN 50160 (2010), clauses 4.2.2, 4.2.4, 5.2.2 and 5.2.4."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab.errors import warn
from plflab.results._sources.timed import Timed
from plflab.results.timeline import HOUR
from plflab.study.moving_limits import UNBALANCE

_WEEK_H, _MEAN_H, _ROUNDING = 168.0, 1 / 6, 1e-6
_LOW_KV, _MEDIUM_KV = 1.0, 36.0
_COLUMNS = ["weeks", "failed", "undecided", "worst_week_percent", "lowest_pu", "highest_pu"]


class _Weeks:
    """From the steps of a time series to 10-minute means, and from these to weeks."""

    def __init__(self, source: Timed) -> None:
        line = source.timeline
        self._solved, self._hours = source.converged.reshape(source.path_count, -1), line.hours
        starts = np.asarray((line.times - line.times[0]) / HOUR)
        number = (starts + _ROUNDING) // _MEAN_H
        self._means = np.flatnonzero(np.diff(number, prepend=-1))  # the first step of each
        self._weeks = np.flatnonzero(np.diff((starts[self._means] + _ROUNDING) // _WEEK_H, prepend=-1))
        if (starts + line.hours > (number + 1) * _MEAN_H + _ROUNDING).any():
            warn(
                f"EN 50160 judges 10-minute means, and these are {line.describe()}. Longer steps hide short "
                "peaks, so a week that passes here may fail; give steps of 10 minutes, or of a part of that."
            )

    def means(self, values: Floats) -> tuple[Floats, Floats]:
        """The r.m.s. means of one row's solved steps, and the hours behind each, as (paths, means)."""
        squares = np.full(self._solved.shape, np.nan)
        squares[self._solved] = values**2
        hours = self._hours * np.isfinite(squares)
        known, total = (
            np.add.reduceat(x, self._means, axis=1) for x in (hours, np.nan_to_num(squares) * hours)
        )
        return np.sqrt(total / np.where(known > 0, known, np.nan)), known

    def share(self, flags: Bools, hours: Floats) -> Floats:
        """The part of each week that is flagged, as (paths, weeks)."""
        return np.round(np.add.reduceat(flags * hours, self._weeks, axis=1) / _WEEK_H, 9)


def weekly_check(source: Timed, buses: pd.DataFrame, read: Callable[[str], Floats]) -> pd.DataFrame:
    """``read`` gives a variable as (buses, solved steps)."""
    source.kept("")
    weeks, rows, notes = _Weeks(source), [], []
    for bus, kv in enumerate(buses.vn_kv):
        names, is_low = ["res_bus.vm_pu"], kv <= _LOW_KV
        if UNBALANCE in buses:  # a low-voltage supply is between phase and neutral
            names = [f"res_bus_3ph.vm_{each}_pu" for each in ("abc" if is_low else ("ab", "bc", "ca"))]
        phases = [weeks.means(values) for name in names if np.isfinite(values := read(name)[bus]).any()]
        notes.append("above 36 kV" if kv > _MEDIUM_KV else "" if phases else "not energised")
        if notes[-1]:
            rows.append([0, 0, 0, np.nan, np.nan, np.nan])
            continue
        allowed, highest = (0.05, 1.1) if is_low else (0.01, 1.15)
        beyond, failed, partial = [], [], []
        for vm, hours in phases:
            sides = weeks.share(vm < 0.9, hours), weeks.share(vm > 1.1, hours)
            beyond.append(np.add(*sides) if is_low else np.maximum(*sides))
            failed.append((beyond[-1] > allowed) | (weeks.share((vm < 0.85) | (vm > highest), hours) > 0))
            partial.append(weeks.share(hours > 0, hours) < 1)
        if UNBALANCE in buses:
            percent, hours = weeks.means(read("res_bus_3ph.unbalance_percent")[bus])
            failed.append(weeks.share(percent > 2, hours) > 0.05)
        fails, voltages = np.any(failed, axis=0), [vm for vm, _ in phases]
        counts = fails.size, fails.sum(), (np.any(partial, axis=0) & ~fails).sum()
        rows.append([*counts, 100 * np.max(beyond), np.nanmin(voltages), np.nanmax(voltages)])
    if all(notes):
        warn("No bus is judged, since EN 50160 has these limits only up to 36 kV; use durations() instead.")
    return pd.concat([buses["name"], pd.DataFrame(rows, buses.index, _COLUMNS)], axis=1).assign(note=notes)
