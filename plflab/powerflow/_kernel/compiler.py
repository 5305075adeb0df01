"""How the solver's loops are compiled and cached on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from plflab._core.compiling import compiled

Function = TypeVar("Function", bound=Callable[..., Any])

# Without reference counting (_nrt), handing arrays from one loop to the next costs nothing.
# The price is that compiled code cannot allocate, so its callers bring the memory.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, **_OPTIONS}

_SOURCES = sorted(Path(__file__).parent.glob("[!.]*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:10]


def step(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def inline(function: Function) -> Function:
    """Compile a short function into each of its callers."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its machine code is kept on disk."""
    # numba notices a change in the function's own file only. Its cache file is named after the
    # function, so a name that depends on all the compiled sources can never find stale code.
    function.__qualname__ += f"_{_DIGEST}"
    return cast(Function, compiled(**_OPTIONS)(function))
