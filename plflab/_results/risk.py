"""The probability that limits are broken, and the risk indices of Prusty (2019), section 3.4."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plflab._results.contents import Source
from plflab._results.limits import NETWORK_EVENTS, Limit
from plflab._results.text import Section, as_html, as_text
from plflab._study.elements import Elements
from plflab._types import Bools, Floats

ANY = "any network limit"
INDICES = {
    "under-voltage": "RSUV",
    "over-voltage": "RSOV",
    "overload": "RSOL",
    "thermal overload": "RSTOL",
    "unbalance": "RSVU",
}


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
    """

    elements: pd.DataFrame
    system: pd.DataFrame
    indices: pd.Series

    def _sections(self, most: int = 8) -> list[Section]:
        elements = self.elements
        likely = elements[elements.probability > 1e-12].head(most).set_index("name").rename_axis(None)
        shown = ["probability", "ci_low", "ci_high"]
        if (self.system.upper_bound > self.system.lower_bound).any():
            shown += ["lower_bound", "upper_bound"]
        sections: list[Section] = [
            ("Probability that at least one element has the event", self.system[shown].dropna())
        ]
        if len(likely):
            sections.append(
                (
                    "Most probable violations",
                    likely[["event", "row", "limit", *shown]].dropna(axis=1, how="all"),
                )
            )
        if unrated := ((elements.note == "no rating") & (elements.event == "overload")).sum():
            sections.append((f"Branches with no rating, whose overload is not judged: {unrated}.", None))
        return sections

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def assess(source: Source, elements: Elements, limits: Iterable[Limit], confidence: float) -> Risk:
    parts = []
    anywhere: dict[str, list[Bools | None]] = {}
    for limit in limits:
        if not limit.applies.any():
            continue
        probability, dead_share, broken, error = source.judge(limit)
        mean = source.distributions(limit.variable).mean()
        notes = [why or _dead_note(share) for why, share in zip(limit.reason, dead_share, strict=True)]
        frame = elements[limit.table]
        part = {
            "event": limit.event,
            "table": limit.table,
            "row": frame.index,
            "name": frame["name"].to_numpy(),
            "limit": limit.values,
            "mean": mean,
            **source.uncertainty(probability, confidence, error=error),
            "severity": severity(limit, mean),
            "note": notes,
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
    return Risk(ranked, _system(source, table, anywhere, confidence), indices)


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
        joint.append(source.share(np.logical_or.reduce(known)) if whole else (np.nan, np.nan))
        product.append(1 - (1 - judged).prod(min_count=1))  # eqs 3.14 and 3.15
    probability, error = np.array(joint).T
    columns = {
        **source.uncertainty(probability, confidence, joint=True, error=error),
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
