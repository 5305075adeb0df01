"""The series impedances that heat up, and the constants of their heat balance.

A conductor's state is k, its resistance as a multiple of the reference value. ``heat_balance`` derives the
balance that k meets: k = k_amb + gain · k · |I|².
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from plflab._core.types import Bools, Complexes, Floats, Ints, Net
from plflab.io.networks.ratings import is_rated, rated_ka
from plflab.powerflow import heat_balance
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.thermal import HEATED, MELTING_C, Thermal, ambient_c, parameters

WINDINGS = ("hv", "mv", "lv")

# The results that the thermal model adds, each with its table and the windings of which the hottest counts
THERMAL_COLUMNS = {
    "res_line.r_ohm_per_km": ("line", [0]),
    "res_line.temperature_degree_celsius": ("line", [0]),
    "res_trafo.temperature_degree_celsius": ("trafo", [0]),
    "res_trafo3w.temperature_degree_celsius": ("trafo3w", [0, 1, 2]),
    **{f"res_trafo3w.temperature_{side}_degree_celsius": ("trafo3w", [n]) for n, side in enumerate(WINDINGS)},
}


@dataclass(frozen=True)
class SeriesImpedances:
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
    series: SeriesImpedances
    gain: Floats
    reference_c: Floats
    constant_c: Floats
    table: np.ndarray
    row: Ints  # position in that table
    winding: Ints  # 0, except in a three-winding transformer
    branch: Ints

    @property
    def size(self) -> int:
        return self.branch.size

    @property
    def melting(self) -> Floats:
        return self.ratio_at(MELTING_C)

    def ratio_at(self, temperature_c: Floats | float) -> Floats:
        """Each conductor's k at this temperature."""
        return heat_balance.resistance_ratio(temperature_c, self.reference_c, self.constant_c)

    def ambient_c(self, net: Net, inputs: Inputs) -> Floats:
        """As (conductors, samples)."""
        air = np.empty((self.size, inputs.samples))
        for table in HEATED:
            here = self.table == table
            air[here] = ambient_c(net, self.thermal, inputs, table)[self.row[here]]
        return air

    def gains(self, net: Net, inputs: Inputs) -> Floats:
        """At the samples' own ratings, as (conductors, samples). It is 0 where one is not positive."""
        ratio = np.ones((self.size, inputs.samples))
        for column in ("line.max_i_ka", "line.df", "trafo.df"):
            here = self.table == column.partition(".")[0]
            own, now = (each.column(net, column)[self.row[here]] for each in (Inputs.nothing(), inputs))
            ratio[here] *= own / np.where(now > 0, now, np.inf)
        return self.gain[:, None] * ratio**2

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

    def column(self, net: Net, inputs: Inputs, k: Floats, variable: str) -> Floats:
        """One of the ``THERMAL_COLUMNS``, as (rows, samples)."""
        table, windings = THERMAL_COLUMNS[variable]
        hottest = np.maximum.reduce([self._temperature_c(net, inputs, k, table, each) for each in windings])
        if variable != "res_line.r_ohm_per_km":
            return hottest
        own = parameters(net, self.thermal, "line").assign(ohm=net.line.r_ohm_per_km)
        ohm, reference, constant = own[["ohm", "reference_c", "constant_c"]].to_numpy(float).T[:, :, None]
        return ohm * heat_balance.resistance_ratio(hottest, reference, constant)

    def _temperature_c(self, net: Net, inputs: Inputs, k: Floats, table: str, winding: int) -> Floats:
        """Of a table's rows. With no loss a branch is at the ambient, with no rating at its reference."""
        reference = parameters(net, self.thermal, table)[["reference_c"]].to_numpy()
        idle = np.where(is_rated(net, table)[:, None], ambient_c(net, self.thermal, inputs, table), reference)
        whole = np.array(np.broadcast_to(idle, (len(reference), k.shape[1])))
        here = (self.table == table) & (self.winding == winding)
        metal = self.reference_c[here, None], self.constant_c[here, None]
        whole[self.row[here]] = heat_balance.temperature(k[here], *metal)
        return whole


def find_conductors(net: Net, thermal: Thermal, series: SeriesImpedances) -> Conductors:
    parts = []
    for table in HEATED:
        rows = np.arange(len(net[table]))
        # The sides on which the model has its impedances
        for winding, side in enumerate(WINDINGS if table == "trafo3w" else ["lv"]):
            branch = series.rows.get(table, slice(0, 0)).start + winding * rows.size + rows
            part = parameters(net, thermal, table).assign(table=table, row=rows, winding=winding)
            part = part.assign(branch=branch, rated=rated_ka(net, table, side) / series.base_ka[branch])
            parts.append(part[is_rated(net, table) & series.live[branch] & (series.per_factor[branch] != 0)])
    found = pd.concat(parts)
    numbers = found[["reference_c", "constant_c", "rated_rise_c", "worst_ambient_c", "rated"]]
    reference, constant, rise, worst, rated = np.ascontiguousarray(numbers.to_numpy(float).T)
    gain = heat_balance.thermal_resistance(rise, rated, heat_balance.hot_resistance(worst, rise, constant))
    places = (found[name].to_numpy(np.int64) for name in ("row", "winding", "branch"))
    return Conductors(thermal, series, gain, reference, constant, found.table.to_numpy(), *places)
