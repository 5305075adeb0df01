"""The load that a sample cuts off from every slack, in a study whose topology varies."""

from functools import partial

import numpy as np
from pandapower import topology

from plflab._core.types import Bools, Floats, Ints, Net
from plflab.powerflow._model.changeable import with_cells
from plflab.powerflow._model.grid import power_columns
from plflab.powerflow.batch import Batch, is_dead
from plflab.powerflow.inputs import Inputs, Layout

UNSERVED, MOST_UNSERVED = "unserved_mw", "max_unserved_mw"
LOSS_OF_SUPPLY = "loss of supply"

_CONSUMERS = ("load", "asymmetric_load", "motor", "ward", "xward")
_LINKS = ("line", "trafo", "trafo3w", "impedance", "bus", "ext_grid")
_TOPOLOGY = {"switch.closed", *(f"{table}.in_service" for table in _LINKS)}


def topology_cells(net: Net, layout: Layout) -> dict[str, Ints]:
    """The varying cells that decide which buses are joined to each other, and to a slack."""
    cells = {column: rows for column, rows in layout.positions.items() if column in _TOPOLOGY}
    if (rows := layout.positions.get("gen.in_service")) is not None:
        cells["gen.in_service"] = rows[net.gen.slack.to_numpy(bool)[rows]]
    return {column: rows for column, rows in cells.items() if rows.size}


def buses_to_serve(net: Net, cells: dict[str, Ints]) -> Bools:
    """Those that have a consumer, and that a slack reaches when all these cells are on."""
    whole = with_cells(net, {column: (rows, 1) for column, rows in cells.items()})
    cut_off = topology.unsupplied_buses(whole, topology.create_nxgraph(whole, include_dclines=False))
    consuming = net.bus.index.isin(np.concatenate([net[table].bus for table in _CONSUMERS]))
    return np.asarray(consuming & whole.bus.in_service.to_numpy(bool) & ~net.bus.index.isin(cut_off))


def demand_mw(net: Net, inputs: Inputs) -> Floats:
    """What the consumers in service ask for at nominal voltage, as (buses, samples).

    A negative load is generation, and so asks for nothing.
    """
    total, column = np.zeros((len(net.bus), inputs.samples)), partial(inputs.column, net)
    for table in (each for each in _CONSUMERS if len(net[each])):
        if table.endswith("ward"):
            power = column(f"{table}.ps_mw") + column(f"{table}.pz_mw")
        elif table == "motor":
            share = column("motor.loading_percent") / column("motor.efficiency_percent")
            power = column("motor.pn_mech_mw") * share * column("motor.scaling")
        else:
            power = sum(map(column, power_columns(table, "p"))) * column(f"{table}.scaling")
        power = np.fmax(power * column(f"{table}.in_service"), 0)
        for bus, row in zip(net.bus.index.get_indexer(net[table].bus), power, strict=True):
            total[bus] += row
    return total


def unserved_mw(batch: Batch, to_serve: Bools, variable: str) -> Floats:
    """The demand of each of these buses while it has no voltage, as (buses, samples)."""
    dead = is_dead(batch) & to_serve[:, None] & batch.converged
    return demand_mw(batch._net, batch._inputs) * dead if dead.any() else np.zeros(dead.shape)
