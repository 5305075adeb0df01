"""The lines that samples take out or open, which power-grid-model does by its batch updates."""

import numpy as np

from plflab._core.types import Bools, Ints, Net
from plflab.powerflow._model.changeable import changes_nodes
from plflab.powerflow._model.checks import switched_off
from plflab.powerflow.inputs import Inputs, Layout


class Switching:
    """A line has three contacts: the switches at its from end and its to end, and its ``in_service``."""

    def __init__(self, net: Net, layout: Layout) -> None:
        self._layout = layout
        self._line, self._contact = np.full(layout.size, -1), np.full(layout.size, 2)
        self._columns = [each for each in ("line.in_service", "switch.closed") if each in layout.positions]
        if "line.in_service" in self._columns:
            self._line[layout.rows("line.in_service")] = layout.positions["line.in_service"]
        if "switch.closed" in self._columns:
            rows, place = layout.positions["switch.closed"], layout.rows("switch.closed")
            switch = net.switch.iloc[rows]
            at_line = (switch.et == "l").to_numpy() & ~changes_nodes(net, "switch.closed")[rows]
            self._line[place] = np.where(at_line, net.line.index.get_indexer(switch.element), -1)
            self._contact[place] = net.line.to_bus.reindex(switch.element).to_numpy() == switch.bus.to_numpy()
        self.cells: Bools = self._line >= 0

    def opened(self, inputs: Inputs) -> tuple[Ints, Ints, Ints]:
        """The contact, the line and the sample of each cell that is 0."""
        found = [np.zeros((3, 0), np.int64)]
        for column in self._columns:
            place = self._layout.rows(column)
            cell, sample = switched_off(column, inputs.values[place], inputs.samples)
            found.append(np.array([self._contact[place][cell], self._line[place][cell], sample]))
        contact, line, sample = np.hstack(found)
        return contact[line >= 0], line[line >= 0], sample[line >= 0]

    def contacts(self, inputs: Inputs, lines: Ints) -> Bools:
        """Whether each is closed, as (3, lines, samples). The lines are sorted."""
        closed = np.ones((3, lines.size, inputs.samples), bool)
        if lines.size:
            contact, line, sample = self.opened(inputs)
            known = np.isin(line, lines)
            closed[contact[known], np.searchsorted(lines, line[known]), sample[known]] = False
        return closed


def grouped(cells: np.ndarray) -> list[Ints]:
    """The samples that have the same column of ``cells``, which is (cells, samples)."""
    cells = cells[(cells != cells[:, :1]).any(axis=1)]
    if not cells.size:
        return [np.arange(cells.shape[1])] if cells.shape[1] else []
    if cells.dtype == bool:
        cells = np.packbits(cells, axis=0)
    order = np.lexsort(cells)
    return np.split(order, 1 + np.flatnonzero((cells[:, order[1:]] != cells[:, order[:-1]]).any(axis=0)))
