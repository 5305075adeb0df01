"""Which inputs are behind a result's spread, or behind a violation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plflab._core.types import Floats, Seed
from plflab._core.values import is_whole, seed_or_new
from plflab.analysis import shapley
from plflab.errors import PlflabError, noting
from plflab.methods.rare_events import cross_entropy
from plflab.methods.rare_events.events import Event, event_of, rows_of
from plflab.powerflow.batch import Batch, table_of
from plflab.results.result import Result
from plflab.results.text import Section, as_html, as_text
from plflab.study.problem import Problem
from plflab.study.study import Study

_ROUNDS = 12
_STEP = 0.05  # of a score, long enough to pass over the steps of a measured distribution
_RAY = np.linspace(0, 1, 17)


def design_point(problem: Problem, event: Event, starts: Floats) -> tuple[Floats, int]:
    """The best point found, and the constraint that it breaks. One of the starts must have the event."""

    def solve(scores: Floats) -> Batch:
        return problem.solve(problem.joint.transform(scores))

    def onset(far: Floats) -> Floats | None:
        """Where the event begins on the line from zero to ``far``."""
        low, high = 0.0, 1.0
        for _ in range(5):
            places = low + (high - low) * _RAY
            if not (happened := event.of(solve(np.outer(far, places)))[1]).any():
                return None
            first = int(happened.argmax())
            low, high = places[max(first - 1, 0)], places[first]
        return far * high

    def broken_at(point: Floats) -> int:
        return int(event.of(solve(point[:, None]))[0].argmax())

    def improved(point: Floats) -> Floats:
        """Hasofer and Lind's iteration: at the nearest point, the gradient points away from zero."""
        for _ in range(_ROUNDS if point.any() else 0):
            steps = _STEP * np.eye(point.size)
            margins = event.of(solve(point[:, None] + np.hstack([steps, -steps])))[0][broken_at(point)]
            up, down = np.split(np.where(np.isfinite(margins), margins, 0), 2)
            if not (size := np.linalg.norm(up - down)):
                break
            length = np.linalg.norm(point)
            turn = (up - down) * length / size - point
            tried = (onset(1.2 * (point + share * turn)) for share in (1, 0.5, 0.2))
            nearer = next(
                (each for each in tried if each is not None and np.linalg.norm(each) < length - 1e-5), None
            )
            if nearer is None:
                break
            point = nearer
        return point

    points = [point for start in starts.T if (point := onset(start)) is not None]
    best = min(map(improved, sorted(points, key=np.linalg.norm)[:3]), key=np.linalg.norm)
    return best, broken_at(best)


if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLES = 100_000
_MOST_WAYS, _FOLDS = 12, 8


@dataclass(frozen=True, repr=False, eq=False)
class Causes:
    """What ``causes`` returns.

    Attributes
    ----------
    subject
        The variable or the violation, in words.
    shares
        Each input's or group's ``share``, the largest first, and the standard ``error`` of that.
    operating_point
        For a violation, each input's ``value`` at its most likely point, its ``mean``, and the gap in
        ``stds``.
    first_broken, distance
        The limit that breaks at that point, and how many standard deviations of the scores away it is.
    result
        The cross-entropy run, whose ``estimate()`` is the violation's probability.
    """

    subject: str
    shares: pd.DataFrame
    operating_point: pd.DataFrame | None = None
    first_broken: str | None = None
    distance: float | None = None
    result: Result | None = None

    def plot(self, most: int = 10) -> "Figure":
        """Draw the largest shares, and for a violation the inputs that are farthest from their means."""
        from plflab.plotting.analyses import draw_causes

        return draw_causes(self.subject, self.shares, self.operating_point, most)

    def _sections(self) -> list[Section]:
        sections: list[Section] = [(f"Shares in {self.subject}", self.shares.head(10))]
        if self.result is not None and self.operating_point is not None:
            point, estimate = self.operating_point, self.result.estimate()
            chance = f"{estimate.probability:.3g} ({estimate.ci_low:.3g} to {estimate.ci_high:.3g})"
            title = f"Its probability is {chance}. It is likeliest as {self.first_broken}, with"
            sections.append((title, point.loc[point.stds.abs().nlargest(10).index]))
        return sections

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def causes(
    study: Study,
    variable: str | None = None,
    rows: Any = None,
    *,
    above: Any = None,
    below: Any = None,
    event: str | Iterable[str] | None = None,
    limits: Mapping[str, Any] | None = None,
    groups: Mapping[Any, Any] | None = None,
    samples: int | None = None,
    seed: Seed = None,
) -> Causes:
    """Rank the inputs by their Shapley shares, which add up to 1 also when the inputs are correlated.

    With a variable and one row, the shares are of its variance. Otherwise they are of a violation, which is
    named as for the method ``cross-entropy``: any network limit by default.

    Parameters
    ----------
    groups
        Inputs that get one share together, as ``{"wind": ["park 1", "park 2"]}``.
    samples
        About how many load flows to spend: 100,000 on a variable, and 40,000 on a violation.
    """
    if not isinstance(study, Study):
        raise PlflabError(f"causes got a {type(study).__name__}; give it a plflab.Study.")
    problem, seed = study._problem, seed_or_new(seed)
    for name, value, least in (("samples", 2_000 if samples is None else samples, 2_000), ("seed", seed, 0)):
        if not (is_whole(value) and value >= least):
            raise PlflabError(f"{name} is {value!r}; give an integer of {least:,} or more.")
    problem.review()
    if problem.joint.stand_in is not None:  # a record has no shares of its own
        with noting(list(problem.notes)) as notes:
            problem.warn_of_fitted_joint()
        problem = replace(problem, joint=problem.fitted_joint, notes=notes)
    players, rng = shapley.Players(problem, groups), np.random.default_rng([seed, 1])
    if variable is None or any(each is not None for each in (above, below, event, limits)):
        chosen = event_of(problem, variable, rows, above, below, event, limits)
        aimed = cross_entropy.aimed(problem, chosen, samples or cross_entropy.SAMPLES, seed)
        return _of_violation(problem, players, chosen, aimed, rng)
    places = rows_of(problem, variable, rows)
    if places.size != 1:
        raise PlflabError(f"The shares in a variance are of one row, not {places.size}; give its label.")
    found = shapley.of_variable(problem, players, variable, places[0], samples or _SAMPLES, rng)
    name = problem.elements[table_of(variable)]["name"].iloc[places[0]]
    return Causes(f"the variance of {variable.partition('.')[2]} at {name}", _table(players, found))


def _of_violation(
    problem: Problem,
    players: shapley.Players,
    event: Event,
    aimed: cross_entropy.Aimed,
    rng: np.random.Generator,
) -> Causes:
    """The shares in the violating samples' mean shift, summed over the ways by their probabilities."""
    hits = aimed.source.event
    if hits.sum() < 20 or hits.all():
        raise PlflabError(
            f"{'Every' if hits.all() else 'Next to no'} sample has the event ({event.text}), "
            "so nothing sets it apart; choose other limits or rows."
        )
    scores, weights = aimed.scores[:, hits], aimed.source.weights[hits]
    ways = aimed.modes[hits]
    chances = np.bincount(ways, weights) * (np.bincount(ways) >= 2 * _FOLDS)
    own, others, starts = [], [], [scores[:, np.linalg.norm(scores, axis=0).argmin()]]
    for way in np.argsort(-chances)[: max(min(np.count_nonzero(chances), _MOST_WAYS), 1)]:
        chosen = ways == way if chances.any() else np.ones(ways.size, bool)
        folds = weights[chosen, None] * (np.arange(chosen.sum())[:, None] % _FOLDS == np.arange(_FOLDS))
        sums, sizes = players.dependent(scores[:, chosen] @ folds), folds.sum(axis=0)
        starts.append(1.5 * np.average(scores[:, chosen], axis=1, weights=weights[chosen]))
        # Each fold's mean times that of the others has none of the bias that one mean's square has.
        own.append(_FOLDS * sums)
        others.append((sums.sum(axis=1, keepdims=True) - sums) / (sizes.sum() - sizes))
    found = shapley.of_shifts(players, np.stack(own, axis=2), np.stack(others, axis=2), rng)
    table = _table(players, found.mean(axis=1), 2 * _error(found.mean(axis=0)))

    point, constraint = design_point(problem, event, np.column_stack(starts))
    values, distributions = problem.joint.transform(point[:, None])[:, 0], problem.wiring.marginals
    spread = np.array([distribution.std or np.inf for distribution in distributions])
    columns = {"value": values, "mean": problem.centre, "stds": (values - problem.centre) / spread}
    operating = pd.DataFrame(columns, problem.wiring.names)
    return Causes(
        f'the event "{event.text}"',
        table,
        operating,
        event.names[constraint],
        float(np.linalg.norm(point)),
        aimed.result,
    )


def _error(estimates: Floats) -> Floats:
    """Of the shares, from independent estimates of the players' values."""
    totals = estimates.sum(axis=1, keepdims=True)
    gaps = estimates - estimates.sum(axis=0) / totals.sum() * totals
    return gaps.std(axis=0, ddof=1) / totals.mean() / np.sqrt(len(estimates))


def _table(players: shapley.Players, rounds: Floats, noise: Floats | float = 0.0) -> pd.DataFrame:
    columns = {"share": rounds.sum(axis=0) / rounds.sum(), "error": np.hypot(_error(rounds), noise)}
    table = pd.DataFrame(columns, players.names).reindex(players.all, fill_value=0.0)
    return table.sort_values("share", ascending=False, kind="stable")
