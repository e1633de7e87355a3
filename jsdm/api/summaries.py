"""Summaries of a fit: tables, networks, maps, figures and the report."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from jsdm.analysis.posterior import diagnostics, quantities
from jsdm.analysis.posterior.conditions import held_at
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries import associations, estimates, network, variance
from jsdm.analysis.summaries.rare import of_all_species

if TYPE_CHECKING:
    import networkx as nx
    from geopandas import GeoDataFrame

    from jsdm.analysis.posterior.diagnostics import Verdict
    from jsdm.analysis.summaries.factors import Factors
    from jsdm.analysis.summaries.ordination import Ordination
    from jsdm.analysis.summaries.representative import Representative
    from jsdm.plots.front import Plots

At = Mapping[str, Any] | None


class Summaries(Result):
    """Summaries of a fit. `level=None` means all random levels together, and a name that level."""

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
        A row per parameter: `mean`, `sd`, `lower` and `upper`. Coefficients and trait effects also
        have `support`, the probability of the mean's sign. The traits' share has `chance`, what
        traits with no effect would give, and `p_value`, how often they would give as much.

        Examples
        --------
        >>> fit.summary(scale="marginal").xs("AprMay", level="term")  # doctest: +SKIP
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
        A row per `species`, `class` and `other_class`, with the `mean`, `sd`, `lower`, `upper` and
        `support` of the linear predictor in the first class less that in the other.

        Examples
        --------
        >>> fit.contrasts("Habitat").loc["Parus_major"]  # doctest: +SKIP
        """
        from jsdm.analysis.summaries.contrasts import contrasts

        return of_all_species(
            self, partial(contrasts, variable=variable, at=at, scale=scale, probability=probability)
        )

    def diagnostics(self) -> pd.DataFrame:
        """R-hat and bulk and tail effective sample sizes, a row per identified quantity.

        Above 5,000 pairs of species, the correlations are a fixed sample, as `attrs["note"]` says.
        """
        return diagnostics.diagnostics(self)

    def verdict(self) -> Verdict:
        """Whether the chains have `converged`, with a `message` that says what to do if not."""
        return diagnostics.verdict(self)

    def correlation(
        self, *, level: str | None = None, kind: str = "residual", at: At = None
    ) -> pd.DataFrame:
        """Species by species: the posterior mean correlation.

        Parameters
        ----------
        level
            One random level alone.
        kind
            "residual" is what the covariates leave, noise included, and "partial" is that given all
            other species. "environment" is the correlation, over the fitted sites, of what the
            covariates predict for two species.
        at
            Values for the covariates of levels with `by=`, as in {"Temp": 2}. Without it, such a
            level counts with its mean variance over the fitted sites.

        Examples
        --------
        >>> fit.correlation(kind="environment").loc["Parus_major"]  # doctest: +SKIP
        """
        return associations.estimate(held_at(self, at), kind, level)

    def partial_correlation(self, *, level: str | None = None) -> pd.DataFrame:
        """Species by species: the residual correlation given all other species."""
        return associations.partial_correlation(self, level)

    def support(self, kind: str = "residual", *, level: str | None = None) -> pd.DataFrame:
        """Species by species: the probability that a correlation has the sign of its estimate.

        `kind` is as in `correlation`. Draws in which a pair is exactly 0 count against it.
        """
        return associations.support(self, kind, level)

    def associations(
        self,
        *,
        kind: str = "residual",
        level: str | None = None,
        min_support: float | None = None,
        false_discovery: float | None = None,
        probability: float = 0.9,
        at: At = None,
    ) -> pd.DataFrame:
        """A row per supported pair, strongest first: its correlation, interval and support.

        Parameters
        ----------
        kind, level, at
            As in `correlation`.
        min_support
            The least support of a pair: 0.95, unless `false_discovery` chooses the pairs.
        false_discovery
            As in `network`.
        probability
            That of the central interval.

        Examples
        --------
        >>> fit.associations(kind="partial", false_discovery=0.05)  # doctest: +SKIP
        """
        return associations.associations(
            held_at(self, at),
            level,
            kind=kind,
            min_support=min_support,
            false_discovery=false_discovery,
            probability=probability,
        )

    def network(
        self,
        kind: str = "partial",
        *,
        level: str | None = None,
        threshold: float | None = None,
        min_support: float | None = None,
        false_discovery: float | None = None,
        at: At = None,
    ) -> nx.Graph:
        """The graph of associations between species.

        Parameters
        ----------
        kind, level, at
            As in `correlation`.
        false_discovery
            Keep the largest set of edges whose expected share of wrong signs is at most this. A
            pair that is truly 0 counts as wrong.
        threshold, min_support
            The least size and support of an edge. Without `false_discovery`, they default to the
            paper's rule: a size of 0.025, and a support of 0.95 for all but partial correlations.
            With it, to any size, and a support of one less three times that rate.

        Returns
        -------
        Edges have a signed `weight`, its size as `strength`, and `support`. Nodes have their traits
        and a `community`, which is 0 for a species with none. With `false_discovery`, edges also
        have the `lower` and `upper` ends of a 90% interval, and nodes a `firmness`: the share of
        draws that put the species in its community.

        Examples
        --------
        >>> graph = fit.network(false_discovery=0.05)  # doctest: +SKIP
        >>> graph.nodes["Parus_major"]["firmness"]  # doctest: +SKIP
        """
        return network.network(
            held_at(self, at),
            kind,
            level,
            threshold=threshold,
            min_support=min_support,
            false_discovery=false_discovery,
        )

    def factors(self, level: str | None = None, *, probability: float = 0.9) -> Factors:
        """The factors matched across all draws, with their uncertainty.

        Parameters
        ----------
        level
            One random level alone.
        probability
            That of the central intervals.

        Returns
        -------
        Each factor's `existence`; its `loadings` and their `inclusion`, by species; the traits'
        `sparsity_effect`; its `scores` at the sites; and `map(sites=None)`. Print it for a summary.

        Examples
        --------
        >>> found = fit.factors()  # doctest: +SKIP
        >>> found.loadings.loc[:, found.existence >= 0.9]  # doctest: +SKIP
        """
        from jsdm.analysis.summaries.factors import factors

        return factors(self, level, probability=probability)

    def representative(self) -> Representative:
        """The sparse `loadings`, `beta` and `factors` of the draw that stands for the posterior."""
        from jsdm.analysis.summaries.representative import representative

        return representative(self)

    def factor_map(self, *, level: str | None = None, sites: Any = None) -> GeoDataFrame:
        """The representative draw's factors: a row per site and a column per factor.

        Given new `sites`, such as a grid, the factors of spatial levels are kriged to them.
        """
        from jsdm.analysis.summaries.factor_maps import factor_map

        return factor_map(self, level, sites=sites)

    def ordination(
        self, *, level: str | None = None, axes: int = 2, covariates: bool | str = False
    ) -> Ordination:
        """Scores of `sites`, `species` and `covariates` on the leading axes.

        The axes are those of the residual correlations. With `covariates=True` they are those of
        all that the model explains, so that the covariates' gradients show too. With "only" they
        are those of the covariates alone: a constrained ordination.
        """
        from jsdm.analysis.summaries.ordination import ordination

        return ordination(self, level, axes=axes, covariates=covariates)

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
        A row per species or site, which sums to 1, and a column per group and level.

        Examples
        --------
        >>> fit.variance_partitioning(by="site").idxmax(axis=1)  # doctest: +SKIP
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
        Three tables of sites by sites. "sorensen" is the sum of "turnover", from species that
        replace each other, and "nestedness", from a difference in richness.

        Examples
        --------
        >>> fit.turnover()["sorensen"].loc["north", "south"]  # doctest: +SKIP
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
        A row per site: its `region`, counted from 1 by size, and the `probability` that the site
        is nearest to that region's profile.

        Examples
        --------
        >>> regions = fit.regions(4, grid)  # doctest: +SKIP
        >>> profiles = fit.predict(grid).groupby(regions["region"]).mean()  # doctest: +SKIP
        """
        from jsdm.analysis.summaries.composition import regions

        return regions(self, k, sites)

    def trait_share(self) -> pd.Series:
        """The share of the differences among species that traits explain: by term, and overall.

        A note says if that is no more than chance. `summary("trait_share")` adds each share's
        interval and chance level.
        """
        return estimates.trait_share(self)

    def variance_explained(self, *, level: str | None = None) -> xr.DataArray:
        """By chain and draw, the share of the residual variance that the factors explain."""
        return quantities.variance_explained(self, level)

    @property
    def plot(self) -> Plots:
        """The figures, such as `fit.plot.network()`."""
        from jsdm.plots.front import Plots

        return Plots(self)

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the findings, figures and methods as one HTML file that works offline."""
        from jsdm.report.html import write_report
        from jsdm.storage.atomic import check_writable

        check_writable(path, overwrite=overwrite)
        return write_report(self, path)
