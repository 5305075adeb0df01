"""The thermal model around ``runpp``: solve, warm the resistances in the tables, and solve again."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from plflab._core.types import Floats, Net
from plflab.powerflow._model.conductors import WINDINGS, Conductors, find_conductors, thermal_columns
from plflab.powerflow._model.convert_branches import solved_series
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.thermal import HEATED, Thermal

_Tables = dict[str, pd.DataFrame]

_ROUNDS = 100
_TOLERANCE = 1e-9  # of k


def solve_warm(work: Net, thermal: Thermal, runs: Callable[[], bool], air: Inputs) -> bool:
    """Whether there is a steady state. Its results are left in the network, and its tables as they were."""
    cold = {table: work[table] for table in HEATED}
    try:
        if not runs():
            return False
        series, across = solved_series(work)
        conductors = find_conductors(work, thermal, series)
        k = np.ones(conductors.size)
        for _ in range(_ROUNDS):
            current = np.asarray(abs(across / series.impedance), float)[conductors.branch]
            wanted = np.minimum(conductors.steady_state(work, air, current), 1.5 * k)
            if np.allclose(wanted, k, rtol=0, atol=_TOLERANCE):
                work.update(cold)
                for variable in thermal_columns(thermal):
                    table, name = variable.split(".")
                    work[table][name] = conductors.column(work, air, k[:, None], variable)[:, 0]
                return bool((k < conductors.melting).all())
            k = wanted
            work.update(_warmed(work, cold, conductors, k[:, None]))
            if (k > 2 * conductors.melting).any() or not runs():
                return False
            series, across = solved_series(work)
        return False
    finally:
        work.update(cold)


def _warmed(work: Net, cold: _Tables, conductors: Conductors, k: Floats) -> _Tables:
    line, trafo, trafo3w = (cold[table].copy() for table in HEATED)
    line["r_ohm_per_km"] *= conductors.factors(work, k, "line")[:, 0]
    _set_resistance(trafo, "", trafo.vkr_percent * conductors.factors(work, k, "trafo")[:, 0])

    # The table holds the resistances of the pairs hv-mv, mv-lv and lv-hv, each on its smaller rating.
    ratings = trafo3w[[f"sn_{side}_mva" for side in WINDINGS]].to_numpy(float).T
    base = np.minimum(ratings, np.roll(ratings, -1, axis=0))
    pairs = trafo3w[[f"vkr_{side}_percent" for side in WINDINGS]].to_numpy(float).T / base
    star = pairs.sum(axis=0) / 2 - np.roll(pairs, -1, axis=0)
    star *= [conductors.factors(work, k, "trafo3w", number)[:, 0] for number in range(3)]
    for side, values in zip(WINDINGS, (star + np.roll(star, -1, axis=0)) * base, strict=True):
        _set_resistance(trafo3w, f"_{side}", values)
    return {"line": line, "trafo": trafo, "trafo3w": trafo3w}


def _set_resistance(frame: pd.DataFrame, side: str, vkr: Floats) -> None:
    """Change a transformer's resistance and keep its reactance."""
    vk, old = frame[f"vk{side}_percent"], frame[f"vkr{side}_percent"]
    frame[f"vk{side}_percent"] = np.sign(vk) * np.sqrt(vk**2 - old**2 + vkr**2)
    frame[f"vkr{side}_percent"] = vkr
