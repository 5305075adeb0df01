"""SimBench's grids and their year of profiles. One is shipped, and the others come from its package."""

import copy
import re
from functools import lru_cache

import pandapower as pp
import pandas as pd

from plflab._core.installation import shipped
from plflab._core.types import Net
from plflab.errors import PlflabError, suggest
from plflab.io._files.limits import free_memory
from plflab.io.networks.pandapower_calls import empty_network, quietly

SHIPPED = "1-MV-rural--2-sw"

# For each column that varies: SimBench's tables of relative profiles, and the ending of the names in them.
_PROFILES = {
    "load.p_mw": (["load"], "_pload"),
    "load.q_mvar": (["load"], "_qload"),
    "sgen.p_mw": (["powerplants", "renewables"], ""),
    "gen.p_mw": (["powerplants", "renewables"], ""),
    "storage.p_mw": (["storage"], ""),
}


def is_code(text: str) -> bool:
    """Whether this is meant as a SimBench code and not as a file. A code may hold a number like 1.105."""
    return re.fullmatch(r"\d-[\w-]+(\.\d[\w-]*)?", text) is not None


def network(code: str) -> Net:
    """A fresh copy of a grid."""
    return copy.deepcopy(_grid(code)[0])


def profiles(code: str) -> dict[str, pd.DataFrame]:
    """The powers of a grid through the year, as (times, rows) for each column that varies."""
    net, relative = _grid(code)
    # SimBench's stamps are German clock time, with days of 23 and 25 hours.
    times = pd.date_range("2016-01-01", periods=len(relative), freq="15min", tz="Europe/Berlin", name="time")
    needed = 8 * len(times) * sum(len(net[name.partition(".")[0]]) for name in _PROFILES)
    if needed > (free := free_memory()):
        raise PlflabError(
            f"The profiles of {code!r} take {needed / 1e6:,.0f} MB, and {free / 1e6:,.0f} MB of memory are "
            "free; choose a smaller grid, or use load_network for the network alone."
        )
    frames, shapes = {}, relative.to_numpy().T
    for name in _PROFILES:
        table, column = name.split(".")
        if len(rows := net[table]):
            values = shapes[[relative.columns.get_loc(f"{name}/{each}") for each in rows.profile]].T
            values *= rows[column].to_numpy()
            frames[name] = pd.DataFrame(values, times.copy(), rows.index.copy(), copy=False)
    return frames


@lru_cache(maxsize=4)
def _grid(code: str) -> tuple[Net, pd.DataFrame]:
    if code != SHIPPED:
        return from_package(code)
    folder = shipped("data") / "simbench"
    with quietly():
        net = pp.from_json_string((folder / f"{code}.json").read_text("utf-8"), convert=True)
    whole = pd.read_parquet(folder / f"{code}.parquet")
    return net, whole / [10 ** whole.attrs["decimals"][name] for name in whole]


def from_package(code: str) -> tuple[Net, pd.DataFrame]:
    """A grid, and the relative profiles that it uses, in columns such as "load.p_mw/G0-A"."""
    with quietly():
        try:
            import simbench
        except ImportError:
            raise PlflabError(
                f"{code!r} is not the SimBench grid that plflab ships, {SHIPPED!r}; "
                "for the others, install the simbench package with: pip install 'plflab[simbench]'"
            ) from None
        if code not in (codes := simbench.collect_all_simbench_codes()):
            raise PlflabError(f"There is no SimBench grid called {code!r}; {suggest(code, codes)}")
        net = simbench.get_simbench_net(code)

    tables, relative = net.pop("profiles"), {}
    for name, (sources, ending) in _PROFILES.items():
        offered = {label: values for source in sources for label, values in tables[source].items()}
        for profile in sorted(set(net[name.partition(".")[0]].get("profile", ()))):
            relative[f"{name}/{profile}"] = offered[profile + ending]

    net.name = code
    net.trafo["tap_changer_type"] = "Ratio"  # without a type, pandapower ignores tap_pos
    # The package orders its extra columns differently in each process.
    for table, empty in empty_network().items():
        if isinstance(empty, pd.DataFrame):
            net[table] = net[table][[*empty.columns, *net[table].columns.difference(empty.columns)]].copy()
    return net, pd.DataFrame(relative)
