"""The sun's position, and the regression of PV output on it (Prusty 2019, eq. 2.1)."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import timedelta
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.types import Floats
from plflab._core.values import is_real
from plflab.errors import PlflabError, suggest, warn
from plflab.series.cleaned import Origin
from plflab.series.days import YEAR, as_daily, day_numbers
from plflab.series.regression import Fit, least_squares
from plflab.series.solar_noon import clock_fault

_RANGES = {"latitude": (-90, 90), "longitude": (-180, 180), "tilt": (0, 180), "azimuth": (0, 360)}


def sun_angles(
    starts: pd.Index,
    *,
    latitude: float,
    longitude: float,
    tilt: float,
    azimuth: float,
    interval: str | timedelta = "1h",
) -> pd.DataFrame:
    """Calculate the sun's position, and the angle at which its light meets a fixed array.

    With the declination D (eq. 2.6) and the hour angle H (eqs 2.7 to 2.10)::

        sin(elevation) = sin(latitude) sin(D) + cos(latitude) cos(D) cos(H)           (2.4)
        sin(sun's azimuth) = -sin(H) cos(D) / cos(elevation)                          (2.5, 2.11)
        cos(incidence) = sin(elevation) cos(tilt)
                         + cos(elevation) sin(tilt) cos(azimuth - sun's azimuth)      (2.12)

    The angles come from pvlib, because the thesis's short formulas fail in the southern hemisphere and in
    half-hour time zones.

    Parameters
    ----------
    starts : pandas.DatetimeIndex
        The starts of the intervals, with a time zone.
    latitude, longitude : float
        The site in degrees, positive to the north and to the east.
    tilt : float
        The array's angle from the horizontal, in degrees.
    azimuth : float
        The direction that the array faces, in degrees clockwise from north, so that 180 is south.
    interval : str or datetime.timedelta, default "1h"
        The length of an interval. The sun's position is taken at its middle. Give ``"0h"`` for instants.

    Returns
    -------
    pandas.DataFrame
        The sun's ``elevation``, its ``azimuth`` clockwise from north, and its ``incidence`` on the array,
        all in degrees.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Section 2.2.2.3.

    Examples
    --------
    >>> import pandas as pd
    >>> from plflab import series
    >>> starts = pd.DatetimeIndex(["2024-06-21 11:30", "2024-12-21 11:30"], tz="UTC")
    >>> sun = series.sun_angles(starts, latitude=50, longitude=0, tilt=30, azimuth=180)
    >>> sun["elevation"].round().tolist()
    [63.0, 17.0]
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
    return sun[["elevation", "azimuth"]].set_axis(starts).assign(incidence=incidence)


REGRESSORS = ("elevation", "azimuth", "incidence", "day", "day_squared")  # T1 to T5
_WEAKEST_FIRST = ("day_squared", "day", "azimuth", "elevation", "incidence")


def pv_regressors(sun: pd.DataFrame, days: Floats, chosen: list[str], tilt: float) -> pd.DataFrame:
    """The chosen regressors of eq. 2.1, and its constant.

    T1 = sin(elevation), T2 = sin(azimuth), T3 = cos(incidence), T4 = day and T5 = day^2.
    """
    elevation, azimuth, incidence = np.radians(sun.to_numpy().T)
    terms = {
        "elevation": np.sin(elevation),
        # Equal to the sine of eq. 2.5's angle from south: positive before noon, in both hemispheres.
        "azimuth": np.sin(azimuth),
        "incidence": np.cos(incidence),
        "day": days / YEAR,  # in years, so that all columns have a similar size
        "day_squared": (days / YEAR) ** 2,
    }
    used = {name: terms[name] for name in chosen}
    if tilt == 0 and "elevation" in used:  # on a flat array the two are the same
        used.pop("incidence", None)
    return pd.DataFrame(used | {"constant": 1.0}, sun.index)


class PVFit(Fit):
    """The regression of PV output on the sun's path and on time. ``fit_pv`` returns it.

    Attributes
    ----------
    observed, fitted, residuals : pandas.Series
        The data, its predictable part and its uncertain part, with observed = fitted + residuals. A day
        without a measurement has a fitted value, and NaN as its residual.
    ols : statsmodels.regression.linear_model.RegressionResults
        The fit as statsmodels reports it, for standard errors and diagnostics.
    regressors : list of str
        The names of the regressors that were used.

    Examples
    --------
    >>> from plflab import datasets, series
    >>> power = series.clean(datasets.load("pv").frame).daily(8)["golden"]  # 7:00 to 8:00
    >>> fit = series.fit_pv(power, latitude=39.7, longitude=-105.2, tilt=45, azimuth=158)
    >>> list(fit.coefficients.index)
    ['elevation', 'azimuth', 'incidence', 'day', 'day_squared', 'constant']
    """

    def __init__(
        self, observed: pd.Series, terms: pd.DataFrame, ols: Any, site: dict[str, Any], regressors: list[str]
    ) -> None:
        super().__init__(observed, terms, ols)
        self._site, self.regressors = site, regressors

    def _design(self, index: pd.Index, days: Floats, trend_days: Floats) -> pd.DataFrame:
        return pv_regressors(sun_angles(index, **self._site), trend_days, self.regressors, self._site["tilt"])

    @cached_property
    def _forecaster(self) -> PVFit:
        """Within a few months the sun's angles and the trend all look alike, so the weakest terms go."""
        if not self.regressors or self._can_forecast():
            return self
        weakest = min(self.regressors, key=_WEAKEST_FIRST.index)
        kept, site = [name for name in self.regressors if name != weakest], self._site
        terms = pv_regressors(sun_angles(self.observed.index, **site), self._days, kept, site["tilt"])
        return PVFit(self.observed, terms, least_squares(self.observed, terms), site, kept)._forecaster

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
    daily: pd.Series | ArrayLike,
    *,
    latitude: float,
    longitude: float,
    tilt: float,
    azimuth: float,
    regressors: Sequence[str] = REGRESSORS,
    interval: str | timedelta = "1h",
) -> PVFit:
    """Split the PV output of one hour of the day into what the sun's path and ageing explain, and a residual.

    The parameters a to f of this model are found by least squares (eqs 2.2 and 2.3)::

        P = a sin(elevation) + b sin(sun's azimuth) + c cos(incidence)
            + d day + e day^2 + f + residual                                (2.1)

    If ``daily`` comes from ``Cleaned.daily``, a warning tells when that record is not centred on the site's
    solar noon, and how to correct its times.

    Parameters
    ----------
    daily : pandas.Series
        One value a day, on the starts of that hour with a time zone. NaN marks a gap.
    latitude, longitude : float
        The site in degrees, positive to the north and to the east.
    tilt : float
        The array's angle from the horizontal, in degrees.
    azimuth : float
        The direction that the array faces, in degrees clockwise from north, so that 180 is south.
    regressors : list of str, default all five
        Any of ``"elevation"``, ``"azimuth"``, ``"incidence"``, ``"day"`` and ``"day_squared"``.
        ``["elevation"]`` alone is the rival model that the thesis compares with.
    interval : str or datetime.timedelta, default "1h"
        The length of an interval. The sun's position is taken at its middle. Give ``"0h"`` for instants.

    Returns
    -------
    PVFit
        The ``fitted`` part, the ``residuals`` (eq. 2.13), the ``coefficients`` and a ``forecast``.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Section 2.2.2.3.

    Examples
    --------
    >>> from plflab import datasets, series
    >>> power = series.clean(datasets.load("pv").frame).daily(8)["golden"]  # 7:00 to 8:00
    >>> fit = series.fit_pv(power, latitude=39.7, longitude=-105.2, tilt=45, azimuth=158)
    >>> print(f"{power.std():.2f} kW before, {fit.residuals.std():.2f} kW after")
    0.53 kW before, 0.42 kW after
    """
    observed, chosen = as_daily(daily), _checked(regressors)
    site: dict[str, Any] = {"latitude": latitude, "longitude": longitude, "tilt": tilt, "azimuth": azimuth}
    site["interval"] = interval

    sun = sun_angles(observed.index, **site)  # eqs 2.4 to 2.12
    terms = pv_regressors(sun, day_numbers(observed.index), chosen, tilt)  # T1 to T5 of eq. 2.1
    ols = least_squares(observed, terms)  # eqs 2.2 and 2.3
    fit = PVFit(observed, terms, ols, site, chosen)  # the residuals, eq. 2.13

    fit._check_gaps()
    if fault := _clock_fault(daily, observed, site):
        warn(fault)
    else:
        _check_night(observed, sun)
    return fit


def _clock_fault(daily: Any, observed: pd.Series, site: dict[str, Any]) -> str | None:
    """One hour cannot show where noon is, so the record that it was taken from is checked."""
    origin = getattr(daily, "attrs", {}).get("origin")
    if not isinstance(origin, Origin) or list(origin.hourly.columns).count(observed.name) != 1:
        return None
    record = origin.hourly[observed.name]
    # Values that were moved in time or replaced are no longer that record's. Another unit does no harm.
    pairs = pd.DataFrame({"now": observed, "then": record.reindex(observed.index)}).dropna()
    if pairs.empty or not (pairs.now.equals(pairs.then) or pairs.corr().iloc[0, 1] > 0.999):
        return None
    first, last = pairs.index[[0, -1]].tz_convert(record.index.tz).strftime("%Y-%m-%d")
    key = (observed.name, first, last, *site.values())
    if key not in origin.findings:
        instants: dict[str, Any] = site | {"interval": "0h"}
        sun, what = partial(sun_angles, **instants), f"The output of {observed.name!r}"
        origin.findings[key] = clock_fault(record.loc[first:last], sun, site["interval"], what)
    return origin.findings[key]


def _checked(regressors: Any) -> list[str]:
    chosen = list(regressors) if np.iterable(regressors) and not isinstance(regressors, str) else [regressors]
    if unknown := [name for name in chosen if name not in REGRESSORS]:
        raise PlflabError(f"There is no regressor {unknown[0]!r}; {suggest(unknown[0], REGRESSORS)}")
    return [name for name in REGRESSORS if name in chosen]


def _check_night(observed: pd.Series, sun: pd.DataFrame) -> None:
    # Some meters show a little standby power at night, but not steadily more than its own scatter.
    if sun.elevation.max() < -6 and observed.quantile(0.25) > 0.25 * observed.std() > 0:
        warn(
            f"The array produces on most days at {observed.index[0]:%H:%M}, when the sun is always below the "
            "horizon; check the time zone, the times in the index, and the sign of the longitude."
        )
