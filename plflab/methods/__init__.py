"""The methods of probabilistic load flow. Each is a function from a study and options to a result.

``plflab.methods.cumulant(study, order=4)`` is the same as ``study.run("cumulant", order=4)``, and the
docstring of ``Study.run`` compares the methods. In Jupyter, ``plflab.methods.cumulant?`` shows a method's
equations and options, and ``plflab.methods.cumulant??`` shows its steps.
"""

from collections.abc import Callable

from plflab.methods.chaos.polynomial_chaos import polynomial_chaos
from plflab.methods.clustered.clustered_cumulant import clustered_cumulant
from plflab.methods.linearised.cumulant import cumulant
from plflab.methods.linearised.linear import linear
from plflab.methods.linearised.point_estimate import point_estimate
from plflab.methods.mixtures.ccgma import ccgma
from plflab.methods.rare_events.cross_entropy import cross_entropy
from plflab.methods.sampling.monte_carlo import monte_carlo
from plflab.methods.sequences.ccsot import ccsot, convolution
from plflab.results.result import Result

__all__ = [  # noqa: RUF022  (messages list the methods in this order)
    "monte_carlo",
    "linear",
    "point_estimate",
    "cumulant",
    "ccgma",
    "ccsot",
    "convolution",
    "clustered_cumulant",
    "polynomial_chaos",
    "cross_entropy",
]

# By the names that ``Study.run`` and study files take
METHODS: dict[str, Callable[..., Result]] = {name.replace("_", "-"): globals()[name] for name in __all__}


def __dir__() -> list[str]:
    """What Jupyter offers to complete."""
    return __all__
