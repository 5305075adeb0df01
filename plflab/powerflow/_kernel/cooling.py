"""The cooling H of an overhead conductor inside the compiled iterations. powerflow/cooling.py derives it.

Each part comes as a pair: its value, and its derivative by the temperature, times the rise above the air.
"""

from plflab.powerflow._kernel.compiler import inline
from plflab.powerflow._kernel.lanes import Rows, Value, load, sqrt, where

POLYNOMIALS, DEGREE = 5, 4  # of the film's temperature, in hundreds of °C
HOTTEST_FILM_C = 400.0  # they are not followed beyond it. A conductor has melted by then.
WEATHER = 4  # the rows of one conductor's weather: K, v^n1, v^n2 and the sun
_OWN = POLYNOMIALS * (DEGREE + 1)
_CONSTANTS = _OWN + 7

Pair = tuple[Value, Value]


@inline
def _polynomial(constants: Rows, first: int, x: Value, scale: Value) -> Pair:
    slope = load(constants, first + DEGREE) + 0.0 * x
    value = slope * x + load(constants, first + DEGREE - 1)
    for power in range(DEGREE - 2, -1, -1):
        value, slope = value * x + load(constants, first + power), slope * x + value
    return value, slope * scale


@inline
def _times(part: Pair, factor: Value) -> Pair:
    return part[0] * factor, part[1] * factor


@inline
def _either(first: Value, a: Pair, b: Pair) -> Pair:
    return where(first, a[0], b[0]), where(first, a[1], b[1])


@inline
def _larger(a: Pair, b: Pair) -> Pair:
    return _either(b[0] < a[0], a, b)


@inline
def cooling(constants: Rows, weather: Rows, line: int, k: Value, k_air: Value) -> tuple[Value, Value, Value]:
    """H, its pair, and the sun's heat in the units of H k."""
    at, own, row = _CONSTANTS * line, _CONSTANTS * line + _OWN, WEATHER * line
    span, constant = load(constants, own), load(constants, own + 1)
    hot, air = k * span - constant, k_air * span - constant
    rise, film = hot - air, 0.005 * (hot + air)
    x, scale = where(film < HOTTEST_FILM_C / 100, film, HOTTEST_FILM_C / 100), 0.005 * rise

    conducting = _polynomial(constants, at, x, scale)
    added = _times(conducting, load(constants, own + 2))
    slow = _times(_polynomial(constants, at + DEGREE + 1, x, scale), load(weather, row + 1))
    fast = _times(_polynomial(constants, at + 2 * (DEGREE + 1), x, scale), load(weather, row + 2))
    wind, most = (
        _larger((added[0] + slow[0], added[1] + slow[1]), fast),
        _times(conducting, load(constants, own + 3)),
    )
    wind = _times(_either(wind[0] < most[0], wind, most), load(weather, row))
    wind = _times(wind, conducting[0] * load(constants, own + 6) < slow[0])

    fourth = sqrt(sqrt(where(rise < 0.0, 0.0 - rise, rise)))
    eighth = sqrt(fourth)
    still = _times(_polynomial(constants, at + 3 * (DEGREE + 1), x, scale), fourth)
    calm = _times(_polynomial(constants, at + 4 * (DEGREE + 1), x, scale), eighth * sqrt(eighth))
    natural = _larger((still[0], still[1] + 0.25 * still[0]), (calm[0], calm[1] + 0.1875 * calm[0]))
    convection = _larger(wind, natural)

    hot, air, radiating = hot + 273.15, air + 273.15, load(constants, own + 4)
    radiation = radiating * (hot + air) * (hot * hot + air * air)
    growth = convection[1] + 4.0 * radiating * hot * hot * hot - radiation
    return convection[0] + radiation, growth, load(constants, own + 5) * load(weather, row + 3)
