"""Giving a pandapower transformer the charging of MATPOWER's pi model of a branch."""

import numpy as np

from plflab._core.types import Complexes, Floats, Ints, Net


def add_charging(net: Net, trafos: Ints, charging_mvar: Floats) -> None:
    """Give transformers the reactive power that they generate at 1 pu, in place of any that they had."""
    net.trafo.loc[trafos, ["pfe_kw", "i0_percent"]] = 0.0
    inductive, capacitive = charging_mvar < 0, charging_mvar > 0
    if inductive.any():
        _magnetise(net, trafos[inductive], charging_mvar[inductive])
    if capacitive.any():
        _add_shunts(net, trafos[capacitive], charging_mvar[capacitive])


def short_circuit_percent(z_pu: Complexes) -> Floats:
    """``vk_percent`` of an impedance. pandapower takes the sign of the reactance from it."""
    return np.where(z_pu.imag < 0, -100, 100) * np.abs(z_pu)


def _magnetise(net: Net, trafos: Ints, charging_mvar: Floats) -> None:
    """pandapower models a transformer as a T, so it gets the T that is equivalent to the pi."""
    rows = net.trafo.loc[trafos]
    vk, vkr, sn_mva = (rows[column].to_numpy() for column in ("vk_percent", "vkr_percent", "sn_mva"))
    z = (vkr + 1j * np.sign(vk) * np.sqrt(vk**2 - vkr**2)) / 100
    y = 1j * charging_mvar / sn_mva
    z, y = z / (1 + z * y / 4), y * (1 + z * y / 4)
    net.trafo.loc[trafos, "vk_percent"] = short_circuit_percent(z)
    net.trafo.loc[trafos, "vkr_percent"] = 100 * z.real
    net.trafo.loc[trafos, "i0_percent"] = 100 * np.abs(y)
    net.trafo.loc[trafos, "pfe_kw"] = 1000 * y.real * sn_mva


def _add_shunts(net: Net, trafos: Ints, charging_mvar: Floats) -> None:
    """pandapower's magnetising branch is always inductive, so each half of the charging becomes a shunt."""
    import pandapower as pp

    rows = net.trafo.loc[trafos]
    ratio = 1 + (rows.tap_pos * rows.tap_step_percent).fillna(0).to_numpy() / 100
    for side in ("hv", "lv"):
        # The half at the tapped end lies behind the tap, so it sees the bus voltage over the ratio.
        seen = np.where(rows.tap_side == side, 1 / ratio, 1)
        buses = rows[f"{side}_bus"].to_numpy()
        pp.create_shunts(
            net,
            buses,
            q_mvar=-charging_mvar / 2 * seen**2,
            vn_kv=net.bus.vn_kv.loc[buses].to_numpy(),
            name=[f"charging of trafo {trafo}, {side} side" for trafo in trafos],
            in_service=rows.in_service.to_numpy(),
        )
