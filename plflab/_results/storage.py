"""The file format of a saved result: a zip of JSON and NumPy arrays. docs/results.md describes it."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plflab._errors import PlflabError
from plflab._files.atomic import replacing
from plflab._flow.batch import table_of
from plflab._results.analytic import JOINT_DRAWS, Analytic
from plflab._results.elements import UNBALANCE, Elements
from plflab._results.laws import Gridded
from plflab._results.limits import limits_of
from plflab._results.linear import Linear
from plflab._results.piecewise import Piecewise
from plflab._results.sampled import Sampled

_FORMAT = "plflab-result"
_VERSION = 1
_CDF_POINTS = 2049
_TAIL = 1e-9  # of the probability at each end is beyond the saved CDF
_DTYPES = {"b": "bool", "i": "int64", "f": "float64", "O": "object"}


class Stored(NamedTuple):
    method: str
    settings: dict[str, Any]
    elements: Elements
    source: Sampled | Analytic


def write(path: str | os.PathLike[str], stored: Stored, variables: Iterable[str]) -> None:
    source = stored.source
    manifest = {
        "format": _FORMAT,
        "version": _VERSION,
        "content": "samples" if isinstance(source, Sampled) else "distributions",
        "method": stored.method,
        "settings": stored.settings,
        "inputs": source.input_names,
        "variables": [
            *variables,
            *(name for name in source.variables if table_of(name) not in stored.elements),
        ],
        "elements": {table: _plain(frame) for table, frame in stored.elements.items()},
    }
    if isinstance(source, Piecewise):
        judged = {
            each
            for by in (("current",) if UNBALANCE in stored.elements["bus"] else ("current", "power"))
            for limit in limits_of(stored.elements, {}, by)
            for each in limit.variables
        }
        manifest |= {"content": "clusters", "pieces": (pieces := sorted(judged.intersection(variables)))}
    with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:

        def add(name: str, array: np.ndarray) -> None:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)

        archive.writestr("manifest.json", json.dumps(manifest, allow_nan=False), zipfile.ZIP_DEFLATED)
        for name, array in (
            _of_samples(source, variables) if isinstance(source, Sampled) else _of_laws(source, variables)
        ):
            add(name, array)
        if isinstance(source, Piecewise):
            add("labels", source.labels)
            add("centres", source.centres)
            for variable in pieces:
                add(f"pieces/{variable}", np.array([_table(each) for each in source.pieces(variable)]))


def _table(linear: Linear) -> np.ndarray:
    floor = np.full(linear.base.size, -1.0) if linear.floor is None else linear.floor
    return np.column_stack([linear.base, floor, linear.matrix])


def _linear(table: np.ndarray) -> Linear:
    return Linear(table[:, 0], table[:, 2:], None if (table[:, 1] < 0).all() else table[:, 1])


def _of_samples(source: Sampled, variables: Iterable[str]) -> Iterator[tuple[str, np.ndarray]]:
    yield "converged", source.converged
    yield "inputs", source.inputs
    for variable in variables:
        values = source.read(variable)
        first = values[:, :1]
        constant = np.array_equal(values, np.broadcast_to(first, values.shape), equal_nan=True)
        yield f"variables/{variable}", first if constant else values


def _of_laws(source: Analytic, variables: Iterable[str]) -> Iterator[tuple[str, np.ndarray]]:
    yield "draws", source.draws()
    for variable in variables:
        linear, law = source.linear(variable), source.signed(variable)
        yield f"linear/{variable}", _table(linear)
        if (deviation := law.deviation) is not None:
            low, high = deviation.quantile(np.tile([_TAIL, 1 - _TAIL], (law.varies.sum(), 1))).T
            margin = 1e-3 * deviation.std()
            x = np.linspace(low - margin, high + margin, _CDF_POINTS, axis=1)
            header = x[:, 0], x[:, 1] - x[:, 0], deviation.mean(), deviation.std()
            yield (
                f"cdf/{variable}",
                np.column_stack(
                    [*header, np.zeros(low.size), deviation.below(x[:, 1:-1]), np.ones(low.size)]
                ),
            )


def read(path: str | os.PathLike[str]) -> Stored:
    file = Path(path).expanduser()
    try:
        with zipfile.ZipFile(file) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format"] != _FORMAT:
                raise ValueError(f"its format is {manifest['format']!r}")
            if manifest["version"] > _VERSION:
                raise PlflabError(
                    f"{file} has format version {manifest['version']}, and this plflab reads up to "
                    f"{_VERSION}; upgrade plflab."
                )
            return _stored(archive, manifest)
    except OSError as error:
        raise PlflabError(f"Cannot read {file} ({error.strerror or error}); check the path.") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RuntimeError,
    ) as error:
        raise PlflabError(
            f"{file} is damaged or is not a saved result ({error}); restore it from a copy, or save it again."
        ) from error


def _stored(archive: zipfile.ZipFile, manifest: dict[str, Any]) -> Stored:
    def array(name: str, dtype: type, *shapes: tuple[int, ...]) -> np.ndarray:
        with archive.open(f"{name}.npy") as member:
            found = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # the checksum is compared at the end of the member
        if found.dtype != dtype or (shapes and found.shape not in shapes):
            raise ValueError(f"{name} holds {found.dtype} of the shape {found.shape}")
        return found

    elements = {table: _frame(plain) for table, plain in manifest["elements"].items()}
    rows = {variable: len(elements.get(table_of(variable), ())) for variable in sorted(manifest["variables"])}
    clusters = partial(_clusters, judged=manifest.get("pieces", []))
    reader: Any = {"samples": _samples, "distributions": _laws, "clusters": clusters}[manifest["content"]]
    return Stored(manifest["method"], manifest["settings"], elements, reader(array, manifest["inputs"], rows))


def _samples(array: Callable[..., np.ndarray], inputs: list[str], rows: dict[str, int]) -> Sampled:
    converged = array("converged", np.bool_)
    solved, results = int(converged.sum()), {}
    for variable, count in rows.items():
        values = (
            array(f"variables/{variable}", np.float64, (count, solved), (count, 1))
            if count
            else np.zeros((0, 1))
        )
        results[variable] = np.broadcast_to(values, (count, solved))
    return Sampled(
        tuple(rows),
        inputs,
        array("inputs", np.float64, (len(inputs), converged.size)),
        converged,
        results.__getitem__,
    )


def _laws(array: Callable[..., np.ndarray], inputs: list[str], rows: dict[str, int]) -> Analytic:
    linears, laws = _marginals(array, len(inputs), rows)
    draws = array("draws", np.float64, (len(inputs), JOINT_DRAWS))
    return Analytic(tuple(rows), inputs, linears.__getitem__, laws.__getitem__, draws.view)


def _clusters(
    array: Callable[..., np.ndarray], inputs: list[str], rows: dict[str, int], judged: list[str]
) -> Piecewise:
    linears, laws = _marginals(array, 1, rows)
    labels = array("labels", np.int64)
    count = int(labels.max()) + 1
    pieces = {
        name: [
            _linear(table)
            for table in array(f"pieces/{name}", np.float64, (count, rows[name], 2 + len(inputs)))
        ]
        for name in judged
    }
    return Piecewise(
        tuple(rows),
        inputs,
        linears.__getitem__,
        laws.__getitem__,
        array("draws", np.float64, (len(inputs), labels.size)).view,
        pieces=pieces.__getitem__,
        centres=array("centres", np.float64, (count, len(inputs))),
        labels=labels,
    )


def _marginals(
    array: Callable[..., np.ndarray], columns: int, rows: dict[str, int]
) -> tuple[dict[str, Linear], dict[str, Gridded]]:
    linears, laws = {}, {}
    for variable, count in rows.items():
        shape = count, 2 + columns
        table = array(f"linear/{variable}", np.float64, shape) if count else np.zeros(shape)
        linears[variable] = linear = _linear(table)
        if linear.varies.any():
            table = array(f"cdf/{variable}", np.float64, (linear.varies.sum(), 4 + _CDF_POINTS))
            laws[variable] = Gridded(table[:, 0], table[:, 1], table[:, 4:], (table[:, 2], table[:, 3]))
    return linears, laws


def _plain(frame: pd.DataFrame) -> dict[str, Any]:
    return {
        "index": frame.index.tolist(),
        "columns": {
            name: {
                "dtype": _DTYPES[column.dtype.kind],
                "values": column.astype(object).where(column.notna(), None).tolist(),
            }
            for name, column in frame.items()
        },
    }


def _frame(plain: dict[str, Any]) -> pd.DataFrame:
    for column in plain["columns"].values():
        if column["dtype"] not in _DTYPES.values():
            raise ValueError(f"a column has the type {column['dtype']!r}")
    columns = {name: np.array(column["values"], column["dtype"]) for name, column in plain["columns"].items()}
    return pd.DataFrame(columns, plain["index"])
