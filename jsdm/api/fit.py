"""A fitted model, and the ways to keep it and continue it."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from jsdm.analysis.posterior.memo import pass_on
from jsdm.analysis.posterior.result import Result
from jsdm.api.assessment import Assessment
from jsdm.api.associations import Associations
from jsdm.api.predictions import Predictions
from jsdm.api.summaries import Summaries
from jsdm.storage.fit_file import write_fit


class Fit(Summaries, Associations, Predictions, Assessment, Result):
    """A model with draws from its posterior.

    Attributes
    ----------
    model
        The `Model`, with its community.
    posterior
        An xarray Dataset by chain and draw.
    settings
        The run's `draws`, `warmup`, `thin`, `chains`, `seed` and `sampler`, and why it `stopped`:
        "finished", "converged", "cap", "time" or "interrupted".

    Examples
    --------
    >>> fit = model.fit(seed=1, progress=False)
    >>> fit.settings["stopped"]
    'converged'
    """

    def __repr__(self) -> str:
        sizes, seed = self.posterior.sizes, self.settings.get("seed")
        run = f"Fit with {sizes['chain']} x {sizes['draw']:,} draws"
        return f"{run}{'' if seed is None else f', seed {seed}'}\n{self.model!r}"

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole fit, with its data, to one netCDF file that `jsdm.load` opens.

        Parameters
        ----------
        path
            The file to write.
        overwrite
            Whether to replace an existing file, which is done whole or not at all.

        Examples
        --------
        >>> fit.save("my-fit.nc")
        """
        write_fit(self, path, overwrite=overwrite)

    def extend(
        self,
        draws: int = 0,
        *,
        jobs: int | None = None,
        progress: bool = True,
        checkpoint: str | os.PathLike[str] | None = None,
        until: str | None = None,
        max_minutes: float | None = None,
        threads: int | None = None,
        client: Any = None,
    ) -> Fit:
        """Go on sampling from where the chains stopped.

        Parameters
        ----------
        draws
            How many more to keep in each chain. With `until="converged"`, it may be left out.
        jobs, progress, checkpoint, until, max_minutes, threads, client
            As in `Model.fit`.

        Returns
        -------
        Fit
            A new fit, with the draws that a longer first run would have given.

        Examples
        --------
        >>> longer = fit.extend(50, progress=False)
        >>> longer.posterior.sizes["draw"] - fit.posterior.sizes["draw"]
        50
        """
        from jsdm.fitting.resources import Resources
        from jsdm.fitting.run import extend_result

        resources = Resources(jobs, threads, client, progress)
        return sampled(
            lambda: extend_result(
                self, draws, resources, checkpoint=checkpoint, until=until, max_minutes=max_minutes
            )
        )


def sampled(run: Callable[[], Result]) -> Fit:
    """Do a run for a user: keep what Ctrl-C leaves, and say how the run ended."""
    from jsdm.fitting.convergence import report_ending
    from jsdm.fitting.interrupts import Interrupted

    try:
        result = run()
    except Interrupted as interrupt:
        if interrupt.result is None:
            raise KeyboardInterrupt from None
        result = interrupt.result
    fit = Fit(result.model, result.posterior, result.settings, result.states, result.rare)
    pass_on(result, fit)
    report_ending(fit, stacklevel=3)
    return fit
