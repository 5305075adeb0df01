"""The errors and warnings of the package, and the wording that they share."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class PlflabError(Exception):
    """Bad input. The message names the element or line, the value and the remedy."""


class NoSolutionError(PlflabError):
    """A load flow that the answer depends on has no solution."""


class PlflabWarning(UserWarning):
    """The answer stands, but something about it needs the user's attention."""


class SlowSolverWarning(PlflabWarning):
    """The compiled solver cannot model the case, so each sample goes through ``runpp``."""


class CorrelationWarning(PlflabWarning):
    """The requested correlations are impossible, and the nearest possible ones are used."""


class FailedSamplesWarning(PlflabWarning):
    """Some samples have no load-flow solution."""


class ApproximationWarning(PlflabWarning):
    """An approximate method is outside its range: full load flows, or its own diagnostics, contradict it."""


_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def noting(notes: list[str]) -> Iterator[list[str]]:
    """Add the warnings about the answer to ``notes``, so that a result can show them where it is read."""
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def warn(message: str, category: type[Warning] = PlflabWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    if (notes := _NOTES.get()) is not None and category is not SlowSolverWarning:
        notes.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").split(".")[0] == "plflab":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggest(name: object, known: Iterable[object]) -> str:
    """The remedy for a misspelt name: the nearest valid one, or else the first few of them."""
    names = [str(each) for each in known]
    close = get_close_matches(str(name), names, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {first_few(names)}."


def first_few(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
