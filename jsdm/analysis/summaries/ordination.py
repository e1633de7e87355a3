"""Sites and species on the leading axes of the factors, with or without the covariates.

Single factors turn from draw to draw, and sparse ones leave most species at the origin. The
principal axes of the posterior mean are identified, and use every factor.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.covariance import factor_columns, noise_variance
from jsdm.analysis.posterior.draws import fixed_effects, of_environment, pick, spaced_draws
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.covariates import class_columns, fitted_columns
from jsdm.analysis.prediction.likelihood import factor_means
from jsdm.analysis.summaries.axes import held_draws, principal_axes
from jsdm.common.arguments import check_choice, whole_number
from jsdm.common.dates import days, holds_dates
from jsdm.errors import InputError

_DRAWS_FOR_SITES = 12


@dataclass(frozen=True, eq=False)
class Ordination:
    """Scores of `sites` and `species` by axis, and each axis's `share` of the variance ordinated.

    A species' scores are the correlations of its latent value with the axes. `covariates` has the
    same for each of the formula's numbers and classes.
    """

    sites: pd.DataFrame
    species: pd.DataFrame
    share: pd.Series
    covariates: pd.DataFrame


@remembered
def ordination(
    result: Result, level: str | None = None, *, axes: int = 2, covariates: bool | str = False
) -> Ordination:
    """The leading axes, of which there are fewer than `axes` only if there are fewer species."""
    model, columns = result.model, factor_columns(result, level)
    check_choice("covariates", covariates, (False, True, "only"))
    if covariates == "only":
        if len(model.design.terms) == 1:
            raise InputError('covariates="only" needs a formula with covariates.')
        columns = columns[:0]
    # The covariates act as further factors, which are uncorrelated and known at every site.
    design = model.regressors[:, of_environment(result)[: None if covariates else 0]]
    known, root = np.linalg.qr(design - design.mean(axis=0))
    known, root = known * len(design) ** 0.5, root / len(design) ** 0.5
    rows = _rows(result, columns, root, held_draws(result, 2 * (len(columns) + len(root))))
    species = principal_axes(rows, whole_number("axes", axes))
    variance = (species**2).sum(axis=0)
    weights = np.divide(species, variance, out=np.zeros_like(species), where=variance > 1e-12)
    # Project the factors' effects, which unlike the factors themselves can be averaged.
    scores = known @ rows[..., len(columns) :].mean(axis=0).T @ weights
    index = spaced_draws(result, _DRAWS_FOR_SITES)
    for draw, own in zip(index, _rows(result, columns, root, index), strict=True):
        if own[:, : len(columns)].any():
            means = factor_means(result, int(draw), points=32)[:, columns]
            scores += means @ (own[:, : len(columns)].T @ weights) / len(index)
    names = pd.Index([f"axis_{number + 1}" for number in range(len(variance))], name="axis")
    sites = pd.DataFrame(scores, model.community.y.index, names)
    total = np.einsum("spk,spk->", rows, rows) / len(rows)
    return Ordination(
        sites=sites,
        species=pd.DataFrame(species, model.responses.labels.rename("species"), names),
        share=pd.Series(variance / (total or 1), names, name="share"),
        covariates=_covariate_scores(result, sites),
    )


def _rows(result: Result, columns: np.ndarray, root: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Loadings on some factors and then on the covariates, over each species' total spread."""
    slopes = fixed_effects(result, index)[..., of_environment(result)[: root.shape[1]]] @ root.T
    rows = np.concatenate([pick(result, "loadings", index)[..., columns], slopes], axis=2)
    rows /= np.sqrt(np.einsum("spk,spk->sp", rows, rows) + noise_variance(result, index))[..., None]
    return rows


def _covariate_scores(result: Result, sites: pd.DataFrame) -> pd.DataFrame:
    table, classes = fitted_columns(result.model), class_columns(result.model)
    values = {}
    for name in result.model.design.columns:
        column = table[name]
        if holds_dates(column) and name not in classes:
            values[name] = np.asarray(days(column), float)
        elif name in classes or not pd.api.types.is_numeric_dtype(column):
            text = column.astype(str)
            values |= {f"{name}: {one}": (text == one).to_numpy(float) for one in sorted(set(text))}
        else:
            values[name] = column.to_numpy(float)
    covariates = pd.DataFrame(values, sites.index)
    left, right = (
        ((part - part.mean()) / part.std(ddof=0)).fillna(0) for part in (covariates, sites)
    )
    return (left.T @ right / len(sites)).rename_axis("covariate")
