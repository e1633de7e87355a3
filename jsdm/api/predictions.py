"""Predictions of a fit, and measures of how well it predicts.

Wherever a method takes `sites`, that is a DataFrame, a GeoDataFrame or a file, and None means the
fitted sites. `draws` is the most posterior draws to use, evenly spread over the chains.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from jsdm.analysis.assessment import checks, explanatory, scores
from jsdm.analysis.assessment.mean_check import warn_of_means
from jsdm.analysis.assessment.quantile_residuals import residuals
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
        """Sites by species: the probability of presence, or for other families the mean.

        `given` holds species already recorded at the sites, NaN where unknown. `kind="presence"`
        gives probabilities for counts, classes and hurdles too. With `unknown="nan"`, a site with
        a missing covariate or an unfitted class gets NaN, and is no error. Chunks of sites run on
        `jobs` threads or on a dask `client`. A note says if the means are far from the data.

        With visits, the default is `kind="occupancy"`, and `kind="detection"` is for each visit.
        `given="visits"` gives the fitted units' occupancy given what was seen there.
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
        """As `predict`, with a credible interval: tables under "mean", "lower" and "upper"."""
        return self._interval("species", sites, given, probability, **options)

    def richness(
        self, sites: Any = None, given: Any = None, *, probability: float = 0.9, **options: Any
    ) -> pd.DataFrame:
        """The expected number of species at each site: `mean`, `lower` and `upper`.

        The other arguments are those of `predict`.
        """
        return self._interval("richness", sites, given, probability, **options).droplevel(1, axis=1)

    def trait_means(
        self, sites: Any = None, given: Any = None, *, probability: float = 0.9, **options: Any
    ) -> pd.DataFrame:
        """Community-weighted means, sites by traits, under "mean", "lower" and "upper".

        A categorical trait gives the share of each class. The other arguments are those of
        `predict`.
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
        """Predictions `of` "species", "richness" or "traits" over a covariate's fitted range.

        Gives the columns `value`, `name`, `mean`, `lower` and `upper`. Other covariates are held
        `at` the values given, or else at their median or commonest class. With
        `others="follow"` they take instead their expected value, or likeliest class, at each value
        of the variable. `attrs["others"]` lists the values that they took.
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
        """Sites by species that were not fitted, under "mean", "lower" and "upper".

        `traits` has a row per new species. A `tree` of the fitted and new species lets relatives
        inform them. `family` is needed only when the fitted species have several.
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
        """Simulated communities, each under one draw: a row per replicate and site."""
        return simulation.simulate(self, sites, replicates=replicates, seed=seed)

    def extrapolation(self, sites: Any) -> pd.DataFrame:
        """Which sites are unlike any that was fitted.

        `outside` names the covariates beyond their fitted range. `distance` is the Mahalanobis
        distance of a site's numeric terms, with the farthest fitted site at 1. Either makes a
        site `extrapolated`, as does a class that was not fitted.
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
        """Write predictions to a .csv, .gpkg or .tif file in chunks, with extrapolation flagged.

        `sites` is a table, a GeoTIFF whose bands are named after the covariates, or a dict from
        covariate to GeoTIFF. `categories` translates a band's codes, as in {"Habitat": {1: "Br"}}.
        `at` gives columns that are the same everywhere. `probability` adds intervals.
        `coordinates` names a table's east and north columns, if they had other names in fitting.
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

    def log_probability(
        self, y: Any, sites: Any = None, *, unknown: str = "error", draws: int | None = None
    ) -> pd.Series:
        """The joint posterior predictive log-probability of each site's records in `y`.

        Missing cells are left out. `attrs["conditions"]` says which effects were taken as known.
        """
        return scores.log_probability(self, y, sites, unknown=unknown, most=draws)

    def explanatory_power(self, *, draws: int | None = None) -> pd.DataFrame:
        """How well the fit describes the records that it was fitted to.

        Parameters
        ----------
        draws
            The most posterior draws to use. By default from 25 to 1,000, fewer for larger tables.

        Returns
        -------
        A row per species. `auc` and `tjur_r2` score the probability of presence, and `rmse` and
        `r2` the mean, given each site's own factors, as Hmsc's `evaluateModelFit` does. Those
        factors were learned from the same records, so these scores flatter the model.
        `marginal_auc` and the rest are from the covariates alone. An undefined score is NaN.

        Examples
        --------
        >>> fit.explanatory_power()[["tjur_r2", "marginal_tjur_r2"]].mean()  # doctest: +SKIP
        """
        return explanatory.explanatory_power(self, most=draws)

    def lpml(self, *, draws: int | None = None) -> float:
        """The logarithm of the pseudo-marginal likelihood, per site. Higher is better."""
        return scores.lpml(self, most=draws)

    def waic(self, *, draws: int | None = None) -> scores.Score:
        """WAIC on the integrated site likelihood, with unreliable sites flagged."""
        return scores.waic(self, most=draws)

    def loo(self, *, draws: int | None = None) -> scores.Score:
        """PSIS-LOO on the integrated site likelihood, with unreliable sites flagged."""
        return scores.loo(self, most=draws)

    def predictive_check(
        self, *, replicates: int = 200, probability: float = 0.9, seed: int | None = 0
    ) -> checks.Check:
        """Observed richness, co-occurrence and amounts beside those of simulated communities."""
        return checks.predictive_check(
            self, replicates=replicates, probability=probability, seed=seed
        )

    def residuals(self, *, seed: int | None = 0) -> pd.DataFrame:
        """Dunn-Smyth residuals, sites by species: standard normal when the model is right."""
        return residuals(self, seed=seed)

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
