import os
import re
import shutil
import subprocess
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

CONDA_NAMES = {"arch-py": "arch", "matplotlib-base": "matplotlib"}

# Stands in for Python: "venv" copies it into the environment, and everything else is written down.
FAKE_PYTHON = """#!/bin/sh
case "$*" in
    -c*) exit "${TOO_OLD:-0}" ;;
    --version) echo "Python 3.9.2" ;;
    "-m venv"*) mkdir -p .venv/bin && cp "$0" .venv/bin/python ;;
    "-m pip install"*) echo install >> log; exit "${PIP_STATUS:-0}" ;;
    "-m plflab"*) echo "$3" >> log ;;
esac
"""


def by_name(lines):
    requirements = [Requirement(line) for line in lines]
    return {canonicalize_name(CONDA_NAMES.get(r.name, r.name)): r.specifier for r in requirements}


@pytest.fixture
def project(project_root):
    return tomllib.loads((project_root / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_is_in_step_with_pyproject(project_root, project):
    *from_conda, from_pip = yaml.safe_load((project_root / "environment.yml").read_text())["dependencies"]
    from_pip["pip"].remove("--editable .")
    listed = by_name(from_conda + from_pip["pip"])
    assert project["requires-python"] in map(str, listed.pop("python"))
    del listed["pip"]
    assert listed == by_name(project["dependencies"])


def test_every_dependency_is_pinned_to_a_version_that_it_allows(project_root, project):
    lines = [line for line in (project_root / "constraints.txt").read_text().splitlines() if line[0] != "#"]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    extras = [line for extra in project["optional-dependencies"].values() for line in extra]
    for name, allowed in by_name(project["dependencies"] + extras).items():
        assert name in pins, "run: make constraints"
        assert pins[name] in allowed


@pytest.fixture
def make(project_root, tmp_path):
    """Runs ``make lab`` on a copy of the Makefile, and gives the outcome and the steps taken."""
    if os.name != "posix" or not shutil.which("make"):
        pytest.skip("needs make and a POSIX shell")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(project_root / name, tmp_path)
    (tmp_path / "fake").write_text(FAKE_PYTHON)
    (tmp_path / "fake").chmod(0o755)

    def run(**variables):
        (tmp_path / "log").write_text("")
        environment = {"PATH": os.environ["PATH"], **variables}
        command = ["make", "lab", "PYTHON=./fake"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        return done, (tmp_path / "log").read_text().split()

    return run


def test_make_installs_when_it_must_and_only_then(make, tmp_path):
    done, steps = make(PIP_STATUS="1")
    assert (done.returncode != 0, steps) == (True, ["install"])
    assert make()[1] == ["install", "lab"]
    assert make()[1] == ["lab"]
    for name in ("pyproject.toml", "constraints.txt"):
        original = (tmp_path / name).read_text()
        for text in (original + "# changed\n", original):
            (tmp_path / name).write_text(text)
            assert make()[1] == ["install", "lab"]


def test_make_explains_a_python_that_is_too_old(make, tmp_path):
    done, _ = make(TOO_OLD="1")
    assert done.returncode != 0
    assert "needs Python 3.11 or newer, but ./fake gives: Python 3.9.2" in done.stderr
    assert not (tmp_path / ".venv").exists()
