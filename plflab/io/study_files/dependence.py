"""The tables [[dependence]]."""

from collections.abc import Iterable

import pandas as pd

from plflab.errors import PlflabError, first_few, warn
from plflab.io.study_files.inputs import FileInputs
from plflab.io.study_files.keys import Table, remedy
from plflab.io.study_files.kinds import CORRELATION, TEXT, TEXTS, Kind, list_of, number, one_of
from plflab.uncertainty.dependence.copula import Copula
from plflab.uncertainty.dependence.gaussian import GaussianCopula
from plflab.uncertainty.dependence.graphs import CopulaTree
from plflab.uncertainty.dependence.model import Dependence, Independent
from plflab.uncertainty.dependence.pairs import FAMILIES
from plflab.uncertainty.dependence.plants import Comonotonic

_MATRIX = CORRELATION | list_of(list_of(CORRELATION, ""), "a matrix of them, as a list of its rows")
_DF = {"df": number("a number of 1 or more", lambda value: value >= 1)}
_EDGE = Kind(
    "",
    lambda edge: (
        isinstance(edge, list)
        and len(edge) == 3
        and all(map(TEXT.accepts, edge[:2]))
        and CORRELATION.accepts(edge[2])
    ),
)
_MEASURES = ("pearson", "spearman", "normal_scores")
_INPUTS = {"inputs": TEXTS}

# The required and the optional keys of each kind
_KEYS: dict[str, tuple[dict[str, Kind], dict[str, Kind]]] = {
    **{family: ({"spearman": _MATRIX}, _INPUTS) for family in FAMILIES},
    "normal": ({}, _INPUTS | dict.fromkeys(_MEASURES, _MATRIX)),
    "t": ({"spearman": _MATRIX}, _INPUTS | _DF),
    "fitted": ({}, _INPUTS | {"family": one_of([*FAMILIES, "best"])}),
    "tree": (
        {"edges": list_of(_EDGE, 'a list such as [["a", "b", 0.7], ["a", "c", 0.5]]')},
        {"family": one_of(FAMILIES)} | _DF,
    ),
    "comonotonic": ({}, _INPUTS | {"against": TEXTS}),
    "independent": ({}, _INPUTS),
}


def read_dependence(top: Table, inputs: FileInputs) -> list[tuple[Table, Dependence, list[str]]]:
    """Each sound model, with its table and the names of its inputs."""
    models, joined = [], dict[str, str]()
    for entry in top.tables("dependence"):
        kind = entry.choose("kind", _KEYS, default="normal")
        if kind is None:
            continue
        entry.read(*_KEYS[kind])
        if kind == "normal":
            entry.exactly_one(*_MEASURES)
        against = _names(entry, "against", entry.get("against", []), inputs)
        names = _members(entry, kind, inputs, against)
        if twice := [name for name in names if name in joined]:
            entry.wrong(
                "inputs",
                f"{joined[twice[0]]} already joins {first_few(twice, 3)}; let each list its own inputs.",
            )
        joined |= dict.fromkeys(names, entry.path)
        all_read = entry.has("inputs") and names and all(name in inputs.described for name in names)
        if entry.sound and (inputs.complete or all_read):
            with entry.blaming():
                models.append((entry, _model(entry, kind, names, against, inputs), names))
    _warn_of_lost_dependence(inputs, joined)
    return models


def _members(entry: Table, kind: str, inputs: FileInputs, against: list[str]) -> list[str]:
    if kind == "tree":
        ends = dict.fromkeys(name for edge in entry.get("edges", []) for name in edge[:2])
        return _names(entry, "edges", ends, inputs)
    if entry.has("inputs"):
        return [*_names(entry, "inputs", entry.get("inputs", []), inputs), *against]
    return [name for name, each in inputs.described.items() if kind != "fitted" or each.measured is not None]


def _names(entry: Table, key: str, given: str | Iterable[str], inputs: FileInputs) -> list[str]:
    names = []
    for name in [given] if isinstance(given, str) else given:
        if name in inputs.groups:
            names += inputs.groups[name]
        elif "[" in name and not inputs.complete:  # the default name of an input that could not be made
            entry.spoil()
        else:
            entry.wrong(key, f"No input is called {name!r}; {remedy(name, inputs.groups)}")
    if twice := pd.Index(names)[pd.Index(names).duplicated()].tolist():
        entry.wrong(key, f"It has {first_few(twice, 3)} twice; list each input once.")
    return names


def _model(entry: Table, kind: str, names: list[str], against: list[str], inputs: FileInputs) -> Dependence:
    if kind == "independent":
        return Independent()
    if kind == "fitted":
        return _fitted(names, entry.get("family", "normal"), inputs)
    if len(names) < 2:
        raise PlflabError(f"It joins only {first_few(names) or 'nothing'}; give two inputs or more.")
    if kind == "comonotonic":
        return Comonotonic(dict.fromkeys(names, 1) | dict.fromkeys(against, -1))
    if kind == "tree":
        edges = {(first, second): spearman for first, second, spearman in entry["edges"]}
        if len(edges) < len(entry["edges"]):
            raise PlflabError("An edge is listed twice; list each once.")
        return CopulaTree(edges, **entry.only(["family", "df"]))
    if kind == "normal":
        return GaussianCopula(**entry.only(_MEASURES), inputs=names)
    return Copula(kind, **entry.only(["spearman", "df"]), inputs=names)


def _fitted(names: list[str], family: str, inputs: FileInputs) -> Dependence:
    series = {name: inputs.described[name].measured for name in names}
    if unmeasured := [name for name, values in series.items() if values is None]:
        raise PlflabError(
            f"There are no measurements of {first_few(unmeasured, 3)}; list measured inputs only."
        )
    if len(series) < 2:
        raise PlflabError(
            f"Only {first_few(names) or 'nothing'} is measured; a fit needs two inputs or more."
        )
    frame = pd.concat(
        {name: each.tz_convert("UTC") for name, each in series.items() if each is not None}, axis=1
    )
    shared = frame.dropna()
    if len(shared) < 3:
        raise PlflabError(
            f"{first_few(names, 3)} have values at {len(shared)} common times; "
            "give them the same period and step."
        )
    if len(shared) < len(frame):
        warn(
            f"The dependence of {first_few(names, 3)} is fitted to the {len(shared):,} of {len(frame):,} "
            "times that all have."
        )
    varying = shared.loc[:, shared.nunique() > 1]  # PV at night has no ranks, and needs none
    if varying.shape[1] < 2:
        return Independent()
    if family == "normal":
        return GaussianCopula.fit(varying)
    return Copula.fit(varying, None if family == "best" else family)


def _warn_of_lost_dependence(inputs: FileInputs, joined: dict[str, str]) -> None:
    by_file: dict[str, list[str]] = {}
    times: dict[str, pd.Index] = {}
    for name, described in inputs.described.items():
        if described.record is not None and described.measured is not None:
            own = described.measured.index.tz_convert("UTC")
            overlapping = (file for file, other in times.items() if own.isin(other).any())
            file = next(overlapping, described.record.file)
            times.setdefault(file, own)
            by_file.setdefault(file, []).append(name)
    for names in by_file.values():
        files = dict.fromkeys(each.file for name in names if (each := inputs.described[name].record))
        if len(names) > 1 and (loose := [name for name in names if name not in joined]):
            warn(
                f"The columns of {' and '.join(files)} were measured together, "
                f"but {first_few(loose, 3)} are drawn independently; "
                'add a [[dependence]] of the kind "fitted", or of the kind "independent" to accept that.'
            )
