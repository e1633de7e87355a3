"""Notes on the settings of an Hmsc model that ours follows only nearly, or not at all."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jsdm.common.wording import joined, listing
from jsdm.model.groupings import Grouping
from jsdm.model.specification import Specification
from jsdm.reading.r_values import RValue
from jsdm.storage.hmsc.refusals import family_codes

#: Hmsc 3.4's aSigma and bSigma, by the code of the family.
_USUAL_NOISE = {1: (1, 0.01), 3: (0.5, 1e-4)}


def differences(hmsc: RValue, model: Specification, *, fitted: bool) -> list[str]:
    """`fitted` says whether the model comes with Hmsc's draws, which follow all of its settings."""
    notes = []
    if fitted and "poisson" in model.responses.families:
        notes.append(
            "Hmsc's Poisson family has a little noise on the log scale. It is read as a negative "
            "binomial of the same variance, so scores and predictions are close but not exact."
        )
    if fitted and model.selection and not np.allclose(hmsc["XScalePar"].array()[0], 0, atol=1e-3):
        notes.append(
            "Hmsc's saved intercepts are shifted by the coefficients that XSelect left out, unless "
            "the covariates are centred. They are read as saved, so predictions may be off, as "
            "Hmsc's own are. Fitting the model again here avoids that."
        )
    unlike = [*_relatedness(hmsc, model), *_priors(hmsc)]
    if model.reduction is not None:
        unlike.append("put a normal prior on the weights of XRRR, in place of a shrinking one")
    for grouping, level in zip(model.levels, hmsc["rL"], strict=True):
        unlike += _factors(level, grouping)
        if grouping.kind.placed:
            unlike += _process(level, grouping)
        if fitted and level["spatialMethod"].strings() == ["GPP"]:
            notes.append(
                f"The level {grouping.name!r} was fitted on knots (GPP). Its factors are carried "
                "to new places from the fitted units, not from the knots."
            )
    opening = "The draws are Hmsc's own, but a new fit in jsdm would" if fitted else "jsdm will"
    return notes + [f"{opening} {text}." for text in unlike]


def _relatedness(hmsc: RValue, model: Specification) -> Iterator[str]:
    ours, theirs = model.relatedness(), hmsc["C"]
    if ours is not None and len(theirs) and not np.allclose(ours, theirs.array(), atol=1e-3):
        yield "measure relatedness from the species' common ancestor, and not from an older root"


def _priors(hmsc: RValue) -> Iterator[str]:
    terms = len(hmsc["V0"].array())
    usual = {
        "V0": np.eye(terms),
        "f0": terms + 1,
        "mGamma": 0,
        "UGamma": np.eye(len(hmsc["mGamma"])),
    }
    changed = [name for name, value in usual.items() if (hmsc[name].array() != value).any()]
    if not hmsc["phyloTree"].is_null or not hmsc["C"].is_null:
        changed += ["rhopw"] * (not _is_usual_grid(hmsc["rhopw"].array(), 1.0))
    codes = family_codes(hmsc)
    noise = zip(
        *(np.resize(hmsc[k].array(), len(codes)) for k in ("aSigma", "bSigma")), strict=True
    )
    pairs = zip(codes, noise, strict=True)
    if any(estimated and own != _USUAL_NOISE[family] for (family, estimated), own in pairs):
        changed += ["aSigma", "bSigma"]
    if changed:
        yield f"use the usual priors in place of this model's own {listing(changed)}"
    if (3, 1) in codes:  # Counts say little about a small variance, so its prior matters.
        yield "use its own prior on the noise of counts, which keeps small variances away from 0"
    if (1, 0) in codes:
        yield "estimate the variance of normal responses, which this model fixes (distr)"
    if unscaled := [f"{part}Scale" for part in ("X", "Tr") if _is_unscaled(hmsc, part)]:
        yield f"put the priors on standardised terms, in spite of {joined(unscaled)} = FALSE"


def _is_unscaled(hmsc: RValue, part: str) -> bool:
    numeric = ~np.isin(hmsc[part].array(), (0, 1)).all(axis=0)
    return bool(numeric.any() and np.array_equal(hmsc[part].array(), hmsc[f"{part}Scaled"].array()))


def _is_usual_grid(grid: np.ndarray, end: float | None) -> bool:
    """Whether a grid has 101 even steps from 0, with half of the prior on the first."""
    if grid.shape != (101, 2):
        return False
    steps, weights = np.linspace(0, end or grid[-1, 0], 101), [0.5] + [0.005] * 100
    return np.allclose(grid, np.column_stack([steps, weights]))


def _factors(level: RValue, grouping: Grouping) -> Iterator[str]:
    fewest, most = level["nfMin"].number(2), level["nfMax"].number(np.inf)
    if 2 < fewest < most:
        yield f"choose the number of factors of {grouping.name!r} in spite of nfMin = {fewest:g}"
    if grouping.multiplier and not np.isclose(grouping.multiplier.size, 1, atol=0.05):
        yield f"put the prior of {grouping.name!r} on its covariate over its root mean square"


def _process(level: RValue, grouping: Grouping) -> Iterator[str]:
    exact = grouping.neighbours == len(grouping.units) - 1
    ours = "the exact process" if exact else f"each unit's {grouping.neighbours} nearest neighbours"
    method = "".join(level["spatialMethod"].strings())
    if method == "GPP" or (method == "Full" and not exact):
        yield f"fit {grouping.name!r} with {ours}, in place of sMethod = {method!r}"
    on_plane = level["s"].attribute("coords").is_null
    on_plane = on_plane and level["distMat"].is_null
    diagonal = float(np.linalg.norm(np.ptp(level["s"].array(), axis=0))) if on_plane else None
    if not _is_usual_grid(level["alphapw"].array(), diagonal):
        yield f"use its own grid of ranges for {grouping.name!r}, in place of this model's alphapw"
