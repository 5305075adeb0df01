"""Voltage control by the converters of static generators (Papaefthymiou 2007, section 6.2)."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plflab._core.compiling import compiled
from plflab._core.rows import chosen_rows, per_row
from plflab._core.types import Bools, Floats, Ints, Net
from plflab._core.values import is_real, short_repr
from plflab.errors import PlflabError
from plflab.operation.dispatch import keywords
from plflab.powerflow.batch import Batch, counterpart
from plflab.powerflow.inputs import Inputs
from plflab.powerflow.solver import Solver
from plflab.uncertainty.wiring import out_of_service

_Q = "sgen.q_mvar"
_SETTLED_PU = 1e-7  # a unit is on its characteristic if that is true at a voltage within this of its own
_MOST_ROUNDS = 60
_LANES = 64


@dataclass
class _Plant:
    """The controlled units in some samples. Arrays are (units, samples), in Mvar after ``scaling``."""

    controller: "Controller"
    inputs: Inputs
    power: Floats
    headroom: Floats

    def voltages(self, q: Floats, samples: Ints) -> tuple[Floats, Bools]:
        """At the units' buses, and which samples have a solution. A dead bus is at the nominal voltage."""
        controller = self.controller
        batch = controller.solver.solve(controller.with_q(self.inputs.take(samples), q))
        vm = controller.voltages(batch).T
        return np.where(np.isnan(vm), controller.control._nominal_pu, vm), batch.converged.copy()


class VoltageControl(ABC):
    _smooth: bool

    def __init__(self, band_pu: float, nominal_pu: float, rows: Any, rating_mva: Any) -> None:
        for name, value in (("band_pu", band_pu), ("nominal_pu", nominal_pu)):
            if not (is_real(value) and 0 < value < 2):
                raise PlflabError(
                    f"{name} is {short_repr(value)}; give a positive number in pu (5 % is 0.05)."
                )
        self._band_pu, self._nominal_pu = float(band_pu), float(nominal_pu)
        self._rows, self._rating_mva = rows, rating_mva

    @abstractmethod
    def _equilibrium(self, plant: _Plant) -> tuple[Floats, Bools]:
        """The units' reactive powers, and which samples have settled there."""

    def _units(self, net: Net) -> tuple[Ints, Floats]:
        """Their positions in ``net.sgen``, and their ratings."""
        index = net.sgen.index
        units = np.arange(len(index)) if self._rows is None else chosen_rows(self._rows, index, "sgen")
        if not units.size:
            raise PlflabError("Voltage control has no unit; add one to net.sgen, or leave it out.")
        if self._rating_mva is None:
            rating = net.sgen.sn_mva.to_numpy(dtype=float, na_value=np.nan)[units]
            rating = np.where(np.isnan(rating) & out_of_service(net, "sgen")[units], 0, rating)
        else:
            rating = per_row(self._rating_mva, index[units], "rating_mva")
        for unit in np.flatnonzero(~(np.isfinite(rating) & (rating >= 0)))[:1]:
            raise PlflabError(
                f"sgen {index[units[unit]]} has the rating {rating[unit]:g} MVA, so its headroom is unknown; "
                "set its sn_mva, or give the control rating_mva= or rows=."
            )
        order = np.argsort(units)
        return units[order], rating[order]

    def _at_rest(
        self, net: Net, columns: Mapping[str, tuple[Ints, Floats]], samples: int
    ) -> dict[str, tuple[Ints, Floats]]:
        """The column of reactive power, with the controlled units at zero."""
        units = self._units(net)[0]
        others, values = columns.get(_Q, (units[:0], np.zeros((0, samples))))
        for unit in others[np.isin(others, units) & values.any(axis=1)][:1]:
            raise PlflabError(
                "Both voltage control and an input or the dispatch set q_mvar of sgen "
                f"{net.sgen.index[unit]}; "
                "remove its power_factor, or leave it out of the control's rows=."
            )
        positions = np.union1d(others, units)
        whole = np.zeros((positions.size, samples))
        whole[np.searchsorted(positions, others)] = values
        return {_Q: (positions, whole)}

    def _as_call(self, own: str = "") -> str:
        nominal = None if self._nominal_pu == 1 else self._nominal_pu
        rest = keywords(nominal_pu=nominal, rows=self._rows, rating_mva=self._rating_mva)
        return f"{type(self).__name__}(band_pu={self._band_pu:g}{own}{rest})"


class DroopControl(VoltageControl):
    """Reactive power in proportion to the voltage's distance from nominal (eq. 6.2).

    A unit supplies all its headroom √(S² - P²) at ``band_pu`` below ``nominal_pu``, and absorbs all of it at
    ``band_pu`` above. Each sample is solved at the equilibrium of all units.

    Parameters
    ----------
    rows
        The units, as labels of ``net.sgen``; all by default.
    rating_mva
        S, as one number, a list in the order of ``rows``, or a Series by row label; by default ``sn_mva``.
    """

    _smooth = True

    def __init__(
        self, band_pu: float = 0.1, *, nominal_pu: float = 1.0, rows: Any = None, rating_mva: Any = None
    ) -> None:
        super().__init__(band_pu, nominal_pu, rows, rating_mva)

    def _equilibrium(self, plant: _Plant) -> tuple[Floats, Bools]:
        """Each round solves the load flow, then finds the equilibrium of a linear network around it."""
        result, settled = np.zeros_like(plant.headroom), np.zeros(plant.inputs.samples, bool)
        left, q, headroom = np.arange(settled.size), result.copy(), plant.headroom
        vm, solved = plant.voltages(q, left)
        if (lost := left[~solved]).size:  # the control may be what holds the voltage up
            q[:, lost] = headroom[:, lost]
            vm[:, lost], solved[lost] = plant.voltages(q[:, lost], lost)
        response, stiffness = plant.controller.response, np.ones(left.size)
        for _ in range(_MOST_ROUNDS):
            error = np.abs(headroom * np.clip((self._nominal_pu - vm) / self._band_pu, -1, 1) - q)
            done = solved & (error <= headroom * (_SETTLED_PU / self._band_pu)).all(axis=0)
            result[:, left[done]], settled[left[done]] = q[:, done], True
            if not (going := solved & ~done).any():
                break
            if not going.all():
                left, stiffness = left[going], stiffness[going]
                q, vm, headroom = (each.compress(going, axis=1) for each in (q, vm, headroom))
            before, expected = vm, vm.copy()
            step = -q
            _settle_linear(response, stiffness, headroom, self._nominal_pu, self._band_pu, expected, q)
            step += q
            vm, solved = plant.voltages(q, left)
            if (lost := np.flatnonzero(~solved)).size:  # too long a step: go back, and take a shorter one
                q[:, lost] -= step[:, lost]
                vm[:, lost], solved[lost] = before[:, lost], True
            # A loaded network answers more strongly than the central one, by about one factor for all buses.
            seen, foreseen = (np.einsum("us,us->s", step, each - before) for each in (vm, expected))
            ratio = np.divide(seen, foreseen, out=np.ones(left.size), where=foreseen > 0).clip(0.5, 4)
            ratio[lost] = 4
            stiffness *= ratio
        return result, settled

    def __repr__(self) -> str:
        return self._as_call()


class ThresholdControl(VoltageControl):
    """A fixed reactive power from the units whose voltage is more than ``band_pu`` from ``nominal_pu``.

    From no reactive power, the unit with the worst voltage acts, and the sample is solved again, until no
    idle unit that has something to give is outside the band. A unit that has acted stays on.

    Parameters
    ----------
    power_factor
        A unit acts at this cos φ, within its headroom √(S² - P²). With None it uses all its headroom.
    rows, rating_mva
        As in ``DroopControl``.
    """

    _smooth = False

    def __init__(
        self,
        band_pu: float = 0.05,
        power_factor: float | None = 0.9,
        *,
        nominal_pu: float = 1.0,
        rows: Any = None,
        rating_mva: Any = None,
    ) -> None:
        super().__init__(band_pu, nominal_pu, rows, rating_mva)
        if power_factor is not None and not (is_real(power_factor) and 0 < power_factor <= 1):
            raise PlflabError(
                f"power_factor is {short_repr(power_factor)}; give a cos φ above 0 and up to 1, or None."
            )
        self._power_factor = power_factor

    def _equilibrium(self, plant: _Plant) -> tuple[Floats, Bools]:
        offer, q = plant.headroom, np.zeros_like(plant.headroom)
        if self._power_factor is not None:
            offer = np.minimum(offer, np.abs(plant.power) * np.tan(np.arccos(self._power_factor)))
        left = np.flatnonzero(offer.any(axis=0))
        while left.size:
            vm, _ = plant.voltages(q[:, left], left)
            deviation = (self._nominal_pu - vm) * ((q[:, left] == 0) & (offer[:, left] > 0))
            worst = np.abs(deviation).argmax(axis=0)
            deviation = deviation[worst, np.arange(left.size)]
            acts = np.abs(deviation) >= self._band_pu
            worst, left = worst[acts], left[acts]
            q[worst, left] = np.sign(deviation[acts]) * offer[worst, left]
        return q, np.ones(plant.inputs.samples, bool)

    def __repr__(self) -> str:
        return self._as_call(f", power_factor={self._power_factor}")


class Controller:
    """A control on one study's network."""

    def __init__(self, control: VoltageControl, solver: Solver, centre: Inputs) -> None:
        self.control, self.solver, self._centre = control, solver, centre
        net = solver.net
        self._units, self._rating = control._units(net)
        self.buses = net.bus.index.get_indexer(net.sgen.bus.iloc[self._units])
        self._cells = centre.layout.rows(_Q).start + np.searchsorted(centre.layout.positions[_Q], self._units)

    def solve(self, inputs: Inputs) -> Batch:
        """A sample whose control does not settle counts as having no solution."""
        if not inputs.samples:
            return self.solver.solve(inputs)
        scaling = self._column(inputs, "scaling") * self._column(inputs, "in_service")
        power = np.broadcast_to(self._column(inputs, "p_mw") * scaling, (self._units.size, inputs.samples))
        headroom = np.sqrt(np.maximum(self._rating[:, None] ** 2 - power**2, 0)) * (scaling != 0)
        q, settled = self.control._equilibrium(_Plant(self, inputs, power, np.ascontiguousarray(headroom)))
        return self.solver.solve(self.with_q(inputs, q))._only(settled)

    def voltages(self, batch: Batch) -> Floats:
        """(samples, units). With three phases, of the positive sequence."""
        return batch[counterpart("res_bus.vm_pu", batch)][:, self.buses]

    def with_q(self, inputs: Inputs, q: Floats) -> Inputs:
        """The same inputs, changed so that the units supply these powers."""
        scaling = self._column(inputs, "scaling")
        inputs.values[self._cells, : inputs.samples] = q / np.where(scaling == 0, 1, scaling)
        return inputs

    @cached_property
    def response(self) -> Floats:
        """Row j is the rise of the units' voltages for each Mvar of unit j, at the centre."""
        count = self._units.size
        steps = 1e-3 * np.where(self._rating > 0, self._rating, 1e-3)
        inputs = self.with_q(
            self._centre.take(np.zeros(count + 1, int)), np.c_[np.diag(steps), np.zeros(count)]
        )
        vm = self.voltages(self.solver.solve(inputs))
        return np.ascontiguousarray(np.nan_to_num((vm[:-1] - vm[-1]) / steps[:, None]))

    def _column(self, inputs: Inputs, name: str) -> Floats:
        return inputs.column(self.solver.net, f"sgen.{name}")[self._units]


@compiled(error_model="numpy")
def _settle_linear(
    response: Floats, stiffness: Floats, headroom: Floats, nominal: float, band: float, vm: Floats, q: Floats
) -> None:
    """Move q and vm to the droops' equilibrium in a network whose response is ``stiffness * response``.

    Each unit in turn goes to its own equilibrium. That is coordinate descent on a convex function, so it
    converges for any slope. A sample stops once a sweep moves it a hundredth as far as its first did.
    """
    units, samples = q.shape
    change, moved, enough = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for start in range(0, samples, _LANES):
        stop = min(start + _LANES, samples)
        width, stiff = stop - start, stiffness[start:stop]
        moved[:], enough[:] = 1.0, 0.0
        for sweep in range(200):
            going = moved > enough
            moved[:] = 0.0
            for j in range(units):
                own, most, voltage = q[j, start:stop], headroom[j, start:stop], vm[j, start:stop]
                for s in range(width):
                    slope, rise = most[s] / band, stiff[s] * max(response[j, j], 0.0)
                    wanted = slope * (nominal - voltage[s] + rise * own[s]) / (1 + slope * rise)
                    new = min(max(wanted, -most[s]), most[s]) if going[s] else own[s]
                    moved[s] += abs(new - own[s])
                    change[s], own[s] = stiff[s] * (new - own[s]), new
                for i in range(units):
                    voltage, factor = vm[i, start:stop], response[j, i]
                    for s in range(width):
                        voltage[s] += factor * change[s]
            if sweep == 0:
                enough[:] = 0.01 * moved
            if (moved[:width] <= enough[:width]).all():
                break
