"""Intervals for the difference between two probabilities that were counted in the same samples."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from plflab._core.types import Floats
from plflab.results.timeline import Blocks


def paired_interval(worse: ArrayLike, better: ArrayLike, trials: ArrayLike, confidence: float) -> Floats:
    """The two ends of Tango's (1998) score interval with a continuity correction. Counts need not be whole.

    Of n samples, b have the event in the second case only, and c in the first only. The interval holds each
    difference δ with::

        |b - c - n δ| - 1/2  ≤  z √(n (2 q + δ (1 - δ)))

    Here q is the likeliest probability of a sample like those c, given δ. It is the larger root of::

        2 n q² + ((2 n - b + c) δ - b - c) q - c δ (1 - δ) = 0
    """
    b, c, n = np.broadcast_arrays(worse, better, trials)
    inside = np.array([(b - c) / n] * 2)
    outside = np.array([np.full(n.shape, -1.0), np.ones(n.shape)])
    for _ in range(60):  # bisection, towards both ends at once
        delta = (inside + outside) / 2
        linear, spread = (2 * n - b + c) * delta - b - c, delta * (1 - delta)
        q = (np.sqrt((linear**2 + 8 * n * c * spread).clip(0)) - linear) / (4 * n)
        reach = special.ndtri((1 + confidence) / 2) * np.sqrt(n * (2 * q + spread).clip(0))
        holds = abs(b - c - n * delta) - 0.5 <= reach
        inside, outside = np.where(holds, delta, inside), np.where(holds, outside, delta)
    return inside


def paired_in_blocks(blocks: Blocks, worse: Floats, better: Floats, confidence: float) -> Floats:
    """The same for shares of the time, from the hours of both kinds as (rows, blocks).

    As in ``Blocks.interval``, the spread of the blocks gives the number of independent steps.
    """
    (b, _), (c, _), (difference, error) = (blocks.mean(each) for each in (worse, better, worse - better))
    spread = b + c - difference**2  # the variance of one step's difference
    with np.errstate(divide="ignore", invalid="ignore"):
        worth = spread * (special.ndtri((1 + confidence) / 2) / blocks.student(confidence) / error) ** 2
    worth = np.where(spread < 1e-15, blocks.trials, worth.clip(max=blocks.steps))
    worth = np.where(np.isnan(worth), blocks.count, worth)
    return paired_interval(b * worth, c * worth, worth, confidence)
