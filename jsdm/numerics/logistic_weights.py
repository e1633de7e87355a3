"""Polya-Gamma weights of shape 1, which make a logistic regression Gaussian."""

import numpy as np
from polyagamma import random_polyagamma


def logistic_weights(logits: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """A draw of PG(1, logit) for each logit."""
    return random_polyagamma(1.0, logits, random_state=generator, disable_checks=True)
