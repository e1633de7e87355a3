"""The mean of a hurdle's counts, for whole arrays."""

import numpy as np

from jsdm.numerics.cell_likelihoods import zero_terms
from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, log, where
from jsdm.numerics.compiler.kernels import sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, padded, store
from jsdm.numerics.normal import cdf

_MEAN, _DEVIATION, _SIZE, _LEVEL, _SLOPE = range(5)


@elementwise
def _positive_mean(predictor: Value, size: Value, log_size: Value) -> Value:
    held = where(predictor < -100, -100, where(predictor > 200, 200, predictor))
    return exp.formula(held) / zero_terms.formula(held - log_size, size)[2]


@sampler_kernel
def _average(table: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> None:
    for i in range(0, table.shape[1], WIDTH):
        size, summed = load(table, (_SIZE, i)), lanes(0.0)
        log_size = log(size)
        for k in range(len(nodes)):
            predictor = load(table, (_MEAN, i)) + nodes[k] * load(table, (_DEVIATION, i))
            present = cdf(load(table, (_LEVEL, i)) + nodes[k] * load(table, (_SLOPE, i)))
            summed += weights[k] * present * _positive_mean(predictor, size, log_size)
        store(table, (_MEAN, i), summed)


def hurdle_mean(
    mean: np.ndarray,
    deviation: np.ndarray,
    size: np.ndarray,
    level: np.ndarray,
    slope: np.ndarray,
    nodes: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Average Phi(level + slope x) E[count | count > 0] over x, at log mean + deviation x."""
    table = padded(5, mean.size)
    table[_SIZE] = 1.0
    for row, values in zip(table, (mean, deviation, size, level, slope), strict=True):
        row[: mean.size].reshape(mean.shape)[...] = values
    _average(table, nodes, weights)
    return table[_MEAN, : mean.size].reshape(mean.shape)
