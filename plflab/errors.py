"""The errors and warnings of the package, and the wording that they share."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class PlflabError(Exception):
    """The error for bad input, and the base of all errors of plflab.

    The message names the element or the line of the file, the value, and the remedy.

    Examples
    --------
    >>> import plflab
    >>> try:
    ...     plflab.ProRata(minimum=10)
    ... except plflab.PlflabError as error:
    ...     print(error)
    minimum is 10; give a fraction from 0 to 1 (10 % is 0.1).
    """


class NoSolutionError(PlflabError):
    """A load flow that the answer depends on has no solution.

    That is usually the base case, with every input at its mean. A random sample without a solution is no
    error: it is counted, and a ``FailedSamplesWarning`` reports it.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> net.load["p_mw"] *= 10
    >>> try:
    ...     plflab.Study(net, plflab.uncertain_loads(net)).solve()
    ... except plflab.NoSolutionError as error:
    ...     print(error)
    The base case, with every input at its mean, has no load-flow solution. The net demand is 3,150 MW ...
    """


class PlflabWarning(UserWarning):
    """The answer stands, but something about it needs your attention.

    This is the base of all warnings of plflab. ``warnings.simplefilter("error", plflab.PlflabWarning)`` turns
    them all into errors.

    Examples
    --------
    >>> import warnings
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     batch = plflab.solve_batch(net, {"ambient_c": [35]})  # no effect without thermal=
    >>> caught[0].category.__name__
    'PlflabWarning'
    """


class SlowSolverWarning(PlflabWarning):
    """The fast solver cannot take the case, so samples get models of their own, which is far slower.

    In a balanced load flow each sample then goes through ``runpp``. The message gives the reason, such as a
    tap position or a line's length that varies. The results are as accurate as before.

    Examples
    --------
    >>> import warnings
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     batch = plflab.solve_batch(net, {"line.length_km": [1.1 * net.line.length_km]})
    >>> caught[0].category.__name__
    'SlowSolverWarning'
    """


class CorrelationWarning(PlflabWarning):
    """The requested correlations are impossible, and the nearest possible ones are used.

    For example, three inputs cannot all have a correlation of -0.9 with each other.

    Examples
    --------
    >>> import warnings
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> matrix = [[1, -0.9, -0.9], [-0.9, 1, -0.9], [-0.9, -0.9, 1]]
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     study = plflab.Study(net, plflab.uncertain_loads(net), correlation=matrix)
    >>> caught[0].category.__name__
    'CorrelationWarning'
    """


class FailedSamplesWarning(PlflabWarning):
    """Some samples have no load-flow solution.

    Their results are NaN, and their inputs are kept, so that you can see what the network could not carry.

    Examples
    --------
    >>> import warnings
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     batch = plflab.solve_batch(net, {"load.scaling": [[10, 10, 10]]})
    >>> caught[0].category.__name__
    'FailedSamplesWarning'
    """


class ApproximationWarning(PlflabWarning):
    """An approximate method is outside its range: full load flows, or its own diagnostics, contradict it.

    Use ``"monte-carlo"`` to be sure of the answer. In the example, the units' total capacity equals the mean
    load. So the dispatch has a kink exactly where it is linearised.

    Examples
    --------
    >>> import warnings
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> dispatch = plflab.ProRata(capacity_mw=net.load.p_mw.sum() / 2)
    >>> study = plflab.Study(net, plflab.uncertain_loads(net), dispatch=dispatch)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     found = plflab.sensitivities(study)
    >>> caught[0].category.__name__
    'ApproximationWarning'
    """


_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)
Held = dict[str, type[Warning]]
_HELD: ContextVar[Held | None] = ContextVar("held", default=None)


@contextmanager
def noting(notes: list[str]) -> Iterator[list[str]]:
    """Add the warnings about the answer to ``notes``, so that a result can show them where it is read."""
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


@contextmanager
def holding() -> Iterator[Held]:
    """Collect the warnings in place of giving them: those of work that is done elsewhere, for example."""
    held: Held = {}
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


@contextmanager
def on_trial() -> Iterator[None]:
    """Around load flows that are no part of the answer. What they say of the solver's speed still holds."""
    with holding() as held:
        yield
    for message in (each for each in held if held[each] is SlowSolverWarning):
        warn(message, SlowSolverWarning)


def warn(message: str, category: type[Warning] = PlflabWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    if (held := _HELD.get()) is not None:
        held[message] = category
        return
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
