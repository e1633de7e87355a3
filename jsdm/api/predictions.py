"""Predictions of a fit."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from jsdm.analysis.assessment.mean_check import warn_of_means
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction import covariates, gradients, new_species, predict, simulation
from jsdm.analysis.prediction.request import check_probability


class Predictions(Result):
    """Predictions of a fit."""

    def predict(
        self,
        sites: Any = None,
        given: Any = None,
        *,
        kind: str = "mean",
        unknown: str = "error",
        draws: int | None = None,
        jobs: int | None = None,
        client: Any = None,
    ) -> pd.DataFrame:
        """Predict each species at new sites, or at the fitted ones.

        A note says if the means are far from the data.

        Parameters
        ----------
        sites
            A DataFrame, GeoDataFrame or file with the covariates. By default, the fitted sites.
        given
            Sites by species: what is already recorded there, with NaN where unknown. For a model of
            visits, "visits" gives the fitted units' occupancy given what was seen there.
        kind
            "mean", or "presence" for probabilities under counts, classes and hurdles too. With
            visits, the default is "occupancy", and "detection" is for each visit.
        unknown
            With "nan", a site with a missing covariate or an unfitted class gets NaN, and is no
            error.
        draws
            The most posterior draws to use, evenly spread over the chains.
        jobs, client
            Chunks of sites run on this many threads, or on a dask client.

        Returns
        -------
        DataFrame
            Sites by species: the probability of presence, or for other families the mean.

        Examples
        --------
        >>> new = pd.DataFrame({"Habitat": ["wetland"], "Temperature": [8.0], "Moisture": [60]})
        >>> fit.predict(new).shape
        (1, 24)
        >>> fit.predict(new, given=pd.DataFrame({"sim_water_1": [1]}))["sim_water_2"]
        """
        table = predict.predict(
            self, sites, given, kind=kind, unknown=unknown, most=draws, jobs=jobs, client=client
        )
        if kind == "mean":
            warn_of_means(self, table.max())
        return table

    def predict_interval(
        self, sites: Any = None, given: Any = None, *, probability: float = 0.9, **options: Any
    ) -> pd.DataFrame:
        """As `predict`, with a credible interval.

        Parameters
        ----------
        sites, given
            As in `predict`.
        probability
            That of the central interval.
        **options
            The other arguments of `predict`.

        Returns
        -------
        DataFrame
            Tables of sites by species, under "mean", "lower" and "upper".

        Examples
        --------
        >>> fit.predict_interval(community.sites.head())["lower"]
        """
        return self._interval("species", sites, given, probability, **options)

    def richness(
        self, sites: Any = None, given: Any = None, *, probability: float = 0.9, **options: Any
    ) -> pd.DataFrame:
        """The expected number of species at each site.

        Parameters
        ----------
        sites, given
            As in `predict`.
        probability
            That of the central interval.
        **options
            The other arguments of `predict`.

        Returns
        -------
        DataFrame
            A row per site: `mean`, `lower` and `upper`.

        Examples
        --------
        >>> fit.richness().nlargest(3, "mean")
        """
        return self._interval("richness", sites, given, probability, **options).droplevel(1, axis=1)

    def trait_means(
        self, sites: Any = None, given: Any = None, *, probability: float = 0.9, **options: Any
    ) -> pd.DataFrame:
        """Community-weighted means of the traits, or for a categorical trait each class's share.

        Parameters
        ----------
        sites, given
            As in `predict`.
        probability
            That of the central interval.
        **options
            The other arguments of `predict`.

        Returns
        -------
        DataFrame
            Tables of sites by traits, under "mean", "lower" and "upper".

        Examples
        --------
        >>> fit.trait_means()["mean"].head()
        """
        return self._interval("traits", sites, given, probability, **options)

    def response_curve(
        self,
        variable: str,
        *,
        of: str = "species",
        at: Mapping[str, Any] | None = None,
        others: str = "fixed",
        points: int = 50,
        kind: str = "mean",
        probability: float = 0.9,
        draws: int | None = None,
    ) -> pd.DataFrame:
        """Predictions over a covariate's fitted range.

        Parameters
        ----------
        variable
            The covariate.
        of
            "species", "richness" or "traits".
        at
            Values for other covariates, as in {"Habitat": "meadow"}.
        others
            The rest are "fixed" at their median or commonest class. With "follow" they take their
            expected value, or likeliest class, at each value of the variable.
        points
            How many values of a numeric variable.
        kind, draws
            As in `predict`.
        probability
            That of the central interval.

        Returns
        -------
        DataFrame
            The columns `value`, `name`, `mean`, `lower` and `upper`. `attrs["others"]` lists the
            values that the other covariates took.

        Examples
        --------
        >>> fit.response_curve("Temperature", of="richness", points=5)
        """
        curve = gradients.response_curve(
            self,
            variable,
            of=of,
            at=at,
            others=others,
            points=points,
            kind=kind,
            probability=probability,
            most=draws,
        )
        if (of, kind) == ("species", "mean"):
            warn_of_means(self, curve.groupby("name", sort=False)["mean"].max())
        return curve

    def predict_species(
        self,
        traits: Any,
        sites: Any = None,
        *,
        tree: Any = None,
        family: str | None = None,
        kind: str = "mean",
        probability: float = 0.9,
        unknown: str = "error",
        draws: int | None = None,
    ) -> pd.DataFrame:
        """Predict species that were not fitted, from their traits.

        Parameters
        ----------
        traits
            A row per new species.
        sites
            A DataFrame, GeoDataFrame or file with the covariates. By default, the fitted sites.
        tree
            A tree of the fitted and new species, which lets relatives inform them.
        family
            Needed only when the fitted species have several.
        kind, unknown, draws
            As in `predict`.
        probability
            That of the central interval.

        Returns
        -------
        DataFrame
            Tables of sites by new species, under "mean", "lower" and "upper".

        Examples
        --------
        >>> newcomer = pd.DataFrame({"Guild": ["water"], "Mass": [40.0]}, index=["newcomer"])
        >>> fit.predict_species(newcomer)["mean"].head()
        """
        return new_species.predict_species(
            self,
            traits,
            sites,
            tree=tree,
            family=family,
            kind=kind,
            probability=probability,
            unknown=unknown,
            most=draws,
        )

    def simulate(
        self, sites: Any = None, *, replicates: int = 1, seed: int | None = None
    ) -> pd.DataFrame:
        """Simulate communities from the fit, each under one draw.

        Parameters
        ----------
        sites
            A DataFrame, GeoDataFrame or file with the covariates. By default, the fitted sites.
        replicates
            How many communities.
        seed
            The same seed gives the same result.

        Returns
        -------
        DataFrame
            A row per replicate and site, and a column per species.

        Examples
        --------
        >>> fit.simulate(replicates=3, seed=1).shape
        (600, 24)
        """
        return simulation.simulate(self, sites, replicates=replicates, seed=seed)

    def extrapolation(self, sites: Any) -> pd.DataFrame:
        """Which sites are unlike any that was fitted.

        Parameters
        ----------
        sites
            A DataFrame, GeoDataFrame or file with the covariates.

        Returns
        -------
        DataFrame
            A row per site. `outside` names the covariates beyond their fitted range. `distance` is
            the Mahalanobis distance of a site's numeric terms, with the farthest fitted site at 1.
            Either makes a site `extrapolated`, as does a class that was not fitted.

        Examples
        --------
        >>> hot = community.sites.head(2).assign(Temperature=30)
        >>> fit.extrapolation(hot)["extrapolated"].tolist()
        [True, True]
        """
        return covariates.extrapolation(self, sites)

    def predict_map(
        self,
        sites: Any,
        path: str | os.PathLike[str],
        *,
        given: Any = None,
        of: str = "species",
        kind: str = "mean",
        probability: float | None = None,
        at: Mapping[str, Any] | None = None,
        categories: Mapping[str, Mapping[float, str]] | None = None,
        coordinates: Any = None,
        unknown: str = "error",
        draws: int | None = None,
        overwrite: bool = False,
        jobs: int | None = None,
        client: Any = None,
        progress: bool = True,
    ) -> None:
        """Write predictions to a file in chunks, with extrapolation flagged.

        Parameters
        ----------
        sites
            A table, a GeoTIFF whose bands are named after the covariates, or a dict from covariate
            to GeoTIFF.
        path
            A .csv, .gpkg or .tif file.
        of
            "species", "richness" or "traits".
        probability
            Adds intervals with this probability.
        at
            Columns that are the same everywhere, as in {"Effort": 5}.
        categories
            Translates a band's codes, as in {"Habitat": {1: "forest"}}.
        coordinates
            A table's east and north columns, if they had other names in fitting.
        given, kind, unknown, draws, jobs, client
            As in `predict`.
        overwrite
            Whether to replace what is there. Otherwise that is an error.
        progress
            Whether to show progress, on standard error.

        Examples
        --------
        >>> fit.predict_map(community.sites, "richness.csv", of="richness", progress=False)
        """
        from jsdm.fitting.progress import Progress
        from jsdm.storage.maps import MapRequest, write_map

        request = MapRequest(
            given, of, kind, probability, at, categories, unknown, draws, coordinates
        )
        shown = Progress(progress)
        report = partial(shown.update, stage="predicting")
        try:
            write_map(
                self,
                sites,
                path,
                request,
                overwrite=overwrite,
                jobs=jobs,
                client=client,
                report=report,
            )
        finally:
            shown.clear()

    def _interval(
        self,
        of: str,
        sites: Any,
        given: Any,
        probability: float,
        draws: int | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        check_probability(probability)
        table = predict.predict(
            self, sites, given, of=of, probability=probability, most=draws, **options
        )
        if of != "richness" and options.get("kind", "mean") == "mean":
            warn_of_means(self, table["mean"].max() if of == "species" else None)
        return table
