"""The branches and shunts of pandapower's model as admittances, also at other taps and steps."""

import copy

import numpy as np
import pandas as pd
from pandapower.build_branch import _calc_trafo3w_parameter, _calc_trafo_parameter
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors
from scipy import sparse

from plflab._core.rows import flagged
from plflab._core.types import Bools, Complexes, Floats, Ints, Net
from plflab.powerflow._model.checks import STEPPED
from plflab.powerflow._model.conductors import SeriesImpedances
from plflab.powerflow._model.grid import Ends
from plflab.powerflow._model.ports import Ports


def branch_rows(work: Net) -> dict[str, slice]:
    """Where each table's branches are among all branches."""
    return {table: slice(*span) for table, span in work._pd2ppc_lookups["branch"].items()}


def branch_admittances(ppci: dict) -> Complexes:
    """(from-from, from-to, to-from and to-to, branches), in per unit."""
    live = ppci["internal"]["branch_is"]
    y = np.zeros((4, live.size), complex)
    y[np.ix_([3, 0, 1, 2], live)] = branch_vectors(ppci["branch"], live.sum())
    return y


def incidence(node: Ints, size: int, values: Complexes | Floats | None = None) -> sparse.csr_array:
    rows = np.flatnonzero(node >= 0)
    data = np.ones(rows.size) if values is None else values[rows]
    return sparse.csr_array((data, (rows, node[rows])), shape=(node.size, size))


def branch_ends(ppc: dict, y: Complexes, size: int) -> tuple[Ends, Ends]:
    buses = ppc["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64).T
    first, second = np.where(buses < size, buses, -1)
    base_kv = ppc["bus"][:, idx_bus.BASE_KV][buses]
    at_from, at_to = (incidence(first, size, y[k]) + incidence(second, size, y[k + 1]) for k in (0, 2))
    branch = np.arange(first.size)
    return Ends(first, base_kv[0], at_from, branch, 0), Ends(second, base_kv[1], at_to, branch, 1)


def fill_ports(ports: Ports, ppc: dict, y: Complexes, series: SeriesImpedances) -> None:
    """A branch that is not live keeps harmless numbers, since its own may be missing."""
    ports["y"] = np.where(series.live, y, 0).T
    ports["shift"] = -ppc["branch"][:, idx_brch.SHIFT].real
    for name in ("impedance", "per_factor", "inverse_tap"):
        ports[name] = np.where(series.live, getattr(series, name), 1)


def set_steps(work: Net, ppc: dict, ports: Ports, table: str, rows: Ints, steps: dict[str, Floats]) -> None:
    """Let pandapower model a table that has one row for each pair of an element and its steps."""
    work = copy.copy(work)
    work[table] = frame = work[table].iloc[rows].assign(**steps).reset_index(drop=True)
    name, flag, column = STEPPED[table]
    ports = ports.reshape(-1)
    if table == "shunt":
        ports["y"][:, 0] = _stepped_power(work, ppc).conj() / ppc["baseMVA"]
        return
    frame[flag] = flagged(frame, flag)  # pandapower warns where it is missing
    if frame[flag].any():  # pandapower looks up one position for each characteristic
        own = pd.DataFrame({"id_characteristic": frame.id_characteristic_table, "step": frame[column]})
        found = own.reset_index().merge(work[name], on=["id_characteristic", "step"])
        work[name] = found.assign(id_characteristic=found["index"])
        frame["id_characteristic_table"] = frame.index
    lookups = work._pd2ppc_lookups | {"branch": {table: (0, ports.size)}}
    if table == "trafo3w":
        lookups["aux"] = {table: lookups["aux"][table][rows]}
    work["_pd2ppc_lookups"] = lookups
    ppc = ppc | {"branch": np.zeros((ports.size, ppc["branch"].shape[1]))}
    with np.errstate(
        invalid="ignore", divide="ignore"
    ):  # an impossible tap gives a sample without a solution
        (_calc_trafo_parameter if table == "trafo" else _calc_trafo3w_parameter)(work, ppc)
        y = np.array(branch_vectors(ppc["branch"], ports.size))[[1, 2, 3, 0]]
        fill_ports(ports, ppc, y, series_impedances(work, ppc, ports["on"]))


def series_impedances(work: Net, ppc: dict, live: Bools) -> SeriesImpedances:
    branch = ppc["branch"].real
    rows = branch_rows(work)
    impedance = branch[:, idx_brch.BR_R] + 1j * branch[:, idx_brch.BR_X]
    # A transformer's T model, with z in series and y across, is a π model with z + z² y / 4 in series.
    y = (branch[:, idx_brch.BR_G] + 1j * branch[:, idx_brch.BR_B]) * (work._options["trafo_model"] == "t")
    y[rows.get("line", slice(0, 0))] = 0
    z = 2 * impedance / (1 + np.sqrt(1 + impedance * y))
    tap = np.where(branch[:, idx_brch.TAP] == 0, 1, branch[:, idx_brch.TAP])
    from_node, to_node = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.int64).T
    return SeriesImpedances(
        rows=rows,
        live=live,
        from_node=from_node,
        to_node=to_node,
        impedance=impedance,
        per_factor=z.real * (1 + z * y / 2),
        inverse_tap=np.exp(-1j * np.radians(branch[:, idx_brch.SHIFT])) / tap,
        base_ka=ppc["baseMVA"] / (np.sqrt(3) * ppc["bus"][to_node, idx_bus.BASE_KV]),
    )


def solved_series(work: Net) -> tuple[SeriesImpedances, Complexes]:
    """After ``runpp``: the series impedances, and the voltage across each."""
    ppc = work._ppc
    voltage = ppc["bus"][:, idx_bus.VM] * np.exp(1j * np.radians(ppc["bus"][:, idx_bus.VA]))
    live = ppc["internal"].get("branch_is", np.zeros(len(ppc["branch"]), bool))
    series = series_impedances(work, ppc, live)
    return series, voltage[series.from_node] * series.inverse_tap - voltage[series.to_node]


def _stepped_power(work: Net, ppc: dict) -> Complexes:
    shunt = work.shunt
    stepped = ((shunt.p_mw + 1j * shunt.q_mvar) * shunt.step).to_numpy(complex)
    if (listed := flagged(shunt, "step_dependency_table")).any():
        steps = work.shunt_characteristic_table.set_index(["id_characteristic", "step"])
        found = steps.loc[list(zip(shunt.id_characteristic_table[listed], shunt.step[listed], strict=True))]
        stepped[listed] = found.p_mw + 1j * found.q_mvar
    base_kv = ppc["bus"][work._pd2ppc_lookups["bus"][shunt.bus.to_numpy(np.int64)], idx_bus.BASE_KV]
    return np.asarray(stepped * (base_kv / shunt.vn_kv.to_numpy(float)) ** 2)


def shunt_powers(work: Net, ppc: dict) -> dict[str, Complexes]:
    power = {"shunt": _stepped_power(work, ppc)}
    for table in ("ward", "xward"):
        power[table] = (work[table].pz_mw + 1j * work[table].qz_mvar).to_numpy(complex)
    return {table: values * work._is_elements[table] for table, values in power.items()}
