"""Which inputs are behind a result's spread, or behind a violation."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.types import Floats, Seed
from plflab._core.values import is_whole, seed_or_new
from plflab.analysis import shapley
from plflab.errors import PlflabError, noting
from plflab.methods.rare_events import cross_entropy
from plflab.methods.rare_events.events import Event, event_of, rows_of
from plflab.powerflow.batch import Batch, table_of
from plflab.results.result import Result
from plflab.results.text import Printed, Section
from plflab.study.problem import Problem
from plflab.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLES = 100_000
_MOST_MODES, _FOLDS = 12, 8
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


@dataclass(frozen=True, repr=False, eq=False)
class Causes(Printed):
    """The inputs behind a variance or a violation, as ``causes`` returns them.

    The last four attributes are None for a variance.

    Attributes
    ----------
    subject : str
        The variable or the violation, in words.
    shares : pandas.DataFrame
        Each input's or group's ``share``, the largest first, and the standard ``error`` of that.
    operating_point : pandas.DataFrame or None
        Each input's ``value`` at the most likely point of the violation, its ``mean``, and the gap between
        the two in standard deviations, ``stds``.
    first_broken : str or None
        The limit that breaks at that point.
    distance : float or None
        How far that point is from the origin of the independent normal scores, in standard deviations.
    result : Result or None
        The cross-entropy run, whose ``estimate()`` is the violation's probability.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> why = plflab.causes(study, "res_bus.vm_pu", 8, samples=2_000, seed=1)
    >>> why.subject
    'the variance of vm_pu at bus 9'
    """

    subject: str
    shares: pd.DataFrame
    operating_point: pd.DataFrame | None = None
    first_broken: str | None = None
    distance: float | None = None
    result: Result | None = None

    def plot(self, most: int = 10) -> Figure:
        """Draw the largest shares, and for a violation the inputs that are farthest from their means.

        Parameters
        ----------
        most : int, default 10
            The largest number of inputs to show.

        Returns
        -------
        matplotlib.figure.Figure
            It has one bar chart for a variance, and two for a violation.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
        >>> why = plflab.causes(study, "res_bus.vm_pu", 8, samples=2_000, seed=1)
        >>> why.plot().axes[0].get_title()
        'Shares in the variance of vm_pu at bus 9'
        """
        from plflab.plotting.analyses import draw_causes

        return draw_causes(self.subject, self.shares, self.operating_point, most)

    @property
    def _sections(self) -> list[Section]:
        sections: list[Section] = [(f"Shares in {self.subject}", self.shares.head(10))]
        if self.result is not None and self.operating_point is not None:
            point, estimate = self.operating_point, self.result.estimate()
            chance = f"{estimate.probability:.3g} ({estimate.ci_low:.3g} to {estimate.ci_high:.3g})"
            title = f"Its probability is {chance}. It is likeliest as {self.first_broken}, with"
            sections.append((title, point.loc[point.stds.abs().nlargest(10).index]))
        return sections


def causes(
    study: Study,
    variable: str | None = None,
    rows: Hashable | Iterable[Hashable] | None = None,
    *,
    above: ArrayLike | None = None,
    below: ArrayLike | None = None,
    event: str | Iterable[str] | None = None,
    limits: Mapping[str, Any] | None = None,
    groups: Mapping[str, str | Iterable[str]] | None = None,
    samples: int | None = None,
    seed: Seed = None,
) -> Causes:
    """Rank the inputs by their shares in the variance of a result, or in a violation.

    An input's Shapley share is what it explains, on average over all orders in which the inputs could become
    known. The shares add up to 1, also when the inputs are correlated.

    With a variable and one row, the shares are of that row's variance. With ``above``, ``below``, ``event``
    or ``limits``, they are of that violation. With the study alone, they are of breaking any network limit.

    Parameters
    ----------
    study : Study
        The study whose inputs are ranked.
    variable : str, optional
        A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.
    rows : int or list of int, optional
        Row labels of the variable's table: one for a variance, and by default all for a violation.
    above, below : float or array_like, optional
        The violation is that the variable is beyond this value in any of the rows. It is in the unit of the
        variable.
    event : str or list of str, optional
        In place of a variable, an event of ``Result.risk``, such as ``"overload"``.
    limits : dict, optional
        The limits for that event, as the arguments of ``Result.risk``.
    groups : dict, optional
        Inputs that get one share together, such as ``{"wind": ["park 1", "park 2"]}``.
    samples : int, optional
        About how many load flows to solve, at least 2,000. The default is 100,000 for a variance, and 40,000
        for a violation.
    seed : int or numpy.random.Generator, optional
        The same integer gives the same samples. By default a new seed is drawn.

    Returns
    -------
    Causes
        The shares, and for a violation its most likely operating point.

    References
    ----------
    Goda (2021), for the estimator of the shares in a variance. The most likely point is refined by the
    iteration of Hasofer and Lind.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> why = plflab.causes(study, "res_bus.vm_pu", 8, samples=2_000, seed=1)
    >>> print(why.shares.share.sum().round(2), len(why.shares))
    1.0 3
    """
    if not isinstance(study, Study):
        raise PlflabError(f"causes got a {type(study).__name__}; give it a plflab.Study.")
    problem, seed = study._problem, seed_or_new(seed)
    if samples is not None and not (is_whole(samples) and samples >= 2_000):
        raise PlflabError(f"samples is {samples!r}; give an integer of 2,000 or more.")
    problem.review()
    if problem.joint.stand_in is not None:  # a record has no shares of its own
        with noting(list(problem.notes)) as notes:
            problem.warn_of_fitted_joint()
        problem = replace(problem, joint=problem.fitted_joint, notes=notes)
    grouped, rng = shapley.InputGroups(problem, groups), np.random.default_rng([seed, 1])
    if variable is None or any(each is not None for each in (above, below, event, limits)):
        chosen = event_of(problem, variable, rows, above, below, event, limits)
        aimed = cross_entropy.aimed(problem, chosen, samples or cross_entropy.SAMPLES, seed)
        return _of_violation(problem, grouped, chosen, aimed, rng)
    places = rows_of(problem, variable, rows)
    if places.size != 1:
        raise PlflabError(f"The shares in a variance are of one row, not {places.size}; give its label.")
    found = shapley.of_variable(problem, grouped, variable, places[0], samples or _SAMPLES, rng)
    name = problem.elements[table_of(variable)]["name"].iloc[places[0]]
    return Causes(f"the variance of {variable.partition('.')[2]} at {name}", _table(grouped, found))


def _of_violation(
    problem: Problem,
    groups: shapley.InputGroups,
    event: Event,
    aimed: cross_entropy.Aimed,
    rng: np.random.Generator,
) -> Causes:
    """The shares in the violating samples' mean shift, summed over the failure modes by probability."""
    hits = aimed.source.event
    if hits.sum() < 20 or hits.all():
        raise PlflabError(
            f"{'Every' if hits.all() else 'Next to no'} sample has the event ({event.text}), "
            "so nothing sets it apart; choose other limits or rows."
        )
    scores, weights = aimed.scores[:, hits], aimed.source.weights[hits]
    modes = aimed.modes[hits]
    chances = np.bincount(modes, weights) * (np.bincount(modes) >= 2 * _FOLDS)
    own, others, starts = [], [], [scores[:, np.linalg.norm(scores, axis=0).argmin()]]
    for mode in np.argsort(-chances)[: max(min(np.count_nonzero(chances), _MOST_MODES), 1)]:
        chosen = modes == mode if chances.any() else np.ones(modes.size, bool)
        folds = weights[chosen, None] * (np.arange(chosen.sum())[:, None] % _FOLDS == np.arange(_FOLDS))
        sums, sizes = groups.dependent(scores[:, chosen] @ folds), folds.sum(axis=0)
        starts.append(1.5 * np.average(scores[:, chosen], axis=1, weights=weights[chosen]))
        # Each fold's mean times that of the others has none of the bias that one mean's square has.
        own.append(_FOLDS * sums)
        others.append((sums.sum(axis=1, keepdims=True) - sums) / (sizes.sum() - sizes))
    found = shapley.of_shifts(groups, np.stack(own, axis=2), np.stack(others, axis=2), rng)
    table = _table(groups, found.mean(axis=1), 2 * _error(found.mean(axis=0)))

    point, constraint = design_point(problem, event, np.column_stack(starts))
    values = problem.joint.transform(point[:, None])[:, 0]
    spread = np.array([marginal.std or np.inf for marginal in problem.wiring.marginals])
    columns = {"value": values, "mean": problem.centre, "stds": (values - problem.centre) / spread}
    operating = pd.DataFrame(columns, problem.wiring.names)
    subject, distance = f'the event "{event.text}"', float(np.linalg.norm(point))
    return Causes(subject, table, operating, event.names[constraint], distance, aimed.result)


def _error(estimates: Floats) -> Floats:
    """Of the shares, from independent estimates of the groups' values."""
    totals = estimates.sum(axis=1, keepdims=True)
    gaps = estimates - estimates.sum(axis=0) / totals.sum() * totals
    return gaps.std(axis=0, ddof=1) / totals.mean() / np.sqrt(len(estimates))


def _table(groups: shapley.InputGroups, rounds: Floats, noise: Floats | float = 0.0) -> pd.DataFrame:
    columns = {"share": rounds.sum(axis=0) / rounds.sum(), "error": np.hypot(_error(rounds), noise)}
    table = pd.DataFrame(columns, groups.names).reindex(groups.all, fill_value=0.0)
    return table.sort_values("share", ascending=False, kind="stable")
