"""A time series or a charging log, with what a figure and a PV model need to know about it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from plflab._core.values import short_repr
from plflab.errors import PlflabError, suggest

_FACTS = ["latitude", "longitude", "tilt", "azimuth", "rating"]


class Dataset:
    """A time series or a charging log, with its title, its unit and the facts of its sites.

    ``datasets.load`` returns one. Build one around your own data to use it in place of a shipped set.
    Each parameter is kept as an attribute of the same name.

    Parameters
    ----------
    frame : pandas.DataFrame or pandas.Series
        One column for each site, on an index of interval starts with a time zone, as ``read_timeseries``
        gives. For EV charging it has one row for each session, as ``read_sessions`` gives.
    title : str, default "Your data"
        The title for figures.
    unit : str, default ""
        The unit of the values, such as ``"kW"``.
    credit : str, default ""
        Who measured the data, and under what licence it is used.
    synthetic : bool, default False
        Whether the data is invented. If so, the title is made to say it.
    sites : pandas.DataFrame or dict, optional
        ``latitude``, ``longitude``, ``tilt`` and ``azimuth`` in degrees, and ``rating`` in the frame's
        unit. Give a DataFrame with a row for each column, ``{column: {fact: value}}``, or
        ``{fact: value}`` for all columns alike. It is kept as a DataFrame, with NaN for what is not given.

    Examples
    --------
    >>> import pandas as pd
    >>> from plflab import datasets
    >>> starts = pd.date_range("2024-06-01 10:00", periods=3, freq="h", tz="Europe/Berlin")
    >>> frame = pd.DataFrame({"roof": [3.1, 4.0, 4.4]}, starts)
    >>> datasets.Dataset(frame, "My roof", unit="kW", sites={"rating": 5})
    <Dataset 'My roof': 3 rows x 1 columns, 2024-06-01 to 2024-06-01, in kW>
    """

    def __init__(
        self,
        frame: pd.DataFrame | pd.Series,
        title: str = "Your data",
        *,
        unit: str = "",
        credit: str = "",
        synthetic: bool = False,
        sites: pd.DataFrame | Mapping[Any, float | Mapping[str, float]] | None = None,
    ) -> None:
        if isinstance(frame, pd.Series):
            frame = frame.to_frame("value" if frame.name is None else frame.name)
        if not isinstance(frame, pd.DataFrame):
            raise PlflabError(f"Dataset got a {type(frame).__name__}; pass it plflab.read_timeseries(path).")
        if getattr(_times(frame), "tz", None) is None:
            raise PlflabError(
                "The frame's index is not times with a time zone; read the data with "
                "plflab.read_timeseries, or call .tz_localize on it."
            )
        for name, text in (("title", title), ("unit", unit), ("credit", credit)):
            if not isinstance(text, str):
                raise PlflabError(f"{name} is {short_repr(text)}; give text, or leave it out.")
        self.frame = frame
        self.title = f"{title} (synthetic)" if synthetic and "synthetic" not in title.lower() else title
        self.unit = unit
        self.credit = credit
        self.synthetic = synthetic
        columns = frame.columns[:0] if _is_log(frame) else frame.columns
        self.sites = _site_table({} if sites is None else sites, columns)

    def __repr__(self) -> str:
        rows, columns = self.frame.shape
        times = _times(self.frame)
        span = f", {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}" if rows else ""
        unit = f", in {self.unit}" if self.unit else ""
        return f"<Dataset {self.title!r}: {rows} rows x {columns} columns{span}{unit}>"


def _is_log(frame: pd.DataFrame) -> bool:
    return {"start", "duration_h", "energy_kwh"} <= set(frame.columns)


def _times(frame: pd.DataFrame) -> pd.Index:
    return pd.Index(frame["start"]) if _is_log(frame) else frame.index


def _site_table(sites: Any, columns: pd.Index) -> pd.DataFrame:
    if isinstance(sites, Mapping):
        by_column = all(isinstance(each, Mapping) for each in sites.values())
        sites = pd.DataFrame.from_dict(dict(sites) if by_column else dict.fromkeys(columns, sites), "index")
    if not isinstance(sites, pd.DataFrame):
        raise PlflabError(f"sites is a {type(sites).__name__}; give a dict such as {{'latitude': 48.1}}.")
    for given, known, what in ((sites.index, columns, "column"), (sites.columns, _FACTS, "fact")):
        for name in given:
            if name not in known:
                raise PlflabError(f"sites names the unknown {what} {name!r}; {suggest(name, known)}")
    try:
        return sites.reindex(index=columns, columns=_FACTS).astype(float)
    except (TypeError, ValueError) as error:
        raise PlflabError(f"sites cannot be read ({error}); give one number for each fact.") from None
