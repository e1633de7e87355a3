"""The SIS prior's updates: each column's variance theta and sparsity effects beta, and b_theta."""

import math
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.elementwise import exp, log
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, padded, round_up, store, total
from jsdm.numerics.linear import fill, set_scaled
from jsdm.numerics.logistic_weights import logistic_weights
from jsdm.numerics.products import add_dots, combine, weighted_gram
from jsdm.numerics.random import accept, draw_gaussian, gamma, normals, uniform
from jsdm.sampler.arrays import Columns, Regression, Scratch
from jsdm.sampler.state import State

_WALK_STEPS = 5
_LOADS, _REAL, _LOGIT = range(3)  # Scratch rows by species.
_WEIGHT, _CENTRED = range(2)  # Those of the Polya-Gamma draw.
_NOISE, _LINEAR = range(2)  # Scratch vectors.
_PRECISION = 0  # A scratch matrix.


@dataclass(frozen=True, eq=False)
class Sparsity(ArrayGroup):
    """The SIS prior of one level."""

    x: np.ndarray  #: (traits, p), padded both ways
    sigma: np.ndarray  #: (traits,) the standard deviations of beta
    #: (traits,) the direction in which beta / sigma gives most species a loading
    crowding: np.ndarray
    slab: np.ndarray  #: (1,) b_theta
    slab_shape: float  #: of its gamma prior, or 0 if it is fixed
    slab_rate: float
    alpha: float
    a_theta: float
    c_p: float
    most: int  #: factors


def make_sparsity(state: State, level: int) -> Sparsity:
    """A level's SIS prior, as kernels take it. For another prior, alpha is 0."""
    traits, own = state.problem.sparsity_x, state.problem.levels[level]
    settings = own.settings if own.prior == "SIS" else {"sigma_beta": 1.0, "b_theta": 1.0}
    x = padded(round_up(traits.shape[1]), len(traits))
    x[: traits.shape[1], : len(traits)] = traits.T
    sigma = np.full(traits.shape[1], float(settings["sigma_beta"]))
    sigma[0] = settings.get("sigma_intercept") or sigma[0]
    mean, shape = sigma * traits.mean(axis=0), float(settings.get("b_theta_shape") or 0)
    slab = (state.slab[level : level + 1], shape, shape / settings["b_theta"])
    alpha, a_theta, c_p = (float(settings.get(name, 0)) for name in ("alpha", "a_theta", "c_p"))
    return Sparsity(
        x, sigma, mean / np.linalg.norm(mean), *slab, alpha, a_theta, c_p, own.most_factors
    )


@inner
def set_odds(
    prior: Sparsity, regression: Regression, beta: np.ndarray, d: int, row: np.ndarray
) -> None:
    """Column d's odds of a loading, c_p expit(x beta) against its complement."""
    combine(prior.x, len(beta), beta, 0, len(row), row)
    for j in range(0, len(row), WIDTH):
        store(row, j, prior.c_p / (1 - prior.c_p + exp(0.0 - load(row, j))))
    for j in range(len(regression.odds)):
        regression.odds[j, d] = row[j]


@inner
def set_variance(regression: Regression, columns: Columns, d: int, theta: float) -> None:
    columns.theta[d] = theta
    for j in range(len(regression.variance)):
        regression.variance[j, d] = theta


@inner
def draw_column_prior(
    stream: np.ndarray,
    prior: Sparsity,
    regression: Regression,
    columns: Columns,
    d: int,
    scratch: Scratch,
) -> None:
    """A new column's theta and beta."""
    set_variance(regression, columns, d, prior.slab[0] / gamma(stream, prior.a_theta))
    normals(stream, scratch.vectors[_NOISE], columns.beta.shape[1])
    for m in range(columns.beta.shape[1]):
        columns.beta[d, m] = prior.sigma[m] * scratch.vectors[_NOISE, m]
    set_odds(prior, regression, columns.beta[d], d, scratch.species_rows[_LOGIT])


@sampler_kernel
def _draw_variances(
    stream: np.ndarray, prior: Sparsity, regression: Regression, columns: Columns, level: int
) -> None:
    slab_shape, slab_rate = prior.slab_shape, prior.slab_rate
    for d in range(regression.bounds[level], regression.bounds[level + 1]):
        shape, rate = prior.a_theta, prior.slab[0]
        for j in range(len(regression.effects)):
            shape += 0.5 * (regression.effects[j, d] != 0)
            rate += 0.5 * regression.effects[j, d] ** 2
        set_variance(regression, columns, d, rate / gamma(stream, shape))
        slab_shape, slab_rate = slab_shape + prior.a_theta, slab_rate + 1 / columns.theta[d]
    if prior.slab_shape > 0:
        prior.slab[0] = gamma(stream, slab_shape) / slab_rate


@inner
def _pattern_log_probability(prior: Sparsity, beta: np.ndarray, rows: np.ndarray) -> float:
    """`_LOADS` holds 1 for the species that load, and `_REAL` for all that are not padding."""
    combine(prior.x, len(prior.crowding), beta, 0, rows.shape[1], rows[_LOGIT])
    summed = lanes(0.0)
    for j in range(0, rows.shape[1], WIDTH):
        chance, loads = (
            prior.c_p / (1 + exp(0.0 - load(rows, (_LOGIT, j)))),
            load(rows, (_LOADS, j)),
        )
        summed += load(rows, (_REAL, j)) * log(loads * chance + (1 - loads) * (1 - chance) + 1e-300)
    return total(summed)


@sampler_kernel
def _walk_betas(
    stream: np.ndarray,
    prior: Sparsity,
    regression: Regression,
    columns: Columns,
    scratch: Scratch,
    level: int,
) -> None:
    p, q, rows, trial = (
        len(regression.effects),
        len(prior.crowding),
        scratch.species_rows,
        scratch.vectors[_NOISE],
    )
    for d in range(regression.bounds[level], regression.bounds[level + 1]):
        for j in range(rows.shape[1]):
            rows[_LOADS, j], rows[_REAL, j] = j < p and regression.effects[j, d] != 0, j < p
        beta = columns.beta[d]
        current = _pattern_log_probability(prior, beta, rows)
        for _ in range(_WALK_STEPS):
            step = 0.15 + 0.6 * uniform(stream)
            normals(stream, trial, q)
            for m in range(q):
                trial[m] = math.sqrt(1 - step * step) * beta[m] + step * prior.sigma[m] * trial[m]
            proposed = _pattern_log_probability(prior, trial, rows)
            if accept(stream, proposed - current):
                current = proposed
                set_scaled(beta, 1.0, trial, q)
        set_odds(prior, regression, beta, d, rows[_LOGIT])


def walk_betas(state: State, level: int, prior: Sparsity) -> None:
    """Cheap Metropolis steps on each beta, with proposals that leave its prior unchanged."""
    state.call(
        _walk_betas, state.stream, prior, state.regression, state.columns, state.scratch, level
    )


def update_variances(state: State, level: int, prior: Sparsity) -> None:
    """Draw each column's theta, and then b_theta if it is learned."""
    state.call(_draw_variances, state.stream, prior, state.regression, state.columns, level)


@sampler_kernel
def _draw_betas(
    stream: np.ndarray,
    prior: Sparsity,
    regression: Regression,
    columns: Columns,
    scratch: Scratch,
    level: int,
    logits: np.ndarray,
    weights: np.ndarray,
) -> None:
    p, q, first = len(regression.effects), columns.beta.shape[1], regression.bounds[level]
    weight, centred = scratch.species_rows[_WEIGHT], scratch.species_rows[_CENTRED]
    precision, linear = scratch.matrices[_PRECISION], scratch.vectors[_LINEAR]
    for h in range(len(logits)):
        fill(weight, 0.0, len(weight))
        fill(centred, 0.0, len(centred))
        for j in range(p):
            # A loading needs two successes, one with chance expit(logit) and one with chance c_p.
            success = regression.effects[j, first + h] != 0
            if not success:
                success = (
                    uniform(stream) * (1 - prior.c_p + math.exp(-logits[h, j])) < 1 - prior.c_p
                )
            weight[j], centred[j] = weights[h, j], success - 0.5
        weighted_gram(prior.x, q, weight, precision)
        fill(linear, 0.0, q)
        add_dots(prior.x, q, centred, 0, len(centred), linear)
        for m in range(q):
            precision[m, m] += 1 / prior.sigma[m] ** 2
        draw_gaussian(stream, precision, linear, q, scratch.vectors[_NOISE])
        for m in range(q):
            columns.beta[first + h, m] = linear[m]
        set_odds(prior, regression, columns.beta[first + h], first + h, weight)


def update_betas(state: State, level: int, prior: Sparsity) -> None:
    """Draw each column's beta, by Polya-Gamma augmentation (Polson et al. 2013)."""
    logits = state.columns.beta[state.level_columns(level)] @ state.problem.sparsity_x.T
    if len(logits):
        weights = logistic_weights(logits, state.generator)
        groups = (prior, state.regression, state.columns, state.scratch)
        _draw_betas(state.stream, *groups, level, logits, weights)
