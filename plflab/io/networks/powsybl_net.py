"""Making the pandapower network of a pypowsybl grid.

pandapower's ``from_pypowsybl`` is not used: it gives IEEE 14 a loss of 22.97 MW for 13.39. pypowsybl's
MATPOWER export is right, but it loses the names of branches and units, switches, and what is switched off.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from plflab._core.types import Net
from plflab.errors import PlflabError, first_few
from plflab.io.networks import import_check
from plflab.io.networks.branch_elements import add_branches
from plflab.io.networks.checks import check_tables
from plflab.io.networks.pandapower_calls import empty_network
from plflab.io.networks.powsybl_branches import branches_of
from plflab.io.networks.powsybl_calls import Grid, solve, splits_magnetising, table
from plflab.io.networks.powsybl_units import add_units, settled, units_of

_UNSUPPORTED = ("dc_lines", "voltage_source_converters", "grounds")


def to_net(grid: Grid, source: str, name: str, dropped: list[str], notes: list[str]) -> Net:
    """The network, checked. ``dropped`` names what the file has and the grid does not."""
    buses = _buses(grid, source)
    units = units_of(grid, buses)
    if not units.slack.any():
        raise PlflabError(
            f"{source} has no connected generator that holds a voltage, so nothing can be the slack; "
            "check that it is complete, or give a generator a voltage set-point."
        )
    net = empty_network(name, 100.0)
    _add_buses(net, grid, buses)
    _add_loads_and_shunts(net, grid, buses)
    add_branches(net, branches_of(grid, buses), splits_magnetising(grid))

    references = {import_check.FILE: buses}
    if solve(grid, units.node[units.slack].tolist()):
        references[import_check.CONVERTER] = _buses(grid, source)
    units = settled(units, grid, references.get(import_check.CONVERTER, buses).vm_pu)
    add_units(net, units)
    check_tables(net, Path(source))

    dropped = dropped + [each for kind in _UNSUPPORTED for each in table(grid, kind).name]
    changes = {
        "These were dropped, so add them to the network if they matter": dropped,
        "These ends of DC links feed in a fixed power": units.name[(units.kind == "dc") & units.connected],
        "These units regulate another bus in the file, but their own here": units.name[units.remote],
    }
    remarks = [f"{what}: {first_few(names)}." for what, names in changes.items() if len(names)]
    if remarks := import_check.findings(net, references) + remarks:
        notes.append(f"{source}: {' '.join(remarks)}")
    return net


def _buses(grid: Grid, source: str) -> pd.DataFrame:
    """The buses with their present voltages, and then the star points and the far ends of boundary lines."""
    rows = table(grid, "bus_breaker_view_buses")
    if rows.empty:
        raise PlflabError(f"{source} has no buses; give the file of a complete network.")
    levels = grid.get_voltage_levels()
    level = levels.loc[rows.voltage_level_id].set_axis(rows.index)
    buses = rows[["name"]].assign(
        vn_kv=level.nominal_v,
        node=rows.bus_id,  # the same for buses that closed switches join
        island=rows.bus_id.map(grid.get_buses().synchronous_component).fillna(-1),
        vm_pu=rows.v_mag.where(rows.v_mag > 0) / level.nominal_v,
        va_degree=rows.v_angle,
        min_vm_pu=level.low_voltage_limit / level.nominal_v,
        max_vm_pu=level.high_voltage_limit / level.nominal_v,
    )
    stars, lines = table(grid, "3_windings_transformers"), table(grid, "boundary_lines")
    stars = pd.DataFrame({"name": stars.name + ", star point", "vn_kv": stars.rated_u0})
    near = buses.loc[lines.bus_breaker_bus_id, ["vn_kv", "island"]].set_axis(lines.index)
    borders = near.assign(name=lines.pairing_key.where(lines.pairing_key != "", lines.name), node=lines.index)
    borders.index = pd.Index(lines.tie_line_id.where(lines.paired, lines.index))

    labels = np.arange(len(rows))
    if grid.source_format == "PSS/E" and rows.index.str.fullmatch(r"B[1-9]\d{0,5}").all():
        labels = rows.index.str[1:].astype(int).to_numpy()
    buses = pd.concat([buses, stars, borders[~borders.index.duplicated()]])
    return buses.assign(label=np.r_[labels, labels.max() + 1 + np.arange(len(buses) - len(rows))])


def _add_buses(net: Net, grid: Grid, buses: pd.DataFrame) -> None:
    rows = buses.sort_values("label")
    pp.create_buses(
        net, len(rows), rows.vn_kv.to_numpy(), index=rows.label.to_numpy(), name=rows.name.to_numpy()
    )
    net.bus["file_id"] = rows.index.str.strip()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = rows.min_vm_pu.to_numpy(), rows.max_vm_pu.to_numpy()
    # The other switches of a detailed substation have already joined their nodes into these buses.
    switches = table(grid, "switches").query("bus_breaker_bus1_id != '' and bus_breaker_bus2_id != ''")
    switches = switches[switches.bus_breaker_bus1_id != switches.bus_breaker_bus2_id]
    if len(switches):
        ends = (buses.label[switches[f"bus_breaker_bus{end}_id"]].to_numpy() for end in "12")
        pp.create_switches(net, *ends, "b", closed=~switches.open.to_numpy(), name=switches.name.to_numpy())
        net.switch["file_id"] = switches.index.str.strip()


def _add_loads_and_shunts(net: Net, grid: Grid, buses: pd.DataFrame) -> None:
    borders = table(grid, "boundary_lines").query("not paired and (p0 != 0 or q0 != 0)")
    loads = pd.concat([table(grid, "loads"), borders.assign(bus_breaker_bus_id=borders.index)])
    if len(loads):
        at = buses.label[loads.bus_breaker_bus_id].to_numpy()
        pp.create_loads(net, at, loads.p0.to_numpy(), loads.q0.to_numpy(), **_described(loads))
    if len(shunts := table(grid, "shunt_compensators")):
        at = buses.loc[shunts.bus_breaker_bus_id]
        kv = at.vn_kv.to_numpy()
        q_mvar, p_mw = -shunts.b.to_numpy() * kv**2, shunts.g.fillna(0.0).to_numpy() * kv**2
        pp.create_shunts(net, at.label.to_numpy(), q_mvar, p_mw, vn_kv=kv, **_described(shunts))


def _described(rows: pd.DataFrame) -> dict[str, Any]:
    ids = rows.index.str.strip().to_numpy()
    return {"name": rows.name.to_numpy(), "file_id": ids, "in_service": rows.connected.to_numpy(bool)}
