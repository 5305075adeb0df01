import json
import os
import re
import socket
import subprocess
import sys
import threading
import time
from http.client import HTTPConnection

import pytest

from plflab._cli import copies
from plflab._cli.main import main


@pytest.fixture
def originals(checkout, monkeypatch):
    (checkout.notebooks / "references").mkdir()
    (checkout.notebooks / ".ipynb_checkpoints").mkdir()
    for name in ("00_a.ipynb", "01_b.ipynb", "references/00_a.json", ".ipynb_checkpoints/00_a.ipynb"):
        (checkout.notebooks / name).write_text("first")
    monkeypatch.setattr(copies, "shipped", lambda _: checkout.notebooks)
    return checkout.notebooks


def test_copies_are_updated_but_edits_are_kept(originals, tmp_path, capsys):
    mine = tmp_path / "my lessons"
    command = ["lab", str(mine), "--copy-only"]
    assert main(command) == 0
    assert capsys.readouterr().out.count(": copied") == 3

    (mine / "01_b.ipynb").write_text("my work")
    for version in ("second", "third"):
        for name in ("00_a.ipynb", "01_b.ipynb"):
            (originals / name).write_text(version)
        assert main(command) == 0
        said = capsys.readouterr().out
        assert "00_a.ipynb: updated" in said
        assert "01_b.ipynb: kept" in said
        assert [(mine / name).read_text() for name in ("00_a.ipynb", "01_b.ipynb")] == [version, "my work"]


@pytest.mark.parametrize("manifest", ["", "[1]", "{}"])
def test_a_file_of_unknown_origin_is_kept(originals, tmp_path, manifest, capsys):
    (tmp_path / "00_a.ipynb").write_text("my work")
    (tmp_path / copies.MANIFEST).write_text(manifest)
    copies.copy_folder(originals, tmp_path)
    assert "00_a.ipynb: kept" in capsys.readouterr().out
    assert (tmp_path / "00_a.ipynb").read_text() == "my work"


def test_a_checkout_opens_its_own_notebooks_and_an_install_a_copy(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert copies.working_folder(None) == originals
    (originals.parent / "pyproject.toml").unlink()
    assert (copies.working_folder(None) / "00_a.ipynb").samefile(tmp_path / "plflab-notebooks/00_a.ipynb")


def test_a_folder_that_cannot_be_made_is_one_line(originals, tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["lab", str(tmp_path / "file"), "--copy-only"]) == 2
    assert re.fullmatch(r"plflab: Cannot write .*\n", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["lab", "", "--copy-only"], "the path is empty"),
        (["examples", "~no-such-user/mine"], "home folder"),
        (["lab", "--copy"], "unrecognized arguments"),
    ],
)
def test_a_bad_argument_is_refused(arguments, words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert words in capsys.readouterr().err


def wait_until_listening(server, port):
    """Jupyter prints its address a moment before it listens."""
    while server.poll() is None:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.1)


def test_the_server_is_local_wants_a_token_and_runs_this_python(tmp_path, foreign_kernel):
    """All three hold against a Jupyter configuration that says otherwise."""
    settings = {"ServerApp": {"ip": "127.0.0.2", "token": ""}, "IdentityProvider": {"token": ""}}
    (tmp_path / "jupyter_server_config.json").write_text(json.dumps(settings))
    folders = dict.fromkeys(("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"), str(tmp_path))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        free_port = probe.getsockname()[1]
    arguments = ["lab", str(tmp_path / "mine"), "--no-browser", "--port", str(free_port)]
    command = [sys.executable, "-m", "plflab", *arguments]
    with subprocess.Popen(command, env=os.environ | folders, stderr=subprocess.PIPE, text=True) as server:
        watchdog = threading.Timer(180, server.kill)
        watchdog.start()
        try:
            addresses = (re.search(r"http://([\w.]+):(\d+)/lab\?token=(\w+)", line) for line in server.stderr)
            host, port, token = next(filter(None, addresses)).groups()
            assert host == "127.0.0.1"
            wait_until_listening(server, int(port))

            def get(path):
                connection = HTTPConnection(host, int(port), timeout=60)
                connection.request("GET", path)
                with connection.getresponse() as response:
                    answer = response.status, response.read()
                connection.close()
                return answer

            assert get("/api/contents")[0] == 403
            listed = json.loads(get(f"/api/contents?token={token}")[1])["content"]
            visible = {path.name for path in (tmp_path / "mine").glob("[!.]*")}
            assert {entry["name"] for entry in listed} == visible
            kernels = json.loads(get(f"/api/kernelspecs?token={token}")[1])["kernelspecs"]
            assert [kernel["spec"]["argv"][0] for kernel in kernels.values()] == [sys.executable]
            page = re.search(
                rb'id="jupyter-config-data"[^>]*>(.*?)</script>', get(f"/lab?token={token}")[1], re.S
            )
            assert "@jupyterlab/apputils-extension:announcements" in json.loads(page[1])["disabledExtensions"]
        finally:
            watchdog.cancel()
            server.terminate()
            server.communicate(timeout=60)
