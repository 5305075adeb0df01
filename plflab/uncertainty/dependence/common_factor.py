"""Copulas of many variables that are independent, or jointly normal, but for one hidden common factor.

Each function takes a row of scores for each variable and then the hidden rows. The Archimedean ones follow
Marshall and Olkin: U = ψ(E / V), with E exponential and ψ the Laplace transform of the factor V.
"""

from collections.abc import Callable

import numpy as np
import scipy
from scipy.special import log_ndtr, ndtr

from plflab._core.types import Floats
from plflab.uncertainty.dependence.pairs import from_log, from_t
from plflab.uncertainty.matrices import SquareRoot


def student(root: SquareRoot, df: float, scores: Floats) -> Floats:
    return from_t((root @ scores[:-1]) / np.sqrt(2 * np.exp(_log_gamma(df / 2, scores[-1])) / df), df)


def _clayton(theta: float, scores: Floats) -> Floats:
    """V is gamma, and ψ(t) = (1 + t)^(-1/θ)."""
    log_t = _log_exponential(scores[:-1]) - _log_gamma(1 / theta, scores[-1])
    return from_log(-np.logaddexp(0, log_t) / theta)


def _gumbel(theta: float, scores: Floats) -> Floats:
    """V is stable, by Kanter's formula, and ψ(t) = exp(-t^α) with α = 1 / (1 + θ)."""
    alpha, angle = 1 / (1 + theta), np.pi * ndtr(scores[-1]).clip(1e-16, 1 - 1e-16)
    log_v_alpha = (
        alpha * np.log(np.sin(alpha * angle))
        + (1 - alpha) * (np.log(np.sin((1 - alpha) * angle)) - _log_exponential(scores[-2]))
        - np.log(np.sin(angle))
    )
    return from_log(-np.exp(alpha * _log_exponential(scores[:-2]) - log_v_alpha))


def _frank(theta: float, scores: Floats) -> Floats:
    """V is logarithmic, by Kemp's geometric mixture, and ψ(t) = -ln(1 - (1 - e^-θ) e^-t) / θ."""
    mixing = np.exp(-theta * ndtr(scores[-1])).clip(max=1 - 1e-16)
    t = -log_ndtr(scores[:-2]) / np.floor(1 + log_ndtr(-scores[-2]) / np.log1p(-mixing))
    return from_log(np.log(np.maximum(-np.log(np.exp(-theta - t) - np.expm1(-t)), 1e-300) / theta))


def _log_exponential(z: Floats) -> Floats:
    return np.log(-log_ndtr(z))


def _log_gamma(shape: float, z: Floats) -> Floats:
    """The logarithm of a gamma quantile, which for a small shape is far below the smallest float."""
    tiny = (log_ndtr(z) + scipy.special.gammaln(shape + 1)) / shape
    value = scipy.special.gammaincinv(shape, ndtr(z).clip(max=1 - 1e-16))
    return np.where(tiny < -40, tiny, np.log(np.maximum(value, 1e-300)))


# For each family, its function of θ and the scores, and its number of hidden rows
ARCHIMEDEAN: dict[str, tuple[Callable[[float, Floats], Floats], int]] = {
    "clayton": (_clayton, 1),
    "gumbel": (_gumbel, 2),
    "frank": (_frank, 2),
}
