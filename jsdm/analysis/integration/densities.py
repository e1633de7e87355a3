"""The log density of a cell, its slope and minus its curvature, in the linear predictor.

A cell is two numbers, whose meaning depends on the kind of its column:

========  ==============  ==============
Kind      First           Second
========  ==============  ==============
PROBIT    -1 or 1         unused
GAUSSIAN  the value       the precision
RANKED    lower cutpoint  upper cutpoint
COUNT     the count       the size
========  ==============  ==============

Terms that do not depend on the linear predictor are left to the caller.
"""

import math
from typing import Any

from jsdm.numerics.cell_kinds import GAUSSIAN, PROBIT, RANKED
from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, log, softplus, where
from jsdm.numerics.compiler.kernels import inline
from jsdm.numerics.compiler.lanes import lanes
from jsdm.numerics.normal import log_cdf, split_cdf

_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)


@inline
def expansion(kind: int, linear: Any, first: Any, second: Any) -> tuple[Any, Any, Any, Any]:
    """(a, b, slope, curvature) for lanes of cells, whose density is a exp(b).

    Many values of `a` can share one logarithm. The compiler drops what a caller ignores.
    """
    if kind == PROBIT:
        return _binary(linear, first)
    if kind == GAUSSIAN:
        slope = second * (first - linear)
        density, curvature = -0.5 * slope * (first - linear), second
    elif kind == RANKED:
        density, slope, curvature = _interval(first - linear, second - linear)
    else:
        density, slope, curvature = _count(linear, first, second)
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
def _count(linear: Value, count: Value, size: Value) -> tuple[Value, Value, Value]:
    odds, trials = linear - log.formula(size), count + size
    softened, share = softplus.formula(odds)
    return count * odds - trials * softened, count - trials * share, trials * share * (1 - share)
