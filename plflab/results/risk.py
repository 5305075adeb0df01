"""The probability that limits are broken, and the risk indices of Prusty (2019), section 3.4."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab.results._sources.source import Source
from plflab.results.distributions import SURE, is_contradicted
from plflab.results.limits import NETWORK_EVENTS, Limit, OverLimit
from plflab.results.risk_notes import contradictions, remarks, unjudged, unsupplied
from plflab.results.text import Printed, Section
from plflab.study.elements import Elements

ANY = "any network limit"
INDICES = {
    "under-voltage": "RSUV",
    "over-voltage": "RSOV",
    "overload": "RSOL",
    "thermal overload": "RSTOL",
    "unbalance": "RSVU",
}


@dataclass(frozen=True, repr=False, eq=False)
class Risk(Printed):
    """The probabilities of breaking limits, and the risk indices, as ``Result.risk`` returns them.

    Attributes
    ----------
    elements : pandas.DataFrame
        One row for each limit of each element, the most probable first. It has the ``event``, the element's
        ``table``, ``row`` and ``name``, the ``limit``, the variable's ``mean``, and the columns of
        ``Result.prob_interval``. ``severity`` is 0 for a harmless mean and 1 for a mean at the limit, and
        ``risk`` is probability times severity. What cannot be judged is NaN, and ``note`` says why.
    system : pandas.DataFrame
        For each event, the probability that at least one element has it, with the columns of
        ``Result.prob_interval``. ``if_independent`` is what it would be if the elements were independent (eqs
        3.14 and 3.15). The row "any network limit" leaves out the generators' ranges.
    indices : pandas.Series
        ``risk`` summed over the elements (eqs 3.19 and 3.20): RSUV for under-voltage, RSOV for over-voltage,
        RSOL for overload, RSTOL for thermal overload and RSVU for unbalance.
    notes : tuple of str
        Sentences on what these numbers leave out, or may have wrong. They are printed first.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic generations.
    PhD thesis, National Institute of Technology Karnataka. Section 3.4.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
    >>> risk = result.risk(min_vm_pu=0.97)
    >>> print(risk.system.probability["under-voltage"].round(2))
    1.0
    >>> risk.indices.index.tolist()
    ['RSUV', 'RSOV', 'RSOL']
    """

    elements: pd.DataFrame
    system: pd.DataFrame
    indices: pd.Series
    notes: tuple[str, ...] = ()

    @property
    def _sections(self) -> list[Section]:
        elements = self.elements
        likely = elements[elements.probability > 1e-12].head(8).set_index("name").rename_axis(None)
        shown = ["probability", "ci_low", "ci_high"]
        if (self.system.upper_bound > self.system.lower_bound).any():
            shown += ["lower_bound", "upper_bound"]
        sections: list[Section] = [(note, None) for note in self.notes]
        sections.append(("Probability that at least one element has the event", self.system[shown].dropna()))
        if len(likely):
            table = likely[["event", "row", "limit", *shown]].dropna(axis=1, how="all")
            sections.append(("Most probable violations", table))
        return sections


def assess(
    source: Source, elements: Elements, limits: Iterable[Limit], confidence: float
) -> tuple[Risk, list[str]]:
    """Assess the risk in the steps of Prusty (2019), section 3.4.

    1. The over-limit probability of each element (eqs 3.12 and 3.13).
    2. The severity of each element (eqs 3.16 to 3.18).
    3. The probability of each event in the whole system (eqs 3.14 and 3.15).
    4. The risk indices (eqs 3.19 and 3.20).

    The second answer says where an analytic method's own draws contradict it most, if they do.
    """
    parts, notes, doubts = [], list[str](), list[tuple[float, str]]()
    anywhere: dict[str, list[Bools | None]] = {}
    for limit in (each for each in limits if each.applies.any()):
        found = over_limit_probability(source, limit)
        mean = source.distributions(limit.variable).mean()
        part = {
            "event": limit.event,
            "table": limit.table,
            "row": elements[limit.table].index,
            "name": elements[limit.table]["name"].to_numpy(),
            "limit": limit.values,
            "mean": mean,
            **source.uncertainty(found.probability, confidence, error=found.error),
            "severity": severity(limit, mean),
            "note": remarks(limit, found),
        }
        parts.append(pd.DataFrame(part)[limit.applies])
        anywhere.setdefault(limit.event, []).append(found.anywhere)
        doubts += contradictions(elements, limit, found)
        if limit.event == "under-voltage":
            notes += unsupplied(elements, found.dead_share)
    table = pd.concat(parts, ignore_index=True)

    system = system_probability(source, table, anywhere, confidence)

    table.insert(table.columns.get_loc("note"), "risk", table.probability * table.severity)
    indices = risk_indices(table)

    ranked = table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)
    risk = Risk(ranked, system, indices, (*notes, *unjudged(elements, table, system)))
    return risk, [max(doubts)[1]] if doubts else []


def over_limit_probability(source: Source, limit: Limit) -> OverLimit:
    """The probability that each element's variable X is beyond its limit (Prusty 2019).

    With F the cumulative distribution function of X::

        P(X > upper limit) = 1 - F(upper limit)        (3.12)
        P(X < lower limit) = F(lower limit)            (3.13)

    A sampling method counts the samples beyond the limit, and an analytic method evaluates its formula for F.
    """
    return source.judge(limit)


def severity(limit: Limit, mean: Floats) -> Floats:
    """How far each element's mean μ is from a harmless value (Prusty 2019).

    For a voltage with the limit V, and for a loading or a temperature with the limit L::

        severity = exp(k |1 - μ|) - 1,    k = ln 2 / |V - 1|        (3.16)
        severity = exp(k D) - 1,          k = 2 ln 2 / L            (3.17)
        D = |L / 2 - μ|                                             (3.18)

    So it is 0 for a mean of 1 pu or of half the limit, and 1 for a mean at the limit. The ranges of
    generators have no severity.
    """
    if limit.event not in INDICES:
        return np.full(mean.shape, np.nan)
    harmless = 1.0 if limit.event.endswith("voltage") else limit.values / 2
    span = abs(limit.values - harmless)
    with np.errstate(over="ignore"):
        return np.exp2(abs(mean - harmless) / np.where(span > 0, span, np.nan)) - 1


def system_probability(
    source: Source, table: pd.DataFrame, anywhere: dict[str, list[Bools | None]], confidence: float
) -> pd.DataFrame:
    """For each event, the probability that at least one element has it.

    Elements often break their limits together, so this is counted in the samples. The product formula of
    eqs 3.14 and 3.15 stands beside it. ``table`` has the elements' probabilities. ``anywhere`` has, for each
    limit of an event, the samples in which some element breaks it.
    """
    groups = dict(event_groups(anywhere))
    counted, product = [], []
    for events in groups.values():
        judged = table.probability[table.event.isin(events)].dropna()
        counted.append(_counted(source, judged, [each for event in events for each in anywhere[event]]))
        product.append(probability_if_independent(judged))
    probability, errors = np.array(counted).T
    columns = source.uncertainty(probability, confidence, joint=True, error=errors)
    return pd.DataFrame({**columns, "if_independent": product}, list(groups))


def event_groups(events: Collection[str]) -> list[tuple[str, list[str]]]:
    """The rows of ``Risk.system``, each with the events that it joins."""
    return [(ANY, [each for each in NETWORK_EVENTS if each in events]), *((each, [each]) for each in events)]


def probability_if_independent(probabilities: pd.Series) -> float:
    """The probability that at least one element has an event, if the elements are independent (Prusty 2019).

    With P_i the over-limit probability of bus i (3.14) or of branch i (3.15)::

        P = 1 - Π (1 - P_i)
    """
    return 1 - (1 - probabilities).prod(min_count=1)


def risk_indices(table: pd.DataFrame) -> pd.Series:
    """The sum of each element's risk, which is its over-limit probability times its severity (Prusty 2019).

    For over-voltage at buses, and for overload and thermal overload of branches::

        RSOV = Σ P_i severity_i                                     (3.19)
        RSOL = Σ P_k severity_k,  and RSTOL likewise                (3.20)

    RSUV for under-voltage and RSVU for unbalance are formed in the same way.
    """
    risks = {name: table.risk[table.event == event] for event, name in INDICES.items()}
    return pd.Series({name: each.sum(min_count=1) for name, each in risks.items() if len(each)})


def _counted(source: Source, judged: pd.Series, flags: list[Bools | None]) -> tuple[float, float]:
    """The probability of the samples that have any of the flags, and its standard error."""
    known = [each for each in flags if each is not None]
    if judged.empty or len(known) < len(flags):
        return np.nan, np.nan
    share, error = source.share(np.logical_or.reduce(known))
    # A formula resolves what the draws miss by chance, and the system is no safer than one element.
    if source.resolves_tails and (likeliest := judged.max()) > share:
        share = share if is_contradicted(likeliest, np.array(share), known[0].size, 0, SURE) else likeliest
    return share, error
