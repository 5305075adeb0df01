"""Bringing the sheets that older versions of pandapower wrote into the layout of today's."""

import json
import re

import pandas as pd

from plflab.io.networks.pandapower_calls import empty_network

Sheets = dict[str, pd.DataFrame]

GEODATA = ("bus_geodata", "line_geodata")
# pandapower converts these columns of version 1 even if the network has no such element, and so no sheet.
_IN_KILOWATTS = {"sgen": ["p_kw", "q_kvar"], "gen": ["p_kw"]}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


def modernise(sheets: Sheets) -> None:
    """Change the sheets in place. ``pandapower.convert_format`` then sees to the columns and their units."""
    if "parameter" in sheets["parameters"]:  # a row for each, where there is now a column
        sheets["parameters"] = pd.DataFrame([sheets["parameters"]["parameter"].to_dict()])
    if "dtypes" not in sheets:
        sheets["dtypes"] = _usual_types(sheets)
    # These types are those of the tables in memory, which have other columns than their sheets.
    sheets["dtypes"] = sheets["dtypes"][~sheets["dtypes"]["element"].isin(GEODATA)]
    if "line_geodata" in sheets:
        sheets["line_geodata"] = _paths(sheets["line_geodata"])
    if "recycle" in sheets.get("controller", ()):  # a plain TRUE or FALSE, where JSON is now expected
        cells = sheets["controller"]["recycle"]
        sheets["controller"]["recycle"] = [c if isinstance(c, str) else json.dumps(c) for c in cells.tolist()]
    if "polynomial_cost" in sheets:  # an array was written as it prints
        costs = sheets["polynomial_cost"]
        costs["c"] = [[list(map(float, re.findall(_NUMBER, str(cell))))] for cell in costs["c"]]
    if "sn_kva" in sheets["parameters"] or any("p_kw" in sheet for sheet in sheets.values()):
        for name, columns in _IN_KILOWATTS.items():
            old = {column.replace("_k", "_m"): column for column in columns}
            sheets.setdefault(name, empty_network()[name].rename(columns=old).filter(regex="^(?!.*_m[wv])"))


def _usual_types(sheets: Sheets) -> pd.DataFrame:
    """The columns that must hold numbers, or true and false."""
    rows = [
        (name, column, str(dtype))
        for name, table in empty_network().items()
        if name in sheets and isinstance(table, pd.DataFrame)
        for column, dtype in table.dtypes.items()
        if column in sheets[name] and (dtype == "float64" or column in ("in_service", "closed"))
    ]
    return pd.DataFrame(rows, columns=["element", "column", "dtype"])


def _paths(sheet: pd.DataFrame) -> pd.DataFrame:
    """From the columns x0, y0, x1, ... to a list of points for each line."""
    xs, ys = (sheet.filter(regex=rf"^{axis}\d+$").to_numpy(float).tolist() for axis in "xy")
    paths = [[[x, y] for x, y in zip(*row, strict=True) if pd.notna(x)] for row in zip(xs, ys, strict=True)]
    coords = pd.Series(paths, sheet.index, object)
    return coords[coords.map(bool).astype(bool)].to_frame("coords")
