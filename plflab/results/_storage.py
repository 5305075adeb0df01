"""The file format of a saved result: a zip of JSON and NumPy arrays. docs/saved-results.md describes it."""

import io
import json
import math
import os
import zipfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plflab.errors import PlflabError
from plflab.io._files.archives import DAMAGE, Archive, read_within
from plflab.io._files.atomic import replacing
from plflab.io._files.limits import check_json_memory, check_limit, check_memory, reading
from plflab.io._files.paths import expanded, opened
from plflab.powerflow.batch import table_of
from plflab.results._sources.analytic import Analytic
from plflab.results._sources.piecewise import Piecewise
from plflab.results._sources.sampled import Sampled
from plflab.results._sources.source import Saved, Source
from plflab.results._sources.streamed import Streamed
from plflab.results._sources.timed import TimedSamples, TimedSummary
from plflab.results._sources.weighted import Weighted
from plflab.results._version_1 import load_version_1
from plflab.study.elements import Elements

_FORMAT = "plflab-result"
_VERSION = 2
# The sources that a file can hold. A subclass that keeps its parent's ``content`` is loaded as the parent.
_SOURCES: list[type[Source]] = [Sampled, Weighted, Streamed, Analytic, Piecewise, TimedSamples, TimedSummary]
_MOST_MANIFEST_BYTES = 128_000_000
# Of an array whose shape nothing else fixes. In what plflab writes, none is near the size of the whole file.
_MOST_UNFORESEEN_BYTES = 32_000_000
_DTYPES = {"b": "bool", "i": "int64", "f": "float64", "O": "object"}


class Stored(NamedTuple):
    method: str
    settings: dict[str, Any]
    elements: Elements
    source: Source
    run: dict[str, Any]  # the solver, its time, the notes, and the doubts about an approximate method


def write(path: str | os.PathLike[str], stored: Stored, variables: Iterable[str]) -> None:
    source, variables = stored.source, list(variables)
    reports = {name: source.report(name) for name in variables if source.saves_report}
    without_rows = [name for name in source.variables if table_of(name) not in stored.elements]
    manifest = {
        "format": _FORMAT,
        "version": _VERSION,
        "content": source.content,
        **source.manifest(variables, stored.elements),
        "method": stored.method,
        "settings": stored.settings,
        "run": stored.run,
        "inputs": source.input_names,
        "variables": [*variables, *without_rows],
        "elements": {table: _plain(frame) for table, frame in stored.elements.items()},
        "diagnostics": {name: _plain(pd.DataFrame(report)) for name, report in reports.items() if report},
    }
    packing = zipfile.ZIP_DEFLATED if source.compresses else zipfile.ZIP_STORED
    with replacing(path) as stream, zipfile.ZipFile(stream, "w", packing, compresslevel=1) as archive:
        archive.writestr("manifest.json", json.dumps(manifest, allow_nan=False), zipfile.ZIP_DEFLATED)
        for name, array in source.arrays(variables, stored.elements):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str]) -> Stored:
    file = expanded(path)
    try:
        with reading(file), opened(file) as stream, Archive(stream, file) as archive:
            manifest = _manifest(archive, file)
            if manifest["format"] != _FORMAT:
                raise ValueError(f"its format is {manifest['format']!r}")
            if manifest["version"] > _VERSION:
                raise PlflabError(
                    f"{file} has format version {manifest['version']}, and this plflab reads up to "
                    f"{_VERSION}; upgrade plflab."
                )
            return _stored(archive, manifest, file)
    except OSError as error:
        raise PlflabError(f"Cannot read {file} ({error.strerror or error}); check the path.") from error
    except (*DAMAGE, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise PlflabError(
            f"{file} is damaged or is not a saved result ({error}); restore it from a copy, or save it again."
        ) from error


def _manifest(archive: Archive, file: Path) -> Any:
    size = archive.getinfo("manifest.json").file_size
    check_limit(file, size, _MOST_MANIFEST_BYTES, "bytes for manifest.json")
    with archive.open("manifest.json") as member:
        text = read_within(member, partial(check_memory, file)).decode("utf-8-sig")
    check_json_memory(file, text)
    return json.loads(text)


def _array(archive: Archive, file: Path, name: str, dtype: type, *shapes: tuple[int, ...]) -> np.ndarray:
    """A member, which is unpacked only once its header has proved to be as expected."""
    entry, npy = archive.getinfo(f"{name}.npy"), np.lib.format
    if not shapes and entry.file_size > file.stat().st_size:
        check_limit(file, entry.file_size, _MOST_UNFORESEEN_BYTES, f"bytes for {entry.filename}")
    with archive.open(entry) as member:
        head = io.BytesIO(member.read(4096))
        header = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
        shape, _, found = header(head)
        if found != dtype or (shapes and shape not in shapes):
            raise ValueError(f"{name} holds {found} of the shape {shape}")
        # So the array also ends where the member does, which is where the checksum is compared.
        if entry.file_size != head.tell() + math.prod(shape) * found.itemsize:
            raise ValueError(f"{name} has {entry.file_size:,} bytes, which do not fit its shape {shape}")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def _stored(archive: Archive, manifest: dict[str, Any], file: Path) -> Stored:
    arrays = (entry for entry in archive.infolist() if entry.filename.endswith(".npy"))
    check_memory(file, sum(entry.file_size for entry in arrays))
    elements = {table: _frame(plain) for table, plain in manifest["elements"].items()}
    rows = {variable: len(elements.get(table_of(variable), ())) for variable in sorted(manifest["variables"])}
    reports = {name: _frame(plain) for name, plain in manifest["diagnostics"].items()}

    def report(variable: str) -> dict[str, np.ndarray]:
        return {name: column.to_numpy() for name, column in reports.get(variable, {}).items()}

    saved = Saved(manifest, partial(_array, archive, file), manifest["inputs"], rows, report)
    load = {each.content: each.load for each in _SOURCES}[manifest["content"]]
    source = load_version_1(load, saved) if manifest["version"] == 1 else load(saved)
    return Stored(manifest["method"], manifest["settings"], elements, source, _run(manifest["run"]))


def _run(plain: dict[str, Any]) -> dict[str, Any]:
    return {
        "solver": str(plain.get("solver", "")),
        "seconds_per_sample": float(plain.get("seconds_per_sample") or "nan"),
        "notes": [str(note) for note in plain.get("notes", ())],
        "doubts": {name: [str(each) for each in texts] for name, texts in plain.get("doubts", {}).items()},
    }


def _plain(frame: pd.DataFrame) -> dict[str, Any]:
    columns = {
        name: {"dtype": _DTYPES[column.dtype.kind], "values": [_json(value) for value in column.tolist()]}
        for name, column in frame.items()
    }
    return {"index": frame.index.tolist(), "columns": columns}


def _json(value: Any) -> Any:
    """JSON has no NaN, which becomes null, and no infinity, which becomes text that reads as a float."""
    if isinstance(value, float | np.floating) and not np.isfinite(value):
        return None if np.isnan(value) else str(float(value))
    return value.item() if isinstance(value, np.generic) else value


def _frame(plain: dict[str, Any]) -> pd.DataFrame:
    for column in plain["columns"].values():
        if column["dtype"] not in _DTYPES.values():
            raise ValueError(f"a column has the type {column['dtype']!r}")
        if not isinstance(column["values"], list):  # pandas would repeat one value for every row
            raise ValueError("a column has no list of values")
    columns = {name: np.array(column["values"], column["dtype"]) for name, column in plain["columns"].items()}
    frame = pd.DataFrame(columns, plain["index"])
    return frame.where(frame.notna(), np.nan)
