"""The normal distribution function over whole arrays, several times as fast as scipy's."""

import numpy as np

from jsdm.numerics.compiler.kernels import sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, padded, store
from jsdm.numerics.normal import cdf


def normal_cdf(values: np.ndarray) -> np.ndarray:
    """Phi of every entry."""
    out = np.array(values, dtype=float, order="C")
    _apply_cdf(out.reshape(-1))
    return out


def mean_probability(design: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Phi(design @ slopes) averaged over draws, with no array of draws by sites in between.

    `design` is (sites, terms) and `slopes` is (species, draws, terms). Gives (species, sites).
    """
    terms, out = padded(*design.T.shape), padded(len(slopes), len(design))
    terms[:, : len(design)] = design.T
    _average(terms, np.ascontiguousarray(slopes), out)
    return out[:, : len(design)]


@sampler_kernel
def _apply_cdf(values: np.ndarray) -> None:
    bulk = values.size - values.size % WIDTH
    for i in range(0, bulk, WIDTH):
        store(values, i, cdf(load(values, i)))
    for i in range(bulk, values.size):
        values[i] = cdf(values[i])


@sampler_kernel
def _average(terms: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(slopes)):
        for i in range(0, out.shape[1], WIDTH):
            summed = lanes(0.0)
            for draw in range(slopes.shape[1]):
                linear = lanes(0.0)
                for term in range(len(terms)):
                    linear += slopes[j, draw, term] * load(terms, (term, i))
                summed += cdf(linear)
            store(out, (j, i), summed / slopes.shape[1])
