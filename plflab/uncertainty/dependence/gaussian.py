"""The normal copula, tuned so that the inputs themselves have the correlations asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from plflab._core.types import Floats, Ints
from plflab.errors import CorrelationWarning, PlflabError, warn
from plflab.uncertainty.dependence import fitting
from plflab.uncertainty.dependence.model import Dependence
from plflab.uncertainty.joint import Link
from plflab.uncertainty.marginals import Marginal, Normal
from plflab.uncertainty.matrices import ROUNDING, SINGULAR, Request, Root, largest_change
from plflab.uncertainty.nataf import Nataf
from plflab.uncertainty.repair import repairer

# A shortfall below this is of the order of the conversion's own error, and no sample could show it.
_UNNOTICEABLE = 10 * ROUNDING
_TITLES = {"pearson": "Pearson", "spearman": "Spearman", "normal_scores": "normal-score"}


class GaussianCopula(Dependence):
    """Dependence through jointly normal scores: the joint normal transform.

    Give exactly one of the three measures. Each takes a matrix in the order of the inputs, one number for
    all pairs, or a DataFrame labelled with input names, in which case inputs left out are independent.

    Parameters
    ----------
    pearson
        The ordinary (product-moment) correlations of the inputs themselves.
    spearman
        Their rank correlations, with tied values at their middle rank.
    normal_scores
        The correlations of their normal scores, which are used as they are.
    inputs
        The names of the inputs that a number or an unlabelled matrix is for; all by default.
    repair
        The method of ``repair_correlation`` for scores whose matrix is indefinite.
    """

    def __init__(
        self,
        *,
        pearson: Any = None,
        spearman: Any = None,
        normal_scores: Any = None,
        inputs: Any = None,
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
        self._request = Request(values, _TITLES[self._measure], inputs)
        self._repair = repairer(repair)

    @classmethod
    def fit(cls, data: pd.DataFrame) -> "GaussianCopula":
        """The copula with the rank correlations of these columns, which are named as the inputs are."""
        names, scores = fitting.measured_scores(data)
        if len(names) < 2:
            return cls(spearman=0, inputs=data.columns)
        return cls(spearman=fitting.rank_correlation(scores), inputs=names)

    @property
    def correlations(self) -> Any:
        """Those that were given or fitted, as one number or a DataFrame."""
        return self._request.shown()

    def __repr__(self) -> str:
        return f"GaussianCopula({self._measure}={self._request})"

    @property
    def _named(self) -> list[Any] | int:
        return self._request.named()

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        members, wanted = _correlated(*self._request.among(names), drivers)
        if not len(members):
            return []
        labels = [names[member] for member in members]
        distributions = [
            Normal(0, 1) if self._measure == "normal_scores" else drivers[member] for member in members
        ]
        if self._measure == "pearson":
            _check_variances(labels, distributions)

        nataf = Nataf(distributions, "spearman" if self._measure == "spearman" else "pearson")
        rho, attained = nataf.to_scores(wanted)
        if attained is not wanted:
            self._warn_if_out_of_reach(labels, wanted, attained)
        root = Root.of(rho)
        if root.lowest < SINGULAR:
            rho = self._repair(rho)
            reachable, attained = attained, nataf.from_scores(rho)
            if np.abs(attained - reachable).max() > _UNNOTICEABLE:
                self._warn_of_repair(labels, wanted, attained, root.lowest)
            root = Root.of(rho)
        return [Link(members, root.__matmul__, rho=rho)]

    def _warn_if_out_of_reach(self, labels: list[str], wanted: Floats, reachable: Floats) -> None:
        if pairs := np.count_nonzero(np.abs(wanted - reachable) > _UNNOTICEABLE) // 2:
            i, j = largest_change(wanted, reachable)
            others = f" This is the widest gap of {pairs} such pairs." if pairs > 1 else ""
            warn(
                f"The distributions of {labels[i]!r} and {labels[j]!r} cannot have a {self._request.what} "
                f"correlation of {wanted[i, j]:.5g}; the nearest that they reach, {reachable[i, j]:.5g}, "
                f"is used.{others}",
                CorrelationWarning,
            )

    def _warn_of_repair(self, labels: list[str], wanted: Floats, attained: Floats, lowest: float) -> None:
        as_given = Root.of(wanted).lowest
        if as_given < SINGULAR:
            fault = f"is indefinite as given (lowest eigenvalue {as_given:.4g}), so no inputs can have it"
        else:
            fault = (
                "is valid as given, but indefinite after conversion to normal scores "
                f"(lowest eigenvalue {lowest:.4g}), so a Gaussian copula cannot give it to these distributions"
            )
        i, j = largest_change(wanted, attained)
        warn(
            f"The {self._request.what} matrix {fault}. It was repaired; the largest change is "
            f"{abs(attained[i, j] - wanted[i, j]):.3g}, for {labels[i]!r} and {labels[j]!r}, "
            f"from {wanted[i, j]:.5g} to {attained[i, j]:.5g}.",
            CorrelationWarning,
        )


def _correlated(positions: Ints, matrix: Floats, marginals: Sequence[Marginal]) -> tuple[Ints, Floats]:
    """Without the constants, and without the inputs that are correlated with no other."""
    varies = np.array([not marginals[position].constant for position in positions], dtype=bool)
    keep = varies & (np.count_nonzero((matrix != 0) & varies, axis=1) > 1)
    return positions[keep], matrix if keep.all() else matrix[np.ix_(keep, keep)]


def _check_variances(labels: list[str], distributions: list[Marginal]) -> None:
    for label, distribution in zip(labels, distributions, strict=True):
        if not np.isfinite(distribution.std):
            raise PlflabError(
                f"Input {label!r} has no finite variance, and so no Pearson correlation; "
                "use dependence=plflab.GaussianCopula(spearman=...), or truncate its distribution."
            )
