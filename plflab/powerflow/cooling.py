"""The heat that a conductor gives to the air, by CIGRE 601 or IEEE 738, in the form that the solver uses.

For one metre of a conductor that is ΔT warmer than the air, the cooling is H ΔT, with::

    H = max(H_wind, H_still) + H_radiation
    H_wind = K(angle) min(max(c L + v^n1 G1, v^n2 G2), Nu_max L)
    H_still = max(N1 ΔT^(1/4), N2 ΔT^(3/16))

v is the wind speed. L, G1, G2, N1 and N2 hold the air's properties, and depend only on the temperature of the
film between conductor and air. They are polynomials that are fitted to linerate's functions. The standards
change from one power law to the next where the two nearly meet. Taking the larger one instead leaves no jump.
One jump stays: below a Reynolds number of 100, CIGRE's table has no cooling by the wind.
``_kernel/cooling.py`` has the same equations for the compiled iterations.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from linerate.equations import dimensionless
from linerate.equations.cigre601 import convective_cooling as cigre
from linerate.equations.ieee738 import convective_cooling as ieee
from linerate.equations.math import compute_angle_of_attack
from numpy.polynomial import polynomial
from scipy.constants import Stefan_Boltzmann, zero_Celsius

from plflab._core.types import SUN, WIND_ANGLE, WIND_SPEED, Floats, Ints, Net
from plflab.powerflow._kernel.cooling import DEGREE, HOTTEST_FILM_C, POLYNOMIALS
from plflab.powerflow.inputs import Inputs

HOTTEST = "max_temperature_degree_celsius"
STANDARDS = {"cigre601": 4_000.0, "ieee738": 50_000.0}  # with linerate's highest Reynolds numbers
STILL = {WIND_SPEED: 0.6, WIND_ANGLE: 45.0, SUN: 900.0}  # pandapower's defaults

_FILM_C = 150 + 210 * np.cos(np.linspace(0, np.pi, 40))[:, None]  # where the polynomials are fitted


class Weather(NamedTuple):
    """Each as (lines or 1, samples or 1)."""

    direction: Floats  # K
    slow: Floats  # v^n1
    fast: Floats  # v^n2
    sun: Floats  # W/m²


@dataclass(frozen=True)
class Cooling:
    """The overhead lines of one network. Arrays have a row for each."""

    lines: pd.DataFrame  # as ``OverheadLines._overhead`` gives them
    is_cigre: bool
    polynomials: Floats  # (lines, 5, coefficients): L, G1, G2, N1 and N2
    exponents: Floats  # n1 and n2
    added: float  # c
    most: Floats  # Nu_max

    @classmethod
    def of(cls, lines: pd.DataFrame, standard: str, max_reynolds: float) -> Cooling:
        diameter, altitude = lines.diameter_mm.to_numpy() / 1e3, lines.altitude_m.to_numpy()
        is_cigre = standard == "cigre601"
        air = cigre if is_cigre else ieee
        conductivity, density = (
            air.compute_thermal_conductivity_of_air(_FILM_C),
            air.compute_air_density(_FILM_C, altitude),
        )
        viscosity = air.compute_dynamic_viscosity_of_air(_FILM_C)
        if is_cigre:
            strand = lines.strand_mm.to_numpy() / 1e3
            roughness = np.asarray(dimensionless.compute_conductor_roughness(diameter, strand))
            laws = np.where(
                roughness[:, None, None] > 0.05,
                [[0.641, 0.471], [0.048, 0.8]],
                [[0.641, 0.471], [0.178, 0.633]],
            )
            added, conductivity = 0.0, np.pi * np.asarray(conductivity)
            rayleigh = dimensionless.compute_grashof_number(
                diameter, _FILM_C + 0.5, _FILM_C - 0.5, viscosity / density
            )
            rayleigh *= dimensionless.compute_prandtl_number(conductivity / np.pi, viscosity, 1005)
            sloping = cigre.correct_natural_nusselt_number_inclination(
                conductivity, np.radians(lines.inclination_degree.to_numpy()), roughness
            )
            # The second law is 0.85 x^0.188. The solver takes square roots, so they are matched at x = 5,000.
            still = [sloping * 0.48 * rayleigh**0.25, sloping * 0.85 * 5e3**0.0005 * rayleigh**0.1875]
        else:
            laws, added = np.tile([[1.35, 0.52], [0.754, 0.6]], (len(lines), 1, 1)), 1.01
            still = [ieee.compute_natural_convection(density, diameter, 1.0, 0.0), 0 * density]
        (first, slow), (second, fast) = laws.transpose(1, 2, 0)
        reynolds = dimensionless.compute_reynolds_number(1.0, diameter, viscosity / density)
        parts = [
            conductivity + 0 * density,
            conductivity * first * reynolds**slow,
            conductivity * second * reynolds**fast,
            *still,
        ]
        fitted = [np.linalg.pinv(polynomial.polyvander(_FILM_C[:, 0] / 100, DEGREE)) @ each for each in parts]
        most = np.maximum(added + first * max_reynolds**slow, second * max_reynolds**fast)
        return cls(lines, is_cigre, np.transpose(fitted, (2, 0, 1)), laws[:, :, 1], added, most[:, None])

    @property
    def rows(self) -> Ints:
        return self.lines.row.to_numpy(np.int64)

    def only(self, lines: Ints) -> Cooling:
        parts = self.polynomials[lines], self.exponents[lines], self.added, self.most[lines]
        return Cooling(self.lines.iloc[lines], self.is_cigre, *parts)

    def _of_lines(self, name: str) -> Floats:
        return self.lines[name].to_numpy(float)[:, None]

    @property
    def _least(self) -> float:
        """The Nusselt number below which the wind does not count."""
        return 0.641 * 100**0.471 if self.is_cigre else -1.0

    @property
    def _radiating(self) -> Floats:
        return np.pi * Stefan_Boltzmann * self._of_lines("diameter_mm") / 1e3 * self._of_lines("emissivity")

    @property
    def _absorbing(self) -> Floats:
        return self._of_lines("diameter_mm") / 1e3 * self._of_lines("absorptivity")

    def weather(self, net: Net, inputs: Inputs) -> Weather:
        """Each line's own, else the shared one, else that of a still day."""
        found = []
        for name, default in STILL.items():
            own = inputs.column(net, f"line.{name}")[self.rows]
            shared = inputs.column(net, name) if name in inputs.layout.positions else np.full((1, 1), default)
            found.append(shared if (unknown := np.isnan(own)).all() else np.where(unknown, shared, own))
        return self.weather_from(*found)

    def weather_from(self, speed: Floats, angle: Floats, sun: Floats) -> Weather:
        attack, speed = compute_angle_of_attack(np.radians(angle), 0.0), speed.clip(0)
        if self.is_cigre:  # the same for all stranded conductors
            direction = cigre.correct_wind_direction_effect_on_nusselt_number(1.0, attack, np.array(0.1))
        else:
            direction = ieee.compute_wind_direction_factor(attack)
        slow, fast = (
            speed ** (each[:1] if (each == each[:1]).all() else each)[:, None] for each in self.exponents.T
        )
        return Weather(np.asarray(direction), slow, fast, sun.clip(0))

    def spare_w_per_m(self, temperature: Floats, air: Floats, weather: Weather) -> Floats:
        """The cooling at a temperature, minus the sun's heat: what the current may add."""
        film, rise = np.minimum((temperature + air) / 2, HOTTEST_FILM_C) / 100, temperature - air
        conducting, slow, fast, still, calm = (
            polynomial.polyval(film, self.polynomials[:, part].T[:, :, None], tensor=False)
            for part in range(POLYNOMIALS)
        )
        wind = np.maximum(self.added * conducting + weather.slow * slow, weather.fast * fast)
        wind = weather.direction * np.minimum(wind, self.most * conducting)
        wind = wind * (weather.slow * slow > self._least * conducting)
        convection = np.maximum(wind, np.maximum(still * abs(rise) ** 0.25, calm * abs(rise) ** 0.1875))
        radiation = self._radiating * ((temperature + zero_Celsius) ** 4 - (air + zero_Celsius) ** 4)
        return np.asarray(convection * rise + radiation - self._absorbing * weather.sun)

    def _w_per_m_ka2(self, temperature: Floats) -> Floats:
        """The heat in each conductor, for the square of the whole line's current."""
        ohm = self._of_lines("ohm_per_m_k") * (temperature + self._of_lines("constant_c"))
        return np.asarray(ohm * (1e3 / self._of_lines("count")) ** 2)

    def rating_ka(self, limit: Floats, air: Floats, weather: Weather) -> Floats:
        """It is 0 where the sun and the air alone take the conductor to its limit."""
        return np.sqrt(self.spare_w_per_m(limit, air, weather).clip(0) / self._w_per_m_ka2(limit))

    def temperature_c(self, current_ka: Floats, air: Floats, weather: Weather) -> Floats:
        """The steady state at a given current, by bisection. The compiled iterations do not need it."""
        low, span = air, 1024.0
        while (span := span / 2) > 1e-9:
            heat = current_ka**2 * self._w_per_m_ka2(middle := low + span)
            low = np.where(self.spare_w_per_m(middle, air, weather) < heat, middle, low)
        return low

    def packed(self) -> Floats:
        """The constants of each line, in the order in which ``_kernel/cooling.py`` reads them."""
        constant, span = (
            self._of_lines("constant_c"),
            self._of_lines("reference_c") + self._of_lines("constant_c"),
        )
        own = [
            span,
            constant,
            np.full_like(span, self.added),
            self.most,
            self._radiating,
            self._absorbing / span,
            np.full_like(span, self._least),
        ]
        return np.hstack([self.polynomials.reshape(len(span), -1), *own]).ravel()

    def gain(self, base_ka: Floats) -> Floats:
        """Over H, this takes the place of the gain in k = k_amb + gain k |I|², with I in per unit."""
        return (self._of_lines("ohm_per_m_k") * (1e3 / self._of_lines("count")) ** 2)[:, 0] * base_ka**2
