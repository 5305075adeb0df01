"""From a pandapower network to a ``Grid``, its balanced model.

Only this module and ``convert_three_phase`` touch pandapower's internals.
"""

import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from pandapower.auxiliary import _add_auxiliary_elements, _init_runpp_options
from pandapower.build_branch import _calc_trafo3w_parameter, _calc_trafo_parameter
from pandapower.build_bus import _get_motor_pq, _get_symmetric_pq_of_unsymetric_element
from pandapower.build_gen import _calculate_qmin_qmax_from_q_capability_characteristics
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeBdc import makeBdc
from pandapower.pypower.makeYbus import branch_vectors
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from plflab._core.rows import flagged
from plflab._core.types import Bools, Complexes, Floats, Ints, Net
from plflab.errors import PlflabError
from plflab.powerflow._model.checks import STEPPED, check_network
from plflab.powerflow._model.conductors import SeriesImpedances, find_conductors
from plflab.powerflow._model.grid import AT_A_BUS, Ends, Grid, Units
from plflab.powerflow._model.labels import relabelled
from plflab.powerflow._model.ports import PORT, Ports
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


def branch_rows(work: Net) -> dict[str, slice]:
    """Where each table's branches are among all branches."""
    return {table: slice(*span) for table, span in work._pd2ppc_lookups["branch"].items()}


def branch_admittances(ppci: dict) -> Complexes:
    """(from-from, from-to, to-from and to-to, branches), in per unit."""
    live = ppci["internal"]["branch_is"]
    y = np.zeros((4, live.size), complex)
    y[np.ix_([3, 0, 1, 2], live)] = branch_vectors(ppci["branch"], live.sum())
    return y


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
    y, series = branch_admittances(ppci), _series(work, ppc, ppci["internal"]["branch_is"])
    from_ends, to_ends = _ends(ppc, y, size)
    shunts = sparse.diags_array((bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / base_mva)
    ybus = shunts + sum(_incidence(ends.node, size).T @ ends.admittance for ends in (from_ends, to_ends))
    node_ends = Ends(
        np.arange(size), bus[:, idx_bus.BASE_KV], sparse.csr_array(ybus), np.full(size, -1), None
    )
    conductors = None
    if thermal is not None:
        conductors = find_conductors(net, thermal, series)
        at_from, at_to = conductors.coupling(True), conductors.coupling(False)
        at_nodes = _incidence(from_ends.node, size).T @ at_from + _incidence(to_ends.node, size).T @ at_to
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
    shunt_power = _shunt_power(work, ppc)
    ports = np.zeros(series.live.size + len(net.shunt), PORT)
    ports["element"], ports["conductor"] = np.arange(len(ports)), -1
    branches, shunt_ports = np.split(ports, [series.live.size])
    _fill(branches, ppc, y, series)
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
        set_steps=partial(_set_steps, work, ppc),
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


def _incidence(node: Ints, size: int, values: Complexes | Floats | None = None) -> sparse.csr_array:
    rows = np.flatnonzero(node >= 0)
    data = np.ones(rows.size) if values is None else values[rows]
    return sparse.csr_array((data, (rows, node[rows])), shape=(node.size, size))


def _ends(ppc: dict, y: Complexes, size: int) -> tuple[Ends, Ends]:
    buses = ppc["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64).T
    first, second = np.where(buses < size, buses, -1)
    base_kv = ppc["bus"][:, idx_bus.BASE_KV][buses]
    at_from, at_to = (_incidence(first, size, y[k]) + _incidence(second, size, y[k + 1]) for k in (0, 2))
    branch = np.arange(first.size)
    return Ends(first, base_kv[0], at_from, branch, 0), Ends(second, base_kv[1], at_to, branch, 1)


def _fill(ports: Ports, ppc: dict, y: Complexes, series: SeriesImpedances) -> None:
    """A branch that is not live keeps harmless numbers, since its own may be missing."""
    ports["y"] = np.where(series.live, y, 0).T
    ports["shift"] = -ppc["branch"][:, idx_brch.SHIFT].real
    for name in ("impedance", "per_factor", "inverse_tap"):
        ports[name] = np.where(series.live, getattr(series, name), 1)


def _set_steps(work: Net, ppc: dict, ports: Ports, table: str, rows: Ints, steps: dict[str, Floats]) -> None:
    """Let pandapower model a table that has one row for each pair of an element and its steps."""
    work = copy.copy(work)
    work[table] = frame = work[table].iloc[rows].assign(**steps).reset_index(drop=True)
    name, flag, column = STEPPED[table]
    ports = ports.reshape(-1)
    if table == "shunt":
        ports["y"][:, 0] = _stepped_power(work, ppc).conj() / ppc["baseMVA"]
        return
    frame[flag] = flagged(frame, flag)  # pandapower warns where it is missing
    if frame[flag].any():  # pandapower looks up one position for each characteristic
        own = pd.DataFrame({"id_characteristic": frame.id_characteristic_table, "step": frame[column]})
        found = own.reset_index().merge(work[name], on=["id_characteristic", "step"])
        work[name] = found.assign(id_characteristic=found["index"])
        frame["id_characteristic_table"] = frame.index
    lookups = work._pd2ppc_lookups | {"branch": {table: (0, ports.size)}}
    if table == "trafo3w":
        lookups["aux"] = {table: lookups["aux"][table][rows]}
    work["_pd2ppc_lookups"] = lookups
    ppc = ppc | {"branch": np.zeros((ports.size, ppc["branch"].shape[1]))}
    with np.errstate(
        invalid="ignore", divide="ignore"
    ):  # an impossible tap gives a sample without a solution
        (_calc_trafo_parameter if table == "trafo" else _calc_trafo3w_parameter)(work, ppc)
        y = np.array(branch_vectors(ppc["branch"], ports.size))[[1, 2, 3, 0]]
        _fill(ports, ppc, y, _series(work, ppc, ports["on"]))


def _series(work: Net, ppc: dict, live: Bools) -> SeriesImpedances:
    branch = ppc["branch"].real
    rows = branch_rows(work)
    impedance = branch[:, idx_brch.BR_R] + 1j * branch[:, idx_brch.BR_X]
    # A transformer's T model, with z in series and y across, is a π model with z + z² y / 4 in series.
    y = (branch[:, idx_brch.BR_G] + 1j * branch[:, idx_brch.BR_B]) * (work._options["trafo_model"] == "t")
    y[rows.get("line", slice(0, 0))] = 0
    z = 2 * impedance / (1 + np.sqrt(1 + impedance * y))
    tap = np.where(branch[:, idx_brch.TAP] == 0, 1, branch[:, idx_brch.TAP])
    from_node, to_node = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.int64).T
    return SeriesImpedances(
        rows=rows,
        live=live,
        from_node=from_node,
        to_node=to_node,
        impedance=impedance,
        per_factor=z.real * (1 + z * y / 2),
        inverse_tap=np.exp(-1j * np.radians(branch[:, idx_brch.SHIFT])) / tap,
        base_ka=ppc["baseMVA"] / (np.sqrt(3) * ppc["bus"][to_node, idx_bus.BASE_KV]),
    )


def solved_series(work: Net) -> tuple[SeriesImpedances, Complexes]:
    """After ``runpp``: the series impedances, and the voltage across each."""
    ppc = work._ppc
    voltage = ppc["bus"][:, idx_bus.VM] * np.exp(1j * np.radians(ppc["bus"][:, idx_bus.VA]))
    live = ppc["internal"].get("branch_is", np.zeros(len(ppc["branch"]), bool))
    series = _series(work, ppc, live)
    return series, voltage[series.from_node] * series.inverse_tap - voltage[series.to_node]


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


def _stepped_power(work: Net, ppc: dict) -> Complexes:
    shunt = work.shunt
    stepped = ((shunt.p_mw + 1j * shunt.q_mvar) * shunt.step).to_numpy(complex)
    if (listed := flagged(shunt, "step_dependency_table")).any():
        steps = work.shunt_characteristic_table.set_index(["id_characteristic", "step"])
        found = steps.loc[list(zip(shunt.id_characteristic_table[listed], shunt.step[listed], strict=True))]
        stepped[listed] = found.p_mw + 1j * found.q_mvar
    base_kv = ppc["bus"][work._pd2ppc_lookups["bus"][shunt.bus.to_numpy(np.int64)], idx_bus.BASE_KV]
    return np.asarray(stepped * (base_kv / shunt.vn_kv.to_numpy(float)) ** 2)


def _shunt_power(work: Net, ppc: dict) -> dict[str, Complexes]:
    power = {"shunt": _stepped_power(work, ppc)}
    for table in ("ward", "xward"):
        power[table] = (work[table].pz_mw + 1j * work[table].qz_mvar).to_numpy(complex)
    return {table: values * work._is_elements[table] for table, values in power.items()}
