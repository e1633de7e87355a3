"""Summaries of a fit: estimates, diagnostics, variance, figures and the report."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from jsdm.analysis.posterior import diagnostics, quantities
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries import estimates, variance
from jsdm.analysis.summaries.rare import of_all_species

if TYPE_CHECKING:
    from jsdm.analysis.posterior.diagnostics import Verdict
    from jsdm.plots.front import Plots


class Summaries(Result):
    """Summaries of a fit."""

    def summary(
        self,
        quantity: str = "coef",
        *,
        units: str = "standardised",
        scale: str = "conditional",
        probability: float = 0.9,
    ) -> pd.DataFrame:
        """Estimates with their intervals.

        Parameters
        ----------
        quantity
            "coef", "trait_effect", "trait_share", "n_factors", "variance_explained" or, where the
            model has them, "range", "time_range", "surface_scale", "inclusion", "gradient",
            "phylogenetic_signal", "dispersion" and "noise_variance". With visits there are also
            "detection" (its coefficients), "detection_trait_effect", "detection_signal", and each
            species' mean "occupancy", "detection_rate" and "visits_needed" to be 95% sure.
        units
            Numeric terms count per standard deviation, or with "original" per unit of their own.
            With "centred", products and powers are those of centred variables.
        scale
            With "marginal", coefficients with a probit link are divided by their species' total
            residual standard deviation, so that species can be compared. Others stay as they are.
        probability
            That of the central interval.

        Returns
        -------
        DataFrame
            A row per parameter: `mean`, `sd`, `lower` and `upper`. Coefficients and trait effects
            also have `support`, the probability of the mean's sign. The traits' share has `chance`,
            what traits with no effect would give, and `p_value`, how often they would give as much.

        Examples
        --------
        >>> fit.summary(scale="marginal").xs("Temperature", level="term")
        """
        table_of = partial(
            estimates.summary, quantity=quantity, units=units, scale=scale, probability=probability
        )
        return of_all_species(self, table_of) if quantity == "coef" else table_of(self)

    def contrasts(
        self,
        variable: str,
        *,
        at: Mapping[str, Any] | None = None,
        scale: str = "conditional",
        probability: float = 0.9,
    ) -> pd.DataFrame:
        """The difference between every pair of a variable's classes, for each species.

        Parameters
        ----------
        variable
            A categorical variable of the formula, such as "Habitat", or "Year" for `factor(Year)`.
        at
            Values for the variables that it interacts with, as in {"Temp": 5}. Differences are
            averaged over the fitted sites' values of any that are left out.
        scale, probability
            As in `summary`.

        Returns
        -------
        DataFrame
            A row per `species`, `class` and `other_class`, with the `mean`, `sd`, `lower`, `upper`
            and `support` of the linear predictor in the first class less that in the other.

        Examples
        --------
        >>> fit.contrasts("Habitat").loc["sim_water_1"]
        """
        from jsdm.analysis.summaries.contrasts import contrasts

        return of_all_species(
            self, partial(contrasts, variable=variable, at=at, scale=scale, probability=probability)
        )

    def diagnostics(self) -> pd.DataFrame:
        """R-hat and effective sample sizes, for every quantity that the model identifies.

        Returns
        -------
        DataFrame
            A row per quantity, with `r_hat`, `ess_bulk` and `ess_tail`. Above 5,000 pairs of
            species, the correlations are a fixed sample, as `attrs["note"]` says.

        Examples
        --------
        >>> fit.diagnostics().nlargest(5, "r_hat")
        """
        return diagnostics.diagnostics(self)

    def verdict(self) -> Verdict:
        """Whether the results can be trusted.

        Returns
        -------
        Verdict
            Whether the chains have `converged`, with a `message` that says what to do if not.

        Examples
        --------
        >>> fit.verdict().converged
        True
        """
        return diagnostics.verdict(self)

    def variance_partitioning(
        self, *, groups: variance.Groups | None = None, by: str = "species"
    ) -> pd.DataFrame:
        """Shares of the explained variance, for covariates and random levels.

        Parameters
        ----------
        groups
            Terms that share a variable are one group. This makes others, from variables or terms,
            as in {"Climate": ["Temp", "Rain"]}.
        by
            "species", or "site" for what sets each site's community apart from the average one.

        Returns
        -------
        DataFrame
            A row per species or site, which sums to 1, and a column per group and level.

        Examples
        --------
        >>> fit.variance_partitioning(groups={"Climate": ["Temperature", "Moisture"]}).mean()
        """
        table_of = partial(variance.variance_partitioning, groups=groups, by=by)
        return of_all_species(self, table_of) if by == "species" else table_of(self)

    def turnover(self, sites: Any = None) -> pd.DataFrame:
        """The expected dissimilarity of the communities at every pair of sites.

        Parameters
        ----------
        sites
            As in `predict`. By default, the fitted sites.

        Returns
        -------
        DataFrame
            Three tables of sites by sites. "sorensen" is the sum of "turnover", from species that
            replace each other, and "nestedness", from a difference in richness.

        Examples
        --------
        >>> fit.turnover()["sorensen"].loc["site001", "site002"]
        """
        from jsdm.analysis.summaries.composition import turnover

        return turnover(self, sites)

    def regions(self, k: int, sites: Any = None) -> pd.DataFrame:
        """Regions of common profile: groups of sites whose predicted communities are alike.

        Parameters
        ----------
        k
            The number of regions.
        sites
            As in `predict`. By default, the fitted sites.

        Returns
        -------
        DataFrame
            A row per site: its `region`, counted from 1 by size, and the `probability` that the
            site is nearest to that region's profile.

        Examples
        --------
        >>> regions = fit.regions(3)
        >>> fit.predict().groupby(regions["region"]).mean()
        """
        from jsdm.analysis.summaries.composition import regions

        return regions(self, k, sites)

    def trait_share(self) -> pd.Series:
        """The share of the differences among species that traits explain.

        A note says if that is no more than chance. `summary("trait_share")` adds each share's
        interval and chance level.

        Returns
        -------
        Series
            By term, and overall.

        Examples
        --------
        >>> fit.trait_share()
        """
        return estimates.trait_share(self)

    def variance_explained(self, *, level: str | None = None) -> xr.DataArray:
        """The share of the residual variance that the factors explain.

        Parameters
        ----------
        level
            The name of one random level. By default, all together.

        Returns
        -------
        xarray.DataArray
            By chain and draw.

        Examples
        --------
        >>> float(fit.variance_explained().mean())
        """
        return quantities.variance_explained(self, level)

    @property
    def plot(self) -> Plots:
        """The figures, such as `fit.plot.network()`."""
        from jsdm.plots.front import Plots

        return Plots(self)

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the findings, figures and methods as one HTML file that works offline.

        Parameters
        ----------
        path
            The file to write.
        overwrite
            Whether to replace what is there. Otherwise that is an error.

        Returns
        -------
        Path
            The file.

        Examples
        --------
        >>> fit.report("report.html").name
        'report.html'
        """
        from jsdm.report.html import write_report
        from jsdm.storage.atomic import check_writable

        check_writable(path, overwrite=overwrite)
        return write_report(self, path)
