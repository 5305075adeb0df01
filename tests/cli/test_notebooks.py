"""The notebook runner, with real kernels. Each costs seconds, so a test looks at several things."""

import base64
import json
import subprocess
import sys

import nbformat
import pytest

from plflab.lesson.recording import FILE_VARIABLE

CONTROLS = """
def draw(slope):
    fig, ax = plt.subplots()
    ax.plot([0, 1], [0, 1 / slope])
    return fig

lesson.interact(draw, headline=True, slope=lesson.slider("Slope", {low}, 5, start={start}))
"""
SOUND = CONTROLS.format(low=1, start=2)
BROKEN_AT_AN_END = CONTROLS.format(low=0, start=2)
BROKEN = CONTROLS.format(low=0, start=0)
WARNS_AT_AN_END = SOUND.replace("1 / slope", "__import__('numpy').log(slope - 1)")

RESTLESS = """
import os, sys, time, ipywidgets, pandas, tqdm
from IPython.display import display
for _ in tqdm.tqdm(range(3), disable=False):
    time.sleep(0.01)
%time print("in", os.path.join(os.getcwd(), "scrap.txt"), object(), {"a", "b", "c", "d"})
open("scrap.txt", "w").close()
display(ipywidgets.IntSlider(), pandas.DataFrame([1]).style)
"""

DRAWN_ONCE = """
fig, ax = plt.subplots()
draws = []
fig.canvas.mpl_connect("draw_event", draws.append);
"""


def reporting(answer, tolerance=0.1, pi=3.1416, verdict="matches"):
    """A cell that reports as ``record`` and ``ledger`` do, without the seconds that importing them takes."""
    entries = [
        ["results", "answer", {"value": answer, "tolerance": tolerance}],
        ["ledger", "pi", {"value": pi, "tolerance": 0.005, "verdict": verdict}],
    ]
    text = "\n".join(map(json.dumps, entries))
    return f"import os, pathlib\npathlib.Path(os.environ['{FILE_VARIABLE}']).write_text({text!r});"


def images(cell):
    return [output.data["image/png"] for output in cell.outputs if "image/png" in output.get("data", {})]


def test_refresh_stores_steady_outputs_and_check_changes_no_file(checkout, foreign_kernel):
    cells = [
        SOUND,
        "fig, ax = plt.subplots()\nfig",
        RESTLESS,
        "lesson.record('answer', 42.0, 0.1)\nlesson.ledger({'pi': 22 / 7})",
        ("# Solution\nprint(6 * 7)", "solution"),
        DRAWN_ONCE,
        "assert len(draws) == 1",
    ]
    path = checkout.write("00_first", *cells)
    assert checkout.run("--accept")[0] == 0

    stored = nbformat.read(path, 4)
    nbformat.validate(stored)
    _, controls, plain, restless, ledger, solution, once, _ = stored.cells
    assert len(controls.outputs) == len(images(controls)) == 1
    assert (checkout.root / "figures/00_first.png").read_bytes() == base64.b64decode(images(controls)[0])
    assert len(images(plain)) == len(images(once)) == 1
    assert restless.outputs[0].text.startswith("in scrap.txt <object object>")
    assert "widget-view" not in path.read_text()
    assert "matches" in ledger.outputs[0].data["text/html"]
    assert solution.metadata.jupyter.source_hidden
    assert solution.outputs[0].text == "42\n"
    assert json.loads((checkout.notebooks / "references/00_first.json").read_text()) == {
        "results": {"answer": {"value": 42, "tolerance": 0.1}},
        "ledger": {"pi": {"value": 22 / 7, "tolerance": 0.005, "verdict": "matches"}},
    }

    before = checkout.files()
    status, said = checkout.run("--check")
    assert status == 0
    assert "1 passed, 0 failed" in said
    assert checkout.files() == before

    checkout.write("00_first", *cells)  # no outputs, and new random ids
    assert checkout.run()[0] == 0
    after = checkout.files()
    assert after.pop(path)[0] == before.pop(path)[0]
    assert after == before
    assert not (checkout.notebooks / "scrap.txt").exists()


def test_a_wrong_number_fails_and_only_accept_moves_a_reference(checkout):
    checkout.write("00_first", head=reporting(42.0))
    checkout.write("01_second", head="1")
    assert checkout.run("--accept")[0] == 0
    reference, page = (
        checkout.notebooks / "references/00_first.json",
        checkout.root / "docs/reproduction/archimedes.md",
    )
    reviewed, whole = reference.read_bytes(), page.read_text()
    assert "| Pi | 3.14 | 3.142 | 0.005 | matches |" in whole

    checkout.write("00_first", head=reporting(42.2, 5, 3.1455, "differs"))
    for mode in ([], ["--check"]):
        status, said = checkout.run(*mode, "0")
        assert status == 1
        assert "'answer' is 42.2, but its reference is 42.0 +/- 0.1" in said
        assert "'pi' went from 'matches' to 'differs'" in said
        assert reference.read_bytes() == reviewed

    page.write_text(whole.replace("3.142", "3.140"))
    status, said = checkout.run("--check", "01")
    assert status == 1
    assert "FAILED docs/reproduction.md" in said
    assert checkout.run("01")[0] == 0
    assert page.read_text() == whole


def test_check_notices_code_that_changed_after_the_refresh(checkout):
    path = checkout.write("00_first", "print(a)", "a = 2", "print(a)", head="a = 1")
    assert checkout.run()[0] == 0
    stored = nbformat.read(path, 4)
    a, b, c, d = stored.cells

    def check(*cells):
        nbformat.write(nbformat.from_dict(stored | {"cells": list(cells)}), path)
        return checkout.run("--check")

    assert check(nbformat.v4.new_markdown_cell("Prose"), a, b, c, d, nbformat.v4.new_code_cell())[0] == 0
    for status, said in (check(a, b, c | {"source": "a = 3"}, d), check(a, b, d)):
        assert (status, "stale from cell 3 on; run: plflab notebooks 00" in said) == (1, True)
    (checkout.root / "pyproject.toml").unlink()  # a reader's own copies are there to be edited
    assert check(a, b, d)[0] == 0


@pytest.mark.parametrize(
    ("cells", "messages"),
    [
        ([BROKEN], ["Cell 2 raised ZeroDivisionError"]),
        ([BROKEN_AT_AN_END], ["draw fails with 'Slope' at 0 (ZeroDivisionError"]),
        (
            ["fig, ax = plt.subplots()\nplt.close(fig)", WARNS_AT_AN_END],
            ["Cell 2 makes a figure but shows no image", "controls wrote a warning"],
        ),
    ],
    ids=["broken callback", "broken at an end", "no image, and a warning at an end"],
)
def test_check_fails_on(checkout, cells, messages):
    checkout.write("00_first", *cells)
    (checkout.root / "pyproject.toml").unlink()  # or stale outputs alone would fail it
    status, said = checkout.run("--check")
    assert status == 1
    assert all(message in said for message in messages), said
    assert "0 passed, 1 failed" in said


def test_a_failed_notebook_is_left_alone_and_does_not_stop_the_others(checkout):
    failing = [
        checkout.write("00_warns", head="import warnings\nwarnings.warn('look here')"),
        checkout.write("01_dies", head="import os\nos._exit(1)"),
        checkout.write("04_nan", head=reporting(float("nan"))),
        checkout.notebooks / "02_garbled.ipynb",
    ]
    failing[-1].write_text("{ not json")
    sound = checkout.write("03_sound", head="print('fine')")
    before = [path.read_bytes() for path in failing]
    status, said = checkout.run("--accept")
    assert status == 1
    for message in (
        "UserWarning: look here",
        "lost its kernel",
        "not a valid notebook",
        "'answer' is nan",
        "1 passed, 4 failed",
    ):
        assert message in said
    assert [path.read_bytes() for path in failing] == before
    assert nbformat.read(sound, 4).cells[0].outputs[0].text == "fine\n"
    assert [path.name for path in (checkout.notebooks / "references").iterdir()] == ["03_sound.json"]


def test_a_notebook_that_hangs_is_stopped(checkout):
    checkout.write("00_hangs", head="import time\ntime.sleep(600)")
    status, said = checkout.run("--timeout", "1")
    assert status == 1
    assert "Cell 1 ran past 1 seconds" in said


def test_an_edit_made_during_the_run_survives(checkout):
    path = checkout.notebooks / "00_first.ipynb"
    checkout.write("00_first", head=f"import pathlib\npathlib.Path({str(path)!r}).write_text('edited')")
    status, said = checkout.run()
    assert (status, path.read_text()) == (1, "edited")
    assert "edited while it ran" in said


def test_bad_input_is_one_line(checkout):
    status, said = checkout.run()
    assert (status, said.count("\n")) == (2, 1)
    checkout.write("00_first")
    assert checkout.run("7") == (2, "plflab: There is no notebook '7'; choose from 00_first.\n")


def nbconvert(path):
    command = [sys.executable, "-m", "nbconvert", "--execute", "--to", "notebook", "--stdout", str(path)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def test_plain_nbconvert_gives_a_plain_figure(checkout):
    path = checkout.write("00_first", SOUND, "lesson.record('answer', 42, 0)")
    before = checkout.files()
    done = nbconvert(path)
    assert done.returncode == 0, done.stderr
    cell = nbformat.reads(done.stdout, 4).cells[1]
    assert len(cell.outputs) == len(images(cell)) == 1
    assert checkout.files() == before


def test_plain_nbconvert_fails_on_a_broken_callback(checkout):
    done = nbconvert(checkout.write("00_first", BROKEN))
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr
