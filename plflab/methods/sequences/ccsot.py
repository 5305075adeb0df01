"""The two methods that add probability sequences: CCSOT, and the plain convolution that it improves on."""

from __future__ import annotations

import numpy as np

from plflab._core.types import Ints, Seed
from plflab._core.values import seed_or_new
from plflab.errors import warn
from plflab.methods.linearised.propagation import Linearisation
from plflab.methods.options import SensitivityModel
from plflab.methods.running import method
from plflab.methods.sequences.operations import TabulatedCdf
from plflab.methods.sequences.sums import (
    Points,
    SequenceSum,
    Step,
    Summand,
    checked_grid,
    discretise,
    separate_inputs,
)
from plflab.results.result import Result
from plflab.study.study import Study
from plflab.uncertainty.marginals import Normal

_MANY_INPUTS = 250


@method
def ccsot(
    study: Study,
    *,
    step: Step | None = None,
    points: Points | None = None,
    model: SensitivityModel = "modified",
    seed: Seed = None,
) -> Result:
    """Combined cumulant and sequence operation theory (CCSOT), for results with several modes.

    A result of the linearised load flow has a discrete, a Gaussian and a non-Gaussian part::

        Y = Y_D ± Y_G ± Y_NG ± Y_0                                        (4.7)

    Y_G is normal, so two cumulants describe it, however many inputs it has. It and each of the other inputs
    become a sequence of probabilities on a grid of step ΔS. The sum u of two sequences a and b is::

        u(i) = Σ CD(i_a, i_b) a(i_a) b(i_b),   over all i_a + i_b = i     (4.17)

    CD is the density of the Gaussian copula (eqs 4.18 and 4.23), and is 1 for independent terms. Unlike the
    thesis, this implementation integrates CD over each pair of cells, and allows negative values.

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
    PhD thesis, sections 4.3.3 and 4.3.5.

    Kang, C., Xia, Q. and Xiang, N. (2002). Sequence operation theory and its application in power system
    reliability evaluation.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> load = plflab.Input("load.p_mw", 0, distribution=plflab.Discrete([80, 100], [0.3, 0.7]))
    >>> study = plflab.Study(net, [load])
    >>> result = plflab.methods.ccsot(study, step=0.5)  # in MW
    >>> float(result.prob_above("res_ext_grid.p_mw", 72)[0].round(2))  # when the load is at 100 MW
    0.7
    """
    problem, grid, seed = study._problem, checked_grid(step, points), seed_or_new(seed)
    groups, only_gaussian = [], []
    for non_gaussian, gaussian, discrete in separate_inputs(problem):  # eq. 4.7
        if len(non_gaussian) or len(discrete):
            y_ng, y_d = discretise(problem, non_gaussian), discretise(problem, discrete)  # steps (i), (iii)
            groups.append([y_ng, gaussian_sum(gaussian), y_d])  # step (iv)
        else:
            only_gaussian.append(gaussian)
    if only_gaussian:
        groups.append([gaussian_sum(np.concatenate(only_gaussian))])
    add_sequences = SequenceSum(problem, groups, seed, **grid)  # steps (ii) and (v), by eq. 4.17
    return Linearisation(problem, model).result("ccsot", [add_sequences], seed=seed, **grid)


def gaussian_sum(inputs: Ints) -> list[Summand]:
    """Y_G of eq. 4.7 as one term. It is normal, with the cumulants ``C_1 = K μ`` and ``C_2 = K Σ Kᵀ``."""
    return [Summand(inputs, TabulatedCdf(Normal(0, 1)))] if len(inputs) else []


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
