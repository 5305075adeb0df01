"""The extended cumulant method (Prusty 2019, eqs 4.9-4.11), followed by a series expansion."""

from __future__ import annotations

from functools import partial
from math import comb

import numpy as np

from plflab._core.types import Floats, Ints, Seed
from plflab._core.values import seed_or_new
from plflab.errors import PlflabError
from plflab.methods.linearised.expansions import Order, SeriesName, expand
from plflab.methods.linearised.propagation import Linearisation, independent_groups, variance_of_sum
from plflab.methods.options import Flag, SensitivityModel
from plflab.methods.running import method
from plflab.results.result import Result
from plflab.study.problem import Problem
from plflab.study.study import Study
from plflab.uncertainty.marginals import Marginal, Normal, Steps

_SCORES = np.linspace(-10, 10, 641)  # at which a continuous distribution is summed
_FAR_SCORE = 8.0
_FAR_SHARE = 0.03  # a moment that owes more than this to scores beyond the far one has not converged


@method
def cumulant(
    study: Study,
    *,
    expansion: SeriesName = "gram-charlier",
    order: Order = 6,
    raw: Flag = False,
    model: SensitivityModel = "modified",
    seed: Seed = None,
) -> Result:
    """The extended cumulant method, followed by a series expansion.

    The linearised load flow makes each result a sum of terms Y, one for each input (eq. 4.8). The terms join
    the sum W one at a time. If Y has the larger standard deviation, the cumulants κ_k of the new sum are::

        κ_k(W + Y) = A(k) κ_k(W) + κ_k(Y),   A(k) = (1 + ρ)^k - ρ^k,   ρ = ρ_WY σ_Y / σ_W    (4.9)
        σ²(W + Y) = σ_W² + 2 ρ_WY σ_W σ_Y + σ_Y²                                             (4.10)

    Otherwise W and Y change places. For independent terms A(k) is 1, so that the cumulants simply add. A
    series then corrects the normal distribution by the higher cumulants. With x standardised, Gram-Charlier's
    is::

        f(x) = φ(x) [1 + κ_3 / (6 σ³) He_3(x) + κ_4 / (24 σ⁴) He_4(x) + ...]

    where φ is the normal density and He_n a Hermite polynomial. The method is fast, and good for a result
    with one smooth mode. For several modes, use ``ccgma`` or ``ccsot``.

    Parameters
    ----------
    study : Study
        The network and its uncertain inputs. Their variances must be finite, and their dependence
        a normal copula.
    expansion : {"gram-charlier", "edgeworth", "cornish-fisher"}, default "gram-charlier"
        The series that turns the cumulants into a distribution.
    order : int, default 6
        The highest cumulant, from 2 to 6. Order 2 gives a normal distribution.
    raw : bool, default False
        Keep the series as it is, even where its density is negative or its quantiles fall. By default, such
        a series is rearranged into a valid distribution.
    model : {"modified", "traditional"}, default "modified"
        In the modified model, the generators hold their voltage. In the traditional one, they hold their
        reactive power.
    seed : int or numpy.random.Generator, optional
        Fixes the draws in which ``risk`` counts whether any element breaks a limit.
        By default a new seed is drawn. ``result.settings`` records it.

    Returns
    -------
    Result
        Its ``diagnostics`` say whether each row's series is ``valid``, and give its ``invalid_mass``, and as
        far as ``order`` goes its ``skewness`` and ``excess_kurtosis``.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic generations.
    PhD thesis, section 4.3.1.

    Hoese, A. and Garcés, F. (1999). Stochastic correlated simulation: an extension of the cumulant method to
    include time-dependent energy sources.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> from scipy import stats
    >>> load = plflab.Input("load.p_mw", 0, distribution=stats.gamma(100, scale=0.9))
    >>> result = plflab.methods.cumulant(plflab.Study(net, [load]), expansion="edgeworth", order=4)
    >>> float(result.diagnostics("res_ext_grid.p_mw").skewness[0].round(2))  # the same as the load's
    0.2
    """
    problem = study._problem
    shapes = input_cumulants(problem, order)
    linearisation = Linearisation(problem, model)  # eq. 4.5
    steps = [
        partial(cumulants_of_sum, problem.covariance, non_gaussian_groups(problem), shapes),  # eqs 4.9-4.11
        partial(expand, expansion=expansion, raw=raw),
    ]
    settings = {"expansion": expansion, "order": order, "raw": bool(raw)}
    return linearisation.result("cumulant", steps, seed=seed_or_new(seed), **settings)


def input_cumulants(problem: Problem, order: int) -> Floats:
    """``κ_k / σ^k`` of each input, for k from 3 to ``order``, as (inputs, order - 2)."""
    named = zip(problem.gaussian.marginals, problem.wiring.names, strict=True)
    return np.reshape([shape_of(each, order, name) for each, name in named], (len(problem.centre), order - 2))


def cumulants_of_sum(covariance: Floats, groups: list[Ints], shapes: Floats, matrix: Floats) -> Floats:
    """κ_1 = 0, κ_2, κ_3, ... of ``Y = Y_1 ± Y_2 ± ... ± Y_n`` (eq. 4.8), for each row of the matrix.

    The cumulants of independent groups add. Within a group, ``correlated_sum`` applies eq. 4.9.
    """
    cumulants = np.zeros((len(matrix), shapes.shape[1] + 2))
    cumulants[:, 1] = variance_of_sum(matrix, covariance)
    for group in groups:
        cumulants[:, 2:] += correlated_sum(matrix[:, group], covariance[np.ix_(group, group)], shapes[group])
    return cumulants


def non_gaussian_groups(problem: Problem) -> list[Ints]:
    """The groups of correlated inputs that have cumulants above the second.

    In each, the normal inputs come first, because their sum is exactly normal.
    """
    normal = np.array([isinstance(each, Normal) for each in problem.gaussian.marginals], dtype=bool)
    groups = independent_groups(problem.gaussian)
    return [group[np.argsort(~normal[group], kind="stable")] for group in groups if not normal[group].all()]


def correlated_sum(matrix: Floats, covariance: Floats, shapes: Floats) -> Floats:
    """κ_3, κ_4, ... of each row of ``matrix @ inputs``, from the inputs' κ_k / σ^k.

    The terms Y join the sum W one at a time. If Y has the larger standard deviation::

        κ_k(W + Y) = A(k) κ_k(W) + κ_k(Y),   A(k) = (1 + ρ)^k - ρ^k,   ρ = ρ_WY σ_Y / σ_W    (4.9)
        σ²(W + Y) = σ_W² + 2 ρ_WY σ_W σ_Y + σ_Y²                                             (4.10)
        ρ(W + Y, Z) = (ρ_WZ σ_W + ρ_YZ σ_Y) / σ(W + Y),   for the next term Z                (4.11)

    Otherwise W and Y change places in eq. 4.9. That equation takes the wider of the two for a multiple of the
    narrower plus something independent. Where that is not so, only the variance is exact.
    """
    k = np.arange(3, shapes.shape[1] + 3)
    spreads = matrix * np.sqrt(covariance.diagonal())
    shared = matrix * (matrix @ np.triu(covariance, 1))  # of each term with the sum before it (eq. 4.11)
    variances = np.cumsum(spreads**2 + 2 * shared, axis=1)  # of the sum after each term (eq. 4.10)
    total = np.zeros((len(matrix), k.size))
    for i in np.flatnonzero(np.maximum.accumulate(shapes.any(axis=1))):
        term = shapes[i] * spreads[:, i, None] ** k
        of_sum, of_term = variances[:, i - 1] if i else np.zeros(len(matrix)), spreads[:, i] ** 2
        narrower, wider = np.minimum(of_sum, of_term), np.maximum(of_sum, of_term)
        rho = np.divide(shared[:, i], narrower, out=np.zeros(len(matrix)), where=narrower > 1e-24 * wider)
        a = (1 + rho[:, None]) ** k - rho[:, None] ** k
        total = np.where((of_term >= of_sum)[:, None], a * total + term, total + a * term)  # eq. 4.9
    return total


def shape_of(distribution: Marginal, order: int, name: str) -> Floats:
    """An input's standardised cumulants κ_k / σ^k, for k from 3 to ``order``."""
    if isinstance(distribution, Normal) or not distribution.std > 0 or order == 2:
        return np.zeros(order - 2)
    if isinstance(distribution, Steps):
        values, weights = distribution.values, distribution.probabilities
    else:
        values, weights = distribution.from_scores(_SCORES), np.exp(-(_SCORES**2) / 2)
    standard = (values - distribution.mean) / distribution.std
    terms = standard ** np.arange(order + 1)[:, None] * weights / weights.sum()
    if not isinstance(distribution, Steps):
        far = np.abs(terms[:, np.abs(_SCORES) > _FAR_SCORE]).sum(axis=1) / np.abs(terms).sum(axis=1)
        if (heavy := ~(far[3:] < _FAR_SHARE)).any():
            k = heavy.argmax() + 3
            raise PlflabError(
                f"The tail of input {name!r} is too heavy for a cumulant of order {k}; "
                f"give order={k - 1}, truncate its distribution, or use 'ccgma'."
            )
    return cumulants_from(terms.sum(axis=1))[3:]


def cumulants_from(moments: Floats) -> Floats:
    """κ_0 = 0, κ_1, ... from the moments m_0 = 1, m_1, ..., both along the first axis.

    ``κ_n = m_n - Σ C(n - 1, k - 1) κ_k m_(n-k)``, summed over k from 1 to n - 1.
    """
    found = np.zeros_like(moments)
    for n in range(1, len(moments)):
        found[n] = moments[n] - sum(comb(n - 1, k - 1) * found[k] * moments[n - k] for k in range(1, n))
    return found
