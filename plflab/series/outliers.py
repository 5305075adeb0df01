"""Values that cannot be true: beyond physical bounds, or far from everything else in the record."""

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats

# What loggers write for "no reading". Each can also be a true value, so it must lie outside the rest too.
_MARKS = [999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535]
_MARKS += [-99, -99.9, -32768, *(-mark for mark in _MARKS)]
_FEWEST = 24  # values, below which a record says too little about what is usual


def within(values: Floats, low: float, high: float) -> Floats:
    """A value just beyond a bound, like an inverter's draw at night, goes onto it; one far beyond is NaN."""
    finite = np.where(np.isfinite(values), values, np.nan)
    clipped = np.clip(finite, low, high)
    inside = finite[finite == clipped]
    first, last = _usual_range(inside) if inside.size else (0, 0)
    return np.where(abs(finite - clipped) <= 0.05 * (last - first), clipped, np.nan)


def spikes(values: Floats, factor: float, lag: int = 1) -> Bools:
    """Which values are missing-value marks, far outside the record's range, or far from their neighbours.

    The yardsticks are the record's own extremes, not its typical scatter: beside the scatter of a clear day
    every cloud is an outlier, but no cloud is five times the largest changes that clouds make.
    ``lag`` is the number of readings in an hour.
    """
    marked = np.isin(values, _MARKS)
    others = values[~marked & ~np.isnan(values)]
    if others.size < _FEWEST:
        return np.zeros(len(values), bool)
    low, high = _usual_range(others)
    beyond = np.maximum(low - values, values - high)
    found = marked & ((beyond > (high - low) / 4) | ((values < 0) & (low >= 0)))

    # Zeros are left out of the yardsticks, or a charger that is mostly idle would have none.
    active = others[others != 0]
    if active.size >= _FEWEST:
        first, last = _usual_range(active)
        low, high = min(low, first), max(high, last)
        if high > low:
            found |= np.maximum(low - values, values - high) > factor * (high - low)

    rest = pd.Series(np.where(found, np.nan, values))
    neighbours = rest.rolling(7, center=True, min_periods=4).median()
    found |= ((rest - neighbours).abs() > factor * _large_change(rest, lag)).to_numpy()

    # A load that has lost a digit falls by less than its own size, so it shows in ratios, not in differences.
    # Ratios mean something only in a record that stays well clear of zero.
    if low > high / 10 > 0:
        ratio = np.exp(min(factor * _large_change(np.log(rest.where(rest > 0)), lag), 100))
        # In coarse readings, such as wind in whole m/s, a zero may be only one step below its neighbours.
        step = np.diff(np.unique(others)).min(initial=high)
        found |= ((rest < low / 2) & (neighbours >= low) & (rest + step < neighbours / ratio)).to_numpy()
    return found


def _large_change(values: pd.Series, lag: int) -> float:
    """The top of the usual changes within an hour; infinite if too few are known."""
    changes = values.diff(lag).abs().to_numpy()
    changes = changes[changes > 0]
    return _usual_range(changes)[1] if changes.size >= _FEWEST else np.inf


def _usual_range(values: Floats) -> tuple[float, float]:
    """The range without the outer 1 % on each side, and in a short record without the outer four values."""
    outer = max(len(values) // 100, min(4, len(values) // 8))
    ordered = np.partition(values, [outer, -1 - outer])
    return ordered[outer], ordered[-1 - outer]
