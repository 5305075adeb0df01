"""What cleaning returns: the values, and the record of how they came about."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from plflab._core.values import is_whole
from plflab.errors import PlflabError


class Changes:
    """Collects the rows of the report. Times are standard time, without a zone until the end."""

    def __init__(self) -> None:
        self._parts: list[pd.DataFrame] = []

    def add(self, kind: str, where: Any, old: pd.DataFrame, new: Any = np.nan) -> None:
        """Note the cells of ``old`` at which ``where`` is true."""
        rows, columns = np.nonzero(np.broadcast_to(where, old.shape))
        part = {
            "time": old.index[rows],
            "column": old.columns.to_numpy(object)[columns],
            "kind": np.full(len(rows), kind, object),
            "old": old.to_numpy()[rows, columns],
            "new": np.broadcast_to(new, old.shape)[rows, columns],
        }
        self._parts.append(pd.DataFrame(part))

    def table(self) -> pd.DataFrame:
        """By time, and at one time in the order in which the changes were made."""
        parts = [part for part in self._parts if len(part)] or self._parts[:1]
        return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)


class Origin(str):
    """In the ``attrs`` of one hour's values, the way back to all hours, which ``fit_pv`` needs for its check.

    It is text, so that pandas can compare and save it, and a saved copy is nothing more.
    """

    hourly: pd.DataFrame
    findings: dict[Any, str | None]  # shared by all hours of a record, so that it is checked once

    def __deepcopy__(self, memo: Any) -> Origin:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


class Cleaned:
    """A cleaned record, and the list of the changes that were made to it. ``clean`` returns it.

    Attributes
    ----------
    report : pandas.DataFrame
        One row for each change, with its ``time``, ``column`` and ``kind``, and the ``old`` and ``new``
        value.

    Examples
    --------
    >>> from plflab import datasets, series
    >>> cleaned = series.clean(datasets.load("temperature").frame.loc["2022-01"])
    >>> cleaned.hourly.shape  # 31 days of 24 hours, at four stations
    (744, 4)
    >>> list(cleaned.report.columns)
    ['time', 'column', 'kind', 'old', 'new']
    """

    def __init__(self, values: pd.DataFrame, report: pd.DataFrame, per_day: int, energy: bool) -> None:
        self._values = values
        self._per_day = per_day
        self._energy = energy
        self._findings: dict[Any, str | None] = {}
        self.report = report

    @property
    def hourly(self) -> pd.DataFrame:
        """The values as hours x columns, on interval starts in standard time, without 29 February."""
        if self._per_day == 1:
            raise PlflabError("The data has one value a day and no hours; call .daily() without an hour.")
        return self._values

    def daily(self, hour_ending: int | None = None) -> pd.DataFrame:
        """Take one value for each day. The regressions work on such a daily series.

        Parameters
        ----------
        hour_ending : int, optional
            The hour of the day, named by its end from 1 to 24, so that 12 is 11:00 to 12:00. By default each
            day's mean is taken, or its sum if the values are energies. That is NaN for a day with a gap.

        Returns
        -------
        pandas.DataFrame
            Days x columns. The index holds the start of that hour, or of the day.

        Examples
        --------
        >>> from plflab import datasets, series
        >>> cleaned = series.clean(datasets.load("temperature").frame.loc["2022-01"])
        >>> noon = cleaned.daily(12)
        >>> print(noon.shape, noon.index[0])
        (31, 4) 2022-01-01 11:00:00+01:00
        """
        if hour_ending is None:
            days = self._values.to_numpy().reshape(-1, self._per_day, self._values.shape[1])
            totals = days.sum(axis=1) if self._energy else days.mean(axis=1)
            return pd.DataFrame(totals, self._values.index[:: self._per_day], self._values.columns)
        if not (is_whole(hour_ending) and 1 <= hour_ending <= 24):
            raise PlflabError(
                f"hour_ending is {hour_ending!r}; give a whole number from 1 to 24 (noon is 12)."
            )
        daily = self.hourly.iloc[hour_ending - 1 :: 24].copy()
        daily.attrs["origin"] = origin = Origin("plflab.series.clean")
        origin.hourly, origin.findings = self.hourly, self._findings
        return daily

    @property
    def summary(self) -> pd.DataFrame:
        """For each column, the number of changes of each kind and of the values that are still missing."""
        columns = self._values.columns
        counts = {
            kind: np.bincount(columns.get_indexer(rows["column"]), minlength=len(columns))
            for kind, rows in self.report.groupby("kind")
        }
        return pd.DataFrame({**counts, "still missing": self._values.isna().sum().to_numpy()}, columns)

    def _heading(self) -> str:
        times = self._values.index
        return (
            f"{len(times) // self._per_day} days from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d} "
            f"at UTC{times[0]:%z}; {len(self.report)} changes"
        )

    def __repr__(self) -> str:
        return f"Cleaned: {self._heading()}\n{self.summary.to_string(max_rows=20)}"

    def _repr_html_(self) -> str:
        return f"<p>Cleaned: {self._heading()}</p>{self.summary.to_html(max_rows=20, border=0)}"
