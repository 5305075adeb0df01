"""Spreading work that releases the GIL over threads."""

import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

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
    pool = ThreadPoolExecutor(threads, "plflab")
    try:
        return list(pool.map(lambda span: alone(partial(task, *span)), ranges))
    finally:
        pool.shutdown(cancel_futures=True)  # after an interrupt, only the running tasks are waited for


def in_order(calls: Iterable[Callable[[], T]], threads: int) -> Generator[T, None, None]:
    """The results of the calls, of which no more than ``threads`` are started ahead of the one returned."""
    if usable(threads) == 1:
        yield from (call() for call in calls)
        return
    pool = ThreadPoolExecutor(threads, "plflab")
    started: deque[Future[T]] = deque()
    try:
        for call in calls:
            started.append(pool.submit(alone, call))
            if len(started) > threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
