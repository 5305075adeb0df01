"""The command: its folder, resuming, and Dask."""

import json
import shutil
import signal
import socket
import warnings
from itertools import count
from pathlib import Path

import pandas as pd
import pytest
from distributed import LocalCluster

import plflab
from plflab._cli import run
from plflab._cli.main import main
from plflab.io.report import outputs
from plflab.io.report.folder import OutputFolder
from plflab.methods.sampling import schedule, streaming
from plflab.uncertainty.samplers import CHUNK

STUDY = "[loads]\ncv = 0.1\n[limits]\nmin_vm_pu = 0.95\n[method]\nsamples = {}\n"
TABLES = ["risk.csv", "system.csv", "statistics.csv", "inputs.csv", "failed.csv"]


@pytest.fixture
def quick(monkeypatch):
    """No figures, and one chunk a task."""
    monkeypatch.setattr(outputs, "page", lambda findings, *_: str(findings.result.settings))
    monkeypatch.setattr(schedule, "_MOST_CHUNKS", 1)


@pytest.mark.parametrize("name", ["transmission", "feeder"])
def test_the_examples_run_from_a_copy(desk, name):
    assert main(["examples", str(desk.folder / "copies")]) == 0
    status, printed = desk.run(desk.folder / "copies" / f"{name}.toml")
    assert (status, "warning" in printed, "Running monte-carlo" in printed) == (0, False, True)
    assert set(desk.contents()) == {"report.html", "result.zip", "run.json", *TABLES}
    file = plflab.load_study(desk.folder / "copies" / f"{name}.toml")
    saved = plflab.load_result(desk.out / "result.zip").risk(**file.limits).elements
    table = pd.read_csv(desk.out / "risk.csv")
    assert 0.01 < table.probability[0] < 0.5
    assert table["name"].tolist() == saved["name"].tolist()
    pd.testing.assert_series_equal(table.probability, saved.probability)


def test_the_record_is_enough_to_repeat_the_run(desk, quick, tmp_path):
    desk.run(desk.frozen)
    record = json.loads((desk.out / "run.json").read_text())
    elsewhere = tmp_path / "elsewhere"
    for name in record["files"]:
        (elsewhere / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(desk.folder / name, elsewhere / name)
    (elsewhere / record["study_file"]).write_text(record["study"], "utf-8")
    assert desk.run(elsewhere / record["study_file"], "--threads", "1", out=elsewhere)[0] == 0
    assert all((elsewhere / name).read_bytes() == desk.contents()[name] for name in TABLES)


def test_a_second_run_replaces_its_own_files_and_no_others(desk, quick):
    desk.run(desk.write('[loads]\ncv = 0.2\n[method]\nname = "cross-entropy"\nsamples = 4000'))
    assert "estimate.csv" in desk.contents()
    (desk.out / "notes.txt").write_text("mine")
    (desk.out / "plots").mkdir()
    assert desk.run(desk.write(STUDY.format("100\nstream = false")))[0] == 0
    assert set(desk.contents()) == {"notes.txt", "plots", "report.html", "result.zip", "run.json", *TABLES}
    assert plflab.load_result(desk.out / "result.zip").values("res_bus.vm_pu").shape == (100, 9)

    (desk.out / "risk.csv").write_text("edited")
    before = desk.contents()
    status, printed = desk.run(desk.write(STUDY.format(200)))
    assert (status, "has risk.csv" in printed, "Running" in printed) == (2, True, False)
    assert desk.contents() == before


@pytest.mark.parametrize("name", ["report.html", "run.json"])
def test_a_file_of_the_users_with_one_of_our_names_survives(desk, name):
    desk.out.mkdir()
    (desk.out / name).write_text("{}")
    assert desk.run(desk.write(STUDY.format(100)))[0] == 2
    assert desk.contents() == {name: b"{}"}


def test_a_full_disk_leaves_the_earlier_result(desk, quick, monkeypatch):
    desk.run(desk.write(STUDY.format(100)))
    before = desk.contents()

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(outputs, "page", full)
    status, printed = desk.run(desk.write(STUDY.format(200)))
    assert (status, "No space left" in printed) == (2, True)
    assert {name: data for name, data in desk.contents().items() if "unfinished" not in name} == before


@pytest.mark.parametrize("step", range(6))
def test_a_failure_or_a_kill_at_any_move_never_mixes_two_runs(tmp_path, monkeypatch, step):
    def write(path, text, names):
        with OutputFolder(path, "abc") as folder, folder.replacing({}) as scratch:
            for name in names:
                (scratch / name).write_text(text)

    def visible(path):
        return {each.name: each.read_text() for each in path.iterdir() if each.is_file()}

    out, killed = tmp_path / "out", tmp_path / "killed"
    write(out, "old", "ab")
    (out / "mine").write_text("mine")
    before, moves, rename = visible(out), count(), Path.rename

    def failing(self, target):
        if next(moves) == step:
            shutil.copytree(out, killed)  # what a kill at this moment would leave
            raise PermissionError(13, "The file is open")
        return rename(self, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(plflab.PlflabError, match="The file is open"):
        write(out, "new", "bc")
    assert not {"old", "new"} <= set(visible(killed).values())
    assert ("run.json" in visible(killed)) == (step == 0)
    with OutputFolder(killed, "abc"):
        assert visible(out) == visible(killed) == before
    assert len(list(out.iterdir())) == len(list(killed.iterdir())) == len(before)


def test_a_folder_that_is_in_use_or_is_a_file_is_refused(desk):
    path = desk.write(STUDY.format(100))
    with OutputFolder(desk.out, []):
        assert "Another run" in desk.run(path)[1]
    assert "Cannot write into" in desk.run(path, out=path)[1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_resumes_to_the_same_result(desk, quick, monkeypatch, number):
    path = desk.write(STUDY.format(4 * CHUNK))
    desk.run(path)
    whole, tasks, summarise = desk.contents(), count(), streaming.summarise

    def interrupting(*arguments):
        if next(tasks) == 2:
            signal.raise_signal(number)
        return summarise(*arguments)

    monkeypatch.setattr(streaming, "summarise", interrupting)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    status, printed = desk.run(path)
    signal.signal(signal.SIGINT, previous)
    assert (status, "the same command resumes" in printed) == (130, True)
    assert whole.items() < desk.contents().items()

    status, printed = desk.run(desk.write(STUDY.format(4 * CHUNK).replace("0.1", "0.11")))
    assert (status, "Resuming" in printed, "left from a run of another study" in printed) == (0, False, True)

    tasks = count(3)
    status, printed = desk.run(desk.write(STUDY.format(4 * CHUNK) + "# a comment changes nothing"))
    assert (status, f"Resuming after {2 * CHUNK:,} samples" in printed, next(tasks)) == (0, True, 5)
    assert desk.contents().keys() == whole.keys()
    assert all(desk.contents()[name] == whole[name] for name in TABLES)


def test_a_scheduler_gives_the_local_result(desk, quick):
    path = desk.write(STUDY.format(3 * CHUNK))
    desk.run(path)
    local = desk.contents()
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with warnings.catch_warnings(action="ignore"), LocalCluster(n_workers=1, **options) as cluster:
        status, printed = desk.run(path, "--scheduler", cluster.scheduler_address)
        assert (status, cluster.scheduler.n_tasks >= 3) == (0, True), printed
    assert all(desk.contents()[name] == local[name] for name in TABLES)


def test_a_scheduler_that_cannot_serve_is_explained(desk, monkeypatch):
    monkeypatch.setattr(run, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as held:  # a port of our own, on which nothing listens
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        assert (
            "Cannot reach a Dask scheduler"
            in desk.run(desk.write(STUDY.format(9)), "--scheduler", address)[1]
        )
        path = desk.write('[loads]\ncv = 0.1\n[method]\nname = "linear"')
        assert "does not run on a cluster" in desk.run(path, "--scheduler", address)[1]
    assert not desk.out.exists()
