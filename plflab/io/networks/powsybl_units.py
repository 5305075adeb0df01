"""Everything in a pypowsybl grid that feeds in power or holds a voltage, as one table."""

import numpy as np
import pandapower as pp
import pandas as pd

from plflab._core.types import Net
from plflab.io.networks.matpower_net import share_reactive_power
from plflab.io.networks.powsybl_calls import Grid, table

_ENDLESS = 1e9  # pypowsybl gives the largest float for "no limit"
_LIMITS = {
    "min_p": "min_p_mw",
    "max_p": "max_p_mw",
    "min_q_at_target_p": "min_q_mvar",
    "max_q_at_target_p": "max_q_mvar",
}
_COLUMNS = ["name", "bus_breaker_bus_id", "connected", "target_p", "target_q", "target_v", "holds", *_LIMITS]


def units_of(grid: Grid, buses: pd.DataFrame) -> pd.DataFrame:
    """The units, each with its bus's label, its voltage set-point, and whether it is a slack."""
    generators, compensators = table(grid, "generators"), table(grid, "static_var_compensators")
    borders = table(grid, "boundary_lines").query("not paired")
    borders = borders[["name", "connected"]].join(grid.get_boundary_lines_generation(), how="inner")
    voltage_sources = table(grid, "vsc_converter_stations")
    kinds = {
        "generator": generators.assign(holds=generators.voltage_regulator_on),
        "border": borders.assign(holds=borders.voltage_regulator_on, bus_breaker_bus_id=borders.index),
        "battery": table(grid, "batteries").assign(holds=False),
        "compensator": compensators.assign(
            holds=compensators.regulating & (compensators.regulation_mode == "VOLTAGE"),
            target_q=-compensators.target_q.where(compensators.regulating),
        ),
        "dc": pd.concat(
            [
                voltage_sources.assign(holds=voltage_sources.voltage_regulator_on),
                table(grid, "lcc_converter_stations").assign(holds=False),
            ]
        ),
    }
    columns = [*_COLUMNS, "rated_s", "regulated_bus_breaker_bus_id"]
    units = pd.concat([rows.reindex(columns=columns).assign(kind=kind) for kind, rows in kinds.items()])
    units = units.astype({"holds": bool, "connected": bool} | dict.fromkeys(_LIMITS, float))
    units[["target_p", "target_q"]] = units[["target_p", "target_q"]].astype(float).fillna(0.0)
    for link in grid.get_hvdc_lines().itertuples():
        sent = link.target_p * (1 if link.converters_mode.startswith("SIDE_1_RECTIFIER") else -1)
        units.loc[[link.converter_station1_id, link.converter_station2_id], "target_p"] = [-sent, sent]

    own = buses.loc[units.bus_breaker_bus_id].set_axis(units.index)
    held_id = units.regulated_bus_breaker_bus_id
    held = buses.loc[held_id.where(held_id.isin(buses.index), units.bus_breaker_bus_id)].set_axis(units.index)
    units = units.assign(
        bus=own.label,
        node=own.node,
        island=own.island,
        vm_pu=units.target_v.astype(float) / held.vn_kv,
        va_degree=own.va_degree.fillna(0.0),
        remote=units.holds & units.connected & (own.node != held.node),
    )
    return units.assign(slack=units.index.isin(_slacks(grid, units)))


def _slacks(grid: Grid, units: pd.DataFrame) -> pd.Index:
    """In each island the unit that the file marks, or else the largest one that holds a voltage."""
    marked = grid.get_extensions("slackTerminal")
    ranked = units.assign(
        generator=units.kind == "generator",
        marked=units.node.isin(marked.bus_id),
        priority=-grid.get_extensions("referencePriorities")
        .priority.groupby(level=0)
        .max()
        .replace(0, np.nan),
        local=~units.remote,
    )[units.holds & units.connected & (units.kind != "compensator") & (units.island >= 0)]
    order = ["marked", "priority", "generator", "local", "max_p", "target_p"]
    return ranked.sort_values(order, ascending=False, kind="stable").drop_duplicates("island").index


def settled(units: pd.DataFrame, grid: Grid, vm_pu: pd.Series) -> pd.DataFrame:
    """The units with the set-points that only a solved grid gives: at their own bus, and after DC losses."""
    units = units.copy()
    units.loc[units.remote, "vm_pu"] = units.bus_breaker_bus_id.map(vm_pu).fillna(units.vm_pu)
    for stations in (grid.get_vsc_converter_stations(), grid.get_lcc_converter_stations()):
        units.update(pd.DataFrame({"target_p": -stations.p, "target_q": -stations.q}))
    return units


def add_units(net: Net, units: pd.DataFrame) -> None:
    """Slacks become ``ext_grid``, other units that hold a voltage ``gen``, and the rest ``sgen``."""
    # pandapower refuses two set-points on buses that closed switches join.
    first = units[units.holds & units.connected].groupby("node").vm_pu.first()
    units = units.assign(vm_pu=units.node.map(first).fillna(units.vm_pu))
    slack, pv, pq = units[units.slack], units[units.holds & ~units.slack], units[~units.holds]
    for unit in slack.itertuples():
        pp.create_ext_grid(net, unit.bus, unit.vm_pu, unit.va_degree)
    if len(pv):
        pp.create_gens(net, pv.bus.to_numpy(), pv.target_p.to_numpy(), pv.vm_pu.to_numpy())
    if len(pq):
        pp.create_sgens(net, pq.bus.to_numpy(), pq.target_p.to_numpy(), pq.target_q.to_numpy())
    for name, rows in (("ext_grid", slack), ("gen", pv), ("sgen", pq)):
        net[name]["name"], net[name]["file_id"] = rows.name.to_numpy(), rows.index.str.strip()
        net[name]["in_service"] = rows.connected.to_numpy()
        if name != "ext_grid":
            net[name]["sn_mva"] = rows.rated_s.to_numpy(float)
        for given, column in _LIMITS.items():
            net[name][column] = rows[given].where(rows[given].abs() < _ENDLESS).to_numpy()
    share_reactive_power(net)
