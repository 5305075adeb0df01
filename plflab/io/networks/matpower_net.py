"""Making the pandapower network whose load flow is that of a MATPOWER case.

pandapower's own converter is not used: it turns a transformer round and leaves the tap behind, makes
its charging inductive, and lets a unit that is out of service decide a bus's voltage.

MATPOWER starts from the voltages in the file, and runpp from a DC load flow. Nearly always both reach
the same solution, and the network keeps runpp's default, which still works after it is edited.
"""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from plflab._core.types import Floats, Ints, Net
from plflab.errors import PlflabError, first_few
from plflab.io.networks.matpower_case import ISOLATED, PV, REFERENCE, Case
from plflab.io.networks.pandapower_calls import empty_network
from plflab.io.networks.ratings import is_rating
from plflab.io.networks.transformer_charging import add_charging, short_circuit_percent

# A DC load flow leaves all losses to the slack bus. On a large grid that can turn the angles so far that
# Newton's method diverges or, as on case13659pegase, reaches a solution that no grid would run at.
_FAR_DEGREES = 90.0


def _choose_start(net: Net, case: Case) -> None:
    """Make runpp start as MATPOWER does if a DC load flow would be impossible or misleading."""
    if ((case.branch.x == 0) & (case.branch.status == 1)).any() or _dc_angles_are_far(net, case):
        vm_pu = case.bus.Vm.where(case.bus.Vm > 0, 1.0)
        net.res_bus = net.res_bus.reindex(net.bus.index)
        net.res_bus["vm_pu"], net.res_bus["va_degree"] = vm_pu.to_numpy(), case.bus.Va.to_numpy()
        pp.set_user_pf_options(net, init="results")


def _dc_angles_are_far(net: Net, case: Case) -> bool:
    if case.bus.Va.nunique() <= 2:  # the file holds no solution to compare with
        return False
    trial = copy.deepcopy(net)
    pp.rundcpp(trial)
    return bool((np.abs(trial.res_bus.va_degree.to_numpy() - case.bus.Va.to_numpy()) > _FAR_DEGREES).any())


# Per-unit results do not depend on this voltage, which stands in where a case gives none.
_ASSUMED_KV = 100.0
# pandapower allocates arrays as long as the highest bus label.
_HIGHEST_LABEL = 10_000_000


def to_net(case: Case, name: str, notes: list[str]) -> Net:
    """The network. Elements are named by their bus number or their row in the case."""
    net = empty_network(name, case.base_mva)
    _add_buses(net, case)
    setpoints = _add_units(net, case)
    _add_branches(net, case)
    if len(case.dcline):
        _add_dc_lines(net, case, setpoints, notes)
    _choose_start(net, case)
    return net


def _at(case: Case, numbers: pd.Series) -> Ints:
    """The positions of buses in the bus matrix, and so in ``net.bus``."""
    return np.asarray(pd.Index(case.bus.bus_i).get_indexer(numbers))


def _limit(values: pd.Series) -> Floats:
    """pandapower writes NaN where MATPOWER has an infinite limit."""
    return np.where(np.isfinite(values), values, np.nan)


def _add_buses(net: Net, case: Case) -> None:
    bus = case.bus
    numbers = bus.bus_i.to_numpy(dtype=np.int64)
    labels = numbers if numbers.max() <= _HIGHEST_LABEL else np.arange(len(bus))
    pp.create_buses(
        net,
        len(bus),
        index=labels,
        name=numbers,
        vn_kv=_base_kv(case),
        zone=bus.zone.to_numpy(),
        in_service=(bus.type != ISOLATED).to_numpy(),
    )
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = _limit(bus.Vmin), _limit(bus.Vmax)
    net.bus["area"] = bus.area.to_numpy()
    if (bus.baseKV == 0).any():
        net.bus["vn_kv_assumed"] = (bus.baseKV == 0).to_numpy()
    if case.bus_names:
        net.bus["description"] = [name.strip() for name in case.bus_names]

    has = ((bus.Pd != 0) | (bus.Qd != 0)).to_numpy()
    if has.any():
        pp.create_loads(net, labels[has], bus.Pd[has].to_numpy(), bus.Qd[has].to_numpy(), name=numbers[has])
    has = ((bus.Gs != 0) | (bus.Bs != 0)).to_numpy()
    if has.any():
        pp.create_shunts(
            net,
            labels[has],
            p_mw=bus.Gs[has].to_numpy(),
            q_mvar=-bus.Bs[has].to_numpy(),
            vn_kv=net.bus.vn_kv.to_numpy()[has],
            name=numbers[has],
        )


def _base_kv(case: Case) -> Floats:
    """Base voltages. A bus that has none takes the highest of those that lines join it to."""
    kv = case.bus.baseKV.to_numpy()
    lines = case.branch[(case.branch.ratio == 0) & (case.branch.angle == 0)]
    ends = _at(case, lines.fbus), _at(case, lines.tbus)
    _, group = connected_components(
        coo_array((np.ones(len(lines)), ends), shape=(len(kv),) * 2), directed=False
    )
    nearby = pd.Series(kv).groupby(group).transform("max").to_numpy()
    return np.where(kv > 0, kv, np.where(nearby > 0, nearby, _ASSUMED_KV))


def _add_units(net: Net, case: Case) -> pd.Series:
    """Add the generators by the rules of MATPOWER's runpf, and return the held voltages by bus number."""
    gen = case.gen
    at = _at(case, gen.bus)
    kind = case.bus.type.to_numpy()[at]
    regulating = np.isin(kind, [PV, REFERENCE])
    running = (gen.status > 0).to_numpy() & (kind != ISOLATED)
    holding = gen[regulating & running]
    if holding.empty:
        raise PlflabError(
            f"{case.path} has no generator in service on a bus of type 2 or 3; put one on a reference bus."
        )
    # Where the units of a bus disagree, the last one in service sets the voltage.
    last = holding.drop_duplicates("bus", keep="last")
    case.refuse("gen", "Vg", last.Vg <= 0, "give a positive voltage set-point")
    setpoints = last.set_index("bus").Vg
    vm_pu = gen.bus.map(setpoints).fillna(gen.Vg).to_numpy()

    # The first running unit of a reference bus is its slack. Failing that, the first PV bus steps in.
    on_reference = running & (kind == REFERENCE)
    if not on_reference.any():
        on_reference = running & (at == at[regulating & running].min())
    slack = on_reference & ~gen.bus.where(on_reference).duplicated().to_numpy()

    buses = net.bus.index.to_numpy()[at]
    names = np.array([f"gen {row}" for row in gen.index], dtype=object)
    for unit in np.flatnonzero(slack):
        pp.create_ext_grid(net, buses[unit], vm_pu[unit], case.bus.Va.iloc[at[unit]], name=names[unit])
    p_mw, q_mvar = gen.Pg.to_numpy(), gen.Qg.to_numpy()
    sn_mva = _limit(gen.mBase.where(gen.mBase > 0))
    pv, pq = regulating & ~slack, ~regulating
    if pv.any():
        pp.create_gens(
            net, buses[pv], p_mw[pv], vm_pu[pv], sn_mva=sn_mva[pv], name=names[pv], in_service=running[pv]
        )
    if pq.any():
        pp.create_sgens(
            net, buses[pq], p_mw[pq], q_mvar[pq], sn_mva=sn_mva[pq], name=names[pq], in_service=running[pq]
        )
    limits = {"min_p_mw": gen.Pmin, "max_p_mw": gen.Pmax, "min_q_mvar": gen.Qmin, "max_q_mvar": gen.Qmax}
    for table, chosen in (("ext_grid", slack), ("gen", pv), ("sgen", pq)):
        for column, values in limits.items():
            net[table][column] = _limit(values)[chosen]
    share_reactive_power(net)
    return setpoints


def share_reactive_power(net: Net) -> None:
    """Move the reactive range of a slack with other units on its bus to a generator without real power.

    pandapower shares a bus's reactive power by the units' ranges, as MATPOWER does, but gives an external
    grid no range. That now supplies only what reactive limits leave over, which breaks its own limits of 0.
    """
    ranges = ["min_q_mvar", "max_q_mvar"]
    for label, grid in net.ext_grid.iterrows():
        others = net.gen[net.gen.in_service & (net.gen.bus == grid.bus)]
        # Where no unit has a range the shares are equal, also an external grid's.
        if len(others) and (
            grid.min_q_mvar != grid.max_q_mvar or any(others.min_q_mvar != others.max_q_mvar)
        ):
            unit = pp.create_gen(net, grid.bus, 0.0, grid.vm_pu, name=grid["name"])
            net.gen.loc[unit, [*ranges, "min_p_mw", "max_p_mw"]] = [*grid[ranges], 0.0, 0.0]
            net.ext_grid.loc[label, ranges] = 0.0


def _add_branches(net: Net, case: Case) -> None:
    start, end = net.bus.iloc[_at(case, case.branch.fbus)], net.bus.iloc[_at(case, case.branch.tbus)]
    branch = case.branch.assign(
        from_bus=start.index,
        to_bus=end.index,
        from_kv=start.vn_kv.to_numpy(),
        to_kv=end.vn_kv.to_numpy(),
        # pandapower would keep a line to a dead bus charged from its other end; MATPOWER drops it.
        live=(case.branch.status == 1) & start.in_service.to_numpy() & end.in_service.to_numpy(),
        rating=case.branch.rateA.where(is_rating(case.branch.rateA.to_numpy())),
        label=[f"branch {row}" for row in case.branch.index],
    )
    is_line = (branch.from_kv == branch.to_kv) & branch.ratio.isin([0, 1]) & (branch.angle == 0)
    if is_line.any():
        _add_lines(net, branch[is_line])
    if not is_line.all():
        _add_transformers(net, branch[~is_line])


def _add_lines(net: Net, rows: pd.DataFrame) -> None:
    base_ohm = rows.from_kv**2 / net.sn_mva
    pp.create_lines_from_parameters(
        net,
        rows.from_bus.to_numpy(),
        rows.to_bus.to_numpy(),
        length_km=1.0,
        r_ohm_per_km=(rows.r * base_ohm).to_numpy(),
        x_ohm_per_km=(rows.x * base_ohm).to_numpy(),
        c_nf_per_km=(rows.b / base_ohm / (2 * np.pi * net.f_hz) * 1e9).to_numpy(),
        max_i_ka=(rows.rating / rows.from_kv / np.sqrt(3)).to_numpy(),
        max_loading_percent=100.0,
        name=rows.label.to_numpy(),
        in_service=rows.live.to_numpy(),
    )


def _add_transformers(net: Net, rows: pd.DataFrame) -> None:
    """MATPOWER's tap and phase shift are at the from end, whichever end has the higher voltage."""
    forward = (rows.from_kv >= rows.to_kv).to_numpy()
    sn_mva = rows.rating.fillna(net.sn_mva).to_numpy()
    z_pu = (rows.r + 1j * rows.x).to_numpy() * sn_mva / net.sn_mva
    off_nominal = rows.ratio.replace(0, 1).to_numpy() - 1
    trafos = pp.create_transformers_from_parameters(
        net,
        hv_buses=np.where(forward, rows.from_bus, rows.to_bus),
        lv_buses=np.where(forward, rows.to_bus, rows.from_bus),
        sn_mva=sn_mva,
        vn_hv_kv=np.maximum(rows.from_kv, rows.to_kv).to_numpy(),
        vn_lv_kv=np.minimum(rows.from_kv, rows.to_kv).to_numpy(),
        vkr_percent=100 * z_pu.real,
        vk_percent=short_circuit_percent(z_pu),
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.where(forward, rows.angle, -rows.angle),
        tap_side=np.where(forward, "hv", "lv").astype(object),
        tap_changer_type="Ratio",
        tap_neutral=0,
        tap_pos=np.sign(off_nominal),
        tap_step_percent=100 * np.abs(off_nominal),
        max_loading_percent=100.0,
        name=rows.label.to_numpy(),
        in_service=rows.live.to_numpy(),
    )
    net.trafo["df"] = np.where(rows.rating.isna(), np.nan, 1.0)
    add_charging(net, np.asarray(trafos), rows.b.to_numpy() * net.sn_mva)


def _add_dc_lines(net: Net, case: Case, setpoints: pd.Series, notes: list[str]) -> None:
    """Carry the DC lines switched off, since MATPOWER ignores them until toggle_dcline is called."""
    rows = case.dcline
    starts, ends = net.bus.index[_at(case, rows.fbus)], net.bus.index[_at(case, rows.tbus)]
    for row, start, end in zip(rows.itertuples(), starts, ends, strict=True):
        pp.create_dcline(
            net,
            start,
            end,
            p_mw=row.Pf,
            loss_percent=100 * row.loss1,
            loss_mw=row.loss0,
            # pandapower refuses two set-points on one bus.
            vm_from_pu=setpoints.get(row.fbus, row.Vf),
            vm_to_pu=setpoints.get(row.tbus, row.Vt),
            name=f"dcline {row.Index}",
            in_service=False,
        )
    limits = {
        "max_p_mw": rows.Pmax,
        "min_q_from_mvar": rows.QminF,
        "max_q_from_mvar": rows.QmaxF,
        "min_q_to_mvar": rows.QminT,
        "max_q_to_mvar": rows.QmaxT,
    }
    for column, values in limits.items():
        net.dcline[column] = _limit(values)
    if (on := np.flatnonzero(rows.status > 0)).size:
        notes.append(
            f"{case.path} has DC lines, which MATPOWER's load flow ignores by default, so they are out of "
            f"service; to use them, switch on rows {first_few(on)} of net.dcline."
        )
