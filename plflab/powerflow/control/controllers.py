"""pandapower's controllers, each taking the same steps as its original, but for many samples at once.

Arrays are (elements of the controller, samples). An element without a voltage keeps its setting.
"""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np
from pandapower import control
from pandapower.control.controller.DERController import DERController, QModels

from plflab._core.types import Bools, Floats, Ints, Net
from plflab.powerflow._model.convert import NotCompilable

VOLTAGE = "res_bus.vm_pu"
_CURVES = (
    *(QModels.QModelQVCurve, QModels.QModelCosphiPCurve, QModels.QModelCosphiVCurve),
    *(QModels.QModelCosphiP, QModels.QModelCosphiPQ, QModels.QModelCosphiSn, type(None)),
)


class Cells(Protocol):
    """The network's columns and the last load flow's results, in the samples that have not settled."""

    def get(self, column: str, rows: Ints) -> Floats: ...

    def set(self, column: str, rows: Ints, values: Floats) -> None: ...


class Controller(ABC):
    """``sets`` and ``reads`` have the positions of the rows of each input and result column."""

    sets: dict[str, Ints]
    reads: dict[str, Ints]

    def start(self, cells: Cells) -> None:  # noqa: B027
        """Before the first load flow."""

    @abstractmethod
    def step(self, cells: Cells, first: bool) -> Bools:
        """Move the settings of the samples that are off their target, and return which these are."""

    def at_stop(self, cells: Cells) -> Bools | None:
        """Which elements are off their target, and can move no further. None if there are no stops."""
        return None


def _positions(net: Net, table: str, labels: Any) -> Ints:
    if ((rows := net[table].index.get_indexer(np.atleast_1d(labels))) < 0).any() or not rows.size:
        raise NotCompilable(f"it names a row that net.{table} lacks")
    return np.asarray(rows)


def _column(values: Any) -> Floats:
    return np.asarray(values, float).reshape(-1, 1)


class _Taps(Controller):
    def __init__(self, net: Net, given: Any) -> None:
        self.table, self.rows = given.element, _positions(net, given.element, given.element_index)
        self.column, self.frame = f"{self.table}.tap_pos", net[self.table].iloc[self.rows]
        frame, buses = self.frame, self.frame[f"{given.side}_bus"]
        self.sets, self.reads = {self.column: self.rows}, {VOLTAGE: _positions(net, "bus", buses)}
        self.sources = np.flatnonzero(net.ext_grid.bus.isin(buses))
        self.holds = buses.to_numpy()[:, None] == net.ext_grid.bus.to_numpy()[self.sources]
        names = ["tap_min", "tap_max", "tap_neutral", "tap_step_percent"]
        self.lowest, self.highest, self.neutral, self.percent = frame[names].to_numpy(float).T[:, :, None]
        if frame[names[:2]].isna().any(axis=None) or not frame.tap_side.isin(["hv", "mv", "lv"]).all():
            raise NotCompilable("its transformer lacks a tap_side, tap_min or tap_max")
        flips = [frame.tap_side != "hv", np.full(len(frame), given.side == "hv"), self.percent[:, 0] < 0]
        flips.append(np.cos(np.radians(frame.tap_step_degree.to_numpy(float))) < 0)
        self.lowers = _column((-1.0) ** np.sum(flips, axis=0))  # +1 if a higher tap lowers the voltage

    def start(self, cells: Cells) -> None:
        tap = cells.get(self.column, self.rows)
        cells.set(self.column, self.rows, np.where(np.isnan(tap), self.neutral, tap))

    @abstractmethod
    def _wish(self, vm: Floats) -> tuple[Floats, Bools]:
        """The change of each tap that its voltage asks for, and whether the voltage is on target."""

    @abstractmethod
    def _moved(self, tap: Floats, wish: Floats) -> Floats: ...

    def _state(self, cells: Cells) -> tuple[Floats, Floats, Bools, Bools]:
        """The taps, their wishes, which are off target, and which are at the stop that they push against."""
        tap, vm = cells.get(self.column, self.rows), cells.get(VOLTAGE, self.reads[VOLTAGE])
        is_held = self.holds @ cells.get("ext_grid.in_service", self.sources) > 0
        works = ((cells.get(f"{self.table}.in_service", self.rows) != 0) & ~is_held).any(axis=0)
        wish, on_target = self._wish(vm)
        stopped = ((wish < 0) & (tap == self.lowest)) | ((wish > 0) & (tap == self.highest))
        return tap, np.nan_to_num(wish), works & ~on_target & ~np.isnan(vm), stopped

    def step(self, cells: Cells, first: bool) -> Bools:
        tap, wish, is_off, stopped = self._state(cells)
        moves = (is_off & ~stopped).any(axis=0)
        cells.set(self.column, self.rows, np.where(moves, self._moved(tap, wish), tap))
        return np.asarray(moves)

    def at_stop(self, cells: Cells) -> Bools:
        _, _, is_off, stopped = self._state(cells)
        return is_off & stopped


class DiscreteTaps(_Taps):
    """One step a round, until the voltage is inside its band."""

    def __init__(self, net: Net, given: Any) -> None:
        super().__init__(net, given)
        self.lower, self.upper = _column(given.vm_lower_pu), _column(given.vm_upper_pu)

    def _wish(self, vm: Floats) -> tuple[Floats, Bools]:
        return self.lowers * (1.0 * (vm > self.upper) - (vm < self.lower)), (self.lower < vm) & (
            vm < self.upper
        )

    def _moved(self, tap: Floats, wish: Floats) -> Floats:
        return np.asarray(tap + wish * np.where(wish < 0, tap > self.lowest, tap < self.highest))


class ContinuousTaps(_Taps):
    """As far as would remove the deviation if the voltage followed the ratio alone."""

    def __init__(self, net: Net, given: Any) -> None:
        super().__init__(net, given)
        self.target, self.tolerance = _column(given.vm_set_pu), _column(given.tol)
        far = "mv" if given.side == "mv" else "lv"
        rated, buses = self.frame[[f"vn_{far}_kv", "vn_hv_kv"]], self.frame[[f"{far}_bus", "hv_bus"]]
        off_nominal = rated.to_numpy(float) / [net.bus.vn_kv[each].to_numpy() for each in buses.to_numpy()]
        self.gain = 100 * self.lowers / self.percent / _column(off_nominal[:, 0] / off_nominal[:, 1])
        if not given.check_tap_bounds:
            self.lowest, self.highest = np.array(-np.inf), np.array(np.inf)

    def _wish(self, vm: Floats) -> tuple[Floats, Bools]:
        return (vm - self.target) * self.gain, abs(1 - self.target / vm) < self.tolerance

    def _moved(self, tap: Floats, wish: Floats) -> Floats:
        return np.clip(tap + wish, self.lowest, self.highest)


class ShuntSteps(Controller):
    """One increment a round, until the voltage is within the tolerance of its set-point."""

    def __init__(self, net: Net, given: Any) -> None:
        self.given, self.rows = given, _positions(net, "shunt", given.shunt_index)
        self.sets, self.reads = (
            {"shunt.step": self.rows},
            {VOLTAGE: _positions(net, "bus", given.controlled_bus)},
        )
        self.stops = (given.step_min, given.step_max) if given.check_step_bounds else (-np.inf, np.inf)

    def start(self, cells: Cells) -> None:
        if self.given.reset_at_init:
            cells.set("shunt.step", self.rows, np.zeros((1, 1)))

    def _state(self, cells: Cells) -> tuple[Floats, Bools, Bools]:
        """The next step, whether the voltage is off target, and whether the shunt is at that stop."""
        step, q = cells.get("shunt.step", self.rows), cells.get("shunt.q_mvar", self.rows)
        excess = cells.get(VOLTAGE, self.reads[VOLTAGE]) - self.given.vm_set_pu
        is_off = (abs(excess) >= self.given.tol) & (cells.get("shunt.in_service", self.rows) != 0)
        stopped = step == np.where((excess > 0) == (q >= 0), self.stops[1], self.stops[0])
        return np.clip(step + self.given.increment * np.sign(q * excess), *self.stops), is_off, stopped

    def step(self, cells: Cells, first: bool) -> Bools:
        wanted, is_off, stopped = self._state(cells)
        moves = is_off & ~stopped
        cells.set("shunt.step", self.rows, np.where(moves, wanted, cells.get("shunt.step", self.rows)))
        return np.asarray(moves[0])

    def at_stop(self, cells: Cells) -> Bools:
        _, is_off, stopped = self._state(cells)
        return is_off & stopped


class Inverters(Controller):
    """Damped steps towards a curve such as Q(U) or cos φ(P), within the apparent power."""

    def __init__(self, net: Net, given: Any) -> None:
        if type(given.q_model) not in _CURVES or given.pqv_area is not None:
            raise NotCompilable("it has a pqv_area, or a q_model of another kind")
        if hasattr(given, "p_series_mw"):
            raise NotCompilable("it keeps the powers of a time step")
        self.given, self.rows = given, _positions(net, given.element, given.element_index)
        self.rating = _column(given.sn_mva)
        if not (self.rating > 0).all():
            raise NotCompilable("one of its elements had no sn_mva when it was made")
        self.sets = {f"{given.element}.{name}": self.rows for name in ("p_mw", "q_mvar")}
        self.reads = {VOLTAGE: _positions(net, "bus", given.bus)}

    def step(self, cells: Cells, first: bool) -> Bools:
        given, vm = self.given, cells.get(VOLTAGE, self.reads[VOLTAGE])
        before = np.array([cells.get(column, self.rows) for column in self.sets])
        now = np.array([before[0].clip(0), before[1]])
        p, q = now / self.rating
        if given.q_model is not None:
            curve = given.q_model.step(vm_pu=np.nan_to_num(vm, nan=1).ravel(), p_pu=p.ravel())
            q = np.broadcast_to(curve, p.size).reshape(p.shape)
        most = _column(given.saturate_sn_mva) / self.rating
        first_served = np.clip(q, -most, most) if given.q_prio else np.minimum(p, most)
        rest = np.sqrt(most**2 - first_served**2)
        limited = (rest, first_served) if given.q_prio else (first_served, rest * np.sign(q))
        target = np.where(p**2 + q**2 > most**2, limited, (p, q)) * self.rating
        target = np.where(np.isnan(vm), now, now + (target - now) / given.damping_coef)
        tolerance = np.reshape([given.max_p_error, given.max_q_error], (2, 1, 1)) + 1e-5 * abs(now)
        moves = (abs(target - now) > tolerance).any(axis=(0, 1))
        for column, values in zip(self.sets, np.where(moves, target, before), strict=True):
            cells.set(column, self.rows, values)
        return np.asarray(moves)


class Characteristic(Controller):
    """Sets a column to a function of another, or of a result."""

    def __init__(self, net: Net, given: Any) -> None:
        self.source, self.target = (
            f"{table}.{name}"
            for table, name in (
                (given.input_element, given.input_variable),
                (given.output_element, given.output_variable),
            )
        )
        if given.output_element not in ("sgen", "load", "storage") or given.output_variable not in (
            "p_mw",
            "q_mvar",
        ):
            raise NotCompilable("it sets something other than a power")
        if self.source != VOLTAGE and self.source.removeprefix("res_") not in ("sgen.p_mw", "load.p_mw"):
            raise NotCompilable("it follows something other than a voltage or a real power")
        self.read = _positions(net, given.input_element.removeprefix("res_"), given.input_element_index)
        self.rows = _positions(net, given.output_element, given.output_element_index)
        self.sets = {self.target: self.rows}
        self.reads = {self.source: self.read} if self.source.startswith("res_") else {}
        self.curve, self.tolerance = net.characteristic.object.at[given.characteristic_index], given.tol

    def step(self, cells: Cells, first: bool) -> Bools:
        x, before = cells.get(self.source, self.read), cells.get(self.target, self.rows)
        values = np.where(np.isnan(x), before, np.reshape(self.curve(np.nan_to_num(x).ravel()), x.shape))
        cells.set(self.target, self.rows, values)
        return np.asarray((abs(values - before) >= self.tolerance).any(axis=0) | first)


KINDS: dict[type, Any] = {
    control.DiscreteTapControl: DiscreteTaps,
    control.ContinuousTapControl: ContinuousTaps,
    control.DiscreteShuntController: ShuntSteps,
    control.CharacteristicControl: Characteristic,
    DERController: Inverters,
}
