"""One species' posterior with its latent values and the row factors integrated out.

Given the other species' z, a site's factors are N(f, M), and the design holds f. The species' own
z then has mean `design' effects` and variance s^2 = noise + loadings' M loadings.

Moves work on a `point`. For probit, ranked and cover columns that is the effects over s, so that
the likelihood is that of a plain regression, and a change in a loading leaves the species'
prevalence alone. A surface and a cover's top are held over s. A Gaussian column's point is its
effects: s is held, and the noise takes up the change. Counts always have M = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from jsdm.numerics.cell_kinds import COVER, GAUSSIAN, LOGNORMAL, PROBIT, RANKED, TRUNCATED
from jsdm.numerics.cell_likelihoods import censored_cell, count_cell, probit_cell, truncated_cell
from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, log, where
from jsdm.numerics.compiler.kernels import inline, inner
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, round_up, store, total
from jsdm.numerics.products import add_dots, combine, row_add


class Target(NamedTuple):
    """Vectors by column are padded with zeros."""

    kind: int
    size: int  #: columns
    parameter: float  #: GAUSSIAN: s^2. COVER: the top over s. Otherwise 1
    weight: float  #: of the hierarchical prior
    noise_shape: float
    noise_rate: float
    carried: tuple[int, float]  #: what `carried_prior` gives for the point's scale
    design: np.ndarray
    surface: np.ndarray  #: empty if there is none, or if it is taken out of y
    sign: np.ndarray
    y: np.ndarray  #: the counts or cover, or z; for RANKED, z / s
    offset: np.ndarray  #: what turns a count's predictor into log-odds, or a log rate
    second: np.ndarray  #: a count's failures; for LOGNORMAL, the precision of a held log rate
    covariance: np.ndarray  #: M, with zeros for the columns that are not integrated out
    prior: np.ndarray  #: the shared precision
    work: np.ndarray  #: vectors, of which the first two are LINEAR and PRECISION
    row: np.ndarray


#: Rows of `Target.work`: the prior's linear term, and one over the loadings' prior variances.
LINEAR, PRECISION, _COVARIED, _PULL = range(4)


@elementwise
def _log_rate_cell(value: Value, y: Value, precision: Value) -> tuple[Value, Value]:
    """A Poisson count at this log rate; or, with a precision, a held log rate's residual."""
    rate, held = exp.formula(value), precision > 0
    density = where(held, -0.5 * precision * value * value, y * value - rate)
    return density, where(held, -precision * value, y - rate)


@inline
def _log_likelihood(target: Target) -> float:
    """Replace the linear predictor in `row` by the log-likelihood's slope."""
    row, summed, kind = target.row, lanes(0.0), target.kind
    if kind in (PROBIT, COVER):
        for start in range(0, len(row), 32 * WIDTH):
            product = lanes(1.0)
            for i in range(start, min(start + 32 * WIDTH, len(row)), WIDTH):
                mean, sign = load(row, i), load(target.sign, i)
                if kind == PROBIT:
                    part, exponent, slope = probit_cell(mean, sign)
                else:
                    y = load(target.y, i)
                    part, exponent, slope = censored_cell(mean - target.parameter * y, sign, y)
                product, summed = product * part, summed + exponent
                store(row, i, slope)
            summed += log(product)
    elif kind in (GAUSSIAN, RANKED):
        precision = 1 / target.parameter
        for i in range(0, len(row), WIDTH):
            residual = load(target.y, i) - load(row, i)
            summed -= 0.5 * precision * residual * residual
            store(row, i, precision * residual)
    else:
        for i in range(0, len(row), WIDTH):
            seen, y, second = load(target.sign, i), load(target.y, i), load(target.second, i)
            mean = seen * (load(row, i) + load(target.offset, i))
            if kind == LOGNORMAL:
                value, slope = _log_rate_cell(mean, y, second)
            elif kind == TRUNCATED:
                value, slope = truncated_cell(mean, y, second)
            else:
                value, slope = count_cell(mean, y, second)
            summed += seen * value
            store(row, i, seen * slope)
    return total(summed)


@inline
def mean_at(target: Target, point: np.ndarray, size: int) -> None:
    """Put in `row` the linear predictor of a point's first entries."""
    combine(target.design, size, point, 0, len(target.row), target.row)
    row_add(target.row[: len(target.surface)], 1.0, target.surface)


@inner
def factor_variance(target: Target, point: np.ndarray) -> float:
    """point' M point. M point is left among the work vectors."""
    combine(target.covariance, target.size, point, 0, round_up(target.size), target.work[_COVARIED])
    summed = lanes(0.0)
    for d in range(0, target.size, WIDTH):
        summed += load(point, d) * load(target.work, (_COVARIED, d))
    return total(summed)


@inner
def log_density(target: Target, point: np.ndarray, free: int, gradient: np.ndarray) -> float:
    """The log-density at a point with `free` entries that are not held at 0, and its gradient.

    The loadings' prior odds and normalising constants are left out.
    """
    work, shared = target.work, factor_variance(target, point)
    room = target.parameter - shared if target.kind == GAUSSIAN else 1 - shared
    if not room > 0:
        return -math.inf
    s = 1.0 if target.kind == GAUSSIAN else 1 / math.sqrt(room)
    combine(target.prior, target.size, point, 0, round_up(target.size), work[_PULL])
    linear = square = lanes(0.0)
    for d in range(0, target.size, WIDTH):
        value = load(point, d)
        pull = target.weight * load(work, (_PULL, d)) + load(work, (PRECISION, d)) * value
        linear, square = linear + value * load(work, (LINEAR, d)), square + value * pull
        store(work, (_PULL, d), s * (load(work, (LINEAR, d)) - s * pull))
    along, curve = s * total(linear), s * s * total(square)
    if target.kind == GAUSSIAN:
        extra = -(target.noise_shape + 1) * math.log(room) - target.noise_rate / room
        outward = 2 * (target.noise_shape + 1 - target.noise_rate / room) / room
    else:
        free, curve = free + target.carried[0], curve + s * s * target.carried[1]
        extra = -0.5 * (free + 2) * math.log(room)
        outward = (along - curve + free + 2) / room
    for d in range(0, target.size, WIDTH):
        store(gradient, d, load(work, (_PULL, d)) + outward * load(work, (_COVARIED, d)))
    mean_at(target, point, target.size)
    likelihood = _log_likelihood(target)
    add_dots(target.design, target.size, target.row, 0, len(target.row), gradient)
    return likelihood + along - 0.5 * curve + extra
