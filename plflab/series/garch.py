"""One principal component in time: an autoregression whose shocks follow eq. 2.21 of Prusty (2019)."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plflab._core.types import Floats
from plflab.errors import PlflabError, warn
from plflab.series.normal_scores import Components

AR_ORDERS = range(8)
GARCH_ORDERS = [(0, 0), (0, 1), (0, 2), (0, 3), (1, 1), (1, 2), (2, 1)]  # (p, q) of eq. 2.21
USABLE = "ok"
# The optimiser stops on or just short of 1 when the best model is not stationary.
_MOST_MEMORY = 0.999

Orders = tuple[Sequence[int], Sequence[tuple[int, int]]]  # the AR orders and the (p, q) to try


class Past(NamedTuple):
    """What the next step depends on. Each list starts with the latest entry."""

    values: list[Any]
    squared_shocks: list[Any]
    variances: list[Any]


@dataclass(frozen=True)
class Process:
    """x[t] = sum(ar[i] x[t-i]) + e[t], where e[t] is normal with the variance v[t].

    v[t] = omega + sum(garch[i] v[t-i]) + sum(arch[i] e[t-i]^2).

    omega is not free: it is what gives x a variance of 1 in the long run. The correlations between the
    sites rest on the components' variances, and the likelihood alone pins those down poorly.
    """

    ar: Floats
    garch: Floats
    arch: Floats

    @property
    def persistence(self) -> float:
        return float(self.garch.sum() + self.arch.sum())

    @property
    def memory(self) -> float:
        """The factor by which the slowest disturbance, of the level or of the variance, shrinks in a step."""
        in_variance = np.polyadd(self.garch[::-1], self.arch[::-1])[::-1]
        roots = [np.roots([1, *-weights]) for weights in (self.ar, in_variance)]
        return float(np.abs(np.concatenate(roots)).max(initial=0))

    @property
    def shock_variance(self) -> float:
        """The long-run variance of e."""
        from statsmodels.tsa.arima_process import arma_acovf

        return float(1 / arma_acovf(np.r_[1, -self.ar], np.ones(1), nobs=1)[0]) if self.ar.size else 1.0

    @property
    def omega(self) -> float:
        return self.shock_variance * (1 - self.persistence)

    def filter(self, series: Floats) -> tuple[Floats, Floats]:
        """The shock of each step, and the variance that was expected of it a step earlier."""
        from scipy.signal import lfilter

        shocks, usual = lfilter([1, *-self.ar], [1], series), self.shock_variance
        return shocks, usual + lfilter([0, *self.arch], [1, *-self.garch], shocks**2 - usual)

    def past(self, series: Floats, last: Any) -> Past:
        """The state after the steps numbered ``last``. Nothing later in the series affects it."""
        shocks, variances = self.filter(series)
        parts = [(series, self.ar), (shocks**2, self.arch), (variances, self.garch)]
        return Past(*([part[last - lag] for lag in range(weights.size)] for part, weights in parts))

    def at_rest(self) -> Past:
        usual = self.shock_variance
        return Past([0.0] * self.ar.size, [usual] * self.arch.size, [usual] * self.garch.size)

    def run(self, past: Past, normals: Iterable[Floats]) -> Iterator[Floats]:
        """One step of every path for each array of standard normal numbers.

        arch simulates one path a call, or all origins with all their steps held in memory.
        """
        omega, (values, squares, variances) = self.omega, past
        for z in normals:
            variance = omega + _weighted(self.garch, variances) + _weighted(self.arch, squares)
            shock = np.sqrt(variance) * z
            value = _weighted(self.ar, values) + shock
            values = [value, *values][: self.ar.size]
            squares = [shock**2, *squares][: self.arch.size]
            variances = [variance, *variances][: self.garch.size]
            yield value


def noise(generator: np.random.Generator, shape: tuple[int, ...]) -> Iterator[Floats]:
    while True:
        yield generator.standard_normal(shape)


def settling_steps(processes: Iterable[Process]) -> int:
    """After so many steps, a hundredth of the starting state is left."""
    memory = max([0.5, *(process.memory for process in processes)])
    return int(np.ceil(np.log(0.01) / np.log(memory)))


def _weighted(weights: Floats, terms: list[Any]) -> Any:
    return sum(weight * term for weight, term in zip(weights, terms, strict=True))


class Candidate(NamedTuple):
    process: Process
    score: float  # the information criterion; lower is better
    status: str
    steps: int  # how many the likelihood covers


def estimate(series: Floats, orders: tuple[int, int, int], hold_back: int, criterion: str) -> Candidate:
    """Fit the orders (ar, p, q) by maximum likelihood to the steps after the first ``hold_back``."""
    from arch.univariate import ARX, GARCH, ConstantVariance

    lags, p, q = orders
    # arch calls the number of squared shocks p and that of variances q: the other way round from eq. 2.21.
    volatility = GARCH(p=q, q=p) if q else ConstantVariance()
    model = ARX(series, lags=lags, constant=False, hold_back=hold_back, volatility=volatility, rescale=False)
    nothing = Process(np.zeros(lags), np.zeros(p), np.zeros(q))
    try:
        # What arch would warn of is checked below.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            fit = model.fit(disp="off", show_warning=False, options={"maxiter": 300})
            score = float(getattr(fit, criterion))
    except (ValueError, np.linalg.LinAlgError):
        return Candidate(nothing, np.nan, "cannot be estimated", series.size - hold_back)
    if fit.convergence_flag or not np.isfinite([score, *fit.params]).all():
        return Candidate(nothing, score, "did not converge", fit.nobs)
    ar, _, arch, garch = np.split(fit.params.to_numpy(), [lags, lags + 1, lags + 1 + q])
    if arch.sum() < 1e-6:  # no shock moves the variance, so it is constant whatever the other weights are
        arch, garch = nothing.arch, nothing.garch
    process = Process(ar, garch.clip(0), arch.clip(0))
    return Candidate(process, score, USABLE if process.memory < _MOST_MEMORY else "not stationary", fit.nobs)


def search(
    series: Floats, ar_orders: Sequence[int], garch_orders: Sequence[tuple[int, int]], criterion: str
) -> pd.DataFrame:
    """The candidates that were tried, by (ar, p, q), all on the same steps so that their scores compare.

    The AR order is chosen first, with the first variance model. Then come the other variance models, and
    then the neighbouring AR orders for as long as they do better, since clustering makes lags look useful.
    """
    tried: dict[tuple[int, int, int], Candidate] = {}

    def best_with(more: Iterable[tuple[int, int, int]]) -> tuple[int, int, int]:
        for orders in more:
            if orders not in tried:
                tried[orders] = estimate(series, orders, max(ar_orders), criterion)
        return min(tried, key=lambda key: (tried[key].status != USABLE, tried[key].score))

    best = best_with((lags, *garch_orders[0]) for lags in ar_orders)
    best, before = best_with((best[0], p, q) for p, q in garch_orders), None
    while best != before:
        lags, p, q = before = best
        best = best_with((near, p, q) for near in (lags - 1, lags + 1) if near in ar_orders)
    table = pd.DataFrame(tried.values(), pd.MultiIndex.from_tuples(tried, names=["ar", "p", "q"]))
    return table.assign(chosen=[orders == best for orders in tried]).sort_index()


ProcessFits = tuple[list[Process], pd.DataFrame]  # the chosen processes, and the table of all candidates


def fit_processes(pca: Components, orders: Orders, criterion: str) -> ProcessFits:
    """Step 5: the best process for each component scaled to a variance of 1, and all the candidates.

    A shock is e[t] = sqrt(v[t]) z[t] with a standard normal z, and its variance follows eq. 2.21:
    v[t] = omega + sum of garch[i] v[t-i] over p lags + sum of arch[i] e[t-i]^2 over q lags.
    """
    scaled = pca.values / np.sqrt(pca.variances)
    tried = {name: search(series.to_numpy(), *orders, criterion) for name, series in scaled.items()}
    processes = [_chosen(name, table) for name, table in tried.items()]
    every = pd.concat(tried, names=["component"]) if tried else pd.DataFrame(columns=["process"])
    return processes, every.drop(columns="process").rename(columns={"score": criterion})


def generate_components(
    processes: list[Process], seed: int, shape: tuple[int, ...], history: Floats | None, last: Any
) -> Iterator[Floats]:
    """Step 6: run eq. 2.21 forward with random z, and give one step after another as (*shape, components).

    The paths continue from the rows ``last`` of the components' history. Without a history they begin in
    the stationary state.
    """
    runs = []
    for k, generator in enumerate(np.random.default_rng(seed).spawn(len(processes))):
        past = processes[k].at_rest() if history is None else processes[k].past(history[:, k], last)
        runs.append(processes[k].run(past, noise(generator, shape)))
    steps = (np.moveaxis(np.reshape(list(map(next, runs)), (len(runs), *shape)), 0, -1) for _ in count())
    return islice(steps, settling_steps(processes) if history is None else 0, None)


def _chosen(component: str, tried: pd.DataFrame) -> Process:
    """The best usable candidate. A failure that may have changed the choice is reported."""
    chosen = tried[tried.chosen].iloc[0]
    if chosen.status != USABLE:
        raise PlflabError(
            f"The fit of {_label(chosen.name)} to {component} failed ({chosen.status}); "
            "leave the orders to the search, remove any trend, or give season=61 if the spread changes "
            "through the year."
        )
    if len(better := tried[tried.score < chosen.score]):
        failed = better.iloc[better.score.argmin()]
        warn(
            f"{_label(failed.name)} would suit {component} best, but its fit failed ({failed.status}), so "
            f"{_label(chosen.name)} is used; remove any trend, or give season=61 if the spread changes "
            "through the year."
        )
    return chosen.process


def _label(orders: Any) -> str:
    lags, p, q = orders
    return f"AR({lags})-GARCH({p}, {q})" if q else f"AR({lags})"
