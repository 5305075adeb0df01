"""The times of a study file: its period, and its records brought to the same steps."""

import datetime
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from plflab.errors import PlflabError
from plflab.io.study_files.keys import Table
from plflab.io.study_files.kinds import Kind
from plflab.io.study_files.records import Course


def _is_time(value: Any) -> bool:
    with suppress(ValueError):
        time = datetime.datetime.fromisoformat(value) if isinstance(value, str) else value
        return isinstance(time, datetime.date) and 1700 < time.year < 2250
    return False


PERIOD = dict.fromkeys(["start", "end"], Kind("a date such as 2025-06-01, or 2025-06-01T12:00:00", _is_time))


def time_of(entry: Table, key: str, zone: Any) -> pd.Timestamp | None:
    """Without an offset, it is on the clock of the records."""
    if key not in entry:
        return None
    time = pd.Timestamp(datetime.datetime.fromisoformat(str(entry[key])))
    return time.tz_convert(zone) if time.tz else time.tz_localize(zone, True, "shift_forward")


def on_one_clock(
    courses: Iterable[Course], period: Table, step: str | None, must_agree: bool
) -> dict[int, pd.DataFrame] | None:
    """The columns in use of each frame, by its id, in the period and as means over ``step``."""
    groups: dict[int, list[Course]] = {}
    for course in courses:
        groups.setdefault(id(course.frame), []).append(course)
    first, found = next(iter(groups.values()))[0], dict[int, pd.DataFrame]()
    zone = first.frame.index.tz
    start, end = (time_of(period, key, zone) for key in PERIOD)
    for key, (course, *others) in groups.items():
        with course.entry.blaming():
            names = list(dict.fromkeys(each.column for each in (course, *others)))
            frame = course.frame if names == list(course.frame) else course.frame[names]
            frame = _cut(frame.tz_convert(zone, copy=False), start, end)
            frame = frame if step is None else _means(frame, step)
            if must_agree and found:
                _check_same_times(frame.index, next(iter(found.values())).index, groups[next(iter(found))][0])
            found[key] = frame
    return found if len(found) == len(groups) else None


def _cut(frame: pd.DataFrame, start: pd.Timestamp | None, end: pd.Timestamp | None) -> pd.DataFrame:
    times = frame.index
    cut = frame.iloc[start and times.searchsorted(start) : end and times.searchsorted(end)]
    if cut.empty:
        raise PlflabError(
            f"Its times are from {times[0]} to {times[-1]}, and none is from start to before end; choose "
            "another period in [profiles]."
        )
    return cut


def _means(frame: pd.DataFrame, step: str) -> pd.DataFrame:
    own = frame.index.to_series().diff().median()
    if pd.isna(own) or pd.Timedelta(step) % own:
        raise PlflabError(
            f"Its steps of {own / pd.Timedelta('1min'):g} min do not fit into steps of {step}; give "
            "values whose steps do."
        )
    return frame.resample(step).mean()


def _check_same_times(own: pd.DatetimeIndex, times: pd.DatetimeIndex, other: Course) -> None:
    if len(odd := own.symmetric_difference(times)):
        raise PlflabError(
            f"Its times differ from those of {other.entry.path} in {len(odd):,} steps, the first at "
            f"{odd.min()}; choose a common period with start and end in [profiles], or common "
            "steps with resample."
        )
