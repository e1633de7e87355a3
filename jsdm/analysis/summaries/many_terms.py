"""What a fit says of many covariates: which ones each species has, and which make up gradients."""

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.draws import pick, spaced_draws
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.axes import leading_signs
from jsdm.analysis.summaries.variance import covariance_root
from jsdm.model.specification import prior_units


def inclusion(result: Result) -> pd.DataFrame:
    """By species and set of terms, the probability that it is in, as the `mean` of a 0 or 1."""
    chances = result.posterior["inclusion"].mean(("chain", "draw")).to_series()
    table = pd.DataFrame({"mean": chances, "sd": np.sqrt(chances * (1 - chances))})
    return table.rename_axis(["species", "term"])


def gradient_draws(result: Result) -> pd.DataFrame:
    """Draws by gradient and term: the weights that make up each gradient, of variance about 1.

    Gradients can be mixed with no change in the fit. These are the mixtures along which the mean
    responses vary most, the strongest first.
    """
    model, reduction = result.model, result.model.reduction
    assert reduction is not None
    coef = pick(result, "coef", spaced_draws(result))[..., reduction.terms]
    coef /= prior_units(model)[1][:, None]
    root = covariance_root(model.design.matrix[:, reduction.terms])
    species, sizes, _ = np.linalg.svd(coef.mean(axis=0) @ root.T, full_matrices=False)
    weights = coef.mT @ (species / sizes)[:, : reduction.count]
    weights *= leading_signs(weights.mean(axis=0))
    names = [f"gradient_{number + 1}" for number in range(weights.shape[2])]
    terms = [model.design.terms[term] for term in reduction.terms]
    labels = pd.MultiIndex.from_product([names, terms], names=["gradient", "term"])
    return pd.DataFrame(weights.mT.reshape(len(weights), -1), columns=labels)
