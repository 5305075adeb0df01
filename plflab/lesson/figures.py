"""How a notebook's figures look and how they are stored."""

from __future__ import annotations

import base64
import io

import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from IPython.display import display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from plflab.errors import PlflabError
from plflab.lesson import recording
from plflab.plotting.style import SETTINGS


def start() -> None:
    """Apply plflab's plot style to the rest of the notebook. Call it once, in the first cell.

    Returns
    -------
    None
        Only the settings of matplotlib and the column width of pandas change.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import pandas as pd
    >>> from plflab import lesson
    >>> with plt.rc_context(), pd.option_context("display.max_colwidth", 50):  # to undo it afterwards
    ...     lesson.start()
    ...     print(pd.get_option("display.max_colwidth"))
    None
    """
    shell = get_ipython()
    if shell is not None and hasattr(shell, "kernel"):
        # The inline backend installs its own PNG writer when it starts, so it must start first.
        shell.run_line_magic("matplotlib", "inline")
        shell.display_formatter.formatters["image/png"].for_type(Figure, _png_unless_blank)
        # After each cell pyplot redraws the open figures, and the backend shows and closes them. Putting
        # pyplot's hook last leaves it nothing to draw, so each figure is drawn once and not twice.
        plt.uninstall_repl_displayhook()
        plt.install_repl_displayhook()
    plt.rcParams.update(SETTINGS)
    pd.set_option("display.max_colwidth", None)  # the ledger's evidence must not be cut short


def headline(figure: Figure) -> None:
    """Show the notebook's main figure. The command ``plflab notebooks`` also writes it to a PNG file.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        The figure. It is closed afterwards, so that the cell shows it only once.

    Returns
    -------
    None
        The image goes into the cell's output. Outside a notebook it is printed as data.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from plflab import lesson
    >>> figure, ax = plt.subplots(figsize=(3, 2))
    >>> lines = ax.plot([1.02, 0.99, 0.96])
    >>> lesson.headline(figure)
    {'image/png': ...}
    """
    require_figure(figure, "The headline")
    show(png(figure), is_headline=True)


def require_figure(figure: object, what: str) -> None:
    """Refuse anything but a figure with something in it."""
    if not isinstance(figure, Figure):
        raise PlflabError(
            f"{what} is {type(figure).__name__}, not a matplotlib Figure; give the figure, such as ax.figure."
        )
    if not figure.axes:
        raise PlflabError(f"{what} is a Figure with no axes; draw something in it.")


def drawn(figure: Figure) -> Image.Image:
    """The figure's pixels. It is closed, or pyplot would show it a second time when the cell ends."""
    plt.close(figure)  # first, because pyplot finds a figure by its canvas
    # savefig would go through the figure twice, the first time only to lay it out.
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    return Image.frombytes("RGBA", size, pixels)


def png(figure: Figure) -> bytes:
    """The figure in 256 colours, at a fraction of the usual size."""
    image, small = drawn(figure).convert("RGB"), io.BytesIO()
    # This method keeps the worst error small, so that a thin curve keeps its colour.
    reduced = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    reduced.save(small, format="png")
    return small.getvalue()


def show(image: bytes, *, is_headline: bool) -> None:
    """Leave an ordinary image in the cell's output."""
    text = base64.b64encode(image).decode("ascii")
    display({"image/png": text, "text/plain": "<Figure>"}, raw=True)
    if is_headline:
        recording.send("headline", "headline", png=text)


def _png_unless_blank(figure: Figure) -> bytes | None:
    return png(figure) if figure.axes else None
