"""A grid and its varying inputs, renumbered and packed as the compiled iterations take them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from plflab._core.types import Complexes, Floats, Ints
from plflab.powerflow._kernel.cooling import WEATHER
from plflab.powerflow._kernel.lanes import Rows, allocate
from plflab.powerflow._kernel.ordering import Indices, Pattern, analyse, indices, minimum_degree
from plflab.powerflow._model.changeable import Changeable
from plflab.powerflow._model.conductors import Conductors
from plflab.powerflow._model.grid import NO_LIMIT, Grid
from plflab.powerflow._model.injections import Injections
from plflab.powerflow._model.ports import Changes, admittances, is_link, series_circuits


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
    cooled: Ints  # its place among the overhead lines, or -1
    cooling: Floats  # their constants
    slot: Indices  # the Jacobian's blocks from-from, from-to, to-from and to-to


class Switchable(NamedTuple):
    """The two-ports, if samples can change them. Otherwise every array is empty."""

    ends: Indices  # the two buses of each
    slot: Indices  # its four blocks, as for a conductor
    conductor: Ints
    series: Floats  # its ``series_circuits``
    links: Indices  # those that join buses, from the slacks outwards; none if no sample can cut a bus off
    slacks: Indices
    generator_bus: Indices  # the buses whose generators are switched
    generator_limits: Ints  # their places among those with limits, or -1


class Switched(NamedTuple):
    """The ``Changes`` of a batch. Sample s has the entries from start[s] to start[s + 1]."""

    start: Indices
    variant: Indices
    element: Indices  # this and the next three are by variant
    is_link: Floats
    y: Floats  # what it adds to the four admittances of the model
    series: Floats
    generators: Floats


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
    switchable: Switchable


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
    rows: Indices  # all the sources
    rerated: bool  # whether the last rows of the values are the conductors' gains
    weather_row: int  # where the weather of the overhead lines starts among them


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
    weather: Rows  # that of each overhead line
    gain: Rows
    factor: Rows  # its k
    admittance: Rows  # its series admittance at that k
    current: Rows  # what warm conductors and changed two-ports add to each bus's current
    unlimited: Rows  # for each bus with limits, its magnitude, Q and demand from before it went to one
    q_range: Rows  # for each of these buses, its two limits
    share: Rows  # each bus's share of the distributed slack
    y: Rows  # for switching.py: what is added to each two-port's admittances,
    series: Rows  # each conductor's circuit,
    is_link: Rows  # whether each two-port joins its buses,
    energised: Rows  # whether each bus has a slack,
    lane: Rows  # a value for each lane that is 1 only there,
    is_changed: Rows  # and plain flags for the two-ports that some lane changes


def new_work(system: System, width: int, blocks: int, linear: type) -> Work:
    """``linear`` is the precision of the linear systems. Only single precision has room for an estimate."""
    n = system.node.size
    heated = system.heating.gain.size
    sizes: tuple[int, ...] = 2 * n, n, 1, 2 * n, 2 * n * system.voltage_dependent, n * (blocks > 0)
    ports, limited = system.switchable.conductor.size, system.limited.size
    weather = WEATHER * (system.heating.cooled.max(initial=-1) + 1)
    sizes += (
        heated,
        weather,
        heated,
        heated,
        2 * heated,
        2 * n * (heated + ports > 0),
        4 * limited,
        2 * limited,
    )
    sizes += n * (system.balancer >= 0), 8 * ports, 10 * heated * (ports > 0), ports, n * (ports > 0)
    lane = allocate(width, width)
    lane["lanes"] = np.eye(width)
    estimated = 2 * n * (linear is np.float32)
    rows = [allocate(size, width, linear) for size in (2 * n, 4 * blocks, estimated, estimated, estimated)]
    return Work._make([*rows, *(allocate(size, width) for size in sizes), lane, np.ones(ports, np.uint8)])


def interleaved(values: Complexes) -> Floats:
    return np.ascontiguousarray(values, dtype=np.complex128).view(np.float64)


def pack_heating(conductors: Conductors | None, bus: Ints, pattern: Pattern | None = None) -> Heating:
    """``bus`` gives each node's number. The Jacobian's slots are left out if there is no pattern."""
    if conductors is None:
        none, nothing = indices([]), np.zeros(0)
        return Heating(
            none,
            none,
            nothing,
            nothing,
            nothing,
            nothing,
            nothing,
            nothing,
            np.zeros(0, np.int64),
            nothing,
            none,
        )
    series, branch = conductors.series, conductors.branch
    ends = bus[np.c_[series.from_node, series.to_node][branch]]
    return Heating(
        from_bus=indices(ends[:, 0]),
        to_bus=indices(ends[:, 1]),
        inverse_tap=interleaved(series.inverse_tap[branch]),
        impedance=interleaved(series.impedance[branch]),
        admittance=interleaved(1 / series.impedance[branch]),
        per_factor=interleaved(series.per_factor[branch]),
        gain=conductors.gain.copy(),
        melting=conductors.melting,
        cooled=conductors.cooled.copy(),
        cooling=np.zeros(0) if conductors.cooling is None else conductors.cooling.packed(),
        slot=_slots(ends, pattern),
    )


def _slots(ends: Ints, pattern: Pattern | None) -> Indices:
    if pattern is None or not pattern.size:
        return indices([])
    rows, columns = ends[:, [0, 0, 1, 1]].ravel(), ends[:, [0, 1, 0, 1]].ravel()
    free = np.maximum(rows, columns) < pattern.size
    return pattern.slots(rows * free, columns * free)


def _pack_switchable(
    grid: Grid, changeable: Changeable | None, bus: Ints, pattern: Pattern, limited: Ints
) -> Switchable:
    ports = grid.ports[: 0 if changeable is None else None]
    ends = bus[ports["node"]] * ports["on"][:, None]
    slacks, links, generators = bus[grid.is_reference], np.zeros(0, np.int64), np.zeros(0, np.int64)
    if changeable is not None:
        generators = bus[changeable.generator_nodes]
        if changeable.splits:
            links = np.flatnonzero(is_link(ports))
            graph = sparse.csr_array((np.ones(links.size), ends[links].T.astype(np.int32)), (grid.size,) * 2)
            depth = dijkstra(graph, directed=False, indices=slacks, unweighted=True, min_only=True)
            links = links[np.argsort(depth[ends[links]].sum(axis=1), kind="stable")]
    place = np.full(grid.size, -1)
    place[limited] = np.arange(limited.size)
    return Switchable(
        ends=indices(ends.ravel()),
        slot=_slots(ends, pattern),
        conductor=ports["conductor"].copy(),
        series=interleaved(series_circuits(ports).ravel()),
        links=indices(links),
        slacks=indices(slacks),
        generator_bus=indices(generators),
        generator_limits=place[generators],
    )


def pack_changes(grid: Grid, changes: Changes | None, samples: int) -> Switched:
    if changes is None:
        none, nothing = indices([]), np.zeros(0)
        return Switched(none, none, none, nothing, nothing, nothing, np.zeros((0, 0)))
    variants = changes.variants
    with np.errstate(invalid="ignore", divide="ignore"):
        return Switched(
            start=indices(np.r_[0, np.cumsum(np.bincount(changes.sample, minlength=samples))]),
            variant=indices(changes.variant),
            element=indices(variants["element"]),
            is_link=is_link(variants).astype(float),
            y=interleaved((admittances(variants) - admittances(grid.ports[variants["element"]])).ravel()),
            series=interleaved(series_circuits(variants[: 0 if grid.conductors is None else None]).ravel()),
            generators=changes.generators,
        )


def pack_system(grid: Grid, changeable: Changeable | None = None) -> tuple[System, Pattern]:
    links = abs(grid.ybus) + sparse.eye_array(grid.size)
    if changeable is not None:  # parallel branches may cancel in Ybus
        ends = grid.ports["node"][grid.ports["on"]].T
        links += sparse.csr_array((np.ones(ends.shape[1]), ends), links.shape)
    links += links.T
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
    is_switched = np.isin(node, () if changeable is None else changeable.generator_nodes)
    has_limits &= (q_min > -NO_LIMIT) | (q_max < NO_LIMIT) | is_switched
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
        switchable=_pack_switchable(grid, changeable, np.argsort(node), pattern, limited),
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
        rows=indices(
            np.unique(np.r_[demand.col, generation.col, injections.setpoint_source, injections.ambient.col])
        ),
        rerated=injections.rerated,
        weather_row=injections.weather_row,
    )
