"""What an Hmsc model may hold that no model of ours can stand for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jsdm.common.wording import listing
from jsdm.reading.r_values import RValue

#: Hmsc's codes for a family, and for whether its variance is estimated.
FAMILIES = {
    (1, 0): "gaussian",
    (1, 1): "gaussian",
    (2, 0): "probit",
    (3, 0): "poisson",
    (3, 1): "lognormal_poisson",
}
_OTHER_FAMILIES = {(2, 1): "a probit with a free variance"}


def family_codes(hmsc: RValue) -> list[tuple[int, int]]:
    """Each species' pair of codes."""
    return [(int(row[0]), int(row[1])) for row in hmsc["distr"].array()]


def chain_problems(hmsc: RValue) -> list[str]:
    """A message if the model's draws cannot be read."""
    lengths = {len(chain) for chain in hmsc["postList"]}
    if not lengths or 0 in lengths:
        return [
            "the Hmsc model has no draws. To fit it here, open it with jsdm.read_hmsc_model, or "
            "give the file to jsdm fit. Or save what sampleMcmc() returns."
        ]
    if len(lengths) > 1:
        return [f"the chains have {listing(sorted(lengths))} draws. Cut them to one length in R."]
    return []


def refusals(hmsc: RValue) -> list[str]:
    """A message for each thing that stops the model from being read."""
    features = [*_covariates(hmsc), *_responses(hmsc), *_phylogeny(hmsc)]
    features += [text for name, level in hmsc["rL"].items for text in _level(name, level)]
    return [unrepresentable(feature) for feature in features]


def unrepresentable(feature: str) -> str:
    """The message that refuses a feature."""
    return f"the model uses {feature}, which jsdm cannot represent. Build it in Hmsc without that."


def _covariates(hmsc: RValue) -> Iterator[str]:
    if hmsc["X"].is_null:
        yield "no intercept and no covariates (neither XData nor X)"
    if hmsc["X"].is_list:
        yield "different covariates for each species (a list as XData or X)"
    for selected in hmsc["XSelect"]:
        groups = selected["spGroup"].array()
        if len(set(groups)) < len(groups) or np.ptp(selected["q"].array()) > 0:
            yield "variable selection (XSelect) in which species choose together, or differ in q"


def _responses(hmsc: RValue) -> Iterator[str]:
    codes = family_codes(hmsc)
    for code in sorted(set(codes) - set(FAMILIES)):
        names = [
            name for name, own in zip(hmsc["spNames"].strings(), codes, strict=True) if own == code
        ]
        yield f"{_OTHER_FAMILIES.get(code, 'an unknown family')} (distr) for {listing(names, 3)}"
    offset = hmsc["Loff"].array()
    if offset.any():
        counts = np.array([family == 3 for family, _ in codes])
        if offset[:, ~counts].any():
            yield "an offset (Loff) on responses other than counts"
        elif np.ptp(offset[:, counts], axis=1).any():
            yield "an offset (Loff) that differs between species"


def _phylogeny(hmsc: RValue) -> Iterator[str]:
    if hmsc["rhoLen"].number(1) > 1:
        yield "a phylogenetic signal for each group of covariates (covRhoGroup)"
    if (hmsc["rhopw"].array() < 0).any():
        yield "a negative phylogenetic signal (rhopw)"


def _level(name: str, level: RValue) -> Iterator[str]:
    if level["xDim"].number() > 1:
        yield f"factors that several covariates share (xData) in the level {name!r}"
    if level["distMat"].is_null and level["sDim"].number() > 3:
        yield f"more than three coordinates (sData) in the level {name!r}"
