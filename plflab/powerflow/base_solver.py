"""What every solver offers, so that no caller needs to know which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from plflab._core.types import Bools, Floats, Net
from plflab.powerflow.batch import Batch, is_dead
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.options import Options


class Solver(ABC):
    """Solves any number of batches that vary the same cells of one network, around one central sample."""

    name: str  # as a result records it
    floats_per_bus: int  # about how many a solved sample holds in memory
    slow = False  # whether samples need models of their own, so that callers should ask for few
    has_jacobian = False  # whether it offers ``tangent``
    has_derivative = True  # whether its results follow a small change of the inputs

    def __init__(self, net: Net, centre: Inputs, options: Options) -> None:
        self.net, self.centre, self.options = net, centre, options

    @abstractmethod
    def solve(self, inputs: Inputs) -> Batch:
        """The load flows of these samples. One without a solution is flagged, and is no error."""

    def settled(self, inputs: Inputs) -> tuple[Callable[[str], Floats], Bools]:
        """Where controllers leave a column of taps or steps, as (rows, samples), and which are solved."""
        batch = self.solve(inputs)
        return batch._setting, batch.converged

    def tangent(self, inputs: Inputs, traditional: bool) -> tuple[Batch, Floats]:
        """The linearised load flows around the first sample. Only a solver that ``has_jacobian`` has them."""
        raise TypeError(f"{type(self).__name__} has no Jacobian")

    def dead_buses(self, batch: Batch) -> Bools:
        """The buses that are energised in no sample."""
        return np.asarray(is_dead(batch).all(axis=1))

    def centre_has_solution(self) -> bool:
        return bool(self.solve(self.centre.one(0)).converged[0])  # a copy, which a control may write into

    def advice(self) -> str:
        """What the user should look at when the central sample has no solution."""
        return "Check the powers and their units."


class WrappingSolver(Solver):
    """The base of a solver that calls another, as a control does. It takes over that one's name and costs."""

    def __init__(self, inner: Solver) -> None:
        super().__init__(inner.net, inner.centre, inner.options)
        self.inner = inner
        self.name, self.floats_per_bus, self.slow = inner.name, inner.floats_per_bus, inner.slow
        self.has_derivative = self.has_derivative and inner.has_derivative

    def dead_buses(self, batch: Batch) -> Bools:
        return self.inner.dead_buses(batch)

    def advice(self) -> str:
        return self.inner.advice()
