"""Binomial and negative binomial columns: sizes, and the weights that make them Gaussian.

A count that cannot be 0 is the first of some tries that was not. Given the number of zeros before
it, which is geometric, it is a negative binomial again.
"""

import math

import numpy as np

from jsdm.numerics.cell_kinds import BINOMIAL, COUNT, TRUNCATED
from jsdm.numerics.cell_likelihoods import count_cell, truncated_cell, zero_terms
from jsdm.numerics.compiler.elementwise import Value, elementwise, log, where
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, store, total
from jsdm.numerics.polya_gamma import polya_gamma
from jsdm.numerics.products import row_add
from jsdm.numerics.random import accept, normal, uniform, uniforms_at
from jsdm.sampler.arrays import Cells, Hierarchy, Regression, Scratch, predictor
from jsdm.sampler.gibbs.species_prior import intercept_prior, record_change
from jsdm.sampler.state import State

#: Up to this count, log Gamma(y + r) - log Gamma(r) comes from a tally of the counts.
_TALLIED = 32
#: More would give a weight that breaks Cholesky's method. It takes log-odds below about -20.
_MOST_FAILURES = 1e9
_LARGE, _SHAPE = range(2)  # Scratch rows.
_BEFORE, _WORK = range(2)  # Scratch vectors.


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
    cells: Cells, j: int, log_size: float, slide: float, exceeding: np.ndarray, large: np.ndarray
) -> float:
    size, summed = math.exp(log_size), lanes(0.0)
    for i in range(0, cells.n, WIDTH):
        y, logit = load(cells.y, (j, i)), load(cells.z, (j, i)) + (slide - log_size)
        truncated = cells.likelihood[j] == TRUNCATED
        value = truncated_cell(logit, y, size)[0] if truncated else count_cell(logit, y, size)[0]
        summed += load(cells.sign, (j, i)) * value
    result = total(summed) - len(large) * math.lgamma(size)
    for k in range(_TALLIED):
        if exceeding[k] > 0:
            result += exceeding[k] * math.log(size + k)
    for y_large in large:
        result += math.lgamma(y_large + size)
    return result


@inner
def _draw_size(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    scratch: Scratch,
    j: int,
    exceeding: np.ndarray,
    centre: float,
    deviation: float,
) -> float:
    """Metropolis steps on the log size, given the log means in z. Return the intercept's change.

    Without its zeros, a count hardly tells a small size from a small mean. So in every second step
    a TRUNCATED column's intercept slides with the log size.
    """
    rows, own, work = scratch.rows, scratch.vectors[_BEFORE], scratch.vectors[_WORK]
    large = rows[_LARGE][: _tally(cells, j, exceeding, rows[_LARGE])]
    now, slid = math.log(cells.size[j]), 0.0
    current = _log_likelihood(cells, j, now, slid, exceeding, large)
    narrow = 3 / math.sqrt(1 + exceeding[0] + len(large))
    slope, curvature = intercept_prior(regression, hierarchy, j, own, work)
    for step in range(4 if cells.likelihood[j] == TRUNCATED else 2):
        new = now + normal(stream) * (narrow if uniform(stream) < 0.7 else deviation)
        slide = slid + (new - now if step % 2 and cells.likelihood[j] == TRUNCATED else 0.0)
        proposed = _log_likelihood(cells, j, new, slide, exceeding, large)
        proposed += slide * (slope - 0.5 * curvature * slide)
        prior = ((now - centre) ** 2 - (new - centre) ** 2) / (2 * deviation**2)
        if accept(stream, proposed - current + prior):
            now, slid, current = new, slide, proposed
    cells.size[j] = math.exp(now)
    regression.effects[j, 0] += slid
    record_change(regression, hierarchy, j, own, work)
    return slid


@elementwise
def _failures(logit: Value, size: Value, u: Value) -> Value:
    """The size times the number of negative binomial counts that it takes to get one above 0."""
    zeros = (-log.formula(u) / (zero_terms.formula(logit, size)[0] + 1e-100)).call("floor")
    return size + where(size * zeros > _MOST_FAILURES, _MOST_FAILURES, size * zeros)


@sampler_kernel
def _update_counts(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    scratch: Scratch,
    fixed: np.ndarray,
    exceeding: np.ndarray,
    centre: float,
    deviation: float,
) -> None:
    for j in range(len(cells.z)):
        if cells.kind[j] != COUNT:
            continue
        y, z, weight, shape = cells.y[j], cells.z[j], cells.weight[j], scratch.rows[_SHAPE]
        predictor(cells, regression, j, z)
        row_add(z, 1.0, cells.offset)
        slid = 0.0
        if math.isnan(fixed[j]):
            slid = _draw_size(
                stream, cells, regression, hierarchy, scratch, j, exceeding, centre, deviation
            )
        size, log_size = cells.size[j], math.log(cells.size[j])
        for i in range(0, len(z), WIDTH):
            logit = load(cells.sign, (j, i)) * (load(z, i) + (slid - log_size))
            trials = load(y, i) + size
            if cells.likelihood[j] == BINOMIAL:
                trials = load(cells.trials, i)
            elif cells.likelihood[j] == TRUNCATED:
                trials = load(y, i) + _failures(logit, size, uniforms_at(stream[0]))
                stream[0] += WIDTH
            store(shape, i, trials)
            store(z, i, logit)
        polya_gamma(stream, shape, z, weight)
        for i in range(0, len(z), WIDTH):
            seen, drawn = load(cells.sign, (j, i)), load(weight, i) + 1e-100
            logit = (load(y, i) - 0.5 * load(shape, i)) / drawn
            store(z, i, seen * (logit + log_size - load(cells.offset, i)))
            store(weight, i, seen * drawn)


def update_counts(state: State) -> None:
    """Draw the sizes with the weights integrated out, then the weights, and from them z."""
    groups = (state.cells, state.regression, state.hierarchy, state.scratch)
    sizes = (state.problem.fixed_size, np.empty(_TALLIED), *state.problem.log_size_prior)
    state.call(_update_counts, state.stream, *groups, *sizes)
