"""The compiled Newton-Raphson method: which samples go through which iteration, on which thread."""

import threading
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from plflab._core.threads import over_ranges
from plflab._core.types import Floats, Ints
from plflab.powerflow._kernel.estimate import Centre, pack_centre
from plflab.powerflow._kernel.iterations import SOLVED, UNSOLVED, Search, chord, chord_within_limits, newton
from plflab.powerflow._kernel.lanes import NARROW, WIDE, aligned
from plflab.powerflow._kernel.ordering import indices
from plflab.powerflow._kernel.system import System, Work, new_work, pack_drive, pack_heating, pack_system
from plflab.powerflow._model.grid import Grid, State
from plflab.powerflow._model.injections import Injections
from plflab.powerflow.inputs import Inputs

_RUNPP_STEPS = 10  # the Newton steps that runpp takes whether or not they help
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


class NewtonRaphson:
    """Solves samples of one grid around one central sample.

    1. Chord steps from the central solution, all with its Jacobian, solve nearly every sample. Their linear
       systems, and the whole of the first few, are in single precision. That costs no accuracy, since a
       solution is accepted by its mismatch in double precision.
    2. Those that stall get Newton steps from there, all in double precision.
    3. What is left starts again from ``runpp``'s own first guess, and so is solved if ``runpp`` solves it.
    4. With reactive limits, a round on the way may have no solution though the sample has one. What is still
       left is searched for other sets of generators at their limits.
    """

    def __init__(
        self, grid: Grid, centre: Inputs, threads: int, given: Callable[[], Grid] | None = None
    ) -> None:
        """``given`` builds the network as the user gave it, if ``grid`` is that of one sample."""
        self.grid, self._threads, self._given = grid, threads, given
        self.injections = Injections(grid, centre.layout)
        self._system, self._pattern = pack_system(grid)
        self._drive = pack_drive(self._system, self.injections)
        self._unlimited = self._system._replace(limited=indices([]))
        self._memory = threading.local()
        self._centre = self._linearise(self.injections.terms(centre))

    @property
    def has_centre(self) -> bool:
        """Whether the central sample has a solution, reactive limits aside."""
        return self._centre is not None

    def solve(self, inputs: Inputs) -> State:
        self.injections.check_setpoints(inputs)
        values = self.injections.terms(inputs)
        state = self._new_state(values.shape[1])
        even_share = -(-inputs.samples // self._threads)
        size = WIDE * max(1, -(-min(even_share, _TASK_SIZE // self.grid.size) // WIDE))
        doubtful = over_ranges(partial(self._solve_range, values, state), inputs.samples, size, self._threads)
        state[:, inputs.samples :] = np.nan
        return State(state, inputs.samples, self.grid.size, self._threads, any(doubtful))

    def _solve_range(self, values: Floats, state: Floats, start: int, stop: int) -> bool:
        """Return whether a sample has only a doubtful solution."""
        status = state[-1]
        left = np.arange(start, stop)
        if self._centre is not None:
            work = self._work(WIDE)
            iterate = chord_within_limits if self._system.limited.size else chord
            iterate(self._system, self._pattern, self._drive, work, self._centre, values, state, start, stop)
            left = left[status[start:stop] != SOLVED]
            state[:, left] = self._centre.state[:, None]
            left = self._newton(self._system, values, state, left, patience=1)
        if left.size:
            left = self._from_scratch(self._system, values, state, left)
        doubtful = bool(left.size and self._system.limited.size) and self._search(values, state, left)
        state[:-1, left[status[left] != SOLVED]] = np.nan
        return doubtful

    def _search(self, values: Floats, state: Floats, chosen: Ints) -> bool:
        """Search from the solution without limits, where there is one."""
        chosen = np.setdiff1d(chosen, self._from_scratch(self._unlimited, values, state, chosen))
        start = state[:, chosen]
        left = doubtful = self._newton(self._system, values, state, chosen, search=_REGULATING)
        for search in _LAST_RESORTS:
            state[:, left] = start[:, np.searchsorted(chosen, left)]
            before = state[: self.grid.size, left]
            self._newton(self._system, values, state, left, search=search)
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
        self, system: System, values: Floats, state: Floats, chosen: Ints, keep: bool = False
    ) -> Ints:
        state[:, chosen] = self._first_guess(values[:, chosen])
        if system.heating.gain.size:
            # A first guess puts absurd currents on short lines, so they are heated only from a cold solution.
            cold = system._replace(heating=pack_heating(None, chosen), limited=indices([]))
            self._newton(cold, values, state, chosen)
        return self._newton(system, values, state, chosen, keep=keep)

    def _newton(
        self,
        system: System,
        values: Floats,
        state: Floats,
        chosen: Ints,
        patience: int = _RUNPP_STEPS,
        keep: bool = False,
        search: Search = _ROUNDS,
    ) -> Ints:
        """Return those of the chosen samples that stay unsolved."""
        if chosen.size:
            padded = np.r_[chosen, np.full(-chosen.size % NARROW, chosen[-1])]
            work = self._work(NARROW)
            newton(system, self._pattern, self._drive, work, values, state, padded, patience, keep, search)
        return chosen[state[-1, chosen] != SOLVED]

    def _linearise(self, values: Floats) -> Centre | None:
        """The solution of the first sample without reactive limits, and the factors of its Jacobian."""
        state = self._new_state(1)
        if self._from_scratch(self._unlimited, values, state, np.arange(1), keep=True).size:
            return None
        return pack_centre(
            self._system, self._drive, state[:, 0].copy(), self._work(NARROW).blocks["lanes"][:, 0]
        )

    def _first_guess(self, values: Floats) -> Floats:
        """States with ``runpp``'s level magnitudes and the angles of a DC load flow."""
        grid, injections = self.grid, self.injections
        angle = np.repeat(grid.start_va[:, None], values.shape[1], axis=1)
        if self._dc_factors is not None and grid.dc_matrix is not None:
            fixed = (injections.fixed_generation - injections.fixed_demand)[::2] - grid.dc_offset
            fixed -= grid.dc_matrix @ (grid.start_va * grid.is_reference)
            power = fixed[:, None] + (injections.generation - injections.demand)[::2] @ values
            # One sample at a time: SuperLU's rounding depends on how many it gets together.
            for sample, column in enumerate(power[~grid.is_reference].T):
                angle[~grid.is_reference, sample] = self._dc_factors.solve(column)
        vm = np.broadcast_to(grid.start_vm[:, None], angle.shape)
        with np.errstate(invalid="ignore"):
            parts = [vm, vm * np.cos(angle), vm * np.sin(angle)]
        parts += [np.ones((self._system.heating.gain.size, angle.shape[1])), np.zeros((2, angle.shape[1]))]
        return np.ascontiguousarray(np.vstack(parts))

    @cached_property
    def _dc_factors(self) -> SuperLU | None:
        free = ~self.grid.is_reference
        if self.grid.dc_matrix is None or not free.any():
            return None
        try:
            return splu(self.grid.dc_matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A")
        except RuntimeError:  # singular
            return None

    def _new_state(self, samples: int) -> Floats:
        rows = 3 * self.grid.size + self._system.heating.gain.size + 2
        return aligned(rows * samples).reshape(rows, samples)

    def _work(self, width: int) -> Work:
        works = self._memory.__dict__
        if str(width) not in works:
            blocks = self._pattern.column.size if width == NARROW or self._system.limited.size else 0
            works[str(width)] = new_work(
                self._system, width, blocks, np.float64 if width == NARROW else np.float32
            )
        return works[str(width)]
