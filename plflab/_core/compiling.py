"""Compiling with numba, with a cache on disk that no function depends on."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.serialize import dumps


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As ``numba.njit(cache=True, nogil=True, ...)``, but a cache that is unusable costs only time."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, **options)(function)
        try:
            dispatcher._cache = _Cache(function)
        except (RuntimeError, OSError):  # no folder can be written to
            dispatcher._cache = _NoCache()
        return dispatcher

    return decorate


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would crash the process, or compute something else."""

    def reduce(self, result: Any) -> tuple[bytes, bytes]:
        code = dumps(super().reduce(result))
        return hashlib.sha256(code).digest(), code

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> Any:
        digest, code = stored
        if hashlib.sha256(code).digest() != digest:
            return None
        return super().rebuild(context, pickle.loads(code))


class _Cache(FunctionCache):
    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # a damaged file can raise anything
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)
            return
        try:
            self.flush()  # replaces a damaged index
            super().save_overload(signature, result)
        except OSError:
            _say_that_nothing_is_kept()


class _NoCache(NullCache):
    def save_overload(self, signature: Any, result: Any) -> None:
        _say_that_nothing_is_kept()


@cache
def _say_that_nothing_is_kept() -> None:
    """Logged and not warned of, since it has no bearing on any result."""
    logging.getLogger("plflab").warning(
        "plflab cannot save its compiled code, so every new Python process compiles it again; "
        "set the environment variable NUMBA_CACHE_DIR to a folder that can be written to."
    )
