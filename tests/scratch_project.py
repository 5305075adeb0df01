"""Fixtures for the tests of the commands and of the lessons' tools."""

import textwrap
from pathlib import Path

import nbformat
import pytest

from plflab._cli.main import main
from plflab.lesson.seeds import SHIFT_VARIABLE

HEAD = "import matplotlib.pyplot as plt\nfrom plflab import lesson\nlesson.start()"
LEDGER = "id,source,table,quantity,printed,tolerance\npi,Archimedes,Proposition 3,Pi,3.14,0.005\n"


class Checkout:
    """A scratch project with tiny notebooks."""

    def __init__(self, root, capsys):
        self.root, self.capsys = root, capsys
        self.notebooks = root / "notebooks"
        self.notebooks.mkdir(parents=True)
        (root / "pyproject.toml").touch()
        (root / "data/ledger").mkdir(parents=True)
        (root / "data/ledger/old.csv").write_text(LEDGER)

    def write(self, name, *cells, head=HEAD):
        """Each cell is its source, or its source and a tag."""
        pairs = [(cell, None) if isinstance(cell, str) else cell for cell in (head, *cells)]
        notebook = nbformat.v4.new_notebook()
        for source, tag in pairs:
            metadata = {"tags": [tag]} if tag else {}
            notebook.cells.append(nbformat.v4.new_code_cell(textwrap.dedent(source), metadata=metadata))
        path = self.notebooks / f"{name}.ipynb"
        nbformat.write(notebook, path)
        return path

    def run(self, *arguments):
        status = main(["notebooks", "--dir", str(self.notebooks), *arguments])
        return status, "".join(self.capsys.readouterr())

    def files(self):
        return {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in self.root.rglob("*") if p.is_file()}


@pytest.fixture
def checkout(tmp_path, capsys, monkeypatch):
    monkeypatch.delenv(SHIFT_VARIABLE, raising=False)  # with it, a refresh is refused
    return Checkout(tmp_path / "project", capsys)


@pytest.fixture(scope="session")
def project_root():
    return Path(__file__).resolve().parents[1]


@pytest.fixture
def foreign_kernel(tmp_path, monkeypatch):
    """The user has registered another "python3" kernel, which cannot start."""
    folder = tmp_path / "jupyter/kernels/python3"
    folder.mkdir(parents=True)
    (folder / "kernel.json").write_text('{"argv": ["false"], "display_name": "x", "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
