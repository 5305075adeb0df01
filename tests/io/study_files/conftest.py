import shutil
from pathlib import Path

import pytest

import plflab
from plflab._cli.main import main

HEAD = 'version = 1\nnetwork = "case9"\n'


class Desk:
    """A user's folder, with a copy of the frozen study of version 1."""

    def __init__(self, folder, capsys):
        self.folder, self._capsys = shutil.copytree(Path(__file__).parent / "version_1", folder), capsys
        self.frozen, self.out = self.folder / "study.toml", self.folder / "out"

    def write(self, text, head=HEAD):
        (self.folder / "mine.toml").write_text(head + text, "utf-8")
        return self.folder / "mine.toml"

    def load(self, text, head=HEAD):
        return plflab.load_study(self.write(text, head))

    def mistakes(self, text, head=HEAD):
        """Each message, by its key."""
        with pytest.raises(plflab.PlflabError) as caught:
            self.load(text, head)
        pairs = [line.strip().split(": ", 1) for line in str(caught.value).splitlines()[1:]]
        assert len(dict(pairs)) == len(pairs), pairs
        return dict(pairs)

    def run(self, path, *more, out=None):
        status = main(["run", str(path), "--out", str(out or self.out), *more])
        return status, "".join(self._capsys.readouterr())

    def contents(self):
        return {path.name: path.is_file() and path.read_bytes() for path in self.out.iterdir()}


@pytest.fixture
def desk(tmp_path, capsys):
    return Desk(tmp_path / "my desk", capsys)
