"""The manual against the package."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import plflab
from plflab import cases, datasets, lesson, methods, series

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


# The examples of notebooks.md need a kernel; tests/lesson runs their like.
@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p) and p.stem != "notebooks"], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(page):
        exec(example, namespace)
    plt.close("all")
    assert namespace["plflab"] is plflab


def test_every_public_name_is_listed():
    listed = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text("utf-8")))
    classes = [plflab.Batch, plflab.Study, plflab.Result, plflab.Risk]
    public = {
        *plflab.__all__,
        *lesson.__all__,
        *methods.__all__,
        *series.__all__,
        *cases.__all__,
        *datasets.__all__,
        *(name for each in classes for base in each.__mro__ for name in vars(base)),
    }
    assert {name for name in public if not name.startswith("_")} <= listed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_public_modules_need_no_import_of_their_own():
    program = "import plflab; print(plflab.series.clean.__name__, hasattr(plflab, 'serie'))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["clean", "False"]
