"""The log density of a cell, its slope and minus its curvature, in the linear predictor.

A cell is two numbers, whose meaning depends on the kind of its column:

=========  ====================  ========================================
Kind       First                 Second
=========  ====================  ========================================
PROBIT     -1 or 1               unused
GAUSSIAN   the value             the precision
RANKED     lower cutpoint        upper cutpoint
COUNT      the count             the size; so too for TRUNCATED
BINOMIAL   the successes         the failures
LOGNORMAL  the count             the noise variance
COVER      the latent value      -1 or 1 if that is a bound, and else 0
MISSABLE   -1 or 1               the chance of a miss if present; 0 if seen
=========  ====================  ========================================

Terms that do not depend on the linear predictor are left to the caller.
"""

import math
from typing import Any

import numpy as np

from jsdm.numerics.cell_kinds import (
    BINOMIAL,
    COUNT,
    COVER,
    GAUSSIAN,
    KINDS,
    PROBIT,
    RANKED,
    TRUNCATED,
)
from jsdm.numerics.cell_likelihoods import (
    censored_cell,
    count_cell,
    log_rate_mode,
    truncated_cell,
    zero_terms,
)
from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, log, softplus, sqrt, where
from jsdm.numerics.compiler.kernels import inline, inner
from jsdm.numerics.compiler.lanes import lanes
from jsdm.numerics.normal import log_cdf, split_cdf

#: Whether a species was ever seen on some visits. The sampler has no such kind.
MISSABLE = len(KINDS)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2


@inline
def expansion(kind: int, linear: Any, first: Any, second: Any) -> tuple[Any, Any, Any, Any]:
    """(a, b, slope, curvature) for lanes of cells, whose density is a exp(b).

    Many values of `a` can share one logarithm. The compiler drops what a caller ignores.
    """
    if kind == PROBIT:
        return _binary(linear, first)
    if kind == MISSABLE:
        return _missable(linear, first, second)
    if kind == COVER:
        return _censored(linear, first, second)
    if kind == GAUSSIAN:
        slope = second * (first - linear)
        density, curvature = -0.5 * slope * (first - linear), second
    elif kind == RANKED:
        density, slope, curvature = _interval(first - linear, second - linear)
    elif kind in (COUNT, BINOMIAL):
        logit = linear - log(second) if kind == COUNT else linear
        density, slope, curvature = _count(logit, first, second)
    elif kind == TRUNCATED:
        density, slope, curvature = _truncated(linear - log(second), first, second)
    else:
        density, slope, curvature = _lognormal_count(linear, first, second)
    return lanes(1.0), density, slope, curvature


def _within_unit(curvature: Value) -> Value:
    """Undo the rounding that can leave a normal probability's curvature outside [0, 1]."""
    return where(curvature < 0, 0, where(curvature > 1, 1, curvature))


@elementwise
def _binary(linear: Value, sign: Value) -> tuple[Value, Value, Value, Value]:
    part, exponent, hazard = split_cdf.formula(sign * linear)
    curvature = _within_unit(hazard * (hazard + sign * linear))
    return part, exponent, sign * hazard, curvature


@elementwise
def _missable(linear: Value, sign: Value, missed: Value) -> tuple[Value, Value, Value, Value]:
    part, exponent, hazard = split_cdf.formula(sign * linear)
    plain = (1 - missed) * part * exp.formula(exponent)
    mixed, whole = missed > 0, missed + plain + 1e-300
    slope = sign * hazard * where(mixed, plain / whole, 1)
    exponent = where(mixed, log.formula(whole), exponent)
    return where(mixed, 1, part), exponent, slope, _within_unit(slope * (slope + linear))


@elementwise
def _interval(lower: Value, upper: Value) -> tuple[Value, Value, Value]:
    reflect = lower + upper > 0  # into the lower tail, where nothing cancels
    near = log_cdf.formula(where(reflect, -lower, upper))
    far = log_cdf.formula(where(reflect, -upper, lower))
    density = near + log.formula(abs(1 - exp.formula(far - near)) + 1e-300)
    below = exp.formula(-0.5 * lower * lower - _LOG_ROOT_TWO_PI - density)
    above = exp.formula(-0.5 * upper * upper - _LOG_ROOT_TWO_PI - density)
    slope = below - above
    return density, slope, _within_unit(slope * slope + upper * above - lower * below)


@elementwise
def _censored(linear: Value, value: Value, sign: Value) -> tuple[Value, Value, Value, Value]:
    part, exponent, slope = censored_cell.formula(linear - value, sign, value)
    curvature = where(abs(sign) > 0, _within_unit(slope * (slope + linear - value)), 1)
    return part, exponent, slope, curvature


@elementwise
def _count(logit: Value, count: Value, failures: Value) -> tuple[Value, Value, Value]:
    share = softplus.formula(logit)[1]
    density, slope = count_cell.formula(logit, count, failures)
    return density, slope, (count + failures) * share * (1 - share)


@elementwise
def _truncated(logit: Value, count: Value, size: Value) -> tuple[Value, Value, Value]:
    _, rise, above = zero_terms.formula(logit, size)
    pull = rise * (1 - above) / above
    curvature = _count.formula(logit, count, size)[2] + pull * (1 - rise / size - rise / above)
    density, slope = truncated_cell.formula(logit, count, size)
    return density, slope, _at_least_0.formula(curvature)


@elementwise
def _at_least_0(value: Value) -> Value:
    return where(value > 0, value, 0)


@inner
def _lognormal_count(linear: Any, count: Any, variance: Any) -> tuple[Any, Any, Any]:
    """The noise is integrated out by Gauss-Hermite quadrature around the log rate's mode."""
    mode, curvature = log_rate_mode(linear, count, variance)
    width, gap, rate = 1 / sqrt(curvature), mode - linear, exp(mode)
    mass = first = second = lanes(0.0)
    for k in range(len(_NODES)):
        step = _NODES[k] * width
        fall = rate * (exp(step) - 1) - count * step + step * (gap + 0.5 * step) / variance
        weight = exp(_LOG_WEIGHTS[k] - fall)
        mass, first, second = mass + weight, first + weight * step, second + weight * step * step
    first, second = first / mass, second / mass
    density = count * mode - rate - 0.5 * gap * gap / variance + log(mass * width / sqrt(variance))
    return (
        density,
        (gap + first) / variance,
        _at_least_0(1 - (second - first * first) / variance) / variance,
    )
