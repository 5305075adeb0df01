"""The series impedances that heat up, and the constants of their heat balance.

A conductor's state is k, its resistance as a multiple of the reference value. ``heat_balance`` derives the
balance that k meets: k = k_amb + gain · k · |I|². For an overhead line, the last term and the sun's heat are
divided by the cooling H of ``powerflow/cooling.py``.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from plflab._core.types import WIND_SPEED, Bools, Complexes, Floats, Ints, Net
from plflab.io.networks.ratings import is_rated, rated_ka, rating
from plflab.powerflow import heat_balance
from plflab.powerflow.cooling import HOTTEST, Cooling
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.thermal import HEATED, MELTING_C, Thermal, ambient_c, is_read, parameters

WINDINGS = ("hv", "mv", "lv")

# The results that the thermal model adds, each with its table and the windings of which the hottest counts
THERMAL_COLUMNS = {
    "res_line.r_ohm_per_km": ("line", [0]),
    "res_line.temperature_degree_celsius": ("line", [0]),
    "res_trafo.temperature_degree_celsius": ("trafo", [0]),
    "res_trafo3w.temperature_degree_celsius": ("trafo3w", [0, 1, 2]),
    **{f"res_trafo3w.temperature_{side}_degree_celsius": ("trafo3w", [n]) for n, side in enumerate(WINDINGS)},
}
LINE_RATING = "res_line.rating_ka"


def thermal_columns(thermal: Thermal | None) -> list[str]:
    return [] if thermal is None else [*THERMAL_COLUMNS, *[LINE_RATING] * is_read(thermal, WIND_SPEED)]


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
    """The branches in service that have a rating and a resistance, or are overhead lines."""

    thermal: Thermal
    series: SeriesImpedances
    gain: Floats
    reference_c: Floats
    constant_c: Floats
    table: np.ndarray
    row: Ints  # position in that table
    winding: Ints  # 0, except in a three-winding transformer
    branch: Ints
    cooling: Cooling | None  # of all overhead lines, in service or not
    cooled: Ints  # each conductor's place among these, or -1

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
            here = (self.table == column.partition(".")[0]) & (self.cooled < 0)
            own, now = (each.column(net, column)[self.row[here]] for each in (Inputs.nothing(), inputs))
            ratio[here] *= own / np.where(now > 0, now, np.inf)
        return self.gain[:, None] * ratio**2

    def steady_state(self, net: Net, inputs: Inputs, current: Floats) -> Floats:
        """Each conductor's k at these currents in per unit, in the weather of one sample."""
        air = self.ambient_c(net, inputs)
        k = heat_balance.steady_state(self.ratio_at(air[:, 0]), self.gain, current)
        if self.cooling is not None and (here := self.cooled >= 0).any():
            own, ka = self.cooling.only(self.cooled[here]), current * self.series.base_ka[self.branch]
            air[here] = own.temperature_c(ka[here, None], air[here], own.weather(net, inputs))
            k[here] = self.ratio_at(air[:, 0])[here]
        return k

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
        """One of the ``thermal_columns``, as (rows, samples)."""
        if variable == LINE_RATING:
            return self._rating_ka(net, inputs)
        table, windings = THERMAL_COLUMNS[variable]
        hottest = np.maximum.reduce([self._temperature_c(net, inputs, k, table, each) for each in windings])
        if variable != "res_line.r_ohm_per_km":
            return hottest
        own = parameters(net, self.thermal, "line").assign(ohm=net.line.r_ohm_per_km)
        ohm, reference, constant = own[["ohm", "reference_c", "constant_c"]].to_numpy(float).T[:, :, None]
        return ohm * heat_balance.resistance_ratio(hottest, reference, constant)

    def _rating_ka(self, net: Net, inputs: Inputs) -> Floats:
        """An overhead line has that of the weather, and any other its static one."""
        cooling = self.cooling
        assert cooling is not None
        static = rating(net, "line", column=partial(inputs.column, net))
        whole = np.where(is_rated(net, "line")[:, None], static, np.full(inputs.samples, np.nan))
        limit = cooling.lines[["max_temperature_c"]].to_numpy()
        if HOTTEST in net.line:
            limit = np.where(np.isnan(own := inputs.column(net, f"line.{HOTTEST}")[cooling.rows]), limit, own)
        air = ambient_c(net, self.thermal, inputs, "line")[cooling.rows]
        whole[cooling.rows] = cooling.rating_ka(limit, air, cooling.weather(net, inputs))
        return whole

    def _temperature_c(self, net: Net, inputs: Inputs, k: Floats, table: str, winding: int) -> Floats:
        """Of a table's rows. With no loss a branch is at the ambient, with no rating at its reference."""
        own, air = parameters(net, self.thermal, table), ambient_c(net, self.thermal, inputs, table)
        idle = np.where(own[["heats"]], air, own[["reference_c"]])
        whole = np.array(np.broadcast_to(idle, (len(own), k.shape[1])))
        here = (self.table == table) & (self.winding == winding)
        if table == "line" and self.cooling is not None:
            off = self.cooling.only(np.setdiff1d(np.arange(len(self.cooling.lines)), self.cooled))
            if off.rows.size:  # the sun warms a line without current too
                whole[off.rows] = off.temperature_c(np.zeros(1), air[off.rows], off.weather(net, inputs))
        metal = self.reference_c[here, None], self.constant_c[here, None]
        whole[self.row[here]] = heat_balance.temperature(k[here], *metal)
        return whole


def find_conductors(net: Net, thermal: Thermal, series: SeriesImpedances) -> Conductors:
    parts, cooling = [], thermal._cooling(net)
    for table in HEATED:
        rows = np.arange(len(net[table]))
        # The sides on which the model has its impedances
        for winding, side in enumerate(WINDINGS if table == "trafo3w" else ["lv"]):
            branch = series.rows.get(table, slice(0, 0)).start + winding * rows.size + rows
            part = parameters(net, thermal, table).assign(table=table, row=rows, winding=winding)
            part = part.assign(branch=branch, rated=rated_ka(net, table, side) / series.base_ka[branch])
            overhead = pd.Index(cooling.rows if cooling and table == "line" else []).get_indexer(rows)
            heats = (part.heats & (series.per_factor[branch] != 0)) | (overhead >= 0)
            parts.append(part.assign(cooled=overhead)[heats & series.live[branch]])
    found = pd.concat(parts)
    numbers = found[["reference_c", "constant_c", "rated_rise_c", "worst_ambient_c", "rated"]]
    reference, constant, rise, worst, rated = np.ascontiguousarray(numbers.to_numpy(float).T)
    row, winding, branch, cooled = (
        found[name].to_numpy(np.int64) for name in ("row", "winding", "branch", "cooled")
    )
    rated[cooled >= 0] = 1.0  # they need none
    gain = heat_balance.thermal_resistance(rise, rated, heat_balance.hot_resistance(worst, rise, constant))
    if cooling is not None:
        gain[cooled >= 0] = cooling.only(cooled[cooled >= 0]).gain(series.base_ka[branch[cooled >= 0]])
    return Conductors(
        thermal,
        series,
        gain,
        reference,
        constant,
        found.table.to_numpy(),
        row,
        winding,
        branch,
        cooling,
        cooled,
    )
