"""Files with typed columns as grids: Parquet, and the two formats that pvlib reads whole."""

import io
import json
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from plflab.io._files.limits import check_json_memory, check_memory
from plflab.io._tabular.context import Log
from plflab.io._tabular.grid import CellGrid, pc, trim
from plflab.io._tabular.source import check_size
from plflab.io._tabular.zones import fixed, named_zone

_TMY2 = re.compile(r" ?\d{5} .{22} .. +-?\d+ [NS] +\d+ +\d+ [EW] +\d+ +\d+ +-?\d+ *\n")


def parquet(data: bytes, log: Log) -> CellGrid:
    import pyarrow.parquet as pq

    log.line_word = "row"
    try:
        about = pq.read_metadata(io.BytesIO(data))
        groups = [about.row_group(number) for number in range(about.num_row_groups)]
        size = sum(group.total_byte_size for group in groups)
        # Values of a fixed length are stored once too, but cannot be read in that form.
        size += about.num_rows * sum(column.length for column in about.schema if column.length > 16)
        check_size(log, size=size, cells=about.num_rows * about.num_columns, columns=about.num_columns)
        schema = about.schema.to_arrow_schema()
        flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
        log.skipped += [f"column {name!r}: lists or records" for name in schema.names if name not in flat]
        # Repeated texts stay packed until their full size is known.
        table = pq.ParquetFile(io.BytesIO(data), read_dictionary=flat).read(flat)
        for chunk in (chunk for column in table.columns for chunk in column.chunks):
            if pa.types.is_dictionary(chunk.type):
                lengths = pc.binary_length(chunk.dictionary.cast(pa.string()))
                size += pc.sum(lengths.take(chunk.indices)).as_py() or 0
        check_size(log, size=size)
        check_memory(log.source, 3 * size + 50 * table.num_rows * table.num_columns)
        return _grid(table)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise log.error(f"it cannot be opened as Parquet ({error}); save it again.") from error


def through_pvlib(text: str, log: Log) -> CellGrid | None:
    """The grid of a TMY2 file or of PVGIS's JSON, and None for any other text."""
    is_json = bool(re.match(r'\s*(?:\[\s*)?\{\s*"', text[:200]))
    if not is_json and not _TMY2.match(text[:200]):
        return None
    from pvlib import iotools

    if is_json:
        check_json_memory(log.source, text, a_value=100)
    else:
        check_size(log, cells=len(text) // 2)
        check_memory(log.source, 30 * len(text))
    log.line_word = "record"
    try:
        if is_json:
            typical = "tmy_hourly" in json.loads(text)["outputs"]
            reader = iotools.read_pvgis_tmy if typical else iotools.read_pvgis_hourly
            frame, about = reader(io.StringIO(text), pvgis_format="json", map_variables=False)[:2]
            site = about["inputs"]["location"]
            log.facts["publisher"] = "PVGIS TMY" if typical else "PVGIS"
        else:
            with tempfile.TemporaryDirectory() as folder:
                (Path(folder) / "copy.tm2").write_text(text)
                frame, site = iotools.read_tmy2(str(Path(folder) / "copy.tm2"))
            frame = frame.drop(columns=["year", "month", "day", "hour"]).tz_convert(fixed(site["TZ"]))
            log.facts["publisher"] = "TMY2"
        log.facts["site"] = {name: float(site[name]) for name in ("latitude", "longitude")}
        return _grid(pa.Table.from_pandas(frame.rename_axis("time").reset_index()))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, pa.ArrowException) as error:
        what = "JSON, but not as PVGIS writes it" if is_json else f"a damaged TMY2 file ({error})"
        raise log.error(f"it is {what}; save the table as CSV.") from error


def _grid(table: Any) -> CellGrid:
    # pandas stores an index without a name under this one. It is worth keeping only if it is the time.
    kept = [
        number
        for number, field in enumerate(table.schema)
        if not (field.name.startswith("__index_level_") and pa.types.is_integer(field.type))
    ]
    zone, columns = None, []
    for number in kept:
        column = table.column(number)
        if getattr(column.type, "tz", None):
            zone = zone or named_zone(column.type.tz)
            naive = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
            column = pc.binary_join_element_wise(naive, "Z", "")
        columns += [pa.array([table.column_names[number]]), *column.cast(pa.string()).fill_null("").chunks]
    height, width = table.num_rows + 1, len(kept)
    by_row = np.arange(height * width).reshape(width, height).T.ravel()
    cells = trim(pa.chunked_array(columns, pa.string()).combine_chunks().take(by_row))
    return CellGrid(cells, np.arange(height + 1) * width, np.arange(height), typed=True, zone=zone)
