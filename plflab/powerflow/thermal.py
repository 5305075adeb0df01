"""The thermal model of lines and transformers (Prusty 2019, eqs 3.1 to 3.8): parameters and ambient."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.rows import by_table, overridden
from plflab._core.types import AMBIENT, Floats, Net
from plflab._core.values import is_real, short_repr
from plflab.errors import PlflabError, first_few, warn
from plflab.io.networks.ratings import is_rated
from plflab.powerflow.inputs import AIR, Inputs

# One number for all branches, or for each table a number, one for each row, or some by row label
ByBranch: TypeAlias = float | Mapping[str, ArrayLike | Mapping[int, float]]

HEATED = ("line", "trafo", "trafo3w")
AIR_COLUMNS = tuple(f"{table}.{AIR}" for table in HEATED)

MELTING_C = 660.0  # of aluminium. A steady state beyond it is thermal runaway in all but name.
_AMBIENT_RANGE_C = (-100.0, 200.0)  # outside it, a value is in kelvin or marks a gap
_OWN_REFERENCE = "reference_temperature_degree_celsius"  # pandapower's column


@dataclass(frozen=True, eq=False)
class Thermal:
    """Makes each branch's resistance follow its temperature, and its temperature follow its loss.

    Every line and transformer is in a steady state, in which these equations hold::

        R = R_ref (T + T_F) / (T_ref + T_F)             (3.1)              resistance_ratio
        R_hot = R at T_worst_ambient + T_rated_rise     (3.6)              hot_resistance
        R_θ = T_rated_rise / (I_rated² R_hot)           (3.4, 3.5)         thermal_resistance
        P_loss = R |I|²                                 (3.7)              loss
        T = T_amb + R_θ P_loss                          (3.2, 3.3, 3.8)    steady_state

    The names on the right are functions of ``plflab.powerflow.heat_balance``, where you can read each step.
    The ambient T_amb is a branch's own ``air_temperature_degree_celsius``, or else the input ``"ambient_c"``.
    The result tables of branches gain the column ``temperature_degree_celsius``. A sample in which a branch
    has no steady state (thermal runaway) counts as having no solution.

    Each parameter is one number, or a dict by table such as ``{"line": {3: 40}, "trafo": 55}``. A table takes
    one number, one for each row, or some by row label. Rows that are left out keep the default.

    Parameters
    ----------
    reference_c : float or dict, default 10
        T_ref in °C: the temperature at which the network's resistances hold. Data sheets usually mean 20.
        A row's own ``reference_temperature_degree_celsius`` takes the place of a single number.
    rated_rise_c : float or dict, default 25
        T_rated_rise in °C: how far a branch is above the ambient at its rated current, on the worst day.
    worst_ambient_c : float or dict, default 40
        T_worst_ambient in °C: the ambient temperature of that day.
    constant_c : float or dict, default 228.1
        T_F in °C: how far below 0 °C the resistance would vanish. Aluminium has 228.1, and copper 234.5.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Chapter 3, eqs 3.1 to 3.8.

    Examples
    --------
    The hottest line on a cold day and on a hot day:

    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> batch = plflab.solve_batch(net, {"ambient_c": [0, 35]}, thermal=plflab.Thermal())
    >>> batch["res_line.temperature_degree_celsius"].max(axis=1).round()
    array([ 3., 39.])
    """

    reference_c: ByBranch = 10
    rated_rise_c: ByBranch = 25
    worst_ambient_c: ByBranch = 40
    constant_c: ByBranch = 228.1

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            is_by_table = isinstance(value, Mapping) and all(isinstance(key, str) for key in value)
            if not (is_real(value) or is_by_table):
                remedy = "give a number, or a dict by table such as {'line': values}"
                raise PlflabError(f"{name} is {short_repr(value)}; {remedy}.")
            by_table(name, value, HEATED)
        vars(self).update(copy.deepcopy(vars(self)))


def parameters(net: Net, thermal: Thermal, table: str) -> pd.DataFrame:
    """The four parameters of each row of a table."""
    index, columns = net[table].index, {}
    for field in fields(Thermal):
        given = getattr(thermal, field.name)
        values = pd.Series(given if is_real(given) else field.default, index, float)
        if field.name == "reference_c" and _OWN_REFERENCE in net[table]:
            values = pd.to_numeric(net[table][_OWN_REFERENCE]).astype(float).fillna(values)
        if not is_real(given) and table in given:
            values = overridden(values, given[table], f"{field.name} of {table}")
        columns[field.name] = values
    frame = pd.DataFrame(columns, index)
    in_range = {
        "reference_c": frame.reference_c.between(*_AMBIENT_RANGE_C),
        "worst_ambient_c": frame.worst_ambient_c.between(*_AMBIENT_RANGE_C),
        "rated_rise_c": frame.rated_rise_c.between(0, 400),
        "constant_c": np.isfinite(frame.constant_c) & (frame.constant_c > -_AMBIENT_RANGE_C[0]),
    }
    for name, valid in in_range.items():
        if len(wrong := frame[name][~valid]):
            place = f"{table} {wrong.index[0]}"
            raise PlflabError(f"{name} is {wrong.iloc[0]:g} for {place}; give a plausible value in °C.")
    return frame


def ambient_c(net: Net, thermal: Thermal, inputs: Inputs, table: str) -> Floats:
    """The air around each row, as (rows, samples or 1): its own, else the shared one, else its reference."""
    own = inputs.column(net, f"{table}.{AIR}")
    if AMBIENT in inputs.layout.positions:
        shared = inputs.column(net, AMBIENT)
    else:
        shared = parameters(net, thermal, table)[["reference_c"]].to_numpy()
    return np.where(np.isnan(own), shared, own)


def check_ambient(net: Net, thermal: Thermal | None, inputs: Inputs) -> None:
    low, high = _AMBIENT_RANGE_C
    for column in () if thermal is None else (*AIR_COLUMNS, *inputs.layout.positions.keys() & {AMBIENT}):
        values = inputs.column(net, column)
        if (outside := (values < low) | (values > high)).any():
            row, sample = np.argwhere(outside)[0]
            raise PlflabError(
                f"{column} is {values[row, sample]:g} in sample {sample}; give °C, from {low:g} to {high:g}."
            )


def add_air_columns(net: Net) -> None:
    """Give a private copy the columns that inputs may set. NaN stands for the shared ambient."""
    for table in HEATED:
        net[table][AIR] = pd.to_numeric(net[table][AIR]).astype(float) if AIR in net[table] else np.nan


def review(net: Net, thermal: Thermal | None, varying: Collection[str]) -> None:
    """Check the parameters, and say what the model will leave out."""
    ambient = [column for column in (AMBIENT, *AIR_COLUMNS) if column in varying]
    if thermal is None:
        if ambient and not net.get("user_pf_options", {}).get("tdpf"):
            warn(
                f"{first_few(ambient)} has no effect without a thermal model; pass thermal=plflab.Thermal()."
            )
        return
    unrated, without_air = [], False
    for table in HEATED:
        parameters(net, thermal, table)
        running, rated = net[table].in_service.to_numpy(bool), is_rated(net, table)
        unrated += [f"{table} {label}" for label in net[table].index[running & ~rated]]
        if AMBIENT not in varying and f"{table}.{AIR}" not in varying:
            without_air |= net[table][AIR][running & rated].isna().any()
    if unrated:
        warn(f"Branches without a rating stay at their reference temperature: {first_few(unrated)}.")
    if without_air:
        warn(f'No ambient temperature is given, so the reference one stands in; add the input "{AMBIENT}".')
