"""The check that pandapower's JSON decoder will build nothing but data from a text.

The decoder imports whichever module a ``_module`` key names, looks up any function, hands the other
keys to pandas as arguments, and lets pandas open a path that stands in for a table. It also decodes
JSON that is nested in strings. So each of those is held against a list of what pandapower writes.
"""

import json
import re
import sys
from collections import Counter
from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any

# Imported for the classes that they define, which a file may name.
import pandapower.control
import pandapower.protection.protection_devices.fuse
import pandapower.protection.protection_devices.ocrelay
import pandapower.timeseries
from pandapower.io_utils import JSONSerializableClass

_TABLES = {
    ("pandas", "DataFrame"),
    ("pandas.core.frame", "DataFrame"),
    ("pandas", "Series"),
    ("pandas.core.series", "Series"),
    ("geopandas.geodataframe", "GeoDataFrame"),
}
_TABLE_KEYS = {"orient", "dtype", "typ", "crs", "columns", "is_multiindex", "is_multicolumn"} | {
    f"{axis}_{name}" for axis in ("index", "column") for name in ("name", "names")
}
_VALUES = {
    "builtins": r"complex|tuple|set|frozenset",
    "numpy": r"array|bool_?|u?int(8|16|32|64|c)|u?longlong|float(16|32|64)",
    "pandas": r"(Range|Int64|UInt64|Float64|Datetime)?Index",
    "networkx": r"MultiGraph",
    "shapely": r"Point|LineString|Polygon",
}
# A type such as U999999999 or (9999,9999)f8 makes one value as large as it likes.
_WIDE_TYPE = re.compile(r"\d{4}|\d\s*[,)]")
# pandas' JSON parser and Python's may read these characters differently.
_AMBIGUOUS = re.compile("[\0\ud800-\udfff]")


class NotAllowedError(Exception):
    """The text asks for something that is not plain network data. The message says what."""


def check_json(text: str, count: Callable[[int], None]) -> Any:
    """Raise NotAllowedError, or ValueError for what is not JSON; else return the undecoded content.

    ``count`` is told the cells of each table.
    """
    content = json.loads(text, object_pairs_hook=partial(_checked_object, count))
    _refuse_loose_markers(content)
    return content


def _checked_object(count: Callable[[int], None], pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        raise ValueError(f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} comes twice")
    if "_module" in entries:
        _check_signature(entries, count)
    return entries


def _check_signature(entries: dict[str, Any], count: Callable[[int], None]) -> None:
    module, name, content = entries["_module"], entries.get("_class"), entries.get("_object")
    if not (isinstance(module, str) and isinstance(name, str)):
        raise NotAllowedError("an object without a class name")
    extra = set(entries) - {"_module", "_class", "_object", "dtype"}
    types = entries.get("dtype")
    for each in types.values() if isinstance(types, dict) else [types]:
        if _WIDE_TYPE.search(str(each)):
            raise NotAllowedError(f"the type {str(each)[:60]!r}")

    if (module, name) in _TABLES:
        extra -= _TABLE_KEYS
        if not (isinstance(content, str) and content.lstrip().startswith(("{", "["))):
            raise NotAllowedError(f"a table from outside the file ({str(content)[:60]!r})")
        table = check_json(content, count)
        count(0 if name == "Series" else _cells(table))
    elif (module, name) == ("pandapower.auxiliary", "pandapowerNet") or _is_own(
        module, name, JSONSerializableClass
    ):
        extra = set()  # old versions wrote the attributes here, and they reach no constructor
        if isinstance(content, str):
            check_json(content, count)
        elif not isinstance(content, dict | None):
            raise NotAllowedError(f"a {name} made from a {type(content).__name__}")
    elif not (module in _VALUES and re.fullmatch(_VALUES[module], name)) and not _is_own(module, name, Enum):
        raise NotAllowedError(f"the Python object {module}.{content if name == 'function' else name}")
    if extra:
        raise NotAllowedError(f"a {name} with the option {min(extra)!r}")


def _cells(table: Any) -> int:
    """Of the frame that pandas makes of this content, in which it fills every gap."""
    height = width = 0
    if isinstance(table, dict) and isinstance(table.get("data"), list):
        height, width = (
            len(each) if isinstance(each, list) else 0 for each in map(table.get, ("index", "columns"))
        )
        table = table["data"]
    rows = list(table.values()) if isinstance(table, dict) else table
    labels = {label for row in rows if isinstance(row, dict) for label in row}
    longest = max((len(row) for row in rows if isinstance(row, list)), default=0)
    return max(height, len(rows)) * max(width, len(labels), longest)


def _is_own(module: str, name: str, base: type) -> bool:
    """Whether this is one of pandapower's classes of that kind. Nothing is imported to find out."""
    if not module.startswith(f"{pandapower.__name__}.") or module not in sys.modules:
        return False
    found = vars(sys.modules[module]).get(name)
    return isinstance(found, type) and issubclass(found, base)


def _refuse_loose_markers(content: Any) -> None:
    """The decoder would also take a Series or a graph with the label ``_module`` for an object."""
    if isinstance(content, str):
        if content == "_module" or _AMBIGUOUS.search(content):
            raise NotAllowedError(f"the reserved or invalid text {content[:60]!r}")
    elif isinstance(content, dict):
        _refuse_loose_markers([key for key in content if key != "_module"] + list(content.values()))
    elif isinstance(content, list):
        for item in content:
            if isinstance(item, str | dict | list):
                _refuse_loose_markers(item)
