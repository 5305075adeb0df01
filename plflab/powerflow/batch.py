"""The load flows of many samples of one network."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from plflab._core.types import SHARED, Bools, Floats, Net
from plflab.errors import PlflabError, suggest
from plflab.powerflow.inputs import STEPS, Inputs


class Batch:
    """The load flows of many samples, as ``solve_batch`` and ``Study.solve`` return them.

    ``batch["res_bus.vm_pu"]`` is a new array of (samples, rows of that table). It is NaN for the samples that
    have no solution. A result column is computed when you ask for it. ``batch["load.p_mw"]`` gives an input
    back, for every sample. With ``run_control=True``, ``batch["trafo.tap_pos"]`` is where the controllers
    ended. ``len(batch)`` is the number of samples.

    Attributes
    ----------
    converged : numpy.ndarray of bool
        For each sample, whether it has a solution.
    variables : tuple of str
        The names of all result columns.

    Examples
    --------
    The second sample has ten times the load, which the network cannot carry.

    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> batch = plflab.solve_batch(net, {"load.scaling": [[1, 1, 1], [10, 10, 10], [1, 1, 1.1]]})
    >>> batch.converged
    array([ True, False,  True])
    >>> batch["res_bus.vm_pu"].min(axis=1).round(2)
    array([0.96,  nan, 0.95])
    """

    def __init__(
        self,
        net: Net,
        inputs: Inputs,
        converged: Bools,
        variables: Iterable[str],
        column: Callable[[str], Floats],
    ) -> None:
        converged.flags.writeable = False
        self.converged = converged
        self.variables = tuple(variables)
        self._net, self._inputs, self._column = net, inputs, column

    def __len__(self) -> int:
        return self._inputs.samples

    def __contains__(self, variable: object) -> bool:
        return variable in self.variables or variable in self._inputs.layout.positions

    def __iter__(self) -> Iterator[str]:
        return iter(self.variables)

    def __getitem__(self, variable: str) -> Floats:
        is_controlled = variable in self.variables and variable.endswith(STEPS)
        if variable in self._inputs.layout.positions and not is_controlled:
            values = self._inputs.column(self._net, variable)
            return (values[0] if variable in SHARED else values.T).copy()
        if variable not in self.variables:
            known = [*self.variables, *self._inputs.layout.positions]
            raise PlflabError(f"There is no result {variable!r}; {suggest(variable, known)}")
        values = self._column(variable)
        values[:, ~self.converged] = float("nan")
        return values.T

    def frame(self, variable: str) -> pd.DataFrame:
        """Return ``batch[variable]`` as a DataFrame with the network's row labels.

        Parameters
        ----------
        variable : str
            A result column such as ``"res_bus.vm_pu"``, or an input such as ``"load.p_mw"``.

        Returns
        -------
        pandas.DataFrame
            A row for each sample, and a column for each row of that table.

        Examples
        --------
        >>> import plflab
        >>> batch = plflab.solve_batch(plflab.load_network("case9"), {"load.scaling": [[1, 1, 1], [1, 2, 1]]})
        >>> batch.frame("res_load.p_mw")
                   0      1      2
        sample
        0       90.0  100.0  125.0
        1       90.0  200.0  125.0
        """
        values = self[variable]
        labels = [variable] if variable in SHARED else self._net[table_of(variable)].index
        return pd.DataFrame(values, columns=labels).rename_axis("sample")

    def _setting(self, column: str) -> Floats:
        """An input column as the controllers left it, as (rows, samples)."""
        return self._column(column) if column in self.variables else self._inputs.column(self._net, column)

    def _only(self, solved: Bools) -> Batch:
        """The same batch, in which the other samples count as having no solution."""
        return Batch(self._net, self._inputs, self.converged & solved, self.variables, self._column)

    def _with(self, columns: Mapping[str, Callable[[str], Floats]]) -> Batch:
        """The same batch, in which other functions give these result columns."""
        column = partial(_either, columns, self._column)
        return Batch(self._net, self._inputs, self.converged, sorted({*self.variables, *columns}), column)

    def __repr__(self) -> str:
        return f"<Batch of {len(self):,} samples, {len(self) - self.converged.sum():,} without a solution>"


def _either(
    own: Mapping[str, Callable[[str], Floats]], other: Callable[[str], Floats], variable: str
) -> Floats:
    return own.get(variable, other)(variable)


def table_of(variable: str) -> str:
    """The element table whose rows a result or input column has: "bus" for "res_bus.vm_pu"."""
    return variable.removeprefix("res_").split(".")[0].removesuffix("_3ph")


def counterpart(variable: str, available: Container[str]) -> str:
    """A balanced result column, or its namesake if the results have three phases."""
    return variable if variable in available else variable.replace(".", "_3ph.", 1)


def is_dead(batch: Batch) -> Bools:
    """Where a bus has no voltage in any of its phases, as (buses, samples). A failed sample has none."""
    return np.asarray(
        np.isnan(batch["res_bus.vm_pu" if "res_bus.vm_pu" in batch else "res_bus_3ph.vm_max_pu"].T)
    )


def beside(x: Floats, usual: Floats, variable: str) -> Floats:
    """An angle's threshold, moved by 360° if needed: 179° becomes -181° for an angle usually near -180°."""
    if not variable.endswith("_degree"):
        return x
    return np.where((abs(x - usual) > 270) & (abs(x) < 180), x - 360 * np.sign(x), x)


def wrapped(change: Floats, variable: str) -> Floats:
    """The change of an angle, wrapped to ±180°. The change of any other variable is returned as it is."""
    return change - 360 * np.round(change / 360) if variable.endswith("_degree") else change
