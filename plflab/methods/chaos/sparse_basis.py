"""Choosing few terms of an expansion in many variables, for all results at once."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from plflab._core.types import Floats
from plflab.methods.chaos.polynomials import Polynomials, Term, design, powers, total_degree

_MOST_CANDIDATES = 3_000
_TARGETS = 32


def choose(
    families: Sequence[Polynomials], order: int, points: Floats, results: Floats
) -> tuple[list[Polynomials], Floats, list[Term]]:
    """All linear terms, and those of higher degree that explain most of what these leave.

    A load flow bends with its large flows, which are sums over many inputs. So besides the variables, the
    candidates are built from a few such sums: the directions in which the results vary most.

    Returns the polynomials of the variables and then of the directions, the directions as (directions,
    variables), and the terms. ``points`` is (variables, points) and ``results`` (rows, points).
    """
    count = points.shape[1]
    linear = list(total_degree(families, 1))
    matrix = design(families, linear, points)
    slopes = np.linalg.lstsq(matrix.T, results.T, rcond=1e-10)[0]
    left = results - slopes.T @ matrix
    # A result counts by how far it is from straight.
    _, sizes, axes = np.linalg.svd(left.std(axis=1)[:, None] * (results - left), full_matrices=False)
    most = min(int((sizes > 1e-8 * sizes.max(initial=0)).sum()), int(np.sqrt(count)))
    centred = points - points.mean(axis=1, keepdims=True)
    spread = np.where(np.ptp(points, axis=1) > 0, centred.std(axis=1), np.inf)
    directions = np.linalg.lstsq((centred / spread[:, None]).T, axes[:most].T, rcond=1e-10)[0].T / spread
    along = directions @ points
    both = [*families, *(Polynomials.of_values(row, np.ones(count), order) for row in along)]

    def higher(terms: Sequence[Term]) -> list[Term]:
        return [term for term in terms if sum(power for _, power in term) > 1]

    candidates = higher(list(islice(total_degree(both, order, len(families)), _MOST_CANDIDATES)))
    own = list(islice(total_degree(families, order), _MOST_CANDIDATES + 1))
    if len(own) > _MOST_CANDIDATES:  # then no products of variables
        own = powers(families)
    candidates += higher(own)
    columns = design(both, candidates, np.vstack([points, along]))
    picked = _greedy(matrix, columns, left, count // 2 - len(linear))
    return both, directions, linear + [candidates[number] for number in picked]


def _greedy(fixed: Floats, columns: Floats, left: Floats, most: int) -> list[int]:
    """Forward selection by orthogonal least squares, cut where the leave-one-out error is smallest."""
    _, sizes, axes = np.linalg.svd(fixed, full_matrices=False)
    axes = axes[sizes > 1e-10 * sizes[0]]
    leverage, floor = (axes**2).sum(axis=0), 1e-10 * (columns**2).sum(axis=1)
    columns = columns - (columns @ axes.T) @ axes
    _, sizes, patterns = np.linalg.svd(left, full_matrices=False)
    left = sizes[:_TARGETS, None] * patterns[:_TARGETS]
    explained, norms = columns @ left.T, (columns**2).sum(axis=1)
    picked: list[int] = []
    added, errors = np.zeros((max(most, 0), fixed.shape[1])), []
    for step in range(len(added) + 1):
        errors.append(((left / (1 - leverage).clip(1e-9)) ** 2).sum())
        gains = np.where(norms > floor, (explained**2).sum(axis=1) / norms.clip(1e-300), 0)
        if step == len(added) or not gains.any():
            break
        picked.append(best := int(gains.argmax()))
        new = columns[best] - (added @ columns[best]) @ added
        added[step] = new = new / np.linalg.norm(new)
        overlap, taken = columns @ new, left @ new
        explained -= np.outer(overlap, taken)
        norms, leverage, left = norms - overlap**2, leverage + new**2, left - np.outer(taken, new)
    return picked[: int(np.argmin(errors))]
