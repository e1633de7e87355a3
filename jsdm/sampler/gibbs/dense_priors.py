"""Updates of the priors that have a fixed number of columns: MGP, CUSP, and users' own."""

import math

import numpy as np

from jsdm.numerics.compiler.kernels import sampler_kernel
from jsdm.numerics.random import choose, gamma
from jsdm.sampler.arrays import Columns, Regression, Scratch
from jsdm.sampler.gibbs.sis import set_variance
from jsdm.sampler.state import State

_SQUARES, _WEIGHTS, _PLACE = range(3)  # Scratch vectors.


@sampler_kernel
def _update_mgp(
    stream: np.ndarray,
    regression: Regression,
    delta: np.ndarray,
    scratch: Scratch,
    level: int,
    nu: float,
    a1: float,
    b1: float,
    a2: float,
    b2: float,
) -> None:
    first, last, p = regression.bounds[level], regression.bounds[level + 1], len(regression.effects)
    squares, psi, tau = scratch.vectors[_SQUARES], scratch.species_rows, 1.0
    for d in range(first, last):
        tau *= delta[d]
        squares[d] = 0.0
        for j in range(p):
            scaled = tau * regression.effects[j, d] ** 2
            psi[d, j] = gamma(stream, (nu + 1) / 2) / ((nu + scaled) / 2)
            squares[d] += psi[d, j] * scaled
    tau = 1.0
    for d in range(first, last):
        shape, rate = (a1, b1) if d == first else (a2, b2)
        for later in range(d, last):
            rate += 0.5 * squares[later] / delta[d]
        new = gamma(stream, shape + 0.5 * p * (last - d)) / rate
        for later in range(d, last):
            squares[later] *= new / delta[d]
        delta[d] = new
        tau *= new
        for j in range(p):
            regression.variance[j, d] = 1 / (tau * psi[d, j])


def update_mgp(state: State, level: int) -> None:
    """Draw the local precisions psi, then each delta."""
    settings = state.problem.levels[level].settings
    numbers = (settings[name] for name in ("nu", "a1", "b1", "a2", "b2"))
    groups = (state.regression, state.columns.theta, state.scratch)
    state.call(_update_mgp, state.stream, *groups, level, *numbers, level=level)


@sampler_kernel
def _update_cusp(
    stream: np.ndarray,
    regression: Regression,
    columns: Columns,
    scratch: Scratch,
    level: int,
    alpha: float,
    shape: float,
    rate: float,
    spike: float,
) -> None:
    first, p = regression.bounds[level], len(regression.effects)
    count = regression.bounds[level + 1] - first
    weights, place = scratch.vectors[_WEIGHTS], scratch.vectors[_PLACE]
    for h in range(count):
        squares = 0.0
        for j in range(p):
            squares += regression.effects[j, first + h] ** 2 / 2
        # The column's log-density in the spike, and in the slab with theta integrated out.
        in_spike = -p / 2 * math.log(spike) - squares / spike
        in_slab = math.lgamma(shape + p / 2) - math.lgamma(shape) + shape * math.log(rate)
        in_slab -= (shape + p / 2) * math.log(rate + squares)
        left = 0.0
        for k in range(count):
            stick = columns.stick[first + k] if k < count - 1 else 1.0
            weights[k] = left + math.log(stick) + (in_spike if k <= h else in_slab)
            left += math.log1p(-stick)
        place[h] = choose(stream, weights, count)
        columns.active[first + h] = place[h] > h
        theta = (rate + squares) / gamma(stream, shape + p / 2) if place[h] > h else spike
        set_variance(regression, columns, first + h, theta)
    for k in range(count):
        here, beyond = 1.0, alpha
        for h in range(count):
            here, beyond = here + (place[h] == k), beyond + (place[h] > k)
        taken = gamma(stream, here)
        columns.stick[first + k] = taken / (taken + gamma(stream, beyond))


def update_cusp(state: State, level: int) -> None:
    """Draw which columns are in the slab and their variances, then the stick-breaking weights."""
    settings = state.problem.levels[level].settings
    numbers = (settings[name] for name in ("alpha", "a_theta", "b_theta", "theta_inf"))
    groups = (state.regression, state.columns, state.scratch)
    state.call(_update_cusp, state.stream, *groups, level, *numbers, level=level)


def update_custom(state: State, level: int) -> None:
    """Take a step of the user's own update."""
    prior, traits = state.problem.levels[level].custom, state.problem.sparsity_x
    loadings = state.regression.effects[:, state.level_columns(level)].copy()
    set_custom(
        state, level, prior.update_scales(state.generator, state.custom[level], loadings, traits)
    )


def set_custom(state: State, level: int, scales: dict[str, np.ndarray]) -> None:
    """Keep a user's scales, with the variances and odds that follow from them."""
    prior, traits = state.problem.levels[level].custom, state.problem.sparsity_x
    columns, chance = state.level_columns(level), np.asarray(prior.inclusion(scales, traits), float)
    state.custom[level] = scales
    state.regression.variance[:, columns] = prior.variance(scales, traits)
    with np.errstate(divide="ignore"):
        state.regression.odds[:, columns] = chance / (1 - chance)
