"""The log rates of lognormal Poisson columns, which other updates take as Gaussian responses."""

import math

import numpy as np

from jsdm.numerics.cell_kinds import LOGNORMAL
from jsdm.numerics.cell_likelihoods import log_rate_mode
from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, log, softplus, sqrt, where
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, store, total
from jsdm.numerics.random import accept, normal, uniforms_at
from jsdm.sampler.arrays import Cells, Regression, Scratch, predictor
from jsdm.sampler.state import State

#: A logistic of this scale is close to a standard normal, and has heavier tails than the target.
_LOGISTIC_SCALE = 0.58
#: When the noise is rescaled, the log rates of counts up to this follow it. Larger ones stay.
_LOOSE = 2.5
_NOISE_STEPS = 2
_MEAN = 0  # A scratch row.


@elementwise
def _step(now: Value, mean: Value, y: Value, variance: Value, u: Value, test: Value) -> Value:
    """An independence step from a logistic around the mode."""
    mode, curvature = log_rate_mode.formula(mean, y, variance)
    scale = _LOGISTIC_SCALE / sqrt.formula(curvature)

    def log_weight(value: Value) -> Value:
        place, gap = (value - mode) / scale, value - mean
        target = y * value - exp.formula(value) - 0.5 * gap * gap / variance
        return target - place + 2 * softplus.formula(place)[0]

    new = mode + scale * log.formula(u / (1 - u))
    return where(log.formula(test) < log_weight(new) - log_weight(now), new, now)


@elementwise
def _rescaled(
    value: Value, mean: Value, y: Value, offset: Value, g: Value, precision: Value
) -> tuple[Value, Value, Value]:
    """With the noise times g: the log rate, its log-density's gain but for log g, 1 if held."""
    moved, gap = mean + g * (value - mean), value - mean
    follows = y * (moved - value) - exp.formula(moved + offset) + exp.formula(value + offset)
    stays = 0.5 * precision * gap * gap * (1 - 1 / (g * g))
    held = y > _LOOSE
    return where(held, value, moved), where(held, stays, follows), where(held, 1, 0)


@inner
def _rescale_noise(
    stream: np.ndarray, cells: Cells, j: int, mean: np.ndarray, shape: float, rate: float
) -> None:
    """A Metropolis step on the log of the noise's standard deviation."""
    present, precision, trial = 0, cells.precision[j], cells.z[j]
    for i in range(cells.n):
        present += cells.counts[j, i] > 0
    log_g = 2 * normal(stream) / math.sqrt(4 * shape + 2 * present)
    g, summed = math.exp(log_g), lanes(0.0)
    for i in range(0, len(mean), WIDTH):
        y, seen = load(cells.counts, (j, i)), load(cells.sign, (j, i))
        value, gain, held = _rescaled(
            load(cells.y, (j, i)), seen * load(mean, i), y, load(cells.offset, i), g, precision
        )
        store(trial, i, value)
        summed += gain - held * log_g
    if accept(stream, total(summed) - 2 * shape * log_g - rate * precision * (1 / g**2 - 1)):
        cells.precision[j] = precision / g**2
        for i in range(0, len(mean), WIDTH):
            store(cells.y, (j, i), load(trial, i))


@sampler_kernel
def _update_log_rates(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    scratch: Scratch,
    noise_shape: float,
    noise_rate: float,
) -> None:
    mean = scratch.rows[_MEAN]
    for j in range(len(cells.z)):
        if cells.likelihood[j] != LOGNORMAL:
            continue
        predictor(cells, regression, j, mean)
        for i in range(0, len(mean), WIDTH):
            offset, y = load(cells.offset, i), load(cells.counts, (j, i))
            u, test = uniforms_at(stream[0]), uniforms_at(stream[0] + WIDTH)
            stream[0] += 2 * WIDTH
            now, centre = load(cells.y, (j, i)) + offset, load(mean, i) + offset
            new = _step(now, centre, y, 1 / cells.precision[j], u, test)
            store(cells.y, (j, i), load(cells.sign, (j, i)) * (new - offset))
        for _ in range(_NOISE_STEPS):
            _rescale_noise(stream, cells, j, mean, noise_shape, noise_rate)


def update_log_rates(state: State) -> None:
    """Move each log rate, and then the noise with them. z must be drawn afresh after this."""
    groups = (state.cells, state.regression, state.scratch)
    state.call(_update_log_rates, state.stream, *groups, *state.problem.noise_prior)
