"""A grid and its varying inputs, renumbered and packed as the compiled iterations take them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from plflab._core.types import Complexes, Floats, Ints
from plflab.powerflow._kernel.lanes import Rows, allocate
from plflab.powerflow._kernel.ordering import Indices, Pattern, analyse, indices, minimum_degree
from plflab.powerflow._model.conductors import Conductors
from plflab.powerflow._model.grid import NO_LIMIT, Grid
from plflab.powerflow._model.injections import Injections


class Heating(NamedTuple):
    """The conductors, as conductors.py describes them. Complex numbers have their two parts in turn."""

    from_bus: Indices
    to_bus: Indices
    inverse_tap: Floats
    impedance: Floats
    admittance: Floats
    per_factor: Floats
    gain: Floats
    melting: Floats
    slot: Indices  # the Jacobian's blocks from-from, from-to, to-from and to-to


class System(NamedTuple):
    """The equations. Buses are numbered in elimination order, with those that have no unknown last."""

    node: Indices  # of each bus
    free: int  # the number of buses with unknowns
    y_start: Indices  # Ybus by rows
    y_column: Indices
    y: Floats  # real and imaginary parts in turn
    y_slot: Indices  # each entry's block in the Jacobian
    fill_in: Indices  # the blocks that no entry of Ybus fills
    is_pq: Floats
    voltage_dependent: bool
    dependence: Floats
    balancer: int  # the bus whose angle gives way to the distributed slack power, or -1
    slack_share: Floats
    slack_bus: Indices  # the buses that have a block in the balancer's column
    slack_slot: Indices
    limited: Indices  # the buses with reactive limits to enforce
    q_min: Floats
    q_max: Floats
    heating: Heating


class Drive(NamedTuple):
    """How the rows of the inputs enter the equations. P of bus i is row 2 i, and Q is row 2 i + 1."""

    power: Floats  # injection with all varying inputs at zero
    demand: Floats  # the part of it, negated, that may depend on the voltage
    source: Indices  # power[target] += weight * values[source]
    target: Indices
    weight: Floats
    demand_terms: int  # this many of the first terms are demand too
    setpoint_source: Indices
    setpoint_bus: Indices
    # Each conductor's k without current is ambient + ambient_weight * values[ambient_source].
    ambient: Floats
    ambient_conductor: Indices
    ambient_source: Indices
    ambient_weight: Floats


class Work(NamedTuple):
    """One thread's memory for one block of samples."""

    x: Rows  # the mismatch, then the correction
    blocks: Rows  # the Jacobian, then its factors
    wanted: Rows  # for estimate.py: the mismatch at the centre,
    total: Rows  # the sum of the corrections,
    deviation: Rows  # and the d that this gives
    voltage: Rows  # real and imaginary parts in turn
    magnitude: Rows
    slack: Rows
    power: Rows
    demand: Rows
    is_pq: Rows
    ambient: Rows  # each conductor's k without current
    factor: Rows  # its k
    admittance: Rows  # its series admittance at that k
    current: Rows  # what the conductors add to each bus's current
    unlimited: Rows  # for each bus with limits, its magnitude, Q and demand from before it went to one


def new_work(system: System, width: int, blocks: int, linear: type) -> Work:
    """``linear`` is the precision of the linear systems. Only single precision has room for an estimate."""
    n = system.node.size
    heated = system.heating.gain.size
    sizes: tuple[int, ...] = 2 * n, n, 1, 2 * n, 2 * n * system.voltage_dependent, n * (blocks > 0)
    sizes += heated, heated, 2 * heated, 2 * n * (heated > 0), 4 * system.limited.size
    estimated = 2 * n * (linear is np.float32)
    return Work(
        *(allocate(size, width, linear) for size in (2 * n, 4 * blocks, estimated, estimated, estimated)),
        *(allocate(size, width) for size in sizes),
    )


def interleaved(values: Complexes) -> Floats:
    return np.ascontiguousarray(values, dtype=np.complex128).view(np.float64)


def pack_heating(conductors: Conductors | None, bus: Ints, pattern: Pattern | None = None) -> Heating:
    """``bus`` gives each node's number. The Jacobian's slots are left out if there is no pattern."""
    if conductors is None:
        none, nothing = indices([]), np.zeros(0)
        return Heating(none, none, nothing, nothing, nothing, nothing, nothing, nothing, none)
    series, branch = conductors.series, conductors.branch
    ends = bus[np.c_[series.from_node, series.to_node][branch]]
    slot = indices([])
    if pattern is not None and pattern.size:
        rows, columns = ends[:, [0, 0, 1, 1]].ravel(), ends[:, [0, 1, 0, 1]].ravel()
        free = np.maximum(rows, columns) < pattern.size
        slot = pattern.slots(rows * free, columns * free)
    return Heating(
        from_bus=indices(ends[:, 0]),
        to_bus=indices(ends[:, 1]),
        inverse_tap=interleaved(series.inverse_tap[branch]),
        impedance=interleaved(series.impedance[branch]),
        admittance=interleaved(1 / series.impedance[branch]),
        per_factor=interleaved(series.per_factor[branch]),
        gain=conductors.gain.copy(),
        melting=conductors.melting,
        slot=slot,
    )


def pack_system(grid: Grid) -> tuple[System, Pattern]:
    links = abs(grid.ybus) + abs(grid.ybus).T + sparse.eye_array(grid.size)
    links = sparse.csr_array(links != 0, dtype=float)
    references = np.flatnonzero(grid.is_reference)
    if grid.slack_share is None:
        balancer, fixed, share = references[:0], references, np.zeros(grid.size)
    else:
        # As in runpp, only the first reference keeps its angle. Its column is full, so it comes last.
        balancer, fixed, share = references[:1], references[:0], grid.slack_share
    others = np.setdiff1d(np.arange(grid.size), np.r_[balancer, fixed])
    node = np.r_[others[minimum_degree(links[others][:, others])], balancer, fixed]
    free = grid.size - fixed.size

    links = links[node[:free]][:, node[:free]]
    slack_bus = np.zeros(0, np.int64)
    if balancer.size:
        slack_bus = np.union1d(np.flatnonzero(share[node]), links[[free - 1]].indices).astype(np.int64)
    last = np.full(slack_bus.size, free - 1)
    pattern = analyse(links + sparse.csr_array((np.ones(last.size), (slack_bus, last)), shape=links.shape))

    ybus = sparse.csr_array(grid.ybus[node[:free]][:, node])
    ybus.eliminate_zeros()
    ybus.sort_indices()
    rows = np.repeat(np.arange(free), np.diff(ybus.indptr))
    has_block = ybus.indices < free
    y_slot = pattern.slots(rows, np.where(has_block, ybus.indices, rows))
    q_min, q_max = (bound[node] for bound in grid.reactive_range_mvar)
    has_limits = ~grid.is_pq[node] & ~grid.is_reference[node]
    has_limits &= (q_min > -NO_LIMIT) | (q_max < NO_LIMIT)
    limited = np.flatnonzero(has_limits & grid.enforce_q_lims)
    system = System(
        node=indices(node),
        free=free,
        y_start=indices(ybus.indptr),
        y_column=indices(ybus.indices),
        y=interleaved(ybus.data),
        y_slot=y_slot,
        fill_in=indices(np.flatnonzero(np.bincount(y_slot[has_block], minlength=pattern.column.size) == 0)),
        is_pq=grid.is_pq[node].astype(float),
        voltage_dependent=bool(grid.dependence.any()),
        dependence=grid.dependence[node].ravel(),
        balancer=free - 1 if balancer.size else -1,
        slack_share=share[node],
        slack_bus=indices(slack_bus),
        slack_slot=pattern.slots(slack_bus, last),
        limited=indices(limited),
        q_min=q_min[limited] / grid.base_mva,
        q_max=q_max[limited] / grid.base_mva,
        heating=pack_heating(grid.conductors, np.argsort(node), pattern),
    )
    return system, pattern


def pack_drive(system: System, injections: Injections) -> Drive:
    bus = np.argsort(system.node)
    rows = np.arange(2 * system.node.size).reshape(-1, 2)[system.node[: system.free]].ravel()
    demand, generation = -injections.demand[rows].tocoo(), injections.generation[rows].tocoo()
    return Drive(
        power=(injections.fixed_generation - injections.fixed_demand)[rows],
        demand=injections.fixed_demand[rows],
        source=indices(np.r_[demand.col, generation.col]),
        target=indices(np.r_[demand.row, generation.row]),
        weight=np.r_[demand.data, generation.data],
        demand_terms=demand.nnz,
        setpoint_source=indices(injections.setpoint_source),
        setpoint_bus=indices(bus[injections.setpoint_node]),
        ambient=injections.fixed_ambient,
        ambient_conductor=indices(injections.ambient.row),
        ambient_source=indices(injections.ambient.col),
        ambient_weight=injections.ambient.data,
    )
