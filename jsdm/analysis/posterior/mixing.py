"""R-hat and effective sample sizes of many quantities at once.

These are the rank-normalised, split-chain statistics of Vehtari et al. (2021). ArviZ gives the
same values, but one quantity at a time, and a community has thousands to check after every fit.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

FEWEST_DRAWS = 8
"""Draws that a chain needs before its halves can be compared."""


class Mixing(NamedTuple):
    """One value of each statistic per quantity; NaN where a quantity never changes."""

    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def mixing(values: np.ndarray) -> Mixing:
    """Measure how well chains agree, from an array of quantities by chains by draws."""
    statistics = np.full((3, len(values)), np.nan)
    if values.shape[2] >= FEWEST_DRAWS:
        halves = _split(values)
        moving = halves.max(axis=(1, 2)) > halves.min(axis=(1, 2))
        if moving.any():
            statistics[:, moving] = _measure(halves[moving])
    return Mixing(*statistics)


def r_hat(values: np.ndarray) -> np.ndarray:
    """The rank-normalised R-hat of the centre alone, which takes a fraction of the time."""
    if values.shape[2] < FEWEST_DRAWS:
        return np.full(len(values), np.nan)
    return _r_hat(_normal_scores(_split(values))[0]).astype(float)


def _measure(halves: np.ndarray) -> Mixing:
    scores, ordered = _normal_scores(halves)
    low, median, high = (_quantile(ordered, q)[:, None, None] for q in (0.05, 0.5, 0.95))
    folded, _ = _normal_scores(np.abs(halves - median))
    return Mixing(
        r_hat=np.fmax(_r_hat(scores), _r_hat(folded)),
        ess_bulk=_effective_size(scores),
        ess_tail=np.fmin(_effective_size(halves <= low), _effective_size(halves <= high)),
    )


def _split(values: np.ndarray) -> np.ndarray:
    half = values.shape[2] // 2
    return np.concatenate([values[:, :, :half], values[:, :, -half:]], axis=1)


def _quantile(ordered: np.ndarray, share: float) -> np.ndarray:
    below, fraction = divmod(share * (ordered.shape[1] - 1), 1)
    lower, upper = ordered[:, int(below)], ordered[:, int(below) + 1]
    return lower + fraction * (upper - lower)


def _normal_scores(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Replace draws by the normal quantiles of their ranks, and give the sorted draws too.

    Tied draws share their mean rank. That matters here: a correlation is exactly 0 whenever the
    pair shares no factor, and ranking those zeros in order of arrival would look like a trend.
    """
    rows = halves.reshape(len(halves), -1)
    size = rows.shape[1]
    order = np.argsort(rows, axis=1)
    order += size * np.arange(len(rows))[:, None]
    ordered = rows.ravel()[order]
    fresh = np.ones(rows.shape, dtype=bool)
    fresh[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(fresh)
    lengths = np.diff(starts, append=rows.size)
    half_ranks = 1 + np.arange(2 * size - 1) / 2
    quantiles = special.ndtri((half_ranks - 3 / 8) / (size + 1 / 4)).astype(np.float32)
    scores = np.empty(rows.size, dtype=np.float32)
    scores[order.ravel()] = np.repeat(quantiles[2 * (starts % size) + lengths - 1], lengths)
    return scores.reshape(halves.shape), ordered


def _r_hat(halves: np.ndarray) -> np.ndarray:
    length = halves.shape[2]
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    between = halves.mean(axis=2).var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((length - 1) / length + between / within)


def _autocorrelation(halves: np.ndarray) -> np.ndarray:
    """Autocorrelation by lag, pooled over chains, and raised where the chains disagree."""
    length = halves.shape[2]
    means = halves.mean(axis=2, keepdims=True, dtype=np.float32)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(halves - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, :length].astype(float) / length
    within = covariance[:, :1] * length / (length - 1)
    total = covariance[:, :1] + means.var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - covariance) / total
    correlation[:, 0] = np.where(total[:, 0] > 0, 1, np.nan)
    return correlation


def _effective_size(halves: np.ndarray) -> np.ndarray:
    """Sum the autocorrelations by Geyer's initial monotone sequence."""
    correlation = _autocorrelation(halves)
    size = halves.shape[1] * halves.shape[2]
    count = max((halves.shape[2] - 1) // 2, 1)
    even = correlation[:, 0 : 2 * count : 2]
    pairs = even + correlation[:, 1 : 2 * count : 2]
    positive = np.logical_and.accumulate(pairs > 0, axis=1)
    positive[:, -1] = False
    summed = np.where(positive, np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)
    remainder = np.maximum(even[np.arange(len(even)), positive.sum(axis=1)], 0)
    return size / np.maximum(2 * summed - 1 + remainder, 1 / np.log10(size))
