"""Many samples from few measurements, for one window of the day (Palahalli 2023, chapter 4)."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.released import with_released_attributes
from plflab._core.rows import per_row
from plflab._core.types import Floats, Seed
from plflab._core.values import as_floats, is_real, is_whole, names_of, short_repr
from plflab.errors import PlflabError, suggest, warn
from plflab.uncertainty.dependence import fitting
from plflab.uncertainty.dependence.gaussian import GaussianCopula
from plflab.uncertainty.dependence.model import Dependence, positions
from plflab.uncertainty.distributions import InputDistribution
from plflab.uncertainty.joint import Link
from plflab.uncertainty.marginals import Marginal, NormalMixture, Steps

_METHODS = ("copula", "mixture", "independent")
_MOST_COMPONENTS = 8


def fit_resampling(
    data: pd.DataFrame,
    method: str = "copula",
    *,
    hours: float | tuple[float, float] | None = None,
    ratings: ArrayLike | Mapping[str, float] | None = None,
    components: int | None = 3,
) -> Resampling:
    """Fit the marginals and the dependence of measured plants, so that new samples can be drawn.

    Each column is first divided by its rating (eq. 4.1). With F the empirical distribution function of a
    column and Φ that of the standard normal, the three methods draw as follows::

        independent   x = F⁻¹(u), with its own uniform u for each column     (eq. 4.2)
        mixture       x from the density Σ α_n N(μ_n, Σ_n)                   (eq. 4.3)
        copula        x = F⁻¹(Φ(z)), with jointly normal z                   (eqs. 4.5 to 4.9)

    The copula's z have the correlations of the measured normal scores Φ⁻¹(F(x)). The mixture is fitted to
    all columns together by expectation maximisation, and its samples are clipped to the measured range.

    Parameters
    ----------
    data : pandas.DataFrame
        A column for each plant, named as the study's input is. Rows with a missing value are left out, with
        a warning.
    method : {"copula", "mixture", "independent"}, default "copula"
        The model, as above.
    hours : float or tuple of two floats, default None
        The window of the day, on the clock of the index. Give one hour such as 12, or a pair such as
        ``(7.5, 11.5)``, which may pass midnight. A row belongs to the window if its interval starts there.
        None takes all rows.
    ratings : float, list, dict or pandas.Series, default None
        The ratings in the unit of the data: one for all columns, a list, or by column name. None leaves the
        data as they are.
    components : int or None, default 3
        The number of components of the mixture. None takes the number, up to 8, with the best Bayesian
        information criterion (BIC).

    Returns
    -------
    Resampling
        The model. Give it to a study as ``dependence=``, and take each input's marginal from its method
        ``distribution``.

    References
    ----------
    Palahalli, H. (2023). Data-driven Quantification of PV Generation and EV Demand Uncertainties to
    Study their Impact on the Power System Network. Chapter 4.

    Examples
    --------
    >>> import pandas as pd
    >>> import plflab
    >>> data = pd.DataFrame({"east": [2, 5, 8, 9], "west": [1, 4, 3, 5]})
    >>> plflab.fit_resampling(data, "copula", ratings=[10, 5])
    <Resampling of 2 columns from 4 rows: copula>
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
    """A model of measured plants, as ``fit_resampling`` returns it.

    A study takes it as ``dependence=``. The method ``distribution`` gives the marginal of each input.

    Attributes
    ----------
    data : pandas.DataFrame
        The rows that were fitted, divided by the ratings.
    method : str
        ``"copula"``, ``"mixture"`` or ``"independent"``.
    components : int or None
        The number of components of a mixture, and None for the other methods.

    Examples
    --------
    >>> import pandas as pd
    >>> import plflab
    >>> data = pd.DataFrame({"east": [2, 5, 8, 9], "west": [1, 4, 3, 5]})
    >>> model = plflab.fit_resampling(data, ratings=[10, 5])
    >>> east = plflab.Input("gen.p_mw", 0, model.distribution("east", 80), name="east")
    >>> west = plflab.Input("gen.p_mw", 1, model.distribution("west", 40), name="west")
    >>> study = plflab.Study(plflab.load_network("case9"), [east, west], dependence=model)
    >>> study.sample(100, seed=1).shape
    (100, 2)
    """

    _named: list[Any]

    def __init__(self, data: pd.DataFrame, method: str, components: int | None) -> None:
        self.data, self.method, self._named = data, method, list(data.columns)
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

    def distribution(self, column: Hashable, rating: float = 1.0) -> InputDistribution:
        """The marginal distribution of one column, scaled to a plant's rating.

        Parameters
        ----------
        column : str
            The name of a column of the data.
        rating : float, default 1.0
            The factor on the fitted values. If these are per unit, it is the rating in the unit of the input.

        Returns
        -------
        distribution
            The plant's output. Any ``Input`` takes it, and it has ``mean``, ``std`` and ``quantile``.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> data = pd.DataFrame({"east": [2, 5, 8, 9], "west": [1, 4, 3, 5]})
        >>> model = plflab.fit_resampling(data, ratings=[10, 5])
        >>> round(model.distribution("east", rating=50).mean(), 1)
        30.0
        """
        if not isinstance(column, Hashable) or column not in self._marginals:
            raise PlflabError(f"The data have no column {column!r}; {suggest(column, self._marginals)}")
        if not (is_real(rating) and rating >= 0):
            raise PlflabError(f"rating is {short_repr(rating)}; give a number of 0 or more.")
        return InputDistribution(self._marginals[column].times(rating) if rating else Steps.at(0.0))

    def sample(self, samples: int, *, seed: Seed = None, sampler: str = "random") -> pd.DataFrame:
        """Draw new rows like the measured ones.

        Parameters
        ----------
        samples : int
            The number of rows.
        seed : int or numpy.random.Generator, default None
            The same integer gives the same draws. None gives new draws each time.
        sampler : {"random", "latin-hypercube", "sobol"}, default "random"
            How the samples are spread. The last two cover the range more evenly.

        Returns
        -------
        pandas.DataFrame
            A row for each sample, with the columns and the unit of ``data``.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> data = pd.DataFrame({"east": [2, 5, 8, 9], "west": [1, 4, 3, 5]})
        >>> model = plflab.fit_resampling(data, ratings=[10, 5])
        >>> model.sample(500, seed=1).shape
        (500, 2)
        """
        values = self._bind(self._named, list(self._marginals.values())).sample(samples, seed, sampler)
        return pd.DataFrame(values.T, columns=self.data.columns).rename_axis("sample")

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """A table that helps to choose the number of components of a mixture.

        For each number it has the ``bic``, and the ``smallest_trace`` of a component's covariance matrix
        (Palahalli 2023, eq. 4.4).
        """
        variances, rows = self._varying.var().to_numpy(), {}
        distinct = len(self._varying.drop_duplicates()) if self._varying.shape[1] else 0
        for count in range(1, min(_MOST_COMPONENTS, distinct) + 1):
            fit = self._mixture(count)
            trace = (np.diagonal(fit.covariances_, axis1=1, axis2=2) @ variances).min()
            rows[count] = {"bic": fit.bic(self._standardised), "smallest_trace": trace}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("components")

    @cached_property
    def _standardised(self) -> Floats:
        """So that the fit does not depend on the unit."""
        return ((self._varying - self._varying.mean()) / self._varying.std()).to_numpy()

    def _mixture(self, count: int) -> Any:
        from sklearn.mixture import GaussianMixture

        model = GaussianMixture(count, reg_covar=1e-5, max_iter=500, n_init=2, random_state=0)
        return model.fit(self._standardised)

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
        self._mix = partial(_mixture_scores, which, fit.means_, np.linalg.cholesky(fit.covariances_), own)
        for (name, column), mixture in zip(self._varying.items(), own, strict=True):
            self._marginals[name] = _ClippedMixture(mixture, column)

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


def _mixture_scores(
    which: Steps, means: Floats, roots: Floats, own: list[NormalMixture], z: Floats
) -> Floats:
    """The normal scores of draws from the mixture. The hidden row picks the component."""
    component, values = which.from_scores(z[-1]), np.empty(z[:-1].shape)
    for number, (mean, root) in enumerate(zip(means, roots, strict=True)):
        chosen = component == number
        values[:, chosen] = mean[:, None] + root @ z[:-1, chosen]
    return np.array([mixture.to_scores(row) for mixture, row in zip(own, values, strict=True)])


class _ClippedMixture(Marginal):
    """A mixture of standardised values, back in its column's unit and held within that column's range."""

    def __init__(self, mixture: NormalMixture, column: pd.Series) -> None:
        self._mixture, self._range = mixture, (column.min(), column.max())
        self._shift, self._scale = column.mean(), column.std()

    def from_scores(self, z: Floats) -> Floats:
        return np.clip(self._shift + self._scale * self._mixture.from_scores(z), *self._range)
