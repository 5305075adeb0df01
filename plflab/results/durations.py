"""When the limits of a time series are broken: spells, hours a year, and sums over time."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab.errors import PlflabError, suggest
from plflab.powerflow.batch import table_of
from plflab.results._sources.timed import ENERGY, Timed
from plflab.results.distributions import binomial_interval
from plflab.results.limits import Limit
from plflab.results.risk import event_groups
from plflab.results.risk_notes import NOT_COUNTED
from plflab.results.timeline import BLOCKS, Blocks
from plflab.study.elements import Elements

PERIODS = {"hour": "hour", "weekday": "dayofweek", "month": "month"}
_BOUNDS = ["ci_low", "ci_high", "lower_bound", "upper_bound"]

# For each event, the solved steps in which some element has it; None if no element is judged
Events = dict[str, Bools | None]


def events_by_step(source: Timed, limits: Iterable[Limit]) -> Events:
    flags: dict[str, list[Bools]] = {}
    for limit in (each for each in limits if each.applies.any()):
        found, own = source.judge(limit), flags.setdefault(limit.event, [])
        if found.anywhere is None:
            raise PlflabError(
                f"It is not known when {limit.event} occurs ({NOT_COUNTED}); run it again with these "
                "arguments in limits=."
            )
        if not np.isnan(found.probability[limit.applies]).all():
            own.append(found.anywhere)
    joined = {name: [each for event in group for each in flags[event]] for name, group in event_groups(flags)}
    return {name: source.by_step(np.any(each, axis=0)) if each else None for name, each in joined.items()}


def one_event(events: Events, event: str) -> Bools:
    if not isinstance(event, str) or event not in events:
        raise PlflabError(f"This result has no event {event!r}; {suggest(event, events)}")
    if (flags := events[event]) is None:
        raise PlflabError(f"No element is judged for {event}; give it a limit, or choose another event.")
    return flags


def spells_of(source: Timed, flags: Bools) -> pd.DataFrame:
    """The runs of flagged steps, with the numbers of their paths. A gap or a failed step ends one."""
    line, known = source.timeline, source.converged.reshape(source.path_count, -1)
    has = np.zeros(known.shape, bool)
    has[known] = flags

    def beside(values: Bools) -> tuple[Bools, Bools]:
        """The values of the step before and the step after, where there is one."""
        before, after = values[:, :-1] & line.follows[1:], values[:, 1:] & line.follows[1:]
        return np.pad(before, ((0, 0), (1, 0))), np.pad(after, ((0, 0), (0, 1)))

    (path, first), (_, last) = (np.nonzero(has & ~each) for each in beside(has))
    elapsed, (seen_before, seen_after) = np.append(0, line.hours.cumsum()), beside(known)
    return pd.DataFrame(
        {
            "path": path,
            "start": line.times[first],
            "end": line.ends[last],
            "hours": (elapsed[last + 1] - elapsed[first]).round(9),
            "complete": seen_before[path, first] & seen_after[path, last],
        }
    )


def durations_of(source: Timed, events: Events, confidence: float) -> pd.DataFrame:
    year, paths, solved = source.timeline.year_hours, source.solved_paths, source.blocks.hours.sum()
    rows, broken_off = {}, np.flatnonzero(~source.converged.reshape(source.path_count, -1).all(axis=1))
    for event, flags in events.items():
        if flags is None:
            continue
        spells, (probability, error) = spells_of(source, flags), source._shares(flags[None])
        found = source.uncertainty(probability, confidence, True, error)
        once = np.array(spells.path.nunique() / paths)
        low, high = binomial_interval(once, paths, confidence)
        rows[event] = {
            "hours_per_year": year * probability[0],
            **{name: year * found[name][0] for name in _BOUNDS},
            "hours": spells.hours.sum() / paths,
            "spells_per_year": len(spells) * year / solved,
            "mean_spell_h": spells.hours.mean(),
            "longest_h": np.max(spells.hours.to_numpy(), initial=0),
            "at_least_once": once,
            "once_ci_low": low,
            "once_ci_high": high,
            "once_upper_bound": np.union1d(spells.path, broken_off).size / source.path_count,
        }
    return pd.DataFrame.from_dict(rows, "index", float).reindex(list(events)).round(10)


def by_period(source: Timed, flags: Bools, period: str, confidence: float) -> pd.DataFrame:
    if not isinstance(period, str) or period not in PERIODS:
        raise PlflabError(f"There is no period {period!r}; {suggest(period, PERIODS)}")
    line, solved, rows = source.timeline, source.solved_samples, {}
    keys = getattr(line.clock, PERIODS[period]).to_numpy()
    of_solved, year = keys.astype(np.int8)[solved % line.steps], line.year_hours / source.blocks.hours.sum()
    for key in np.unique(of_solved).tolist():
        own, among = of_solved == key, keys == key
        blocks, sums = Blocks.of(line, solved[own], among), line.summed(flags[None, own], solved[own], among)
        probability, error = blocks.mean(sums)
        rows[key] = np.r_[probability, *blocks.interval(probability, error, confidence), sums.sum() * year]
    columns = ["probability", "ci_low", "ci_high", "hours_per_year"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis(period)


def totals_of(source: Timed, sums: Floats, unit: str, confidence: float) -> dict[str, Floats]:
    """From sums by block to the columns of ``energy`` and ``operations``."""
    mean, error = (source.timeline.year_hours * each for each in source.blocks.mean(sums))
    reach = source.blocks.student(confidence) * np.where(sums.any(axis=1), error, np.nan)
    return {
        f"{unit}_per_year": mean,
        "ci_low": np.where(mean < 0, mean - reach, (mean - reach).clip(0)),
        "ci_high": mean + reach,
        unit: sums.sum(axis=1) / source.solved_paths,
    }


def operations_of(source: Timed, elements: Elements, confidence: float) -> pd.DataFrame:
    moved = [
        (table_of(column), row, sums[row])
        for column, sums in source.totals.items()
        for row in np.flatnonzero(sums.any(axis=1) & (column != ENERGY))
    ]
    named = [
        (table, elements[table].index[row], elements[table]["name"].iloc[row]) for table, row, _ in moved
    ]
    counts = totals_of(
        source, np.reshape([each[2] for each in moved], (-1, BLOCKS)), "operations", confidence
    )
    return pd.DataFrame(named, columns=["table", "row", "name"]).assign(**counts)
