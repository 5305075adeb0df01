"""Combined cumulants and sequence operation theory (Prusty 2019, section 4.3.5).

A result variable is a sum of a Gaussian, a non-Gaussian and a discrete part (eq. 4.7). The Gaussian part is
normal, so two cumulants describe it however many inputs it has. Only the other inputs become sequences.
"""

from __future__ import annotations

import numpy as np

from plflab._core.types import Seed
from plflab._core.values import seed_or_new
from plflab.methods.linearised.propagation import linearised
from plflab.methods.options import Model
from plflab.methods.running import method
from plflab.methods.sequences.operations import Table
from plflab.methods.sequences.sums import (
    Group,
    Points,
    SequenceSum,
    Step,
    Term,
    checked_grid,
    dependent_groups,
    one_by_one,
)
from plflab.results.result import Result
from plflab.study.study import Study
from plflab.uncertainty.marginals import Normal


@method
def ccsot(
    study: Study,
    *,
    step: Step | None = None,
    points: Points | None = None,
    model: Model = "modified",
    seed: Seed = None,
) -> Result:
    """``step`` is ΔS in the result's unit, and ``points`` about how many steps span each row instead."""
    problem = study._problem
    grid, seed, normal = checked_grid(step, points), seed_or_new(seed), Table(Normal(0, 1))
    groups: list[Group] = []
    only_gaussian = []
    for non_gaussian, gaussian, discrete in dependent_groups(problem):
        if len(non_gaussian) or len(discrete):
            # Step (iii) makes a sequence of each of these inputs, and step (iv) one of all Gaussian ones.
            collapsed = [Term(gaussian, normal)] if len(gaussian) else []
            parts = one_by_one(problem, non_gaussian), collapsed, one_by_one(problem, discrete)
            groups.append([part for part in parts if part])
        else:
            only_gaussian.append(gaussian)
    if only_gaussian:
        groups.append([[Term(np.concatenate(only_gaussian), normal)]])
    propagate = SequenceSum(problem, groups, seed, **grid)
    return linearised("ccsot", problem, propagate, model=model, seed=seed, **grid)
