"""Rare violations by importance sampling, from a distribution that the cross-entropy method finds."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from plflab._core.types import Floats, Ints, Seed
from plflab._core.values import seed_or_new
from plflab.errors import FailedSamplesWarning, NoSolutionError, warn
from plflab.methods.options import whole
from plflab.methods.rare_events.events import Event, EventNames, Threshold, Variable, event_of
from plflab.methods.rare_events.proposal import search
from plflab.methods.running import method
from plflab.powerflow.batch import Batch
from plflab.results._sources.sampled import Sampled
from plflab.results._sources.weighted import Weighted
from plflab.results.result import Result
from plflab.study.problem import Problem
from plflab.study.study import Study

SAMPLES = 40_000
_ENOUGH = whole(2_000)
_PIECE = 1 << 21  # buses times samples that are solved at a time
_EFFECTIVE_HITS, _LARGEST_WEIGHT = 50, 0.05


@method
def cross_entropy(
    study: Study,
    *,
    variable: Variable | None = None,
    rows: ArrayLike | None = None,
    above: Threshold | None = None,
    below: Threshold | None = None,
    event: EventNames | None = None,
    limits: Mapping[str, Any] | None = None,
    samples: Annotated[int, _ENOUGH] = SAMPLES,
    seed: Seed = None,
) -> Result:
    """Spend up to half of ``samples`` load flows on the search, and estimate from the others alone."""
    problem = study._problem
    chosen = event_of(problem, variable, rows, above, below, event, limits)
    return aimed(problem, chosen, samples, seed).result


@dataclass(frozen=True)
class Aimed:
    result: Result
    source: Weighted
    scores: Floats
    ways: Ints  # for each sample, the way that it lies towards; of a common event, its worst constraint


def aimed(problem: Problem, event: Event, samples: int, seed: Seed) -> Aimed:
    seed = seed_or_new(seed)
    samples = _ENOUGH.checked("samples", samples)  # for plflab.causes
    problem.review()
    rng, began = np.random.default_rng(seed), time.perf_counter()

    def margins(scores: Floats) -> Floats:
        return np.hstack([event.of(batch)[0] for _, batch in _solved(problem, scores)])

    proposal, ways, spent = search(margins, problem.joint.dimensions, samples // 2, rng)
    scores = proposal.draw(rng, samples - spent)
    values, batches = zip(*_solved(problem, scores), strict=True)
    happened, worst, spread = [], [], None
    for batch in batches:
        beyond, hit = event.of(batch)
        if spread is None:
            spread = np.ma.masked_invalid(beyond).std(axis=1, keepdims=True).filled(1).clip(1e-12)
        happened.append(hit)
        worst.append((beyond / spread).argmax(axis=0))
    plain, hits = Sampled.of(problem.wiring.names, values, batches), np.concatenate(happened)

    if not plain.solved:
        raise NoSolutionError(
            "No sample has a load-flow solution; check the spread and the units of the inputs."
        )
    # The weights add up to 1 only on average. The common samples take up the difference, so that the
    # estimate stays unbiased.
    weights = proposal.weights(scores) / scores.shape[1]
    common = plain.converged & ~hits
    if common.any() and weights[~common].sum() < 1:
        weights[common] *= (1 - weights[~common].sum()) / weights[common].sum()
    source = Weighted(
        plain.variables,
        plain.input_names,
        plain.input_parts,
        plain.converged,
        plain.read,
        weights=weights / weights.sum(),
        event=hits,
    )
    settings = {
        "event": event.text,
        "samples": samples,
        "search": spent,
        "ways": len(ways.components),
        "seed": seed,
    }
    result = Result("cross-entropy", settings | problem.described(), problem.elements, source)
    result.solver, result.seconds_per_sample = problem.solver.name, (time.perf_counter() - began) / samples
    result._notes = list(problem.notes)
    _warn_of_faults(source.estimate(0.95), source.failed, event)
    return Aimed(result, source, scores, ways.likeliest(scores) if ways.components else np.concatenate(worst))


def _solved(problem: Problem, scores: Floats) -> Iterator[tuple[Floats, Batch]]:
    width = max(_PIECE // len(problem.net.bus), 64)
    for start in range(0, scores.shape[1], width):
        values = problem.joint.transform(scores[:, start : start + width])
        yield values, problem.solve(values)


def _warn_of_faults(estimate: dict[str, float], failed: int, event: Event) -> None:
    # The wide components reach far beyond the event, where a failure has next to no weight.
    if (lost := estimate["upper_bound"] - estimate["lower_bound"]) > 0.01 * estimate["probability"]:
        warn(
            f"{failed:,} samples have no load-flow solution, with a probability of {lost:.2g} in all. The "
            f"estimate of {estimate['probability']:.2g} leaves them out, and its upper_bound counts them.",
            FailedSamplesWarning,
        )
    if not estimate["hits"]:
        warn(
            f"No sample has the event ({event.text}). It is impossible, or the search cannot find the way "
            f"to it; only the bound of {estimate['ci_high']:.1g} is known."
        )
    elif estimate["effective_hits"] < _EFFECTIVE_HITS or estimate["largest_weight"] > _LARGEST_WEIGHT:
        warn(
            f"The weights have degenerated: the {estimate['hits']:,} samples with the event count as "
            f"{estimate['effective_hits']:.0f}, and one carries {estimate['largest_weight']:.0%} of the "
            "estimate. Neither it nor its interval can be trusted; raise samples=, or aim at one element."
        )
