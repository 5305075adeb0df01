"""Risk for each hour of the day, which Prusty (2019) proposes in section 3.1."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plflab._core.values import seed_or_new, short_repr
from plflab.errors import FailedSamplesWarning, NoSolutionError, PlflabError, first_few, suggest, warn
from plflab.results.result import Result
from plflab.results.risk import Risk
from plflab.results.text import Printed, Section
from plflab.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class HourlyRisk(Printed):
    """The risk in each hour of a day, as ``risk_by_hour`` returns it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each hour. ``table["overload"]`` has the columns of ``Risk.system`` for that event, and
        ``table["RSOL"]`` is that index. ``"samples"`` and ``"failed"`` are counts, and ``"note"`` says why an
        hour has no answer.
    risks : dict of Risk
        The whole ``Risk`` of each hour that has an answer.
    settings : dict
        The options of the runs, with the seed that was used.

    Examples
    --------
    >>> import plflab
    >>> studies = {}
    >>> for hour, level in {4: 0.7, 18: 1.1}.items():
    ...     net = plflab.load_network("case9")
    ...     net.load["scaling"] = level
    ...     studies[hour] = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> day = plflab.risk_by_hour(studies, samples=200, seed=1, limits={"min_vm_pu": 0.965})
    >>> print(day.table["RSUV"].idxmax())  # the hour with the largest risk of under-voltage
    18
    """

    table: pd.DataFrame
    risks: dict[Any, Risk]
    settings: dict[str, Any]

    def elements(self, event: str, column: str = "risk") -> pd.DataFrame:
        """Give each element's part in an event, hour by hour.

        Parameters
        ----------
        event : str
            Such as ``"under-voltage"`` or ``"overload"``.
        column : str, default "risk"
            A column of numbers in ``Risk.elements``, such as ``"probability"`` or ``"severity"``.

        Returns
        -------
        pandas.DataFrame
            A row for each hour and a column for each element, the one with the largest sum first. A row of
            risks adds up to that hour's index.

        Examples
        --------
        >>> import plflab
        >>> studies = {}
        >>> for hour, level in {4: 0.7, 18: 1.1}.items():
        ...     net = plflab.load_network("case9")
        ...     net.load["scaling"] = level
        ...     studies[hour] = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
        >>> day = plflab.risk_by_hour(studies, samples=200, seed=1, limits={"min_vm_pu": 0.965})
        >>> day.elements("under-voltage").columns[0]
        'bus 9'
        """
        if event not in self._events:
            raise PlflabError(f"No element is judged for the event {event!r}; {suggest(event, self._events)}")
        long = pd.concat([risk.elements.assign(hour=hour) for hour, risk in self.risks.items()])
        numbers = long.select_dtypes(float).columns
        if column not in numbers:
            raise PlflabError(
                f"The elements have no column of numbers {column!r}; {suggest(column, numbers)}"
            )
        wide = long[long.event == event].pivot(index="hour", columns=["table", "row", "name"], values=column)
        wide = wide.sort_index(axis=1).reindex(self.table.index)
        # Parallel branches share a name.
        shared = wide.columns.get_level_values("name").duplicated(keep=False)
        wide.columns = pd.Index(
            [
                f"{name} (row {row})" if twin else name
                for (_, row, name), twin in zip(wide, shared, strict=True)
            ]
        )
        return wide.iloc[:, np.argsort(-wide.sum().to_numpy(), kind="stable")]

    def plot(self, events: str | Iterable[str] | None = None) -> Figure:
        """Draw each event's probability by hour, above the risk of the elements that carry most of it.

        Parameters
        ----------
        events : str or list of str, optional
            Such as ``"overload"``. By default, the events that happen in some hour, or all if none does.

        Returns
        -------
        matplotlib.figure.Figure
            It has a column of two charts for each event.

        Examples
        --------
        >>> import plflab
        >>> studies = {}
        >>> for hour, level in {4: 0.7, 18: 1.1}.items():
        ...     net = plflab.load_network("case9")
        ...     net.load["scaling"] = level
        ...     studies[hour] = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
        >>> day = plflab.risk_by_hour(studies, samples=200, seed=1, limits={"min_vm_pu": 0.965})
        >>> day.plot().axes[0].get_title()
        'Under-voltage'
        """
        from plflab.plotting.analyses import chosen_events, draw_hours

        chosen = chosen_events(self.table, events)
        return draw_hours(self.table, {event: self.elements(event) for event in chosen})

    @property
    def _events(self) -> list[str]:
        return list(dict.fromkeys(event for risk in self.risks.values() for event in risk.elements.event))

    @property
    def _sections(self) -> list[Section]:
        short = self.table.loc[:, self.table.columns.get_level_values(1).isin(["probability", ""])]
        short = short.droplevel(1, axis=1).drop(columns="note").dropna(axis=1, how="all")
        hours: dict[str, list[Any]] = {}
        for hour, risk in self.risks.items():
            for note in risk.notes:
                hours.setdefault(note, []).append(hour)
        sections: list[Section] = [
            (note if len(which) == len(self.risks) else f"Hour {first_few(which, 24)}: {note}", None)
            for note, which in hours.items()
        ]
        sections.append(("Probability that at least one element has the event, and indices", short))
        notes = self.table["note"]
        return sections + [(f"Hour {hour}: {note}", None) for hour, note in notes[notes != ""].items()]


def risk_by_hour(
    studies: Mapping[Any, Study | Result],
    method: str = "monte-carlo",
    *,
    limits: Mapping[str, Any] | None = None,
    **options: Any,
) -> HourlyRisk:
    """Run a study for each hour, and gather the risks in one table.

    An hour without a load-flow solution keeps its row, with NaN probabilities and a warning. The hours are
    separate steady states, so their probabilities do not combine into one for the day.

    Parameters
    ----------
    studies : dict
        From each hour to its ``Study``. The samples of one hour are freed before the next is run. To judge
        several sets of limits without solving again, give each hour's ``Result`` instead.
    method : str, default "monte-carlo"
        The name of a method, as in ``Study.run``.
    limits : dict, optional
        The arguments of ``Result.risk``, such as ``{"max_vm_pu": 1.06, "overload": "power"}``. A run's
        precision, streamed counts and rare event use these limits too.
    **options : dict
        The options of the method, such as ``samples`` and ``seed``. All hours share one seed, so that chance
        adds little to their differences.

    Returns
    -------
    HourlyRisk
        The probabilities and indices by hour, and each hour's ``Risk``.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic generations.
    PhD thesis, National Institute of Technology Karnataka. Sections 3.1 and 3.4.

    Examples
    --------
    >>> import plflab
    >>> studies = {}
    >>> for hour, level in {4: 0.7, 18: 1.1}.items():
    ...     net = plflab.load_network("case9")
    ...     net.load["scaling"] = level
    ...     studies[hour] = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> day = plflab.risk_by_hour(studies, samples=200, seed=1, limits={"min_vm_pu": 0.965})
    >>> day.table["under-voltage"].probability.round(1).to_dict()
    {4: 0.0, 18: 1.0}
    """
    _check(studies, limits, options)
    if any(isinstance(each, Study) for each in studies.values()):
        options["seed"] = seed_or_new(options.get("seed"))
    risks: dict[Hashable, Risk] = {}
    counts, notes = {}, {}
    for hour, study in studies.items():
        try:
            result = study if isinstance(study, Result) else _run(study, method, limits, options)
        except NoSolutionError as error:
            notes[hour] = str(error)
            continue
        risks[hour], counts[hour] = result.risk(**(limits or {})), (result.samples, result.failed)
        del result
    if not risks:
        hour, note = next(iter(notes.items()))
        raise NoSolutionError(f"No hour has a load-flow solution. Hour {hour}: {note}")

    table = _table(pd.Index(list(studies), name="hour"), risks, counts, notes)
    if notes:
        warn(
            f"These hours have no load-flow solution: {first_few(notes, 24)}. Their probabilities are NaN, "
            "and table['note'] says why.",
            FailedSamplesWarning,
        )
    if failing := [hour for hour, (_, failed) in counts.items() if failed]:
        warn(
            f"{table['failed'].sum():,} samples have no load-flow solution, in these hours: "
            f"{first_few(failing, 24)}. Each event's lower_bound and upper_bound allow for them.",
            FailedSamplesWarning,
        )
    return HourlyRisk(table, risks, options)


def _run(study: Study, method: str, limits: Mapping[str, Any] | None, options: dict[str, Any]) -> Result:
    if method not in ("monte-carlo", "cross-entropy"):
        return study.run(method, **options)
    if limits and options.get("variable") is None:
        options = options | {"limits": {name: each for name, each in limits.items() if name != "confidence"}}
    # These two count their failed samples, so one warning serves the day.
    with warnings.catch_warnings(action="ignore", category=FailedSamplesWarning):
        return study.run(method, **options)


def _check(studies: Any, limits: Any, options: Mapping[str, Any]) -> None:
    if not isinstance(studies, Mapping) or not studies:
        raise PlflabError(f"studies is {short_repr(studies)}; give a dict by hour, such as {{12: study}}.")
    for hour, study in studies.items():
        if not pd.api.types.is_scalar(hour) or pd.isna(hour):
            raise PlflabError(f"The hour {hour!r} is not a label; give a number, a text or a time stamp.")
        if not isinstance(study, Study | Result):
            raise PlflabError(f"Hour {hour} has {short_repr(study)}; give it a Study or a Result.")
    if not isinstance(limits, Mapping | None):
        raise PlflabError(f"limits is {short_repr(limits)}; give a dict, such as {{'max_vm_pu': 1.06}}.")
    for name in options:
        if name.startswith(("min_", "max_")) or name in ("overload", "voltage", "confidence"):
            raise PlflabError(f"{name} is not an option of a run; give it as limits={{{name!r}: ...}}.")
        if all(isinstance(each, Result) for each in studies.values()):
            raise PlflabError(f"Every hour has its Result already, so {name} has no effect; leave it out.")


def _table(
    hours: pd.Index,
    risks: Mapping[Hashable, Risk],
    counts: Mapping[Hashable, tuple[int, int]],
    notes: Mapping[Hashable, str],
) -> pd.DataFrame:
    rows = [
        {(event, column): value for event, row in risk.system.iterrows() for column, value in row.items()}
        | {(name, ""): value for name, value in risk.indices.items()}
        for risk in risks.values()
    ]
    table = pd.DataFrame(rows, list(risks)).reindex(hours)
    table.columns = pd.MultiIndex.from_tuples(table.columns)
    # Of an hour without a solution nothing is known.
    for column, bound in (("lower_bound", 0.0), ("upper_bound", 1.0)):
        table.loc[hours.isin(notes), table.columns.get_level_values(1) == column] = bound
    for place, name in enumerate(("samples", "failed")):
        table[name] = pd.array([counts[hour][place] if hour in counts else None for hour in hours], "Int64")
    table["note"] = [notes.get(hour, "") for hour in hours]
    return table
