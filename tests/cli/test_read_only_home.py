import pytest

from plflab import PlflabError
from plflab._cli import lab


def test_the_lab_explains_a_home_that_cannot_be_written_to(tmp_path, monkeypatch):
    (tmp_path / "file").touch()  # not even root can make a folder inside a file
    monkeypatch.setenv("JUPYTER_RUNTIME_DIR", str(tmp_path / "file" / "runtime"))
    with pytest.raises(PlflabError, match=r"cannot write to .*runtime"):
        lab.serve(tmp_path, port=None, open_browser=False)
