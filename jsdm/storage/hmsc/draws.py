"""Hmsc's draws, on our designs and in the form in which our own chains give them.

Hmsc saves `Beta` and `Gamma` in the covariates' own units, and everything in the units of its
scaled responses. It saves `V` divided by the covariates' standard deviations, but still centred.
"""

from __future__ import annotations

import numpy as np
from scipy.special import polygamma

from jsdm.errors import InputError
from jsdm.reading.r_values import RValue
from jsdm.storage.hmsc.many_terms import Gradients
from jsdm.storage.hmsc.model import Translation

Arrays = dict[str, np.ndarray]

#: Hmsc draws a Poisson count as a negative binomial of this size.
_POISSON_SIZE = 1000.0


def read_chains(hmsc: RValue, translation: Translation) -> list[list[Arrays]]:
    """Every draw of every chain."""
    convert = _Converter(hmsc, translation)
    return [[convert(draw) for draw in chain] for chain in hmsc["postList"]]


class _Converter:
    def __init__(self, hmsc: RValue, translation: Translation) -> None:
        self.model = translation.model
        self.gradients = Gradients(hmsc, self.model, translation.sites.basis)
        self.traits = translation.traits.basis
        self.center, self.scale = hmsc["YScalePar"].array()
        self.range_grids = [level["alphapw"].array() for level in hmsc["rL"]]
        # Each of our units takes the factors of Hmsc's unit in its first row.
        self.units = [
            hmsc["Pi"].array()[np.unique(grouping.index, return_index=True)[1], i].astype(int) - 1
            for i, grouping in enumerate(self.model.levels)
        ]

    def __call__(self, draw: RValue) -> Arrays:
        arrays = self._coefficients(draw) | self._noise(draw)
        counts = np.zeros(len(self.model.levels), dtype=np.int64)
        for level in range(len(counts)):
            arrays |= self._factors(draw, level)
            counts[level] = arrays[f"loadings.{level}"].any(axis=0).sum()
        if not all(np.isfinite(v).all() for name, v in arrays.items() if name != "dispersion"):
            raise InputError("some draws are not finite, so Hmsc's sampler failed. Fit it again.")
        return arrays | {"level_n_factors": counts}

    def _coefficients(self, draw: RValue) -> Arrays:
        sites, centred = self.gradients.bases(draw)
        coef = (sites @ draw["Beta"].array() * self.scale).T
        coef[:, 0] += self.center
        arrays = {
            "coef": coef,
            "trait_effect": sites @ draw["Gamma"].array() @ self.traits.T,
            "coef_covariance": centred @ draw["V"].array() @ centred.T,
        }
        if (selection := self.model.selection) is not None:
            sizes = np.abs(coef[:, [terms[0] for terms in selection.terms.values()]])
            arrays["inclusion"] = sizes > 1e-12 * np.abs(coef).max()
            arrays["inclusion_chance"] = np.array(selection.chance)
        if self.model.uses_phylogeny:
            arrays["phylogenetic_signal"] = np.array(draw["rho"].number())
        return arrays

    def _noise(self, draw: RValue) -> Arrays:
        layout = self.model.responses.layout
        if layout.only_presence:
            return {}
        variance = draw["sigma"].array() * self.scale**2
        counts = layout.by_column(lambda family: "dispersion" in family.stored)
        if not counts.any():
            return {"noise_variance": variance}
        size = np.full_like(variance, np.nan)
        size[counts] = 1 / (np.exp(variance[counts]) * (1 + 1 / _POISSON_SIZE) - 1)
        variance[counts] = polygamma(1, size[counts])
        return {"noise_variance": variance, "dispersion": size}

    def _factors(self, draw: RValue, level: int) -> Arrays:
        grouping = self.model.levels[level]
        loadings = draw["Lambda"][level].array()
        size = grouping.multiplier.size if grouping.multiplier else 1.0
        arrays = {f"loadings.{level}": (loadings.reshape(loadings.shape[:2]) * self.scale * size).T}
        if grouping.kind.keeps_factors:
            arrays[f"unit_factors.{level}"] = draw["Eta"][level].array()[self.units[level]]
        if grouping.kind.placed:
            # Before version 3.4, `Alpha` held the positions in the grid.
            key = next(k for k in ("alphaInd", "AlphaInd", "Alpha") if not draw[k].is_null)
            positions = draw[key][level].array().astype(int) - 1
            arrays[f"range.{level}"] = self.range_grids[level][positions, 0]
        return arrays
