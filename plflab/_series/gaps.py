"""Filling the gaps of a record of whole days."""

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats


def in_short_gap(values: Floats, longest: int) -> Bools:
    """Which values are missing in a run of at most ``longest``."""
    missing = np.isnan(values)
    run = np.cumsum(~missing)
    return missing & (np.bincount(run, weights=missing)[run] <= longest)


def filled(values: Floats, per_day: int, short_gap: int) -> Floats:
    """Short gaps take the previous value (Prusty 2019, section 2.2.2.1); long ones that of the day before.

    The previous value would keep a PV array at its noon output, or at zero, for days. Where nothing comes
    before a gap, what follows it is used in the same way.
    """
    previous = pd.Series(values).ffill().bfill().to_numpy()
    days = np.where(in_short_gap(values, short_gap), previous, values).reshape(-1, per_day)
    same_hour = pd.DataFrame(days).ffill().bfill().to_numpy().ravel()
    # An hour that no day has can only take the previous value.
    return np.where(np.isnan(same_hour), previous, same_hour)
