"""Named results, and how a kernel tells ``plflab notebooks`` what it found."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab.errors import PlflabError

FILE_VARIABLE = "PLFLAB_REPORT"

Kind: TypeAlias = Literal["results", "ledger", "headline"]
Numbers: TypeAlias = ArrayLike | Mapping[Any, float]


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


def record(
    name: str, value: Numbers, tolerance: Numbers | None = None, *, standard_error: Numbers | None = None
) -> None:
    """Give a result a name, so that ``plflab notebooks`` checks that every later run reproduces it.

    Give exactly one of ``tolerance`` and ``standard_error``.

    Parameters
    ----------
    name : str
        The result's name within its notebook.
    value : float, list, dict or pandas.Series
        One number or several.
    tolerance : float, list, dict or pandas.Series, optional
        The largest allowed difference, in the unit of the value: one for all numbers, or one for each.
    standard_error : float, list, dict or pandas.Series, optional
        The standard error of a sampled result, in the same form. Five of them are allowed.

    Returns
    -------
    None
        Outside ``plflab notebooks`` the arguments are only checked.

    Examples
    --------
    >>> from plflab import lesson
    >>> lesson.record("losses, MW", 13.39, tolerance=0.01)
    >>> lesson.record("probability", {"overload": 0.031, "overvoltage": 0.004}, standard_error=0.001)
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
    is_single = not isinstance(value, Mapping) and np.ndim(value) == 0
    for (label, number), limit in zip(values.items(), allowed, strict=True):
        entry = str(name) if is_single else f"{name} [{label}]"
        send("results", entry, value=float(number), tolerance=float(limit))
