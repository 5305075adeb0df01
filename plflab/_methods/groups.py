"""The inputs, split into groups that are independent of each other."""

import numpy as np
import scipy

from plflab._core.types import Ints
from plflab.uncertainty.joint import GaussianJoint


def independent_groups(joint: GaussianJoint) -> list[Ints]:
    """The positions of each group's inputs. Constants are in none."""
    varying = np.flatnonzero([not marginal.constant and marginal.std > 0 for marginal in joint.marginals])
    linked = joint.score_correlation[np.ix_(varying, varying)] != 0
    count, labels = scipy.sparse.csgraph.connected_components(scipy.sparse.csr_array(linked), directed=False)
    return [varying[labels == label] for label in range(count)]
