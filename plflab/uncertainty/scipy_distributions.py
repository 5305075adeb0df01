"""Reading scipy's distributions, the classic ones (``stats.norm``) and the new (``stats.Normal``)."""

from typing import Any

import numpy as np
import scipy

from plflab._core.values import as_floats, short_repr
from plflab.errors import PlflabError
from plflab.uncertainty.marginals import Continuous, Marginal, Normal, Steps, scipy_moments

_NEGLIGIBLE = 1e-30
_WIDEST_REACH = 2**19


def is_scipy_distribution(given: Any) -> bool:
    """Whether this is a univariate distribution, or a family of them."""
    return hasattr(given, "support") and (hasattr(given, "ppf") or hasattr(given, "icdf"))


def from_scipy(distribution: Any) -> Marginal:
    if isinstance(distribution, type):
        raise PlflabError(
            f"{distribution.__name__} is a family of distributions; "
            "call it with its parameters, as in stats.Normal(mu=39, sigma=4)."
        )
    return _classic(distribution) if hasattr(distribution, "ppf") else _new_style(distribution)


def _classic(distribution: Any) -> Marginal:
    family = getattr(distribution, "dist", distribution)
    # Histograms and tables of values are complete without parameters, and stats.norm is not meant to be.
    if distribution is family and (family.numargs or getattr(scipy.stats, family.name, None) is family):
        raise PlflabError(
            f"stats.{family.name} is a family of distributions; "
            "call it with its parameters, as in stats.norm(39, 4)."
        )
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    given = dict(zip([*shapes, "loc", "scale"], getattr(distribution, "args", ()), strict=False))
    given |= getattr(distribution, "kwds", {})
    label = f"{family.name}({', '.join(f'{key}={value}' for key, value in given.items())})"
    parameters = given.get("loc", 0), given.get("scale", 1), *(given[shape] for shape in shapes)
    loc, scale, *_ = (as_floats(each, f"The parameters of {label}") for each in parameters)
    normal = type(family) is type(scipy.stats.norm)
    standard = -np.inf if normal else family.support(*parameters[2:])[0]
    if loc.ndim or scale.ndim or np.ndim(standard):
        raise _several(label)
    if not (np.isfinite(loc) and 0 <= scale < np.inf):
        raise PlflabError(
            f"{label} is not a distribution; give a finite loc and a finite scale of 0 or more."
        )
    if family.name == "lognorm" and given["s"] == 0:
        return Steps.at(float(loc + scale))
    if np.isnan(standard):
        raise PlflabError(
            f"{label} is not a distribution; see scipy.stats.{family.name} for the range of {family.shapes}."
        )
    if scale == 0:
        return Steps.at(float(loc))
    if normal:
        return Normal(float(loc), float(scale))
    if hasattr(family, "xk"):
        return Steps(family.xk + loc, family.pk)
    if isinstance(family, scipy.stats.rv_discrete):
        # Tabulated without its shift, because a shift such as 0.1 rounds values off the lattice.
        return _lattice(family(*parameters[2:]), float(loc), distribution, label)
    return Continuous(distribution, label)


def _new_style(distribution: Any) -> Marginal:
    lowest = distribution.support()[0]
    if np.ndim(lowest):
        raise _several(short_repr(distribution))
    if np.isnan(lowest):
        # scipy has overwritten the parameters with NaN, so a zero spread cannot be told from a mistake.
        raise PlflabError(
            f"{short_repr(distribution)} was given a parameter outside its range; correct it, "
            "or for a spread of zero give the constant itself or stats.norm(value, 0)."
        )
    if isinstance(distribution, scipy.stats.Normal):
        return Normal(distribution.mu, distribution.sigma)
    # scipy does not export the base class of its new discrete distributions.
    if any(base.__name__ == "DiscreteDistribution" for base in type(distribution).__mro__):
        return _lattice(distribution, 0.0, distribution, short_repr(distribution))
    return Continuous(distribution, short_repr(distribution))


def _lattice(unshifted: Any, shift: float, distribution: Any, label: str) -> Marginal:
    """A marginal on the whole numbers, tabulated outwards from the median until no probability is left."""
    lowest, highest = unshifted.support()
    median = np.round(unshifted.median())
    moments = scipy_moments(distribution)
    reach = 32
    while True:
        values = np.arange(max(lowest, median - reach), min(highest, median + reach) + 1, dtype=float)
        probabilities = unshifted.pmf(values)
        whole = abs(probabilities.sum() - 1) < 1e-8
        at_open_ends = probabilities[[0, -1]] * [values[0] > lowest, values[-1] < highest]
        if whole and (at_open_ends.max() < _NEGLIGIBLE or reach == _WIDEST_REACH):
            return Steps(values + shift, probabilities, moments)
        if reach == _WIDEST_REACH:
            break
        reach *= 4
    if np.isinf(moments[1]):
        raise PlflabError(
            f"{label} has a tail too long to tabulate; cut it off and give it as plflab.Discrete."
        )
    # On a million values and more, ties are too rare to matter.
    return Continuous(distribution, label)


def _several(label: str) -> PlflabError:
    return PlflabError(
        f"{' '.join(label.split())[:80]} has arrays for parameters; "
        "give each input its own distribution, with one number for each parameter."
    )
