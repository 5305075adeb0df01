"""How long a reader waits for each panel's figure, in JupyterLab and Chromium.

PLFLAB_NOTEBOOKS="00 09" picks notebooks; all by default.
"""

import os
from collections.abc import Iterator
from statistics import median

from playwright.sync_api import Error as BrowserError

from benchmarks.timing import table
from tests.browser.driver import DriverError, Lab, Panel, start_lab

MOVES = 3


def main() -> None:
    with start_lab() as lab:
        asked = os.environ.get("PLFLAB_NOTEBOOKS", "").replace(",", " ").split()
        numbers = [number.zfill(2) for number in asked] or list(lab.notebooks)
        for number in set(numbers) - set(lab.notebooks):
            raise SystemExit(f"PLFLAB_NOTEBOOKS names {number}; choose from {', '.join(lab.notebooks)}.")
        failures: list[str] = []
        table(
            f"Seconds from the release of a control or button to the new figure, median of {MOVES} moves",
            _rows(lab, numbers, failures),
        )
    if failures:
        raise SystemExit("\n".join(failures))


def _rows(lab: Lab, numbers: list[str], failures: list[str]) -> Iterator[dict[str, object]]:
    """A notebook that fails is noted, and the others are still measured."""
    for number in numbers:
        try:
            with lab.run(number) as notebook:
                for index, panel in enumerate(notebook.panels, start=1):
                    times = [_move(panel) for _ in range(MOVES)]
                    yield {
                        "notebook": lab.notebooks[number].stem,
                        "panel": index,
                        "redraw": "button" if panel.button.count() else "live",
                        "seconds": round(median(times), 2),
                        "slowest": round(max(times), 2),
                    }
        except (DriverError, BrowserError) as error:
            failures.append(f"Notebook {number} was not measured in full: {error}")


def _move(panel: Panel) -> float:
    """Move the first slider, or failing that the first list or box."""
    panel.start_watch()
    if panel.sliders.count():
        panel.drag()
    elif panel.dropdowns.count():
        panel.choose()
    else:
        panel.checkboxes.first.click()
    if panel.button.count():
        panel.button.click()
    return panel.wait_for_figure()
