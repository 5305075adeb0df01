"""Timing rivals fairly, and printing the outcome."""

import os
import time
from collections.abc import Callable, Iterable, Mapping

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def race(rivals: Mapping[str, Callable[[], object]], rounds: int = 2, turn: float = 5) -> dict[str, float]:
    """Each rival's best time.

    They take turns, so that a busy spell hits all of them. A turn is at least two calls and ``turn``
    seconds, because a virtual machine takes idle memory back, and the first calls wait for it.
    """
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, call in rivals.items():
            times = [seconds(call), seconds(call)]
            while sum(times) < turn:
                times.append(seconds(call))
            best[name] = min(best[name], *times)
    return best


def table(title: str, rows: Iterable[Mapping[str, object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n{title}\n")
    for number, row in enumerate(rows):
        if number == 0:
            print("| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        print("| " + " | ".join(_text(value) for value in row.values()) + " |", flush=True)


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
