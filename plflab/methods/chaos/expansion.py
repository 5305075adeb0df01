"""A polynomial chaos expansion of every result of a batch (Palahalli 2023, eqs. 5.5 to 5.8)."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from plflab._core.types import Floats
from plflab.powerflow.batch import Batch, wrapped
from plflab.powerflow.three_phase.result_tables import EXTREMES
from plflab.powerflow.three_phase.sequences import PHASES, UNIT
from plflab.results._sources.sampled import solved

_MAGNITUDE = re.compile(r"\.(i_|s_|loading)")
_CELLS = 1 << 24  # terms times samples at a time
_KEPT = 3  # sets of samples whose terms are remembered


@dataclass
class ChaosExpansion:
    """``y ≈ Σ c_i Ψ_i(x)`` (eq. 5.5a), with the c that solve ``Mᵀ M c = Mᵀ y`` (eq. 5.8).

    Each result's coefficients are found when it is asked for.

    ``points`` are the expansion's variables in the batch's solved samples, and ``of_scores`` gives them for
    independent scores. ``terms_at`` takes them to (terms, samples).
    """

    batch: Batch
    terms_at: Callable[[Floats], Floats]
    points: Floats
    of_scores: Callable[[Floats], Floats]
    order: int
    _recent: list[tuple[Floats, Floats]] = field(default_factory=list)

    def at_scores(self, scores: Floats, variable: str) -> Floats:
        """The variable as (rows, samples)."""
        size = max(_CELLS // len(self._fit.matrix), 1)
        if scores.shape[1] > size:
            blocks = (scores[:, start : start + size] for start in range(0, scores.shape[1], size))
            return np.hstack([self._at(self.terms_at(self.of_scores(block)), variable) for block in blocks])
        terms = next((terms for known, terms in self._recent if known is scores), None)
        if terms is None:
            terms = self.terms_at(self.of_scores(scores))
            self._recent = [(scores, terms), *self._recent][:_KEPT]
        return self._at(terms, variable)

    @cached_property
    def _fit(self) -> "_Fit":
        return _Fit(self.terms_at(self.points))

    def _at(self, terms: Floats, variable: str) -> Floats:
        if variable in EXTREMES:
            pick, parts = EXTREMES[variable]
            return pick.reduce([self._at(terms, part) for part in parts])
        if variable == "res_bus_3ph.unbalance_percent":  # from the phasors, which unlike it are smooth
            return self._unbalance(terms)
        return self._rows(solved(self.batch, variable), terms, variable)

    def _rows(self, known: Floats, terms: Floats, variable: str = "") -> Floats:
        missing = np.isnan(known)
        partly = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
        values = self._fitted(self._fit, known, terms, variable)
        # Where a switch cuts a row off, one polynomial says when, and another what it is otherwise.
        for pattern in np.unique(missing[partly], axis=0):
            rows = partly[(missing[partly] == pattern).all(axis=1)]
            fit = _Fit(self._fit.matrix[:, ~pattern])
            live = self._fitted(fit, known[rows][:, ~pattern], terms, variable)
            values[rows] = np.where(pattern @ self._fit.inverse @ terms > 0.5, np.nan, live)
        return values

    def _unbalance(self, terms: Floats) -> Floats:
        vm, va = (
            np.array([solved(self.batch, f"res_bus_3ph.{name.format(phase)}") for phase in PHASES])
            for name in ("vm_{}_pu", "va_{}_degree")
        )
        positive, negative = (
            self._rows(phasor.real, terms) ** 2 + self._rows(phasor.imag, terms) ** 2
            for phasor in np.tensordot(UNIT[1:].conj(), vm * np.exp(1j * np.radians(va)), 1)
        )
        return np.asarray(100 * np.sqrt(negative / positive))

    def _fitted(self, fit: "_Fit", known: Floats, terms: Floats, variable: str) -> Floats:
        first = known[:, :1]
        with np.errstate(invalid="ignore"):
            change = known - first  # so that a constant stays exactly constant
        change[np.isinf(first[:, 0])] = 0
        change = wrapped(change, variable)
        if not _MAGNITUDE.search(variable):
            values = change @ fit.inverse @ terms
            return np.add(values, first, out=values)
        # A magnitude has a kink where its flow turns round, and its square has none. The better fit is taken.
        with np.errstate(invalid="ignore"):
            squares = change * (known + first)
        squares[np.isinf(first[:, 0])] = 0
        if fit.miss is None:  # a square needs the second order
            squared = np.full(len(known), self.order > 1)
        else:
            slope = known + known.mean(axis=1, keepdims=True) + 1e-300
            squared = (squares @ fit.miss / slope).var(axis=1) < (change @ fit.miss).var(axis=1)
        values = np.where(squared[:, None], squares, change) @ fit.inverse @ terms
        values += np.where(squared[:, None], first**2, first)
        return np.sqrt(np.maximum(values, 0, out=values), out=values, where=squared[:, None])


@dataclass
class _Fit:
    """Least squares on a matrix of (terms, points)."""

    matrix: Floats

    @cached_property
    def inverse(self) -> Floats:
        """From results at the points to the coefficients (eq. 5.8)."""
        return np.linalg.pinv(self.matrix, 1e-10).astype(float)

    @cached_property
    def miss(self) -> Floats | None:
        """From results at the points to their leave-one-out errors; None if no point can be spared."""
        miss = np.eye(len(self.inverse)) - self.inverse @ self.matrix
        return miss / miss.diagonal().clip(1e-6) if miss.trace() > 0.5 else None
