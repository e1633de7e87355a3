"""Which species occur together: correlations, networks, factors and ordination."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from jsdm.analysis.posterior.conditions import held_at
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries import associations, network

if TYPE_CHECKING:
    import networkx as nx
    from geopandas import GeoDataFrame

    from jsdm.analysis.summaries.factors import Factors
    from jsdm.analysis.summaries.ordination import Ordination
    from jsdm.analysis.summaries.representative import Representative

At = Mapping[str, Any] | None


class Associations(Result):
    """The associations of a fit."""

    def correlation(
        self, *, level: str | None = None, kind: str = "residual", at: At = None
    ) -> pd.DataFrame:
        """The posterior mean correlation of every pair of species.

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

        Returns
        -------
        DataFrame
            Species by species.

        Examples
        --------
        >>> fit.correlation(kind="environment").loc["sim_water_1"]
        """
        return associations.estimate(held_at(self, at), kind, level)

    def partial_correlation(self, *, level: str | None = None) -> pd.DataFrame:
        """The residual correlation of every pair of species, given all the others.

        Parameters
        ----------
        level
            The name of one random level. By default, all together.

        Returns
        -------
        DataFrame
            Species by species: posterior means.

        Examples
        --------
        >>> fit.partial_correlation().loc["sim_water_1", "sim_water_2"]
        """
        return associations.partial_correlation(self, level)

    def support(self, kind: str = "residual", *, level: str | None = None) -> pd.DataFrame:
        """The probability that each correlation has the sign of its estimate.

        Parameters
        ----------
        kind, level
            As in `correlation`.

        Returns
        -------
        DataFrame
            Species by species. Draws in which a pair is exactly 0 count against it.

        Examples
        --------
        >>> fit.correlation().where(fit.support() >= 0.95)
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
        """The supported pairs of species, strongest first.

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

        Returns
        -------
        DataFrame
            A row per pair, with its correlation, interval and support.

        Examples
        --------
        >>> fit.associations(false_discovery=0.05)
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

        For claims about single pairs, use `kind="residual"`. Where many species share the same
        factors, partial correlations are small, and more of their edges are wrong than
        `false_discovery` says.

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
        networkx.Graph
            Edges have a signed `weight`, its size as `strength`, and `support`. Nodes have their
            traits and a `community`, which is 0 for a species with none. With `false_discovery`,
            edges also have the `lower` and `upper` ends of a 90% interval, and nodes a `firmness`:
            the share of draws that put the species in its community.

        Examples
        --------
        >>> graph = fit.network("residual", false_discovery=0.05)
        >>> graph.nodes["sim_water_1"]["firmness"]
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
        Factors
            Each factor's `existence`; its `loadings` and their `inclusion`, by species; the traits'
            `sparsity_effect`; its `scores` at the sites; and `map(sites=None)`. Print it for a
            summary.

        Examples
        --------
        >>> found = fit.factors()
        >>> found.loadings.loc[:, found.existence >= 0.9]
        """
        from jsdm.analysis.summaries.factors import factors

        return factors(self, level, probability=probability)

    def representative(self) -> Representative:
        """The one draw that stands for the posterior, as in the paper.

        `factors` uses all the draws instead, and gives their uncertainty.

        Returns
        -------
        Representative
            Its sparse `loadings`, `beta` and `factors`.

        Examples
        --------
        >>> fit.representative().loadings
        """
        from jsdm.analysis.summaries.representative import representative

        return representative(self)

    def factor_map(self, *, level: str | None = None, sites: Any = None) -> GeoDataFrame:
        """The representative draw's factors, on the map.

        Parameters
        ----------
        level
            The name of one random level. By default, all together.
        sites
            New sites, such as a grid, to which the factors of spatial levels are kriged.

        Returns
        -------
        GeoDataFrame
            A row per site and a column per factor.

        Examples
        --------
        >>> fit.factor_map().head()
        """
        from jsdm.analysis.summaries.factor_maps import factor_map

        return factor_map(self, level, sites=sites)

    def ordination(
        self, *, level: str | None = None, axes: int = 2, covariates: bool | str = False
    ) -> Ordination:
        """Place the sites, species and covariates on a few axes.

        Parameters
        ----------
        level
            The name of one random level. By default, all together.
        axes
            How many.
        covariates
            False gives the axes of the residual correlations. True gives those of all that the
            model explains, so that the covariates' gradients show too. "only" gives those of the
            covariates alone: a constrained ordination.

        Returns
        -------
        Ordination
            Scores of `sites`, `species` and `covariates`, and each axis's `share`.

        Examples
        --------
        >>> fit.ordination(covariates=True).species.shape
        (24, 2)
        """
        from jsdm.analysis.summaries.ordination import ordination

        return ordination(self, level, axes=axes, covariates=covariates)
