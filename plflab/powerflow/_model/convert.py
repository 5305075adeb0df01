"""From a pandapower network to a ``Grid``, its balanced model.

Only the three ``convert`` modules touch pandapower's internals.
"""

import copy
from dataclasses import replace
from functools import partial

import numpy as np
from pandapower.auxiliary import _add_auxiliary_elements, _init_runpp_options
from pandapower.build_bus import _get_motor_pq, _get_symmetric_pq_of_unsymetric_element
from pandapower.build_gen import _calculate_qmin_qmax_from_q_capability_characteristics
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeBdc import makeBdc
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from plflab._core.rows import flagged
from plflab._core.types import Complexes, Floats, Ints, Net
from plflab.errors import PlflabError
from plflab.powerflow._model.checks import check_network
from plflab.powerflow._model.conductors import find_conductors
from plflab.powerflow._model.convert_branches import (
    branch_admittances,
    branch_ends,
    branch_rows,
    fill_ports,
    incidence,
    series_impedances,
    set_steps,
    shunt_powers,
)
from plflab.powerflow._model.grid import AT_A_BUS, Ends, Grid, Units
from plflab.powerflow._model.labels import relabelled
from plflab.powerflow._model.ports import PORT
from plflab.powerflow._model.refusals import modelled
from plflab.powerflow._model.stored_options import stored_options
from plflab.powerflow.options import Options
from plflab.powerflow.thermal import Thermal

_WITH_OWN_EQUATIONS = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc")
_UNLIMITED_MVAR = 1e9


class NotCompilable(Exception):
    """The compiled solver cannot model this case. The message says why."""


def build_grid(net: Net, options: Options) -> Grid:
    """Model a network as ``runpp`` does, with the options stored in ``net.user_pf_options``."""
    check_network(net)
    grid = modelled(net, partial(_build_grid, options=options, start=True))
    if np.isfinite(grid.start_vm + grid.start_va).all():
        return grid
    return modelled(net, partial(_build_grid, options=options, start=False))  # stored voltages have gaps


def _build_grid(net: Net, options: Options, start: bool) -> Grid:
    # pandapower replaces tables and adds private entries, but apart from these it edits no table.
    work = relabelled(net)
    for table in ("gen", "shunt", "vsc"):
        work[table] = work[table].copy()
    work.user_pf_options = stored_options(net, start)
    _set_options(work, options)
    for option in ("tdpf", "consider_line_temperature"):
        if options.thermal is not None and work._options[option]:
            raise PlflabError(f"net.user_pf_options sets {option}, a second thermal model; use only one.")
    _refuse_what_needs_runpp(work)
    # pandapower's own slack shares fail on extended wards once buses are fused or isolated.
    distributed, work._options["distributed_slack"] = work._options["distributed_slack"], False
    _add_auxiliary_elements(work)
    lookups = ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc")
    work._pd2ppc_lookups = {name: np.zeros(0, np.int64) for name in lookups}
    ppc, ppci = _pd2ppc(work)
    grid = _grid(net, work, ppc, ppci, distributed, options.thermal)
    need_finite(grid.ybus.data, grid.demand, grid.dependence, grid.units.p_mw)
    return grid


def need_finite(*arrays: Complexes | Floats) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("one of its parameters is missing or impossible")


def with_curves_as_limits(net: Net) -> Net:
    """A shallow copy whose reactive limits are those of the capability curves, at the present real powers."""
    work = copy.copy(net)
    for table in _with_curves(net):
        limits = net[table].reindex(columns=["min_q_mvar", "max_q_mvar"]).astype(float)
        if "q_capability_characteristic" in net:
            limits.update(_calculate_qmin_qmax_from_q_capability_characteristics(net, table))
        work[table] = net[table].assign(**limits, reactive_capability_curve=False)
    work.pop("q_capability_characteristic", None)
    return work


def _with_curves(net: Net) -> list[str]:
    return [table for table in ("gen", "sgen") if flagged(net[table], "reactive_capability_curve").any()]


def _set_options(work: Net, options: Options) -> None:
    passed = {"numba": False, "lightsim2grid": False, "algorithm": "nr", "recycle": None}
    passed |= options.for_runpp()
    defaults: dict[str, object] = {
        "calculate_voltage_angles": True,
        "init": "auto",
        "max_iteration": "auto",
        "tolerance_mva": 1e-8,
        "trafo_model": "t",
        "trafo_loading": "current",
        "enforce_p_lims": False,
        "enforce_q_lims": False,
        "check_connectivity": True,
        "voltage_depend_loads": True,
    }
    if not any(str(option).startswith("init") for option in work.user_pf_options):
        # pandapower's own starting magnitude, whose six queries would take as long as the rest of the model
        sources = (work.ext_grid, work.gen)
        defaults["init_vm_pu"] = float(
            np.mean([vm for each in sources for vm in each.vm_pu.to_numpy()[each.in_service.to_numpy()]])
        )
    _init_runpp_options(work, **{**defaults, **passed}, passed_parameters=passed)


def _refuse_what_needs_runpp(work: Net) -> None:
    for table in _WITH_OWN_EQUATIONS:
        if len(work[table]):
            raise NotCompilable(f"the network has elements in net.{table}")
    for option in ("tdpf", "enforce_p_lims", "consider_line_temperature"):
        if work._options[option]:
            raise NotCompilable(f"net.user_pf_options sets {option}")
    if work._options["enforce_q_lims"] and (tables := _with_curves(work)):
        raise NotCompilable(f"net.{tables[0]} has reactive capability curves")


def _grid(net: Net, work: Net, ppc: dict, ppci: dict, distributed: bool, thermal: Thermal | None) -> Grid:
    options, lookups, base_mva = work._options, work._pd2ppc_lookups, float(ppci["baseMVA"])
    bus, size = ppci["bus"], len(ppci["bus"])

    def nodes(buses: Ints) -> Ints:
        found = lookups["bus"][np.asarray(buses, dtype=np.int64)]
        return np.where(found < size, found, -1)

    node = {table: nodes(work[table].bus.to_numpy()[: len(net[table])]) for table in AT_A_BUS}
    node["bus"] = nodes(work.bus.index)
    running = {table: work._is_elements[table][: len(net[table])] for table in AT_A_BUS}
    units, unit = _units(net, work, ppci)
    y, series = branch_admittances(ppci), series_impedances(work, ppc, ppci["internal"]["branch_is"])
    from_ends, to_ends = branch_ends(ppc, y, size)
    shunts = sparse.diags_array((bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / base_mva)
    ybus = shunts + sum(incidence(ends.node, size).T @ ends.admittance for ends in (from_ends, to_ends))
    node_ends = Ends(
        np.arange(size), bus[:, idx_bus.BASE_KV], sparse.csr_array(ybus), np.full(size, -1), None
    )
    conductors = None
    if thermal is not None:
        conductors = find_conductors(net, thermal, series)
        at_from, at_to = conductors.coupling(True), conductors.coupling(False)
        at_nodes = incidence(from_ends.node, size).T @ at_from + incidence(to_ends.node, size).T @ at_to
        from_ends, to_ends, node_ends = (
            replace(ends, admittance=sparse.hstack([ends.admittance, extra], "csr"))
            for ends, extra in ((from_ends, at_from), (to_ends, at_to), (node_ends, at_nodes))
        )

    start_vm = bus[:, idx_bus.VM].copy()
    start_vm[units.node] = units.vm_pu
    dc_matrix, dc_offset = None, np.zeros(size)
    if options["init_va_degree"] == "dc":
        branch = ppci["branch"].copy()
        resistive = branch[:, idx_brch.BR_X] == 0
        branch[resistive, idx_brch.BR_X] = branch[resistive, idx_brch.BR_R]  # good enough for a first guess
        matrix, _, shift, *_ = makeBdc(bus, branch)
        dc_matrix, dc_offset = sparse.csr_array(matrix.real), shift.real + bus[:, idx_bus.GS] / base_mva
    dependence = bus[:, [idx_bus.CID_P, idx_bus.CZD_P, idx_bus.CID_Q, idx_bus.CZD_Q]]
    shunt_power = shunt_powers(work, ppc)
    ports = np.zeros(series.live.size + len(net.shunt), PORT)
    ports["element"], ports["conductor"] = np.arange(len(ports)), -1
    branches, shunt_ports = np.split(ports, [series.live.size])
    fill_ports(branches, ppc, y, series)
    branches["node"], branches["on"] = np.c_[from_ends.node, to_ends.node], series.live
    shunt_ports["node"], shunt_ports["on"] = node["shunt"][:, None], running["shunt"]
    shunt_ports["y"][:, 0] = shunt_power["shunt"].conj() / base_mva
    shunt_ports["impedance"] = shunt_ports["inverse_tap"] = 1
    if conductors is not None:
        ports["conductor"][conductors.branch] = np.arange(conductors.size)
    return Grid(
        net=net,
        base_mva=base_mva,
        enforce_q_lims=bool(options["enforce_q_lims"]),
        voltage_dependent_loads=bool(options["voltage_depend_loads"]),
        loading_by_power=options["trafo_loading"] == "power",
        ybus=sparse.csr_array(ybus),
        is_reference=bus[:, idx_bus.BUS_TYPE] == idx_bus.REF,
        is_pq=bus[:, idx_bus.BUS_TYPE] == idx_bus.PQ,
        demand=(bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / base_mva,
        dependence=dependence,
        slack_share=_slack_share(net, units, unit, node["xward"], ybus) if distributed else None,
        start_vm=start_vm,
        start_va=np.radians(bus[:, idx_bus.VA]),
        dc_matrix=dc_matrix,
        dc_offset=dc_offset,
        units=units,
        from_ends=from_ends,
        to_ends=to_ends,
        node_ends=node_ends,
        conductors=conductors,
        ports=ports,
        set_steps=partial(set_steps, work, ppc),
        node=node,
        running=running,
        unit=unit,
        fixed_power=fixed_power(work),
        shunt_power=shunt_power,
        branches=branch_rows(work),
        impedance_switches=np.flatnonzero(work.get("_impedance_bb_switches", [])),
    )


def _units(net: Net, work: Net, ppci: dict) -> tuple[Units, dict[str, Ints]]:
    gen = ppci["gen"]
    q_min, q_max = gen[:, [idx_gen.QMIN, idx_gen.QMAX]].clip(-_UNLIMITED_MVAR, _UNLIMITED_MVAR).T
    unit = {}
    for table in ("ext_grid", "gen", "xward"):
        unit[table] = np.full(len(work[table]), -1)
        unit[table][work._is_elements[table]] = np.arange(*work._gen_order.get(table, (0, 0)))
    # Each DC line has added two generators, that of its receiving end first.
    unit["gen"], ends = np.split(unit["gen"], [len(net.gen)])
    unit["dcline_to"], unit["dcline_from"] = ends[::2], ends[1::2]
    units = Units(
        node=gen[:, idx_gen.GEN_BUS].astype(np.int64),
        p_mw=gen[:, idx_gen.PG],
        vm_pu=gen[:, idx_gen.VG],
        q_min_mvar=q_min,
        q_max_mvar=q_max,
        is_reference=np.isin(np.arange(len(gen)), ppci["internal"]["ref_gens"]),
        slack_weight=gen[:, idx_gen.SL_FAC],
    )
    return units, unit


def _slack_share(
    net: Net, units: Units, unit: dict[str, Ints], xward_node: Ints, ybus: sparse.csr_array
) -> Floats:
    weight, xward_unit = units.slack_weight, unit["xward"]
    for table in ("ext_grid", "gen", "xward"):
        if (rows := np.flatnonzero((unit[table] >= 0) & ~np.isfinite(weight[unit[table]]))).size:
            raise PlflabError(
                f"{table} {net[table].index[rows[0]]} has slack_weight = {weight[unit[table][rows[0]]]}; for "
                "distributed slack, give it a positive number if it takes part, or else 0."
            )
    if not weight.sum() > 0:
        raise PlflabError(
            f"The slack weights add up to {weight.sum():g}; for distributed slack, give the external grids "
            "and generators that take part a positive slack_weight, and the others 0."
        )
    if (islands := connected_components(abs(ybus), directed=False)[0]) > 1:
        raise PlflabError(
            f"The network has {islands} energised islands, and distributed slack needs one; solve each alone."
        )
    node = units.node.copy()
    node[xward_unit[xward_unit >= 0]] = xward_node[xward_unit >= 0]  # its bus takes the share, not its source
    return np.bincount(node, weight, ybus.shape[0]) / weight.sum()


def fixed_power(work: Net) -> dict[str, Complexes]:
    power = {}
    for table in ("motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward"):
        frame = work[table]
        if frame.empty:
            p = q = np.zeros(0)
        elif table == "motor":
            p, q = _get_motor_pq(work)
        elif table.endswith("ward"):
            p, q = frame[["ps_mw", "qs_mvar"]].to_numpy(float).T * work._is_elements[table]
        else:
            p, q = _get_symmetric_pq_of_unsymetric_element(work, table)
        power[table] = np.asarray(p + 1j * q, complex)
    return power
