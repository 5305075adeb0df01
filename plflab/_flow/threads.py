"""Spreading work that releases the GIL over threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def over_ranges(task: Callable[[int, int], object], count: int, size: int, threads: int) -> None:
    """Call ``task(start, stop)`` for consecutive ranges of ``size`` that together cover ``count``."""
    ranges = [(start, min(start + size, count)) for start in range(0, count, size)]
    if threads == 1 or len(ranges) < 2:
        for start, stop in ranges:
            task(start, stop)
        return
    pool = ThreadPoolExecutor(threads, "plflab")
    try:
        list(pool.map(lambda span: task(*span), ranges))
    finally:
        pool.shutdown(cancel_futures=True)  # after an interrupt, only the running tasks are waited for


def in_order(calls: Iterable[Callable[[], T]], threads: int) -> Iterator[T]:
    """The results of the calls, of which no more than ``threads`` are started ahead of the one returned."""
    if threads == 1:
        yield from (call() for call in calls)
        return
    pool = ThreadPoolExecutor(threads, "plflab")
    started: deque[Future[T]] = deque()
    try:
        for call in calls:
            started.append(pool.submit(call))
            if len(started) > threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
