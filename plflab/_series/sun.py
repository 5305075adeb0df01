"""Where the sun stands, seen from a PV array."""

from typing import Any

import numpy as np
import pandas as pd

from plflab._core.values import is_real
from plflab.errors import PlflabError

_RANGES = {"latitude": (-90, 90), "longitude": (-180, 180), "tilt": (0, 180), "azimuth": (0, 360)}


def sun_angles(
    starts: pd.Index, *, latitude: float, longitude: float, tilt: float, azimuth: float, interval: Any = "1h"
) -> pd.DataFrame:
    """The sun's ``elevation``, ``azimuth`` and ``incidence`` on the array, in degrees, from pvlib.

    Parameters
    ----------
    starts
        The starts of the intervals, with a time zone. The angles are those at their middles.
    latitude, longitude
        Degrees, positive to the north and to the east.
    tilt, azimuth
        Of the array: degrees from the horizontal, and clockwise from north (180 faces south).
    interval
        The length of an interval; ``"0h"`` for instants.
    """
    from pvlib import irradiance, solarposition

    for (name, (low, high)), value in zip(_RANGES.items(), (latitude, longitude, tilt, azimuth), strict=True):
        if not (is_real(value) and low <= value <= high):
            raise PlflabError(f"{name} is {value!r}; give degrees from {low} to {high}.")
    if not isinstance(starts, pd.DatetimeIndex) or starts.tz is None:
        raise PlflabError(
            "The sun's position needs an index of times with a time zone; read the data with "
            "plflab.read_timeseries, or call .tz_localize on it."
        )
    try:
        half = pd.Timedelta(interval) / 2
        if is_real(interval) or not pd.Timedelta(0) <= half < pd.Timedelta("12h"):
            raise ValueError
    except (ValueError, TypeError):
        raise PlflabError(
            f"interval is {interval!r}; give a length below a day, such as '1h' or '15min'."
        ) from None
    sun = solarposition.get_solarposition(starts + half, latitude, longitude)
    incidence = irradiance.aoi(tilt, azimuth, sun.zenith.to_numpy(), sun.azimuth.to_numpy())
    return pd.DataFrame(
        np.c_[sun.elevation, sun.azimuth, incidence], starts, ["elevation", "azimuth", "incidence"]
    )
