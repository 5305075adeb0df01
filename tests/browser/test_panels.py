"""The lessons' controls in JupyterLab and Chromium. ``make browser`` runs these; ``make test`` does not."""

from functools import partial

import numpy as np
import pytest

from tests.browser.driver import start_lab


@pytest.fixture(scope="module")
def lab():
    with start_lab() as running:
        yield running


def assert_redraws(panel, action):
    before = panel.pixels()
    assert np.array_equal(panel.pixels(), before), "the figure changes by itself"
    panel.start_watch()
    action()
    panel.wait_for_figure()
    after = panel.pixels()
    assert after.shape == before.shape
    assert not np.array_equal(after, before)
    assert after.min() < 64 < 192 < after.max(), "the figure is blank or dimmed"
    assert panel.notes() == []


def test_dragging_a_slider_redraws_the_first_lesson(lab):
    with lab.run("00") as notebook:
        [panel] = notebook.panels
        assert_redraws(panel, panel.drag)
        assert notebook.stderr() == []


def test_a_dropdown_redraws_and_controls_line_up_beside_whole_labels(lab):
    with lab.run("09") as notebook:
        panel = notebook.panels[0]
        assert_redraws(panel, panel.choose)
        assert_redraws(panel, panel.drag)
        assert notebook.stderr() == []

        panel.labels.first.evaluate("label => label.textContent = 'A label much longer than the rest (MW)'")
        for width, columns in ((900, 1), (1300, 1), (1900, 2)):
            notebook.page.set_viewport_size({"width": width, "height": 1100})
            notebook.page.wait_for_function(
                """([panel, columns]) => columns == new Set(
                    [...panel.querySelectorAll(".widget-slider, .widget-dropdown")]
                        .map(control => control.getBoundingClientRect().x)
                ).size""",
                arg=[panel.root.element_handle(), columns],
            )
            cut = panel.labels.evaluate_all("all => all.map(each => each.scrollWidth > each.clientWidth)")
            assert cut == [False] * 3


def test_a_button_holds_the_redraw_back_until_it_is_pressed(lab):
    with lab.run("18") as notebook:
        [panel] = notebook.panels
        image = panel.root.locator("img")

        def drag_then_press():
            shown = image.get_attribute("src")
            panel.drag()
            panel.stale.wait_for()
            assert image.get_attribute("src") == shown
            panel.button.click()

        assert_redraws(panel, drag_then_press)
        assert notebook.stderr() == []


def test_both_panels_of_a_lesson_redraw(lab):
    with lab.run("20") as notebook:
        outages, taps = notebook.panels
        assert_redraws(outages, outages.drag)
        assert_redraws(taps, taps.drag)
        assert notebook.stderr() == []


@pytest.mark.parametrize(("number", "sliders"), [("21", [2, 3]), ("22", [4, 3]), ("23", [3, 3])])
def test_every_slider_of_a_lesson_redraws(lab, number, sliders):
    with lab.run(number) as notebook:
        assert [panel.sliders.count() for panel in notebook.panels] == sliders
        for panel in notebook.panels:
            # JupyterLab lays out cells as they come into view, which can move a figure by part of a pixel.
            panel.root.scroll_into_view_if_needed()
            notebook.page.wait_for_timeout(2000)
            panel.pixels()
            for index in range(panel.sliders.count()):
                assert_redraws(panel, partial(panel.drag, index))
        assert notebook.stderr() == []
