"""The power that loads and generators take from each phase."""

import numpy as np

from plflab._core.types import Complexes, Floats
from plflab.errors import PlflabError
from plflab.powerflow._model.grid import DEMAND_SIGN, LOAD_SHARES, power_columns
from plflab.powerflow._model.stored_options import stored_options
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.three_phase.network import Network
from plflab.powerflow.three_phase.sequences import PHASES

_FIXED = ("motor", "ward")
SIGNS = DEMAND_SIGN | dict.fromkeys(_FIXED, 1.0)


def _power_columns(table: str) -> list[tuple[str, str]]:
    return list(zip(power_columns(table, "p"), power_columns(table, "q"), strict=True))


# The columns that can vary without a new model of the network
FAST_COLUMNS = {"ext_grid.vm_pu"} | {
    column
    for table in DEMAND_SIGN
    for column in (*np.ravel(_power_columns(table)), f"{table}.scaling", f"{table}.in_service")
}


class Demand:
    """One table's elements. Arrays are (rows, 3, samples); a delta's three are ab, bc and ca."""

    def __init__(self, network: Network, table: str) -> None:
        self.table, self._network = table, network
        frame = network.net[table]
        self.node = network.nodes(table)
        kind = frame.reindex(columns=["type"])["type"].astype(str).str.strip().str.lower()
        self._delta, unearthed = kind.eq("delta").to_numpy(), (self.node >= 0) & ~network.earthed[self.node]
        if not table.startswith("asymmetric"):  # with three wires, a balanced element is as good as a delta
            self._delta = self._delta | unearthed
        self._floating = unearthed & ~self._delta
        # (current and impedance, P and Q, rows, 1, 1)
        shares = frame.reindex(columns=LOAD_SHARES).astype(float).fillna(0).to_numpy().T / 100
        shares *= bool(stored_options(network.net).get("voltage_depend_loads", True))
        self._shares = shares.reshape(2, 2, -1, 1, 1)
        present = network.phases[self.node] & (self.node >= 0)[:, None]
        self._connected = np.where(self._delta[:, None], present & np.roll(present, -1, axis=1), present)
        self.constant = not (self._delta.any() or shares.any())

    def scheduled(self, inputs: Inputs) -> Complexes:
        """At 1 pu, in the table's own sign."""
        net, table = self._network.net, self.table
        if table in _FIXED:
            parts = [self._network.sequences.fixed_power[table][:, None]]
        else:
            running = inputs.column(net, f"{table}.in_service")
            factor = inputs.column(net, f"{table}.scaling") * running
            parts = [
                np.where(running, (inputs.column(net, p) + 1j * inputs.column(net, q)) * factor, 0)
                for p, q in _power_columns(table)
            ]
        power = np.empty((self.node.size, 3, inputs.samples), complex)
        for phase, part in enumerate(parts if len(parts) == 3 else [parts[0] / 3] * 3):
            power[:, phase] = part
        power[self.node < 0] = 0
        if len(bad := net[table].index[np.isnan(power).any(axis=(1, 2))]):
            raise PlflabError(f"{table} {bad[0]} is switched on, but a power of it is NaN; give it a number.")
        used = np.asarray(power.any(axis=2))
        if len(bad := net[table].index[self._floating & used.any(axis=1)]):
            raise PlflabError(
                f"{table} {bad[0]} is a star, but its neutral has no way to earth; give it type='delta', "
                "or feed it through an earthed winding such as Dyn."
            )
        if (unsupplied := ~self._connected & used).any():
            row, phase = np.argwhere(unsupplied)[0]
            between = PHASES[phase] + (f" and {PHASES[(phase + 1) % 3]}" if self._delta[row] else "")
            raise PlflabError(
                f"{table} {net[table].index[row]} has power on phase {between}, but its bus "
                f"{net[table].bus.iloc[row]} is not supplied there; move it to a phase that the bus has."
            )
        return power

    def actual(self, scheduled: Complexes, voltage: Complexes) -> Complexes:
        """At the voltages of the elements' buses."""
        if not self._shares.any():
            return scheduled
        vm: Floats = np.where(self._delta[:, None, None], abs(_across(voltage)) / np.sqrt(3), abs(voltage))
        p, q = 1 + self._shares[0] * (vm - 1) + self._shares[1] * (vm**2 - 1)
        return scheduled.real * p + 1j * scheduled.imag * q

    def from_phases(self, scheduled: Complexes, voltage: Complexes) -> Complexes:
        """What that draws from each phase, as a load."""
        power = SIGNS[self.table] * self.actual(scheduled, voltage)
        if (rows := self._delta & (self.node >= 0)).any():
            with np.errstate(invalid="ignore", divide="ignore"):
                conjugate = np.where(power[rows] == 0, 0, power[rows] / _across(voltage[rows]))
            power[rows] = voltage[rows] * (conjugate - np.roll(conjugate, 1, axis=1))
        return power


def _across(voltage: Complexes) -> Complexes:
    return voltage - np.roll(voltage, -1, axis=1)
