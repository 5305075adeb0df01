"""The heat balance inside the compiled iterations. heat_balance.py derives it.

Ybus keeps the reference resistances. What a warmer conductor carries less is added as a current at its
two buses, so that only those currents differ between the lanes. A conductor's k is no unknown of the
linear system: it takes one Newton step of its own after each change of the voltages, and the Jacobian
accounts for that response.
"""

from plflab.powerflow._kernel.block_lu import get, put
from plflab.powerflow._kernel.compiler import inline, step
from plflab.powerflow._kernel.cooling import cooling
from plflab.powerflow._kernel.lanes import Rows, Value, fill, larger_size, load, store, where
from plflab.powerflow._kernel.system import Heating, System, Work

Pair = tuple[Value, Value]  # a complex number


@inline
def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def times_conjugate(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@inline
def pair(rows: Rows, i: int) -> Pair:
    return load(rows, 2 * i), load(rows, 2 * i + 1)


@inline
def _own(work: Work, fixed: Rows, b: int, part: int) -> Pair:
    """A constant of conductor b: from its ``series_circuits`` if samples change it, or else the fixed one."""
    if work.series.size:
        return pair(work.series, 5 * b + part)
    real, imag = pair(fixed, b)
    return fill(work.slack, real), fill(work.slack, imag)


@inline
def _at_to_end(work: Work, b: int, value: Pair) -> Pair:
    """A voltage or current of that end, or zero where the conductor is parted from it."""
    if work.series.size:
        closed = load(work.series, 10 * b + 8)
        return value[0] * closed, value[1] * closed
    return value


@inline
def admittance(impedance: Pair, per_factor: Pair, k: Value) -> Pair:
    (r, x), (dr, dx) = impedance, per_factor
    r, x = (r - dr) + dr * k, (x - dx) + dx * k
    inverse = 1.0 / (r * r + x * x)
    return r * inverse, 0.0 - x * inverse


@inline
def minus(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


@inline
def _voltages(heating: Heating, work: Work, b: int) -> tuple[Pair, Pair, Pair]:
    """At the two sides of the impedance, and across it."""
    first = times(pair(work.voltage, load(heating.from_bus, b)), _own(work, heating.inverse_tap, b, 0))
    second = _at_to_end(work, b, pair(work.voltage, load(heating.to_bus, b)))
    return first, second, minus(first, second)


@inline
def _balance(
    heating: Heating, work: Work, b: int, k: Value, y: Pair, across: Pair
) -> tuple[Value, Value, Value]:
    """How far k is above what the heat balance asks for, the derivative of that by k, and the gain at k.

    An overhead line's balance is (k - k_amb) H = gain k |I|² + sun. It is divided by H after it has been
    differentiated, which keeps Newton's steps safe in still air, where H rises steeply from k_amb.
    """
    gain, idle, rising = load(work.gain, b), load(work.ambient, b), fill(work.slack, 1.0)
    line = load(heating.cooled, b)
    if line >= 0:
        conductance, growth, sun = cooling(heating.cooling, work.weather, line, k, idle)
        inverse = 1.0 / conductance
        gain, idle, rising = gain * inverse, idle + sun * inverse, 1.0 + growth * inverse
    warming = gain * (y[0] * y[0] + y[1] * y[1]) * (across[0] * across[0] + across[1] * across[1])
    # A warmer conductor draws less current.
    choking = 2.0 * k * times(y, _own(work, heating.per_factor, b, 3))[0]
    return k - idle - warming * k, rising - warming * (1.0 - choking), gain


@inline
def add(rows: Rows, i: int, value: Pair) -> None:
    store(rows, 2 * i, load(rows, 2 * i) + value[0])
    store(rows, 2 * i + 1, load(rows, 2 * i + 1) + value[1])


@step
def warm_up(heating: Heating, work: Work, active: Value) -> Value:
    """Let the active lanes' k follow the voltages, add the extra currents; return the largest imbalance."""
    largest = fill(work.slack, 0.0)
    for b in range(heating.gain.size):
        across = _voltages(heating, work, b)[2]
        k = load(work.factor, b)
        excess, slope, _ = _balance(heating, work, b, k, pair(work.admittance, b), across)
        # Past runaway the equations have a root with a negative resistance. Bounded steps miss it.
        wanted = k - excess / where(slope < 0.05, 0.05, slope)
        k = where(active, where(wanted < 0.5 * k, 0.5 * k, where(2.0 * k < wanted, 2.0 * k, wanted)), k)
        y = set_factor(heating, work, b, k)
        largest = larger_size(largest, _balance(heating, work, b, k, y, across)[0])
        current = times(minus(y, _own(work, heating.admittance, b, 2)), across)
        inverse_tap = _own(work, heating.inverse_tap, b, 0)
        add(work.current, load(heating.from_bus, b), times_conjugate(current, inverse_tap))
        add(work.current, load(heating.to_bus, b), _at_to_end(work, b, (0.0 - current[0], 0.0 - current[1])))
    return largest


@inline
def set_factor(heating: Heating, work: Work, b: int, k: Value) -> Pair:
    """Keep k with the admittance that goes with it, and return that."""
    y = admittance(_own(work, heating.impedance, b, 1), _own(work, heating.per_factor, b, 3), k)
    store(work.factor, b, k)
    store(work.admittance, 2 * b, y[0])
    store(work.admittance, 2 * b + 1, y[1])
    return y


@step
def is_intact(heating: Heating, work: Work) -> Value:
    """Whether every conductor is below its melting point."""
    intact = fill(work.slack, 1.0)
    for b in range(heating.gain.size):
        intact *= load(work.factor, b) < load(heating.melting, b)
    return intact


@step
def add_to_jacobian(system: System, work: Work) -> None:
    """Add the derivatives of the extra currents' power: at a fixed k, and through the response of k."""
    heating = system.heating
    for b in range(heating.gain.size):
        first, second, across = _voltages(heating, work, b)
        k, y = load(work.factor, b), pair(work.admittance, b)
        extra = minus(y, _own(work, heating.admittance, b, 2))
        _, slope, gain = _balance(heating, work, b, k, y, across)
        # Twice the change of k with the squared voltage across, times minus the change of the current with k
        response = 2.0 * gain * k * (y[0] * y[0] + y[1] * y[1]) / where(slope < 0.05, 0.05, slope)
        shed = times(times(times(y, y), _own(work, heating.per_factor, b, 3)), across)
        shed = shed[0] * response, shed[1] * response
        sides = first, (0.0 - second[0], 0.0 - second[1])  # the voltage across is their sum
        buses = load(heating.from_bus, b), load(heating.to_bus, b)
        for i in range(2):
            for j in range(2):
                if buses[i] < system.free and buses[j] < system.free:
                    p, q = times_conjugate(sides[i], times(extra, sides[j]))
                    p_shed, q_shed = times_conjugate(sides[i], shed)
                    by_magnitude, by_angle = times_conjugate(across, sides[j])
                    is_pq, slot = load(work.is_pq, buses[i]), load(heating.slot, 4 * b + 2 * i + j)
                    p_angle, p_magnitude, q_angle, q_magnitude = get(work.blocks, slot)
                    put(
                        work.blocks,
                        slot,
                        p_angle + q - p_shed * by_angle,
                        p_magnitude + p - p_shed * by_magnitude,
                        q_angle - (p + q_shed * by_angle) * is_pq,
                        q_magnitude + (q - q_shed * by_magnitude) * is_pq,
                    )
