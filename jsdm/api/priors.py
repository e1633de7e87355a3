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
        """Draw the parameters from the prior.

        Parameters
        ----------
        draws, seed
            The number of draws from the prior, and their seed.

        Returns
        -------
        xarray.Dataset
            With the names and units of `Fit.posterior`, and no `chain` axis.

        Examples
        --------
        >>> model.sample_prior(100, seed=1)["coef"].std()
        """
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
        """Simulate responses for the same sites and species.

        Parameters come from the prior, except those given here. Tables are joined by label, and
        arrays follow the model's order.

        Parameters
        ----------
        seed
            The same seed gives the same result.
        coef, detection
            Species by terms, on the standardised design. `detection` is for a model of visits.
        loadings, range
            Species by factors, and a distance. Each is a dict by level if there are several.
        noise_variance, dispersion
            One number, or one per species.
        phylogenetic_signal
            Between 0 and 1, for a model with a tree.

        Returns
        -------
        Simulation
            The `community` and the `truth`. With visits, that also says which units are `occupied`.

        Examples
        --------
        >>> simulated = model.simulate(seed=1)
        >>> simulated.community.y.shape
        (200, 24)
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

        Parameters
        ----------
        level
            The name of one random level. By default, all together.
        draws, seed
            The number of draws from the prior, and their seed.

        Returns
        -------
        xarray.DataArray
            By draw. `Fit.variance_explained` gives the posterior's.

        Examples
        --------
        >>> model.variance_explained(seed=1).quantile([0.05, 0.95])
        """
        count = whole_number("draws", draws, 1)
        return prior_properties.variance_explained(
            PriorSampler(self), level, count, _generator(seed)
        )

    def expected_sparsity(self, *, draws: int = 2000, seed: int | None = None) -> pd.DataFrame:
        """How sparse the prior expects each level's loadings to be.

        Parameters
        ----------
        draws, seed
            The number of draws from the prior, and their seed.

        Returns
        -------
        DataFrame
            By level, the prior means of `n_factors`, `species_per_factor`, the share of
            `zero_loadings`, and the share of `associated_pairs`, which have a factor in common.

        Examples
        --------
        >>> model.expected_sparsity(seed=1)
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
        """The prior probability that a SIS prior's first H columns hold too little of the variance.

        Parameters
        ----------
        share
            The share of the variance that counts as enough.
        columns
            The largest H.
        level
            One of several levels that have the SIS prior.
        draws, seed
            The number of draws from the prior, and their seed.

        Returns
        -------
        DataFrame
            A row for each H, with the paper's `bound` and the `simulated` value.

        Examples
        --------
        >>> model.truncation_bound(columns=20, seed=1).tail(3)
        """
        if not isinstance(share, Real) or not 0 < share < 1:
            raise InputError(f"share must be a number between 0 and 1, not {share!r}.")
        sizes = whole_number("columns", columns, 1), whole_number("draws", draws, 1)
        return prior_properties.truncation_table(
            PriorSampler(self), level, share, *sizes, _generator(seed)
        )


def _generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
