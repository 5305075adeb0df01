"""The violation that a rare-event run aims at, and how near each sample comes to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from plflab._core.rows import chosen_rows, per_row
from plflab._core.types import Bools, Floats, Ints
from plflab._core.values import as_floats
from plflab.errors import PlflabError, first_few, suggest
from plflab.methods.options import Allowed
from plflab.powerflow.batch import Batch, beside, table_of
from plflab.results._sources.sampled import solved
from plflab.results.limits import NETWORK_EVENTS, Limit, limits_from
from plflab.results.risk import ANY
from plflab.study.problem import Problem
from plflab.study.unserved import LOSS_OF_SUPPLY


def _is_numbers(given: Any) -> bool:
    try:
        return as_floats(given, "").ndim < 2
    except PlflabError:
        return False


def _is_names(given: Any) -> bool:
    if isinstance(given, list):
        return all(isinstance(each, str) for each in given)
    return isinstance(given, Iterable)


Variable = Annotated[str, Allowed("a name such as 'res_bus.vm_pu'", lambda given: isinstance(given, str))]
Threshold = Annotated[ArrayLike, Allowed("a number, or one for each row", _is_numbers)]
EventNames = Annotated[str | Iterable[str], Allowed("the name of an event, or a list of them", _is_names)]


@dataclass(frozen=True)
class Event:
    """That at least one of some rows breaks its limit. Each such row is a *constraint*."""

    text: str
    limits: list[Limit]
    names: list[str]  # of the constraints

    def of(self, batch: Batch) -> tuple[Floats, Bools]:
        """How far each constraint is beyond its limit, or -inf if unknown; and which samples have it."""
        margins = np.full((len(self.names), len(batch)), -np.inf)
        happened = np.zeros(len(batch), bool)
        if batch.converged.any():
            read, parts = cache(partial(solved, batch)), []
            for limit in self.limits:
                rows, (broken, dead) = _judged(limit), limit.check(read)
                beyond = (read(limit.variable)[rows] - limit.bounds(read)[rows]) * (1 if limit.upper else -1)
                is_jump = dead[rows] | (limit.event == LOSS_OF_SUPPLY)  # which no sample comes near to
                parts.append(np.where(is_jump, np.where(broken[rows], 1.0, -np.inf), beyond))
                happened[batch.converged] |= broken.any(axis=0)
            margins[:, batch.converged] = np.vstack(parts)
        return margins, happened


def event_of(
    problem: Problem,
    variable: str | None,
    rows: Any,
    above: Any,
    below: Any,
    event: str | Iterable[str] | None,
    limits: Mapping[str, Any] | None,
) -> Event:
    """The event that some row breaks its limit: of one variable, or among the events of ``risk``."""
    if variable is None:
        if not (rows is None and above is None and below is None):
            raise PlflabError(
                "rows=, above= and below= belong to a variable; name it, as in variable='res_bus.vm_pu'."
            )
        text, chosen = _of_risk(problem, event, limits)
    elif event is not None or limits is not None:
        raise PlflabError("Give either a variable with above= or below=, or event= and limits=.")
    else:
        text, chosen = _of_variable(problem, variable, rows, above, below)
    chosen = [limit for limit in chosen if _judged(limit).size]
    if not chosen:
        raise PlflabError(
            f"No element has a limit for {text}; give ratings, limits=, or a variable with above=."
        )
    names = [
        f"{limit.event} of {name}"
        for limit in chosen
        for name in problem.elements[limit.table]["name"].iloc[_judged(limit)]
    ]
    return Event(text, chosen, names)


def rows_of(problem: Problem, variable: str, rows: Any) -> Ints:
    """The positions of some rows of a result variable; by default of all."""
    variables = problem.solve(problem.centre[:, None]).variables
    known = [name for name in variables if table_of(name) in problem.elements]
    if variable not in known:
        raise PlflabError(f"There is no result {variable!r}; {suggest(variable, known)}")
    index = problem.elements[table_of(variable)].index
    return np.arange(len(index)) if rows is None else chosen_rows(rows, index, table_of(variable))


def _of_risk(problem: Problem, event: Any, limits: Mapping[str, Any] | None) -> tuple[str, list[Limit]]:
    every = limits_from(problem.elements, limits)
    known = [ANY, *dict.fromkeys(limit.event for limit in every)]
    if event is None:
        event = ANY
    names = list(event) if isinstance(event, Iterable) and not isinstance(event, str) else [event]
    if not names:
        raise PlflabError(f"event names nothing; choose from {first_few(known)}.")
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise PlflabError(f"There is no event {name!r} in this study; {suggest(name, known)}")
    wanted = {*names, *(NETWORK_EVENTS if ANY in names else ())}
    return " or ".join(names), [limit for limit in every if limit.event in wanted]


def _of_variable(
    problem: Problem, variable: str, rows: Any, above: Any, below: Any
) -> tuple[str, list[Limit]]:
    places, table = rows_of(problem, variable, rows), table_of(variable)
    index, limits = problem.elements[table].index, []
    if above is None and below is None:
        raise PlflabError(f"{variable} has no limit to break; give above= or below=.")
    for side, given in (("above", above), ("below", below)):
        if given is not None:
            values = np.full(len(index), np.nan)
            values[places] = per_row(given, index[places], side)
            if variable.endswith("_degree"):
                values = beside(values, problem.base_case[variable][0], variable)
            level = f"{given:g}" if np.ndim(given) == 0 else "its limit"
            what = f"{variable.partition('.')[2]} {side} {level}"
            applies = np.ones(len(index), bool)
            limits.append(Limit(what, table, variable, side == "above", values, [""] * len(index), applies))
    where = f"any {table}" if rows is None else first_few(problem.elements[table]["name"].iloc[places], 3)
    return f"{' or '.join(limit.event for limit in limits)} at {where}", limits


def _judged(limit: Limit) -> Ints:
    return np.flatnonzero(np.isfinite(limit.values) & limit.applies)
