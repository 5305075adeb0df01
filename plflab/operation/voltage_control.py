"""Voltage control by the converters of static generators (Papaefthymiou 2007, section 6.2)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from plflab._core.compiling import compiled
from plflab._core.rows import chosen_rows, per_row
from plflab._core.types import Bools, Floats, Ints, Net
from plflab._core.values import is_real, short_repr
from plflab.errors import PlflabError
from plflab.operation.dispatch import keywords
from plflab.powerflow.base_solver import Solver, WrappingSolver
from plflab.powerflow.batch import Batch, counterpart
from plflab.powerflow.inputs import Inputs
from plflab.uncertainty.wiring import out_of_service

_Q = "sgen.q_mvar"
_SETTLED_PU = 1e-7  # a unit is on its characteristic if that is true at a voltage within this of its own
_MOST_ROUNDS = 60
_LANES = 64


def reactive_capacity(rating: Floats, power: Floats) -> Floats:
    """Eq. 6.1: Q_max = √(S² - P²), the headroom that a converter of rating S has beside its real power P."""
    return np.sqrt(np.maximum(rating**2 - power**2, 0))


def droop(headroom: Floats, deviation: Floats, band: float, dead_band: float = 0.0) -> Floats:
    """Eq. 6.2: Q = Q_max ΔV / ΔV_D, where ΔV = V_nom - V. Outside the band ±ΔV_D, Q stays at ±Q_max.

    With a dead band, Q is 0 inside it, and the slope runs from its edge to that of the band.
    """
    return headroom * np.clip(
        (deviation - np.clip(deviation, -dead_band, dead_band)) / (band - dead_band), -1, 1
    )


def threshold_power(headroom: Floats, power: Floats, power_factor: float | None) -> Floats:
    """Q_thr = P tan φ, up to Q_max. Without a power factor, Q_thr = Q_max."""
    if power_factor is None:
        return headroom
    return np.minimum(headroom, np.abs(power) * np.tan(np.arccos(power_factor)))


@dataclass
class _Converters:
    """The controlled units in some samples. Arrays are (units, samples), in Mvar after ``scaling``."""

    solver: ControlledSolver
    inputs: Inputs
    power: Floats
    headroom: Floats

    def voltages(self, q: Floats, samples: Ints) -> tuple[Floats, Bools]:
        """At the units' buses, and which samples have a solution. A dead bus is at the nominal voltage."""
        batch = self.solver.inner.solve(self.solver.with_q(self.inputs.take(samples), q))
        vm = self.solver.voltages(batch).T
        return np.where(np.isnan(vm), self.solver.control._nominal_pu, vm), batch.converged.copy()


class VoltageControl(ABC):
    _smooth: bool

    def __init__(
        self, band_pu: float, nominal_pu: float, rows: ArrayLike | None, rating_mva: ArrayLike | None
    ) -> None:
        for name, value in (("band_pu", band_pu), ("nominal_pu", nominal_pu)):
            if not (is_real(value) and 0 < value < 2):
                raise PlflabError(
                    f"{name} is {short_repr(value)}; give a positive number in pu (5 % is 0.05)."
                )
        self._band_pu, self._nominal_pu = float(band_pu), float(nominal_pu)
        self._rows, self._rating_mva = rows, rating_mva

    @abstractmethod
    def _equilibrium(self, units: _Converters) -> tuple[Floats, Bools]:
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
        if not (usable := np.isfinite(rating) & (rating >= 0)).all():
            unit = usable.argmin()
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
        if len(both := net.sgen.index[others[np.isin(others, units) & values.any(axis=1)]]):
            raise PlflabError(
                f"Both voltage control and an input or the dispatch set q_mvar of sgen {both[0]}; "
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
    """A voltage control in which reactive power is proportional to the voltage's distance from nominal.

    A static generator with the rating S and the real power P supplies::

        Q_max = √(S² - P²)                   (6.1)    reactive_capacity
        Q = Q_max (V_nom - V) / ΔV_D         (6.2)    droop

    Outside the band V_nom ± ΔV_D, Q stays at ±Q_max. The names on the right are functions of
    ``plflab.operation.voltage_control``. Each sample is solved at the equilibrium of all units, and counts as
    failed if they do not settle. The control replaces the units' ``q_mvar``.

    Parameters
    ----------
    band_pu : float, default 0.1
        The deviation ΔV_D, in pu, at which a unit uses all of Q_max.
    nominal_pu : float, default 1.0
        The nominal voltage V_nom, in pu.
    rows : list, optional
        The controlled units, as labels of ``net.sgen``. By default all static generators take part.
    rating_mva : float, list or pandas.Series, optional
        The ratings S in MVA: one number, a list in the order of ``rows``, or a Series by row label.
        By default they are the units' ``sn_mva``.
    dead_band_pu : float, default 0
        The deviation, in pu, up to which a unit supplies nothing. Q then rises from there to Q_max at ΔV_D.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Eqs 6.1 and 6.2.

    Examples
    --------
    The unit has Q_max = 40 Mvar, and uses a part of it to raise a low voltage.

    >>> import pandapower as pp
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> unit = pp.create_sgen(net, bus=8, p_mw=30, sn_mva=50)
    >>> study = plflab.Study(net, plflab.uncertain_loads(net), voltage_control=plflab.DroopControl())
    >>> study.solve()["res_sgen.q_mvar"].round()
    array([[11.]])
    """

    _smooth = True

    def __init__(
        self,
        band_pu: float = 0.1,
        *,
        nominal_pu: float = 1.0,
        rows: ArrayLike | None = None,
        rating_mva: ArrayLike | None = None,
        dead_band_pu: float = 0.0,
    ) -> None:
        super().__init__(band_pu, nominal_pu, rows, rating_mva)
        if not (is_real(dead_band_pu) and 0 <= dead_band_pu < band_pu):
            raise PlflabError(
                f"dead_band_pu is {short_repr(dead_band_pu)}; give a number from 0 to below {band_pu:g}, the "
                "band_pu."
            )
        self._dead_band_pu = float(dead_band_pu)

    def _equilibrium(self, units: _Converters) -> tuple[Floats, Bools]:
        """Each round solves the load flow, then finds the equilibrium of a linear network around it."""
        result, settled = np.zeros_like(units.headroom), np.zeros(units.inputs.samples, bool)
        left, q, headroom = np.arange(settled.size), result.copy(), units.headroom
        vm, solved = units.voltages(q, left)
        if (lost := left[~solved]).size:  # the control may be what holds the voltage up
            q[:, lost] = headroom[:, lost]
            vm[:, lost], solved[lost] = units.voltages(q[:, lost], lost)
        response, stiffness = units.solver.response, np.ones(left.size)
        bands = self._band_pu, self._dead_band_pu
        for _ in range(_MOST_ROUNDS):
            error = np.abs(droop(headroom, self._nominal_pu - vm, *bands) - q)
            done = solved & (error <= headroom * (_SETTLED_PU / (bands[0] - bands[1]))).all(axis=0)
            result[:, left[done]], settled[left[done]] = q[:, done], True
            if not (going := solved & ~done).any():
                break
            if not going.all():
                left, stiffness = left[going], stiffness[going]
                q, vm, headroom = (each.compress(going, axis=1) for each in (q, vm, headroom))
            before, expected = vm, vm.copy()
            step = -q
            _settle_linear(response, stiffness, headroom, self._nominal_pu, bands, expected, q)
            step += q
            vm, solved = units.voltages(q, left)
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
        return self._as_call(keywords(dead_band_pu=self._dead_band_pu or None))


class ThresholdControl(VoltageControl):
    """A voltage control in which a unit gives a fixed reactive power once its voltage leaves a band.

    A static generator supplies Q_thr below V_nom - ΔV_T, and absorbs Q_thr above V_nom + ΔV_T::

        Q_max = √(S² - P²)                   (6.1)    reactive_capacity
        Q_thr = min(P tan φ, Q_max)                   threshold_power

    The names on the right are functions of ``plflab.operation.voltage_control``. All units start without
    reactive power. The one with the worst voltage acts, and the sample is solved again. That is repeated
    while a unit outside the band can still act. A unit that has acted stays on.

    The control has no derivative, so the methods that linearise the load flow refuse it.

    Parameters
    ----------
    band_pu : float, default 0.05
        The deviation ΔV_T, in pu, at which a unit acts.
    power_factor : float or None, default 0.9
        The cos φ at which a unit acts, above 0 and up to 1. With None it uses all of Q_max.
    nominal_pu : float, default 1.0
        The nominal voltage V_nom, in pu.
    rows : list, optional
        The controlled units, as labels of ``net.sgen``. By default all static generators take part.
    rating_mva : float, list or pandas.Series, optional
        The ratings S in MVA: one number, a list in the order of ``rows``, or a Series by row label.
        By default they are the units' ``sn_mva``.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 6.2.

    Examples
    --------
    The voltage is below 0.98 pu, so the unit supplies 30 MW · tan φ.

    >>> import pandapower as pp
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> unit = pp.create_sgen(net, bus=8, p_mw=30, sn_mva=50)
    >>> control = plflab.ThresholdControl(band_pu=0.02)
    >>> study = plflab.Study(net, plflab.uncertain_loads(net), voltage_control=control)
    >>> study.solve()["res_sgen.q_mvar"].round(1)
    array([[14.5]])
    """

    _smooth = False

    def __init__(
        self,
        band_pu: float = 0.05,
        power_factor: float | None = 0.9,
        *,
        nominal_pu: float = 1.0,
        rows: ArrayLike | None = None,
        rating_mva: ArrayLike | None = None,
    ) -> None:
        super().__init__(band_pu, nominal_pu, rows, rating_mva)
        if power_factor is not None and not (is_real(power_factor) and 0 < power_factor <= 1):
            raise PlflabError(
                f"power_factor is {short_repr(power_factor)}; give a cos φ above 0 and up to 1, or None."
            )
        self._power_factor = power_factor

    def _equilibrium(self, units: _Converters) -> tuple[Floats, Bools]:
        q_thr = threshold_power(units.headroom, units.power, self._power_factor)
        q, left = np.zeros_like(units.headroom), np.flatnonzero(q_thr.any(axis=0))
        while left.size:
            vm, _ = units.voltages(q[:, left], left)
            deviation = (self._nominal_pu - vm) * ((q[:, left] == 0) & (q_thr[:, left] > 0))
            worst = np.abs(deviation).argmax(axis=0)
            deviation = deviation[worst, np.arange(left.size)]
            acts = np.abs(deviation) >= self._band_pu
            worst, left = worst[acts], left[acts]
            q[worst, left] = np.sign(deviation[acts]) * q_thr[worst, left]
        return q, np.ones(units.inputs.samples, bool)

    def __repr__(self) -> str:
        return self._as_call(f", power_factor={self._power_factor}")


class ControlledSolver(WrappingSolver):
    """Solves each sample with the reactive powers at which a voltage control settles."""

    def __init__(self, inner: Solver, control: VoltageControl) -> None:
        super().__init__(inner)
        self.control, net, layout = control, self.net, self.centre.layout
        self._units, self._rating = control._units(net)
        self.buses = net.bus.index.get_indexer(net.sgen.bus.iloc[self._units])
        self._cells = layout.rows(_Q).start + np.searchsorted(layout.positions[_Q], self._units)

    def solve(self, inputs: Inputs) -> Batch:
        """The control writes its powers into ``inputs``. A sample that does not settle has no solution."""
        if not inputs.samples:
            return self.inner.solve(inputs)
        scaling = self._column(inputs, "scaling") * self._column(inputs, "in_service")
        power = np.broadcast_to(self._column(inputs, "p_mw") * scaling, (self._units.size, inputs.samples))
        headroom = np.ascontiguousarray(reactive_capacity(self.ratings(inputs), power) * (scaling != 0))
        q, settled = self.control._equilibrium(_Converters(self, inputs, power, headroom))
        return self.inner.solve(self.with_q(inputs, q))._only(settled)

    def ratings(self, inputs: Inputs) -> Floats:
        """In MVA, as (units, samples or 1)."""
        return self._rating[:, None]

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
        inputs = self.centre.take(np.zeros(count + 1, int))
        vm = self.voltages(self.inner.solve(self.with_q(inputs, np.c_[np.diag(steps), np.zeros(count)])))
        return np.ascontiguousarray(np.nan_to_num((vm[:-1] - vm[-1]) / steps[:, None]))

    def _column(self, inputs: Inputs, name: str) -> Floats:
        return inputs.column(self.net, f"sgen.{name}")[self._units]


@compiled(error_model="numpy")
def _settle_linear(
    response: Floats,
    stiffness: Floats,
    headroom: Floats,
    nominal: float,
    bands: tuple[float, float],
    vm: Floats,
    q: Floats,
) -> None:
    """Move q and vm to the droops' equilibrium in a network whose response is ``stiffness * response``.

    Each unit in turn goes to its own equilibrium. That is coordinate descent on a convex function, so it
    converges for any slope. A sample stops once a sweep moves it a hundredth as far as its first did.
    """
    (units, samples), (band, dead) = q.shape, bands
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
                    slope, rise = most[s] / (band - dead), stiff[s] * max(response[j, j], 0.0)
                    at_rest = nominal - voltage[s] + rise * own[s]
                    wanted = slope * (at_rest - min(max(at_rest, -dead), dead)) / (1 + slope * rise)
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
