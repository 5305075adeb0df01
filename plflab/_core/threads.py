"""Spreading work that releases the GIL over threads."""

import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cached_property, partial
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_STATE = threading.local()
_LEAST_CELLS = 1 << 19  # that are worth a thread


def alone(call: Callable[[], T]) -> T:
    """Make a call that starts no threads, since it is itself one of several side by side."""
    before, _STATE.alone = getattr(_STATE, "alone", False), True
    try:
        return call()
    finally:
        _STATE.alone = before


def usable(threads: int) -> int:
    return 1 if getattr(_STATE, "alone", False) else threads


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block has ended."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    held: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if held:
        signal.raise_signal(signal.SIGINT)


def share_of(count: int, cells_each: int, threads: int) -> int:
    """How many of ``count`` items one thread should copy."""
    return max(-(-count // threads), _LEAST_CELLS // max(cells_each, 1), 1)


def over_ranges(task: Callable[[int, int], T], count: int, size: int, threads: int) -> list[T]:
    """Call ``task(start, stop)`` for consecutive ranges of ``size`` that together cover ``count``."""
    ranges = [(start, min(start + size, count)) for start in range(0, count, size)]
    if usable(threads) == 1 or len(ranges) < 2:
        return [task(start, stop) for start, stop in ranges]
    with _pool(threads) as pool:
        return list(pool.map(lambda span: alone(partial(task, *span)), ranges))


def in_order(calls: Iterable[Callable[[], T]], threads: int) -> Generator[T, None, None]:
    """The results of the calls, of which no more than ``threads`` are started ahead of the one returned."""
    if usable(threads) == 1:
        yield from (call() for call in calls)
        return
    started: deque[Future[T]] = deque()
    with _ONE_BLAS_THREAD, _pool(threads) as pool:
        for call in calls:
            # With the caller's context, so that a warning in a thread becomes a note of the result too
            started.append(pool.submit(copy_context().run, alone, call))
            if len(started) > threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    pool = ThreadPoolExecutor(threads, "plflab")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)  # after an interrupt, only the running tasks are waited for


class _OneBlasThread:
    """Beside our own threads, those of BLAS only fight over the cores. Uses may overlap in any order."""

    def __init__(self) -> None:
        self._lock, self._users, self._restore = threading.Lock(), 0, ExitStack()

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._restore.enter_context(self._libraries.limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._restore.close()


_ONE_BLAS_THREAD = _OneBlasThread()
