"""Moves along directions that leave every linear predictor as it is: a factor's shift and scale."""

import math

import numpy as np

from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import round_up
from jsdm.numerics.linear import dot, fill
from jsdm.numerics.products import add_dots, row_add, row_dot, row_set
from jsdm.numerics.random import accept, draw_gaussian, gamma, normal
from jsdm.sampler.arrays import Hierarchy, Regression, Scratch
from jsdm.sampler.field import Field, gather, whiten
from jsdm.sampler.gibbs.hierarchy import in_tree_basis
from jsdm.sampler.state import State

_BY_UNIT, _WHITE = range(2)  # Scratch rows.
_SHIFT, _PULL, _NOISE = range(3)  # Scratch vectors.
_LOADINGS, _WEIGHTED = range(2)  # Scratch rows by species.
_PRECISION = 0  # A scratch matrix.


@inner
def _shift(
    stream: np.ndarray,
    regression: Regression,
    hierarchy: Hierarchy,
    field: Field,
    scratch: Scratch,
    d: int,
    g: int,
    tau: float,
) -> None:
    """Add w a to the factor. Take a loadings from the coefficients, and a from A if tau > 0."""
    terms, c, white = field.constant, regression.bounds[0], scratch.rows[_WHITE]
    precision, a, pull, loadings = (
        scratch.matrices[_PRECISION],
        scratch.vectors[_SHIFT],
        scratch.vectors[_PULL],
        scratch.species_rows[_LOADINGS],
    )
    count, width = len(terms), round_up(len(field.row))
    fill(a, 0.0, count)
    add_dots(field.white_terms[g], count, white, 0, width, a)
    mass = 0.0
    if tau == 0:
        in_tree_basis(hierarchy, regression.effects, d, loadings)
        weighted = scratch.species_rows[_WEIGHTED]
        for m in range(len(loadings)):
            weighted[m] = loadings[m] * hierarchy.inverse[m]
        mass = dot(weighted, loadings, len(loadings))
        fill(pull, 0.0, c)
        add_dots(hierarchy.deviation, c, weighted, 0, len(weighted), pull)
    for k in range(count):
        for other in range(k + 1):
            prior = mass * hierarchy.precision[terms[k], terms[other]]
            precision[k, other] = field.white_gram[g, k, other] + prior
        if tau == 0:
            a[k] = dot(hierarchy.precision[terms[k]], pull, c) - a[k]
        else:
            precision[k, k] += 1 / tau**2
            a[k] = regression.shift[d, terms[k]] / tau**2 - a[k]
    if tau == 0 and mass == 0:  # The terms alone may be collinear, and nothing is gained.
        return
    draw_gaussian(stream, precision, a, count, scratch.vectors[_NOISE])
    for k in range(count):
        row_add(regression.design[d], a[k], regression.design[terms[k]])
        row_add(white[:width], a[k], field.white_terms[g, k])
        if tau == 0:
            row_add(hierarchy.deviation[terms[k]], -a[k], loadings)
        else:
            regression.shift[d, terms[k]] -= a[k]
    for j in range(len(regression.effects)):
        loading = regression.effects[j, d]
        for k in range(count if loading else 0):
            regression.effects[j, terms[k]] -= a[k] * loading


@inner
def _scale_given_variances(
    stream: np.ndarray, regression: Regression, d: int, count: int, squares: float
) -> float:
    """Metropolis steps on log g, when the loadings' prior variances stay as they are."""
    power, mass, loaded = count, 0.0, 0
    for j in range(len(regression.effects)):
        if regression.effects[j, d] != 0:
            mass += regression.effects[j, d] ** 2 / regression.variance[j, d]
            loaded += 1
    g, step = 1.0, 1.7 / math.sqrt(count + loaded)
    for _ in range(4):
        log_change = step * normal(stream)
        new = g * math.exp(log_change)
        ratio = (power - loaded) * log_change - 0.5 * squares * (new**2 - g**2)
        if accept(stream, ratio - 0.5 * mass * (1 / new**2 - 1 / g**2)):
            g = new
    return g


@sampler_kernel
def _realign(
    stream: np.ndarray,
    regression: Regression,
    hierarchy: Hierarchy,
    field: Field,
    scratch: Scratch,
    theta: np.ndarray,
    range_index: np.ndarray,
    level: int,
    tau: float,
    shape: float,
    rate: float,
) -> None:
    c, m, white = regression.bounds[0], len(field.row), scratch.rows[_WHITE]
    for d in range(regression.bounds[level], regression.bounds[level + 1]):
        if m == len(field.unit) and len(field.scale) == 1:  # The units are the rows.
            row_set(white, 1.0, regression.design[d])
        else:
            fill(white[m:], 0.0, round_up(m) - m)
            gather(field, regression.design[d], scratch.rows[_BY_UNIT])
            whiten(field, range_index[d], scratch.rows[_BY_UNIT], white)
        _shift(stream, regression, hierarchy, field, scratch, d, range_index[d], tau)
        count, squares = m, row_dot(white[: round_up(m)], white)
        if tau > 0:
            count += c
            squares += dot(regression.shift[d], regression.shift[d], c) / tau**2
        if shape > 0:
            g = math.sqrt(gamma(stream, count / 2 + shape) / (squares / 2 + rate / theta[d]))
            theta[d] /= g * g
        else:
            g = _scale_given_variances(stream, regression, d, count, squares)
        row_set(regression.design[d], g, regression.design[d])
        inverse = 1 / g
        for term in range(c):
            regression.shift[d, term] *= g
        for j in range(len(regression.effects)):
            regression.effects[j, d] *= inverse
            if shape > 0:
                regression.variance[j, d] = theta[d]


def update_alignment(state: State, level: int) -> None:
    """Shift and rescale each factor of a level. Under SIS its variance is rescaled with it."""
    prior = state.problem.levels[level]
    gamma_prior = (
        (prior.settings["a_theta"], prior.settings["b_theta"])
        if prior.prior == "SIS"
        else (0.0, 0.0)
    )
    groups = (state.regression, state.hierarchy, state.fields[level], state.scratch)
    columns = (state.columns.theta, state.columns.range_index)
    state.call(
        _realign,
        state.stream,
        *groups,
        *columns,
        level,
        state.problem.tau,
        *gamma_prior,
        level=level,
    )
