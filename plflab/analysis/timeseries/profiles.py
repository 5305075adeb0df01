"""From the tables and arrays that a user gives to the values of a study's inputs in each step."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plflab._core.types import SHARED, Floats, Ints, Net
from plflab._core.values import short_repr
from plflab.errors import PlflabError, first_few, suggest
from plflab.powerflow.inputs import check_column, real_array
from plflab.results.timeline import Timeline
from plflab.study.study import Study
from plflab.uncertainty.distributions import Discrete
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.wiring import check_is_network, is_power

_TYPICAL = 101  # the samples whose median is the base case


class _Table(NamedTuple):
    """One profile as it was given."""

    values: Floats  # (paths or 1, steps, columns)
    times: pd.DatetimeIndex | None
    paths: pd.Index | None
    columns: pd.Index | None
    is_constant: bool = False


@dataclass(frozen=True)
class Profiles:
    """The arrays are the user's own where that is possible, so that a broadcast one takes no memory."""

    timeline: Timeline
    parts: list[Floats]  # each (paths or 1, steps, some of the inputs)

    def take(self, samples: Ints) -> Floats:
        """A new array of (inputs, samples)."""
        path, step = np.divmod(samples, self.timeline.steps)
        is_one_stretch = path[0] == path[-1] and (np.diff(step) == 1).all()
        at = (path[0], slice(step[0], step[-1] + 1)) if is_one_stretch else (path, step)
        found = [part[at[0] * (len(part) > 1), at[1]].T for part in self.parts]
        return np.concatenate(found, out=np.empty((sum(map(len, found)), samples.size)))

    def of_paths(self, start: int, stop: int) -> Profiles:
        """In which path ``start`` is the first."""
        return replace(self, parts=[part[start:stop] if len(part) > 1 else part for part in self.parts])

    def spread(self, count: int) -> Ints:
        """Samples from all over. The golden ratio keeps them from falling on one hour of the day."""
        total = self.timeline.samples
        if total <= count:
            return np.arange(total)
        return np.unique((np.arange(count) * (5**0.5 - 1) / 2 % 1 * total).astype(np.int64))

    def typical(self) -> Floats:
        """About the median of each input, so that a few wild steps leave the base case a solution."""
        ranked = np.sort(self.take(self.spread(_TYPICAL)), axis=1)
        middle = ranked[np.arange(len(ranked)), (np.isfinite(ranked).sum(axis=1) - 1) // 2]
        return np.where(np.isnan(middle), self._ends[0], middle)

    @cached_property
    def _ends(self) -> Floats:
        return np.hstack([[f.reduce(part, axis=(0, 1)) for f in (np.fmin, np.fmax)] for part in self.parts])

    def extremes(self, names: list[str]) -> Floats:
        """The lowest and the highest value of each input."""
        if (wrong := ~np.isfinite(ends := self._ends).all(axis=0)).any():
            fault = "an infinite value" if np.isinf(ends[:, wrong.argmax()]).any() else "no value at all"
            raise PlflabError(f"The profile of {names[wrong.argmax()]} has {fault}; give finite numbers.")
        return ends

    def missing_share(self) -> float:
        """The share of the time in which some input is NaN."""
        missing = reduce(np.logical_or, (np.isnan(part.sum(axis=2)) for part in self.parts))
        return float(np.average(missing.mean(axis=0), weights=self.timeline.hours))


def for_study(study: Study, values: Any, index: Any, step: str | timedelta | None) -> Profiles:
    """From a table with a column for each input."""
    names, table = study._problem.wiring.names, _table("the values", values, len(study.inputs) == 1)
    if table.columns is not None:
        if odd := table.columns.symmetric_difference(names, sort=False).tolist():
            raise PlflabError(
                f"{odd[0]!r} is not in both the study's inputs and the columns of the values; give just the "
                f"columns {first_few(map(repr, names))}."
            )
        table = table._replace(values=table.values[..., table.columns.get_indexer(names)])
    if table.values.shape[2] != len(names):
        raise PlflabError(
            f"The values have the shape {np.shape(values)}; give (steps, {len(names)}) or "
            f"(paths, steps, {len(names)}), with a column for each input."
        )
    profiles = _aligned({"the values": table}, index, step)
    profiles.extremes(names)
    return profiles


def with_study(
    net: Net, given: Any, index: Any, step: str | timedelta | None, options: Mapping[str, Any]
) -> tuple[Study, Profiles]:
    """From a table for each column of the network. The study has an input for each of their columns.

    Its distributions know only the extremes of each profile, so it is not for drawing from.
    """
    check_is_network(net)
    if not isinstance(given, Mapping) or not given:
        fault = "empty" if isinstance(given, Mapping) else f"a {type(given).__name__}"
        raise PlflabError(f"The profiles are {fault}; give a dict such as {{'load.p_mw': frame}}.")
    tables, targets = {}, []
    for column, profile in given.items():
        if column not in SHARED:
            check_column(net, column)
        tables[column] = table = _table(column, profile, True)
        targets += [(column, row) for row in _rows(net, column, table, np.ndim(profile) < 2)]
    profiles = _aligned(tables, index, step)
    names = [column if row is None else f"{column}[{first_few(np.ravel(row), 4)}]" for column, row in targets]
    low, high = profiles.extremes(names)
    for (column, _), name, ends in zip(targets, names, zip(low, high, strict=True), strict=True):
        if column.endswith((".in_service", ".closed")) and not set(ends) <= {0, 1}:
            raise PlflabError(
                f"The profile of {name} is from {ends[0]:g} to {ends[1]:g}; give True or False."
            )
    inputs = [
        Input(
            column, row, Discrete(values := np.unique(each), np.full(values.size, 1 / values.size)), name=name
        )
        for (column, row), name, each in zip(targets, names, np.transpose([low, high]), strict=True)
    ]
    known = inspect.signature(Study).parameters.keys() - {"net", "inputs", "correlation", "dependence"}
    if unknown := sorted(options.keys() - known):
        raise PlflabError(f"There is no option {unknown[0]!r}; {suggest(unknown[0], sorted(known))}")
    return Study(net, inputs, **options), profiles


def _rows(net: Net, column: str, table: _Table, is_one_series: bool) -> list[Any]:
    """What each column of a profile sets: a row's label, or all of them."""
    count, name = table.values.shape[2], column.partition(".")[0]
    if column in SHARED:
        if count != 1:
            raise PlflabError(f"{column} has {count} columns; give one value a step.")
        return [None]
    labels = net[name].index
    if is_one_series and len(labels):
        if len(labels) > 1 and is_power(column):
            raise PlflabError(
                f"The profile of {column} is one series, but net.{name} has {len(labels)} rows; give a "
                f"DataFrame with a column for each row that varies, or give the series to {name}.scaling."
            )
        return [labels.tolist()]
    if table.columns is not None:
        return labels[matched_rows(net[name], table.columns, column)].tolist()
    if count != len(labels):
        raise PlflabError(
            f"The array for {column} has {count} columns; give (steps, {len(labels)}) or (paths, steps, "
            f"{len(labels)}), with one for each row of net.{name}. A DataFrame may name only some rows."
        )
    return labels.tolist()


def matched_rows(frame: pd.DataFrame, columns: pd.Index, what: str) -> Ints:
    """The position of the row that each column names. All name labels, or all name the rows' names."""
    table, texts = what.partition(".")[0], pd.Index([str(each).strip() for each in columns])
    by_label = frame.index.get_indexer(columns)
    if (by_label >= 0).all():
        return by_label
    given = frame.get("name", pd.Series(index=frame.index, dtype=object))
    names = pd.Index(given.astype(str).str.strip().where(given.notna()))
    by_text = frame.index.astype(str).get_indexer(texts)
    if not texts.isin(names).all():
        if (by_text >= 0).all():
            return by_text
        odd = texts[~texts.isin(names) & (by_text < 0)]
        if odd.empty:
            raise PlflabError(f"The columns for {what} mix labels and names of net.{table}; use one kind.")
        remedy = suggest(odd[0], [*frame.index, *names.dropna()]) if len(frame) else "the table is empty."
        raise PlflabError(f"The column {odd[0]!r} of {what} is no label or name in net.{table}; {remedy}")
    if len(twice := texts[texts.isin(names[names.duplicated()])]):
        raise PlflabError(
            f"Several rows of net.{table} have the name {twice[0]!r}; use their labels for {what}."
        )
    by_name = np.flatnonzero(~names.duplicated())[names.unique().get_indexer(texts)]
    if (by_text >= 0).all() and (by_text != by_name).any():
        raise PlflabError(
            f"The columns for {what} are the labels of some rows of net.{table}, and the names of others; "
            "give the labels as numbers, or rename the rows."
        )
    return by_name


def _table(what: str, given: Any, may_be_series: bool) -> _Table:
    if not isinstance(given, pd.DataFrame | pd.Series):
        if not (values := real_array(what, given)).ndim:  # a constant, which gets its steps with the times
            return _Table(np.full((1, 1, 1), values), None, None, None, is_constant=True)
        if values.ndim not in (2, 3, 2 - may_be_series) or not values.size:
            raise PlflabError(
                f"The array for {what} has the shape {values.shape}; give (steps, columns) or "
                "(paths, steps, columns)."
            )
        paths = pd.RangeIndex(len(values), name="path") if values.ndim == 3 else None
        return _Table(
            values[None, :, None] if values.ndim == 1 else values[(None,) * (3 - values.ndim)],
            None,
            paths,
            None,
        )
    frame, paths = pd.DataFrame(given), None
    if frame.empty:
        raise PlflabError(f"The table for {what} is empty; give it a row for each step, or leave it out.")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].tolist()[0]
        raise PlflabError(f"The table for {what} has two columns named {twice!r}; give each once.")
    if others := [name for name, kind in frame.dtypes.items() if kind.kind not in "biufO"]:
        raise PlflabError(f"The column {others[0]!r} of {what} holds no numbers; times belong in the index.")
    has_na = not all(isinstance(kind, np.dtype) and kind.kind != "O" for kind in frame.dtypes)
    index, values = (
        frame.index,
        real_array(what, frame.astype(object).where(frame.notna()) if has_na else frame.to_numpy()),
    )
    if isinstance(index, pd.MultiIndex):
        index, paths, values = _by_path(what, index, values)
    columns = frame.columns if isinstance(given, pd.DataFrame) else None
    return _Table(values if paths is not None else values[None], _times(what, index), paths, columns)


def _by_path(what: str, index: pd.MultiIndex, values: Floats) -> tuple[pd.Index, pd.Index, Floats]:
    """The times, the paths and the values of a table whose rows are (path, time)."""
    if index.nlevels == 2 and isinstance(index.levels[0], pd.DatetimeIndex):
        index = index.swaplevel() if not isinstance(index.levels[1], pd.DatetimeIndex) else index
    if (
        index.nlevels != 2
        or not isinstance(index.levels[1], pd.DatetimeIndex)
        or min(map(np.min, index.codes)) < 0
    ):
        raise PlflabError(f"The rows of {what} have the levels {list(index.names)}; give (path, time).")
    index = index.remove_unused_levels()
    (number, seen), times = pd.factorize(index.codes[0]), index.levels[1]
    paths = index.levels[0][seen]  # in the order in which they come
    place = number.astype(np.int64) * len(times) + index.codes[1]
    if len(place) != len(paths) * len(times) or np.bincount(place).max() > 1:
        raise PlflabError(f"The paths of {what} do not all have the same times, once each; give them that.")
    if (np.diff(place) < 0).any():
        values = values[np.argsort(place)]
    return times, paths.rename("path"), values.reshape(len(paths), len(times), -1)


def _times(what: str, index: Any) -> pd.DatetimeIndex | None:
    """None for rows that are only numbered."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else pd.Index(index)
    if index.dtype.kind in "iu":
        return None
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        raise PlflabError(
            f"The times of {what} include {short_repr(index[index.isna().argmax()])}, which is no time; "
            "give a pandas.DatetimeIndex, as plflab.read_timeseries and pandas.to_datetime do."
        )
    if index.has_duplicates:
        raise PlflabError(
            f"The time {index[index.duplicated()][0]} is repeated in {what}; give each once. If the clock "
            "goes back there, give the times a zone with tz_localize(zone, ambiguous='infer')."
        )
    return index


def _aligned(tables: dict[str, _Table], index: Any, step: str | timedelta | None) -> Profiles:
    """Tables with times are matched by them, and the others by position."""
    dated = {name: table.times for name, table in tables.items() if table.times is not None}
    if index is not None:
        if np.ndim(index) != 1 or (own := _times("index=", index)) is None:
            raise PlflabError(
                f"index is {short_repr(index)}; give the time of each step, as a DatetimeIndex."
            )
        dated = {"index=": own} | dated
    if not dated:
        raise PlflabError(
            "The profiles have no times; give them a DatetimeIndex, or give index=, such as "
            "pandas.date_range('2025-01-01', periods=8760, freq='h')."
        )
    (first, given), parts = next(iter(dated.items())), []
    times = given.sort_values()
    with_paths = sorted(
        (each for each in tables.values() if each.paths is not None), key=lambda each: each.times is None
    )
    paths = with_paths[0].paths if with_paths else None  # a table's labels, if there is one
    for name, (values, own, own_paths, _, is_constant) in tables.items():
        if is_constant:
            values = np.broadcast_to(values, (1, len(times), 1))
        if own is None and values.shape[1] != len(times):
            raise PlflabError(
                f"There are {values.shape[1]:,} steps in {name}, but {len(times):,} times in {first}; "
                "give each step one time. An array of paths is (paths, steps, columns)."
            )
        if own is not None:
            _check_same_times(first, times, name, own)
        if own is None and paths is not None and own_paths is not None and len(own_paths) == len(paths):
            own_paths = paths  # an array goes by position
        if not (own := given if own is None else own).is_monotonic_increasing:
            values = values[:, own.argsort()]
        if paths is not None and own_paths is not None and not own_paths.equals(paths):
            if len(own_paths) != len(paths) or (order := own_paths.get_indexer(paths)).min() < 0:
                raise PlflabError(
                    f"{name} has {len(own_paths):,} paths ({first_few(own_paths, 3)}), which are not the "
                    f"{len(paths):,} of an earlier profile ({first_few(paths, 3)}); give all the same paths."
                )
            values = values[order]
        parts.append(values)
    return Profiles(Timeline.of(times, paths, step), parts)


def _check_same_times(first: str, times: pd.DatetimeIndex, name: str, own: pd.DatetimeIndex) -> None:
    if (times.tz is None) != (own.tz is None):
        raise PlflabError(
            f"Only one of {first} and {name} has a time zone; give the other its own with tz_localize."
        )
    own = own if own.tz is None else own.tz_convert(times.tz)
    for has, lacks, odd in ((first, name, times.difference(own)), (name, first, own.difference(times))):
        if len(odd):
            raise PlflabError(
                f"{lacks} lacks {len(odd):,} of the times of {has}, the first at {odd[0]}; resample them to "
                "the same steps, or cut them to the same period. With reindex, what is missing becomes NaN, "
                "and these steps count as failed."
            )
