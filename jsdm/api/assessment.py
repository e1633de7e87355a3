"""How well a fit describes and predicts its records."""

from __future__ import annotations

from typing import Any

import pandas as pd

from jsdm.analysis.assessment import checks, explanatory, scores
from jsdm.analysis.assessment.quantile_residuals import residuals
from jsdm.analysis.posterior.result import Result


class Assessment(Result):
    """Scores and checks of a fit."""

    def log_probability(
        self, y: Any, sites: Any = None, *, unknown: str = "error", draws: int | None = None
    ) -> pd.Series:
        """The joint posterior predictive log-probability of each site's records.

        Parameters
        ----------
        y
            Sites by species. Missing cells are left out.
        sites, unknown, draws
            As in `predict`.

        Returns
        -------
        Series
            By site. `attrs["conditions"]` says which effects were taken as known.

        Examples
        --------
        >>> fit.log_probability(community.y.head(), community.sites.head())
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
        DataFrame
            A row per species. `auc` and `tjur_r2` score the probability of presence, and `rmse` and
            `r2` the mean, given each site's own factors, as Hmsc's `evaluateModelFit` does. Those
            factors were learned from the same records, so these scores flatter the model.
            `marginal_auc` and the rest are from the covariates alone. An undefined score is NaN.

        Examples
        --------
        >>> fit.explanatory_power()[["tjur_r2", "marginal_tjur_r2"]].mean()
        """
        return explanatory.explanatory_power(self, most=draws)

    def lpml(self, *, draws: int | None = None) -> float:
        """The logarithm of the pseudo-marginal likelihood, as in the paper.

        Parameters
        ----------
        draws
            The most posterior draws to use, evenly spread over the chains.

        Returns
        -------
        float
            The score per site. Higher is better.

        Examples
        --------
        >>> fit.lpml(draws=100)
        """
        return scores.lpml(self, most=draws)

    def waic(self, *, draws: int | None = None) -> scores.Score:
        """WAIC, on each site's likelihood with its own factors integrated out.

        Parameters
        ----------
        draws
            The most posterior draws to use, evenly spread over the chains.

        Returns
        -------
        Score
            Its `mean` per site, `standard_error` and `unreliable` sites. Higher is better.

        Examples
        --------
        >>> fit.waic(draws=100).mean
        """
        return scores.waic(self, most=draws)

    def loo(self, *, draws: int | None = None) -> scores.Score:
        """PSIS-LOO, on each site's likelihood with its own factors integrated out.

        Parameters
        ----------
        draws
            The most posterior draws to use, evenly spread over the chains.

        Returns
        -------
        Score
            Its `mean` per site, `standard_error` and `unreliable` sites. Higher is better.

        Examples
        --------
        >>> fit.loo(draws=200).mean
        """
        return scores.loo(self, most=draws)

    def predictive_check(
        self, *, replicates: int = 200, probability: float = 0.9, seed: int | None = 0
    ) -> checks.Check:
        """Set the observed richness, co-occurrence and amounts beside simulated ones.

        Parameters
        ----------
        replicates
            How many communities to simulate.
        probability
            That of the central interval.
        seed
            The same seed gives the same result.

        Returns
        -------
        Check
            Its `summary` has a row for each statistic of the whole community.

        Examples
        --------
        >>> fit.predictive_check().summary
        """
        return checks.predictive_check(
            self, replicates=replicates, probability=probability, seed=seed
        )

    def residuals(self, *, seed: int | None = 0) -> pd.DataFrame:
        """Dunn-Smyth residuals, which are standard normal when the model is right.

        Parameters
        ----------
        seed
            Of the jitter that discrete records need.

        Returns
        -------
        DataFrame
            Sites by species.

        Examples
        --------
        >>> fit.residuals().std()
        """
        return residuals(self, seed=seed)
