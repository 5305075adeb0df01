"""The seven-day week, which no harmonic of a 365-day year keeps step with."""

import numpy as np
import pandas as pd

from plflab._core.types import Floats, Ints
from plflab.series.days import YEAR, day_numbers

WEEK = 7
_LEAP_CYCLE = 4 * YEAR
_MARKED = 0.05  # the share of the variance from which a week in residuals matters


def weekday(index: pd.Index, days: Floats) -> Ints:
    """From 0 to 6: by the calendar if there are dates, and otherwise by the day number."""
    return np.asarray(index.dayofweek if isinstance(index, pd.DatetimeIndex) else days % WEEK, np.int64)


def measured_weekdays(observed: pd.Series) -> Ints:
    return np.unique(weekday(observed.index, day_numbers(observed.index))[observed.notna().to_numpy()])


def contrasts(observed: pd.Series, index: pd.Index, days: Floats, wanted: bool | None) -> pd.DataFrame:
    """Regressors for the weekdays' differences from their mean, if they are wanted.

    A weekday that was never observed gets that mean.
    """
    seen, on = measured_weekdays(observed) if wanted else np.empty(0), weekday(index, days)
    columns = {f"weekday {day}": (on == day).astype(float) - (on == seen[0]) for day in seen[1:]}
    return pd.DataFrame(columns, index, dtype=float)


def is_weekly(harmonic: int) -> bool:
    """Whether it lies next to one, two or three waves a week."""
    return any(abs(harmonic - waves * YEAR / WEEK) < 1.5 for waves in (1, 2, 3))


def slips(observed: pd.Series, days: Floats) -> bool:
    """Whether the week in a record without dates fits clearly better if it skips a day every fourth year."""
    quick = (observed - observed.rolling(WEEK, center=True, min_periods=1).mean()).to_numpy()
    values, numbers = quick[~np.isnan(quick)], days[~np.isnan(quick)].astype(np.int64)
    skipping = (
        _gain(values, (numbers + (numbers - leap_day) // _LEAP_CYCLE) % WEEK)
        for leap_day in range(0, _LEAP_CYCLE, WEEK)
    )
    return max(skipping) > max(_gain(values, numbers % WEEK), 0) + 3 * np.log(values.size)


def repeats(residuals: Floats, weekdays: Ints, added: Floats, added_weekdays: Ints) -> bool:
    """Whether the residuals have a marked weekly pattern which the values added to them have too."""
    means = _means(residuals, weekdays)
    if added.size < WEEK or _gain(residuals, weekdays) <= 0 or means.var() < _MARKED * residuals.var():
        return False
    design = np.c_[means[added_weekdays], np.vander(np.linspace(-1, 1, added.size), 3)]
    return bool(np.linalg.lstsq(design, added, rcond=None)[0][0] > 0.5)


def _means(values: Floats, weekdays: Ints) -> Floats:
    """Each weekday's mean, less the mean of all."""
    counts = np.bincount(weekdays, minlength=WEEK).clip(1)
    return np.asarray(np.bincount(weekdays, values - values.mean(), WEEK) / counts)


def _gain(values: Floats, weekdays: Ints) -> float:
    """How far a mean for each weekday lowers the BIC. It is positive if the values have a week."""
    before, after = values.var(), (values - _means(values, weekdays)[weekdays]).var()
    fall = np.log(before / max(after, 1e-12 * before)) if before else 0.0
    return float(values.size * fall - (WEEK - 1) * np.log(values.size))
