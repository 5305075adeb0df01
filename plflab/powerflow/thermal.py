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
from plflab._core.types import AMBIENT, SHARED, SUN, WIND_ANGLE, WIND_SPEED, Floats, Net
from plflab._core.values import is_real, short_repr
from plflab.errors import PlflabError, first_few, warn
from plflab.io.networks.ratings import is_rated
from plflab.powerflow.cooling import Cooling
from plflab.powerflow.inputs import AIR, OWN_WEATHER, Inputs

# One number for all branches, or for each table a number, one for each row, or some by row label
ByBranch: TypeAlias = float | Mapping[str, ArrayLike | Mapping[int, float]]

HEATED = ("line", "trafo", "trafo3w")
AIR_COLUMNS = tuple(f"{table}.{AIR}" for table in HEATED)

MELTING_C = 660.0  # of aluminium. A steady state beyond it is thermal runaway in all but name.
_AMBIENT_RANGE_C = (-100.0, 200.0)  # outside it, a value is in kelvin or marks a gap
# The unit and the range of each quantity, and how far a measurement or a derivative's step may be below it
_RANGES = {
    AMBIENT: ("°C", *_AMBIENT_RANGE_C, 0),
    WIND_SPEED: ("m/s", 0, 100, 0.05),
    WIND_ANGLE: ("degrees", -720, 720, 0),
    SUN: ("W/m²", 0, 2500, 50),
}
OWN_REFERENCE = "reference_temperature_degree_celsius"  # pandapower's column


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

    # What ``OverheadLines`` adds

    def _overhead(self, net: Net) -> pd.DataFrame | None:
        """The data of the lines that the weather cools, on their labels."""
        return None

    def _cooling(self, net: Net) -> Cooling | None:
        return None

    def _review(self, net: Net, varying: Collection[str]) -> None:
        """Say what the model of these lines assumes."""

    def _described(self) -> dict[str, object]:
        values = {each.name: getattr(self, each.name) for each in fields(Thermal)}
        return {name: float(value) if is_real(value) else "by branch" for name, value in values.items()}


def parameters(net: Net, thermal: Thermal, table: str) -> pd.DataFrame:
    """Each row's four parameters, its highest temperature, and whether it ``heats`` up at all."""
    index, columns = net[table].index, {}
    for field in fields(Thermal):
        given = getattr(thermal, field.name)
        values = pd.Series(given if is_real(given) else field.default, index, float)
        if field.name == "reference_c" and OWN_REFERENCE in net[table]:
            values = pd.to_numeric(net[table][OWN_REFERENCE]).astype(float).fillna(values)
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
    frame["max_temperature_c"] = frame.worst_ambient_c + frame.rated_rise_c  # reached at the rated current
    frame["heats"] = is_rated(net, table)
    if table == "line" and (overhead := thermal._overhead(net)) is not None:
        own = ["reference_c", "constant_c", "max_temperature_c"]
        frame.loc[overhead.index, own], frame.loc[overhead.index, "heats"] = overhead[own], True
    return frame


def ambient_c(net: Net, thermal: Thermal, inputs: Inputs, table: str) -> Floats:
    """The air around each row, as (rows, samples or 1): its own, else the shared one, else its reference."""
    own = inputs.column(net, f"{table}.{AIR}")
    if AMBIENT in inputs.layout.positions:
        shared = inputs.column(net, AMBIENT)
    else:
        shared = parameters(net, thermal, table)[["reference_c"]].to_numpy()
    return np.where(np.isnan(own), shared, own)


def is_read(thermal: Thermal | None, column: str) -> bool:
    """Whether the model uses this column of the weather."""
    return thermal is not None and (column in (AMBIENT, *AIR_COLUMNS) or type(thermal) is not Thermal)


def check_ambient(net: Net, thermal: Thermal | None, inputs: Inputs) -> None:
    given = *AIR_COLUMNS, *OWN_WEATHER, *inputs.layout.positions.keys() & {*SHARED}
    for column in (each for each in given if is_read(thermal, each)):
        unit, low, high, slack = _RANGES.get(column.rpartition(".")[2], _RANGES[AMBIENT])
        values = inputs.column(net, column)
        if (outside := (values < low - slack) | (values > high)).any():
            row, sample = np.argwhere(outside)[0]
            raise PlflabError(
                f"{column} is {values[row, sample]:g} in sample {sample}; give {unit}, "
                f"from {low:g} to {high:g}."
            )


def add_air_columns(net: Net) -> None:
    """Give a private copy the columns that inputs may set. NaN stands for the shared weather."""
    for table, name in (column.split(".") for column in (*AIR_COLUMNS, *OWN_WEATHER)):
        net[table][name] = pd.to_numeric(net[table][name]).astype(float) if name in net[table] else np.nan


def review(net: Net, thermal: Thermal | None, varying: Collection[str]) -> None:
    """Check the parameters, and say what the model will leave out."""
    if not net.get("user_pf_options", {}).get("tdpf"):
        for columns, what, remedy in (
            ((AMBIENT, *AIR_COLUMNS), "a thermal model", "Thermal()"),
            ((*SHARED[1:], *OWN_WEATHER), "a model of overhead lines", "OverheadLines(...)"),
        ):
            if idle := [each for each in columns if each in varying and not is_read(thermal, each)]:
                warn(f"{first_few(idle)} has no effect without {what}; pass thermal=plflab.{remedy}.")
    if thermal is None:
        return
    thermal._review(net, varying)
    unrated, without_air = [], False
    for table in HEATED:
        running, rated = (
            net[table].in_service.to_numpy(bool),
            parameters(net, thermal, table).heats.to_numpy(),
        )
        unrated += [f"{table} {label}" for label in net[table].index[running & ~rated]]
        if AMBIENT not in varying and f"{table}.{AIR}" not in varying:
            without_air |= net[table][AIR][running & rated].isna().any()
    if unrated:
        warn(f"Branches without a rating stay at their reference temperature: {first_few(unrated)}.")
    if without_air:
        warn(f'No ambient temperature is given, so the reference one stands in; add the input "{AMBIENT}".')
