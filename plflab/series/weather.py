"""PV output from irradiance, air temperature and wind (Prusty 2019, Fig. 4.16)."""

from __future__ import annotations

from datetime import timedelta
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from plflab._core.values import as_floats, is_real
from plflab.errors import PlflabError, first_few, suggest, warn
from plflab.series.pv import sun_angles
from plflab.series.solar_noon import clock_fault

# pvlib's names, and the range outside which a value must be a missing-value mark or in another unit
_COLUMNS = {
    "dni": (-50, 2000),
    "dhi": (-50, 2000),
    "ghi": (-50, 2000),
    "temp_air": (-90, 70),
    "wind_speed": (0, 90),
}
_REFERENCE_C = 25.0


def pv_from_weather(
    weather: pd.DataFrame,
    *,
    latitude: float,
    longitude: float,
    tilt: float,
    azimuth: float,
    area_m2: float,
    efficiency: float,
    temperature_coefficient: float = 0.0045,
    sky: Literal["printed", "king", "isotropic"] = "printed",
    interval: str | timedelta = "1h",
) -> pd.DataFrame:
    """Calculate the DC output of a fixed PV array from irradiance, air temperature and wind speed.

    The irradiance r on the array is the sum of its direct, reflected and diffuse parts. Then::

        cell temperature = r exp(-2.81 - 0.0455 wind speed) + air temperature
        eta = efficiency (1 - temperature_coefficient (cell temperature - 25 °C))
        P = r area eta

    A warning tells when ``ghi`` is not centred on the site's solar noon, and how to correct its times.

    Parameters
    ----------
    weather : pandas.DataFrame
        The direct normal, diffuse horizontal and global horizontal irradiance ``dni``, ``dhi`` and ``ghi``
        (W/m²), ``temp_air`` (°C) and ``wind_speed`` (m/s), on interval starts with a time zone.
    latitude, longitude : float
        The site in degrees, positive to the north and to the east.
    tilt : float
        The array's angle from the horizontal, in degrees.
    azimuth : float
        The direction that the array faces, in degrees clockwise from north, so that 180 is south.
    area_m2 : float
        The area of the modules, in m².
    efficiency : float
        Their efficiency at 25 °C, as a fraction.
    temperature_coefficient : float, default 0.0045
        The relative fall of the efficiency per kelvin.
    sky : {"printed", "king", "isotropic"}, default "printed"
        The model of diffuse light. ``"printed"`` is the thesis's formula. It looks like King's model with
        its angle in radians in place of degrees, which almost removes the brightening term. ``"king"``
        has the angle in degrees, and ``"isotropic"`` has no such term.
    interval : str or datetime.timedelta, default "1h"
        The length of an interval. The sun's position is taken at its middle. Give ``"0h"`` for instants.

    Returns
    -------
    pandas.DataFrame
        The columns ``irradiance_w_m2`` (on the array), ``cell_c``, ``efficiency`` and ``p_kw``.
        They are NaN where the weather is NaN.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Fig. 4.16.

    Examples
    --------
    >>> import pandas as pd
    >>> from plflab import series
    >>> hour = pd.DatetimeIndex(["2024-06-21 11:30"], tz="UTC")
    >>> weather = pd.DataFrame({"dni": 800, "dhi": 100, "ghi": 815, "temp_air": 25, "wind_speed": 2}, hour)
    >>> site = {"latitude": 50, "longitude": 0, "tilt": 30, "azimuth": 180}
    >>> series.pv_from_weather(weather, **site, area_m2=50, efficiency=0.2)["p_kw"].round(1).tolist()
    [7.0]
    """
    dni, dhi, ghi, air_c, wind = _columns(weather)
    for name, value, low, high in (
        ("area_m2", area_m2, 0, np.inf),
        ("efficiency", efficiency, 0, 1),
        ("temperature_coefficient", temperature_coefficient, 0, 0.02),
    ):
        if not (is_real(value) and low <= value <= high):
            raise PlflabError(f"{name} is {value!r}; give a number from {low} to {high}, not a percentage.")
    sun = sun_angles(
        weather.index, latitude=latitude, longitude=longitude, tilt=tilt, azimuth=azimuth, interval=interval
    )
    brightening = {
        "printed": -(0.012 * np.radians(sun.elevation) + 0.0212),
        "king": 0.012 * (90 - sun.elevation) - 0.04,
        "isotropic": 0.0,
    }
    if not isinstance(sky, str) or sky not in brightening:
        raise PlflabError(f"There is no sky model {sky!r}; {suggest(sky, brightening)}")
    flat = partial(sun_angles, latitude=latitude, longitude=longitude, tilt=0, azimuth=180, interval="0h")
    if fault := clock_fault(pd.Series(ghi, weather.index), flat, interval, "The irradiance ghi"):
        warn(fault)

    cos_tilt = np.cos(np.radians(tilt))
    direct = np.maximum(dni * np.cos(np.radians(sun.incidence)), 0)  # none from behind the array
    reflected = 0.1 * ghi * (1 - cos_tilt)  # from ground with an albedo of 0.2
    diffuse = np.maximum(0.5 * (dhi * (1 + cos_tilt) + ghi * brightening[sky] * (1 - cos_tilt)), 0)
    irradiance = np.maximum(direct + reflected + diffuse, 0)
    cell_c = irradiance * np.exp(-2.81 - 0.0455 * wind) + air_c  # Sandia's model for an insulated back
    warm = efficiency * (1 - temperature_coefficient * (cell_c - _REFERENCE_C))
    steps = {"irradiance_w_m2": irradiance, "cell_c": cell_c, "efficiency": warm}
    return pd.DataFrame(steps | {"p_kw": irradiance * area_m2 * warm / 1000})


def _columns(weather: pd.DataFrame) -> list[np.ndarray]:
    if missing := [name for name in _COLUMNS if name not in getattr(weather, "columns", ())]:
        raise PlflabError(
            f"The weather has no column {first_few(missing)}; give a DataFrame with {first_few(_COLUMNS)}."
        )
    columns = []
    for name, (low, high) in _COLUMNS.items():
        values = as_floats(weather[name], f"The values of {name}")
        if (bad := np.flatnonzero((values < low) | (values > high))).size:
            raise PlflabError(
                f"{name} is {values[bad[0]]:g} at {weather.index[bad[0]]}, outside {low} to {high}; "
                "check its unit, and replace missing-value marks by NaN."
            )
        columns.append(values)
    return columns
