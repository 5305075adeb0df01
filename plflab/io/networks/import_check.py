"""Comparing an imported network's load flow with the file's solution and with the converter's."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import connected_components, create_nxgraph

from plflab._core.types import Net
from plflab.errors import first_few

FILE, CONVERTER = "the solution in the file", "pypowsybl's own load flow"
# In pu and degrees. A file's voltages are rounded, often to three decimals.
_TOLERANCES = {FILE: (2e-3, 0.1), CONVERTER: (1e-4, 0.01)}
_IMPLAUSIBLE_PU = 0.3  # from the nominal voltage


def findings(net: Net, references: dict[str, pd.DataFrame]) -> list[str]:
    """What the user should know, in sentences. A reference has each bus's label, vm_pu and va_degree."""
    references = {name: rows.set_index("label")[["vm_pu", "va_degree"]] for name, rows in references.items()}
    if references[FILE].dropna().va_degree.nunique() < 2:  # a flat start is no solution
        del references[FILE]
    if (solved := _solved(net)) is None:
        others = f", although {CONVERTER} does" if CONVERTER in references else ""
        return [f"Its load flow does not converge{others}, so the import is not checked."]
    found = _without_supply(solved)
    if (off := (solved.res_bus.vm_pu - 1).abs()).max() > _IMPLAUSIBLE_PU:
        bus = off.idxmax()
        found.append(
            f"Bus {bus} ({net.bus.name[bus]}) is at {solved.res_bus.vm_pu[bus]:.2f} pu, so check the nominal "
            "voltages and the transformers in the file."
        )
    if not references:
        found.append(f"It holds no solution and {CONVERTER} fails, so the import is not checked.")
    differences = {name: _difference(solved, rows, *_TOLERANCES[name]) for name, rows in references.items()}
    found += [f"Its voltages differ from {name} by {size}." for name, size in differences.items() if size]
    if differences.get(FILE):
        limited = _solved(net, enforce_q_lims=True)
        if limited is not None and not _difference(limited, references[FILE], *_TOLERANCES[FILE]):
            found.append("They agree if the generators keep their reactive limits: pass enforce_q_lims=True.")
        elif differences.get(CONVERTER) == "":
            found.append(
                f"They agree with {CONVERTER}, so the file's solution may be out of date, or come from "
                "controls or a shared slack that are not imported."
            )
    return found


def _solved(net: Net, **options: bool) -> Net | None:
    trial = copy.deepcopy(net)
    try:
        pp.runpp(trial, numba=False, lightsim2grid=False, **options)
    except (pp.LoadflowNotConverged, ArithmeticError, ValueError):
        return None
    return trial


def _difference(net: Net, reference: pd.DataFrame, most_pu: float, most_degrees: float) -> str:
    """The largest differences in words, or nothing if they are within the tolerances."""
    apart = (net.res_bus[reference.columns] - reference).dropna()
    if apart.empty:
        return ""
    # Each island's angles may be counted from any zero.
    islands = connected_components(create_nxgraph(net))
    island = pd.Series({bus: number for number, buses in enumerate(islands) for bus in buses})
    turned = apart.va_degree - apart.va_degree.groupby(island).transform("median")
    pu, degrees = apart.vm_pu.abs(), np.abs((turned + 180) % 360 - 180).max()
    if pu.max() <= most_pu and degrees <= most_degrees:
        return ""
    return f"up to {pu.max():.2g} pu (at bus {pu.idxmax()}, {net.bus.name[pu.idxmax()]}) and {degrees:.2g}°"


def _without_supply(net: Net) -> list[str]:
    dead = net.bus.index[net.res_bus.vm_pu.isna()]
    cut = pd.concat([net[name][["name", "bus", "p_mw", "in_service"]] for name in ("load", "gen", "sgen")])
    names = cut.name[cut.in_service & cut.bus.isin(dead) & (cut.p_mw != 0)]
    return [f"These are connected to no slack, so they have no supply: {first_few(names)}."] * bool(
        len(names)
    )
