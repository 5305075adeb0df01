"""Comparing alternatives, such as remedies for a risk, in the same samples or the same time steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.types import Seed
from plflab._core.values import checked_confidence, seed_or_new, short_repr
from plflab.analysis.contingencies import GENERATOR_LIMITS
from plflab.analysis.option_findings import AMOUNTS, DIFFERENCE, EVENTS, RISK, Findings
from plflab.analysis.option_samples import in_samples
from plflab.analysis.option_times import runs_of, through_time
from plflab.errors import FailedSamplesWarning, PlflabError, first_few, noting, suggest, warn
from plflab.methods.options import whole
from plflab.methods.sampling.schedule import DaskClient
from plflab.results._sources.timed import Timed
from plflab.results.result import Result
from plflab.results.risk import ANY
from plflab.results.text import Printed, Section
from plflab.study.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CUT_OFF = "is cut off and never supplied"  # from a note of Risk


@dataclass(frozen=True, repr=False, eq=False)
class OptionComparison(Printed):
    """The risk of each option and its difference from the first, as ``compare_options`` returns them.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each option. ``probability`` is that of breaking any network limit or having no solution,
        with the interval ``ci_low`` to ``ci_high``. ``difference`` is this less the first option's, with the
        paired interval ``difference_low`` to ``difference_high``. ``lower_bound`` is the probability if none
        of the ``failed`` samples breaks a limit. ``losses_mw``, ``unserved_mw`` and ``curtailed_mw`` are
        means over the solved samples. For time series, ``hours_per_year`` takes the place of the probability
        and is the unit of the next columns, and the last three are ``losses_mwh_per_year`` and so on.
    events : pandas.DataFrame
        The same columns of risk, for each event and option. What an option does not judge is NaN.
    energy : pandas.DataFrame
        For the losses, the unserved load and the curtailment of each option: the mean, as ``mw`` or
        ``mwh_per_year``, and its difference from the first option with the interval.
    notes : tuple of str
        Sentences on what these numbers leave out. They are printed first.
    settings : dict
        The ``samples`` and the ``seed``, or the ``steps`` and the ``paths``, and the ``confidence``.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.1))
    >>> net.line["parallel"] = 2
    >>> found = plflab.compare_options({"today": study, "doubled": study.replace(net=net)}, samples=500)
    >>> bool(found.energy.difference_high["losses", "doubled"] < 0)  # the losses surely fall
    True
    """

    table: pd.DataFrame
    events: pd.DataFrame
    energy: pd.DataFrame
    notes: tuple[str, ...]
    settings: dict[str, Any]

    def plot(self, event: str = ANY, *, difference: bool = False, ax: Axes | None = None) -> Axes:
        """Draw each option's risk, or its difference from the first, with the interval.

        Parameters
        ----------
        event : str, default "any network limit"
            One of the events of ``events``, such as ``"over-voltage"``.
        difference : bool, default False
            Draw the paired differences. They show best whether an option helps.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, with the options from top to bottom.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.1))
        >>> found = plflab.compare_options({"free": study, "held": study.replace(enforce_q_lims=True)}, 500)
        >>> [label.get_text() for label in found.plot().get_yticklabels()]
        ['free', 'held']
        """
        from plflab.plotting.options import draw_options

        known = self.events.index.unique("event")
        if not isinstance(event, str) or event not in known:
            raise PlflabError(f"The comparison has no event {event!r}; {suggest(event, known)}")
        return draw_options(self.events.xs(event), event, self.settings["confidence"], difference, ax)

    @property
    def _sections(self) -> list[Section]:
        unit = "Probability of breaking" if "probability" in self.table else "Hours a year of breaking"
        title = f"{unit} a network limit, and the difference from {self.table.index[0]!r}"
        table = self.table if self.table.failed.any() else self.table.drop(columns=["lower_bound", "failed"])
        idle = [name for name in table.columns[-2:] if not table[name].any()]
        return [*((note, None) for note in self.notes), (title, table.drop(columns=idle).rename_axis(None))]


def compare_options(
    options: Mapping[str, Study | Result],
    samples: int = 10_000,
    seed: Seed = 1,
    *,
    limits: Mapping[str, Any] | None = None,
    timeseries: pd.DataFrame | ArrayLike | Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    progress: bool = True,
    client: DaskClient | None = None,
) -> OptionComparison:
    """Run alternatives on the same random numbers, and give each one's risk and its change from the first.

    Of n samples, let b break a limit only with the option, and c only with the first one. Then::

        difference = (b - c) / n

    The samples in which both agree add no error, so the difference is known much better than from two
    separate runs. A sample without a solution counts as having every event.

    Parameters
    ----------
    options : dict
        Two or more studies by name, such as those from ``Study.replace``. The first is the reference. Inputs
        of the same name get the same random numbers, and a warning says where the dependence prevents that.
        An option may also be a result of ``run_timeseries``, if all have the same times and paths.
    samples : int, default 10000
        The number of draws. Memory does not grow with it. A time series draws none.
    seed : int or numpy.random.Generator, default 1
        Fixes the draws. The first option gets those of ``study.sample(samples, seed=seed)``.
    limits : dict, optional
        Arguments of ``Result.risk``, such as ``{"max_vm_pu": 1.06}``, for all options. The ranges of
        generators are not judged.
    timeseries : DataFrame or dict, optional
        Run the studies through time. Give the ``values`` of ``Study.run_timeseries``, or a dict of its
        arguments such as ``{"values": paths, "index": times}``. Each study takes its own inputs' columns.
    confidence : float, default 0.95
        The confidence level of the intervals, between 0 and 1.
    progress : bool, default True
        Show a progress bar if a run takes more than two seconds.
    client : dask.distributed.Client, optional
        Solve the samples or the paths on this cluster.

    Returns
    -------
    OptionComparison
        Its ``table`` has a row for each option: probabilities, or for time series hours a year.

    References
    ----------
    Tango, T. (1998). Equivalence test and confidence interval for the difference in proportions for the
    paired-sample design. Statistics in Medicine 17.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.1))
    >>> net.line.loc[8, "parallel"] = 2
    >>> found = plflab.compare_options({"today": study, "second circuit": study.replace(net=net)},
    ...                                samples=2_000, limits={"min_vm_pu": 0.955})
    >>> bool(found.table.difference_high["second circuit"] < 0)  # the risk surely falls
    True
    """
    _check(options)
    samples, confidence = whole(1).checked("samples", samples), checked_confidence(confidence)
    if not isinstance(limits, Mapping | None):
        raise PlflabError(f"limits is {short_repr(limits)}; give a dict, such as {{'max_vm_pu': 1.06}}.")
    studies = {name: each for name, each in options.items() if isinstance(each, Study)}

    def find() -> Findings:
        if ignored := [name for name in limits or () if name in GENERATOR_LIMITS]:
            warn(f"Only the network's limits are compared, and so not {first_few(ignored)}; leave that out.")
        if timeseries is None and len(studies) == len(options):
            return in_samples(studies, limits, samples, seed_or_new(seed), confidence, progress, client)
        runs = runs_of(options, timeseries, limits=limits, progress=progress, client=client)
        return through_time(runs, limits, confidence)

    return comparison(list(options), find, confidence)


def _check(options: Any) -> None:
    if not isinstance(options, Mapping) or len(options) < 2:
        raise PlflabError(
            f"options is {short_repr(options)}; give a dict of two or more studies by name, such as "
            "{'today': study, 'new cable': study.replace(net=reinforced)}."
        )
    for name, option in options.items():
        if not isinstance(name, str):
            raise PlflabError(f"An option has the name {short_repr(name)}; give each name as text.")
        if isinstance(option, Result) and not isinstance(option._source, Timed):
            raise PlflabError(
                f"Option {name!r} is a result of {option.method!r}, whose samples cannot be paired "
                "afterwards; give its Study."
            )
        if not isinstance(option, Study | Result):
            raise PlflabError(
                f"Option {name!r} is {short_repr(option)}; give a Study, such as study.replace(net=...), "
                "or a result of run_timeseries."
            )


def comparison(names: list[str], find: Callable[[], Findings], confidence: float) -> OptionComparison:
    """The tables of what ``find`` returns, with its warnings as notes."""
    with noting([]) as notes:
        found = find()
        _warn_of_findings(names, found)
    risk_unit, unit = ("hours_per_year", "mwh_per_year") if found.year_hours else ("probability", "mw")
    risk, amounts = ((found.year_hours or 1) * each for each in (found.risk, found.amounts))
    risk[0, :, 3:6] = amounts[0, :, 1:] = 0  # the first option does not differ from itself
    risk[:, ~found.judged[0], 3:6] = risk[~found.judged] = np.nan

    def frame(values: np.ndarray, level: str, labels: Any, columns: list[str]) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([labels, names], names=[level, "option"])
        return pd.DataFrame(values.swapaxes(0, 1).reshape(len(index), -1), index, columns)

    shown = np.r_[True, found.judged[:, 1:].any(axis=0)]
    events = frame(risk[:, shown], "event", np.array(EVENTS)[shown].tolist(), [risk_unit, *RISK])
    energy = frame(amounts, "quantity", AMOUNTS, [unit, *DIFFERENCE])
    means = {f"{name}_{unit}": amounts[:, number, 0] for number, name in enumerate(AMOUNTS)}
    table = events.xs(ANY).assign(failed=found.failed, **means)
    own = {note for each in found.notes for note in each}
    said = [*(note for note in notes if note not in own), *_notes_by_option(names, found.notes)]
    settings = found.settings | {"confidence": confidence}
    return OptionComparison(table, events, energy, tuple(dict.fromkeys(said)), settings)


def _warn_of_findings(names: list[str], found: Findings) -> None:
    if found.failed.any():
        counts = [f"{count:,} in {name!r}" for name, count in zip(names, found.failed, strict=True) if count]
        warn(
            f"Some {'steps' if found.year_hours else 'samples'} have no solution: {first_few(counts)}. They "
            "count as having every event, and the losses and other means leave them out; lower_bound has the "
            "risk if none of them breaks a limit.",
            FailedSamplesWarning,
        )
    for name, notes in zip(names, found.notes, strict=True):
        if any(_CUT_OFF in note and note not in found.notes[0] for note in notes):
            raise PlflabError(
                f"Option {name!r} leaves load without supply, which no limit counts, so it would look "
                "safer than it is; connect that load, or take it out of service."
            )
    for event, judged in zip(EVENTS[1:], found.judged.T[1:], strict=True):
        if judged.any() and not judged.all():
            lacking = first_few(repr(name) for name, each in zip(names, judged, strict=True) if not each)
            warn(
                f"The event {event} is not judged in {lacking}, so the options do not face the same limits; "
                "compare them by event, or give all the same ratings and models."
            )


def _notes_by_option(names: list[str], notes: list[list[str]]) -> Iterator[str]:
    """What does not hold for all options says for which it does."""
    for note in dict.fromkeys(note for each in notes for note in each):
        among = [repr(name) for name, each in zip(names, notes, strict=True) if note in each]
        yield note if len(among) == len(names) else f"In {first_few(among)}: {note}"
