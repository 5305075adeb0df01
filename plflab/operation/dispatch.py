"""Setting the generators in each sample, from its loads and its stochastic generation."""

from __future__ import annotations

import copy
import weakref
from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import topology

from plflab._core.rows import chosen_rows, per_row
from plflab._core.types import SHARED, Bools, Floats, Ints, Net
from plflab._core.values import as_floats, short_repr
from plflab.errors import PlflabError
from plflab.powerflow._model.grid import DEMAND_SIGN, NO_LIMIT, power_columns
from plflab.powerflow._model.own_copy import private_copy
from plflab.powerflow.batch import table_of
from plflab.powerflow.inputs import Inputs, check_column, checked_array

NET_LOAD = DEMAND_SIGN | dict.fromkeys(("motor", "ward", "xward"), 1.0)

# By the id of a study's private network, which never changes. The search takes as long as 400 load flows.
_ENERGISED: dict[int, Bools] = {}


class Samples:
    """What a dispatch rule is given: many samples of the network, before their load flows.

    ``samples["load.p_mw"]`` is a new array of (samples, rows of that table), for any numeric column.
    """

    def __init__(self, net: Net, inputs: Inputs) -> None:
        self._net, self._inputs = net, inputs

    def __len__(self) -> int:
        return self._inputs.samples

    def __getitem__(self, column: str) -> Floats:
        if column in SHARED and column in self._inputs.layout.positions:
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
        """For each sample, what is consumed less what static generators supply, at nominal voltage.

        Storage, motors, wards and asymmetric elements count. What is off, or cut off from a slack, does not.
        """
        total = np.zeros(len(self))
        for table, sign in NET_LOAD.items():
            if len(self._net[table]):
                total += sign * self._power(table).sum(axis=0)
        return total

    def _net_load(self, meters: Bools) -> Floats:
        """The same for some sets of buses, from (sets, buses) to (sets, samples)."""
        total = np.zeros((len(meters), len(self)))
        for table, sign in NET_LOAD.items():
            if len(frame := self._net[table]):
                total += sign * meters[:, self._net.bus.index.get_indexer(frame.bus)] @ self._power(table)
        return total

    def _running(self, table: str) -> Floats:
        """1 or 0, as (rows, samples or 1)."""
        buses = self._net.bus.index.get_indexer(self._net[table].bus)
        return self._energised[buses] * self._inputs.column(self._net, f"{table}.in_service")

    def _power(self, table: str) -> Floats:
        def column(name: str) -> Floats:
            return self._inputs.column(self._net, f"{table}.{name}")

        if table.endswith("ward"):
            power = column("ps_mw") + column("pz_mw")
        elif table == "motor":
            share = column("loading_percent") / column("efficiency_percent")
            power = column("pn_mech_mw") * share * column("scaling")
        else:
            phases = (self._inputs.column(self._net, name) for name in power_columns(table, "p"))
            power = reduce(np.add, phases) * column("scaling")
        if table != "gen" and (unknown := np.isnan(power).any(axis=1)).any():
            fault = f"{table} {self._net[table].index[unknown][0]} has the power nan MW"
            raise PlflabError(f"{fault}, so the net load is unknown; give it a number.")
        return np.where(self._running(table), power, 0.0)

    @cached_property
    def _energised(self) -> Bools:
        """Whether a slack reaches each bus, as (buses, samples or 1)."""
        net, inputs = self._net, self._inputs
        switches = [
            column
            for column in inputs.layout.positions
            if column.endswith((".in_service", ".closed")) and table_of(column) not in NET_LOAD
        ]
        if not switches:
            if id(net) not in _ENERGISED:
                _ENERGISED[id(net)] = _reached(net)[:, None]
                weakref.finalize(net, _ENERGISED.pop, id(net))
            return _ENERGISED[id(net)]
        states = {column: inputs.column(net, column) != 0 for column in switches}
        _, first, kind = np.unique(
            np.vstack(list(states.values())), axis=1, return_index=True, return_inverse=True
        )
        found = np.empty((len(net.bus), first.size), bool)
        for number, sample in enumerate(first):
            switched = copy.copy(net)
            for column, state in states.items():
                table, name = column.split(".")
                switched[table] = switched[table].assign(**{name: state[:, sample]})
            found[:, number] = _reached(switched)
        return found[:, kind.ravel()]


def _reached(net: Net) -> Bools:
    graph = topology.create_nxgraph(net, include_dclines=False)
    cut_off = topology.unsupplied_buses(net, graph)
    return np.asarray(net.bus.in_service.to_numpy(bool) & ~net.bus.index.isin(cut_off))


Rule: TypeAlias = Callable[[Samples], Mapping[str, ArrayLike]]


def pro_rata(net_load: Floats, capacity: Floats, minimum: float) -> Floats:
    """Algorithm 6.1, steps 2 and 3: C_c = w C_c^M, where w = L_N / Σ C_c^M is kept from ``minimum`` to 1.

    The net load L_N of step 1 has one value for each sample. The capacities C_c^M have a row for each unit.
    """
    total = capacity.sum(axis=0)
    return np.clip(net_load / np.where(total > 0, total, 1), minimum, 1) * capacity


class ProRata:
    """A dispatch in which all units run at the same fraction of their capacity.

    In each sample::

        1. L_N = loads - stochastic generation            the net load
        2. C_T = Σ C_c^M                                  the units' capacity, without the slack
        3. C_c = w C_c^M, with w = L_N / C_T              and w kept between minimum and 1

    Generators that are not dispatched count against the load. The slack takes the losses, and what the units
    cannot supply or shed. Steps 2 and 3 are the function ``plflab.operation.dispatch.pro_rata``.

    Parameters
    ----------
    minimum : float, default 0.1
        The lowest output of a unit, as a fraction of its capacity from 0 to 1.
    capacity_mw : float, list or pandas.Series, optional
        The capacities C_c^M in MW: one number, a list in the order of the units, or a Series by row label.
        By default they are the generators' ``max_p_mw``.
    rows : list, optional
        The units, as labels of ``net.gen``. By default they are all generators that are neither a slack nor
        set by an input.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Algorithm 6.1.

    Examples
    --------
    Two units of 300 MW and 270 MW share a mean load of 315 MW.

    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net), dispatch=plflab.ProRata())
    >>> study.solve()["res_gen.p_mw"].round()
    array([[166., 149.]])
    """

    def __init__(
        self, minimum: float = 0.1, *, capacity_mw: ArrayLike | None = None, rows: ArrayLike | None = None
    ) -> None:
        fraction = as_floats(minimum, "minimum")
        if fraction.ndim or not 0 <= fraction <= 1:
            raise PlflabError(f"minimum is {short_repr(minimum)}; give a fraction from 0 to 1 (10 % is 0.1).")
        self._minimum, self._capacity, self._rows = float(fraction), capacity_mw, rows

    def __call__(self, samples: Samples) -> dict[str, Floats]:
        units = self._units(samples._net.gen, samples._inputs.layout.positions.get("gen.p_mw", np.arange(0)))
        running = samples._running("gen")[units]
        capacity = np.where(running, self._capacities(samples, units, running), 0.0)
        others = ~samples._net.gen.slack.to_numpy(bool)  # a slack's p_mw is only a first guess
        others[units] = False
        net_load = samples.net_load_mw - samples._power("gen")[others].sum(axis=0)
        power, scaling = samples["gen.p_mw"], samples["gen.scaling"][:, units]
        power[np.isnan(power) & ~samples._running("gen").any(axis=1)] = 0
        power[:, units] = pro_rata(net_load, capacity, self._minimum).T / np.where(scaling == 0, 1, scaling)
        return {"gen.p_mw": power}

    def _units(self, gen: pd.DataFrame, uncertain: Ints) -> Ints:
        free = ~gen.slack.to_numpy(bool)
        free[uncertain] = False
        units = np.flatnonzero(free) if self._rows is None else chosen_rows(self._rows, gen.index, "gen")
        if (taken := units[~free[units]]).size:
            raise PlflabError(
                f"gen {gen.index[taken[0]]} is a slack or is set by an input, so it cannot be dispatched; "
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
        unusable = ~((capacity >= 0) & (capacity < NO_LIMIT)) & (running > 0)
        if unusable.any():
            unit = unusable.any(axis=1).argmax()
            raise PlflabError(
                f"gen {gen.index[units[unit]]} has the capacity {capacity[unit].min():g} MW; "
                "set its max_p_mw, or give ProRata capacity_mw=."
            )
        return capacity * (samples._inputs.column(samples._net, "gen.scaling")[units] != 0)

    def __repr__(self) -> str:
        return f"ProRata(minimum={self._minimum:g}{keywords(capacity_mw=self._capacity, rows=self._rows)})"


def keywords(**settings: Any) -> str:
    """The settings that were given, for the repr by which a result records its rules."""
    return "".join(f", {name}={short_repr(value)}" for name, value in settings.items() if value is not None)


def dispatched(rule: Rule, net: Net, inputs: Inputs) -> dict[str, tuple[Ints, Floats]]:
    """The columns that a rule sets, each as its row positions and (rows, samples)."""
    answer = rule(Samples(net, inputs))
    if not isinstance(answer, Mapping):
        raise PlflabError(
            f"The dispatch rule returned {short_repr(answer)}; return a dict such as {{'gen.p_mw': array}}."
        )
    columns = {}
    for column in sorted(answer, key=str):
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
