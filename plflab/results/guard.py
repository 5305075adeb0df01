"""A few full load flows that tell whether an approximate method's answer can be trusted."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from plflab._core.types import Bools, Floats
from plflab.powerflow.batch import table_of, wrapped
from plflab.results._sources.sampled import Sampled
from plflab.results._sources.source import Approximation, Source
from plflab.results.distributions import SURE, Empirical, is_contradicted
from plflab.results.doubts import Guard, Statistic
from plflab.results.limits import NETWORK_EVENTS, Limit, limits_from
from plflab.results.risk import ANY, Risk, assess
from plflab.study.elements import Elements
from plflab.uncertainty.samplers import scores

LEVELS = np.array([[0.01, 0.5, 0.99]])  # the quantiles of a summary
REMEDY = "use 'monte-carlo', or see result.check()."

_SEED = 20_190_101  # its own, so that a verdict does not change with the run's
_MOST, _FEWEST, _SLOW = 4_096, 128, 32  # load flows
_CELLS = 1 << 21  # buses times load flows
_ENOUGH = 1_024  # with fewer, the tails are not seen, so the model is also judged sample by sample
_OFF = 0.3  # standard deviations: an error that is worth a warning
_SMALL = 0.1  # of a variable's largest spread: no row's error is measured against less
# By unit, an error that is too small to matter in practice, however narrow the distribution
_NEGLIGIBLE = {"pu": 0.001, "percent": 0.5, "degree": 0.1, "celsius": 0.3}
_NEGLIGIBLE_FOR_GENERATOR = 0.005  # the same for the probability that a generator leaves its range
_INVALID = 0.02  # of the probability, misplaced by a series
_MOST_TOLD = 4  # different warnings on one variable


class LoadFlowGuard(Guard):
    """It solves its load flows at the first question, and keeps them."""

    def __init__(self, method: str, source: Source, model: Approximation, elements: Elements) -> None:
        self._method, self._source, self._elements = method, source, elements
        self._model, self._problem = model, model.problem
        self._sizes: dict[str, Floats] = {}
        self._told: dict[str, list[str]] = {}

    def of_variable(self, variable: str, answer: Statistic) -> list[str]:
        if not len(self._problem.net[table_of(variable)]):
            return []
        if self._untested:
            return self._untested
        if (doubt := next(self._doubts(variable, answer), None)) is None:
            return []
        # A loop over many points then repeats one text, which Python shows once.
        told = self._told.setdefault(variable, [])
        told += [doubt] * (doubt not in told and len(told) < _MOST_TOLD)
        doubt = doubt if doubt in told else f"is off in further answers on {variable} too"
        return [f"{self._method!r} {doubt}; {REMEDY}"]

    def of_risk(self, risk: Risk, limits: Sequence[Limit]) -> list[str]:
        if self._untested:
            return self._untested
        exact = self._exact
        doubts, flows = [], f"{exact.samples:,} AC load flows"
        reference = assess(exact, self._elements, limits, SURE)[0]
        wrong = wrong_risks(risk, reference, exact.solved, self._source.samples, SURE)
        is_large = (wrong.probability - wrong.ac_probability).abs() > _NEGLIGIBLE_FOR_GENERATOR
        if len(wrong := wrong[is_large | wrong.event.isin([ANY, *NETWORK_EVENTS])]):
            row, more = wrong.iloc[0], _others(len(wrong))
            doubts.append(
                f"gives {row.probability:.3g} for {row.event} of {row['name']}, but {flows} give "
                f"{row.ac_probability:.3g}{more}"
            )
        elif exact.samples < _ENOUGH:
            doubts += [doubt for limit in limits for doubt in self._near_limit(limit)][:1]
        if exact.failed and not self._source.failed:
            doubts.append(f"cannot see that {exact.failed:,} of {flows} have no solution")
        return [f"{self._method!r} {doubt}; {REMEDY}" for doubt in doubts]

    def to_save(self, variables: Sequence[str]) -> dict[str, Any]:
        """What a ``SavedGuard`` needs: the doubts about the network's own limits and the usual quantiles."""
        limits = limits_from(self._elements, None)
        found = {"risk": self.of_risk(assess(self._source, self._elements, limits, 0.95)[0], limits)}
        for variable in variables:
            levels = LEVELS.repeat(len(self._elements[table_of(variable)]), axis=0)
            quantiles = self._source.distributions(variable).quantile(levels)
            found[variable] = self.of_variable(variable, Statistic("quantile", quantiles, levels))
        return {"doubts": {name: doubts for name, doubts in found.items() if doubts}}

    @cached_property
    def _scores(self) -> Floats:
        cost = len(self._problem.net.bus) * (16 if self._problem.options.three_phase else 1)
        count = _SLOW if self._problem.solver.slow else int(np.clip(_CELLS // cost, _FEWEST, _MOST))
        return np.hstack(list(scores("latin-hypercube", self._problem.joint.dimensions, count, _SEED)))

    @cached_property
    def _exact(self) -> Sampled:
        values = self._problem.joint.transform(self._scores)
        return Sampled.of(self._problem.wiring.names, [values], [self._problem.solve(values)])

    @cached_property
    def _untested(self) -> list[str]:
        """Why there are no load flows to test against, if there are none."""
        try:
            reason = "" if self._exact.solved > 1 else "They have no solution."
        except Exception as error:  # also that of a user's rule, for values that the method never asked for
            reason = f"{type(error).__name__}: {error}"
        return [f"{self._method!r} could not be tested against AC load flows. {reason}"] if reason else []

    def _doubts(self, variable: str, answer: Statistic) -> Iterator[str]:
        exact = self._exact
        references = {f"{exact.solved:,} AC load flows": exact.distributions(variable)}
        size = np.maximum(self._size(variable), _NEGLIGIBLE.get(variable.rpartition("_")[2], 0) / _OFF)
        if exact.samples < _ENOUGH and self._model.draws is not None:
            drawn = self._model.predict(variable, self._model.draws()[:, :_MOST])
            references["draws of its own linear model"] = Empirical(drawn)
        for name, reference in references.items():
            count = 1 / (1 / reference.values.shape[1] + 1 / (self._source.samples or np.inf))
            seen, excess = _compared(answer, reference, max(int(count), 2), size)
            if (excess := np.nan_to_num(excess)).max() > 0:
                row, point = np.unravel_index(excess.argmax(), excess.shape)
                asked = f"{_in_words(answer, row, point)} of {variable} at {self._name(variable, row)}"
                others = _others((excess.max(axis=1) > 0).sum())
                own = answer.values[row, point]
                yield f"gives {own:.5g} as {asked}, but {name} give {seen[row, point]:.5g}{others}"
        if answer.points is not None:
            invalid = self._source.report(variable).get("invalid_mass", 0 * size).astype(float)
            # Beyond the samples' reach, a series is in doubt once it misplaces as much as lies there.
            tail = (
                np.minimum(answer.points, 1 - answer.points).min(axis=1) if answer.kind == "quantile" else 1
            )
            unseen = (tail < invalid) & (tail * reference.values.shape[1] < 10)
            is_large = np.fmax(reference.std(), self._source.distributions(variable).std()) > _OFF * size
            if (bad := answer.rows & is_large & ((invalid > _INVALID) | unseen)).any():
                row = np.where(bad, invalid, 0).argmax()
                yield (
                    f"has a series for {variable} at {self._name(variable, row)} that is no distribution: "
                    f"its invalid_mass is {invalid[row]:.3g}" + _others(bad.sum())
                )
        if exact.samples < _ENOUGH:
            yield from self._misses(variable, np.full(size.size, answer.rows), size)

    def _size(self, variable: str) -> Floats:
        """The unit of each row's errors: its spread, unless that is small. NaN for a constant."""
        if variable not in self._sizes:
            exact = self._exact.distributions(variable)
            spread, level = exact.std(), np.nanmax(abs(exact.mean()), initial=1e-3)
            size = np.maximum(spread, max(_SMALL * np.nanmax(spread, initial=0), 1e-5 * level))
            own = self._source.distributions(variable).std()
            self._sizes[variable] = np.where(np.fmax(spread, own) > 1e-6 * level, size, np.nan)
        return self._sizes[variable]

    def _values(self, variable: str) -> Floats:
        return self._exact.distributions(variable).values

    def _near_limit(self, limit: Limit) -> Iterator[str]:
        if limit.applies.any():
            margin = Empirical(self._values(limit.variable) - limit.bounds(self._values))
            own = self._source.distributions(limit.variable)
            is_near = abs(margin.mean()) < 4 * np.fmax(margin.std(), own.std())
            yield from self._misses(limit.variable, limit.applies & is_near, self._size(limit.variable))

    def _misses(self, variable: str, rows: Bools, size: Floats) -> Iterator[str]:
        """Of the model, against the load flow of the same inputs."""
        exact = self._exact
        if rows.any():
            model = self._model.predictor(exact, lambda: self._scores)(variable)
            gap = np.sqrt((gaps(model, self._values(variable), variable) ** 2).mean(axis=1))
            error = np.nan_to_num(gap / size) * rows
            if error.max() > _OFF:
                yield (
                    f"misses {variable} at {self._name(variable, error.argmax())} by {error.max():.2g} "
                    f"standard deviations in {exact.solved:,} AC load flows" + _others((error > _OFF).sum())
                )

    def _name(self, variable: str, row: int | np.integer) -> str:
        return self._elements[table_of(variable)]["name"].iloc[row]


def _compared(answer: Statistic, reference: Empirical, count: int, size: Floats) -> tuple[Floats, Floats]:
    """The reference's own statistic, and a measure that is positive where chance does not explain the gap."""
    size, score = size[:, None], special.ndtri(0.5 + SURE / 2)
    if answer.kind in ("above", "below"):
        seen = getattr(reference, answer.kind)(answer.points)
        small, other = np.where(seen > 0.5, [1 - answer.values, 1 - seen], [answer.values, seen]).clip(0)
        gap = abs(answer.values - seen) - 2.5 / count  # one or two samples are no case
        return seen, is_contradicted(small, other, count, 0, SURE) * gap + 0 * size
    if answer.points is not None:
        levels, tail = answer.points.clip(0, 1), (1 - SURE) / 2
        unique, place = np.unique(levels, return_inverse=True)
        # The samples of these ranks enclose the true quantile, whatever the distribution.
        first, last = (
            stats.binom.ppf(each, count, unique)[place].reshape(levels.shape) for each in (tail, 1 - tail)
        )
        low = np.where(first > 0, reference.quantile((first - 1).clip(0) / (count - 1)), -np.inf)
        high = np.where(last < count, reference.quantile(last.clip(0, count - 1) / (count - 1)), np.inf)
        return reference.quantile(levels), np.maximum(low - answer.values, answer.values - high) / size - _OFF
    mean, std = reference.mean()[:, None], reference.std()[:, None]
    if answer.kind == "mean":
        return mean, (abs(answer.values - mean) - score * std / np.sqrt(count)) / size - _OFF
    with np.errstate(invalid="ignore", divide="ignore"):
        kurtosis = np.nan_to_num(np.nan_to_num((reference.values - mean) / std) ** 4).mean(axis=1)[:, None]
    error = std * np.sqrt(np.maximum(kurtosis - 1, 0) / (4 * count))
    return std, (abs(answer.values - std) - score * error) / size - _OFF


def _in_words(answer: Statistic, row: np.integer, point: np.integer) -> str:
    if answer.points is None:
        return "the mean" if answer.kind == "mean" else "the standard deviation"
    at = answer.points[row, point]
    return f"the {at:g} quantile" if answer.kind == "quantile" else f"the probability {answer.kind} {at:.5g}"


def _others(count: int | np.integer) -> str:
    return f" (the worst of {count})" if count > 1 else ""


def gaps(model: Floats, exact: Floats, variable: str) -> Floats:
    """A model's values minus the load flows'. A row that is cut off counts as zero.

    So it is an error to be wrong about when a row is cut off, and none to be right.
    """
    return wrapped(np.where(np.isfinite(model), model, 0) - np.where(np.isfinite(exact), exact, 0), variable)


def wrong_risks(risk: Risk, reference: Risk, trials: int, own: int, confidence: float) -> pd.DataFrame:
    """The probabilities of elements and of the system that ``trials`` AC samples contradict, the worst first.

    ``own`` is the number of samples behind ``risk``, or 0.
    """
    keys, tables = ["event", "table", "row"], []
    for each in (risk, reference):
        system = each.system.reset_index(names="event").assign(table="system", row=-1, name="the system")
        tables.append(pd.concat([each.elements, system])[[*keys, "name", "probability"]])
    counted = tables[1].drop(columns="name").rename(columns={"probability": "ac_probability"})
    both = tables[0].merge(counted, on=keys)
    found, exact = both.probability.to_numpy(), both.ac_probability.to_numpy()
    wrong = both[is_contradicted(found, exact, trials, own, confidence)]
    order = (wrong.probability - wrong.ac_probability).abs().sort_values(ascending=False, kind="stable").index
    return wrong.loc[order].reset_index(drop=True)
