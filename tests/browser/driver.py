"""JupyterLab in a real browser, used as a reader uses it. The tests and benchmarks/widgets.py share it."""

import importlib
import io
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import nbformat
import numpy as np
from PIL import Image
from playwright.sync_api import Browser, Locator, Page, sync_playwright

# Seconds. Every wait ends on its condition, so only a failure takes this long.
PATIENCE = 300

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-first-run",
]
_SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},  # keeps cells that are out of sight in the page
}
_STDERR = '[data-mime-type="application/vnd.jupyter.stderr"]'
_TRACEBACK = f'{_STDERR}:has-text("Traceback")'

# The page's own clock, from the reader's last action to the new image, leaves the driver's delays out.
_START_WATCH = """panel => {
    const watch = window.plflabWatch = {};
    for (const kind of ["mouseup", "change"])
        document.addEventListener(kind, event => watch.released = event.timeStamp, true);
    const stop = () => watch.seconds = (performance.now() - watch.released) / 1000;
    panel.querySelector("img").addEventListener("load", stop, {once: true});
}"""
_WATCH_STOPPED = """panel => "seconds" in window.plflabWatch || panel.querySelector(".plflab-failure")"""
_SHUT_KERNELS_DOWN = """async token => {
    const headers = {Authorization: `token ${token}`};
    for (const {id} of await (await fetch("/api/sessions", {headers})).json())
        await fetch(`/api/sessions/${id}`, {method: "DELETE", headers});
}"""


class DriverError(Exception):
    """The browser, the server, a notebook or a panel did not do its part."""


class Panel:
    """What one call of ``lesson.interact`` shows."""

    def __init__(self, root: Locator) -> None:
        self.root, self._page = root, root.page
        self.labels = root.locator(".plflab-controls .widget-label:visible")
        self.sliders = root.locator(".widget-slider")
        self.dropdowns = root.locator("select")
        self.checkboxes = root.get_by_role("checkbox")
        self.button = root.locator("button.widget-button")
        self.stale = root.locator(".plflab-stale")
        self._image = root.locator("img")
        self._direction = 0
        self._page.wait_for_function("image => image.naturalWidth", arg=self._image.element_handle())

    def pixels(self) -> np.ndarray:
        """The figure as the screen shows it, once it is no longer dimmed."""
        self.stale.wait_for(state="detached")
        with Image.open(io.BytesIO(self._image.screenshot())) as image:
            return np.asarray(image.convert("RGB"))

    def notes(self) -> list[str]:
        """What the last redraw printed, warned of or raised."""
        return self.root.locator("pre").all_inner_texts()

    def drag(self, index: int = 0) -> None:
        """Pull a slider to another value with the mouse. Drags keep one way while there is room."""
        slider, mouse = self.sliders.nth(index), self._page.mouse
        handle, readout = slider.locator(".noUi-handle"), slider.locator(".widget-readout")
        handle.hover()  # waits until it is in view, at rest and uncovered
        grip, track = handle.bounding_box(), slider.locator(".noUi-base").bounding_box()
        x, y = grip["x"] + grip["width"] / 2, grip["y"] + grip["height"] / 2
        share = (x - track["x"]) / track["width"]
        if not self._direction or not 0.05 < share < 0.95:
            self._direction = 1 if share < 0.5 else -1
        before = readout.inner_text()
        mouse.down()
        for tenths in range(1, 11):
            mouse.move(x + self._direction * track["width"] * tenths / 10, y, steps=2)
            if readout.inner_text() != before:
                break
        else:
            raise DriverError(f"The slider stays at {before} however far it is dragged.")
        mouse.up()

    def choose(self) -> None:
        """Pick the next option of the first drop-down list."""
        dropdown = self.dropdowns.first
        dropdown.select_option(index=dropdown.evaluate("list => (list.selectedIndex + 1) % list.length"))

    def start_watch(self) -> None:
        """Call this before the action that should bring a new figure."""
        self.root.evaluate(_START_WATCH)

    def wait_for_figure(self) -> float:
        """The seconds from the last release of a control or button to the new figure."""
        self._page.wait_for_function(_WATCH_STOPPED, arg=self.root.element_handle(), polling=100)
        seconds = self._page.evaluate("window.plflabWatch.seconds")
        if seconds is None:
            raise DriverError(f"The redraw failed: {' '.join(self.notes())}")
        return seconds


class Notebook:
    """An open notebook whose cells have run."""

    def __init__(self, page: Page, panels: int) -> None:
        self.page = page
        self.panels = [Panel(page.locator(".plflab-panel").nth(index)) for index in range(panels)]

    def stderr(self) -> list[str]:
        return self.page.locator(_STDERR).all_inner_texts()


class Lab:
    """A running JupyterLab with its own copy of the notebooks, and a browser to open them in."""

    def __init__(self, browser: Browser, folder: Path, port: int, token: str) -> None:
        self._browser, self._port, self._token = browser, port, token
        self.notebooks = {path.name[:2]: path for path in sorted(folder.glob("[0-9][0-9]_*.ipynb"))}

    @contextmanager
    def run(self, number: str) -> Iterator[Notebook]:
        """Open a notebook and run it as far as its last panel."""
        path = self.notebooks[number]
        panels = _cut_after_last_panel(path)
        with self._browser.new_context(viewport={"width": 1300, "height": 1100}) as context:
            context.set_default_timeout(1000 * PATIENCE)
            page = context.new_page()
            # A workspace of its own, or JupyterLab would reopen the notebooks that came before.
            address = f"http://127.0.0.1:{self._port}/lab/workspaces/{number}/tree/{path.name}"
            page.goto(f"{address}?token={self._token}")
            try:
                if panels:
                    _run_all(page)
                yield Notebook(page, panels)
            finally:
                page.evaluate(_SHUT_KERNELS_DOWN, self._token)


@contextmanager
def start_lab() -> Iterator[Lab]:
    """Start ``plflab lab`` and Chromium. Both are stopped, and their files removed, whatever happens."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        raise DriverError("There is no chromium on PATH; install it (on Debian: apt-get install chromium).")
    # On a new machine this builds the font cache, which the first notebook would announce on stderr.
    importlib.import_module("matplotlib.font_manager")
    with (
        tempfile.TemporaryDirectory(prefix="plflab-browser-") as home,
        _server(Path(home)) as (port, token),
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=_OFFLINE) as browser,
    ):
        yield Lab(browser, Path(home) / "notebooks", port, token)


@contextmanager
def _server(home: Path) -> Iterator[tuple[int, str]]:
    for name, settings in _SETTINGS.items():
        file = home / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(settings))
    folders = {
        "IPYTHONDIR": "ipython",
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
    }
    environment = os.environ | {variable: str(home / name) for variable, name in folders.items()}
    # Whether a run is slow enough to put a progress bar on stderr depends on the machine's load.
    environment["TQDM_MININTERVAL"] = "inf"
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "plflab", "lab", "notebooks", "--no-browser", "--port", str(port)]
    with (home / "log").open("w") as log:
        server = subprocess.Popen(
            command, cwd=home, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
    try:
        yield _wait_for_server(server, home)
    finally:
        server.terminate()
        try:
            server.wait(60)
        except subprocess.TimeoutExpired:
            server.kill()
            server.wait()


def _wait_for_server(server: subprocess.Popen[bytes], home: Path) -> tuple[int, str]:
    """Its port and token. Jupyter takes another port if the free one has been taken since."""
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        for file in home.glob("runtime/jpserver-*.json"):
            with suppress(ValueError, ConnectionError):  # half written, or not listening yet
                details = json.loads(file.read_text())
                socket.create_connection(("127.0.0.1", details["port"])).close()
                return details["port"], details["token"]
        time.sleep(0.1)
    raise DriverError(f"JupyterLab did not start:\n{(home / 'log').read_text()}")


def _cut_after_last_panel(path: Path) -> int:
    """Count the panels. Stored outputs go too, so that all on the page comes from this run."""
    notebook = nbformat.read(path, as_version=4)
    panels = []
    for index, cell in enumerate(notebook.cells):
        if cell.cell_type == "code":
            cell.update(outputs=[], execution_count=None)
            panels += [index] * cell.source.count("lesson.interact(")
    del notebook.cells[max(panels, default=0) + 1 :]
    nbformat.write(notebook, path)
    return len(panels)


def _run_all(page: Page) -> None:
    page.get_by_text("| Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    has_run = page.locator(".jp-CodeCell .jp-InputPrompt").last.filter(has_text=re.compile(r"\d"))
    failure = page.locator(_TRACEBACK)
    has_run.or_(failure).first.wait_for(state="attached")
    if failure.count():
        raise DriverError(f"A cell failed:\n{failure.first.inner_text()}")
