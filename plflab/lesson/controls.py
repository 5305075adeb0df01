"""Descriptions of controls. They become widgets only when someone is there to move them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import ipywidgets

from plflab.errors import PlflabError, suggest


@dataclass(frozen=True, repr=False)
class Control:
    """A parameter of a figure: where it starts, what a check tries, and how a reader sets it."""

    _label: str
    _start: Any
    _extremes: tuple[Any, ...]  # without the start
    _widget: Callable[[], Any]
    _convert: Callable[[Any], Any]  # from the widget's value to the one that the drawing function gets

    def __repr__(self) -> str:
        return f"<Control {self._label!r}, for lesson.interact>"


def slider(label: str, low: float, high: float, start: float, *, step: float | None = None) -> Control:
    """A slider that redraws on release. It gives whole numbers if every number here is an ``int``."""
    numbers = [low, high, start] if step is None else [low, high, start, step]
    if not all(isinstance(number, Real) and math.isfinite(number) for number in numbers):
        raise PlflabError(f"The slider {label!r} is given {numbers}; give finite numbers.")
    if not (low < high and low <= start <= high):
        raise PlflabError(
            f"The slider {label!r} starts at {start} and runs from {low} to {high}; "
            "give a rising range that holds the start."
        )
    if step is not None and not 0 < step <= high - low:
        raise PlflabError(f"The slider {label!r} has the step {step}; give one above 0 that fits its range.")

    is_whole = all(isinstance(number, Integral) for number in numbers)
    convert: Callable[[Any], Any] = int if is_whole else float
    if step is None:
        step = 1 if is_whole else 10.0 ** math.floor(math.log10((high - low) / 20))
    decimals = max(_decimals(number) for number in (low, start, step))

    def widget() -> Any:
        kind = ipywidgets.IntSlider if is_whole else ipywidgets.FloatSlider
        return kind(
            value=convert(start),
            min=convert(low),
            max=convert(high),
            step=convert(step),
            readout_format=f".{decimals}f",
            continuous_update=False,
        )

    ends = tuple(convert(end) for end in (low, high) if end != start)
    return Control(label, convert(start), ends, widget, convert)


def choice(label: str, options: Iterable[Any] | Mapping[Any, Any], *, start: Any = None) -> Control:
    """A drop-down list of values, or of a dict's keys that stand for its values."""
    if not isinstance(options, Iterable):
        raise PlflabError(f"The choice {label!r} has the options {options!r:.80}; give a list or a dict.")
    pairs = list(options.items() if isinstance(options, Mapping) else ((each, each) for each in options))
    values = {str(key): value for key, value in pairs}
    if not values or len(values) < len(pairs):
        raise PlflabError(f"The choice {label!r} has no options or repeats one; give distinct options.")
    matching = [str(key) for key, _ in pairs if start is None or key == start]
    if not matching:
        raise PlflabError(f"The choice {label!r} has no option {start!r}; {suggest(start, values)}")
    first = matching[0]
    return Control(
        label,
        values[first],
        tuple(value for text, value in values.items() if text != first),
        lambda: ipywidgets.Dropdown(options=list(values), value=first),
        values.__getitem__,
    )


def checkbox(label: str, start: bool = False) -> Control:
    """A box to tick."""
    ticked = bool(start)
    return Control(label, ticked, (not ticked,), lambda: ipywidgets.Checkbox(ticked, indent=False), bool)


def _decimals(number: float) -> int:
    return max(0, -int(Decimal(f"{number:.6g}").as_tuple().exponent))
