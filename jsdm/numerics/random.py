"""Random numbers from a counter: number k of a stream is a hash of k (the SplitMix64 generator).

So lanes and threads can take their numbers in any order, and the draws do not depend on how the
work is split. A stream's whole state is its counter, an int64 array of length 1.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from jsdm.numerics.compiler.elementwise import Value
from jsdm.numerics.compiler.kernels import inline, inner
from jsdm.numerics.compiler.lanes import WIDTH, lanes_type, primitive, splat, store, total
from jsdm.numerics.linear import cholesky, solve_lower, solve_upper
from jsdm.numerics.normal import cdf, central_quantile, log_cdf, quantile, tail_quantile
from jsdm.numerics.products import eliminate

_WORD = ir.IntType(64)
_STRIDE = 0x9E3779B97F4A7C15


def new_stream(seed: np.random.SeedSequence) -> np.ndarray:
    """A counter at a random place among 2^62, far more than any set of chains uses."""
    return (seed.generate_state(1, np.uint64) >> np.uint64(2)).astype(np.int64)


def _hash_to_uniform(builder: Any, bits: Any) -> Any:
    """`bits` is the counter times the stride."""
    value = Value(builder, bits)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = builder.xor(bits, builder.lshr(bits, value.constant(_WORD, shift)))
        bits = builder.mul(bits, value.constant(_WORD, factor))
    doubles = value.new(builder.bitcast(bits, value.like(0).raw.type))
    from_1_to_2 = doubles.on_bits(("lshr", 12), ("or_", 0x3FF0000000000000))
    return (from_1_to_2 - (1 - 2.0**-53)).raw


@primitive
def uniform_at(_: Any, counter: Any) -> Any:
    """Number `counter` of the stream, strictly between 0 and 1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _hash_to_uniform(builder, builder.mul(arguments[0], _WORD(_STRIDE)))

    return types.float64(types.int64), generate


@primitive
def uniforms_at(_: Any, counter: Any) -> Any:
    """Lanes of the numbers from `counter` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        steps = ir.Constant(
            ir.VectorType(_WORD, WIDTH), [k * _STRIDE % 2**64 for k in range(WIDTH)]
        )
        first = splat(builder, builder.mul(arguments[0], _WORD(_STRIDE)))
        return _hash_to_uniform(builder, builder.add(first, steps))

    return lanes_type(types.int64), generate


@inline
def uniform(stream: np.ndarray) -> float:
    stream[0] += 1
    return uniform_at(stream[0] - 1)


@inline
def below(stream: np.ndarray, count: int) -> int:
    """A whole number from 0 to count - 1."""
    return min(int(uniform(stream) * count), count - 1)


@inline
def accept(stream: np.ndarray, log_ratio: float) -> bool:
    """The Metropolis test. NaN is refused."""
    return math.log(uniform(stream)) < log_ratio


@inner
def normal(stream: np.ndarray) -> float:
    return quantile(uniform(stream))


@inner
def normals_at(counter: int, out: np.ndarray, size: int) -> None:
    """Fill the first `size` entries of a padded array, and zero the rest of their last lanes."""
    for i in range(0, size, WIDTH):
        values = central_quantile(uniforms_at(counter + i))
        store(out, i, values)
        if math.isnan(total(values)):
            for k in range(i, i + WIDTH):
                out[k] = quantile(uniform_at(counter + k))
    for i in range(size, size + -size % WIDTH):
        out[i] = 0.0


@inline
def normals(stream: np.ndarray, out: np.ndarray, size: int) -> None:
    """`normals_at`, from the stream's own place."""
    normals_at(stream[0], out, size)
    stream[0] += size


@inner
def draw_gaussian(
    stream: np.ndarray, precision: np.ndarray, linear: np.ndarray, size: int, noise: np.ndarray
) -> None:
    """Overwrite `linear` with a draw from N(precision^-1 linear, precision^-1)."""
    cholesky(precision, size)
    solve_lower(precision, linear, size)
    normals(stream, noise, size)
    for k in range(size):
        linear[k] += noise[k]
    solve_upper(precision, linear, size)


@inner
def relax_gaussian(
    stream: np.ndarray,
    precision: np.ndarray,
    linear: np.ndarray,
    old: np.ndarray,
    keep: float,
    size: int,
    noise: np.ndarray,
) -> None:
    """`draw_gaussian`, but correlated with the `old` value by `keep`. Both triangles are read.

    A negative `keep` lands on the far side of the mean (Adler 1981), which shortens the random walk
    of two blocks that hold each other in place.
    """
    eliminate(precision, size, size, noise)
    solve_lower(precision, linear, size)
    normals(stream, noise, size)
    for k in range(size):
        linear[k] = (1 - keep) * linear[k] + math.sqrt(1 - keep * keep) * noise[k]
    solve_upper(precision, linear, size)
    for k in range(size):
        linear[k] += keep * old[k]


@inner
def gamma(stream: np.ndarray, shape: float) -> float:
    """With rate 1, by the method of Marsaglia and Tsang."""
    boost = 1.0
    if shape < 1:
        boost = uniform(stream) ** (1 / shape)
        shape += 1
    centre = shape - 1 / 3
    while True:
        x = normal(stream)
        cube = (1 + x / math.sqrt(9 * centre)) ** 3
        if cube > 0 and accept(stream, 0.5 * x * x + centre * (1 - cube + math.log(cube))):
            return boost * centre * cube


@inner
def choose(stream: np.ndarray, log_weights: np.ndarray, size: int) -> int:
    """An index with these unnormalised log-probabilities, which are overwritten."""
    top, whole = -math.inf, 0.0
    for i in range(size):
        top = max(top, log_weights[i])
    for i in range(size):
        whole += math.exp(log_weights[i] - top)
        log_weights[i] = whole
    target = whole * uniform(stream)
    for i in range(size - 1):
        if target < log_weights[i]:
            return i
    return size - 1


@inner
def normal_between(u: float, low: float, high: float) -> float:
    """The quantile u of a standard normal held between two bounds, which may be infinite."""
    sign = 1.0
    if low + high > 0:  # Work in the lower tail, where probabilities keep their precision.
        sign, low, high, u = -1.0, -high, -low, 1 - u
    if high > -5:
        start = cdf(low) if low > -37 else 0.0
        end = cdf(high) if high < 37 else 1.0
        x = quantile(min(start + u * (end - start), 1 - 2.0**-53))
    else:
        top = log_cdf(high)
        share = math.exp(log_cdf(low) - top) if low > -math.inf else 0.0
        x = tail_quantile(top + math.log(share + u * (1 - share)))
    return sign * min(max(x, low), high)
