"""Two corrections to the way back from components to residuals, both found from a long run of the model.

Prusty (2019) goes back with U and Phi. But GARCH scores are fat-tailed, so Phi would bend the marginals. And
the sites keep their correlation only if their scores are jointly normal, which those of PV are far from.
"""

from itertools import islice

import numpy as np
from scipy.special import ndtr

from plflab._core.types import Floats
from plflab.errors import warn
from plflab.series.days import YEAR
from plflab.series.garch import Process, noise, settling_steps
from plflab.series.normal_scores import EmpiricalDistributions

_GRID = np.linspace(0, 4, 81)  # the normal scores at which the model's own distribution is tabulated
_PATHS, _LOOKS = 2000, 100
_CLOSE, _FAR = 0.002, 0.05  # errors in a correlation


class WayBack:
    """From components with a variance of 1 to normal scores.

    Attributes
    ----------
    mixing
        (components, columns). The components times this are the model's own scores.
    """

    def __init__(
        self,
        processes: list[Process],
        axes: Floats,
        stds: Floats,
        distributions: EmpiricalDistributions,
        match: bool,
    ) -> None:
        self.mixing = (axes * stds).T
        self._quantiles: Floats | None = None
        fat_tailed = any(process.persistence for process in processes)
        match = match and len(processes) > 1
        if not (match or fat_tailed):
            return
        sample = _long_run(processes)
        if match:
            self.mixing = _matched(self.mixing, axes, sample, distributions)
        if fat_tailed:  # the distribution is symmetric, so the scores' sizes tell all
            self._quantiles = np.quantile(np.abs(sample @ self.mixing), 2 * ndtr(_GRID) - 1, axis=0)

    def to_normal(self, scores: Floats) -> Floats:
        """Phi^-1(G(score)), where G is the long-run distribution of the model's own scores."""
        if self._quantiles is None:
            return scores
        sizes = [np.interp(np.abs(scores[..., k]), own, _GRID) for k, own in enumerate(self._quantiles.T)]
        return np.sign(scores) * np.stack(sizes, axis=-1)

    def from_normal(self, scores: Floats) -> Floats:
        if self._quantiles is None:
            return scores
        sizes = [np.interp(np.abs(scores[..., k]), _GRID, own) for k, own in enumerate(self._quantiles.T)]
        return np.sign(scores) * np.stack(sizes, axis=-1)


def _long_run(processes: list[Process]) -> Floats:
    """(samples, components) from the stationary state. The seed is fixed, since this is part of the fit."""
    columns = []
    for process, generator in zip(processes, np.random.default_rng(0).spawn(len(processes)), strict=True):
        if process.persistence:
            settle = settling_steps([process])
            run = process.run(process.at_rest(), noise(generator, (_PATHS,)))
            looks = islice(islice(run, settle, None, 1 + settle // _LOOKS), _LOOKS)
            columns.append(generator.permutation(np.concatenate(list(looks))))
        else:
            columns.append(generator.standard_normal(_PATHS * _LOOKS))
    return np.column_stack(columns)


def _matched(mixing: Floats, axes: Floats, sample: Floats, distributions: EmpiricalDistributions) -> Floats:
    """The mixing that gives the residuals the record's Pearson correlations: Nataf's correction, by trial."""
    sample = sample[: YEAR * 100]

    def error_of(mixing: Floats) -> Floats:
        ranks = (sample @ mixing).argsort(axis=0).argsort(axis=0)
        shares = ((ranks + 0.5) / len(sample)).reshape(YEAR, 100, -1)
        return wanted - _correlation(
            distributions.quantiles(shares, np.arange(YEAR)).reshape(len(sample), -1)
        )

    wanted = _correlation(distributions.values)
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
        first, second = distributions.columns[list(np.unravel_index(np.abs(error).argmax(), error.shape))]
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
