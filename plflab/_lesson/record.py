"""Named results, which ``plflab notebooks`` compares with reviewed references."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from plflab._lesson import report
from plflab.errors import PlflabError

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
        report.send("results", entry, value=float(number), tolerance=float(limit))
