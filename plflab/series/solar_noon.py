"""The check that a record's days are centred on the site's solar noon.

Clouds and shade move the peak of a day, but hardly its first and last light. So the middle between these two
is compared, month by month, with that of a clear day on the same array.
"""

from __future__ import annotations

from collections.abc import Callable
from datetime import timedelta

import numpy as np
import pandas as pd

from plflab._core.types import Floats

_DAY = 1440  # minutes, as are all times here
_FIRST_LIGHT = 0.04  # of the day's peak
_TOLERANCE = 45
_FEWEST_DAYS = 7
# In neither hemisphere do the clocks change far inside one of these seasons.
_SEASONS = {"April to September": [4, 5, 6, 7, 8, 9], "November to February": [11, 12, 1, 2]}

SunAngles = Callable[[pd.DatetimeIndex], pd.DataFrame]


def clock_fault(values: pd.Series, sun: SunAngles, interval: str | timedelta, what: str) -> str | None:
    """The warning for a record that is shifted in time. ``sun`` gives the array's angles at instants."""
    shifts = monthly_shifts(values, sun, interval)
    if shifts.empty:
        return None
    seasons = {name: shifts[shifts.index.isin(months)].median() for name, months in _SEASONS.items()}
    seasons = {name: shift for name, shift in seasons.items() if np.isfinite(shift)}
    found = list(seasons.values()) or [shifts.median()]
    if max(map(abs, found)) < _TOLERANCE:
        return None
    lead = f"{what} is not centred on the site's solar noon: it comes"
    if abs(found[0] - found[-1]) < 30:  # half of what summer time adds
        shift = _whole(np.mean(found))
        if not shift:
            return None
        return (
            f"{lead} about {_told(shift)}. Check the longitude and its sign, the time zone, and whether the "
            f"stamps end their intervals. If the site is right, correct the whole record with "
            f"`data = data.shift(freq='{-shift}min')`."
            + " The record is too short to show whether this holds in summer and in winter."
            * (len(found) < 2)
        )
    june = sun(pd.date_range("2021-06-21", periods=24, freq="h", tz="UTC")).elevation
    (summer, in_summer), (winter, in_winter) = list(seasons.items())[:: 1 if june.mean() > 0 else -1]
    extra = 60 if in_summer > in_winter else -60
    shift = _whole((in_winter + in_summer - extra) / 2)
    cause = "clock time was read as standard time" if extra > 0 else "standard time was read as clock time"
    sign = "-" if extra > 0 else "+"
    rest = f".shift(freq='{-shift}min')" if shift else ""
    return (
        f"{lead} about {_told(shift + extra)} from {summer}, and {_told(shift)} from {winter}. Probably "
        f"{cause}. Set zone to the site's, such as 'Europe/Berlin', and correct the whole record with "
        f"`data = data.set_axis(data.index {sign} "
        f"pd.to_timedelta([t.dst() for t in data.index.tz_convert(zone)])){rest}`."
    )


def monthly_shifts(values: pd.Series, sun: SunAngles, interval: str | timedelta) -> pd.Series:
    """The minutes by which the light comes late, for each month of the year that shows dawn and dusk."""
    values = values[values.notna().to_numpy() & values.index.notna()]
    if len(values) < 8 * _FEWEST_DAYS:
        return pd.Series([], dtype=float)
    utc = values.index.tz_convert("UTC")
    slots = values.groupby([utc.month, (utc.hour * 60 + utc.minute + 2) // 5 * 5 % _DAY])
    bright = slots.quantile(0.85)[slots.size() >= _FEWEST_DAYS]
    days = pd.Series(utc.dayofyear).groupby(utc.month).median().round()
    grid = np.arange(0.0, _DAY, 10)
    since = pd.to_timedelta(np.add.outer(_DAY * (days.to_numpy() - 1), grid).ravel(), unit="min")
    clear = _clear_day(sun(pd.Timestamp("2021", tz="UTC") + since)).reshape(-1, len(grid))
    inside = pd.Timedelta(interval) / pd.Timedelta("1min") * (np.arange(6) + 0.5) / 6
    shifts = {}
    for month, light in bright.groupby(level=0):
        minutes = light.index.get_level_values(1).to_numpy(float)
        expected = np.interp(minutes[:, None] + inside, grid, clear[days.index.get_loc(month)], period=_DAY)
        shifts[month] = _middle(minutes, light.to_numpy()) - _middle(minutes, expected.mean(axis=1))
    found = pd.Series(shifts, dtype=float).dropna()
    # Twelve hours late and twelve hours early are the same, and must not average to none.
    centre = np.angle(np.exp(2j * np.pi * found / _DAY).sum()) * _DAY / (2 * np.pi)
    return (found - centre + _DAY / 2) % _DAY - _DAY / 2 + centre


def _clear_day(sun: pd.DataFrame) -> Floats:
    """A rough shape: direct light that the air weakens, and diffuse light that grows as the sun rises."""
    height = np.maximum(np.sin(np.radians(sun.elevation.to_numpy())), 0)
    direct = 0.7 ** (1 / np.maximum(height, 1e-3)) ** 0.678
    return direct * np.maximum(np.cos(np.radians(sun.incidence.to_numpy())), 0) + 0.2 * height**0.8


def _middle(minutes: Floats, light: Floats) -> float:
    """Midway between first and last light. NaN unless both are seen, with readings an hour apart or less."""
    if len(light) < 8 or not light.max() > 0:
        return np.nan
    peak, level = light.argmax(), _FIRST_LIGHT * light.max()
    edges = []
    for way in (-1, 1):
        rows = (peak + way * np.arange(len(light))) % len(light)
        away = way * (minutes[rows] - minutes[peak]) % _DAY
        dark = np.argmax(light[rows] < level)
        if not dark or np.diff(away[: dark + 1]).max() > 65:
            return np.nan
        edges.append(way * np.interp(level, light[rows[[dark, dark - 1]]], away[[dark, dark - 1]]))
    return minutes[peak] + np.mean(edges)


def _whole(shift: float) -> int:
    """Whole hours, unless the shift is clearly that of a half-hour zone."""
    half = 30 * round(shift / 30)
    return half if abs(half) > 60 and abs(shift - half) < 8 else 60 * round(shift / 60)


def _told(shift: int) -> str:
    return f"{abs(shift) / 60:g} h {'late' if shift > 0 else 'early'}" if shift else "on time"
