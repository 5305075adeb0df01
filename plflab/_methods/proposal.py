"""The cross-entropy search for a sampling law that makes a rare event common.

Everything is in the independent normal scores behind the inputs, so any laws and any dependence are served.
The sampling law is a mixture of shifted standard normals, one for each way in which the event happens. The
shift with the least cross-entropy to the ideal law is the mean of the samples beyond a level, each weighted
by its likelihood ratio (Rubinstein and Kroese 2004). Each constraint has its own level, which rises to its
limit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from plflab._types import Floats, Ints

_PLAIN_SHARE = 0.1  # of the samples are not shifted, which bounds every weight
_COMMON = 1.5  # an event nearer than this many standard deviations needs no shift
_FARTHEST = 9.0
_LONGEST_STEP = 2.0
_SAME_WAY = 1.2  # shifts nearer than this to each other are one
_NEGLIGIBLE = 1e-3  # of the likeliest constraint's probability
_MOST_WAYS, _MOST_CONSTRAINTS, _LEVELS = 24, 200, 6


@dataclass(frozen=True)
class Proposal:
    shifts: Floats  # (components, dimensions); the first is zero
    shares: Floats

    def draw(self, rng: np.random.Generator, samples: int) -> Floats:
        shifts = self.shifts[rng.choice(len(self.shares), samples, p=self.shares)]
        return (rng.standard_normal(shifts.shape) + shifts).T

    def weights(self, scores: Floats) -> Floats:
        """The likelihood ratios."""
        return np.exp(-scipy.special.logsumexp(self._log_ratios(scores), axis=0, b=self.shares[:, None]))

    def nearest(self, scores: Floats) -> Ints:
        """For each sample, the shifted component that would most readily have drawn it."""
        ratios = self._log_ratios(scores)[1:] + np.log(self.shares[1:, None])
        return ratios.argmax(axis=0) if len(ratios) else np.zeros(scores.shape[1], np.int64)

    def _log_ratios(self, scores: Floats) -> Floats:
        return self.shifts @ scores - (self.shifts**2).sum(axis=1, keepdims=True) / 2


@dataclass(frozen=True)
class _Way:
    shift: Floats
    probability: float  # at the limit; extrapolated unless that is reached
    reached: bool


def search(
    margins: Callable[[Floats], Floats], dimensions: int, budget: int, rng: np.random.Generator
) -> tuple[Proposal, int]:
    """The sampling law, and how many load flows it took of the ``budget``."""
    size = budget // _LEVELS
    plain = Proposal(np.zeros((1, dimensions)), np.ones(1))
    stages, scores = [plain], plain.draw(rng, size)
    found = margins(scores)
    watched = _nearest_constraints(found)
    found = found[watched]
    while True:
        # All samples so far are draws from the mixture of all stages.
        so_far = Proposal(
            *(
                np.concatenate(part)
                for part in zip(*((s.shifts, s.shares / len(stages)) for s in stages), strict=True)
            )
        )
        ways = _ways(scores, so_far.weights(scores) / scores.shape[1], found, max(size // 30, 25))
        if not ways or ways[0].probability > ndtr(-_COMMON):
            return plain, scores.shape[1]
        shifts, chances = np.array([way.shift for way in ways]), np.array([way.probability for way in ways])
        shares = chances / chances.sum()
        settled = all(way.reached or share < 0.01 for way, share in zip(ways, shares, strict=True))
        if (settled and len(stages) > 1) or len(stages) == _LEVELS:
            shares = (1 - _PLAIN_SHARE) * (0.8 * shares + 0.2 / len(ways))
            return Proposal(np.vstack([plain.shifts, shifts]), np.r_[_PLAIN_SHARE, shares]), scores.shape[1]
        stages.append(Proposal(shifts, 0.4 * shares + 0.6 / len(ways)))
        more = stages[-1].draw(rng, size)
        scores, found = np.hstack([scores, more]), np.hstack([found, margins(more)[watched]])


def _nearest_constraints(margins: Floats) -> Ints:
    """Those whose limit is the fewest of their own tail's lengths away."""
    count = margins.shape[1]
    ranked = np.sort(margins, axis=1)
    high, middle = ranked[:, -1 - count // 500], ranked[:, count // 2]
    with np.errstate(invalid="ignore", divide="ignore"):
        distance = np.where(high > 0, -1, np.nan_to_num(-high / (high - middle), nan=np.inf, posinf=np.inf))
    return np.argsort(distance, kind="stable")[:_MOST_CONSTRAINTS]


def _ways(scores: Floats, weights: Floats, margins: Floats, elite: int) -> list[_Way]:
    """The ways to the event, the likeliest first."""
    levels = [_level(row, weights, elite) for row in margins]
    distances = np.array([level[2] for level in levels])
    if not (np.isfinite(distances) & (distances < 4 * _FARTHEST)).any():
        return []
    chances = ndtr(-np.minimum(distances, _FARTHEST + distances / 100))
    chosen = [row for row in np.argsort(distances) if chances[row] > _NEGLIGIBLE * chances.max()]
    ways: list[_Way] = []
    for row, slope in zip(chosen, _slopes(scores, margins[chosen]), strict=True):
        best, here, distance = levels[row]
        for part in _split(scores[:, best], weights[best]):
            share = weights[best][part].sum() / weights[best].sum()
            shift = _mean(scores[:, best][:, part], weights[best][part], slope)
            length = float(np.linalg.norm(shift))
            # Short of the limit, the next samples go on along the same line.
            shift *= min(length + min(distance - here, _LONGEST_STEP), _FARTHEST) / max(length, 1.0)
            if all(np.linalg.norm(shift - way.shift) > _SAME_WAY for way in ways):
                ways.append(_Way(shift, share * chances[row], distance == here))
    return sorted(ways, key=lambda way: -way.probability)[:_MOST_WAYS]


def _level(margin: Floats, weights: Floats, elite: int) -> tuple[Ints, float, float]:
    """The samples beyond a constraint's level; and how far that and the limit are, in standard deviations."""
    order = np.argsort(-margin, kind="stable")
    ranked, hits = margin[order], int((margin > 0).sum())
    # Ties at the level, as a point mass makes them, stay out: only what is beyond it shows the way.
    count = hits if hits >= elite else max(int((ranked > ranked[elite]).sum()), hits)
    if not count:
        return order[:0], np.inf, np.inf
    distances = -ndtri(weights[order].cumsum().clip(1e-300, 0.999))
    here, inner = float(distances[count - 1]), min(4 * elite, margin.size - 1)
    if count == hits:
        return order[:count], here, here
    rise = ranked[count - 1] - ranked[inner]
    rate = max(here - distances[inner], 0.05) / rise if np.isfinite(rise) else np.inf
    distance = here - ranked[count - 1] * rate
    if hits:  # it cannot be farther than the hits say
        distance = min(distance, distances[hits - 1] + 0.5)
    return order[:count], here, float(max(distance, here + 1e-9))


def _slopes(scores: Floats, margins: Floats) -> Floats:
    """The unit direction in which each margin rises, by regression on all samples."""
    known = np.isfinite(margins)
    centre = np.where(known, margins, 0).sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True)
    solved = known.any(axis=0)
    z = scores[:, solved] - scores[:, solved].mean(axis=1, keepdims=True)
    slopes = np.linalg.solve(
        z @ z.T + np.eye(len(z)), z @ np.where(known, margins - centre, 0)[:, solved].T
    ).T
    return slopes / np.linalg.norm(slopes, axis=1, keepdims=True).clip(1e-300)


def _mean(scores: Floats, weights: Floats, slope: Floats) -> Floats:
    """The weighted mean. Across the slope it is shrunk by its own noise, which grows with the dimensions."""
    weights = weights / weights.sum()
    mean = scores @ weights
    across = mean - (mean @ slope) * slope
    noise = (len(mean) - 1) * (weights**2).sum()
    return mean - across * min(noise / max(across @ across, 1e-300), 1)


def _split(scores: Floats, weights: Floats, depth: int = 2) -> list[Ints]:
    """Samples that lie far apart, such as overloads in both directions, as separate groups."""
    every, weights = np.arange(weights.size), weights / weights.sum()
    if not depth or weights.size < 8:
        return [every]
    centred = scores - (scores @ weights)[:, None]
    scaled = centred * np.sqrt(weights)
    if len(scaled) > weights.size:
        variances, vectors = np.linalg.eigh(scaled.T @ scaled)
        axis = scaled @ vectors[:, -1]
    else:
        variances, vectors = np.linalg.eigh(scaled @ scaled.T)
        axis = vectors[:, -1]
    if variances[-1] < 1 + 1.2 * (1 + np.sqrt(len(scores) * (weights**2).sum())) ** 2:  # what chance gives
        return [every]
    halves = every[axis @ centred > 0], every[axis @ centred <= 0]
    return [half[part] for half in halves for part in _split(scores[:, half], weights[half], depth - 1)]
