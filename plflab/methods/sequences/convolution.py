"""Dependent discrete convolution, the rival of the hybrid methods in Prusty (2019), section 4.4.4.

Every input is a sequence, the normal ones too, and they are added one at a time.
"""

from __future__ import annotations

from plflab._core.types import Seed
from plflab._core.values import seed_or_new
from plflab.errors import warn
from plflab.methods.linearised.propagation import linearised
from plflab.methods.options import Model
from plflab.methods.running import method
from plflab.methods.sequences.sums import (
    Points,
    SequenceSum,
    Step,
    checked_grid,
    dependent_groups,
    one_by_one,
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
    model: Model = "modified",
    seed: Seed = None,
) -> Result:
    """``step`` is ΔS in the result's unit, and ``points`` about how many steps span each row instead."""
    problem = study._problem
    grid, seed = checked_grid(step, points), seed_or_new(seed)
    if (count := len(problem.wiring.names)) > _MANY_INPUTS:
        warn(
            f"Adding {count} inputs one at a time can take seconds for each row of a result; "
            "'ccsot' is far quicker."
        )
    # The normal inputs are summed apart. Added one by one to a skewed sum, each would take on its shape.
    groups = [
        [one_by_one(problem, part) for part in parts if len(part)] for parts in dependent_groups(problem)
    ]
    propagate = SequenceSum(problem, groups, seed, **grid)
    return linearised("convolution", problem, propagate, model=model, seed=seed, **grid)
