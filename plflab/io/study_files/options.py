"""The tables [[option]]. Each is laid over the file's own keys, and read as a study of its own."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from plflab.errors import NoSolutionError, PlflabWarning, warn
from plflab.io.study_files.keys import FLAGS, Table, as_it_looks, in_file_words, remedy
from plflab.io.study_files.kinds import FLAG, TABLE, TABLES, TEXT, TEXTS
from plflab.io.study_files.method import RunSettings
from plflab.io.study_files.study_file import FIRST
from plflab.io.study_files.through_time import TimeRun
from plflab.study.study import Study

_ADDED = ("change", "input", "battery")  # these come after the file's own, and the others in their place
_TABLES = {
    **dict.fromkeys([*_ADDED, "dependence", "tap_control"], TABLES),
    **dict.fromkeys(["loads", "thermal", "dispatch", "voltage_control", "storage"], TABLE),
}
_KEYS = {"network": TEXTS, **dict.fromkeys(FLAGS, FLAG), **_TABLES}
_OF_THE_FIRST = ("option", "method", "contingencies", "hosting_capacity", "random_deployments", "output")
_SHARED = ("seed", "limits", "profiles", "scenarios", "measurements", "charging", *_OF_THE_FIRST[1:])


class _Overlay(Table):
    """The top of a file with one option applied. Each key has the path at which it is written."""

    def __init__(self, document: dict[str, Any], option: Table, without: list[str]) -> None:
        content = {key: each for key, each in document.items() if key not in (*_OF_THE_FIRST, *without)}
        self._option, self._own = option, option.only(_KEYS)
        self._paths: dict[str, list[str]] = {}
        content |= {key: each for key, each in self._own.items() if key not in _ADDED}
        for key in (each for each in _ADDED if TABLES.accepts(content.get(each, {}))):
            entries = _by_path(key, content.get(key, []))
            # An input takes the very place of the file's input of its name: a matrix goes by their order.
            places = {str(each.get("name")): n for n, (_, each) in enumerate(entries) if key == "input"}
            for path, entry in _by_path(option._path_of(key), self._own.get(key, [])):
                place = places.pop(str(entry["name"]), len(entries)) if "name" in entry else len(entries)
                entries[place : place + 1] = [(path, entry)]
            if entries:
                self._paths[key], content[key] = map(list, zip(*entries, strict=True))
        super().__init__(content, [])

    def tables(self, key: str) -> list[Table]:
        found = super().tables(key)
        for table, path in zip(found, self._paths.get(key, ()), strict=False):
            table.path = path
        return found

    def _path_of(self, key: str) -> str:
        return self._option._path_of(key) if key in self._own else super()._path_of(key)


def _by_path(path: str, given: Any) -> list[tuple[str, Any]]:
    return [(f"{path}[{n}]", each) for n, each in enumerate(given if isinstance(given, list) else [given], 1)]


def read_options(
    top: Table,
    document: dict[str, Any],
    read: Callable[[Table], tuple[Study | None, RunSettings]],
    time: TimeRun | None,
    warned: list[str],
) -> dict[str, tuple[Study, TimeRun | None]]:
    """``read`` reads the top of a file. ``time`` and ``warned`` are what the file's own study gave."""
    found, names, known = {}, {FIRST}, set(top.mistakes)
    for entry in top.tables("option"):
        for key in filter(entry.has, _SHARED):
            entry.refuse(key, "All options share this, so it cannot differ; give it outside [[option]].")
        entry.read({"name": TEXT}, _KEYS | {"without": TEXTS})
        name = entry.get("name")
        if name is not None and as_it_looks(name) in names:
            entry.wrong("name", f"The name {name!r} is taken; give each option its own.")
        names.add(as_it_looks(name))
        without = _without(entry, document)
        if entry.sound and not (without or entry.only(_KEYS)):
            entry.wrong(
                None, "Nothing differs from the file's own study; add a table such as [[option.change]]."
            )
        overlay, study = _Overlay(document, entry, without), None
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                study, settings = read(overlay)
            except NoSolutionError as error:
                if entry.sound:
                    entry.wrong(None, in_file_words(str(error)))
        for mistake in (each for each in overlay.mistakes if each not in known):
            if mistake.startswith(entry.path):
                top.mistakes.append(mistake)
            elif not any(each.startswith(mistake.partition(": ")[0]) for each in known):
                entry.wrong(None, f"With this option, {mistake}")
        for each in caught:
            if issubclass(each.category, PlflabWarning) and in_file_words(str(each.message)) not in warned:
                warn(f"In {name!r}: {each.message}", each.category)
        if study is not None and name is not None and not top.mistakes:
            found[name] = study, _on_the_same_paths(name, settings.time, time)
    return found


def _without(entry: Table, document: dict[str, Any]) -> list[str]:
    given = entry.get("without", [])
    listed, present = (
        [given] if isinstance(given, str) else given,
        [each for each in _TABLES if each in document],
    )
    for key in (each for each in listed if each not in present):
        entry.wrong("without", f"The file has no table {key!r} that can be left out; {remedy(key, present)}")
    return [each for each in listed if each in present]


def _on_the_same_paths(name: str, own: TimeRun | None, first: TimeRun | None) -> TimeRun | None:
    if own is None or first is None or first.scenarios is None:
        return own
    if own.records.equals(first.records.reindex(columns=own.records.columns)):
        return replace(own, scenarios=first.scenarios)
    warn(
        f"Option {name!r} adds a record, so [scenarios] draws other paths for it, and the interval of its "
        "difference is wider. To pair them, give the file's own study that input too, with scale = 0."
    )
    return own
