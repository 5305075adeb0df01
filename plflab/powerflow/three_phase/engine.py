"""The reduced network as a model of power-grid-model, which only this module calls.

Every node has 1 kV a phase, so a siemens is one MW at 1 pu. Ratios of transformers are in their π
equivalents.
"""

from typing import Any

import numpy as np
from power_grid_model import PowerGridModel, WindingType, initialize_array

from plflab._core.threads import usable
from plflab._core.types import Bools, Complexes, Ints
from plflab.powerflow.three_phase.network import Network
from plflab.powerflow.three_phase.reduction import Reduced
from plflab.powerflow.three_phase.sequences import PHASES
from plflab.powerflow.three_phase.switching import grouped

_VOLTS = 1e3 * np.sqrt(3)
_OPEN_OHM = 1e10
_SPARE_OHM = 1e6  # of a phase that a line lacks: it gives the far end a voltage, and carries nothing
_TOLERANCE_PU = 1e-8
_LEAST_SIEMENS = 1e-30  # a line's conductance can only be given as a multiple of its susceptance
# A batch update of a status orders and factorises the matrix anew, so this many alike get their own call.
_ALIKE = 8


class Engine:
    def __init__(
        self, network: Network, reduced: Reduced, loaded: Ints, switched: Ints, threads: int
    ) -> None:
        """``loaded`` are the positions, among the kept nodes, of those that take power."""
        has_matrix = np.isin(switched, network.matrix_lines)
        self.data, self._threads = _model_data(network, reduced, loaded, switched[~has_matrix]), threads
        # For each kind of component: which of the switched branches are such, and their rows in its data
        self._switched = {
            "line": (~has_matrix, len(self.data["line"]) + np.arange(-(~has_matrix).sum(), 0)),
            "asym_line": (has_matrix, np.searchsorted(network.matrix_lines, switched[has_matrix])),
        }

    def solve(self, power: Complexes, source: Complexes, status: Bools) -> Complexes:
        """The voltages (kept, 3, samples), NaN where there is no solution.

        ``power`` is (loaded, 3, samples) in MW, and ``source`` the voltages behind the sources' impedances.
        ``status`` is (2 ends, switched, samples). A node that it cuts off has the voltage 0.
        """
        groups = grouped(status.reshape(-1, status.shape[-1])) if status.size else []
        if len(groups) < 2:
            return self._solve(power, source, status)
        calls = [each for each in groups if each.size >= _ALIKE]
        if rare := [each for each in groups if each.size < _ALIKE]:
            calls.append(np.concatenate(rare))
        voltage = np.empty((len(self.data["node"]), *power.shape[1:]), complex)
        for each in calls:
            voltage[..., each] = self._solve(power[..., each], source[:, each], status[..., each])
        return voltage

    def _solve(self, power: Complexes, source: Complexes, status: Bools) -> Complexes:
        voltage = self._batch(power, source, status, "iterative_current", 40)
        if (left := np.isnan(voltage[0, 0])).any():
            rest = power[..., left], source[:, left], status[..., left]
            voltage[..., left] = self._batch(*rest, "newton_raphson", 30)
        return voltage

    def update(self, power: Complexes, source: Complexes) -> dict[Any, Any]:
        watts, volts = 1e6 * power.transpose(2, 0, 1), source.T
        update: dict[str, dict[str, Any]] = {
            "asym_load": {"p_specified": watts.real, "q_specified": watts.imag},
            "source": {"u_ref": abs(volts), "u_ref_angle": np.angle(volts)},
        }
        return {
            kind: {name: np.ascontiguousarray(x) for name, x in part.items()} for kind, part in update.items()
        }

    def _batch(
        self, power: Complexes, source: Complexes, status: Bools, method: str, iterations: int
    ) -> Complexes:
        data, update = dict(self.data), self.update(power, source)
        for kind, (chosen, rows) in self._switched.items():
            if not rows.size:
                continue
            ends, data[kind] = status[:, chosen], data[kind].copy()
            data[kind]["from_status"][rows], data[kind]["to_status"][rows] = ends[..., 0]
            if (moves := (ends != ends[..., :1]).any(axis=(0, 2))).any():
                update[kind] = changes = initialize_array("update", kind, (ends.shape[2], int(moves.sum())))
                changes["id"] = data[kind]["id"][rows[moves]]
                changes["from_status"], changes["to_status"] = ends[:, moves].swapaxes(1, 2)
        # A model of its own for each call costs little, and lets calls run side by side.
        model = PowerGridModel(data, system_frequency=1 / (2 * np.pi))  # a farad is a siemens
        node = model.calculate_power_flow(
            symmetric=False,
            error_tolerance=_TOLERANCE_PU,
            max_iterations=iterations,
            calculation_method=method,
            update_data=update,
            threading=self._threads if usable(self._threads) > 1 else -1,
            output_component_types={"node": ["u_pu", "u_angle"]},  # type: ignore[dict-item]
            continue_on_batch_error=True,
        )["node"]  # type: ignore[index]
        voltage = np.empty(node["u_pu"].shape, complex)
        np.multiply(node["u_pu"], np.cos(node["u_angle"]), out=voltage.real)
        np.multiply(node["u_pu"], np.sin(node["u_angle"]), out=voltage.imag)
        if model.batch_error is not None:
            voltage[model.batch_error.failed_scenarios] = np.nan
        voltage[~np.isfinite(voltage).all(axis=(1, 2))] = np.nan
        return voltage.transpose(1, 2, 0)


def _model_data(network: Network, reduced: Reduced, loaded: Ints, switched: Ints) -> dict[Any, Any]:
    data: dict[Any, Any] = {}

    def add(kind: str, count: int, **columns: Any) -> None:
        array = initialize_array("input", kind, count)
        array["id"] = sum(map(len, data.values())) + np.arange(count)
        for name in array.dtype.names or ():
            if name in columns or name.endswith("status"):
                array[name] = columns.get(name, 1)
        data[kind] = array

    def add_branches(kind: str, ends: Ints, **columns: Any) -> None:
        add(kind, len(ends), from_node=ends[:, 0], to_node=ends[:, 1], **columns)

    add("node", reduced.kept.size, u_rated=_VOLTS)
    add("asym_load", loaded.size, node=loaded, type=0, p_specified=0, q_specified=0)

    # A source has one impedance in all sequences, so a shunt makes up the zero sequence's.
    sources, (zero, negative) = np.searchsorted(reduced.kept, network.sources), network.source_admittance
    rx_ratio = -negative.real / negative.imag
    add("source", sources.size, node=sources, u_ref=1, sk=3e6 * abs(negative), rx_ratio=rx_ratio)
    shunt = reduced.shunt.copy()
    shunt[sources, 0] += zero - negative
    y0, y1 = shunt[at := np.flatnonzero(shunt.any(axis=1))].T
    add("shunt", at.size, node=at, g0=y0.real, b0=y0.imag, g1=y1.real, b1=y1.imag)

    # A transformer gives only the phase shift and the positive sequence; a line beside it, the zero sequence.
    shifts, series = reduced.clock > 0, reduced.series
    y, clock = series[shifts, 1], reduced.clock[shifts]
    add_branches(
        "transformer",
        reduced.ends[shifts],
        **dict.fromkeys(["u1", "u2"], _VOLTS),
        **dict.fromkeys(["i0", "p0", "tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"], 0),
        uk=np.where(y.imag > 0, -0.1, 0.1),
        sn=3e5 * abs(y),
        pk=3e4 * y.real,
        clock=clock,
        winding_from=WindingType.delta,
        winding_to=np.where(clock % 2, WindingType.wye, WindingType.delta),
    )
    carried = abs(series) > 1 / _OPEN_OHM
    carried[shifts, 1] = False
    lines = carried.any(axis=1)
    # The switched lines come last. Only they keep their charging, which must go out with them.
    own = network.sequences.branch[:, switched, 0]
    z0, z1 = 1 / np.hstack([np.where(carried, series, 1 / _OPEN_OHM)[lines].T, -own[..., 1]])
    charging = np.hstack([np.zeros((2, lines.sum())), 2 * own.sum(axis=2)])
    c0, c1 = c = np.where((charging.imag == 0) & (charging.real != 0), _LEAST_SIEMENS, charging.imag)
    tan0, tan1 = charging.real / np.where(c == 0, 1, c)
    ends = np.vstack(
        [reduced.ends[lines], np.searchsorted(reduced.kept, network.sequences.ends[:, switched].T)]
    )
    add_branches(
        "line", ends, r0=z0.real, x0=z0.imag, r1=z1.real, x1=z1.imag, c0=c0, c1=c1, tan0=tan0, tan1=tan1
    )

    z = np.linalg.inv(network.series + np.eye(3) * ~network.carried[network.matrix_lines, None] / _SPARE_OHM)
    matrices = {"r": z.real, "x": z.imag, "c": network.charging.imag}
    add_branches(
        "asym_line",
        np.searchsorted(reduced.kept, network.sequences.ends[:, network.matrix_lines].T),
        **{
            f"{name}_{PHASES[i]}{PHASES[j]}": matrix[:, i, j]
            for name, matrix in matrices.items()
            for i, j in zip(*np.tril_indices(3), strict=True)
        },
    )
    return data
