"""Streamed runs: their memory, how their time grows, and what a second Dask worker gains."""

import multiprocessing
import os
import resource
from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

from distributed import Client, LocalCluster

import plflab
from benchmarks.timing import seconds, table

# The network, each load's standard deviation, and the larger number of samples
CASES = [("case118", 0.10, 10_000_000), ("case9241pegase", 0.01, 100_000)]
ON_CLUSTER = 1_000_000
# As docs/large-runs.md advises
KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": "1000000000", "MALLOC_MMAP_THRESHOLD_": "33554432"}


def _study(name: str, cv: float, threads: int | None = None) -> plflab.Study:
    net = plflab.load_network(name)
    return plflab.Study(net, plflab.uncertain_loads(net, cv), threads=threads)


def _measure(name: str, cv: float, samples: int) -> tuple[float, float]:
    study = _study(name, cv)
    study.run(samples=64, stream=True)
    took = seconds(lambda: study.run(samples=samples, seed=1, progress=False).risk())
    return took, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _growth() -> Iterator[dict[str, object]]:
    for name, cv, samples in CASES:
        found = []
        for count in (samples // 10, samples):
            with multiprocessing.get_context("forkserver").Pool(1) as pool:
                found.append(pool.apply(_measure, (name, cv, count)))
        (short, _), (long, gigabytes) = found
        yield {
            "Network": name,
            "Samples": samples,
            "Seconds": long,
            "Over a tenth's": long / short,
            "Peak, GB": gigabytes,
        }


def _cluster() -> Iterator[dict[str, object]]:
    run = partial(_study("case118", 0.10, 1).run, seed=1, progress=False, stream=True)
    run(samples=64)
    local = seconds(partial(run, samples=ON_CLUSTER))
    yield {"Where": "one local thread", "Seconds": local, "Efficiency": 1.0}
    for workers, settings in ((2, {}), (1, KEEP_MEMORY), (2, KEEP_MEMORY)):
        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with (
            patch.dict(os.environ, settings),
            LocalCluster(n_workers=workers, **options) as cluster,
            Client(cluster) as client,
        ):
            run(samples=200_000, client=client)
            took = seconds(partial(run, samples=ON_CLUSTER, client=client))
        yield {
            "Where": f"Dask, {workers} x 1 thread, {'keeping memory' if settings else 'its defaults'}",
            "Seconds": took,
            "Efficiency": local / (workers * took),
        }


def main() -> None:
    table("A run and its risk(), on all cores, in a new process", _growth())
    table(f"{ON_CLUSTER:,} samples of case118", _cluster())
