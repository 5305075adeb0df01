"""Descriptions of controls. They become widgets only when someone is there to move them."""

from __future__ import annotations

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
    """Describe a slider for ``interact``. The figure is drawn again when the slider is released.

    The slider gives whole numbers if all the numbers here are of type ``int``, and floats otherwise.

    Parameters
    ----------
    label : str
        The text beside the slider. Name the unit in it.
    low, high : float
        The ends of the range.
    start : float
        The first value, which is also the value in the stored figure.
    step : float, optional
        By default 1 for whole numbers, or else a power of ten that gives 20 to 200 steps.

    Returns
    -------
    Control
        Pass it to ``interact`` under the name of the parameter that it sets.

    Examples
    --------
    >>> from plflab import lesson
    >>> lesson.slider("Correlation", 0.0, 0.9, 0.5, step=0.1)
    <Control 'Correlation', for lesson.interact>
    """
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


def choice(label: str, options: Iterable[Any] | Mapping[Any, Any], *, start: object = None) -> Control:
    """Describe a drop-down list for ``interact``.

    Parameters
    ----------
    label : str
        The text beside the list.
    options : iterable or dict
        The values to choose from. With a dict, the list shows the keys and the drawing function gets the
        values.
    start : object, optional
        The option, or the dict's key, that is chosen at the start. By default it is the first.

    Returns
    -------
    Control
        Pass it to ``interact`` under the name of the parameter that it sets.

    Examples
    --------
    >>> from plflab import lesson
    >>> lesson.choice("Hour", {"morning": 9, "noon": 12}, start="noon")
    <Control 'Hour', for lesson.interact>
    """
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
    """Describe a check box for ``interact``. The drawing function gets True or False.

    Parameters
    ----------
    label : str
        The text beside the box.
    start : bool, default False
        Whether the box is ticked at the start.

    Returns
    -------
    Control
        Pass it to ``interact`` under the name of the parameter that it sets.

    Examples
    --------
    >>> from plflab import lesson
    >>> lesson.checkbox("Show the limits", True)
    <Control 'Show the limits', for lesson.interact>
    """
    ticked = bool(start)
    return Control(label, ticked, (not ticked,), lambda: ipywidgets.Checkbox(ticked, indent=False), bool)


def _decimals(number: float) -> int:
    return max(0, -int(Decimal(f"{number:.6g}").as_tuple().exponent))
