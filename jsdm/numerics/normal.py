"""The standard normal distribution, good to about 1e-12, far into both tails."""

import math

from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, log, polynomial, where
from jsdm.numerics.compiler.kernels import inline, inner

_DENSITY_AT_0 = 1 / math.sqrt(2 * math.pi)
#: `central_quantile` holds for probabilities at least this far from 0 and 1.
CENTRAL_LIMIT = 3.5e-8

# Both are interpolants at Chebyshev nodes, worked out in 40-digit arithmetic.
# fmt: off
#: Phi(-x) exp(x^2 / 2) / t as a polynomial in 2t - 1, where t = 4 / (4 + x).
_TAIL = (
    0.18882128260388745, 0.15197416049294676, 0.09678435019373943, 0.046630464494171006,
    0.015099143502204721, 0.001885047127915013, -0.0008699207831884484, -0.00040770344149527684,
    3.332382435304922e-05, 5.776766287351488e-05, -4.398766349874721e-07, -8.768472770475629e-06,
    1.1090724658842372e-07, 1.4496382973537739e-06, -8.030905913134429e-08, -2.248660260607328e-07,
    1.498766786678234e-08, 2.2313932996413698e-08,
)
#: Phi^-1(p) / (2p - 1) as a polynomial in sqrt(2.25 - log(4p(1 - p))), from [1.5, 4.25] to [-1, 1].
_QUANTILE = (
    3.237903559606684, 2.230878369945653, -0.053053436322484104, -0.1012221613988902,
    0.171040877776901, -0.12277098198672927, 0.0020802354641496637, 0.08209796167599517,
    -0.06778274495948994, -0.00286814037370314, 0.046787473964739756, -0.03233495856050575,
    -0.006434213640169363, 0.02562431943611628, -0.015273065442492184, -0.006340740656920927,
    0.0161402744091309, -0.005468337108555578, -0.008836345807011299, 0.00687073198788573,
    0.002967560503457603, -0.0037174745240220646, -0.0005724884596867162, 0.001095348725108843,
    4.759477400489991e-05, -0.00014279260981353185,
)
# fmt: on


def _tail_ratio(x: Value) -> Value:
    t = 4 / (4 + abs(x))
    return t * polynomial(2 * t - 1, _TAIL)


@elementwise
def cdf(x: Value) -> Value:
    """Phi(x). It stops falling at about 1e-306."""
    tail = _tail_ratio(x) * exp.formula(-0.5 * x * x)
    return where(x > 0, 1 - tail, tail)


@elementwise
def split_cdf(x: Value) -> tuple[Value, Value, Value]:
    """(a, b, slope), where Phi(x) = a exp(b) and slope is the derivative of log Phi.

    `a` is never tiny, so that many can be multiplied before one logarithm is taken.
    """
    ratio, exponent = _tail_ratio(x), -0.5 * x * x
    bell = exp.formula(exponent)
    part = where(x > 0, 1 - ratio * bell, ratio)
    return part, where(x > 0, 0, exponent), _DENSITY_AT_0 * where(x > 0, bell, 1) / part


@elementwise
def log_cdf(x: Value) -> Value:
    """log Phi(x), for finite x."""
    part, exponent, _ = split_cdf.formula(x)
    return log.formula(part) + exponent


@elementwise
def central_quantile(p: Value) -> Value:
    """Phi^-1(p), or NaN when p is within `CENTRAL_LIMIT` of 0 or 1."""
    product = p * (1 - p)
    root = (2.25 - log.formula(4 * product)).call("sqrt")
    value = (2 * p - 1) * polynomial(root * (1 / 1.375) - 2.875 / 1.375, _QUANTILE)
    return where(product > CENTRAL_LIMIT, value, math.nan)


@inner
def tail_quantile(log_p: float) -> float:
    """Phi^-1(exp(log_p)) for probabilities below 0.1, however small, by Newton's method."""
    x = -math.sqrt(-2 * log_p)
    for _ in range(6):
        part, exponent, slope = split_cdf(x)
        x -= (math.log(part) + exponent - log_p) / slope
    return x


@inline
def quantile(p: float) -> float:
    """Phi^-1(p), for 0 < p < 1."""
    x = central_quantile(p)
    if not math.isnan(x):
        return x
    return tail_quantile(math.log(p)) if p < 0.5 else -tail_quantile(math.log(1 - p))
