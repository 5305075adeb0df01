"""``hosting_capacity``: the largest plant that each bus can take at a given risk."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.rows import position_of
from plflab._core.types import Ints, Net, Seed
from plflab._core.values import is_real, seed_or_new, short_repr
from plflab.analysis.hosting import output
from plflab.analysis.hosting.conditions import InSamples, InSteps
from plflab.analysis.hosting.plants import PHASES, Connection, Place, obstacles
from plflab.analysis.hosting.search import Search
from plflab.analysis.hosting.trials import FINE, Trials, commonest
from plflab.analysis.outage_list import Outage, outages_of
from plflab.analysis.timeseries.profiles import for_study, with_study
from plflab.errors import FailedSamplesWarning, PlflabError, first_few, holding, noting, warn
from plflab.methods.options import POSITIVE, one_of, whole
from plflab.methods.sampling.schedule import progress_bar
from plflab.operation.storage import Storage
from plflab.operation.voltage_control import VoltageControl
from plflab.results.text import Printed, Section
from plflab.study.elements import Elements
from plflab.study.study import Study
from plflab.uncertainty.distributions import DistributionLike
from plflab.uncertainty.inputs import Input

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OVER, NEEDS_PLANT, GAP, NO_LIMIT = "over the target", "only with a plant", "with a gap", "no limit found"

_RISK, _SAMPLES = 0.05, 10_000
_TOGETHER, _CONTROLLED_TOGETHER, _HELD = 32, 4, 1 << 19  # buses that share a solver, and their samples in all
_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False)
class HostingCapacity(Printed):
    """The largest plant at each bus, as ``hosting_capacity`` returns it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each bus, by its label, with its ``name``. ``capacity_mw`` is the largest size that meets
        the target, and ``ci_low`` and ``ci_high`` are its 95 % interval. Every size from ``from_mw`` up to it
        meets the target too. ``limited_by`` and ``element`` name the limit that a slightly larger plant
        breaks most often, and ``outage`` its outage if there are any. ``risk`` is the probability at the
        capacity, and ``failed`` the part of it without a solution. A time series has ``hours_per_year`` too.
        ``note`` is empty if the sizes that fit are one range from zero with an end. Otherwise it is "over
        the target" (no size fits, and the capacity is 0), "only with a plant", "with a gap", or the reason
        why the capacity is NaN, such as "slack bus", "not energised" or "no limit found".
    ranges : pandas.DataFrame
        Each range of sizes that meets the target: ``bus``, ``from_mw`` and ``to_mw``. The last is NaN if the
        range has no end up to ``max_mw``.
    without_plant : pandas.Series
        The ``risk`` of the network as it is, with ``ci_low`` and ``ci_high``, and the ``target``.
    notes : tuple of str
        Sentences on what these numbers leave out. They are printed first.
    settings : dict
        The arguments that were used, and the study's options.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> found = plflab.hosting_capacity(plflab.Study(net, plflab.uncertain_loads(net)), [0, 4], samples=500)
    >>> found.table.note.tolist()
    ['slack bus', '']
    """

    table: pd.DataFrame
    ranges: pd.DataFrame
    without_plant: pd.Series
    notes: tuple[str, ...]
    settings: dict[str, Any]
    _elements: Elements = field(kw_only=True)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the capacities on the network.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The colour of a bus shows its capacity, and its shape shows the limit that binds.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> ax = plflab.hosting_capacity(plflab.Study(net, plflab.uncertain_loads(net)), samples=500).plot()
        """
        from plflab.plotting.hosting import draw_capacity

        return draw_capacity(self._elements, self.table, ax)

    @property
    def _sections(self) -> list[Section]:
        risk, target = 100 * self.without_plant[["risk", "target"]]
        title = f"Hosting capacity at a risk of {target:.3g} %, which is {risk:.3g} % without a plant"
        if len(table := self.table) > _SHOWN:
            title += f" (the {_SHOWN} lowest of {len(table):,} buses)"
            table = table.sort_values("capacity_mw").head(_SHOWN)
        return [*((note, None) for note in self.notes), (title, table)]


def hosting_capacity(
    study: Study | Net,
    buses: Hashable | Iterable[Hashable] | None = None,
    risk: float = _RISK,
    profile: DistributionLike | str | Input = output.DEFAULT,
    limits: Mapping[str, Any] | None = None,
    samples: int = _SAMPLES,
    seed: Seed = 1,
    *,
    kind: Literal["generation", "load"] = "generation",
    power_factor: float | None = None,
    phase: Literal["a", "b", "c"] | None = None,
    control: bool | VoltageControl | None = None,
    mva_per_mw: float = 1.1,
    follows: str | Input | None = None,
    correlation: float | None = None,
    outages: str | Iterable[Any] | Mapping[str, Any] | None = None,
    max_mw: float = 1e5,
    timeseries: Mapping[str, ArrayLike] | ArrayLike | None = None,
    hours_per_year: float | None = None,
    storage: Storage | None = None,
    index: ArrayLike | None = None,
    step: str | timedelta | None = None,
    progress: bool = True,
    **options: Any,
) -> HostingCapacity:
    """Find, for each bus, the largest plant that keeps the probability of any violation within a target.

    One bus at a time gets a plant, which gives its size times the profile. Every size and bus has the same
    samples, those of ``study.sample(samples, seed=seed)``. The study's dispatch, controls, outages and
    thermal model act in each. A sample without a solution counts as a violation. The risk need not grow with
    the size, and the result says so if the sizes that fit are not one range from zero.

    Parameters
    ----------
    study : Study or pandapowerNet
        The network and its uncertain inputs. With ``timeseries``, it may be a network alone.
    buses : label or list, optional
        The buses, by label or name. By default, all.
    risk : float, default 0.05
        The highest probability of breaking any network limit. In a time series it is a share of the time.
    profile : distribution, array_like, float or str, default stats.beta(2, 1.5)
        The plant's output as a share of its size: a distribution, measured values or a number. The name of
        an input gives that input divided by its highest value. For a time series, give a Series with the
        same times, an array of (steps) or (paths, steps), a name or a number.
    limits : dict, optional
        Arguments of ``Result.risk``, such as ``{"max_vm_pu": 1.04}``. Generators' ranges are not judged.
    samples : int, default 10000
        The number of draws.
    seed : int or numpy.random.Generator, default 1
        Fixes the draws. None draws a new seed.
    kind : {"generation", "load"}, default "generation"
        Whether the plant supplies or consumes.
    power_factor : float, optional
        Its cos φ, as in ``Input``: a generator absorbs reactive power if it is negative. By default Q is 0.
    phase : {"a", "b", "c"}, optional
        The one phase that it is connected to, in a three-phase study. By default it is balanced.
    control : bool, DroopControl or ThresholdControl, optional
        Whether it joins the study's voltage control, or its own control if the study has none. By default,
        a balanced generator without ``power_factor`` joins a control that has no ``rows``.
    mva_per_mw : float, default 1.1
        The rating of a controlled plant's inverter, for each MW of its size.
    follows : str or Input, optional
        An input with which the profile rises. The profile keeps its own distribution.
    correlation : float, optional
        The correlation of the normal scores of the profile and of that input. By default it is 1.
    outages : str, list or dict, optional
        As in ``contingencies``. A sample then counts as a violation if it has one in the intact network or
        in any of these outages. To weigh outages by their probability, give the study ``branch_outages``.
    max_mw : float, default 100000
        The largest size that is tried.
    timeseries : dict, DataFrame or array_like, optional
        What ``Study.run_timeseries`` takes for a study, or what ``run_timeseries`` takes for a network. Its
        steps take the place of the samples.
    hours_per_year : float, optional
        The target of a time series, in place of ``risk``.
    storage, index, step : optional
        As in ``run_timeseries``.
    progress : bool, default True
        Show a progress bar if the run takes more than two seconds.
    **options : dict
        For a network, the options of the load flow, such as ``run_control=True``.

    Returns
    -------
    HostingCapacity
        Each bus's capacity, with its interval and the limit that binds.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case33bw")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net))
    >>> found = plflab.hosting_capacity(study, [17], limits={"max_vm_pu": 1.05}, samples=2_000)
    >>> found.table.capacity_mw.round().tolist(), found.table.limited_by.tolist()
    ([2.0], ['over-voltage'])
    """
    if not (is_real(risk) and 0 <= risk < 1):
        raise PlflabError(f"risk is {short_repr(risk)}; give a probability from 0 to below 1 (5 % is 0.05).")
    max_mw = float(POSITIVE.checked("max_mw", max_mw))
    phase = None if phase is None else one_of(PHASES).checked("phase", phase)
    if isinstance(study, Study) and options:
        raise PlflabError(
            f"There is no option {next(iter(options))!r} here; check its spelling, or give it to the Study."
        )
    timed = {"hours_per_year": hours_per_year, "storage": storage, "index": index, "step": step}
    drawn = {"follows": follows, "correlation": correlation, "outages": outages}
    with noting([]) as notes:
        if timeseries is None:
            if not isinstance(study, Study):
                raise PlflabError("study is no Study; give a plflab.Study, or a network with timeseries=.")
            _refuse(timed, "is for a time series; give timeseries=, or leave it out.")
            samples, seed, own = whole(1).checked("samples", samples), seed_or_new(seed), study._problem
            own.review()
            values, rng = own.draw("random", samples, seed), np.random.default_rng([seed, 1])
            shares = output.in_samples(own, values, profile, follows, correlation, rng)
            conditions, settings = InSamples(own, values, shares, risk), {"samples": samples, "seed": seed}
            settings, inherited, year = settings | own.described(), own.notes, None
        else:
            _refuse(
                drawn | {"samples": None if samples == _SAMPLES else samples},
                "is for random samples; leave it out. A time series has its steps, in which the plant "
                "follows profile=, and an outage is a profile such as 'line.in_service'.",
            )
            if isinstance(study, Study):
                profiles = for_study(study, timeseries, index, step)
            else:
                study, profiles = with_study(study, timeseries, index, step, options)
            risk = _share_of_year(risk, hours_per_year, year := profiles.timeline.year_hours)
            shares = output.in_steps(study._problem, profiles, profile)
            conditions = steps = InSteps(study, profiles, storage, shares, risk)
            own, settings, inherited = steps.own, steps.series.settings, steps.series.notes
            settings = settings | {"year_hours": year}
        connection = Connection.of(own, kind, power_factor, phase, control, mva_per_mw)
        elements = own.elements
        labels = own.net.bus.index.tolist() if buses is None else bus_labels(elements, buses)
        places = [Place(bus, phase) for bus in dict.fromkeys(labels)]
        listed = [] if outages is None else outages_of(elements, outages)
        found = _Found(conditions, places, connection, limits, listed, max_mw, progress)
        table = found.table(elements["bus"]["name"], year)
        _warn_of_answers(found, table, max_mw, year)
    share, low, high = conditions.share(found.base >= 0)
    settings = {"risk": risk, "phase": phase, "max_mw": max_mw, **connection.described(), **settings}
    return HostingCapacity(
        table,
        pd.DataFrame(found.ranges, columns=["bus", "from_mw", "to_mw"]),
        pd.Series({"risk": share, "ci_low": low, "ci_high": high, "target": risk}, name="without a plant"),
        tuple(dict.fromkeys([*notes, *_remarks(table), *found.trials.remarks(), *inherited])),
        settings,
        _elements=elements,
    )


def bus_labels(elements: Elements, given: Any) -> list[Hashable]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed or any(pd.api.types.is_bool(each) or np.ndim(each) for each in listed):
        raise PlflabError(
            f"buses is {short_repr(given)}; give one or more labels, as in net.bus.index[mask]."
        )
    index, names = elements["bus"].index, elements["bus"]["name"].tolist()
    listed = [f"bus {each}" if isinstance(each, str) and f"bus {each}" in names else each for each in listed]
    if twice := [each for each in listed if isinstance(each, str) and names.count(each) > 1]:
        raise PlflabError(f"Several buses are called {twice[0]!r}; give the label of one.")
    return index[[position_of(each, index, names, "bus") for each in listed]].tolist()


def _refuse(arguments: Mapping[str, Any], why: str) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise PlflabError(f"{given[0]}= {why}")


def _share_of_year(risk: float, hours: Any, year: float) -> float:
    if hours is None:
        return risk
    if risk != _RISK:
        raise PlflabError("Both risk= and hours_per_year= are targets; give one of them.")
    if not (is_real(hours) and 0 <= hours < year):
        raise PlflabError(f"hours_per_year is {short_repr(hours)}; give a number from 0 to below {year:.0f}.")
    return float(hours / year)


class _Found:
    """What is kept of the searches. They run a few buses at a time, which bounds the memory."""

    trials: Trials
    base: Ints

    def __init__(
        self,
        conditions: InSamples,
        places: list[Place],
        connection: Connection,
        limits: Mapping[str, Any] | None,
        outages: list[Outage],
        most: float,
        progress: bool,
    ) -> None:
        self.conditions, self._buses = conditions, [each.bus for each in places]
        self.ranges: list[tuple[Hashable, float, float]] = []
        width = _CONTROLLED_TOGETHER if connection.control else _TOGETHER
        width = min(max(_HELD // conditions.output.size, 1), width)
        with holding() as held:  # each solver would repeat the warnings of the first
            barred = obstacles(conditions.own, places, connection)
            self._rows: dict[Hashable, dict[str, Any]] = {at.bus: {"note": why} for at, why in barred.items()}
            free = [each for each in places if each not in barred]
            self.trials = conditions.trials(free[:width] or places[:1], connection, limits, outages)
            self.base, supplied = conditions.without_plant(), self.trials.supplied
            with progress_bar(len(free), "buses", progress) as bar:
                for start in range(0, len(free), width):
                    group = free[start : start + width]
                    if start:
                        conditions.trials(group, connection, limits, outages).supplied = supplied
                    for place, search in zip(group, conditions.searches(self.base, most), strict=True):
                        self._rows[place.bus] = self._row(place.bus, search)
                    bar.update(len(group))
        for message, category in held.items():
            warn(message, category)

    def _row(self, bus: Hashable, search: Search) -> dict[str, Any]:
        fits, sure, possible = (search.ranges(each) for each in ("likely", "surely", "possibly"))
        self.ranges += [(bus, first, last if after > 0 else np.nan) for first, last, after in fits]
        row = {"ci_low": sure[-1][1] if sure else 0.0, "ci_high": possible[-1][2] if possible else 0.0}
        first, last, after = fits[-1] if fits else (np.nan, 0.0, 0.0)
        if np.isnan(after):
            return row | {"from_mw": first, "note": NO_LIMIT}
        verdicts, share = search.tried[last], self.conditions.share
        return row | {
            "capacity_mw": last,
            "from_mw": first,
            "cause": search.cause(first, after),
            "risk": share(verdicts >= 0)[0],
            "failed": share(self.trials.failed(verdicts))[0],
            "note": OVER if not fits else GAP if len(fits) > 1 else NEEDS_PLANT if first > 0 else "",
        }

    def table(self, names: pd.Series, year: float | None) -> pd.DataFrame:
        numbers = ["capacity_mw", "ci_low", "ci_high", "from_mw", "risk", "failed"]
        rows = pd.DataFrame([self._rows[bus] for bus in self._buses], columns=[*numbers, "cause", "note"])
        causes = self.trials.causes(rows.cause.astype(float).fillna(FINE).to_numpy(int))
        table = pd.concat([rows[numbers[:3]], causes, rows[numbers[3:]]], axis=1)
        table.insert(0, "name", names.loc[self._buses].to_numpy())
        if year is not None:
            table["hours_per_year"] = year * table.risk
        table = table.astype(dict.fromkeys(numbers, float)).assign(note=rows.note)
        return table.set_axis(pd.Index(self._buses, name="bus"))


def _warn_of_answers(found: _Found, table: pd.DataFrame, most: float, year: float | None) -> None:
    conditions, broken = found.conditions, found.base >= 0

    def amount(share: float) -> str:
        return f"{100 * share:.3g} %" if year is None else f"{share * year:.4g} h a year"

    if not conditions.met(broken).likely:
        cause = found.trials.causes(np.array([commonest(found.base[broken])])).iloc[0]
        outage = f" in the outage of {cause.outage}" if cause.get("outage") else ""
        firsts = {bus: first for bus, first, _ in found.ranges[::-1]}
        cure = "No size at these buses brings it under; remove that violation, or give other limits=."
        if firsts:
            bus = min(firsts, key=firsts.__getitem__)
            cure = (
                f"A plant brings it under at {len(firsts)} of these buses, the smallest with "
                f"{firsts[bus]:.4g} MW at {table['name'][bus]}; see the column from_mw."
            )
        warn(
            f"The network is over the target with no plant: {amount(conditions.share(broken)[0])} against "
            f"{amount(conditions.risk)}, most often with {cause.limited_by}"
            f"{f' of {cause.element}' if cause.element else ''}{outage}. {cure}"
        )
    buses = pd.Index([bus for bus, _, _ in found.ranges])
    if len(gaps := table["name"][table.index.isin(buses[buses.duplicated()])]):
        warn(
            f"At {first_few(gaps, 4)}, some sizes below the capacity miss the target though smaller ones "
            "meet it; see ranges, whose first row for a bus is the cautious answer."
        )
    if conditions.risk > 0 and len(unsure := table["name"][(table.ci_low == 0) & (table.capacity_mw > 0)]):
        warn(
            f"There are too few {'samples' if year is None else 'days'} to confirm a target of "
            f"{amount(conditions.risk)} at any size at {first_few(unsure, 4)}, so ci_low is 0; give more."
        )
    if len(open_ended := table["name"][table.note == NO_LIMIT]):
        warn(f"No limit was found up to {most:g} MW at {first_few(open_ended, 4)}; raise max_mw to look on.")
    if len(failing := table["name"][table.failed > 0]):
        warn(
            f"Some samples have no load-flow solution at the capacity of {first_few(failing, 4)}. They count "
            "as violations; see the column failed, and check for a voltage collapse.",
            FailedSamplesWarning,
        )


def _remarks(table: pd.DataFrame) -> Iterator[str]:
    barred = table[table.ci_low.isna()]
    for why, names in barred.groupby("note")["name"]:
        yield f"No capacity is given ({why}): {first_few(names, 4)}."
