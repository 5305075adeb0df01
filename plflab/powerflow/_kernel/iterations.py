"""The compiled iterations: chord steps for most samples, Newton's method for the rest.

All read ``values`` (inputs, samples) and write ``state``, whose layout ``grid.State`` describes.
"""

from typing import Any, NamedTuple

import numpy as np

from plflab._core.types import Floats, Ints
from plflab.powerflow._kernel.block_lu import factorise, get, substitute
from plflab.powerflow._kernel.compiler import entry, step
from plflab.powerflow._kernel.equations import (
    advance,
    hold_at_limits,
    jacobian,
    mismatch,
    release_from_limits,
    remember_unlimited,
)
from plflab.powerflow._kernel.estimate import Centre, estimate
from plflab.powerflow._kernel.heat import is_intact, set_factor, warm_up
from plflab.powerflow._kernel.lanes import (
    NARROW,
    WIDE,
    Rows,
    Value,
    any_lane,
    fill,
    larger_size,
    load,
    prefetch,
    read,
    store,
    where,
    write,
)
from plflab.powerflow._kernel.ordering import Pattern
from plflab.powerflow._kernel.switching import add_changed_currents, is_upright, take_changes
from plflab.powerflow._kernel.system import Drive, Switched, System, Work

TOLERANCE = 1e-8  # largest mismatch of a solution, per unit, as in runpp

# What the last row of the state says about a sample.
UNSOLVED, SOLVED = 0.0, 1.0

_CHORD_STEPS = 24
_CHORD_GAIN = 0.25  # two chord steps must shrink the mismatch this much, or Newton's method is cheaper
NEWTON_STEPS = 40
RUNPP_STEPS = 10  # the Newton steps that runpp takes whether or not they help


class Search(NamedTuple):
    """A way to find the buses at their reactive limits without solving each round to its end."""

    steps: int = 0  # Newton steps in all; with none, there are runpp's rounds instead
    every: int = 1  # Newton steps between two looks at the limits
    reach: float = 0.05  # the largest relative change of a magnitude in one step
    regulating: bool = (
        False  # a bus may leave its limit again, and the end must be on the start's side of the nose
    )


@step
def _take_inputs(system: System, drive: Drive, work: Work, values: Floats, samples: Any) -> None:
    for row in range(2 * system.free):
        store(work.power, row, load(drive.power, row))
    for k in range(drive.source.size):
        row = load(drive.target, k)
        change = load(drive.weight, k) * read(values, load(drive.source, k), samples, work.slack)
        store(work.power, row, load(work.power, row) + change)
    if system.voltage_dependent:
        for row in range(2 * system.free):
            store(work.demand, row, load(drive.demand, row))
        for k in range(drive.demand_terms):
            row = load(drive.target, k)
            change = load(drive.weight, k) * read(values, load(drive.source, k), samples, work.slack)
            store(work.demand, row, load(work.demand, row) - change)
    for b in range(drive.ambient.size):
        store(work.ambient, b, load(drive.ambient, b))
    for row in range(work.weather.size * (system.heating.gain.size > 0)):
        store(work.weather, row, read(values, drive.weather_row + row, samples, work.slack))
    for b in range(work.gain.size):
        if drive.rerated:
            store(work.gain, b, read(values, len(values) - work.gain.size + b, samples, work.slack))
        elif system.heating.gain.size:
            store(work.gain, b, load(system.heating.gain, b))
    for k in range(drive.ambient_source.size):
        b = load(drive.ambient_conductor, k)
        change = load(drive.ambient_weight, k) * read(
            values, load(drive.ambient_source, k), samples, work.slack
        )
        store(work.ambient, b, load(work.ambient, b) + change)
    for k in range(drive.setpoint_source.size):
        i = load(drive.setpoint_bus, k)
        vm = read(values, load(drive.setpoint_source, k), samples, work.slack)
        ratio = vm / load(work.magnitude, i)
        store(work.voltage, 2 * i, load(work.voltage, 2 * i) * ratio)
        store(work.voltage, 2 * i + 1, load(work.voltage, 2 * i + 1) * ratio)
        store(work.magnitude, i, vm)
    for k in range(system.limited.size):
        store(work.q_range, 2 * k, load(system.q_min, k))
        store(work.q_range, 2 * k + 1, load(system.q_max, k))
    for i in range(work.share.size):
        store(work.share, i, load(system.slack_share, i))


@step
def _save(system: System, work: Work, status: Value, state: Floats, samples: Any) -> None:
    n = system.node.size
    for i in range(n):
        node = load(system.node, i)
        write(state, node, samples, load(work.magnitude, i))
        write(state, n + node, samples, load(work.voltage, 2 * i))
        write(state, 2 * n + node, samples, load(work.voltage, 2 * i + 1))
    for b in range(system.heating.gain.size):
        write(state, 3 * n + b, samples, load(work.factor, b))
    write(state, len(state) - 2, samples, load(work.slack, 0))
    write(state, len(state) - 1, samples, status * is_intact(system.heating, work))


@step
def _error(system: System, work: Work, is_pq: Rows, active: Value) -> Value:
    """The largest mismatch of power or heat, once the active lanes' temperatures have followed suit."""
    for row in range(work.current.size):
        store(work.current, row, 0.0)
    heat = warm_up(system.heating, work, active)
    add_changed_currents(system, work)
    return larger_size(heat, mismatch(system, work, is_pq))


@step
def _steps(system: System, pattern: Pattern, work: Work, factors: Rows, is_pq: Rows, active: Value) -> Value:
    """Chord steps on the active lanes, for as long as they gain; return the lanes that hold a solution."""
    solved = fill(work.slack, 0.0)
    last = before_last = fill(work.slack, np.inf)
    for _ in range(_CHORD_STEPS):
        error = _error(system, work, is_pq, active)
        solved = error < TOLERANCE
        active *= (1.0 - solved) * (error < _CHORD_GAIN * before_last)
        if not any_lane(active):
            break
        before_last, last = last, error
        substitute(pattern, factors, work.x)
        advance(system, work, work.x, active)
    return solved


@step
def _start(system: System, drive: Drive, work: Work, centre: Centre, values: Floats, samples: int) -> None:
    """Give one block its inputs, and the voltages of the solution ``centre``."""
    n = system.node.size
    for i in range(n):
        node = load(system.node, i)
        store(work.magnitude, i, load(centre.state, node))
        store(work.voltage, 2 * i, load(centre.state, n + node))
        store(work.voltage, 2 * i + 1, load(centre.state, 2 * n + node))
    for b in range(system.heating.gain.size):
        set_factor(system.heating, work, b, fill(work.slack, load(centre.state, 3 * n + b)))
    store(work.slack, 0, load(centre.state, len(centre.state) - 2))
    _take_inputs(system, drive, work, values, samples)
    for k in range(drive.rows.size):  # they are too many for the processor to foresee
        prefetch(values, load(drive.rows, k), samples + WIDE)
        prefetch(values, load(drive.rows, k), samples + WIDE + 8)


@step
def _from_centre(
    system: System,
    pattern: Pattern,
    drive: Drive,
    work: Work,
    centre: Centre,
    values: Floats,
    samples: int,
) -> Value:
    """Iterate one block from the solution ``centre``, with the factors of its Jacobian."""
    _start(system, drive, work, centre, values, samples)
    every = fill(work.slack, 1.0)
    if centre.can_estimate:
        estimate(system, pattern, centre, work)
        advance(system, work, work.total, every)
    return _steps(system, pattern, work, centre.factors, system.is_pq, every)


@entry
def chord(
    system: System,
    pattern: Pattern,
    drive: Drive,
    work: Work,
    centre: Centre,
    values: Floats,
    state: Floats,
    start: int,
    stop: int,
) -> None:
    """Solve a range of samples that have no reactive limits to keep."""
    for samples in range(start, stop, WIDE):
        solved = _from_centre(system, pattern, drive, work, centre, values, samples)
        _save(system, work, where(solved, SOLVED, UNSOLVED), state, samples)


@entry
def chord_within_limits(
    system: System,
    pattern: Pattern,
    drive: Drive,
    work: Work,
    centre: Centre,
    values: Floats,
    state: Floats,
    start: int,
    stop: int,
) -> None:
    """As ``chord``. Each time that generators go to their limits, every lane gets factors of its own."""
    for samples in range(start, stop, WIDE):
        solved = _from_centre(system, pattern, drive, work, centre, values, samples)
        for i in range(system.node.size):
            store(work.is_pq, i, load(system.is_pq, i))
        solved = _within_limits(system, pattern, work, solved)
        _save(system, work, where(solved, SOLVED, UNSOLVED), state, samples)


@step
def _within_limits(system: System, pattern: Pattern, work: Work, solved: Value) -> Value:
    """Take the solved lanes through the rounds of reactive limits; return those that stay solved."""
    active = hold_at_limits(system, work, solved)
    while any_lane(active):
        jacobian(system, work)
        factorise(pattern, work.blocks)
        solved *= _steps(system, pattern, work, work.blocks, work.is_pq, active)
        active = hold_at_limits(system, work, solved)
    return solved


@entry
def chord_with_changes(
    system: System,
    pattern: Pattern,
    drive: Drive,
    work: Work,
    centre: Centre,
    values: Floats,
    changes: Switched,
    state: Floats,
    chosen: Ints,
    renewals: int,
) -> None:
    """Solve consecutive samples that change the grid, each with factors of its own.

    The bits of ``renewals`` say before which steps the factors are found. Until then, the centre's serve.
    """
    for first in range(0, chosen.size, WIDE):
        samples = load(chosen, first)
        _start(system, drive, work, centre, values, samples)
        take_changes(system, changes, work, chosen[first : first + WIDE])
        solved, active = fill(work.slack, 0.0), fill(work.slack, 1.0)
        last = before_last = fill(work.slack, np.inf)
        for count in range(_CHORD_STEPS):
            error = _error(system, work, work.is_pq, active)
            solved = error < TOLERANCE
            active *= (1.0 - solved) * (error < _CHORD_GAIN * before_last)
            if not any_lane(active):
                break
            before_last, last = last, error
            if renewals >> count & 1:
                jacobian(system, work)
                factorise(pattern, work.blocks)
            if renewals & ((2 << count) - 1):
                substitute(pattern, work.blocks, work.x)
            else:
                substitute(pattern, centre.factors, work.x)
            advance(system, work, work.x, active)
        solved = _within_limits(system, pattern, work, solved * is_upright(system, work))
        _save(system, work, where(solved, SOLVED, UNSOLVED), state, samples)


@step
def _converge(system: System, pattern: Pattern, work: Work, active: Value, patience: int) -> Value:
    """Newton's method on the active lanes; return the lanes that now hold a solution."""
    solved = fill(work.slack, 0.0)
    last = fill(work.slack, np.inf)
    for count in range(NEWTON_STEPS):
        error = _error(system, work, work.is_pq, active)
        solved = error < TOLERANCE
        active *= (1.0 - solved) * (error < (last if count > patience else fill(work.slack, np.inf)))
        if not any_lane(active):
            break
        last = error
        jacobian(system, work)
        factorise(pattern, work.blocks)
        substitute(pattern, work.blocks, work.x)
        advance(system, work, work.x, active)
    return solved


@step
def _orientation(system: System, pattern: Pattern, work: Work) -> Value:
    """The sign of the Jacobian's determinant, which changes at the nose of the voltage curve."""
    jacobian(system, work)
    factorise(pattern, work.blocks)
    sign = fill(work.blocks, 1.0)
    for i in range(system.free):
        a, b, c, d = get(work.blocks, i)
        sign = where(a * d < b * c, 0.0 - sign, sign)
    return sign


@step
def _search(system: System, pattern: Pattern, work: Work, search: Search) -> Value:
    """Short Newton steps that switch buses on the way; return the lanes that end solved and within limits."""
    remember_unlimited(system, work)
    solved, active = fill(work.slack, 0.0), fill(work.slack, 1.0)
    _error(system, work, work.is_pq, solved)
    before = _orientation(system, pattern, work)
    for count in range(search.steps):
        error = _error(system, work, work.is_pq, active)
        balanced = active * (error < TOLERANCE)
        due = balanced if count % search.every else active
        changed = hold_at_limits(system, work, due)
        if search.regulating:
            changed = larger_size(changed, release_from_limits(system, work, due))
        solved += balanced * (1.0 - changed)
        active *= (1.0 - solved) * (error < np.inf)
        if not any_lane(active):
            break
        _error(system, work, work.is_pq, changed)
        jacobian(system, work)
        factorise(pattern, work.blocks)
        substitute(pattern, work.blocks, work.x)
        largest = fill(work.x, search.reach)
        for i in range(system.free):
            largest = larger_size(largest, load(work.x, 2 * i + 1))
        shorter = search.reach / largest
        for row in range(2 * system.free):
            store(work.x, row, load(work.x, row) * shorter)
        advance(system, work, work.x, active)
    if search.regulating:
        solved = where(before * _orientation(system, pattern, work) < 0.0, 0.0, solved)
    return solved


@entry
def newton(
    system: System,
    pattern: Pattern,
    drive: Drive,
    work: Work,
    values: Floats,
    changes: Switched,
    state: Floats,
    chosen: Ints,
    patience: int,
    keep_factors: bool,
    search: Search,
) -> None:
    """Solve the chosen samples, within their reactive limits, from the voltages that ``state`` holds.

    After ``patience`` steps a sample is given up as soon as its mismatch grows: an iteration that
    wanders can end on a low-voltage solution. ``keep_factors`` leaves the factorised Jacobian of the
    last solution in ``work.blocks``.
    """
    n = system.node.size
    for first in range(0, chosen.size, NARROW):
        samples: Rows = chosen[first : first + NARROW]
        for i in range(n):
            node = load(system.node, i)
            store(work.magnitude, i, read(state, node, samples, work.slack))
            store(work.voltage, 2 * i, read(state, n + node, samples, work.slack))
            store(work.voltage, 2 * i + 1, read(state, 2 * n + node, samples, work.slack))
        for b in range(system.heating.gain.size):
            set_factor(system.heating, work, b, read(state, 3 * n + b, samples, work.slack))
        store(work.slack, 0, read(state, len(state) - 2, samples, work.slack))
        _take_inputs(system, drive, work, values, samples)
        take_changes(system, changes, work, samples)

        solved = active = fill(work.slack, 1.0)
        if search.steps:
            solved = _search(system, pattern, work, search)
        else:
            while any_lane(active):
                solved *= _converge(system, pattern, work, active, patience)
                if patience < RUNPP_STEPS:  # not from runpp's own first guess
                    solved *= is_upright(system, work)
                active = hold_at_limits(system, work, solved)
        _save(system, work, where(solved, SOLVED, UNSOLVED), state, samples)
    if keep_factors:
        jacobian(system, work)
        factorise(pattern, work.blocks)
