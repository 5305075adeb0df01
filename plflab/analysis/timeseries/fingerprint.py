"""A short text that changes with a run's profiles, network and rules, so that a checkpoint knows its run."""

import hashlib
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_DEEPEST = 6  # objects within objects that are followed


def fingerprint(*things: Any) -> str:
    found = hashlib.sha256()
    for part in _parts(things, _DEEPEST):
        found.update(part)
    return found.hexdigest()[:12]


def _parts(thing: Any, depth: int) -> Iterator[Any]:
    """A function counts with its code and the values that it names. Lists there are taken for its notes."""
    inner: Any = ()
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        for each in thing if thing.ndim > 2 else [thing]:  # a broadcast array is copied a path at a time
            yield np.ascontiguousarray(each).reshape(-1).view(np.uint8).data
    elif thing is None or isinstance(thing, str | bytes | int | float | np.generic | pd.Timestamp):
        yield repr(thing).encode()
    elif isinstance(thing, pd.DataFrame):
        inner = thing.index, *(each for pair in thing.items() for each in pair)
    elif isinstance(thing, pd.Series | pd.Index):
        yield from _parts(np.asarray(thing), depth)
    elif isinstance(thing, Mapping):
        inner = [each for key in sorted(thing, key=str) for each in (key, thing[key])]
    elif isinstance(thing, tuple | list | np.ndarray):
        inner = thing
    elif isinstance(thing, CodeType):
        inner = thing.co_code, thing.co_names, thing.co_consts
    elif isinstance(thing, FunctionType):
        named = [thing.__globals__.get(name) for name in thing.__code__.co_names]
        named += [cell.cell_contents for cell in thing.__closure__ or ()]
        inner = thing.__code__, thing.__defaults__, *(each for each in named if not isinstance(each, list))
    elif not isinstance(thing, ModuleType | type):
        inner = type(thing).__name__, getattr(thing, "__dict__", None)
    for each in inner if depth else ():
        yield from _parts(each, depth - (not isinstance(each, np.ndarray | pd.Series | dict)))
