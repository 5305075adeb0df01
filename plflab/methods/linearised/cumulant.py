"""The extended cumulant method (Prusty 2019, eqs 4.9-4.11), followed by a series expansion."""

from __future__ import annotations

from math import comb

import numpy as np

from plflab._core.types import Floats, Seed
from plflab._core.values import seed_or_new
from plflab.errors import PlflabError
from plflab.methods.linearised.expansions import Expansion, Order, expand
from plflab.methods.linearised.propagation import independent_groups, linearised
from plflab.methods.options import Flag, Model
from plflab.methods.running import method
from plflab.results.distributions import Distributions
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
    expansion: Expansion = "gram-charlier",
    order: Order = 6,
    raw: Flag = False,
    model: Model = "modified",
    seed: Seed = None,
) -> Result:
    """Carry the first ``order`` cumulants through the linear model, and expand them into a distribution."""
    problem = study._problem
    propagate = _Propagate(problem, expansion, order, bool(raw))
    settings = {"expansion": expansion, "order": order, "raw": bool(raw)}
    return linearised("cumulant", problem, propagate, model=model, seed=seed_or_new(seed), **settings)


class _Propagate:
    def __init__(self, problem: Problem, expansion: str, order: int, raw: bool) -> None:
        self.expansion, self.order, self.raw = expansion, order, raw
        distributions, self.covariance = problem.gaussian.marginals, problem.covariance
        self.shapes = np.array(
            [
                shape_of(distribution, order, name)
                for distribution, name in zip(distributions, problem.wiring.names, strict=True)
            ]
        )
        # Normal inputs go first: their sum is exactly normal. A group with no other has no shape to add.
        normal = np.array([isinstance(distribution, Normal) for distribution in distributions], dtype=bool)
        self.groups = [
            group[np.argsort(~normal[group], kind="stable")]
            for group in independent_groups(problem.gaussian)
            if not normal[group].all()
        ]

    def __call__(self, matrix: Floats) -> Distributions:
        cumulants = np.zeros((len(matrix), self.order))
        cumulants[:, 1] = np.einsum("ri,ri->r", matrix @ self.covariance, matrix)
        for group in self.groups:  # the cumulants of independent terms add
            covariance = self.covariance[np.ix_(group, group)]
            cumulants[:, 2:] += correlated_sum(matrix[:, group], covariance, self.shapes[group])
        return expand(cumulants, self.expansion, self.raw)


def correlated_sum(matrix: Floats, covariance: Floats, shapes: Floats) -> Floats:
    """κ_3, κ_4, ... of each row of ``matrix @ inputs``, from the inputs' κ_k / σ^k.

    The terms Y join the sum W one at a time. Eq. 4.9 takes the wider of the two for a multiple of the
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
    terms = (
        ((values - distribution.mean) / distribution.std) ** np.arange(order + 1)[:, None]
        * weights
        / weights.sum()
    )
    if not isinstance(distribution, Steps):
        far = np.abs(terms[:, np.abs(_SCORES) > _FAR_SCORE]).sum(axis=1) / np.abs(terms).sum(axis=1)
        for k in np.flatnonzero(~(far[3:] < _FAR_SHARE))[:1] + 3:
            raise PlflabError(
                f"The tail of input {name!r} is too heavy for a cumulant of order {k}; "
                f"give order={k - 1}, truncate its distribution, or use 'ccgma'."
            )
    return cumulants_from(terms.sum(axis=1))[3:]


def cumulants_from(moments: Floats) -> Floats:
    """κ_0 = 0, κ_1, ... from the moments m_0 = 1, m_1, ..., both along the first axis."""
    found = np.zeros_like(moments)
    for n in range(1, len(moments)):
        found[n] = moments[n] - sum(comb(n - 1, k - 1) * found[k] * moments[n - k] for k in range(1, n))
    return found
