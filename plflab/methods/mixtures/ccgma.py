"""Combined cumulant and Gaussian mixture approximation (Prusty 2019, section 4.3.4).

Each group of inputs becomes a Gaussian mixture. A linear model turns each normal component into a
normal component, so two cumulants carry it exactly, and every result is a Gaussian mixture too.
"""

from __future__ import annotations

from math import prod
from typing import Annotated, Any, Literal

import numpy as np

from plflab._core.types import Floats, Ints, Seed
from plflab._core.values import seed_or_new
from plflab.errors import first_few, warn
from plflab.methods.linearised.propagation import independent_groups, linearised
from plflab.methods.mixtures.component_count import FAIR_FIT, MOST_COMPONENTS
from plflab.methods.mixtures.gaussian_mixtures import Mixtures
from plflab.methods.mixtures.input_mixtures import InputMixture, multivariate, univariate
from plflab.methods.options import Model, whole
from plflab.methods.running import method
from plflab.results.result import Result
from plflab.study.problem import Problem
from plflab.study.study import Study
from plflab.uncertainty.marginals import Normal

VARIANTS = {"multivariate": multivariate, "univariate": univariate}
_AT_ONCE = 1 << 20  # components of all the rows in hand, before they are merged


@method
def ccgma(
    study: Study,
    *,
    variant: Literal["multivariate", "univariate"] = "multivariate",
    components: Annotated[int, whole(1, MOST_COMPONENTS)] | Literal["auto", "pham", "bic"] = "auto",
    budget: Annotated[int, whole(1, 65_536)] = 128,
    model: Model = "modified",
    seed: Seed = None,
) -> Result:
    """Fit ``components`` to each group of inputs, and keep at most ``budget`` for each result."""
    problem = study._problem
    propagate = _Propagate(problem, variant, components, budget)
    for group, fit in propagate.fits:
        if components == "auto" and fit.misfit > FAIR_FIT:
            warn(
                f"The best mixture found for {first_few((problem.wiring.names[i] for i in group), 4)} misses "
                f"their CDF by {fit.misfit:.3f}; see result.check() for the effect, or use 'monte-carlo'."
            )
    settings: dict[str, Any] = {
        "variant": variant,
        "components": components,
        "budget": budget,
        "counts": [fit.count for _, fit in propagate.fits],
        "combinations": propagate.combinations,
        "merged": propagate.combinations > budget,
        "misfit": round(max((fit.misfit for _, fit in propagate.fits), default=0.0), 4),
    }
    return linearised("ccgma", problem, propagate, model=model, seed=seed_or_new(seed), **settings)


class _Propagate:
    def __init__(self, problem: Problem, variant: str, components: int | str, budget: int) -> None:
        joint, self.budget = problem.gaussian, budget
        self.std = np.sqrt(problem.covariance.diagonal())
        scale = np.where(self.std > 0, self.std, 1)
        self.pearson, rho = problem.covariance / np.outer(scale, scale), joint.score_correlation
        self.normal = np.ones(self.std.size, bool)  # the inputs in groups that are normal throughout
        self.fits: list[tuple[Ints, InputMixture]] = []
        for group in independent_groups(joint):
            distributions, block = [joint.marginals[i] for i in group], np.ix_(group, group)
            if all(isinstance(distribution, Normal) for distribution in distributions):
                continue
            self.normal[group] = False
            self.fits.append(
                (group, VARIANTS[variant](distributions, rho[block], self.pearson[block], components))
            )
        self.combinations = prod(fit.count for _, fit in self.fits)  # the thesis's N_r

    def __call__(self, matrix: Floats) -> Mixtures:
        widest = max((fit.weights.size for _, fit in self.fits), default=1)
        rows = max(1, _AT_ONCE // (self.budget * widest))
        parts = [self._rows(matrix[start : start + rows] * self.std) for start in range(0, len(matrix), rows)]
        weights, means, variances, fitted = (np.concatenate(each) for each in zip(*parts, strict=True))
        distribution = Mixtures(weights, means, variances)
        distribution.diagnostics = {
            "components": np.count_nonzero(weights, axis=1),
            "merged": np.full(len(matrix), self.combinations > self.budget),
            "fitted_std_ratio": np.sqrt(fitted) / distribution.std(),
        }
        return distribution

    def _rows(self, matrix: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The mixtures' weights, means and variances, and each row's variance as it was fitted."""
        fitted = self._variance(matrix, np.flatnonzero(self.normal))
        total = Mixtures.normal(fitted.copy())
        for group, fit in self.fits:
            part = fit.along(matrix[:, group])
            fitted += part.std() ** 2
            part = _with_moments(part, self._variance(matrix, group)).merged(self.budget)
            total = (total + part).merged(self.budget)
        return total.weights, total.means, total.variances, fitted

    def _variance(self, matrix: Floats, group: Ints) -> Floats:
        columns = matrix[:, group]
        return np.maximum(np.vecdot(columns @ self.pearson[np.ix_(group, group)], columns), 0)


def _with_moments(distribution: Mixtures, variance: Floats) -> Mixtures:
    """Centred and stretched to the exact variance, so that the fit cannot spoil the first two moments."""
    fitted = distribution.std() ** 2
    seen = fitted > 1e-12 * variance
    stretch = np.divide(variance, fitted, out=np.zeros(fitted.size), where=seen)[:, None]
    means = np.sqrt(stretch) * (distribution.means - distribution.mean()[:, None])
    return Mixtures(
        distribution.weights, means, stretch * distribution.variances + np.where(seen, 0, variance)[:, None]
    )
