"""The model that users build and fit."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from jsdm.api.priors import PriorTools
from jsdm.model.specification import Specification

if TYPE_CHECKING:
    from jsdm.api.fit import Fit


class Model(PriorTools, Specification):
    """A joint species distribution model of a community. Print it to see its terms and priors.

    Parameters
    ----------
    community
        The data, from `Community` or `read_community`.
    formula, trait_formula
        R-style formulas over the site columns, and over the traits that explain the species'
        coefficients and which factors they load on.
    preset
        "default" learns how large and how dense the factors are. "sparse" keeps the paper's prior
        on the loadings, "paper" is the model of Schiavon, Canale and Dunson as published, and
        "hmsc" has Hmsc's priors.
    prior
        The prior on the loadings: `SIS`, `MGP` or `CUSP`.
    family
        "probit", "gaussian", "ordinal", "copula", "negative_binomial", "poisson",
        "lognormal_poisson", "hurdle", "hurdle_negative_binomial", "cover" or "binomial", or one of
        them for each species.
    levels
        Every random `Level`. The default is one level with a unit per row.
    offset
        A term such as "log(Effort)", for counts, successes and hurdle amounts.
    trials
        For binomial species, the site column with the number of trials, or one number for all.
    sparsity_formula
        Other traits than `trait_formula`'s for which factors a species loads on.
    phylogeny
        False leaves the community's tree out of the model.
    drop_incomplete
        Leave out the sites and species that lack a value that the model needs.
    backbone
        Fit the species with at least this many occurrences jointly, and then each rarer one given
        that fit: an approximation, for presence in thousands of species. `community` is then the
        backbone's. Predictions and tables by species cover all species.
    smooth
        Give each species its own surfaces over the formula's numeric variables, and over space if
        there are coordinates. In a formula, `s(x)` and `s(x, y)` do so for chosen variables.
    select
        Let each species leave out each group of terms. A mapping such as {"Temp": 0.2} names the
        variables that may be left out, and fixes their prior chances of being in.
    reduce, gradients
        A formula of further covariates that act only through a few learned gradients, and how many
        of those there are: by default 2.
    visits, detection
        The column, or columns such as ["Plot", "Year"], that repeated visits to one unit share;
        and a formula for being seen on a visit when present. `formula` and the levels are then
        for occupancy, and `community` has a row for each unit.

    Examples
    --------
    >>> community = jsdm.datasets.simulated()
    >>> model = jsdm.Model(community, "Habitat + Temperature + Moisture", "Guild + log(Mass)")
    >>> in_space = jsdm.Model(community, "Habitat", levels=[jsdm.Level(spatial=True)])
    """

    def fit(
        self,
        *,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        chains: int | None = None,
        seed: int | None = None,
        jobs: int | None = None,
        progress: bool = True,
        checkpoint: str | os.PathLike[str] | None = None,
        until: str | None = None,
        max_minutes: float | None = None,
        sampler: str = "exact",
        start_factors: int | None = None,
        threads: int | None = None,
        client: Any = None,
    ) -> Fit:
        """Sample the posterior, and warn if the chains have not converged.

        Ctrl-C stops the run and returns what was drawn.

        Parameters
        ----------
        draws, warmup, thin, chains
            Each chain runs ``warmup + draws * thin`` sweeps. Give none of the three, and it
            runs until the chains have converged, up to a cap that follows from the data's size,
            and keeps 500 evenly spaced draws. Give any, and the length is fixed.
        seed
            The same seed gives the same draws, whatever `jobs`, `threads` and `client` are. By
            default one is picked, and kept in ``fit.settings``.
        jobs
            The cores to use; by default all.
        progress
            Whether to show progress and the time left, on standard error.
        checkpoint
            A new file that keeps the run as it goes, for `jsdm.resume`. It ends as the saved fit.
        until, max_minutes
            With "converged", sample on past `draws` until the targets for R-hat and effective
            sample size hold, or for `max_minutes` (60). ``fit.settings["stopped"]`` says which.
        sampler
            "exact"; "plain", which leaves out its costlier mixing moves; or "published", the
            paper's adaptive sampler.
        start_factors
            The number of factors that the chains start with.
        threads
            Threads within each chain. By default, large data get the cores that the chains leave.
        client
            A ``dask.distributed.Client`` whose workers run the chains.

        Returns
        -------
        Fit
            The draws, with the methods that summarise them and predict from them.

        Examples
        --------
        >>> fit = model.fit(seed=1, progress=False)
        >>> fit.verdict().converged
        True
        """
        from jsdm.api.fit import sampled
        from jsdm.fitting.run import fit_model

        return sampled(
            lambda: fit_model(
                self,
                draws=draws,
                warmup=warmup,
                thin=thin,
                chains=chains,
                seed=seed,
                jobs=jobs,
                progress=progress,
                checkpoint=checkpoint,
                until=until,
                max_minutes=max_minutes,
                sampler=sampler,
                start_factors=start_factors,
                threads=threads,
                client=client,
            )
        )
