"""Differences between values of a result variable."""

import numpy as np

from plflab._flow.batch import wrapped
from plflab._types import Floats


def gaps(model: Floats, exact: Floats, variable: str) -> Floats:
    """A model's values less the load flows'. A row that is cut off counts as zero.

    So it is an error to be wrong about when a row is cut off, and none to be right.
    """
    return wrapped(np.where(np.isfinite(model), model, 0) - np.where(np.isfinite(exact), exact, 0), variable)
