"""Copula families by name, at a given rank correlation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from plflab._core.types import Floats
from plflab._core.values import is_real, short_repr
from plflab.errors import CorrelationWarning, PlflabError, warn
from plflab.uncertainty.dependence import common_factor, fitting
from plflab.uncertainty.dependence.model import Dependence
from plflab.uncertainty.dependence.pairs import FAMILIES, Pair, Student, check_family
from plflab.uncertainty.inputs import Name
from plflab.uncertainty.joint import Link
from plflab.uncertainty.marginals import Marginal
from plflab.uncertainty.matrices import ROUNDING, SINGULAR, Correlations, SquareRoot, largest_change
from plflab.uncertainty.nataf import normal_correlation
from plflab.uncertainty.repair import repairer

_DEFAULT_DF = 4.0


class Copula(Dependence):
    """A copula of a named family, with the parameter that gives it a rank correlation.

    A copula C joins marginals into a joint distribution (Sklar's theorem, eq. 3.7)::

        F(x, y) = C(F_X(x), F_Y(y))

    Families with the same rank correlation differ in their tails. High values tend to coincide in the Gumbel
    copula, low values in the Clayton copula, and both in the t copula. To sample a pair, the first rank is
    drawn, and then the second from the copula conditional on the first (algorithm 3.2).

    Parameters
    ----------
    family : str
        ``"normal"`` and ``"t"`` join any number of inputs, with any matrix. ``"frank"``, ``"gumbel"`` and
        ``"clayton"`` join two, or more if all pairs have one correlation that is not negative.
        ``"diagonal-band"`` and ``"minimum-information"`` join two.
    spearman : float, array_like or pandas.DataFrame
        The rank correlation: one number for all pairs, a matrix, or a DataFrame labelled with input names.
        Inputs with tied values show a slightly weaker one. If it is negative, the second input is mirrored.
    df : float, default None
        The degrees of freedom of the t copula, 1 or more. None means 4. With fewer, the extremes coincide
        more often.
    inputs : list of names or of Input, default None
        The inputs that it joins. None means the labels of the DataFrame, or else all inputs.

    Attributes
    ----------
    family : str
        The name of the family.
    df : float or None
        The degrees of freedom of a t copula, and None for the other families.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 3.7.

    Examples
    --------
    >>> import plflab
    >>> ranks = plflab.Copula("clayton", 0.6).ranks(2000, seed=1)
    >>> both_low, both_high = (ranks < 0.1).all(axis=1), (ranks > 0.9).all(axis=1)
    >>> bool(both_low.sum() > both_high.sum())
    True
    """

    def __init__(
        self,
        family: str,
        spearman: ArrayLike,
        *,
        df: float | None = None,
        inputs: Iterable[Name] | None = None,
    ) -> None:
        check_family(family)
        if df is not None and family != "t":
            raise PlflabError(f"The {family} copula has no degrees of freedom; leave df out.")
        if df is not None and not (is_real(df) and df >= 1):
            raise PlflabError(f"df is {short_repr(df)}; give a number of 1 or more.")
        self.family = family
        self.df = float(df or _DEFAULT_DF) if family == "t" else None
        self._correlations = Correlations(spearman, "Spearman", inputs)
        self._named = self._correlations.names_or_count()

    @classmethod
    def fit(cls, data: pd.DataFrame, family: str | None = None) -> Copula:
        """The copula with the rank correlations of measured data.

        A family with one parameter gets the mean of the correlations. The t copula gets its degrees of
        freedom by maximum likelihood. Likelihoods are summed over the strongest pairs that form a tree.

        Parameters
        ----------
        data : pandas.DataFrame
            Measurements, with a column for each input's name and no missing values. Only their ranks count.
            A constant column is left independent, with a warning.
        family : str, default None
            A family of ``Copula``. None takes the one with the best Akaike information criterion (AIC).

        Returns
        -------
        Copula
            The copula of the inputs that the columns name.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> data = pd.DataFrame({"a": [1, 2, 3, 4, 5], "b": [1, 3, 2, 4, 5], "c": [2, 3, 1, 5, 4]})
        >>> plflab.Copula.fit(data[["a", "b"]], "gumbel")
        Copula('gumbel', 0.9)
        """
        names, scores = fitting.measured_scores(data)
        if len(names) < 2:
            check_family(family or "normal")
            return cls("normal", 0, inputs=data.columns)
        matrix = fitting.rank_correlation(scores)
        common = float(fitting.reachable(matrix[np.triu_indices_from(matrix, 1)].mean()))
        many = ["normal", "t", *(common_factor.ARCHIMEDEAN if common > 0 else ())]
        tree = fitting.strongest_tree(matrix)

        def log_likelihood(name: str, df: float | None) -> float:
            spearman = fitting.reachable(matrix) if name in ("normal", "t") else np.full_like(matrix, common)
            return sum(Pair(name, float(spearman[i, j]), df).log_likelihood(*scores[[i, j]]) for i, j in tree)

        candidates = [family] if family is not None else FAMILIES if len(names) == 2 else many
        family, df = fitting.most_likely(candidates, log_likelihood)
        whole = len(names) > 2 and family in ("normal", "t")
        fitted = cls(family, matrix if whole else common, df=df, inputs=names)
        fitted._links(names, [])  # says at once if the family cannot join these columns
        return fitted

    @property
    def spearman(self) -> float | pd.DataFrame:
        """The rank correlation that was given or fitted, as one number or a DataFrame."""
        return self._correlations.as_given()

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        members, matrix = self._correlations.among(names, keep_order=True)
        if len(members) < 2:
            return []
        if self.family in ("normal", "t"):
            root, rho = self._root([names[member] for member in members], matrix)
            if self.df is None:
                return [Link(members, root.__matmul__, rho=rho)]
            return [Link(members, partial(common_factor.student, root, self.df), hidden=1)]
        self._check_shape(matrix)
        pair = Pair(self.family, float(matrix[0, 1]))
        if pair.normal:  # independence or perfect dependence
            return [Link(members, SquareRoot.of(matrix.round()).__matmul__, rho=matrix.round())]
        if len(members) == 2:
            return [Link(members, partial(_conditional, pair))]
        mix, hidden = common_factor.ARCHIMEDEAN[self.family]
        return [Link(members, partial(mix, pair.family.theta), hidden)]

    def _check_shape(self, matrix: Floats) -> None:
        if len(matrix) == 2:
            return
        pairs = matrix[np.triu_indices_from(matrix, 1)]
        if self.family not in common_factor.ARCHIMEDEAN:
            fault = "joins two inputs"
        elif np.ptp(pairs) > ROUNDING or pairs[0] < 0:
            fault = "gives more than two inputs one rank correlation of 0 or more"
        else:
            return
        raise PlflabError(
            f"The {self.family} copula {fault}, and here has {len(matrix)} with {pairs.min():g} to "
            f"{pairs.max():g}; name two with inputs=, or use it on the edges of a CopulaTree or DVine."
        )

    def _root(self, labels: list[str], matrix: Floats) -> tuple[SquareRoot, Floats]:
        rho = normal_correlation(matrix) if self.df is None else _t_correlation(matrix, self.df)
        root = SquareRoot.of(rho)
        if root.lowest >= SINGULAR:
            return root, rho
        repaired = repairer("nearest")(rho)
        i, j = largest_change(rho, repaired)
        warn(
            f"No {self.family} copula has this Spearman matrix (lowest eigenvalue {root.lowest:.4g} after "
            f"conversion). It was repaired; the largest change in the converted matrix is for {labels[i]!r} "
            f"and {labels[j]!r}, from {rho[i, j]:.5g} to {repaired[i, j]:.5g}.",
            CorrelationWarning,
        )
        return SquareRoot.of(repaired), repaired

    def __repr__(self) -> str:
        df = "" if self.df is None else f", df={self.df:.3g}"
        return f"Copula({self.family!r}, {self._correlations}{df})"


def _conditional(pair: Pair, scores: Floats) -> Floats:
    return np.array([scores[0], pair.draw(*scores)])


def _t_correlation(spearman: Floats, df: float) -> Floats:
    rho = np.sign(spearman) * _t_curve(df)(np.abs(spearman)).clip(0, 1)
    return np.where(np.abs(spearman) == 1, spearman, rho)


@lru_cache(maxsize=16)
def _t_curve(df: float) -> Any:
    """The t variables' correlation as a function of their rank correlation, which has no closed form."""
    rho = np.sin(np.linspace(0, np.pi / 2, 17))
    return scipy.interpolate.CubicSpline([Student(each, df).spearman() for each in rho], rho)
