"""What both kinds of comparison, in samples and through time, find out about the options."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from plflab._core.types import Bools, Floats, Ints
from plflab.errors import PlflabError
from plflab.results._sources.timed import ENERGIES
from plflab.results.limits import NETWORK_EVENTS
from plflab.results.risk import ANY

EVENTS = (ANY, *NETWORK_EVENTS)
AMOUNTS = ENERGIES[:3]  # losses, unserved and curtailed
DIFFERENCE = ("difference", "difference_low", "difference_high")
RISK = ("ci_low", "ci_high", *DIFFERENCE, "lower_bound")


@dataclass(frozen=True)
class Findings:
    risk: Floats  # (options, events, the probability and then ``RISK``)
    judged: Bools  # (options, events)
    amounts: Floats  # (options, amounts, the mean in MW and then ``DIFFERENCE``)
    failed: Ints
    notes: list[list[str]]  # each option's own
    settings: dict[str, Any]
    year_hours: float | None = None  # of a time series


@contextmanager
def naming(option: str) -> Iterator[None]:
    """An error in the block says which option it is about."""
    try:
        yield
    except PlflabError as error:
        error.args = (f"Option {option!r}: {error}",)
        raise
