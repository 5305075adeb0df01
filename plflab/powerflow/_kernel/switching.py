"""Outages, open switches, taps and shunt steps inside the compiled iterations.

Ybus keeps the model's admittances. What a changed two-port carries more or less is added as a current at its
buses, as for a warm conductor. A bus that has lost every slack gets the voltage 0 and no power. That
satisfies its equations and takes it out of all others.
"""

import numpy as np

from plflab._core.types import Ints
from plflab.powerflow._kernel.block_lu import get, put
from plflab.powerflow._kernel.compiler import inline, step
from plflab.powerflow._kernel.heat import add, pair, set_factor, times, times_conjugate
from plflab.powerflow._kernel.lanes import Rows, Value, any_lane, fill, larger_size, load, read, store, where
from plflab.powerflow._kernel.system import Switched, System, Work

_LOW_PU = 0.6


@inline
def _set(rows: Rows, row: int, lanes: Value, value: Value) -> None:
    store(rows, row, where(lanes, value, load(rows, row)))


@step
def take_changes(system: System, changes: Switched, work: Work, samples: Ints) -> None:
    """Give each lane the two-ports and the kinds of bus of its sample, once it has its powers."""
    for i in range(system.node.size):
        store(work.is_pq, i, load(system.is_pq, i))
    if not work.is_changed.size:
        return
    _take_ports(system, changes, work, samples)
    for b in range(system.heating.gain.size):
        set_factor(system.heating, work, b, load(work.factor, b))
    ports = system.switchable
    for k in range(ports.generator_bus.size):
        i, limits = load(ports.generator_bus, k), load(ports.generator_limits, k)
        store(work.is_pq, i, read(changes.generators, 4 * k, samples, work.slack))
        if limits >= 0 and system.limited.size:
            for side in range(2):
                store(
                    work.q_range,
                    2 * limits + side,
                    read(changes.generators, 4 * k + 1 + side, samples, work.slack),
                )
        if work.share.size:
            store(work.share, i, read(changes.generators, 4 * k + 3, samples, work.slack))
    if ports.links.size:
        _energise(system, work)
        _drop_dead_buses(system, work)


@step
def _take_ports(system: System, changes: Switched, work: Work, samples: Ints) -> None:
    ports = system.switchable
    for c in range(work.is_changed.size):
        if load(work.is_changed, c):
            work.is_changed[c] = 0
            store(work.is_link, c, 1.0)
            for part in range(8):
                store(work.y, 8 * c + part, 0.0)
            b = load(ports.conductor, c)
            for part in range(10 if b >= 0 else 0):
                store(work.series, 10 * b + part, load(ports.series, 10 * c + part))
    for lane in range(samples.size):
        here, sample = load(work.lane, lane), load(samples, lane)
        for k in range(load(changes.start, sample), load(changes.start, sample + 1)):
            variant = load(changes.variant, k)
            c = load(changes.element, variant)
            work.is_changed[c] = 1
            _set(work.is_link, c, here, load(changes.is_link, variant))
            for part in range(8):
                _set(work.y, 8 * c + part, here, load(changes.y, 8 * variant + part))
            b = load(ports.conductor, c)
            for part in range(10 if b >= 0 else 0):
                _set(work.series, 10 * b + part, here, load(changes.series, 10 * variant + part))


@step
def _energise(system: System, work: Work) -> None:
    """Spread the supply from the slacks, outwards and inwards in turn, until it reaches no further bus."""
    ports, energised = system.switchable, work.energised
    for i in range(energised.size):
        store(energised, i, 0.0)
    for k in range(ports.slacks.size):
        store(energised, load(ports.slacks, k), 1.0)
    outwards = True
    while True:
        for k in range(ports.links.size):
            c = load(ports.links, k if outwards else ports.links.size - 1 - k)
            i, j = load(ports.ends, 2 * c), load(ports.ends, 2 * c + 1)
            first, second = load(energised, i), load(energised, j)
            passed = larger_size(first, second)
            if load(work.is_changed, c):
                passed *= load(work.is_link, c)
            store(energised, i, larger_size(first, passed))
            store(energised, j, larger_size(second, passed))
        dark = fill(work.slack, 0.0)
        for i in range(energised.size):
            dark = larger_size(dark, 1.0 - load(energised, i))
        pending = fill(work.slack, 0.0)
        for k in range(ports.links.size if any_lane(dark) else 0):
            c = load(ports.links, k)
            gap = load(energised, load(ports.ends, 2 * c)) - load(energised, load(ports.ends, 2 * c + 1))
            pending = larger_size(pending, gap * load(work.is_link, c))
        if not any_lane(pending):
            return
        outwards = not outwards


@step
def _drop_dead_buses(system: System, work: Work) -> None:
    for i in range(system.free):
        dead = 1.0 - load(work.energised, i)
        if any_lane(dead):
            _set(work.magnitude, i, dead, 0.0)
            _set(work.is_pq, i, dead, 0.0)
            if work.share.size:
                _set(work.share, i, dead, 0.0)
            for row in (2 * i, 2 * i + 1):
                _set(work.voltage, row, dead, 0.0)
                _set(work.power, row, dead, 0.0)
                if system.voltage_dependent:
                    _set(work.demand, row, dead, 0.0)
    for k in range(system.limited.size):
        dead = 1.0 - load(work.energised, load(system.limited, k))
        _set(work.q_range, 2 * k, dead, -np.inf)
        _set(work.q_range, 2 * k + 1, dead, np.inf)


@step
def is_upright(system: System, work: Work) -> Value:
    """Whether every energised bus is well above 0 pu.

    A change such as another phase shift can leave the central voltages so far from a sample's own that the
    steps end on a low-voltage solution of the equations. Such a sample must start afresh.
    """
    upright = fill(work.slack, 1.0)
    for i in range(system.free if work.is_changed.size else 0):
        is_low = load(work.magnitude, i) < _LOW_PU
        if system.switchable.links.size:
            is_low *= load(work.energised, i)
        upright *= 1.0 - is_low
    return upright


@step
def add_changed_currents(system: System, work: Work) -> None:
    """In the order of the two-ports, so that a lane's rounding does not depend on the other lanes."""
    ends = system.switchable.ends
    for c in range(work.is_changed.size):
        if load(work.is_changed, c):
            for k in range(4):
                voltage = pair(work.voltage, load(ends, 2 * c + k % 2))
                add(work.current, load(ends, 2 * c + k // 2), times(pair(work.y, 4 * c + k), voltage))


@step
def add_changes_to_jacobian(system: System, work: Work) -> None:
    """Add the derivatives of those currents' power, and give a dead bus the equation "no change of angle"."""
    ports = system.switchable
    for c in range(work.is_changed.size):
        for k in range(4 if load(work.is_changed, c) else 0):
            i, j = load(ports.ends, 2 * c + k // 2), load(ports.ends, 2 * c + k % 2)
            if i < system.free and j < system.free:
                current = times(pair(work.y, 4 * c + k), pair(work.voltage, j))
                p, q = times_conjugate(pair(work.voltage, i), current)
                is_pq, slot = load(work.is_pq, i), load(ports.slot, 4 * c + k)
                p_angle, p_magnitude, q_angle, q_magnitude = get(work.blocks, slot)
                put(
                    work.blocks,
                    slot,
                    p_angle + q,
                    p_magnitude + p,
                    q_angle - p * is_pq,
                    q_magnitude + q * is_pq,
                )
    for i in range(system.free if ports.links.size else 0):
        _set(work.blocks, 4 * i, 1.0 - load(work.energised, i), 1.0)
