"""Named results, and how a kernel tells ``plflab notebooks`` what it found."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from plflab.errors import PlflabError

FILE_VARIABLE = "PLFLAB_REPORT"

Kind: TypeAlias = Literal["results", "ledger", "headline"]


def is_wanted() -> bool:
    """Whether ``plflab notebooks`` started this kernel."""
    return bool(os.environ.get(FILE_VARIABLE))


def send(kind: Kind, name: str, **content: Any) -> None:
    """Add one entry to the report."""
    if is_wanted():
        with Path(os.environ[FILE_VARIABLE]).open("a", encoding="utf-8") as stream:
            stream.write(json.dumps([kind, name, content]) + "\n")


def read(path: Path) -> list[tuple[Kind, str, dict[str, Any]]]:
    """The kind, name and content of each entry, in the order sent."""
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return [tuple(json.loads(line)) for line in lines]


# Two independent runs differ with a std of 1.41 standard errors, so by more than this once in 2,500 times.
STANDARD_ERRORS = 5


def record(name: str, value: Any, tolerance: Any = None, *, standard_error: Any = None) -> None:
    """Name a result, so that every later run must reproduce it.

    ``value`` is a number, or a Series, dict or list of them. Give either an absolute ``tolerance`` or the
    ``standard_error`` of a sampled result: one for all entries, or one each.
    """
    if (tolerance is None) == (standard_error is None):
        raise PlflabError(f"The result {name!r} needs a tolerance or a standard_error; give exactly one.")
    given = tolerance if standard_error is None else standard_error
    try:
        values = pd.Series(value, dtype=float)
        if isinstance(given, pd.Series | Mapping):
            allowed = pd.Series(given, dtype=float).reindex(values.index).to_numpy()
        else:
            allowed = np.broadcast_to(np.asarray(given, dtype=float), values.shape)
    except (TypeError, ValueError) as error:
        raise PlflabError(
            f"The result {name!r} cannot be recorded ({error}); give a number or a row of numbers, "
            "with one tolerance for all or one each."
        ) from error
    if values.empty:
        raise PlflabError(f"The result {name!r} is empty; give at least one number.")
    if not np.all(np.isfinite(allowed) & (allowed >= 0)):
        raise PlflabError(
            f"The result {name!r} has the tolerance {allowed.tolist()}; give finite numbers of zero or more."
        )
    if standard_error is not None:
        allowed = STANDARD_ERRORS * allowed
    is_single = np.ndim(value) == 0 and not isinstance(value, Mapping)
    for (label, number), limit in zip(values.items(), allowed, strict=True):
        entry = str(name) if is_single else f"{name} [{label}]"
        send("results", entry, value=float(number), tolerance=float(limit))
