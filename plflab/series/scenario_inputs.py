"""Checks of what users pass to the scenario functions."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.types import Floats
from plflab._core.values import as_floats, is_whole, short_repr
from plflab.errors import PlflabError, first_few, suggest, warn
from plflab.series import week
from plflab.series.days import as_dates
from plflab.series.garch import AR_ORDERS, GARCH_ORDERS, Orders

MODELS = ("ar", "garch", "ar-garch")
FEWEST_ROWS = 50


def as_record(given: Any, what: str) -> pd.DataFrame:
    """Step 1: a table whose rows are steps in time. It is the transpose of the matrix W of eq. C.1."""
    record = _as_table(given, what)
    record.index = as_dates(record.index)
    _check_steps(record.index)
    return record


def _as_table(given: Any, what: str) -> pd.DataFrame:
    """Finite floats as (steps, columns), with the user's labels."""
    if isinstance(given, pd.Series):
        given = given.to_frame()
    values = as_floats(given, f"The {what}")
    if values.ndim not in (1, 2) or not values.size:
        raise PlflabError(f"The {what} have the shape {values.shape}; give (steps, columns).")
    labels = (given.index, given.columns) if isinstance(given, pd.DataFrame) else ()
    record = pd.DataFrame(values, *labels, copy=True)
    if twice := record.columns[record.columns.duplicated()].tolist():
        raise PlflabError(f"The {what} have two columns named {twice[0]!r}; give each its own name.")
    if (bad := ~np.isfinite(record.to_numpy())).any():
        row, column = np.argwhere(bad)[0]
        raise PlflabError(
            f"Column {record.columns[column]!r} of the {what} is {record.iat[row, column]} at "
            f"{record.index[row]} ({bad.sum()} such values in all); fill the gaps, as plflab.series.clean "
            "does, or keep a stretch without any."
        )
    return record


def _check_steps(index: pd.Index) -> None:
    """The models take each row to follow the one before by the same time."""
    if len(index) < FEWEST_ROWS:
        raise PlflabError(
            f"The record has {len(index)} rows, too few to show how it moves; give at least {FEWEST_ROWS}, "
            "as (steps, columns)."
        )
    if not (isinstance(index, pd.DatetimeIndex) or index.dtype.kind == "i"):
        return
    if not (rising := index[1:] > index[:-1]).all():
        if not isinstance(index, pd.DatetimeIndex):
            return  # numbers out of order are only labels
        row = rising.argmin()
        raise PlflabError(f"{index[row + 1]} follows {index[row]}; sort the rows, and give each time once.")
    steps = _steps(index)
    jumps = np.flatnonzero(steps > 1.5 * np.median(steps))
    if jumps.size:
        warn(
            f"The record jumps from {index[jumps[0]]} to {index[jumps[0] + 1]} ({jumps.size} such jumps in "
            "all), and each jump is taken as one step; fill the gaps to keep the autocorrelation true."
        )


def _steps(index: pd.Index) -> Floats:
    """From each row to the next: in row numbers, or in days without a missing 29 February."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.diff(index.to_numpy(float))
    over_leap_day = index.is_leap_year[1:] & (index.dayofyear[:-1] == 59) & (index.dayofyear[1:] == 61)
    return np.asarray((index[1:] - index[:-1]) / pd.Timedelta(days=1) - over_leap_day)


def orders_to_try(model: str, ar_order: Any, garch_order: Any) -> Orders:
    if not isinstance(model, str) or model not in MODELS:
        raise PlflabError(f"There is no model {model!r}; {suggest(model, MODELS)}")
    if ar_order is not None and not (is_whole(ar_order) and 0 <= ar_order <= 30):
        raise PlflabError(f"ar_order is {short_repr(ar_order)}; give a whole number from 0 to 30, or None.")
    if garch_order is not None:
        pair = tuple(garch_order) if np.iterable(garch_order) else ()
        if len(pair) != 2 or not all(is_whole(each) and 0 <= each <= 10 for each in pair):
            raise PlflabError(
                f"garch_order is {short_repr(garch_order)}; give (p, q), each from 0 to 10, or None."
            )
        p, q = garch_order = int(pair[0]), int(pair[1])
        if p and not q:
            raise PlflabError(
                f"garch_order is ({p}, 0), in which no shock moves the variance; for ARCH({p}) give (0, {p})."
            )
    if model == "ar" and garch_order not in (None, (0, 0)):
        raise PlflabError(f"The model 'ar' has no garch_order, but got {garch_order}; use model='ar-garch'.")
    if model == "garch" and ar_order:
        raise PlflabError(f"The model 'garch' has no ar_order, but got {ar_order}; use model='ar-garch'.")
    ar_orders = [0] if model == "garch" else AR_ORDERS if ar_order is None else [int(ar_order)]
    return ar_orders, [(0, 0)] if model == "ar" else GARCH_ORDERS if garch_order is None else [garch_order]


def check_count(name: str, count: Any, least: int = 1) -> None:
    if not is_whole(count) or count < least:
        raise PlflabError(f"{name} is {short_repr(count)}; give a whole number from {least}.")


def as_predictable(given: Any, steps: int, record: pd.DataFrame, continues: bool) -> Floats:
    """The part that step 8 adds, as (steps, columns). ``continues`` ties the steps to the record's end."""
    columns = record.columns
    if given is None:
        return np.zeros((steps, len(columns)))
    table = _as_table(given, "predictable values")
    if table.shape != (steps, len(columns)):
        raise PlflabError(
            f"The predictable values have the shape {table.shape}; give ({steps}, {len(columns)}): "
            f"forecast({steps}) of each column's regression."
        )
    missing = columns.difference(table.columns, sort=False)
    if missing.empty and isinstance(given, pd.DataFrame):
        table = table[columns]
    elif isinstance(given, pd.DataFrame) and not isinstance(columns, pd.RangeIndex):
        raise PlflabError(
            f"The predictable values have no column {missing[0]!r}; name them {first_few(columns)}."
        )
    with suppress(PlflabError):  # other text only labels the steps
        table.index = as_dates(table.index)
    if isinstance(table.index, pd.DatetimeIndex):
        table = table.sort_index(kind="stable")
        if isinstance(record.index, pd.DatetimeIndex):
            _check_times(record.index, table.index, continues)
    _check_week(record, table)
    return table.to_numpy()


def _check_week(record: pd.DataFrame, table: pd.DataFrame) -> None:
    past = week.weekday(record.index, np.arange(len(record), dtype=float))
    dated = table.index if isinstance(record.index, pd.DatetimeIndex) else pd.RangeIndex(len(table))
    later = week.weekday(dated, past[-1] + 1.0 + np.arange(len(table)))
    for name, residuals, added in zip(record.columns, record.to_numpy().T, table.to_numpy().T, strict=True):
        if week.repeats(residuals, past, added, later):
            warn(
                f"Column {name!r} has a weekly pattern both in its residuals and in its predictable values, "
                "so the scenarios count it twice and are too wide; give fit_seasonal weekdays=True."
            )
            return


def _check_times(past: pd.DatetimeIndex, later: pd.DatetimeIndex, continues: bool) -> None:
    """Each row of the predictable values is added to one step, so their times must be those of the steps."""
    usual = np.median(_steps(past))
    if usual >= 1 and (later == later.normalize()).all():  # plain dates stand for any hour of their days
        past, later = past.tz_localize(None).normalize(), later.tz_localize(None)
    if past.tz is None or later.tz is None:
        past, later = past.tz_localize(None), later.tz_localize(None)
    else:
        later = later.tz_convert(past.tz)
    times = past[-1:].append(later) if continues else later
    # A tenth allows for clock changes and for the lengths of months.
    if (odd := np.abs(_steps(times) - usual) > 0.11 * usual).any():
        row = odd.argmax()
        warn(
            f"The predictable values have {times[row + 1]} as the step after {times[row]}, so they are added "
            "to the residuals of other times; give the forecast of the days right after the record, or pass "
            ".to_numpy() to pair them by position."
        )
