"""The limits that all readers share: a stated size, and the free memory. docs/install.md lists them."""

import math
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from plflab.errors import PlflabError

MOST_BYTES = 256_000_000
_FACTOR = "PLFLAB_SIZE_FACTOR"
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_LESS = "give a smaller file, or use a machine with more memory."


def allowed(most: int) -> int:
    """A stated limit, as the user may have raised it."""
    given = os.environ.get(_FACTOR) or "1"
    with suppress(ValueError, OverflowError):
        if float(given) > 0:
            return int(most * float(given))
    raise PlflabError(f"The environment variable {_FACTOR} is {given!r}; give a positive number, such as 4.")


def check_limit(
    source: object,
    count: int,
    most: int,
    what: str = "bytes",
    remedy: str = "check that it is the right file",
) -> None:
    """Refuse the file ``source`` if it has more than ``most`` of something."""
    if count > allowed(most):
        raise PlflabError(
            f"{source}: it is beyond the size limit of {allowed(most):,} {what}; {remedy}, or raise the "
            f"limit with the environment variable {_FACTOR}, to {math.ceil(count / most)} or more."
        )


def check_memory(source: object, needed: float) -> None:
    """Refuse before these bytes are taken. Past a container's limit the process is killed without a word."""
    if needed > 10_000_000 and needed > (free := free_memory()):
        raise PlflabError(
            f"{source}: it is beyond the limit of the free memory, since reading it takes about "
            f"{needed / 1e6:,.0f} MB and {free / 1e6:,.0f} MB are free; {_LESS}"
        )


def check_json_memory(source: object, text: str, a_value: int = 40) -> None:
    """The same for a JSON text, of which ``[],`` takes twenty times its length."""
    check_memory(source, len(text) + a_value * text.count(",") + 100 * (text.count("[") + text.count("{")))


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Around a whole reader, for what its estimates did not foresee."""
    try:
        yield
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # a notebook keeps the last error, and all that it holds
        raise PlflabError(f"{source}: it is beyond the limit of the free memory; {_LESS}") from None
    except RecursionError:
        raise PlflabError(f"{source}: it is nested too deeply; check that it is the right file.") from None


def free_memory() -> int:
    """The bytes that this process can still take, at best."""
    used = psutil.Process().memory_info().rss
    return max(min([psutil.virtual_memory().available + _swap(), *(cap - used for cap in _caps())]), 0)


def _swap() -> int:
    try:
        return psutil.swap_memory().free
    except (OSError, RuntimeError):
        return 0


def _caps() -> Iterator[int]:
    """Those of ulimit, and of the control groups of containers, JupyterHub and Slurm."""
    if sys.platform != "linux":
        return
    for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA):
        if (cap := psutil.Process().rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            yield cap
    groups = {Path()}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            own = Path(line.partition(":/")[2])
            groups |= {own, *own.parents}
    for group in groups:
        for path in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                yield int((_CONTROL_GROUPS / path).read_text())
