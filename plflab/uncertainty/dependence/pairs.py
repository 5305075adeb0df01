"""Bivariate copulas, sampled by conditional inversion (Papaefthymiou 2007, algorithm 3.2).

All work on normal scores. ``draw(x, w)`` is the second variable's score when the first is at x and an
independent score is w, and ``given(x, y)`` is its inverse, which finds w.
"""

import copy
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from plflab._core.types import Floats
from plflab.errors import PlflabError, suggest
from plflab.uncertainty.nataf import normal_correlation

STRONGEST = 0.999  # the highest rank correlation short of 1 that every family reaches

_EDGE = 1e-16
_CELLS = 512
_NODES = np.linspace(-6, 6, 97)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Family(ABC):
    """A copula with positive dependence, symmetric in its two variables."""

    # The range of the parameter's logarithm that holds every rank correlation up to STRONGEST
    bracket = (-20.0, 6.0)

    def __init__(self, theta: float, df: float | None = None) -> None:
        self.theta, self.df = theta, df

    @abstractmethod
    def draw(self, x: Floats, w: Floats) -> Floats: ...

    @abstractmethod
    def given(self, x: Floats, y: Floats) -> Floats: ...

    @abstractmethod
    def log_density(self, u: Floats) -> Floats:
        """At ranks of shape (samples, 2)."""

    def spearman(self) -> float:
        """12 E[(U - ½)(V - ½)], by the trapezoidal rule in the scores."""
        # By broadcasting, what depends on one score alone is computed once a node.
        second = ndtr(self.draw(_NODES[:, None], _NODES)) @ _WEIGHTS
        return 12 * float((_WEIGHTS * (ndtr(_NODES) - 0.5)) @ second)

    @classmethod
    def of(cls, spearman: float, df: float | None) -> "Family":
        found = scipy.optimize.brentq(
            lambda log: cls(np.exp(log), df).spearman() - spearman, *cls.bracket, xtol=1e-9
        )
        return cls(float(np.exp(found)), df)


class NormalPair(Family):
    """θ is the correlation of the scores."""

    @classmethod
    def of(cls, spearman: float, df: float | None) -> Family:
        return cls(float(normal_correlation(spearman)))

    def draw(self, x: Floats, w: Floats) -> Floats:
        return self.theta * x + np.sqrt(1 - self.theta**2) * w

    def given(self, x: Floats, y: Floats) -> Floats:
        return (y - self.theta * x) / np.sqrt(1 - self.theta**2)

    def log_density(self, u: Floats) -> Floats:
        return _statsmodels().GaussianCopula(self.theta).logpdf(u)


class Student(Family):
    """θ is the correlation of the two t variables. Given the first, the second is t with df + 1."""

    df: float

    @classmethod
    def of(cls, spearman: float, df: float | None) -> Family:
        """The rank correlation is nearly linear in θ itself, so this search takes few steps."""
        return cls(scipy.optimize.brentq(lambda rho: cls(rho, df).spearman() - spearman, 0, 1, xtol=1e-9), df)

    def _scale(self, first: Floats) -> Floats:
        return np.sqrt((1 - self.theta**2) * (self.df + first**2) / (self.df + 1))

    def draw(self, x: Floats, w: Floats) -> Floats:
        first = _to_t(x, self.df)
        return from_t(self.theta * first + self._scale(first) * _to_t(w, self.df + 1), self.df)

    def given(self, x: Floats, y: Floats) -> Floats:
        first = _to_t(x, self.df)
        return from_t((_to_t(y, self.df) - self.theta * first) / self._scale(first), self.df + 1)

    def log_density(self, u: Floats) -> Floats:
        return _statsmodels().StudentTCopula(self.theta, self.df).logpdf(u)


class Frank(Family):
    """C = -ln(1 + (e^-θu - 1)(e^-θv - 1) / (e^-θ - 1)) / θ"""

    def draw(self, x: Floats, w: Floats) -> Floats:
        odds = log_ndtr(-w) - log_ndtr(w) - self.theta * ndtr(x)
        return _score((np.logaddexp(odds, 0) - np.logaddexp(odds, -self.theta)) / self.theta)

    def given(self, x: Floats, y: Floats) -> Floats:
        below, above = (np.log(-np.expm1(-self.theta * ndtr(side * y))) for side in (1, -1))
        return _score(scipy.special.expit(self.theta * (ndtr(y) - ndtr(x)) + below - above))

    def log_density(self, u: Floats) -> Floats:
        return _statsmodels().FrankCopula(self.theta).logpdf(u)


class Clayton(Family):
    """C = (u^-θ + v^-θ - 1)^(-1/θ), whose lower tails are dependent."""

    def draw(self, x: Floats, w: Floats) -> Floats:
        excess = _log_expm1(-self.theta / (1 + self.theta) * log_ndtr(w)) - self.theta * log_ndtr(x)
        return from_log(-np.logaddexp(0, excess) / self.theta)

    def given(self, x: Floats, y: Floats) -> Floats:
        excess = _log_expm1(-self.theta * log_ndtr(y)) + self.theta * log_ndtr(x)
        return from_log(-(1 + 1 / self.theta) * np.logaddexp(0, excess))

    def log_density(self, u: Floats) -> Floats:
        return _statsmodels().ClaytonCopula(self.theta).logpdf(u)


class Gumbel(Family):
    """C = exp(-s), with s^k = (-ln u)^k + (-ln v)^k and k = 1 + θ. Its upper tails are dependent."""

    def draw(self, x: Floats, w: Floats) -> Floats:
        # s + θ ln s = a + θ ln a - ln w, which Wright's omega function solves
        a, k = -log_ndtr(x), 1 + self.theta
        s = self.theta * scipy.special.wrightomega((a - log_ndtr(w)) / self.theta + np.log(a / self.theta))
        return from_log(-s * np.maximum(-np.expm1(k * np.log(a / s)), _EDGE) ** (1 / k))

    def given(self, x: Floats, y: Floats) -> Floats:
        a, k = -log_ndtr(x), 1 + self.theta
        growth = np.logaddexp(0, k * np.log(log_ndtr(y) / -a)) / k  # ln(s / a)
        return from_log(-a * np.expm1(growth) - self.theta * growth)

    def log_density(self, u: Floats) -> Floats:
        return _statsmodels().GumbelCopula(1 + self.theta).logpdf(u)


class DiagonalBand(Family):
    """V is uniform within θ of U, and what falls outside the unit square is folded back in."""

    bracket = (-6.0, 0.0)

    def spearman(self) -> float:
        return self.theta**3 - 2 * self.theta**2 + 1

    def draw(self, x: Floats, w: Floats) -> Floats:
        low = self.theta * ndtr(w)
        return _score(np.clip(ndtr(x) + 2 * low - self.theta, low, 1 - self.theta + low))

    def given(self, x: Floats, y: Floats) -> Floats:
        v = ndtr(y)
        w = (v - ndtr(x) + self.theta) / (2 * self.theta)
        return _score(np.clip(w, 1 - (1 - v) / self.theta, v / self.theta))

    def log_density(self, u: Floats) -> Floats:
        folds = np.abs([u[:, 0] - u[:, 1], u.sum(axis=1), 2 - u.sum(axis=1)]) <= self.theta
        return np.log(folds.sum(axis=0) / (2 * self.theta))


class MinimumInformation(Family):
    """The density a(u) a(v) exp(-θ (u - v)² / 2), on a grid, with a scaled until the margins are uniform."""

    bracket = (-20.0, 9.5)

    def __init__(self, theta: float, df: float | None = None) -> None:
        super().__init__(theta)
        self._middles = (np.arange(_CELLS) + 0.5) / _CELLS
        kernel = scipy.linalg.toeplitz(
            np.exp(-np.minimum(theta * (np.arange(_CELLS) / _CELLS) ** 2 / 2, 300))
        )
        a = np.ones(_CELLS)
        for _ in range(50):  # Sinkhorn's scaling, in the symmetric form that halves the error each time
            a = np.sqrt(a / (kernel @ a))
        self._rows = kernel * np.outer(a, a)

    def spearman(self) -> float:
        centred = self._middles - 0.5
        return 12 * float(centred @ self._rows @ centred) / _CELLS

    def _conditional_cdfs(self) -> tuple[Floats, Floats]:
        """Every row's conditional distribution, one after the other, as one rising table."""
        steps = np.cumsum(self._rows, axis=1)
        ranks = np.append(0, steps / steps[:, -1:] + np.arange(_CELLS)[:, None])
        return ranks, np.arange(_CELLS**2 + 1) / _CELLS

    def draw(self, x: Floats, w: Floats) -> Floats:
        row = _cell(ndtr(x))
        return _score(np.interp(row + ndtr(w).clip(1e-12, 1 - 1e-12), *self._conditional_cdfs()) - row)

    def given(self, x: Floats, y: Floats) -> Floats:
        row = _cell(ndtr(x))
        return _score(np.interp(row + ndtr(y), *self._conditional_cdfs()[::-1]) - row)

    def log_density(self, u: Floats) -> Floats:
        return np.log(_CELLS * self._rows[_cell(u[:, 0]), _cell(u[:, 1])])


FAMILIES: dict[str, type[Family]] = {
    "normal": NormalPair,
    "t": Student,
    "frank": Frank,
    "gumbel": Gumbel,
    "clayton": Clayton,
    "diagonal-band": DiagonalBand,
    "minimum-information": MinimumInformation,
}


class Pair:
    """A family at any rank correlation. For a negative one, the second variable is mirrored."""

    def __init__(self, family: str, spearman: float, df: float | None = None) -> None:
        check_family(family)
        self.name, self.spearman, self.df = family, spearman, df
        self.family = _family(family, abs(spearman), df)
        self._first, self._second = 1.0, -1.0 if spearman < 0 else 1.0

    @property
    def normal(self) -> bool:
        return isinstance(self.family, NormalPair)

    def swapped(self) -> "Pair":
        other = copy.copy(self)
        other._first, other._second = self._second, self._first
        return other

    def draw(self, x: Floats, w: Floats) -> Floats:
        return self._second * self.family.draw(self._first * x, self._second * w)

    def given(self, x: Floats, y: Floats) -> Floats:
        return self._second * self.family.given(self._first * x, self._second * y)

    def log_likelihood(self, x: Floats, y: Floats) -> float:
        with np.errstate(all="ignore"):
            total = self.family.log_density(ndtr(np.column_stack([self._first * x, self._second * y]))).sum()
        return float(total) if np.isfinite(total) else -np.inf


def check_family(family: Any) -> None:
    if not isinstance(family, str) or family not in FAMILIES:
        raise PlflabError(f"There is no copula family {family!r}; {suggest(family, FAMILIES)}")


@lru_cache(maxsize=64)
def _family(name: str, spearman: float, df: float | None) -> Family:
    # Every family has the same two ends, except that uncorrelated t variables still share their extremes.
    if spearman < 1e-6:
        return Student(0.0, df) if name == "t" else NormalPair(0.0)
    if spearman == 1:
        return NormalPair(1.0)
    if spearman > STRONGEST and name != "normal":
        raise PlflabError(
            f"The {name} copula cannot have a rank correlation of ±{spearman:g}; "
            f"give at most {STRONGEST}, or exactly 1."
        )
    return FAMILIES[name].of(spearman, df)


def from_t(t: Floats, df: float) -> Floats:
    return -np.sign(t) * ndtri(np.maximum(scipy.special.stdtr(df, -np.abs(t)), 1e-300))


def from_log(log_rank: Floats) -> Floats:
    return ndtri_exp(np.clip(log_rank, -690, -1e-300))


def _to_t(z: Floats, df: float) -> Floats:
    return -np.sign(z) * scipy.special.stdtrit(df, np.maximum(ndtr(-np.abs(z)), 1e-100))


def _score(rank: Floats) -> Floats:
    return ndtri(np.clip(rank, _EDGE, 1 - _EDGE))


def _log_expm1(x: Floats) -> Floats:
    return x + np.log(-np.expm1(-np.maximum(x, 1e-300)))


def _cell(rank: Floats) -> Any:
    return np.minimum((rank * _CELLS).astype(int), _CELLS - 1)


def _statsmodels() -> Any:
    from statsmodels.distributions.copula import api

    return api
