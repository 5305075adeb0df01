"""Several files as one frame."""

import re

import numpy as np
import pandas as pd

from plflab.errors import first_few
from plflab.io._files.limits import check_memory
from plflab.io._tabular.context import Log

# ERCOT renamed these zones in 2017.
_SAME = {"fwest": "farwest", "ncent": "northc", "south": "southern", "scent": "southc"}


def join(frames: list[pd.DataFrame], duplicates: str | None, log: Log) -> pd.DataFrame:
    """Files may continue one another in time, or add columns. The first sets the zone and the names."""
    known: dict[str, str] = {}
    aligned = []
    for frame in frames:
        source, ercot = frame.attrs["source"], frame.attrs.get("publisher") == "ERCOT"
        keys = {name: _key(name, ercot) for name in frame.columns}
        if len(set(keys.values())) < len(keys):
            keys = {name: name for name in frame.columns}
        renamed = {name: known[key] for name, key in keys.items() if known.setdefault(key, name) != name}
        if renamed:
            pairs = first_few(f"{new!r} with {old!r}" for new, old in renamed.items())
            log.warnings.append(f"Columns of {source} were joined with those of another name: {pairs}.")
        aligned.append(frame.rename(columns=renamed).tz_convert(frames[0].index.tz))
        aligned[-1].attrs = {}

    check_memory(log.source, 16 * sum(map(len, aligned)) * len(known))
    stacked = pd.concat(aligned).sort_index(kind="stable")
    joined = stacked
    if stacked.index.has_duplicates:
        groups = stacked.groupby(level=0)
        joined = groups.agg(duplicates or "first")
        shared = (groups.count() > 1).any(axis=1)
        differ = (groups.max() > groups.min()).any(axis=1)
        if shared.any():
            text = f"The files overlap at {shared.sum()} time(s) from {shared.idxmax()}"
            if differ.any():
                text += f" and differ at {differ.sum()}, where the {duplicates or 'first'} value was taken"
            quiet = duplicates is not None
            remedy = "; choose with duplicates=." if differ.any() and not quiet else "."
            (log.notes if quiet else log.warnings).append(text + remedy)

    for frame, part in zip(frames, aligned, strict=True):
        absent = joined.columns.difference(part.columns, sort=False)
        empty = [name for name in absent if joined.loc[part.index, name].isna().all()]
        if empty:
            log.warnings.append(
                f"{frame.attrs['source']} has no column {first_few(map(repr, empty))}, so it adds no values "
                "there; if it uses another name, give rename={'its name': 'the name to use'}."
            )
    steps = {frame.attrs["step_minutes"] for frame in frames} - {None}
    if len(steps) > 1:
        log.warnings.append(
            f"The files have steps of {first_few(f'{step:g}' for step in sorted(steps))} minutes; "
            "check that their values are in the same unit, which energy per interval is not."
        )
    _note_gaps(aligned, max(steps, default=np.inf), log)
    log.facts |= {"step_minutes": min(steps, default=None), "files": [frame.attrs for frame in frames]}
    for frame in reversed(frames):
        log.units |= frame.attrs["units"]
    return joined


def _key(name: str, ercot: bool) -> str:
    plain = re.sub(r"[\s_]", "", name)
    # Case is kept within brackets, where mW is not MW.
    head, bracket, unit = re.sub(r"\[", "(", plain).replace("]", ")").partition("(")
    key = head.lower() + bracket + unit
    return _SAME.get(key, key) if ercot else key


def _note_gaps(frames: list[pd.DataFrame], step_minutes: float, log: Log) -> None:
    spans = sorted((frame.index[0], frame.index[-1]) for frame in frames)
    reached = spans[0][1]
    for start, end in spans[1:]:
        if (start - reached).total_seconds() / 60 > 1.5 * step_minutes:
            log.notes.append(f"No file covers the time between {reached} and {start}.")
        reached = max(reached, end)
