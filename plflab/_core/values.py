"""Checks of the numbers, names and seeds that users give."""

import secrets
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from plflab._core.types import Floats, Seed
from plflab.errors import PlflabError, first_few


def as_floats(given: Any, what: str) -> Floats:
    """A read-only copy, in which whatever is missing or masked is NaN."""
    try:
        if hasattr(given, "isna"):
            given = np.where(given.isna(), np.nan, given.astype(object))
        array = np.ma.asarray(given) if np.ma.isMaskedArray(given) else np.asarray(given)
        # numpy would turn dates, complex numbers and some text into floats without a word.
        if array.dtype.kind not in "biufO":
            raise TypeError
        floats: Floats = np.ma.filled(array.astype(np.float64), np.nan)
    except (TypeError, ValueError):
        raise PlflabError(f"{what} must be real numbers, but got {short_repr(given)}.") from None
    floats.flags.writeable = False
    return floats


def short_repr(given: Any) -> str:
    """The start of a value's text, on one line."""
    text = " ".join(repr(given).split())
    return text if len(text) <= 60 else f"{text[:57]}..."


def names_of(inputs: Any) -> list[Any]:
    """The names in a list of inputs, or of their names."""
    if isinstance(inputs, str) or not isinstance(inputs, Iterable):
        raise PlflabError(f"{short_repr(inputs)} is not a list; give the names of the inputs as one.")
    if isinstance(inputs, set | frozenset):  # whose order, and so a seed's samples, would vary
        inputs = sorted(inputs, key=str)
    names = [each.name if hasattr(each, "_marginal") and hasattr(each, "name") else each for each in inputs]
    for name in names:
        if not (isinstance(name, str) or is_whole(name)):
            raise PlflabError(f"{short_repr(name)} is not an input's name; give text, or the Input itself.")
    if repeated := [repr(name) for name, count in Counter(names).items() if count > 1]:
        raise PlflabError(f"The input {first_few(repeated)} is named more than once; name each once.")
    return names


def variable_names(given: Any) -> list[str]:
    """From one name of a result column, or several."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if not isinstance(name, str):
            raise PlflabError(f"variables has {short_repr(name)}; give names, such as 'res_bus.vm_pu'.")
    return names


def is_whole(given: Any) -> bool:
    return isinstance(given, int | np.integer) and not isinstance(given, bool)


def is_real(given: Any) -> bool:
    """Whether this is one finite number."""
    return is_whole(given) or (isinstance(given, float | np.floating) and bool(np.isfinite(given)))


def checked_confidence(confidence: float) -> float:
    if not (is_real(confidence) and 0 < confidence < 1):
        raise PlflabError(f"confidence is {confidence!r}; give a number between 0 and 1, such as 0.95.")
    return confidence


def seed_or_new(seed: Seed) -> int:
    """The user's seed, or one that is short enough to write down: from the user's generator, or fresh."""
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    if not (is_whole(seed) and seed >= 0):
        raise PlflabError(f"seed is {short_repr(seed)}; give an integer of 0 or more, or a NumPy generator.")
    return int(seed)
