"""Polya-Gamma draws of any shape, by lanes, for the negative binomial.

PG(b, c) is the sum over k of Gamma(b) / (2 pi^2 (k - 1/2)^2 + c^2 / 2). The leading terms are drawn
one by one, and the rest as one gamma with their exact mean and variance. More terms are drawn
for large c and small b, where the rest matters more. The `polyagamma` package is not used here
because version 2.0.2 is biased at fractional shapes: its mean of PG(2.7, 0.3) is 1% too high.
"""

import math

import numpy as np

from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, log, where
from jsdm.numerics.compiler.kernels import inner
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, store, total
from jsdm.numerics.normal import central_quantile
from jsdm.numerics.random import uniforms_at

_TWO_PI_SQUARED = 2 * math.pi**2


@elementwise
def _try_gamma(drawn: Value, shape: Value, first: Value, second: Value) -> tuple[Value, Value]:
    """A Marsaglia-Tsang try for the lanes still at 0, and which are at 0 after it."""
    centre = shape + where(shape < 1, 2 / 3, -1 / 3)
    x = central_quantile.formula(first)
    root = 1 + x / (9 * centre).call("sqrt")
    cube = root * root * root
    passed = log.formula(second) < 0.5 * x * x + centre * (1 - cube + log.formula(abs(cube)))
    drawn = where(drawn > 0, drawn, where(root > 0, where(passed, centre * cube, 0), 0))
    return drawn, where(drawn > 0, 0, 1)


@elementwise
def _boost(shape: Value, u: Value) -> Value:
    """Gamma(shape) is Gamma(shape + 1) times this, for shapes below 1."""
    return where(shape < 1, exp.formula(log.formula(u) / shape), 1)


@elementwise
def _moments(c: Value) -> tuple[Value, Value, Value]:
    """c^2 / 2, and the mean and variance of PG(1, c)."""
    c = where(abs(c) > 3e-3, abs(c), 3e-3)
    small = exp.formula(-c)
    tanh = (1 - small) / (1 + small)
    return 0.5 * c * c, tanh / (2 * c), (2 * tanh - c * (1 - tanh * tanh)) / (4 * c * c * c)


@inner
def polya_gamma(stream: np.ndarray, shape: np.ndarray, tilt: np.ndarray, out: np.ndarray) -> None:
    """out[i] ~ PG(shape[i], tilt[i]), for padded arrays with positive shapes."""
    for i in range(0, len(out), WIDTH):
        b, summed, largest, smallest = load(shape, i), lanes(0.0), 0.0, math.inf
        half_square, mean, variance = _moments(load(tilt, i))
        for k in range(i, i + WIDTH):
            largest, smallest = max(largest, abs(tilt[k])), min(smallest, shape[k])
        terms = 2 + int(min(largest, 60.0) / 3 + min(0.6 / smallest, 12.0))
        for k in range(terms + 1):
            if k < terms:
                scale = 1 / (_TWO_PI_SQUARED * (k + 0.5) ** 2 + half_square)
                mean, variance = mean - scale, variance - scale * scale
            else:
                scale = variance / mean
                b *= mean / scale
            drawn = lanes(0.0)
            for _ in range(200):  # Each try passes 95% of lanes. The bound only stops NaN looping.
                first, second = uniforms_at(stream[0]), uniforms_at(stream[0] + WIDTH)
                stream[0] += 2 * WIDTH
                drawn, waiting = _try_gamma(drawn, b, first, second)
                if total(waiting) == 0:
                    break
            summed += scale * drawn * _boost(b, uniforms_at(stream[0]))
            stream[0] += WIDTH
        store(out, i, summed)
