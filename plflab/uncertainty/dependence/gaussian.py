"""The normal copula, tuned so that the inputs themselves have the correlations asked for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.types import Floats, Ints
from plflab.errors import CorrelationWarning, PlflabError, warn
from plflab.uncertainty.dependence import fitting
from plflab.uncertainty.dependence.model import Dependence
from plflab.uncertainty.inputs import Name
from plflab.uncertainty.joint import Link
from plflab.uncertainty.marginals import Marginal, Normal
from plflab.uncertainty.matrices import ROUNDING, SINGULAR, Correlations, SquareRoot, largest_change
from plflab.uncertainty.nataf import Nataf
from plflab.uncertainty.repair import repairer

# A shortfall below this is of the order of the conversion's own error, and no sample could show it.
_UNNOTICEABLE = 10 * ROUNDING
_TITLES = {"pearson": "Pearson", "spearman": "Spearman", "normal_scores": "normal-score"}


class GaussianCopula(Dependence):
    """The normal copula, with the parameters that give the inputs the requested correlations.

    This is the joint normal transform (algorithm 4.1). It draws normal scores Z with the correlation matrix
    R, and passes each through the marginal F of its input::

        X_i = F_i⁻¹(Φ(Z_i))

    For rank correlations R_r of continuous inputs, R = 2 sin(π R_r / 6) (eq. 4.1). For Pearson correlations
    and for tied values, each entry of R is found numerically (the Nataf model). If the request cannot be
    met, correlations near it are used, with a ``CorrelationWarning``.

    Give exactly one of ``pearson``, ``spearman`` and ``normal_scores``. Each takes one number for all pairs,
    a matrix in the order of the inputs, or a DataFrame labelled with input names. Inputs that are left out
    are independent.

    Parameters
    ----------
    pearson : float, array_like or pandas.DataFrame, default None
        The ordinary (product-moment) correlations of the inputs themselves.
    spearman : float, array_like or pandas.DataFrame, default None
        Their rank correlations. Tied values share their middle rank.
    normal_scores : float, array_like or pandas.DataFrame, default None
        The matrix R itself, which is not converted.
    inputs : list of names or of Input, default None
        The inputs that a number or a matrix without labels is for. None means all inputs.
    repair : {"nearest", "spectral", "hypersphere"}, default "nearest"
        The method of ``repair_correlation`` that is used if R is not positive semi-definite.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 4.1.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> copula = plflab.GaussianCopula(pearson=0.9)
    >>> study = plflab.Study(net, plflab.uncertain_loads(net), dependence=copula)
    >>> study.sample(1000, seed=1).corr().round(1).iloc[0].tolist()
    [1.0, 0.9, 0.9]
    """

    def __init__(
        self,
        *,
        pearson: ArrayLike | None = None,
        spearman: ArrayLike | None = None,
        normal_scores: ArrayLike | None = None,
        inputs: Iterable[Name] | None = None,
        repair: str = "nearest",
    ) -> None:
        measures = zip(_TITLES, (pearson, spearman, normal_scores), strict=True)
        given = {measure: values for measure, values in measures if values is not None}
        if len(given) != 1:
            got = " and ".join(f"{measure}=" for measure in given) or "no correlations"
            raise PlflabError(
                f"GaussianCopula got {got}; give exactly one of pearson=, spearman= and normal_scores=."
            )
        self._measure, values = given.popitem()
        self._correlations = Correlations(values, _TITLES[self._measure], inputs)
        self._named = self._correlations.names_or_count()
        self._repair = repairer(repair)

    @classmethod
    def fit(cls, data: pd.DataFrame) -> GaussianCopula:
        """The normal copula with the rank correlations of measured data.

        Parameters
        ----------
        data : pandas.DataFrame
            Measurements, with a column for each input's name and no missing values. Only their ranks count.
            A constant column is left independent, with a warning.

        Returns
        -------
        GaussianCopula
            The copula of the inputs that the columns name.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> data = pd.DataFrame({"a": [1, 2, 3, 4, 5], "b": [1, 3, 2, 4, 5], "c": [2, 3, 1, 5, 4]})
        >>> plflab.GaussianCopula.fit(data).correlations.round(2)
             a    b    c
        a  1.0  0.9  0.6
        b  0.9  1.0  0.8
        c  0.6  0.8  1.0
        """
        names, scores = fitting.measured_scores(data)
        if len(names) < 2:
            return cls(spearman=0, inputs=data.columns)
        return cls(spearman=fitting.rank_correlation(scores), inputs=names)

    @property
    def correlations(self) -> float | pd.DataFrame:
        """The correlations that were given or fitted, as one number or a DataFrame."""
        return self._correlations.as_given()

    def __repr__(self) -> str:
        return f"GaussianCopula({self._measure}={self._correlations})"

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        members, wanted = _correlated(*self._correlations.among(names), drivers)
        if not len(members):
            return []
        labels = [names[member] for member in members]
        marginals = [
            Normal(0, 1) if self._measure == "normal_scores" else drivers[member] for member in members
        ]
        if self._measure == "pearson":
            _check_variances(labels, marginals)

        nataf = Nataf(marginals, "spearman" if self._measure == "spearman" else "pearson")
        rho, attained = nataf.to_scores(wanted)
        if attained is not wanted:
            self._warn_if_out_of_reach(labels, wanted, attained)
        root = SquareRoot.of(rho)
        if root.lowest < SINGULAR:
            rho = self._repair(rho)
            reachable, attained = attained, nataf.from_scores(rho)
            if np.abs(attained - reachable).max() > _UNNOTICEABLE:
                self._warn_of_repair(labels, wanted, attained, root.lowest)
            root = SquareRoot.of(rho)
        return [Link(members, root.__matmul__, rho=rho)]

    def _warn_if_out_of_reach(self, labels: list[str], wanted: Floats, reachable: Floats) -> None:
        if pairs := np.count_nonzero(np.abs(wanted - reachable) > _UNNOTICEABLE) // 2:
            i, j = largest_change(wanted, reachable)
            others = f" This is the widest gap of {pairs} such pairs." if pairs > 1 else ""
            warn(
                f"The marginals of {labels[i]!r} and {labels[j]!r} cannot have a {self._correlations.what} "
                f"correlation of {wanted[i, j]:.5g}; the nearest that they reach, {reachable[i, j]:.5g}, "
                f"is used.{others}",
                CorrelationWarning,
            )

    def _warn_of_repair(self, labels: list[str], wanted: Floats, attained: Floats, lowest: float) -> None:
        as_given = SquareRoot.of(wanted).lowest
        if as_given < SINGULAR:
            fault = f"is indefinite as given (lowest eigenvalue {as_given:.4g}), so no inputs can have it"
        else:
            fault = (
                "is valid as given, but indefinite after conversion to normal scores "
                f"(lowest eigenvalue {lowest:.4g}), so a Gaussian copula cannot give it to these marginals"
            )
        i, j = largest_change(wanted, attained)
        warn(
            f"The {self._correlations.what} matrix {fault}. It was repaired; the largest change is "
            f"{abs(attained[i, j] - wanted[i, j]):.3g}, for {labels[i]!r} and {labels[j]!r}, "
            f"from {wanted[i, j]:.5g} to {attained[i, j]:.5g}.",
            CorrelationWarning,
        )


def _correlated(positions: Ints, matrix: Floats, marginals: Sequence[Marginal]) -> tuple[Ints, Floats]:
    """Without the constants, and without the inputs that are correlated with no other."""
    varies = np.array([not marginals[position].constant for position in positions], dtype=bool)
    keep = varies & (np.count_nonzero((matrix != 0) & varies, axis=1) > 1)
    return positions[keep], matrix if keep.all() else matrix[np.ix_(keep, keep)]


def _check_variances(labels: list[str], marginals: list[Marginal]) -> None:
    for label, marginal in zip(labels, marginals, strict=True):
        if not np.isfinite(marginal.std):
            raise PlflabError(
                f"Input {label!r} has no finite variance, and so no Pearson correlation; "
                "use dependence=plflab.GaussianCopula(spearman=...), or truncate its distribution."
            )
