"""Making pandapower's lines and transformers of the table of ``powsybl_branches``."""

import numpy as np
import pandapower as pp
import pandas as pd

from plflab._core.types import Complexes, Net
from plflab.io.networks.ratings import is_rating
from plflab.io.networks.transformer_charging import short_circuit_percent

# The share of the impedance that lies before the magnetising branch. It is 0, but pandapower divides by it.
_BEFORE = 1e-7


def add_branches(net: Net, rows: pd.DataFrame, split: bool) -> None:
    """A branch that is open at one end stays in service, with an open switch there.

    With ``split``, the ends of each transformer share its ``y1``.
    """
    rows = rows.assign(live=rows.on1 | rows.on2, share=0.5 * split * rows.magnetises)
    for name, chosen, add in (("line", rows.is_line, _add_lines), ("trafo", ~rows.is_line, _add_trafos)):
        if not (part := rows[chosen].reset_index(drop=True)).empty:
            add(net, part)
            net[name]["name"], net[name]["file_id"] = part.name, part.file_id.str.strip()
            net[name]["in_service"], net[name]["max_loading_percent"] = part.live, 100.0
            for end in "12":
                if len(cut := part[part.live & ~part[f"on{end}"]]):
                    buses, names = cut[f"bus{end}"].to_numpy(), (cut.name + f", end {end}").to_numpy()
                    pp.create_switches(net, buses, cut.index.to_numpy(), name[0], closed=False, name=names)


def _add_lines(net: Net, rows: pd.DataFrame) -> None:
    z, y1, y2 = (rows[column].to_numpy(complex) for column in ("z", "y1", "y2"))
    half = np.where(np.abs(y1) < np.abs(y2), y1, y2)
    ka = np.fmin(rows.ka1, rows.ka2)
    pp.create_lines_from_parameters(
        net,
        rows.bus1.to_numpy(),
        rows.bus2.to_numpy(),
        length_km=1.0,
        r_ohm_per_km=z.real,
        x_ohm_per_km=z.imag,
        c_nf_per_km=2 * half.imag / (2 * np.pi * net.f_hz) * 1e9,
        g_us_per_km=2 * half.real * 1e6,
        max_i_ka=ka.where(is_rating((np.sqrt(3) * ka * rows.kv1).to_numpy())).to_numpy(),
    )
    _add_shunts(net, rows, y1 - half, y2 - half)


def _add_trafos(net: Net, rows: pd.DataFrame) -> None:
    # The voltages of the two ends at the present tap are u1 and u2. Their ratio must be rho.
    factor = (1 + (rows.tap_pos - rows.tap_neutral) * rows.tap_step).fillna(1.0)
    u2 = rows.u2 * factor.where(rows.tap_end == 2, 1.0)
    u1 = u2 / rows.rho
    # Without a tap changer, a ratio off the rated one is a single step, as in a MATPOWER case.
    fixed, off = rows.tap_end.isna(), (u1 / rows.u1 - 1).round(12)
    vn1 = rows.u1.where(fixed, u1 / factor.where(rows.tap_end == 1, 1.0))

    limit = np.sqrt(3) * np.fmin(rows.ka1 * vn1, rows.ka2 * rows.u2)
    limit, rated = (mva.where(is_rating(mva.to_numpy(float))) for mva in (limit, rows.rated_s))
    sn_mva = rated.fillna(limit).fillna(net.sn_mva).to_numpy(float)
    base_ohm = u2.to_numpy() ** 2 / sn_mva
    z_pu, y1 = rows.z.to_numpy(complex) / base_ohm, rows.y1.to_numpy(complex)
    # pandapower's magnetising branch can only absorb.
    magnetising = (np.maximum(y1.real, 0) + 1j * np.minimum(y1.imag, 0)) * rows.magnetises.to_numpy()
    forward = (rows.kv1 >= rows.kv2).to_numpy()
    pp.create_transformers_from_parameters(
        net,
        hv_buses=np.where(forward, rows.bus1, rows.bus2),
        lv_buses=np.where(forward, rows.bus2, rows.bus1),
        sn_mva=sn_mva,
        vn_hv_kv=np.where(forward, vn1, rows.u2),
        vn_lv_kv=np.where(forward, rows.u2, vn1),
        vkr_percent=100 * z_pu.real,
        vk_percent=short_circuit_percent(z_pu),
        pfe_kw=1000 * magnetising.real * base_ohm * sn_mva,
        i0_percent=100 * np.abs(magnetising) * base_ohm,
        shift_degree=np.where(forward, -rows.alpha, rows.alpha) + 0.0,
        tap_side=np.where(forward == (rows.tap_end != 2), "hv", "lv").astype(object),
        tap_changer_type="Ratio",
        tap_neutral=rows.tap_neutral.fillna(0).to_numpy(),
        tap_pos=rows.tap_pos.fillna(np.sign(off)).to_numpy(),
        tap_step_percent=100 * rows.tap_step.fillna(off.abs()).to_numpy(),
        tap_min=rows.tap_min.to_numpy(),
        tap_max=rows.tap_max.to_numpy(),
    )
    net.trafo["df"] = limit.fillna(rated).to_numpy() / sn_mva
    if magnetising.any() and not rows.share.any():
        for part in ("resistance", "reactance"):
            net.trafo[f"leakage_{part}_ratio_hv"] = np.where(forward, _BEFORE, 1 - _BEFORE)
    moved = (y1 - magnetising) * rows.share.to_numpy()
    _add_shunts(net, rows, (y1 - magnetising - moved) * rows.rho.to_numpy() ** 2, rows.y2.to_numpy() + moved)


def _add_shunts(net: Net, rows: pd.DataFrame, *siemens: Complexes) -> None:
    """The admittances to earth, at each end, that the branch itself cannot have."""
    for end, y in zip("12", siemens, strict=True):
        mva = y * rows[f"kv{end}"].to_numpy() ** 2
        if (has := np.abs(mva) > 1e-6).any():
            pp.create_shunts(
                net,
                rows[f"bus{end}"].to_numpy()[has],
                p_mw=mva.real[has],
                q_mvar=-mva.imag[has],
                vn_kv=rows[f"kv{end}"].to_numpy()[has],
                name=("charging of " + rows.name + f", end {end}").to_numpy()[has],
                in_service=rows[f"on{end}"].to_numpy()[has],
            )
