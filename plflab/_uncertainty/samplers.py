"""Independent standard-normal scores, a chunk at a time."""

import secrets
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy

from plflab._errors import PlflabError, suggest
from plflab._types import Floats
from plflab._uncertainty.values import is_whole

# A power of two, so that every full chunk of a Sobol sequence is balanced.
CHUNK = 8192

_SOBOL_BITS = 30

Chunk: TypeAlias = Callable[[], Floats]


def scores(sampler: str, dimensions: int, samples: int, seed: int) -> Iterator[Floats]:
    """Chunks of shape (dimensions, at most CHUNK), with ``samples`` columns in all.

    Each chunk depends only on the sampler, the dimensions, the seed, and its own number and size.
    """
    return (make() for make in deferred(sampler, dimensions, samples, seed))


def deferred(sampler: str, dimensions: int, samples: int, seed: int) -> Iterator[Chunk]:
    """The same chunks as calls, which may be made in any order and on any thread."""
    if not isinstance(sampler, str) or sampler not in _SAMPLERS:
        raise PlflabError(f"There is no sampler {sampler!r}; {suggest(sampler, _SAMPLERS)}")
    for name, value, least in (("samples", samples, 1), ("seed", seed, 0), ("dimensions", dimensions, 0)):
        if not is_whole(value) or value < least:
            raise PlflabError(f"{name} is {value!r}; give an integer of {least} or more.")
    if sampler == "sobol":
        _check_sobol_limits(dimensions, samples)
    draw = partial(_SAMPLERS[sampler] if dimensions else _random, int(dimensions), int(seed))
    return draw(min(CHUNK, int(samples) - start) for start in range(0, samples, CHUNK))


def seed_or_new(seed: int | None) -> int:
    """The user's seed, or a fresh one that is short enough to write down."""
    if seed is None:
        return secrets.randbits(32)
    return int(seed) if is_whole(seed) else seed


def _generator(seed: int, chunk: int) -> np.random.Generator:
    """The same as child number ``chunk`` of ``SeedSequence(seed).spawn``."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chunk,)))


def _random(dimensions: int, seed: int, sizes: Iterator[int]) -> Iterator[Chunk]:
    def make(chunk: int, size: int) -> Floats:
        # Drawn sample by sample, so that a longer run starts with the samples of a shorter one.
        return _generator(seed, chunk).standard_normal((size, dimensions)).T

    return (partial(make, *each) for each in enumerate(sizes))


def _latin_hypercube(dimensions: int, seed: int, sizes: Iterator[int]) -> Iterator[Chunk]:
    def make(chunk: int, size: int) -> Floats:
        return _to_scores(
            scipy.stats.qmc.LatinHypercube(dimensions, rng=_generator(seed, chunk)).random(size)
        )

    return (partial(make, *each) for each in enumerate(sizes))


def _sobol(dimensions: int, seed: int, sizes: Iterator[int]) -> Iterator[Chunk]:
    engine = scipy.stats.qmc.Sobol(dimensions, bits=_SOBOL_BITS, rng=np.random.default_rng(seed))
    for size in sizes:
        # scipy warns unless it is asked for a power of two; only the last chunk is cut short.
        points = engine.random(1 << (size - 1).bit_length())[:size]
        # The points lie on a grid that includes zero, so each moves to the middle of its cell.
        yield partial(_to_scores, points + 0.5 ** (_SOBOL_BITS + 1))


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


_SAMPLERS: dict[str, Callable[[int, int, Iterator[int]], Iterator[Chunk]]] = {
    "random": _random,
    "latin-hypercube": _latin_hypercube,
    "sobol": _sobol,
}
