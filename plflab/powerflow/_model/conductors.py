"""The series impedances that heat up, and the constants of their heat balance.

A conductor's state is its resistance as a multiple k of the reference value. With θ = reference + constant,
eq. 3.1 of Prusty (2019) is k = (T + constant) / θ, and the heat balance of eqs 3.2 to 3.6 becomes

    k = (ambient + constant) / θ + gain · k · |I|²,
    gain = rated rise / ((worst ambient + rated rise + constant) · I_rated²).

So no finite k can carry a current with gain · |I|² ≥ 1: that is thermal runaway.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from plflab._core.types import Bools, Complexes, Floats, Ints, Net
from plflab.io.networks.ratings import is_rated, rated_ka
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.thermal import HEATED, MELTING_C, Thermal, ambient_c, parameters

WINDINGS = ("hv", "mv", "lv")


@dataclass(frozen=True)
class Series:
    """The series element of every branch of pandapower's model, in per unit."""

    rows: dict[str, slice]  # of each table; a three-winding transformer has one branch for each winding
    live: Bools
    from_node: Ints
    to_node: Ints
    impedance: Complexes
    per_factor: Complexes  # how far the impedance moves when the resistance of the metal doubles
    inverse_tap: Complexes  # the voltage across the impedance is inverse_tap * V_from - V_to
    base_ka: Floats  # on the "to" side, where the impedance is


@dataclass(frozen=True)
class Conductors:
    """The branches in service that have a rating and a resistance."""

    thermal: Thermal
    table: np.ndarray
    row: Ints  # position in that table
    winding: Ints  # 0, except in a three-winding transformer
    branch: Ints
    series: Series
    gain: Floats
    constant_c: Floats
    span_c: Floats  # θ

    @property
    def size(self) -> int:
        return self.branch.size

    @property
    def melting(self) -> Floats:
        return (MELTING_C + self.constant_c) / self.span_c

    def ambient_c(self, net: Net, inputs: Inputs) -> Floats:
        """As (conductors, samples)."""
        air = np.empty((self.size, inputs.samples))
        for table in HEATED:
            here = self.table == table
            air[here] = ambient_c(net, self.thermal, inputs, table)[self.row[here]]
        return air

    def coupling(self, at_from_end: bool) -> sparse.csr_array:
        """From the conductors' series currents to the current that enters this end of every branch."""
        weight = self.series.inverse_tap[self.branch].conj() if at_from_end else np.full(self.size, -1 + 0j)
        return sparse.csr_array(
            (weight, (self.branch, np.arange(self.size))), (self.series.live.size, self.size)
        )

    def factors(self, net: Net, k: Floats, table: str, winding: int = 0) -> Floats:
        """From k as (conductors, samples) to that of a table's rows. What does not heat up has 1."""
        here = (self.table == table) & (self.winding == winding)
        whole = np.ones((len(net[table]), k.shape[1]))
        whole[self.row[here]] = k[here]
        return whole

    def line_resistance(self, net: Net, temperature_c: Floats) -> Floats:
        """Eq. 3.1, in ohm per km."""
        own = parameters(net, self.thermal, "line").assign(ohm=net.line.r_ohm_per_km)
        ohm, reference, constant = own[["ohm", "reference_c", "constant_c"]].to_numpy(float).T[:, :, None]
        return ohm * ((temperature_c + constant) / (reference + constant))

    def temperature_c(self, net: Net, inputs: Inputs, k: Floats, table: str, winding: int = 0) -> Floats:
        """Of a table's rows. With no loss a branch is at the ambient, with no rating at its reference."""
        reference = parameters(net, self.thermal, table)[["reference_c"]].to_numpy()
        idle = np.where(is_rated(net, table)[:, None], ambient_c(net, self.thermal, inputs, table), reference)
        whole = np.array(np.broadcast_to(idle, (len(reference), k.shape[1])))
        here = (self.table == table) & (self.winding == winding)
        whole[self.row[here]] = k[here] * self.span_c[here, None] - self.constant_c[here, None]
        return whole


def find_conductors(net: Net, thermal: Thermal, series: Series) -> Conductors:
    parts = []
    for table in HEATED:
        rows = np.arange(len(net[table]))
        # The sides on which the model has its impedances
        for winding, side in enumerate(WINDINGS if table == "trafo3w" else ["lv"]):
            branch = series.rows.get(table, slice(0, 0)).start + winding * rows.size + rows
            part = parameters(net, thermal, table).assign(
                table=table, row=rows, winding=winding, branch=branch
            )
            part["rated"] = rated_ka(net, table, side) / series.base_ka[branch]
            parts.append(part[is_rated(net, table) & series.live[branch] & (series.per_factor[branch] != 0)])
    found = pd.concat(parts)
    gain = found.rated_rise_c / (
        (found.worst_ambient_c + found.rated_rise_c + found.constant_c) * found.rated**2
    )
    return Conductors(
        thermal=thermal,
        table=found.table.to_numpy(),
        row=found.row.to_numpy(np.int64),
        winding=found.winding.to_numpy(np.int64),
        branch=found.branch.to_numpy(np.int64),
        series=series,
        gain=gain.to_numpy(float),
        constant_c=found.constant_c.to_numpy(float),
        span_c=(found.reference_c + found.constant_c).to_numpy(float),
    )
