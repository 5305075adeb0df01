"""Setting the generators in each sample, from its loads and its stochastic generation."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._errors import PlflabError
from plflab._flow.convert import private_copy
from plflab._flow.grid import DEMAND_SIGN, NO_LIMIT
from plflab._flow.inputs import Inputs, check_column, checked_array
from plflab._networks.rows import chosen_rows, per_row
from plflab._types import AMBIENT, Floats, Ints, Net
from plflab._uncertainty.values import as_floats, brief


class Samples:
    """What a dispatch rule is given: many samples of the network, before their load flows.

    ``samples["load.p_mw"]`` is a new array of (samples, rows of that table), for any numeric column.
    """

    def __init__(self, net: Net, inputs: Inputs) -> None:
        self._net, self._inputs = net, inputs

    def __len__(self) -> int:
        return self._inputs.samples

    def __getitem__(self, column: str) -> Floats:
        if column == AMBIENT and column in self._inputs.layout.positions:
            return self._inputs.column(self._net, column)[0].copy()
        check_column(self._net, column)
        values = self._inputs.column(self._net, column)
        return np.broadcast_to(values, (len(values), len(self))).copy().T

    @property
    def net(self) -> Net:
        """A copy of the study's network."""
        return private_copy(self._net)

    @property
    def net_load_mw(self) -> Floats:
        """For each sample, the loads and storage less the static generators, of those in service."""
        total = np.zeros(len(self))
        for table, sign in DEMAND_SIGN.items():
            total += sign * self._power(table).sum(axis=0)
        return total

    def _running(self, table: str) -> Floats:
        """1 or 0, as (rows, samples or 1)."""
        buses = self._net.bus.index.get_indexer(self._net[table].bus)
        on = self._inputs.column(self._net, "bus.in_service")[buses]
        return on * self._inputs.column(self._net, f"{table}.in_service")

    def _power(self, table: str) -> Floats:
        scaling = self._inputs.column(self._net, f"{table}.scaling") * self._running(table)
        return self._inputs.column(self._net, f"{table}.p_mw") * scaling


Rule: TypeAlias = Callable[[Samples], Mapping[str, ArrayLike]]


class ProRata:
    """All units run at the same fraction of their capacity (Papaefthymiou 2007, algorithm 6.1).

    The fraction is the net load over their total capacity, kept between ``minimum`` and 1. The slack takes
    the losses, and what the units cannot supply or shed. Other generators count against the load.

    Parameters
    ----------
    minimum
        The lowest output, as a fraction of capacity.
    capacity_mw
        One number, a list in the order of the units, or a Series by row label; by default ``max_p_mw``.
    rows
        The units, as labels of ``net.gen``; by default all that are neither a slack nor set by an input.
    """

    def __init__(self, minimum: float = 0.1, *, capacity_mw: Any = None, rows: Any = None) -> None:
        fraction = as_floats(minimum, "minimum")
        if fraction.ndim or not 0 <= fraction <= 1:
            raise PlflabError(f"minimum is {brief(minimum)}; give a fraction from 0 to 1 (10 % is 0.1).")
        self._minimum, self._capacity, self._rows = float(fraction), capacity_mw, rows

    def __call__(self, samples: Samples) -> dict[str, Floats]:
        units = self._units(samples._net.gen, samples._inputs.layout.positions.get("gen.p_mw", np.arange(0)))
        running = samples._running("gen")[units]
        capacity = np.where(running, self._capacities(samples, units, running), 0.0)
        net_load = samples.net_load_mw - np.delete(samples._power("gen"), units, axis=0).sum(axis=0)
        total = capacity.sum(axis=0)
        fraction = np.clip(net_load / np.where(total > 0, total, 1), self._minimum, 1)
        power, scaling = samples["gen.p_mw"], samples["gen.scaling"][:, units]
        power[:, units] = (fraction * capacity).T / np.where(scaling == 0, 1, scaling)
        return {"gen.p_mw": power}

    def _units(self, gen: pd.DataFrame, uncertain: Ints) -> Ints:
        free = ~gen.slack.to_numpy(bool)
        free[uncertain] = False
        units = np.flatnonzero(free) if self._rows is None else chosen_rows(self._rows, gen.index, "gen")
        for unit in units[~free[units]][:1]:
            raise PlflabError(
                f"gen {gen.index[unit]} is a slack or is set by an input, so it cannot be dispatched; "
                "leave it out of rows=."
            )
        if not units.size:
            raise PlflabError("ProRata has no unit to dispatch; add one to net.gen, or leave dispatch= out.")
        return units

    def _capacities(self, samples: Samples, units: Ints, running: Floats) -> Floats:
        gen = samples._net.gen
        if self._capacity is not None:
            capacity = per_row(self._capacity, gen.index[units], "capacity_mw")[:, None]
        elif "max_p_mw" in gen:
            capacity = samples._inputs.column(samples._net, "gen.max_p_mw")[units]
        else:
            capacity = np.full((units.size, 1), np.nan)
        for unit in np.flatnonzero((~((capacity >= 0) & (capacity < NO_LIMIT)) & (running > 0)).any(axis=1))[
            :1
        ]:
            raise PlflabError(
                f"gen {gen.index[units[unit]]} has the capacity {capacity[unit].min():g} MW; "
                "set its max_p_mw, or give ProRata capacity_mw=."
            )
        return capacity * (samples._inputs.column(samples._net, "gen.scaling")[units] != 0)

    def __repr__(self) -> str:
        return f"ProRata(minimum={self._minimum:g})"


def dispatched(rule: Rule, net: Net, inputs: Inputs) -> dict[str, tuple[Ints, Floats]]:
    """The columns that a rule sets, each as its row positions and (rows, samples)."""
    answer = rule(Samples(net, inputs))
    if not isinstance(answer, Mapping):
        raise PlflabError(
            f"The dispatch rule returned {brief(answer)}; return a dict such as {{'gen.p_mw': array}}."
        )
    columns = {}
    for column in sorted(answer):
        try:
            array = checked_array(net, column, answer[column])
        except PlflabError as error:
            raise PlflabError(f"In the dispatch rule's answer: {error}") from None
        if len(array) != inputs.samples:
            raise PlflabError(
                f"The dispatch rule returned {column} for {len(array)} samples, but was given "
                f"{inputs.samples}; return one row a sample."
            )
        columns[column] = np.arange(array.shape[1]), array.T
    return columns
