"""Independent standard-normal scores, a chunk at a time."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from plflab._core.types import Floats
from plflab._core.values import is_whole
from plflab.errors import PlflabError, suggest

# A power of two, so that every full chunk of a Sobol sequence is balanced.
CHUNK = 8192

_SOBOL_BITS = 30

SAMPLERS = ("random", "latin-hypercube", "sobol")


@dataclass(frozen=True)
class Chunk:
    """Scores that can be drawn at any time, on any thread or machine. Call it for all of them."""

    sampler: str
    dimensions: int
    seed: int
    number: int
    size: int
    sobol: Any = None  # the engine, at this chunk's first point

    def __call__(self) -> Floats:
        return next(self.pieces(CHUNK))

    def pieces(self, width: int) -> Iterator[Floats]:
        """The scores as (dimensions, at most ``width``), which is a power of two."""
        # The same as child ``number`` of SeedSequence(seed).spawn
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.number,)))
        engine = copy.deepcopy(self.sobol)
        if self.sampler == "latin-hypercube":
            cube = scipy.stats.qmc.LatinHypercube(self.dimensions, rng=rng).random(self.size)
        for start in range(0, self.size, width):
            count = min(width, self.size - start)
            if self.sampler == "random":
                # Drawn sample by sample, so that a longer run starts with the samples of a shorter one.
                yield rng.standard_normal((count, self.dimensions)).T
            elif self.sampler == "sobol":
                # scipy warns unless it is asked for a power of two. Its points lie on a grid that includes
                # zero, so each moves to the middle of its cell.
                yield _to_scores(
                    engine.random(1 << (count - 1).bit_length())[:count] + 0.5 ** (_SOBOL_BITS + 1)
                )
            else:
                yield _to_scores(cube[start : start + count])


def scores(sampler: str, dimensions: int, samples: int, seed: int) -> Iterator[Floats]:
    """Chunks of shape (dimensions, at most CHUNK), with ``samples`` columns in all.

    Each chunk depends only on the sampler, the dimensions, the seed, and its own number and size.
    """
    return (make() for make in deferred(sampler, dimensions, samples, seed))


def deferred(sampler: str, dimensions: int, samples: int, seed: int) -> Iterator[Chunk]:
    """The same chunks, not yet drawn."""
    if not isinstance(sampler, str) or sampler not in SAMPLERS:
        raise PlflabError(f"There is no sampler {sampler!r}; {suggest(sampler, SAMPLERS)}")
    for name, value, least in (("samples", samples, 1), ("seed", seed, 0), ("dimensions", dimensions, 0)):
        if not is_whole(value) or value < least:
            raise PlflabError(f"{name} is {value!r}; give an integer of {least} or more.")
    if sampler == "sobol":
        _check_sobol_limits(dimensions, samples)
    return _chunks(sampler if dimensions else "random", int(dimensions), int(samples), int(seed))


def _chunks(sampler: str, dimensions: int, samples: int, seed: int) -> Iterator[Chunk]:
    engine = None
    if sampler == "sobol":
        engine = scipy.stats.qmc.Sobol(dimensions, bits=_SOBOL_BITS, rng=np.random.default_rng(seed))
    for number, start in enumerate(range(0, samples, CHUNK)):
        if engine is not None and number:
            engine.fast_forward(CHUNK)
        yield Chunk(sampler, dimensions, seed, number, min(CHUNK, samples - start), copy.deepcopy(engine))


def _to_scores(points: Floats) -> Floats:
    """From (samples, dimensions) in the unit cube to finite scores, (dimensions, samples)."""
    inside = np.clip(points.T, 2.0**-53, 1 - 2.0**-53, order="C")
    return scipy.special.ndtri(inside, out=inside)


def _check_sobol_limits(dimensions: int, samples: int) -> None:
    for what, value, most in (
        ("inputs", dimensions, scipy.stats.qmc.Sobol.MAXDIM),
        ("samples", samples, 2**_SOBOL_BITS),
    ):
        if value > most:
            raise PlflabError(
                f"The Sobol sampler takes at most {most:,} {what}, and this run has {value:,}; "
                'use sampler="latin-hypercube".'
            )
