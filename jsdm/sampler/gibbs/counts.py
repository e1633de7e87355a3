"""Negative binomial columns: their sizes, and the Polya-Gamma weights that make them Gaussian."""

import math

import numpy as np

from jsdm.numerics.cell_kinds import COUNT
from jsdm.numerics.compiler.elementwise import softplus
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, store, total
from jsdm.numerics.polya_gamma import polya_gamma
from jsdm.numerics.products import combine, row_add
from jsdm.numerics.random import accept, normal, uniform
from jsdm.sampler.arrays import Cells, Regression, column_count
from jsdm.sampler.state import State

#: Up to this count, log Gamma(y + r) - log Gamma(r) comes from a tally of the counts.
_TALLIED = 32
_LARGE, _SHAPE = range(2)  # Scratch rows.


@inner
def _tally(cells: Cells, j: int, exceeding: np.ndarray, large: np.ndarray) -> int:
    """How many counts exceed 0, 1, ...; and the list of those past the tally, with its length."""
    count = 0
    for k in range(_TALLIED):
        exceeding[k] = 0.0
    for i in range(cells.n):
        if cells.y[j, i] > _TALLIED:
            large[count] = cells.y[j, i]
            count += 1
        elif cells.y[j, i] > 0:
            exceeding[int(cells.y[j, i]) - 1] += 1
    for k in range(_TALLIED - 1, 0, -1):
        exceeding[k - 1] += exceeding[k]
    return count


@inner
def _log_likelihood(
    cells: Cells, j: int, log_size: float, exceeding: np.ndarray, large: np.ndarray
) -> float:
    size, summed = math.exp(log_size), lanes(0.0)
    for i in range(0, cells.n, WIDTH):
        y, logit = load(cells.y, (j, i)), load(cells.z, (j, i)) - log_size
        summed += load(cells.sign, (j, i)) * (y * logit - (y + size) * softplus(logit)[0])
    result = total(summed) - len(large) * math.lgamma(size)
    for k in range(_TALLIED):
        if exceeding[k] > 0:
            result += exceeding[k] * math.log(size + k)
    for y_large in large:
        result += math.lgamma(y_large + size)
    return result


@inner
def _draw_log_size(
    stream: np.ndarray,
    cells: Cells,
    j: int,
    now: float,
    rows: np.ndarray,
    exceeding: np.ndarray,
    centre: float,
    deviation: float,
) -> float:
    """Metropolis steps, given the log means in z."""
    large = rows[_LARGE][: _tally(cells, j, exceeding, rows[_LARGE])]
    current = _log_likelihood(cells, j, now, exceeding, large)
    narrow = 3 / math.sqrt(1 + exceeding[0] + len(large))
    for _ in range(2):
        new = now + normal(stream) * (narrow if uniform(stream) < 0.7 else deviation)
        proposed = _log_likelihood(cells, j, new, exceeding, large)
        prior = ((now - centre) ** 2 - (new - centre) ** 2) / (2 * deviation**2)
        if accept(stream, proposed - current + prior):
            now, current = new, proposed
    return now


@sampler_kernel
def _update_counts(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    rows: np.ndarray,
    size: np.ndarray,
    fixed: np.ndarray,
    offset: np.ndarray,
    exceeding: np.ndarray,
    centre: float,
    deviation: float,
) -> None:
    for j in range(len(size)):
        if cells.kind[j] != COUNT:
            continue
        y, z, weight, shape = cells.y[j], cells.z[j], cells.weight[j], rows[_SHAPE]
        combine(regression.design, column_count(regression), regression.effects[j], 0, len(z), z)
        row_add(z, 1.0, offset)
        if math.isnan(fixed[j]):
            size[j] = math.exp(
                _draw_log_size(
                    stream, cells, j, math.log(size[j]), rows, exceeding, centre, deviation
                )
            )
        log_size = math.log(size[j])
        for i in range(0, len(z), WIDTH):
            store(shape, i, load(y, i) + size[j])
            store(z, i, load(z, i) - log_size)
        polya_gamma(stream, shape, z, weight)
        for i in range(0, len(z), WIDTH):
            seen, drawn = load(cells.sign, (j, i)), load(weight, i) + 1e-100
            store(z, i, seen * ((load(y, i) - size[j]) / (2 * drawn) + log_size - load(offset, i)))
            store(weight, i, seen * drawn)


def update_counts(state: State) -> None:
    """Draw the sizes with the weights integrated out, then the weights, and from them z."""
    groups = (state.cells, state.regression, state.scratch.rows)
    sizes = (state.size, state.problem.fixed_size, state.offset, np.empty(_TALLIED))
    _update_counts(state.stream, *groups, *sizes, *state.problem.log_size_prior)
