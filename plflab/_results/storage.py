"""The file format of a saved result: a zip of JSON and NumPy arrays. docs/saved-results.md describes it."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plflab._errors import PlflabError
from plflab._files.atomic import replacing
from plflab._files.paths import expanded
from plflab._flow.batch import table_of
from plflab._results.analytic import Analytic
from plflab._results.contents import Source, decode, encode
from plflab._results.sampled import Sampled
from plflab._results.streamed import Streamed
from plflab._study.elements import Elements

_FORMAT = "plflab-result"
_VERSION = 2
_DTYPES = {"b": "bool", "i": "int64", "f": "float64", "O": "object"}


class Stored(NamedTuple):
    method: str
    settings: dict[str, Any]
    elements: Elements
    source: Source
    run: dict[str, Any]  # the solver, its time, the notes, and the doubts about an approximate method


def write(path: str | os.PathLike[str], stored: Stored, variables: Iterable[str]) -> None:
    source, variables = stored.source, list(variables)
    content, arrays = encode(source, variables, stored.elements)
    reports = {} if isinstance(source, Streamed) else {name: source.report(name) for name in variables}
    manifest = {
        "format": _FORMAT,
        "version": _VERSION,
        **content,
        "method": stored.method,
        "settings": stored.settings,
        "run": stored.run,
        "inputs": source.input_names,
        "variables": [
            *variables,
            *(name for name in source.variables if table_of(name) not in stored.elements),
        ],
        "elements": {table: _plain(frame) for table, frame in stored.elements.items()},
        "diagnostics": {name: _plain(pd.DataFrame(report)) for name, report in reports.items() if report},
    }
    # Counts shrink well, and samples hardly at all.
    packing = zipfile.ZIP_DEFLATED if isinstance(source, Streamed) else zipfile.ZIP_STORED
    with replacing(path) as stream, zipfile.ZipFile(stream, "w", packing, compresslevel=1) as archive:
        archive.writestr("manifest.json", json.dumps(manifest, allow_nan=False), zipfile.ZIP_DEFLATED)
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str]) -> Stored:
    file = expanded(path)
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
        MemoryError,
        OverflowError,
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
    source = decode(manifest, array, rows)
    reports = {name: _frame(plain) for name, plain in manifest["diagnostics"].items()}

    def report(variable: str) -> dict[str, np.ndarray]:
        return {name: column.to_numpy() for name, column in reports.get(variable, {}).items()}

    if isinstance(source, Analytic):
        source.stored_report, source.is_version_1 = report, manifest["version"] == 1
    elif isinstance(source, Sampled):
        source.report = report
    return Stored(manifest["method"], manifest["settings"], elements, source, _run(manifest.get("run", {})))


def _run(plain: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has none."""
    return {
        "solver": str(plain.get("solver", "")),
        "seconds_per_sample": float(plain.get("seconds_per_sample") or "nan"),
        "notes": [str(note) for note in plain.get("notes", ())],
        "doubts": {name: [str(each) for each in texts] for name, texts in plain.get("doubts", {}).items()},
    }


def _plain(frame: pd.DataFrame) -> dict[str, Any]:
    return {
        "index": frame.index.tolist(),
        "columns": {
            name: {
                "dtype": _DTYPES[column.dtype.kind],
                "values": [_json(value) for value in column.tolist()],
            }
            for name, column in frame.items()
        },
    }


def _json(value: Any) -> Any:
    """JSON has no NaN, which becomes null, and no infinity, which becomes text that reads as a float."""
    if isinstance(value, float | np.floating) and not np.isfinite(value):
        return None if np.isnan(value) else str(float(value))
    return value.item() if isinstance(value, np.generic) else value


def _frame(plain: dict[str, Any]) -> pd.DataFrame:
    for column in plain["columns"].values():
        if column["dtype"] not in _DTYPES.values():
            raise ValueError(f"a column has the type {column['dtype']!r}")
    columns = {name: np.array(column["values"], column["dtype"]) for name, column in plain["columns"].items()}
    frame = pd.DataFrame(columns, plain["index"])
    return frame.where(frame.notna(), np.nan)
