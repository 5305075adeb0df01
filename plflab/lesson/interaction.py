"""One function from parameters to a figure: live in JupyterLab, a plain image in a headless run."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import matplotlib.pyplot as plt
from IPython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure

from plflab.errors import PlflabError
from plflab.lesson import figures, recording
from plflab.lesson.controls import Control
from plflab.lesson.panel import Panel

_to_try: list[tuple[Callable[..., Figure], dict[str, Control]]] = []


def interact(
    draw: Callable[..., Figure], /, *, button: str | None = None, headline: bool = False, **controls: Control
) -> None:
    """Show a figure with a control for each parameter of the function that draws it.

    In JupyterLab the controls are live. Anywhere else the figure is drawn once, at the start values.

    Parameters
    ----------
    draw : callable
        A function that takes the controls' values by name and returns a matplotlib ``Figure``.
    button : str, optional
        For a slow figure, the text of a button. The figure is then drawn again only when it is pressed.
    headline : bool, default False
        Whether the figure at the start values is the notebook's main figure, as in ``lesson.headline``.
    **controls : Control
        A ``slider``, ``choice`` or ``checkbox`` for each parameter of ``draw``.

    Returns
    -------
    None
        The figure goes into the cell's output. Outside a notebook it is printed as data.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from plflab import lesson
    >>> def draw(peak_mw):
    ...     figure, ax = plt.subplots(figsize=(3, 2))
    ...     ax.plot([6, 12, 18], [0, peak_mw, 0])
    ...     return figure
    >>> lesson.interact(draw, peak_mw=lesson.slider("Peak, MW", 1, 10, 5))
    {'image/png': ...}
    """
    _check_arguments(draw, button, headline, controls)
    if is_live():
        display(Panel(partial(_render, draw), controls, button).box)
        return
    # No widget is made here: one would swallow errors, and show nothing where there is no kernel.
    figures.show(_render(draw, _starts(controls)), is_headline=headline)
    if recording.is_wanted():
        _to_try.append((draw, controls))


def try_extremes() -> None:
    """Draw every figure so far with each control in turn at its extremes, the others at their start."""
    for draw, controls in _to_try:
        for name, control in controls.items():
            for value in control._extremes:
                try:
                    with _figure(draw, _starts(controls) | {name: value}) as figure:
                        figures.drawn(figure)
                except Exception as error:
                    raise PlflabError(
                        f"{_name(draw)} fails with {control._label!r} at {value!r:.80} "
                        f"({type(error).__name__}: {error}); mend it or narrow the control."
                    ) from error


def is_live() -> bool:
    """JupyterLab tells the kernel with each request that it may ask for input; nbconvert, that it may not."""
    kernel = getattr(get_ipython(), "kernel", None)
    if kernel is None:
        return False
    return bool(kernel.get_parent().get("content", {}).get("allow_stdin", True))


def _render(draw: Callable[..., Figure], values: dict[str, object]) -> bytes:
    with _figure(draw, values) as figure:
        return figures.png(figure)


@contextmanager
def _figure(draw: Callable[..., Figure], values: dict[str, object]) -> Iterator[Figure]:
    """What ``draw`` returns. Every figure that it opens is closed afterwards."""
    before = set(plt.get_fignums())
    try:
        figure = draw(**values)
        figures.require_figure(figure, f"The value that {_name(draw)} returns")
        yield figure
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)


def _check_arguments(
    draw: Callable[..., Figure], button: object, headline: object, controls: dict[str, Control]
) -> None:
    if not isinstance(button, str | None) or not isinstance(headline, bool):
        raise PlflabError(
            "The options of interact are button (a text) and headline (True or False); "
            "give a control another name."
        )
    for name, control in controls.items():
        if not isinstance(control, Control):
            raise PlflabError(
                f"The control {name} is {control!r:.80}; make it with lesson.slider, choice or checkbox."
            )
    try:
        inspect.signature(draw).bind(**controls)
    except TypeError as error:
        raise PlflabError(
            f"The controls do not fit {_name(draw)} ({error}); give one for each of its parameters."
        ) from error


def _starts(controls: dict[str, Control]) -> dict[str, object]:
    return {name: control._start for name, control in controls.items()}


def _name(draw: object) -> str:
    return getattr(draw, "__name__", "the drawing function")
