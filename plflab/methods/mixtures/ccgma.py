"""Combined cumulant and Gaussian mixture approximation (Prusty 2019, section 4.3.4)."""

from __future__ import annotations

from functools import partial
from math import prod
from typing import Annotated, Literal, NamedTuple

import numpy as np

from plflab._core.types import Floats, Ints, Seed
from plflab._core.values import seed_or_new
from plflab.errors import first_few, warn
from plflab.methods.linearised.propagation import Linearisation, independent_groups
from plflab.methods.mixtures.component_count import FAIR_FIT, MOST_COMPONENTS
from plflab.methods.mixtures.gaussian_mixtures import Mixtures
from plflab.methods.mixtures.input_mixtures import InputMixture, multivariate, univariate
from plflab.methods.options import SensitivityModel, whole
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
    model: SensitivityModel = "modified",
    seed: Seed = None,
) -> Result:
    """Combined cumulant and Gaussian mixture approximation (CCGMA), for results with several modes.

    Each group of correlated inputs y becomes a weighted sum of normal distributions. A discrete input has one
    component without variance for each of its values d_k::

        f(y) = Σ w_k N(y; μ_k, Σ_k),     Σ w_k = 1                        (4.14)
        f(y) = Σ w_k N(y; d_k, 0)                                         (4.13)

    A result of the linearised load flow is ``K y`` plus a constant. That keeps each component normal, so two
    cumulants describe it exactly (eq. 4.19): the mean ``K μ_k`` and the variance ``K Σ_k Kᵀ``. The result has
    a component for each of the N_r combinations of the groups' components. In each combination, the weights
    multiply and the cumulants add.

    The thesis chooses the number g of components by the smallest value of Pham's function. With S_g the
    distortion of g clusters, and α_g a weight that depends on the number of inputs (eq. 4.22)::

        f(1) = 1,     f(g) = S_g / (α_g S_(g-1))                          (4.21)

    Parameters
    ----------
    study : Study
        The network and its uncertain inputs. Their variances must be finite, and their dependence
        a normal copula.
    variant : {"multivariate", "univariate"}, default "multivariate"
        Fit one mixture to each group of correlated inputs, or one to each input (eq. 4.12). The univariate
        variant keeps only the correlation within components, so the shape of its results is less accurate.
    components : int or {"auto", "pham", "bic"}, default "auto"
        The number of components of each mixture, from 1 to 256, or a rule for it. "pham" is eq. 4.21, for up
        to 6 components. "auto" starts there, and adds components until the mixture fits the CDF. "bic" takes
        the lowest Bayesian information criterion, for up to 12.
    budget : int, default 128
        The most components that a result keeps, from 1 to 65,536. Beyond it, neighbours are merged into one
        with the same weight, mean and variance.
    model : {"modified", "traditional"}, default "modified"
        In the modified model, the generators hold their voltage. In the traditional one, they hold their
        reactive power.
    seed : int or numpy.random.Generator, optional
        Fixes the draws in which ``risk`` counts whether any element breaks a limit.
        By default a new seed is drawn. ``result.settings`` records it.

    Returns
    -------
    Result
        Its ``settings`` give each mixture's components as ``counts``, N_r as ``combinations``, and as
        ``misfit`` the largest gap between the CDFs of a mixture and its inputs. Means and standard deviations
        are exactly those of the linear model.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic generations.
    PhD thesis, sections 4.3.2 and 4.3.4.

    Pham, D. T., Dimov, S. S. and Nguyen, C. D. (2005). Selection of k in k-means clustering.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> load = plflab.Input("load.p_mw", 0, distribution=plflab.Discrete([80, 100], [0.3, 0.7]))
    >>> study = plflab.Study(net, [load])
    >>> result = plflab.methods.ccgma(study)
    >>> result.settings["counts"]
    [2]
    >>> float(result.prob_above("res_ext_grid.p_mw", 72)[0].round(2))  # when the load is at 100 MW
    0.7
    """
    problem = study._problem
    inputs = fit_input_mixtures(problem, variant, components)  # eqs 4.12-4.15 and 4.20-4.22
    if components == "auto":
        _warn_of_poor_fits(problem, inputs)
    combinations = count_combinations(inputs)  # N_r
    linearisation = Linearisation(problem, model)  # eq. 4.5
    steps = [partial(result_mixtures, inputs, budget)]  # eq. 4.19
    settings = {
        "variant": variant,
        "components": components,
        "budget": budget,
        "counts": [fit.count for _, fit in inputs.fits],
        "combinations": combinations,
        "merged": combinations > budget,
        "misfit": round(max((fit.misfit for _, fit in inputs.fits), default=0.0), 4),
    }
    return linearisation.result("ccgma", steps, seed=seed_or_new(seed), **settings)


class FittedInputs(NamedTuple):
    std: Floats
    pearson: Floats
    normal: Ints  # the inputs in groups that are normal throughout
    fits: list[tuple[Ints, InputMixture]]  # each other group, with the mixture of its standardised inputs

    def variance(self, matrix: Floats, group: Ints) -> Floats:
        """The exact variance of a group's part in each row of ``matrix @ standardised inputs``."""
        columns = matrix[:, group]
        return np.maximum(np.vecdot(columns @ self.pearson[np.ix_(group, group)], columns), 0)


def fit_input_mixtures(problem: Problem, variant: str, components: int | str) -> FittedInputs:
    """``f(y) = Σ w_k N(y; μ_k, Σ_k)`` with ``Σ w_k = 1`` (eq. 4.14), for each group of correlated inputs.

    A group of normal inputs needs no fit.
    """
    joint, std = problem.gaussian, np.sqrt(problem.covariance.diagonal())
    scale = np.where(std > 0, std, 1)
    pearson, fit = problem.covariance / np.outer(scale, scale), VARIANTS[variant]
    normal, fits = np.ones(std.size, bool), []
    for group in independent_groups(joint):
        marginals, block = [joint.marginals[i] for i in group], np.ix_(group, group)
        if not all(isinstance(each, Normal) for each in marginals):
            normal[group] = False
            fits.append((group, fit(marginals, joint.score_correlation[block], pearson[block], components)))
    return FittedInputs(std, pearson, np.flatnonzero(normal), fits)


def count_combinations(inputs: FittedInputs) -> int:
    """``N_r = Π g_j``, the number of ways to take one of its g_j components from each mixture."""
    return prod(fit.count for _, fit in inputs.fits)


def result_mixtures(inputs: FittedInputs, budget: int, matrix: Floats) -> Mixtures:
    """The Gaussian mixture of each row of ``matrix @ inputs``.

    A component is its weight and two cumulants, ``w_k N_k(μ_k, σ_k²)`` (eq. 4.19). A row K turns these into
    ``K μ_k`` and ``K Σ_k Kᵀ``. In each combination of the groups' components, the weights multiply and the
    cumulants add. Beyond ``budget`` components, neighbours are merged.
    """
    rows = max(1, _AT_ONCE // (budget * max((fit.weights.size for _, fit in inputs.fits), default=1)))
    blocks = (matrix[start : start + rows] * inputs.std for start in range(0, len(matrix), rows))
    parts = [_combined(inputs, budget, block) for block in blocks]
    weights, means, variances, fitted = (np.concatenate(each) for each in zip(*parts, strict=True))
    distribution = Mixtures(weights, means, variances)
    distribution.diagnostics = {
        "components": np.count_nonzero(weights, axis=1),
        "merged": np.full(len(matrix), count_combinations(inputs) > budget),
        "fitted_std_ratio": np.sqrt(fitted) / distribution.std(),
    }
    return distribution


def _combined(inputs: FittedInputs, budget: int, matrix: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The mixtures' weights, means and variances, and each row's variance as it was fitted."""
    fitted = inputs.variance(matrix, inputs.normal)
    total = Mixtures.normal(fitted.copy())
    for group, fit in inputs.fits:
        part = fit.along(matrix[:, group])
        fitted += part.std() ** 2
        part = _with_moments(part, inputs.variance(matrix, group)).merged(budget)
        total = (total + part).merged(budget)
    return total.weights, total.means, total.variances, fitted


def _warn_of_poor_fits(problem: Problem, inputs: FittedInputs) -> None:
    for group, fit in inputs.fits:
        if fit.misfit > FAIR_FIT:
            warn(
                f"The best mixture found for {first_few((problem.wiring.names[i] for i in group), 4)} misses "
                f"their CDF by {fit.misfit:.3f}; see result.check() for the effect, or use 'monte-carlo'."
            )


def _with_moments(distribution: Mixtures, variance: Floats) -> Mixtures:
    """Centred and stretched to the exact variance, so that the fit cannot spoil the first two moments."""
    fitted = distribution.std() ** 2
    seen = fitted > 1e-12 * variance
    stretch = np.divide(variance, fitted, out=np.zeros(fitted.size), where=seen)[:, None]
    means = np.sqrt(stretch) * (distribution.means - distribution.mean()[:, None])
    variances = stretch * distribution.variances + np.where(seen, 0, variance)[:, None]
    return Mixtures(distribution.weights, means, variances)
