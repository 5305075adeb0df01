"""The flows of two-ports that a sample has changed, which replace those that the model's admittances give."""

from functools import cached_property

import numpy as np

from plflab._core.types import Complexes, Floats, Ints
from plflab.powerflow._model.grid import Ends, Grid, State
from plflab.powerflow._model.ports import Ports, at_ends


class ChangedFlows:
    """Each attribute has a column for each entry of the state's ``changes``, and a row for each end."""

    def __init__(self, grid: Grid, state: State, entries: Ints) -> None:
        assert state.changes is not None
        self._grid, self._state, self._variants = grid, state, state.changes.variants
        self.sample, self._variant = state.changes.sample[entries], state.changes.variant[entries]
        self.element = self._variants["element"][self._variant]
        self.node = self._variants["node"][self._variant].T

    @classmethod
    def at(cls, grid: Grid, state: State, ends: Ends) -> "ChangedFlows":
        """Only the entries that touch these ends."""
        assert state.changes is not None
        variants = state.changes.variants
        if ends.side is None:
            touches = np.isin(variants["node"], ends.node).any(axis=1)
        else:
            touches = np.isin(variants["element"], ends.branch)
        return cls(grid, state, np.flatnonzero(np.take(touches, state.changes.variant)))

    @cached_property
    def actual(self) -> tuple[Complexes, Complexes]:
        """The voltage at each end, which is 0 without supply, and the current that enters there."""
        return self._at_ends(self._variants)

    @property
    def more_power(self) -> Complexes:
        """How much more power leaves each node than through the model's own two-port."""
        modelled = self._at_ends(self._grid.ports[self._variants["element"]])[1]
        return np.asarray(self._node_voltage * (self.actual[1] - modelled).conj())

    @property
    def is_open(self) -> np.ndarray:
        return np.asarray(self._variants["open"][self._variant].T)

    @cached_property
    def _node_voltage(self) -> Complexes:
        array, n = self._state.array, self._grid.size
        voltage = array[n + self.node, self.sample] + 1j * array[2 * n + self.node, self.sample]
        return np.where(self.node < 0, 0, voltage)

    def _at_ends(self, ports: Ports) -> tuple[Complexes, Complexes]:
        k: Floats | None = None
        if self._grid.conductors is not None and self._grid.conductors.size:
            conductor = ports["conductor"][self._variant]
            k = np.where(conductor < 0, 1, self._state.resistance_factor[conductor, self.sample])
        with np.errstate(invalid="ignore", divide="ignore"):
            return at_ends(ports, self._variant, self._node_voltage, k)
