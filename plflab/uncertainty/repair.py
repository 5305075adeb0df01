"""Turning an indefinite matrix into a valid correlation matrix (Papaefthymiou 2007, appendix B)."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy

from plflab._core.types import Floats
from plflab.errors import PlflabError, suggest
from plflab.uncertainty.matrices import SINGULAR, Request, tidied


def repair_correlation(matrix: Any, method: str = "spectral") -> Any:
    """A valid correlation matrix near this one, with the same labels. A valid one comes back unchanged.

    Parameters
    ----------
    method
        ``"spectral"`` sets the negative eigenvalues to zero and restores the diagonal. ``"hypersphere"``
        goes on from there to the nearest matrix in the sum of squares. ``"nearest"`` seeks that same matrix
        by alternating projections, but above 100 rows is ``"spectral"``.
    """
    repair, request = repairer(method), Request(matrix, "given")
    if not request.values.ndim:
        raise PlflabError(f"The matrix is the number {request.values:g}; give a square matrix.")
    values = request.values
    if np.linalg.eigvalsh(values).min(initial=0) < SINGULAR:
        values = repair(values)
    if isinstance(matrix, pd.DataFrame):
        return pd.DataFrame(values, request.labels, request.labels)
    return values


def repairer(method: str) -> Callable[[Floats], Floats]:
    if not isinstance(method, str) or method not in _METHODS:
        raise PlflabError(f"There is no repair {method!r}; {suggest(method, _METHODS)}")
    return _METHODS[method]


def _spectral(matrix: Floats, floor: float = 0.0) -> Floats:
    """Eqs. B.4 to B.8."""
    from statsmodels.stats.correlation_tools import corr_clipped

    return tidied(corr_clipped(tidied(matrix), threshold=floor))


def _nearest(matrix: Floats) -> Floats:
    """Each projection costs an eigendecomposition, which is why large matrices get none."""
    from statsmodels.stats.correlation_tools import corr_nearest
    from statsmodels.tools.sm_exceptions import IterationLimitWarning

    if len(matrix) <= 100:
        with warnings.catch_warnings():
            # It only ever approaches the boundary, and the clipping below takes the last step.
            warnings.simplefilter("ignore", IterationLimitWarning)
            matrix = corr_nearest(matrix, threshold=0, n_fact=100 / len(matrix))
    return _spectral(matrix)


def _hypersphere(matrix: Floats) -> Floats:
    """B Bᵀ is valid for any angles (eqs. B.1, B.2), so the error (B.3) is minimised without constraints."""
    size = len(matrix)

    def rows(angles: Floats) -> tuple[Floats, Floats]:
        sines = np.cumprod(np.column_stack([np.ones(size), np.sin(angles)]), axis=1)
        return sines * np.column_stack([np.cos(angles), np.ones(size)]), sines

    def error(flat: Floats) -> tuple[float, Floats]:
        angles = flat.reshape(size, size - 1)
        b, sines = rows(angles)
        residual = b @ b.T - matrix
        by_b, by_angle = 4 * residual @ b, np.empty_like(angles)
        later = by_b[:, -1]
        for j in range(size - 2, -1, -1):
            cos, sin = np.cos(angles[:, j]), np.sin(angles[:, j])
            by_angle[:, j] = sines[:, j] * (cos * later - sin * by_b[:, j])
            later = cos * by_b[:, j] + sin * later
        return float((residual**2).sum()), by_angle.ravel()

    # A start of full rank, since the gradient never raises the rank; mixed, so that no sine is near zero.
    start = np.linalg.cholesky(_spectral(matrix, 1e-3)) @ scipy.stats.ortho_group.rvs(size, random_state=0)
    rest = np.sqrt(np.cumsum(start[:, :0:-1] ** 2, axis=1))[:, ::-1]
    rest[:, -1] = start[:, -1]
    found = scipy.optimize.minimize(
        error,
        np.arctan2(rest, start[:, :-1]).ravel(),
        jac=True,
        method="L-BFGS-B",
        options={"ftol": 1e-15, "gtol": 1e-9, "maxiter": 2000},
    )
    b = rows(found.x.reshape(size, size - 1))[0]
    return tidied(b @ b.T)


_METHODS: dict[str, Callable[[Floats], Floats]] = {
    "nearest": _nearest,
    "spectral": _spectral,
    "hypersphere": _hypersphere,
}
