"""A reader's own file: an upload button in JupyterLab, and a shipped example until there is one."""

from __future__ import annotations

import html
import os
from pathlib import Path, PureWindowsPath
from typing import Any

from IPython.display import display
from ipywidgets import HTML, Dropdown, FileUpload, HBox, Label, Layout, VBox

from plflab._core.installation import shipped
from plflab.errors import PlflabError, suggest
from plflab.io._files.atomic import holds, write_if_changed
from plflab.io._files.limits import MOST_BYTES, check_limit
from plflab.io._files.paths import expanded
from plflab.lesson.interaction import is_live

_CHOICE = ".chosen"  # holds the chosen file's name, so that it outlasts the kernel


def upload(label: str, folder: str | os.PathLike[str], example: str) -> Upload:
    """Show a button that uploads the reader's own file, and a list of the uploaded files to choose from.

    Parameters
    ----------
    label : str
        The text beside the button.
    folder : str or path
        The folder in which the files are saved. It is made if it does not exist.
    example : str
        The name of a shipped file that stands in until the reader chooses one, and always outside
        JupyterLab. The command ``plflab examples`` copies these files.

    Returns
    -------
    Upload
        Its ``path`` is the file that is chosen now, and ``is_example`` says whether that is the example.

    Examples
    --------
    >>> from plflab import lesson
    >>> network = lesson.upload("Your network", "uploads", "feeder.json")
    Your network: the example feeder.json. In JupyterLab, an upload button is here.
    >>> network.path.name, network.is_example
    ('feeder.json', True)
    """
    live = is_live()
    chooser = Upload(expanded(folder), example, live)
    if live:
        display(_UploadPanel(label, chooser).box)
    else:
        print(f"{label}: the example {example}. In JupyterLab, an upload button is here.")
    return chooser


class Upload:
    """What ``upload`` returns."""

    def __init__(self, folder: Path, example: str, live: bool) -> None:
        examples = {path.name: path for path in (shipped("data") / "examples").iterdir()}
        if example not in examples:
            raise PlflabError(f"There is no example {example!r}; {suggest(example, sorted(examples))}")
        self._folder, self._example, self._live = folder, folder / "example" / example, live
        write_if_changed(self._example, examples[example].read_bytes())

    @property
    def path(self) -> Path:
        """The file that is chosen now."""
        return self._folder / name if (name := self._chosen) else self._example

    @property
    def is_example(self) -> bool:
        """Whether that is the example."""
        return not self._chosen

    @property
    def _names(self) -> list[str]:
        return sorted(path.name for path in self._folder.glob("[!.]*") if path.is_file())

    @property
    def _chosen(self) -> str:
        file = self._folder / _CHOICE
        name = file.read_text("utf-8", "replace") if self._live and file.is_file() else ""
        return name if name in self._names else ""

    def _choose(self, name: str) -> None:
        write_if_changed(self._folder / _CHOICE, name.encode())

    def _save(self, given: str, content: bytes) -> str:
        """Under its own name, or with a number if another file has that."""
        check_limit(given, len(content), MOST_BYTES)
        first = self._folder / (PureWindowsPath(given).name.lstrip(".") or "file")
        path, number = first, 1
        while path.exists() and not holds(path, content):
            number += 1
            path = first.with_stem(f"{first.stem}-{number}")
        write_if_changed(path, content)
        return path.name

    def __repr__(self) -> str:
        return f"<Upload: {self.path}>"


class _UploadPanel:
    def __init__(self, label: str, chooser: Upload) -> None:
        self._chooser = chooser
        self._button, self._note = FileUpload(description="Upload"), HTML()
        self._list = Dropdown(options=self._options(), value=chooser._chosen)
        self._button.observe(self._uploaded, names="value")
        self._list.observe(self._picked, names="value")
        row = HBox([Label(label, layout=Layout(min_width="9em")), self._button, self._list])
        self.box = VBox([row, self._note])

    def _options(self) -> list[tuple[str, str]]:
        example = (f"the example, {self._chooser._example.name}", "")
        return [example, *((name, name) for name in self._chooser._names)]

    def _uploaded(self, _change: Any) -> None:
        for file in self._button.value:
            try:
                name = self._chooser._save(file["name"], bytes(file["content"]))
            except (PlflabError, OSError) as error:  # JupyterLab would hide it
                self._note.value = html.escape(str(error))
            else:
                self._list.options = self._options()
                self._list.value = name

    def _picked(self, _change: Any) -> None:
        try:
            self._chooser._choose(self._list.value or "")
            message = f"Using {self._chooser.path}. Now run the cells below."
        except PlflabError as error:
            message = str(error)
        self._note.value = html.escape(message)
