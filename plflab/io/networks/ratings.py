"""Telling a branch's thermal rating from the number that stands in for a missing one."""

from collections.abc import Callable

import numpy as np

from plflab._core.types import Bools, Floats, Net
from plflab.errors import PlflabError, suggest

# What MATPOWER cases (9900, 9999) and pandapower's converter (99999, in kA or MVA) write for "no limit".
_PLACEHOLDERS_MVA = (9900.0, 9999.0)
_ENDLESS = 99999.0
# The converter wrote 99999 kVA when pandapower still counted in kVA, and its built-in cases keep that.
_PLACEHOLDER_TRAFO_MVA = 99.999

Reader = Callable[[str], Floats]

_WINDINGS = {"trafo": ["sn_mva"], "trafo3w": ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]}


def is_rating(mva: Floats) -> Bools:
    """Which of these apparent powers are limits, and not zero, missing or a placeholder."""
    placeholder = np.isclose(mva[..., None], _PLACEHOLDERS_MVA, rtol=1e-6).any(axis=-1)
    return (mva > 0) & (mva < _ENDLESS) & ~placeholder


def is_rated(net: Net, table: str) -> Bools:
    """For each row of ``"line"``, ``"trafo"`` or ``"trafo3w"``, whether its loading means anything."""
    if table == "line":
        max_i_ka = _floats(net.line, "max_i_ka")
        vn_kv = net.bus.vn_kv.reindex(net.line.from_bus).to_numpy(dtype=float)
        rated = is_rating(np.sqrt(3) * vn_kv * max_i_ka) & (max_i_ka < _ENDLESS)
    elif table in _WINDINGS:
        mva = _floats(net[table], _WINDINGS[table])
        rated = np.all(is_rating(mva) & ~np.isclose(mva, _PLACEHOLDER_TRAFO_MVA, rtol=1e-7), axis=1)
    else:
        raise PlflabError(f"The table {table!r} has no ratings; {suggest(table, ['line', *_WINDINGS])}")
    if table == "trafo3w":  # pandapower applies no derating factor to these
        return rated
    derating = _floats(net[table], "df")
    return rated & (derating > 0) & np.isfinite(derating)


def rating(net: Net, table: str, side: str = "hv", column: Reader | None = None) -> Floats:
    """What counts as 100 % loading: a current in kA, or the power in MVA of a transformer's side.

    ``column`` reads a "table.column" in the network's place, such as that of many samples.
    """

    def read(name: str) -> Floats:
        return _floats(net[table], name) if column is None else column(f"{table}.{name}")

    if table in ("trafo3w", "switch"):
        return read("in_ka" if table == "switch" else f"sn_{side}_mva")
    return read("max_i_ka" if table == "line" else "sn_mva") * read("df") * read("parallel")


def rated_ka(net: Net, table: str, side: str, column: Reader | None = None) -> Floats:
    """The same as a current, on one side."""
    rated = rating(net, table, side, column)
    if table == "line":
        return rated
    kv = _floats(net[table], f"vn_{side}_kv") if column is None else column(f"{table}.vn_{side}_kv")
    return rated / (np.sqrt(3) * kv)


def blank_placeholders(net: Net) -> None:
    """Make the loading of every line and two-winding transformer without a rating NaN."""
    net.line.loc[~is_rated(net, "line"), "max_i_ka"] = np.nan

    # sn_mva is also the base of the impedance, so it cannot be blanked. It becomes the network's
    # base power, which lets a user give the true rating later through df.
    trafo, unrated = net.trafo, ~is_rated(net, "trafo")
    rebase = net.sn_mva / trafo.sn_mva[unrated]
    trafo.loc[unrated, "vk_percent"] *= rebase
    trafo.loc[unrated, "vkr_percent"] *= rebase
    trafo.loc[unrated, "i0_percent"] /= rebase
    trafo.loc[unrated, "sn_mva"] = net.sn_mva
    trafo.loc[unrated, "df"] = np.nan


def _floats(rows: Net, columns: str | list[str]) -> Floats:
    return np.asarray(rows[columns].to_numpy(dtype=float, na_value=np.nan))
