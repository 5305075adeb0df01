"""``plflab run``: from a study file to a folder of results."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from plflab.errors import PlflabError, PlflabWarning
from plflab.io.report.outputs import REPORT
from plflab.io.study_files.study_file import load_study

_CONNECT_SECONDS = 10.0


def run_study(path: Path, out: Path, scheduler: str | None, threads: int | None) -> int:
    with (
        warnings.catch_warnings(action="always", category=PlflabWarning),
        _ending_gently(),
        ExitStack() as stack,
    ):
        warnings.showwarning = lambda message, *_, **__: print(f"plflab: warning: {message}", file=sys.stderr)
        _say(f"Reading {path}")
        file, client = load_study(path, threads=threads), None
        if scheduler is not None:
            file._require_cluster_method()
            client = stack.enter_context(_connected(scheduler))
        try:
            result = file.run(out, client=client)
        except KeyboardInterrupt:
            checkpoint = file._checkpoint(out)
            resumes = checkpoint is not None and checkpoint.exists()
            print(f"\nplflab: interrupted{'; the same command resumes the run' * resumes}.", file=sys.stderr)
            return 130
    if file._settings.time is not None:
        hours = result.durations(**file.limits)[["hours_per_year", "ci_low", "ci_high", "longest_h"]]
        _say(f"\nHours a year in which at least one element has the event\n{hours.dropna().round(2)}")
    _say(f"\n{result.risk(**file.limits)}\n\nThe report is {out / REPORT}")
    return 0


def _say(text: str) -> None:
    """A name must neither steer the terminal nor be beyond its encoding."""
    plain = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)
    encoding = sys.stdout.encoding or "utf-8"
    print(plain.encode(encoding, "replace").decode(encoding), flush=True)


@contextmanager
def _ending_gently() -> Iterator[None]:
    """A batch system ends a job with SIGTERM, which then saves the run as Ctrl-C does."""

    def interrupt(_: int, frame: Any) -> None:
        handler = signal.getsignal(signal.SIGINT)  # which may be holding interrupts back
        (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(
                signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, interrupt) or signal.SIG_DFL
            )
        yield


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise PlflabError("--scheduler needs Dask; install it with: pip install 'plflab[dask]'") from None

    # It would log a lost scheduler as a traceback.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    remedy = "give the address that 'dask scheduler' prints, such as tcp://HOST:8786."
    if not address.strip():
        raise PlflabError(f"The scheduler's address is empty; {remedy}")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise PlflabError(f"Cannot reach a Dask scheduler at {address} ({error}); {remedy}") from error
    try:
        if not client.nthreads():
            _say("Waiting for a worker")
            client.wait_for_workers(1)
        _say(f"Connected to {address}, with {sum(client.nthreads().values())} threads")
        yield client
    except (OSError, CancelledError) as error:
        raise PlflabError(f"The scheduler at {address} was lost ({error}); run the command again.") from error
    finally:
        client.close()
