"""Moves on one species' collapsed posterior: a gradient step, and switching loadings on and off.

Both lean on a metric, an estimate of the curvature that does not depend on the point. It is kept
swept on the free entries, as `sweep_pivot` describes.
"""

import math

import numpy as np

from jsdm.numerics.compiler.kernels import inline, inner
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, round_up, store, total
from jsdm.numerics.linear import fill
from jsdm.numerics.products import combine, sweep_pivot
from jsdm.numerics.random import accept, normal, normals, uniform
from jsdm.sampler.mixing.collapsed.density import PRECISION, Target, log_density

#: Rows of `Target.work`. FREE holds 1 for the entries that are not held at 0.
POINT, FREE, _GRADIENT, _TRIAL, _TRIAL_GRADIENT, _MOMENTUM, _DIRECTION, _ROW = range(4, 12)
#: The least chance of trying to switch a loading off, in case the metric misleads.
_FLOOR = 0.02
#: With steps near 1, three leaps swing past the mode, so that draws fall on alternate sides.
_LEAPS = 3


@inline
def _move(work: np.ndarray, out: int, start: int, step: float, direction: int, size: int) -> None:
    """work[out] = work[start] + step * work[direction], on the free entries of the direction."""
    for d in range(0, size, WIDTH):
        change = step * load(work, (FREE, d)) * load(work, (direction, d))
        store(work, (out, d), load(work, (start, d)) + change)


@inline
def _inner_product(work: np.ndarray, a: int, b: int, size: int) -> float:
    summed = lanes(0.0)
    for d in range(0, size, WIDTH):
        summed += load(work, (FREE, d)) * load(work, (a, d)) * load(work, (b, d))
    return total(summed)


@inline
def _take_trial(work: np.ndarray, size: int) -> None:
    for d in range(0, size, WIDTH):
        store(work, (POINT, d), load(work, (_TRIAL, d)))
        store(work, (_GRADIENT, d), load(work, (_TRIAL_GRADIENT, d)))


@inner
def _sweep_and_kick(stream: np.ndarray, metric: np.ndarray, work: np.ndarray, size: int) -> None:
    """Sweep the free entries in. Their rows on the way are a Cholesky factor, for the momentum."""
    momentum, noise = work[_MOMENTUM], work[_DIRECTION]
    normals(stream, noise, size)
    fill(momentum, 0.0, round_up(size))
    for k in range(size):
        if work[FREE, k]:
            kick = noise[k] / math.sqrt(metric[k, k])
            for d in range(np.uint64(k), np.uint64(size)):
                momentum[d] += kick * work[FREE, d] * metric[k, d]
            sweep_pivot(metric, size, k, 1.0, work[_ROW])


@inner
def _hamiltonian_step(
    stream: np.ndarray,
    target: Target,
    metric: np.ndarray,
    free: int,
    current: float,
    step: float,
) -> tuple[float, float]:
    """Return the new log-density and the chance of acceptance."""
    work, size, width = target.work, target.size, round_up(target.size)
    combine(metric, size, work[_MOMENTUM], 0, width, work[_DIRECTION])
    ratio = -0.5 * _inner_product(work, _MOMENTUM, _DIRECTION, size) - current
    _move(work, _MOMENTUM, _MOMENTUM, step / 2, _GRADIENT, size)
    proposed = current
    for leap in range(_LEAPS):
        combine(metric, size, work[_MOMENTUM], 0, width, work[_DIRECTION])
        _move(work, _TRIAL, _TRIAL if leap else POINT, -step, _DIRECTION, size)
        proposed = log_density(target, work[_TRIAL], free, work[_TRIAL_GRADIENT])
        if not proposed > -math.inf:
            return current, 0.0
        _move(
            work,
            _MOMENTUM,
            _MOMENTUM,
            step if leap < _LEAPS - 1 else step / 2,
            _TRIAL_GRADIENT,
            size,
        )
    combine(metric, size, work[_MOMENTUM], 0, width, work[_DIRECTION])
    ratio += proposed + 0.5 * _inner_product(work, _MOMENTUM, _DIRECTION, size)
    chance = math.exp(min(ratio, 0.0)) if ratio == ratio else 0.0
    if uniform(stream) < chance:
        _take_trial(work, size)
        return proposed, chance
    return current, chance


@inline
def _tries(odds: float, slope: float, curvature: float, precision: float) -> tuple[float, float]:
    """The chances of trying to switch on and off, from the odds that the metric predicts."""
    odds *= math.sqrt(precision / curvature) * math.exp(min(0.5 * slope * slope / curvature, 500.0))
    return min(odds, 1.0), max(min(1 / odds, 1.0), _FLOOR)


@inner
def _switch(
    stream: np.ndarray,
    target: Target,
    metric: np.ndarray,
    d: int,
    odds: float,
    free: int,
    current: float,
) -> tuple[float, int]:
    """Try to switch loading d, while the other free entries make up for it along a fixed line."""
    work, size, is_on = target.work, target.size, target.work[FREE, d] != 0
    curvature = -1 / metric[d, d] if is_on else metric[d, d]
    scale, summed, precision = -curvature if is_on else -1.0, lanes(0.0), work[PRECISION, d]
    for b in range(0, size, WIDTH):
        summed += load(work, (FREE, b)) * load(metric, (d, b)) * load(work, (_GRADIENT, b))
    # The slope along the line at a loading of 0: known when off, and predicted when on.
    slope = scale * total(summed) + (curvature * work[POINT, d] if is_on else work[_GRADIENT, d])
    on, off = _tries(odds, slope, curvature, precision)
    if not uniform(stream) < (off if is_on else on):
        return current, free

    loading = (
        work[POINT, d] if is_on else (slope + normal(stream) * math.sqrt(curvature)) / curvature
    )
    for b in range(0, size, WIDTH):
        line = scale * load(work, (FREE, b)) * load(metric, (d, b))
        store(work, (_DIRECTION, b), line)
        store(work, (_TRIAL, b), load(work, (POINT, b)) + (-loading if is_on else loading) * line)
    work[_TRIAL, d] = 0.0 if is_on else loading
    change = -1 if is_on else 1
    proposed = log_density(target, work[_TRIAL], free + change, work[_TRIAL_GRADIENT])
    back = _inner_product(work, _DIRECTION, _TRIAL_GRADIENT, size)
    if is_on:
        slope = back
        on = _tries(odds, slope, curvature, precision)[0]
    else:
        off = _tries(
            odds, back + work[_TRIAL_GRADIENT, d] + curvature * loading, curvature, precision
        )[1]
    gain = math.log(odds * math.sqrt(precision / curvature) * off / on)
    gain += 0.5 * (curvature * loading - slope) ** 2 / curvature
    if not accept(stream, proposed - current + change * gain):
        return current, free
    _take_trial(work, size)
    work[FREE, d] = not is_on
    sweep_pivot(metric, size, d, float(change), work[_ROW])
    return proposed, free + change


@inner
def move_point(
    stream: np.ndarray,
    target: Target,
    metric: np.ndarray,
    odds: np.ndarray,
    first: int,
    step: float,
) -> float:
    """Move `work[POINT]`, whose loadings start at `first`; return the first step's acceptance."""
    work, free = target.work, 0
    for d in range(target.size):
        free += int(work[FREE, d])
    _sweep_and_kick(stream, metric, work, target.size)
    current = log_density(target, work[POINT], free, work[_GRADIENT])
    jittered = step * (1.2 - 0.8 * uniform(stream) ** 2)
    current, chance = _hamiltonian_step(stream, target, metric, free, current, jittered)
    for d in range(first, target.size):
        if 0 < odds[d] < math.inf:
            current, free = _switch(stream, target, metric, d, odds[d], free, current)
    return chance
