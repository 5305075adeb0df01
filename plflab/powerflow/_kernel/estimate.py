"""Chord steps in single precision, which bring a block of samples near its solutions at half the cost.

Each voltage is the central one times 1 + d. With the central powers S and the terms W_ij = V_i conj(Y_ij V_j)
that they are the sum of, the power of bus i is exactly

    |1 + d_i|² S_i + (1 + d_i) Σ_j W_ij conj(d_j - d_i).

No large terms cancel in its change, so seven digits go a long way. The outcome is only a starting point:
the steps in double precision that follow decide what is a solution.
"""

from typing import NamedTuple

import numpy as np

from plflab._core.types import Floats
from plflab.powerflow._kernel.block_lu import substitute
from plflab.powerflow._kernel.compiler import step
from plflab.powerflow._kernel.heat import pair
from plflab.powerflow._kernel.lanes import Rows, Value, any_lane, fill, larger_size, load, store, where
from plflab.powerflow._kernel.ordering import Indices, Pattern, indices
from plflab.powerflow._kernel.system import Drive, System, Work, interleaved

_STEPS = 12
# What a step leaves of the mismatch: the guess for the first step, and the most that is worth another
_FIRST_GAIN, _POOREST_GAIN = 0.1, 0.5
_ROUNDING = 3e-8  # the typical relative error of a number in single precision
_NEAR = 3e-8  # a mismatch below this may well be within the tolerance, which only double precision can tell


class Centre(NamedTuple):
    """The solution that all samples start from. Complex numbers have their two parts in turn."""

    state: Floats  # a column of ``grid.State``
    factors: Rows  # of its Jacobian, in single precision like S and W
    can_estimate: bool
    exact_power: Floats
    power: Rows
    term_start: Indices  # W by rows, without its diagonal
    term_column: Indices
    term: Rows
    noise: Rows  # the mismatch that rounding a bus's angle can cause, for each radian


def pack_centre(system: System, drive: Drive, state: Floats, factors: Floats) -> Centre:
    n = system.node.size
    voltage = (state[n : 2 * n] + 1j * state[2 * n : 3 * n])[system.node]
    row = np.repeat(np.arange(system.free), np.diff(system.y_start))
    term = voltage[row] * (system.y.view(complex) * voltage[system.y_column]).conj()
    power = interleaved(
        np.bincount(row, term.real, system.free) + 1j * np.bincount(row, term.imag, system.free)
    )
    mutual = row != system.y_column
    # The formula above knows only fixed admittances, powers and set-points.
    more = system.heating.gain.size, system.voltage_dependent, system.balancer >= 0, drive.setpoint_bus.size
    return Centre(
        state=state,
        factors=factors.astype(np.float32),
        can_estimate=not any(more),
        exact_power=power,
        power=power.astype(np.float32),
        term_start=indices(np.searchsorted(row[mutual], np.arange(system.free + 1))),
        term_column=indices(system.y_column[mutual]),
        term=interleaved(term[mutual]).astype(np.float32),
        noise=(_ROUNDING * np.bincount(row[mutual], abs(term[mutual]), system.free)).astype(np.float32),
    )


@step
def _move(system: System, centre: Centre, work: Work, active: Value) -> Value:
    """Add the correction in ``work.x`` to those before it, and set d as ``advance`` would for their sum.

    Return the mismatch below which single precision has done what it can.
    """
    floor = fill(work.x, _NEAR)
    for i in range(system.free):
        angle = load(work.total, 2 * i) + where(active, load(work.x, 2 * i), 0.0)
        growth = load(work.total, 2 * i + 1) + where(active, load(work.x, 2 * i + 1), 0.0)
        store(work.total, 2 * i, angle)
        store(work.total, 2 * i + 1, growth)
        half = 0.5 * angle
        sin = (angle + angle * growth) / (1.0 + half * half)
        store(work.deviation, 2 * i, growth - half * sin)
        store(work.deviation, 2 * i + 1, sin)
        floor = larger_size(floor, load(centre.noise, i) * angle)
    return floor


@step
def _mismatch(system: System, centre: Centre, work: Work) -> Value:
    largest = fill(work.x, 0.0)
    for i in range(system.free):
        e_i, f_i = pair(work.deviation, i)
        real = imag = fill(work.x, 0.0)
        for k in range(load(centre.term_start, i), load(centre.term_start, i + 1)):
            e, f = pair(work.deviation, load(centre.term_column, k))
            e, f = e - e_i, f - f_i
            p, q = pair(centre.term, k)
            real, imag = real + p * e + q * f, imag + q * e - p * f
        growth = load(work.total, 2 * i + 1)
        square = growth * (2.0 + growth)
        p, q = pair(work.wanted, i)
        p = p - square * load(centre.power, 2 * i) - real - e_i * real + f_i * imag
        q = q - square * load(centre.power, 2 * i + 1) - imag - e_i * imag - f_i * real
        q *= load(system.is_pq, i)
        store(work.x, 2 * i, p)
        store(work.x, 2 * i + 1, q)
        largest = larger_size(larger_size(largest, p), q)
    return largest


@step
def estimate(system: System, pattern: Pattern, centre: Centre, work: Work) -> None:
    """Put the correction of the central voltages into ``work.total``.

    Each lane goes on until its next mismatch would be lost in rounding, or its steps stop gaining.
    """
    error = fill(work.x, 0.0)
    for i in range(system.free):
        p = fill(work.x, load(work.power, 2 * i) - load(centre.exact_power, 2 * i))
        q = fill(work.x, load(work.power, 2 * i + 1) - load(centre.exact_power, 2 * i + 1))
        q *= load(system.is_pq, i)
        for row, value in ((2 * i, p), (2 * i + 1, q)):
            store(work.wanted, row, value)
            store(work.x, row, value)
            store(work.total, row, 0.0)
            error = larger_size(error, value)
    active, gain = fill(work.x, 1.0), fill(work.x, _FIRST_GAIN)
    for _ in range(_STEPS):
        substitute(pattern, centre.factors, work.x)
        floor = _move(system, centre, work, active)
        active *= (floor < gain * error) * (gain < _POOREST_GAIN)
        if not any_lane(active):
            break
        last, error = error, _mismatch(system, centre, work)
        gain = error / last
