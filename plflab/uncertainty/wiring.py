"""The linear map from a study's inputs to the cells of its network."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from plflab._core.types import SHARED, Bools, Floats, Ints, Net
from plflab._core.values import short_repr
from plflab.errors import PlflabError, first_few, suggest, warn
from plflab.uncertainty.marginals import Marginal, Steps

if TYPE_CHECKING:
    from plflab.uncertainty.inputs import Input

_NOT_ELEMENTS = {"controller", "group", "measurement", "poly_cost", "pwl_cost"}


def is_power(column: str) -> bool:
    return column.endswith(("_mw", "_mvar"))


@lru_cache
def reactive_column(column: str) -> str | None:
    """The partner of a column of active power: q_mvar for p_mw, q_a_mvar for p_a_mw, qs_mvar for ps_mw."""
    match = re.fullmatch(r"(.+)\.p(|s|z|_[abc])_mw", column)
    return f"{match[1]}.q{match[2]}_mvar" if match else None


def check_is_network(net: Any) -> None:
    if not isinstance(net, Mapping) or "load" not in net:
        raise PlflabError(
            f"{short_repr(net)} is not a network; pass one from plflab.load_network or pandapower."
        )


def out_of_service(net: Net, table: str, varying: Mapping[str, Ints] | None = None) -> Bools:
    """For each row, whether it is switched off or stands on a bus that is. What is ``varying`` is on."""
    frame = net[table]
    off = np.zeros(len(frame), dtype=bool)
    if "in_service" in frame:
        off |= ~frame["in_service"].to_numpy(dtype=bool)
    if varying and (switched := varying.get(f"{table}.in_service")) is not None:
        off[switched] = False
    if "bus" in frame:
        off |= frame["bus"].isin(net["bus"].index[out_of_service(net, "bus", varying)]).to_numpy()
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
        # For each column: which input sets each row position, and the factors in the same order
        numbers: dict[str, dict[int, int]] = defaultdict(dict)
        factors: dict[str, list[float]] = defaultdict(list)
        for number, each in enumerate(self.inputs):
            try:
                for column, position, factor in _cells(tables, each):
                    if position in numbers[column]:
                        raise PlflabError(
                            f"{column}[{tables[column].labels[position]}] is already set by input "
                            f"{self.names[numbers[column][position]]!r}; let one input set each cell, once."
                        )
                    if tables[column].boolean:
                        _check_on_or_off(column, each._marginal, factor)
                    numbers[column][position] = number
                    factors[column].append(factor)
            except PlflabError as error:
                raise PlflabError(f"Input {each.name!r}: {error}") from None
        for name, count in Counter(self.names).items():
            if count > 1:
                raise PlflabError(f"{count} inputs are called {name!r}; give each its own name=.")
        self.matrices = {
            column: _matrix(numbers[column], factors[column], len(self.inputs)) for column in numbers
        }
        # Each cell, in the order of the matrices, is one factor times one input.
        matrices = [matrix for _, matrix in self.matrices.values()]
        self.sources = np.concatenate([np.zeros(0, np.int64), *(matrix.indices for matrix in matrices)])
        self.factors = np.concatenate([np.zeros(0), *(matrix.data for matrix in matrices)])
        self.cells = {column: positions for column, (positions, _) in self.matrices.items()}
        self.is_reviewed = False

    def columns(self, values: Floats) -> dict[str, tuple[Ints, Floats]]:
        """From values (inputs, samples) to each column's driven positions and (positions, samples)."""
        return {column: (rows, matrix @ values) for column, (rows, matrix) in self.matrices.items()}

    def warn_of_idle_elements(self, net: Net, varying: Mapping[str, Ints]) -> None:
        """``varying`` has the rows of each column that the inputs or a rule set."""
        self.is_reviewed = True
        idle: dict[str, None] = {}
        for column, (positions, _) in self.matrices.items():
            if column in SHARED:
                continue
            table = column.partition(".")[0]
            off = out_of_service(net, table, varying)
            idle |= dict.fromkeys(f"{table} {row}" for row in net[table].index[positions[off[positions]]])
        if idle:
            warn(
                f"Inputs have no effect on what is out of service or on a bus that is ({first_few(idle)}), "
                "and a group loses that share of its total; put it in service, or leave it out of the inputs."
            )


def _listed(inputs: Any) -> list["Input"]:
    listed = list(inputs) if isinstance(inputs, Iterable) else [inputs]
    for number, each in enumerate(listed):
        if not (hasattr(each, "_marginal") and hasattr(each, "column")):
            remedy = "join lists with +" if isinstance(each, list) else "give a list of plflab.Input"
            raise PlflabError(f"Entry {number} of the inputs is {short_repr(each)}, not an Input; {remedy}.")
    return listed


@dataclass
class _NetworkColumn:
    table: str
    labels: list[Hashable]
    positions: dict[Hashable, int]
    names: Any  # the table's column of names, which only a message needs
    values: list[float]
    boolean: bool

    def position(self, row: Hashable) -> int:
        if row in self.positions:
            return self.positions[row]
        names = [str(name) for name in self.names]
        if not self.labels:
            remedy = "the table is empty, so create the element first."
        elif row in names:
            remedy = f"that is the name of row {self.labels[names.index(row)]!r}, so pass this label."
        elif isinstance(row, str) and row in map(str, self.labels):
            remedy = f"pass the number {row}, not text."
        elif isinstance(row, str):
            remedy = suggest(row, self.labels)
        else:
            remedy = f"choose from {first_few(self.labels)}."
        raise PlflabError(f"net.{self.table} has no row {row!r}; {remedy}")


class _Tables(dict[str, _NetworkColumn]):
    """The network's columns by "table.column", each checked and read when it is first asked for."""

    def __init__(self, net: Net) -> None:
        self.elements = {
            name: frame
            for name, frame in net.items()
            if hasattr(frame, "columns") and not name.startswith(("_", "res_")) and name not in _NOT_ELEMENTS
        }
        for name in SHARED:
            self[name] = _NetworkColumn(name, [None], {None: 0}, names=[], values=[0.0], boolean=False)

    def __missing__(self, key: str) -> _NetworkColumn:
        table, _, column = key.partition(".")
        if table not in self.elements:
            raise PlflabError(f"The network has no element table {table!r}; {suggest(table, self.elements)}")
        frame = self.elements[table]
        if column not in frame:
            raise PlflabError(f"net.{table} has no column {column!r}; {suggest(column, frame.columns)}")
        series = frame[column].infer_objects()
        if series.dtype.kind not in "biuf":
            numeric = [name for name in frame if frame[name].dtype.kind == "f"]
            raise PlflabError(
                f"{key} does not hold numbers; choose a column that does: {first_few(numeric)}."
            )
        if not frame.index.is_unique:
            repeated = frame.index[frame.index.duplicated()].unique()
            raise PlflabError(
                f"net.{table} repeats the row label {first_few(repeated)}; give each row its own."
            )
        labels = frame.index.tolist()
        self[key] = _NetworkColumn(
            table,
            labels,
            positions={label: position for position, label in enumerate(labels)},
            names=frame.get("name", []),
            values=series.to_numpy(dtype=float, na_value=np.nan).tolist(),
            boolean=series.dtype.kind == "b",
        )
        return self[key]


def _cells(tables: _Tables, source: "Input") -> list[tuple[str, int, float]]:
    """The column, row position and factor of every cell that an input sets."""
    column, cells = tables[source.column], []
    rows = source.row if isinstance(source.row, tuple) else [source.row]
    positions = [column.position(row) for row in rows]
    for position, share in zip(positions, _shares(source, column, positions), strict=True):
        cells.append((source.column, position, share))
        if source.power_factor is not None:
            cells += _reactive_cell(tables, source, position, share)
    for (other, row), factor in source.also:
        cells.append((other, tables[other].position(row), factor))
    return cells


def _shares(source: "Input", column: _NetworkColumn, positions: list[int]) -> Iterable[float]:
    if source.shares is not None:
        return source.shares
    if len(positions) == 1 or not is_power(source.column):
        return [1.0] * len(positions)
    present = np.array([column.values[position] for position in positions])
    if not abs(present.sum()) > 1e-9 * np.abs(present).sum():
        raise PlflabError(
            f"The group's {source.column} adds up to {present.sum():.3g} in the network, "
            "which gives no proportions; pass shares=."
        )
    return present / present.sum()


def _reactive_cell(
    tables: _Tables, source: "Input", position: int, share: float
) -> list[tuple[str, int, float]]:
    """The cell of reactive power that follows this one of active power, if one does."""
    active, reactive = tables[source.column], str(reactive_column(source.column))
    if reactive not in tables and reactive.partition(".")[2] not in tables.elements[active.table]:
        raise PlflabError(f"There is no column {reactive} for power_factor to set; leave power_factor out.")
    p, q = active.values[position], tables[reactive].values[position]
    if isinstance(source.power_factor, float):
        return [(reactive, position, share * math.sqrt(1 - source.power_factor**2) / source.power_factor)]
    if p == 0 and share == 0:
        # A purely reactive member of a group takes no part in the total, and keeps its q.
        return []
    if math.isfinite(p + q) and (p != 0 or q == 0):
        return [(reactive, position, share * q / p if q else 0.0)]
    raise PlflabError(
        f"{active.table} {active.labels[position]} has p = {p:g} and q = {q:g} in the network, "
        "so no power factor to keep; give power_factor a number."
    )


def _check_on_or_off(column: str, marginal: Marginal, factor: float) -> None:
    if not (isinstance(marginal, Steps) and np.isin(factor * marginal.values, (0, 1)).all()):
        raise PlflabError(
            f"{column} is true or false, but the distribution has values other than 0 and 1; "
            "give one like plflab.Discrete([0, 1], [0.02, 0.98])."
        )


def _matrix(numbers: dict[int, int], factors: list[float], inputs: int) -> tuple[Ints, Any]:
    positions, rows = np.unique(np.array(list(numbers), dtype=np.int64), return_inverse=True)
    entries = np.array(factors, dtype=float), (rows, np.array(list(numbers.values())))
    return positions, scipy.sparse.csr_array(entries, shape=(len(positions), inputs))
