"""From a pandapower network to its ``SequenceNetworks``, through the internals of ``runpp_3ph``."""

import copy
from functools import partial

import numpy as np
import pandas as pd
from pandapower.auxiliary import _add_pf_options, _add_ppc_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from plflab._core.types import Bools, Net
from plflab.errors import warn
from plflab.powerflow._model.checks import check_network, check_steps
from plflab.powerflow._model.convert import fixed_power, need_finite
from plflab.powerflow._model.convert_branches import branch_admittances, branch_rows
from plflab.powerflow._model.labels import relabelled
from plflab.powerflow._model.refusals import modelled
from plflab.powerflow._model.stored_options import stored_options
from plflab.powerflow.three_phase.checks import NOT_CARRIED, windings, zero_sequence_percent
from plflab.powerflow.three_phase.sequences import SequenceNetworks

_ZERO_SEQUENCE_STAND_INS = {
    "line": dict.fromkeys(["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"], 1.0),
    "impedance": dict.fromkeys(["rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"], 1.0)
    | dict.fromkeys(["gf0_pu", "bf0_pu", "gt0_pu", "bt0_pu"], 0.0),
}


def sequence_networks(net: Net, own_matrix: Bools) -> SequenceNetworks:
    """Model a network as ``runpp_3ph`` does, without its sources. Lines with ``own_matrix`` get stand-ins."""
    check_network(net)
    for note in check_steps(net):
        warn(note)
    return modelled(net, partial(_sequence_networks, own_matrix=net.line.index[own_matrix]))


def _sequence_networks(net: Net, own_matrix: pd.Index) -> SequenceNetworks:
    work, stored = copy.deepcopy(relabelled(net)), stored_options(net)
    for table in (*NOT_CARRIED, "bus_dc", "line_dc", "load_dc", "source_dc"):  # none is in service
        work[table] = work[table].iloc[:0]
    work.switch = work.switch[work.switch.et != "t3"]
    # pandapower wants these of every row, also where they have no effect.
    for table, columns in _ZERO_SEQUENCE_STAND_INS.items():
        work[table][list(columns)] = work[table].reindex(columns=list(columns)).astype(float).fillna(columns)
    # It multiplies these admittances by 3, where it should divide.
    work.impedance[[f"{part}{end}{zero}_pu" for part in "gb" for end in "ft" for zero in ("", "0")]] /= 9
    trafo = work.trafo
    trafo["vector_group"] = windings(trafo)
    trafo["vk0_percent"], trafo["vkr0_percent"] = zero_sequence_percent(trafo)
    if "si0_hv_partial" in trafo:  # pandapower divides by the share of each side
        trafo["si0_hv_partial"] = trafo.si0_hv_partial.clip(1e-9, 1 - 1e-9)
    # It puts these ohms on the base of three phases, not of one, and scales a Yzn's admittance by sn_mva.
    for table, column in (("switch", "z_ohm"), ("trafo", "rn_ohm"), ("trafo", "xn_ohm")):
        if column in work[table]:
            work[table][column] = 3 * work[table][column].astype(float)
    work.sn_mva = 1.0
    work.line.loc[net.line.index.isin(own_matrix), ["r0_ohm_per_km", "x0_ohm_per_km"]] = 1.0
    work._options = {}
    _add_ppc_options(
        work,
        calculate_voltage_angles=True,
        trafo_model=stored.get("trafo_model", "t"),
        check_connectivity=True,
        mode="pf_3ph",
        switch_rx_ratio=stored.get("switch_rx_ratio", 2.0),
        neglect_open_switch_branches=stored.get("neglect_open_switch_branches", False),
        init_vm_pu="flat",
        init_va_degree="flat",
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
        voltage_depend_loads=False,
    )
    _add_pf_options(work, 1e-8, "current", numba=False, ac=True, algorithm="nr", max_iteration=30)
    (ppc, ppci), (_, zero) = _pd2ppc(work, sequence=1), _pd2ppc(work, sequence=0)
    bus, size = ppci["bus"], len(ppci["bus"])
    ends = ppc["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64).T
    node = work._pd2ppc_lookups["bus"][work.bus.index.to_numpy(np.int64)]
    sequences = SequenceNetworks(
        node=np.where(node < size, node, -1),
        base_kv=bus[:, idx_bus.BASE_KV],
        ends=np.where(ends < size, ends, -1),
        branch=np.array([branch_admittances(each).T.reshape(-1, 2, 2) for each in (zero, ppci)])
        * ppci["baseMVA"],
        shift_degree=ppc["branch"][:, idx_brch.SHIFT].real,
        shunt=bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS],
        rows=branch_rows(work),
        fixed_power=fixed_power(work),
    )
    need_finite(sequences.branch, sequences.shunt, sequences.fixed_power["motor"])
    return sequences
