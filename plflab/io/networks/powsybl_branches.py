"""The branches of a pypowsybl grid, as one table in one model.

From end 1 to end 2, a branch is an ideal transformer with the ratio ``rho`` and the angle ``alpha``, the
admittance ``y1`` to earth, the impedance ``z``, and the admittance ``y2`` to earth. Units are kV and ohms.
"""

import numpy as np
import pandas as pd

from plflab.io.networks.powsybl_calls import Grid, table

_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE"}
_DEFAULTS = {"rho": 1.0, "alpha": 0.0, "y1": 0j, "y2": 0j, "on2": True, "rated_s": np.nan, "winding": ""}
# A branch without reactance gets this one, in per unit of 100 MVA, since runpp divides by it.
_LEAST_PU = 1e-6


def branches_of(grid: Grid, buses: pd.DataFrame) -> pd.DataFrame:
    """Lines, boundary lines, transformers, and each winding of a three-winding transformer."""
    kinds = [_lines(grid), _boundary_lines(grid), _transformers(grid), *(_windings(grid, n) for n in _SIDES)]
    rows = pd.concat([each.assign(**{k: v for k, v in _DEFAULTS.items() if k not in each}) for each in kinds])
    rows = rows.astype({"on1": bool, "on2": bool}).rename_axis("file_id").reset_index()
    limits = grid.get_loading_limits().reset_index().query("acceptable_duration == -1")
    for end in "12":
        at = buses.loc[rows[f"at{end}"]]
        rows[f"bus{end}"], rows[f"kv{end}"] = at.label.to_numpy(), at.vn_kv.to_numpy()
        rows[f"ka{end}"] = _limit_ka(limits, rows.file_id, rows[f"side{end}"], rows[f"kv{end}"])
    rows["z"] += 1j * _LEAST_PU * rows.kv2**2 / 100 * (rows.z.to_numpy().imag == 0)
    rows["magnetises"] = rows.u1.notna()  # it is a transformer in the file
    rows["is_line"] = ~rows.magnetises & (rows.kv1 == rows.kv2)
    _give_ratio(rows, ~rows.magnetises & ~rows.is_line)
    return rows.join(_tap_changers(grid), on=["file_id", "winding"])


def _ends(rows: pd.DataFrame) -> pd.DataFrame:
    ends = {"at1": rows.bus_breaker_bus1_id, "at2": rows.bus_breaker_bus2_id}
    return rows[["name"]].assign(**ends, on1=rows.connected1, on2=rows.connected2, side1="ONE", side2="TWO")


def _lines(grid: Grid) -> pd.DataFrame:
    rows = table(grid, "lines")
    return _ends(rows).assign(z=rows.r + 1j * rows.x, y1=rows.g1 + 1j * rows.b1, y2=rows.g2 + 1j * rows.b2)


def _boundary_lines(grid: Grid) -> pd.DataFrame:
    rows = table(grid, "boundary_lines")
    half = (rows.g + 1j * rows.b) / 2
    return rows[["name"]].assign(
        at1=rows.bus_breaker_bus_id,
        at2=rows.tie_line_id.where(rows.paired, rows.index),
        on1=rows.connected,
        side1="NONE",
        side2="",
        z=rows.r + 1j * rows.x,
        y1=half,
        y2=half,
    )


def _transformers(grid: Grid) -> pd.DataFrame:
    rows = table(grid, "2_windings_transformers")
    ucte_mva = pd.to_numeric(rows.get("nomimalPower", np.nan), errors="coerce")  # pypowsybl's spelling
    rated_s = rows.rated_s.fillna(ucte_mva)
    return _ends(rows).assign(**_at_tap(rows, ""), u1=rows.rated_u1, u2=rows.rated_u2, rated_s=rated_s)


def _windings(grid: Grid, n: str) -> pd.DataFrame:
    rows = table(grid, "3_windings_transformers")
    return pd.DataFrame(_at_tap(rows, n)).assign(
        name=rows.name + f", winding {n}",
        at1=rows[f"bus_breaker_bus{n}_id"],
        at2=rows.index,
        on1=rows[f"connected{n}"],
        side1=_SIDES[n],
        side2="",
        winding=_SIDES[n],
        u1=rows[f"rated_u{n}"],
        u2=rows.rated_u0,
        rated_s=rows[f"rated_s{n}"],
    )


def _at_tap(rows: pd.DataFrame, n: str) -> dict[str, pd.Series]:
    r, x, g, b = (rows[f"{letter}{n}_at_current_tap"] for letter in "rxgb")
    return {"z": r + 1j * x, "y1": g + 1j * b, "rho": rows[f"rho{n}"], "alpha": rows[f"alpha{n}"]}


def _limit_ka(limits: pd.DataFrame, ids: pd.Series, sides: pd.Series, kv: pd.Series) -> pd.Series:
    """The lowest permanent limit at one end. A power counts as a current at nominal voltage."""
    ends = pd.MultiIndex.from_arrays([ids, sides])
    amperes, mva = (
        limits[kind].groupby(["element_id", "side"]).value.min().reindex(ends).to_numpy()
        for kind in (limits.type == "CURRENT", limits.type != "CURRENT")
    )
    ka = np.fmin(amperes / 1000, mva / np.sqrt(3) / kv)
    return ka.where(ka > 0)


def _give_ratio(rows: pd.DataFrame, chosen: pd.Series) -> None:
    """pandapower's lines have one nominal voltage, so a line between two becomes an equal transformer."""
    lines = rows[chosen]
    y = 1 / lines.z
    rho = np.sqrt(np.abs((y + lines.y1) / (y + lines.y2)))  # which leaves the least admittance to earth
    equal = {
        "y1": (y + lines.y1) / rho**2 - y / rho,
        "y2": y + lines.y2 - y / rho,
        "z": lines.z * rho,
        "rho": rho,
        "u1": lines.kv1,
        "u2": lines.kv2,
    }
    for column, values in equal.items():
        rows.loc[chosen, column] = values


def _tap_changers(grid: Grid) -> pd.DataFrame:
    """The ratio tap changers whose steps change the voltage of one end by equal amounts."""
    steps = dict(list(grid.get_ratio_tap_changer_steps().reset_index().groupby(["id", "side"])))
    found = []
    for changer in grid.get_ratio_tap_changers().itertuples():
        rho = steps[changer.Index, changer.side].sort_values("position").rho.to_numpy()
        for end, volts in ((1, 1 / rho), (2, rho)):
            if len(volts) > 1 and volts[0] != volts[1] and np.ptp(np.diff(volts)) < 1e-5:
                nearest = np.abs(volts - 1).argmin()
                step = np.diff(volts).mean() / volts[nearest]
                positions = changer.tap, changer.low_tap + nearest, changer.low_tap, changer.high_tap
                found.append((changer.Index, changer.side, end, step, *positions))
                break
    columns = ["id", "side", "tap_end", "tap_step", "tap_pos", "tap_neutral", "tap_min", "tap_max"]
    return pd.DataFrame(found, columns=columns).set_index(["id", "side"]).astype(float)
