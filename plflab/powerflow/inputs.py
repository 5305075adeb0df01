"""The values that vary from sample to sample, checked and in the layout that the solver reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.threads import over_ranges, share_of
from plflab._core.types import SHARED, Floats, Ints, Net
from plflab.errors import PlflabError, first_few, suggest, warn
from plflab.powerflow._kernel.copying import copy_samples, copy_scaled
from plflab.powerflow._kernel.lanes import WIDE, aligned

AIR = "air_temperature_degree_celsius"  # a branch's own ambient; NaN leaves it the shared one
OWN_WEATHER = tuple(f"line.{name}" for name in SHARED[1:])  # likewise

_TYPICAL_SAMPLES = 48
STEPS = (".tap_pos", ".tap2_pos", ".step")  # a characteristic table has nothing between these


@dataclass(frozen=True)
class Layout:
    """Which cells of the network vary: for each "table.column", the positions of its rows."""

    positions: dict[str, Ints]

    def rows(self, column: str) -> slice:
        """Where a column's cells are among all varying cells."""
        start = 0
        for name, positions in self.positions.items():
            if name == column:
                return slice(start, start + len(positions))
            start += len(positions)
        raise KeyError(column)

    @property
    def size(self) -> int:
        return sum(len(positions) for positions in self.positions.values())


@dataclass(frozen=True)
class Inputs:
    """The values of the varying cells, as (cells, samples) with padding up to whole blocks of lanes."""

    layout: Layout
    values: Floats
    samples: int

    @classmethod
    def of(
        cls, net: Net, columns: Mapping[str, tuple[Ints, Floats]], samples: int, threads: int = 1
    ) -> "Inputs":
        """Copy columns given as (row positions, values as (rows, samples))."""
        layout = Layout({name: positions for name, (positions, _) in columns.items()})
        values = _empty(layout.size, samples)
        for name, (_, given) in columns.items():
            size = WIDE * share_of(-(-samples // WIDE), WIDE * len(given), threads)
            copy = partial(copy_samples, given, values[layout.rows(name)])
            if not all(over_ranges(copy, samples, size, threads)) and not name.endswith((AIR, *OWN_WEATHER)):
                row, sample = np.argwhere(~np.isfinite(given))[0]
                place = f"in sample {sample}"
                if name not in SHARED:
                    place = f"for row {net[name.split('.')[0]].index[layout.positions[name][row]]} {place}"
                raise PlflabError(
                    f"{name} is {given[row, sample]} {place}; give a finite number or leave the sample out."
                )
        values[:, samples:] = values[:, samples - 1 : samples] if samples else 0.0
        return cls(layout, values, samples)

    @classmethod
    def scaled(cls, layout: Layout, values: Floats, sources: Ints, factors: Floats) -> "Inputs":
        """Each cell as a factor times one row of finite ``values``."""
        samples = values.shape[1]
        cells = _empty(layout.size, samples)
        copy_scaled(np.require(values, float, ["C", "W"]), sources, factors, cells)
        cells[:, samples:] = cells[:, samples - 1 : samples] if samples else 0.0
        return cls(layout, cells, samples)

    @classmethod
    def empty(cls, layout: Layout, samples: int) -> "Inputs":
        return cls(layout, _empty(layout.size, samples), samples)

    @classmethod
    def nothing(cls) -> "Inputs":
        """One sample in which nothing varies: the network as it is."""
        return cls(Layout({}), np.zeros((0, WIDE)), 1)

    def column(self, net: Net, column: str) -> Floats:
        """A whole column as (rows, samples), or as (rows, 1) if it does not vary. Not to be written to."""
        if column in SHARED:
            return self.values[self.layout.rows(column), : self.samples]
        table, name = column.split(".", 1)
        base = net[table][name].to_numpy(dtype=float, na_value=np.nan)[:, None]
        if column not in self.layout.positions:
            return base
        positions, varying = self.layout.positions[column], self.values[self.layout.rows(column)]
        if len(positions) == len(base):
            return varying[:, : self.samples]
        whole = np.repeat(base, self.samples, axis=1)
        whole[positions] = varying[:, : self.samples]
        return whole

    def take(self, samples: Ints) -> "Inputs":
        """A copy of some samples."""
        padded = np.pad(samples, (0, _padded(samples.size) - samples.size), "edge")
        return Inputs(self.layout, self.values.take(padded, axis=1), samples.size)

    def one(self, sample: int) -> "Inputs":
        return Inputs(self.layout, np.repeat(self.values[:, sample : sample + 1], WIDE, axis=1), 1)

    def typical(self) -> "Inputs":
        """One sample in the middle of these. A few wild samples do not move it far."""
        picked = self.values[:, : max(self.samples, 1) : self.samples // _TYPICAL_SAMPLES + 1]
        ranked = np.sort(picked, axis=1)
        trim = ranked.shape[1] // 16
        if ranked.shape[1] > 2:
            trim = max(trim, 1)
        middle = ranked[:, trim : ranked.shape[1] - trim].mean(axis=1, keepdims=True)
        switches = ((picked == 0) | (picked == 1)).all(axis=1)
        middle[switches] = middle[switches] >= 0.5
        for column in self.layout.positions:
            if column.endswith(STEPS):
                rows = self.layout.rows(column)
                middle[rows, 0] = ranked[rows, ranked.shape[1] // 2]
        return Inputs(self.layout, np.repeat(middle, WIDE, axis=1), 1)


def _padded(samples: int) -> int:
    """An odd number of blocks: rows whose length is a large power of two would compete for cache sets."""
    return WIDE * (-(-samples // WIDE) | 1)


def _empty(cells: int, samples: int) -> Floats:
    width = _padded(samples)
    return aligned(cells * width).reshape(cells, width)


def from_arrays(net: Net, arrays: Mapping[str, ArrayLike], threads: int) -> Inputs:
    """Check the arrays of a ``solve_batch`` call. With none, there is one sample: the network as it is."""
    if not isinstance(arrays, Mapping):
        raise PlflabError(
            f"The inputs are a {type(arrays).__name__}; give a dict such as {{'load.p_mw': array}}."
        )
    checked = {column: checked_array(net, column, array) for column, array in arrays.items()}
    counts = {column: len(array) for column, array in checked.items()}
    if len(set(counts.values())) > 1:
        listed = first_few(f"{column} has {count}" for column, count in counts.items())
        raise PlflabError(f"The inputs differ in their number of samples ({listed}); give each the same.")
    checked |= {column: checked[column][order] for column, order in _reordering(arrays).items()}
    columns = {column: (np.arange(array.shape[1]), array.T) for column, array in checked.items()}
    return Inputs.of(net, columns, next(iter(counts.values()), 1), threads)


def _reordering(arrays: Mapping[str, ArrayLike]) -> dict[str, Ints]:
    """For each DataFrame or Series whose rows are in another order than the first one's, where they are."""
    indices = {name: x.index for name, x in arrays.items() if isinstance(x, pd.DataFrame | pd.Series)}
    numbered = [column for column, index in indices.items() if index.equals(pd.RangeIndex(len(index)))]
    named = [column for column, index in indices.items() if not pd.api.types.is_numeric_dtype(index)]
    if numbered and named:
        warn(
            f"The rows of {first_few(numbered)} are only numbered, so they are paired with those of "
            f"{named[0]} by position; give them the same index, or pass .to_numpy() if that is meant."
        )
    labels = {
        column: index.tz_convert("UTC") if getattr(index, "tz", None) else index
        for column, index in indices.items()
        if not (named and column in numbered)
    }
    orders = {}
    for column, index in labels.items():
        first, wanted = next(iter(labels.items()))
        if index.equals(wanted):
            continue
        if not (index.is_unique and wanted.is_unique):
            repeats = wanted if index.is_unique else index
            fault = f"{repeats[repeats.duplicated()][0]} is repeated"
        elif (missing := (order := index.get_indexer(wanted)) < 0).any():
            fault = f"the second lacks {indices[first][missing][0]}, and starts at {indices[column][0]}"
        else:
            orders[column] = order
            continue
        raise PlflabError(
            f"The rows of {first} and {column} cannot be matched by their indices ({fault}); give both the "
            "same index, or pass .to_numpy() to go by position."
        )
    return orders


def _is_table(net: Net, name: str) -> bool:
    return not name.startswith(("res_", "_")) and isinstance(net.get(name), pd.DataFrame)


def check_column(net: Net, column: str) -> None:
    table, _, name = str(column).partition(".")
    if not _is_table(net, table) or name not in net[table]:
        tables = filter(partial(_is_table, net), ("load", "sgen", "gen", "storage", "ext_grid", table))
        known = [f"{each}.{field}" for each in tables for field in net[each].select_dtypes(exclude=object)]
        raise PlflabError(f"The network has no input column {column!r}; {suggest(column, [*known, *SHARED])}")
    frame = net[table]
    if not (pd.api.types.is_numeric_dtype(frame[name]) or frame[name].isna().all()):
        raise PlflabError(f"{column} does not hold numbers, so it cannot vary; choose a numeric column.")


def checked_array(net: Net, column: str, given: ArrayLike) -> Floats:
    if column in SHARED:
        array = real_array(column, given)
        if array.ndim != 1 and array.shape[1:] != (1,):
            raise PlflabError(f"{column} has the shape {array.shape}; give one value a sample.")
        return array.reshape(-1, 1)
    check_column(net, column)
    frame = net[table := column.partition(".")[0]]
    if isinstance(given, pd.DataFrame):
        if len(given.columns) != len(frame) or set(given.columns) != set(frame.index):
            raise PlflabError(
                f"The columns of the DataFrame for {column} ({first_few(given.columns)}) are not the row "
                f"labels of net.{table} ({first_few(frame.index)}); relabel them, or pass .to_numpy() to go "
                "by position."
            )
        given = given[frame.index]
    array = real_array(column, given)
    if array.ndim != 2 or array.shape[1] != len(frame):
        raise PlflabError(
            f"The array for {column} has the shape {array.shape}; give (samples, {len(frame)}), "
            f"with one column for each row of net.{table}."
        )
    return array


def real_array(column: str, given: ArrayLike) -> Floats:
    try:
        if np.iscomplexobj(given):
            raise TypeError("they are complex")
        if type(given) is np.ndarray:  # a masked array of it would be a copy if it is broadcast
            return np.asarray(given, float)
        return np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise PlflabError(f"The values of {column} are not real numbers ({error}); give floats.") from error
