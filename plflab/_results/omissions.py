"""What a ``Risk`` leaves unjudged or unsupplied, in words."""

from collections.abc import Iterator

import pandas as pd

from plflab._core.types import Floats
from plflab._results.limits import NETWORK_EVENTS
from plflab.errors import some
from plflab.study.elements import Elements

NOT_COUNTED = "limit not counted in this streamed run"

_REMEDIES = {
    "current not known": "runpp finds no current in an ideal switch; give a bus coupler a small z_ohm",
    "not energised": "check the switches, and what is in service",
    NOT_COUNTED: "run it again with these arguments in limits=",
}


def unsupplied(elements: Elements, dead_share: Floats) -> Iterator[str]:
    """``dead_share`` is each bus's probability of having no voltage."""
    loads = [frame[frame.in_service] for frame in elements.values() if "demand_mw" in frame]
    if not loads or not dead_share.any():
        return
    table = pd.concat([frame[["name", "bus", "demand_mw"]] for frame in loads])
    share = dead_share[elements["bus"].index.get_indexer(table.bus)]
    if len(never := table[(share == 1) & (table.demand_mw != 0)]):
        yield (
            f"Load of {never.demand_mw.sum():.4g} MW is cut off and never supplied "
            f"({some(never['name'], 4)}). No probability here counts that; {_REMEDIES['not energised']}."
        )
    if (at_times := (share > 0) & (share < 1)).any():
        yield (
            f"Load is cut off in up to {100 * share[at_times].max():.3g} % of the samples "
            f"({some(table['name'][at_times], 4)}), which counts as under-voltage."
        )


def unjudged(elements: Elements, table: pd.DataFrame, system: pd.DataFrame) -> Iterator[str]:
    """``table`` and ``system`` are those of a ``Risk``."""
    rows = table[table.probability.isna() & (table.note != "out of service")]
    rows = rows[rows.event.isin(NETWORK_EVENTS) | (rows.note == NOT_COUNTED)]
    for note, group in rows.drop_duplicates(["table", "row", "note"]).groupby("note") if len(rows) else ():
        if note == "no rating":
            yield f"Branches with no rating, whose overload is not judged: {len(group)}."
        else:
            yield f"Not judged ({note}): {some(group['name'], 4)}; {_REMEDIES.get(note, 'give it a limit')}."
    others = [
        frame["name"][frame.unjudged & frame.in_service] for frame in elements.values() if "unjudged" in frame
    ]
    if others and len(names := pd.concat(others)):
        yield f"Not judged (risk() has no event for its limits): {some(names, 4)}; use prob_above()."
    if len(unknown := system.index[system.probability.isna() & system.if_independent.notna()]):
        yield (
            f"A streamed run knows whether any element has an event only for the limits that it counted, so "
            f"not for: {some(unknown)}; {_REMEDIES[NOT_COUNTED]}."
        )
