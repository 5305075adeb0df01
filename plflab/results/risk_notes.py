"""The sentences on what a risk assessment leaves out, or may have wrong."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from plflab._core.types import Floats
from plflab.errors import first_few
from plflab.results.distributions import SURE, is_contradicted
from plflab.results.limits import NETWORK_EVENTS, Limit, OverLimit
from plflab.study.elements import Elements
from plflab.study.unserved import LOSS_OF_SUPPLY, MOST_UNSERVED

NOT_COUNTED = "limit not counted in this streamed run"

_REMEDIES = {
    "current not known": "runpp finds no current in an ideal switch; give a bus coupler a small z_ohm",
    "not energised": "check the switches, and what is in service",
    "no outage has a result for it": "add outages that leave it in service and have a solution",
    NOT_COUNTED: "run it again with these arguments in limits=",
}


def unsupplied(elements: Elements, dead_share: Floats) -> Iterator[str]:
    """``dead_share`` is each bus's probability of having no voltage."""
    loads = [frame[frame.in_service] for frame in elements.values() if "demand_mw" in frame]
    if not loads or not dead_share.any():
        return
    table = pd.concat([frame[["name", "bus", "demand_mw"]] for frame in loads])
    bus, buses = elements["bus"], elements["bus"].index.get_indexer(table.bus)
    share, counted = dead_share[buses], bus.reindex(columns=[MOST_UNSERVED]).notna().to_numpy()[buses, 0]
    if len(never := table[(share == 1) & (table.demand_mw != 0) & ~counted]):
        yield (
            f"Load of {never.demand_mw.sum():.4g} MW is cut off and never supplied "
            f"({first_few(never['name'], 4)}). No probability here counts that; {_REMEDIES['not energised']}."
        )
    if (at_times := (share > 0) & ((share < 1) | counted)).any():
        events = ["under-voltage"] * bool((share[at_times] < 1).any()) + [LOSS_OF_SUPPLY] * bool(
            counted.any()
        )
        yield (
            f"Load is cut off in up to {100 * share[at_times].max():.3g} % of the samples "
            f"({first_few(table['name'][at_times], 4)}), which counts as {' and as '.join(events)}."
        )


def unjudged(elements: Elements, table: pd.DataFrame, system: pd.DataFrame) -> Iterator[str]:
    """``table`` and ``system`` are those of a ``Risk``."""
    rows = table[table.probability.isna() & (table.note != "out of service")]
    rows = rows[rows.event.isin(NETWORK_EVENTS) | (rows.note == NOT_COUNTED)]
    for note, group in rows.drop_duplicates(["table", "row", "note"]).groupby("note") if len(rows) else ():
        if note == "no rating":
            yield f"Branches with no rating, whose overload is not judged: {len(group)}."
        else:
            remedy = _REMEDIES.get(note, "give it a limit")
            yield f"Not judged ({note}): {first_few(group['name'], 4)}; {remedy}."
    others = [
        frame["name"][frame.unjudged & frame.in_service] for frame in elements.values() if "unjudged" in frame
    ]
    if others and len(names := pd.concat(others)):
        yield f"Not judged (risk() has no event for its limits): {first_few(names, 4)}; use prob_above()."
    if len(unknown := system.index[system.probability.isna() & system.if_independent.notna()]):
        yield (
            f"A streamed run knows whether any element has an event only for the limits that it counted, so "
            f"not for: {first_few(unknown)}; {_REMEDIES[NOT_COUNTED]}."
        )


def remarks(limit: Limit, found: OverLimit) -> list[str]:
    """The column ``note`` of ``Risk.elements``."""
    notes = [why or _dead_note(share) for why, share in zip(limit.reason, found.dead_share, strict=True)]
    for row in np.flatnonzero(limit.varies):
        notes[row] = notes[row] or (NOT_COUNTED if np.isnan(found.probability[row]) else "the limit varies")
    return notes


def _dead_note(share: float) -> str:
    if share == 0:
        return ""
    return "not energised" if share == 1 else f"not energised in {100 * share:.3g} % of the samples"


def contradictions(elements: Elements, limit: Limit, found: OverLimit) -> Iterator[tuple[float, str]]:
    """Where an analytic method's own draws contradict its probability: by how much, and in words."""
    if found.drawn is not None and found.anywhere is not None:
        is_off = is_contradicted(found.probability, found.drawn, found.anywhere.size, 0, SURE)
        rows, names = is_off & limit.applies, elements[limit.table]["name"]
        for name, own, drawn in zip(names[rows], found.probability[rows], found.drawn[rows], strict=True):
            text = f"{own:.3g} for {limit.event} of {name}, but its own draws give {drawn:.3g}"
            yield abs(own - drawn), text
