"""Distribution feeders for three-phase studies. A bus's label is its published number."""

import numpy as np
import pandapower as pp
import pandas as pd

from plflab._core.installation import shipped
from plflab._core.types import Net

# Neither feeder gives a source impedance, so theirs is next to nothing.
_STIFF = {"s_sc_max_mva": 1e7, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}
_KM_A_MILE, _KM_A_FOOT = 1.609344, 0.0003048

# The phases; the upper triangle of the impedance in Ω/mile, row by row; the cables' capacitance in nF/mile
_CONFIGURATIONS = {
    601: ("abc", [0.3465 + 1.0179j, 0.156 + 0.5017j, 0.158 + 0.4236j,
                  0.3375 + 1.0478j, 0.1535 + 0.3849j, 0.3414 + 1.0348j], 0),
    602: ("abc", [0.7526 + 1.1814j, 0.158 + 0.4236j, 0.156 + 0.5017j,
                  0.7475 + 1.1983j, 0.1535 + 0.3849j, 0.7436 + 1.2112j], 0),
    603: ("bc", [1.3294 + 1.3471j, 0.2066 + 0.4591j, 1.3238 + 1.3569j], 0),
    604: ("ac", [1.3238 + 1.3569j, 0.2066 + 0.4591j, 1.3294 + 1.3471j], 0),
    605: ("c", [1.3292 + 1.3475j], 0),
    606: ("abc", [0.7982 + 0.4463j, 0.3192 + 0.0328j, 0.2849 - 0.0143j,
                  0.7891 + 0.4041j, 0.3192 + 0.0328j, 0.7982 + 0.4463j], 257),
    607: ("a", [1.3425 + 0.5124j], 236),
}  # fmt: skip
# The ends, the configuration and the length in feet. Bus 670 carries the load that is spread along 632-671.
_LINES = [
    (650, 632, 601, 2000), (632, 670, 601, 667), (670, 671, 601, 1333), (671, 680, 601, 1000),
    (632, 633, 602, 500), (632, 645, 603, 500), (645, 646, 603, 300), (692, 675, 606, 500),
    (671, 684, 604, 300), (684, 611, 605, 300), (684, 652, 607, 800),
]  # fmt: skip
# The bus, the connection, the power in kVA on a, b and c (ab, bc and ca), and what it holds constant
_LOADS = [
    (671, "delta", [385 + 220j] * 3, "power"),
    (634, "wye", [160 + 110j, 120 + 90j, 120 + 90j], "power"),
    (645, "wye", [0, 170 + 125j, 0], "power"),
    (646, "delta", [0, 230 + 132j, 0], "impedance"),
    (692, "delta", [0, 0, 170 + 151j], "current"),
    (675, "wye", [485 + 190j, 68 + 60j, 290 + 212j], "power"),
    (611, "wye", [0, 0, 170 + 80j], "current"),
    (652, "wye", [128 + 86j, 0, 0], "impedance"),
    (670, "wye", [17 + 10j, 66 + 38j, 117 + 68j], "power"),
    (675, "wye", [-200j] * 3, "impedance"),
    (611, "wye", [0, 0, -100j], "impedance"),
]
_PLACES = {
    650: (2, 3.3), 632: (2, 2.5), 670: (2, 2), 671: (2, 1), 680: (2, 0), 633: (3.3, 2.5), 634: (4, 2.5),
    645: (1, 2.5), 646: (0, 2.5), 692: (2.7, 1), 675: (4, 1), 684: (1, 1), 611: (0, 1), 652: (1, 0),
}  # fmt: skip


def case69() -> Net:
    """Baran and Wu (1989).

    It has no zero-sequence data, so the lines' is taken to be their positive sequence.
    """
    table, net = pd.read_csv(shipped("data") / "networks" / "case69.csv"), pp.create_empty_network("case69")
    pp.create_buses(net, 69, 12.66, index=range(1, 70), min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 1, **_STIFF)
    first, second, r, x = (table[name].to_numpy() for name in ("from_bus", "to_bus", "r_ohm", "x_ohm"))
    pp.create_lines_from_parameters(net, first, second, 1.0, r, x, 0.0, np.nan)
    net.line = net.line.assign(r0_ohm_per_km=r, x0_ohm_per_km=x, c0_nf_per_km=0.0)
    bus, p, q = table.loc[table.p_to_bus_kw > 0, ["to_bus", "p_to_bus_kw", "q_to_bus_kvar"]].to_numpy().T
    pp.create_loads(net, bus.astype(int), p / 1000, q / 1000)
    return net


def ieee13() -> Net:
    """Bus 650 is the far side of the regulators, which stay at their published taps of 10, 8 and 11."""
    net = pp.create_empty_network("IEEE 13-node feeder", f_hz=60)
    for bus, place in sorted(_PLACES.items()):
        pp.create_bus(net, 0.48 if bus == 634 else 4.16, index=bus, geodata=place)
    pp.create_ext_grid(net, 650, **_STIFF)
    net.ext_grid[["ratio_a", "ratio_b", "ratio_c"]] = 1 + 0.00625 * np.array([[10, 8, 11]])
    pp.create_switch(net, 671, 692, "b")
    vk = np.hypot(1.1, 2)
    zero = {"vk0_percent": vk, "vkr0_percent": 1.1, "mag0_percent": 1e12, "mag0_rx": 0, "si0_hv_partial": 0.5}
    pp.create_transformer_from_parameters(
        net, 633, 634, 0.5, 4.16, 0.48, 1.1, vk, 0, 0, vector_group="YNyn", **zero
    )
    for first, second, code, feet in _LINES:
        _add_line(net, first, second, feet * _KM_A_FOOT, *_CONFIGURATIONS[code])
    for bus, connection, kva, constant in _LOADS:
        power = np.array(kva) / 1000
        row = pp.create_asymmetric_load(
            net,
            bus,
            *power.real,
            *power.imag,
            type=connection,
            name=f"{'load' if power.real.any() else 'capacitor'} {bus}",
        )
        for kind, letter in (("impedance", "z"), ("current", "i")):
            columns = [f"const_{letter}_p_percent", f"const_{letter}_q_percent"]
            net.asymmetric_load.loc[row, columns] = 100.0 * (constant == kind)
    return net


def _add_line(
    net: Net, first: int, second: int, km: float, phases: str, ohm: list[complex], nf: float
) -> None:
    pairs = [i + j for number, i in enumerate(phases) for j in phases[number:]]
    z, own = np.array(ohm) / _KM_A_MILE, np.array([pair[0] == pair[1] for pair in pairs])
    balanced = z[own].mean() - (z[~own].mean() if len(phases) > 1 else 0)  # what a balanced load flow reads
    row = pp.create_line_from_parameters(
        net, first, second, km, balanced.real, balanced.imag, nf / _KM_A_MILE, np.nan
    )
    for pair, each, diagonal in zip(pairs, z, own, strict=True):
        columns = [f"r_{pair}_ohm_per_km", f"x_{pair}_ohm_per_km", f"c_{pair}_nf_per_km"]
        net.line.loc[row, columns] = each.real, each.imag, diagonal * nf / _KM_A_MILE


def repair_reactive_loads(net: Net) -> None:
    """Give the European LV feeder's houses their power factor of 0.95.

    pandapower has a thousandth of their reactive power on phases B and C.
    """
    loads = net.asymmetric_load
    for phase in "bc":
        loads[f"q_{phase}_mvar"] = loads[f"p_{phase}_mw"] * np.tan(np.arccos(0.95))
