"""The compiled Newton-Raphson method: which samples go through which iteration, on which thread."""

import threading
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from plflab._core.threads import over_ranges
from plflab._core.types import Floats, Ints
from plflab.powerflow._kernel.estimate import Centre, pack_centre
from plflab.powerflow._kernel.iterations import (
    RUNPP_STEPS,
    SOLVED,
    UNSOLVED,
    Search,
    chord,
    chord_with_changes,
    chord_within_limits,
    newton,
)
from plflab.powerflow._kernel.lanes import NARROW, WIDE, aligned
from plflab.powerflow._kernel.ordering import indices
from plflab.powerflow._kernel.system import (
    Switched,
    System,
    Work,
    new_work,
    pack_changes,
    pack_drive,
    pack_heating,
    pack_system,
)
from plflab.powerflow._model.changeable import Changeable, check_switched_powers
from plflab.powerflow._model.first_guess import dc_angles
from plflab.powerflow._model.grid import Grid, State
from plflab.powerflow._model.injections import Injections
from plflab.powerflow._model.ports import Changes
from plflab.powerflow.inputs import Inputs

_TASK_SIZE = 1 << 19  # buses times samples: some milliseconds, so that an interrupt is served at once

DOUBTFUL = (
    "With reactive limits, some samples have no regular solution. The one found balances and keeps the "
    "limits, but it is one of several, and its generators may be at a limit on the wrong side of their "
    "set-points. A real grid may collapse there; check the generators' limits and set-points."
)

_ROUNDS = Search()
_REGULATING = Search(steps=40, regulating=True)
# As in runpp, these keep a bus at a limit once it has reached one. Where they end depends on their path.
_LAST_RESORTS = (Search(60), Search(60, reach=0.07), Search(60, every=6, reach=0.07))
_FAR_PU = 0.1  # a solution of theirs that lifts a voltage by more stands for a collapse


# The chord steps, as bits from the right, before which a changed sample's own Jacobian is factorised
_AT_ONCE, _AFTER_ONE_STEP, _IF_SLOW = 0b1000101, 0b10001010, 0b1000000


class _Job(NamedTuple):
    """The samples of one batch, as the iterations read them."""

    values: Floats
    changes: Changes | None
    switched: Switched


class NewtonRaphson:
    """Solves samples of one grid around one central sample.

    1. Chord steps from the central solution, all with its Jacobian, solve nearly every sample. Their linear
       systems, and the whole of the first few, are in single precision. That costs no accuracy, since a
       solution is accepted by its mismatch in double precision. A sample that changes the grid gets a
       Jacobian of its own for these steps.
    2. Those that stall get Newton steps from there, all in double precision.
    3. What is left starts again from ``runpp``'s own first guess, and so is solved if ``runpp`` solves it.
    4. With reactive limits, a round on the way may have no solution though the sample has one. What is still
       left is searched for other sets of generators at their limits.
    """

    def __init__(
        self, grid: Grid, centre: Inputs, threads: int, given: Callable[[], Grid] | None = None
    ) -> None:
        """``given`` builds the network as the user gave it, if ``grid`` is that of other values."""
        self.grid, self._threads, self._given = grid, threads, given
        self.injections = Injections(grid, centre.layout)
        self.changeable = Changeable.of(grid, centre.layout)
        self._system, self._pattern = pack_system(grid, self.changeable)
        self._drive = pack_drive(self._system, self.injections)
        self._unlimited = self._system._replace(limited=indices([]))
        self._memory = threading.local()
        self._renewals = _IF_SLOW
        if self.changeable is not None and self.changeable.splits:
            self._renewals = _AFTER_ONE_STEP
        if self.changeable is not None and self.changeable.generator_nodes.size:
            self._renewals = _AT_ONCE  # the centre's factors could move a voltage that a generator holds
        self._centre = self._linearise(self._job(centre))

    @property
    def has_centre(self) -> bool:
        """Whether the central sample has a solution, reactive limits aside."""
        return self._centre is not None

    def solve(self, inputs: Inputs) -> State:
        check_switched_powers(inputs)
        self.injections.check_setpoints(inputs)
        job = self._job(inputs)
        state = self._new_state(job.values.shape[1])
        even_share = -(-inputs.samples // self._threads)
        size = WIDE * max(1, -(-min(even_share, _TASK_SIZE // self.grid.size) // WIDE))
        doubtful = over_ranges(partial(self._solve_range, job, state), inputs.samples, size, self._threads)
        state[:, inputs.samples :] = np.nan
        return State(state, inputs.samples, self.grid.size, self._threads, any(doubtful), job.changes)

    def _job(self, inputs: Inputs) -> _Job:
        changes = None if self.changeable is None else self.changeable.changes(inputs)
        values = self.injections.terms(inputs)
        return _Job(values, changes, pack_changes(self.grid, changes, values.shape[1]))

    def _solve_range(self, job: _Job, state: Floats, start: int, stop: int) -> bool:
        """Return whether a sample has only a doubtful solution."""
        status = state[-1]
        left = np.arange(start, stop)
        if self._centre is not None:
            shared = self._system, self._pattern, self._drive, self._work(WIDE), self._centre, job.values
            if self.changeable is not None:
                chord_with_changes(
                    *shared, job.switched, state, np.arange(start, stop + -stop % WIDE), self._renewals
                )
            else:
                (chord_within_limits if self._system.limited.size else chord)(*shared, state, start, stop)
            left = left[status[start:stop] != SOLVED]
            state[:, left] = self._centre.state[:, None]
            left = self._newton(self._system, job, state, left, patience=1)
        if left.size:
            left = self._from_scratch(self._system, job, state, left)
        doubtful = bool(left.size and self._system.limited.size) and self._search(job, state, left)
        state[:-1, left[status[left] != SOLVED]] = np.nan
        return doubtful

    def _search(self, job: _Job, state: Floats, chosen: Ints) -> bool:
        """Search from the solution without limits, where there is one."""
        chosen = np.setdiff1d(chosen, self._from_scratch(self._unlimited, job, state, chosen))
        start = state[:, chosen]
        left = doubtful = self._newton(self._system, job, state, chosen, search=_REGULATING)
        for search in _LAST_RESORTS:
            state[:, left] = start[:, np.searchsorted(chosen, left)]
            before = state[: self.grid.size, left]
            self._newton(self._system, job, state, left, search=search)
            is_far = (state[: self.grid.size, left] - before > _FAR_PU).any(axis=0)
            is_far &= state[-1, left] == SOLVED
            if is_far.any() and not self._is_irregular:
                state[-1, left[is_far]] = UNSOLVED
            left = left[state[-1, left] != SOLVED]
        return left.size < doubtful.size

    @cached_property
    def _is_irregular(self) -> bool:
        """Whether the network as given has only a doubtful solution itself. Then its samples may have any."""
        solver = NewtonRaphson(self.grid if self._given is None else self._given(), Inputs.nothing(), 1)
        solver._is_irregular = True
        return solver.solve(Inputs.nothing()).doubtful

    def _from_scratch(
        self, system: System, job: _Job, state: Floats, chosen: Ints, keep: bool = False
    ) -> Ints:
        state[:, chosen] = self._first_guess(job, chosen)
        if system.heating.gain.size:
            # A first guess puts absurd currents on short lines, so they are heated only from a cold solution.
            cold = system._replace(heating=pack_heating(None, chosen), limited=indices([]))
            self._newton(cold, job, state, chosen)
        return self._newton(system, job, state, chosen, keep=keep)

    def _newton(
        self,
        system: System,
        job: _Job,
        state: Floats,
        chosen: Ints,
        patience: int = RUNPP_STEPS,
        keep: bool = False,
        search: Search = _ROUNDS,
    ) -> Ints:
        """Return those of the chosen samples that stay unsolved."""
        if chosen.size:
            padded = np.r_[chosen, np.full(-chosen.size % NARROW, chosen[-1])]
            shared = system, self._pattern, self._drive, self._work(NARROW), job.values, job.switched
            newton(*shared, state, padded, patience, keep, search)
        return chosen[state[-1, chosen] != SOLVED]

    def _linearise(self, job: _Job) -> Centre | None:
        """The solution of the first sample without reactive limits, and the factors of its Jacobian."""
        state = self._new_state(1)
        if self._from_scratch(self._unlimited, job, state, np.arange(1), keep=True).size:
            return None
        start = state[:, 0].copy()
        if job.changes is not None:
            self._switch_on(start[: 3 * self.grid.size].reshape(3, -1), job)
        return pack_centre(self._system, self._drive, start, self._work(NARROW).blocks["lanes"][:, 0])

    def _switch_on(self, voltage: Floats, job: _Job) -> None:
        """Make the central voltages a start for samples that have buses or generators which it lacks."""
        if (dead := voltage[0] == 0).any():
            self._renewals = _AT_ONCE
            voltage[:, dead] = self._first_guess(job._replace(changes=None), np.arange(1))[
                : voltage.size
            ].reshape(3, -1)[:, dead]
        held = np.flatnonzero(~self.grid.is_pq)
        voltage[1:, held] *= self.grid.start_vm[held] / voltage[0, held]
        voltage[0, held] = self.grid.start_vm[held]

    def _first_guess(self, job: _Job, chosen: Ints) -> Floats:
        """States with ``runpp``'s level magnitudes and the angles of a DC load flow."""
        grid, injections = self.grid, self.injections
        power = (injections.generation - injections.demand)[::2] @ job.values[:, chosen]
        power += (injections.fixed_generation - injections.fixed_demand)[::2, None]
        changed = [grid.ports[:0] if job.changes is None else job.changes.of_sample(each) for each in chosen]
        angle = dc_angles(grid, power, changed)
        vm = np.broadcast_to(grid.start_vm[:, None], angle.shape)
        with np.errstate(invalid="ignore"):
            parts = [vm, vm * np.cos(angle), vm * np.sin(angle)]
        parts += [np.ones((self._system.heating.gain.size, angle.shape[1])), np.zeros((2, angle.shape[1]))]
        return np.ascontiguousarray(np.vstack(parts))

    def _new_state(self, samples: int) -> Floats:
        rows = 3 * self.grid.size + self._system.heating.gain.size + 2
        return aligned(rows * samples).reshape(rows, samples)

    def _work(self, width: int) -> Work:
        works = self._memory.__dict__
        if str(width) not in works:
            own_factors = width == NARROW or self._system.limited.size or self.changeable is not None
            blocks = self._pattern.column.size if own_factors else 0
            works[str(width)] = new_work(
                self._system, width, blocks, np.float64 if width == NARROW else np.float32
            )
        return works[str(width)]
