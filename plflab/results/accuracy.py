"""How far one result's distributions are from another's (Prusty 2019, section 4.4.1)."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from plflab._core.types import Floats
from plflab._core.values import variable_names
from plflab.errors import PlflabError
from plflab.results.distributions import Distributions

if TYPE_CHECKING:
    from plflab.results.result import Result

_POINTS = 100  # eq. 4.24 shrinks as this grows, so it is kept at the thesis's value
_FINE_POINTS = 400
THREE_PHASE = tuple(
    f"res_{name.format(phase)}"
    for name in ("bus_3ph.vm_{}_pu", "line_3ph.p_{}_from_mw", "trafo_3ph.p_{}_hv_mw")
    for phase in "abc"
)
_USUAL = (
    "res_bus.vm_pu",
    "res_bus.va_degree",
    "res_line.p_from_mw",
    "res_line.q_from_mvar",
    "res_trafo.p_hv_mw",
    "res_trafo.q_hv_mvar",
    *THREE_PHASE,
)


class _Landmarks(NamedTuple):
    """All that the measures need of a reference's variable."""

    x: Floats
    above: Floats
    mean: Floats
    std: Floats  # NaN where the row does not vary


# Reading and sorting a long run takes far longer than a method does, so each reference is read once.
_KNOWN: "WeakKeyDictionary[Result, dict[str, _Landmarks]]" = WeakKeyDictionary()


def accuracy(
    result: "Result", reference: "Result", variables: str | Iterable[str] | None = None
) -> pd.DataFrame:
    """The errors of a result against a reference, for each row of each variable.

    The default variables are the voltages, angles and branch flows. Rows that do not vary in the
    reference have NaN.

    Returns
    -------
    ``armse_percent``
        Eq. 4.24, on 100 evenly spaced points from the reference's 0.1 % to its 99.9 % quantile.
    ``std_error_percent``
        Eq. 4.25.
    ``kolmogorov``
        The largest gap between the two CDFs, on 400 quantiles of the reference.
    ``mean_error_in_stds``
        The gap between the means, in standard deviations of the reference.
    """
    if not (hasattr(result, "_of") and hasattr(reference, "_of")):
        raise PlflabError("accuracy compares two results; give it what Study.run returns.")
    tables = {}
    for variable in chosen_variables(variables, reference.variables):
        index = reference._index(variable)
        if not result._index(variable).equals(index):
            raise PlflabError(f"The two results have different rows of {variable}; run both on one network.")
        known = _KNOWN.setdefault(reference, {})
        if variable not in known:
            known[variable] = _landmarks(reference._of(variable))
        columns = _errors(result._of(variable), known[variable])
        tables[variable] = pd.DataFrame({"name": reference._names(variable), **columns}, index)
    return pd.concat(tables, names=["variable", "row"])


def chosen_variables(
    given: str | Iterable[str] | None, available: Iterable[str], usual: Iterable[str] = _USUAL
) -> list[str]:
    if given is None:
        given = [name for name in usual if name in available]
    chosen = variable_names(given)
    if not chosen:
        raise PlflabError("No variable is given; name some, such as 'res_bus.vm_pu'.")
    return chosen


def varies(distribution: Distributions) -> np.ndarray:
    """Whether a row's spread is more than the solver's tolerance leaves in a constant."""
    return distribution.std() > 1e-6 * np.maximum(np.nanmax(abs(distribution.mean()), initial=0), 1e-3)


def _landmarks(reference: Distributions) -> _Landmarks:
    mean = reference.mean()
    levels = np.r_[0.001, (np.arange(_FINE_POINTS) + 0.5) / _FINE_POINTS, 0.999]
    quantiles = reference.quantile(np.tile(levels, (mean.size, 1)))
    x = np.hstack([np.linspace(quantiles[:, 0], quantiles[:, -1], _POINTS, axis=1), quantiles])
    return _Landmarks(x, reference.above(x), mean, np.where(varies(reference), reference.std(), np.nan))


def _errors(found: Distributions, reference: _Landmarks) -> dict[str, Floats]:
    even, fine = np.split(abs(found.above(reference.x) - reference.above), [_POINTS], axis=1)
    std = reference.std
    return {
        "armse_percent": 100 * np.sqrt((even**2).sum(axis=1)) / _POINTS + 0 * std,
        "std_error_percent": 100 * abs(found.std() - std) / std,
        "kolmogorov": np.maximum(even.max(axis=1), fine.max(axis=1)) + 0 * std,
        "mean_error_in_stds": abs(found.mean() - reference.mean) / std,
    }
