"""The cross-entropy search for a sampling distribution that makes a rare event common.

Everything is in the independent normal scores behind the inputs, so the search serves any distributions and
any dependence. The sampling distribution, or proposal, has one normal component for each failure mode, that
is, for each separate cause of the event. The component with the least cross-entropy to the ideal proposal has
the mean and covariance of the samples beyond a level, weighted by their likelihood ratios. Each constraint
has its own level, which rises to its limit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from plflab._core.types import Floats, Ints


@dataclass(frozen=True)
class Component:
    """Its standard deviation is ``stds`` along the orthonormal ``axes``, and ``spread`` across them."""

    shift: Floats
    axes: Floats
    stds: Floats
    spread: float = 1.0

    @classmethod
    def standard(cls, dimensions: int) -> "Component":
        return cls(np.zeros(dimensions), np.zeros((0, dimensions)), np.zeros(0))

    def widened(self) -> "Component":
        """Wider in every direction, by as much as the number of dimensions allows at a small cost."""
        factor = float(np.sqrt(1 + 2 / np.sqrt(self.shift.size)))
        return Component(self.shift, self.axes, self.stds * max(factor, 1.3), self.spread * factor)

    def draw(self, normal: Floats) -> Floats:
        along = (self.stds - self.spread)[:, None] * (self.axes @ normal)
        return self.shift[:, None] + self.spread * normal + self.axes.T @ along

    def log_ratio(self, scores: Floats, squares: Floats) -> Floats:
        """Of its density to the standard normal's. ``squares`` are the scores' squared lengths."""
        along = (self.axes @ scores - (self.axes @ self.shift)[:, None]) ** 2
        distance = (squares - 2 * self.shift @ scores + self.shift @ self.shift) / self.spread**2
        distance += (self.stds**-2 - self.spread**-2) @ along
        along_axes = np.log(self.stds / self.spread).sum()
        return (squares - distance) / 2 - along_axes - len(scores) * np.log(self.spread)


@dataclass(frozen=True)
class Proposal:
    components: list[Component]
    shares: Floats

    def draw(self, rng: np.random.Generator, samples: int) -> Floats:
        """(dimensions, samples)."""
        picked = rng.choice(len(self.shares), samples, p=self.shares)
        scores = rng.standard_normal((self.components[0].shift.size, samples))
        for number, component in enumerate(self.components):
            scores[:, picked == number] = component.draw(scores[:, picked == number])
        return scores

    def weights(self, scores: Floats) -> Floats:
        """The likelihood ratios."""
        return np.exp(-scipy.special.logsumexp(self._log_shares(scores), axis=0))

    def likeliest(self, scores: Floats) -> Ints:
        """For each sample, the component that would most readily have drawn it."""
        return self._log_shares(scores).argmax(axis=0)

    def _log_shares(self, scores: Floats) -> Floats:
        squares = np.einsum("ds,ds->s", scores, scores)
        ratios = np.array([each.log_ratio(scores, squares) for each in self.components])
        return ratios + np.log(self.shares)[:, None]


# Of the final samples, those that are not shifted bound every weight, and the wide ones guard the fitted.
_FINAL_SHARES = np.array([0.1, 0.55, 0.35])
_TWO_MODES = 6.0  # a variance above this is of separate groups of samples
_COMMON = 1.5  # an event nearer than this many standard deviations needs no shift
_FARTHEST = 9.0
_LONGEST_STEP = 2.0
_SAME_MODE = 1.2  # shifts nearer than this to each other are one
_NEGLIGIBLE = 1e-3  # of the likeliest constraint's probability
_MOST_MODES, _MOST_CONSTRAINTS, _MOST_AXES, _LEVELS = 24, 200, 12, 6


@dataclass(frozen=True)
class _FailureMode:
    component: Component
    probability: float  # at the limit; extrapolated unless that is reached
    reached: bool


def search(
    margins: Callable[[Floats], Floats], dimensions: int, budget: int, rng: np.random.Generator
) -> tuple[Proposal, Proposal, int]:
    """The proposal, the failure modes if the event is rare, and how much of ``budget`` was spent."""
    size = budget // _LEVELS
    plain = Proposal([Component.standard(dimensions)], np.ones(1))
    stages, scores = [plain], plain.draw(rng, size)
    found = margins(scores)
    watched = _nearest_constraints(found)
    found, settled = found[watched], 0
    while True:
        # All samples so far are draws from the mixture of all stages.
        weights = _joined(stages, np.ones(len(stages))).weights(scores) / scores.shape[1]
        modes = _failure_modes(scores, weights, found, max(size // 30, 25))
        if not modes or modes[0].probability > ndtr(-_COMMON):
            return plain, Proposal([], np.zeros(0)), scores.shape[1]
        shares = np.array([mode.probability for mode in modes])
        shares /= shares.sum()
        settled += all(mode.reached or share < 0.01 for mode, share in zip(modes, shares, strict=True))
        last = settled > 2 or len(stages) == _LEVELS
        even = 0.2 if last else 0.6  # of the samples go to all modes alike
        fitted = Proposal([mode.component for mode in modes], (1 - even) * shares + even / len(modes))
        wide = Proposal([each.widened() for each in fitted.components], fitted.shares)
        if last:
            return _joined([plain, fitted, wide], _FINAL_SHARES), fitted, scores.shape[1]
        stages.append(_joined([fitted, wide], np.ones(2)))
        more = stages[-1].draw(rng, size)
        scores, found = np.hstack([scores, more]), np.hstack([found, margins(more)[watched]])


def _joined(parts: list[Proposal], sizes: Floats) -> Proposal:
    shares = np.concatenate([size * part.shares for part, size in zip(parts, sizes, strict=True)])
    return Proposal([each for part in parts for each in part.components], shares / shares.sum())


def _nearest_constraints(margins: Floats) -> Ints:
    """Those whose limit is the fewest of their own tail's lengths away."""
    count = margins.shape[1]
    ranked = np.sort(margins, axis=1)
    high, middle = ranked[:, -1 - count // 500], ranked[:, count // 2]
    with np.errstate(invalid="ignore", divide="ignore"):
        distance = np.where(high > 0, -1, np.nan_to_num(-high / (high - middle), nan=np.inf, posinf=np.inf))
    return np.argsort(distance, kind="stable")[:_MOST_CONSTRAINTS]


def _failure_modes(scores: Floats, weights: Floats, margins: Floats, elite: int) -> list[_FailureMode]:
    """The failure modes, the likeliest first."""
    levels = [_level(row, weights, elite) for row in margins]
    distances = np.array([level[2] for level in levels])
    if not np.isfinite(distances).any():
        return []
    chances = ndtr(-np.minimum(distances, _FARTHEST + np.log1p(distances.clip(0)) / 10))
    chosen = [row for row in np.argsort(distances) if chances[row] > _NEGLIGIBLE * chances.max()]
    modes: list[_FailureMode] = []
    for row, slope in zip(chosen, _slopes(scores, margins[chosen]), strict=True):
        best, here, distance = levels[row]
        for part in _split(scores[:, best], weights[best]):
            share = weights[best][part].sum() / weights[best].sum()
            own = scores[:, best[part]], weights[best[part]]
            shift = _mean(*own, slope)
            length = float(np.linalg.norm(shift))
            # Short of the limit, the next samples go on along the same line.
            shift *= min(length + min(distance - here, _LONGEST_STEP), _FARTHEST) / max(length, 1.0)
            if all(np.linalg.norm(shift - mode.component.shift) > _SAME_MODE for mode in modes):
                variances, axes = _wide_axes(*own)
                component = Component(shift, axes, np.sqrt(variances))
                modes.append(_FailureMode(component, share * chances[row], distance == here))
    return sorted(modes, key=lambda mode: -mode.probability)[:_MOST_MODES]


def _level(margin: Floats, weights: Floats, elite: int) -> tuple[Ints, float, float]:
    """The samples beyond a constraint's level; and how far that and the limit are, in standard deviations."""
    order = np.argsort(-margin, kind="stable")
    ranked, hits = margin[order], int((margin > 0).sum())
    # Ties at the level, as a point mass makes them, stay out: only what is beyond it shows the direction.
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
    centred = np.where(known, margins - centre, 0)[:, solved]
    slopes = np.linalg.solve(z @ z.T + np.eye(len(z)), z @ centred.T).T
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
    every = np.arange(weights.size)
    variances, axes = _wide_axes(scores, weights)
    if not (depth and variances.size and variances[0] > _TWO_MODES):
        return [every]
    side = axes[0] @ scores > np.average(axes[0] @ scores, weights=weights)
    return [
        half[part]
        for half in (every[side], every[~side])
        for part in _split(scores[:, half], weights[half], depth - 1)
    ]


def _wide_axes(scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The variances above 1, beyond what chance gives, and their directions. A bent limit makes these."""
    weights = weights / weights.sum()
    scaled = (scores - (scores @ weights)[:, None]) * np.sqrt(weights)
    few = len(scaled) > weights.size
    variances, vectors = np.linalg.eigh(scaled.T @ scaled if few else scaled @ scaled.T)
    chance = (1 + np.sqrt(len(scores) * (weights**2).sum())) ** 2
    wide = np.flatnonzero(variances > 1.05 * chance)[::-1][:_MOST_AXES]
    axes = scaled @ vectors[:, wide] / np.sqrt(variances[wide]) if few else vectors[:, wide]
    return variances[wide], axes.T
