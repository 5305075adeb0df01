"""Running tasks in order on a Dask cluster, and saying what is wrong with the cluster."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from plflab._core.installation import UNKNOWN, software, source_digest
from plflab._core.threads import alone
from plflab.errors import PlflabError, first_few, warn

T = TypeVar("T")

_PATIENCE_SECONDS = 3.0  # between looks at a cluster that gives no result


class ClusterError(PlflabError):
    """The cluster failed and not the study, so the finished samples are sound."""


def on_cluster(work: Callable[[Any], T], tasks: Iterator[Any], client: Any) -> Generator[T, None, None]:
    """``work(task)`` for each task, in order."""
    from distributed import KilledWorker

    workers = _Workers(client)
    workers.look()
    with _reaching(client):
        # A task and not scattered data, so that the scheduler can make it again when its worker is lost.
        held = client.submit(_Shared, work, pure=False)
    waiting: deque[Any] = deque()
    try:
        number = 0
        while True:
            for task in islice(tasks, max(3 * max(workers.threads, 1) - len(waiting), 0)):
                with _reaching(client):
                    priority = -number - len(waiting)
                    waiting.append(client.submit(_run, held, task, pure=False, priority=priority))
            if not waiting:
                return
            worker, outcome = _awaited(waiting[0], workers)
            if worker not in workers.checked or number % 16 == 15:  # workers come and go
                workers.look()
            waiting.popleft()
            yield outcome
            number += 1
    except KilledWorker as error:
        raise ClusterError(
            "Several workers died on one task; give them more memory, and the same plflab as here."
        ) from error
    finally:
        with suppress(ClusterError), _reaching(client):
            client.cancel([held, *waiting])


def _awaited(future: Any, workers: "_Workers") -> tuple[str, Any]:
    while not future.done():
        with _reaching(workers.client), suppress(TimeoutError):
            future.exception(_PATIENCE_SECONDS)
        if not future.done():
            workers.look(overdue=True)
    with _reaching(workers.client):
        if future.status != "error":
            return future.result()
        failure = future.exception()
    workers.look()  # a worker that is unfit explains more than its error does
    raise failure


@contextmanager
def _reaching(client: Any) -> Iterator[None]:
    """Around calls to Dask that run none of the study's code."""
    try:
        if client.status in ("closing", "closed"):
            raise ConnectionError("the client is closed")
        yield
    except Exception as error:  # Dask's errors for a lost connection have no common kind
        if not (isinstance(error, OSError | CancelledError) or client.status != "running"):
            raise
        reason = " ".join(str(error).split())[:100] or type(error).__name__
        raise ClusterError(
            f"The connection to the Dask cluster was lost ({reason}); connect again and repeat the run, "
            "which goes on from its checkpoint if it has one."
        ) from error


class _Workers:
    """Those that the cluster has now. Each is compared with this process once."""

    def __init__(self, client: Any) -> None:
        self.client, self.threads = client, 0
        self.checked: set[str] = set()
        self._own = _installed()
        self._said: set[str] = set()

    def look(self, overdue: bool = False) -> None:
        with _reaching(self.client):
            threads = self.client.nthreads()
            new = sorted(threads.keys() - self.checked)
            found = self.client.run(_installed, workers=new, on_error="return") if new else {}
        self.threads = sum(threads.values())
        if overdue and not threads:
            # No error, since an adaptive cluster or a job queue starts workers only once there are tasks.
            self._warn("The Dask cluster has no workers, so the run waits; start one, or interrupt the run.")
        for worker, theirs in found.items():
            if not isinstance(theirs, OSError):  # else it has just left
                self._compare(worker, theirs)
                self.checked.add(worker)

    def _compare(self, worker: str, theirs: dict[str, str] | Exception) -> None:
        own = self._own
        if isinstance(theirs, Exception) or len({theirs["plflab"], own["plflab"]} - {UNKNOWN}) > 1:
            fault = str(theirs)[:100] if isinstance(theirs, Exception) else f"it has {theirs['plflab']}"
            raise ClusterError(
                f"The Dask worker {worker} lacks plflab {own['plflab']} ({fault}); "
                "install the same version there as here."
            )
        if other := [
            f"{name} {theirs.get(name)} ({own[name]} here)" for name in own if theirs.get(name) != own[name]
        ]:
            self._warn(
                f"A Dask worker has other versions: {first_few(other)}. Its results may differ from those of "
                "a local run; install the same versions on every machine."
            )

    def _warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(message)


def _installed() -> dict[str, str]:
    return software() | {"plflab's source code": source_digest()}


@dataclass
class _Shared:
    """Opaque to Dask, which would search a tuple for tasks.

    A worker keeps it, with its solver, between tasks.
    """

    work: Callable[[Any], Any]


def _run(shared: _Shared, task: Any) -> tuple[str, Any]:
    from distributed import get_worker

    return get_worker().address, alone(partial(shared.work, task))  # a worker's threads are Dask's to fill
