"""The tables [method], [limits] and [output]."""

from typing import TYPE_CHECKING, Any

from plflab._core.types import Net
from plflab.io.study_files.keys import Table, remedy
from plflab.io.study_files.kinds import (
    FLAG,
    NUMBER,
    ROWS,
    TABLE,
    TEXTS,
    Kind,
    one_of,
)
from plflab.io.study_files.network import by_rows, rows_of
from plflab.methods import METHODS
from plflab.methods.options import TRUE_OR_FALSE, Allowed, any_of, options_of
from plflab.methods.rare_events.events import event_of
from plflab.powerflow.batch import table_of
from plflab.results.limits import LIMIT_KINDS, limits_from
from plflab.study.problem import Problem
from plflab.study.study import Study

if TYPE_CHECKING:
    from plflab.io.study_files.hosting import Plants
    from plflab.io.study_files.through_time import TimeRun

# These come from other keys of the file, or from the command.
_NOT_OPTIONS = ("seed", "limits", "variables", "progress", "checkpoint", "client")
_BASES = {"overload": one_of(["current", "power"]), "voltage": one_of(["phase", "line-to-line"])}


def option_kinds(method: str) -> dict[str, Kind]:
    """The keys of [method], as the method declares them. If it is not known, those of any method."""
    declared = [options_of(each) for name, each in METHODS.items() if method in (name, "")]
    names = dict.fromkeys(name for each in declared for name in each if name not in _NOT_OPTIONS)
    return {name: _kind(name, any_of(filter(None, (each.get(name) for each in declared)))) for name in names}


def _kind(name: str, allowed: Allowed) -> Kind:
    if name == "rows":  # a file may give their names too
        return ROWS
    if allowed.expected == TRUE_OR_FALSE.expected:
        return FLAG

    def accepts(value: Any) -> bool:  # Python takes True for a number, and a file does not
        return not FLAG.accepts(value) and value != [] and allowed.accepts(value)

    return Kind(allowed.expected.replace("': ", "' = "), accepts, allowed.choices)  # a dict, as TOML has it


class RunSettings:
    """How the study is run: by which method, against which limits, and for which variables."""

    def __init__(self, top: Table, net: Net | None) -> None:
        self._method, self._limits, self._output = (
            top.table(key) or Table({}, top.mistakes, key) for key in ("method", "limits", "output")
        )
        self.method = self._method.choose("name", METHODS, default="monte-carlo") or ""
        keys = option_kinds(self.method)
        self._method.read({}, keys)
        self.options: dict[str, Any] = self._method.only(keys)

        self._limits.read({}, dict.fromkeys(LIMIT_KINDS, NUMBER | TABLE) | _BASES)
        self.limits: dict[str, Any] = self._limits.only(_BASES)
        if net is not None:
            self.limits |= {key: by_rows(self._limits, key, net) for key in self._limits.only(LIMIT_KINDS)}

        self._output.read({}, {"variables": TEXTS})
        variables = self._output.get("variables", [])
        self.variables: list[str] = [variables] if isinstance(variables, str) else variables
        self.contingencies: dict[str, Any] | None = None  # the arguments of that analysis, if it is asked for
        self.time: TimeRun | None = None  # in place of the method, with [profiles] or [scenarios]
        self.alternatives: dict[str, tuple[Study, TimeRun | None]] = {}  # those of [[option]], by name
        self.plants: dict[str, Plants] = {}  # [hosting_capacity] and [random_deployments], by those keys

    def check_limits(self, problem: Problem) -> None:
        for key, value in self.limits.items():
            with self._limits.blaming(key):
                limits_from(problem.elements, {key: value})

    def check_variables(self, problem: Problem, available: tuple[str, ...]) -> None:
        known = [name for name in available if table_of(name) in problem.elements]
        precision, aim = self.options.get("precision"), self.options.get("variable")
        for entry, key, names in (
            (self._output, "variables", self.variables),
            (self._method, "precision", precision if isinstance(precision, dict) else []),
            (self._method, "variable", [aim] if aim else []),
        ):
            for name in names:
                if name not in known:
                    entry.wrong(key, f"There is no result {name!r}; {remedy(name, known)}")
        if aim in known and "rows" in self.options:
            self.options["rows"] = rows_of(self._method, "rows", problem.net, table_of(aim))

    def check_event(self, problem: Problem) -> None:
        if self.method == "cross-entropy" and self._method.sound and self._limits.sound:
            with self._method.blaming():
                aimed = [self.options.get(key) for key in ("variable", "rows", "above", "below", "event")]
                event_of(problem, *aimed, self.arguments().get("limits"))  # type: ignore[call-arg]

    def arguments(self) -> dict[str, Any]:
        """For ``Study.run``."""
        if self.method == "monte-carlo":
            return self.options | {"limits": self.limits, "variables": self.variables}
        if self.method == "cross-entropy" and "variable" not in self.options:
            return self.options | {"limits": self.limits}
        return dict(self.options)
