"""Other random numbers for the same seeds, to show that no check rests on one seed's luck."""

import os
import sys
from typing import Any

import numpy as np

from plflab.errors import PlflabError

SHIFT_VARIABLE = "PLFLAB_SEED_SHIFT"
# For another process, such as a kernel, to run.
PROGRAM = f"__import__('importlib').import_module({__name__!r}).shift_seeds()"

# Their seeds define the synthetic records and the cases, which are data and not samples.
_DATA = ("plflab.datasets.", "plflab.cases.")


def wanted_shift() -> int:
    """The number in PLFLAB_SEED_SHIFT. Zero leaves the seeds as they are."""
    text = os.environ.get(SHIFT_VARIABLE) or "0"
    if not text.isdecimal():
        raise PlflabError(f"{SHIFT_VARIABLE} is {text!r}; give a whole number of zero or more, or unset it.")
    return int(text)


def shift_seeds() -> None:
    """Give NumPy's generators in this process other streams. Only the checks call this."""
    offset, default_rng = wanted_shift() << 64, np.random.default_rng

    def shifted(seed: Any) -> Any:
        if isinstance(seed, np.random.SeedSequence):
            return np.random.SeedSequence(shifted(seed.entropy), spawn_key=seed.spawn_key)
        if isinstance(seed, list | tuple):
            return [shifted(part) for part in seed]
        return int(seed) + offset if isinstance(seed, int | np.integer) and seed >= 0 else seed

    def other_rng(seed: Any = None) -> np.random.Generator:
        is_data = sys._getframe(1).f_globals.get("__name__", "").startswith(_DATA)
        return default_rng(seed if is_data else shifted(seed))

    if offset and default_rng.__module__ != __name__:
        np.random.default_rng = other_rng
