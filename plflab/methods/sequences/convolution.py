"""Dependent discrete convolution, the rival of the hybrid methods in Prusty (2019), section 4.4.4."""

from __future__ import annotations

from plflab._core.types import Seed
from plflab._core.values import seed_or_new
from plflab.errors import warn
from plflab.methods.linearised.propagation import Linearisation
from plflab.methods.options import SensitivityModel
from plflab.methods.running import method
from plflab.methods.sequences.sums import (
    Points,
    SequenceSum,
    Step,
    checked_grid,
    discretise,
    separate_inputs,
)
from plflab.results.result import Result
from plflab.study.study import Study

_MANY_INPUTS = 250


@method
def convolution(
    study: Study,
    *,
    step: Step | None = None,
    points: Points | None = None,
    model: SensitivityModel = "modified",
    seed: Seed = None,
) -> Result:
    """Dependent discrete convolution: add the distributions of the inputs one at a time, on a grid.

    The linearised load flow makes each result a sum of terms, one for each input. Every term becomes a
    sequence of probabilities on a grid of step ΔS. The sum u of two sequences a and b is::

        u(i) = Σ CD(i_a, i_b) a(i_a) b(i_b),   over all i_a + i_b = i     (4.17)

    CD is the density of the Gaussian copula (eqs 4.18 and 4.23), and is 1 for independent terms. The time
    grows with the number of inputs. ``ccsot`` is faster, because it first merges the normal ones into one
    term.

    Parameters
    ----------
    study : Study
        The network and its uncertain inputs. Their variances must be finite, and their dependence
        a normal copula.
    step : float, optional
        The width ΔS of a cell, in the unit of the result variable that you ask for. By default, each row gets
        its own step, of at most 1/24 of its standard deviation.
    points : int, optional
        About how many cells span each row, from 2 to 1,048,576. Give this or ``step``, not both.
    model : {"modified", "traditional"}, default "modified"
        In the modified model, the generators hold their voltage. In the traditional one, they hold their
        reactive power.
    seed : int or numpy.random.Generator, optional
        Fixes the draws in which ``risk`` counts whether any element breaks a limit.
        By default a new seed is drawn. ``result.settings`` records it.

    Returns
    -------
    Result
        Its ``diagnostics`` give each row's ``step``, its ``heaviest_cell``, and in ``grid_std_error_percent``
        how much the grid widens it. Means and standard deviations are those of the linear model at any step.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic generations.
    PhD thesis, sections 4.3.3 and 4.4.4.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> result = plflab.methods.convolution(study, points=200)
    >>> float(result.quantile("res_ext_grid.p_mw", 0.95)[0].round())  # in MW
    87.0
    """
    problem, grid, seed = study._problem, checked_grid(step, points), seed_or_new(seed)
    if (count := len(problem.wiring.names)) > _MANY_INPUTS:
        warn(
            f"Adding {count} inputs one at a time can take seconds for each row of a result; "
            "'ccsot' is far quicker."
        )
    # The normal inputs are summed apart. Added one by one to a skewed sum, each would take on its shape.
    groups = [[discretise(problem, part) for part in parts] for parts in separate_inputs(problem)]
    add_sequences = SequenceSum(problem, groups, seed, **grid)  # eq. 4.17
    return Linearisation(problem, model).result("convolution", [add_sequences], seed=seed, **grid)
