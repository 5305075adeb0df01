"""The New England system at each hour of the day, from the per-hour models of Prusty (2019), chapter 2."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd
import scipy

from plflab._core.types import AMBIENT, Floats, Net
from plflab._core.values import is_real, is_whole, short_repr
from plflab.cases.common import generator_inputs, load_input, load_row
from plflab.cases.prusty_39_bus import (
    LOAD_CV,
    PV_BUSES,
    THESIS_THERMAL,
    discrete_loads,
    heating_lines_only,
    network,
    with_ambient,
)
from plflab.datasets.catalogue import load as load_dataset
from plflab.errors import PlflabError, first_few
from plflab.powerflow.thermal import Thermal
from plflab.series.cleaned import Cleaned
from plflab.series.cleaning import clean
from plflab.series.hourly import HourlyFits, by_hour
from plflab.series.pv import fit_pv
from plflab.series.seasonal import M2_TERMS, fit_seasonal
from plflab.study.study import Study
from plflab.uncertainty.distributions import Discrete
from plflab.uncertainty.inputs import Input

_NOON = 12
_COMMON_DAYS = 365  # with fewer, a correlation between two records is taken as zero
_NAMES = {
    "pv": [f"PV {number + 1}" for number in range(len(PV_BUSES))],
    "temperature": [AMBIENT],
    "load": [f"load {bus}" for bus in LOAD_CV],
}


def new_england_day(
    penetration_percent: float = 10.0,
    *,
    pv: HourlyFits | None = None,
    load: HourlyFits | None = None,
    temperature: HourlyFits | None = None,
    hours: Iterable[int] = range(1, 25),
    pv_load_correlation: float = 0.3,
    dispatch: str = "load",
    thermal: Thermal | None = THESIS_THERMAL,
    enforce_q_lims: bool = False,
    threads: int | None = None,
) -> dict[int, Study]:
    """The study of ``new_england`` for each hour of the day.

    In each hour, an input's values are its mean plus the residuals of that hour's regression. The thesis
    proposes such studies but runs only noon, so there are no printed results. All default records are
    stand-ins: the PV sites and the load zones are synthetic, and the temperature was measured in Stockholm.
    The dispatch is plflab's own.

    Parameters
    ----------
    penetration_percent : float, default 10.0
        The mean output of the arrays at noon, in percent of the load at noon (eq. 3.21).
    pv, load, temperature : HourlyFits, default None
        Your own fits from ``series.by_hour``, with three, eight and one columns. A single column serves for
        all. The temperature is in °C. PV and load may have any unit, and need the hour ending at 12.
        None takes the default record.
    hours : list of int, default range(1, 25)
        The hours, each numbered by its end, so that noon is 12.
    pv_load_correlation : float, default 0.3
        The correlation between every array and every load. The default is the thesis's assumption.
    dispatch : {"load", "net load"}, default "load"
        With ``"load"``, the generators' schedules are proportional to the hour's mean load, and the slack
        makes room for all PV, as in the thesis. With ``"net load"``, they are proportional to the mean load
        minus the mean PV output.
    thermal : Thermal or None, default Thermal()
        The thermal model, as in ``new_england``. None gives the plain load flow.
    enforce_q_lims : bool, default False
        Whether generators keep their reactive limits.
    threads : int, default None
        The number of threads of the load flow, as in ``Study``.

    Returns
    -------
    dict
        A ``Study`` for each hour, as ``risk_by_hour`` takes them.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Chapter 2 and section 3.5.

    Examples
    --------
    >>> from plflab import cases
    >>> studies = cases.new_england_day(10, hours=[12])
    >>> len(studies[12].inputs)
    16
    """
    if not (is_real(penetration_percent) and penetration_percent >= 0):
        raise PlflabError(f"The penetration is {penetration_percent!r}; give a percentage of 0 or more.")
    if not (is_real(pv_load_correlation) and -1 <= pv_load_correlation <= 1):
        raise PlflabError(f"pv_load_correlation is {pv_load_correlation!r}; give a number from -1 to 1.")
    if dispatch not in ("load", "net load"):
        raise PlflabError(f"dispatch is {dispatch!r}; give 'load' or 'net load'.")
    chosen = list(hours) if np.iterable(hours) else []
    if not chosen or not all(is_whole(hour) and 1 <= hour <= 24 for hour in chosen):
        raise PlflabError(
            f"hours is {short_repr(chosen or hours)}; give a list of whole numbers from 1 to 24."
        )
    fits = {"pv": pv, "temperature": temperature, "load": load}

    net = network()  # set to each hour in turn; a study keeps its own copy
    thermal = heating_lines_only(net, thermal)
    loads, schedules = net.load[["p_mw", "q_mvar"]].copy(), net.gen.p_mw.copy()
    noon_mw = loads.p_mw[[load_row(net, bus) for bus in LOAD_CV]].to_numpy()
    noon_pv, noon_load = _values("pv", pv, _NOON).mean().sum(), _values("load", load, _NOON).mean()
    for name, mean in {"pv": noon_pv, **noon_load.to_dict()}.items():
        if not mean > 0:
            raise PlflabError(f"The record for {name} averages {mean:g} at noon; give one that is positive.")
    factors = {
        "pv": penetration_percent / 100 * loads.p_mw.sum() / noon_pv,
        "temperature": 1.0,
        "load": noon_mw / noon_load,
    }
    discrete, paired = discrete_loads(net)

    studies = {}
    for hour in chosen:
        values = {kind: _values(kind, fits[kind], hour) * factors[kind] for kind in fits}
        level = values["load"].mean().sum() / noon_mw.sum()
        displaced = values["pv"].mean().sum() / loads.p_mw.sum() if dispatch == "net load" else 0.0
        net.load[loads.columns] = level * loads
        net.gen["p_mw"] = max(level - displaced, 0.0) * schedules
        inputs = _inputs(net, values, discrete, level)
        matrix = scipy.linalg.block_diag(_correlations(values, pv_load_correlation), paired)
        studies[int(hour)] = with_ambient(
            net, inputs, correlation=matrix, enforce_q_lims=enforce_q_lims, thermal=thermal, threads=threads
        )
    return studies


def _inputs(net: Net, values: dict[str, pd.DataFrame], discrete: list[Input], level: float) -> list[Input]:
    """The inputs in the order of ``new_england``. The ``discrete`` loads are scaled to the hour's level."""
    measured = {name: days.dropna() for frame in values.values() for name, days in frame.items()}
    inputs = generator_inputs(range(len(PV_BUSES)), [measured[name] for name in _NAMES["pv"]], _NAMES["pv"])
    inputs.append(Input(AMBIENT, None, measured[AMBIENT]))
    inputs += [load_input(net, bus, "", measured[f"load {bus}"]) for bus in LOAD_CV]
    for each in discrete:
        distribution = Discrete(level * each.distribution.values, each.distribution.probabilities)
        inputs.append(Input(each.column, each.row, distribution, name=each.name))
    return inputs


def _correlations(values: dict[str, pd.DataFrame], pv_load: float) -> Floats:
    """Measured on the days that two records share, but for the one between PV and load."""
    matrix = pd.concat(values.values(), axis=1, sort=True).corr(min_periods=_COMMON_DAYS)
    for frame in values.values():
        matrix.loc[frame.columns, frame.columns] = frame.corr()
    matrix.loc[_NAMES["pv"], _NAMES["load"]] = matrix.loc[_NAMES["load"], _NAMES["pv"]] = pv_load
    # An array in the dark is a constant, which has no correlation.
    varies = np.concatenate([frame.nunique() > 1 for frame in values.values()])
    array = np.where(np.outer(varies, varies), matrix.fillna(0).clip(-1, 1), 0.0)
    np.fill_diagonal(array, 1)
    return array


def _values(kind: str, fits: HourlyFits | None, hour: int) -> pd.DataFrame:
    """The hour's mean plus its residuals, as dates x inputs."""
    fits = _default(kind, hour) if fits is None else fits
    if not isinstance(fits, HourlyFits):
        raise PlflabError(f"{kind} is {short_repr(fits)}; give what plflab.series.by_hour returns.")
    if hour not in fits.fits:
        raise PlflabError(
            f"{kind} has fits for the hours {first_few(fits.fits, 24)}; fit the hour {hour} too."
        )
    bounds = None
    if kind == "pv":
        # The fits know no rating, and the most that this hour ever gave is the tighter bound anyway.
        bounds = (0, [max(fit.observed.max(), 0) for fit in fits.fits[hour].values()])
    frame, names = fits.values(hour, bounds=bounds), _NAMES[kind]
    if frame.shape[1] not in (1, len(names)):
        wanted = "one" if len(names) == 1 else f"one or {len(names)}"
        raise PlflabError(
            f"{kind} has the {frame.shape[1]} columns {first_few(frame)}; fit {wanted} of them."
        )
    dates = pd.DatetimeIndex(frame.index).tz_localize(None).normalize()
    return pd.DataFrame(np.broadcast_to(frame, (len(frame), len(names))), dates, names)


@cache
def _default(kind: str, hour: int) -> HourlyFits:
    """Eq. 2.1 for PV. Load and temperature get model M2, from which Table 3.3's correlations come."""
    cleaned, sites = _record(kind)
    if kind == "pv":
        geometry = sites.drop(columns="rating")
        return by_hour(cleaned, lambda daily: fit_pv(daily, **geometry.loc[daily.name]), [hour])
    return by_hour(cleaned, lambda daily: fit_seasonal(daily, *M2_TERMS[kind]), [hour])


@cache
def _record(kind: str) -> tuple[Cleaned, pd.DataFrame]:
    dataset = load_dataset({"pv": "pv-sites-synthetic", "load": "zonal-load-synthetic"}.get(kind, kind))
    return clean(dataset.frame[["stockholm"]] if kind == "temperature" else dataset.frame), dataset.sites
