"""How hourly normal scores move: an autoregression for each column, and shocks that the columns share."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from plflab._core.types import Bools, Floats, Ints

FEWEST_SHARED = 720  # hours from which two columns get a correlation
_LAGS = np.array([1, 2, 3, 23, 24, 25])  # hours
_RATES = 1 / (24 * np.array([0.5, 3, 20]))  # of the running means
_DAWN, _NIGHT = 24, 25  # the kinds of hour, besides the 24 of the clock
_POOLED = 20  # each kind of hour gets this many rows of the average hour, which steadies the rare kinds
_GATHERED = 0.9  # the share of a night's shocks that is kept from hour to hour
_BANDS = 1 / np.array([3000, 768, 256, 96, 48, 30, 20, 14, 10, 7, 5, 4, 3, 2.4])  # edges, in cycles an hour


def kinds_of_hour(hours: Ints, certain: Bools, has_nights: bool) -> Ints:
    """Which hours share their weights. A certain hour and the first one after it are kinds of their own.

    Only PV has a kind for each hour of the day. Weights that change by the hour mix the frequencies, and
    would lower the correlation between columns with a long memory.
    """
    return np.where(certain, _NIGHT, np.where(np.r_[False, certain[:-1]], _DAWN, hours * has_nights))


def fit_memory(scores: Floats, kinds: Ints) -> tuple[Floats, int]:
    """Least squares for z[t] = sum of a[i] z[t-i] + sum of b[j] mean_j[t-1] + c e[t], for each kind of hour.

    It returns (kinds, terms) of a, b and c, and the number of hours used. An hour is left out if its score
    or one of its lags is in a gap. The running means count a gap as an average hour.
    """
    from scipy.signal import lfilter

    z = np.where(kinds == _NIGHT, 0, scores)
    lagged = [np.r_[np.full(lag, np.nan), z[:-lag]] for lag in _LAGS]
    means = [lfilter([0, rate], [1, rate - 1], np.nan_to_num(z)) for rate in _RATES]
    table = np.column_stack([*lagged, *means, z])
    usable = ~np.isnan(table).any(axis=1) & (kinds != _NIGHT)
    pooled = table[usable].T @ table[usable] / max(usable.sum(), 1)
    weights = np.zeros((_NIGHT + 1, table.shape[1]))
    for kind in range(_NIGHT):
        rows = table[usable & (kinds == kind)]
        moments = (rows.T @ rows + _POOLED * pooled) / (len(rows) + _POOLED)
        slopes = np.linalg.lstsq(moments[:-1, :-1], moments[:-1, -1], rcond=1e-10)[0]
        weights[kind] = np.r_[slopes, np.sqrt(max(moments[-1, -1] - slopes @ moments[:-1, -1], 0))]
    return weights, int(usable.sum())


def run(weights: Floats, kinds: Ints, shocks: Floats, past: Floats) -> Floats:
    """The scores (hours, columns, paths) that follow from shocks of that shape.

    ``weights`` is (columns, kinds, terms) and ``kinds`` is (hours, columns). The first hours take the scores
    in ``past``, which is (hours, columns), wherever those are not NaN.
    """
    hours, columns, paths = shocks.shape
    z = np.zeros((_LAGS[-1] + hours, columns, paths))
    terms, each = np.zeros((weights.shape[2], columns, paths)), np.arange(columns)
    means, rates = terms[_LAGS.size : -1], _RATES[:, None, None]
    # The night's unused shocks gather in that of dawn, so that PV wakes in the other columns' weather.
    kept = _GATHERED * (np.roll(kinds, 1, axis=0) == _NIGHT)[..., None]
    fresh = np.sqrt(1 - kept**2)
    for hour, now in enumerate(range(_LAGS[-1], len(z))):
        terms[: _LAGS.size], terms[-1] = z[now - _LAGS], kept[hour] * terms[-1] + fresh[hour] * shocks[hour]
        z[now] = np.einsum("ct,tcp->cp", weights[each, kinds[hour]], terms)
        if hour < len(past):
            np.copyto(z[now], past[hour, :, None], where=~np.isnan(past[hour, :, None]))
        means += rates * (z[now] - means)
    return z[_LAGS[-1] :]


def damp(weights: Floats, kinds: Ints) -> Bools:
    """Shrink in place the weights of columns whose scores would grow for ever, as a trend can make them.

    Scores of 1 in the first half of the hours must fade in the second half. The result says which did not.
    """
    ones, calm = np.ones((len(kinds) // 2, kinds.shape[1])), np.zeros((*kinds.shape, 1))
    damped, factor = np.zeros(len(weights), bool), 0.9999
    while (grows := ~(np.abs(run(weights, kinds, calm, ones)[-24:]) < 1).all(axis=(0, 2))).any():
        weights[grows, :, :-1] *= factor
        damped, factor = damped | grows, factor**2
    return damped


def fit_mixing(scores: Floats) -> tuple[Floats, Bools]:
    """For each band of frequencies, a square root of the coherence matrix of (hours, columns) of scores.

    Sites share a warm week far more than a passing cloud, so one correlation would not do. The coherence is
    complex, and its angle is the delay between two columns. The second result says which pairs overlap.
    """
    known = (~np.isnan(scores)).astype(float)
    shared = known.T @ known
    overlap = shared >= FEWEST_SHARED
    spectra, bands = rfft(np.nan_to_num(scores), axis=0), _BANDS.searchsorted(rfftfreq(len(scores)))
    roots = []
    for band in range(_BANDS.size + 1):
        cross = spectra[bands == band].T @ spectra[bands == band].conj() / shared.clip(1)
        size = np.sqrt(cross.diagonal().real).clip(1e-12)
        # The slowest band holds the level, which cannot have a delay.
        measured, matrix = (cross if band else cross.real) / np.outer(size, size), np.eye(len(cross))
        # Pairs are measured over different hours, or not at all. This finds a valid matrix close to them.
        for _ in range(30):
            variances, vectors = np.linalg.eigh(np.where(overlap, measured, matrix))
            root = (vectors * np.sqrt(variances.clip(0))) @ vectors.conj().T
            matrix = root @ root
        roots.append(root / np.linalg.norm(root, axis=1, keepdims=True))
    return np.array(roots), overlap


def draw_shocks(mixing: Floats, hours: int, paths: int, generator: np.random.Generator) -> Floats:
    """(hours, columns, paths). Each column alone is white noise with a variance of 1."""
    length = next_fast_len(hours, real=True)
    spectra = np.ascontiguousarray(rfft(generator.standard_normal((paths, mixing.shape[1], length))).T)
    bands = _BANDS.searchsorted(rfftfreq(length))
    for band, root in enumerate(mixing):
        spectra[bands == band] = root @ spectra[bands == band]
    return irfft(spectra, length, axis=0)[:hours]
