"""Tools for choosing a prior."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jsdm.analysis.prior import properties as prior_properties
from jsdm.analysis.prior.draws import PriorSampler, label_draws
from jsdm.analysis.prior.fixed_values import fixed_values
from jsdm.analysis.prior.simulation import Simulation, simulate
from jsdm.common.arguments import whole_number
from jsdm.errors import InputError
from jsdm.model.specification import Specification


class PriorTools(Specification):
    """What a model's prior implies, before any fitting."""

    def sample_prior(self, draws: int = 1000, *, seed: int | None = None) -> xr.Dataset:
        """Draw from the prior, with the names and units of `Fit.posterior` and no `chain` axis."""
        prior, rng = PriorSampler(self), _generator(seed)
        return label_draws(self, [prior.draw(rng) for _ in range(whole_number("draws", draws, 1))])

    def simulate(
        self,
        *,
        seed: int | None = None,
        coef: Any = None,
        loadings: Any = None,
        noise_variance: Any = None,
        dispersion: Any = None,
        range: Any = None,
        phylogenetic_signal: float | None = None,
        detection: Any = None,
    ) -> Simulation:
        """Simulate responses for the same sites and species. Returns `community` and `truth`.

        Parameters come from the prior, except those given here. `coef` is species by terms, on the
        standardised design. `loadings` is species by factors and `range` a distance, each in a dict
        by level if there are several. `noise_variance` and `dispersion` are one number or one per
        species. Tables are joined by label, and arrays follow the model's order. With visits,
        `detection` holds its coefficients, and `truth` also says which units are `occupied`.
        """
        given = {
            "coef": coef,
            "loadings": loadings,
            "noise_variance": noise_variance,
            "dispersion": dispersion,
            "range": range,
            "detection": detection,
            "phylogenetic_signal": phylogenetic_signal,
        }
        rng = _generator(seed)
        return simulate(self, PriorSampler(self).draw(rng, fixed_values(self, given)), rng)

    def variance_explained(
        self, *, level: str | None = None, draws: int = 2000, seed: int | None = None
    ) -> xr.DataArray:
        """Prior draws of the share of the residual variance that the factors explain.

        `Fit.variance_explained` gives its posterior draws.
        """
        count = whole_number("draws", draws, 1)
        return prior_properties.variance_explained(
            PriorSampler(self), level, count, _generator(seed)
        )

    def expected_sparsity(self, *, draws: int = 2000, seed: int | None = None) -> pd.DataFrame:
        """Prior means for each level, from simulation.

        They are `n_factors`, `species_per_factor`, the share of `zero_loadings`, and the share of
        `associated_pairs`, which are pairs of species with a factor in common.
        """
        count = whole_number("draws", draws, 1)
        return prior_properties.expected_sparsity(PriorSampler(self), count, _generator(seed))

    def truncation_bound(
        self,
        *,
        share: float = 0.9,
        columns: int = 50,
        level: str | None = None,
        draws: int = 2000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The prior probability that the first H columns hold no more than `share` of the variance.

        There is a row for each H up to `columns`, with the paper's `bound` and the `simulated`
        value. It applies to the SIS prior; `level` picks one of several levels that have it.
        """
        if not isinstance(share, Real) or not 0 < share < 1:
            raise InputError(f"share must be a number between 0 and 1, not {share!r}.")
        sizes = whole_number("columns", columns, 1), whole_number("draws", draws, 1)
        return prior_properties.truncation_table(
            PriorSampler(self), level, share, *sizes, _generator(seed)
        )


def _generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
