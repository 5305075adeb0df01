"""Solving samples of one network, with an outer loop for what power-grid-model lacks.

Its loads are stars of constant power, and its sources are balanced and have an impedance in the positive
sequence too. Deltas, loads that depend on voltage and unbalanced sources become such stars at the last
round's voltages, and the voltage behind each source moves until its bus is at the set-point.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from plflab._core.types import Complexes, Ints
from plflab.errors import PlflabError
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.three_phase.demand import SIGNS, Demand
from plflab.powerflow.three_phase.engine import Engine
from plflab.powerflow.three_phase.network import Network
from plflab.powerflow.three_phase.reduction import reduce
from plflab.powerflow.three_phase.sequences import PROJECTIONS, UNIT, in_phases
from plflab.powerflow.three_phase.switching import Switching

_SETTLED_PU = 1e-8
# One source off by this little is put right by scaling the voltages, which errs by this times twice the drop.
_SCALABLE_PU = 1e-5
_MOST_ROUNDS = 40
_CELLS = 1 << 19  # nodes times samples of one call


class Model:
    def __init__(self, network: Network, switching: Switching, lines: Ints, threads: int) -> None:
        """``lines`` are the rows of those that samples open. The network has them closed."""
        self.network, self.switching, self.lines, net = network, switching, lines, network.net
        self._live = network.live[network.first_line + lines]
        switched = network.first_line + lines[self._live]
        self.demands = [Demand(network, table) for table in SIGNS if len(net[table])]
        needed = np.unique(np.concatenate([network.sources, *(each.node for each in self.demands)]))
        self._loaded = needed = needed[needed >= 0]
        self.reduced = reduce(network, needed, switched)
        self._places = np.searchsorted(self.reduced.kept, needed)
        self._sources = np.searchsorted(needed, network.sources)
        self.engine = Engine(network, self.reduced, self._places, switched, threads)
        zero, negative = network.source_admittance
        # The current that a source's own unbalance drives through its impedance, for a vm_pu of 1
        self._norton = np.einsum("nij,nj->ni", in_phases(zero, 0 * zero, negative), network.source_shape)
        self._norton[abs(network.source_shape @ (np.eye(3) - PROJECTIONS[1]).T).max(axis=1) < 1e-12] = 0
        self._constant = all(each.constant for each in self.demands) and not self._norton.any()
        self._gain, self._idle = self._without_load()

    def solve(self, inputs: Inputs) -> Complexes:
        """The voltages of the kept nodes as (kept, 3, samples), NaN where there is no solution."""
        voltage = np.empty((self.reduced.kept.size, 3, inputs.samples), complex)
        size = max(_CELLS // len(voltage), 16)
        for start in range(0, inputs.samples, size):
            samples = np.arange(start, min(start + size, inputs.samples))
            voltage[..., start : start + size] = self._settle(inputs.take(samples))
        return voltage

    def _settle(self, inputs: Inputs) -> Complexes:
        network, count = self.network, inputs.samples
        scheduled = [each.scheduled(inputs) for each in self.demands]
        vm = np.broadcast_to(self._set_points(inputs), (self._sources.size, count))
        wanted = vm * _positive(network.source_shape[..., None])
        local = (self._idle @ wanted).reshape(-1, 3, count)  # at the loaded nodes
        power = self._power(scheduled, local, vm)
        source = self._gain @ wanted
        if len(source) == 1:  # its drop under the whole load
            source += (power.sum(axis=(0, 1)) / 3 / wanted).conj() / network.source_admittance[1]
        result = np.full((self.reduced.kept.size, 3, count), np.nan, complex)
        left, contacts = np.arange(count), self.switching.contacts(inputs, self.lines[self._live])
        status = contacts[:2] & contacts[2]
        for _ in range(_MOST_ROUNDS):
            voltage = self.engine.solve(power, source, status[..., left])
            before, local = local, voltage[self._places]
            reached = _positive(local[self._sources])
            error = abs(wanted - reached).max(axis=0)
            if self._constant and len(source) == 1:
                done = error < _SCALABLE_PU
                voltage *= wanted / np.where(done, reached, wanted)
            else:
                moved = 0 if self._constant else abs(local - before).max(axis=(0, 1))
                done = np.maximum(error, moved) < _SETTLED_PU
            if done.all() and left.size == count:
                return voltage
            result[..., left[done]] = voltage[..., done]
            if not (going := ~done & ~np.isnan(error)).any():
                break
            source = (source + self._gain @ (wanted - reached))[:, going]
            left, wanted, vm, local = left[going], wanted[:, going], vm[:, going], local[..., going]
            scheduled = [each[..., going] for each in scheduled]
            power = self._power(scheduled, local, vm)
        return result

    def _power(self, scheduled: list[Complexes], local: Complexes, vm: np.ndarray) -> Complexes:
        total = np.zeros(local.shape, complex)
        for demand, own in zip(self.demands, scheduled, strict=True):
            places = np.searchsorted(self._loaded, demand.node)
            if self.lines.size:
                own = own * (local[places] != 0)
            drawn = demand.from_phases(own, own if demand.constant else local[places])
            total += summed(drawn, places, len(local))
        total[self._sources] -= local[self._sources] * (self._norton[..., None] * vm[:, None]).conj()
        return total

    def _set_points(self, inputs: Inputs) -> np.ndarray:
        network = self.network
        vm, grids = inputs.column(network.net, "ext_grid.vm_pu"), np.flatnonzero(network.grid_node >= 0)
        leader = network.source_rows[np.searchsorted(network.sources, network.grid_node[grids])]
        if (rows := grids[~((vm[grids] > 0) & np.isclose(vm[grids], vm[leader])).all(axis=1)]).size:
            raise PlflabError(
                f"ext_grid {network.net.ext_grid.index[rows[0]]} has a vm_pu that is not positive, "
                "or differs from that of another on its bus; give them one positive value."
            )
        return vm[network.source_rows]

    def _without_load(self) -> tuple[Complexes, Complexes]:
        """From the sources' positive-sequence voltages to those behind them, and to the loaded nodes'."""
        network = self.network
        # A phase that is absent would make the matrix singular, and is no concern of a first guess.
        spread = sparse.kron(sparse.eye_array(network.sequences.size), UNIT[1][:, None], "csr")
        matrix = (spread.conj().T @ network.admittance @ spread / 3).tolil()
        drive = np.zeros((network.sequences.size, network.sources.size), complex)
        for number, (node, y) in enumerate(zip(network.sources, network.source_admittance[1], strict=True)):
            matrix[node, node] += y
            drive[node, number] = y
        response = splu(matrix.tocsc()).solve(drive)
        gain = np.linalg.inv(response[network.sources])
        return gain, np.kron(response[self._loaded] @ gain, UNIT[1][:, None])


def summed(values: Complexes, places: Ints, size: int) -> Complexes:
    """The rows of ``values`` added up by their places."""
    count = places.size
    incidence = sparse.csr_array((np.ones(count), (places, np.arange(count))), (size, count))
    return (incidence @ values.reshape(count, -1)).reshape(size, *values.shape[1:])


def _positive(voltage: Complexes) -> Complexes:
    return np.einsum("npk,p->nk", voltage, UNIT[1].conj() / 3)
