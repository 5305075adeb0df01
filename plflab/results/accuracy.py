"""How far one result's distributions are from another's (Prusty 2019, section 4.4.1)."""

from __future__ import annotations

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
_FLOWS = ("res_line.p_from_mw", "res_line.q_from_mvar", "res_trafo.p_hv_mw", "res_trafo.q_hv_mvar")
_USUAL = ("res_bus.vm_pu", "res_bus.va_degree", *_FLOWS, *THREE_PHASE)


class _Reference(NamedTuple):
    """All that the measures need of a reference's variable."""

    x: Floats
    above: Floats
    mean: Floats
    std: Floats  # NaN where the row does not vary


# Reading and sorting a long run takes far longer than a method does, so each reference is read once.
_KNOWN: WeakKeyDictionary[Result, dict[str, _Reference]] = WeakKeyDictionary()


def accuracy(result: Result, reference: Result, variables: str | Iterable[str] | None = None) -> pd.DataFrame:
    """Measure the errors of a result against a reference, for each row of each variable.

    With F the cumulative distribution functions at N = 100 points, and s the standard deviations::

        armse_percent     = 100 sqrt(Σ (F_reference - F)²) / N        (4.24)
        std_error_percent = 100 |s_reference - s| / s_reference       (4.25)

    The points are evenly spaced from the reference's 0.1 % quantile to its 99.9 % quantile.

    Parameters
    ----------
    result : Result
        The result to measure.
    reference : Result
        The result that is taken as true, usually a long Monte Carlo run on the same network.
    variables : str or list of str, optional
        What to measure. By default: the voltages, the angles and the branch flows.

    Returns
    -------
    pandas.DataFrame
        By variable and row: the ``name``, the two errors above, and two more. ``kolmogorov`` is the largest
        gap between the two CDFs, on 400 quantiles of the reference. ``mean_error_in_stds`` is the gap between
        the means, in standard deviations of the reference. A row that does not vary in the reference has NaN.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic generations.
    PhD thesis, National Institute of Technology Karnataka. Section 4.4.1, eqs 4.24 and 4.25.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> errors = plflab.accuracy(study.run("cumulant"), study.run(samples=2_000, seed=1), "res_bus.vm_pu")
    >>> print(errors.armse_percent.max() < 1)
    True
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
            known[variable] = _read_reference(reference._of(variable))
        columns = _errors(result._of(variable), known[variable])
        tables[variable] = pd.DataFrame({"name": reference._names(variable), **columns}, index)
    return pd.concat(tables, names=["variable", "row"])


def armse_percent(gaps: Floats) -> Floats:
    """The average root mean square error of each row, in percent (Prusty 2019).

    From the gaps between the two CDFs at N points, given as (rows, N)::

        ARMSE = sqrt(Σ (F_reference(x_i) - F(x_i))²) / N        (4.24)
    """
    return 100 * np.sqrt((gaps**2).sum(axis=1)) / gaps.shape[1]


def std_error_percent(std: Floats, reference: Floats) -> Floats:
    """The absolute error of each row's standard deviation, in percent (Prusty 2019).

    With the standard deviation of the reference as the true one::

        e = 100 |std_reference - std| / std_reference        (4.25)
    """
    return 100 * abs(std - reference) / reference


def chosen_variables(
    given: str | Iterable[str] | None, available: Iterable[str], usual: Iterable[str] = _USUAL
) -> list[str]:
    chosen = variable_names([name for name in usual if name in available] if given is None else given)
    if not chosen:
        raise PlflabError("No variable is given; name some, such as 'res_bus.vm_pu'.")
    return chosen


def varies(distribution: Distributions) -> np.ndarray:
    """Whether a row's spread is more than the solver's tolerance leaves in a constant."""
    return distribution.std() > 1e-6 * np.maximum(np.nanmax(abs(distribution.mean()), initial=0), 1e-3)


def _read_reference(reference: Distributions) -> _Reference:
    mean = reference.mean()
    levels = np.r_[0.001, (np.arange(_FINE_POINTS) + 0.5) / _FINE_POINTS, 0.999]
    quantiles = reference.quantile(np.tile(levels, (mean.size, 1)))
    x = np.hstack([np.linspace(quantiles[:, 0], quantiles[:, -1], _POINTS, axis=1), quantiles])
    return _Reference(x, reference.above(x), mean, np.where(varies(reference), reference.std(), np.nan))


def _errors(found: Distributions, reference: _Reference) -> dict[str, Floats]:
    even, fine = np.split(abs(found.above(reference.x) - reference.above), [_POINTS], axis=1)
    std = reference.std
    return {
        "armse_percent": armse_percent(even) + 0 * std,
        "std_error_percent": std_error_percent(found.std(), std),
        "kolmogorov": np.maximum(even.max(axis=1), fine.max(axis=1)) + 0 * std,
        "mean_error_in_stds": abs(found.mean() - reference.mean) / std,
    }
