"""Cutting a run into tasks, and running them in order: on threads, or on a Dask cluster.

The tasks depend on the study alone, and their results are taken in order. So neither the number of threads or
workers, nor the loss of one, can change a result.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from plflab._errors import PlflabError
from plflab._flow.batch import Batch
from plflab._flow.threads import alone, in_order
from plflab._study.problem import Problem
from plflab._types import Floats
from plflab._uncertainty.samplers import CHUNK, Chunk, deferred
from plflab._values import brief

T = TypeVar("T")

_SLOW_SPAN = 32  # samples between signs of life when each needs its own model
_PIECE = 1 << 21  # buses times samples that are solved at a time
_TASK = 1 << 22  # and that a task holds, unless one chunk is more
_MOST_CHUNKS = 16


@dataclass(frozen=True)
class Span:
    """Some consecutive samples of a chunk."""

    chunk: Chunk
    start: int
    stop: int


def tasks(
    problem: Problem, sampler: str, samples: int, seed: int, done: int, short: bool
) -> Iterator[list[Span]]:
    """Those that follow the first ``done`` samples. ``short`` ones are a single span."""
    chunks = deferred(sampler, problem.joint.dimensions, samples, seed)
    slow = problem.solver.slow
    width = _SLOW_SPAN if slow else CHUNK
    spans = (
        Span(chunk, start, min(start + width, chunk.size))
        for chunk in chunks
        for start in range(0, chunk.size, width)
        if chunk.number * CHUNK + start >= done
    )
    count = 1 if short or slow else min(max(_TASK // (CHUNK * len(problem.net.bus)), 1), _MOST_CHUNKS)
    return iter(lambda: list(islice(spans, count)), [])


def solved_pieces(problem: Problem, spans: list[Span]) -> Iterator[tuple[Floats, Batch]]:
    """The inputs and the load flows of a task, in pieces that are small whatever the network's size."""
    width = min(1 << max((_PIECE // len(problem.net.bus)).bit_length() - 1, 5), CHUNK)

    def solved(scores: Floats) -> tuple[Floats, Batch]:
        values = problem.joint.transform(scores)
        return values, problem.solve(values)

    threads = 1 if problem.solver.slow else problem.options.thread_count
    for span in spans:
        whole = span.stop - span.start == span.chunk.size
        pieces = span.chunk.pieces(width) if whole else [span.chunk()[:, span.start : span.stop]]
        side_by_side = span.stop - span.start >= 2 * threads * width  # else the solver spreads each piece
        yield from in_order((partial(solved, each) for each in pieces), threads if side_by_side else 1)


def outcomes(
    work: Callable[..., T], shared: tuple[Any, ...], tasks: Iterable[list[Span]], threads: int, client: Any
) -> Generator[T, None, None]:
    """``work(*shared, task)`` for each task, in order."""
    if client is None:
        return in_order((partial(work, *shared, task) for task in tasks), threads)
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise PlflabError(f"client is {brief(client)}; give a dask.distributed.Client.")
    return _on_cluster(work, shared, iter(tasks), client)


def _on_cluster(
    work: Callable[..., T], shared: tuple[Any, ...], tasks: Iterator[list[Span]], client: Any
) -> Generator[T, None, None]:
    from distributed import KilledWorker

    # A task and not scattered data, so that the scheduler can make it again when its worker is lost.
    held = client.submit(_Shared, partial(work, *shared), pure=False)
    waiting: deque[Any] = deque()
    try:
        number = 0
        while True:
            if number % 16 == 0:  # workers come and go
                ahead = 3 * max(sum(client.nthreads().values()), 1)
            for task in islice(tasks, max(ahead - len(waiting), 0)):
                waiting.append(client.submit(_run, held, task, pure=False, priority=-number - len(waiting)))
            if not waiting:
                return
            yield waiting.popleft().result()
            number += 1
    except KilledWorker as error:
        raise PlflabError(
            "Several workers died on one task; give them more memory, and the same plflab as here."
        ) from error
    finally:
        client.cancel([held, *waiting])


@dataclass
class _Shared:
    """Opaque to Dask, which would search a tuple for tasks.

    A worker keeps it, with its solver, between tasks.
    """

    work: Callable[[list[Span]], Any]


def _run(shared: _Shared, task: list[Span]) -> Any:
    return alone(partial(shared.work, task))  # a worker's threads are Dask's to fill
