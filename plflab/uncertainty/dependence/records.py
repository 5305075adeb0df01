"""Inputs that were measured at the same times are drawn at the same time."""

from collections.abc import Sequence
from functools import partial
from itertools import chain, combinations, pairwise

import numpy as np
import pandas as pd
import scipy

from plflab._core.types import Floats
from plflab.errors import first_few, warn
from plflab.uncertainty.dependence.gaussian import GaussianCopula
from plflab.uncertainty.dependence.model import Dependence, IndependentGroups
from plflab.uncertainty.joint import Joint, Link
from plflab.uncertainty.marginals import Marginal

_MOST_PAIRED = 50  # of further records, only neighbours are compared
_REMEDY = (
    "give a dependence=, such as plflab.GaussianCopula.fit(table), or plflab.Independent() to accept that."
)


class _EmpiricalCopula(Dependence):
    """The empirical copula of a table: a hidden score picks a row, and each input takes its rank in it."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        ranks = scipy.stats.rankdata(self.table.to_numpy().T, "ordinal", axis=1) - 1.0
        # The rows follow the first principal component, so that a search for rare events has a direction.
        scores = scipy.stats.zscore(self.table.to_numpy())
        order = np.argsort(scores @ np.linalg.eigh(scores.T @ scores)[1][:, -1].round(6), kind="stable")
        members = np.array([names.index(name) for name in self.table])
        return [Link(members, partial(_at_one_time, ranks[:, order]), hidden=1)]

    def __repr__(self) -> str:
        return f"the record of {first_few(self.table, 3)}"


def _at_one_time(ranks: Floats, scores: Floats) -> Floats:
    """An input's own score spreads it over its rank's share of the probability, which keeps its marginal."""
    size, uniform = ranks.shape[1], scipy.special.ndtr(scores).clip(1e-6, 1 - 1e-6)
    return scipy.special.ndtri((ranks[:, (uniform[-1] * size).astype(int)] + uniform[:-1]) / size)


def bound_with_records(model: Dependence | None, names: list[str], marginals: list[Marginal]) -> Joint:
    """The joint distribution of ``model``, and of the records of the inputs that it does not name."""
    records = {
        name: record
        for name, marginal in zip(names, marginals, strict=True)
        if (record := marginal.driver.record) is not None and not marginal.constant
    }
    named = set() if model is None else _named(model, names)
    given = [] if model is None else [model]
    tables = _tables({name: record for name, record in records.items() if name not in named})
    _warn_of_unjoined_records(records, [named, *(set(table) for table in tables)], named)
    if not tables:
        return (model or IndependentGroups([], ""))._bind(names, marginals)
    joint = IndependentGroups([*given, *map(_EmpiricalCopula, tables)], "")._bind(names, marginals)
    joint.stand_in = partial(_fitted, given, tables, names, marginals)
    return joint


def _fitted(
    given: list[Dependence], tables: list[pd.DataFrame], names: list[str], marginals: list[Marginal]
) -> Joint:
    return IndependentGroups([*given, *map(GaussianCopula.fit, tables)], "")._bind(names, marginals)


def _named(model: Dependence, names: list[str]) -> set[str]:
    if isinstance(model, IndependentGroups):
        return set().union(*(_named(part, names) for part in model._parts))
    return set(model._named if isinstance(model._named, list) else names)


def _is_timed(record: pd.Series) -> bool:
    return record.index.inferred_type in ("datetime64", "datetime", "date", "time", "period", "timedelta64")


def _tables(records: dict[str, pd.Series]) -> list[pd.DataFrame]:
    """The records by time, in groups that share at least half the times of the shorter ones."""
    groups: list[tuple[pd.Index, list[str]]] = []
    for name, record in records.items():
        for number, (times, members) in enumerate(groups if _is_timed(record) else ()):
            common = times if times.equals(record.index) else _common(times, record.index)
            if len(common) >= max(min(len(times), len(record)) / 2, 3):
                groups[number] = common, [*members, name]
                break
        else:
            groups += [(record.index, [name])] if _is_timed(record) else []
    tables = []
    for times, members in groups:
        table = pd.DataFrame({name: records[name].reindex(times).to_numpy() for name in members})
        if (table := table.loc[:, table.nunique() > 1]).shape[1] > 1:
            tables.append(table)
            if len(times) < 0.95 * (longest := max(len(records[name]) for name in table)):
                warn(
                    f"The dependence of {first_few(table, 3)} comes from the {len(times):,} of {longest:,} "
                    "times that all have; give them the same times, if those are not typical."
                )
    return tables


def _common(first: pd.Index, second: pd.Index) -> pd.Index:
    """Repeated stamps cannot be matched, and neither can times with a zone and times without."""
    zones = {getattr(each, "tz", None) is None for each in (first, second)}
    matchable = first.is_unique and second.is_unique and len(zones) == 1
    return first.intersection(second) if matchable else first[:0]


def _warn_of_unjoined_records(records: dict[str, pd.Series], groups: list[set[str]], named: set[str]) -> None:
    """Name a pair that looks as if it was measured together, and that nothing joins."""
    names = list(records) if records.keys() - named else []
    for one, other in chain(combinations(names[:_MOST_PAIRED], 2), pairwise(names[_MOST_PAIRED - 1 :])):
        joined = any(one in group and other in group for group in groups)
        if not joined and _belong_together(records[one], records[other]):
            warn(f"{one} and {other} seem to be measured together, but are drawn independently; {_REMEDY}")
            return


def _belong_together(one: pd.Series, other: pd.Series) -> bool:
    if all(_is_timed(each) and each.index.inferred_type != "time" for each in (one, other)):
        starts, ends = ([str(pick(each.index))[:10] for each in (one, other)] for pick in (np.min, np.max))
        return max(starts) <= min(ends)
    if not one.index.equals(other.index):
        common = _common(one.index, other.index)
        one, other = one.loc[common], other.loc[common]
    testable = min(one.nunique(), other.nunique()) > 1 and len(one) > 2
    return testable and scipy.stats.pearsonr(one, other).pvalue < 1e-6
