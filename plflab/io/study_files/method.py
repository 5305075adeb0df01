"""The tables [method], [limits] and [output]."""

import inspect
from typing import Any

from plflab._core.types import Net
from plflab.io.study_files.keys import Table, remedy
from plflab.io.study_files.kinds import (
    ANYTHING,
    FLAG,
    NUMBER,
    NUMBERS,
    POSITIVE,
    ROWS,
    TABLE,
    TEXT,
    TEXTS,
    Kind,
    one_of,
    whole,
)
from plflab.io.study_files.network import by_rows, rows_of
from plflab.methods import METHODS
from plflab.methods.chaos import polynomial_chaos
from plflab.methods.clustered import clustered_cumulant
from plflab.methods.linearised import expansions
from plflab.methods.mixtures import ccgma, component_count
from plflab.methods.rare_events.events import event_of
from plflab.powerflow.batch import table_of
from plflab.results.limits import LIMIT_KINDS, limits_from
from plflab.study.problem import Problem
from plflab.study.sensitivities import MODELS
from plflab.uncertainty.samplers import SAMPLERS

# These come from other keys of the file, or from the command.
_NOT_OPTIONS = ("problem", "seed", "limits", "variables", "progress", "checkpoint", "client")
_BY_VARIABLE = Kind(
    'a table such as { "res_bus.vm_pu" = 1e-4 }',
    lambda value: isinstance(value, dict) and bool(value) and all(map(POSITIVE.accepts, value.values())),
)
# A method checks its options only as it starts, and stops at the first mistake. So they are checked here too.
_OPTIONS = {
    **dict.fromkeys(["samples", "order", "budget", "points", "clusters"], whole(1)),
    **dict.fromkeys(["recentre", "held_out"], whole(0)),
    **dict.fromkeys(["stream", "raw", "sparse"], FLAG),
    **dict.fromkeys(["above", "below"], NUMBER | NUMBERS),
    "sampler": one_of(SAMPLERS),
    "precision": POSITIVE | _BY_VARIABLE,
    "model": one_of(MODELS),
    "expansion": one_of(expansions.EXPANSIONS),
    "variant": one_of(ccgma.VARIANTS),
    "components": whole(1) | one_of(component_count.RULES),
    "step": POSITIVE,
    "clustering": one_of(clustered_cumulant.SEARCHES),
    "scaling": one_of(clustered_cumulant.SCALINGS),
    "basis": one_of(polynomial_chaos.BASES),
    "fit": one_of(polynomial_chaos.FITS),
    "variable": TEXT,
    "rows": ROWS,
    "event": TEXTS,
}
_OWN_OPTIONS = {
    "clustered-cumulant": {"expansion": one_of(clustered_cumulant.EXPANSIONS), "components": whole(1)}
}
_WAYS = {"overload": one_of(["current", "power"]), "voltage": one_of(["phase", "line-to-line"])}


class Question:
    """What is asked of the study: by which method, against which limits, and of which variables."""

    def __init__(self, top: Table, net: Net | None) -> None:
        self._method, self._limits, self._output = (
            top.table(key) or Table({}, top.mistakes, key) for key in ("method", "limits", "output")
        )
        self.method = self._method.choose("name", METHODS, default="monte-carlo") or ""
        names = inspect.signature(METHODS[self.method]).parameters if self.method else _OPTIONS
        kinds = _OPTIONS | _OWN_OPTIONS.get(self.method, {})
        keys = {name: kinds.get(name, ANYTHING) for name in names if name not in _NOT_OPTIONS}
        self._method.read({}, keys)
        self.options: dict[str, Any] = self._method.only(keys)

        self._limits.read({}, dict.fromkeys(LIMIT_KINDS, NUMBER | TABLE) | _WAYS)
        self.limits: dict[str, Any] = self._limits.only(_WAYS)
        if net is not None:
            self.limits |= {key: by_rows(self._limits, key, net) for key in self._limits.only(LIMIT_KINDS)}

        self._output.read({}, {"variables": TEXTS})
        variables = self._output.get("variables", [])
        self.variables: list[str] = [variables] if isinstance(variables, str) else variables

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
