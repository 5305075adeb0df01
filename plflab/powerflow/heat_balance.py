"""The steady-state heat balance of a branch, step by step (Prusty 2019, eqs 3.1 to 3.8).

Temperatures are in °C, and currents in per unit. The size of a branch's resistance cancels out of the
balance. So its state is the ratio k = R / R_ref, where R_ref is the resistance at the reference temperature.
The compiled solver meets the same balance inside its Newton steps.
"""

import numpy as np

from plflab._core.types import Floats


def resistance_ratio(temperature_c: Floats | float, reference_c: Floats, constant_c: Floats) -> Floats:
    """Eq. 3.1: k = R / R_ref = (T + T_F) / (T_ref + T_F), where T_F is the metal's temperature constant."""
    return (temperature_c + constant_c) / (reference_c + constant_c)


def temperature(ratio: Floats, reference_c: Floats, constant_c: Floats) -> Floats:
    """Eq. 3.1, solved for the temperature: T = k (T_ref + T_F) - T_F."""
    return ratio * (reference_c + constant_c) - constant_c


def loss(resistance: Floats | float, current: Floats) -> Floats:
    """Eq. 3.7: P_loss = g (|V_i|² + |V_j|² - 2 |V_i| |V_j| cos δ_ij), which is R |I|².

    I is the current through the series impedance. Written with I, the loss also holds behind a tap changer.
    """
    return resistance * current**2


def hot_resistance(worst_ambient_c: Floats, rated_rise_c: Floats, constant_c: Floats) -> Floats:
    """Eq. 3.6: R_hot = ρ (T_worst_ambient + T_rated_rise + T_F), returned in units of ρ.

    Here ρ = R_ref / (T_ref + T_F) is the resistance that the branch gains with each °C.
    """
    return worst_ambient_c + rated_rise_c + constant_c


def thermal_resistance(rated_rise_c: Floats, rated_current: Floats, hot_resistance: Floats) -> Floats:
    """Eq. 3.4: R_θ = T_rated_rise / P_rated, where P_rated = I_rated² R_hot (eq. 3.5).

    With R_hot in units of ρ, this returns R_θ ρ. The solvers call that number the gain.
    """
    return rated_rise_c / loss(hot_resistance, rated_current)


def steady_state(ambient_ratio: Floats, gain: Floats, current: Floats) -> Floats:
    """Eq. 3.2: T = T_amb + R_θ P_loss, solved for k. Eqs 3.3 and 3.8 are the same balance, rearranged.

    With eqs 3.1 and 3.7 it becomes k = k_amb + gain · k |I|², where k_amb is k at the ambient temperature.
    No finite k can carry a current with gain |I|² ≥ 1. That is thermal runaway, and k is then made huge.
    """
    return ambient_ratio / np.maximum(1 - gain * current**2, 1e-9)
