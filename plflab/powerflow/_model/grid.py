"""A network as plain arrays, and the voltages found for it.

A *node* is an energised electrical point: buses joined by closed switches are one node, and star
points and open line ends are nodes without a bus. The node -1 stands for "not energised".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from plflab._core.threads import over_ranges, share_of
from plflab._core.types import Bools, Complexes, Floats, Ints, Net
from plflab.powerflow._model.conductors import Conductors
from plflab.powerflow._model.ports import Changes, Ports

NO_LIMIT = 1e8  # pandapower writes a missing limit of a power as 1e9

CONSUMERS = ("load", "storage", "motor", "asymmetric_load", "shunt", "ward", "xward")
AT_A_BUS = (*CONSUMERS, "sgen", "asymmetric_sgen", "gen", "ext_grid")

# The elements whose P and Q can vary, with the sign of their power as consumption.
DEMAND_SIGN = {"load": 1.0, "storage": 1.0, "sgen": -1.0, "asymmetric_load": 1.0, "asymmetric_sgen": -1.0}


def power_columns(table: str, letter: str) -> list[str]:
    """The column of a table's p or q, or its three phases' columns, which a balanced load flow adds up."""
    parts = ("_a", "_b", "_c") if table.startswith("asymmetric") else ("",)
    return [f"{table}.{letter}{part}_{'mw' if letter == 'p' else 'mvar'}" for part in parts]


POWERS = [column for table in DEMAND_SIGN for letter in "pq" for column in power_columns(table, letter)]
POWERS += ["gen.p_mw"]
# The shares of a load's P and Q that are a constant current, and then a constant impedance
LOAD_SHARES = [f"const_{kind}_{part}_percent" for kind in "iz" for part in "pq"]


@dataclass(frozen=True)
class Units:
    """The running sources that hold a voltage: external grids, generators, DC-line ends, extended wards."""

    node: Ints
    p_mw: Floats
    vm_pu: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats
    is_reference: Bools
    slack_weight: Floats


@dataclass(frozen=True)
class Ends:
    """One end of each of some branches."""

    node: Ints
    base_kv: Floats
    # To the current that enters here, from the voltages of the nodes and then the conductors' extra currents
    admittance: sparse.csr_array
    branch: Ints
    side: int | None  # 0 for "from" and 1 for "to"; None if each is all that leaves a node

    def __getitem__(self, rows: slice | Ints) -> "Ends":
        return Ends(self.node[rows], self.base_kv[rows], self.admittance[rows], self.branch[rows], self.side)


@dataclass(frozen=True)
class Grid:
    """pandapower's model of a network, in per unit unless a name says otherwise."""

    net: Net  # a private copy
    base_mva: float
    enforce_q_lims: bool
    voltage_dependent_loads: bool
    loading_by_power: bool  # runpp's trafo_loading="power"

    # By node
    ybus: sparse.csr_array
    is_reference: Bools
    is_pq: Bools
    demand: Complexes  # at nominal voltage
    dependence: Floats  # (nodes, 4): constant-current and constant-impedance shares of P, then of Q
    slack_share: Floats | None  # None without distributed slack
    start_vm: Floats  # runpp's own first guess
    start_va: Floats
    dc_matrix: sparse.csr_array | None  # the DC load flow is dc_matrix @ angles = P - dc_offset
    dc_offset: Floats

    units: Units
    from_ends: Ends
    to_ends: Ends
    node_ends: Ends  # for what flows from each node into the network
    conductors: Conductors | None  # None without a thermal model
    ports: Ports  # every branch and then every shunt
    # Gives copies of some rows' ports, as (windings, rows), the admittances of these tap positions or steps
    set_steps: Callable[[Ports, str, Ints, dict[str, Floats]], None]

    # By table, with one entry for each of its rows
    node: dict[str, Ints]
    running: dict[str, Bools]
    unit: dict[str, Ints]  # position in ``units``, or -1
    fixed_power: dict[str, Complexes]  # MVA drawn whatever the voltage
    shunt_power: dict[str, Complexes]  # MVA drawn at 1 pu by a constant impedance
    branches: dict[str, slice]
    impedance_switches: Ints  # the positions of the switches that are branches

    @property
    def size(self) -> int:
        return len(self.is_pq)

    @cached_property
    def reactive_range_mvar(self) -> tuple[Floats, Floats]:
        """The lowest and highest reactive power of all units of each node together."""
        return self.by_node(self.units.q_min_mvar), self.by_node(self.units.q_max_mvar)

    def by_node(self, of_units: Floats) -> Floats:
        return np.bincount(self.units.node, of_units, self.size).astype(float)


@dataclass(frozen=True)
class State:
    """The solver's output, with one column for each sample and some padding after them.

    The rows are the voltage magnitudes of all nodes, their real parts, their imaginary parts, each
    conductor's k, the distributed slack power and the status. Magnitudes keep a set-point exact.
    A node that a sample cuts off has the voltage 0 here.
    """

    array: Floats
    samples: int
    nodes: int
    threads: int = 1
    doubtful: bool = False  # whether some sample was solved only with generators that do not regulate
    changes: Changes | None = None  # None if all samples have the model's own elements

    def magnitude(self, node: Ints) -> Floats:
        rows = self._rows(0, node)
        if self.changes is not None:
            rows[rows == 0] = np.nan
        return rows

    def angle_degree(self, node: Ints) -> Floats:
        real = self._rows(1, node)
        angle = np.degrees(np.arctan2(self._rows(2, node), real, out=real), out=real)
        if self.changes is not None:
            angle[self.is_cut_off(node)] = np.nan
        return angle

    def is_cut_off(self, node: Ints) -> Bools:
        """Whether a sample has left each node without a slack, as (nodes, samples)."""
        return np.asarray(self._rows(0, node) == 0)

    @property
    def resistance_factor(self) -> Floats:
        return self.array[3 * self.nodes : -2, : self.samples]

    @property
    def slack_power(self) -> Floats:
        return self.array[-2, : self.samples]

    def _rows(self, part: int, node: Ints) -> Floats:
        rows, sources = np.empty((node.size, self.array.shape[1])), part * self.nodes + node

        def copy(start: int, stop: int) -> None:
            np.take(self.array, sources[start:stop], axis=0, mode="clip", out=rows[start:stop])

        over_ranges(copy, node.size, share_of(node.size, rows.shape[1], self.threads), self.threads)
        rows[node < 0] = np.nan
        return rows[:, : self.samples]
