"""From components back to residuals, with two corrections that are found from a long run of the model.

Prusty (2019) inverts with U and Phi. But GARCH scores are fat-tailed, so Phi would bend the marginals. And
the sites keep their correlation only if their scores are jointly normal, which those of PV are far from.
"""

from itertools import islice

import numpy as np
from scipy.special import ndtr

from plflab._core.types import Floats, Ints
from plflab.errors import warn
from plflab.series.days import YEAR
from plflab.series.garch import Process, noise, settling_steps
from plflab.series.normal_scores import Components, EmpiricalDistributions

_GRID = np.linspace(0, 4, 81)  # the normal scores at which the model's own distribution is tabulated
_PATHS, _SNAPSHOTS = 2000, 100
_CLOSE, _FAR = 0.002, 0.05  # errors in a correlation


class BackTransform:
    """The map from components with a variance of 1 to residuals, and its inverse.

    Attributes
    ----------
    mixing
        (components, columns). The components times this are the model's own scores.
    """

    def __init__(
        self, processes: list[Process], pca: Components, marginals: EmpiricalDistributions, match: bool
    ) -> None:
        self._axes, self._stds, self._marginals = pca.loadings.to_numpy(), np.sqrt(pca.variances), marginals
        self.mixing = (self._axes * self._stds).T
        self._quantiles: Floats | None = None
        fat_tailed = any(process.persistence for process in processes)
        match = match and len(processes) > 1
        if not (match or fat_tailed):
            return
        sample = _long_run(processes)
        if match:
            self.mixing = _matched(self.mixing, self._axes, sample, marginals)
        if fat_tailed:  # the distribution is symmetric, so the scores' sizes tell all
            self._quantiles = np.quantile(np.abs(sample @ self.mixing), 2 * ndtr(_GRID) - 1, axis=0)

    def to_residuals(self, components: Floats, rows: Ints) -> Floats:
        """Step 7 for (rows, paths, components): w = U z undoes eq. C.4, and x = F^-1(Phi(w)) undoes step 3.

        Fat-tailed scores are first made normal by Phi^-1(G(w)), where G is their long-run CDF.
        """
        scores = self._rescaled(components @ self.mixing, to_normal=True)
        return self._marginals.quantiles(ndtr(scores), rows)

    def to_components(self, residuals: Floats) -> Floats:
        """Steps 3 and 4 for (rows, columns) from the first row of the record on."""
        scores = self._marginals.scores(residuals, np.arange(len(residuals)))
        return self._rescaled(scores, to_normal=False) @ self._axes / self._stds

    def _rescaled(self, scores: Floats, to_normal: bool) -> Floats:
        if self._quantiles is None:
            return scores
        tables = [(own, _GRID) if to_normal else (_GRID, own) for own in self._quantiles.T]
        sizes = [np.interp(np.abs(scores[..., k]), *table) for k, table in enumerate(tables)]
        return np.sign(scores) * np.stack(sizes, axis=-1)


def _long_run(processes: list[Process]) -> Floats:
    """(samples, components) from the stationary state. The seed is fixed, since this is part of the fit."""
    columns = []
    for process, generator in zip(processes, np.random.default_rng(0).spawn(len(processes)), strict=True):
        if process.persistence:
            settle = settling_steps([process])
            run = process.run(process.at_rest(), noise(generator, (_PATHS,)))
            snapshots = islice(islice(run, settle, None, 1 + settle // _SNAPSHOTS), _SNAPSHOTS)
            columns.append(generator.permutation(np.concatenate(list(snapshots))))
        else:
            columns.append(generator.standard_normal(_PATHS * _SNAPSHOTS))
    return np.column_stack(columns)


def _matched(mixing: Floats, axes: Floats, sample: Floats, marginals: EmpiricalDistributions) -> Floats:
    """The mixing that gives the residuals the record's Pearson correlations: Nataf's correction, by trial."""
    sample = sample[: YEAR * 100]

    def error_of(mixing: Floats) -> Floats:
        ranks = (sample @ mixing).argsort(axis=0).argsort(axis=0)
        shares = ((ranks + 0.5) / len(sample)).reshape(YEAR, 100, -1)
        return wanted - _correlation(marginals.quantiles(shares, np.arange(YEAR)).reshape(len(sample), -1))

    wanted = _correlation(marginals.values)
    error, step = error_of(mixing), 1.0
    for _ in range(12):
        if np.abs(error).max() < _CLOSE:
            break
        # Staying within the axes keeps constant columns constant, and collinear ones collinear.
        variances, vectors = np.linalg.eigh(axes.T @ (mixing.T @ mixing + step * error) @ axes)
        trial = (vectors * np.sqrt(variances.clip(0))) @ vectors.T @ axes.T
        trial /= np.linalg.norm(trial, axis=0).clip(1e-6)
        trial_error = error_of(trial)
        if np.linalg.norm(trial_error) < np.linalg.norm(error):
            mixing, error = trial, trial_error
        else:
            step /= 2
    if np.abs(error).max() > _FAR:
        first, second = marginals.columns[list(np.unravel_index(np.abs(error).argmax(), error.shape))]
        warn(
            f"The scenarios miss the correlation of {first!r} and {second!r} by {np.abs(error).max():.2f}; "
            "look for outliers, or give correlation='scores'."
        )
    return mixing


def _correlation(values: Floats) -> Floats:
    """Pearson's, with zeros for a constant column."""
    shifted = values - values[0]
    centred = shifted - shifted.mean(axis=0)
    unit = centred / np.linalg.norm(centred, axis=0).clip(np.finfo(float).tiny)
    return unit.T @ unit
