"""An input's distribution, from its table. Nothing is evaluated: a name only picks from these lists."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from plflab.errors import warn
from plflab.io.study_files.keys import Table, as_it_looks, remedy
from plflab.io.study_files.kinds import (
    FLAG,
    FRACTION,
    NUMBER,
    NUMBERS,
    POSITIVE,
    SIZE,
    TABLE,
    TEXT,
    list_of,
    one_of,
    whole,
)
from plflab.io.study_files.records import UNIT, WINDOW, Course, Record, record_for
from plflab.uncertainty.charging import ChargingStation
from plflab.uncertainty.distributions import Discrete, as_marginal, unit_outages
from plflab.uncertainty.wind import RAMPS, TurbineCurve, WindPower

DISTRIBUTION = TABLE | NUMBER

# scipy's defaults of loc = 0 and scale = 1 would hide a forgotten key, so each group says which it needs.
_CENTRED = ("norm", "truncnorm", "skewnorm", "t", "logistic", "laplace", "gumbel_r", "genextreme")
_FROM_ZERO = ("uniform", "triang", "beta", "gamma", "lognorm", "weibull_min", "rayleigh", "expon")
_COUNTS = ("bernoulli", "binom", "poisson")
_OWN = ("measured", "discrete", "outages", "wind", "charging")


@dataclass(frozen=True)
class Described:
    distribution: Any
    text: str
    measured: pd.Series | None = None  # what a fitted dependence is fitted to, by time
    record: Record | None = None
    course: Course | None = None  # what a time series takes in place of the distribution


@dataclass(frozen=True)
class DistributionReader:
    measurements: dict[str, Record]
    logs: dict[str, Record]
    seed: int
    is_timed: bool = False

    def of(self, entry: Table, key: str, is_power: bool | None) -> Described | None:
        """None after a mistake. ``is_power`` is None if a mistake leaves it open what the input sets."""
        table = entry.table(key)
        if table is None:
            return Described(entry[key], "constant") if key in entry else None
        kind = table.choose("kind", [*_OWN, *_CENTRED, *_FROM_ZERO, *_COUNTS])
        own = {"discrete": _discrete, "outages": _outages, "wind": self._wind, "charging": self._charging}
        if self.is_timed and kind not in (None, "measured", "wind"):
            table.wrong("kind", f'A time series draws nothing from "{kind}"; give "measured", or a number.')
            return None
        with table.blaming():
            if kind == "measured":
                return self._measured(table, is_power)
            if kind is not None:
                return own.get(kind, _from_scipy)(table)
        return None

    def _measured(self, table: Table, is_power: bool | None) -> Described | None:
        table.read({"column": TEXT}, {"from": TEXT, "unit": UNIT, "scale": NUMBER, "peak": POSITIVE})
        record = record_for(table, self.measurements, "measurements")
        if table.has("unit") and (table.has("peak") or is_power is False):
            table.wrong("unit", "A unit has no effect with peak, or on what is no power; leave it out.")
        if record is None:
            return None
        unit, column = table.get("unit", record.entry.get("unit")), table.get("column")
        if is_power and not (table.has("peak") or table.has("unit") or record.entry.has("unit")):
            table.wrong(
                "unit", f"The column's unit is not given; give {UNIT.expected}, or the key peak in MW."
            )
        if record.whole is not None and column is not None and column not in record.whole:
            column = next((name for name in record.whole if as_it_looks(name) == as_it_looks(column)), column)
            if column not in record.whole:
                table.wrong(
                    "column", f"{record.file} has no column {column!r}; {remedy(column, record.whole)}"
                )
        if record.whole is None or record.chosen is None or not table.sound:
            return None

        values = record.chosen[column].dropna()
        if values.empty:
            table.wrong("column", f"{column!r} has no value in the chosen hours and months; choose others.")
            return None
        if (gaps := len(record.chosen) - len(values)) and not self.is_timed:
            warn(
                f"{gaps:,} of {len(record.chosen):,} values of {column!r} in {record.file} are missing and "
                "left out."
            )
        factor = table.get("scale", 1.0)
        if "peak" in table:
            factor *= table["peak"] / (record.whole[column].abs().max() or 1)
        elif is_power and unit is not None:
            factor *= record.to_mw(unit)
        text = f"{len(values):,} values of {column!r} in {record.file}, times {factor:.4g}"
        course = Course(record.entry, record.whole, column, partial(np.multiply, factor), text)
        return Described(factor * values.to_numpy(), text, factor * values, record, course)

    def _wind(self, table: Table) -> Described | None:
        shape = {"cut_in": SIZE, "rated_speed": POSITIVE, "cut_out": POSITIVE, "ramp": one_of(RAMPS)}
        by_table = table.has("speeds") or table.has("power_mw")
        if by_table:
            table.read({"speed": DISTRIBUTION, "speeds": NUMBERS, "power_mw": NUMBERS})
        else:
            table.read({"speed": DISTRIBUTION, "rated_mw": SIZE}, shape)
        speed = self.of(table, "speed", False)
        if speed is None or not table.sound:
            return None
        if by_table:
            curve = TurbineCurve.from_table(table["speeds"], table["power_mw"])
        else:
            curve = TurbineCurve(table["rated_mw"], **table.only(shape))
        text = f"wind, {curve.rated_mw:g} MW, at speeds from {speed.text}"
        if (speeds := speed.course) is None and self.is_timed:
            table.wrong("speed", 'A time series needs a speed of the kind "measured".')
        course = speeds and replace(speeds, convert=lambda values: curve(speeds.convert(values)))
        return Described(WindPower(speed.distribution, curve), text, speed.measured, speed.record, course)

    def _charging(self, table: Table) -> Described | None:
        station = {"cars": whole(1), "limit_kw": POSITIVE}
        demand = {"hours": WINDOW, "stations": whole(1), "days": whole(1), "shared": FLAG}
        table.read({}, {"from": TEXT} | station | demand)
        record = record_for(table, self.logs, "charging")
        if record is None or record.whole is None or not table.sound:
            return None
        chargers = ChargingStation(record.whole, **table.only(station))
        distribution = chargers.distribution(**table.only(demand), seed=self.seed)
        return Described(distribution, f"charging, from {len(record.whole):,} sessions in {record.file}")


def _from_scipy(table: Table) -> Described | None:
    kind = table["kind"]
    family = getattr(scipy.stats, kind)
    required = dict.fromkeys((family.shapes or "").replace(",", " ").split(), NUMBER)
    if kind in _CENTRED:
        required["loc"] = NUMBER
    if kind not in _COUNTS:
        required["scale"] = SIZE
    table.read(required, {"loc": NUMBER})
    if not table.sound:
        return None
    given = table.only([*required, "loc"])
    distribution = family(**{name: float(value) for name, value in given.items()})
    as_marginal(distribution)  # checks the parameters
    parameters = ", ".join(f"{name}={value:g}" for name, value in given.items())
    return Described(distribution, f"{kind}({parameters})")


def _discrete(table: Table) -> Described | None:
    table.read({"values": NUMBERS, "probabilities": list_of(FRACTION, "a list of fractions from 0 to 1")})
    if not table.sound:
        return None
    values = table["values"]
    return Described(Discrete(values, table["probabilities"]), f"one of {len(values)} values")


def _outages(table: Table) -> Described | None:
    keys = {"units": whole(0) | NUMBERS, "unit_mw": SIZE | NUMBERS, "outage_rate": FRACTION | NUMBERS}
    table.read(keys)
    return Described(unit_outages(**table.only(keys)), "units that fail") if table.sound else None
