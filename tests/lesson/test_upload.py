from datetime import UTC, datetime

import pytest

from plflab import PlflabError, lesson
from plflab._core.installation import shipped
from plflab.lesson import uploads


@pytest.fixture
def show(monkeypatch, tmp_path):
    """Calls ``upload`` as JupyterLab would, and gives its result, a way to upload, its list and its note."""
    shown = []
    monkeypatch.setattr(uploads, "is_live", lambda: True)
    monkeypatch.setattr(uploads, "display", shown.append)

    def call():
        slot = lesson.upload("Network", tmp_path / "files", "feeder.json")
        row, note = shown[-1].children
        _, button, choices = row.children

        def send(name, content):
            file = {"name": name, "type": "", "size": len(content), "last_modified": datetime.now(UTC)}
            button.value = [file | {"content": memoryview(content)}]

        return slot, send, choices, note

    return call


def test_an_upload_replaces_the_example_and_outlasts_the_kernel(show, monkeypatch, tmp_path):
    slot, send, choices, note = show()
    assert slot.is_example
    assert slot.path.read_bytes() == (shipped("data") / "examples/feeder.json").read_bytes()
    send("a&b.m", b"one")
    assert (slot.is_example, slot.path.read_bytes(), "a&amp;b.m" in note.value) == (False, b"one", True)
    again, _, choices, _ = show()
    assert (again.path, choices.value) == (slot.path, "a&b.m")

    with monkeypatch.context() as headless:
        headless.setattr(uploads, "is_live", lambda: False)
        assert lesson.upload("Network", tmp_path / "files", "feeder.json").is_example
    choices.value = ""
    assert again.is_example


def test_an_upload_stays_in_its_folder_and_overwrites_nothing(show, tmp_path):
    slot, send, choices, _ = show()
    for name, content in [("../up.m", b"1"), ("C:\\x\\up.m", b"2"), ("up.m", b"1"), ("example", b"3")]:
        send(name, content)
        assert (slot.path.parent, slot.path.read_bytes()) == (tmp_path / "files", content)
    assert [name for _, name in choices.options] == ["", "example-2", "up-2.m", "up.m"]


def test_an_unknown_example_names_the_nearest(tmp_path):
    with pytest.raises(PlflabError, match=r"did you mean 'feeder\.json'"):
        lesson.upload("Network", tmp_path, "feder.json")
