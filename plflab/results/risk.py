"""The probability that limits are broken, and the risk indices of Prusty (2019), section 3.4."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab.errors import first_few
from plflab.results._contents import Source
from plflab.results._sources.analytic import Analytic
from plflab.results.distributions import is_contradicted
from plflab.results.limits import NETWORK_EVENTS, Limit
from plflab.results.text import Section, as_html, as_text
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
            f"({first_few(never['name'], 4)}). No probability here counts that; {_REMEDIES['not energised']}."
        )
    if (at_times := (share > 0) & (share < 1)).any():
        yield (
            f"Load is cut off in up to {100 * share[at_times].max():.3g} % of the samples "
            f"({first_few(table['name'][at_times], 4)}), which counts as under-voltage."
        )


def unjudged(elements: Elements, table: pd.DataFrame, system: pd.DataFrame) -> Iterator[str]:
    """``table`` and ``system`` are those of a ``Risk``."""
    rows = table[table.probability.isna() & (table.note != "out of service")]
    rows = rows[rows.event.isin(NETWORK_EVENTS) | (rows.note == NOT_COUNTED)]
    for note, group in rows.drop_duplicates(["table", "row", "note"]).groupby("note") if len(rows) else ():
        if note == "no rating":
            yield f"Branches with no rating, whose overload is not judged: {len(group)}."
        else:
            yield f"Not judged ({note}): {first_few(group['name'], 4)}; {_REMEDIES.get(note, 'give it a limit')}."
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


ANY = "any network limit"
INDICES = {
    "under-voltage": "RSUV",
    "over-voltage": "RSOV",
    "overload": "RSOL",
    "thermal overload": "RSTOL",
    "unbalance": "RSVU",
}
SURE = 0.9999  # the confidence with which samples must contradict an approximate method


@dataclass(frozen=True, repr=False, eq=False)
class Risk:
    """What ``Result.risk`` returns. docs/results.md describes the columns.

    Attributes
    ----------
    elements
        One row for each limit of each element, the most probable first.
    system
        For each event, the probability that at least one element has it.
    indices
        Probability times severity, summed over the elements (Prusty 2019, eqs 3.19 and 3.20).
    notes
        Sentences on what these numbers leave out, or may have wrong. They are printed first.
    """

    elements: pd.DataFrame
    system: pd.DataFrame
    indices: pd.Series
    notes: tuple[str, ...] = ()

    def _sections(self, most: int = 8) -> list[Section]:
        elements = self.elements
        likely = elements[elements.probability > 1e-12].head(most).set_index("name").rename_axis(None)
        shown = ["probability", "ci_low", "ci_high"]
        if (self.system.upper_bound > self.system.lower_bound).any():
            shown += ["lower_bound", "upper_bound"]
        sections: list[Section] = [(note, None) for note in self.notes]
        sections.append(("Probability that at least one element has the event", self.system[shown].dropna()))
        if len(likely):
            sections.append(
                (
                    "Most probable violations",
                    likely[["event", "row", "limit", *shown]].dropna(axis=1, how="all"),
                )
            )
        return sections

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def assess(
    source: Source, elements: Elements, limits: Iterable[Limit], confidence: float
) -> tuple[Risk, list[str]]:
    """The risk, and where an analytic method's own draws contradict it."""
    parts, doubts, notes = [], [], list[str]()
    anywhere: dict[str, list[Bools | None]] = {}
    for limit in limits:
        if not limit.applies.any():
            continue
        probability, dead_share, broken, error, drawn = source.judge(limit)
        mean = source.distributions(limit.variable).mean()
        frame = elements[limit.table]
        remarks = [why or _dead_note(share) for why, share in zip(limit.reason, dead_share, strict=True)]
        for row in np.flatnonzero(limit.varies):
            remarks[row] = remarks[row] or (NOT_COUNTED if np.isnan(probability[row]) else "the limit varies")
        if limit.event == "under-voltage":
            notes += unsupplied(elements, dead_share)
        if drawn is not None and broken is not None:
            is_off = is_contradicted(probability, drawn, broken.size, 0, SURE) & limit.applies
            for name, own, share in zip(
                frame["name"][is_off], probability[is_off], drawn[is_off], strict=True
            ):
                text = f"{own:.3g} for {limit.event} of {name}, but its own draws give {share:.3g}"
                doubts.append((abs(own - share), text))
        part = {
            "event": limit.event,
            "table": limit.table,
            "row": frame.index,
            "name": frame["name"].to_numpy(),
            "limit": limit.values,
            "mean": mean,
            **source.uncertainty(probability, confidence, error=error),
            "severity": severity(limit, mean),
            "note": remarks,
        }
        parts.append(pd.DataFrame(part)[limit.applies])
        anywhere.setdefault(limit.event, []).append(broken)

    table = pd.concat(parts, ignore_index=True)
    table.insert(table.columns.get_loc("note"), "risk", table.probability * table.severity)
    indices = pd.Series(
        {
            name: table.risk[table.event == event].sum(min_count=1)
            for event, name in INDICES.items()
            if event in anywhere
        }
    )
    ranked = table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)
    system = _system(source, table, anywhere, confidence)
    risk = Risk(ranked, system, indices, (*notes, *unjudged(elements, table, system)))
    return risk, [max(doubts)[1]] if doubts else []


def _dead_note(share: float) -> str:
    if share == 0:
        return ""
    return "not energised" if share == 1 else f"not energised in {100 * share:.3g} % of the samples"


def _system(
    source: Source, table: pd.DataFrame, anywhere: dict[str, list[Bools | None]], confidence: float
) -> pd.DataFrame:
    groups = {ANY: [event for event in NETWORK_EVENTS if event in anywhere]} | {
        each: [each] for each in anywhere
    }
    joint, product = [], []
    for events in groups.values():
        judged = table.probability[table.event.isin(events)].dropna()
        flags = [each for event in events for each in anywhere[event]]
        known = [each for each in flags if each is not None]
        whole = len(judged) and len(known) == len(flags)
        share, error = source.share(np.logical_or.reduce(known)) if whole else (np.nan, np.nan)
        if (
            whole
            and isinstance(source, Analytic)
            and not source.is_version_1
            and (likeliest := judged.max()) > share
        ):
            # A formula resolves what the draws miss by chance, and the system is no safer than one element.
            agrees = not is_contradicted(likeliest, np.array(share), known[0].size, 0, SURE)
            share = likeliest if agrees else share
        joint.append((share, error))
        product.append(1 - (1 - judged).prod(min_count=1))  # eqs 3.14 and 3.15
    probability, errors = np.array(joint).T
    columns = {
        **source.uncertainty(probability, confidence, joint=True, error=errors),
        "if_independent": product,
    }
    return pd.DataFrame(columns, list(groups))


def severity(limit: Limit, mean: Floats) -> Floats:
    """Eqs 3.16 to 3.18: zero for a mean of 1 pu or of half the limit, and one for a mean at the limit."""
    if limit.event not in INDICES:
        return np.full(mean.shape, np.nan)
    harmless = 1.0 if limit.event.endswith("voltage") else limit.values / 2
    span = abs(limit.values - harmless)
    with np.errstate(over="ignore"):
        return np.exp2(abs(mean - harmless) / np.where(span > 0, span, np.nan)) - 1
