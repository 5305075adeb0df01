"""A new plant's output in each sample or step, as a share of its size."""

from typing import Any

import numpy as np
from scipy import special

from plflab._core.types import Floats
from plflab._core.values import is_real, short_repr
from plflab.analysis.timeseries.profiles import Profiles, _aligned, _Table, _table
from plflab.errors import PlflabError, suggest, warn
from plflab.study.problem import Problem
from plflab.uncertainty.distributions import as_marginal
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.marginals import Marginal

_PLAUSIBLE = -0.05, 1.5


class _Default:
    """It stands for the distribution, so that scipy.stats loads only when it is needed."""

    def __repr__(self) -> str:
        return "stats.beta(2, 1.5)"


DEFAULT: Any = _Default()


def marginal_of(given: Any, what: str) -> Marginal:
    if given is DEFAULT:
        from scipy import stats

        given = stats.beta(2, 1.5)
    try:
        return as_marginal(given)
    except PlflabError as error:
        raise PlflabError(f"{what}: {error}") from None


def in_samples(
    own: Problem, values: Floats, profile: Any, follows: Any, correlation: Any, rng: np.random.Generator
) -> Floats:
    """``values`` are the study's inputs in the same samples."""
    if follows is None and correlation is not None:
        raise PlflabError("correlation= needs an input to follow; give its name as follows=.")
    if isinstance(profile, str | Input):
        if follows is not None:
            raise PlflabError("profile= names an input already; leave out follows=, or give a distribution.")
        number = _number(own, profile)
        near, top = own.wiring.marginals[number].from_scores(np.array([20.0, 30.0]))
        if not (top > 0 and top - near < 1e-3 * top):
            raise PlflabError(
                f"Input {own.wiring.names[number]!r} has no highest value above 0 that could stand for full "
                "output; give profile= a distribution, and name the input in follows=."
            )
        return _checked(values[number] / top)
    marginal, count = marginal_of(profile, "profile"), len(values.T)
    scores = rng.standard_normal(count)
    if follows is not None:
        rho, number = 1.0 if correlation is None else correlation, _number(own, follows)
        if not (is_real(rho) and abs(rho) <= 1):
            raise PlflabError(f"correlation is {short_repr(rho)}; give a number from -1 to 1.")
        if own.wiring.marginals[number].constant or marginal.constant:
            warn("follows= has no effect, since the input or the profile is constant; leave it out.")
        ranks = np.lexsort([rng.random(count), values[number]]).argsort()
        scores = rho * special.ndtri((ranks + rng.random(count)) / count) + np.sqrt(1 - rho**2) * scores
    elif _has_times(marginal) and any(map(_has_times, own.wiring.marginals)):
        warn(
            "The profile is drawn apart from the study's inputs, even if they share their times; tie it to "
            "one with follows=, or give timeseries=."
        )
    return _checked(marginal.from_scores(scores))


def _has_times(marginal: Marginal) -> bool:
    return marginal.record is not None or marginal.latent_state is not None


def in_steps(own: Problem, profiles: Profiles, profile: Any) -> Floats:
    """As (paths or 1, steps). It is NaN where the profile is."""
    line = profiles.timeline
    if is_real(profile):
        return _checked(np.full((1, line.steps), float(profile)))
    if isinstance(profile, str | Input):
        columns = [part[..., each] for part in profiles.parts for each in range(part.shape[2])]
        column = columns[_number(own, profile)]
        return _checked(column / top if (top := np.nanmax(column)) > 0 else 0 * column)
    if np.ndim(profile) == 0:
        raise PlflabError(
            "Over a time series the plant needs its output in each step, and not a distribution; give "
            "profile= a Series with the same times, the name of an input, or a number."
        )
    is_by_path = not hasattr(profile, "columns") and np.ndim(profile) == 2 and np.shape(profile)[1] > 1
    table = _table("profile=", np.asarray(profile)[..., None] if is_by_path else profile, True)
    if table.values.shape[2] != 1:
        raise PlflabError(f"profile has {table.values.shape[2]} columns; give one value for each step.")
    if line.paths is None and len(table.values) > 1:
        raise PlflabError("profile has paths, but the time series has none; give both the same paths.")
    series = _Table(np.zeros((1, line.steps, 0)), line.times, line.paths, None)
    return _checked(_aligned({"the time series": series, "profile=": table}, None, "1h").parts[1][..., 0])


def _number(own: Problem, given: Any) -> int:
    names, name = own.wiring.names, given.name if isinstance(given, Input) else given
    if not isinstance(name, str) or name not in names:
        raise PlflabError(f"The study has no input {short_repr(name)}; {suggest(name, names)}")
    return names.index(name)


def _checked(output: Floats) -> Floats:
    if np.isinf(output).any() or not (output > 0).any():
        raise PlflabError(
            "The profile is infinite, or never above 0; give shares of the size from 0 to 1, and "
            "kind='load' for a consumer."
        )
    if (low := np.nanmin(output)) < _PLAUSIBLE[0] or np.nanmax(output) > _PLAUSIBLE[1]:
        warn(
            f"The profile is from {low:.3g} to {np.nanmax(output):.3g}, and the plant gives its size times "
            "that; give shares from 0 to 1 if the size is to be its rated power."
        )
    return output
