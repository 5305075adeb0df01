"""From a study file to a study, or to the list of all its mistakes."""

import hashlib
import json
import os
from contextlib import suppress
from typing import Any

import pandas as pd

from plflab._core.installation import software
from plflab._core.types import Net
from plflab._core.values import is_whole, short_repr
from plflab.errors import NoSolutionError, PlflabError, first_few, warn
from plflab.io._files.limits import reading
from plflab.io._files.paths import expanded
from plflab.io._files.text import read_text
from plflab.io.report.tables import Origin
from plflab.io.study_files.contingencies import read_contingencies
from plflab.io.study_files.dependence import read_dependence
from plflab.io.study_files.distributions import DistributionReader
from plflab.io.study_files.equipment import add_tap_controls
from plflab.io.study_files.files import Files
from plflab.io.study_files.hosting import CAPACITY, DEPLOYMENTS, read_plants
from plflab.io.study_files.inputs import FileInputs, read_inputs
from plflab.io.study_files.keys import FLAGS, PROSE, StudyFileError, Table
from plflab.io.study_files.kinds import FLAG, TABLE, TABLES, TEXT, TEXTS, Kind, whole
from plflab.io.study_files.method import RunSettings
from plflab.io.study_files.network import read_network
from plflab.io.study_files.operation import read_operation
from plflab.io.study_files.options import read_options
from plflab.io.study_files.records import read_logs, read_measurements
from plflab.io.study_files.study_file import StudyFile, noting_warnings
from plflab.io.study_files.syntax import parsed
from plflab.io.study_files.through_time import TimeReader, TimeRun, is_timed
from plflab.operation.storage import CHARGE
from plflab.powerflow.options import Options
from plflab.powerflow.solver import solver_for
from plflab.study.study import Study
from plflab.uncertainty.dependence.model import Dependence

VERSION = 1
_MOST_BYTES = 4_000_000
_LEGACY = "is not Unicode and was read as Windows-1252; if a name looks wrong, save it as UTF-8."
_TABLES = ("measurements", "charging", "loads", "thermal", "dispatch", "voltage_control")
_OPTIONAL = {
    "seed": whole(0),
    **dict.fromkeys(PROSE, Kind(TEXT.expected, lambda value: isinstance(value, str))),
    **dict.fromkeys(FLAGS, FLAG),
    **dict.fromkeys(["change", "input", "dependence", "tap_control", "battery", "option"], TABLES),
    **dict.fromkeys([*_TABLES, "limits", "method", "output", "contingencies"], TABLE),
    **dict.fromkeys(["profiles", "scenarios", "storage", CAPACITY, DEPLOYMENTS], TABLE),
}

_Models = list[tuple[Table, Dependence, list[str]]]


def read_study(path: str | os.PathLike[str], threads: int | None) -> StudyFile:
    if not isinstance(path, str | os.PathLike):
        raise PlflabError(f"path is {short_repr(path)}; give the path of a study file.")
    Options(threads=threads)  # a bad number is the caller's mistake, not the file's
    file, mistakes = expanded(path), list[str]()
    with noting_warnings() as notes:
        text, guessed = read_text(file, most=_MOST_BYTES)
        if guessed:
            warn(f"{file.name} {_LEGACY}")
        with reading(file):
            document = parsed(file, text, mistakes)
        if is_whole(version := document.get("version", 0)) and version > VERSION:
            raise PlflabError(
                f"{file} has version {version}, and this plflab reads study files up to version {VERSION}; "
                "upgrade plflab."
            )
        top, files = Table(document, mistakes), Files(file.parent)
        study, question, inputs, models = _read(top, files, threads)
        question.alternatives = read_options(
            top, document, lambda overlay: _read(overlay, files, threads)[:2], question.time, notes
        )
        if mistakes or study is None:
            raise StudyFileError.of(file, [*mistakes, *[f"The file {_LEGACY}"] * guessed])

    origin = Origin(
        name=file.name,
        text=text,
        description=top.get("description", ""),
        files=files.digests,
        inputs=_described(study, inputs, question.time),
        dependence=[f"{model!r} for {first_few(names)}" for _, model, names in models],
        warnings=notes,
    )
    contents = [{key: document[key] for key in document if key not in PROSE}, files.digests, software()]
    digest = hashlib.sha256(json.dumps(contents, default=str, sort_keys=True).encode()).hexdigest()[:12]
    return StudyFile(study, top.get("title") or file.stem, top.get("seed", 0), question, origin, digest)


def _read(
    top: Table, files: Files, threads: int | None
) -> tuple[Study | None, RunSettings, FileInputs, _Models]:
    """The file's own study, or that of one option."""
    top.read({"version": whole(1, VERSION), "network": TEXTS}, _OPTIONAL)
    seed, net = top.get("seed", 0), read_network(top, files)
    add_tap_controls(top, net)
    time = TimeReader(top, net, files) if is_timed(top) else None
    reader = DistributionReader(read_measurements(top, files), read_logs(top, files), seed, bool(time))
    inputs = read_inputs(top, net, reader)
    if time:
        time.add_to(inputs)
    models = [] if time else read_dependence(top, inputs)
    operation, question = read_operation(top, net), RunSettings(top, net)
    question.plants = read_plants(top, net, reader, inputs)
    study = None if net is None else _assembled(top, net, inputs, models, operation, threads)
    if study is not None:
        question.check_limits(study._problem)
        profile = question.plants[CAPACITY].profile if CAPACITY in question.plants else None
        question.time = time.run_of(study, inputs, profile) if time else None
        _solve_base_case(top, study, question)
        for plants in question.plants.values():
            plants.check(study, seed)
            if question.time is not None:
                plants.check_steps(study, question.time)
    question.contingencies = read_contingencies(top, net, None if study is None else study._problem)
    return study, question, inputs, models


def _assembled(
    top: Table, net: Net, inputs: FileInputs, models: _Models, operation: dict[str, Any], threads: int | None
) -> Study | None:
    """If the parts do not fit, each is tried alone to find its key, and the study is made of the others."""
    flags: dict[str, Any] = {"run_control": True} if "tap_control" in top else {}
    flags |= top.only(FLAGS)
    for key, value in [*flags.items(), ("thermal", operation.get("thermal"))]:
        try:
            Options(**{"three_phase": flags.get("three_phase", False), key: value})
        except PlflabError as error:
            top.wrong(key, str(error))
            del (flags if key in flags else operation)[key]

    def study(dependence: list[Dependence], **parts: Any) -> Study:
        return Study(net, inputs.inputs, dependence=dependence or None, threads=threads, **flags, **parts)

    with suppress(PlflabError):
        return study([model for _, model, _ in models], **operation)
    with top.blaming("input"):
        study([])
        for entry, model, _ in models:
            with entry.blaming():
                study([model])
        fitting = {}
        for key, value in operation.items():
            with top.blaming(key):
                study([], **{key: value})
                fitting[key] = value
        return study([model for entry, model, _ in models if entry.sound], **fitting)
    return None


def _solve_base_case(top: Table, study: Study, question: RunSettings) -> None:
    """That shows what the solver cannot model, and which results there are."""
    problem, stored = study._problem, (CHARGE,) * top.has("storage")
    try:
        question.check_variables(problem, study.solve().variables + stored)
        question.check_event(problem)
    except NoSolutionError:
        # After a mistake the study is not the one that was meant, and may well have no solution.
        if not top.mistakes:
            raise
        centre = problem.inputs(problem.centre[:, None])
        question.check_variables(
            problem, solver_for(problem.net, centre, problem.options).solve(centre).variables + stored
        )
    except PlflabError as error:
        top.wrong("network", str(error))


def _described(study: Study, inputs: FileInputs, time: TimeRun | None) -> pd.DataFrame:
    elements, rows = study._problem.elements, []
    for each in study.inputs:
        labels = list(each.row) if isinstance(each.row, tuple) else [each.row]
        frame = elements.get(each.column.partition(".")[0])
        where = ""
        if frame is not None:
            names = elements["bus"]["name"][frame.bus[labels]] if "bus" in frame else frame["name"][labels]
            where = first_few(dict.fromkeys(names), 4)
        text = inputs.described[each.name].text
        rows.append((each.name, each.column, where, text, *each._marginal.moments))
    table = pd.DataFrame(rows, columns=["input", "sets", "at", "distribution", "mean", "std"])
    if time is not None:
        values = pd.DataFrame(time.values(time.records, time.inputs))
        table["mean"], table["std"] = values.mean(), values.std(ddof=0)
    return table
