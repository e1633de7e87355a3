"""Moves along directions that the responses hardly feel: a factor's shift, range and scale."""

import math

import numpy as np

from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import round_up
from jsdm.numerics.linear import add_scaled, dot, fill
from jsdm.numerics.products import add_dots, combine, row_add, row_dot, row_set, weighted_gram
from jsdm.numerics.random import accept, draw_gaussian, gamma, normal
from jsdm.sampler.arrays import Cells, Columns, Hierarchy, Regression, Scratch
from jsdm.sampler.field import Field, gather, whiten
from jsdm.sampler.gibbs.species_prior import along_loadings, contrasts_of
from jsdm.sampler.gibbs.unit_factors import add_to_residuals, other_range, row_likelihood
from jsdm.sampler.state import State

_RANGE_STEPS = 2
_BY_UNIT, _WHITE, _SLOPE, _CURVATURE = range(4)  # Scratch rows.
_SHIFT, _PULL, _NOISE = range(3)  # Scratch vectors.
_LOADINGS, _WORK = range(2)  # Scratch rows by species.
_PRECISION, _WITHIN = range(2)  # Scratch matrices.


@inner
def _shift(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    field: Field,
    scratch: Scratch,
    d: int,
    g: int,
    tau: float,
) -> None:
    """Add the units' mean terms times a to the factor, and take a loadings from the coefficients.

    If tau > 0, a is taken from A too. Only what the terms vary within units reaches the likelihood.
    """
    c, rows, width = len(field.unit_terms), scratch.rows, round_up(len(field.row))
    precision, loadings = scratch.matrices[_PRECISION], scratch.species_rows[_LOADINGS]
    a, pull = scratch.vectors[_SHIFT], scratch.vectors[_PULL]
    if tau == 0:
        contrasts_of(hierarchy, regression.effects, d, loadings)
        if row_dot(loadings, loadings) == 0:  # The terms may be collinear, and nothing is gained.
            return
        work = scratch.species_rows[_WORK]
        along_loadings(hierarchy, hierarchy.deviation, loadings, a, precision, work)
    for term in range(c if tau > 0 else 0):
        fill(precision[term], 0.0, c)
        precision[term, term], a[term] = 1 / tau**2, regression.shift[d, term] / tau**2
    fill(pull, 0.0, c)
    add_dots(field.white_terms[g], c, rows[_WHITE], 0, width, pull)
    if len(field.within):
        row_likelihood(cells, regression, d, rows[_SLOPE], rows[_CURVATURE])
        add_dots(field.within, c, rows[_SLOPE], 0, rows.shape[1], pull)
        weighted_gram(field.within, c, rows[_CURVATURE], scratch.matrices[_WITHIN])
    for term in range(c):
        a[term] -= pull[term]
        add_scaled(precision[term], 1.0, field.white_gram[g, term], c)
        if len(field.within):
            add_scaled(precision[term], 1.0, scratch.matrices[_WITHIN, term], c)
    draw_gaussian(stream, precision, a, c, scratch.vectors[_NOISE])
    for term in range(c):
        row_add(regression.design[d], a[term], field.unit_terms[term])
        row_add(rows[_WHITE][:width], a[term], field.white_terms[g, term])
        if tau == 0:
            row_add(hierarchy.deviation[term], -a[term], loadings)
        else:
            regression.shift[d, term] -= a[term]
    for j in range(len(regression.effects)):
        if regression.effects[j, d] != 0:
            add_scaled(regression.effects[j], -regression.effects[j, d], a, c)
    if len(field.within):
        combine(field.within, c, a, 0, rows.shape[1], rows[_SLOPE])
        add_to_residuals(cells, regression, d, rows[_SLOPE])


@inner
def _move_range(
    stream: np.ndarray,
    field: Field,
    rows: np.ndarray,
    g: int,
    squares: float,
    shape: float,
    rate: float,
) -> tuple[int, float]:
    """Metropolis steps that hold the values; the new range and squared innovations are returned.

    A longer range asks for a larger scale. So if the scale squared is about to be drawn from a
    gamma with this `shape`, and `rate` plus half those squares, it is integrated out.
    """
    for _ in range(_RANGE_STEPS):
        new = other_range(stream, g, field)
        trial = whiten(field, new, rows[_BY_UNIT], rows[_WHITE])
        ratio = (
            field.log_prior[new] - field.log_prior[g] + field.log_scale[new] - field.log_scale[g]
        )
        if shape > 0:
            ratio -= shape * math.log((rate + trial / 2) / (rate + squares / 2))
        else:
            ratio -= (trial - squares) / 2
        if accept(stream, ratio):
            g, squares = new, trial
    return g, squares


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
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    field: Field,
    scratch: Scratch,
    columns: Columns,
    level: int,
    tau: float,
    a_theta: float,
    b_theta: float,
) -> None:
    c, m, rows, theta = regression.bounds[0], len(field.row), scratch.rows, columns.theta
    white, count = rows[_WHITE], m + (c if tau > 0 else 0)
    for d in range(regression.bounds[level], regression.bounds[level + 1]):
        index = columns.range_index[d]
        if field.by_row and len(field.scale) == 1:
            row_set(white, 1.0, regression.design[d])
        else:
            gather(field, regression.design[d], rows[_BY_UNIT])
            whiten(field, index, rows[_BY_UNIT], white)
        _shift(stream, cells, regression, hierarchy, field, scratch, d, index, tau)
        squares = row_dot(white[: round_up(m)], white)
        shifts = dot(regression.shift[d], regression.shift[d], c) / tau**2 if tau > 0 else 0.0
        shape, rate = count / 2 + a_theta if a_theta > 0 else 0.0, shifts / 2 + b_theta / theta[d]
        if len(field.scale) > 1:
            gather(field, regression.design[d], rows[_BY_UNIT])
            index, squares = _move_range(stream, field, rows, index, squares, shape, rate)
            columns.range_index[d] = index
        if shape > 0:
            g = math.sqrt(gamma(stream, shape) / (rate + squares / 2))
            theta[d] /= g * g
        else:
            g = _scale_given_variances(stream, regression, d, count, squares + shifts)
        row_set(regression.design[d], g, regression.design[d])
        inverse = 1 / g
        for term in range(c):
            regression.shift[d, term] *= g
        for j in range(len(regression.effects)):
            regression.effects[j, d] *= inverse
            if shape > 0:
                regression.variance[j, d] = theta[d]


def update_alignment(state: State, level: int) -> None:
    """Under SIS a factor's variance is rescaled with it. The cells must hold residuals."""
    prior = state.problem.levels[level]
    slab = (prior.settings["a_theta"], state.slab[level]) if prior.prior == "SIS" else (0.0, 0.0)
    groups = (state.cells, state.regression, state.hierarchy, state.fields[level], state.scratch)
    state.call(
        _realign, state.stream, *groups, state.columns, level, float(state.problem.tau), *slab
    )
