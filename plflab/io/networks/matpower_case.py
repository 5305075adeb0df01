"""A MATPOWER case as labelled tables, checked before a network is made of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plflab.errors import PlflabError, first_few

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4

# The leading columns of each matrix (MATPOWER User's Manual, appendix B), the same in formats 1 and 2.
_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
}
_FINITE = {
    "bus": "bus_i type Pd Qd Gs Bs Va baseKV",
    "gen": "bus Pg Qg Vg status",
    "branch": "fbus tbus r x b ratio angle status",
    "dcline": "fbus tbus status Pf Vf Vt loss0 loss1",
}
# Equipment that other programs add to the format.
_EXTENSIONS = (
    "busdc dcbus bus_dc convdc dcconv branchdc dcbranch branch_dc storage switch bus3p svc tcsc ssc vsc "
    "branch_g branch_r_asym branch_x_asym branch_g_asym branch_b_asym"
)
# All that is read of a case
FIELDS = ("baseMVA", "bus_name", *_COLUMNS, *_EXTENSIONS.split())


@dataclass
class Case:
    """The matrices of a case, with rows numbered from 1 as in MATLAB."""

    path: Path
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    bus_names: list[str] | None

    def refuse(self, matrix: str, column: str, bad: pd.Series, remedy: str) -> None:
        """Raise for the first row that is marked bad, if there is one."""
        if bad.any():
            row, value = next(getattr(self, matrix).loc[bad.index[bad], column].items())
            raise PlflabError(f"{self.path}: row {row} of {matrix} has {column} = {value:.12g}; {remedy}.")


def checked_case(fields: Mapping[str, Any], path: Path, notes: list[str]) -> Case:
    """The case that these fields of ``mpc`` describe."""
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
        raise PlflabError(f"{path} does not define {first_few(missing)}; give a complete MATPOWER case.")
    base = _numbers(fields["baseMVA"], "baseMVA", path)
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise PlflabError(f"{path}: baseMVA is [{first_few(base.ravel())}]; give one positive number.")
    bus, gen, branch, dcline = (_table(fields.get(name, []), name, path) for name in _COLUMNS)
    if bus.empty:
        raise PlflabError(f"{path}: the bus matrix is empty; give a complete MATPOWER case.")

    names = fields.get("bus_name", [])
    if not isinstance(names, list) or len(names) not in (0, len(bus)):
        notes.append(f"{path}: bus_name is not one name for each of the {len(bus)} buses, so it is left out.")
        names = []
    if extra := [name for name in _EXTENSIONS.split() if name in fields and _has_content(fields[name])]:
        notes.append(
            f"{path}: {first_few(extra)} is left out, as in MATPOWER's own load flow; add it to the net."
        )

    case = Case(path, base.item(), bus, gen, branch, dcline, names or None)
    _check_values(case)
    return case


def _as_array(value: Any) -> np.ndarray | None:
    """The value as a matrix of real numbers, if it is one."""
    try:
        array = np.atleast_2d(value)
    except ValueError:  # rows of different lengths
        return None
    return array.astype(float) if array.dtype.kind in "fiub" and array.ndim == 2 else None


def _has_content(value: Any) -> bool:
    array = _as_array(value)
    return array is None or bool(array.any())


def _numbers(value: Any, name: str, path: Path) -> np.ndarray:
    if (array := _as_array(value)) is None:
        raise PlflabError(
            f"{path}: {name} is not a matrix of real numbers; give a case in MATPOWER's format."
        )
    return array


def _table(value: Any, name: str, path: Path) -> pd.DataFrame:
    columns = _COLUMNS[name].split()
    array = _numbers(value, name, path)
    if array.size == 0:
        array = np.empty((0, len(columns)))
    if array.shape[1] < len(columns):
        raise PlflabError(
            f"{path}: {name} has {array.shape[1]} columns; give at least {len(columns)} ({_COLUMNS[name]})."
        )
    return pd.DataFrame(array[:, : len(columns)], columns=columns, index=range(1, len(array) + 1))


def _check_values(case: Case) -> None:
    for matrix, columns in _FINITE.items():
        for column in columns.split():
            case.refuse(matrix, column, ~np.isfinite(getattr(case, matrix)[column]), "give a finite number")

    bus, branch = case.bus, case.branch
    whole = (bus.bus_i % 1 == 0) & bus.bus_i.between(0, 2**53)
    case.refuse("bus", "bus_i", ~whole, "number the buses with positive integers")
    case.refuse("bus", "bus_i", bus.bus_i.duplicated(), "an earlier row has that number, so choose another")
    case.refuse("bus", "type", ~bus.type.isin([PQ, PV, REFERENCE, ISOLATED]), "give 1, 2, 3 or 4")
    case.refuse("bus", "baseKV", bus.baseKV < 0, "give a positive voltage, or 0 if it is unknown")
    for matrix in ("gen", "branch", "dcline"):
        for column in ["bus"] if matrix == "gen" else ["fbus", "tbus"]:
            unknown = ~getattr(case, matrix)[column].isin(bus.bus_i)
            case.refuse(matrix, column, unknown, "there is no such bus, so correct the number or add the bus")
    case.refuse("branch", "status", ~branch.status.isin([0, 1]), "give 1 (in service) or 0")
    case.refuse("branch", "ratio", branch.ratio < 0, "give a positive tap ratio, or 0 for a line")
    short = (branch.r == 0) & (branch.x == 0) & (branch.status == 1)
    case.refuse("branch", "x", short, "r is 0 too, so give the branch an impedance or merge its buses")
