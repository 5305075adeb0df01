import io
import warnings
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from nbformat.v4 import new_code_cell, new_notebook, new_output
from PIL import Image

from plflab import PlflabError, lesson
from plflab._cli import outputs, references
from plflab.lesson import figures, interaction, recording
from plflab.plotting.style import styled


@pytest.fixture
def live(monkeypatch):
    """Calls ``interact`` as JupyterLab would, and gives its inputs, button, notes and image."""
    kernel = SimpleNamespace(get_parent=lambda: {"content": {"allow_stdin": True}})
    monkeypatch.setattr(interaction, "get_ipython", lambda: SimpleNamespace(kernel=kernel))
    shown = []
    monkeypatch.setattr(interaction, "display", shown.append)

    def call(draw, **controls):
        lesson.interact(draw, **controls)
        [box] = shown
        row, notes, frame = box.children
        inputs = [each.children[1] if hasattr(each, "children") else each for each in row.children]
        return inputs, notes, frame.children[0]

    return call


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    monkeypatch.setenv(recording.FILE_VARIABLE, str(tmp_path / "report"))
    return lambda: references.collect(recording.read(tmp_path / "report"))


def line(slope):
    fig, ax = plt.subplots(figsize=(2, 1))
    if slope == 3:
        warnings.warn("steep <b>", stacklevel=1)
    ax.plot([0, 1 / slope])
    return fig


def test_live_controls_pass_their_values_and_redraw(live):
    calls = []

    def draw(count, share, distribution, ticked):
        calls.append((count, share, distribution, ticked))
        fig = Figure(figsize=(2, 1))
        fig.subplots().set_title(str(calls[-1]))
        return fig

    inputs, _, image = live(
        draw,
        count=lesson.slider("Count", 1, 9, start=2),
        share=lesson.slider("Share", 0, 1, start=0.125),
        distribution=lesson.choice("Distribution", {"low": [1], "high": [2]}, start="high"),
        ticked=lesson.checkbox("Ticked"),
    )
    first = bytes(image.value)
    for widget, value in zip(inputs, (9, 0.5, "low", True), strict=True):
        widget.value = value
    assert len(calls) == 5
    assert (calls[0], calls[-1]) == ((2, 0.125, [2], False), (9, 0.5, [1], True))
    assert bytes(image.value) != first
    assert not inputs[0].continuous_update
    assert inputs[1].readout_format == ".3f"


@pytest.mark.filterwarnings("default:steep")
def test_live_errors_and_warnings_are_shown_as_text_and_no_figure_leaks(live):
    before = plt.get_fignums()
    [slope], notes, _ = live(line, slope=lesson.slider("Slope", 0, 5, start=1))
    slope.value = 0
    assert "ZeroDivisionError" in notes.value
    slope.value = 3
    assert "ZeroDivisionError" not in notes.value
    assert "steep &lt;b&gt;" in notes.value
    assert plt.get_fignums() == before


def test_a_button_holds_back_the_redraw(live):
    [slope, button], _, image = live(line, button="Solve", slope=lesson.slider("Slope", 1, 5, start=1))
    first = bytes(image.value)
    slope.value = 5
    assert bytes(image.value) == first
    button.click()
    assert bytes(image.value) != first


def test_a_check_tries_each_control_at_its_extremes(recorded, monkeypatch):
    monkeypatch.setattr(interaction, "_to_try", [])
    calls = []

    def draw(a, b, c):
        calls.append((a, b, c))
        return line(1)

    lesson.interact(draw, a=lesson.slider("A", 1, 9, 5), b=lesson.choice("B", "xyz"), c=lesson.checkbox("C"))
    interaction.try_extremes()
    assert ["".join(map(str, call)) for call in calls] == [
        *("5xFalse", "1xFalse", "9xFalse", "5yFalse", "5zFalse", "5xTrue")
    ]


def test_a_check_draws_at_the_ends_but_not_again_at_the_start(recorded, monkeypatch):
    monkeypatch.setattr(interaction, "_to_try", [])
    calls = []

    def draw(power):
        calls.append(power)
        fig = Figure(figsize=(2, 1))
        fig.subplots().set_title("$x^$" if power else "x")  # which fails only when it is rendered
        return fig

    lesson.interact(draw, power=lesson.slider("Power", 0, 0.5, start=0))
    with pytest.raises(PlflabError, match=r"draw fails with 'Power' at 0\.5"):
        interaction.try_extremes()
    assert calls == [0, 0.5]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lesson.slider("A", 0, 1, start=2), "holds the start"),
        (lambda: lesson.slider("A", 0, np.inf, start=2), "finite numbers"),
        (lambda: lesson.slider("A", 0, 1, start=0, step=0), "step 0"),
        (lambda: lesson.choice("A", []), "no options"),
        (lambda: lesson.choice("A", 5), "give a list or a dict"),
        (lambda: lesson.ledger([3.14]), "pass a dict"),
        (lambda: lesson.ledger({}), "pass a dict"),
        (lambda: lesson.choice("A", ["sobol"], start="sobel"), "did you mean 'sobol'"),
        (lambda: lesson.interact(line, slope=(0, 1)), "lesson.slider"),
        (lambda: lesson.interact(line, slop=lesson.checkbox("A")), "do not fit line"),
        (lambda: lesson.interact(line, button=lesson.checkbox("A")), "another name"),
        (lambda: lesson.interact(lambda: None), "not a matplotlib Figure"),
        (lambda: lesson.headline(Figure()), "no axes"),
        (lambda: lesson.record("a", 1), "exactly one"),
        (lambda: lesson.record("a", 1, 1, standard_error=1), "exactly one"),
        (lambda: lesson.record("a", 1, np.inf), "finite numbers"),
        (lambda: lesson.record("a", 1, -1), "zero or more"),
        (lambda: lesson.record("a", "many", 1), "cannot be recorded"),
        (lambda: lesson.record("a", [1, 2], [1, 2, 3]), "cannot be recorded"),
        (lambda: lesson.record("a", None, 1), "empty"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(PlflabError, match=message):
        call()


def test_record_takes_rows_of_numbers_and_standard_errors(recorded):
    lesson.record("one", np.float32(1.5), 0)
    lesson.record("bus", pd.Series({7: 1.0, 3: 2.0}), standard_error=pd.Series({3: 0.2, 7: 0.1}))
    numbers, faults = recorded()
    assert not faults
    assert numbers["results"] == {
        "one": {"value": 1.5, "tolerance": 0},
        "bus [7]": {"value": 1, "tolerance": 0.5},
        "bus [3]": {"value": 2, "tolerance": 1},
    }
    lesson.record("one", 1.5, 0)
    assert "recorded twice" in recorded()[1][0]
    lesson.record("answer", float("nan"), 1)
    assert "'answer' is nan" in recorded()[1][1]


def test_missing_extra_and_drifting_results_are_differences():
    def numbers(**values):
        return {"ledger": {}, "results": {k: {"value": v, "tolerance": 0.5} for k, v in values.items()}}

    assert list(references.differences(numbers(a=1.5, c=1, d=0.4), numbers(a=1, b=1, d=1))) == [
        "The result 'b' has a reference but was not recorded.",
        "The result 'd' is 0.4, but its reference is 1 +/- 0.5.",
        "The result 'c' is 1 and has no reference.",
    ]


@pytest.mark.parametrize("text", ["[", "[]", '{"results": {"a": {"value": 1, "tolerance": Infinity}}}'])
def test_damaged_references_are_explained(tmp_path, text):
    (tmp_path / "00.json").write_text(text)
    with pytest.raises(PlflabError, match=r"00\.json cannot be read"):
        references.read(tmp_path / "00.json")


@pytest.mark.parametrize(
    ("source", "tags", "shown", "is_faulty"),
    [
        ("%precision 3\nresult.plot_density(3)", [], [], True),
        ("chart()", ["figure"], [], True),
        ("chart()", [], [{"text/plain": "<Figure size 700x360 with 0 Axes>"}], True),
        ("plt.plot(x)", [], [{"image/png": "AA=="}], False),
        ("def draw():\n    return plt.figure()", [], [], False),
    ],
)
def test_what_counts_as_a_figure_cell(source, tags, shown, is_faulty):
    cell = new_code_cell(source, metadata={"tags": tags})
    cell.outputs = [new_output("display_data", data) for data in shown]
    assert bool(list(outputs.faults(cell))) == is_faulty


def test_stored_outputs_do_not_depend_on_when_the_kernel_flushed():
    def stored(*streams):
        cell = new_code_cell("work()", id="a")
        cell.outputs = [new_output("stream", name=name, text=text) for name, text in streams]
        cell.outputs.append(new_output("display_data", {"text/html": pd.DataFrame([1]).style.to_html()}))
        notebook = new_notebook(cells=[cell])
        outputs.tidy(notebook, roots=[])
        return notebook.cells[0].outputs

    bar = "\r100%|##| 3/3 [00:00<00:00, 9it/s]\n"
    quick = stored(("stdout", "one line\n"))
    assert quick[0].text == "one line\n"
    assert stored(("stdout", "one "), ("stderr", bar), ("stdout", "line\nCompiler : 120 ms\n")) == quick


def test_a_stored_figure_is_smaller_and_keeps_its_colours():
    with styled():
        fig, ax = plt.subplots()
        ax.plot(np.random.default_rng(1).normal(size=(30, 4)))
        fig.colorbar(ax.scatter(range(30), range(30), c=range(30), cmap=lesson.RISK_CMAP))
        full = io.BytesIO()
        fig.savefig(full)
        fig.set_layout_engine("none")  # or the second drawing would move by a pixel
        small = figures.png(fig)
    before, after = (np.asarray(Image.open(f).convert("RGB"), dtype=int) for f in (full, io.BytesIO(small)))
    assert len(small) < 0.6 * len(full.getvalue())
    assert np.abs(after - before).max() <= 20


def test_the_style_is_legible_without_colour_and_does_not_leak():
    before = plt.rcParams["axes.prop_cycle"]
    with styled():
        dashes = plt.rcParams["axes.prop_cycle"].by_key()["linestyle"]
    assert plt.rcParams["axes.prop_cycle"] == before
    assert len(set(map(str, dashes))) == len(lesson.COLOURS)
    scale = plt.get_cmap(lesson.RISK_CMAP)
    greys = [np.dot(to_rgb(scale(x)), [0.2126, 0.7152, 0.0722]) for x in np.linspace(0, 1, 20)]
    assert np.all(np.diff(greys) < 0)
