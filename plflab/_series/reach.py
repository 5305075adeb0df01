"""How a regression reaches days without a measurement, and how well the record supports it there."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from plflab._core.types import Floats
from plflab._series.days import YEAR

MONTH = 30  # days
# The most leverage that a prediction may have: it is then as sure as the mean of four measurements.
MOST_LEVERAGE = 0.25


def ahead(design: Callable[[Floats], Floats], measured: Floats, days: Floats) -> Floats:
    """The regressors of later days, from a function that gives them with the trend taken at other days.

    The trend of the last measured year repeats, and the step back to its start fades within about a month.
    The step spans exactly a year, so it is the same however a fit divides the seasons between its terms.
    A shorter record has no year to repeat, and its trend stays where it ended.
    """
    last = np.full(days.size, measured[-1])
    if measured[-1] - measured[0] < YEAR - MONTH:
        return design(last)
    into_year = (days - last - 1) % YEAR + 1
    step_back = design(last) - design(last - YEAR)
    return design(last - YEAR + into_year) + step_back * np.exp(-into_year / MONTH)[:, None]


def leverages(known: Floats, wanted: Floats) -> Floats:
    """The largest leverage among the rows ``wanted``, for each leading part of the regressors ``known``.

    A row's leverage is the variance of its prediction over that of a measurement.
    """
    # The added rows give a huge leverage, and no error, where the record leaves a term open altogether.
    triangle = np.linalg.qr(np.vstack([known, 1e-9 * np.eye(known.shape[1])]), "r")
    parts = solve_triangular(triangle, wanted.T, trans="T") ** 2
    return np.asarray(parts.cumsum(axis=0).max(axis=1, initial=0))


def days_from_record(measured: Floats, days: Floats) -> Floats:
    """How far each day is from a time of year that was measured, in any year."""
    seen = np.unique(measured % YEAR)
    apart = np.abs((np.arange(YEAR)[:, None] - seen + YEAR // 2) % YEAR - YEAR // 2)
    return np.asarray(apart.min(axis=1)[days.astype(int) % YEAR])
