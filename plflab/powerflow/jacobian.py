"""How a solved load flow responds to its inputs, to first order (Prusty 2019, eq. 4.1 and appendix E).

The unknowns are each node's angle and the logarithm of its voltage, each conductor's k, and the distributed
slack power. Differentiating the equations F(unknowns, inputs) = 0 gives J · d unknowns = -dF/d inputs.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from plflab._core.types import Bools, Complexes, Floats
from plflab.errors import NoSolutionError
from plflab.powerflow._model.grid import Grid, State
from plflab.powerflow._model.injections import Injections

_diagonal = sparse.diags_array


def state_response(
    grid: Grid, injections: Injections, terms: Floats, state: State, changes: Floats, traditional: bool
) -> Floats:
    """Eq. 4.1: Δx = JM1⁻¹ Δy = K1 Δy, the change of the first sample's state x.

    Each column of ``changes`` is one change Δy of that sample's ``terms``. A generator at its reactive limit
    stays there. In the traditional model every generator keeps its Q.
    """
    n, column = grid.size, state.array[:, 0]
    vm, voltage, k = column[:n], column[n : 2 * n] + 1j * column[2 * n : 3 * n], column[3 * n : -2]
    set_point = np.full(n, np.nan)
    set_point[grid.units.node] = grid.units.vm_pu
    set_point[injections.setpoint_node] = terms[injections.setpoint_source]
    holds_voltage: Bools = grid.is_reference | (
        ~grid.is_pq & (abs(vm - set_point) < 1e-12) & (not traditional)
    )

    # Voltage-dependent demand: the factor on it, and how the demand itself grows with the logarithm of vm
    current, impedance = grid.dependence[:, [0, 2]], grid.dependence[:, [1, 3]]
    factor = 1 + current * (vm[:, None] - 1) + impedance * (vm[:, None] ** 2 - 1)
    demand = (injections.fixed_demand + injections.demand @ terms).reshape(n, 2)
    growth = demand * (current * vm[:, None] + 2 * impedance * vm[:, None] ** 2)
    jacobian = _jacobian(grid, voltage, k, growth[:, 0] + 1j * growth[:, 1])

    power = (injections.generation - _diagonal(factor.ravel()) @ injections.demand) @ changes
    wanted = np.vstack([power[::2], power[1::2], injections.ambient @ changes])
    response = np.zeros((2 * n + k.size + 1, changes.shape[1]))
    held = holds_voltage[injections.setpoint_node]
    nodes = injections.setpoint_node[held]
    response[n + nodes] = changes[injections.setpoint_source[held]] / vm[nodes, None]

    distributed = grid.slack_share is not None
    fixed_angle = np.arange(n) == np.argmax(grid.is_reference) if distributed else grid.is_reference
    conductors = np.ones(k.size, bool)
    unknown = np.r_[~fixed_angle, ~holds_voltage, conductors, distributed]
    equation = np.r_[~fixed_angle | distributed, ~holds_voltage, conductors]
    if unknown.any():
        try:
            factors = splu(jacobian[equation][:, unknown].tocsc())
        except RuntimeError as error:
            raise NoSolutionError(
                "The base case is at the point of collapse, so it has no sensitivities."
            ) from error
        response[unknown] = factors.solve((wanted - jacobian @ response)[equation])

    angle, log_vm, rest = np.split(response, [n, 2 * n])
    change = voltage[:, None] * (log_vm + 1j * angle)
    return np.vstack([vm[:, None] * log_vm, change.real, change.imag, rest, np.zeros(changes.shape[1])])


def _jacobian(grid: Grid, voltage: Complexes, k: Floats, growth: Complexes) -> sparse.csr_array:
    """JM1 of eq. 4.1 for all nodes: rows P, Q and heat balance, columns angle, log vm, k and slack power."""
    n, ybus, at_voltage = grid.size, grid.ybus, _diagonal(voltage)
    power_by_k = sparse.csr_array((n, k.size), dtype=complex)
    heat_by_voltage = sparse.csr_array((k.size, n), dtype=complex)
    heat_by_k = sparse.csr_array((k.size, k.size))
    if (conductors := grid.conductors) is not None and k.size:
        # From the voltages to those across the conductors
        across_of = grid.node_ends.admittance[:, n:].conj().T
        series, branch = conductors.series, conductors.branch
        cold, per_factor = series.impedance[branch], series.per_factor[branch]
        y, across = 1 / (cold + per_factor * (k - 1)), across_of @ voltage
        ybus = ybus + across_of.conj().T @ _diagonal(y - 1 / cold) @ across_of
        power_by_k = at_voltage @ (across_of.conj().T @ _diagonal(-(y**2) * per_factor * across)).conj()
        gain = conductors.gain * abs(y) ** 2
        heat_by_voltage = _diagonal(-2 * gain * k * across.conj()) @ across_of @ at_voltage
        heat_by_k = _diagonal(1 - gain * abs(across) ** 2 * (1 - 2 * k * (y * per_factor).real))

    own, coupled = _diagonal(voltage * (ybus @ voltage).conj()), at_voltage @ (ybus @ at_voltage).conj()
    share = np.zeros(n) if grid.slack_share is None else grid.slack_share
    by_angle, by_magnitude = 1j * (own - coupled), own + coupled + _diagonal(growth)
    power = sparse.hstack([by_angle, by_magnitude, power_by_k, sparse.csr_array(-share[:, None])])
    heat_by_slack = sparse.csr_array((k.size, 1))
    heat = sparse.hstack([-heat_by_voltage.imag, heat_by_voltage.real, heat_by_k, heat_by_slack])
    return sparse.csr_array(sparse.vstack([power.real, power.imag, heat]))
