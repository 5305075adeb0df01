"""The linear map from a study's inputs to the cells of its network."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from plflab._errors import PlflabError, PlflabWarning, some, suggest, warn
from plflab._types import AMBIENT, Bools, Floats, Ints, Net
from plflab._uncertainty.laws import Marginal, Steps
from plflab._values import brief

if TYPE_CHECKING:
    from plflab._uncertainty.inputs import Input

_NOT_ELEMENTS = {"controller", "group", "measurement", "poly_cost", "pwl_cost"}


def is_power(column: str) -> bool:
    return column.endswith(("_mw", "_mvar"))


def reactive_column(column: str) -> str | None:
    """The partner of a column of active power: q_mvar for p_mw, q_a_mvar for p_a_mw, qs_mvar for ps_mw."""
    match = re.fullmatch(r"(.+)\.p(|s|z|_[abc])_mw", column)
    return f"{match[1]}.q{match[2]}_mvar" if match else None


def out_of_service(net: Net, table: str) -> Bools:
    """For each row, whether it is switched off or stands on a bus that is."""
    frame = net[table]
    off = np.zeros(len(frame), dtype=bool)
    if "in_service" in frame:
        off |= ~frame["in_service"].to_numpy(dtype=bool)
    if "bus" in frame:
        off |= frame["bus"].isin(net["bus"].index[out_of_service(net, "bus")]).to_numpy()
    return off


class Wiring:
    """Inputs, checked against a network.

    ``matrices`` maps each driven "table.column" to the sorted positions of its driven rows, and the
    sparse matrix (positions, inputs) that gives their values.
    """

    def __init__(self, net: Net, inputs: Iterable["Input"]) -> None:
        self.inputs = _listed(inputs)
        self.names: list[str] = [each.name for each in self.inputs]
        self.marginals: list[Marginal] = [each._marginal for each in self.inputs]
        tables = _Tables(net)
        cells: dict[str, dict[int, tuple[int, float]]] = defaultdict(dict)
        for number, each in enumerate(self.inputs):
            try:
                for column, position, factor in _cells(tables, each):
                    if position in cells[column]:
                        raise PlflabError(
                            f"{column}[{tables[column].labels[position]}] is already set by input "
                            f"{self.names[cells[column][position][0]]!r}; let one input set each cell, once."
                        )
                    if tables[column].boolean:
                        _check_on_or_off(column, each._marginal, factor)
                    cells[column][position] = number, factor
            except PlflabError as error:
                raise PlflabError(f"Input {each.name!r}: {error}") from None
        for name, count in Counter(self.names).items():
            if count > 1:
                raise PlflabError(f"{count} inputs are called {name!r}; give each its own name=.")
        self.matrices = {column: _matrix(driven, len(self.inputs)) for column, driven in cells.items()}
        # Each cell, in the order of the matrices, is one factor times one input.
        self.sources = np.concatenate(
            [np.zeros(0, np.int64), *(m.indices for _, m in self.matrices.values())]
        )
        self.factors = np.concatenate([np.zeros(0), *(m.data for _, m in self.matrices.values())])
        self._warn_of_idle_elements(net)

    def columns(self, values: Floats) -> dict[str, tuple[Ints, Floats]]:
        """From values (inputs, samples) to each column's driven positions and (positions, samples)."""
        return {column: (rows, matrix @ values) for column, (rows, matrix) in self.matrices.items()}

    def _warn_of_idle_elements(self, net: Net) -> None:
        idle: dict[str, None] = {}
        for column, (positions, _) in self.matrices.items():
            if column == AMBIENT:
                continue
            table = column.partition(".")[0]
            off = out_of_service(net, table)
            if switched := self.matrices.get(f"{table}.in_service"):
                off[switched[0]] = False
            idle |= dict.fromkeys(f"{table} {row}" for row in net[table].index[positions[off[positions]]])
        if idle:
            warn(
                f"Inputs have no effect on what is out of service or on a bus that is ({some(idle)}), and a "
                "group loses that share of its total; put it in service, or leave it out of the inputs.",
                PlflabWarning,
            )


def _listed(inputs: Any) -> list["Input"]:
    listed = list(inputs) if isinstance(inputs, Iterable) else [inputs]
    for number, each in enumerate(listed):
        if not (hasattr(each, "_marginal") and hasattr(each, "column")):
            remedy = "join lists with +" if isinstance(each, list) else "give a list of plflab.Input"
            raise PlflabError(f"Entry {number} of the inputs is {brief(each)}, not an Input; {remedy}.")
    return listed


@dataclass
class _Column:
    table: str
    labels: list[Hashable]
    positions: dict[Hashable, int]
    names: list[Any]
    values: Floats
    boolean: bool

    def position(self, row: Hashable) -> int:
        if row in self.positions:
            return self.positions[row]
        if not self.labels:
            remedy = "the table is empty, so create the element first."
        elif row in self.names:
            remedy = f"that is the name of row {self.labels[self.names.index(row)]!r}, so pass this label."
        elif isinstance(row, str) and row in map(str, self.labels):
            remedy = f"pass the number {row}, not text."
        elif isinstance(row, str):
            remedy = suggest(row, self.labels)
        else:
            remedy = f"choose from {some(self.labels)}."
        raise PlflabError(f"net.{self.table} has no row {row!r}; {remedy}")


class _Tables(dict[str, _Column]):
    """The network's columns by "table.column", each checked and read when it is first asked for."""

    def __init__(self, net: Net) -> None:
        self.elements = {
            name: frame
            for name, frame in net.items()
            if hasattr(frame, "columns") and not name.startswith(("_", "res_")) and name not in _NOT_ELEMENTS
        }
        self[AMBIENT] = _Column(AMBIENT, [None], {None: 0}, names=[], values=np.zeros(1), boolean=False)

    def __missing__(self, key: str) -> _Column:
        table, _, column = key.partition(".")
        if table not in self.elements:
            raise PlflabError(f"The network has no element table {table!r}; {suggest(table, self.elements)}")
        frame = self.elements[table]
        if column not in frame:
            raise PlflabError(f"net.{table} has no column {column!r}; {suggest(column, frame.columns)}")
        series = frame[column].infer_objects()
        if series.dtype.kind not in "biuf":
            numeric = [name for name in frame if frame[name].dtype.kind == "f"]
            raise PlflabError(f"{key} does not hold numbers; choose a column that does: {some(numeric)}.")
        if not frame.index.is_unique:
            repeated = frame.index[frame.index.duplicated()].unique()
            raise PlflabError(f"net.{table} repeats the row label {some(repeated)}; give each row its own.")
        labels = frame.index.tolist()
        self[key] = _Column(
            table,
            labels,
            positions={label: position for position, label in enumerate(labels)},
            names=frame["name"].astype(str).tolist() if "name" in frame else [],
            values=series.to_numpy(dtype=float, na_value=np.nan),
            boolean=series.dtype.kind == "b",
        )
        return self[key]


def _cells(tables: _Tables, source: "Input") -> Iterator[tuple[str, int, float]]:
    """The column, row position and factor of every cell that an input sets."""
    column = tables[source.column]
    rows = source.row if isinstance(source.row, tuple) else (source.row,)
    positions = [column.position(row) for row in rows]
    for position, share in zip(positions, _shares(source, column.values[positions]), strict=True):
        yield source.column, position, share
        if source.power_factor is not None:
            yield from _reactive_cell(tables, source, position, share)
    for (other, row), factor in source.also:
        yield other, tables[other].position(row), factor


def _shares(source: "Input", present: Floats) -> Iterable[float]:
    if source.shares is not None:
        return source.shares
    if len(present) == 1 or not is_power(source.column):
        return [1.0] * len(present)
    if not abs(present.sum()) > 1e-9 * np.abs(present).sum():
        raise PlflabError(
            f"The group's {source.column} adds up to {present.sum():.3g} in the network, "
            "which gives no proportions; pass shares=."
        )
    return present / present.sum()


def _reactive_cell(
    tables: _Tables, source: "Input", position: int, share: float
) -> Iterator[tuple[str, int, float]]:
    active, reactive = tables[source.column], str(reactive_column(source.column))
    if reactive.partition(".")[2] not in tables.elements[active.table]:
        raise PlflabError(f"There is no column {reactive} for power_factor to set; leave power_factor out.")
    p, q = active.values[position], tables[reactive].values[position]
    if isinstance(source.power_factor, float):
        yield reactive, position, share * np.sqrt(1 - source.power_factor**2) / source.power_factor
    elif p == 0 and share == 0:
        # A purely reactive member of a group takes no part in the total, and keeps its q.
        return
    elif np.isfinite(p + q) and (p != 0 or q == 0):
        yield reactive, position, share * q / p if q else 0.0
    else:
        raise PlflabError(
            f"{active.table} {active.labels[position]} has p = {p:g} and q = {q:g} in the network, "
            "so no power factor to keep; give power_factor a number."
        )


def _check_on_or_off(column: str, marginal: Marginal, factor: float) -> None:
    if not (isinstance(marginal, Steps) and np.isin(factor * marginal.values, (0, 1)).all()):
        raise PlflabError(
            f"{column} is true or false, but the law has values other than 0 and 1; "
            "give one like plflab.Discrete([0, 1], [0.02, 0.98])."
        )


def _matrix(driven: dict[int, tuple[int, float]], inputs: int) -> tuple[Ints, Any]:
    positions = sorted(driven)
    numbers, factors = zip(*(driven[position] for position in positions), strict=True)
    entries = np.array(factors, dtype=float), (np.arange(len(positions)), numbers)
    matrix = scipy.sparse.csr_array(entries, shape=(len(positions), inputs))
    return np.array(positions, dtype=np.int64), matrix
