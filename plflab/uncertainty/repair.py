"""Turning an indefinite matrix into a valid correlation matrix (Papaefthymiou 2007, appendix B)."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from plflab._core.types import Floats
from plflab.errors import PlflabError, suggest
from plflab.uncertainty.matrices import SINGULAR, Correlations, tidied


def repair_correlation(matrix: ArrayLike, method: str = "spectral") -> Floats | pd.DataFrame:
    """A valid correlation matrix near one that is not positive semi-definite.

    Both methods of the source build the result as B Bᵀ, where each row of B has the length 1. The spectral
    method takes the eigenvectors S and the eigenvalues Λ, and sets the negative eigenvalues to zero. It then
    scales the rows with a diagonal matrix T (eqs. B.4 to B.8)::

        B = √T S √max(Λ, 0)

    The hypersphere method writes each row of B in angles (eq. B.2). It seeks the angles that minimise the
    distance ‖C - B Bᵀ‖ from the given matrix C (eq. B.3), here as a sum of squares.

    Parameters
    ----------
    matrix : array_like or pandas.DataFrame
        A symmetric matrix with entries from -1 to 1, and ones on its diagonal.
    method : {"spectral", "hypersphere", "nearest"}, default "spectral"
        ``"nearest"`` seeks the same matrix as ``"hypersphere"``, by alternating projections. Above 100 rows
        it uses the spectral method.

    Returns
    -------
    numpy.ndarray or pandas.DataFrame
        The repaired matrix, with the labels of a DataFrame. A valid matrix comes back unchanged.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Appendix B.

    Examples
    --------
    >>> import plflab
    >>> plflab.repair_correlation([[1, 0.9, 0.7], [0.9, 1, 0.3], [0.7, 0.3, 1]]).round(3)
    array([[1.   , 0.894, 0.696],
           [0.894, 1.   , 0.301],
           [0.696, 0.301, 1.   ]])
    """
    repair, given = repairer(method), Correlations(matrix, "given")
    if not given.values.ndim:
        raise PlflabError(f"The matrix is the number {given.values:g}; give a square matrix.")
    values = given.values
    if np.linalg.eigvalsh(values).min(initial=0) < SINGULAR:
        values = repair(values)
    return pd.DataFrame(values, given.labels, given.labels) if isinstance(matrix, pd.DataFrame) else values


def repairer(method: str) -> Callable[[Floats], Floats]:
    if not isinstance(method, str) or method not in _METHODS:
        raise PlflabError(f"There is no repair {method!r}; {suggest(method, _METHODS)}")
    return _METHODS[method]


def _spectral(matrix: Floats, floor: float = 0.0) -> Floats:
    """Negative eigenvalues are set to the floor, and the diagonal is scaled back to 1 (eqs. B.4 to B.8)."""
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
