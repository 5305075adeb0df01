"""Batteries: the rule that asks for their power, and the energy that limits it from step to step."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from plflab._core.compiling import compiled
from plflab._core.rows import chosen_rows, per_row
from plflab._core.types import Bools, Floats, Ints, Net
from plflab._core.values import as_floats, is_real, short_repr
from plflab.errors import PlflabError, first_few, suggest, warn
from plflab.operation.dispatch import NET_LOAD, keywords

POWER, CHARGE = "storage.p_mw", "res_storage.soc_percent"
COLUMNS = ["min_e_mwh", "max_e_mwh", "min_p_mw", "max_p_mw", "soc_percent", "scaling"]  # that a rule reads
_RULES = ("self-consumption", "peak-shaving")

Function: TypeAlias = Callable[[pd.Timestamp, Floats, Floats], ArrayLike]


class Storage:
    """The rule by which the batteries of ``net.storage`` charge and discharge in a time series.

    A battery's power P is positive when it charges. Over a step of Δt hours its energy E changes by::

        ΔE = η_charge P Δt    if P > 0
        ΔE = P Δt / η_discharge    if P < 0

    The rule asks for a power. The battery gives as much of it as keeps P from ``min_p_mw`` to ``max_p_mw``,
    and E from ``min_e_mwh`` to ``max_e_mwh``. If only one of the two powers is set, it holds in both
    directions. Each path starts at ``soc_percent``, or with an empty battery if that is not set.

    A rule watches the net load D: consumption minus static generation, without the losses and without these
    batteries. It does not see the load flow. Batteries that watch the same buses act in the
    order of ``rows``.

    Parameters
    ----------
    rule : {"self-consumption", "peak-shaving"} or callable, default "self-consumption"
        ``"self-consumption"`` asks for P = -D. ``"peak-shaving"`` holds D + P from ``below_mw`` to
        ``above_mw``. Within that range it gets ready for the next peak: it fills the battery if only
        ``above_mw`` is given, empties it if only ``below_mw`` is, and keeps it half full if both are.
        A function is called in each step as ``rule(time, net_load_mw, soc_percent)``, and returns P. P and
        the last two are arrays of (paths, batteries), with as many paths at once as memory allows.
    above_mw, below_mw : float, optional
        For peak shaving, the highest and the lowest net load. An export of at most 3 MW is ``below_mw=-3``.
    rows : list, optional
        The batteries, as labels of ``net.storage``. By default all of them.
    buses : list, optional
        The buses whose net load is watched, such as those of one feeder. By default each battery watches its
        own bus for self-consumption, and otherwise the whole network.
    charge_efficiency, discharge_efficiency : float, list or pandas.Series, default 0.95
        The η above, each above 0 and up to 1: one number, or one for each battery.

    Examples
    --------
    >>> import pandas as pd
    >>> import pandapower as pp
    >>> import plflab
    >>> net = plflab.load_network("case9")  # its load is 315 MW
    >>> _ = pp.create_storage(net, 8, p_mw=0, max_e_mwh=60, max_p_mw=50, soc_percent=100)
    >>> load = {"load.scaling": pd.Series([1, 1.2, 1.2, 1], pd.date_range("2025-01-06", periods=4, freq="h"))}
    >>> result = plflab.run_timeseries(net, load, storage=plflab.Storage("peak-shaving", above_mw=340))
    >>> result.values("res_storage.p_mw")[0].round().tolist()  # it is empty before the peak has ended
    [0.0, -38.0, -19.0, 25.0]
    """

    def __init__(
        self,
        rule: Literal["self-consumption", "peak-shaving"] | Function = "self-consumption",
        *,
        above_mw: float | None = None,
        below_mw: float | None = None,
        rows: ArrayLike | None = None,
        buses: ArrayLike | None = None,
        charge_efficiency: ArrayLike = 0.95,
        discharge_efficiency: ArrayLike = 0.95,
    ) -> None:
        if not (callable(rule) or (isinstance(rule, str) and rule in _RULES)):
            raise PlflabError(f"There is no storage rule {short_repr(rule)}; {suggest(rule, _RULES)}")
        if callable(rule):
            _check_arguments(rule)
        self._levels = {"above_mw": above_mw, "below_mw": below_mw}
        for name, level in self._levels.items():
            if level is not None and rule != "peak-shaving":
                raise PlflabError(f"{name} is for the rule 'peak-shaving'; choose that, or leave it out.")
            if level is not None and not is_real(level):
                raise PlflabError(f"{name} is {short_repr(level)}; give one number, in MW.")
        if rule == "peak-shaving" and above_mw is None and below_mw is None:
            raise PlflabError("Peak shaving needs a level; give above_mw= for load, or below_mw= for export.")
        if above_mw is not None and below_mw is not None and below_mw > above_mw:
            raise PlflabError(f"below_mw is {below_mw:g}, which is more than above_mw; swap them.")
        self._rule, self._rows, self._buses = rule, rows, buses
        self._efficiencies = {
            "charge_efficiency": charge_efficiency,
            "discharge_efficiency": discharge_efficiency,
        }
        for name, given in self._efficiencies.items():
            if not ((values := as_floats(given, name)) > 0).all() or (values > 1).any():
                raise PlflabError(f"{name} is {short_repr(given)}; give a fraction, such as 0.95 for 95 %.")

    def _on(self, net: Net) -> Batteries:
        index = net.storage.index
        rows = np.arange(len(index)) if self._rows is None else chosen_rows(self._rows, index, "storage")
        if not rows.size:
            raise PlflabError("The storage rule has no battery; add one with pandapower.create_storage.")
        frame = net.storage.iloc[rows].reindex(columns=COLUMNS).astype(float)
        frame = frame.fillna({"min_e_mwh": 0, "min_p_mw": -frame.max_p_mw, "max_p_mw": -frame.min_p_mw})
        least, most, lowest, highest, percent, scaling = frame.to_numpy().T
        start = np.where(np.isnan(percent), least, percent / 100 * most)
        faults = {
            "min_e_mwh max_e_mwh": (~((least >= 0) & (least <= most) & (most < np.inf)), "0 ≤ min ≤ max"),
            "min_p_mw max_p_mw": (
                ~((lowest < 0) & (highest > 0)) & (most > least),
                "a negative min_p_mw for discharging, and a positive max_p_mw for charging",
            ),
            "soc_percent min_e_mwh": (
                (start < least - 1e-12) | (percent > 100),
                "from the least energy to 100",
            ),
            "scaling": (scaling != 1, "1, since the rule sets the power itself"),
        }
        for columns, (wrong, remedy) in faults.items():
            if wrong.any():
                has = " and ".join(f"{name} = {frame[name][wrong].iloc[0]:g}" for name in columns.split())
                raise PlflabError(f"storage {frame.index[wrong][0]} has {has}; give {remedy}.")

        meters, meter = np.ones((1, len(net.bus)), bool), np.zeros(rows.size, np.int64)
        if self._buses is not None:
            meters = np.isin(np.arange(len(net.bus)), chosen_rows(self._buses, net.bus.index, "bus"))[None]
        elif self._rule == "self-consumption":
            node = _nodes(net)
            nodes, meter = np.unique(
                node[net.bus.index.get_indexer(net.storage.bus.iloc[rows])], return_inverse=True
            )
            meters = nodes[:, None] == node
        above, below = (0.0, 0.0) if self._rule == "self-consumption" else self._levels.values()
        rest = most if below is None else least if above is None else (least + most) / 2
        gains = [per_row(given, frame.index, name) for name, given in self._efficiencies.items()]
        sizes = np.nan_to_num(
            [least, most, lowest, highest, start.clip(least), rest], posinf=1e12, neginf=-1e12
        )
        levels = -np.inf if below is None else float(below), np.inf if above is None else float(above)
        function = self._rule if callable(self._rule) else None
        return Batteries(rows, meters, meter, sizes, np.array(gains), levels, function)

    def __repr__(self) -> str:
        rule = getattr(
            self._rule, "__name__", repr(self._rule) if isinstance(self._rule, str) else "function"
        )
        changed = {name: each for name, each in self._efficiencies.items() if not np.array_equal(each, 0.95)}
        return f"Storage({rule}{keywords(**self._levels, rows=self._rows, buses=self._buses, **changed)})"


@dataclass(frozen=True)
class Batteries:
    """A storage rule on the batteries of one network."""

    rows: Ints
    meters: Bools  # (meters, buses): the buses whose net load each one adds up
    meter: Ints  # the one that each battery watches
    sizes: Floats  # (6, batteries): least and most energy, lowest and highest power, first and resting energy
    efficiencies: Floats  # (2, batteries)
    levels: tuple[float, float]  # the lowest and the highest net load
    function: Function | None

    def scaled(self, factor: float) -> Batteries:
        return replace(self, sizes=factor * self.sizes)

    def run(
        self, times: pd.DatetimeIndex, hours: Floats, load: Floats, running: Bools
    ) -> tuple[Floats, Floats]:
        """The powers, and the states of charge in percent at the end of each step.

        ``load`` is (meters, paths, steps). ``running`` and the answers are (batteries, paths, steps).
        """
        power, energy = np.zeros((2, *running.shape))
        held = np.repeat(self.sizes[4, :, None], running.shape[1], axis=1)
        percent = 100 / np.where(self.sizes[1] > 0, self.sizes[1], np.inf)
        shared = self.meter, self.sizes, self.efficiencies, hours, running, held, power, energy
        if self.function is None:
            _advance(*shared, load.copy(), *self.levels, False, 0, len(hours))
        for step, time in enumerate(times if self.function else ()):
            power[:, :, step] = self._asked(time, load[self.meter, :, step].T, held.T * percent).T
            _advance(*shared, load, -np.inf, np.inf, True, step, step + 1)
        return power, energy * percent[:, None, None]

    def _asked(self, time: pd.Timestamp, load: Floats, charge: Floats) -> Floats:
        assert self.function is not None
        answer = as_floats(self.function(time, load, charge), "The storage rule's answer")
        # One value for each path could be taken for one for each battery.
        if answer.shape not in ((), load.shape) or np.isnan(answer).any():
            fault = "NaN" if answer.shape in ((), load.shape) else f"the shape {answer.shape}"
            raise PlflabError(
                f"The storage rule returned {fault} at {time}; return MW as one number, or with the shape "
                f"(paths, batteries), which is {load.shape} here."
            )
        return answer


def _check_arguments(rule: Function) -> None:
    try:
        with suppress(ValueError):  # some built-in functions do not tell
            inspect.signature(rule).bind(None, None, None)
    except TypeError:
        raise PlflabError(
            "The storage rule has other arguments; write rule(time, net_load_mw, soc_percent)."
        ) from None


def _nodes(net: Net) -> Ints:
    """A number for each bus, which those that closed couplers join have in common."""
    closed = net.switch[(net.switch.et == "b") & net.switch.closed]
    ends = [net.bus.index.get_indexer(closed[name]) for name in ("bus", "element")]
    graph = sparse.coo_array((np.ones(len(closed)), ends), (len(net.bus),) * 2)
    return np.asarray(sparse.csgraph.connected_components(graph, directed=False)[1])


def warn_of_idle_storage(net: Net, varying: Mapping[str, Ints], batteries: Batteries | None) -> None:
    """Of what a time series ignores in ``net.storage``. ``varying`` has the rows of each column that do."""
    units = net.storage
    steady = np.array((units.p_mw * units.scaling != 0) & units.in_service, bool)
    for column in {POWER, "storage.scaling"} & varying.keys():
        steady[varying[column]] = False
    if steady.any():
        warn(
            f"storage {first_few(units.index[steady])} keeps its p_mw in every step, and never gets full or "
            "empty; give it a profile, or a rule with storage=plflab.Storage()."
        )
    if batteries is not None and batteries.function is None:
        others = [net[table].bus for table in NET_LOAD if table != "storage"]
        has_power = net.bus.index.isin(np.concatenate([*others, np.delete(units.bus, batteries.rows)]))
        if (blind := ~(batteries.meters & has_power).any(axis=1)[batteries.meter]).any():
            warn(
                f"storage {first_few(units.index[batteries.rows[blind]])} watches buses without load or "
                "static generation, so its rule has nothing to follow; give Storage the buses= to watch."
            )
    ruled = units.iloc[[] if batteries is None else batteries.rows].filter(regex="efficiency|self.discharge")
    if len(unread := ruled.columns[ruled.notna().any()]):
        warn(
            f"The storage rule does not read {first_few(unread)} of net.storage; give Storage its "
            "charge_efficiency= and discharge_efficiency=, and drop these columns."
        )


@compiled()
def _advance(
    meter: Ints,
    sizes: Floats,
    efficiencies: Floats,
    hours: Floats,
    running: Bools,
    held: Floats,
    power: Floats,
    energy: Floats,
    load: Floats,
    below: float,
    above: float,
    is_asked: bool,
    start: int,
    stop: int,
) -> None:
    """Fill ``power`` and ``energy`` for some steps. If ``is_asked``, ``power`` has the wishes."""
    for unit in range(len(meter)):
        least, most, lowest, highest, _, rest = sizes[:, unit]
        charging, discharging = efficiencies[:, unit]
        for path in range(held.shape[1]):
            now, seen = held[unit, path], load[meter[unit], path]
            for step in range(start, stop):
                gain, loss = charging * hours[step], hours[step] / discharging  # MWh for each MW
                wish = power[unit, path, step] if is_asked else (rest - now) / (gain if rest > now else loss)
                wish = min(max(wish, below - seen[step]), above - seen[step])
                p = min(max(wish, lowest, (least - now) / loss), highest, (most - now) / gain)
                p = p + 0.0 if running[unit, path, step] else 0.0
                now = min(max(now + p * (gain if p > 0 else loss), least), most)
                power[unit, path, step], energy[unit, path, step] = p, now
                seen[step] += p
            held[unit, path] = now
