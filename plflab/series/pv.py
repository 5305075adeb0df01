"""The sun's position, and the regression of PV output on it (Prusty 2019, eq. 2.1)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.types import Floats
from plflab._core.values import is_real
from plflab.errors import PlflabError, suggest, warn
from plflab.series.days import YEAR, as_daily
from plflab.series.regression import Fit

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


REGRESSORS = ("elevation", "azimuth", "incidence", "day", "day_squared")  # T1 to T5
_WEAKEST_FIRST = ("day_squared", "day", "azimuth", "elevation", "incidence")


class PVFit(Fit):
    """What ``fit_pv`` returns: a ``Fit`` that also has ``regressors`` and ``coefficients``."""

    def __init__(self, observed: pd.Series, site: dict[str, Any], regressors: list[str]) -> None:
        self._site, self.regressors = site, regressors
        self._sun = sun_angles(observed.index, **site)
        super().__init__(observed)

    def _design(self, index: pd.Index, days: Floats, trend_days: Floats) -> pd.DataFrame:
        angles = self._sun if index is self.observed.index else sun_angles(index, **self._site)
        elevation, azimuth, incidence = np.radians(angles.to_numpy().T)
        terms = {
            "elevation": np.sin(elevation),
            # Equal to the sine of eq. 2.5's angle from south: positive before noon, in both hemispheres.
            "azimuth": np.sin(azimuth),
            "incidence": np.cos(incidence),
            "day": trend_days / YEAR,  # in years, so that all columns have a similar size
            "day_squared": (trend_days / YEAR) ** 2,
        }
        used = {name: terms[name] for name in self.regressors}
        if self._site["tilt"] == 0 and "elevation" in used:  # on a flat array the two are the same
            used.pop("incidence", None)
        return pd.DataFrame(used | {"constant": 1.0}, index)

    @cached_property
    def _forecaster(self) -> "PVFit":
        """Within a few months the sun's angles and the trend all look alike, so the weakest terms go."""
        fit = self
        while fit.regressors and not fit._can_forecast():
            weakest = min(fit.regressors, key=_WEAKEST_FIRST.index)
            fit = PVFit(self.observed, self._site, [name for name in fit.regressors if name != weakest])
        return fit

    def _doubts(self, index: pd.Index, days: Floats) -> list[str]:
        doubts = super()._doubts(index, days)
        if (kept := self._forecaster.regressors) != self.regressors:
            doubts.append(
                "The record covers too little of the year to tell the regressors apart, so the forecast uses "
                f"only {', '.join(kept) or 'the mean'}; give a whole year, or regressors={kept}."
            )
        return doubts

    @property
    def coefficients(self) -> pd.Series:
        """The parameters of eq. 2.1 in the unit of the data; the trend's per day and per day squared."""
        found = self.ols.params.reindex([*self.regressors, "constant"], fill_value=0.0)
        return found / [{"day": YEAR, "day_squared": YEAR**2}.get(name, 1) for name in found.index]

    def __repr__(self) -> str:
        terms = ", ".join(self.regressors) or "a constant"
        return f"<PVFit on {terms}: CV {self.cv_percent:.2f} %, BIC {self.bic:.1f}>"


def fit_pv(
    daily: Any,
    *,
    latitude: float,
    longitude: float,
    tilt: float,
    azimuth: float,
    regressors: Sequence[str] = REGRESSORS,
    interval: Any = "1h",
) -> PVFit:
    """Split the PV output of one hour of the day into what the sun's path and ageing explain, and a residual.

    Parameters
    ----------
    daily
        A Series with one value a day, on the time-zone-aware starts of that hour.
    latitude, longitude, tilt, azimuth, interval
        As in ``sun_angles``.
    regressors
        Any of ``"elevation"`` and ``"azimuth"`` (their sines), ``"incidence"`` (its cosine), ``"day"`` and
        ``"day_squared"``. ``["elevation"]`` alone is the rival model that Prusty (2019) compares with.
    """
    chosen = list(regressors) if np.iterable(regressors) and not isinstance(regressors, str) else [regressors]
    for name in [name for name in chosen if name not in REGRESSORS][:1]:
        raise PlflabError(f"There is no regressor {name!r}; {suggest(name, REGRESSORS)}")
    site = {
        "latitude": latitude,
        "longitude": longitude,
        "tilt": tilt,
        "azimuth": azimuth,
        "interval": interval,
    }
    observed = as_daily(daily)
    fit = PVFit(observed, site, [name for name in REGRESSORS if name in chosen])
    fit._check_gaps()
    # Some meters show a little standby power at night, but not steadily more than its own scatter.
    if fit._sun.elevation.max() < -6 and observed.quantile(0.25) > 0.25 * observed.std() > 0:
        warn(
            f"The array produces on most days at {observed.index[0]:%H:%M}, when the sun is always below the "
            "horizon; check the time zone, the times in the index, and the sign of the longitude."
        )
    return fit
