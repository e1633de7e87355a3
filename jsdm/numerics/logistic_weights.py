"""Polya-Gamma weights of shape 1, which make a logistic regression Gaussian.

The `polyagamma` package draws them. Where it has no wheel it is not installed, and the draw that
serves the negative binomial takes its place.
"""

from importlib.util import find_spec

import numpy as np

from jsdm.numerics.compiler.kernels import sampler_kernel
from jsdm.numerics.compiler.lanes import padded
from jsdm.numerics.polya_gamma import polya_gamma

HAS_POLYAGAMMA = find_spec("polyagamma") is not None
if HAS_POLYAGAMMA:
    from polyagamma import random_polyagamma


def logistic_weights(logits: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """A draw of PG(1, logit) for each logit."""
    if HAS_POLYAGAMMA:
        return random_polyagamma(1.0, logits, random_state=generator, disable_checks=True)
    shape, tilt, out = padded(3, logits.size)
    shape[:], tilt[: logits.size] = 1.0, logits.ravel()
    _draw(generator.integers(2**62, size=1), shape, tilt, out)
    return out[: logits.size].reshape(logits.shape)


@sampler_kernel
def _draw(stream: np.ndarray, shape: np.ndarray, tilt: np.ndarray, out: np.ndarray) -> None:
    polya_gamma(stream, shape, tilt, out)
