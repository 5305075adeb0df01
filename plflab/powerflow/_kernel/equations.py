"""The AC load-flow equations, their Jacobian and the update of the voltages, for a block of samples.

Each bus has two equations (P, Q) and two unknowns (angle, relative change of magnitude). Where a
generator holds the voltage, the second equation reads "no change of magnitude", so a bus can switch
between the two kinds in one lane alone. With distributed slack, the reference bus keeps its P
equation, and the slack power takes the place of its angle.
"""

from plflab.powerflow._kernel.block_lu import get, put
from plflab.powerflow._kernel.compiler import inline, step
from plflab.powerflow._kernel.heat import Pair, add_to_jacobian, pair, times_conjugate
from plflab.powerflow._kernel.lanes import Rows, Value, fill, larger_size, load, store, where
from plflab.powerflow._kernel.switching import add_changes_to_jacobian
from plflab.powerflow._kernel.system import System, Work

_SET_POINT_SLOP = 1e-9  # pu; less than this is rounding


@inline
def injected(system: System, work: Work, i: int) -> tuple[Value, Value]:
    """The power that flows into the network at bus i: V conj(Y V)."""
    real = imag = fill(work.slack, 0.0)
    if work.current.size:
        real, imag = pair(work.current, i)
    for k in range(load(system.y_start, i), load(system.y_start, i + 1)):
        j = load(system.y_column, k)
        g, b = load(system.y, 2 * k), load(system.y, 2 * k + 1)
        e, f = load(work.voltage, 2 * j), load(work.voltage, 2 * j + 1)
        real, imag = real + g * e - b * f, imag + g * f + b * e
    e, f = load(work.voltage, 2 * i), load(work.voltage, 2 * i + 1)
    return e * real + f * imag, f * real - e * imag


@step
def mismatch(system: System, work: Work, is_pq: Rows) -> Value:
    """Put the missing power of each bus into ``work.x``, and return the largest, in per unit."""
    largest = fill(work.x, 0.0)
    for i in range(system.free):
        p, q = injected(system, work, i)
        p, q = load(work.power, 2 * i) - p, load(work.power, 2 * i + 1) - q
        if system.balancer >= 0:
            p += load(work.share, i) * load(work.slack, 0)
        if system.voltage_dependent:
            vm = load(work.magnitude, i)
            p_current, p_impedance, q_current, q_impedance = get(system.dependence, i)
            linear, square = vm - 1.0, vm * vm - 1.0
            p -= load(work.demand, 2 * i) * (p_current * linear + p_impedance * square)
            q -= load(work.demand, 2 * i + 1) * (q_current * linear + q_impedance * square)
        real, reactive = fill(work.x, p), fill(work.x, q) * load(is_pq, i)
        store(work.x, 2 * i, real)
        store(work.x, 2 * i + 1, reactive)
        largest = larger_size(larger_size(largest, real), reactive)
    return largest


@inline
def _rounded(like: Rows, number: Pair) -> Pair:
    return fill(like, number[0]), fill(like, number[1])


@step
def jacobian(system: System, work: Work) -> None:
    """Put the derivatives of each bus's power into ``work.blocks``, working in their precision."""
    blocks, zero = work.blocks, fill(work.blocks, 0.0)
    for k in range(system.fill_in.size):
        put(blocks, load(system.fill_in, k), zero, zero, zero, zero)
    for i in range(system.free):
        e_i, f_i = _rounded(blocks, pair(work.voltage, i))
        is_pq = fill(blocks, load(work.is_pq, i))
        p = q = zero
        if work.current.size:
            p, q = _rounded(blocks, times_conjugate((e_i, f_i), pair(work.current, i)))
        for k in range(load(system.y_start, i), load(system.y_start, i + 1)):
            j = load(system.y_column, k)
            g, b = load(system.y, 2 * k), load(system.y, 2 * k + 1)
            e, f = _rounded(blocks, pair(work.voltage, j))
            real, imag = g * e - b * f, g * f + b * e
            p_ij, q_ij = e_i * real + f_i * imag, f_i * real - e_i * imag
            p, q = p + p_ij, q + q_ij
            if j < system.free:
                put(blocks, load(system.y_slot, k), q_ij, p_ij, zero - p_ij * is_pq, q_ij * is_pq)
        p_angle, p_magnitude, q_angle, q_magnitude = get(blocks, i)
        p_magnitude, q_magnitude = p_magnitude + p, q_magnitude + q
        if system.voltage_dependent:
            vm = fill(blocks, load(work.magnitude, i))
            p_demand, q_demand = _rounded(blocks, pair(work.demand, i))
            p_current, p_impedance, q_current, q_impedance = get(system.dependence, i)
            p_magnitude += p_demand * vm * (p_current + 2.0 * p_impedance * vm)
            q_magnitude += q_demand * vm * (q_current + 2.0 * q_impedance * vm)
        put(blocks, i, p_angle - q, p_magnitude, q_angle + p * is_pq, where(is_pq, q_magnitude, 1.0))
    add_to_jacobian(system, work)
    add_changes_to_jacobian(system, work)
    for k in range(system.slack_slot.size):
        slot = load(system.slack_slot, k)
        store(blocks, 4 * slot, 0.0 - load(work.share, load(system.slack_bus, k)))
        store(blocks, 4 * slot + 2, zero)


@step
def advance(system: System, work: Work, x: Rows, active: Value) -> None:
    """Add the correction ``x`` to the voltages of the active lanes. The others keep every bit."""
    if system.balancer >= 0:
        store(work.slack, 0, load(work.slack, 0) + where(active, load(x, 2 * system.balancer), 0.0))
        store(x, 2 * system.balancer, 0.0)
    moving = fill(x, active)
    for i in range(system.free):
        # A Cayley rotation has exactly unit length and needs no sine or cosine.
        half = fill(work.slack, where(moving, 0.5 * load(x, 2 * i), 0.0))
        growth = 1.0 + fill(work.slack, where(moving, load(x, 2 * i + 1), 0.0))
        twice = (growth + growth) / (1.0 + half * half)
        cos, sin = twice - growth, twice * half
        e, f = load(work.voltage, 2 * i), load(work.voltage, 2 * i + 1)
        store(work.voltage, 2 * i, e * cos - f * sin)
        store(work.voltage, 2 * i + 1, e * sin + f * cos)
        store(work.magnitude, i, larger_size(fill(work.slack, 0.0), load(work.magnitude, i) * growth))


@inline
def _reactive_excess(system: System, work: Work, k: int) -> tuple[Value, Value]:
    """Whether the k-th bus with reactive limits breaks one, and which value it then has to keep."""
    i = load(system.limited, k)
    low, high = pair(work.q_range, k)
    generated = injected(system, work, i)[1] - load(work.power, 2 * i + 1)
    above = high < generated
    return where(above, 1.0, generated < low), where(above, high, low)


@step
def hold_at_limits(system: System, work: Work, solved: Value) -> Value:
    """Turn every generator bus that breaks a reactive limit into a load bus; return the lanes that changed.

    As in ``runpp``, all of them switch together and none switches back.
    """
    changed = fill(work.slack, 0.0)
    for k in range(system.limited.size):
        i = load(system.limited, k)
        broken, limit = _reactive_excess(system, work, k)
        switch = broken * solved * (1.0 - load(work.is_pq, i))
        store(work.is_pq, i, load(work.is_pq, i) + switch)
        store(work.power, 2 * i + 1, load(work.power, 2 * i + 1) + where(switch, limit, 0.0))
        if system.voltage_dependent:
            # runpp books a generator at its limit as negative demand of its bus.
            for row in (2 * i, 2 * i + 1):
                store(work.demand, row, where(switch, 0.0 - load(work.power, row), load(work.demand, row)))
        changed = larger_size(changed, switch)
    return changed


@step
def remember_unlimited(system: System, work: Work) -> None:
    """Keep what ``release_from_limits`` has to put back."""
    for k in range(system.limited.size):
        i = load(system.limited, k)
        p = q = fill(work.slack, 0.0)
        if system.voltage_dependent:
            p, q = pair(work.demand, i)
        put(work.unlimited, k, load(work.magnitude, i), load(work.power, 2 * i + 1), p, q)


@step
def release_from_limits(system: System, work: Work, lanes: Value) -> Value:
    """Let a bus hold its voltage again if that takes it off its limit; return the lanes that changed."""
    changed = fill(work.slack, 0.0)
    for k in range(system.limited.size):
        i, (low, high) = load(system.limited, k), pair(work.q_range, k)
        set_point, power, p, q = get(work.unlimited, k)
        vm, now = load(work.magnitude, i), load(work.power, 2 * i + 1)
        beyond = where(now - power < 0.5 * (low + high), set_point - vm, vm - set_point)
        switch = lanes * (low < high) * load(work.is_pq, i) * (fill(work.slack, _SET_POINT_SLOP) < beyond)
        store(work.is_pq, i, load(work.is_pq, i) - switch)
        store(work.power, 2 * i + 1, where(switch, power, now))
        store(work.magnitude, i, where(switch, set_point, vm))
        for row, demand in ((2 * i, p), (2 * i + 1, q)):
            store(work.voltage, row, load(work.voltage, row) * where(switch, set_point / vm, 1.0))
            if system.voltage_dependent:
                store(work.demand, row, where(switch, demand, load(work.demand, row)))
        changed = larger_size(changed, switch)
    return changed
