"""Densities and cumulative distributions of result variables."""

import re
from collections.abc import Iterable, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from plflab._core.values import short_repr
from plflab.errors import PlflabError, suggest
from plflab.plotting.style import styled
from plflab.results.distributions import Distributions

_QUANTITIES = {
    "vm": "Voltage",
    "va": "Voltage angle",
    "p": "Real power",
    "q": "Reactive power",
    "s": "Apparent power",
    "pl": "Real loss",
    "ql": "Reactive loss",
    "i": "Current",
    "r": "Resistance",
    "unserved": "Unserved load",
    "soc": "State of charge",
}
_UNITS = {
    "degree_celsius": "°C",
    "ohm_per_km": "Ω/km",
    "pu": "pu",
    "degree": "°",
    "mw": "MW",
    "mvar": "Mvar",
    "mva": "MVA",
    "ka": "kA",
    "percent": "%",
}
_PARTS = {"n": "neutral", "ll": "line to line", "min": "lowest phase", "max": "highest phase"}
_TAIL = 2e-4  # of the probability on each side is left off the axis
_POINTS = 240


def axis_label(variable: str) -> tuple[str, str]:
    """A variable in words, and its unit: ("Real power, from side", "MW") for "res_line.p_from_mw"."""
    match = re.fullmatch(rf"\w+\.([a-z]+)(?:_(\w+?))??_({'|'.join(_UNITS)})", variable)
    if not match:
        return "Tap position" if variable.endswith(".tap_pos") else variable, ""
    quantity, side, unit = match.groups()
    words = [_QUANTITIES.get(quantity, quantity.capitalize())]
    for part in side.split("_") if side else ():
        phases = f"phase {part.upper()}" if len(part) == 1 else f"phases {'-'.join(part.upper())}"
        words.append(_PARTS.get(part, phases if set(part) <= set("abc") else f"{part} side"))
    return ", ".join(words), _UNITS[unit]


def axis_text(variable: str) -> str:
    quantity, unit = axis_label(variable)
    return f"{quantity} ({unit})" if unit else quantity


def given_axes(ax: Axes | None, inches: tuple[float, float] | None = None) -> Axes:
    """The user's axes, or those of a new figure."""
    if not isinstance(ax, Axes | None):
        raise PlflabError(f"ax is {short_repr(ax)}; give one matplotlib Axes, or leave it out.")
    return ax or plt.subplots(figsize=inches)[1]


def as_typed(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def legend_text(name: str, names: Sequence[str], label: str | None) -> str:
    return as_typed(name if label is None else label if len(names) == 1 else f"{name}, {label}")


def checked_events(events: str | Iterable[str], known: Sequence[str], figure: str) -> list[str]:
    chosen = [events] if isinstance(events, str) else list(events)
    # With no event at all, the figure would say that no violation was found.
    if unknown := [event for event in chosen or [""] if event not in known]:
        raise PlflabError(f"The {figure} cannot show the event {unknown[0]!r}; {suggest(unknown[0], known)}")
    return chosen


def draw_curves(
    distributions: Distributions,
    names: list[str],
    variable: str,
    cumulative: bool,
    ax: Axes | None,
    label: str | None,
) -> Axes:
    with styled():
        ax = given_axes(ax)
        low, high = distributions.quantile(np.tile([_TAIL, 1 - _TAIL], (len(names), 1))).T
        # Below the solver's tolerance, a spread is rounding noise.
        constant = high - low <= 1e-7 * np.maximum(abs(high), 1)
        margin = 0.04 * (high - low)
        x = np.linspace(low - margin, high + margin, _POINTS, axis=1)
        y = 1 - distributions.above(x) if cumulative else distributions.pdf(x)
        for row, name in enumerate(names):
            text = legend_text(name, names, label)
            if np.isnan(low[row]):
                ax.plot([], [], label=f"{text} (no value)")
            elif constant[row]:
                # One value has no density to draw, so it is a line of the axis's full height.
                ax.plot(
                    [low[row]] * 2, [0, 1], transform=ax.get_xaxis_transform(), label=f"{text} (constant)"
                )
            else:
                ax.plot(x[row], y[row], label=text)
        unit = axis_label(variable)[1]
        density = f"Density (per {unit})" if unit else "Density"
        ax.set(xlabel=axis_text(variable), ylabel="Cumulative probability" if cumulative else density)
        if names:
            ax.legend()
    return ax
