"""Carry coefficients between two design matrices that describe the same model."""

import numpy as np

from jsdm.model.specification import Specification

_TOLERANCE = 1e-7


def change_of_basis(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray | None:
    """The matrix T with `ours @ T == theirs`, or None if there is none.

    Coefficients b on their columns are then `T @ b` on ours.
    """
    sizes = np.linalg.norm(ours, axis=0)
    sizes[sizes == 0] = 1.0
    basis = np.linalg.lstsq(ours / sizes, theirs, rcond=None)[0] / sizes[:, None]
    error = np.linalg.norm(ours @ basis - theirs, axis=0)
    return basis if (error <= _TOLERANCE * np.linalg.norm(theirs, axis=0)).all() else None


def as_reported(model: Specification, draw: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Carry one of a chain's draws from the designs that the prior stands on to the model's own.

    The columns of those may be nearly collinear, so that coefficients are huge and nearly cancel.
    What this returns must therefore stay in double precision.
    """
    sites, visits = model.design, model.detection.design if model.detection else None
    designs_by_axis = {
        "coef": (None, sites),
        "trait_effect": (sites, model.trait_design),
        "coef_covariance": (sites, sites),
        "further_trait_effect": (None, sites, model.trait_design),
        "further_coef_covariance": (None, sites, sites),
        "factor_shift": (sites,),
        "skew_effect": (sites,),
        "further_skew_effect": (None, sites),
        "sparsity_effect": (model.sparsity_design,),
        "detection_coef": (None, visits),
        "detection_trait_effect": (visits, model.trait_design),
        "detection_coef_covariance": (visits, visits),
    }
    reported = dict(draw)
    for key in draw:
        for axis, design in enumerate(designs_by_axis.get(key.partition(".")[0], ())):
            if design is not None:
                reported[key] = design.from_prior(reported[key], axis)
    if sites.prior_basis is not None and "cutpoints" in draw:
        # Ranks have no intercept, so what the map adds to it comes off the cutpoints instead.
        has_intercept = model.responses.layout.by_column(lambda family: family.has_intercept)
        added = np.where(has_intercept, 0.0, reported["coef"][:, 0])
        reported["coef"][:, 0] -= added
        reported["cutpoints"] = draw["cutpoints"] - added[:, None]
    return reported


def prior_root(model: Specification, covariance: np.ndarray) -> np.ndarray:
    """Each draw's L, such that L L' is the coefficients' covariance on the prior's design."""
    design = model.design
    if design.prior_basis is None and model.reduction is None:
        return np.linalg.cholesky(covariance)
    # Reduced or nearly collinear terms may leave an eigenvalue just below 0.
    values, vectors = np.linalg.eigh(design.to_prior(design.to_prior(covariance), axis=-2))
    return (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ vectors.mT
