"""Many samples from few measurements, for one window of the day (Palahalli 2023, chapter 4)."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.released import with_released_attributes
from plflab._core.rows import per_row
from plflab._core.types import Floats, Seed
from plflab._core.values import as_floats, is_real, is_whole, names_of, seed_or_new, short_repr
from plflab.errors import PlflabError, suggest, warn
from plflab.uncertainty.dependence import fitting
from plflab.uncertainty.dependence.gaussian import GaussianCopula
from plflab.uncertainty.dependence.model import Dependence, positions
from plflab.uncertainty.distributions import NormalMixture
from plflab.uncertainty.joint import Link
from plflab.uncertainty.marginals import Distribution, Marginal, Steps
from plflab.uncertainty.samplers import scores

_METHODS = ("copula", "mixture", "independent")
_MOST_COMPONENTS = 8
_SCORES = np.linspace(-6, 6, 4097)


def fit_resampling(
    data: pd.DataFrame,
    method: str = "copula",
    *,
    hours: Any = None,
    ratings: Any = None,
    components: int | None = 3,
) -> "Resampling":
    """Fit the distributions of measured columns, and their dependence, for a study's inputs of the same names.

    Parameters
    ----------
    data
        A column for each plant. Rows with a missing value are left out, with a warning.
    method
        ``"independent"`` and ``"copula"`` keep each column's measured values as its distribution (eqs. 4.2, 4.5 to
        4.9). ``"mixture"`` fits a Gaussian mixture to all columns together (eq. 4.3), cut off at the measured
        range.
    hours
        The window, on the clock of the index: one hour such as 12, or a pair such as ``(7.5, 11.5)``, which
        may pass midnight. A row belongs to it if its interval starts there. By default all rows count.
    ratings
        What each column is divided by (eq. 4.1): one number, a list, or a dict or Series by column.
    components
        The size of the mixture; None for the best BIC.
    """
    if not isinstance(method, str) or method not in _METHODS:
        raise PlflabError(f"There is no resampling method {method!r}; {suggest(method, _METHODS)}")
    if not isinstance(data, pd.DataFrame) or data.columns.empty:
        raise PlflabError(
            f"The data are {short_repr(data)}; give a DataFrame with a column for each input's name."
        )
    names_of(data.columns)
    window = data if hours is None else data[in_window(data.index, hours)]
    values = [as_floats(column, f"The values of {name!r}") for name, column in window.items()]
    window = pd.DataFrame(np.column_stack(values), window.index, window.columns)
    if ratings is not None:
        sizes = per_row(
            pd.Series(ratings) if isinstance(ratings, Mapping) else ratings, data.columns, "ratings"
        )
        for name, size in zip(data.columns, sizes, strict=True):
            if not 0 < size < np.inf:
                raise PlflabError(f"The rating of {name!r} is {size:g}; give a positive number.")
        window /= sizes
    whole = np.isfinite(window).all(axis=1)
    if whole.sum() < 3:
        raise PlflabError(
            f"The window has {whole.sum()} complete rows of {len(window)}; widen hours=, or leave out the "
            "columns that have no values there."
        )
    if not whole.all():
        warn(
            f"{(~whole).sum():,} of the window's {len(window):,} rows have a missing value, the first at "
            f"{window.index[~whole][0]}, and are left out; pass data.dropna() to accept that."
        )
    return Resampling(window[whole], method, components)


def in_window(index: pd.Index, hours: Any) -> np.ndarray:
    if not isinstance(index, pd.DatetimeIndex):
        raise PlflabError("hours= needs an index of times; read the data with plflab.read_timeseries.")
    if index.hasnans:
        raise PlflabError(f"{index.isna().sum():,} rows have no time; pass data[data.index.notna()].")
    ends = as_floats((hours, hours + 1) if is_real(hours) else hours, "hours")
    if ends.shape != (2,) or not ((ends >= 0) & (ends <= 24)).all() or ends[0] == ends[1]:
        raise PlflabError(
            f"hours is {short_repr(hours)}; give an hour from 0 to 23, or a pair such as (7.5, 11.5)."
        )
    clock = np.asarray(index.hour + index.minute / 60 + index.second / 3600)
    after, before = clock >= ends[0], clock < ends[1]
    return after & before if ends[0] < ends[1] else after | before


@with_released_attributes
class Resampling(Dependence):
    """What ``fit_resampling`` returns. It is a study's ``dependence=``, and ``distribution`` gives its inputs' distributions.

    Attributes
    ----------
    data
        The rows that were fitted, over the ratings.
    method, components
        As asked for, or chosen; ``components`` is None unless it is a mixture.
    """

    def __init__(self, data: pd.DataFrame, method: str, components: int | None) -> None:
        self.data, self.method = data, method
        self.components: int | None = None
        self._varying = data.loc[:, data.max() > data.min()]
        self._marginals: dict[Any, Marginal] = {
            name: Steps(column.to_numpy(), np.ones(len(data))) for name, column in data.items()
        }
        if method == "mixture" and self._varying.shape[1]:
            self._fit_mixture(components)
        # By row number, so that a study which leaves this model out is told so and not given another.
        for name, marginal in self._marginals.items() if method != "independent" else ():
            marginal.record = data[name].reset_index(drop=True)

    def distribution(self, column: Any, rating: float = 1.0) -> Distribution:
        """The distribution of a column, times a plant's rating in the input's unit."""
        if not isinstance(column, Hashable) or column not in self._marginals:
            raise PlflabError(f"The data have no column {column!r}; {suggest(column, self._marginals)}")
        if not (is_real(rating) and rating >= 0):
            raise PlflabError(f"rating is {short_repr(rating)}; give a number of 0 or more.")
        return Distribution(self._marginals[column].times(rating) if rating else Steps.at(0.0))

    def sample(self, samples: int, *, seed: Seed = None, sampler: str = "random") -> pd.DataFrame:
        """New rows like those of ``data``."""
        joint = self._bind(self._named, list(self._marginals.values()))
        chunks = scores(sampler, joint.dimensions, samples, seed_or_new(seed))
        values = np.hstack([joint.transform(chunk) for chunk in chunks])
        return pd.DataFrame(values.T, columns=self.data.columns).rename_axis("sample")

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """For each size of mixture, its BIC and the smallest trace of a component's covariance (eq. 4.4)."""
        variances, rows = self._varying.var().to_numpy(), {}
        for count in range(1, self._most_components + 1):
            fit = self._mixture(count)
            trace = (np.diagonal(fit.covariances_, axis1=1, axis2=2) @ variances).min()
            rows[count] = {"bic": fit.bic(self._standard), "smallest_trace": trace}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("components")

    @property
    def _named(self) -> list[Any]:
        return list(self.data.columns)

    @property
    def _most_components(self) -> int:
        return min(_MOST_COMPONENTS, len(self._varying.drop_duplicates())) if self._varying.shape[1] else 0

    @cached_property
    def _standard(self) -> Floats:
        """So that the fit does not depend on the unit."""
        return ((self._varying - self._varying.mean()) / self._varying.std()).to_numpy()

    def _mixture(self, count: int) -> Any:
        from sklearn.mixture import GaussianMixture

        return GaussianMixture(count, reg_covar=1e-5, max_iter=500, n_init=2, random_state=0).fit(
            self._standard
        )

    def _fit_mixture(self, count: int | None) -> None:
        distinct = len(self._varying.drop_duplicates())
        if count is None:
            count = int(self.candidates.bic.idxmin())
        elif not (is_whole(count) and 1 <= count <= distinct):
            raise PlflabError(
                f"components is {count!r}, for {distinct} different rows; "
                "give a whole number from 1 to that, or None."
            )
        fit, self.components = self._mixture(count), int(count)
        stds = np.sqrt(np.diagonal(fit.covariances_, axis1=1, axis2=2))
        own = [NormalMixture(fit.weights_, *each) for each in zip(fit.means_.T, stds.T, strict=True)]
        which = Steps(np.arange(count, dtype=float), fit.weights_)
        self._mix = partial(_mixed, which, fit.means_, np.linalg.cholesky(fit.covariances_), own)
        for (name, column), mixture in zip(self._varying.items(), own, strict=True):
            self._marginals[name] = _Cut(mixture, column)

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        positions(self._named, names, "The resampling model")
        columns = list(self._varying.columns)
        if self.method == "independent" or len(columns) < 2:
            return []
        if self.method == "mixture":
            return [Link(positions(columns, names, ""), self._mix, hidden=1)]
        matrix = np.corrcoef(fitting.measured_scores(self._varying)[1])
        return GaussianCopula(normal_scores=matrix, inputs=columns)._links(names, drivers)

    def __repr__(self) -> str:
        how = f"a mixture of {self.components}" if self.components else self.method
        return f"<Resampling of {self.data.shape[1]} columns from {len(self.data):,} rows: {how}>"


def _mixed(which: Steps, means: Floats, roots: Floats, own: list[NormalMixture], scores: Floats) -> Floats:
    """The normal scores of draws from the mixture. The hidden row picks the component."""
    component, values = which.from_scores(scores[-1]), np.empty(scores[:-1].shape)
    for number, (mean, root) in enumerate(zip(means, roots, strict=True)):
        chosen = component == number
        values[:, chosen] = mean[:, None] + root @ scores[:-1, chosen]
    return np.array([mixture.to_scores(row) for mixture, row in zip(own, values, strict=True)])


class _Cut(Marginal):
    """A mixture of standardised values, back in its column's unit and held within that column's range."""

    def __init__(self, mixture: NormalMixture, column: pd.Series) -> None:
        self._mixture, self._range = mixture, (column.min(), column.max())
        self._shift, self._scale = column.mean(), column.std()

    @cached_property
    def moments(self) -> tuple[float, float]:
        return Steps(self.from_scores(_SCORES), np.exp(-(_SCORES**2) / 2)).moments

    def from_scores(self, z: Floats) -> Floats:
        return np.clip(self._shift + self._scale * self._mixture.from_scores(z), *self._range)
