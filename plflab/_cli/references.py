"""The reviewed results of a notebook, and how a run is compared with them."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from plflab.errors import PlflabError
from plflab.io._files.text import content_of
from plflab.lesson.printed_numbers import NOT_SHIPPED, UNDECIDED
from plflab.lesson.recording import STANDARD_ERRORS, Kind

# For "results" and for "ledger": each name's value and tolerance, and in the ledger its verdict and,
# if it was sampled, its standard error.
Numbers: TypeAlias = dict[str, dict[str, dict[str, Any]]]

_NOUNS = {"results": "The result", "ledger": "The ledger row"}


def collect(entries: Sequence[tuple[Kind, str, dict[str, Any]]]) -> tuple[Numbers, list[str]]:
    """The numbers that a run reported, and the faults for which they could not serve as references."""
    numbers: Numbers = {kind: {} for kind in _NOUNS}
    faults = []
    for kind, name, entry in entries:
        if kind not in numbers:
            continue
        if name in numbers[kind]:
            faults.append(f"{_NOUNS[kind]} {name!r} is recorded twice; do it once, outside any callback.")
        elif entry["value"] is not None and not math.isfinite(entry["value"]):
            faults.append(f"{_NOUNS[kind]} {name!r} is {entry['value']}; it must be a finite number.")
        numbers[kind][name] = entry
    return numbers, list(dict.fromkeys(faults))


def read(path: Path) -> Numbers:
    """A notebook's references. It has none before its first accepted run."""
    try:
        stored = json.loads(content_of(path, 4_000_000)) if path.exists() else {}
        numbers = {kind: dict(stored.get(kind, {})) for kind in _NOUNS}
        for entries in numbers.values():
            for name, entry in entries.items():
                value = 0 if entry["value"] is None else entry["value"]
                if not all(map(math.isfinite, (value, entry["tolerance"], entry.get("standard_error", 0)))):
                    raise ValueError(f"{name!r} is not finite")
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise PlflabError(
            f"The references in {path.name} cannot be read ({type(error).__name__}: {error}); "
            "restore the file, or delete it and run with --accept."
        ) from error
    return numbers


def completed(found: Numbers, reviewed: Numbers) -> Numbers:
    """A ledger row that this run lacked the file for keeps its reference."""
    rows = {
        key: reviewed["ledger"].get(key, entry) if entry["verdict"] == NOT_SHIPPED else entry
        for key, entry in found["ledger"].items()
    }
    return found | {"ledger": rows}


def differences(found: Numbers, reviewed: Numbers) -> Iterator[str]:
    """A sentence for each way in which a run departs from the references."""
    for kind, noun in _NOUNS.items():
        for name in reviewed[kind] | found[kind]:
            new, old = found[kind].get(name), reviewed[kind].get(name)
            if new is None:
                yield f"{noun} {name!r} has a reference but was not recorded."
            elif old is None:
                yield f"{noun} {name!r} is {_text(new['value'])} and has no reference."
            else:
                yield from (f"{noun} {name!r} {change}." for change in _changes(new, old))


def _changes(new: dict[str, Any], old: dict[str, Any]) -> Iterator[str]:
    # A standard error is itself an estimate, so the larger counts, up to twice the reviewed one.
    reviewed = old.get("standard_error", 0)
    noise = STANDARD_ERRORS * min(max(new.get("standard_error", 0), reviewed), 2 * reviewed)
    # Tightening a tolerance counts at once; widening one, only after a review.
    tolerance = max(min(new["tolerance"], old["tolerance"]), noise)
    if not _agree(new["value"], old["value"], tolerance):
        yield f"is {_text(new['value'])}, but its reference is {_text(old['value'])} +/- {tolerance:.3g}"
    before, after = old.get("verdict"), new.get("verdict")
    is_chance = UNDECIDED in (before, after) and noise > 0 and _agree(new["value"], old["value"], noise)
    if before != after and not is_chance:
        yield f"went from {before!r} to {after!r}"


def _agree(new: float | None, old: float | None, tolerance: float) -> bool:
    return new is old if new is None or old is None else abs(new - old) <= tolerance


def _text(value: float | None) -> str:
    return "not computed" if value is None else repr(value)
