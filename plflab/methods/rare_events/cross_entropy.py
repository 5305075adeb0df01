"""Rare violations by importance sampling, from a distribution that the cross-entropy method finds."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plflab._core.types import Floats, Ints, Seed
from plflab._core.values import seed_or_new
from plflab.errors import FailedSamplesWarning, NoSolutionError, warn
from plflab.methods.options import whole
from plflab.methods.rare_events.events import Event, EventNames, Threshold, Variable, event_of
from plflab.methods.rare_events.proposal import Proposal, search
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
    """Estimate the probability of a rare violation by importance sampling, with the cross-entropy method.

    The inputs are functions of independent standard normal scores z, with the density φ. A search finds a
    density q under which the event is common: a mixture of normal distributions, with one for each failure
    mode. N more samples are then drawn from q, and weighted by their likelihood ratios::

        P(event) = Σ I(z_i) w_i / N,     w_i = φ(z_i) / q(z_i)

    I is 1 in a sample that has the event, and 0 in the others. If the search misses a failure mode, the
    estimate is too low, and its confidence interval does not show that.

    Name the event either by ``variable`` with ``above`` or ``below``, or by ``event`` and ``limits``. By
    default, it is the violation of any limit of the network.

    Parameters
    ----------
    study : Study
        The network and its uncertain inputs. They may have any distributions and any dependence.
    variable : str, optional
        A result column, such as ``"res_bus.vm_pu"``. The event is that any of its rows is beyond the
        threshold.
    rows : label or list of labels, optional
        The rows of ``variable`` that count. By default, all do.
    above, below : float or array_like, optional
        The threshold in the unit of ``variable``: one number, or one for each row.
    event : str or list of str, optional
        Events of ``Result.risk``, such as ``"overload"``.
    limits : dict, optional
        Arguments of ``Result.risk``, such as ``{"max_loading_percent": 110}``.
    samples : int, default 40000
        The number of load flows in all, 2,000 or more. The search takes up to half of them.
    seed : int or numpy.random.Generator, optional
        Fixes the search and the samples.
        By default a new seed is drawn. ``result.settings`` records it.

    Returns
    -------
    Result
        Its ``estimate()`` gives the probability with a confidence interval, and ``weights`` the weights of
        the samples. Its other statistics are less accurate than Monte Carlo's, except near the event.

    References
    ----------
    Rubinstein, R. Y. and Kroese, D. P. (2004). The Cross-Entropy Method. Springer.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> too_much = {"variable": "res_ext_grid.p_mw", "above": 115}  # in MW
    >>> result = plflab.methods.cross_entropy(study, **too_much, samples=3000, seed=1)
    >>> bool(1e-6 < result.estimate().probability < 1e-5)
    True
    """
    problem = study._problem
    violation = event_of(problem, variable, rows, above, below, event, limits)
    found = find_proposal(problem, violation, samples, seed_or_new(seed))
    return importance_sample(problem, violation, samples, found).result


def aimed(problem: Problem, event: Event, samples: int, seed: Seed) -> Aimed:
    """The same steps for ``plflab.causes``, which needs the samples' scores too."""
    seed, samples = seed_or_new(seed), _ENOUGH.checked("samples", samples)
    return importance_sample(problem, event, samples, find_proposal(problem, event, samples, seed))


@dataclass(frozen=True)
class Aimed:
    result: Result
    source: Weighted
    scores: Floats
    modes: Ints  # the failure mode that each sample lies towards; of a common event, its worst constraint


class SearchOutcome(NamedTuple):
    proposal: Proposal
    modes: Proposal  # a component for each failure mode
    spent: int  # load flows
    rng: np.random.Generator
    seed: int
    began: float


def find_proposal(problem: Problem, event: Event, samples: int, seed: int) -> SearchOutcome:
    """The density q of the scores z that makes the event common, from at most half of the samples.

    Stage by stage, a normal component of q gets the mean ``Σ w z / Σ w`` of the samples beyond a level, where
    ``w = φ(z) / q(z)``. That minimises the cross-entropy to the ideal density. The levels rise to the limits.
    """
    problem.review()
    rng, began = np.random.default_rng(seed), time.perf_counter()

    def margins(scores: Floats) -> Floats:
        return np.hstack([event.of(batch)[0] for _, batch in _solved(problem, scores)])

    return SearchOutcome(*search(margins, problem.joint.dimensions, samples // 2, rng), rng, seed, began)


def importance_sample(problem: Problem, event: Event, samples: int, found: SearchOutcome) -> Aimed:
    """Draw the N remaining samples from q, and weight them: ``P = Σ I(z) φ(z) / q(z) / N``.

    I is 1 in a sample that has the event, and 0 in the others.
    """
    proposal, modes, spent, rng, seed, began = found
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
        "ways": len(modes.components),
        "seed": seed,
    }
    result = Result("cross-entropy", settings | problem.described(), problem.elements, source)
    result.solver, result.seconds_per_sample = problem.solver.name, (time.perf_counter() - began) / samples
    result._notes = list(problem.notes)
    _warn_of_faults(source.estimate(0.95), source.failed, event)
    towards = modes.likeliest(scores) if modes.components else np.concatenate(worst)
    return Aimed(result, source, scores, towards)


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
