"""Contingency analysis under uncertainty: the risk that each outage brings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from plflab._core.types import Floats, Seed
from plflab._core.values import seed_or_new, short_repr
from plflab.analysis import outage_sweep as sweeping
from plflab.analysis.outage_list import Outage, outages_of, unavailabilities
from plflab.analysis.outage_sweep import Sweep, Tally, rows_of
from plflab.errors import FailedSamplesWarning, PlflabError, first_few, noting, warn
from plflab.methods.options import one_of, whole
from plflab.methods.sampling.schedule import DaskClient
from plflab.results.distributions import binomial_interval
from plflab.results.limits import LIMIT_KINDS, NETWORK_EVENTS
from plflab.results.risk_notes import unjudged, unsupplied
from plflab.results.text import Printed, Section
from plflab.study.study import Study
from plflab.study.unserved import LOSS_OF_SUPPLY
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.outages import of_several_circuits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONFIDENCE = 0.95
_SHOWN = 10
_LARGE_SHARE = 0.1  # of the total risk; states left out that could add more get a note
GENERATOR_LIMITS = tuple(name for name, kind in LIMIT_KINDS.items() if kind.event not in NETWORK_EVENTS)


@dataclass(frozen=True, repr=False, eq=False)
class Contingencies(Printed):
    """The risk that each outage brings, as ``contingencies`` returns it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each outage, the worst first, with its ``table``, ``row`` and ``name``. ``probability`` is
        that of breaking any network limit, given the outage, and ``ci_low`` and ``ci_high`` are its 95 %
        interval. A sample without a solution counts as breaking one; ``failed`` is their number, and
        ``lower_bound`` counts them as harmless. ``added`` is the probability of failing, or of breaking a
        limit that the intact network keeps in the same sample. ``worst_element`` and ``worst_event`` name the
        limit whose probability the outage raises most. ``unserved_mw`` is the expected load that is cut off,
        and ``split`` the probability that a bus is. These two, ``lowest_vm_pu``, ``highest_vm_pu`` and
        ``highest_loading_percent`` describe the solved samples. With outage probabilities,
        ``state_probability`` is that of this outage and no other, and ``risk`` is that times ``probability``.
    elements : pandas.DataFrame
        A row for each limit of each element: ``event``, ``table``, ``row``, ``name`` and ``limit``. Its most
        dangerous outage has the name ``outage`` and the row ``outage_rank`` in ``table``. It breaks the limit
        with ``probability`` among its solved samples, and takes the variable as far as ``extreme``.
        ``intact`` is the probability without an outage. What cannot be judged is NaN, and ``note`` says why.
    intact : pandas.Series
        The numbers of ``table`` for the network without an outage.
    total : pandas.Series or None
        With outage probabilities: the ``probability`` of breaking any network limit while at most one outage
        lasts, with ``ci_low`` and ``ci_high``, and the expected ``unserved_mw``. ``left_out`` is the
        probability of two or more outages at once. ``upper_bound`` counts those states as breaking a limit,
        and ``unserved_upper_mw`` counts them and the failed samples as losing all load.
    notes : tuple of str
        Sentences on what these numbers leave out. They are printed first.
    settings : dict
        The number of samples, the seed that was used, and the study's options.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> n1 = plflab.contingencies(plflab.Study(net, plflab.uncertain_loads(net)), samples=200)
    >>> len(n1.table), float(n1.intact.probability)
    (9, 0.0)
    """

    table: pd.DataFrame
    elements: pd.DataFrame
    intact: pd.Series
    total: pd.Series | None
    notes: tuple[str, ...]
    settings: dict[str, Any]
    _shares: sparse.csr_array = field(kw_only=True)  # rows of ``table`` by rows of ``elements``

    def plot(
        self, most: int = 20, *, by: Literal["probability", "risk"] = "probability", ax: Axes | None = None
    ) -> Axes:
        """Draw the ranking of the outages as bars.

        Parameters
        ----------
        most : int, default 20
            How many outages to show.
        by : {"probability", "risk"}, default "probability"
            Rank by the probability of breaking a limit given the outage, or by that times the probability of
            the outage. The second needs outage probabilities.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            A bar for each outage, with its interval. The share of the failed samples is hatched.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> n1 = plflab.contingencies(plflab.Study(net, plflab.uncertain_loads(net)), samples=200)
        >>> len(n1.plot(5).get_yticklabels())
        5
        """
        from plflab.plotting.outages import draw_ranking

        if one_of(("probability", "risk")).checked("ranking by", by) not in self.table:
            raise PlflabError("A risk needs the outages' probabilities; give contingencies probabilities=.")
        return draw_ranking(self.table, self.intact.probability, by, whole(1).checked("most", most), ax)

    def plot_map(self, most: int = 20, *, ax: Axes | None = None) -> Axes:
        """Draw which outage breaks which element's limit, and how probably.

        Parameters
        ----------
        most : int, default 20
            How many of the worst outages to show, and how many of the limits that they break.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            A row for the intact network and for each outage, and a column for each limit. A further column
            has the share of the samples without a solution, if there are any.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> n1 = plflab.contingencies(plflab.Study(net, plflab.uncertain_loads(net)), samples=200)
        >>> n1.plot_map().get_yticklabels()[0].get_text()
        'no outage'
        """
        from plflab.plotting.outages import draw_map

        most = whole(1).checked("most", most)
        failed = np.r_[self.intact.failed, self.table.failed[:most]] / self.settings["samples"]
        return draw_map(self.table, self.elements, self._shares[:most].toarray(), failed, most, ax)

    @property
    def _sections(self) -> list[Section]:
        columns = [
            "table",
            "row",
            "probability",
            "ci_low",
            "ci_high",
            "added",
            "worst_element",
            "worst_event",
        ]
        columns += ["unserved_mw", "failed", *self.table.columns.intersection(["risk"])]
        top = self.table.head(_SHOWN).set_index("name").rename_axis(None)[columns]
        title = (
            f"The worst {len(top)} of {len(self.table):,} outages, in {self.settings['samples']:,} samples"
        )
        sections: list[Section] = [*((note, None) for note in self.notes), (title, top)]
        return sections if self.total is None else [*sections, ("Total risk", self.total.to_frame("").T)]


def contingencies(
    study: Study,
    outages: str | Iterable[Any] | Mapping[str, Any] | None = None,
    probabilities: ArrayLike | Mapping[str, Any] | Iterable[Input] | None = None,
    limits: Mapping[str, Any] | None = None,
    samples: int = 2_000,
    seed: Seed = 1,
    *,
    progress: bool = True,
    client: DaskClient | None = None,
) -> Contingencies:
    """Solve each outage in the same samples of a study, and rank the outages by their risk.

    The samples are those of ``study.sample(samples, seed=seed)``. The study's dispatch and control act after
    the outage. A part of the network that loses every slack is without supply, even if it has generators.

    If the outages are independent and have the unavailabilities U_i, the total risk R is bounded::

        P_0 = Π (1 - U_i),     P_i = P_0 U_i / (1 - U_i)          no outage, and outage i alone
        Σ P_i p_i  ≤  R  ≤  Σ P_i p_i + 1 - Σ P_i                 with i from 0

    Here p_i is the probability of breaking a limit in state i.

    Parameters
    ----------
    study : Study
        The network and its uncertain inputs.
    outages : str, list or dict, optional
        By default, each line, transformer and impedance in service. A table's name such as ``"gen"`` gives
        each of its rows in service, ``("line", 3)`` one row, and ``{"line": [3, 4]}`` some rows one at a
        time. ``{"tower": [("line", 3), ("line", 4)]}`` is a named group that is out together. A list may mix
        all of these.
    probabilities : float, list or dict, optional
        The unavailability of each outage, for the total risk. Give one number, a list in the order of the
        outages, the inputs from ``branch_outages``, or a dict by table and by group, such as
        ``{"line": 0.001, "trafo": {0: 0.002}, "tower": 1e-4}``. A group is an event of its own.
    limits : dict, optional
        Arguments of ``Result.risk``, such as ``{"max_loading_percent": 120}``. The ranges of generators are
        not judged.
    samples : int, default 2000
        The number of draws. Memory does not grow with it.
    seed : int or numpy.random.Generator, default 1
        Fixes the draws, whatever the number of threads or workers. None draws a new seed.
    progress : bool, default True
        Show a progress bar if the run takes more than two seconds.
    client : dask.distributed.Client, optional
        Solve the outages on this cluster.

    Returns
    -------
    Contingencies
        The ranking of the outages, each element's most dangerous outage, and the total risk.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case24_ieee_rts")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.02))
    >>> n1 = plflab.contingencies(study, "line", probabilities=0.001, samples=200)
    >>> cable = n1.elements.query("event == 'overload' and table == 'line' and row == 4")
    >>> n1.table.row[cable.outage_rank].tolist(), cable.probability.tolist()
    ([8], [1.0])
    >>> float(n1.total.left_out.round(4))  # two or more lines are out
    0.0005
    """
    if not isinstance(study, Study):
        raise PlflabError(f"study is {short_repr(study)}; give a plflab.Study.")
    problem, samples, seed = study._problem, whole(1).checked("samples", samples), seed_or_new(seed)
    listed = outages_of(problem.elements, outages)
    shares = None if probabilities is None else unavailabilities(problem, listed, probabilities)
    problem.review()
    with noting([]) as notes:
        sweep = Sweep(problem, listed, limits)
        _warn_of_arguments(sweep, limits)
        gathered = _Gathered(sweep, listed, samples, sweep.tallies(samples, seed, progress, client))
        table, intact, total = gathered.table(), gathered.intact(), None
        if shares is not None:
            table["state_probability"] = (weights := state_probabilities(shares))[1:]
            table["risk"] = table.state_probability * table.probability
            total = total_risk(gathered.sums / samples, weights, samples)
        order = gathered.ranking(table)
        table = table.iloc[order].reset_index(drop=True)
        _warn_of_failures(table, intact)
    elements, matrix = gathered.elements(order)
    notes = [*notes, *_remarks(sweep, table, elements, intact, total), *problem.notes]
    settings = {"samples": samples, "seed": seed, **problem.described()}
    return Contingencies(
        table, elements, intact, total, tuple(dict.fromkeys(notes)), settings, _shares=matrix
    )


def state_probabilities(unavailability: Floats) -> Floats:
    """P_0 = Π (1 - U_i) for no outage, and then P_i = P_0 U_i / (1 - U_i) for each outage alone."""
    return np.exp(np.log1p(-unavailability).sum()) * np.r_[1, unavailability / (1 - unavailability)]


def total_risk(means: Floats, weights: Floats, samples: int) -> pd.Series:
    """Σ P_i p_i over the states that were solved, and the most that the others could add.

    The states share their samples, so their errors may all have one sign. The interval allows for that: it
    is the weighted sum of their intervals.
    """
    probability, left_out = means[:, sweeping.BROKEN] + means[:, sweeping.FAILED], max(1 - weights.sum(), 0)
    low, high = binomial_interval(probability, samples, _CONFIDENCE)
    unserved, unknown = weights @ means[:, [sweeping.UNSERVED_MW, sweeping.UNKNOWN_MW]]
    return pd.Series(
        {
            "probability": weights @ probability,
            "ci_low": weights @ low,
            "ci_high": weights @ high,
            "left_out": left_out,
            "upper_bound": weights @ probability + left_out,
            "unserved_mw": unserved,
            "unserved_upper_mw": unserved + unknown + left_out * means[0, sweeping.DEMAND_MW],
        }
    )


class _Gathered:
    """What is kept of the tallies: a few numbers for each outage, and the probabilities that are not zero."""

    def __init__(self, sweep: Sweep, outages: list[Outage], samples: int, tallies: Iterator[Tally]) -> None:
        self._outages, self._samples, self._limits = outages, samples, _limit_rows(sweep)
        rows, size = self._limits, len(self._limits)
        event, limit, judged = rows.event.to_numpy(), rows.limit.to_numpy(), rows.limit.notna().to_numpy()
        is_loss = event == LOSS_OF_SUPPLY
        # How far a value is beyond its limit is measured in the limit's distance from a harmless value.
        span = abs(limit - rows.event.str.endswith("voltage").to_numpy())
        scale = np.where(sweep.upper, 1, -1) / np.where(span > 0, span, 1)
        kinds = [judged & (event == each) for each in ("under-voltage", "over-voltage", "overload")]

        self._share, self._excess, self._extreme = np.full((3, size), [[-1.0], [-np.inf], [np.nan]])
        self._outage = np.full(size, -1)
        sums, ends, self._worst, self._furthest, self._broken = [], [], [], [], []
        for number, tally in enumerate(tallies, -1):
            solved = samples - tally.sums[sweeping.FAILED]
            share = tally.counts / max(solved, 1)
            excess = np.nan_to_num((tally.extremes - limit) * scale, nan=-np.inf)
            sums.append(tally.sums)
            ends.append(
                [
                    pick.reduce(tally.extremes[kind], initial=np.nan)
                    for pick, kind in zip((np.fmin, np.fmax, np.fmax), kinds, strict=True)
                ]
            )
            is_known = judged & (~np.isnan(tally.extremes) | (share > 0))
            if number < 0:
                self._intact = np.where(is_known, share, np.nan)
                continue
            hit = np.flatnonzero(share)
            self._broken.append(sparse.csr_array((share[hit], hit, [0, hit.size]), (1, size)))
            rise = share[hit] - np.nan_to_num(self._intact[hit])
            ranked = hit[np.lexsort([excess[hit], is_loss[hit], share[hit], rise.clip(0)])]
            self._worst.append(ranked[-1] if hit.size else -1)
            self._furthest.append(excess[ranked[-1]] if hit.size else excess[~is_loss].max())
            is_worse = is_known & ((share > self._share) | ((share == self._share) & (excess > self._excess)))
            self._outage[is_worse], self._extreme[is_worse] = number, tally.extremes[is_worse]
            self._share[is_worse], self._excess[is_worse] = share[is_worse], excess[is_worse]
        self.sums = np.array(sums)
        self._numbers = _numbers(self.sums, np.array(ends), samples)

    def intact(self) -> pd.Series:
        return self._numbers.iloc[0].drop("added").rename("no outage")

    def table(self) -> pd.DataFrame:
        """In the order of the outages."""
        names = pd.DataFrame(
            [(each.table, each.row, each.name) for each in self._outages], columns=["table", "row", "name"]
        )
        table = names.join(self._numbers.iloc[1:].reset_index(drop=True))
        worst = self._limits[["name", "event"]].reindex(self._worst).fillna("")
        for column, source in (("worst_element", "name"), ("worst_event", "event")):
            table.insert(table.columns.get_loc("unserved_mw"), column, worst[source].to_numpy())
        return table

    def ranking(self, table: pd.DataFrame) -> np.ndarray:
        """By probability. Among equals, by the load that is lost, where a failed sample loses all of it."""
        lost = self.sums[1:, [sweeping.UNSERVED_MW, sweeping.UNKNOWN_MW]].sum(axis=1)
        keys = [self._furthest, table.added, lost, table.probability]
        return np.lexsort(-np.array(keys))

    def elements(self, order: np.ndarray) -> tuple[pd.DataFrame, sparse.csr_array]:
        """With the outages in this order. Also each limit's probability in each outage."""
        is_known, rows = self._outage >= 0, self._limits
        # Load that no outage cuts off has no most dangerous one.
        is_named = is_known & ((self._share > 0) | (rows.event != LOSS_OF_SUPPLY).to_numpy())
        names = np.array([each.name for each in self._outages], object)
        unknown = np.where(np.isnan(self._intact), "not energised", "no outage has a result for it")
        table = rows.drop(columns=["note", "applies"]).assign(
            outage=np.where(is_named, names[self._outage], ""),
            outage_rank=pd.Series(np.argsort(order)[self._outage], dtype="Int64").where(is_named),
            probability=np.where(is_known, self._share, np.nan),
            extreme=self._extreme,
            intact=self._intact,
            note=rows.note.mask((rows.note == "") & ~is_known, unknown),
        )
        kept = np.lexsort([-self._excess, np.nan_to_num(self._intact), -self._share])
        kept = kept[rows.applies.to_numpy()[kept]]
        shares = sparse.vstack([self._broken[number] for number in order], format="csr")
        return table.iloc[kept].reset_index(drop=True), shares[:, kept]


def _limit_rows(sweep: Sweep) -> pd.DataFrame:
    frames = [sweep.problem.elements[limit.table] for limit in sweep.limits]
    return pd.DataFrame(
        {
            "event": rows_of(sweep.limits, "event"),
            "table": rows_of(sweep.limits, "table"),
            "row": np.concatenate([frame.index for frame in frames]),
            "name": np.concatenate([frame["name"] for frame in frames]),
            "limit": np.where(
                applies := rows_of(sweep.limits, "applies"), rows_of(sweep.limits, "values"), np.nan
            ),
            "note": rows_of(sweep.limits, "reason"),
            "applies": applies,
        }
    )


def _numbers(sums: Floats, ends: Floats, samples: int) -> pd.DataFrame:
    """The columns of numbers, for the intact network and then for each outage."""
    failed = sums[:, sweeping.FAILED]
    solved = np.where(failed < samples, samples - failed, np.nan)
    probability = (sums[:, sweeping.BROKEN] + failed) / samples
    low, high = binomial_interval(probability, samples, _CONFIDENCE)
    return pd.DataFrame(
        {
            "probability": probability,
            "ci_low": low,
            "ci_high": high,
            "lower_bound": sums[:, sweeping.BROKEN] / samples,
            "added": (sums[:, sweeping.ADDED] + failed) / samples,
            "unserved_mw": sums[:, sweeping.UNSERVED_MW] / solved,
            "split": sums[:, sweeping.CUT_OFF] / solved,
            "failed": failed.astype(np.int64),
            **dict(zip(["lowest_vm_pu", "highest_vm_pu", "highest_loading_percent"], ends.T, strict=True)),
        }
    )


def _warn_of_arguments(sweep: Sweep, limits: Mapping[str, Any] | None) -> None:
    net = sweep.problem.net
    if idle := [f"{table} {net[table].index[row]}" for table, row in sweep.idle]:
        warn(
            f"An outage changes nothing of what is out of service already ({first_few(idle)}); "
            "put it in service, or leave it out of the outages."
        )
    if several := of_several_circuits(net, [(table, net[table].index[row]) for table, row in sweep.cells]):
        warn(several)
    if ignored := [name for name in limits or () if name in GENERATOR_LIMITS]:
        warn(
            f"Only the network's limits are judged, and so not {first_few(ignored)}; for the ranges of "
            "generators, run a study with branch_outages and ask for its risk()."
        )


def _warn_of_failures(table: pd.DataFrame, intact: pd.Series) -> None:
    names = ["the intact network"] * bool(intact.failed) + table["name"][table.failed > 0].tolist()
    if names:
        count = table.failed.sum() + int(intact.failed)
        flows = "1 load flow has" if count == 1 else f"{count:,} load flows have"
        warn(
            f"{flows} no solution ({first_few(names, 4)}). "
            "Such samples count as breaking a limit, but show neither which one nor the load that is lost; "
            "see the column failed, and check those outages for a voltage collapse or the loss of the slack.",
            FailedSamplesWarning,
        )


def _remarks(
    sweep: Sweep, table: pd.DataFrame, elements: pd.DataFrame, intact: pd.Series, total: pd.Series | None
) -> Iterator[str]:
    described = sweep.problem.elements
    if intact.lower_bound > 0:
        likeliest = elements.loc[elements.intact.idxmax()]
        yield (
            f"Without any outage a limit is broken in {100 * intact.lower_bound:.3g} % of the samples, most "
            f"often as {likeliest.event} of {likeliest['name']}. The column added has what each outage adds; "
            "give limits= to judge by other limits."
        )
    if len(splitting := table["name"][table.split > intact.split]):
        yield (
            f"Outages that cut buses off from every slack: {len(splitting)} ({first_few(splitting, 4)}). "
            "Such a bus counts as under-voltage, and its load as unserved; to let a generator carry an "
            "island, give it slack=True."
        )
    if total is not None and total.left_out > _LARGE_SHARE * total.probability:
        yield (
            f"Two or more outages at once have the probability {total.left_out:.3g} and were not solved, so "
            f"the total risk is only known to be from {total.probability:.3g} to {total.upper_bound:.3g}; "
            "a study with the inputs of branch_outages samples those states too."
        )
    yield from unsupplied(described, (~sweep.served).astype(float))
    no_system = pd.DataFrame({"probability": [], "if_independent": []})
    yield from unjudged(described, elements, no_system)
