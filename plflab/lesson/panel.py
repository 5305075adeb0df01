"""Live controls above the figure that they redraw."""

import html
import io
import traceback
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout

from ipywidgets import HTML, Button, GridBox, HBox, Image, Label, Layout, VBox

from plflab.errors import PlflabError
from plflab.lesson.controls import Control


class Panel:
    """The picture is one image whose bytes are swapped, so the page neither flickers nor jumps."""

    def __init__(
        self, render: Callable[[dict[str, object]], bytes], controls: dict[str, Control], button: str | None
    ) -> None:
        self._render = render
        self._controls = controls
        self.inputs = {name: control._widget() for name, control in controls.items()}
        self.image = Image(format="png", layout=Layout(max_width="100%", align_self="flex-start"))
        # Any change to an Image makes the browser load it again, so the frame is what gets dimmed.
        self.frame = VBox([self.image])
        self.notes = HTML()
        self.button = Button(description=button, button_style="primary") if button else None

        rows = []
        for name, widget in self.inputs.items():
            # Label and control become cells of the one grid, whose columns fit the longest label.
            rows.append(HBox([Label(controls[name]._label), widget], layout=Layout(display="contents")))
            widget.observe(self._dim if self.button else self.redraw, names="value")
        if self.button:
            self.button.on_click(self.redraw)
            rows.append(self.button)
        grid = GridBox(rows).add_class("plflab-controls")
        self.box = VBox([grid, self.notes, self.frame]).add_class("plflab-panel")
        self.redraw()

    def redraw(self, _event: object = None) -> None:
        """Draw with the present values. JupyterLab hides what a callback prints or raises, so show it."""
        self._dim()
        values = {name: self._controls[name]._convert(widget.value) for name, widget in self.inputs.items()}
        printed, failure = io.StringIO(), ""
        with warnings.catch_warnings(record=True) as caught, redirect_stdout(printed):
            try:
                self.image.value = self._render(values)
                self.frame.remove_class(_STALE)
            except PlflabError as error:
                failure = str(error)
            except KeyboardInterrupt:
                failure = "Interrupted."
            except Exception:
                failure = traceback.format_exc(limit=-3)
        warned = "\n".join(dict.fromkeys(f"{each.category.__name__}: {each.message}" for each in caught))
        self.notes.value = (
            _CSS + _note(printed.getvalue(), "printed") + _note(warned, "warning") + _note(failure, "failure")
        )

    def _dim(self, _event: object = None) -> None:
        """Mark the picture as no longer the one that the controls describe."""
        self.frame.add_class(_STALE)


_STALE = "plflab-stale"
# A wide panel has two controls in a row. The fade is delayed so that a quick redraw shows none of it.
_CSS = """<style>
.plflab-panel { container-type: inline-size; }
.plflab-controls { grid-template-columns: max-content minmax(10em, 24em); column-gap: 1em; }
.plflab-controls .widget-inline-hbox { width: auto; }
.plflab-controls > .widget-button { grid-column: 1 / -1; width: max-content; min-width: 8em; }
@container (min-width: 1000px) {
    .plflab-controls { grid-template-columns: repeat(2, max-content minmax(10em, 24em)); }
}
.plflab-stale { opacity: 0.4; transition: opacity 0.2s 0.6s; }
</style>"""
_COLOURS = {"printed": "transparent", "warning": "#E69F00", "failure": "#D55E00"}


def _note(text: str, kind: str) -> str:
    if not text.strip():
        return ""
    colour = _COLOURS[kind]
    style = f"border-left: 4px solid {colour}; padding: 2px 8px; line-height: 1.35; white-space: pre-wrap"
    return f'<pre class="plflab-{kind}" style="{style}">{html.escape(text.rstrip())}</pre>'
