"""Random numbers from a counter: number k of a stream is a hash of k (the SplitMix64 generator).

So lanes and threads can take their numbers in any order, and the draws do not depend on how the
work is split. A stream's whole state is its counter, an int64 array of length 1. A longer
array also keeps a trace of the calls to `accept`.
"""

import math

import numpy as np

from jsdm.numerics.compiler.bits import uniform_at, uniforms_at
from jsdm.numerics.compiler.kernels import inline, inner
from jsdm.numerics.compiler.lanes import WIDTH, store, total
from jsdm.numerics.linear import cholesky, solve_lower, solve_upper
from jsdm.numerics.normal import cdf, central_quantile, log_cdf, quantile, tail_quantile
from jsdm.numerics.products import eliminate


def new_stream(seed: np.random.SeedSequence) -> np.ndarray:
    """A counter at a random place among 2^62, far more than any set of chains uses."""
    return (seed.generate_state(1, np.uint64) >> np.uint64(2)).astype(np.int64)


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
    """The Metropolis test, and the test of rejection samplers. NaN is refused.

    A stream with room after its counter keeps a trace, by which ratios are checked. stream[1]
    counts the tests. Test k, while there is room, leaves the counter of its uniform in
    stream[2 + 2k], and the bits of `log_ratio` in stream[3 + 2k].
    """
    passed = math.log(uniform(stream)) < log_ratio
    if len(stream) > 1:
        place = 2 + 2 * stream[1]
        stream[1] += 1
        if place + 1 < len(stream):
            stream[place] = stream[0] - 1
            stream[place + 1] = np.float64(log_ratio).view(np.int64)
    return passed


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
