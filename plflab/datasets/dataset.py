"""A time series or a charging log, with what a figure and a PV model need to know about it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from plflab._core.values import short_repr
from plflab.errors import PlflabError, suggest

_FACTS = ["latitude", "longitude", "tilt", "azimuth", "rating"]


class Dataset:
    """What ``load`` returns. Build one around your own frame to put it in a shipped set's place.

    Parameters
    ----------
    frame
        One column a site, on an index of interval starts with a time zone, as ``read_timeseries`` gives.
        Or one row a charging session, as ``read_sessions`` gives.
    title, unit, credit
        For figures. The title of a synthetic set always says so.
    sites
        ``latitude``, ``longitude``, ``tilt`` and ``azimuth`` in degrees, and ``rating`` in the frame's unit:
        a DataFrame with a row for each column, ``{column: {fact: value}}``, or ``{fact: value}`` for all
        columns alike. It is kept as a DataFrame, with NaN for what is not given.
    """

    def __init__(
        self,
        frame: pd.DataFrame | pd.Series,
        title: str = "Your data",
        *,
        unit: str = "",
        credit: str = "",
        synthetic: bool = False,
        sites: pd.DataFrame | Mapping[Any, Any] | None = None,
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
        self.sites = _site_table(
            {} if sites is None else sites, frame.columns[:0] if _is_log(frame) else frame.columns
        )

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


def _site_table(sites: pd.DataFrame | Mapping[Any, Any], columns: pd.Index) -> pd.DataFrame:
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
