"""Small time series with known answers, and pandapower's own time series as the reference."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import timeseries
from reference import feeder, two_buses

import plflab

# Behind the reactance of two_buses, a load of LOW keeps 0.95 pu, HIGH does not, and TOO_MUCH has no solution.
LOW, HIGH, TOO_MUCH = 0.1, 0.7, 5.0


def hours(count, start="2025-01-06", **options):
    return pd.date_range(start, periods=count, **{"freq": "h", **options})


def of_loads(loads, times=None, **options):
    """The result for a load of (steps,) or (paths, steps), in which only the voltage can break a limit."""
    net, loads = two_buses(), np.asarray(loads, float)
    times = hours(loads.shape[-1]) if times is None else times
    return plflab.run_timeseries(net, {"load.p_mw": loads[..., None]}, index=times, **options)


def of_flags(flags, times=None, **options):
    return of_loads(np.where(flags, HIGH, LOW), times, **options)


def with_battery(**columns):
    net = feeder()
    pp.create_sgen(net, 3, 0)
    pp.create_storage(net, 3, **{"p_mw": 0, "max_e_mwh": 8, "max_p_mw": 2, "soc_percent": 50, **columns})
    return net


def wandering(shape, memory=0.9, seed=0):
    """A stationary normal AR(1) process along the last axis."""
    values = np.random.default_rng(seed).standard_normal(shape)
    for step in range(1, values.shape[-1]):
        values[..., step] = memory * values[..., step - 1] + np.sqrt(1 - memory**2) * values[..., step]
    return values


def by_pandapower(net, profiles, variables):
    """The columns that its run_timeseries logs, as arrays of (steps, rows)."""
    net = copy.deepcopy(net)
    for column, frame in profiles.items():
        source, labels = timeseries.DFData(frame.reset_index(drop=True)), list(frame.columns)
        pp.control.ConstControl(net, *column.split("."), labels, labels, source)
    steps = range(len(frame))
    logged = [tuple(each.split(".")) for each in variables]
    writer = timeseries.OutputWriter(net, steps, output_path=None, log_variables=logged)
    with warnings.catch_warnings(action="ignore"):
        timeseries.run_timeseries(net, steps, verbose=False, numba=False, lightsim2grid=False)
    return {each: writer.output[each].to_numpy(float) for each in variables}
