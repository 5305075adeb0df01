"""The thermal model of lines and transformers (Prusty 2019, eqs 3.1 to 3.8): parameters and ambient."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.rows import by_table, overridden
from plflab._core.types import AMBIENT, Floats, Net
from plflab._core.values import is_real, short_repr
from plflab.errors import PlflabError, first_few, warn
from plflab.io.networks.ratings import is_rated
from plflab.powerflow.inputs import AIR, Inputs

HEATED = ("line", "trafo", "trafo3w")
AIR_COLUMNS = tuple(f"{table}.{AIR}" for table in HEATED)

MELTING_C = 660.0  # of aluminium. A steady state beyond it is thermal runaway in all but name.
_AMBIENT_RANGE_C = (-100.0, 200.0)  # outside it, a value is in kelvin or marks a gap
_OWN_REFERENCE = "reference_temperature_degree_celsius"  # pandapower's column


@dataclass(frozen=True, eq=False)
class Thermal:
    """Makes each branch's resistance follow its temperature, and its temperature follow its loss.

    Each parameter is one number, or a dict by table such as ``{"line": {3: 40}, "trafo": 55}``, where a
    table takes one number, one for each row, or some by row label. Rows left out keep the default.

    Parameters
    ----------
    reference_c
        The temperature at which the network's resistances hold. A row's own
        ``reference_temperature_degree_celsius`` takes the place of a single number.
    rated_rise_c
        How far above the ambient a branch is at its rated current, on the worst day.
    worst_ambient_c
        The ambient temperature of that day.
    constant_c
        How far below 0 °C the resistance would vanish: 228.1 for aluminium, 234.5 for copper.
    """

    reference_c: Any = 10
    rated_rise_c: Any = 25
    worst_ambient_c: Any = 40
    constant_c: Any = 228.1

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (
                is_real(value) or (isinstance(value, Mapping) and all(isinstance(k, str) for k in value))
            ):
                raise PlflabError(
                    f"{name} is {short_repr(value)}; give a number, or a dict by table such as {{'line': values}}."
                )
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
        for label, value in frame[name][~valid].items():
            raise PlflabError(f"{name} is {value:g} for {table} {label}; give a plausible value in °C.")
    return frame


def ambient_c(net: Net, thermal: Thermal, inputs: Inputs, table: str) -> Floats:
    """The air around each row, as (rows, samples or 1): its own, else the shared one, else its reference."""
    own = inputs.column(net, f"{table}.{AIR}")
    if AMBIENT in inputs.layout.positions:
        shared = inputs.column(net, AMBIENT)
    else:
        shared = parameters(net, thermal, table)[["reference_c"]].to_numpy()
    return np.where(np.isnan(own), shared, own)


def check_ambient(net: Net, inputs: Inputs) -> None:
    low, high = _AMBIENT_RANGE_C
    for column in (*AIR_COLUMNS, *inputs.layout.positions.keys() & {AMBIENT}):
        values = inputs.column(net, column)
        for row, sample in np.argwhere((values < low) | (values > high))[:1]:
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
