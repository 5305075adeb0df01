"""Cutting a run into tasks, and running them in order: on threads, or on a Dask cluster.

The tasks depend on the study alone, and their results are taken in order. So neither the number of threads or
workers, nor the loss of one, can change a result.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Protocol, TypeVar, runtime_checkable

from tqdm import tqdm

from plflab._core.threads import in_order
from plflab._core.types import Floats
from plflab._core.values import short_repr
from plflab.errors import PlflabError
from plflab.methods.sampling.dask_tasks import on_cluster
from plflab.powerflow.batch import Batch
from plflab.study.problem import Problem
from plflab.uncertainty.samplers import CHUNK, Chunk, deferred

T = TypeVar("T")

_SLOW_SPAN = 32  # samples between signs of life when each needs its own model
_PIECE = 1 << 21  # buses times samples that are solved at a time
_TASK = 1 << 22  # and that a task holds, unless one chunk is more
_MOST_CHUNKS = 16
_QUIET_SECONDS = 2.0  # a run that ends sooner shows no progress bar


@runtime_checkable
class DaskClient(Protocol):
    """A ``dask.distributed.Client``, which need not be installed."""

    def submit(self, *arguments: Any, **keywords: Any) -> Any: ...
    def nthreads(self) -> Any: ...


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
    if not isinstance(client, DaskClient):
        raise PlflabError(f"client is {short_repr(client)}; give a dask.distributed.Client.")
    return on_cluster(partial(work, *shared), iter(tasks), client)


def progress_bar(total: int, unit: str, shown: bool, done: int = 0) -> tqdm:
    return tqdm(
        total=total, initial=done, unit=f" {unit}", delay=_QUIET_SECONDS, leave=False, disable=not shown
    )
