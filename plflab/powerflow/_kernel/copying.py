"""Moving the inputs of many samples into the layout that the solver reads, at the speed of the memory."""

import numpy as np

from plflab._core.types import Floats, Ints
from plflab.powerflow._kernel.compiler import entry
from plflab.powerflow._kernel.lanes import (
    WIDE,
    Rows,
    allocate,
    any_lane,
    fill,
    larger_size,
    load,
    prefetch,
    read,
    write,
)


def copy_samples(source: Floats, target: Floats, start: int, stop: int) -> bool:
    """Copy some columns, from a multiple of WIDE on. Return whether all their values are finite."""
    last = start
    if source.T.flags.c_contiguous and source.dtype == np.float64 and source.flags.aligned:
        last += (stop - start) // WIDE * WIDE
        flat = source.T.reshape(-1, 1).view()
        flat.flags.writeable = False  # one compiled version serves read-only arrays too
        if not _transpose(flat, np.arange(WIDE) * len(source), target, start, last, allocate(1, WIDE)):
            return False
    target[:, last:stop] = source[:, last:stop]
    return bool(np.isfinite(source[:, last:stop]).all())


@entry
def _transpose(flat: Floats, offsets: Ints, target: Floats, start: int, stop: int, like: Rows) -> bool:
    largest = fill(like, 0.0)
    for samples in range(start, stop, WIDE):
        for row in range(len(target)):
            # The next block in its order in memory, which the processor cannot tell from the strided reads
            ahead = (samples + WIDE) * len(target) + WIDE * row
            prefetch(flat, 0, ahead)
            prefetch(flat, 0, ahead + 8)
            value = read(flat, samples * len(target) + row, offsets, like)
            write(target, row, samples, value)
            largest = larger_size(largest, value)
    return not any_lane(1.0 - (largest < np.inf))


@entry
def copy_scaled(values: Floats, sources: Ints, factors: Floats, target: Floats) -> None:
    """Each row of ``target`` becomes a row of ``values`` times a factor."""
    for row in range(sources.size):
        source, factor = load(sources, row), load(factors, row)
        for sample in range(values.shape[1]):
            target[row, sample] = factor * values[source, sample]
