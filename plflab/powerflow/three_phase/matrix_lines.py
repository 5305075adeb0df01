"""Lines given by their phase matrices: untransposed ones, and those with one or two phases."""

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Complexes, Floats
from plflab.errors import PlflabError
from plflab.powerflow.three_phase.sequences import PHASES

_UNITS = {"r": "ohm", "x": "ohm", "c": "nf"}
_PAIRS = ("aa", "ab", "ac", "bb", "bc", "cc")
MATRIX_COLUMNS = tuple(f"{name}_{pair}_{unit}_per_km" for name, unit in _UNITS.items() for pair in _PAIRS)


def _matrices(line: pd.DataFrame, quantity: str) -> Floats:
    """(lines, 3, 3) from columns such as r_ab_ohm_per_km, with NaN where there is none."""
    names = [f"{quantity}_{min(i, j)}{max(i, j)}_{_UNITS[quantity]}_per_km" for i in PHASES for j in PHASES]
    return line.reindex(columns=names).to_numpy(dtype=float, na_value=np.nan).reshape(-1, 3, 3)


def phases_of(line: pd.DataFrame) -> Bools:
    """(lines, 3): the phases that have an impedance of their own."""
    r, x = (_matrices(line, each).diagonal(axis1=1, axis2=2) for each in "rx")
    return np.isfinite(r) | np.isfinite(x)


def has_matrix(line: pd.DataFrame) -> Bools:
    return np.asarray(phases_of(line).any(axis=1))


def admittances(line: pd.DataFrame, base_kv: Floats, f_hz: float) -> tuple[Complexes, Complexes]:
    """Each line's series and whole shunt admittance, in MW at 1 pu, with zeros for phases that it lacks."""
    present = phases_of(line)
    both = present[:, :, None] & present[:, None, :]
    r, x, c = (np.where(both, np.nan_to_num(_matrices(line, each)), 0) for each in "rxc")
    z = r + 1j * x + np.eye(3) * ~both
    if len(singular := line.index[~(np.linalg.cond(z) < 1e12)]):
        raise PlflabError(f"The phase impedances of line {singular[0]} are singular; correct its matrix.")
    length = line.length_km.to_numpy()[:, None, None]
    scale = (base_kv**2 / 3 * line.parallel.to_numpy())[:, None, None]
    return np.linalg.inv(z) * both * scale / length, 2j * np.pi * f_hz * 1e-9 * c * length * scale
