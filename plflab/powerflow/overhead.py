"""Overhead lines that are cooled by the wind and warmed by the sun: their conductors and their weather."""

from __future__ import annotations

import copy
from collections.abc import Collection, Hashable, Mapping
from dataclasses import fields
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from plflab._core.installation import shipped
from plflab._core.rows import overridden
from plflab._core.types import Net
from plflab._core.values import is_real, short_repr
from plflab.errors import PlflabError, first_few, suggest, warn
from plflab.io.networks.ratings import is_rated
from plflab.powerflow.cooling import HOTTEST, STANDARDS, STILL, Cooling
from plflab.powerflow.thermal import OWN_REFERENCE, Thermal

Conductor: TypeAlias = str | Mapping[str, float]
ByLine: TypeAlias = float | Mapping[int, float] | pd.Series

_DATA = ["diameter_mm", "strand_mm", "r_25_ohm_per_km", "r_75_ohm_per_km"]
# Each setting's default, and its lowest and highest plausible value
SETTINGS = {
    "max_temperature_c": (80, 20, 300),
    "bundle": (1, 1, 12),
    "emissivity": (0.8, 0.05, 1),
    "absorptivity": (0.8, 0, 1),
    "altitude_m": (0, -500, 6000),
    "inclination_degree": (0, 0, 80),
    "reference_c": (20, -100, 200),
}
_USUAL_AIR_C, _USUAL_LIMIT_C = 35.0, 80.0  # for which static ratings are often given
_UNLIKE = 2.0  # a static rating of this many times the conductor's suggests another conductor


class OverheadLines(Thermal):
    """A thermal model in which overhead lines are cooled by the wind and warmed by the sun.

    Each conductor is in a steady state. For one metre of it, at the temperature T and the current I::

        I² R(T) + α D G = P_convection(T) + π D σ ε (T⁴ - T_air⁴)

    R rises linearly with T. D is the diameter, α the absorptivity, ε the emissivity, and G the sun's
    irradiance. The convection is that of the wind, or that of still air if this is larger. The line's
    resistance in the load flow follows T. Cables and transformers have the model of ``Thermal``.

    The weather is given by the inputs ``"ambient_c"``, ``"wind_speed_m_per_s"``, ``"wind_angle_degree"`` (to
    the line, so that 90 is across it) and ``"solar_radiation_w_per_sq_m"``. A line's own value, in the column
    of ``net.line`` with that name, takes the place of the shared one. The results gain
    ``"res_line.rating_ka"``: the current at which the conductor would reach its highest temperature.

    Parameters
    ----------
    conductor : str or dict, optional
        A name such as ``"Drake"`` or ``"243-AL1/39-ST1A"``, or a dict of ``diameter_mm``, ``strand_mm`` (of
        the outer layer), and the AC resistances ``r_25_ohm_per_km`` and ``r_75_ohm_per_km`` at 25 and 75 °C.
        It holds for every line whose ``type`` is not ``"cs"``. A dict by row label gives each overhead line
        its own. By default, each line has the conductor that its ``std_type`` names.
    standard : {"cigre601", "ieee738"}, default "cigre601"
        Whose equations give the convection.
    max_temperature_c : float or dict, default 80
        The conductor's limit in °C, which sets the rating and the event "thermal overload". A line's own
        ``max_temperature_degree_celsius`` takes its place. Like the next six, it is one number, or a dict by
        row label.
    bundle : int or dict, default 1
        The conductors in each phase of one circuit. They share its current.
    emissivity, absorptivity : float or dict, default 0.8
        ε and α. A new conductor has about 0.3, and a weathered one up to 0.9.
    altitude_m : float or dict, default 0
        The height above the sea. Thinner air cools less.
    inclination_degree : float or dict, default 0
        The slope of the line. Only CIGRE's equations use it.
    reference_c : float or dict, default 20
        The temperature at which the network's resistances of these lines hold. A line's own
        ``reference_temperature_degree_celsius`` takes its place.
    max_reynolds : float, optional
        More wind than this Reynolds number cools no further. As in linerate, it is 4,000 for CIGRE, which is
        about 2.5 m/s for Drake, and 50,000 for IEEE. Both standards allow up to 50,000.
    others : Thermal, optional
        The model of all other lines and of the transformers. By default ``Thermal()``.

    References
    ----------
    CIGRE (2014). Guide for Thermal Rating Calculations of Overhead Lines. Technical Brochure 601.

    IEEE (2012). Standard 738, for Calculating the Current-Temperature Relationship of Bare Overhead
    Conductors.

    Examples
    --------
    The first sample is CIGRE's example A. The second has no wind.

    >>> import plflab
    >>> weather = {
    ...     "ambient_c": [40, 40],
    ...     "wind_speed_m_per_s": [0.61, 0],
    ...     "wind_angle_degree": [60, 60],
    ...     "solar_radiation_w_per_sq_m": [1210, 1210],
    ... }
    >>> thermal = plflab.OverheadLines("Drake", max_temperature_c=100)
    >>> batch = plflab.solve_batch(plflab.load_network("case9"), weather, thermal=thermal)
    >>> batch["res_line.rating_ka"][:, 0].round(2)
    array([0.98, 0.76])
    """

    _conductor: Any
    _standard: str
    _settings: dict[str, Any]
    _max_reynolds: float

    def __init__(
        self,
        conductor: Conductor | Mapping[int, Conductor] | None = None,
        *,
        standard: Literal["cigre601", "ieee738"] = "cigre601",
        max_temperature_c: ByLine = 80,
        bundle: ByLine = 1,
        emissivity: ByLine = 0.8,
        absorptivity: ByLine = 0.8,
        altitude_m: ByLine = 0,
        inclination_degree: ByLine = 0,
        reference_c: ByLine = 20,
        max_reynolds: float | None = None,
        others: Thermal | None = None,
    ) -> None:
        if not isinstance(standard, str) or standard not in STANDARDS:
            raise PlflabError(f"There is no standard {standard!r}; {suggest(standard, STANDARDS)}")
        if type(others := Thermal() if others is None else others) is not Thermal:
            raise PlflabError(f"others is {short_repr(others)}; give plflab.Thermal().")
        if max_reynolds is not None and not (is_real(max_reynolds) and 100 <= max_reynolds <= 50_000):
            raise PlflabError(f"max_reynolds is {short_repr(max_reynolds)}; give one from 100 to 50,000.")
        super().__init__(*(getattr(others, each.name) for each in fields(Thermal)))
        given = [
            max_temperature_c,
            bundle,
            emissivity,
            absorptivity,
            altitude_m,
            inclination_degree,
            reference_c,
        ]
        if isinstance(conductor, pd.Series):
            conductor = conductor.to_dict()
        if isinstance(conductor, Mapping) and not any(isinstance(key, str) for key in conductor):
            chosen: Any = {row: _data_of(each) for row, each in conductor.items()}
        else:
            chosen = None if conductor is None else _data_of(conductor)
        vars(self).update(
            _conductor=chosen,
            _standard=standard,
            _settings=copy.deepcopy(dict(zip(SETTINGS, given, strict=True))),
            _max_reynolds=STANDARDS[standard] if max_reynolds is None else max_reynolds,
        )

    def _conductors(self, line: pd.DataFrame) -> pd.DataFrame:
        """The data of the overhead lines, on their labels."""
        by_row: dict[Hashable, Any] = self._conductor
        is_open = line.get("type", pd.Series(index=line.index, dtype=object)).ne("cs")
        if self._conductor is None:
            names = line.std_type[is_open].astype(str).str.split().str[0]
            by_row = {row: _data_of(name) for row, name in names[names.isin(_catalogue().index)].items()}
        elif not isinstance(self._conductor, dict):
            by_row = dict.fromkeys(line.index[is_open], self._conductor)
        if unknown := [row for row in by_row if row not in line.index]:
            raise PlflabError(f"net.line has no row {unknown[0]!r}; choose from {first_few(line.index)}.")
        rows = line.index[line.index.isin(list(by_row))]
        return pd.DataFrame([by_row[row] for row in rows], rows, _DATA, float)

    def _overhead(self, net: Net) -> pd.DataFrame:
        line, frame = net.line, self._conductors(net.line)
        for name, (default, low, high) in SETTINGS.items():
            values = overridden(pd.Series(default, line.index, float), self._settings[name], name)
            own = {"reference_c": OWN_REFERENCE, "max_temperature_c": HOTTEST}.get(name)
            frame[name] = values = (pd.to_numeric(line[own]).fillna(values) if own in line else values)[
                frame.index
            ]
            if len(wrong := values[~values.between(low, high) | ((values % 1 != 0) & (name == "bundle"))]):
                kind = "a whole number" if name == "bundle" else "a value"
                raise PlflabError(
                    f"{name} is {wrong.iloc[0]:g} for line {wrong.index[0]}; give {kind} "
                    f"from {low} to {high}."
                )
        slope = (frame.r_75_ohm_per_km - frame.r_25_ohm_per_km) / 50
        return frame.assign(
            row=line.index.get_indexer(frame.index),
            constant_c=frame.r_25_ohm_per_km / slope - 25,
            ohm_per_m_k=slope / 1e3,
            count=frame.bundle * line.parallel[frame.index],
        )

    def _cooling(self, net: Net) -> Cooling:
        return Cooling.of(self._overhead(net), self._standard, self._max_reynolds)

    def _review(self, net: Net, varying: Collection[str]) -> None:
        frame, line = self._overhead(net), net.line
        if frame.empty:
            why = "has a std_type of the catalogue" if self._conductor is None else "is an overhead line"
            raise PlflabError(
                f"No line {why}; give OverheadLines a conductor for each overhead line, by row."
            )
        is_open = line.get("type", pd.Series(index=line.index, dtype=object)).eq("ol") & line.in_service
        if len(left := line.index[is_open].difference(frame.index)):
            warn(
                f"The overhead line {first_few(left)} has no conductor, so it has the model of Thermal, "
                "without wind or sun; give it one."
            )
        frame = frame[line.in_service[frame.index]]
        given = [name for name in STILL if {name, f"line.{name}"} & set(varying)]
        if lacking := [name for name in STILL if name not in given and line[name][frame.index].isna().any()]:
            assumed = ", ".join(f"{name} = {STILL[name]:g}" for name in lacking)
            warn(f"Some of the lines' weather is not given, so this stands in: {assumed}; add it as inputs.")
        cooling = Cooling.of(frame, self._standard, self._max_reynolds)
        still = cooling.weather_from(*(np.full((1, 1), each) for each in STILL.values()))
        usual = cooling.rating_ka(np.array(_USUAL_LIMIT_C), np.array(_USUAL_AIR_C), still)[:, 0]
        static = (line.max_i_ka * line.parallel)[frame.index].where(is_rated(net, "line")[frame.row])
        if len(unlike := static.index[static > _UNLIKE * usual]):
            row = frame.index.get_loc(unlike[0])
            warn(
                f"The max_i_ka of line {first_few(unlike)} is over twice what its conductor carries on a "
                f"still, hot day ({static.iloc[row]:.3g} against {usual[row]:.3g} kA for the first); check "
                "the conductor, and give bundle= if a phase has several."
            )

    def _described(self) -> dict[str, object]:
        settings = {
            name: float(each) if is_real(each) else "by line" for name, each in self._settings.items()
        }
        conductor = list(self._conductor) if isinstance(self._conductor, tuple) else "by line"
        own = {"standard": self._standard, "conductor": conductor, "max_reynolds": float(self._max_reynolds)}
        return super()._described() | {"overhead": own | settings}

    def __repr__(self) -> str:
        return f"<OverheadLines by {self._standard}>"


@cache
def _catalogue() -> pd.DataFrame:
    return pd.read_csv(shipped("data") / "networks" / "conductors.csv", index_col="name")


def _data_of(conductor: Any) -> tuple[float, ...]:
    if isinstance(conductor, str):
        names = {name.lower(): name for name in _catalogue().index}
        if conductor.lower() not in names:
            remedy = suggest(conductor, names.values())
            raise PlflabError(f"There is no conductor {conductor!r}; give its data as a dict, or {remedy}")
        return tuple(_catalogue().loc[names[conductor.lower()], _DATA].tolist())
    if not (
        isinstance(conductor, Mapping)
        and set(conductor) == set(_DATA)
        and all(map(is_real, conductor.values()))
    ):
        raise PlflabError(
            f"The conductor is {short_repr(conductor)}; give a name, or a dict with a number for each of "
            f"{', '.join(_DATA)}."
        )
    diameter, strand, cool, warm = data = tuple(float(conductor[name]) for name in _DATA)
    if not (2 <= diameter <= 100 and 0 < strand <= diameter / 2):
        raise PlflabError(
            f"The conductor has diameter_mm = {diameter:g} and strand_mm = {strand:g}; give a stranded one "
            "of 2 to 100 mm, whose strands are at most half as thick."
        )
    if not (0.005 < cool < 20 and 1.05 * cool < warm < 1.35 * cool):
        raise PlflabError(
            f"The conductor has {cool:g} and {warm:g} Ω/km at 25 and 75 °C; give both in Ω/km. The second is "
            "about 1.2 times the first."
        )
    return data
